"""The check for values from which a batch or hidden factors were regressed out beforehand.

That uses up degrees of freedom which the test still counts, and it hides how much of the tested
effect the batch could explain. It leaves a mark, whatever program did it: some weighted sum of the
samples is the same in every row, so the matrix has lost rank.
"""

import numpy as np
import pandas as pd

from posthoc._remedies import option
from posthoc._types import Array
from posthoc.hypotheses import Caveats, warn_and_return_caveat, warn_as_interpretation_caveat
from posthoc.samples._matrix import (
    Matrix,
    ZeroVarianceDirections,
    level_codes,
    mask_varying_hypotheses,
)
from posthoc.samples._model import Model, orthonormal_row_basis

# Singular values are relative to the median one. The least is under 0.005 after removeBatchEffect
# or surrogate variables, with values rounded to three decimals. It was over 0.5 in fifteen
# published studies without them, and over 0.11 in 2,400 subsamples of twelve others.
_MAX_LOST_SINGULAR_VALUE = 0.02
# A later normalisation, or rounding to one decimal, leaves this much of a lost direction.
_MAX_NEARLY_LOST_SINGULAR_VALUE = 0.1
# The ratio between the kept and the lost singular values. Smooth data fade out gradually instead.
_MIN_SINGULAR_VALUE_DROP = 5
# With fewer rows, the least singular value is small by chance.
_MIN_ROWS_PER_SAMPLE = 2
# Judgements of what is too little to judge by, and too much to decompose or to search for rows.
_MIN_ROWS = 30
_MAX_SAMPLES = 1000
_MAX_VALUES_READ = 1 << 23
# Inflating a statistic's variance by this much raises a tail of 1e-5 by a third.
_MAX_VARIANCE_INFLATION = 1.03
# The share of a direction that rounding may leave outside a space.
_SPAN_TOLERANCE = 0.02
# If two samples are equal, the projection on the lost directions links them by 0.5. This limit
# leaves a margin below that.
_MIN_REPLICATE_COUPLING = 0.3
# Judgements of the squared cosine under which the lost directions are at right angles to the tested
# variable, where they are lost exactly and where only nearly.
_MAX_EXACT_OVERLAP_WITH_TESTED = 1e-4
_MAX_ROUGH_OVERLAP_WITH_TESTED = 2e-3


def find_zero_variance_directions(matrix: Matrix) -> ZeroVarianceDirections | None:
    """Find weighted sums of the samples along which the data do not vary, or return None.

    Such directions are left when a batch is regressed out. None is also returned if the matrix is
    sparse, has over 1,000 samples or too few hypotheses, or has duplicate samples.
    """
    n, values = matrix.shape[0], _read_some_complete_hypotheses(matrix)
    if n < 4 or len(values) < max(_MIN_ROWS_PER_SAMPLE * n, _MIN_ROWS):
        return None
    values = values - values.mean(axis=1, keepdims=True)
    values -= values.mean(axis=0)  # the samples may have been centred again after the fit
    spreads = values.std(axis=1)
    # Rows count alike, except that nearly constant ones are not blown up.
    values /= np.maximum(spreads, np.median(spreads))[:, None] + 1e-300
    # Rounding or a shared constant can make samples equal, and other checks speak of that.
    if len(np.unique(values[:200].round(6), axis=1).T) < n:
        return None
    # The constant is lost by the centring above, so it is given an ordinary variance.
    gram = values.T @ values
    variances, vectors = np.linalg.eigh(gram + np.trace(gram) / n**2)
    singular_values = np.sqrt(np.maximum(variances, 1e-12 * variances[-1]))
    # The singular values rise, and those below the largest step are the lost ones.
    drops = singular_values[1:] / singular_values[:-1]
    n_lost = int(drops.argmax()) + 1
    relative_size, directions = (
        singular_values[n_lost - 1] / np.median(singular_values[n_lost:]),
        vectors[:, :n_lost].T,
    )
    # With most directions gone, it is the rows that repeat each other, as after a smoothing.
    if (
        drops.max() < _MIN_SINGULAR_VALUE_DROP
        or relative_size > _MAX_NEARLY_LOST_SINGULAR_VALUE
        or 2 * n_lost > n
    ):
        return None
    # Technical replicates are nearly equal too, and another check speaks of those.
    projection = np.abs(directions.T @ directions)
    np.fill_diagonal(projection, 0)
    if relative_size > _MAX_LOST_SINGULAR_VALUE and projection.max() > _MIN_REPLICATE_COUPLING:
        return None
    return ZeroVarianceDirections(directions, bool(relative_size < _MAX_LOST_SINGULAR_VALUE))


