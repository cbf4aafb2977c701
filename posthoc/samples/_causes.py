"""Other causes of a difference: a column of the sheet, the depth, gaps, and the normalisation.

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
from posthoc.samples._matrix import Matrix, filled, level_codes, varying_rows
from posthoc.samples._model import Model, row_space
from posthoc.samples._ratio import MedianF

_RELATED = 0.15, 0.95  # adjusted R² with the tested variable; above that, it is a subtype
_CAUSE_FROM, _REMOVED_UNDER, _NOISE_FROM = 2, 0.4, 3  # the median F, over that of its law
_LEADING = 50  # rows
# Their ratio at the median, where clean real contrasts gave at most 2.3; and in the upper sixth,
# since a few false discoveries share those 50 places with rows that lead by chance.
_LEADING_FROM = {0.5: 4, 0.85: 3}
_SHUFFLES = 100  # for each column that is tried, since each is a chance to go wrong
_MAX_SHUFFLES = 1000
_FEW_NUMBERS = 8  # distinct ones, which may stand for batches
_MIN_HYPOTHESES = 50
_SPARSE_FROM = 0.1  # the share of zeros; filtered counts of bulk RNA-seq have a twentieth at most
# By how much the samples' shares may differ, among all rows and among the leading ones. A pull-down
# differs by 0.12 in its gaps, but not in the rows that lead. A real response switches a few
# percent of the genes on or off, so zeros must differ by more.
_PLAIN_SHARE, _SOME_SHARE, _SOME_ZEROS = 0.15, 0.02, 0.05
_MAX_COUNTED = 1 << 20  # values, for those shares
_BATCH = re.compile(r"(?i)batch|plate|flow.?cell|scanner|(?<![a-z])(run|site|lane|chip)(?![a-z])")


def names_batches(column: str) -> bool:
    return _BATCH.search(column) is not None


@dataclass(frozen=True)
class Suspect:
    """A column of the sample sheet that may explain the differences, or add noise.

    `r2` is its adjusted R² with the tested variable, and `ratio` is its F ratio in the data.
    """

    column: str
    role: Literal["cause", "removed", "confounded", "nested", "noise"]
    as_factor: bool  # it holds numbers, which are to be taken for levels
    r2: float
    ratio: float
    in_leading: bool = False  # the ratio is that of the leading rows, and not of the typical one


class Probe:
    """Some hypotheses' residuals in a model, against which other columns are tried."""

    def __init__(self, values: Array, model: Model) -> None:
        self.model, self._columns, values = model, model.columns, varying_rows(values)
        residuals = model.residuals(values)
        lengths = np.linalg.norm(residuals, axis=1)
        # Each row is in units of its own noise.
        self.values, self.residuals = (
            own[lengths > 1e-9] / lengths[lengths > 1e-9, None] for own in (values, residuals)
        )

    @classmethod
    def of_leading(cls, matrix: Matrix, model: Model, ranking: Array) -> "Probe":
        """Build the probe of the hypotheses with the smallest p-values, which users publish.

        Choosing them does not bias a ratio, which concerns only the direction of their residuals.
        """
        columns = np.sort(ranking[:_LEADING])
        return cls(filled(matrix.read(columns)) if len(columns) else matrix.probe[:0], model)

    @property
    def is_usable(self) -> bool:
        return self.model.has_constant and len(self.values) >= _MIN_HYPOTHESES and self.model.df > 2

    def _new(self, rows: Array, known: Array) -> Array:
        """Return an orthonormal basis of what `rows` add to the constants and the `known` rows."""
        rows = rows / np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-300)
        rows = self.model.centred(rows)
        return row_space(rows - rows @ known.T @ known)

    def r_squared(self, rows: Array) -> float:
        """Return the adjusted R² of the tested variable on these regressors, beyond the
        covariates.
        """
        model = self.model
        new, free = self._new(rows, model.nuisance), model.df + model.n_tested
        plain = float(((model.basis[: model.n_tested] @ new.T) ** 2).sum()) / model.n_tested
        return 1 - (1 - plain) * free / max(free - len(new), 1)

    def ratio(self, rows: Array, quantile: float = 0.5) -> float | None:
        """Return the F ratio of adding `rows` (regressors × samples) to the model, or None.

        It is the `quantile` of F over the hypotheses, divided by that of the F distribution. None
        means that the regressors add nothing, or that too little is left to judge by.
        """
        new = self._new(rows, self._columns)
        if len(new) == 0 or len(self.values) == 0 or (df := self.model.df - len(new)) < 2:
            return None
        gain = ((self.residuals @ new.T) ** 2).sum(axis=1)
        return MedianF.of(gain, len(new), 1 - gain, df, quantile).ratio

    def is_beyond_chance(
        self, rows: Array, ratio: float, tried: int, quantile: float = 0.5
    ) -> bool:
        """Return whether no shuffle of the samples gives a more extreme F ratio than `ratio`.

        Hypotheses are correlated, so their median is unsteady, and shuffles show by how much.
        `tried` is the number of columns that are examined, and sets the number of shuffles.
        """
        rng = np.random.default_rng(0)
        for _ in range(min(_SHUFFLES * tried, _MAX_SHUFFLES)):
            other = self.ratio(rows[:, rng.permutation(rows.shape[1])], quantile) or ratio
            if ratio > 1:
                is_more_extreme = other > ratio * (1 + 1e-9)
            else:
                is_more_extreme = other < ratio * (1 - 1e-9) - 1e-6
            if is_more_extreme:
                return False
        return True


