"""A linear model's statistic by weighted least squares, under Smith's scheme."""

from dataclasses import dataclass, replace

import numpy as np

from posthoc._types import Array
from posthoc.samples import Model, orthonormal_row_basis, weighted_basis
from posthoc.stats._moderation import VariancePrior
from posthoc.stats.screens._smith import SmithScreen


@dataclass(frozen=True, eq=False)
class WeightedModel:
    """A linear model with a weight for each sample.

    It is fitted as an ordinary one, with each sample's values multiplied by √weight.
    """

    model: Model
    weights: Array
    # The ordinary model of the values times √weight. Without blocks, the constant is a covariate.
    scaled_model: Model
    residual_regressors: Array  # the tested regressors less their weighted fit on the covariates

    @classmethod
    def from_model(cls, model: Model, weights: Array) -> "WeightedModel":
        """Return the weighted form of `model`, given a weight for each sample."""
        root_weights, q = np.sqrt(weights), model.n_tested
        covariates = weighted_basis(model.nuisance_basis, weights, model.block_projection)
        # Weight the tested regressors, and take the blocks and the covariates out of them.
        tested = model.block_projection.without_block_effects(
            model.basis[:q] * root_weights, root_weights
        )
        tested -= tested @ covariates.T @ covariates
        effect_weights = None
        if model.effect_weights is not None:
            # These weights give the slope on the unit regressor, rescaled to the contrast's units.
            effect_weights = root_weights * tested[0] / (tested[0] @ tested[0])
            effect_weights *= np.linalg.norm(model.effect_weights)
        unit_regressors = tested / np.linalg.norm(tested, axis=1, keepdims=True)
        basis = np.vstack(
            [unit_regressors if q == 1 else orthonormal_row_basis(unit_regressors), covariates]
        )
        has_blocks = model.block_projection.blocks is not None
        scaled = replace(model, basis=basis, effect_weights=effect_weights, has_constant=has_blocks)
        return cls(model, weights, scaled, tested / root_weights)

    def unweighted_regressors(self, draws: Array) -> Array:
        """Return the tested regressors under these draws, before any sample weights are applied.

        The shape is regressors × draws × samples.
        """
        # Signs are int8, and permutations int32.
        if draws.dtype == np.int8:
            return self.residual_regressors[:, None] * draws
        return self.model.basis[: self.model.n_tested].take(draws, axis=1)


class WeightedScreen(SmithScreen):
    """A weighted linear model's statistic under Smith's scheme.

    A draw moves the tested regressors, and the weights stay with their samples.
    """

    _root_weights: Array

    def __init__(
        self, draws: Array, *, model: WeightedModel, alternative: str, prior: VariancePrior | None
    ) -> None:
        self._weighted, self._root_weights = model, np.sqrt(model.weights)
        super().__init__(draws, model=model.scaled_model, alternative=alternative, prior=prior)

    def _permute_or_flip_regressors(self, draws: Array) -> Array:
        """Return the tested regressors under these draws, multiplied by √weight afterwards."""
        return self._weighted.unweighted_regressors(draws) * self._root_weights

    def _apply_sample_weights(self, values: Array) -> None:
        """Multiply `values` (hypotheses × samples) by √weight, in place."""
        if self._weighted.model.has_constant:
            values -= values[:, :1].copy()  # taken off first, a large offset costs no precision
        values *= self._root_weights
