"""Correlation and linear models."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from typing import cast

import numpy as np
import pandas as pd

from posthoc._checks import ALTERNATIVES, as_floats, check_choice
from posthoc._errors import InputError
from posthoc._inputs import Contrast, DesignLike, MatrixLike, PerSample
from posthoc.hypotheses import EstimatesWithStandardErrors, hypotheses_from
from posthoc.samples import aligned_sample_series, as_matrix, estimate_sample_weights
from posthoc.stats._groups import Relabellings
from posthoc.stats._linear_tests import (
    describe_block_restriction,
    run_contrast_tests,
    run_linear_test,
    with_weights_unless_equal_spreads,
)
from posthoc.stats._test import TestResult, name_and_assumption_of, null_distribution_of
from posthoc.stats._two_sample import block_codes
from posthoc.stats.design._columns import fit_contrast_on_design_matrix


def correlation(
    X: MatrixLike,
    y: PerSample,
    *,
    alternative: str = "two-sided",
    blocks: PerSample | None = None,
    skip_missing: bool = False,
    spreads: str = "equal",
) -> TestResult:
    """Test Pearson's correlation of every column of X with the variable y.

    As in SciPy, the `statistic` is r, and the p-value is that of t = r sqrt((n − 2)/(1 − r²)). The
    `effect` is r too. A calibration permutes y, so it assumes that the null columns are independent
    of y, and not just uncorrelated with it.

    Parameters
    ----------
    X
        The data, as samples × hypotheses. It may be an array, a DataFrame, a sparse matrix or an
        AnnData object.
    y
        A number for each sample.
    alternative
        The side that is tested: "two-sided", "greater" or "less".
    blocks
        A batch for each sample, as in `two_sample`.
    skip_missing
        Whether to leave a column with a missing value untested, instead of refusing X.
    spreads
        "weighted" weights each sample by the inverse of its noise, as estimated from all the
        hypotheses. Use it when some samples or groups are noisier than others. The guarantee is
        then approximate.

    Returns
    -------
    TestResult
        The `pvalue`, `statistic` and `effect` of each hypothesis, ready for `calibrate`.

    See Also
    --------
    linear_model : Gives a slope, and allows for covariates.

    Examples
    --------
    >>> import posthoc as ph
    >>> ph.correlation([[1.0], [3.0], [2.0], [4.0]], [10, 20, 30, 40]).statistic.round(3).tolist()
    [0.8]
    """
    matrix = as_matrix(X, skip_missing)
    values = as_floats(aligned_sample_series(matrix, y, "y"), "y")
    if len(values) < 3 or not np.isfinite(values).all() or np.ptp(values) == 0:
        raise InputError("y must be finite and not constant, with at least 3 samples")
    check_choice(alternative, "alternative", ALTERNATIVES)
    # The blocks restrict the permutations, and are not in the fit.
    block_ids = block_codes(matrix, blocks)
    fit = fit_contrast_on_design_matrix(
        pd.DataFrame({"y": values - values.mean()}), "y", 0 * block_ids
    )
    codes = fit.model.design_row_codes
    group = Relabellings(codes, block_ids, alternative == "two-sided" and codes.max() == 1)
    assumption = (
        "the samples are exchangeable, and the null hypotheses' data are independent of the "
        f"variable; hypotheses may be dependent in any way{describe_block_restriction(block_ids)}"
    )
    fit = with_weights_unless_equal_spreads(replace(fit, effect_description="correlation"), spreads)
    # Keep the model with blocks too, to check that their samples are exchangeable.
    if block_ids.any():
        with suppress(InputError):  # y need not vary within the blocks
            fit_in_blocks = fit_contrast_on_design_matrix(
                pd.DataFrame({"y": values}), "y", block_ids
            )
            fit = replace(
                fit, model_if_blocks_may_be_subjects=fit_in_blocks.model_if_blocks_may_be_subjects
            )
    weights = estimate_sample_weights(matrix, fit.model) if fit.is_weighted else None
    test = run_linear_test(
        matrix, fit, group, alternative, ("Pearson correlation test", assumption), weights
    )
    # Report r in place of the slope and its t: r = t / sqrt(df + t²).
    t, df = (
        np.asarray(test.statistic),
        cast(EstimatesWithStandardErrors, hypotheses_from(test).errors).df,
    )
    why_no_sizes = (
        "a correlation has no standard error that holds at every size; test a slope for sizes"
    )
    sign_errors, r = (
        EstimatesWithStandardErrors.for_signs_only(t, df, why_no_sizes),
        np.sin(np.arctan(t / np.sqrt(df))),
    )
    hypotheses = replace(hypotheses_from(test), effects=r, errors=sign_errors)
    return TestResult(hypotheses, r, null_distribution_of(test), *name_and_assumption_of(test))


def linear_model(
    X: MatrixLike,
    design: DesignLike,
    contrast: Contrast,
    *,
    alternative: str = "two-sided",
    blocks: PerSample | None = None,
    moderate: str | None = None,
    skip_missing: bool = False,
    spreads: str = "equal",
) -> TestResult:
    """Test a contrast in the least-squares fit of every column of X on the design.

    A calibration permutes the residuals of the model without the contrast (Freedman-Lane). With
    `moderate` or weights it permutes the tested regressor (Smith). With covariates its guarantee is
    asymptotic: the error rate is close to α in large samples.

    Parameters
    ----------
    X
        The data, as samples × hypotheses. It may be an array, a DataFrame, a sparse matrix or an
        AnnData object.
    design
        The variables of the model, with a row for each sample. An intercept is added unless the
        columns already span one. A text or categorical column becomes one indicator for each level
        but the first. With an AnnData object it may be a list of keys of `obs`.
    contrast
        A column name, a list of names, a mapping from names to weights, a vector of weights or a
        matrix of them. One row gives a t test, whose `effect` is the estimated contrast; several
        give an F test, which has no effect.
    alternative
        The side that is tested: "two-sided", "greater" or "less".
    blocks
        A batch or pair for each sample. Each gets a constant in the model, and samples are permuted
        within them only.
    moderate
        Empirical Bayes moderation, which gains much with few samples. "constant" shrinks each
        variance s², on d degrees of freedom, towards a prior s₀² on d₀ that is fitted to all
        hypotheses: to (d s² + d₀s₀²)/(d + d₀), on d + d₀. With "trend", s₀² follows the mean, as it
        does after `log_cpm`. "capped" is "trend" referred to d + min(d₀, 3d) degrees of freedom,
        for `simes` with the balanced template where there are too few samples to permute.
        "cautious" is "trend" referred to d + d₀/2, which closed testing needs on real noise.
    skip_missing
        Whether to leave a column with a missing value untested, instead of refusing X.
    spreads
        "weighted" weights each sample by the inverse of its noise, as estimated from all the
        hypotheses. Use it when some samples or groups are noisier than others. The guarantee is
        then approximate.

    Returns
    -------
    TestResult
        The `pvalue`, `statistic` and `effect` of each hypothesis, ready for `calibrate`.

    See Also
    --------
    read_test : Takes a formula, and several contrasts.

    References
    ----------
    Smyth (2004); Freedman and Lane (1983).

    Examples
    --------
    >>> import pandas as pd
    >>> import posthoc as ph
    >>> design = pd.DataFrame({"dose": [0, 0, 1, 1, 2, 2], "batch": list("ababab")})
    >>> X = [[1.0], [2.3], [3.1], [4.0], [5.2], [6.1]]
    >>> ph.linear_model(X, design, "dose").effect.round(2).tolist()
    [2.0]
    """
    matrix = as_matrix(X, skip_missing)
    design = pd.DataFrame(design) if isinstance(design, dict) else design
    # A list of names stands for those columns of the sample sheet.
    if (
        isinstance(design, list)
        and matrix.sheet is not None
        and all(map(np.isscalar, design))
        and set(design) <= set(matrix.sheet)
    ):
        design = matrix.sheet[design]
    frame = pd.DataFrame(matrix.by_sample(design, "design")).infer_objects()
    fit = with_weights_unless_equal_spreads(
        fit_contrast_on_design_matrix(frame, contrast, block_codes(matrix, blocks)), spreads
    )
    return run_contrast_tests(matrix, [fit], alternative, moderate)[fit.name]
