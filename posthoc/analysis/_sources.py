"""From a table of p-values or a saved file, and options, to a family."""

import sys
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, cast

import numpy as np
import pandas as pd

from posthoc._checks import check_choice, check_level
from posthoc._errors import InputError, examples, note
from posthoc._remedies import option
from posthoc.analysis._options import (
    FileOptions,
    MethodOptions,
    NameOptions,
    RegionOptions,
    TableOptions,
    check_subsets,
    refuse,
)
from posthoc.calibration import (
    CALIBRATED,
    HOMMEL,
    ZETA_RULES,
    Inequality,
    closed_testing,
    regional,
    simes_with,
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
    MISSING,
    Format,
    Hints,
    Matcher,
    ResultRows,
    Source,
    Table,
    as_source,
    choose_columns,
    contrast_column,
    find_id,
    is_saved,
    load_from,
    open_results,
    open_table,
    read_id_map,
    read_matched_sets,
    text_labels,
)
from posthoc.samples import gene_pvalues

CLOSED_FORMS = ("closed-simes", "closed-hommel", "simes", "hommel")
UNPERMUTED_RULES = [name for name, rule in ZETA_RULES.items() if not rule.permutes]


def inequality_of(options: MethodOptions) -> Inequality | None:
    """Return the inequality of the requested single-step method, or None for closed testing."""
    method = check_choice(options.method or "closed-simes", option("method"), CLOSED_FORMS)
    if method == "simes":
        return simes_with(options.template or "linear")
    reason = f"applies to permutations and to {option('method', 'simes')}, so not to this method"
    refuse(reason, template=options.template)
    return HOMMEL if method == "hommel" else None


