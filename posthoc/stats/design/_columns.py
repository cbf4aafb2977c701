"""The design and the contrast that `linear_model` takes: columns, and weights on them."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from posthoc._checks import as_floats
from posthoc._errors import InputError, quote_examples
from posthoc._types import Array
from posthoc.samples import refuse_missing_sample_values
from posthoc.stats.design._builder import DesignMatrix, codes_for_equal_rows
from posthoc.stats.design._coding import indicator_matrix
from posthoc.stats.design._fits import FREEDMAN_LANE, ContrastFit
from posthoc.stats.design._subjects import share_replicated_within_blocks


def fit_contrast_on_design_matrix(
    design: pd.DataFrame, contrast: Any, blocks: Array
) -> ContrastFit:
    """Check the `design` and `contrast` of `linear_model`, and build the model to test."""
    columns, terms = _encode_design_columns(design)
    D, C = np.column_stack(columns), _contrast_matrix(contrast, terms)
    _check_full_rank(D, terms)
    lengths = np.linalg.norm(C, axis=1, keepdims=True)
    if not lengths.all() or np.linalg.matrix_rank(C / lengths, tol=1e-9) < len(C):
        raise InputError("contrast must have rows that are not zero and not linearly dependent")
    # D is samples × columns, and C the contrast's rows × columns. They make a single term.
    model = DesignMatrix({(): D}, {(): C}, blocks).build_model(D[:, C.any(axis=0)])
    # To explain a failure, see whether the contrast could be estimated without the blocks.
    if (
        model is None
        and DesignMatrix({(): D}, {(): C}, 0 * blocks).basis_and_estimators()[1] is not None
    ):
        raise InputError(
            "the contrast does not vary within the blocks, so it cannot be told from them; if "
            "each block is one subject, take the mean or the sum of each as one sample"
        )
    if model is None:
        if np.ptp(D, axis=0).all():  # no column is the intercept, so together they repeat it
            _check_full_rank(np.column_stack([np.ones(len(D)), D]), ["(intercept)", *terms])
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
    # Blocks that hold each cell of the design at most once may be subjects with visits.
    factors = [column for column in columns if len(np.unique(column)) <= 2]
    cells = codes_for_equal_rows(np.column_stack([D[:, C.any(axis=0)], *factors]))
    may_be_visits = blocks.any() and share_replicated_within_blocks(blocks, cells) == 0
    return ContrastFit(
        name,
        name or None,
        model,
        FREEDMAN_LANE,
        model_if_blocks_may_be_subjects=model if may_be_visits else None,
    )


def _encode_design_columns(design: pd.DataFrame) -> tuple[list[Array], list[Any]]:
    """Return the design's numeric columns, and the name of the column that each came from.

    A column of text becomes an indicator for each level but the first.
    """
    columns, terms = [], []
    for name, values in design.items():
        refuse_missing_sample_values(values, f"the design column {name!r}")
        if pd.api.types.is_numeric_dtype(values):
            coded = [as_floats(values, f"the design column {name!r}")]
            if not np.isfinite(coded[0]).all():
                raise InputError(f"the design column {name!r} has an infinite value")
        else:
            levels = pd.Categorical(values).remove_unused_categories().categories.tolist()
            if len(levels) < 2:
                raise InputError(f"the design column {name!r} has a single level; leave it out")
            coded = list(indicator_matrix(values, levels).T[1:])
        columns += coded
        terms += [name] * len(coded)
    if not columns:
        raise InputError("design has no columns")
    return columns, terms


def _check_full_rank(D: Array, terms: list[Any]) -> None:
    """Raise `InputError` that names the first column of `D` to depend on the earlier ones."""
    # The diagonal of R is the length of what each column adds to the earlier ones.
    triangle = np.linalg.qr(D, mode="r")
    added_lengths = np.zeros(D.shape[1])
    added_lengths[: len(triangle)] = np.abs(np.diag(triangle))
    redundant = np.flatnonzero(added_lengths <= 1e-10 * np.linalg.norm(D, axis=0))
    if len(redundant):
        raise InputError(
            f"design is rank-deficient: the column {terms[redundant[0]]!r} is constant or "
            "follows from the intercept and the columns before it; leave it out"
        )


def _contrast_matrix(contrast: Any, terms: list[Any]) -> Array:
    """Convert the `contrast` argument of `linear_model` to a matrix of weights.

    The matrix has a column for each numeric or indicator column of the encoded design. `terms`
    names the user's column that each of those came from.
    """

    def encoded_column_indices(name: Any) -> list[int]:
        """Return the positions of the encoded columns that came from the user's column `name`."""
        if name not in terms:
            raise InputError(
                f"contrast names {name!r}, which is not a column of design: "
                f"{quote_examples(dict.fromkeys(terms), 10)}"
            )
        return [k for k, term in enumerate(terms) if term == name]

    identity = np.eye(len(terms))
    if isinstance(contrast, Mapping | pd.Series):
        if any(len(encoded_column_indices(name)) > 1 for name, _ in contrast.items()):
            raise InputError("contrast can weigh only columns that are numeric or have two levels")
        contrast = sum(
            weight * identity[encoded_column_indices(name)] for name, weight in contrast.items()
        )
    elif isinstance(contrast, str):
        return identity[encoded_column_indices(contrast)]
    elif isinstance(contrast, list | tuple) and contrast and isinstance(contrast[0], str):
        return identity[[k for name in contrast for k in encoded_column_indices(name)]]
    C = np.atleast_2d(as_floats(contrast, "contrast"))
    if C.ndim != 2 or C.shape[1] != len(terms) or not np.isfinite(C).all():
        raise InputError(
            f"contrast must name design columns, or hold a weight for each of the {len(terms)} "
            f"coded columns ({quote_examples(terms, 10)}); got shape {C.shape}"
        )
    return C
