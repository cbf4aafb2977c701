"""Values from which a batch or hidden factors were regressed out before they were given to us.

That uses up degrees of freedom which the test still counts, and it hides how much of the tested
effect the batch could explain. It leaves a mark, whatever program did it: some weighted sum of the
samples is the same in every row, so the matrix has lost rank.
"""

import numpy as np
import pandas as pd

from posthoc._remedies import option
from posthoc._types import Array
from posthoc.hypotheses import Caveats, warn_and_keep, warn_without_stopping
from posthoc.samples._matrix import LostRank, Matrix, is_varying, level_codes
from posthoc.samples._model import Model, row_space

# Of the median singular value. The least is under 0.005 after removeBatchEffect or surrogate
# variables, with values rounded to three decimals, and over 0.1 in real studies without them.
_MAX_LOST_SIZE = 0.02
_MAX_FADED_SIZE = 0.1  # what a later normalisation, or rounding to one decimal, leaves of it
_MIN_DROP = 5  # between the kept and the lost singular values; smooth data fade out gradually
_ROWS_PER_SAMPLE = 2  # with fewer, the least singular value is small by chance
_MIN_ROWS, _MAX_SAMPLES = 30, 1000
_MAX_VALUES = 1 << 23  # that are read in search of complete rows
_MAX_INFLATION = 1.03  # of a statistic's variance; that raises a tail of 1e-5 by a third
_TOLERANCE = 0.02  # the share of a direction that rounding may leave outside a space


def lost_rank(matrix: Matrix) -> LostRank | None:
    """Return the directions over the samples along which no hypothesis varies, if there are any."""
    n, values = matrix.shape[0], _complete_rows(matrix)
    if n < 4 or len(values) < max(_ROWS_PER_SAMPLE * n, _MIN_ROWS):
        return None
    values = values - values.mean(axis=1, keepdims=True)
    values -= values.mean(axis=0)  # the samples may have been centred again after the fit
    spreads = values.std(axis=1)
    values /= np.maximum(spreads, np.median(spreads))[:, None] + 1e-300
    # Rounding or a shared constant can make samples equal, and other checks speak of that.
    if len(np.unique(values[:200].round(6), axis=1).T) < n:
        return None
    # The constant is lost by the centring above, so it is given an ordinary variance.
    gram = values.T @ values
    variances, vectors = np.linalg.eigh(gram + np.trace(gram) / n**2)
    sizes = np.sqrt(np.maximum(variances, 1e-12 * variances[-1]))
    drops = sizes[1:] / sizes[:-1]
    lost = int(drops.argmax()) + 1
    size, directions = sizes[lost - 1] / np.median(sizes[lost:]), vectors[:, :lost].T
    # With most directions gone, it is the rows that repeat each other, as after a smoothing.
    if drops.max() < _MIN_DROP or size > _MAX_FADED_SIZE or 2 * lost > n:
        return None
    # Technical replicates are nearly equal too, and another check speaks of those.
    projection = np.abs(directions.T @ directions)
    np.fill_diagonal(projection, 0)
    if size > _MAX_LOST_SIZE and projection.max() > 0.3:
        return None
    return LostRank(directions, bool(size < _MAX_LOST_SIZE))


