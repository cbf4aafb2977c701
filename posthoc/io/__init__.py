"""Reading and writing tables, sets and saved families. Use through `posthoc`."""

from typing import TYPE_CHECKING

from posthoc._offers import make_lazy_getattr

if TYPE_CHECKING:
    from posthoc.io._files import (
        FileSource,
        InMemorySource,
        as_source,
        atomic_write,
        write_text_atomically,
    )
    from posthoc.io.matrices._designs import (
        read_fsgd_variable_names,
        read_fsl_contrasts,
        read_fsl_exchangeability_blocks,
        read_headerless_contrasts,
    )
    from posthoc.io.matrices._matrices import (
        check_and_flag_listed_samples,
        drop_read_counter_totals,
        has_text_or_id_column,
        read_matrix,
    )
    from posthoc.io.matrices._null_pvalues import read_null_pvalues_or_statistics
    from posthoc.io.matrices._sample_files import (
        read_per_sample_count_files,
        replace_folders_with_abundance_files,
    )
    from posthoc.io.matrices._sheets import (
        POSITION_HEADING,
        UnmatchedSamplesError,
        match_files_to_samples,
        open_sample_sheet,
        read_design_matrix_or_sheet,
        read_sample_sheet_from_table,
        read_samples,
    )
    from posthoc.io.matrices._single_cells import (
        find_layers_with_counts,
        is_single_cell_path,
        read_single_cell_matrix,
    )
    from posthoc.io.output._documents import (
        DOCUMENT_FORMATS,
        format_as_markdown_or_latex,
        format_percent_rounded_down,
    )
    from posthoc.io.output._folders import write_folder_atomically
    from posthoc.io.output._tables import (
        TABLE_SUFFIXES,
        check_output_path,
        escape_spreadsheet_formulas,
        format_aligned_table,
        format_as_tsv,
        format_cells_for_display,
        write_table,
    )
    from posthoc.io.results._results import (
        ANNOTATIONS_KEY,
        MEANS_KEY,
        CachedResultReader,
        choose_result_columns,
        open_result_table,
        read_pvalues,
        read_results,
        read_results_and_row_mask,
    )
    from posthoc.io.saved._archive import is_posthoc_file
    from posthoc.io.saved._saved import load, load_saved_bounds_or_template, save
    from posthoc.io.sets._arrangements import SetLayoutHints
    from posthoc.io.sets._matching import (
        NameMatcher,
        labels_and_gene_symbols,
        labels_as_strings,
        read_id_map,
        read_matched_sets,
    )
    from posthoc.io.sets._sets import read_sets
    from posthoc.io.text._columns import (
        find_heading_of_contrast_column,
        find_id_column,
        has_pvalue_heading,
    )
    from posthoc.io.text._decoding import DecodedTextReader, ReadOptions
    from posthoc.io.text._numbers import MISSING_MARKERS, is_number
    from posthoc.io.text._sniffing import iterate_lines, split_lines_into_numbered_rows
    from posthoc.io.text._table import TableReader, open_table_reader
else:
    __getattr__ = make_lazy_getattr(__name__)
