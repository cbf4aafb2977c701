"""Test results."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeAlias, cast

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from posthoc._errors import InputError, note
from posthoc._inputs import Labelled
from posthoc._types import Array
from posthoc.hypotheses import (
    Caveats,
    HasHypotheses,
    Hypotheses,
    Origin,
    StandardErrors,
    Wording,
    hypotheses_from,
    with_caveats,
)
from posthoc.samples import Matrix, is_varying
from posthoc.stats._groups import Group, Resamples, SignFlips
from posthoc.stats.screens._base import Screen, direction
from posthoc.stats.screens._gaps import GapScreen
from posthoc.stats.screens._less_effects import LessEffects

Sampler: TypeAlias = Callable[[np.random.Generator, int], ArrayLike]


@dataclass(frozen=True, eq=False)
class Permuted:
    """A null that is reached by transforming the samples."""

    matrix: Matrix
    group: Group
    screen: Callable[[Array], Screen]
    weights: Array | None = None  # that sum a column's values to its effect
    regressor: Array | None = None  # what a unit of effect adds to them, if not like `weights`
    sample_weights: Array | None = None
    also_flips: bool = False  # a calibration must hold under sign flips too

    def observe(self, values: Array) -> tuple[Array, Array, Array | float]:
        """Return the statistics, p-values and degrees of freedom of hypotheses × samples."""
        screen = self.screen(self.group.identity())
        return screen.observed(screen.prepare(values), len(values))

    def effects(self, values: Array) -> Array:
        """Return the estimated effect of each row of `values` (hypotheses × samples)."""
        if self.matrix.tests_gaps:
            return cast(GapScreen, self.screen(self.group.identity())).effects(values)
        assert self.weights is not None
        total = round(self.weights.sum(), 9)  # 0 for a difference, 1 for a mean
        return np.einsum("ji,i", values - values[:, :1], self.weights) + total * values[:, 0]

    def of_errors(self) -> Permuted:
        """Return the null of the two-sided test of the estimates' errors, whatever the effects.

        The bootstrap resamples residuals already. A permutation needs the effects taken out.
        """
        screen: Callable[..., Screen] = self.screen
        screen = partial(screen, alternative="two-sided")
        if not isinstance(self.group, Resamples) and (weights := self.weights) is not None:
            if self.matrix.tests_gaps:  # each hypothesis has its own weights then
                return replace(self, screen=partial(screen, less_effects=True))
            regressor = weights / (weights @ weights) if self.regressor is None else self.regressor
            screen = partial(LessEffects, screen=screen, weights=weights, regressor=regressor)
        return replace(self, screen=screen)

    def constant_in_groups(self, hypotheses: Hypotheses) -> Array:
        """Return the tested columns that some draw makes constant in each group, giving p = 0."""
        tiles = self.matrix.tiles(np.flatnonzero(hypotheses.tested))
        return np.concatenate([c[self.group.can_make_constant(self.matrix.read(c))] for c in tiles])

    def check_unchanged(self, hypotheses: Hypotheses) -> None:
        """Raise `InputError` if the matrix no longer gives the p-values, on a sample of columns.

        The matrix is not copied, so the user may have changed it since the test.
        """
        columns = np.flatnonzero(hypotheses.tested)[:: max(1, hypotheses.m // 64)]
        if not np.allclose(self.observe(self.matrix.read(columns))[1], hypotheses.p[columns]):
            raise InputError(
                "the test's p-values cannot be reproduced: X was changed after the test was "
                "made, or the statistic is random; make the test again"
            )


@dataclass(frozen=True, eq=False)
class Joint:
    """The nulls of several contrasts. Those whose group is one object get the same draws.

    `apart` says why they cannot be drawn together, if they cannot.
    """

    parts: tuple[Permuted, ...]
    apart: str | None = None
    alone: tuple[TestResult, ...] = ()  # each contrast's test, with draws of its own


@dataclass(frozen=True, eq=False)
class Stored:
    """A null that is given as p-values: `values` is draws × hypotheses, and may have gaps.

    Draw b is the row `rows[b]` of `values`, or the observed p-values where that is -1. A
    value that is above an observed one by no more than the relative and absolute `tolerance` ties
    with it.
    """

    values: Array
    rows: Array
    tolerance: tuple[float, float] | None

    @property
    def size(self) -> int:
        """The number of draws, the observed p-values among them."""
        return len(self.rows)


class TestResult(HasHypotheses):
    """Observed p-values, and a way to draw them again under the null for `calibrate`.

    `pvalue`, `statistic` and `effect` are Series if the hypotheses have labels. A hypothesis
    that could not be tested has NaN.
    """

    __test__ = False  # not for pytest to collect

    def __init__(
        self,
        hypotheses: Hypotheses,
        statistic: Array | None,
        null: Permuted | Joint | Stored | Sampler,
        name: str,
        assumption: str,
    ) -> None:
        super().__init__(hypotheses)
        self._statistic = statistic
        self._null = null
        self._name = name
        self._assumption = assumption
        self._alone: TestResult | None = None  # with its own draws, where these are shared

    @property
    def pvalue(self) -> Labelled:
        return self._hypotheses.labelled_pvalues()

    @property
    def statistic(self) -> Labelled:
        return self._hypotheses.labelled(self._statistic, "statistic")

    @property
    def effect(self) -> Labelled:
        return self._hypotheses.labelled(self._hypotheses.effects, "effect")

    @property
    def assumption(self) -> str:
        """What must hold for a calibration on this test, and any caveats."""
        return with_caveats(self._assumption, self._hypotheses.caveats)

    def __repr__(self) -> str:
        return f"<{self._name}: {self._hypotheses.m:,} hypotheses tested>"


def null_of(test: TestResult) -> Permuted | Joint | Stored | Sampler:
    return test._null


def with_own_draws(test: TestResult, alone: TestResult | Group) -> TestResult:
    """Record how a contrast's test is drawn when it is calibrated alone, and return the test.

    `alone` is the test to use then, or just its permutation group.
    """
    if not isinstance(alone, TestResult):
        null = replace(cast(Permuted, test._null), group=alone)
        alone = TestResult(test._hypotheses, test._statistic, null, test._name, test._assumption)
    test._alone = alone
    return test


def described(test: TestResult, wording: Wording, caveats: Caveats) -> TestResult:
    """Attach the study's wording and more caveats to a new test in place, and return it."""
    for own in filter(None, (test, test._alone)):
        own._hypotheses = replace(own._hypotheses.with_caveats(*caveats), wording=wording)
    return test


