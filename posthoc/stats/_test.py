"""The result of a test, the kinds of null distribution that it can carry, and how a test is run."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeAlias, cast

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from posthoc._errors import InputError, log_note
from posthoc._inputs import Labelled
from posthoc._types import Array
from posthoc.hypotheses import (
    Caveats,
    EstimatesWithStandardErrors,
    HasHypotheses,
    Hypotheses,
    PValueOrigin,
    StudyWording,
    append_caveats_to_assumption,
    hypotheses_from,
)
from posthoc.samples import Matrix, mask_varying_hypotheses
from posthoc.stats._groups import BootstrapResamples, SignFlips, TransformationGroup
from posthoc.stats.screens._base import Screen, sign_of_alternative
from posthoc.stats.screens._gaps import MissingValueScreen
from posthoc.stats.screens._less_effects import EffectRemovedScreen

# A function of (rng, size) that returns null p-values, as `size` × hypotheses.
NullSampler: TypeAlias = Callable[[np.random.Generator, int], ArrayLike]

# Roughly how many p-values are recomputed to see whether X has changed. It is a judgement: more
# would catch a smaller change, and take longer.
_N_RECHECKED_COLUMNS = 64


@dataclass(frozen=True, eq=False)
class PermutationNull:
    """A null distribution that is drawn by permuting, sign-flipping or resampling the samples.

    `make_screen` takes draws of `group`, and returns the object that recomputes the test statistic
    under them. The arrays have a value for each sample.
    """

    matrix: Matrix
    group: TransformationGroup
    make_screen: Callable[[Array], Screen]
    effect_weights: Array | None = None  # a hypothesis's effect is this weighted sum of its values
    # What one unit of effect adds to the values, if that is not proportional to `effect_weights`.
    effect_regressor: Array | None = None
    sample_weights: Array | None = None
    needs_sign_flips: bool = False  # a calibration must hold under sign flips too

    def observed_statistics_pvalues_and_df(
        self, values: Array
    ) -> tuple[Array, Array, Array | float]:
        """Return the observed statistics, p-values and degrees of freedom.

        `values` is hypotheses × samples.
        """
        screen = self.make_screen(self.group.identity())
        return screen.observed_statistics_pvalues_and_df(
            screen.prepare_hypothesis_batch(values), len(values)
        )

    def estimate_effects(self, values: Array) -> Array:
        """Return the estimated effect of each row of `values` (hypotheses × samples)."""
        if self.matrix.tests_gaps:
            screen = cast(MissingValueScreen, self.make_screen(self.group.identity()))
            return screen.estimate_effects(values)
        assert self.effect_weights is not None
        total = round(self.effect_weights.sum(), 9)  # 0 for a difference, 1 for a mean
        # Subtracting the first sample beforehand keeps a large offset from costing precision.
        return np.einsum("ji,i", values - values[:, :1], self.effect_weights) + total * values[:, 0]

    def two_sided_without_fitted_effects(self) -> PermutationNull:
        """Return the null distribution of the two-sided test on the data less their fitted effects.

        It describes the errors of the estimates, whatever the true effects are. The bootstrap
        resamples residuals already, so only a permutation needs the effects taken out.
        """
        screen: Callable[..., Screen] = self.make_screen
        screen = partial(screen, alternative="two-sided")
        weights = self.effect_weights
        if not isinstance(self.group, BootstrapResamples) and weights is not None:
            if self.matrix.tests_gaps:  # each hypothesis has its own weights then
                return replace(self, make_screen=partial(screen, subtract_effects=True))
            regressor = (
                weights / (weights @ weights)
                if self.effect_regressor is None
                else self.effect_regressor
            )
            screen = partial(
                EffectRemovedScreen, screen=screen, weights=weights, regressor=regressor
            )
        return replace(self, make_screen=screen)

    def hypotheses_constant_under_some_draw(self, hypotheses: Hypotheses) -> Array:
        """Return the tested columns that some draw makes constant within each group of samples.

        Such a draw gives them p = 0.
        """
        tiles = self.matrix.tiles(np.flatnonzero(hypotheses.is_tested))
        return np.concatenate(
            [c[self.group.mask_hypotheses_made_constant(self.matrix.read(c))] for c in tiles]
        )

    def check_matrix_unchanged(self, hypotheses: Hypotheses) -> None:
        """Raise `InputError` if the matrix no longer gives the p-values, on a sample of columns.

        The matrix is not copied, so the user may have changed it since the test.
        """
        columns = np.flatnonzero(hypotheses.is_tested)[
            :: max(1, hypotheses.m // _N_RECHECKED_COLUMNS)
        ]
        if not np.allclose(
            self.observed_statistics_pvalues_and_df(self.matrix.read(columns))[1],
            hypotheses.p[columns],
        ):
            raise InputError(
                "the test's p-values cannot be reproduced: X was changed after the test was "
                "made, or the statistic is random; make the test again"
            )


@dataclass(frozen=True, eq=False)
class JointNull:
    """The null distributions of several contrasts that are under one guarantee.

    `parts` has one for each contrast. Parts with the same `TransformationGroup` object get the same
    draws. `why_not_drawn_together` is the reason that the contrasts cannot share draws, or None.
    """

    parts: tuple[PermutationNull, ...]
    why_not_drawn_together: str | None = None
    standalone_tests: tuple[
        TestResult, ...
    ] = ()  # each contrast's test, as it is calibrated by itself


@dataclass(frozen=True, eq=False)
class StoredNull:
    """A null distribution that is given as p-values which the user has already permuted.

    `values` is draws × hypotheses, with NaN where a fit failed. Draw b is `values[rows[b]]`, or the
    observed p-values if `rows[b]` is -1. A stored p-value that exceeds an observed one by no more
    than `tie_tolerance` (relative, absolute) counts as equal to it.
    """

    values: Array
    rows: Array
    tie_tolerance: tuple[float, float] | None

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
        null: PermutationNull | JointNull | StoredNull | NullSampler,
        name: str,
        assumption: str,
    ) -> None:
        super().__init__(hypotheses)
        self._statistic = statistic
        self._null = null
        self._name = name
        self._assumption = assumption
        # If `null` is shared with other contrasts, the test to use when this is calibrated alone.
        self._standalone: TestResult | None = None

    @property
    def pvalue(self) -> Labelled:
        return self._hypotheses.labelled_pvalues()

    @property
    def statistic(self) -> Labelled:
        return self._hypotheses.labelled_copy_of_values(self._statistic, "statistic")

    @property
    def effect(self) -> Labelled:
        return self._hypotheses.labelled_copy_of_values(self._hypotheses.effects, "effect")

    @property
    def assumption(self) -> str:
        """What must hold for a calibration on this test, and any caveats."""
        return append_caveats_to_assumption(self._assumption, self._hypotheses.caveats)

    def __repr__(self) -> str:
        return f"<{self._name}: {self._hypotheses.m:,} hypotheses tested>"


def null_distribution_of(
    test: TestResult,
) -> PermutationNull | JointNull | StoredNull | NullSampler:
    """Return the object from which the test's null p-values are drawn."""
    return test._null


