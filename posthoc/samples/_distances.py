"""The samples' principal components, and the checks for outlying samples and blocks."""

import numpy as np

from posthoc._types import Array
from posthoc.samples._matrix import (
    Matrix,
    impute_with_hypothesis_means,
    rescaled_varying_hypotheses,
)
from posthoc.samples._model import Model, subtract_block_means
from posthoc.samples._within import BlockEffectRemover

# A sample's squared distance to its nearest neighbour, over the median of those. A sample with 13
# times the others' variance reaches this. The farthest in fourteen ordinary studies was under 7.
_MIN_OUTLIER_DISTANCE_RATIO = 7
# A block's variance over the usual one. It finds 99% of the pairs that differ four times as much as
# the others, and speaks on 2% of clean studies (docs/validity.md).
_MIN_OUTLIER_BLOCK_VARIANCE_RATIO = 7
# Judgements of how much data it takes to say what is usual.
_MIN_BLOCKS = 3
_MIN_SAMPLES = 5
_MIN_ROWS = 50
# Deviations are clipped at this many times their row's spread. This is a judgement.
_MAX_SCALED_DEVIATION = 50
# Each sample is compared with at most this many, which keeps the time linear in the samples.
_MAX_SAMPLES_COMPARED = 200
# About how many values the principal components look at, unless that gives too few columns.
_MAX_PCA_VALUES = 1 << 21
_MIN_PCA_COLUMNS = 200
# The number of a table's hypotheses that are kept, as is usual for genes.
_N_MOST_VARIABLE = 500


def find_outlying_samples(matrix: Matrix, model: Model) -> Array:
    """Return the positions of samples that lie unusually far from their nearest neighbour."""
    n, values = matrix.shape[0], rescaled_varying_hypotheses(matrix.filled_probe)
    if n < _MIN_SAMPLES or len(values) < _MIN_ROWS:
        return np.empty(0, int)
    # Each row counts alike, but no one sample may set its scale.
    spreads = np.quantile(np.abs(values - np.median(values, axis=1, keepdims=True)), 0.75, axis=1)
    values = values[spreads > 1e-6] / spreads[spreads > 1e-6, None]
    values -= np.median(values, axis=1, keepdims=True)
    values = np.clip(
        values, -_MAX_SCALED_DEVIATION, _MAX_SCALED_DEVIATION
    )  # nor may a few rows make a sample far
    others, squares = np.arange(0, n, -(-n // _MAX_SAMPLES_COMPARED)), (values**2).sum(axis=0)
    distances = squares[:, None] + squares[others] - 2 * values.T @ values[:, others]
    distances[others, np.arange(len(others))] = np.inf
    nearest = distances.min(axis=1)
    # A sample that the model fits exactly, as a group's only one, may be far for a good reason.
    return np.flatnonzero(
        (nearest > _MIN_OUTLIER_DISTANCE_RATIO * np.median(nearest)) & (model.leverage < 1 - 1e-6)
    )


def find_outlying_blocks(matrix: Matrix, model: Model) -> Array:
    """Return the codes of blocks, such as pairs, with far more variance within them than usual.

    `find_outlying_samples` can miss these: subjects differ so much that a sample which is far from
    its partner need not be far from all the other samples.
    """
    sizes, values = np.bincount(model.blocks), rescaled_varying_hypotheses(matrix.filled_probe)
    has_several = sizes > 1
    if has_several.sum() < _MIN_BLOCKS or len(values) < _MIN_ROWS or not model.has_constant:
        return np.empty(0, int)
    # The fit is left out, since one far block would spread through it into all the residuals.
    squares = BlockEffectRemover(model.blocks).sum_by_block(
        subtract_block_means(values, model.blocks) ** 2
    )
    variances = squares[:, has_several] / (sizes[has_several] - 1)
    typical = np.median(variances, axis=0)
    return np.flatnonzero(has_several)[
        typical > _MIN_OUTLIER_BLOCK_VARIANCE_RATIO * np.median(typical)
    ]


def first_two_components_and_shares(matrix: Matrix) -> tuple[Array, Array]:
    """Return the first two principal components (samples × 2) and their shares of the variance.

    Of a large matrix only evenly spaced hypotheses are read. Except for brain maps, the components
    are those of the 500 most variable hypotheses that were read.
    """
    n, m = matrix.shape
    columns = np.arange(0, m, max(1, m // max(_MAX_PCA_VALUES // n, _MIN_PCA_COLUMNS)))
    kept = np.empty((0, n))
    max_kept = _N_MOST_VARIABLE if matrix.geometry is None else 8 * _N_MOST_VARIABLE
    for tile in matrix.tiles(
        columns if matrix.geometry is None else columns[:: 1 + len(columns) // max_kept]
    ):
        values = matrix.read(tile)
        values = impute_with_hypothesis_means(values[matrix.enough_values(values)])
        kept = np.concatenate([kept, values - values.mean(axis=1, keepdims=True)])
        # Only the most variable rows so far are kept, so that little is in memory at once.
        if len(kept) > max_kept:
            kept = kept[np.argpartition(-np.linalg.norm(kept, axis=1), max_kept)[:max_kept]]
    scores, shares = np.zeros((n, 2)), np.zeros(2)
    if kept.any():
        kept /= np.abs(kept).max()
        is_wide = len(kept) < n  # the smaller of the two products is decomposed
        variances, vectors = np.linalg.eigh(kept @ kept.T if is_wide else kept.T @ kept)
        # The eigenvalues come in rising order, so the last two are taken.
        top, vectors = np.maximum(variances[:-3:-1], 0), vectors[:, :-3:-1]
        scores[:, : len(top)] = kept.T @ vectors if is_wide else vectors * np.sqrt(top)
        shares[: len(top)] = top / variances.sum()
    # The sign of a component is arbitrary, so its farthest sample is put on the positive side.
    return scores * np.where(scores.max(axis=0) < -scores.min(axis=0), -1, 1), shares
