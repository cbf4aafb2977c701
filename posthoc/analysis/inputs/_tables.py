"""Tables of results, for one contrast or several, in files or already in memory."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from posthoc._column_names import is_adjusted_pvalue_name, is_raw_pvalue_name
from posthoc._errors import InputError, quote_examples
from posthoc._remedies import option
from posthoc.analysis._calibration import check_calibration_options
from posthoc.analysis._options import AnalysisOptions, non_default_options, refuse_options_if_set
from posthoc.analysis._plan import plan_for_pvalues, refuse_regions_for_several_contrasts
from posthoc.analysis._sources import read_results_by_subset
from posthoc.analysis.inputs._base import InputHandler, PreparedAnalysis, PValueSource
from posthoc.analysis.study._plan import plan_for_existing_test_result
from posthoc.hypotheses import (
    HasHypotheses,
    has_brain_geometry,
    hypotheses_from,
    repeat_caveat_warnings,
)
from posthoc.io import (
    ANNOTATIONS_KEY,
    MEANS_KEY,
    FileSource,
    InMemorySource,
    NameMatcher,
    ReadOptions,
    as_source,
    is_posthoc_file,
    read_null_pvalues_or_statistics,
)
from posthoc.neuro._internal import is_loaded_image
from posthoc.stats import joint, stored_null

# The record arrays that scanpy's rank_genes_groups stores, each with a field for each group.
_SCANPY_FIELDS = ("names", "scores", "logfoldchanges", "pvals", "pvals_adj")
# The sizes of more contrasts go to the methods text alone, to keep the plan short.
_MAX_CONTRASTS_IN_PLAN = 6


class ResultTablesHandler(InputHandler):
    """An input to `analyze` that is one or more tables of test results.

    Each table is one contrast, or is split into contrasts by the column in the option `per`.
    """

    description = f"a table of results; a matrix needs {option('samples')} and {option('group')}"

    def __init__(
        self, sources: Mapping[str, FileSource | HasHypotheses], request: AnalysisOptions
    ) -> None:
        super().__init__(request)
        self._sources = sources
        self.can_permute = request.plan.null_pvalues is not None

    @property
    def is_brain(self) -> bool:
        first = next(iter(self._sources.values()))
        return isinstance(first, HasHypotheses) and has_brain_geometry(hypotheses_from(first))

    def applicable_option_names(self) -> Iterable[str]:
        calibration = non_default_options(self.request.calibration) if self.can_permute else ()
        return (*non_default_options(self.request.columns), "per", "null_pvalues", *calibration)

    def prepare(self, matcher: NameMatcher) -> PreparedAnalysis:
        if len(self._sources) > 1 or self.request.design.per:
            refuse_regions_for_several_contrasts(self.request)
        tables = {}
        for name, source in self._sources.items():
            try:
                for level, table in self._read_table_by_subset(source, matcher).items():
                    tables[", ".join(filter(None, [name, level]))] = table
            except InputError as error:
                if "p_column" not in error.options or self.request.columns.p_column:
                    raise
                remedy = f"If it is a matrix, give {option('samples')} and {option('group')}"
                raise InputError(f"{error.message}. {remedy}") from None
        if (null_pvalues := self.request.plan.null_pvalues) is not None:
            return _prepare_with_null_pvalues(
                tables, as_source(null_pvalues), self.request, matcher
            )
        return _prepare_analysis_of_tables(tables, self.request, matcher)

    def _read_table_by_subset(
        self, source: FileSource | HasHypotheses, matcher: NameMatcher
    ) -> dict[str, PValueSource]:
        """Read one table, and return its results by the level of `per`, or all under the key ""."""
        request = self.request
        if isinstance(source, HasHypotheses):
            refuse_options_if_set(
                "applies only to tables",
                **vars(request.columns),
                by_gene=matcher.by_gene,
                per=request.design.per,
            )
            repeat_caveat_warnings(hypotheses_from(source).caveats)
            return {"": source}
        if is_posthoc_file(source):
            raise source.make_error("saved families have their own levels, and cannot be joined")
        return read_results_by_subset(
            source,
            request.layout,
            request.columns,
            request.files,
            matcher,
            True,
            request.design.per,
            splits_contrasts=self._may_split_into_contrasts(),
        )

    def _may_split_into_contrasts(self) -> bool:
        """Return whether a table may be split into contrasts, which some options rule out."""
        request = self.request
        rules = request.method.zeta, request.method.combine, request.layout.position_column
        return not any([*rules, request.plan.null_pvalues is not None, request.columns.n_tests])


def in_memory_results_as_sources(results: Any) -> dict[str, FileSource | HasHypotheses]:
    """Return results that are in memory as sources, keyed by contrast.

    `results` is one table or Series, a mapping of contrasts, or what scanpy's rank_genes_groups
    stores.
    """
    if isinstance(results, Mapping) and getattr(results.get("names"), "dtype", np.dtype(int)).names:
        fields = [name for name in _SCANPY_FIELDS if name in results]
        results = {
            g: pd.DataFrame({n: results[n][g] for n in fields})
            for g in results["names"].dtype.names
        }
    if (
        isinstance(results, Mapping)
        and results
        and all(isinstance(p, Real) for p in results.values())
    ):
        results = pd.Series(results)  # p-values by name
    if not isinstance(results, Mapping):
        return {"": _as_results_source(results, f"the {type(results).__name__}")}
    if len(set(map(str, results))) < len(results) or not results:
        raise InputError("a mapping needs contrasts, with names that do not read the same")
    return {
        str(name): _as_results_source(table, f"the table {name!r}")
        for name, table in results.items()
    }


def _as_results_source(results: Any, name: str) -> FileSource | HasHypotheses:
    """Wrap one contrast's results as a `FileSource` to read, or as an object with hypotheses.

    File names, DataFrames, Series and vectors of p-values become sources. `name` is what messages
    call the results.
    """
    if isinstance(results, str | os.PathLike):
        return FileSource(results)
    if is_loaded_image(results):
        raise InputError(f"{name} is an image; read each map with neuro.statistic_map first")
    if isinstance(results, np.ndarray) and results.ndim == 1 and results.dtype.kind == "f":
        results = pd.Series(results)
    if isinstance(results, pd.Series):
        heading = str(results.name)
        attrs = results.attrs
        results = results.to_frame(
            heading if is_raw_pvalue_name(heading) or is_adjusted_pvalue_name(heading) else "pvalue"
        )
        results.attrs = attrs
    if isinstance(results, pd.DataFrame):
        return InMemorySource(results, name)
    return (
        results if isinstance(results, HasHypotheses) else HasHypotheses(hypotheses_from(results))
    )


def sources_by_short_name(sources: list[FileSource]) -> dict[str, FileSource]:
    """Return the sources keyed by their stems, folders or paths: the first that all differ.

    A single source has the key "".
    """
    if len(sources) == 1:
        return {"": sources[0]}
    stems, paths = [source.stem for source in sources], [source.path for source in sources]
    for names in (stems, [path.parent.name for path in paths], list(map(str, paths))):
        if len(set(names)) == len({path.resolve() for path in paths}) == len(paths) and all(names):
            return dict(zip(names, sources, strict=True))
    raise InputError(f"a table is given twice: {quote_examples(map(str, paths), 10)}")


def _annotations_by_contrast(tables: Mapping[str, PValueSource]) -> dict[str, pd.DataFrame]:
    """Return each table's annotation columns, such as gene symbols, if it had any."""
    attached = {
        name: getattr(table, "attrs", {}).get(ANNOTATIONS_KEY) for name, table in tables.items()
    }
    return {
        name: annotations.content
        for name, annotations in attached.items()
        if annotations is not None
    }


