"""Covariates that were estimated from the very matrix that is tested, as by RUVr or SVA.

They are the residuals' own principal components, so they take up far more of the noise than the
degrees of freedom that the test allows for them.
"""

import re

import numpy as np
from scipy import special

from posthoc._types import Array
from posthoc.analysis.study._design import SampleSubsetModel
from posthoc.hypotheses import Caveats, warn_as_interpretation_caveat
from posthoc.samples import (
    Matrix,
    orthonormal_row_basis,
    rescaled_varying_hypotheses,
    subtract_block_means,
)
from posthoc.stats import ContrastFit

# A covariate's R² on the residuals' leading components. RUVr's factors were measured above 0.99,
# and under 1% of random covariates above 0.9.
_MIN_R2 = 0.9
# The other numbers are judgements. A covariate that does not look like a factor must also be
# unlikely to reach its R² by chance, and be almost unrelated to the rest of the design.
_MAX_R2_PVALUE = 1e-3
_MIN_RESIDUAL_SHARE = 0.95  # of its sum of squares, that the rest of the design leaves
_MIN_ROWS = 100  # with fewer, the check is not made
_MAX_ROWS, _MAX_SAMPLES = 4000, 500  # these limit the time that it takes
_UNIT_NORM_TOLERANCE = 0.01
_LATENT_FACTOR_HEADING = re.compile(r"(?i)(w|sv|pc|ruv\w?|peer|factor|inferredcov|x|v)[._]?\d+")


def warn_of_latent_factor_covariates(
    subset: SampleSubsetModel, fit: ContrastFit, X: Matrix, message_prefix: str
) -> Caveats:
    """Warn of covariates that seem estimated from the tested matrix, as by SVA or RUVr.

    Such a covariate closely follows the leading principal components of the residuals of the model
    without it. Return the caveat, if any.
    """
    coded = subset.coded if fit.samples is None else subset.coded.subset_samples(fit.samples)
    tested = () if fit.request is None else fit.request.tested
    # The candidates are the untested numeric columns in which most values are distinct.
    covariates = {
        name: values[:, 0]
        for name, values in coded.values.items()
        if name not in (*coded.levels, *coded.formula.computed, *tested)
        and 2 * len(np.unique(values)) > coded.n_samples
    }
    if (
        not covariates
        or coded.n_samples > _MAX_SAMPLES
        or X.shape[1] < _MIN_ROWS
        or fit.subject_of_sample is not None
    ):
        return ()
    # Take an orthonormal basis of the model without the candidates, within blocks.
    other_terms = [
        coded.term_columns(t) for t in coded.formula.terms if covariates.keys().isdisjoint(t)
    ]
    design = subtract_block_means(
        np.hstack([np.ones((coded.n_samples, 1)), *other_terms]).T, fit.model.blocks
    )
    basis = orthonormal_row_basis(
        design / np.maximum(np.linalg.norm(design, axis=1, keepdims=True), 1e-9)
    )

    def residualise_on_other_terms(rows: Array) -> Array:
        """Return the residuals of each row (one value a sample) on the blocks and other terms."""
        rows = subtract_block_means(rows, fit.model.blocks)
        return rows - rows @ basis.T @ basis

    values = X.read(X.spread_columns(_MAX_ROWS * coded.n_samples))
    values = values[np.isfinite(values).all(axis=1)]
    k, df = len(covariates), coded.n_samples - len(basis) - len(np.unique(fit.model.blocks))
    if len(rescaled_varying_hypotheses(values)) < _MIN_ROWS or df <= k:
        return ()
    covariate_values = np.array(list(covariates.values()))
    r2 = _r2_on_principal_components(
        residualise_on_other_terms(covariate_values), residualise_on_other_terms(values)
    )
    # A component of the residuals is centred and unrelated to the design, as few measurements are.
    are_residuals = (residualise_on_other_terms(covariate_values) ** 2).sum(
        axis=1
    ) > _MIN_RESIDUAL_SHARE * (covariate_values**2).sum(axis=1)
    # Under Gaussian noise, an unrelated covariate's R² on k components has a beta distribution.
    are_evident = are_residuals & (
        special.betainc((df - k) / 2, k / 2, np.clip(1 - r2, 0, 1)) < _MAX_R2_PVALUE
    )
    names = [
        name
        for (name, covariate), share, is_evident in zip(
            covariates.items(), r2, are_evident, strict=True
        )
        if share > _MIN_R2 and (is_evident or _looks_like_latent_factor(name, covariate))
    ]
    if not names:
        return ()
    text = (
        f"{message_prefix}{' and '.join(names)} {'follows' if len(names) == 1 else 'follow'} "
        "the leading principal components of the residuals, as factors do that were estimated "
        "from this matrix, for example by RUVr or SVA. Such covariates make the noise look too "
        "small, and up to half of studies without any effect then claim a discovery. If they were "
        "not measured apart from the matrix, leave them out of the model"
    )
    return (warn_as_interpretation_caveat(text),)


def _r2_on_principal_components(covariates: Array, residuals: Array) -> Array:
    """Return each of k covariates' R² on the first k principal components of the residuals.

    `covariates` is k × samples, and `residuals` is hypotheses × samples. Programs differ in whether
    they scale each hypothesis first, so both ways are tried, and the larger R² is returned.
    """
    k, lengths = len(covariates), np.linalg.norm(residuals, axis=1, keepdims=True)
    totals, r2_by_scaling = np.maximum((covariates**2).sum(axis=1), 1e-300), []
    for rows in (residuals / lengths.max(initial=1e-300), residuals / np.maximum(lengths, 1e-300)):
        components = np.linalg.eigh(rows.T @ rows)[1][:, -k:]
        r2_by_scaling.append(((covariates @ components) ** 2).sum(axis=1) / totals)
    return np.max(r2_by_scaling, axis=0)


def _looks_like_latent_factor(name: str, values: Array) -> bool:
    """Return whether a covariate is named like an estimated factor (W_1, SV2), or has norm 1."""
    return (
        bool(_LATENT_FACTOR_HEADING.fullmatch(name))
        or abs(float(values @ values) - 1) < _UNIT_NORM_TOLERANCE
    )