def suspects(probe: Probe, leading: Probe, sheet: pd.DataFrame) -> list[Suspect]:
    """Return the sheet's suspect columns, each at most once, with the likeliest causes first."""
    found, seen = [], set()
    for name, values in sheet.items():
        if (key := level_codes(values).tobytes()) in seen and not _is_numeric(values):
            continue  # it repeats another column under other names
        seen.add(key)
        judged = [
            judge(own, str(name), *coding, sheet.shape[1])
            for judge, own in ((_judged, probe), (_judged_leading, leading))
            for coding in _codings(values)
        ]
        found += sorted(filter(None, judged), key=lambda own: own.role == "noise")[:1]
    return sorted(found, key=lambda own: (own.role == "noise", -own.r2))


def _is_numeric(values: pd.Series) -> bool:
    return _numbers(values) is not None


def _numbers(values: pd.Series) -> Array | None:
    try:
        numbers = values.astype(object).where(values.notna()).to_numpy(float)
    except (TypeError, ValueError):
        return None
    return None if np.isinf(numbers).any() else numbers


def _codings(values: pd.Series) -> Iterator[tuple[Array, bool]]:
    """Yield a column as regressors × samples: as indicators if it has few levels, and as a number.

    Each comes with whether numbers were taken for levels.
    """
    codes, numbers, n = level_codes(values), _numbers(values), len(values)
    if 2 * (codes < 0).sum() > n or codes.max() < 1:
        return
    most = n / 2 if numbers is None else min(_FEW_NUMBERS, n / 3)
    if codes.max() < most:
        yield 1.0 * (codes == np.unique(codes)[:, None]), numbers is not None
    if numbers is not None:
        yield np.nan_to_num(numbers - np.nanmean(numbers))[None], False


def _judged(
    probe: Probe, name: str, rows: Array, as_factor: bool, tried: int = 1
) -> Suspect | None:
    """Return the column as a suspect if it affects the typical hypothesis, or else None.

    A column that is named like a batch is also a suspect if it is confounded with the tested
    variable.
    """
    r2, ratio = probe.r_squared(rows), probe.ratio(rows)
    if r2 > _RELATED[1]:  # the data cannot tell such a batch from a subtype, but its name can
        return Suspect(name, "confounded", as_factor, r2, 1) if names_batches(name) else None
    if ratio is None:
        return None
    role: Literal["cause", "removed", "noise"]
    if r2 >= _RELATED[0] and ratio > _CAUSE_FROM:
        role = "cause"
    elif r2 >= _RELATED[0] and ratio < _REMOVED_UNDER:
        role = "removed"
    elif r2 < _RELATED[0] and ratio > _NOISE_FROM:
        role = "noise"
    else:
        return None
    return (
        Suspect(name, role, as_factor, r2, ratio)
        if probe.is_beyond_chance(rows, ratio, tried)
        else None
    )


def _judged_leading(
    leading: Probe, name: str, rows: Array, as_factor: bool, tried: int = 1
) -> Suspect | None:
    """Return the column as a suspect if it affects the leading hypotheses, or else None.

    This check is needed because a batch that moves a fifth of the rows leaves the typical row
    alone.
    """
    r2 = leading.r_squared(rows)
    for quantile, least in _LEADING_FROM.items() if r2 >= _RELATED[0] else ():
        ratio = leading.ratio(rows, quantile) or 0
        if ratio > least and leading.is_beyond_chance(rows, ratio, tried, quantile):
            return Suspect(
                name, "nested" if r2 > _RELATED[1] else "cause", as_factor, r2, ratio, True
            )
    return None


def _goes_with_tested(model: Model, values: Array, least_share: float = 0.5) -> bool:
    """Return whether the tested variable explains over `least_share` of the variance of `values`
    (one for each sample), with p < 0.005.
    """
    left, own = model.residuals(values[None])[0], model.basis[: model.n_tested] @ values
    explained, unexplained = float(own @ own), max(float(left @ left), 1e-300)
    f = explained / model.n_tested / (unexplained / model.df)
    is_sure = special.fdtrc(model.n_tested, model.df, f) < 0.005
    return bool(explained > least_share * (explained + unexplained) and is_sure)


