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
from posthoc.families._base import (
    ESTIMATE_LEVEL,
    ReferenceFamily,
    attach_rebuilder_for_other_alphas,
)
from posthoc.families._critical import fit_log_critical_t_series
from posthoc.families._guarantee import Guarantee, MethodAndTest, unpack_guarantee
from posthoc.families._threshold import ThresholdFamily
from posthoc.hypotheses import (
    Caveat,
    EstimatesWithStandardErrors,
    FlatSets,
    HasHypotheses,
    Hypotheses,
    LazyPValueHypotheses,
    Meta,
    Packed,
    SavedFileContents,
    append_caveats_to_assumption,
    check_saved_value,
    critical_t,
    pack_hypotheses,
    positions_of_set,
    resolve_named_sets,
    two_sided_t_pvalues,
    unpack_hypotheses,
)

SIDES = ("both", "up", "down")
# The three margins are judgements: well above rounding error, and too small to matter.
_SIZE_MARGIN = 1e-9  # a size is given this much too small, so that rounding cannot add a claim
_CRITICAL_T_MARGIN = 1e-6  # widens a range of critical t, so that no borderline score is missed
COUNT_MARGIN = 1e-12  # keeps a share of a set that is a whole number from being rounded up
SHIFTED_PVALUES_CAVEAT = Caveat(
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
        errors: EstimatesWithStandardErrors,
        guarantee: Guarantee,
        thresholds: Array,
        at_one_half: Array | None,
    ) -> None:
        """Keep the hypotheses with their unshifted p-values, the estimates and the thresholds.

        `at_one_half` are the thresholds at α = 0.5, which give point estimates, or None.
        """
        super().__init__(hypotheses)
        self._standard_errors, self._guarantee = errors, guarantee
        self._thresholds, self._thresholds_for_estimates = thresholds, at_one_half
        self._critical_t_series: tuple[Array, Array] | None = None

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
        return append_caveats_to_assumption(self._guarantee.assumption, self._hypotheses.caveats)

    @property
    def guarantee(self) -> str:
        """The kind of guarantee, as in `ReferenceFamily.guarantee`."""
        return MethodAndTest(self._guarantee.way, self._hypotheses.origin).guarantee_kind

    @property
    def thresholds(self) -> Array:
        """The thresholds t_k, which serve every size and side."""
        return self._thresholds.copy()

    @property
    def has_sizes(self) -> bool:
        """False if only signs can be certified, as from a statistic map alone."""
        return self._standard_errors.no_size is None

    def beyond(self, size: float = 0, side: str = "both") -> ReferenceFamily:
        """The family in which a true discovery is an effect beyond `size` on this `side`.

        Its p-values are min(1, 2 P(T > (θ̂ − size)/se)) for "up", the same with −θ̂ for "down", and
        with |θ̂| for "both". A size of 0 certifies signs.

        Parameters
        ----------
        size
            The size to exceed, 0 or more, in the units of the effects. One above 0 needs
            `has_sizes`.
        side
            "up" for effects above `size`, "down" for those below −`size`, or "both" for those
            beyond `size` on the side of their estimate.

        Returns
        -------
        ReferenceFamily
            A `ThresholdFamily`, or with calibrated regions a `CombinedFamily`. Sets, envelopes,
            clusters and figures take it like any other.

        Examples
        --------
        >>> import pandas as pd
        >>> import posthoc as ph
        >>> table = pd.DataFrame({"pvalue": [1e-30, 1e-4, 0.5], "effect": [3.0, -1.2, 0.1]})
        >>> effects = ph.effect_bounds(table)
        >>> [effects.beyond(size).bound([0, 1, 2]).min_true for size in (0, 1)]
        [2, 1]
        """
        return self._threshold_family_beyond_size(size, side)

    def _threshold_family_beyond_size(self, size: float, side: str) -> ThresholdFamily:
        """Return the `ThresholdFamily` whose discoveries are effects beyond `size` on `side`."""
        shifted_hypotheses = self._hypotheses_beyond_size(size, side)
        guarantee = self._guarantee_for_effect_claim(size, side)
        family = self._build_threshold_family(
            shifted_hypotheses, guarantee, self._thresholds, size, side
        )
        return attach_rebuilder_for_other_alphas(
            partial(self._family_at_level, shifted_hypotheses, guarantee, size, side), family
        )

    def _hypotheses_beyond_size(self, size: float, side: str) -> Hypotheses:
        """Return the hypotheses with their p-values for an effect beyond `size` on `side`.

        The p-values are computed on first use. Raise `InputError` for an invalid size or side.
        """
        check_choice(side, option("side"), SIDES)
        if isinstance(size, bool) or not isinstance(size, numbers.Real) or not 0 <= size < np.inf:
            raise InputError(
                f"the size must be a number, 0 or more; got {size!r}. The side gives the sign"
            )
        if size > 0:
            self._check_sizes_can_be_certified()
        hypotheses = self._hypotheses.with_caveats(SHIFTED_PVALUES_CAVEAT)
        if hypotheses.geometry is not None:  # clusters are then cut on the side claimed
            alternative = {"both": "two-sided", "up": "greater", "down": "less"}[side]
            hypotheses = replace(
                hypotheses, geometry=replace(hypotheses.geometry, alternative=alternative)
            )
        return LazyPValueHypotheses.from_hypotheses(
            hypotheses, partial(self._standard_errors.pvalues_beyond_size, size, side)
        )

    def _guarantee_for_effect_claim(self, size: float, side: str) -> Guarantee:
        """Return the guarantee, reworded to say that a discovery is an effect beyond this size."""
        claim = describe_effect_claim(size, side)
        method = f"{self.method}, for effects that are {claim}"
        return replace(self._guarantee, method=method, claim=claim)

    def _build_threshold_family(
        self,
        shifted_hypotheses: Hypotheses,
        guarantee: Guarantee,
        thresholds: Array,
        size: float,
        side: str,
    ) -> ThresholdFamily:
        """Return the family of these thresholds on the p-values for this size and side."""
        caps = self._caps_beyond_size(thresholds, size, side)
        return ThresholdFamily(
            shifted_hypotheses, guarantee, caps, np.arange(len(thresholds)), thresholds
        )

    def _caps_beyond_size(self, thresholds: Array, size: float, side: str) -> Array:
        """Return how many `thresholds` each hypothesis fails, tested for an effect beyond `size`.

        That is the least limit ζ on true nulls of a region that holds it. One that fails them all
        gets `NO_CAP`. Only the p-values that may lie between the first and last threshold are
        worked out.
        """
        errors, scores = (
            self._standard_errors,
            self._standard_errors.t_statistics_beyond_size(size, side),
        )
        margin = _CRITICAL_T_MARGIN
        # At any df, a score under `min_score` is in no region, and one over `sure_score` is in all.
        min_score = critical_t(min(thresholds[-1], 1), errors.df.max()) * (1 - margin) - margin
        sure_score = critical_t(min(thresholds[0], 1), errors.df.min()) * (1 + margin) + margin
        candidates = np.flatnonzero((scores >= min_score) & self._hypotheses.is_tested)
        p, needs_pvalue = np.zeros(len(candidates)), ~(scores[candidates] > sure_score)
        p[needs_pvalue] = two_sided_t_pvalues(
            scores[candidates[needs_pvalue]], errors.take(candidates[needs_pvalue]).df
        )
        caps = np.full(len(scores), kernels.nested.NO_CAP, np.int32)
        caps[candidates] = kernels.nested.least_zetas_from_thresholds(
            p, self._largest_passing_pvalues(thresholds), 0
        )
        return caps

    def _largest_passing_pvalues(self, thresholds: Array) -> Array:
        """Return the largest p-value that passes each threshold.

        That is the threshold itself, or the next float down if it was calibrated, since a p-value
        must be strictly under a calibrated threshold.
        """
        return thresholds if self._guarantee.lambda_ is None else np.nextafter(thresholds, -1)

    def _family_at_level(
        self,
        shifted_hypotheses: Hypotheses,
        guarantee: Guarantee,
        size: float,
        side: str,
        alpha: float,
    ) -> ThresholdFamily | None:
        """Return the family for effects beyond `size` on `side`, rebuilt at level `alpha`.

        The result is None unless the thresholds have a closed form, or are stored for that level.
        """
        if self._thresholds_for_estimates is not None and alpha == ESTIMATE_LEVEL:
            thresholds = self._thresholds_for_estimates
        elif guarantee.way == "closed":  # these thresholds are proportional to the level
            thresholds = self._thresholds * (alpha / self.alpha)
        else:
            return None
        return self._build_threshold_family(
            shifted_hypotheses, replace(guarantee, alpha=alpha), thresholds, size, side
        )

    def _check_sizes_can_be_certified(self) -> None:
        """Raise `InputError`, with the reason, if only the signs of effects can be certified."""
        if self._standard_errors.no_size is not None:
            raise InputError(f"no size can be certified: {self._standard_errors.no_size}")

    def size_of(self, S: SetLike | SetsLike, share: float = 0.5, side: str = "both") -> Any:
        """The largest size that this `share` of S is certified to exceed; NaN if there is none.

        Choosing S after looking cannot inflate it. A mapping of sets, or a list of lists, gives a
        Series with a size for each, and unknown members are then left out, as in `bounds`.

        Parameters
        ----------
        S
            The set: its members, or a boolean mask. Or several sets, as a mapping or a list.
        share
            The proportion of the set that must exceed the size: above 0, and at most 1.
        side
            "up", "down" or "both", as in `beyond`.

        Returns
        -------
        float or Series
            The size, in the units of the effects, or a Series of sizes that is indexed by set.

        Examples
        --------
        >>> import pandas as pd
        >>> import posthoc as ph
        >>> table = pd.DataFrame({"pvalue": [1e-30, 1e-4, 0.5], "effect": [3.0, -1.2, 0.1]})
        >>> round(ph.effect_bounds(table).size_of([0, 1]), 2)
        2.38
        """
        check_choice(side, option("side"), SIDES)
        if check_proportion(share, "share") == 0:
            raise InputError("share must be above 0")
        self._check_sizes_can_be_certified()
        S = S if hasattr(S, "__len__") or not isinstance(S, Iterable) else list(S)
        is_several = isinstance(S, Mapping) or (
            isinstance(S, list)
            and bool(S)
            and isinstance(S[0], list | range | set | np.ndarray | pd.Index | pd.Series)
        )
        if not is_several:
            one_set = FlatSets.from_single_set(positions_of_set(self._hypotheses, S))
            return float(self._effect_sizes_exceeded_by_share(one_set, share, side)[0])
        names, resolved = resolve_named_sets(self._hypotheses, S)
        index = pd.Index(
            range(len(resolved)) if names is None else names, name="set", tupleize_cols=False
        )
        return pd.Series(
            self._effect_sizes_exceeded_by_share(resolved, share, side), index, name="size_of"
        )

    def _effect_sizes_exceeded_by_share(self, sets: FlatSets, share: float, side: str) -> Array:
        """Return the largest effect that this share of each set is certified to exceed, or NaN."""
        return self._effect_sizes_exceeded_by_count(
            sets, member_counts_for_share(sets, share), side
        )

    def _effect_sizes_exceeded_by_count(self, sets: FlatSets, needed: Array, side: str) -> Array:
        """Return the largest effect that enough members of each set are certified to exceed.

        Set j needs `needed[j]` members. The result is NaN where there is no such size.
        """
        errors, set_sizes = self._standard_errors, np.diff(sets.offsets)
        # A set of s members can use only the first s thresholds.
        n_ranks = min(max(set_sizes.max(initial=1), 1), len(self._thresholds))
        # The series is kept, and fitted again only when a larger set needs more thresholds.
        if (series := self._critical_t_series) is None or len(series[1]) < n_ranks:
            self._critical_t_series = series = fit_log_critical_t_series(
                self._thresholds[:n_ranks], errors.df
            )
        largest_p = min(self._thresholds[n_ranks - 1], 1)
        min_critical_t = critical_t(largest_p, errors.df.max()) * (1 - _CRITICAL_T_MARGIN)
        effect_sizes = kernels.sizes.certified_effect_sizes(
            errors.estimates_towards_side(side),
            errors.se,
            *series,
            float(min_critical_t),
            sets.offsets,
            sets.members,
            needed,
        )
        return effect_sizes * (1 - _SIZE_MARGIN)

    def __repr__(self) -> str:
        facts = self.beyond()._describe_by_topic() | {
            "method": self.method,
            "assumption": self.assumption,
        }
        return "\n".join(
            ["EffectBounds", *(f"  {name + ':':<14}{text}" for name, text in facts.items())]
        )