def on_its_own(test: TestResult) -> TestResult:
    return test._alone or test


def _permuted_parts(test: TestResult) -> tuple[Permuted, ...]:
    null = test._null
    if isinstance(null, Joint):
        return null.parts
    return (null,) if isinstance(null, Permuted) else ()


def with_sign_flips(test: TestResult) -> TestResult | None:
    """Return the same test under sign flips, or None if its calibration does not need them."""
    null, parts = test._null, _permuted_parts(test)
    flips = {p.group: SignFlips(p.matrix.shape[0], True) for p in parts if p.also_flips}
    if not flips:
        return None
    # Contrasts that share their permutations share their signs too.
    parts = tuple(replace(p, group=flips.get(p.group, p.group), also_flips=False) for p in parts)
    flipped = replace(null, parts=parts) if isinstance(null, Joint) else parts[0]
    return TestResult(test._hypotheses, None, flipped, test._name, test._assumption)


def sample_weights_of(test: TestResult) -> list[Array | None]:
    """Return the sample weights of each contrast, with None for one that is unweighted."""
    return [part.sample_weights for part in _permuted_parts(test)]


def wording_of(test: TestResult) -> tuple[str, str]:
    """Return the test's name, and its assumption without the caveats."""
    return test._name, test._assumption


def run_test(
    null: Permuted,
    effect_weights: Array | None,
    *,
    name: str,
    assumption: str,
    alternative: str,
    is_t: bool,
    origin: Origin,
    contrast: str | None = None,
    examine: Callable[[], Caveats] = tuple,
    no_errors: str = "an F test has no one effect, so no sign or size goes with its p-value",
) -> TestResult:
    """Test every column. The effect is the weighted sum of a column's values.

    `examine` gives the caveats of this design, once the data are known to be usable. `no_errors`
    says why a statistic that is no t has no standard errors.
    """
    matrix, null = null.matrix, replace(null, weights=effect_weights)
    n = matrix.shape[1]
    statistic, p, effects, df = (np.full(n, np.nan) for _ in range(4))
    complete = np.ones(n, bool)

    def test_tile(columns: Array, values: Array) -> None:
        complete[columns] = usable = matrix.check_finite(values, columns)
        if not usable.all():
            columns, values = columns[usable], values[usable]
        if effect_weights is not None and len(columns):
            effects[columns] = null.effects(values)
        varying = is_varying(values)
        if not varying.all():
            columns, values = columns[varying], values[varying]
        if len(columns):
            statistic[columns], p[columns], df[columns] = null.observe(values)

    matrix.for_each_tile(test_tile)
    if not complete.all():
        lack = "values in under half the samples" if matrix.tests_gaps else "a missing value"
        note(f"{n - complete.sum():,} of {n:,} hypotheses have {lack}, and are not tested")
    geometry = matrix.geometry
    if geometry is not None:
        shown = statistic if is_t else z_scores(p, effects, alternative)
        scale, source = "t" if is_t else "z", _map_words(is_t, df)
        geometry = replace(
            geometry, statistic=shown, scale=scale, alternative=alternative, source=source
        )
    errors = StandardErrors.of(effects, statistic, df) if is_t else no_errors
    known_effects = None if effect_weights is None else effects
    caveats = (*matrix.caveats, *examine())
    hypotheses = Hypotheses(
        n, matrix.labels, p, known_effects, geometry, caveats, contrast, origin, errors
    )
    if is_t and alternative != "two-sided":
        hypotheses = replace(hypotheses, wording=Wording(alternative=alternative))
    return TestResult(hypotheses, statistic, null, name, assumption)


