"""The queries that every reference family answers."""

from __future__ import annotations

import html
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any, TypeAlias, TypeVar

import numpy as np
import pandas as pd

from posthoc._checks import PROPORTION_TOLERANCE, check_choice, check_proportion
from posthoc._errors import InputError, log_note, quote_examples, suppress_messages, warn
from posthoc._inputs import Labelled, Members, SetLike, SetsLike
from posthoc._types import Array
from posthoc.families._bound import Bound, bound_table, make_bound
from posthoc.families._counters import (
    RegionMemberCounter,
    make_region_counter,
    max_false_by_best_region,
    max_false_by_region_sum,
)
from posthoc.families._guarantee import Guarantee, MethodAndTest
from posthoc.hypotheses import (
    FlatSets,
    HasHypotheses,
    Hypotheses,
    Packed,
    Regions,
    append_caveats_to_assumption,
    positions_of_set,
    resolve_named_sets,
    split_names_and_sets,
)

# Upper bounds on the true nulls of some sets, and a mask of those that are exactly V*, the best
# bound. The mask is None if they always are.
MaxFalseAndTight: TypeAlias = tuple[Array, Array | None]

# A bound at this level is too high at most half the time, and serves as an estimate.
ESTIMATE_LEVEL = 0.5
_COUNTING_EVALUATORS = {"v_bar": max_false_by_best_region, "v_tilde": max_false_by_region_sum}
_EVALUATORS = ("v_star", *_COUNTING_EVALUATORS)