def member_counts_for_share(sets: FlatSets, share: float) -> Array:
    """Return how many members make up this share of each set, rounded up."""
    return np.ceil(share * np.diff(sets.offsets) * (1 - COUNT_MARGIN)).astype(np.int64)


def describe_effect_claim(size: float, side: str) -> str:
    """Return the words for what a true discovery is, such as "up by more than 1"."""
    if side == "both":
        return f"beyond ±{size:g}" if size else "of the sign seen"
    return f"{side} by more than {size:g}" if size else side


def pack_effect_bounds(effects: EffectBounds) -> Packed:
    """Return the metadata and arrays with which `EffectBounds` are saved to a file."""
    meta, members = pack_hypotheses(effects._hypotheses)
    errors, header = effects._standard_errors, {"kind": "effects", "n": effects._hypotheses.n}
    members |= {"estimates": errors.estimates, "se": errors.se, "df": errors.df}
    meta |= asdict(effects._guarantee) | header | {"no_size": errors.no_size}
    return meta, members | pack_thresholds(effects)


def pack_thresholds(effects: EffectBounds) -> dict[str, Array]:
    """Return the thresholds to save, by name: those at α, and those at α = 0.5 if there are any."""
    members = {"thresholds": effects._thresholds, "at_one_half": effects._thresholds_for_estimates}
    return {name: thresholds for name, thresholds in members.items() if thresholds is not None}


