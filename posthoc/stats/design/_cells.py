"""Finding the samples that a contrast compares: those in the cells that it gives weight to."""

import numpy as np

from posthoc._types import Array
from posthoc.stats.design._builder import DesignMatrix
from posthoc.stats.design._coding import CodedVariables
from posthoc.stats.design._contrasts import ContrastRequest

_MAX_CATEGORY_CODES = 3  # a column with no more distinct values codes categories, as 1, 0, -1 do


def compared_sample_mask(coded: CodedVariables, request: ContrastRequest) -> Array:
    """Return a mask of the samples that a contrast compares.

    For "group: B vs A in sex=F", those are the female samples of groups A and B.
    """
    if request.weights is not None:
        return _mask_samples_entering_estimate(coded, request)
    rows = np.ones(coded.n_samples, bool)
    if request.sides is not None:
        rows &= (
            coded.sheet[request.tested[0]].isin([*request.sides[0], *request.sides[1]]).to_numpy()
        )
    for name, value in request.conditions:
        # A number with two values, such as 0 and 1, stands for two groups.
        is_category = name in coded.levels or coded.sheet[name].nunique() == 2
        if is_category and coded.mask_samples_with_value(name, value).any():
            rows &= coded.mask_samples_with_value(name, value)
    return rows


def _mask_samples_entering_estimate(coded: CodedVariables, request: ContrastRequest) -> Array:
    """Return a mask of the samples that enter a contrast given as weights on design columns.

    Such a contrast names no levels, so this finds the samples on which its estimate depends.
    Untested covariates are ignored, since they give every sample a little weight.
    """
    all_samples, terms = np.ones(coded.n_samples, bool), coded.formula.terms
    categories = [
        term for term in terms if len(np.unique(coded.term_columns(term))) <= _MAX_CATEGORY_CODES
    ]
    # Set the covariates aside, unless one of them is tested.
    if {(name,) for name in request.tested} <= set(categories):
        terms = tuple(categories)
    columns = {term: coded.term_columns(term) for term in terms}
    weights = {term: coded.contrast_weights(request, term) for term in terms}
    design = DesignMatrix(columns, weights, np.zeros(coded.n_samples, np.int64))
    estimator = design.basis_and_estimators()[1]
    if estimator is None and (mean_model := design.build_model_testing_mean()) is not None:
        estimator = mean_model.basis[:1]
    if estimator is None:
        return all_samples
    rows = np.abs(estimator[0]) > 1e-9 * np.abs(estimator).max()
    # A sample at the mean of a slope has no weight either, but it has no parameter of its own.
    full_design = np.hstack([np.ones((coded.n_samples, 1)), *columns.values()])
    return (
        rows
        if np.linalg.matrix_rank(full_design[rows]) < np.linalg.matrix_rank(full_design)
        else all_samples
    )
