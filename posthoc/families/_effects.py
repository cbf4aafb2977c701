"""Bounds on the signs and sizes of effects."""

from __future__ import annotations

import numbers
from collections.abc import Iterable, Mapping
from dataclasses import asdict, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from posthoc import kernels
from posthoc._checks import check_choice, check_proportion
from posthoc._errors import InputError
from posthoc._inputs import SetLike, SetsLike
from posthoc._remedies import option
from posthoc._types import Array
from posthoc.families._base import ESTIMATE_LEVEL, ReferenceFamily, remade_by
from posthoc.families._critical import critical_series
from posthoc.families._guarantee import Guarantee, Route, unpack_guarantee
from posthoc.families._threshold import ThresholdFamily
from posthoc.hypotheses import (
    Caveat,
    Deferred,
    HasHypotheses,
    Hypotheses,
    Members,
    Meta,
    Packed,
    Sets,
    StandardErrors,
    check,
    critical_t,
    locate,
    pack_hypotheses,
    resolve_named,
    two_sided,
    unpack_hypotheses,
    with_caveats,
)

SIDES = ("both", "up", "down")
_ROUNDING = 1e-9  # a size is given this much too small, so that rounding cannot add a claim
SHIFTED = Caveat(
    "these p-values are for a size and a side that may have been chosen after looking, so only "
    "this family's own thresholds hold on them",
    "alone",
)


