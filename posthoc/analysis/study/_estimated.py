"""Covariates that were estimated from the very matrix that is tested, as by RUVr or SVA.

They are the residuals' own principal components, so they take up far more of the noise than the
degrees of freedom that the test allows for them.
"""

import re

import numpy as np
from scipy import special

from posthoc._types import Array
from posthoc.analysis.study._design import Subset
from posthoc.hypotheses import Caveats, warn_without_stopping
from posthoc.samples import Matrix, centred_in_blocks, row_space, varying_rows
from posthoc.stats import Fit

_MIN_R2 = 0.9  # of a covariate on the leading components; RUVr's factors reach 0.99
_MAX_CHANCE = 1e-3  # that an unrelated covariate reaches its R², where nothing else marks it
_MIN_ROWS, _MAX_ROWS, _MAX_SAMPLES = 100, 4000, 500
_MIN_RESIDUAL = 0.95  # of a covariate's sum of squares, that the rest of the design leaves
_FACTOR_NAME = re.compile(r"(?i)(w|sv|pc|ruv\w?|peer|factor|inferredcov|x|v)[._]?\d+")


def estimated_covariates(subset: Subset, fit: Fit, X: Matrix, where: str) -> Caveats:
    """Warn of numeric covariates that are principal components of the residuals without them."""
    coded = subset.coded if fit.samples is None else subset.coded.take(fit.samples)
    tested = () if fit.asked is None else fit.asked.tested
    covariates = {
        name: values[:, 0]
        for name, values in coded.values.items()
        if name not in (*coded.levels, *coded.formula.computed, *tested)
        and 2 * len(np.unique(values)) > coded.n
    }
    if not covariates or coded.n > _MAX_SAMPLES or X.shape[1] < _MIN_ROWS or fit.units is not None:
        return ()
    others = [coded.columns(t) for t in coded.formula.terms if covariates.keys().isdisjoint(t)]
    design = centred_in_blocks(np.hstack([np.ones((coded.n, 1)), *others]).T, fit.model.blocks)
    basis = row_space(design / np.maximum(np.linalg.norm(design, axis=1, keepdims=True), 1e-9))

    def residuals(rows: Array) -> Array:
        rows = centred_in_blocks(rows, fit.model.blocks)
        return rows - rows @ basis.T @ basis

    values = X.read(X.spread_columns(_MAX_ROWS * coded.n))
    values = values[np.isfinite(values).all(axis=1)]
    k, df = len(covariates), coded.n - len(basis) - len(np.unique(fit.model.blocks))
    if len(varying_rows(values)) < _MIN_ROWS or df <= k:
        return ()
    given = np.array(list(covariates.values()))
    r2 = _r2_on_components(residuals(given), residuals(values))
    # A component of the residuals is centred and unrelated to the design, as few measurements are.
    are_residuals = (residuals(given) ** 2).sum(axis=1) > _MIN_RESIDUAL * (given**2).sum(axis=1)
    are_plain = are_residuals & (
        special.betainc((df - k) / 2, k / 2, np.clip(1 - r2, 0, 1)) < _MAX_CHANCE
    )
    names = [
        name
        for (name, own), share, is_plain in zip(covariates.items(), r2, are_plain, strict=True)
        if share > _MIN_R2 and (is_plain or _looks_like_a_factor(name, own))
    ]
    if not names:
        return ()
    text = (
        f"{where}{' and '.join(names)} {'follows' if len(names) == 1 else 'follow'} the leading "
        "principal components of the residuals, as factors do that were estimated from this "
        "matrix, for example by RUVr or SVA. Such covariates make the noise look too small, and "
        "up to half of studies without any effect then claim a discovery. If they were not "
        "measured apart from the matrix, leave them out of the model"
    )
    return (warn_without_stopping(text),)


def _r2_on_components(covariates: Array, residuals: Array) -> Array:
    """Return each of k covariates' R² on the first k principal components of the residuals.

    Both are rows over the samples. Programs differ in whether they scale each hypothesis first, so
    both ways are tried.
    """
    k, lengths = len(covariates), np.linalg.norm(residuals, axis=1, keepdims=True)
    totals, found = np.maximum((covariates**2).sum(axis=1), 1e-300), []
    for rows in (residuals / lengths.max(initial=1e-300), residuals / np.maximum(lengths, 1e-300)):
        components = np.linalg.eigh(rows.T @ rows)[1][:, -k:]
        found.append(((covariates @ components) ** 2).sum(axis=1) / totals)
    return np.max(found, axis=0)


def _looks_like_a_factor(name: str, values: Array) -> bool:
    """Return whether a covariate is named like a factor, or has the length 1 that those have."""
    return bool(_FACTOR_NAME.fullmatch(name)) or abs(float(values @ values) - 1) < 0.01
