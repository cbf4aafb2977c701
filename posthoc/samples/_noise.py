"""Noise that differs between samples (heteroscedasticity): the check for it, and the weights.

A t statistic is too large when the samples that weigh most in the contrast are the noisiest.
Permutation does not see that, since it deals the noisy samples out at random.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from posthoc._remedies import option
from posthoc._types import Array
from posthoc.hypotheses import Caveat, Caveats, warn_and_keep
from posthoc.samples._least_squares import LeastSquares
from posthoc.samples._matrix import Matrix
from posthoc.samples._model import Model

_MAX_INFLATION = 1.15
_MAX_VARIANCE_RATIO = 1.6
_SHUFFLES = 60
# For a warning: the shuffles, and the share of them that may be as extreme by one of two measures.
_TRIED, _CHANCE = 99, 0.05
_PLAIN_RATIO = 4  # twice the spread, which clean real studies of two or three a group seldom show
_MAX_GROUPS = 12
_FEW_HYPOTHESES = 100  # under which both measures are unsteady, and must beat every shuffle too
_MIN_AVERAGED = 10  # hypotheses; with fewer, the weights are drawn towards equal ones
_ROUNDS = 3


class _Spreads(NamedTuple):
    """Hypotheses × units of relative squared residuals, with each unit's share of the contrast,
    its side and its block. A unit is a sample, or a subject's own contrast.
    """

    squares: Array
    shares: Array
    sides: Array
    blocks: Array

    def ratio(self, order: Array | slice = slice(None)) -> float:
        """Return the largest variance ratio between sides, with the design permuted by `order`."""
        return _ratio(self.squares.mean(axis=0), self.shares[order], self.sides[order])

    def peaks(self, orders: Array) -> Array:
        """Return, for each order of the shares, the 95% quantile of the contrast's variance."""
        return np.quantile(self.squares @ self.shares[orders].T, 0.95, axis=0)

    def inflation(self, orders: Array) -> float:
        """Return the peak for the first order, the observed one, over the median of the rest."""
        peaks = self.peaks(orders)
        return float(peaks[0] / max(np.median(peaks[1:]), 1e-300))


def unequal_noise(matrix: Matrix, model: Model) -> str | None:
    """Describe the evidence of heteroscedasticity that misleads this contrast, or return None.

    Sign flips allow any noise, so a mean and a paired difference need no check.
    """
    if not model.has_constant or model.n_tested == 0 or model.df < 2:
        return None
    if (found := _spreads(*_residuals(_probe(matrix), model), model)) is None:
        return None
    orders = np.array(list(shuffled_orders(found.blocks, _SHUFFLES)))
    is_steady = len(found.squares) >= _FEW_HYPOTHESES
    if (ratio := found.ratio()) > _MAX_VARIANCE_RATIO and (
        is_steady or ratio >= max(map(found.ratio, orders))
    ):
        return f"the variance is {ratio:.3g} times as large on one side of the contrast"
    inflation = found.inflation(orders)
    if inflation > _MAX_INFLATION and (is_steady or found.peaks(orders).argmax() == 0):
        return (
            "the samples that weigh most in the contrast are the noisiest, which makes some "
            f"squared statistics {inflation:.3g} times too large"
        )
    return None


def is_beyond_chance(matrix: Matrix, model: Model) -> bool:
    """Return whether unequal noise follows the design more than it does in shuffled samples.

    Real samples differ in their noise, so in a small study the noisy ones often fall on one side.
    That is reason enough for weights, which cost little, but not for a warning.
    """
    values = _probe(matrix)
    found = _spreads(*_residuals(values, model), model)
    assert found is not None
    if found.ratio() > _PLAIN_RATIO:
        return True
    orders = np.array(
        list(shuffled_orders(found.blocks if model.has_subjects else model.blocks, _TRIED))
    )
    if model.has_subjects:
        measures = np.column_stack([list(map(found.ratio, orders)), found.peaks(orders)])
    else:  # fitted again, since the residuals of a small group are tied to each other
        adjusted = LeastSquares(model.nuisance, model.within).residuals(values)[0]
        adjusted[np.isnan(values)] = np.nan
        refitted = (
            _spreads(*_residuals(adjusted[:, own], model), model) or found for own in orders
        )
        same = np.arange(len(found.shares))[None]
        measures = np.array([[own.ratio(), own.peaks(same)[0]] for own in refitted])
    chances = (measures >= measures[0] * (1 - 1e-9)).mean(axis=0)
    return bool(chances.min() <= _CHANCE)


