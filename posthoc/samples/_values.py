"""What the values are, judged by the values; and those among them that measure nothing."""

import numpy as np
from scipy import special

from posthoc._remedies import option
from posthoc._types import Array
from posthoc.hypotheses import Caveats, warn_and_keep, warn_without_stopping
from posthoc.samples._matrix import Matrix, is_varying, varying_rows

VALUE_KINDS = {
    "counts": "counts",
    "estimated-counts": "estimated counts",
    "intensities": "intensities",
    "tpm": "abundances that are not logged, such as TPM",
    "log": "measurements, or their logarithms",
}
COUNTED = ("counts", "estimated-counts")

_MIN_TOP_COUNT = 30  # genotypes and scores are whole numbers too
_MIN_GENES = 200  # a smaller table is more often of volumes, scores or cell types
_MIN_INTENSITY = 200  # counts have no gap between 0 and this
_TYPICAL_INTENSITY = 1e5
_CHANCE = 0.002


def are_counts(matrix: Matrix) -> bool:
    """Return whether the values are known to be counts, or are whole numbers as counts are.

    In a small table, they must also reach down to small numbers, which volumes in mm³ do not.
    """
    if matrix.kind is not None or matrix.geometry is not None:
        return matrix.kind in COUNTED
    return may_be_counts(matrix) and (_has_many_rows(matrix) or _has_small_values(matrix))


def _vary_as_counts(matrix: Matrix) -> bool:
    """Return whether large whole numbers follow their totals as counts do, and sizes do not.

    They then have little more than Poisson's noise, or totals that differ twofold.
    """
    if matrix.geometry is not None or not may_be_counts(matrix):
        return False
    values = matrix.probe[matrix.probe.any(axis=1)]
    totals = values.sum(axis=0)
    if len(values) < 2 or totals.max() >= 2 * totals.min():
        return len(values) >= 2
    expected = np.outer(values.sum(axis=1), totals) / totals.sum()
    return bool(np.median(((values - expected) ** 2 / expected).mean(axis=1)) < 3)


def _has_small_values(matrix: Matrix) -> bool:
    return bool(matrix.probe.size and np.quantile(matrix.probe, 0.05) < _MIN_TOP_COUNT)


def _has_many_rows(matrix: Matrix) -> bool:
    """Return whether the rows are enough to be a library's genes, and to normalise on."""
    m = matrix.shape[1]
    return m >= _MIN_GENES or (2 * m >= _MIN_GENES and _has_small_values(matrix))


def may_be_counts(matrix: Matrix) -> bool:
    """Return whether the values are whole numbers, none negative, and no percentages."""
    values = matrix.probe
    is_whole = values.size and values.min() >= 0 and (values == np.floor(values)).all()
    return bool(is_whole) and not _are_percentages(values)


def _are_percentages(values: Array) -> bool:
    """Return whether whole numbers look like percentages, which run up to 100 and stop.

    Counts thin out towards their largest value instead.
    """
    known = values[np.isfinite(values)]
    if not known.size or not 50 < known.max() <= 100:
        return False
    if known.max() >= 95 and (known >= 80).mean() > 0.05 and np.quantile(known, 0.1) < 50:
        return True
    # Counts vary at least as much as Poisson's law has it, and shares near their ceiling far less.
    high = values[np.nanmean(values, axis=1) > 0.7 * known.max()]
    return len(high) >= 10 and np.median(np.nanvar(high, axis=1) / np.nanmean(high, axis=1)) < 0.5


def looks_unlogged(matrix: Matrix) -> bool:
    """Return whether the values are non-negative, with a spread that grows with their level."""
    values = matrix.probe[is_varying(matrix.probe)]
    if matrix.unit or matrix.geometry is not None or len(values) < 20 or values.min() < 0:
        return False
    means, spreads = np.log(values.mean(axis=1)), np.log(values.std(axis=1))
    return bool(values.max() > 50 and means.std() > 0.3 and np.corrcoef(means, spreads)[0, 1] > 0.7)


def kind_of(matrix: Matrix) -> str:
    """Return the values' key in `VALUE_KINDS`: the known one, or else a guess from the values."""
    if matrix.kind is not None:
        return matrix.kind
    every = matrix.probe_with_gaps
    positive = every[np.isfinite(every) & (every > 0)]
    if matrix.geometry is not None or (every < 0).any() or not positive.size:
        return "log"
    has_gaps = (~(every > 0)).any(axis=1).mean() > 0.02
    is_wide = positive.max() > max(1000, 20 * np.quantile(positive, 0.1))
    if is_wide and (
        np.median(positive) > _TYPICAL_INTENSITY
        or (has_gaps and np.quantile(positive, 0.01) > _MIN_INTENSITY)
    ):
        return "intensities"
    if not _has_many_rows(matrix):
        has_fractions = (positive != np.floor(positive)).any()
        return "tpm" if is_wide and has_fractions and _has_small_values(matrix) else "log"
    whole = (positive == np.floor(positive)).mean()
    if whole == 1:
        is_count = positive.max() >= _MIN_TOP_COUNT and not _are_percentages(matrix.probe)
        return "counts" if is_count else "log"
    if not is_wide:
        return "log"
    # A gene that shares no read with another keeps a whole count; rounding gives at most a tenth.
    are_reads = whole > 0.15 or _unequal_depth(matrix, 1.4) or _are_scaled_counts(matrix)
    return "estimated-counts" if are_reads else "tpm"


