"""Read tables of p-values, saved files, sets and positions, and build a family of them."""

import sys
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, cast

import numpy as np
import pandas as pd

from posthoc._checks import check_choice, check_significance_level
from posthoc._errors import InputError, log_note, quote_examples
from posthoc._remedies import option
from posthoc.analysis._options import (
    FamilyMethodOptions,
    FileOptions,
    NameMatchingOptions,
    RegionOptions,
    ResultTableOptions,
    refuse_options_if_set,
    refuse_too_many_subsets,
)
from posthoc.calibration import (
    CALIBRATED_RULE,
    HOMMEL,
    ZETA_RULES,
    Inequality,
    closed_testing,
    regional,
    simes_inequality_for_template,
)
from posthoc.families import EffectBounds, ReferenceFamily, by_contrast, combine
from posthoc.hypotheses import (
    HasHypotheses,
    Hypotheses,
    PositionalSets,
    genomic_regions,
    hypotheses_from,
)
from posthoc.io import (
    MISSING_MARKERS,
    CachedResultReader,
    FileSource,
    NameMatcher,
    ReadOptions,
    SetLayoutHints,
    TableReader,
    as_source,
    choose_result_columns,
    find_heading_of_contrast_column,
    find_id_column,
    is_posthoc_file,
    labels_as_strings,
    load_saved_bounds_or_template,
    open_result_table,
    open_table_reader,
    read_id_map,
    read_matched_sets,
)
from posthoc.samples import combine_pvalues_by_gene

# The methods that need only the p-values, and no permutations.
CLOSED_FORM_METHODS = ("closed-simes", "closed-hommel", "simes", "hommel")
UNPERMUTED_ZETA_RULES = [name for name, rule in ZETA_RULES.items() if not rule.needs_null_draws]


def inequality_for_method(options: FamilyMethodOptions) -> Inequality | None:
    """Return the Simes or Hommel inequality that the method names, or None for closed testing.

    A template is refused with any method but simes.
    """
    method = check_choice(options.method or "closed-simes", option("method"), CLOSED_FORM_METHODS)
    if method == "simes":
        return simes_inequality_for_template(options.template or "linear")
    reason = f"applies to permutations and to {option('method', 'simes')}, so not to this method"
    refuse_options_if_set(reason, template=options.template)
    return HOMMEL if method == "hommel" else None


def load_saved_bounds(source: FileSource) -> ReferenceFamily | EffectBounds:
    """Load a saved family or saved effect bounds, and refuse a saved template."""
    bounds = load_saved_bounds_or_template(source)
    if not isinstance(bounds, ReferenceFamily | EffectBounds):
        raise source.make_error(
            f"this is a learned template; give it to calibrate as {option('template')}"
        )
    return bounds


def build_family(
    data: Any,
    options: FamilyMethodOptions,
    regions: Any = None,
    inequality: Inequality | None = None,
) -> ReferenceFamily:
    """Return the reference family that the options ask for.

    `data` is p-values or a saved family, and `regions`, if any, are fixed regions over them. An
    `inequality` that a plan chose takes the place of the options' method.
    """
    saved = data if isinstance(data, ReferenceFamily) else None
    alpha = 0.05 if saved is None else saved.alpha
    alpha = (
        alpha if options.alpha is None else check_significance_level(options.alpha, option("alpha"))
    )
    inequality = inequality or inequality_for_method(options)
    build_global_family: Callable[[Any, float], ReferenceFamily] = closed_testing
    if inequality is not None:
        build_global_family = inequality.build_family
    elif options.method == "closed-hommel":
        build_global_family = partial(closed_testing, local_test="hommel")
    if saved is not None:
        refuse_options_if_set(
            "does not apply to a saved file, whose method is fixed", method=options.method
        )
    if regions is None:
        refuse_options_if_set("needs fixed regions", zeta=options.zeta, combine=options.combine)
        if saved is not None and alpha != saved.alpha:
            raise InputError(
                f"{option('alpha')} is {alpha:g}, but the saved file was made at "
                f"{saved.alpha:g}; its level cannot be changed afterwards"
            )
        return saved or build_global_family(data, alpha)
    if options.zeta == CALIBRATED_RULE:
        raise InputError(
            f"{option('zeta', CALIBRATED_RULE)} permutes the samples, so it needs analyze "
            "with a matrix or with subjects' maps"
        )
    zeta = check_choice(options.zeta or "dkw", option("zeta"), UNPERMUTED_ZETA_RULES)
    regional_family = partial(
        regional, data, regions, zeta=zeta, weights=getattr(regions, "weights", None)
    )
    if not options.combine:
        refuse_options_if_set(
            f"applies to fixed regions only with {option('combine')}", method=options.method
        )
        return regional_family(alpha)
    if saved is None:
        return combine(build_global_family(data, alpha / 2), regional_family(alpha / 2))
    if alpha <= saved.alpha:
        raise InputError(
            f"the saved file uses the level {saved.alpha:g}; with {option('combine')}, give "
            f"a larger total in {option('alpha')}, and the regions get the rest"
        )
    # The regions get the rest of α. Rounding removes the subtraction's floating-point error.
    return combine(saved, regional_family(round(alpha - saved.alpha, 15)))