def _map_words(is_t: bool, df: Array) -> str:
    known = df[np.isfinite(df)]
    span = " to ".join(dict.fromkeys(f"{end(known):.4g}" for end in (np.min, np.max) if len(known)))
    if is_t:
        return f"t values on {span} degrees of freedom"
    words = "the z values of the test's p-values"
    return f"{words}, on {span} residual degrees of freedom" if span else words


def z_scores(p: Array, effects: Array | None, alternative: str) -> Array:
    """Return the z statistics of these p-values. Two-sided ones take the sign of the effect."""
    if alternative != "two-sided":
        return -direction(alternative) * special.ndtri(p)
    return -special.ndtri(p / 2) * (1 if effects is None else np.where(effects < 0, -1, 1))


def faint_of(test: TestResult) -> Array:
    """Return a mask of the places where subjects' maps have tiny values, as outside the brain."""
    faint = [part.matrix.is_faint for part in _permuted_parts(test)]
    return np.concatenate(faint) if faint else np.zeros(hypotheses_from(test).n, bool)


def without_faint(test: TestResult, errors: StandardErrors) -> StandardErrors:
    """Return `errors` with the test's faint places made infinite, and so out of every claim."""
    return replace(errors, se=np.where(faint_of(test), np.inf, errors.se))


def count_draws(test: TestResult) -> list[float]:
    """Return the number of possible null draws of each contrast, or [] if one has only p-values.

    That is the size of its permutation group, its number of stored draws, or infinity for a
    sampler.
    """
    if isinstance(null := test._null, Joint):
        counts = [count_draws(own) for own in null.alone]
        return [own[0] for own in counts] if all(counts) else []
    if isinstance(null, Stored):
        return [null.size]
    return [null.group.size() if isinstance(null, Permuted) else np.inf]


def has_stored_draws(test: TestResult) -> bool:
    """Return whether the test, or the test of any of its contrasts, comes from `stored_null`."""
    null = test._null
    return (
        any(map(has_stored_draws, null.alone))
        if isinstance(null, Joint)
        else isinstance(null, Stored)
    )
