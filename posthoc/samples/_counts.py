"""From read counts to values that a linear model can test."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from posthoc._checks import check_positive
from posthoc._errors import InputError, quote_examples
from posthoc._inputs import MatrixLike
from posthoc._remedies import option
from posthoc._types import Array
from posthoc.hypotheses import LOG_FOLD_CHANGE, warn_and_return_caveat
from posthoc.samples._matrix import Matrix, as_matrix
from posthoc.samples._values import COUNT_KINDS, infer_value_kind

# The defaults of edgeR's `filterByExpr` and `cpm`.
_MIN_COUNT = 10
_MIN_TOTAL_COUNT = 15
_PRIOR_COUNT = 2
# As in `filterByExpr`, only a part of the samples past a large group's size must have reads.
_LARGE_GROUP_SIZE = 10
_SHARE_OF_EXCESS_SAMPLES = 0.7
# The shares that TMM trims from each end (Robinson and Oshlack 2010).
_TMM_LOG_RATIO_TRIM = 0.3
_TMM_ABUNDANCE_TRIM = 0.05
# Fractional values that all stay under this are taken for logarithms. This is a judgement.
_MIN_LARGEST_ESTIMATED_COUNT = 100
# The findings say so if fewer rows pass the filter. Of a whole annotation, a quarter usually do.
_MIN_USUAL_SHARE_KEPT = 0.1


def log_cpm(counts: MatrixLike, *, min_samples: float | None = None) -> pd.DataFrame:
    """Filter read counts, normalise them by TMM, and give log₂ counts per million.

    A gene is kept if its total is at least 15, and in `min_samples` samples its share of the
    library is that of 10 reads in the median library. The groups are not looked at. With L the
    library size times its TMM factor, the result is log₂(10⁶ (y + c)/(L + 2c)), c = 2L/mean(L).

    Parameters
    ----------
    counts
        The counts, whole or estimated, as samples × genes. They may be dense, sparse or an AnnData
        object.
    min_samples
        Keep a gene only if this many samples have about 10 reads. The default is half of the
        samples; give the size of the smallest group if that is less. Past 10, only 70% of the
        excess counts.

    Returns
    -------
    DataFrame
        Samples × the genes kept. Its columns are their labels, or else their positions.

    See Also
    --------
    pseudobulk : Sums single cells first.

    References
    ----------
    Robinson and Oshlack (2010).

    Examples
    --------
    >>> import posthoc as ph
    >>> ph.log_cpm([[900, 100, 0], [1800, 200, 1]]).round(1).to_dict("list")
    {0: [19.8, 19.8], 1: [16.6, 16.6]}
    """
    return filtered_log_cpm_matrix(as_matrix(counts), min_samples).as_frame()


def filtered_log_cpm_matrix(matrix: Matrix, min_samples: float | None) -> Matrix:
    """Filter low counts, normalise by TMM and return log₂ counts per million. See `log_cpm`."""
    n, m = matrix.shape
    n_required = (
        n / 2 if min_samples is None else check_positive(min_samples, option("min_samples"))
    )
    if n_required > n:
        raise InputError(
            f"{option('min_samples')} is {n_required:g}, but there are only {n} samples"
        )
    n_required = min(
        n_required, _LARGE_GROUP_SIZE + _SHARE_OF_EXCESS_SAMPLES * (n_required - _LARGE_GROUP_SIZE)
    )
    if infer_value_kind(matrix) == "intensities":
        text = (
            f"the values look like intensities, not counts; give {option('values', 'intensities')}"
        )
        matrix = replace(matrix, caveats=(*matrix.caveats, warn_and_return_caveat(text)))
    if not isinstance(matrix.data, np.ndarray):
        matrix = replace(matrix, data=matrix.data.tocsc())
    sizes = _check_library_sizes(
        matrix, sum(counts.sum(axis=0) for counts in _read_count_chunks(matrix))
    )
    # The margins keep a gene that meets a limit exactly from failing it by rounding.
    depths, cut_off = sizes, _MIN_COUNT / np.median(sizes) * (1 - 1e-14)
    passes_filter = [
        ((counts / sizes >= cut_off).sum(axis=1) >= n_required - 1e-14)
        & (counts.sum(axis=1) >= _MIN_TOTAL_COUNT)
        for counts in _read_count_chunks(matrix)
    ]
    kept = np.flatnonzero(np.concatenate(passes_filter))
    if len(kept) == 0:
        raise InputError(
            f"no gene has about {_MIN_COUNT} reads in {n_required:g} samples. If the rows are "
            "cells, sum them by donor first, with pseudobulk"
        )
    if len(kept) < m:
        text = f"{m - len(kept):,} of {m:,} rows have too few reads, and are left out"
        matrix = matrix.leaving_out(
            text, untested=text if len(kept) < _MIN_USUAL_SHARE_KEPT * m else None
        )
    counts = np.empty((matrix.shape[0], len(kept)))
    for places in matrix.tiles(np.arange(len(kept))):
        counts[:, places[0] : places[-1] + 1] = matrix.read(kept[places]).T
    cause = (
        f"have no read in the {len(kept):,} rows that pass the filter for low counts; the counts "
        "are too sparse for it. Sum them by a coarser unit, or lower "
        f"{option('min_samples')}"
    )
    # The library sizes are taken again, on the genes that are kept.
    sizes = _check_library_sizes(matrix, counts.sum(axis=1), cause)
    sizes = (sizes * _tmm_factors(counts, sizes))[:, None]
    prior = _PRIOR_COUNT * sizes / sizes.mean()
    values = counts  # a row at a time, so that the matrix is not held again
    for row, added, size in zip(values, prior, sizes, strict=True):
        row[:] = np.log2(1e6 * (row + added) / (size + 2 * added))
    labels = pd.Index(kept) if matrix.labels is None else matrix.labels[kept]
    step = (
        f"Rows were kept if they had about {_MIN_COUNT} reads in at least "
        f"{math.ceil(n_required - 1e-9)} samples, whichever those were. The counts were normalised "
        "by TMM and taken to log2 counts per million, so effects are relative to the typical gene "
        "or other row, which is assumed not to change."
    )
    return matrix.after(
        step,
        data=values,
        labels=labels,
        kind="log",
        unit=LOG_FOLD_CHANGE,
        depths=depths,
        is_normalised=True,
    )


def _read_count_chunks(matrix: Matrix) -> Iterator[Array]:
    """Yield the counts a few genes at a time, as genes × samples. Refuse values that are no counts.

    Those are negative values, and fractions unless they may be estimated counts. With
    `skip_missing`, a gene with a missing value gets 0 in every sample.
    """
    may_be_estimated = (
        matrix.kind in COUNT_KINDS or matrix.probe.max(initial=0) >= _MIN_LARGEST_ESTIMATED_COUNT
    )
    for columns in matrix.tiles(np.arange(matrix.shape[1])):
        counts = matrix.read(columns)
        counts[~matrix.check_finite(counts, columns)] = 0
        fractional = np.False_ if may_be_estimated else counts != np.floor(counts)
        for bad, fault in ((counts < 0, "negative"), (fractional, "fractional")):
            if bad.any():
                j, i = np.argwhere(bad)[0]
                raise InputError(
                    f"counts must be whole numbers, 0 or more, but {matrix.place(columns[j], i)} "
                    f"has the {fault} value {counts[j, i]:g}. Data that are already normalised are "
                    "tested as they are; for estimates, give "
                    f"{option('values', 'estimated-counts')}"
                )
        yield counts


def _check_library_sizes(
    matrix: Matrix, totals: Array | float, cause: str = "are empty; leave them out"
) -> Array:
    """Return the samples' `totals` as an array, and refuse any that is 0.

    `cause` ends the error message, after the names of those samples.
    """
    sizes = np.asarray(totals)
    if len(empty := np.flatnonzero(sizes == 0)):
        names = empty if matrix.samples is None else matrix.samples[empty]
        raise InputError(f"the libraries of the samples {quote_examples(names)} {cause}")
    return sizes


def _tmm_factors(counts: Array, sizes: Array) -> Array:
    """Return the TMM normalisation factor of each sample of `counts` (samples × genes).

    They are trimmed means of the log ratios to a typical sample, scaled to a geometric mean of 1.
    """
    # The reference is the sample whose scaled upper quartile is nearest the mean of those.
    quartiles = np.array([np.quantile(row, 0.75) for row in counts]) / sizes
    reference_sample = np.argmin(np.abs(quartiles - quartiles.mean()))
    reference_counts, reference_size, log_factors = (
        counts[reference_sample],
        sizes[reference_sample],
        np.zeros(len(counts)),
    )
    for i, (sample_counts, size) in enumerate(zip(counts, sizes, strict=True)):
        in_both = (sample_counts > 0) & (reference_counts > 0)
        y, reference = sample_counts[in_both], reference_counts[in_both]
        ratios = np.log2((y / size) / (reference / reference_size))
        kept = _mask_kept_by_trimming(ratios, _TMM_LOG_RATIO_TRIM) & _mask_kept_by_trimming(
            np.log2(y / size) + np.log2(reference / reference_size), _TMM_ABUNDANCE_TRIM
        )
        # A sample that is proportional to the reference keeps the factor 1.
        if kept.any() and np.abs(ratios).max() > 1e-6:
            # This is the delta-method variance of a log ratio of binomial counts.
            variances = 1 / y - 1 / size + 1 / reference - 1 / reference_size
            log_factors[i] = np.average(ratios[kept], weights=1 / variances[kept])
    return 2 ** (log_factors - log_factors.mean())


def _mask_kept_by_trimming(values: Array, trim: float) -> Array:
    """Return a mask of the values that remain when the share `trim` is cut from each end.

    Tied values stay or go together, according to their average rank.
    """
    n_trimmed, kept = int(len(values) * trim), np.ones(len(values), bool)
    for side in (values, -values) if n_trimmed else ():
        # Only the values tied at the edge need a rank, so nothing is sorted. They stay or go
        # together.
        edge = np.partition(side, n_trimmed)[n_trimmed]
        rank = (np.count_nonzero(side < edge) + np.count_nonzero(side <= edge) + 1) / 2
        kept &= side >= edge if rank >= n_trimmed + 1 else side > edge
    return kept
