"""Tables of results, for one contrast or several, in files or already in memory."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from posthoc._column_names import is_adjusted, is_pvalue
from posthoc._errors import InputError, examples
from posthoc._remedies import option
from posthoc.analysis._calibration import check_calibration
from posthoc.analysis._options import Request, changed, refuse
from posthoc.analysis._plan import plan_for_pvalues, refuse_regions
from posthoc.analysis._sources import read_tables
from posthoc.analysis.inputs._base import Input, Prepared, Tested
from posthoc.analysis.study._plan import plan_for_test
from posthoc.hypotheses import HasHypotheses, hypotheses_from, is_of_brain, warn_again
from posthoc.io import (
    ANNOTATIONS_KEY,
    MEANS_KEY,
    Format,
    InMemorySource,
    Matcher,
    Source,
    as_source,
    is_saved,
    read_null_pvalues,
)
from posthoc.neuro._internal import is_loaded_image
from posthoc.stats import joint, stored_null

_OF_SCANPY = ("names", "scores", "logfoldchanges", "pvals", "pvals_adj")


class TablesInput(Input):
    """Tables of results. Each table is a contrast, or each level of its column `per` is one."""

    what = f"a table of results; a matrix needs {option('samples')} and {option('group')}"

    def __init__(self, sources: Mapping[str, Source | HasHypotheses], request: Request) -> None:
        super().__init__(request)
        self._sources = sources
        self.can_permute = request.plan.null_pvalues is not None

    @property
    def is_brain(self) -> bool:
        first = next(iter(self._sources.values()))
        return isinstance(first, HasHypotheses) and is_of_brain(hypotheses_from(first))

    def own_options(self) -> Iterable[str]:
        calibration = changed(self.request.calibration) if self.can_permute else ()
        return (*changed(self.request.columns), "per", "null_pvalues", *calibration)

    def prepare(self, matcher: Matcher) -> Prepared:
        if len(self._sources) > 1 or self.request.design.per:
            refuse_regions(self.request)
        tables = {}
        for name, source in self._sources.items():
            try:
                for level, table in self._read(source, matcher).items():
                    tables[", ".join(filter(None, [name, level]))] = table
            except InputError as error:
                if "p_column" not in error.options or self.request.columns.p_column:
                    raise
                remedy = f"If it is a matrix, give {option('samples')} and {option('group')}"
                raise InputError(f"{error.message}. {remedy}") from None
        if (null_pvalues := self.request.plan.null_pvalues) is not None:
            return _with_stored_draws(tables, as_source(null_pvalues), self.request, matcher)
        return _together(tables, self.request, matcher)

    def _read(self, source: Source | HasHypotheses, matcher: Matcher) -> dict[str, Tested]:
        request = self.request
        if isinstance(source, HasHypotheses):
            refuse(
                "applies only to tables",
                **vars(request.columns),
                by_gene=matcher.by_gene,
                per=request.design.per,
            )
            warn_again(hypotheses_from(source).caveats)
            return {"": source}
        if is_saved(source):
            raise source.error("saved families have their own levels, and cannot be joined")
        return read_tables(
            source,
            request.layout,
            request.columns,
            request.files,
            matcher,
            True,
            request.design.per,
            splits_contrasts=self._may_split(),
        )

    def _may_split(self) -> bool:
        """Return whether no option needs the table to be one contrast."""
        request = self.request
        rules = request.method.zeta, request.method.combine, request.layout.position_column
        return not any([*rules, request.plan.null_pvalues is not None, request.columns.n_tests])


def held_tables(held: Any) -> dict[str, Source | HasHypotheses]:
    """Return results that are in memory as sources, keyed by contrast.

    `held` is one table or Series, a mapping of contrasts, or what scanpy's rank_genes_groups
    stores.
    """
    if isinstance(held, Mapping) and getattr(held.get("names"), "dtype", np.dtype(int)).names:
        fields = [name for name in _OF_SCANPY if name in held]
        held = {g: pd.DataFrame({n: held[n][g] for n in fields}) for g in held["names"].dtype.names}
    if isinstance(held, Mapping) and held and all(isinstance(own, Real) for own in held.values()):
        held = pd.Series(held)  # p-values by name
    if not isinstance(held, Mapping):
        return {"": _held_table(held, f"the {type(held).__name__}")}
    if len(set(map(str, held))) < len(held) or not held:
        raise InputError("a mapping needs contrasts, with names that do not read the same")
    return {str(name): _held_table(own, f"the table {name!r}") for name, own in held.items()}


def _held_table(held: Any, name: str) -> Source | HasHypotheses:
    if isinstance(held, str | os.PathLike):
        return Source(held)
    if is_loaded_image(held):
        raise InputError(f"{name} is an image; read each map with neuro.statistic_map first")
    if isinstance(held, np.ndarray) and held.ndim == 1 and held.dtype.kind == "f":
        held = pd.Series(held)
    if isinstance(held, pd.Series):
        heading = str(held.name)
        attrs, held = (
            held.attrs,
            held.to_frame(heading if is_pvalue(heading) or is_adjusted(heading) else "pvalue"),
        )
        held.attrs = attrs
    if isinstance(held, pd.DataFrame):
        return InMemorySource(held, name)
    return held if isinstance(held, HasHypotheses) else HasHypotheses(hypotheses_from(held))


def named_files(sources: list[Source]) -> dict[str, Source]:
    """Return the sources keyed by the shortest names that tell them apart, or by "" if only one."""
    if len(sources) == 1:
        return {"": sources[0]}
    stems, paths = [source.stem for source in sources], [source.path for source in sources]
    for names in (stems, [path.parent.name for path in paths], list(map(str, paths))):
        if len(set(names)) == len({path.resolve() for path in paths}) == len(paths) and all(names):
            return dict(zip(names, sources, strict=True))
    raise InputError(f"a table is given twice: {examples(map(str, paths), 10)}")


def _annotations_of(tables: Mapping[str, Tested]) -> dict[str, pd.DataFrame]:
    """Return each table's columns of other names, by its rows' labels, if it had any."""
    found = {name: getattr(own, "attrs", {}).get(ANNOTATIONS_KEY) for name, own in tables.items()}
    return {name: own.content for name, own in found.items() if own is not None}


def _means_of(table: Tested) -> pd.DataFrame | None:
    """Return the table's own column of means, aligned with its rows, or None if it had none."""
    means = getattr(getattr(table, "attrs", {}).get(MEANS_KEY), "content", None)
    if means is None or not isinstance(table, pd.DataFrame):
        return None
    if not means.index.equals(table.index):  # it was sorted or cut since
        means = means[~means.index.duplicated(keep=False)].reindex(table.index)
    return pd.DataFrame({"mean": means.to_numpy()})


