"""The hypotheses of a study: their labels, p-values, effects and caveats."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from posthoc._checks import as_floats
from posthoc._errors import InputError, warn_unless_in_analyze
from posthoc._inputs import Labelled, Members
from posthoc._remedies import render_options_as_keywords
from posthoc._types import Array
from posthoc.hypotheses._caveats import (
    Caveat,
    Caveats,
    Scope,
    caveats_from_records,
    caveats_to_records,
    inherit_caveats_and_warn,
    merge_caveats,
)
from posthoc.hypotheses._completeness import CHECKED_ROWS_KEY, warn_if_adjusted_or_filtered
from posthoc.hypotheses._geometry import Geometry
from posthoc.hypotheses._origin import PValueOrigin, infer_program_from_headings
from posthoc.hypotheses._standard_errors import EstimatesWithStandardErrors
from posthoc.hypotheses._wording import LOG_FOLD_CHANGE, StudyWording, guess_hypothesis_noun

_MAX_LABELS_COUNTED = 500_000  # a GWAS has more, and counting them would be slow
CAVEATS_KEY, ORIGIN_KEY = "caveats", "origin"  # in the `attrs` of a pandas object of p-values
# The heading of a table's effects, if those are log₂ fold changes.
_LOG2_HEADING = re.compile(r"(?i)^logFC|log2\W?(fold|fc)|^logfoldchanges")


@dataclass(frozen=True, eq=False)
class Hypotheses:
    """The labels, p-values, effects and caveats of a study's `n` hypotheses.

    The `m` that have a p-value are called tested. Positions run over all `n`.
    """

    n: int
    labels: pd.Index | None = None
    pvalues: Array | None = None
    effects: Array | None = None
    geometry: Geometry | None = None
    caveats: Caveats = ()
    contrast: str | None = None  # what the effects are, such as "treated − control"
    origin: PValueOrigin = field(default_factory=PValueOrigin)
    errors: EstimatesWithStandardErrors | str | None = (
        None  # or why there are none. No family keeps them.
    )
    wording: StudyWording = field(default_factory=StudyWording)
    parts: "Mapping[str, Hypotheses] | None" = None  # the contrasts, if these are several in a row

    @cached_property
    def is_tested(self) -> Array:
        """A mask of the hypotheses that have a p-value. All count as tested if none was given."""
        return np.ones(self.n, bool) if self.pvalues is None else ~np.isnan(self.pvalues)

    @cached_property
    def m(self) -> int:
        """The number of tested hypotheses."""
        return int(np.count_nonzero(self.is_tested))

    @property
    def plural_noun(self) -> str:
        """The plural noun for the hypotheses, such as "genes" or "voxels"."""
        if self.geometry is not None:
            return self.geometry.plural_noun
        heading = None if self.labels is None else self.labels.name
        if self.labels is not None and _has_many_repeated_labels(self.labels):
            return "tests"  # there are far fewer genes than rows
        return self.wording.noun or guess_hypothesis_noun(heading, self.labels) or "features"

    @property
    def p(self) -> Array:
        """The p-values. Reading them raises `InputError` if there are none."""
        if self.pvalues is None:
            raise InputError(
                "this family has no p-values to rank by: give order=, or build it with pvalues="
            )
        return self.pvalues

    @cached_property
    def ranking(self) -> Array:
        """The tested positions by increasing p-value; ties keep the order they came in."""
        order = np.argsort(self.p)[: self.m]
        ranked = self.p[order]
        rises = ranked[1:] != ranked[:-1]
        if not rises.all():  # quicker than a stable sort
            # Offset each run of ties by a multiple of n, so that a sort orders it by position.
            run = np.concatenate([[0], np.cumsum(rises)]) * self.n
            order = np.sort(run + order) - run
        return order

    def mask_of_smallest_pvalues(self, k: int) -> Array:
        """Return a mask of the k smallest p-values, without a sort. Earlier positions win ties."""
        if k >= self.m:
            return self.is_tested
        edge = np.partition(self.p, k)[k]
        chosen = self.p < edge
        # Fill up to k with the first of those that tie at the edge.
        chosen[np.flatnonzero(self.p == edge)[: k - np.count_nonzero(chosen)]] = True
        return chosen

    def values_of_tested_hypotheses(self, values: Array) -> Array:
        """Return the entries of `values` that belong to the hypotheses with a p-value."""
        return values if self.m == self.n else values[self.is_tested]

    @property
    def one_sided_direction(self) -> str | None:
        """The direction of a one-sided test, "up" or "down", and otherwise None."""
        return {"greater": "up", "less": "down"}.get(self.wording.alternative or "")

    def labels_at(self, positions: Array) -> Members:
        """Return the labels at these positions, or the positions if there are no labels."""
        return positions.copy() if self.labels is None else self.labels[positions]

    def labelled_copy_of_values(self, values: Array | None, name: str) -> Labelled | None:
        """Return a copy of `values`, one for each hypothesis, as a Series if there are labels."""
        if values is None:
            return None
        if self.labels is None:
            return values.copy()
        return pd.Series(values, index=self.labels, name=name, copy=True)

    def labelled_pvalues(self) -> Labelled:
        """Return a copy of the p-values. A Series holds the caveats and origin in its `attrs`."""
        p = self.labelled_copy_of_values(self.pvalues, "pvalue")
        if not isinstance(p, pd.Series):
            return p
        p.attrs[CHECKED_ROWS_KEY] = len(p)
        if self.caveats:
            p.attrs[CAVEATS_KEY] = caveats_to_records(self.caveats)
        if self.origin != PValueOrigin():
            p.attrs[ORIGIN_KEY] = list(self.origin)
        return p

    def with_caveats(self, *caveats: Caveat) -> "Hypotheses":
        """Return these hypotheses with the given caveats added."""
        return replace(self, caveats=merge_caveats(self.caveats, caveats)) if caveats else self

    def describe_hypothesis_at(self, position: int) -> str:
        """Return the label or position of one hypothesis, as text for a message."""
        if self.labels is None:
            return f"position {position}"
        return repr(self.labels[position : position + 1].tolist()[0])


def _has_many_repeated_labels(labels: pd.Index) -> bool:
    """Return whether at least a quarter of the labels repeat an earlier one.

    Repeats of the commonest label do not count. Over 500,000 labels give False without a count.
    """
    if len(labels) > _MAX_LABELS_COUNTED or labels.is_unique:
        return False
    # The commonest label is left out, since it may stand for all the rows without a name.
    return bool(4 * (labels.value_counts().iloc[1:] - 1).sum() >= len(labels))


class LazyPValueHypotheses(Hypotheses):
    """Hypotheses whose p-values are worked out when first read, since most queries need none."""

    _compute: Callable[[], Array]

    @classmethod
    def from_hypotheses(
        cls, original: Hypotheses, compute: Callable[[], Array]
    ) -> "LazyPValueHypotheses":
        """Return a copy of `original` whose p-values come from `compute` when first read.

        The same hypotheses count as tested.
        """
        # Skip `__init__`, whose `pvalues` field would hide the property below.
        deferred = object.__new__(cls)
        copied_fields = {
            spec.name: getattr(original, spec.name)
            for spec in fields(original)
            if spec.name != "pvalues"
        }
        vars(deferred).update(copied_fields, is_tested=original.is_tested, _compute=compute)
        return deferred

    @cached_property
    def pvalues(self) -> Array:
        """The p-values, computed on first use, with NaN for the untested hypotheses."""
        return np.where(self.is_tested, self._compute(), np.nan)


class HasHypotheses:
    """The base class of public objects, such as tests and families, that hold `Hypotheses`.

    Other packages read those with `hypotheses_from`.
    """

    def __init__(self, hypotheses: Hypotheses) -> None:
        self._hypotheses = hypotheses

    @property
    def caveats(self) -> tuple[str, ...]:
        """The caveats that were warned of on the way to this result, each with its remedy."""
        return tuple(map(render_options_as_keywords, applicable_caveat_texts(self)))


def applicable_caveat_texts(result: HasHypotheses) -> list[str]:
    """Return the text of the caveats that affect a result.

    Options in the text are not spelled out yet, so they can be shown as keywords or as flags.
    """
    return [caveat.text for caveat in hypotheses_from(result).caveats if caveat.applies]


def caveat_texts_without_advice(result: HasHypotheses) -> list[str]:
    """Return the first sentence of each caveat that affects a result, for a caption or a paper.

    That sentence says what was found; the rest is advice.
    """
    return [caveat.finding for caveat in hypotheses_from(result).caveats if caveat.applies]


def interpretation_caveat_texts(result: HasHypotheses) -> list[str]:
    """Return the text of the caveats that affect how a result is read, but not its confidence."""
    return [caveat.text for caveat in hypotheses_from(result).caveats if caveat.scope == "reading"]


def hypotheses_from(p: Any) -> Hypotheses:
    """Return the `Hypotheses` of a test or a family, or build them from checked p-values.

    The p-values may be an array, a Series, a mapping, or a table with a `pvalue` column.
    """
    if isinstance(p, HasHypotheses):
        return p._hypotheses  # noqa: SLF001
    effects, origin = None, _infer_pvalue_origin(p)
    contrast = p.attrs.get("columns", {}).get("effect") if isinstance(p, pd.DataFrame) else None
    if isinstance(p, Mapping):
        p = pd.Series(p)
    elif not isinstance(p, pd.Series) and hasattr(p, "pvalue"):
        p, effects = p.pvalue, getattr(p, "effect", None)
    values = as_floats(p, "p")
    if values.ndim != 1:
        raise InputError(
            f"p must be one-dimensional, a p-value for each hypothesis; got shape {values.shape}"
        )
    hypotheses = Hypotheses(
        len(values),
        p.index.copy() if isinstance(p, pd.Series) else None,
        values,
        None if effects is None else as_floats(effects, "effect"),
        caveats=caveats_from_records(p.attrs.get(CAVEATS_KEY, ()))
        if isinstance(p, pd.Series)
        else (),
        contrast=contrast,
        wording=StudyWording(
            unit=LOG_FOLD_CHANGE if _LOG2_HEADING.search(contrast or "") else None
        ),
        origin=origin,
    )
    outside = np.flatnonzero((values < 0) | (values > 1))
    if len(outside):
        raise InputError(
            f"p-values must lie in [0, 1], but p is {float(values[outside[0]])!r} at "
            f"{hypotheses.describe_hypothesis_at(outside[0])} ({len(outside):,} outside in all)"
        )
    return hypotheses


def _infer_pvalue_origin(p: Any) -> PValueOrigin:
    """Return the kind of test behind p-values, from a pandas object's `attrs` or its columns."""
    if not isinstance(p, pd.Series | pd.DataFrame):
        return PValueOrigin()
    if ORIGIN_KEY in p.attrs or isinstance(p, pd.Series):
        return PValueOrigin(*p.attrs.get(ORIGIN_KEY, ()))
    test = infer_program_from_headings(p.columns)
    return PValueOrigin() if test == "table" else PValueOrigin(test)