def _probe(matrix: Matrix) -> Array:
    values = matrix.probe_with_gaps if matrix.tests_gaps else matrix.probe
    return scaled_to_one(values[matrix.enough_values(values)], centre=True)


def _residuals(values: Array, model: Model) -> tuple[Array, Array]:
    """Return the residuals of `values` (rows × samples), and 1 − leverage for each."""
    if np.isnan(values).any():
        return LeastSquares(model.columns, model.within).residuals(values)
    return model.residuals(values), np.broadcast_to(1 - model.leverage, values.shape)


def _spreads(residuals: Array, free: Array, model: Model) -> _Spreads | None:
    """Return the relative squared residuals by sample or subject, or None if there are too few."""
    squares, known = _relative_squares(residuals, free)
    if len(squares) == 0:
        return None
    shares, sides, blocks = (
        (model.basis[: model.n_tested] ** 2).mean(axis=0),
        contrast_sides(model),
        model.blocks,
    )
    if model.has_subjects:
        sums, enters = model.within.sums, known & (shares > 1e-12)
        sizes = sums(1.0 * enters)
        squares, shares = sums(squares * enters) / np.maximum(sizes, 1), sums(shares * enters)
        sides, known = sides[np.unique(blocks, return_index=True)[1]], sizes > 0
        blocks = np.zeros(len(shares), int)
    if known.sum() < 3:
        return None
    return _Spreads(squares[:, known], shares[known], sides[known], blocks[known])


def _relative_squares(residuals: Array, free: Array) -> tuple[Array, Array]:
    """Return e²/(1 − h), scaled to mean 1 in each row, and a mask of samples with a residual."""
    is_free = free > 1e-6
    squares = np.divide(residuals**2, free, out=np.zeros(free.shape), where=is_free)
    means = squares.sum(axis=1, keepdims=True) / np.maximum(is_free.sum(axis=1, keepdims=True), 1)
    squares, is_free, means = (each[means[:, 0] > 1e-20] for each in (squares, is_free, means))
    squares /= means
    # A gap takes its sample's average, so that a sample with many gaps does not look quiet.
    typical = squares.sum(axis=0) / np.maximum(is_free.sum(axis=0), 1)
    return np.where(is_free, squares, typical), np.asarray(is_free.any(axis=0))


def scaled_to_one(values: Array, centre: bool) -> Array:
    """Return the rows scaled to a largest magnitude of 1, so that squares cannot overflow.

    With `centre`, each row's minimum is subtracted first. Rows that are then all 0 are dropped.
    """
    if centre and len(values):
        values = values - np.fmin.reduce(values, axis=1, keepdims=True)
    sizes = np.fmax.reduce(np.abs(values), axis=1, initial=0)
    return values[sizes > 0] / sizes[sizes > 0, None]


def contrast_sides(model: Model) -> Array:
    """Return a code from 0 for each sample's side of the contrast, or all 0 if it has no sides."""
    groups = np.zeros(len(model.blocks), int) if model.groups is None else model.groups
    if model.has_subjects:  # subjects are on one side if they have the same levels, as in one arm
        first = np.full(model.blocks.max() + 1, groups.max())
        np.minimum.at(first, model.blocks, groups)
        groups = np.zeros_like(groups) if model.is_slope else first[model.blocks]
    elif model.n_tested == 1:
        return (model.basis[0] > 0).astype(int)
    return groups if len(np.unique(groups)) <= _MAX_GROUPS else np.zeros_like(groups)