def unpack_effect_bounds(meta: Meta, members: SavedFileContents) -> EffectBounds:
    """Rebuild bounds on effects from the metadata and arrays of a saved file."""
    hypotheses, errors = unpack_hypotheses(meta, members), unpack_standard_errors(meta, members)
    return EffectBounds(hypotheses, errors, unpack_guarantee(meta), *unpack_thresholds(members))


def unpack_standard_errors(meta: Meta, members: SavedFileContents) -> EstimatesWithStandardErrors:
    """Read and check the estimates, standard errors and degrees of freedom in a saved file."""
    estimates, se = (
        members.read_array(name, np.float64, (meta["n"],)) for name in ("estimates", "se")
    )
    df = members.read_array("df", np.float64, (None,))
    check_saved_value(
        len(df) in (1, meta["n"]) and (df > 0).all() and (se >= 0).all(), "the errors"
    )
    return EstimatesWithStandardErrors(estimates, se, df, meta["no_size"])


def unpack_thresholds(members: SavedFileContents) -> tuple[Array, Array | None]:
    """Read and check a saved file's thresholds: those at α, and those at α = 0.5 or None."""
    thresholds = members.read_array("thresholds", np.float64, (None,))
    check_saved_value(
        len(thresholds) and (np.diff(thresholds, prepend=0) >= 0).all(), "the thresholds"
    )
    if "at_one_half" not in members:
        return thresholds, None
    return thresholds, members.read_array("at_one_half", np.float64, thresholds.shape)