class ReferenceFamily(HasHypotheses, ABC):
    """Regions R_k with caps ζ_k on their true nulls, all holding together at level α.

    A family is immutable. Build one with `simes`, `calibrate`, `regional` and the like; the
    classes' constructors are private.

    A *set* is a boolean mask or an iterable of members: labels if the hypotheses have labels,
    otherwise 0-based positions. A repeated member counts once, a label that several hypotheses
    carry selects them all, and hypotheses without a p-value are left out.
    """

    def __init__(self, hypotheses: Hypotheses, guarantee: Guarantee) -> None:
        super().__init__(hypotheses)
        self._guarantee = guarantee
        self._rebuild_at_level: Callable[[float], ReferenceFamily | None] | None = None

    @cached_property
    def _family_for_point_estimates(self) -> ReferenceFamily | None:
        """The family that the same method gives at α = 0.5, or None if it cannot be made.

        Its bounds serve as estimates of the true discovery proportion. It is made on first use,
        from what the family already holds.
        """
        try:
            with suppress_messages():
                estimate = self._family_at_level(ESTIMATE_LEVEL)
        except InputError as error:
            log_note(f"there is no estimate of the true discovery proportion: {error.message}")
            return None
        if estimate is not None:
            # An estimate has no estimate of its own.
            estimate._rebuild_at_level = estimate._family_for_point_estimates = None
        return estimate

    def _family_at_level(self, alpha: float) -> ReferenceFamily | None:
        """Return the family that the same method gives at level `alpha`, or None if it is unknown.

        The result may be less tight than a fresh run of the method at that level.
        """
        return None if self._rebuild_at_level is None else self._rebuild_at_level(alpha)

    def __getstate__(self) -> dict[str, Any]:
        """Return the state to pickle or copy, with the family at α = 0.5 already built.

        The function that rebuilds the family at other levels is left out.
        """
        return (
            {"_family_for_point_estimates": self._family_for_point_estimates}
            | vars(self)
            | {"_rebuild_at_level": None}
        )

    @abstractmethod
    def _max_false(self, sets: FlatSets) -> MaxFalseAndTight:
        """Return the best upper bound V* on each set's true nulls, and a mask of the exact values.

        A value that is not exactly V* is still an upper bound. The mask is None for a family whose
        values are always exact.
        """

    @abstractmethod
    def _max_false_of_prefixes(self, order: Array) -> MaxFalseAndTight:
        """Return an upper bound on the true nulls among the first k of `order`, for every k.

        `order` holds distinct positions of tested hypotheses. The second result marks the values
        that are exactly V*, and is None if they always are.
        """

    @abstractmethod
    def _regions_and_zetas(self) -> tuple[Regions, Array]:
        """Return the regions, and each one's ζ: the most true nulls that it can hold."""

    @abstractmethod
    def _pack(self) -> Packed:
        """Return the metadata and arrays to save, apart from the hypotheses and the guarantee.

        The metadata holds the `kind`, which selects the function that loads the family.
        """

    def _resolve_order_to_positions(self, order: SetLike | None) -> Array:
        """Return the positions of the members of `order`, in that order.

        If `order` is None, return those of all the tested hypotheses, by rising p-value.
        """
        hypotheses = self._hypotheses
        return hypotheses.ranking if order is None else positions_of_set(hypotheses, order, "order")

    def _max_false_of_smallest_pvalues(self) -> MaxFalseAndTight:
        """Bound the true nulls among the k smallest p-values, for every k.

        Return the bounds and a mask of the exact ones, which is None if they always are.
        """
        return self._max_false_of_prefixes(self._hypotheses.ranking)

    @cached_property
    def _member_counters(self) -> tuple[RegionMemberCounter, ...]:
        """The objects that count a set's members in each region, for `v_bar` and `v_tilde`."""
        return (make_region_counter(*self._regions_and_zetas(), self._hypotheses.n),)

    def _max_false_from_region_counts(
        self, evaluator: str, sets: FlatSets, by_prefix: bool = False
    ) -> Array:
        """Return an upper bound on each set's true nulls that needs only counts within regions.

        `evaluator` is "v_bar", for the bound V̄ from the best single region, or "v_tilde", for the
        sum Ṽ over all regions. With `by_prefix`, `sets` holds one set, and each of its prefixes
        gets a bound.
        """
        return _COUNTING_EVALUATORS[evaluator](self._member_counters, sets, by_prefix)

    @property
    def alpha(self) -> float:
        """The probability, at most, that any bound from this family is wrong."""
        return self._guarantee.alpha

    @property
    def assumption(self) -> str:
        """In plain words, what must hold for the guarantee, and any caveats."""
        return append_caveats_to_assumption(self._guarantee.assumption, self._hypotheses.caveats)

    @property
    def guarantee(self) -> str:
        """The kind of guarantee.

        "exact" rests on the design alone, or on exact discrete tests. "approximate" rests on a
        large sample or a fitted prior: covariates, moderation, residuals or the bootstrap. "as
        valid as its p-values" rests on the far tail of a model's p-values.
        """
        return self._method_and_test.guarantee_kind

    @property
    def _method_and_test(self) -> MethodAndTest:
        """How the thresholds were made, with the kind of test behind the p-values."""
        return MethodAndTest(self._guarantee.way, self._hypotheses.origin)

    @property
    def method(self) -> str:
        """In plain words, how the family was made."""
        return self._guarantee.method

    @property
    def seed(self) -> int | None:
        """The value of `rng` that repeats the random draws, if there were any."""
        return self._guarantee.seed

    @property
    def n_permutations(self) -> int | None:
        """The number of null draws, the observed data among them, if there were any."""
        return self._guarantee.n_permutations

    @property
    def m(self) -> int:
        """The number of tested hypotheses."""
        return self._hypotheses.m

    @property
    def labels(self) -> pd.Index | None:
        """The label of every hypothesis, or None if members are positions."""
        labels = self._hypotheses.labels
        return None if labels is None else labels.copy()

    @property
    def pvalue(self) -> Labelled:
        """The p-values, NaN where not tested: a Series if there are labels."""
        return self._hypotheses.labelled_pvalues()

    @property
    def effect(self) -> Labelled:
        """The effects, or None if they are not known."""
        return self._hypotheses.labelled_copy_of_values(self._hypotheses.effects, "effect")

    def bound(self, S: SetLike) -> Bound:
        """Bound the true and false discoveries in one set. An unknown member is an error.

        Parameters
        ----------
        S
            The set: its members, or a boolean mask.

        Returns
        -------
        Bound
            `min_true` and `max_false`, and their proportions.

        Examples
        --------
        >>> import posthoc as ph
        >>> ph.simes([0.001, 0.02, 0.021, 0.7], alpha=0.05).bound([0, 1, 2])
        Bound(size=3, max_false=1, min_true=2, max_fdp=0.3333, min_tdp=0.6667)
        """
        positions = positions_of_set(self._hypotheses, S)
        max_false, tight = self._max_false(FlatSets.from_single_set(positions))
        return make_bound(len(positions), int(max_false[0]), tight is None or bool(tight[0]))

    def bounds(self, sets: SetsLike, *, evaluator: str = "v_star") -> pd.DataFrame:
        """Bound a mapping or a sequence of sets: one row each, in the order given.

        Unknown members are left out and counted in the column `unmatched`.

        Parameters
        ----------
        sets
            A mapping from names to sets, or a sequence of sets.
        evaluator
            The bound on false discoveries: "v_star", which is the best, "v_bar" or "v_tilde". See
            the methods of those names. All three hold together.

        Returns
        -------
        DataFrame
            Indexed by set: `Bound`'s fields, and `unmatched`.

        Examples
        --------
        >>> import posthoc as ph
        >>> family = ph.simes({"ABL1": 0.001, "FYN": 0.002, "TP53": 0.7})
        >>> family.bounds({"kinases": ["ABL1", "FYN", "SRC"]})[["size", "min_true", "unmatched"]]
        ... # doctest: +NORMALIZE_WHITESPACE
                 size  min_true  unmatched
        set
        kinases     2         2          1
        """
        check_choice(evaluator, "evaluator", _EVALUATORS)
        sets = list(sets) if isinstance(sets, Iterator) else sets
        names, resolved = resolve_named_sets(self._hypotheses, sets)
        if resolved.unmatched.any() and len(resolved.members) == 0:
            raw_sets = split_names_and_sets(sets, "sets")[1]
            known_members = range(self._hypotheses.n) if self.labels is None else self.labels
            warn(
                "no member of any set matches a tested hypothesis: the sets hold "
                f"{quote_examples((x for s in raw_sets for x in s), 3) or 'other names'} and the "
                f"hypotheses are {quote_examples(known_members, 3)}"
            )
        index = pd.Index(
            range(len(resolved)) if names is None else names, name="set", tupleize_cols=False
        )
        if evaluator == "v_star":
            max_false, tight = self._max_false(resolved)
        else:
            max_false, tight = self._max_false_from_region_counts(evaluator, resolved), None
        table = bound_table(np.diff(resolved.offsets), max_false, tight, index)
        table.insert(5, "unmatched", resolved.unmatched)
        return table

    def envelope(self, order: SetLike | None = None, *, evaluator: str = "v_star") -> pd.DataFrame:
        """Bound every top-k list, k = 1…m: by p-value, or along the members in `order`.

        Equal p-values keep the order they came in.

        Parameters
        ----------
        order
            Members in the order in which they join the list. It need not name them all.
        evaluator
            "v_star", "v_bar" or "v_tilde", as in `bounds`.

        Returns
        -------
        DataFrame
            Indexed by k: `Bound`'s fields.

        Examples
        --------
        >>> import posthoc as ph
        >>> ph.simes([0.7, 0.001, 0.02, 0.021]).envelope()["min_true"].tolist()
        [1, 1, 2, 2]
        """
        if check_choice(evaluator, "evaluator", _EVALUATORS) != "v_star":
            ranked = FlatSets.from_single_set(self._resolve_order_to_positions(order))
            max_false, tight = (
                self._max_false_from_region_counts(evaluator, ranked, by_prefix=True),
                None,
            )
        elif order is None:
            max_false, tight = self._max_false_of_smallest_pvalues()
        else:
            max_false, tight = self._max_false_of_prefixes(self._resolve_order_to_positions(order))
        stop = len(max_false) + 1
        return bound_table(np.arange(1, stop), max_false, tight, pd.RangeIndex(1, stop, name="k"))

    def select(
        self, max_fdp: float, order: SetLike | None = None, *, as_mask: bool = False
    ) -> Members:
        """The members of the longest top-k list whose FDP is at most `max_fdp`, best first.

        Where labels repeat, a label names more than its hypothesis in the list; `as_mask=True`
        then gives the list exactly, as a boolean mask.

        Parameters
        ----------
        max_fdp
            The largest false discovery proportion to accept, from 0 to 1.
        order
            Members in the order in which they join the list, by default that of their p-values.
        as_mask
            Return a boolean mask over all the hypotheses.

        Returns
        -------
        Index or array
            Labels, or positions if there are none; or the mask.

        Examples
        --------
        >>> import posthoc as ph
        >>> ph.simes([0.7, 0.001, 0.02, 0.021]).select(max_fdp=0.4).tolist()
        [1, 2, 3]
        """
        max_fdp = check_proportion(max_fdp, "max_fdp")
        hypotheses, ranked = self._hypotheses, self._resolve_order_to_positions(order)
        fdp = self._max_false_of_prefixes(ranked)[0] / np.arange(1, len(ranked) + 1)
        acceptable = np.flatnonzero(fdp <= max_fdp + PROPORTION_TOLERANCE)
        # The FDP bound can fall again as the list grows, so the last acceptable length is taken.
        chosen = ranked[: acceptable[-1] + 1 if len(acceptable) else 0]
        if as_mask:
            return np.isin(np.arange(hypotheses.n), chosen)
        return hypotheses.labels_at(chosen)

    def v_star(self, S: SetLike) -> int:
        """Return V*(S), the most members of S that can be null while every region keeps its ζ.

        No valid bound that uses only the family is lower. It is the `max_false` of `bound`.

        Parameters
        ----------
        S
            The set: its members, or a boolean mask.

        Returns
        -------
        int
            An upper bound on the false discoveries in S.

        Examples
        --------
        Any two of these three hypotheses hold at most one null, so all three do.

        >>> import posthoc as ph
        >>> family = ph.reference_family([[0, 1], [1, 2], [0, 2]], [1, 1, 1], 3)
        >>> family.v_star([0, 1, 2]), family.v_bar([0, 1, 2]), family.v_tilde([0, 1, 2])
        (1, 2, 3)
        """
        return self.bound(S).max_false

    def v_bar(self, S: SetLike) -> int:
        """Return V̄(S) = min(|S|, min_k (|S ∖ R_k| + ζ_k)), the bound from the best single region.

        It is never below V*, and equals it if the regions are nested.

        Parameters
        ----------
        S
            The set: its members, or a boolean mask.

        Returns
        -------
        int
            An upper bound on the false discoveries in S.

        Examples
        --------
        The first region holds at most one null, and both members outside it may be null.

        >>> import posthoc as ph
        >>> ph.reference_family([[0, 1, 2], [3, 4]], [1, 1], 5).v_bar(range(5))
        3
        """
        return int(
            self._max_false_from_region_counts(
                "v_bar", FlatSets.from_single_set(positions_of_set(self._hypotheses, S))
            )[0]
        )

    def v_tilde(self, S: SetLike) -> int:
        """Return Ṽ(S) = min(|S|, Σ_k min(|S ∩ R_k|, ζ_k) + |S ∖ ⋃ R_k|), the sum over the regions.

        It is never below V*, and equals it if the regions are disjoint.

        Parameters
        ----------
        S
            The set: its members, or a boolean mask.

        Returns
        -------
        int
            An upper bound on the false discoveries in S.

        Examples
        --------
        Each of the two regions holds at most one null.

        >>> import posthoc as ph
        >>> ph.reference_family([[0, 1, 2], [3, 4]], [1, 1], 5).v_tilde(range(5))
        2
        """
        return int(
            self._max_false_from_region_counts(
                "v_tilde", FlatSets.from_single_set(positions_of_set(self._hypotheses, S))
            )[0]
        )

    def _describe_by_topic(self) -> dict[str, str]:
        """Return the texts that describe this family, by topic, such as "method" or "level"."""
        guarantee = self._guarantee
        level = f"alpha = {guarantee.alpha:g}"
        if guarantee.lambda_ is not None:
            level += f", lambda = {guarantee.lambda_:.6g}"
        facts = {"method": guarantee.method, "level": level, "hypotheses": f"{self.m:,}"}
        if guarantee.n_permutations is not None:
            seed = "" if guarantee.seed is None else f" (seed {guarantee.seed})"
            facts["permutations"] = f"{guarantee.n_permutations:,}{seed}"
        return facts | {"guarantee": self.guarantee, "assumption": self.assumption}

    def __repr__(self) -> str:
        lines = (f"  {name + ':':<14}{value}" for name, value in self._describe_by_topic().items())
        return "\n".join([type(self).__name__, *lines])

    def _repr_html_(self) -> str:
        """Return the table of facts that a notebook shows for the family."""
        rows = "".join(
            f'<tr><th>{name}</th><td style="text-align:left">{html.escape(value)}</td></tr>'
            for name, value in self._describe_by_topic().items()
        )
        return f"<table><caption>{type(self).__name__}</caption>{rows}</table>"


AnyFamily = TypeVar("AnyFamily", bound=ReferenceFamily)


def attach_rebuilder_for_other_alphas(
    rebuild: Callable[[float], ReferenceFamily | None], family: AnyFamily
) -> AnyFamily:
    """Give a new family the function that rebuilds it at another level α, and return the family.

    `rebuild` should use only data that the family holds anyway.
    """
    family._rebuild_at_level = rebuild
    return family
