"""How a family was made, what kind of guarantee it has, and the words that say so."""

import csv
from dataclasses import dataclass
from functools import cache
from importlib import resources
from typing import Literal, TypeAlias, get_args

from posthoc.hypotheses import LAYOUTS, TESTS, Meta, PValueOrigin, check_saved_value

GuaranteeKind: TypeAlias = Literal["exact", "approximate", "as valid as its p-values"]
GUARANTEE_KINDS: tuple[GuaranteeKind, ...] = get_args(GuaranteeKind)  # the strongest first
EXACT, APPROXIMATE, AS_VALID_AS_ITS_PVALUES = GUARANTEE_KINDS

# How the thresholds came about: by draws from the null, by draws of the residuals, in closed form
# (as Simes's, or as the balanced or tempered ones under those), or by a rule that needs
# independent p-values.
MethodKind: TypeAlias = Literal[
    "drawn", "residuals", "closed", "balanced", "tempered", "independent"
]

# Error rates are measured at α = 5%. One above this is stated beside the bounds, as
# docs/validity.md says. The factor is a judgement.
_MAX_UNSTATED_ERROR_RATE = 1.5 * 0.05
_METHOD_KINDS_IN_WORDS = {
    "drawn": "calibration of",
    "closed": "closed forms on",
    "balanced": "the balanced thresholds on",
    "tempered": "the tempered thresholds on",
}


@dataclass(frozen=True)
class Guarantee:
    """How a family was made, and what must hold for its level."""

    # The names of these fields are keys in saved files.
    alpha: float
    method: str
    assumption: str
    seed: int | None = None
    n_permutations: int | None = None
    lambda_: float | None = None
    way: MethodKind = "closed"
    claim: str | None = None  # what a true discovery is, if more than not null, such as "up"
    among: int | None = None  # for one contrast of several, the number of hypotheses in all

    @property
    def uses_null_draws(self) -> bool:
        """Whether the thresholds were calibrated on draws from the null, such as permutations."""
        return self.way in ("drawn", "residuals")