def shuffled_orders(blocks: Array, shuffles: int) -> Iterator[Array]:
    """Yield the samples' own order, and then `shuffles` random orders within their blocks."""
    rng, places = np.random.default_rng(0), np.argsort(blocks, kind="stable")
    yield np.arange(len(blocks))
    for _ in range(shuffles):
        order = np.empty(len(blocks), int)
        order[places] = np.lexsort((rng.random(len(blocks)), blocks))
        yield order


def _ratio(levels: Array, shares: Array, sides: Array) -> float:
    """Return the largest ratio of the noise on one side to that elsewhere, weighted by `shares`."""
    totals, weights = np.bincount(sides, shares * levels), np.bincount(sides, shares)
    totals, weights = totals[weights > 1e-12], weights[weights > 1e-12]
    if len(weights) < 2:
        return 1.0
    own = np.maximum(totals / weights, 1e-12)
    others = np.maximum((totals.sum() - totals) / (weights.sum() - weights), 1e-12)
    return float(np.maximum(own / others, others / own).max())


def noise_caveats(matrix: Matrix, model: Model, *, is_welch: bool = False) -> Caveats:
    """Return the caveats of an unweighted test on heteroscedastic samples, if there are any.

    The warning is issued now, except for Welch's test. There it waits until a method is chosen,
    since the reason depends on the method.
    """
    if matrix.is_noise_checked or (seen := unequal_noise(matrix, model)) is None:
        return ()
    if not is_beyond_chance(matrix, model):
        return ()
    seen = f"the samples' spreads differ: {seen}"
    remedy = f"Weight the samples by their noise with {option('spreads', 'weighted')}"
    remedy += ", and leave out any Welch or rank statistic"
    permuted = f"{seen}. Neither permutation nor the p-values then hold their level. {remedy}"
    if not is_welch:
        return (warn_and_keep(permuted),)
    alone = f"{seen}. Skewed noise then makes Welch's p-values too small. {remedy}"
    return Caveat(permuted, "permutation"), Caveat(alone, "alone")


def sample_weights(matrix: Matrix, model: Model) -> Array:
    """Return each sample's weight: the inverse of its relative variance, scaled to mean 1.

    They come from the fit without the tested variable, so no permutation of it changes them.
    Those from the full model's residuals would find more, and err twice as often as allowed.
    """
    weights = np.ones(matrix.shape[0])
    for _ in range(_ROUNDS):
        weights /= model.within.by_subject(_relative_variances(matrix, model, weights))
    return weights / weights.mean()


def _relative_variances(matrix: Matrix, model: Model, weights: Array) -> Array:
    """Estimate each sample's relative residual variance, in the weighted fit of the null model."""
    fit = LeastSquares(model.nuisance, model.within, weights)
    (squares, freedom), count = np.zeros((2, len(weights))), 0
    for columns in matrix.tiles(np.arange(matrix.shape[1])):
        values = matrix.read(columns)
        values = scaled_to_one(values[matrix.can_be_tested(values, columns)], model.has_constant)
        residuals, free = fit.residuals(values)
        residuals *= residuals
        means = residuals.sum(axis=1) / (~np.isnan(values)).sum(axis=1)
        varies = means > 1e-20
        squares += np.divide(1, means, out=np.zeros(len(means)), where=varies) @ residuals
        freedom += free.sum(axis=0, where=varies[:, None])
        count += int(varies.sum())
    is_known = freedom > 1e-6 * max(count, 1)  # a sample that the covariates fit exactly is not
    if not is_known.any():
        return np.ones(len(weights))
    typical, lacking = squares.sum() / freedom.sum(), max(_MIN_AVERAGED - count, 0)
    own = np.divide(squares, freedom, out=np.full(len(weights), typical), where=is_known)
    return np.maximum((count * own + lacking * typical) / (count + lacking), 1e-4 * typical)
