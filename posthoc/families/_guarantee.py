"""How a family was made, what kind of guarantee it has, and the words that say so."""

import csv
from dataclasses import dataclass
from functools import cache
from importlib import resources
from typing import Literal, TypeAlias, get_args

from posthoc.hypotheses import LAYOUTS, TESTS, Meta, Origin, check

GuaranteeKind: TypeAlias = Literal["exact", "approximate", "as valid as its p-values"]
GUARANTEE_KINDS: tuple[GuaranteeKind, ...] = get_args(GuaranteeKind)  # the strongest first
EXACT, APPROXIMATE, AS_ITS_PVALUES = GUARANTEE_KINDS

# How the thresholds came about: by draws from the null, by draws of the residuals, in closed form
# (as Simes's, or as the balanced or tempered ones under those), or by a rule that needs
# independent p-values.
MethodKind: TypeAlias = Literal[
    "drawn", "residuals", "closed", "balanced", "tempered", "independent"
]

_ALLOWED_RATE = 1.5 * 0.05  # rates are measured at α = 5%, and one above this is in the headline
_METHOD_KINDS_IN_WORDS = {
    "drawn": "calibration of",
    "closed": "closed forms on",
    "balanced": "the balanced thresholds on",
    "tempered": "the tempered thresholds on",
}


@dataclass(frozen=True)
class Guarantee:
    """How a family was made, and what must hold for its level."""

    alpha: float
    method: str
    assumption: str
    seed: int | None = None
    n_permutations: int | None = None
    lambda_: float | None = None
    way: MethodKind = "closed"
    claim: str | None = None  # what a true discovery is, if more than not null, such as "up"
    among: int | None = None  # of one contrast in several, the hypotheses of them all

    @property
    def is_drawn(self) -> bool:
        return self.way in ("drawn", "residuals")


@dataclass(frozen=True)
class Route:
    """A kind of method together with the origin of the p-values that it is applied to.

    Error rates are measured route by route.
    """

    way: MethodKind
    origin: Origin

    @property
    def kind(self) -> GuaranteeKind:
        test = self.origin.test
        if test == "discrete":
            return EXACT
        if self.way == "residuals":
            return APPROXIMATE
        if self.way != "drawn" or test in ("given", "stored"):
            return AS_ITS_PVALUES
        return EXACT if test in ("t", "rank") else APPROXIMATE

    @property
    def condition(self) -> str:
        """The condition that is stated with a guarantee that is "as valid as its p-values"."""
        if self.way == "drawn" and self.origin.test == "stored":
            return "the permutations suit the design"
        if self.origin.test == "cells":
            return "the p-values are valid and each cell counts as a sample"
        return "the p-values are valid"

    @property
    def name(self) -> str:
        if self.way == "independent":
            return "rules that need independence"
        layout = f" with {LAYOUTS[self.key[2]]}" if self.key[2] else ""
        if self.way == "residuals":
            return f"calibrations on residuals{layout}"
        return f"{_METHOD_KINDS_IN_WORDS[self.way]} {TESTS[self.origin.test]}{layout}"

    @property
    def key(self) -> tuple[str, str, str]:
        """The route's key in the table of measured error rates."""
        if self.way == "residuals":  # a group of two has next to no residuals
            is_lopsided = self.origin.layout == "two against many"
            return self.way, "", self.origin.layout if is_lopsided else ""
        return (self.way, "", "") if self.way == "independent" else (self.way, *self.origin)

    @property
    def rates(self) -> tuple[float, float] | None:
        """The lowest and highest error rate over the sources of real noise, if measured."""
        way, test, layout = self.key
        wider = "unequal groups" if layout == "a few against more" else layout
        return _measured().get(self.key) or _measured().get((way, test, wider))

    @property
    def excess(self) -> float | None:
        """The highest measured error rate if it must be stated beside the bounds, or else None."""
        is_high = self.kind != EXACT and self.rates and self.rates[1] > _ALLOWED_RATE
        return self.rates[1] if self.rates and is_high else None

    @property
    def evidence(self) -> str | None:
        """What was measured on real noise, and the safer route if there is one."""
        return self.measured and " ".join(filter(None, [self.measured, self.advice]))

    @property
    def measured(self) -> str | None:
        """A sentence on the route's error rate on real noise, or None if the route is exact."""
        if self.kind == EXACT:
            return None
        line = "On real data without effects, the error rate of this route has not been measured."
        if self.rates is not None:
            span = " to ".join(dict.fromkeys(map(percent, self.rates)))
            line = (
                f"On real data without effects, {self.name} erred in {span} of studies at α = 5%."
            )
        return line

    @property
    def advice(self) -> str | None:
        """A sentence that recommends a safer route, or None if there is none."""
        test = self.origin.test
        if self.kind == EXACT:
            return None
        if self.way == "independent":
            return "Holm's rule holds under any dependence."
        if self.way == "drawn" and test == "moderated":
            return "Without moderation or covariates it is exact."
        if self.way != "closed":
            return None
        if test == "map":
            return "The subjects' maps give a safer answer."
        if self.origin.is_table or test == "given":
            return "The samples give a safer answer: give them to analyze with their sample sheet."
        return "Permutation is safer, or with few samples the balanced thresholds on a capped test."


def percent(rate: float) -> str:
    return f"{round(100 * rate, 1):g}%" if rate < 0.1 else f"{rate:.0%}"


@cache
def _measured() -> dict[tuple[str, ...], tuple[float, float]]:
    """Return the lowest and highest measured error rate of each route, by `Route.key`.

    They are read from the table that `benchmarks.validity.routes` writes.
    """
    text = (resources.files("posthoc.families") / "measured.tsv").read_text("utf-8")
    return {
        (row["way"], row["test"], row["layout"]): (float(row["least"]), float(row["most"]))
        for row in csv.DictReader(text.splitlines(), delimiter="\t")
    }


def confidence_words(alpha: float, route: Route) -> str:
    """Return the phrase that follows "with" in a stated bound, such as "95% confidence"."""
    level = f"{100 * (1 - alpha):.6g}% confidence"
    return {
        EXACT: level,
        APPROXIMATE: f"about {level}",
        AS_ITS_PVALUES: f"{level} if {route.condition}",
    }[route.kind]


def unpack_guarantee(meta: Meta) -> Guarantee:
    guarantee = Guarantee(**{name: meta[name] for name in Guarantee.__dataclass_fields__})
    check(0 < guarantee.alpha < 1 and guarantee.way in get_args(MethodKind), "the level")
    return guarantee
