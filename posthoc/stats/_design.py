"""Design matrices and contrasts."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from posthoc._checks import as_floats
from posthoc._errors import InputError, examples
from posthoc._types import Array
from posthoc.samples import Model, centred_in_blocks, check_complete, row_space


def with_blocks(model: Model, blocks: Array) -> Model:
    """The model with a constant for each block. Covariates that these explain drop out."""
    if not blocks.any():
        return model
    q, basis = model.n_tested, centred_in_blocks(model.basis, blocks)
    covariates = row_space(basis[q:])
    own = basis[:q] - basis[:q] @ covariates.T @ covariates
    tested, weights = row_space(own), model.effect_weights
    if len(tested) < q:
        raise InputError(
            "the contrast does not vary within the blocks, so it cannot be told from them; if "
            "each block is one subject, take the mean or the sum of each as one sample"
        )
    if weights is not None:
        tested = own / np.linalg.norm(own)
        weights = own[0] * np.linalg.norm(weights) / np.linalg.norm(own) ** 2
    basis = np.vstack([tested, covariates])
    model = replace(model, basis=basis, effect_weights=weights, blocks=blocks)
    if model.df < 1:
        raise InputError(
            "the design and the blocks leave no residual degrees of freedom; it takes more "
            "samples, or fewer covariates"
        )
    return model


def build_model(design: pd.DataFrame, contrast: Any) -> Model:
    columns, terms = _code(design)
    C = _contrast_matrix(contrast, terms)
    D = np.column_stack(columns)
    n = len(D)
    if not _spans(_orthonormal(D, terms), np.ones(n)):
        D, terms = np.column_stack([np.ones(n), D]), ["(intercept)", *terms]
        C = np.column_stack([np.zeros(len(C)), C])
    if D.shape[1] >= n:
        raise InputError(
            f"design has {D.shape[1]} columns with the intercept, for {n} samples: no residual "
            "degrees of freedom are left; it takes replicates, or fewer covariates"
        )
    full = _orthonormal(D, terms)
    estimators = C @ np.linalg.solve(full.T @ D, full.T)  # Cβ = estimators @ y
    lengths = np.linalg.norm(estimators, axis=1, keepdims=True)
    if not lengths.all() or np.linalg.matrix_rank(estimators / lengths, tol=1e-9) < len(C):
        raise InputError("contrast must have rows that are not zero and not linearly dependent")
    if np.abs((estimators / lengths).sum(axis=1)).max() > 1e-6 * np.sqrt(n):
        if np.ptp(D, axis=0).all():  # no column is the intercept, so together they repeat it
            _orthonormal(np.column_stack([np.ones(n), D]), ["(intercept)", *terms])
        raise InputError(
            "contrast tests the overall mean, which permuting samples cannot change; "
            "use one_sample for that"
        )
    known, triangle = np.linalg.qr(np.column_stack([np.ones(n), (estimators / lengths).T]))
    known *= np.sign(np.diag(triangle))
    rest = np.linalg.svd(full - known @ (known.T @ full), full_matrices=False)[0]
    basis = np.column_stack([known[:, 1:], rest[:, : D.shape[1] - known.shape[1]]])
    return Model(
        np.ascontiguousarray(basis.T),
        len(C),
        estimators[0] if len(C) == 1 else None,
        np.unique(D, axis=0, return_inverse=True)[1].ravel(),
        np.zeros(n, np.int64),
        np.unique(D[:, C.any(axis=0)], axis=0, return_inverse=True)[1].ravel(),
    )


def _code(design: pd.DataFrame) -> tuple[list[Array], list[Any]]:
    """Numeric columns, and the design column each came from. Text gets treatment coding."""
    columns, terms = [], []
    for name, values in design.items():
        check_complete(values, f"the design column {name!r}")
        if pd.api.types.is_numeric_dtype(values):
            coded = [as_floats(values, f"the design column {name!r}")]
            if not np.isfinite(coded[0]).all():
                raise InputError(f"the design column {name!r} has an infinite value")
        else:
            levels = pd.Categorical(values).remove_unused_categories()
            if len(levels.categories) < 2:
                raise InputError(f"the design column {name!r} has a single level; leave it out")
            coded = [(levels.codes == k).astype(float) for k in range(1, len(levels.categories))]
        columns += coded
        terms += [name] * len(coded)
    if not columns:
        raise InputError("design has no columns")
    return columns, terms


def _spans(basis: Array, vector: Array) -> bool:
    left = vector - basis @ (basis.T @ vector)
    return bool(np.linalg.norm(left) <= 1e-10 * np.linalg.norm(vector))


def _orthonormal(D: Array, terms: list[Any]) -> Array:
    basis, triangle = np.linalg.qr(D)
    new = np.zeros(D.shape[1])
    new[: len(triangle)] = np.abs(np.diag(triangle))
    redundant = np.flatnonzero(new <= 1e-10 * np.linalg.norm(D, axis=0))
    if len(redundant):
        raise InputError(
            f"design is rank-deficient: the column {terms[redundant[0]]!r} is constant or "
            "follows from the intercept and the columns before it; leave it out"
        )
    return basis


def _contrast_matrix(contrast: Any, terms: list[Any]) -> Array:
    def columns_of(name: Any) -> list[int]:
        if name not in terms:
            raise InputError(
                f"contrast names {name!r}, which is not a column of design: "
                f"{examples(dict.fromkeys(terms), 10)}"
            )
        return [k for k, term in enumerate(terms) if term == name]

    identity = np.eye(len(terms))
    if isinstance(contrast, Mapping | pd.Series):
        if any(len(columns_of(name)) > 1 for name, _ in contrast.items()):
            raise InputError("contrast can weigh only columns that are numeric or have two levels")
        contrast = sum(weight * identity[columns_of(name)] for name, weight in contrast.items())
    elif isinstance(contrast, str):
        return identity[columns_of(contrast)]
    elif isinstance(contrast, list | tuple) and contrast and isinstance(contrast[0], str):
        return identity[[k for name in contrast for k in columns_of(name)]]
    C = np.atleast_2d(as_floats(contrast, "contrast"))
    if C.ndim != 2 or C.shape[1] != len(terms) or not np.isfinite(C).all():
        raise InputError(
            f"contrast must name design columns, or hold a weight for each of the {len(terms)} "
            f"coded columns ({examples(terms, 10)}); got shape {C.shape}"
        )
    return C
