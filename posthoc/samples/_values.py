"""Guess what kind of values a matrix holds, and find those that stand for no measurement."""

import numpy as np
from scipy import special

from posthoc._remedies import option
from posthoc._types import Array
from posthoc.hypotheses import Caveats, warn_and_return_caveat, warn_as_interpretation_caveat
from posthoc.samples._matrix import Matrix, mask_varying_hypotheses, rescaled_varying_hypotheses

VALUE_KINDS = {
    "counts": "counts",
    "estimated-counts": "estimated counts",
    "intensities": "intensities",
    "tpm": "abundances that are not logged, such as TPM",
    "log": "measurements, or their logarithms",
}
COUNT_KINDS = ("counts", "estimated-counts")


# Limits with no reason beside them are judgements, which trade one wrong guess against another. The
# user can always state the kind instead. How often the checks speak is in docs/validity.md.

# Counts must reach this, since genotypes and scores are whole numbers too.
_MIN_LARGEST_COUNT = 30
# A smaller table is more often of volumes, scores or cell types.
_MIN_GENES = 200
# Pearson's statistic for each value is about 1 for Poisson counts.
_MAX_COUNT_DISPERSION = 3
# Values that are not logged reach high, and far above their lowest tenth.
_MIN_TOP_OF_WIDE_RANGE = 1000
_MIN_RATIO_OF_WIDE_RANGE = 20
# Intensities have a gap between 0 and their least value, which counts lack, or are very large.
_MIN_INTENSITY = 200
_MIN_MEDIAN_INTENSITY = 1e5
_MIN_SHARE_OF_ROWS_WITH_GAPS = 0.02
# A gene that shares no read with another keeps a whole count; rounding gives at most a tenth.
_MIN_WHOLE_SHARE_OF_ESTIMATED_COUNTS = 0.15
# Depth differs if the rows rise and fall together at this level, and the totals differ by a ratio.
_DEPTH_TEST_LEVEL = 0.002
_MIN_DEPTH_RATIO_OF_COUNTS = 1.05
_MIN_DEPTH_RATIO = 1.4
_MAX_RATIO_OF_EQUAL_TOTALS = 1.01
# One read is a small fraction in CPM, and the totals of FPKM seldom pass a million.
_MIN_VALUE_OF_ONE_READ = 0.3
_MIN_TOTAL_OF_SCALED_COUNTS = 1.5e6
# Small scaled counts are nearly all whole multiples of what one read became.
_MAX_SMALL_COUNT = 20
_MULTIPLE_TOLERANCE = 0.02
_MIN_SHARE_OF_MULTIPLES = 0.9
# The least number of rows from which their scale or their sign is judged.
_MIN_VARYING_ROWS = 20
# Values look unlogged if they are large, and the rows' spreads follow their differing means.
_MAX_LOGGED_VALUE = 50
_MIN_SD_OF_LOG_MEANS = 0.3
_MIN_MEAN_SPREAD_CORRELATION = 0.7
# A code for "not measured" is frequent, among values that are not just a few scores, and lies this
# many of the rows' standard deviations from nearly all other values.
_MIN_POINT_MASS_COUNT = 3
_MIN_POINT_MASS_SHARE = 0.002
_MIN_DISTINCT_VALUES = 20
_MIN_POINT_MASS_DISTANCE = 6
# The variance over the mean of the highest rows, which is about 1 or more for counts.
_MIN_HIGH_ROWS = 10
_MAX_DISPERSION_OF_PERCENTAGES = 0.5


def are_counts(matrix: Matrix) -> bool:
    """Return whether the values are declared to be counts or, if undeclared, look like counts.

    They must then be non-negative whole numbers, and not percentages or brain maps. A table of
    under 200 hypotheses must also have small values, which volumes in mm³ do not.
    """
    if matrix.kind is not None or matrix.geometry is not None:
        return matrix.kind in COUNT_KINDS
    return may_be_counts(matrix) and (
        _has_enough_hypotheses_to_normalise(matrix) or _has_some_low_counts(matrix)
    )


def _has_count_like_variation(matrix: Matrix) -> bool:
    """Return whether the values are whole numbers that vary as counts do, unlike sizes.

    That means little more than Poisson noise, or sample totals that differ at least twofold.
    """
    if matrix.geometry is not None or not may_be_counts(matrix):
        return False
    values = matrix.probe[matrix.probe.any(axis=1)]
    totals = values.sum(axis=0)
    if len(values) < 2 or totals.max() >= 2 * totals.min():
        return len(values) >= 2
    # Under Poisson noise alone, each value is about its row's total times its sample's share.
    expected = np.outer(values.sum(axis=1), totals) / totals.sum()
    return bool(
        np.median(((values - expected) ** 2 / expected).mean(axis=1)) < _MAX_COUNT_DISPERSION
    )


def _has_some_low_counts(matrix: Matrix) -> bool:
    """Return whether the 5% quantile of the values is under 30, as it is among read counts."""
    return bool(matrix.probe.size and np.quantile(matrix.probe, 0.05) < _MIN_LARGEST_COUNT)


