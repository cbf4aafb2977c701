"""From estimates for transcripts to counts that a change of isoform does not move."""

import numpy as np

from posthoc._types import Array


def summed_by_gene(values: Array, genes: Array) -> Array:
    """`values` is samples × rows × (counts, abundances, lengths); `genes` numbers each row's.

    A gene's length in a sample is that of its transcripts, weighted by their abundance. Where it
    has none, it is the geometric mean of its lengths in the other samples.
    """

    def sums(rows: Array) -> Array:
        return np.array([np.bincount(genes, row) for row in rows])

    counts, abundances, lengths = values.transpose(2, 0, 1)
    totals = sums(abundances)
    known = totals > 0
    own = np.maximum(sums(abundances * lengths) / np.where(known, totals, 1), 1e-300)
    typical = np.exp(np.where(known, np.log(own), 0).sum(axis=0) / np.maximum(known.sum(axis=0), 1))
    return np.stack([sums(counts), totals, np.where(known, own, typical)], axis=2)


def length_scaled(values: Array) -> Array:
    """Abundances times the mean length over the samples, at each sample's own depth.

    These are the "lengthScaledTPM" counts that Soneson, Love and Robinson (2015) give to limma.
    """
    counts, abundances, lengths = values.transpose(2, 0, 1)
    scaled = abundances * lengths.mean(axis=0)
    return scaled * (counts.sum(axis=1) / np.maximum(scaled.sum(axis=1), 1e-300))[:, None]
