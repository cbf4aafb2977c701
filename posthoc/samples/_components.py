"""The samples' first principal components, in which a swapped or outlying one shows."""

import numpy as np

from posthoc._types import Array
from posthoc.samples._matrix import Matrix, filled

_MOST_VALUES = 1 << 21  # that are looked at
_MOST_VARIABLE = 500  # hypotheses of a table, as is usual for genes
_LEAST_COLUMNS = 200


def principal_components(matrix: Matrix) -> tuple[Array, Array]:
    """Samples × 2 scores, and each component's share of the variance.

    A large matrix gives evenly spaced columns. Of a table, the most variable of those are taken.
    """
    n, m = matrix.shape
    columns = np.arange(0, m, max(1, m // max(_MOST_VALUES // n, _LEAST_COLUMNS)))
    kept = np.empty((0, n))
    most = _MOST_VARIABLE if matrix.geometry is None else 8 * _MOST_VARIABLE
    for tile in matrix.tiles(
        columns if matrix.geometry is None else columns[:: 1 + len(columns) // most]
    ):
        values = matrix.read(tile)
        values = filled(values[matrix.enough_values(values)])
        kept = np.concatenate([kept, values - values.mean(axis=1, keepdims=True)])
        if len(kept) > most:
            kept = kept[np.argpartition(-np.linalg.norm(kept, axis=1), most)[:most]]
    scores, shares = np.zeros((n, 2)), np.zeros(2)
    if kept.any():
        kept /= np.abs(kept).max()
        is_wide = len(kept) < n  # the smaller of the two products is decomposed
        variances, vectors = np.linalg.eigh(kept @ kept.T if is_wide else kept.T @ kept)
        top, vectors = np.maximum(variances[:-3:-1], 0), vectors[:, :-3:-1]
        scores[:, : len(top)] = kept.T @ vectors if is_wide else vectors * np.sqrt(top)
        shares[: len(top)] = top / variances.sum()
    # The sign of a component is arbitrary, so its farthest sample is put on the positive side.
    return scores * np.where(scores.max(axis=0) < -scores.min(axis=0), -1, 1), shares
