"""Samples that lie far from all the others."""

import numpy as np

from posthoc._types import Array
from posthoc.samples._matrix import Matrix, varying_rows
from posthoc.samples._model import Model

# In squared distance, which a sample with 13 times the others' variance reaches. The farthest in
# fourteen ordinary studies was under 7.
_FAR = 7
_MOST_COMPARED = 200  # samples, with which each is compared
_LEAST_SAMPLES, _LEAST_ROWS = 5, 50


def far_samples(matrix: Matrix, model: Model) -> Array:
    """Those whose nearest neighbour is much farther than the typical sample's is."""
    n, values = matrix.shape[0], varying_rows(matrix.filled_probe)
    if n < _LEAST_SAMPLES or len(values) < _LEAST_ROWS:
        return np.empty(0, int)
    # Each row counts alike, but no one sample may set its scale.
    spreads = np.quantile(np.abs(values - np.median(values, axis=1, keepdims=True)), 0.75, axis=1)
    values = values[spreads > 1e-6] / spreads[spreads > 1e-6, None]
    values -= np.median(values, axis=1, keepdims=True)
    values = np.clip(values, -50, 50)  # nor may a few rows make a sample far
    others, squares = np.arange(0, n, -(-n // _MOST_COMPARED)), (values**2).sum(axis=0)
    distances = squares[:, None] + squares[others] - 2 * values.T @ values[:, others]
    distances[others, np.arange(len(others))] = np.inf
    nearest = distances.min(axis=1)
    # A sample that the model fits exactly, as a group's only one, may be far for a good reason.
    return np.flatnonzero((nearest > _FAR * np.median(nearest)) & (model.leverage < 1 - 1e-6))
