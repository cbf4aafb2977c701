"""What was measured: the values, their kind, the sheet and the steps taken."""

from typing import TYPE_CHECKING

from posthoc._offers import on_first_use

if TYPE_CHECKING:
    from posthoc.samples._counts import are_counts, log_cpm, normalised
    from posthoc.samples._doubts import (
        broken_prior,
        repeated_samples,
        sample_doubts,
        unequal_spreads,
        varying_rows,
    )
    from posthoc.samples._genes import gene_pvalues, one_per_gene, strongest_columns
    from posthoc.samples._matrix import Matrix, as_matrix, check_complete, sample_column
    from posthoc.samples._merging import merged_rows, pseudobulk
    from posthoc.samples._model import Model, centred_in_blocks, group_model, row_space
else:
    __getattr__ = on_first_use(__name__)
