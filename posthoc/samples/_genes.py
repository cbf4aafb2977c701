"""One hypothesis for each gene, where several probes or transcripts measure it."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from posthoc._checks import check_choice
from posthoc._errors import InputError, log_note
from posthoc._inputs import MatrixLike
from posthoc._types import Array
from posthoc.hypotheses import Hypotheses
from posthoc.samples._matrix import Matrix, as_matrix, impute_with_hypothesis_means

# If the mean square and the mean pick different rows for more of the genes than this, the choice
# counts as one by variance. This is a judgement.
_MAX_SHARE_PICKED_BY_SPREAD = 0.05


def one_per_gene(
    X: MatrixLike, genes: Mapping[Hashable, Hashable] | pd.Series, *, by: str = "mean-square"
) -> pd.DataFrame:
    """Keep each gene's strongest column, so that three probes of it are not three discoveries.

    The choice uses neither the groups nor the signs, so every test stays valid. Columns with no
    gene, or with several, are left out.

    Parameters
    ----------
    X
        The data, as samples × hypotheses. It may be an array, a DataFrame, a sparse matrix or an
        AnnData object.
    genes
        The gene of each of X's labels.
    by
        "mean-square" keeps the column with the largest mean square over all samples. Before a
        moderated test use "mean", since on centred data the mean square picks by the variance,
        which breaks the prior.

    Returns
    -------
    DataFrame
        Samples × genes.

    Examples
    --------
    >>> import pandas as pd
    >>> import posthoc as ph
    >>> X = pd.DataFrame({"p1": [1.0, 2.0], "p2": [5.0, 6.0]})
    >>> ph.one_per_gene(X, {"p1": "ABL1", "p2": "ABL1"}).to_dict("list")
    {'ABL1': [5.0, 6.0]}
    """
    matrix, gene_by_label = as_matrix(X), pd.Series(genes, dtype=object).dropna()
    labels = pd.RangeIndex(matrix.shape[1]) if matrix.labels is None else matrix.labels
    pairs = pd.DataFrame({"id": labels}, dtype=object).reset_index()
    pairs = pairs.merge(
        pd.DataFrame({"id": gene_by_label.index.astype(object), "gene": gene_by_label.to_numpy()})
    )
    by_mean = check_choice(by, "by", ("mean-square", "mean")) == "mean"
    kept = keep_strongest_hypothesis_per_gene(
        matrix, pairs["index"].to_numpy(), pairs["gene"].to_numpy(), by_mean
    )
    return kept.as_frame()


def map_hypotheses_to_single_genes(
    n_rows: int, positions: Array, genes: Array, reduction_text: str
) -> tuple[pd.Series, str]:
    """Return the gene of each row that measures exactly one, and a summary for the user.

    `positions` and `genes` are parallel arrays that pair rows with genes. The returned Series is
    indexed by row position. `reduction_text` tells, in the summary, how a gene's rows become one.
    """
    pairs = pd.DataFrame({"position": positions, "gene": genes}).drop_duplicates()
    gene_by_position = (
        pairs.drop_duplicates("position", keep=False).set_index("position")["gene"].sort_index()
    )
    if gene_by_position.empty:
        raise InputError("no hypothesis has one gene; the map must start from the rows' own names")
    return gene_by_position, (
        f"{len(gene_by_position):,} rows become {gene_by_position.nunique():,} genes, each by "
        f"{reduction_text}; {n_rows - len(gene_by_position):,} rows with no gene, or with several, "
        "are left out"
    )


def keep_strongest_hypothesis_per_gene(
    matrix: Matrix, positions: Array, genes: Array, by_mean: bool
) -> Matrix:
    """Keep, for each gene, the column with the largest mean square, or mean if `by_mean`.

    `positions` and `genes` are parallel arrays that pair columns with the genes they measure.
    Columns with no gene, or with several, are left out with a note.
    """
    gene, summary = map_hypotheses_to_single_genes(
        matrix.shape[1], positions, genes, "its strongest row"
    )
    matrix = matrix.leaving_out(summary)
    tiles: Iterable[Array] = map(matrix.read, matrix.tiles(gene.index.to_numpy()))
    if matrix.tests_gaps:  # a row with too few values has no strength
        tiles = (_mean_impute_testable_hypotheses(matrix, values) for values in tiles)
    means, squares = np.hstack([(v.mean(axis=1), np.square(v).mean(axis=1)) for v in tiles])

    def genes_by_strongest_hypothesis(strength: Array) -> pd.Series:
        """Return each gene, indexed by the position of its column with the largest `strength`."""
        return gene.iloc[np.argsort(-strength, kind="stable")].drop_duplicates().sort_index()

    # The mean of a centred row is rounding error, which grows with the row's spread.
    best_by_mean = genes_by_strongest_hypothesis(
        np.where(np.abs(means) < 1e-6 * np.sqrt(squares), 0, means)
    )
    best = best_by_mean if by_mean else genes_by_strongest_hypothesis(squares)
    return matrix.after(
        f"Each gene was represented by its row with the largest mean{'' if by_mean else ' square'} "
        "over all samples.",
        data=matrix.read(best.index.to_numpy()).T,
        labels=pd.Index(best.to_numpy(), name="gene"),
        heading="gene",
        picked_by_spread=bool(
            (~best.index.isin(best_by_mean.index)).mean() > _MAX_SHARE_PICKED_BY_SPREAD
        ),
    )


def _mean_impute_testable_hypotheses(matrix: Matrix, values: Array) -> Array:
    """Fill gaps in place with their row's mean, in the rows that have enough values to test."""
    is_kept = matrix.enough_values(values)
    values[is_kept] = impute_with_hypothesis_means(values[is_kept])
    return values