def _hypothesis_means_from_results(table: PValueSource) -> pd.DataFrame | None:
    """Return the means that came with a table of results, in its row order, or None without any."""
    means = getattr(getattr(table, "attrs", {}).get(MEANS_KEY), "content", None)
    if means is None or not isinstance(table, pd.DataFrame):
        return None
    if not means.index.equals(table.index):  # it was sorted or cut since
        means = means[~means.index.duplicated(keep=False)].reindex(table.index)
    return pd.DataFrame({"mean": means.to_numpy()})


def _prepare_analysis_of_tables(
    tables: Mapping[str, PValueSource], request: AnalysisOptions, matcher: NameMatcher
) -> PreparedAnalysis:
    """Return the prepared analysis of these tables. Several are joined under one guarantee."""
    is_single = list(tables) == [""]
    tested = tables[""] if is_single else joint(tables)
    description = "a table of results" if is_single else f"the results of {len(tables)} contrasts"
    plan = plan_for_pvalues(request, description, hypotheses_from(tested).origin)
    if not is_single:
        sizes = (f"Contrast {n!r}: {hypotheses_from(t).m:,} tests." for n, t in tables.items())
        plan = (
            plan.with_steps(*sizes)
            if len(tables) <= _MAX_CONTRASTS_IN_PLAN
            else replace(plan, details=tuple(sizes))
        )
    means = {name: _hypothesis_means_from_results(table) for name, table in tables.items()}
    summaries = {name: column for name, column in means.items() if column is not None}
    return PreparedAnalysis(
        plan, tested, matcher, row_summaries=summaries, annotations=_annotations_by_contrast(tables)
    )


def _prepare_with_null_pvalues(
    tables: Mapping[str, PValueSource],
    source: FileSource,
    request: AnalysisOptions,
    matcher: NameMatcher,
) -> PreparedAnalysis:
    """Return the prepared analysis of one table, with the permuted p-values read from `source`."""
    if list(tables) != [""]:
        raise InputError(f"{option('null_pvalues')} applies to one contrast at a time")
    reason = f"cannot be used with {option('null_pvalues')}"
    refuse_options_if_set(reason, by_gene=matcher.by_gene, n_tests=request.columns.n_tests)
    check_calibration_options(request.calibration)
    table, draws = (
        tables[""],
        read_null_pvalues_or_statistics(source, ReadOptions(**vars(request.files))),
    )
    try:
        test = stored_null(table, draws)
    except InputError as error:
        raise source.make_error(error.message) from None
    plan = plan_for_existing_test_result(
        request, test, "a table of results, with its permuted p-values"
    )
    means = _hypothesis_means_from_results(table)
    summaries = {} if means is None else {"": means}
    return PreparedAnalysis(
        plan,
        test,
        matcher,
        row_summaries=summaries,
        source_table=table,
        annotations=_annotations_by_contrast(tables),
    )
