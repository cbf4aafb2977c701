"""The one model builder: from a design matrix and a contrast on it to a `Model`."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from posthoc._types import Array
from posthoc.samples import Model, centred_in_blocks, row_space
from posthoc.stats.design._formula import Term


@dataclass(frozen=True, eq=False)
class DesignMatrix:
    """Each term's columns, and the contrast's weights on them, for samples in `blocks`.

    Every block has a constant of its own. The columns need not have full rank.
    """

    columns: dict[Term, Array]  # samples × columns
    weights: dict[Term, Array]  # the contrast's rows × columns
    blocks: Array

    def solved(self, without: Sequence[Term] = ()) -> tuple[Array, Array | None]:
        """Return an orthonormal basis of the centred design, and the contrast's estimators.

        Both are rows over the samples. The estimators are None if the contrast is not estimable.
        The terms in `without` are left out.
        """
        terms = [term for term in self.columns if term not in without]
        if not terms:
            return np.empty((0, len(self.blocks))), None
        design = np.hstack([self.columns[term] for term in terms]).T
        centred = centred_in_blocks(design, self.blocks)
        lengths, raw = (np.linalg.norm(each, axis=1) for each in (centred, design))
        is_constant = lengths <= 1e-10 * raw
        centred[is_constant] = 0
        scales = np.where(is_constant, np.where(raw > 0, raw, 1), lengths)
        left, sizes, right = np.linalg.svd(centred / scales[:, None], full_matrices=False)
        rank = np.count_nonzero(sizes > 1e-9)
        left, sizes, basis = left[:, :rank], sizes[:rank], right[:rank]
        weights = np.hstack([self.weights[term] for term in terms]) / scales
        outside = np.linalg.norm(weights - weights @ left @ left.T, axis=1)
        is_estimable = (outside < 1e-7 * np.linalg.norm(weights, axis=1)).all()
        return basis, (weights @ left / sizes) @ basis if is_estimable else None

    def model(self, tested: Array) -> Model | None:
        """Return the model that tests the contrast, or None if the contrast is not estimable.

        `tested` is samples × the columns of the tested variables.
        """
        basis, estimators = self.solved()
        if estimators is None:
            return None
        own = estimators / np.linalg.norm(estimators, axis=1, keepdims=True)
        own = own if len(own) == 1 else row_space(own)
        rows = np.vstack([own, row_space(basis - basis @ own.T @ own)])
        effect = estimators[0] if len(own) == 1 else None
        equal = equal_rows(np.hstack(list(self.columns.values())))
        is_slope = any(len(np.unique(column)) > 2 for column in tested.T)
        groups = equal_rows(tested)
        return Model(rows, len(own), effect, equal, self.blocks, groups, is_slope=is_slope)

    def model_with_mean(self) -> Model | None:
        """Return the model for a contrast that involves the mean itself, as one group's does.

        Return None if the design holds no constant, or the contrast is not estimable.
        """
        design, weights = (np.hstack(list(own.values())) for own in (self.columns, self.weights))
        if not holds_a_constant(design):
            return None
        estimator = weights[0] @ np.linalg.pinv(design, 1e-9)
        if not np.allclose(estimator @ design, weights[0]):
            return None
        own = estimator[None] / np.linalg.norm(estimator)
        basis = row_space(design.T / np.maximum(np.linalg.norm(design, axis=0), 1e-300)[:, None])
        rows = np.vstack([own, row_space(basis - basis @ own.T @ own)])
        return Model(rows, 1, estimator, self.blocks, self.blocks, has_constant=False)


def holds_a_constant(design: Array) -> bool:
    """Return whether some weighted sum of the columns of samples × columns is 1 throughout."""
    if design.size == 0 or not np.isfinite(design).all():
        return False
    ones = np.ones(len(design))
    return bool(np.allclose(design @ np.linalg.lstsq(design, ones)[0], ones))


def equal_rows(values: Array) -> Array:
    """Return an integer code for each row, the same for rows that differ only by rounding."""
    scales = np.abs(values).max(axis=0, initial=1e-300)
    return np.unique(np.round(values / scales, 9) + 0.0, axis=0, return_inverse=True)[1].ravel()
