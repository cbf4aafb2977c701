"""Correlation and linear models."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from posthoc._checks import ALTERNATIVES, as_floats, check_choice
from posthoc._errors import InputError
from posthoc._types import Array
from posthoc.hypotheses._caveats import BLOCKS_IGNORED, Caveats
from posthoc.hypotheses._hypotheses import hypotheses_from
from posthoc.kernels import _screen, _statistics
from posthoc.stats._design import Model, build_model, with_blocks
from posthoc.stats._doubts import sparse_tails, unequal_spreads
from posthoc.stats._groups import Relabellings
from posthoc.stats._matrix import Matrix, as_matrix, sample_column
from posthoc.stats._scaling import rescale, standardise
from posthoc.stats._screen import Bins, Rows, ScoreGrid, Screen, direction, t_pvalue, tangent
from posthoc.stats._test import Permuted, TestResult, null_of, run_test, wording_of
from posthoc.stats._two_sample import block_codes

# Where the covariates leave less than a least share of a permuted column, rounding could dominate
# the score, and the screen leaves the p-value open. A large share allows float32.
_LEAST_LEFT, _LEAST_LEFT_IN_FLOAT32 = 1e-4, 0.1


@dataclass(frozen=True, eq=False)
class ModelTile:
    """Hypotheses × samples: the covariates' residuals at length 1, exactly and for the screen."""

    values: Array
    unit: Array


class ModelScreen(Screen):
    """Freedman-Lane: the covariates' residuals are fitted on the design with its rows permuted.

    The score is the partial correlation, from one matrix product for each basis vector.
    """

    def __init__(self, draws: Array, *, model: Model, alternative: str) -> None:
        super().__init__(draws)
        self.draws, self.model, self.alternative = draws, model, alternative
        self.basis = model.basis

    def prepare(self, values: Array) -> ModelTile:
        rescale(values)
        standardise(values, True, values)
        if (blocks := self.model.blocks).any():  # a draw keeps to them, so they stay out
            _statistics.centre_blocks(values, blocks, np.bincount(blocks))
        _statistics.residualise(values, self.model.basis[self.model.n_tested :])
        explained = standardise(values, False, values) < 1e-10
        values[explained] = np.nan  # the covariates leave nothing to test
        return ModelTile(values, values.astype(self.basis.dtype, copy=False))

    def _test(self, ratio: Array, alternative: str) -> tuple[Array, Array]:
        q, df = self.model.n_tested, self.model.df
        if q == 1:
            return ratio * np.sqrt(df), t_pvalue(ratio * np.sqrt(df), df, alternative)
        f = ratio**2 * df / q
        return f, special.fdtrc(q, df, f)

    def exact(self, tile: ModelTile, rows: Array, columns: Array) -> tuple[Array, Array]:
        model = self.model
        ratio = _statistics.regression(
            tile.values, model.basis, model.n_tested, self.draws, rows, columns
        )
        return self._test(ratio, self.alternative)

    def set_bins(self, size: int) -> Bins:
        fold = self.alternative == "two-sided"

        def limits(score: Array) -> tuple[Array, Array]:
            p = self._test(tangent(score), "two-sided" if fold else "greater")[1]
            return p, p

        (k, n), q = self.model.basis.shape, self.model.n_tested
        least, dtype = (1.0 if k == q else _LEAST_LEFT_IN_FLOAT32), None
        if k > q and special.betainc((self.model.df + q) / 2, (k - q) / 2, least) > 1e-8:
            least, dtype = _LEAST_LEFT, np.float64
        # Each product is off by n + 4 roundoffs, and the share left by 2 sqrt(k) times that.
        self.grid = ScoreGrid.build(size, limits, 4 * np.sqrt(k) * (n + 4) / least, fold, dtype)
        self.least = np.array([least], self.grid.dtype)
        self.basis = self.model.basis.astype(self.grid.dtype)
        self.basis[0] *= direction(self.alternative)
        return self.grid.bins

    def screen(self, tile: ModelTile, rows: Rows) -> Array:
        weights = self.basis.take(self.draws[rows], axis=1)
        parts = weights.reshape(-1, weights.shape[2]) @ tile.unit.T
        if len(weights) == 1:
            return self.grid.place(parts)
        parts, out = (
            parts.reshape(len(weights), -1, len(tile.unit)),
            np.empty((weights.shape[1], len(tile.unit)), np.uint16),
        )
        _screen.bin_partial_scores(
            parts, self.model.n_tested, self.least, self.grid.grid, self.grid.fold, out
        )
        return out