def _are_scaled_counts(matrix: Matrix) -> bool:
    """Return whether the values look like counts divided by size factors, as DESeq2 gives them.

    Their totals are library sizes, whereas those of TPM are a million each.
    """
    totals, values = matrix.totals(), matrix.probe
    if totals.max() < 1.01 * totals.min() or not (values == 0).any():
        return False
    reads = np.min(values, axis=0, where=values > 0, initial=np.inf)  # what one read became
    multiples = (values / reads)[(values > 0) & (values < 20 * reads)]
    are_multiples = (
        multiples.size > 2 * len(reads) and (abs(multiples - multiples.round()) < 0.02).mean() > 0.9
    )
    # One read is a small fraction in CPM, and the totals of FPKM seldom pass a million.
    return bool((are_multiples and np.median(reads) > 0.3) or np.median(totals) > 1.5e6)


def _unequal_depth(matrix: Matrix, ratio: float) -> tuple[float, float] | None:
    """Return the least and the largest sample total if depth seems to differ, or else None.

    The values must rise and fall together across samples, and the totals must differ by `ratio`.
    """
    n, values = matrix.shape[0], varying_rows(matrix.probe)
    if len(values) < 2:
        return None
    scores = (values - values.mean(axis=1, keepdims=True)) / values.std(axis=1, keepdims=True)
    if special.chdtrc(n - 1, (scores.sum(axis=0) ** 2).sum() / len(values)) > _CHANCE:
        return None
    totals = matrix.totals()
    return (totals.min(), totals.max()) if totals.max() >= ratio * totals.min() else None


def point_mass(matrix: Matrix) -> float | None:
    """Return a value that seems to stand for "not measured", or None if there is none.

    Such a value is shared by many entries, and lies far from all the others.
    """
    every = matrix.probe_with_gaps
    known = every[np.isfinite(every)]
    if matrix.geometry is not None or not known.size:
        return None
    if (kind := kind_of(matrix)) != "log":
        return 0.0 if kind == "intensities" and (known == 0).any() else None
    for value in dict.fromkeys([known.min(), 0.0]):
        others = np.ma.masked_invalid(np.where(every == value, np.nan, every))
        if (known == value).sum() < max(3, 0.002 * known.size) or len(np.unique(known)) < 20:
            continue
        spread = np.ma.median(others.std(axis=1)[others.count(axis=1) > 1])
        if np.quantile(np.abs(others.compressed() - value), 0.01) > 6 * spread > 0:
            return float(value)
    return None


def point_mass_caveats(matrix: Matrix) -> Caveats:
    if (value := point_mass(matrix)) is None or matrix.kind == "log":
        return ()
    kind = kind_of(matrix)
    text = (
        f"many values are exactly {value:g}, far from all others, as "
        f"{'intensities that were' if kind == 'intensities' else 'those that were'} not measured "
        f"are written. Tested as values, they give false discoveries: make them NaN, or give "
        f"{option('values', kind)}"
    )
    return (warn_and_keep(text),)


def value_caveats(matrix: Matrix) -> Caveats:
    """Warn, and return a caveat, if the values cannot be compared between samples as they are."""
    if found := point_mass_caveats(matrix):
        return found
    kind = kind_of(matrix)
    are_whole = are_counts(matrix) or (matrix.kind is None and _vary_as_counts(matrix))
    if matrix.kind == "log" or not (are_whole or kind in (*COUNTED, "intensities")):
        return ()
    totals = _unequal_depth(matrix, 1.05 if are_whole else 1.4)
    if totals is None:
        return ()
    what, remedy = "raw counts", f"with log_cpm ({option('log_cpm', True)})"
    if kind == "intensities":
        what, remedy = "raw intensities", f"and take logs ({option('values', kind)})"
    text = (
        f"the data look like {what}, with totals from {totals[0]:,.0f} to {totals[1]:,.0f} a "
        "sample. Tested as they stand, a difference in depth counts as a discovery: normalise "
        f"them {remedy}"
    )
    is_sure = matrix.kind is not None or kind == "intensities"
    is_sure = is_sure or (_has_many_rows(matrix) and _has_small_values(matrix))
    return (warn_and_keep(text) if is_sure else warn_without_stopping(text),)


def one_signed(matrix: Matrix) -> Caveats:
    """Warn, and return a caveat, if a mean is tested against 0 and all values have one sign."""
    values = matrix.probe[is_varying(matrix.probe)]
    if len(values) < 20 or values.min() < 0 < values.max():
        return ()
    text = (
        f"all values lie on one side of 0, around {np.median(values):.3g}, as accuracies, ratios "
        "and raw signal do, so every mean differs from 0 without any effect. Give what they are "
        f"by chance as {option('null_value')}, such as 0.5 for an accuracy among two"
    )
    return (warn_and_keep(text),)