def load_bounds(source: Source) -> ReferenceFamily | EffectBounds:
    bounds = load_from(source)
    if not isinstance(bounds, ReferenceFamily | EffectBounds):
        raise source.error(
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
    inequality = inequality or inequality_of(options)
    method: Callable[[Any, float], ReferenceFamily] = closed_testing
    if inequality is not None:
        method = inequality.family
    elif options.method == "closed-hommel":
        method = partial(closed_testing, local_test="hommel")
    if saved is not None:
        refuse("does not apply to a saved file, whose method is fixed", method=options.method)
    if regions is None:
        refuse("needs fixed regions", zeta=options.zeta, combine=options.combine)
        if saved is not None and alpha != saved.alpha:
            raise InputError(
                f"{option('alpha')} is {alpha:g}, but the saved file was made at {saved.alpha:g}; "
                "its level cannot be changed afterwards"
            )
        return saved or method(data, alpha)
    if options.zeta == CALIBRATED:
        raise InputError(
            f"{option('zeta', CALIBRATED)} permutes the samples, so it needs analyze with a matrix "
            "or with subjects' maps"
        )
    zeta = check_choice(options.zeta or "dkw", option("zeta"), UNPERMUTED_RULES)
    fixed = partial(regional, data, regions, zeta=zeta, weights=getattr(regions, "weights", None))
    if not options.combine:
        refuse(f"applies to fixed regions only with {option('combine')}", method=options.method)
        return fixed(alpha)
    if saved is None:
        return combine(method(data, alpha / 2), fixed(alpha / 2))
    if alpha <= saved.alpha:
        raise InputError(
            f"the saved file uses the level {saved.alpha:g}; with {option('combine')}, give a "
            f"larger total in {option('alpha')}, and the regions get the rest"
        )
    return combine(saved, fixed(round(alpha - saved.alpha, 15)))


def make_matcher(names: NameOptions, files: FileOptions) -> Matcher:
    id_map = None
    if names.id_map is None:
        refuse(
            f"needs {option('id_map')}", id_map_from=names.id_map_from, id_map_to=names.id_map_to
        )
    else:
        id_map = read_id_map(
            names.id_map, names.id_map_from, names.id_map_to, Format(**vars(files))
        )
    hints = Hints(names.sets_layout, names.set_column, names.member_column)
    return Matcher(id_map, names.ignore_case, names.strip_version, hints, names.by_gene)


def matched_sets(
    path: Path, hypotheses: Hypotheses, matcher: Matcher, files: FileOptions
) -> PositionalSets:
    if hypotheses.parts is not None:
        raise InputError(
            f"the file holds the contrasts {examples(hypotheses.parts, 10)}; pick one with "
            f"{option('where', 'contrast=NAME')}, or give it to analyze"
        )
    return read_matched_sets(path, hypotheses, matcher, Format(**vars(files)))


def _is_along(layout: RegionOptions) -> bool:
    """Return whether regions are laid along positions, and refuse options that conflict
    with that.
    """
    along = layout.position_column is not None
    if along:
        refuse(f"cannot be used with {option('position_column')}", regions=layout.regions)
    else:
        refuse(
            f"needs {option('position_column')}",
            chromosome_column=layout.chromosome_column,
            positions=layout.positions,
            leaf_size=layout.leaf_size,
        )
    return along


def read_tested(
    source: Source,
    layout: RegionOptions,
    columns: TableOptions,
    files: FileOptions,
    matcher: Matcher,
    with_errors: bool = False,
) -> HasHypotheses | pd.DataFrame:
    """Read a saved family, or a table's results with their positions if regions need those."""
    if not is_saved(source):
        return read_tables(source, layout, columns, files, matcher, with_errors)[""]
    _is_along(layout)  # for its refusal of options that do not go together
    data = load_bounds(source)
    if hypotheses_from(data).parts is not None and list(columns.filters) == ["contrast"]:
        parts = by_contrast(cast(Any, data))
        name = check_choice(columns.filters["contrast"], "the contrast", list(parts))
        data, columns = parts[name], replace(columns, where=None)
    refuse("applies to tables, not to a saved file", **vars(columns), by_gene=matcher.by_gene)
    return data


def read_tables(
    source: Source,
    layout: RegionOptions,
    columns: TableOptions,
    files: FileOptions,
    matcher: Matcher,
    with_errors: bool,
    per: str | None = None,
    splits_contrasts: bool = False,
) -> dict[str, HasHypotheses | pd.DataFrame]:
    """Return the results of each level of the column `per`, or all under "".

    With `splits_contrasts`, a column that is headed like contrasts serves as `per` if the names
    repeat between its levels. The file is read once.
    """
    along, where = _is_along(layout), columns.filters
    table = open_results(source, Format(**vars(files)), columns.p_column)
    if per is not None:
        table.find(per, option("per"))
    is_guessed = splits_contrasts and per is None
    if is_guessed:
        per = contrast_column(table, [*where, columns.id_column])
    filters = [*where] if per is None else [*where, per]
    chosen = choose_columns(
        table, columns.id_column, columns.p_column, columns.effect_column, columns.p_scale, filters
    )
    place = _place_columns(table, layout) if along and layout.positions is None else None
    progress, with_annotations = sys.stderr.isatty(), matcher.annotations is not None
    rows = ResultRows(
        table, chosen, filters, columns.n_tests, place, progress, with_errors, with_annotations
    )
    choices = {"": where}
    if is_guessed and per is not None and rows.repeats_names_between(per, where):
        note(f"{source.name}: each level of {per} is a contrast (see {option('where')})")
    elif is_guessed:
        per = None
    if per is not None:
        check_subsets(per, len(levels := rows.levels_of(per, where)))
        if "" in levels:
            raise source.error(f"the column {per!r} has empty cells")
        choices = {level: where | {per: level} for level in levels}
    found = {level: rows.results(own)[0] for level, own in choices.items()}
    if matcher.by_gene:
        reason = f"cannot be used with {option('by_gene')}"
        refuse(reason, n_tests=columns.n_tests, position_column=layout.position_column)
        for level, own in zip(found, map(hypotheses_from, found.values()), strict=True):
            found[level] = HasHypotheses(gene_pvalues(own, *matcher.genes(text_labels(own))))
    return found


def fixed_regions(
    data: HasHypotheses | pd.DataFrame, layout: RegionOptions, files: FileOptions, matcher: Matcher
) -> Any:
    """Return the regions that the options ask for, or None."""
    if (places := places_of(data, layout, files)) is not None:
        return regions_along(places, layout)
    return layout.regions and matched_sets(layout.regions, hypotheses_from(data), matcher, files)


def places_of(
    data: HasHypotheses | pd.DataFrame, layout: RegionOptions, files: FileOptions
) -> pd.DataFrame | None:
    """Return each hypothesis's chromosome and position, if the options name their columns."""
    if not _is_along(layout):
        return None
    if layout.positions is not None:
        places = _read_places(layout.positions, layout, files, hypotheses_from(data))
    elif isinstance(data, HasHypotheses):
        raise InputError(
            f"this input has no position column; give a table with {option('positions')}"
        )
    else:
        places = data
    chromosome = np.full(len(places), "", object)
    if "chromosome" in places:
        chromosome = places["chromosome"].mask(places["chromosome"].isin(MISSING)).to_numpy()
    return pd.DataFrame({"chromosome": chromosome, "position": places["position"].to_numpy(float)})


def _place_columns(table: Table, layout: RegionOptions) -> tuple[int | None, int]:
    chromosome = layout.chromosome_column
    return (
        None if chromosome is None else table.find(chromosome, option("chromosome_column")),
        table.find(layout.position_column or "", option("position_column")),
    )


def _read_places(
    path: Path, layout: RegionOptions, files: FileOptions, hypotheses: Hypotheses
) -> pd.DataFrame:
    """Read each hypothesis's position, and any chromosome, from a separate table."""
    table = open_table(as_source(path), Format(**vars(files)))
    chromosome, position = _place_columns(table, layout)
    ids = find_id(table, None, (chromosome, position)) or 0
    found = table.read([ids] if chromosome is None else [ids, chromosome], [position])
    places = pd.DataFrame({"id": found.text[0], "position": found.numbers[:, 0]})
    if chromosome is not None:
        places["chromosome"] = found.text[1]
    places, labels = places.drop_duplicates().set_index("id"), text_labels(hypotheses)
    if not places.index.is_unique:
        repeated = places.index[places.index.duplicated()]
        raise table.source.error(f"{examples(repeated)} have several positions; keep one for each")
    if not places.index.isin(labels).any():
        raise table.source.error(
            f"its names ({examples(places.index, 3)}) match no hypothesis ({examples(labels, 3)})"
        )
    return places.reindex(labels)


def regions_along(places: pd.DataFrame, layout: RegionOptions) -> Any:
    """Return the tree of regions along the chromosomes of `places_of`."""
    if unplaced := int(places.isna().any(axis=1).sum()):
        note(f"{unplaced:,} hypotheses have no position, and are in no region")
    chromosome, position = (places[name].to_numpy() for name in ("chromosome", "position"))
    return genomic_regions(
        chromosome, position, 10 if layout.leaf_size is None else layout.leaf_size
    )
