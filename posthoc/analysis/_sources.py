"""Read tables of p-values, saved files, sets and positions, and build a family of them."""

import sys
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, cast

import numpy as np
import pandas as pd

from posthoc._checks import check_choice, check_level
from posthoc._errors import InputError, note, quote_examples
from posthoc._remedies import option
from posthoc.analysis._options import (
    FileOptions,
    MethodOptions,
    NameOptions,
    RegionOptions,
    TableOptions,
    check_subset_count,
    refuse_options,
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
    NameMatcher,
    ParsedResultTable,
    ReadOptions,
    SetLayoutHints,
    Source,
    Table,
    as_source,
    choose_result_columns,
    find_contrast_heading,
    find_id_column,
    is_posthoc_file,
    labels_as_strings,
    load_from_source,
    open_result_table,
    open_table,
    read_id_map,
    read_matched_sets,
)
from posthoc.samples import combine_pvalues_by_gene

# The methods that need only the p-values, and no permutations.
CLOSED_FORM_METHODS = ("closed-simes", "closed-hommel", "simes", "hommel")
UNPERMUTED_ZETA_RULES = [name for name, rule in ZETA_RULES.items() if not rule.permutes]


def requested_inequality(options: MethodOptions) -> Inequality | None:
    """Return the inequality of the requested single-step method, or None for closed testing."""
    method = check_choice(options.method or "closed-simes", option("method"), CLOSED_FORM_METHODS)
    if method == "simes":
        return simes_inequality_for_template(options.template or "linear")
    reason = f"applies to permutations and to {option('method', 'simes')}, so not to this method"
    refuse_options(reason, template=options.template)
    return HOMMEL if method == "hommel" else None


def load_bounds(source: Source) -> ReferenceFamily | EffectBounds:
    """Load a saved family or saved effect bounds, and refuse a saved template."""
    bounds = load_from_source(source)
    if not isinstance(bounds, ReferenceFamily | EffectBounds):
        raise source.make_error(
            f"this is a learned template; give it to calibrate as {option('template')}"
        )
    return bounds


def build_family(
    data: Any, options: MethodOptions, regions: Any = None, inequality: Inequality | None = None
) -> ReferenceFamily:
    """Return the reference family that the options ask for.

    `data` is p-values or a saved family, and `regions`, if any, are fixed regions over them. An
    `inequality` that a plan chose takes the place of the options' method.
    """
    saved = data if isinstance(data, ReferenceFamily) else None
    alpha = 0.05 if saved is None else saved.alpha
    alpha = alpha if options.alpha is None else check_level(options.alpha, option("alpha"))
    inequality = inequality or requested_inequality(options)
    build_global_family: Callable[[Any, float], ReferenceFamily] = closed_testing
    if inequality is not None:
        build_global_family = inequality.build_family
    elif options.method == "closed-hommel":
        build_global_family = partial(closed_testing, local_test="hommel")
    if saved is not None:
        refuse_options(
            "does not apply to a saved file, whose method is fixed", method=options.method
        )
    if regions is None:
        refuse_options("needs fixed regions", zeta=options.zeta, combine=options.combine)
        if saved is not None and alpha != saved.alpha:
            raise InputError(
                f"{option('alpha')} is {alpha:g}, but the saved file was made at {saved.alpha:g}; "
                "its level cannot be changed afterwards"
            )
        return saved or build_global_family(data, alpha)
    if options.zeta == CALIBRATED_RULE:
        raise InputError(
            f"{option('zeta', CALIBRATED_RULE)} permutes the samples, so it needs analyze with a "
            "matrix or with subjects' maps"
        )
    zeta = check_choice(options.zeta or "dkw", option("zeta"), UNPERMUTED_ZETA_RULES)
    regional_family = partial(
        regional, data, regions, zeta=zeta, weights=getattr(regions, "weights", None)
    )
    if not options.combine:
        refuse_options(
            f"applies to fixed regions only with {option('combine')}", method=options.method
        )
        return regional_family(alpha)
    if saved is None:
        return combine(build_global_family(data, alpha / 2), regional_family(alpha / 2))
    if alpha <= saved.alpha:
        raise InputError(
            f"the saved file uses the level {saved.alpha:g}; with {option('combine')}, give a "
            f"larger total in {option('alpha')}, and the regions get the rest"
        )
    # The regions get the rest of α. Rounding removes the subtraction's floating-point error.
    return combine(saved, regional_family(round(alpha - saved.alpha, 15)))