def attach_standalone_test(
    test: TestResult, standalone: TestResult | TransformationGroup
) -> TestResult:
    """Attach to `test` the version to use if it is calibrated without the other contrasts.

    `standalone` is that version, or just the permutation group in which it differs. Return `test`.
    """
    if not isinstance(standalone, TestResult):
        null = replace(cast(PermutationNull, test._null), group=standalone)
        standalone = TestResult(
            test._hypotheses, test._statistic, null, test._name, test._assumption
        )
    test._standalone = standalone
    return test


def attach_wording_and_caveats(
    test: TestResult, wording: StudyWording, caveats: Caveats
) -> TestResult:
    """Add caveats to a test in place, set the words that describe its study, and return it."""
    for version in filter(None, (test, test._standalone)):
        version._hypotheses = replace(version._hypotheses.with_caveats(*caveats), wording=wording)
    return test


def standalone_test_of(test: TestResult) -> TestResult:
    """Return the test to use when this contrast is calibrated without the others."""
    return test._standalone or test


def _permutation_nulls_of(test: TestResult) -> tuple[PermutationNull, ...]:
    """Return the permutation null of each contrast, or () for any other kind of null."""
    null = test._null
    if isinstance(null, JointNull):
        return null.parts
    return (null,) if isinstance(null, PermutationNull) else ()


def sign_flip_version_of(test: TestResult) -> TestResult | None:
    """Return the test with sign flips in place of its permutations, or None if it needs none.

    Only a test with sample weights may have to be calibrated under both.
    """
    null, parts = test._null, _permutation_nulls_of(test)
    flips = {p.group: SignFlips(p.matrix.shape[0], True) for p in parts if p.needs_sign_flips}
    if not flips:
        return None
    # Contrasts that share their permutations share their signs too.
    parts = tuple(
        replace(p, group=flips.get(p.group, p.group), needs_sign_flips=False) for p in parts
    )
    flipped = replace(null, parts=parts) if isinstance(null, JointNull) else parts[0]
    return TestResult(test._hypotheses, None, flipped, test._name, test._assumption)


def sample_weights_of(test: TestResult) -> list[Array | None]:
    """Return the sample weights of each contrast, with None for one that is unweighted."""
    return [part.sample_weights for part in _permutation_nulls_of(test)]


def name_and_assumption_of(test: TestResult) -> tuple[str, str]:
    """Return the test's name, and its assumption without the caveats."""
    return test._name, test._assumption