def is_sorted_by_result(hypotheses: Hypotheses) -> bool:
    """Return whether the rows are sorted, either way, by p-value, effect or absolute effect."""
    effects = hypotheses.effects
    for keys in [hypotheses.p, *([] if effects is None else [effects, np.abs(effects)])]:
        steps = np.diff(keys[~np.isnan(keys)])
        if steps.any() and ((steps >= 0).all() or (steps <= 0).all()):
            return True
    return False


def hypotheses_with_input_caveats(p: Any) -> Hypotheses:
    """Return the `Hypotheses` of p-values, a test or a family, after checking a pandas input.

    A Series or DataFrame that looks filtered or adjusted gets a warning and a caveat.
    """
    hypotheses = hypotheses_from(p)
    if not isinstance(p, pd.Series | pd.DataFrame) or hypotheses.m == 0:
        return hypotheses
    return hypotheses.with_caveats(*warn_if_adjusted_or_filtered(p, hypotheses.p))


def prepare_hypotheses_for_method(p: Any, relies_on: Scope | None = "alone") -> Hypotheses:
    """Return the hypotheses for a method to work on, without their standard errors.

    Warn of missing p-values, and of the caveats in the scope that the method `relies_on`. The
    default scope, "alone", is for methods that need each p-value to be valid by itself. Raise
    `InputError` if there is no p-value at all.
    """
    hypotheses = hypotheses_with_input_caveats(p) if relies_on == "alone" else hypotheses_from(p)
    if hypotheses.m == 0:
        raise InputError("there is no p-value to work with: p is empty, or all of it is missing")
    if hypotheses.m < hypotheses.n:
        warn_unless_in_analyze(
            f"{hypotheses.n - hypotheses.m:,} of {hypotheses.n:,} hypotheses have no p-value "
            "(missing, or constant data): they are not tested, and are left out of m and of every "
            "set"
        )
    caveats = inherit_caveats_and_warn(hypotheses.caveats, relies_on)
    is_same = caveats == hypotheses.caveats and hypotheses.errors is None
    return hypotheses if is_same else replace(hypotheses, caveats=caveats, errors=None)