def make_matcher(names: NameOptions, files: FileOptions) -> NameMatcher:
    """Return the `NameMatcher` that pairs sets' members with hypotheses, reading any ID map."""
    id_map = None
    if names.id_map is None:
        refuse_options(
            f"needs {option('id_map')}", id_map_from=names.id_map_from, id_map_to=names.id_map_to
        )
    else:
        id_map = read_id_map(
            names.id_map, names.id_map_from, names.id_map_to, ReadOptions(**vars(files))
        )
    hints = SetLayoutHints(names.sets_layout, names.set_column, names.member_column)
    return NameMatcher(id_map, names.ignore_case, names.strip_version, hints, names.by_gene)


def read_sets_for_hypotheses(
    path: Path, hypotheses: Hypotheses, matcher: NameMatcher, files: FileOptions
) -> PositionalSets:
    """Read a file of sets, and return their members as positions among the hypotheses.

    Hypotheses of several contrasts are refused.
    """
    if hypotheses.parts is not None:
        raise InputError(
            f"the file holds the contrasts {quote_examples(hypotheses.parts, 10)}; pick one with "
            f"{option('where', 'contrast=NAME')}, or give it to analyze"
        )
    return read_matched_sets(path, hypotheses, matcher, ReadOptions(**vars(files)))


def _check_uses_positions(layout: RegionOptions) -> bool:
    """Return whether regions are laid along positions, and refuse conflicting options."""
    uses_positions = layout.position_column is not None
    if uses_positions:
        refuse_options(f"cannot be used with {option('position_column')}", regions=layout.regions)
    else:
        refuse_options(
            f"needs {option('position_column')}",
            chromosome_column=layout.chromosome_column,
            positions=layout.positions,
            leaf_size=layout.leaf_size,
        )
    return uses_positions


def read_table_or_saved_bounds(
    source: Source,
    layout: RegionOptions,
    columns: TableOptions,
    files: FileOptions,
    matcher: NameMatcher,
    with_errors: bool = False,
) -> HasHypotheses | pd.DataFrame:
    """Read a saved family, or a table's results with their positions if regions need those."""
    if not is_posthoc_file(source):
        return read_results_by_level(source, layout, columns, files, matcher, with_errors)[""]
    _check_uses_positions(layout)  # for its refusal of options that do not go together
    data = load_bounds(source)
    if hypotheses_from(data).parts is not None and list(columns.filters) == ["contrast"]:
        parts = by_contrast(cast(Any, data))
        name = check_choice(columns.filters["contrast"], "the contrast", list(parts))
        data, columns = parts[name], replace(columns, where=None)
    refuse_options(
        "applies to tables, not to a saved file", **vars(columns), by_gene=matcher.by_gene
    )
    return data


