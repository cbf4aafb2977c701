"""Turn the samples as they were read into the values that are tested."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from posthoc._errors import InputError
from posthoc._remedies import option
from posthoc._types import Array
from posthoc.analysis.study._design import StudyDesign, prefix_errors_with_subset
from posthoc.io import NameMatcher
from posthoc.samples import (
    Matrix,
    filtered_log_cpm_matrix,
    keep_strongest_hypothesis_per_gene,
    recentre_intensities,
)
from posthoc.stats import ContrastFit


@dataclass(frozen=True)
class Preprocessor:
    """The preprocessing that turns a study's samples into the values that each contrast tests.

    It takes the contrast's samples, keeps one hypothesis for each gene if asked, and filters and
    normalises counts. No step uses the samples' group labels.
    """

    design: StudyDesign
    matcher: NameMatcher
    are_counts: bool
    min_samples: float | None

    def apply_to_contrasts(self, samples: Mapping[str, Matrix]) -> dict[str, Matrix]:
        """Return each contrast's preprocessed matrix, from the matrices as read for each subset.

        Contrasts that use the same samples share one matrix.
        """
        values: dict[str, Matrix] = {}
        for level, X in samples.items():
            for fits in self.design.fits_grouped_by_samples(level):
                with prefix_errors_with_subset(level, self.design.question):
                    values |= dict.fromkeys(
                        fits, self.transform_used_samples(X, list(fits.values()))
                    )
        return {name: values[name] for name, _, _ in self.design.contrast_names_subsets_and_fits}

    def transform_used_samples(self, X: Matrix, fits: Sequence[ContrastFit]) -> Matrix:
        """Return the transformed values of the samples that any of these contrasts uses."""
        if not (rows := used_sample_mask(fits, X.shape[0])).all():
            X = X.take(np.flatnonzero(rows))
            X = recentre_intensities(X) if X.is_normalised else X
        if self.matcher.by_gene and not X.is_by_gene:
            X = _keep_one_hypothesis_per_gene(X, self.design, self.matcher)
        # The filter uses the groups' sizes and not who is in them, so permutation stays exact.
        smallest = min(fit.smallest_group_size for fit in fits)
        min_samples = smallest if self.min_samples is None else self.min_samples
        return filtered_log_cpm_matrix(X, min_samples) if self.are_counts else X


def used_sample_mask(fits: Sequence[ContrastFit], n: int) -> Array:
    """Return a mask of the n samples that any of these contrasts is fitted to."""
    masks = [np.ones(n, bool) if fit.samples is None else fit.samples for fit in fits]
    return np.logical_or.reduce(masks)


def _keep_one_hypothesis_per_gene(X: Matrix, design: StudyDesign, matcher: NameMatcher) -> Matrix:
    """Return X with one hypothesis for each gene, picked without the samples' labels."""
    if X.labels is None:
        raise InputError(f"{option('by_gene')} needs a matrix whose hypotheses have names")
    by_mean = design.prior is not None or design.kind_of_test == "bootstrap"
    return keep_strongest_hypothesis_per_gene(
        X, *matcher.hypothesis_positions_and_genes(X.labels.astype(str).to_numpy(object)), by_mean
    )