def _complete_rows(matrix: Matrix) -> Array:
    """Return hypotheses × samples from all over the matrix, without gaps or constant rows."""
    n, m = matrix.shape
    if n > _MAX_SAMPLES or m < _ROWS_PER_SAMPLE * n or not isinstance(matrix.data, np.ndarray):
        return np.empty((0, n))
    values = matrix.probe_with_gaps
    wanted = 4 * _ROWS_PER_SAMPLE * n
    is_usable = np.isfinite(values).all(axis=1) & is_varying(values)
    if is_usable.sum() < wanted and len(values) < m:
        size = min(m, round(wanted / max(is_usable.mean(), 0.02)), _MAX_VALUES // n)
        values = matrix.read(np.linspace(0, m - 1, size).round().astype(int))
        is_usable = np.isfinite(values).all(axis=1) & is_varying(values)
    values = values[is_usable]
    return values / np.abs(values).max(initial=1e-300)


def prefitted_caveats(matrix: Matrix, model: Model) -> Caveats:
    """Warn if the samples have lost rank that the model does not account for."""
    if (rank := matrix.lost_rank or lost_rank(matrix)) is None:
        return ()
    lost = rank.directions
    unexplained = _directions(model.residuals(lost))
    if len(unexplained) == 0:
        return ()
    columns = _spanning_columns(matrix.described_by, model, unexplained)
    tested = model.basis[: model.n_tested]
    shortfall = model.df / max(model.df - len(unexplained), 1e-9)
    # A fit that protected the groups leaves the lost directions at right angles to them.
    with_groups = model.has_constant and ((lost @ tested.T) ** 2).sum() < (
        1e-4 if rank.is_exact else 2e-3
    )
    if not model.has_constant:
        is_harmful = shortfall > _MAX_INFLATION
    elif columns:
        spanned = row_space(np.vstack([_beyond_nuisance(own, model) for own in columns]))
        untouched = 1 - np.linalg.norm(tested @ spanned.T, 2) ** 2
        inflation = shortfall / max(untouched, 1e-9) if with_groups else shortfall * untouched
        is_harmful = inflation > _MAX_INFLATION
    else:  # a fit that never saw the groups treats every permutation alike
        is_harmful = with_groups
    is_harmful = is_harmful and (rank.is_exact or bool(columns))
    count = len(unexplained)
    text = (
        f"the samples have lost {count} {'degree' if count == 1 else 'degrees'} of freedom, as "
        f"they do when {_cause(columns)} regressed out beforehand, for example by "
        "removeBatchEffect. The test cannot know that, so the differences look surer than they "
        f"are. {_remedy(columns)}"
    )
    return (warn_and_keep(text) if is_harmful else warn_without_stopping(text),)


def _directions(rows: Array) -> Array:
    """Return orthonormal rows for what these unit rows span, beyond the traces of rounding."""
    if len(rows) == 0:
        return rows
    _, sizes, directions = np.linalg.svd(rows, full_matrices=False)
    return directions[sizes**2 > _TOLERANCE]


def _is_number(values: pd.Series) -> bool:
    """Return whether a column holds numbers that are too many to be the names of batches."""
    numbers = pd.to_numeric(values.astype(object).astype(str), errors="coerce")
    return bool(numbers.notna().all() and 2 * numbers.nunique() > len(values))


def _regressors(values: pd.Series) -> Array:
    """Return orthonormal rows for a column of the sheet: its slope, or a row for each level."""
    if _is_number(values):
        numbers = values.astype(float).to_numpy()
        rows = (numbers - numbers.mean())[None]
    else:
        codes = level_codes(values)
        rows = 1.0 * (codes == np.unique(codes)[:, None])
    return rows / np.linalg.norm(rows, axis=1, keepdims=True)


def _beyond_nuisance(values: pd.Series, model: Model) -> Array:
    """Return orthonormal rows for what a column would add to the untested part of the model."""
    rows, covariates = model.centred(_regressors(values)), model.basis[model.n_tested :]
    return row_space(rows - rows @ covariates.T @ covariates)


def _spanning_columns(sheet: pd.DataFrame, model: Model, lost: Array) -> list[pd.Series]:
    """Return the columns of the sheet that account for all the lost directions, if any do."""

    def share(rows: Array, space: Array) -> float:
        return float(((rows @ space.T) ** 2).sum() / len(rows))

    spaces = []
    for _, values in sheet.items():
        rows = _regressors(values)
        if not np.isfinite(rows).all() or len(rows) == rows.shape[1]:  # as the samples' names are
            continue
        if 0 < len(space := row_space(model.residuals(rows))) < model.df:
            spaces.append((values, space))
    spaces.sort(key=lambda own: len(own[1]))
    covering = [values for values, space in spaces if share(lost, space) > 1 - _TOLERANCE]
    if covering:
        return covering[:1]
    parts = [(values, space) for values, space in spaces if share(space, lost) > 1 - _TOLERANCE]
    together = row_space(np.vstack([lost[:0], *(space for _, space in parts)]))
    return [values for values, _ in parts] if share(lost, together) > 1 - _TOLERANCE else []


def _cause(columns: list[pd.Series]) -> str:
    if not columns:
        return "a batch or surrogate variables were"
    names = " and ".join(str(values.name) for values in columns)
    return f"{names} {'was' if len(columns) == 1 else 'were'}"


def _remedy(columns: list[pd.Series]) -> str:
    if not columns:
        return (
            "Give the values as they were before, and put any batch in the model. Leave out any "
            "sample that was computed from others, such as a mean"
        )
    flags = []
    for values in columns:
        is_paired = len(columns) == 1 and (values.astype(str).value_counts() == 2).all()
        keyword = "covariate" if _is_number(values) else "pair" if is_paired else "factor"
        flags.append(option(keyword, str(values.name)))
    return f"Allow for that in the model, with {' and '.join(flags)} or in {option('formula')}"