def _has_enough_hypotheses_to_normalise(matrix: Matrix) -> bool:
    """Return whether there are enough hypotheses to be a library's genes, and to normalise on.

    That takes 200, or 100 if some values are as small as low counts.
    """
    m = matrix.shape[1]
    return m >= _MIN_GENES or (2 * m >= _MIN_GENES and _has_some_low_counts(matrix))


def may_be_counts(matrix: Matrix) -> bool:
    """Return whether the values are non-negative whole numbers that do not look like percentages.

    Only a few hundred evenly spaced hypotheses are examined.
    """
    values = matrix.probe
    is_whole = values.size and values.min() >= 0 and (values == np.floor(values)).all()
    return bool(is_whole) and not _look_like_percentages(values)


def _look_like_percentages(values: Array) -> bool:
    """Return whether whole numbers look like percentages, which run up to 100 and stop.

    Counts thin out towards their largest value instead.
    """
    finite = values[np.isfinite(values)]
    if not finite.size or not 50 < finite.max() <= 100:
        return False
    # Values that cover the range from low to high, and are still common near 100, are percentages.
    if finite.max() >= 95 and (finite >= 80).mean() > 0.05 and np.quantile(finite, 0.1) < 50:
        return True
    # Counts vary at least as much as Poisson's law has it, and shares near their ceiling far less.
    high = values[np.nanmean(values, axis=1) > 0.7 * finite.max()]
    return (
        len(high) >= _MIN_HIGH_ROWS
        and np.median(np.nanvar(high, axis=1) / np.nanmean(high, axis=1))
        < _MAX_DISPERSION_OF_PERCENTAGES
    )


def looks_unlogged(matrix: Matrix) -> bool:
    """Return whether the values seem to need a logarithm.

    They must be non-negative and reach over 50, with a spread that grows with the row's mean. Brain
    maps and values with a known unit never count.
    """
    values = matrix.probe[mask_varying_hypotheses(matrix.probe)]
    if (
        matrix.unit
        or matrix.geometry is not None
        or len(values) < _MIN_VARYING_ROWS
        or values.min() < 0
    ):
        return False
    means, spreads = np.log(values.mean(axis=1)), np.log(values.std(axis=1))
    return bool(
        values.max() > _MAX_LOGGED_VALUE
        and means.std() > _MIN_SD_OF_LOG_MEANS
        and np.corrcoef(means, spreads)[0, 1] > _MIN_MEAN_SPREAD_CORRELATION
    )


def infer_value_kind(matrix: Matrix) -> str:
    """Return the kind of values, such as "counts" or "log": the declared one, or else a guess.

    The kinds are the keys of `VALUE_KINDS`.
    """
    if matrix.kind is not None:
        return matrix.kind
    values = matrix.probe_with_gaps
    positive = values[np.isfinite(values) & (values > 0)]
    if matrix.geometry is not None or (values < 0).any() or not positive.size:
        return "log"
    has_gaps = (~(values > 0)).any(axis=1).mean() > _MIN_SHARE_OF_ROWS_WITH_GAPS
    is_wide = positive.max() > max(
        _MIN_TOP_OF_WIDE_RANGE, _MIN_RATIO_OF_WIDE_RANGE * np.quantile(positive, 0.1)
    )
    if is_wide and (
        np.median(positive) > _MIN_MEDIAN_INTENSITY
        or (has_gaps and np.quantile(positive, 0.01) > _MIN_INTENSITY)
    ):
        return "intensities"
    if not _has_enough_hypotheses_to_normalise(matrix):
        has_fractions = (positive != np.floor(positive)).any()
        return "tpm" if is_wide and has_fractions and _has_some_low_counts(matrix) else "log"
    whole_share = (positive == np.floor(positive)).mean()
    if whole_share == 1:
        is_count = positive.max() >= _MIN_LARGEST_COUNT and not _look_like_percentages(matrix.probe)
        return "counts" if is_count else "log"
    if not is_wide:
        return "log"
    are_reads = (
        whole_share > _MIN_WHOLE_SHARE_OF_ESTIMATED_COUNTS
        or _range_of_totals_if_depth_differs(matrix, _MIN_DEPTH_RATIO)
        or _look_like_normalised_counts(matrix)
    )
    return "estimated-counts" if are_reads else "tpm"


def _look_like_normalised_counts(matrix: Matrix) -> bool:
    """Return whether the values look like counts divided by size factors, as DESeq2 gives them.

    Their totals are library sizes, whereas those of TPM are a million each.
    """
    totals, values = matrix.totals(), matrix.probe
    if totals.max() < _MAX_RATIO_OF_EQUAL_TOTALS * totals.min() or not (values == 0).any():
        return False
    one_read = np.min(values, axis=0, where=values > 0, initial=np.inf)  # what one read became
    multiples = (values / one_read)[(values > 0) & (values < _MAX_SMALL_COUNT * one_read)]
    are_multiples = (
        multiples.size > 2 * len(one_read)
        and (abs(multiples - multiples.round()) < _MULTIPLE_TOLERANCE).mean()
        > _MIN_SHARE_OF_MULTIPLES
    )
    return bool(
        (are_multiples and np.median(one_read) > _MIN_VALUE_OF_ONE_READ)
        or np.median(totals) > _MIN_TOTAL_OF_SCALED_COUNTS
    )


