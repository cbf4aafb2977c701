"""A linear model's statistic by weighted least squares, under Smith's scheme."""

from dataclasses import dataclass, replace

import numpy as np

from posthoc._types import Array
from posthoc.samples import Model, row_space, weighted_basis
from posthoc.stats._moderation import Prior
from posthoc.stats.screens._smith import SmithScreen


@dataclass(frozen=True, eq=False)
class Weighted:
    """A model with a weight for each sample. It is the usual one, with each row times √weight."""

    model: Model
    weights: Array
    scaled: Model  # of the values times √weight, with a lone constant among its covariates
    centred: Array  # the tested regressors less their weighted fit on the covariates

    @classmethod
    def of(cls, model: Model, weights: Array) -> "Weighted":
        roots, q = np.sqrt(weights), model.n_tested
        covariates = weighted_basis(model.nuisance, weights, model.within)
        tested = model.within.part(model.basis[:q] * roots, roots)
        tested -= tested @ covariates.T @ covariates
        effect = None
        if model.effect_weights is not None:
            effect = roots * tested[0] / (tested[0] @ tested[0])
            effect *= np.linalg.norm(model.effect_weights)
        unit = tested / np.linalg.norm(tested, axis=1, keepdims=True)
        basis = np.vstack([unit if q == 1 else row_space(unit), covariates])
        has_blocks = model.within.blocks is not None
        scaled = replace(model, basis=basis, effect_weights=effect, has_constant=has_blocks)
        return cls(model, weights, scaled, tested / roots)

    def regressors(self, draws: Array) -> Array:
        """Return the drawn regressors before weighting, as regressors × draws × samples."""
        if draws.dtype == np.int8:
            return self.centred[:, None] * draws
        return self.model.basis[: self.model.n_tested].take(draws, axis=1)


class WeightedScreen(SmithScreen):
    """A draw moves the tested regressors, and the weights stay with their samples."""

    _roots: Array

    def __init__(
        self, draws: Array, *, model: Weighted, alternative: str, prior: Prior | None
    ) -> None:
        self._weighted, self._roots = model, np.sqrt(model.weights)
        super().__init__(draws, model=model.scaled, alternative=alternative, prior=prior)

    def _moved(self, draws: Array) -> Array:
        return self._weighted.regressors(draws) * self._roots

    def _weigh(self, values: Array) -> None:
        if self._weighted.model.has_constant:
            values -= values[:, :1].copy()  # taken off first, a large offset costs no precision
        values *= self._roots