def combine_pvalues_by_gene(hypotheses: Hypotheses, positions: Array, genes: Array) -> Hypotheses:
    """Combine each gene's rows into one p-value by Bonferroni, which allows any dependence.

    `positions` and `genes` are parallel arrays that pair rows with genes. A gene takes the effect
    of its row with the smallest p-value. Rows with no gene, or with several, are left out.
    """
    gene, summary = map_hypotheses_to_single_genes(
        hypotheses.n, positions, genes, "its smallest p-value times its rows"
    )
    log_note(summary)
    p = pd.Series(hypotheses.p[gene.index], gene.index)
    counts = p.groupby(gene).transform("count")
    best = gene.loc[p.sort_values(kind="stable").index].drop_duplicates().sort_index()
    return replace(
        hypotheses,
        n=len(best),
        errors="each gene's p-value combines several rows, so it does not go with one effect",
        labels=pd.Index(best.to_numpy(), name="gene"),
        pvalues=np.minimum((p * counts).loc[best.index].to_numpy(), 1),
        effects=None if hypotheses.effects is None else hypotheses.effects[best.index],
    )


def sum_transcripts_by_gene(values: Array, genes: Array) -> Array:
    """Sum transcripts into genes, and return samples × genes × (counts, abundances, lengths).

    `values` is samples × transcripts × the same three, and `genes` has each transcript's gene
    number. A gene's length in a sample is the mean length of its transcripts, weighted by
    abundance. In a sample that does not express the gene, the geometric mean of its lengths in the
    other samples is used, or 1 if none expresses it.
    """

    def sum_by_gene(rows: Array) -> Array:
        return np.array([np.bincount(genes, row) for row in rows])

    counts, abundances, lengths = values.transpose(2, 0, 1)
    totals = sum_by_gene(abundances)
    is_expressed = totals > 0
    gene_lengths = np.maximum(
        sum_by_gene(abundances * lengths) / np.where(is_expressed, totals, 1), 1e-300
    )
    typical_lengths = np.exp(
        np.where(is_expressed, np.log(gene_lengths), 0).sum(axis=0)
        / np.maximum(is_expressed.sum(axis=0), 1)
    )
    return np.stack(
        [sum_by_gene(counts), totals, np.where(is_expressed, gene_lengths, typical_lengths)], axis=2
    )


def length_scaled_counts(values: Array) -> Array:
    """Return counts (samples × genes) that are corrected for differences in transcript length.

    `values` is samples × genes × (counts, abundances, lengths). Each abundance is multiplied by the
    gene's mean length, and each sample is scaled back to its total count. These are the
    "lengthScaledTPM" counts that Soneson, Love and Robinson (2015) give to limma.
    """
    counts, abundances, lengths = values.transpose(2, 0, 1)
    scaled = abundances * lengths.mean(axis=0)
    return scaled * (counts.sum(axis=1) / np.maximum(scaled.sum(axis=1), 1e-300))[:, None]
