"""Reading and writing tables, sets and saved families. Use through `posthoc`."""

from typing import TYPE_CHECKING

from posthoc._offers import on_first_use

if TYPE_CHECKING:
    from posthoc.io._files import InMemorySource, Source, as_source, atomic_write, write_text
    from posthoc.io.matrices._designs import (
        fsgd_variables,
        read_fsl_blocks,
        read_fsl_contrasts,
        read_plain_contrasts,
    )
    from posthoc.io.matrices._matrices import (
        check_samples,
        has_column_of_names,
        read_matrix,
        without_summary_rows,
    )
    from posthoc.io.matrices._null_pvalues import read_null_pvalues
    from posthoc.io.matrices._sample_files import read_sample_files, sample_files
    from posthoc.io.matrices._sheets import (
        IN_ORDER,
        UnmatchedSamples,
        open_sheet,
        read_design,
        read_samples,
        samples_from,
        samples_of_files,
    )
    from posthoc.io.matrices._single_cells import count_layers, holds_cells, read_cells
    from posthoc.io.output._documents import DOCUMENT_FORMATS, as_document, percent_down
    from posthoc.io.output._folders import whole_folder
    from posthoc.io.output._tables import (
        TABLE_SUFFIXES,
        aligned_text,
        check_output,
        for_spreadsheets,
        shown_cells,
        tab_separated,
        write_table,
    )
    from posthoc.io.results._results import (
        ANNOTATIONS_KEY,
        MEANS_KEY,
        ResultRows,
        choose_columns,
        open_results,
        read_pvalues,
        read_results,
        results_from,
    )
    from posthoc.io.saved._archive import is_saved
    from posthoc.io.saved._saved import load, load_from, save
    from posthoc.io.sets._arrangements import Hints
    from posthoc.io.sets._matching import (
        Matcher,
        read_id_map,
        read_matched_sets,
        text_labels,
        with_symbols,
    )
    from posthoc.io.sets._sets import read_sets
    from posthoc.io.text._columns import contrast_column, find_id, names_pvalues
    from posthoc.io.text._decoding import Format, Text
    from posthoc.io.text._numbers import MISSING, is_number
    from posthoc.io.text._sniffing import lines_of, split_rows
    from posthoc.io.text._table import Table, open_table
else:
    __getattr__ = on_first_use(__name__)