def _fit(
    matrix: Matrix, model: Model, blocks: Array, alternative: str, name: str, assumption: str
) -> TestResult:
    """Samples are permuted within `blocks`, whether the model has them or not."""
    check_choice(alternative, "alternative", ALTERNATIVES)
    if model.n_tested > 1 and alternative != "two-sided":
        raise InputError("alternative must be two-sided for an F contrast, which has no direction")
    two_groups = alternative == "two-sided" and model.row_codes.max() == 1
    group = Relabellings(model.row_codes, blocks, two_groups)

    def examine() -> Caveats:
        caveats: Caveats = (BLOCKS_IGNORED,) if (blocks != model.blocks).any() else ()
        if model.groups is not None:
            caveats += unequal_spreads(matrix, model.groups, model)
        if model.effect_weights is not None:
            caveats += sparse_tails(matrix, model.effect_weights, alternative, model.df)
        return caveats

    return run_test(
        Permuted(matrix, group, partial(ModelScreen, model=model, alternative=alternative)),
        model.effect_weights,
        name=f"{name} ({alternative})",
        assumption=assumption + (" (all of this within each block)" if blocks.any() else ""),
        alternative=alternative,
        is_t=model.n_tested == 1,
        examine=examine,
    )


def correlation(
    X: Any, y: Any, *, alternative: str = "two-sided", blocks: Any = None
) -> TestResult:
    """Test Pearson's correlation of every column of X with the variable y.

    As in SciPy, `statistic` is r, and the p-value is that of t = r sqrt((n − 2)/(1 − r²)).
    `effect` is r too. A calibration permutes y, so it assumes that the null columns are
    independent of y, not just uncorrelated with it. X and `blocks` are as in `two_sample`.

    >>> correlation([[1.0], [3.0], [2.0], [4.0]], [10, 20, 30, 40]).statistic.round(3).tolist()
    [0.8]
    """
    matrix = as_matrix(X)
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
    )
    r = np.sin(np.arctan(np.asarray(test.statistic) / np.sqrt(model.df)))
    hypotheses = replace(hypotheses_from(test), effects=r)
    return TestResult(hypotheses, r, null_of(test), *wording_of(test))


def linear_model(
    X: Any, design: Any, contrast: Any, *, alternative: str = "two-sided", blocks: Any = None
) -> TestResult:
    """Test a contrast in the least-squares fit of every column of X on the design.

    A calibration permutes the residuals of the model without the contrast (Freedman-Lane). With
    covariates its guarantee is asymptotic: close to α in large samples, not exact.

    Parameters
    ----------
    X, alternative : as in `two_sample`
    blocks : a batch or pair for each sample. Each gets a constant in the model, and samples are
        permuted within them only.
    design : samples × variables. An intercept is added unless the columns already span one. A
        text or categorical column becomes one indicator for each level but the first.
    contrast : a column name, a list of names, a mapping from names to weights, a vector of
        weights or a matrix of them. One row gives a t test, whose `effect` is the estimated
        contrast; several give an F test, which has no effect.

    >>> design = pd.DataFrame({"dose": [0, 0, 1, 1, 2, 2], "batch": list("ababab")})
    >>> X = [[1.0], [2.1], [3.1], [4.0], [4.9], [6.2]]
    >>> linear_model(X, design, "dose").effect.round(2).tolist()
    [2.0]
    """
    matrix = as_matrix(X)
    design = pd.DataFrame(design) if isinstance(design, dict) else design
    frame = pd.DataFrame(matrix.by_sample(design, "design")).infer_objects()
    model = with_blocks(build_model(frame, contrast), block_codes(matrix, blocks))
    assumption = (
        "the linear model is right and its errors are exchangeable between samples; the "
        "guarantee of Freedman-Lane permutation is asymptotic (approximate in small samples)"
    )
    name = f"linear model {'t' if model.n_tested == 1 else 'F'} test"
    name += f" of {contrast}" if isinstance(contrast, str) else ""
    return _fit(matrix, model, model.blocks, alternative, name, assumption)