def read_results_by_level(
    source: Source,
    layout: RegionOptions,
    columns: TableOptions,
    files: FileOptions,
    matcher: NameMatcher,
    with_errors: bool,
    per: str | None = None,
    splits_contrasts: bool = False,
) -> dict[str, HasHypotheses | pd.DataFrame]:
    """Return the results of each level of the column `per`, or all under "".

    With `splits_contrasts`, a column that is headed like contrasts serves as `per` if the names
    repeat between its levels. The file is read once.
    """
    uses_positions, where = _check_uses_positions(layout), columns.filters
    table = open_result_table(source, ReadOptions(**vars(files)), columns.p_column)
    if per is not None:
        table.find_column(per, option("per"))
    is_guessed = splits_contrasts and per is None
    if is_guessed:
        per = find_contrast_heading(table, [*where, columns.id_column])
    filters = [*where] if per is None else [*where, per]
    column_choice = choose_result_columns(
        table, columns.id_column, columns.p_column, columns.effect_column, columns.p_scale, filters
    )
    position_columns = (
        _find_position_columns(table, layout)
        if uses_positions and layout.positions is None
        else None
    )
    progress, with_annotations = sys.stderr.isatty(), matcher.annotations is not None
    rows = ParsedResultTable(
        table,
        column_choice,
        filters,
        columns.n_tests,
        position_columns,
        progress,
        with_errors,
        with_annotations,
    )
    filters_by_level = {"": where}
    if is_guessed and per is not None and rows.column_explains_repeated_names(per, where):
        note(f"{source.name}: each level of {per} is a contrast (see {option('where')})")
    elif is_guessed:
        per = None
    if per is not None:
        check_subset_count(per, len(levels := rows.distinct_values_in_column(per, where)))
        if "" in levels:
            raise source.make_error(f"the column {per!r} has empty cells")
        filters_by_level = {level: where | {per: level} for level in levels}
    results = {
        level: rows.select_and_check_results(wanted)[0]
        for level, wanted in filters_by_level.items()
    }
    if matcher.by_gene:
        reason = f"cannot be used with {option('by_gene')}"
        refuse_options(reason, n_tests=columns.n_tests, position_column=layout.position_column)
        for level, part in zip(results, map(hypotheses_from, results.values()), strict=True):
            results[level] = HasHypotheses(
                combine_pvalues_by_gene(part, *matcher.map_rows_to_genes(labels_as_strings(part)))
            )
    return results


def read_fixed_regions(
    data: HasHypotheses | pd.DataFrame,
    layout: RegionOptions,
    files: FileOptions,
    matcher: NameMatcher,
) -> Any:
    """Return the regions that the options ask for, or None."""
    if (positions := hypothesis_positions(data, layout, files)) is not None:
        return regions_along_chromosomes(positions, layout)
    return layout.regions and read_sets_for_hypotheses(
        layout.regions, hypotheses_from(data), matcher, files
    )


def hypothesis_positions(
    data: HasHypotheses | pd.DataFrame, layout: RegionOptions, files: FileOptions
) -> pd.DataFrame | None:
    """Return each hypothesis's chromosome and position, if the options name their columns."""
    if not _check_uses_positions(layout):
        return None
    if layout.positions is not None:
        positions = _read_positions(layout.positions, layout, files, hypotheses_from(data))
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


def _find_position_columns(table: Table, layout: RegionOptions) -> tuple[int | None, int]:
    """Return the indices of the chromosome column (None if there is none) and position column."""
    chromosome = layout.chromosome_column
    return (
        None if chromosome is None else table.find_column(chromosome, option("chromosome_column")),
        table.find_column(layout.position_column or "", option("position_column")),
    )


def _read_positions(
    path: Path, layout: RegionOptions, files: FileOptions, hypotheses: Hypotheses
) -> pd.DataFrame:
    """Read each hypothesis's position, and any chromosome, from a separate table."""
    table = open_table(as_source(path), ReadOptions(**vars(files)))
    chromosome, position = _find_position_columns(table, layout)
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


def regions_along_chromosomes(positions: pd.DataFrame, layout: RegionOptions) -> Any:
    """Return a tree of nested regions along the chromosomes, from `hypothesis_positions`."""
    if unplaced := int(positions.isna().any(axis=1).sum()):
        note(f"{unplaced:,} hypotheses have no position, and are in no region")
    chromosome, position = (positions[name].to_numpy() for name in ("chromosome", "position"))
    return genomic_regions(
        chromosome, position, 10 if layout.leaf_size is None else layout.leaf_size
    )
