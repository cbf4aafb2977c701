"""Which samples a contrast compares: those of its own cells."""

import numpy as np

from posthoc._types import Array
from posthoc.stats.design._builder import DesignMatrix
from posthoc.stats.design._coding import Coded
from posthoc.stats.design._contrasts import ContrastRequest

_MAX_CODES = 3  # distinct values of a column that codes categories, as 1, 0 and -1 do


def compared_samples(coded: Coded, asked: ContrastRequest) -> Array:
    """Return a mask of the samples that have a compared level and meet the conditions."""
    if asked.weights is not None:
        return _weighted_cells(coded, asked)
    rows = np.ones(coded.n, bool)
    if asked.sides is not None:
        rows &= coded.sheet[asked.tested[0]].isin([*asked.sides[0], *asked.sides[1]]).to_numpy()
    for name, value in asked.conditions:
        # A number with two values, such as 0 and 1, stands for two groups.
        is_category = name in coded.levels or coded.sheet[name].nunique() == 2
        if is_category and coded.meets(name, value).any():
            rows &= coded.meets(name, value)
    return rows


def _weighted_cells(coded: Coded, asked: ContrastRequest) -> Array:
    """Return a mask of the samples on which the estimate of a contrast of weights depends.

    A design matrix names no levels to go by. Covariates are set aside, since they give every sample
    a little weight.
    """
    every, terms = np.ones(coded.n, bool), coded.formula.terms
    categories = [term for term in terms if len(np.unique(coded.columns(term))) <= _MAX_CODES]
    if {(name,) for name in asked.tested} <= set(categories):
        terms = tuple(categories)
    columns = {term: coded.columns(term) for term in terms}
    weights = {term: coded.weights(asked, term) for term in terms}
    design = DesignMatrix(columns, weights, np.zeros(coded.n, np.int64))
    estimator = design.solved()[1]
    if estimator is None and (of_a_mean := design.model_with_mean()) is not None:
        estimator = of_a_mean.basis[:1]
    if estimator is None:
        return every
    rows = np.abs(estimator[0]) > 1e-9 * np.abs(estimator).max()
    # A sample at the mean of a slope has no weight either, but it has no parameter of its own.
    whole = np.hstack([np.ones((coded.n, 1)), *columns.values()])
    return rows if np.linalg.matrix_rank(whole[rows]) < np.linalg.matrix_rank(whole) else every
