"""Checks for other causes of a difference: a sheet's column, depth, gaps and normalisation.

An "F ratio" here is a quantile of the hypotheses' F statistics, over the same quantile of the F
distribution. It is near 1 for a column without an effect. The "leading" hypotheses are those with
the smallest p-values.

The differences are real and their bounds hold, so nothing here refuses or changes the method.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd
from scipy import special

from posthoc._types import Array
from posthoc.samples._matrix import (
    Matrix,
    impute_with_hypothesis_means,
    level_codes,
    rescaled_varying_hypotheses,
)
from posthoc.samples._model import Model, orthonormal_row_basis
from posthoc.samples._ratio import FStatisticQuantile

# The range of adjusted R² in which a column is related to the tested variable. Above it, the column
# is a subtype. The batches of the bladder cancer study, which are a real cause, have 0.43.
_MIN_RELATED_R2 = 0.15
_MAX_RELATED_R2 = 0.95
_BATCH_COLUMN_PATTERN = re.compile(
    r"(?i)batch|plate|flow.?cell|scanner|(?<![a-z])(run|site|lane|chip)(?![a-z])"
)

# Median F ratios. The bladder study's batches gave 3.8, and 0.0 after ComBat had removed them. The
# library type of the pasilla study, which only adds noise, gave 4.3.
_MIN_F_RATIO_OF_CAUSE = 2
_MAX_F_RATIO_OF_REMOVED_BATCH = 0.4
_MIN_F_RATIO_OF_NOISE_SOURCE = 3
# On the 50 leading hypotheses, the median F ratio was 5.5 for the bladder study's batches, and at
# most 2.3 for the columns of three clean contrasts. The upper sixth is tried too, since a few false
# discoveries share those 50 places with rows that lead by chance.
_N_LEADING_HYPOTHESES = 50
_MIN_LEADING_F_RATIO_BY_QUANTILE = {0.5: 4, 0.85: 3}
# Each column that is tried is a chance of a false alarm, so the shuffles grow with their number.
_SHUFFLES_PER_COLUMN = 100
_MAX_SHUFFLES = 1000
# A column with so few distinct numbers may number batches. This is a judgement.
_MAX_LEVELS_OF_NUMERIC_FACTOR = 8
# A judgement of how many hypotheses make a median steady enough to warn on.
_MIN_HYPOTHESES = 50

# The limits below are judgements, which trade missed faults against false alarms. How often the
# checks speak is measured in docs/validity.md.

# Filtered counts of bulk RNA-seq have a twentieth of zeros at most.
_MIN_ZERO_SHARE_OF_SPARSE_COUNTS = 0.1
# The fold difference in library size that is warned of: for sparse counts, for other counts, and
# where the depth also passes the test that a column of the sheet must pass to be a cause.
_MIN_SPARSE_DEPTH_RATIO = 1.25
_MIN_DEPTH_RATIO = 1.6
_MIN_DEPTH_RATIO_OF_CAUSE = 1.5
# The level of the F test of a value for each sample, such as its depth, on the tested variable.
_ASSOCIATION_LEVEL = 0.005
# By how much the samples' shares of gaps or zeros must differ to be warned of: clearly among all
# rows or the leading ones, and somewhat among all rows. A pull-down differs by 0.12 in its gaps,
# but not in the rows that lead. A real response switches a few percent of the genes on or off, so
# zeros must differ by more than gaps.
_MIN_CLEAR_SHARE_DIFFERENCE = 0.15
_MIN_GAP_SHARE_DIFFERENCE = 0.02
_MIN_ZERO_SHARE_DIFFERENCE = 0.05
_MAX_VALUES_FOR_SHARES = 1 << 20  # read to estimate those shares
# The R² of the samples' overall levels with the tested variable was 0.76 and 0.81 in shifted
# matrices, and at most 0.2 in five real studies.
_MIN_R2_OF_SHIFT = 0.5
# A shift matters if it moves the typical t statistic this far, and by this part of the t
# statistics' interquartile range.
_MIN_T_OF_SHIFT = 0.75
_MIN_SHIFT_OVER_IQR = 0.2
# Changes on one side disturb the normalisation only if they are many, and leave some rows alone.
_MIN_T_OF_CLEAR_CHANGE = 4
_MIN_SHARE_OF_CLEAR_CHANGES = 0.1
_MAX_SHARE_OF_CLEAR_CHANGES = 0.9
# A spike-in has seven clear changes on one side for each on the other, and a strong but ordinary
# response has three for two.
_MIN_ONE_SIDED_COUNT_RATIO = 2
# That side's tail must also reach further, and the other rows must lean the opposite way.
_MIN_ONE_SIDED_TAIL_RATIO = 1.5
_MIN_OPPOSITE_MEDIAN_T = 0.5


def is_named_like_batch(column: str) -> bool:
    """Return whether a column is named like a technical batch, such as a plate or a scanner."""
    return _BATCH_COLUMN_PATTERN.search(column) is not None


@dataclass(frozen=True)
class SuspectColumn:
    """A column of the sample sheet that may explain the differences, or add noise.

    Its `role` is one of these:

    - "cause": it is related to the tested variable, and affects the data.
    - "removed": it seems to have been regressed out beforehand.
    - "noise": it is unrelated to the tested variable, but explains much variance.
    - "confounded": it nearly determines the tested variable, and is named like a batch.
    - "nested": it nearly determines the tested variable, and affects the hypotheses with the
      smallest p-values.

    `r2` is its adjusted R² with the tested variable. `ratio` is a quantile of its F statistics over
    the hypotheses, divided by what chance would give.
    """

    column: str
    role: Literal["cause", "removed", "confounded", "nested", "noise"]
    as_factor: bool  # it holds numbers, which are to be taken for levels
    r2: float
    ratio: float
    is_from_leading_hypotheses: bool = (
        False  # the ratio is that of the leading rows, and not of the typical one
    )


class HypothesisSubsetResiduals:
    """A subset of the hypotheses with their residuals, to measure what extra regressors explain.

    `values` and `residuals` are hypotheses × samples, scaled so that each row of residuals has
    length 1. Hypotheses without residual variance are left out.
    """

    def __init__(self, values: Array, model: Model) -> None:
        self.model, self._columns, values = (
            model,
            model.full_basis,
            rescaled_varying_hypotheses(values),
        )
        residuals = model.residuals(values)
        lengths = np.linalg.norm(residuals, axis=1)
        # Each row is in units of its own noise.
        self.values, self.residuals = (
            rows[lengths > 1e-9] / lengths[lengths > 1e-9, None] for rows in (values, residuals)
        )

    @classmethod
    def from_top_ranked_hypotheses(
        cls, matrix: Matrix, model: Model, ranking: Array
    ) -> "HypothesisSubsetResiduals":
        """Build an instance from the 50 hypotheses that come first in `ranking`.

        Those have the smallest p-values, and are what users publish. Choosing them does not bias
        the F statistic of an extra regressor, which depends only on the direction of their
        residuals.
        """
        columns = np.sort(ranking[:_N_LEADING_HYPOTHESES])
        return cls(
            impute_with_hypothesis_means(matrix.read(columns))
            if len(columns)
            else matrix.probe[:0],
            model,
        )

    @property
    def is_usable(self) -> bool:
        """Whether the model has a constant and over 2 residual df, and 50 hypotheses are kept."""
        return self.model.has_constant and len(self.values) >= _MIN_HYPOTHESES and self.model.df > 2

    def _basis_added_by_regressors(self, regressors: Array, fitted_basis: Array) -> Array:
        """Return an orthonormal basis of the part of `regressors` that is not fitted already.

        The block effects and `fitted_basis` count as fitted. All arrays are vectors × samples.
        """
        regressors = regressors / np.maximum(
            np.linalg.norm(regressors, axis=1, keepdims=True), 1e-300
        )
        regressors = self.model.remove_block_effects(regressors)
        return orthonormal_row_basis(regressors - regressors @ fitted_basis.T @ fitted_basis)

    def adjusted_r2_of_tested_variable(self, regressors: Array) -> float:
        """Return the adjusted R² of the tested variable on `regressors`, given the covariates."""
        model = self.model
        added_basis, total_df = (
            self._basis_added_by_regressors(regressors, model.nuisance_basis),
            model.df + model.n_tested,
        )
        unadjusted_r2 = (
            float(((model.basis[: model.n_tested] @ added_basis.T) ** 2).sum()) / model.n_tested
        )
        return 1 - (1 - unadjusted_r2) * total_df / max(total_df - len(added_basis), 1)

    def f_inflation_of_regressors(self, regressors: Array, quantile: float = 0.5) -> float | None:
        """Return how many times more than chance `regressors` explain, when added to the model.

        `regressors` is regressors × samples. The result is the `quantile` of the hypotheses' F
        statistics, divided by that quantile of the F distribution. It is None if the regressors add
        nothing, there is no hypothesis, or fewer than 2 residual df would remain.
        """
        added_basis = self._basis_added_by_regressors(regressors, self._columns)
        if (
            len(added_basis) == 0
            or len(self.values) == 0
            or (df := self.model.df - len(added_basis)) < 2
        ):
            return None
        # Each row of residuals has length 1, so what is not explained is 1 less this.
        explained = ((self.residuals @ added_basis.T) ** 2).sum(axis=1)
        return FStatisticQuantile.from_sums_of_squares(
            explained, len(added_basis), 1 - explained, df, quantile
        ).observed_to_expected_ratio

    def is_ratio_beyond_shuffles(
        self, regressors: Array, ratio: float, n_columns_tried: int, quantile: float = 0.5
    ) -> bool:
        """Return whether `ratio` is at least as extreme as in every shuffle of the samples.

        `ratio` is the observed result of `f_inflation_of_regressors`. Hypotheses are correlated, so
        their median is unsteady, and shuffles show by how much. The number of shuffles grows with
        `n_columns_tried`.
        """
        rng = np.random.default_rng(0)
        for _ in range(min(_SHUFFLES_PER_COLUMN * n_columns_tried, _MAX_SHUFFLES)):
            shuffled_ratio = (
                self.f_inflation_of_regressors(
                    regressors[:, rng.permutation(regressors.shape[1])], quantile
                )
                or ratio
            )
            # A ratio under 1 is the sign of a removed batch, so then a lower one is more extreme.
            if ratio > 1:
                is_more_extreme = shuffled_ratio > ratio * (1 + 1e-9)
            else:
                is_more_extreme = shuffled_ratio < ratio * (1 - 1e-9) - 1e-6
            if is_more_extreme:
                return False
        return True


def find_suspect_columns(
    probe: HypothesisSubsetResiduals, leading: HypothesisSubsetResiduals, sheet: pd.DataFrame
) -> list[SuspectColumn]:
    """Return the sheet's columns that may confound the test or add noise, each at most once.

    `probe` holds hypotheses from all over the matrix, and `leading` those with the smallest
    p-values. The columns most related to the tested variable come first, and sources of noise last.
    """
    suspect_columns, seen_partitions = [], set()
    for name, values in sheet.items():
        if (key := level_codes(values).tobytes()) in seen_partitions and not _is_numeric(values):
            continue  # it repeats another column under other names
        seen_partitions.add(key)
        verdicts = [
            judge(residual_probe, str(name), *coding, sheet.shape[1])
            for judge, residual_probe in (
                (_suspect_column_by_median_f, probe),
                (_suspect_column_by_top_hypotheses, leading),
            )
            for coding in _code_column_as_regressors(values)
        ]
        # Keep one verdict for the column, and prefer any other role to that of noise.
        suspect_columns += sorted(filter(None, verdicts), key=lambda each: each.role == "noise")[:1]
    return sorted(suspect_columns, key=lambda each: (each.role == "noise", -each.r2))


def _is_numeric(values: pd.Series) -> bool:
    return _column_as_floats(values) is not None


def _column_as_floats(values: pd.Series) -> Array | None:
    """Return a column as floats with NaN for gaps, or None if it holds text or an infinity."""
    try:
        numbers = values.astype(object).where(values.notna()).to_numpy(float)
    except (TypeError, ValueError):
        return None
    return None if np.isinf(numbers).any() else numbers


def _code_column_as_regressors(values: pd.Series) -> Iterator[tuple[Array, bool]]:
    """Yield the ways to code a column of the sheet, each as (regressors × samples, `as_factor`).

    A column with few levels is coded as indicators, and a numeric column as one centred regressor;
    both may apply. `as_factor` is true where numbers were coded as indicators.
    """
    codes, numbers, n = level_codes(values), _column_as_floats(values), len(values)
    # A column that is mostly missing, or constant, explains nothing.
    if 2 * (codes < 0).sum() > n or codes.max() < 1:
        return
    max_levels = n / 2 if numbers is None else min(_MAX_LEVELS_OF_NUMERIC_FACTOR, n / 3)
    if codes.max() < max_levels:
        yield 1.0 * (codes == np.unique(codes)[:, None]), numbers is not None
    if numbers is not None:
        yield np.nan_to_num(numbers - np.nanmean(numbers))[None], False


def _suspect_column_by_median_f(
    probe: HypothesisSubsetResiduals,
    name: str,
    regressors: Array,
    as_factor: bool,
    n_columns_tried: int = 1,
) -> SuspectColumn | None:
    """Return a `SuspectColumn` if the column's median F statistic is abnormal, or else None.

    The median over the hypotheses may be too high, as for a confounder, or too low, as after the
    column was regressed out. A column that nearly determines the tested variable is judged by its
    name alone: it is a suspect if it is named like a batch.
    """
    r2, ratio = (
        probe.adjusted_r2_of_tested_variable(regressors),
        probe.f_inflation_of_regressors(regressors),
    )
    if r2 > _MAX_RELATED_R2:  # the data cannot tell such a batch from a subtype, but its name can
        return (
            SuspectColumn(name, "confounded", as_factor, r2, 1)
            if is_named_like_batch(name)
            else None
        )
    if ratio is None:
        return None
    role: Literal["cause", "removed", "noise"]
    if r2 >= _MIN_RELATED_R2 and ratio > _MIN_F_RATIO_OF_CAUSE:
        role = "cause"
    elif r2 >= _MIN_RELATED_R2 and ratio < _MAX_F_RATIO_OF_REMOVED_BATCH:
        role = "removed"
    elif r2 < _MIN_RELATED_R2 and ratio > _MIN_F_RATIO_OF_NOISE_SOURCE:
        role = "noise"
    else:
        return None
    return (
        SuspectColumn(name, role, as_factor, r2, ratio)
        if probe.is_ratio_beyond_shuffles(regressors, ratio, n_columns_tried)
        else None
    )


def _suspect_column_by_top_hypotheses(
    leading: HypothesisSubsetResiduals,
    name: str,
    regressors: Array,
    as_factor: bool,
    n_columns_tried: int = 1,
) -> SuspectColumn | None:
    """Return a `SuspectColumn` if the column affects the top-ranked hypotheses, or else None.

    The column must also be related to the tested variable. This check is needed because a batch
    that moves a fifth of the hypotheses leaves the median one alone.
    """
    r2 = leading.adjusted_r2_of_tested_variable(regressors)
    for quantile, min_ratio in (
        _MIN_LEADING_F_RATIO_BY_QUANTILE.items() if r2 >= _MIN_RELATED_R2 else ()
    ):
        ratio = leading.f_inflation_of_regressors(regressors, quantile) or 0
        if ratio > min_ratio and leading.is_ratio_beyond_shuffles(
            regressors, ratio, n_columns_tried, quantile
        ):
            return SuspectColumn(
                name, "nested" if r2 > _MAX_RELATED_R2 else "cause", as_factor, r2, ratio, True
            )
    return None


def _is_associated_with_tested_variable(
    model: Model, sample_values: Array, min_r2: float = _MIN_R2_OF_SHIFT
) -> bool:
    """Return whether the tested variable predicts `sample_values`, which has one entry per sample.

    Its F test must be significant at 0.5%, and its partial R² must exceed `min_r2`.
    """
    residuals, coefficients = (
        model.residuals(sample_values[None])[0],
        model.basis[: model.n_tested] @ sample_values,
    )
    explained, unexplained = (
        float(coefficients @ coefficients),
        max(float(residuals @ residuals), 1e-300),
    )
    f = explained / model.n_tested / (unexplained / model.df)
    is_significant = special.fdtrc(model.n_tested, model.df, f) < _ASSOCIATION_LEVEL
    return bool(explained > min_r2 * (explained + unexplained) and is_significant)


def _range_of_fitted_values(model: Model, sample_values: Array) -> float:
    """Return the range of the values fitted by regressing `sample_values` on the tested variable.

    For two groups without covariates or blocks, that is the difference between their means.
    """
    tested = model.basis[: model.n_tested]
    return float(np.ptp(tested @ sample_values @ tested))


def _is_possible_confounder(
    sample_values: Array, probe: HypothesisSubsetResiduals, leading: HypothesisSubsetResiduals
) -> bool:
    """Return whether a quantity, such as the depth, follows the tested variable and moves the data.

    `sample_values` has one entry per sample. It is judged as a column of the sheet would be, and
    must get the role "cause".
    """
    regressors = (sample_values - sample_values.mean())[None]
    verdicts = (
        _suspect_column_by_median_f(probe, "", regressors, False),
        _suspect_column_by_top_hypotheses(leading, "", regressors, False),
    )
    return any(verdict is not None and verdict.role == "cause" for verdict in verdicts)


def library_size_ratio_if_confounding(
    probe: HypothesisSubsetResiduals, leading: HypothesisSubsetResiduals, matrix: Matrix
) -> float | None:
    """Return the fold difference in library size between the groups, if it may bias the test.

    For a numeric tested variable, the difference is that between the ends of its range. Return None
    if the library sizes are unknown, or if the difference seems harmless.
    """
    if matrix.depths is None:
        return None
    model, log_depths = probe.model, np.log(np.maximum(matrix.depths, 1))
    ratio = float(np.exp(_range_of_fitted_values(model, log_depths)))
    # Among sparse counts even a small difference in depth misleads, since it decides what is 0.
    is_sparse = _mask_values_tied_at_minimum(matrix.probe).mean() > _MIN_ZERO_SHARE_OF_SPARSE_COUNTS
    if ratio > (
        _MIN_SPARSE_DEPTH_RATIO if is_sparse else _MIN_DEPTH_RATIO
    ) and _is_associated_with_tested_variable(model, log_depths, 0):
        return ratio
    return (
        ratio
        if ratio > _MIN_DEPTH_RATIO_OF_CAUSE and _is_possible_confounder(log_depths, probe, leading)
        else None
    )


def find_unequal_missingness(
    matrix: Matrix, model: Model, ranking: Array
) -> tuple[str, float] | None:
    """Look for missing values, zeros or floor values whose share depends on the tested variable.

    Return the kind of value, such as "zeros", and the difference in its share between the groups.
    Return None if there is no clear difference, and always for brain maps. `ranking` orders the
    hypotheses by p-value.
    """
    if matrix.geometry is not None:
        return None
    spaced_columns, leading = (
        matrix.spread_columns(_MAX_VALUES_FOR_SHARES),
        ranking[:_N_LEADING_HYPOTHESES],
    )
    columns = np.union1d(spaced_columns, leading)
    values = matrix.read(columns)
    is_counted = np.isin(columns, spaced_columns) & matrix.enough_values(values)
    if not is_counted.any() or len(leading) == 0:
        return None
    floor_name_and_limit = (
        ("values at the floor", _MIN_GAP_SHARE_DIFFERENCE)
        if matrix.depths is None
        else ("zeros", _MIN_ZERO_SHARE_DIFFERENCE)
    )
    for description, min_difference, is_absent in (
        ("missing values", _MIN_GAP_SHARE_DIFFERENCE, np.isnan(values)),
        (*floor_name_and_limit, _mask_values_tied_at_minimum(values)),
    ):
        shares, leading_shares = (
            is_absent[rows].mean(axis=0) for rows in (is_counted, np.isin(columns, leading))
        )
        difference = _range_of_fitted_values(model, shares)
        is_clear = (
            difference > min_difference
            and max(difference, _range_of_fitted_values(model, leading_shares))
            > _MIN_CLEAR_SHARE_DIFFERENCE
        )
        if is_clear and _is_associated_with_tested_variable(model, shares, 0):
            return description, difference
    return None


def _mask_values_tied_at_minimum(values: Array) -> Array:
    """Return a mask of the values tied at the minimum of their row or sample, like zero counts."""
    is_tied = np.zeros(values.shape, bool)
    for axis in (0, 1):
        minimum = np.fmin.reduce(values, axis=axis, keepdims=True, initial=np.inf)
        is_minimum = values <= minimum + 1e-9 * np.abs(minimum)
        is_tied |= is_minimum & (is_minimum.sum(axis=axis, keepdims=True) > 1)
    return is_tied


def has_shift_between_groups(probe: HypothesisSubsetResiduals) -> bool:
    """Return whether the groups differ in their samples' overall level, as without normalisation.

    The shift must follow the tested variable, and move the typical t statistic by over 0.75.
    """
    model = probe.model
    # A sample's overall level is the median of its row-centred values.
    levels = np.median(probe.values - probe.values.mean(axis=1, keepdims=True), axis=0)
    # This is the t statistic that the levels alone would give a row, since its noise has length 1.
    typical_t = np.linalg.norm(model.basis[: model.n_tested] @ levels) * np.sqrt(model.df)
    if model.n_tested == 1:  # real changes on one side move the median too, but not the mode
        t = probe.values @ model.basis[0] * np.sqrt(model.df)
        typical_t = min(typical_t, abs(_estimate_mode(t)))
        # Where most rows change by far more, as between cell types, no mode stands out.
        if typical_t < _MIN_SHIFT_OVER_IQR * np.ptp(np.quantile(t, [0.25, 0.75])):
            return False
    return bool(typical_t > _MIN_T_OF_SHIFT and _is_associated_with_tested_variable(model, levels))


def _estimate_mode(values: Array) -> float:
    """Estimate the mode, as the median of the shortest interval that holds half of the values."""
    ordered, half = np.sort(values), len(values) // 2
    start = int(np.argmin(ordered[half:] - ordered[: len(values) - half]))
    return float(ordered[start + half // 2])


def share_changing_in_one_direction(probe: HypothesisSubsetResiduals) -> float | None:
    """Return the share of hypotheses that change one way, if they biased the normalisation.

    When many hypotheses clearly rise and few fall, or the reverse, normalisation pushes the
    unchanged ones the opposite way. Return None if the data do not show this pattern.
    """
    if probe.model.n_tested != 1:
        return None
    t = probe.values @ probe.model.basis[0] * np.sqrt(probe.model.df)
    for signed_t in (t, -t):
        is_clear = signed_t > _MIN_T_OF_CLEAR_CHANGE
        are_many = (
            _MIN_SHARE_OF_CLEAR_CHANGES <= is_clear.mean() < _MAX_SHARE_OF_CLEAR_CHANGES
            and is_clear.sum()
            > _MIN_ONE_SIDED_COUNT_RATIO * (signed_t < -_MIN_T_OF_CLEAR_CHANGE).sum()
        )
        reach_further = np.quantile(signed_t, 0.95) > -_MIN_ONE_SIDED_TAIL_RATIO * np.quantile(
            signed_t, 0.05
        )
        if are_many and reach_further and np.median(signed_t[~is_clear]) < -_MIN_OPPOSITE_MEDIAN_T:
            return float(is_clear.mean())
    return None
