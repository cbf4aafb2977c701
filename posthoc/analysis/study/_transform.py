"""From the samples as they were read to the values that are tested."""

from collections.abc import Mapping

from posthoc._errors import InputError
from posthoc._remedies import option
from posthoc.analysis.study._design import Design, in_subset
from posthoc.io import Matcher
from posthoc.samples import Matrix, normalised, strongest_columns


def transformed(
    samples: Mapping[str, Matrix],
    design: Design,
    matcher: Matcher,
    are_counts: bool,
    min_samples: float | None,
) -> dict[str, Matrix]:
    """Each subset on its own. No step looks at which sample is in which group."""
    values = {}
    for level, X in samples.items():
        with in_subset(level, design.question):
            X = _by_gene(X, design, matcher) if matcher.by_gene and not X.is_by_gene else X
            # The filter uses the groups' sizes and not who is in them, so permutation stays exact.
            smallest = min(fit.smallest_cell for fit in design.subsets[level].fits)
            least = smallest if min_samples is None else min_samples
            values[level] = normalised(X, least) if are_counts else X
    return values


def _by_gene(X: Matrix, design: Design, matcher: Matcher) -> Matrix:
    if X.labels is None:
        raise InputError(f"{option('by_gene')} needs a matrix whose hypotheses have names")
    has_prior = design.prior is not None or design.statistic == "bootstrap"
    return strongest_columns(X, *matcher.genes(X.labels.astype(str).to_numpy(object)), has_prior)