def _read_some_complete_hypotheses(matrix: Matrix) -> Array:
    """Return evenly spaced hypotheses (rows × samples) that vary and have no missing value.

    They are scaled together into [−1, 1]. No row is returned for a sparse matrix, for over 1,000
    samples, or for fewer than two hypotheses per sample.
    """
    n, m = matrix.shape
    if n > _MAX_SAMPLES or m < _MIN_ROWS_PER_SAMPLE * n or not isinstance(matrix.data, np.ndarray):
        return np.empty((0, n))
    values = matrix.probe_with_gaps
    n_wanted = 4 * _MIN_ROWS_PER_SAMPLE * n
    is_usable = np.isfinite(values).all(axis=1) & mask_varying_hypotheses(values)
    if is_usable.sum() < n_wanted and len(values) < m:
        # Read as many more as the share of usable rows so far suggests.
        size = min(m, round(n_wanted / max(is_usable.mean(), 0.02)), _MAX_VALUES_READ // n)
        values = matrix.read(np.linspace(0, m - 1, size).round().astype(int))
        is_usable = np.isfinite(values).all(axis=1) & mask_varying_hypotheses(values)
    values = values[is_usable]
    return values / np.abs(values).max(initial=1e-300)


def warn_of_regressed_out_batch(matrix: Matrix, model: Model) -> Caveats:
    """Warn, and return a caveat, if something that the model lacks was regressed out beforehand.

    The sign is that the samples have lost rank. The warning can stop a run only if the loss makes
    the test too liberal.
    """
    if (rank := matrix.lost_rank or find_zero_variance_directions(matrix)) is None:
        return ()
    lost = rank.directions
    unexplained = _basis_ignoring_rounding_error(model.residuals(lost))
    if len(unexplained) == 0:
        return ()
    columns = _find_regressed_out_columns(matrix.described_by, model, unexplained)
    tested = model.basis[: model.n_tested]
    # The residual variance is underestimated by this factor, since the test counts the lost df.
    df_inflation = model.df / max(model.df - len(unexplained), 1e-9)
    # A fit that protected the groups leaves the lost directions at right angles to them.
    was_fitted_with_groups = model.has_constant and ((lost @ tested.T) ** 2).sum() < (
        _MAX_EXACT_OVERLAP_WITH_TESTED if rank.is_exact else _MAX_ROUGH_OVERLAP_WITH_TESTED
    )
    if not model.has_constant:
        is_harmful = df_inflation > _MAX_VARIANCE_INFLATION
    elif columns:
        # The share of the tested variable that the removed columns do not explain scales the error
        # too.
        spanned = orthonormal_row_basis(
            np.vstack([_column_basis_beyond_covariates(column, model) for column in columns])
        )
        unconfounded_share = 1 - np.linalg.norm(tested @ spanned.T, 2) ** 2
        inflation = (
            df_inflation / max(unconfounded_share, 1e-9)
            if was_fitted_with_groups
            else df_inflation * unconfounded_share
        )
        is_harmful = inflation > _MAX_VARIANCE_INFLATION
    else:  # a fit that never saw the groups treats every permutation alike
        is_harmful = was_fitted_with_groups
    is_harmful = is_harmful and (rank.is_exact or bool(columns))
    count = len(unexplained)
    text = (
        f"the samples have lost {count} {'degree' if count == 1 else 'degrees'} of freedom, as "
        f"they do when {_regressed_out_subject_and_verb(columns)} regressed out beforehand, for "
        "example by removeBatchEffect. The test cannot know that, so the differences look surer "
        f"than they are. {_advice_on_regressed_out_columns(columns)}"
    )
    return (warn_and_return_caveat(text) if is_harmful else warn_as_interpretation_caveat(text),)


def _basis_ignoring_rounding_error(rows: Array) -> Array:
    """Return an orthonormal basis of `rows`, without the directions that only rounding gives.

    The rows have length at most 1. A direction needs a squared singular value over 0.02.
    """
    if len(rows) == 0:
        return rows
    _, singular_values, directions = np.linalg.svd(rows, full_matrices=False)
    return directions[singular_values**2 > _SPAN_TOLERANCE]


def _is_continuous_column(values: pd.Series) -> bool:
    """Return whether a column holds only numbers, with more distinct ones than half its length."""
    numbers = pd.to_numeric(values.astype(object).astype(str), errors="coerce")
    return bool(numbers.notna().all() and 2 * numbers.nunique() > len(values))


def _column_as_regressors(values: pd.Series) -> Array:
    """Code a column of the sheet as orthonormal rows: one if it is continuous, or one per level."""
    if _is_continuous_column(values):
        numbers = values.astype(float).to_numpy()
        rows = (numbers - numbers.mean())[None]
    else:
        codes = level_codes(values)
        rows = 1.0 * (codes == np.unique(codes)[:, None])
    return rows / np.linalg.norm(rows, axis=1, keepdims=True)


def _column_basis_beyond_covariates(values: pd.Series, model: Model) -> Array:
    """Return an orthonormal basis of a sheet's column, after blocks and covariates are removed."""
    rows, covariates = (
        model.remove_block_effects(_column_as_regressors(values)),
        model.basis[model.n_tested :],
    )
    return orthonormal_row_basis(rows - rows @ covariates.T @ covariates)


def _find_regressed_out_columns(sheet: pd.DataFrame, model: Model, lost: Array) -> list[pd.Series]:
    """Return the sheet's columns whose removal would explain the lost rank, or an empty list.

    `lost` holds the directions without variance, as orthonormal rows over the samples.
    """

    def mean_squared_projection_length(rows: Array, space: Array) -> float:
        """Return the mean squared length of the projections of unit `rows` on a `space`."""
        return float(((rows @ space.T) ** 2).sum() / len(rows))

    spaces = []
    for _, values in sheet.items():
        rows = _column_as_regressors(values)
        if not np.isfinite(rows).all() or len(rows) == rows.shape[1]:  # as the samples' names are
            continue
        if 0 < len(space := orthonormal_row_basis(model.residuals(rows))) < model.df:
            spaces.append((values, space))
    # Prefer the smallest single column that covers the lost directions.
    spaces.sort(key=lambda pair: len(pair[1]))
    covering = [
        values
        for values, space in spaces
        if mean_squared_projection_length(lost, space) > 1 - _SPAN_TOLERANCE
    ]
    if covering:
        return covering[:1]
    # Otherwise, several columns that each lie within them may cover them together.
    parts = [
        (values, space)
        for values, space in spaces
        if mean_squared_projection_length(space, lost) > 1 - _SPAN_TOLERANCE
    ]
    together = orthonormal_row_basis(np.vstack([lost[:0], *(space for _, space in parts)]))
    return (
        [values for values, _ in parts]
        if mean_squared_projection_length(lost, together) > 1 - _SPAN_TOLERANCE
        else []
    )


def _regressed_out_subject_and_verb(columns: list[pd.Series]) -> str:
    """Return the subject and verb of a message on what was regressed out, such as "batch was"."""
    if not columns:
        return "a batch or surrogate variables were"
    names = " and ".join(str(values.name) for values in columns)
    return f"{names} {'was' if len(columns) == 1 else 'were'}"


def _advice_on_regressed_out_columns(columns: list[pd.Series]) -> str:
    """Return the advice on how to allow for these removed columns, or for unknown ones."""
    if not columns:
        return (
            "Give the values as they were before, and put any batch in the model. Leave out any "
            "sample that was computed from others, such as a mean"
        )
    flags = []
    for values in columns:
        is_paired = len(columns) == 1 and (values.astype(str).value_counts() == 2).all()
        keyword = (
            "covariate" if _is_continuous_column(values) else "pair" if is_paired else "factor"
        )
        flags.append(option(keyword, str(values.name)))
    return f"Allow for that in the model, with {' and '.join(flags)} or in {option('formula')}"