def _range_of_totals_if_depth_differs(
    matrix: Matrix, min_ratio: float
) -> tuple[float, float] | None:
    """Return the least and the largest sample total if depth seems to differ, or else None.

    The values must rise and fall together across samples, and the totals must differ by
    `min_ratio`.
    """
    n, values = matrix.shape[0], rescaled_varying_hypotheses(matrix.probe)
    if len(values) < 2:
        return None
    # For independent rows, the samples' summed z scores would give about a χ² on n − 1 df.
    scores = (values - values.mean(axis=1, keepdims=True)) / values.std(axis=1, keepdims=True)
    if special.chdtrc(n - 1, (scores.sum(axis=0) ** 2).sum() / len(values)) > _DEPTH_TEST_LEVEL:
        return None
    totals = matrix.totals()
    return (totals.min(), totals.max()) if totals.max() >= min_ratio * totals.min() else None


def find_missing_value_code(matrix: Matrix) -> float | None:
    """Return a value that seems to stand for "not measured", or None if there is none.

    Such a value is shared by many entries, and lies far from all the others.
    """
    values = matrix.probe_with_gaps
    finite = values[np.isfinite(values)]
    if matrix.geometry is not None or not finite.size:
        return None
    if (kind := infer_value_kind(matrix)) != "log":
        return 0.0 if kind == "intensities" and (finite == 0).any() else None
    for value in dict.fromkeys([finite.min(), 0.0]):
        others = np.ma.masked_invalid(np.where(values == value, np.nan, values))
        if (finite == value).sum() < max(
            _MIN_POINT_MASS_COUNT, _MIN_POINT_MASS_SHARE * finite.size
        ) or len(np.unique(finite)) < _MIN_DISTINCT_VALUES:
            continue
        spread = np.ma.median(others.std(axis=1)[others.count(axis=1) > 1])
        if (
            np.quantile(np.abs(others.compressed() - value), 0.01)
            > _MIN_POINT_MASS_DISTANCE * spread
            > 0
        ):
            return float(value)
    return None


def warn_of_missing_value_code(matrix: Matrix) -> Caveats:
    """Warn, and return a caveat, if many entries share a value that stands for "not measured"."""
    if (value := find_missing_value_code(matrix)) is None or matrix.kind == "log":
        return ()
    kind = infer_value_kind(matrix)
    text = (
        f"many values are exactly {value:g}, far from all others, as "
        f"{'intensities that were' if kind == 'intensities' else 'those that were'} not measured "
        f"are written. Tested as values, they give false discoveries: make them NaN, or give "
        f"{option('values', kind)}"
    )
    return (warn_and_return_caveat(text),)


def warn_of_unnormalised_values(matrix: Matrix) -> Caveats:
    """Warn, and return a caveat, if the values are raw counts or intensities of unequal depth.

    A code for "not measured", such as many exact zeros, is warned of instead if there is one.
    """
    if caveats := warn_of_missing_value_code(matrix):
        return caveats
    kind = infer_value_kind(matrix)
    are_whole = are_counts(matrix) or (matrix.kind is None and _has_count_like_variation(matrix))
    if matrix.kind == "log" or not (are_whole or kind in (*COUNT_KINDS, "intensities")):
        return ()
    totals = _range_of_totals_if_depth_differs(
        matrix, _MIN_DEPTH_RATIO_OF_COUNTS if are_whole else _MIN_DEPTH_RATIO
    )
    if totals is None:
        return ()
    description, remedy = "raw counts", f"with log_cpm ({option('log_cpm', True)})"
    if kind == "intensities":
        description, remedy = "raw intensities", f"and take logs ({option('values', kind)})"
    text = (
        f"the data look like {description}, with totals from {totals[0]:,.0f} to {totals[1]:,.0f} "
        "a sample. Tested as they stand, a difference in depth counts as a discovery: normalise "
        f"them {remedy}"
    )
    is_sure = matrix.kind is not None or kind == "intensities"
    is_sure = is_sure or (
        _has_enough_hypotheses_to_normalise(matrix) and _has_some_low_counts(matrix)
    )
    return (warn_and_return_caveat(text) if is_sure else warn_as_interpretation_caveat(text),)


def warn_if_all_one_sign(matrix: Matrix) -> Caveats:
    """Warn, and return a caveat, if all values lie on one side of 0.

    Call this before testing a mean against 0, which such values would always reject.
    """
    values = matrix.probe[mask_varying_hypotheses(matrix.probe)]
    if len(values) < _MIN_VARYING_ROWS or values.min() < 0 < values.max():
        return ()
    text = (
        f"all values lie on one side of 0, around {np.median(values):.3g}, as accuracies, ratios "
        "and raw signal do, so every mean differs from 0 without any effect. Give what they are "
        f"by chance as {option('null_value')}, such as 0.5 for an accuracy among two"
    )
    return (warn_and_return_caveat(text),)
