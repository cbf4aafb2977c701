"""Building the `Model` that tests a contrast, from a design matrix and the contrast's weights."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from posthoc._types import Array
from posthoc.samples import Model, orthonormal_row_basis, subtract_block_means
from posthoc.stats.design._formula import Term


@dataclass(frozen=True, eq=False)
class DesignMatrix:
    """A design matrix, stored term by term, with one contrast's weights on its columns.

    `blocks` has each sample's block, and every block has an intercept of its own. The columns need
    not have full rank.
    """

    columns: dict[Term, Array]  # samples × columns
    weights: dict[Term, Array]  # the contrast's rows × columns
    blocks: Array

    def basis_and_estimators(self, without: Sequence[Term] = ()) -> tuple[Array, Array | None]:
        """Return an orthonormal basis of the design, and the estimators of the contrast.

        The basis is vectors × samples, and is centred within the blocks. The estimators are the
        contrast's rows × samples: multiplied with the data, they give its least-squares estimate.
        They are None if the contrast is not estimable. The terms in `without` are left out of the
        design.
        """
        terms = [term for term in self.columns if term not in without]
        if not terms:
            return np.empty((0, len(self.blocks))), None
        design = np.hstack([self.columns[term] for term in terms]).T
        centred = subtract_block_means(design, self.blocks)
        lengths, raw_lengths = (np.linalg.norm(columns, axis=1) for columns in (centred, design))
        # Scale the columns to length 1, so that the rank does not depend on their units. One that
        # is constant within the blocks becomes exactly 0.
        is_constant = lengths <= 1e-10 * raw_lengths
        centred[is_constant] = 0
        scales = np.where(is_constant, np.where(raw_lengths > 0, raw_lengths, 1), lengths)
        left, singular_values, right = np.linalg.svd(centred / scales[:, None], full_matrices=False)
        rank = np.count_nonzero(singular_values > 1e-9)
        left, singular_values, basis = left[:, :rank], singular_values[:rank], right[:rank]
        weights = np.hstack([self.weights[term] for term in terms]) / scales
        # A contrast is estimable if its weights lie in the span of the design's rows.
        lengths_outside_span = np.linalg.norm(weights - weights @ left @ left.T, axis=1)
        is_estimable = (lengths_outside_span < 1e-7 * np.linalg.norm(weights, axis=1)).all()
        return basis, (weights @ left / singular_values) @ basis if is_estimable else None

    def build_model(self, tested: Array) -> Model | None:
        """Return the model that tests the contrast, or None if the contrast is not estimable.

        `tested` is samples × the columns of the tested variables.
        """
        basis, estimators = self.basis_and_estimators()
        if estimators is None:
            return None
        tested_basis = estimators / np.linalg.norm(estimators, axis=1, keepdims=True)
        tested_basis = (
            tested_basis if len(tested_basis) == 1 else orthonormal_row_basis(tested_basis)
        )
        # The tested directions come first, and then the rest of the design, orthogonal to them.
        rows = np.vstack(
            [tested_basis, orthonormal_row_basis(basis - basis @ tested_basis.T @ tested_basis)]
        )
        effect_weights = estimators[0] if len(tested_basis) == 1 else None
        row_codes = codes_for_equal_rows(np.hstack(list(self.columns.values())))
        is_slope = any(len(np.unique(column)) > 2 for column in tested.T)
        groups = codes_for_equal_rows(tested)
        return Model(
            rows,
            len(tested_basis),
            effect_weights,
            row_codes,
            self.blocks,
            groups,
            is_slope=is_slope,
        )

    def build_model_testing_mean(self) -> Model | None:
        """Return the model for a contrast that depends on the overall mean, such as a group's mean.

        Return None if the design's columns span no constant, or the contrast is not estimable.
        """
        design, weights = (
            np.hstack(list(by_term.values())) for by_term in (self.columns, self.weights)
        )
        if not spans_a_constant(design):
            return None
        estimator = weights[0] @ np.linalg.pinv(design, 1e-9)
        if not np.allclose(estimator @ design, weights[0]):
            return None
        tested_basis = estimator[None] / np.linalg.norm(estimator)
        basis = orthonormal_row_basis(
            design.T / np.maximum(np.linalg.norm(design, axis=0), 1e-300)[:, None]
        )
        rows = np.vstack(
            [tested_basis, orthonormal_row_basis(basis - basis @ tested_basis.T @ tested_basis)]
        )
        return Model(rows, 1, estimator, self.blocks, self.blocks, has_constant=False)


def spans_a_constant(design: Array) -> bool:
    """Return whether the columns of `design` (samples × columns) span a constant."""
    if design.size == 0 or not np.isfinite(design).all():
        return False
    ones = np.ones(len(design))
    return bool(np.allclose(design @ np.linalg.lstsq(design, ones)[0], ones))


def codes_for_equal_rows(values: Array) -> Array:
    """Return an integer code for each row, the same for rows that differ only by rounding."""
    scales = np.abs(values).max(axis=0, initial=1e-300)
    # Adding 0.0 turns -0.0 into 0.0.
    return np.unique(np.round(values / scales, 9) + 0.0, axis=0, return_inverse=True)[1].ravel()