class EffectBounds(HasHypotheses):
    """How many members of any set have an effect beyond any size, on either side.

    All sets, sizes and sides hold at once, with probability 1 − α. That is a guarantee of its own,
    beside that of a calibration or of closed testing. It is the same guarantee as that of `simes`
    or `hommel` with the same thresholds, if the test is two-sided. Made by `effect_bounds`.
    """

    def __init__(
        self,
        hypotheses: Hypotheses,
        errors: StandardErrors,
        guarantee: Guarantee,
        thresholds: Array,
        at_one_half: Array | None,
    ) -> None:
        """`hypotheses` has the test's own p-values. `at_one_half` are thresholds for estimates."""
        super().__init__(hypotheses)
        self._errors, self._guarantee = errors, guarantee
        self._thresholds, self._at_one_half = thresholds, at_one_half
        self._series: tuple[Array, Array] | None = None

    @property
    def alpha(self) -> float:
        """The probability, at most, that any bound on a sign or a size is wrong."""
        return self._guarantee.alpha

    @property
    def method(self) -> str:
        """In plain words, how the thresholds were made."""
        return self._guarantee.method

    @property
    def assumption(self) -> str:
        """In plain words, what must hold for the guarantee, and any caveats."""
        return with_caveats(self._guarantee.assumption, self._hypotheses.caveats)

    @property
    def guarantee(self) -> str:
        """The kind of guarantee, as in `ReferenceFamily.guarantee`."""
        return Route(self._guarantee.way, self._hypotheses.origin).kind

    @property
    def thresholds(self) -> Array:
        """The thresholds t_k, which serve every size and side."""
        return self._thresholds.copy()

    @property
    def has_sizes(self) -> bool:
        """False if only signs can be certified, as from a statistic map alone."""
        return self._errors.no_size is None

    def beyond(self, size: float = 0, side: str = "both") -> ReferenceFamily:
        """The family in which a true discovery is an effect beyond `size` on this `side`.

        Its p-values are min(1, 2 P(T > (θ̂ − size)/se)) for "up", the same with −θ̂ for "down", and
        with |θ̂| for "both". A size of 0 certifies signs.

        Returns
        -------
        ReferenceFamily
            A `ThresholdFamily`, or with calibrated regions a `CombinedFamily`. Sets, envelopes,
            clusters and figures take it like any other.

        Examples
        --------
        >>> import posthoc as ph
        >>> table = pd.DataFrame({"pvalue": [1e-30, 1e-4, 0.5], "effect": [3.0, -1.2, 0.1]})
        >>> effects = ph.effect_bounds(table)
        >>> [effects.beyond(size).bound([0, 1, 2]).min_true for size in (0, 1)]
        [2, 1]
        """
        return self._beyond(size, side)

    def _beyond(self, size: float, side: str) -> ThresholdFamily:
        shifted, made = self._shifted(size, side), self._claiming(size, side)
        family = self._family(shifted, made, self._thresholds, size, side)
        return remade_by(partial(self._at_level, shifted, made, size, side), family)

    def _shifted(self, size: float, side: str) -> Hypotheses:
        """Check a size and a side, and return the hypotheses with their p-values for those."""
        check_choice(side, option("side"), SIDES)
        if isinstance(size, bool) or not isinstance(size, numbers.Real) or not 0 <= size < np.inf:
            raise InputError(
                f"the size must be a number, 0 or more; got {size!r}. The side gives the sign"
            )
        if size > 0:
            self._need_sizes()
        known = self._hypotheses.with_caveats(SHIFTED)
        if known.geometry is not None:  # clusters are then cut on the side claimed
            alternative = {"both": "two-sided", "up": "greater", "down": "less"}[side]
            known = replace(known, geometry=replace(known.geometry, alternative=alternative))
        return Deferred.like(known, partial(self._errors.pvalues, size, side))

    def _claiming(self, size: float, side: str) -> Guarantee:
        """Return the guarantee of the family for this size and side."""
        claim = claim_words(size, side)
        method = f"{self.method}, for effects that are {claim}"
        return replace(self._guarantee, method=method, claim=claim)

    def _family(
        self, shifted: Hypotheses, made: Guarantee, thresholds: Array, size: float, side: str
    ) -> ThresholdFamily:
        caps = self._caps(thresholds, size, side)
        return ThresholdFamily(shifted, made, caps, np.arange(len(thresholds)), thresholds)

    def _caps(self, thresholds: Array, size: float, side: str) -> Array:
        """Return each hypothesis's cap, by its p-value for this size and side.

        Only the p-values that may lie between the first and last threshold are worked out.
        """
        errors, scores = self._errors, self._errors.scores(size, side)
        least = critical_t(min(thresholds[-1], 1), errors.df.max()) * (1 - 1e-6) - 1e-6
        sure = critical_t(min(thresholds[0], 1), errors.df.min()) * (1 + 1e-6) + 1e-6
        inside = np.flatnonzero((scores >= least) & self._hypotheses.tested)
        p, is_open = np.zeros(len(inside)), ~(scores[inside] > sure)
        p[is_open] = two_sided(scores[inside[is_open]], errors.take(inside[is_open]).df)
        caps = np.full(len(scores), kernels.nested.NO_CAP, np.int32)
        caps[inside] = kernels.nested.caps_from_thresholds(p, self._limits(thresholds), 0)
        return caps

    def _limits(self, thresholds: Array) -> Array:
        """Return the largest p-value that each region admits. Calibrated ones exclude t_k."""
        return thresholds if self._guarantee.lambda_ is None else np.nextafter(thresholds, -1)

    def _at_level(
        self, shifted: Hypotheses, made: Guarantee, size: float, side: str, alpha: float
    ) -> ThresholdFamily | None:
        """Return the family for this size and side at level `alpha`, or None if it is unknown."""
        if self._at_one_half is not None and alpha == ESTIMATE_LEVEL:
            thresholds = self._at_one_half
        elif made.way == "closed":  # these thresholds are proportional to the level
            thresholds = self._thresholds * (alpha / self.alpha)
        else:
            return None
        return self._family(shifted, replace(made, alpha=alpha), thresholds, size, side)

    def _need_sizes(self) -> None:
        if self._errors.no_size is not None:
            raise InputError(f"no size can be certified: {self._errors.no_size}")

    def size_of(self, S: SetLike | SetsLike, share: float = 0.5, side: str = "both") -> Any:
        """The largest size that this `share` of S is certified to exceed; NaN if there is none.

        Choosing S after looking cannot inflate it. A mapping of sets, or a list of lists, gives a
        Series with a size for each, and unknown members are then left out, as in `bounds`.

        Returns
        -------
        float or Series

        Examples
        --------
        >>> import posthoc as ph
        >>> table = pd.DataFrame({"pvalue": [1e-30, 1e-4, 0.5], "effect": [3.0, -1.2, 0.1]})
        >>> round(ph.effect_bounds(table).size_of([0, 1]), 2)
        2.38
        """
        check_choice(side, option("side"), SIDES)
        if check_proportion(share, "share") == 0:
            raise InputError("share must be above 0")
        self._need_sizes()
        S = S if hasattr(S, "__len__") or not isinstance(S, Iterable) else list(S)
        is_several = isinstance(S, Mapping) or (
            isinstance(S, list)
            and bool(S)
            and isinstance(S[0], list | range | set | np.ndarray | pd.Index | pd.Series)
        )
        if not is_several:
            return float(self._sizes(Sets.of_one(locate(self._hypotheses, S)), share, side)[0])
        names, found = resolve_named(self._hypotheses, S)
        index = pd.Index(
            range(len(found)) if names is None else names, name="set", tupleize_cols=False
        )
        return pd.Series(self._sizes(found, share, side), index, name="size_of")

    def _sizes(self, sets: Sets, share: float, side: str) -> Array:
        """Return the largest size that this share of each set exceeds, or NaN."""
        return self._sizes_of_counts(sets, members_needed(sets, share), side)

    def _sizes_of_counts(self, sets: Sets, needed: Array, side: str) -> Array:
        """Return the largest size that `needed[j]` members of set j exceed, or NaN."""
        errors, sizes = self._errors, np.diff(sets.offsets)
        ranks = min(max(sizes.max(initial=1), 1), len(self._thresholds))
        if (series := self._series) is None or len(series[1]) < ranks:
            self._series = series = critical_series(self._thresholds[:ranks], errors.df)
        floor = critical_t(min(self._thresholds[ranks - 1], 1), errors.df.max()) * (1 - 1e-6)
        found = kernels.sizes.certified_sizes(
            errors.heights(side),
            errors.se,
            *series,
            float(floor),
            sets.offsets,
            sets.members,
            needed,
        )
        return found * (1 - _ROUNDING)

    def __repr__(self) -> str:
        facts = self.beyond()._facts() | {"method": self.method, "assumption": self.assumption}
        return "\n".join(
            ["EffectBounds", *(f"  {name + ':':<14}{text}" for name, text in facts.items())]
        )