def _span(model: Model, values: Array) -> float:
    """Return the range of the part of `values` that the tested variable fits."""
    tested = model.basis[: model.n_tested]
    return float(np.ptp(tested @ values @ tested))


def _explains_rows(values: Array, probe: Probe, leading: Probe) -> bool:
    """Return whether `values`, one for each sample, would be judged a cause of the differences."""
    rows = (values - values.mean())[None]
    judged = _judged(probe, "", rows, False), _judged_leading(leading, "", rows, False)
    return any(own is not None and own.role == "cause" for own in judged)


def depth_ratio(probe: Probe, leading: Probe, matrix: Matrix) -> float | None:
    """Return the fold difference in library size along the tested variable, or None if harmless."""
    if matrix.depths is None:
        return None
    model, logs = probe.model, np.log(np.maximum(matrix.depths, 1))
    ratio = float(np.exp(_span(model, logs)))
    # Among sparse counts even a small difference in depth misleads, since it decides what is 0.
    is_sparse = _at_floor(matrix.probe).mean() > _SPARSE_FROM
    if ratio > (1.25 if is_sparse else 1.6) and _goes_with_tested(model, logs, 0):
        return ratio
    return ratio if ratio > 1.5 and _explains_rows(logs, probe, leading) else None


def unequal_share(matrix: Matrix, model: Model, ranking: Array) -> tuple[str, float] | None:
    """Check whether the share of gaps, zeros or floor values follows the tested variable.

    Return the name of those values and the difference in their share, or None if it does not.
    """
    if matrix.geometry is not None:
        return None
    some, leading = matrix.spread_columns(_MAX_COUNTED), ranking[:_LEADING]
    columns = np.union1d(some, leading)
    values = matrix.read(columns)
    is_counted = np.isin(columns, some) & matrix.enough_values(values)
    if not is_counted.any() or len(leading) == 0:
        return None
    floor = (
        ("values at the floor", _SOME_SHARE) if matrix.depths is None else ("zeros", _SOME_ZEROS)
    )
    for what, least, lacks in (
        ("missing values", _SOME_SHARE, np.isnan(values)),
        (*floor, _at_floor(values)),
    ):
        shares, of_leading = (
            lacks[rows].mean(axis=0) for rows in (is_counted, np.isin(columns, leading))
        )
        span = _span(model, shares)
        is_plain = span > least and max(span, _span(model, of_leading)) > _PLAIN_SHARE
        if is_plain and _goes_with_tested(model, shares, 0):
            return what, span
    return None


def _at_floor(values: Array) -> Array:
    """Return a mask of the values tied at the minimum of their row or sample, as zero
    counts are.
    """
    found = np.zeros(values.shape, bool)
    for axis in (0, 1):
        least = np.fmin.reduce(values, axis=axis, keepdims=True, initial=np.inf)
        is_least = values <= least + 1e-9 * np.abs(least)
        found |= is_least & (is_least.sum(axis=axis, keepdims=True) > 1)
    return found


def is_shifted(probe: Probe) -> bool:
    """Return whether the samples' overall levels follow the tested variable by enough to matter."""
    model = probe.model
    levels = np.median(probe.values - probe.values.mean(axis=1, keepdims=True), axis=0)
    typical_t = np.linalg.norm(model.basis[: model.n_tested] @ levels) * np.sqrt(model.df)
    if model.n_tested == 1:  # real changes on one side move the median too, but not the mode
        t = probe.values @ model.basis[0] * np.sqrt(model.df)
        typical_t = min(typical_t, abs(_mode(t)))
        # Where most rows change by far more, as between cell types, no mode stands out.
        if typical_t < 0.2 * np.ptp(np.quantile(t, [0.25, 0.75])):
            return False
    return bool(typical_t > 0.75 and _goes_with_tested(model, levels))


def _mode(values: Array) -> float:
    """Estimate the mode, as the median of the shortest interval that holds half of the values."""
    ordered, half = np.sort(values), len(values) // 2
    start = int(np.argmin(ordered[half:] - ordered[: len(values) - half]))
    return float(ordered[start + half // 2])


def one_sided_share(probe: Probe) -> float | None:
    """Return the share of clear changes if they lie on one side and have pushed the other
    hypotheses to the opposite side, or else None.
    """
    if probe.model.n_tested != 1:
        return None
    t = probe.values @ probe.model.basis[0] * np.sqrt(probe.model.df)
    for side in (t, -t):
        is_clear = side > 4
        # A spike-in has seven clear changes on one side for each on the other, and a strong but
        # ordinary response has three for two.
        are_many = 0.1 <= is_clear.mean() < 0.9 and is_clear.sum() > 2 * (side < -4).sum()
        reach_further = np.quantile(side, 0.95) > -1.5 * np.quantile(side, 0.05)
        if are_many and reach_further and np.median(side[~is_clear]) < -0.5:
            return float(is_clear.mean())
    return None