def make_name_matcher(name_options: NameMatchingOptions, file_options: FileOptions) -> NameMatcher:
    """Return the `NameMatcher` that pairs sets' members with hypotheses, reading any ID map."""
    id_map = None
    if name_options.id_map is None:
        refuse_options_if_set(
            f"needs {option('id_map')}",
            id_map_from=name_options.id_map_from,
            id_map_to=name_options.id_map_to,
        )
    else:
        id_map = read_id_map(
            name_options.id_map,
            name_options.id_map_from,
            name_options.id_map_to,
            ReadOptions(**vars(file_options)),
        )
    hints = SetLayoutHints(
        name_options.sets_layout, name_options.set_column, name_options.member_column
    )
    return NameMatcher(
        id_map, name_options.ignore_case, name_options.strip_version, hints, name_options.by_gene
    )


def read_sets_for_hypotheses(
    path: Path, hypotheses: Hypotheses, matcher: NameMatcher, file_options: FileOptions
) -> PositionalSets:
    """Read a file of sets, and return their members as positions among the hypotheses.

    Hypotheses of several contrasts are refused.
    """
    if hypotheses.parts is not None:
        raise InputError(
            f"the file holds the contrasts {quote_examples(hypotheses.parts, 10)}; pick one with "
            f"{option('where', 'contrast=NAME')}, or give it to analyze"
        )
    return read_matched_sets(path, hypotheses, matcher, ReadOptions(**vars(file_options)))


def _check_whether_positions_given(region_options: RegionOptions) -> bool:
    """Refuse conflicting position options, and return whether a `position_column` is given."""
    uses_positions = region_options.position_column is not None
    if uses_positions:
        refuse_options_if_set(
            f"cannot be used with {option('position_column')}",
            regions=region_options.regions,
        )
    else:
        refuse_options_if_set(
            f"needs {option('position_column')}",
            chromosome_column=region_options.chromosome_column,
            positions=region_options.positions,
            leaf_size=region_options.leaf_size,
        )
    return uses_positions


def read_table_or_saved_bounds(
    source: FileSource,
    region_options: RegionOptions,
    table_options: ResultTableOptions,
    file_options: FileOptions,
    matcher: NameMatcher,
    with_standard_errors: bool = False,
) -> HasHypotheses | pd.DataFrame:
    """Return the family or effect bounds in a saved file, or the results in a table.

    The results include genomic positions if the options name their column, and standard errors with
    `with_standard_errors`.
    """
    if not is_posthoc_file(source):
        return read_results_by_subset(
            source, region_options, table_options, file_options, matcher, with_standard_errors
        )[""]
    _check_whether_positions_given(
        region_options
    )  # for its refusal of options that do not go together
    data = load_saved_bounds(source)
    if hypotheses_from(data).parts is not None and list(table_options.filters) == ["contrast"]:
        parts = by_contrast(cast(Any, data))
        name = check_choice(table_options.filters["contrast"], "the contrast", list(parts))
        data, table_options = parts[name], replace(table_options, where=None)
    refuse_options_if_set(
        "applies to tables, not to a saved file", **vars(table_options), by_gene=matcher.by_gene
    )
    return data


def read_results_by_subset(
    source: FileSource,
    region_options: RegionOptions,
    table_options: ResultTableOptions,
    file_options: FileOptions,
    matcher: NameMatcher,
    with_standard_errors: bool,
    per: str | None = None,
    splits_contrasts: bool = False,
) -> dict[str, HasHypotheses | pd.DataFrame]:
    """Read a table of results once, and return it split by the levels of the column `per`.

    Without `per`, the whole table is under the key "". With `splits_contrasts`, a column with a
    heading such as "contrast" takes the place of a missing `per`, if the same hypotheses recur in
    its levels. With `by_gene`, the rows of each gene are combined.
    """
    uses_positions, where = _check_whether_positions_given(region_options), table_options.filters
    table = open_result_table(source, ReadOptions(**vars(file_options)), table_options.p_column)
    if per is not None:
        table.find_column(per, option("per"))
    is_guessed = splits_contrasts and per is None
    if is_guessed:
        per = find_heading_of_contrast_column(table, [*where, table_options.id_column])
    filters = [*where] if per is None else [*where, per]
    column_choice = choose_result_columns(
        table,
        table_options.id_column,
        table_options.p_column,
        table_options.effect_column,
        table_options.p_scale,
        filters,
    )
    position_columns = (
        _find_position_columns(table, region_options)
        if uses_positions and region_options.positions is None
        else None
    )
    progress, with_annotations = sys.stderr.isatty(), matcher.annotations is not None
    rows = CachedResultReader(
        table,
        column_choice,
        filters,
        table_options.n_tests,
        position_columns,
        progress,
        with_standard_errors,
        with_annotations,
    )
    filters_by_level = {"": where}
    if is_guessed and per is not None and rows.column_explains_repeated_names(per, where):
        log_note(f"{source.name}: each level of {per} is a contrast (see {option('where')})")
    elif is_guessed:
        per = None
    if per is not None:
        refuse_too_many_subsets(per, len(levels := rows.distinct_values_in_column(per, where)))
        if "" in levels:
            raise source.make_error(f"the column {per!r} has empty cells")
        filters_by_level = {level: where | {per: level} for level in levels}
    results = {
        level: rows.selected_results_and_row_mask(wanted)[0]
        for level, wanted in filters_by_level.items()
    }
    if matcher.by_gene:
        reason = f"cannot be used with {option('by_gene')}"
        refuse_options_if_set(
            reason, n_tests=table_options.n_tests, position_column=region_options.position_column
        )
        for level, part in zip(results, map(hypotheses_from, results.values()), strict=True):
            results[level] = HasHypotheses(
                combine_pvalues_by_gene(
                    part, *matcher.hypothesis_positions_and_genes(labels_as_strings(part))
                )
            )
    return results


