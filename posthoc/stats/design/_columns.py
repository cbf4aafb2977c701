"""The design and the contrast that `linear_model` takes: columns, and weights on them."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from posthoc._checks import as_floats
from posthoc._errors import InputError, examples
from posthoc._types import Array
from posthoc.samples import check_complete
from posthoc.stats.design._builder import DesignMatrix, equal_rows
from posthoc.stats.design._coding import indicators
from posthoc.stats.design._fits import FREEDMAN_LANE, Fit
from posthoc.stats.design._subjects import replicated_share


def fit_columns(design: pd.DataFrame, contrast: Any, blocks: Array) -> Fit:
    """Check a design and a contrast as `linear_model` takes them, and return their fit."""
    columns, terms = _code(design)
    D, C = np.column_stack(columns), _contrast_matrix(contrast, terms)
    _check_rank(D, terms)
    lengths = np.linalg.norm(C, axis=1, keepdims=True)
    if not lengths.all() or np.linalg.matrix_rank(C / lengths, tol=1e-9) < len(C):
        raise InputError("contrast must have rows that are not zero and not linearly dependent")
    model = DesignMatrix({(): D}, {(): C}, blocks).model(D[:, C.any(axis=0)])
    if model is None and DesignMatrix({(): D}, {(): C}, 0 * blocks).solved()[1] is not None:
        raise InputError(
            "the contrast does not vary within the blocks, so it cannot be told from them; if "
            "each block is one subject, take the mean or the sum of each as one sample"
        )
    if model is None:
        if np.ptp(D, axis=0).all():  # no column is the intercept, so together they repeat it
            _check_rank(np.column_stack([np.ones(len(D)), D]), ["(intercept)", *terms])
        raise InputError(
            "contrast tests the overall mean, which permuting samples cannot change; "
            "use one_sample for that"
        )
    if model.df < 1:
        raise InputError(
            f"with {len(D)} samples, the design{' and the blocks' if blocks.any() else ''} can "
            "leave no residual degrees of freedom; it takes replicates, or fewer covariates"
        )
    name = contrast if isinstance(contrast, str) else ""
    factors = [column for column in columns if len(np.unique(column)) <= 2]
    cells = equal_rows(np.column_stack([D[:, C.any(axis=0)], *factors]))
    may_be_visits = blocks.any() and replicated_share(blocks, cells) == 0
    return Fit(
        name, name or None, model, FREEDMAN_LANE, unless_visits=model if may_be_visits else None
    )


def _code(design: pd.DataFrame) -> tuple[list[Array], list[Any]]:
    """Return the design's numeric columns, and the name of the column that each came from.

    Text gets treatment coding.
    """
    columns, terms = [], []
    for name, values in design.items():
        check_complete(values, f"the design column {name!r}")
        if pd.api.types.is_numeric_dtype(values):
            coded = [as_floats(values, f"the design column {name!r}")]
            if not np.isfinite(coded[0]).all():
                raise InputError(f"the design column {name!r} has an infinite value")
        else:
            levels = pd.Categorical(values).remove_unused_categories().categories.tolist()
            if len(levels) < 2:
                raise InputError(f"the design column {name!r} has a single level; leave it out")
            coded = list(indicators(values, levels).T[1:])
        columns += coded
        terms += [name] * len(coded)
    if not columns:
        raise InputError("design has no columns")
    return columns, terms


def _check_rank(D: Array, terms: list[Any]) -> None:
    """Raise `InputError` that names the first column of `D` to depend on the earlier ones."""
    triangle = np.linalg.qr(D, mode="r")
    new = np.zeros(D.shape[1])
    new[: len(triangle)] = np.abs(np.diag(triangle))
    redundant = np.flatnonzero(new <= 1e-10 * np.linalg.norm(D, axis=0))
    if len(redundant):
        raise InputError(
            f"design is rank-deficient: the column {terms[redundant[0]]!r} is constant or "
            "follows from the intercept and the columns before it; leave it out"
        )


def _contrast_matrix(contrast: Any, terms: list[Any]) -> Array:
    """Convert a contrast in any form that `linear_model` takes to rows × coded columns."""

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