def _together(tables: Mapping[str, Tested], request: Request, matcher: Matcher) -> Prepared:
    """Plan the analysis of the tables, joined under one guarantee if there are several."""
    is_one = list(tables) == [""]
    tested = tables[""] if is_one else joint(tables)
    what = "a table of results" if is_one else f"the results of {len(tables)} contrasts"
    plan = plan_for_pvalues(request, what, hypotheses_from(tested).origin)
    if not is_one:
        sizes = (f"Contrast {n!r}: {hypotheses_from(t).m:,} tests." for n, t in tables.items())
        plan = plan.adding(*sizes) if len(tables) <= 6 else replace(plan, details=tuple(sizes))
    means = {name: _means_of(table) for name, table in tables.items()}
    rows = {name: own for name, own in means.items() if own is not None}
    return Prepared(plan, tested, matcher, rows=rows, annotations=_annotations_of(tables))


def _with_stored_draws(
    tables: Mapping[str, Tested], source: Source, request: Request, matcher: Matcher
) -> Prepared:
    """Return the plan and the test of one table with its permuted p-values."""
    if list(tables) != [""]:
        raise InputError(f"{option('null_pvalues')} applies to one contrast at a time")
    reason = f"cannot be used with {option('null_pvalues')}"
    refuse(reason, by_gene=matcher.by_gene, n_tests=request.columns.n_tests)
    check_calibration(request.calibration)
    table, draws = tables[""], read_null_pvalues(source, Format(**vars(request.files)))
    try:
        test = stored_null(table, draws)
    except InputError as error:
        raise source.error(error.message) from None
    plan = plan_for_test(request, test, "a table of results, with its permuted p-values")
    means = _means_of(table)
    rows = {} if means is None else {"": means}
    return Prepared(
        plan, test, matcher, rows=rows, table=table, annotations=_annotations_of(tables)
    )