def read_fixed_regions(
    data: HasHypotheses | pd.DataFrame,
    region_options: RegionOptions,
    file_options: FileOptions,
    matcher: NameMatcher,
) -> Any:
    """Return the fixed regions, made from genomic positions or read from a file, or else None."""
    if (positions := read_genomic_positions(data, region_options, file_options)) is not None:
        return region_tree_along_chromosomes(positions, region_options)
    return region_options.regions and read_sets_for_hypotheses(
        region_options.regions, hypotheses_from(data), matcher, file_options
    )


def read_genomic_positions(
    data: HasHypotheses | pd.DataFrame, region_options: RegionOptions, file_options: FileOptions
) -> pd.DataFrame | None:
    """Return a table of each hypothesis's chromosome and position, or None if none is asked for.

    They come from the file in the option `positions`, or else from `data`.
    """
    if not _check_whether_positions_given(region_options):
        return None
    if region_options.positions is not None:
        positions = _read_positions_file(
            region_options.positions, region_options, file_options, hypotheses_from(data)
        )
    elif isinstance(data, HasHypotheses):
        raise InputError(
            f"this input has no position column; give a table with {option('positions')}"
        )
    else:
        positions = data
    chromosome = np.full(len(positions), "", object)
    if "chromosome" in positions:
        chromosome = (
            positions["chromosome"].mask(positions["chromosome"].isin(MISSING_MARKERS)).to_numpy()
        )
    return pd.DataFrame(
        {"chromosome": chromosome, "position": positions["position"].to_numpy(float)}
    )


def _find_position_columns(
    table: TableReader, region_options: RegionOptions
) -> tuple[int | None, int]:
    """Return the indices of the chromosome column (None if there is none) and position column."""
    chromosome = region_options.chromosome_column
    return (
        None if chromosome is None else table.find_column(chromosome, option("chromosome_column")),
        table.find_column(region_options.position_column or "", option("position_column")),
    )


def _read_positions_file(
    path: Path, region_options: RegionOptions, file_options: FileOptions, hypotheses: Hypotheses
) -> pd.DataFrame:
    """Read each hypothesis's position, and any chromosome, from a separate table."""
    table = open_table_reader(as_source(path), ReadOptions(**vars(file_options)))
    chromosome, position = _find_position_columns(table, region_options)
    id_column = find_id_column(table, None, (chromosome, position)) or 0
    cells = table.read_columns(
        [id_column] if chromosome is None else [id_column, chromosome], [position]
    )
    positions = pd.DataFrame({"id": cells.text[0], "position": cells.numbers[:, 0]})
    if chromosome is not None:
        positions["chromosome"] = cells.text[1]
    positions, labels = positions.drop_duplicates().set_index("id"), labels_as_strings(hypotheses)
    if not positions.index.is_unique:
        repeated = positions.index[positions.index.duplicated()]
        raise table.source.make_error(
            f"{quote_examples(repeated)} have several positions; keep one for each"
        )
    if not positions.index.isin(labels).any():
        raise table.source.make_error(
            f"its names ({quote_examples(positions.index, 3)}) match no hypothesis "
            f"({quote_examples(labels, 3)})"
        )
    return positions.reindex(labels)


def region_tree_along_chromosomes(positions: pd.DataFrame, region_options: RegionOptions) -> Any:
    """Return a tree of nested regions along the chromosomes, from `read_genomic_positions`."""
    if unplaced := int(positions.isna().any(axis=1).sum()):
        log_note(f"{unplaced:,} hypotheses have no position, and are in no region")
    chromosome, position = (positions[name].to_numpy() for name in ("chromosome", "position"))
    return genomic_regions(
        chromosome, position, 10 if region_options.leaf_size is None else region_options.leaf_size
    )