def members_needed(sets: Sets, share: float) -> Array:
    """Return how many members make up this share of each set."""
    return np.ceil(share * np.diff(sets.offsets) * (1 - 1e-12)).astype(np.int64)


def claim_words(size: float, side: str) -> str:
    """Return the words for what a true discovery is, such as "up by more than 1"."""
    if side == "both":
        return f"beyond ±{size:g}" if size else "of the sign seen"
    return f"{side} by more than {size:g}" if size else side


def pack_effects(effects: EffectBounds) -> Packed:
    meta, members = pack_hypotheses(effects._hypotheses)
    errors, own = effects._errors, {"kind": "effects", "n": effects._hypotheses.n}
    members |= {"estimates": errors.estimates, "se": errors.se, "df": errors.df}
    meta |= asdict(effects._guarantee) | own | {"no_size": errors.no_size}
    return meta, members | pack_thresholds(effects)


def pack_thresholds(effects: EffectBounds) -> dict[str, Array]:
    members = {"thresholds": effects._thresholds, "at_one_half": effects._at_one_half}
    return {name: own for name, own in members.items() if own is not None}


def unpack_effects(meta: Meta, members: Members) -> EffectBounds:
    hypotheses, errors = unpack_hypotheses(meta, members), unpack_errors(meta, members)
    return EffectBounds(hypotheses, errors, unpack_guarantee(meta), *unpack_thresholds(members))


def unpack_errors(meta: Meta, members: Members) -> StandardErrors:
    estimates, se = (members.array(name, np.float64, (meta["n"],)) for name in ("estimates", "se"))
    df = members.array("df", np.float64, (None,))
    check(len(df) in (1, meta["n"]) and (df > 0).all() and (se >= 0).all(), "the errors")
    return StandardErrors(estimates, se, df, meta["no_size"])


def unpack_thresholds(members: Members) -> tuple[Array, Array | None]:
    thresholds = members.array("thresholds", np.float64, (None,))
    check(len(thresholds) and (np.diff(thresholds, prepend=0) >= 0).all(), "the thresholds")
    if "at_one_half" not in members:
        return thresholds, None
    return thresholds, members.array("at_one_half", np.float64, thresholds.shape)
