"""Correlation and linear models."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from posthoc._checks import ALTERNATIVES, as_floats, check_choice
from posthoc._errors import InputError, note
from posthoc._inputs import Contrast, Design, MatrixLike, PerSample
from posthoc._types import Array
from posthoc.hypotheses import BLOCKS_IGNORED, Caveats, Origin, StandardErrors, hypotheses_from
from posthoc.samples import (
    Matrix,
    Model,
    as_matrix,
    broken_prior,
    sample_caveats,
    sample_column,
    unequal_spreads,
)
from posthoc.stats._design import build_model, with_blocks
from posthoc.stats._groups import Relabellings
from posthoc.stats._moderation import Prior, fit_prior
from posthoc.stats._test import Permuted, TestResult, null_of, run_test, wording_of
from posthoc.stats._ties import sparse_tails
from posthoc.stats._two_sample import block_codes
from posthoc.stats.screens._freedman_lane import ModelScreen
from posthoc.stats.screens._smith import SmithScreen


def _fit(
    matrix: Matrix,
    model: Model,
    blocks: Array,
    alternative: str,
    name: str,
    assumption: str,
    contrast: str | None,
    prior: Prior | None = None,
) -> TestResult:
    """Samples are permuted within `blocks`, whether the model has them or not."""
    check_choice(alternative, "alternative", ALTERNATIVES)
    if model.n_tested > 1 and alternative != "two-sided":
        raise InputError("alternative must be two-sided for an F contrast, which has no direction")
    two_groups = alternative == "two-sided" and model.row_codes.max() == 1
    group = Relabellings(model.row_codes, blocks, two_groups)

    def examine() -> Caveats:
        caveats: Caveats = (BLOCKS_IGNORED,) if (blocks != model.blocks).any() else ()
        return caveats + model_caveats(matrix, model, alternative, prior)

    # Freedman-Lane does not hold its level with a prior, and without covariates the two are one.
    screen = SmithScreen if prior and model.has_covariates else ModelScreen
    return run_test(
        Permuted(matrix, group, partial(screen, model=model, alternative=alternative, prior=prior)),
        model.effect_weights,
        name=f"{name} ({alternative})",
        assumption=assumption + (" (all of this within each block)" if blocks.any() else ""),
        alternative=alternative,
        is_t=model.n_tested == 1,
        origin=model_origin(model, prior),
        contrast=contrast,
        examine=examine,
    )


def model_caveats(matrix: Matrix, model: Model, alternative: str, prior: Prior | None) -> Caveats:
    caveats = sample_caveats(matrix, model) + (broken_prior(matrix) if prior else ())
    if model.groups is None:
        return caveats
    sizes = np.bincount(model.groups)
    if model.n_tested > 1 and sizes.min() == 1 and len(sizes) - 1 < matrix.shape[0] / 2:
        note(
            "a level has one sample: any outlier that a permutation puts there looks like an "
            "effect, which can cost most of the bounds. Consider leaving it out beforehand"
        )
    caveats += unequal_spreads(matrix, model.groups, model)
    if model.effect_weights is not None:
        caveats += sparse_tails(matrix, model.effect_weights, alternative, model.df)
    return caveats


def model_origin(model: Model, prior: Prior | None) -> Origin:
    if prior is not None:
        return Origin("cautious" if prior.is_cautious else "moderated", model.layout)
    return Origin("covariates" if model.has_covariates else "t", model.layout)


def correlation(
    X: MatrixLike,
    y: PerSample,
    *,
    alternative: str = "two-sided",
    blocks: PerSample | None = None,
    skip_missing: bool = False,
) -> TestResult:
    """Test Pearson's correlation of every column of X with the variable y.

    As in SciPy, `statistic` is r, and the p-value is that of t = r sqrt((n − 2)/(1 − r²)).
    `effect` is r too. A calibration permutes y, so it assumes that the null columns are
    independent of y, not just uncorrelated with it. The other arguments are as in `two_sample`.

    Returns
    -------
    TestResult
        The `pvalue`, `statistic` and `effect` of each hypothesis, ready for `calibrate`.

    Examples
    --------
    >>> correlation([[1.0], [3.0], [2.0], [4.0]], [10, 20, 30, 40]).statistic.round(3).tolist()
    [0.8]
    """
    matrix = as_matrix(X, skip_missing)
    values = as_floats(sample_column(matrix, y, "y"), "y")
    if len(values) < 3 or not np.isfinite(values).all() or np.ptp(values) == 0:
        raise InputError("y must be finite and not constant, with at least 3 samples")
    model = build_model(pd.DataFrame({"y": values - values.mean()}), "y")
    assumption = (
        "the samples are exchangeable, and the null hypotheses' data are independent of the "
        "variable; hypotheses may be dependent in any way"
    )
    test = _fit(
        matrix,
        model,
        block_codes(matrix, blocks),
        alternative,
        "Pearson correlation test",
        assumption,
        "correlation",
    )
    why = "a correlation has no standard error that holds at every size; test a slope for sizes"
    signs = StandardErrors.of_signs(np.asarray(test.statistic), model.df, why)
    r = np.sin(np.arctan(np.asarray(test.statistic) / np.sqrt(model.df)))
    hypotheses = replace(hypotheses_from(test), effects=r, errors=signs)
    return TestResult(hypotheses, r, null_of(test), *wording_of(test))


def linear_model(
    X: MatrixLike,
    design: Design,
    contrast: Contrast,
    *,
    alternative: str = "two-sided",
    blocks: PerSample | None = None,
    moderate: str | None = None,
    skip_missing: bool = False,
) -> TestResult:
    """Test a contrast in the least-squares fit of every column of X on the design.

    A calibration permutes the residuals of the model without the contrast (Freedman-Lane), or
    with `moderate` the tested regressor (Smith). With covariates its guarantee is asymptotic: close
    to α in large samples, not exact.

    Parameters
    ----------
    X, alternative, skip_missing
        As in `two_sample`.
    blocks
        A batch or pair for each sample. Each gets a constant in the model, and samples are permuted
        within them only.
    design
        Samples × variables. An intercept is added unless the columns already span one. A text or
        categorical column becomes one indicator for each level but the first.
    contrast
        A column name, a list of names, a mapping from names to weights, a vector of weights or a
        matrix of them. One row gives a t test, whose `effect` is the estimated contrast; several
        give an F test, which has no effect.
    moderate
        "constant" or "trend" shrinks each variance s², on d degrees of freedom, towards a prior s₀²
        on d₀ that is fitted to all hypotheses: to (d s² + d₀s₀²)/(d + d₀), on d + d₀. With "trend",
        s₀² follows the mean, as it does in `log_cpm`. This gains much with few samples. The
        p-values rest on normal errors. "cautious" is "trend" referred to d + d₀/2 degrees of
        freedom, which closed testing needs on real noise when d is under 6. Reference: Smyth
        (2004).

    Returns
    -------
    TestResult
        The `pvalue`, `statistic` and `effect` of each hypothesis, ready for `calibrate`.

    Examples
    --------
    >>> design = pd.DataFrame({"dose": [0, 0, 1, 1, 2, 2], "batch": list("ababab")})
    >>> X = [[1.0], [2.1], [3.1], [4.0], [4.9], [6.2]]
    >>> linear_model(X, design, "dose").effect.round(2).tolist()
    [2.0]
    """
    matrix = as_matrix(X, skip_missing)
    design = pd.DataFrame(design) if isinstance(design, dict) else design
    frame = pd.DataFrame(matrix.by_sample(design, "design")).infer_objects()
    about = contrast if isinstance(contrast, str) else None
    return model_test(matrix, frame, contrast, alternative, blocks, moderate, about)


def model_test(
    matrix: Matrix,
    design: pd.DataFrame,
    contrast: Contrast,
    alternative: str,
    blocks: PerSample | None,
    moderate: str | None,
    effects_are: str | None,
) -> TestResult:
    """`linear_model` on a design that follows the matrix, with words for its effects."""
    model, prior = with_blocks(build_model(design, contrast), block_codes(matrix, blocks)), None
    assumption = (
        "the linear model is right and its errors are exchangeable between samples; the "
        "guarantee of Freedman-Lane permutation is asymptotic (approximate in small samples)"
    )
    name = f"linear model {'t' if model.n_tested == 1 else 'F'} test"
    name += f" of {contrast}" if isinstance(contrast, str) else ""
    if moderate is not None:
        prior = fit_prior(matrix, model, moderate)
        name, assumption = prior.worded(name, assumption.replace("Freedman-Lane", "Smith's"))
    return _fit(matrix, model, model.blocks, alternative, name, assumption, effects_are, prior)
