"""Noise that differs between samples (heteroscedasticity): the check for it, and the weights.

A t statistic is too large when the samples that weigh most in the contrast are the noisiest.
Permutation does not see that, since it deals the noisy samples out at random.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from posthoc._remedies import option
from posthoc._types import Array
from posthoc.hypotheses import Caveat, Caveats, warn_and_return_caveat
from posthoc.samples._least_squares import WeightedLeastSquares
from posthoc.samples._matrix import Matrix
from posthoc.samples._model import Model

# On real noise at α = 5%, a permutation test erred in 21 to 100% of null studies with unequal
# spreads. Weighting the samples where either of the first two limits is passed left 2 to 12%.

# The excess is a high quantile of the contrast's variance over the hypotheses, divided by its
# median over shuffles of the design. A high quantile finds noise that differs in only some rows.
_MAX_VARIANCE_EXCESS = 1.15
_N_SHUFFLES_FOR_EXCESS = 60
_UPPER_VARIANCE_QUANTILE = 0.95
# The variance on one side of the contrast over that on the other.
_MAX_VARIANCE_RATIO = 1.6
# A warning also needs a permutation test, by either measure, at this conventional level.
_N_SHUFFLES_FOR_WARNING = 99
_WARNING_LEVEL = 0.05
# Twice the spread needs no such test. Clean real studies of two or three a group seldom show it.
_OBVIOUS_VARIANCE_RATIO = 4
# More groups than this are not compared as sides. This is a judgement.
_MAX_GROUPS = 12
# With fewer hypotheses both measures are unsteady, and must beat every shuffle too.
_MIN_HYPOTHESES_WITHOUT_SHUFFLE_TEST = 100
# With fewer hypotheses, the weights are drawn towards equal ones.
_MIN_HYPOTHESES_FOR_FULL_WEIGHTS = 10
# The error rates above were measured with this many rounds.
_N_REWEIGHTING_ROUNDS = 3


class _SquaredResiduals(NamedTuple):
    """The squared residuals of the independent units, with each unit's place in the design.

    A unit is a sample, or for repeated measures a subject. `squares` is hypotheses × units,
    relative to each hypothesis's mean square. `shares` are the units' squared weights in the
    contrast. `sides` codes the groups that the contrast compares, and `blocks` the blocks.
    """

    squares: Array
    shares: Array
    sides: Array
    blocks: Array

    def largest_group_variance_ratio(self, permutation: Array | slice = slice(None)) -> float:
        """Return the largest ratio between the variance of one compared group and the rest's.

        `permutation` reassigns the units' groups and weights. By default they stay as observed.
        """
        return _largest_variance_ratio(
            self.squares.mean(axis=0), self.shares[permutation], self.sides[permutation]
        )

    def contrast_variance_upper_quantiles(self, permutations: Array) -> Array:
        """Return the 95% quantile over hypotheses of the contrast's variance, per permutation.

        `permutations` is permutations × units. Each row reassigns the contrast's weights to the
        units.
        """
        return np.quantile(
            self.squares @ self.shares[permutations].T, _UPPER_VARIANCE_QUANTILE, axis=0
        )

    def variance_ratio_to_shuffles(self, permutations: Array) -> float:
        """Return how many times noisier the observed contrast is than a shuffled one.

        `permutations` is permutations × units, with the identity first. The result is the
        identity's value of `contrast_variance_upper_quantiles`, divided by the median of the
        others.
        """
        quantiles = self.contrast_variance_upper_quantiles(permutations)
        return float(quantiles[0] / max(np.median(quantiles[1:]), 1e-300))


def describe_unequal_noise(matrix: Matrix, model: Model) -> str | None:
    """Return a phrase on how the samples' unequal variances distort the test, or else None.

    Sign flips allow any variances, so a mean and a paired difference need no check.
    """
    if not model.has_constant or model.n_tested == 0 or model.df < 2:
        return None
    if (
        squared := _squared_residuals_by_unit(
            *_residuals_and_their_df(_scaled_subset_of_hypotheses(matrix), model), model
        )
    ) is None:
        return None
    permutations = np.array(
        list(identity_and_within_block_shuffles(squared.blocks, _N_SHUFFLES_FOR_EXCESS))
    )
    is_steady = len(squared.squares) >= _MIN_HYPOTHESES_WITHOUT_SHUFFLE_TEST
    if (ratio := squared.largest_group_variance_ratio()) > _MAX_VARIANCE_RATIO and (
        is_steady or ratio >= max(map(squared.largest_group_variance_ratio, permutations))
    ):
        return f"the variance is {ratio:.3g} times as large on one side of the contrast"
    excess = squared.variance_ratio_to_shuffles(permutations)
    if excess > _MAX_VARIANCE_EXCESS and (
        is_steady or squared.contrast_variance_upper_quantiles(permutations).argmax() == 0
    ):
        return (
            "the samples that weigh most in the contrast are the noisiest, which makes some "
            f"squared statistics {excess:.3g} times too large"
        )
    return None


def is_unequal_noise_significant(matrix: Matrix, model: Model) -> bool:
    """Return whether the link between the samples' variances and the design is beyond chance.

    That takes a permutation test at 5%, or a variance ratio over 4. Real samples differ in their
    noise, so in a small study the noisy ones often fall in one group by chance. That is reason
    enough for weights, which cost little, but not for a warning.
    """
    values = _scaled_subset_of_hypotheses(matrix)
    squared = _squared_residuals_by_unit(*_residuals_and_their_df(values, model), model)
    assert squared is not None
    if squared.largest_group_variance_ratio() > _OBVIOUS_VARIANCE_RATIO:
        return True
    permutations = np.array(
        list(
            identity_and_within_block_shuffles(
                squared.blocks if model.blocks_are_subjects else model.blocks,
                _N_SHUFFLES_FOR_WARNING,
            )
        )
    )
    if model.blocks_are_subjects:
        measures = np.column_stack(
            [
                list(map(squared.largest_group_variance_ratio, permutations)),
                squared.contrast_variance_upper_quantiles(permutations),
            ]
        )
    else:  # fitted again, since the residuals of a small group are tied to each other
        adjusted = WeightedLeastSquares(
            model.nuisance_basis, model.block_projection
        ).residuals_and_their_df(values)[0]
        adjusted[np.isnan(values)] = np.nan
        refitted = (
            _squared_residuals_by_unit(*_residuals_and_their_df(adjusted[:, order], model), model)
            or squared
            for order in permutations
        )
        identity = np.arange(len(squared.shares))[None]
        measures = np.array(
            [
                [
                    refit.largest_group_variance_ratio(),
                    refit.contrast_variance_upper_quantiles(identity)[0],
                ]
                for refit in refitted
            ]
        )
    # The first row is the observed order, and each column is one of the two measures.
    pvalues = (measures >= measures[0] * (1 - 1e-9)).mean(axis=0)
    return bool(pvalues.min() <= _WARNING_LEVEL)


def _scaled_subset_of_hypotheses(matrix: Matrix) -> Array:
    """Return a few hundred evenly spaced hypotheses (rows × samples), each scaled into [0, 1].

    Constant rows, and those with too few values to test, are left out.
    """
    values = matrix.probe_with_gaps if matrix.tests_gaps else matrix.probe
    return scale_hypotheses_to_unit_maximum(values[matrix.enough_values(values)], centre=True)


def _residuals_and_their_df(values: Array, model: Model) -> tuple[Array, Array]:
    """Return the residuals of `values` (rows × samples), and 1 − leverage for each."""
    if np.isnan(values).any():
        return WeightedLeastSquares(
            model.full_basis, model.block_projection
        ).residuals_and_their_df(values)
    return model.residuals(values), np.broadcast_to(1 - model.leverage, values.shape)


def _squared_residuals_by_unit(
    residuals: Array, residual_df: Array, model: Model
) -> _SquaredResiduals | None:
    """Return the squared residuals of each sample or, for repeated measures, of each subject.

    `residual_df` is 1 − leverage for each residual. Return None if no hypothesis has residual
    variance, or if fewer than three samples or subjects have a residual.
    """
    squares, has_residual = _normalised_squares_and_sample_mask(residuals, residual_df)
    if len(squares) == 0:
        return None
    shares, sides, blocks = (
        (model.basis[: model.n_tested] ** 2).mean(axis=0),
        compared_group_codes(model),
        model.blocks,
    )
    if model.blocks_are_subjects:
        # The units are then subjects, so average over the samples of each that enter the contrast.
        sum_by_subject, enters = (
            model.block_projection.sum_by_block,
            has_residual & (shares > 1e-12),
        )
        sizes = sum_by_subject(1.0 * enters)
        squares, shares = (
            sum_by_subject(squares * enters) / np.maximum(sizes, 1),
            sum_by_subject(shares * enters),
        )
        sides, has_residual = sides[np.unique(blocks, return_index=True)[1]], sizes > 0
        blocks = np.zeros(len(shares), int)
    if has_residual.sum() < 3:
        return None
    return _SquaredResiduals(
        squares[:, has_residual], shares[has_residual], sides[has_residual], blocks[has_residual]
    )


def _normalised_squares_and_sample_mask(
    residuals: Array, residual_df: Array
) -> tuple[Array, Array]:
    """Return the squared residuals relative to their row's mean, and a mask of samples with any.

    Both arguments are rows × samples. Each square is first divided by its `residual_df`, which is 1
    − leverage. Rows without residual variance are dropped.
    """
    has_residual = residual_df > 1e-6
    squares = np.divide(
        residuals**2, residual_df, out=np.zeros(residual_df.shape), where=has_residual
    )
    means = squares.sum(axis=1, keepdims=True) / np.maximum(
        has_residual.sum(axis=1, keepdims=True), 1
    )
    squares, has_residual, means = (
        each[means[:, 0] > 1e-20] for each in (squares, has_residual, means)
    )
    squares /= means
    # A gap takes its sample's average, so that a sample with many gaps does not look quiet.
    typical = squares.sum(axis=0) / np.maximum(has_residual.sum(axis=0), 1)
    return np.where(has_residual, squares, typical), np.asarray(has_residual.any(axis=0))


def scale_hypotheses_to_unit_maximum(values: Array, centre: bool) -> Array:
    """Return the rows scaled to a largest magnitude of 1, so that squares cannot overflow.

    With `centre`, each row's minimum is subtracted first. Rows that are then all 0 are dropped.
    """
    if centre and len(values):
        values = values - np.fmin.reduce(values, axis=1, keepdims=True)
    sizes = np.fmax.reduce(np.abs(values), axis=1, initial=0)
    return values[sizes > 0] / sizes[sizes > 0, None]


def compared_group_codes(model: Model) -> Array:
    """Return a code from 0 for each sample, which says in which compared group it lies.

    For repeated measures, the group is the subject's arm. Otherwise, with one tested term, the code
    is 1 where the contrast's weight is positive and 0 elsewhere. Other designs get all 0 if they
    have no groups, or over 12.
    """
    groups = np.zeros(len(model.blocks), int) if model.groups is None else model.groups
    if (
        model.blocks_are_subjects
    ):  # subjects are on one side if they have the same levels, as in one arm
        lowest_group = np.full(model.blocks.max() + 1, groups.max())
        np.minimum.at(lowest_group, model.blocks, groups)
        groups = np.zeros_like(groups) if model.is_slope else lowest_group[model.blocks]
    elif model.n_tested == 1:
        return (model.basis[0] > 0).astype(int)
    return groups if len(np.unique(groups)) <= _MAX_GROUPS else np.zeros_like(groups)


def identity_and_within_block_shuffles(blocks: Array, n_shuffles: int) -> Iterator[Array]:
    """Yield the identity order of the samples, and then random orders within their blocks."""
    rng, places = np.random.default_rng(0), np.argsort(blocks, kind="stable")
    yield np.arange(len(blocks))
    for _ in range(n_shuffles):
        order = np.empty(len(blocks), int)
        # Sorting by block, and then by a random key, shuffles every block at once.
        order[places] = np.lexsort((rng.random(len(blocks)), blocks))
        yield order


def _largest_variance_ratio(variances: Array, shares: Array, sides: Array) -> float:
    """Return the largest ratio, either way up, of one group's mean variance to that of the rest.

    Each array has an entry per sample or subject. `sides` codes the groups, and `shares` weights
    the means. With fewer than two groups the result is 1.
    """
    totals, weights = np.bincount(sides, shares * variances), np.bincount(sides, shares)
    totals, weights = totals[weights > 1e-12], weights[weights > 1e-12]
    if len(weights) < 2:
        return 1.0
    on_side = np.maximum(totals / weights, 1e-12)
    elsewhere = np.maximum((totals.sum() - totals) / (weights.sum() - weights), 1e-12)
    return float(np.maximum(on_side / elsewhere, elsewhere / on_side).max())


def warn_of_unequal_noise(matrix: Matrix, model: Model, *, is_welch: bool = False) -> Caveats:
    """Warn if unequal variances among the samples invalidate an unweighted test; return caveats.

    For Welch's test nothing is issued yet. One caveat is returned for permutation and one for
    closed-form methods, and the warning waits until the method is chosen.
    """
    if matrix.is_noise_checked or (evidence := describe_unequal_noise(matrix, model)) is None:
        return ()
    if not is_unequal_noise_significant(matrix, model):
        return ()
    evidence = f"the samples' spreads differ: {evidence}"
    remedy = f"Weight the samples by their noise with {option('spreads', 'weighted')}"
    remedy += ", and leave out any Welch or rank statistic"
    permutation_text = (
        f"{evidence}. Neither permutation nor the p-values then hold their level. {remedy}"
    )
    if not is_welch:
        return (warn_and_return_caveat(permutation_text),)
    closed_form_text = f"{evidence}. Skewed noise then makes Welch's p-values too small. {remedy}"
    return Caveat(permutation_text, "permutation"), Caveat(closed_form_text, "alone")


def estimate_sample_weights(matrix: Matrix, model: Model) -> Array:
    """Return each sample's weight: the inverse of its relative variance, scaled to mean 1.

    The variances come from the fit without the tested variable, so permuting that variable does not
    change them. Weights from the full model's residuals would give more discoveries, but twice the
    allowed error rate.
    """
    weights = np.ones(matrix.shape[0])
    for _ in range(_N_REWEIGHTING_ROUNDS):
        weights /= model.block_projection.average_within_subjects(
            _relative_sample_variances(matrix, model, weights)
        )
    return weights / weights.mean()


def _relative_sample_variances(matrix: Matrix, model: Model, weights: Array) -> Array:
    """Estimate each sample's relative residual variance, in the weighted fit of the null model."""
    fit = WeightedLeastSquares(model.nuisance_basis, model.block_projection, weights)
    (squares, total_df), n_rows = np.zeros((2, len(weights))), 0
    for columns in matrix.tiles(np.arange(matrix.shape[1])):
        values = matrix.read(columns)
        values = scale_hypotheses_to_unit_maximum(
            values[matrix.can_be_tested(values, columns)], model.has_constant
        )
        residuals, residual_df = fit.residuals_and_their_df(values)
        residuals *= residuals
        means = residuals.sum(axis=1) / (~np.isnan(values)).sum(axis=1)
        varies = means > 1e-20
        # Each hypothesis counts alike, since its squared residuals are scaled to mean 1.
        squares += np.divide(1, means, out=np.zeros(len(means)), where=varies) @ residuals
        total_df += residual_df.sum(axis=0, where=varies[:, None])
        n_rows += int(varies.sum())
    is_known = total_df > 1e-6 * max(n_rows, 1)  # a sample that the covariates fit exactly is not
    if not is_known.any():
        return np.ones(len(weights))
    typical, n_pseudo_rows = (
        squares.sum() / total_df.sum(),
        max(_MIN_HYPOTHESES_FOR_FULL_WEIGHTS - n_rows, 0),
    )
    variances = np.divide(squares, total_df, out=np.full(len(weights), typical), where=is_known)
    # Few rows are made up with typical ones, and a floor keeps every weight finite.
    return np.maximum(
        (n_rows * variances + n_pseudo_rows * typical) / (n_rows + n_pseudo_rows), 1e-4 * typical
    )
