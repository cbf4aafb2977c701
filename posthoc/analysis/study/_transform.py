"""From the samples as they were read to the values that are tested."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from posthoc._errors import InputError
from posthoc._remedies import option
from posthoc._types import Array
from posthoc.analysis.study._design import Design, in_subset
from posthoc.io import Matcher
from posthoc.samples import Matrix, normalised, recentred, strongest_columns
from posthoc.stats import Fit


@dataclass(frozen=True)
class Transform:
    """The steps from the values as read to those tested. None uses the samples' group labels."""

    design: Design
    matcher: Matcher
    are_counts: bool
    min_samples: float | None

    def by_contrast(self, samples: Mapping[str, Matrix]) -> dict[str, Matrix]:
        """The values that each contrast tests. Those on the same samples share one matrix."""
        values: dict[str, Matrix] = {}
        for level, X in samples.items():
            for fits in self.design.by_samples(level):
                with in_subset(level, self.design.question):
                    values |= dict.fromkeys(fits, self.of(X, list(fits.values())))
        return {name: values[name] for name, _, _ in self.design.contrasts}

    def of(self, X: Matrix, fits: Sequence[Fit]) -> Matrix:
        """The values of the samples that any of these contrasts uses."""
        if not (rows := samples_used(fits, X.shape[0])).all():
            X = X.take(np.flatnonzero(rows))
            X = recentred(X) if X.is_normalised else X
        if self.matcher.by_gene and not X.is_by_gene:
            X = _by_gene(X, self.design, self.matcher)
        # The filter uses the groups' sizes and not who is in them, so permutation stays exact.
        smallest = min(fit.smallest_cell for fit in fits)
        least = smallest if self.min_samples is None else self.min_samples
        return normalised(X, least) if self.are_counts else X


def samples_used(fits: Sequence[Fit], n: int) -> Array:
    """A mask of the samples that any of these contrasts is fitted to."""
    masks = [np.ones(n, bool) if fit.samples is None else fit.samples for fit in fits]
    return np.logical_or.reduce(masks)


def _by_gene(X: Matrix, design: Design, matcher: Matcher) -> Matrix:
    if X.labels is None:
        raise InputError(f"{option('by_gene')} needs a matrix whose hypotheses have names")
    has_prior = design.prior is not None or design.statistic == "bootstrap"
    return strongest_columns(X, *matcher.genes(X.labels.astype(str).to_numpy(object)), has_prior)