@dataclass(frozen=True)
class MethodAndTest:
    """How a family's thresholds were made, and which test and study design gave its p-values.

    Such a combination is called a route. It decides the kind of guarantee, and its error rate has
    been measured on real data for most routes.
    """

    method_kind: MethodKind
    origin: PValueOrigin

    @property
    def guarantee_kind(self) -> GuaranteeKind:
        """The kind of guarantee: "exact", "approximate" or "as valid as its p-values"."""
        test = self.origin.test
        if test == "discrete":
            return EXACT
        if self.method_kind == "residuals":
            return APPROXIMATE
        if self.method_kind != "drawn" or test in ("given", "stored"):
            return AS_VALID_AS_ITS_PVALUES
        return EXACT if test in ("t", "rank") else APPROXIMATE

    @property
    def validity_condition(self) -> str:
        """The condition that is stated with a guarantee that is "as valid as its p-values"."""
        if self.method_kind == "drawn" and self.origin.test == "stored":
            return "the permutations suit the design"
        if self.origin.test == "cells":
            return "the p-values are valid and each cell counts as a sample"
        return "the p-values are valid"

    @property
    def description(self) -> str:
        """The method, test and design in words, such as "calibration of rank tests"."""
        if self.method_kind == "independent":
            return "rules that need independence"
        layout = f" with {LAYOUTS[self.error_table_key[2]]}" if self.error_table_key[2] else ""
        if self.method_kind == "residuals":
            return f"calibrations on residuals{layout}"
        return f"{_METHOD_KINDS_IN_WORDS[self.method_kind]} {TESTS[self.origin.test]}{layout}"

    @property
    def error_table_key(self) -> tuple[str, str, str]:
        """The key (kind of method, test, layout of groups) in the table of measured error rates.

        The test or the layout is "" if the method's rates were not measured separately by it.
        """
        if self.method_kind == "residuals":  # a group of two has next to no residuals
            is_lopsided = self.origin.layout == "two against many"
            return self.method_kind, "", self.origin.layout if is_lopsided else ""
        if self.method_kind == "independent":
            return self.method_kind, "", ""
        return self.method_kind, *self.origin

    @property
    def measured_error_rate_range(self) -> tuple[float, float] | None:
        """The lowest and highest error rate over the real data sets, or None if unmeasured."""
        method_kind, test, layout = self.error_table_key
        # Where this one layout was not measured apart, it takes the rates of the wider one.
        wider_layout = "unequal groups" if layout == "a few against more" else layout
        rates = _read_measured_error_rates()
        return rates.get(self.error_table_key) or rates.get((method_kind, test, wider_layout))

    @property
    def excessive_error_rate(self) -> float | None:
        """The highest error rate measured at α = 5%, if it is above 7.5%, or else None.

        It is always None for an exact guarantee.
        """
        rates = self.measured_error_rate_range
        is_high = self.guarantee_kind != EXACT and rates and rates[1] > _MAX_UNSTATED_ERROR_RATE
        return rates[1] if rates and is_high else None

    @property
    def error_rate_sentence(self) -> str | None:
        """A sentence on the measured error rate, or None if the guarantee is exact."""
        if self.guarantee_kind == EXACT:
            return None
        line = "On real data without effects, the error rate of this route has not been measured."
        if self.measured_error_rate_range is not None:
            span = " to ".join(dict.fromkeys(map(format_percent, self.measured_error_rate_range)))
            name = self.description
            line = f"On real data without effects, {name} erred in {span} of studies at α = 5%."
        return line

    @property
    def safer_method_advice(self) -> str | None:
        """A sentence that recommends a safer method, or None if there is none."""
        test = self.origin.test
        if self.guarantee_kind == EXACT:
            return None
        if self.method_kind == "independent":
            return "Holm's rule holds under any dependence."
        if self.method_kind == "drawn" and test == "moderated":
            return "Without moderation or covariates it is exact."
        if self.method_kind != "closed":
            return None
        if test == "map":
            return "The subjects' maps give a safer answer."
        if self.origin.is_from_results_table or test == "given":
            return "The samples give a safer answer: give them to analyze with their sample sheet."
        return "Permutation is safer, or with few samples the balanced thresholds on a capped test."


def format_percent(rate: float) -> str:
    """Return a rate as a percentage: to one decimal under 10%, and whole from there on."""
    return f"{round(100 * rate, 1):g}%" if rate < 0.1 else f"{rate:.0%}"


@cache
def _read_measured_error_rates() -> dict[tuple[str, ...], tuple[float, float]]:
    """Return the lowest and highest measured error rate, by (kind of method, test, layout).

    They are read from measured.tsv, which `benchmarks.validity.routes` writes.
    """
    text = (resources.files("posthoc.families") / "measured.tsv").read_text("utf-8")
    return {
        (row["way"], row["test"], row["layout"]): (float(row["least"]), float(row["most"]))
        for row in csv.DictReader(text.splitlines(), delimiter="\t")
    }


def describe_confidence_level(alpha: float, route: MethodAndTest) -> str:
    """Return a confidence level in words, such as "95% confidence" or "about 95% confidence"."""
    level = f"{100 * (1 - alpha):.6g}% confidence"
    return {
        EXACT: level,
        APPROXIMATE: f"about {level}",
        AS_VALID_AS_ITS_PVALUES: f"{level} if {route.validity_condition}",
    }[route.guarantee_kind]


def unpack_guarantee(meta: Meta) -> Guarantee:
    """Read and check the `Guarantee` in a saved file's metadata."""
    guarantee = Guarantee(**{name: meta[name] for name in Guarantee.__dataclass_fields__})
    check_saved_value(
        0 < guarantee.alpha < 1 and guarantee.way in get_args(MethodKind), "the level"
    )
    return guarantee