def run_test_on_all_hypotheses(
    null: PermutationNull,
    effect_weights: Array | None,
    *,
    name: str,
    assumption: str,
    alternative: str,
    is_t: bool,
    origin: PValueOrigin,
    contrast: str | None = None,
    find_caveats: Callable[[], Caveats] = tuple,
    why_no_errors: str = "an F test has no one effect, so no sign or size goes with its p-value",
) -> TestResult:
    """Test every column of the null's matrix, and return the result with that null attached.

    A column's effect is the sum of its values times `effect_weights`, which has a weight for each
    sample, or is None for an F test. `is_t` says that the statistic is a t statistic; if it is not,
    `why_no_errors` says why it has no standard errors. `find_caveats` returns the caveats of this
    design, and is called once the data are known to be usable.
    """
    matrix, null = null.matrix, replace(null, effect_weights=effect_weights)
    n = matrix.shape[1]
    statistic, p, effects, df = (np.full(n, np.nan) for _ in range(4))
    complete = np.ones(n, bool)

    def test_hypothesis_batch(columns: Array, values: Array) -> None:
        """Store these columns' effects, statistics, p-values and degrees of freedom.

        `values` is columns × samples.
        """
        complete[columns] = usable = matrix.check_finite(values, columns)
        if not usable.all():
            columns, values = columns[usable], values[usable]
        if effect_weights is not None and len(columns):
            effects[columns] = null.estimate_effects(values)
        # A constant column has an effect, but no statistic.
        varying = mask_varying_hypotheses(values)
        if not varying.all():
            columns, values = columns[varying], values[varying]
        if len(columns):
            statistic[columns], p[columns], df[columns] = null.observed_statistics_pvalues_and_df(
                values
            )

    matrix.for_each_tile(test_hypothesis_batch)
    if not complete.all():
        fault = "values in under half the samples" if matrix.tests_gaps else "a missing value"
        log_note(f"{n - complete.sum():,} of {n:,} hypotheses have {fault}, and are not tested")
    geometry = matrix.geometry
    # A brain map keeps a t or z value for each voxel, with a description of it.
    if geometry is not None:
        map_values = statistic if is_t else z_scores_from_pvalues(p, effects, alternative)
        scale, source = "t" if is_t else "z", _describe_brain_map_statistic(is_t, df)
        geometry = replace(
            geometry, statistic=map_values, scale=scale, alternative=alternative, source=source
        )
    errors = (
        EstimatesWithStandardErrors.from_effects_and_t(effects, statistic, df)
        if is_t
        else why_no_errors
    )
    known_effects = None if effect_weights is None else effects
    caveats = (*matrix.caveats, *find_caveats())
    hypotheses = Hypotheses(
        n, matrix.labels, p, known_effects, geometry, caveats, contrast, origin, errors
    )
    if is_t and alternative != "two-sided":
        hypotheses = replace(hypotheses, wording=StudyWording(alternative=alternative))
    return TestResult(hypotheses, statistic, null, name, assumption)


def _describe_brain_map_statistic(is_t: bool, df: Array) -> str:
    """Describe the statistic in a brain map, as in "t values on 18 degrees of freedom"."""
    finite_df = df[np.isfinite(df)]
    df_range = " to ".join(
        dict.fromkeys(f"{extreme(finite_df):.4g}" for extreme in (np.min, np.max) if len(finite_df))
    )
    if is_t:
        return f"t values on {df_range} degrees of freedom"
    description = "the z values of the test's p-values"
    return f"{description}, on {df_range} residual degrees of freedom" if df_range else description


def z_scores_from_pvalues(p: Array, effects: Array | None, alternative: str) -> Array:
    """Return the z statistics of these p-values. Two-sided ones take the sign of the effect."""
    if alternative != "two-sided":
        return -sign_of_alternative(alternative) * special.ndtri(p)
    return -special.ndtri(p / 2) * (1 if effects is None else np.where(effects < 0, -1, 1))


def _near_zero_voxel_mask(test: TestResult) -> Array:
    """Return a mask of the voxels where the subjects' maps are near 0, as outside the brain."""
    faint = [part.matrix.is_faint for part in _permutation_nulls_of(test)]
    return np.concatenate(faint) if faint else np.zeros(hypotheses_from(test).n, bool)


def infinite_errors_at_faint_voxels(
    test: TestResult, errors: EstimatesWithStandardErrors
) -> EstimatesWithStandardErrors:
    """Return `errors` with an infinite standard error at the voxels where the maps are near 0.

    No sign or size can then be claimed for those voxels.
    """
    return replace(errors, se=np.where(_near_zero_voxel_mask(test), np.inf, errors.se))


def count_possible_draws(test: TestResult) -> list[float]:
    """Return the number of possible null draws of each contrast of a test.

    That is the size of its permutation group, its number of stored draws, or infinity for a
    sampler. Return [] if any contrast is only a table of p-values.
    """
    if isinstance(null := test._null, JointNull):
        counts = [count_possible_draws(part) for part in null.standalone_tests]
        return [count[0] for count in counts] if all(counts) else []
    if isinstance(null, StoredNull):
        return [null.size]
    return [null.group.size() if isinstance(null, PermutationNull) else np.inf]


def has_stored_draws(test: TestResult) -> bool:
    """Return whether the test, or the test of any of its contrasts, comes from `stored_null`."""
    null = test._null
    return (
        any(map(has_stored_draws, null.standalone_tests))
        if isinstance(null, JointNull)
        else isinstance(null, StoredNull)
    )
