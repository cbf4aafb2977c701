"""Tables of results, for one contrast or several, in files or already in memory."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

import pandas as pd

from posthoc._errors import InputError, examples
from posthoc._remedies import option
from posthoc.analysis._options import Request, changed, refuse
from posthoc.analysis._plan import plan_for_pvalues, refuse_regions
from posthoc.analysis._sources import read_tables
from posthoc.analysis.inputs._base import Input, Prepared, Tested
from posthoc.hypotheses import hypotheses_from
from posthoc.io import MEANS_KEY, Matcher, Source, is_saved
from posthoc.stats import joint


class TablesInput(Input):
    """Each file is a contrast, or each level of its column `per` is."""

    what = f"a table of results; a matrix needs {option('samples')} and {option('group')}"
    is_brain = False

    def __init__(self, sources: list[Source], request: Request) -> None:
        super().__init__(request)
        self._sources = sources

    def own_options(self) -> Iterable[str]:
        return (*changed(self.request.columns), "per")

    def prepare(self, matcher: Matcher) -> Prepared:
        if len(self._sources) > 1 or self.request.design.per:
            refuse_regions(self.request)
        tables = {}
        for name, source in zip(_names(self._sources), self._sources, strict=True):
            try:
                for level, table in self._read(source, matcher).items():
                    tables[", ".join(filter(None, [name, level]))] = table
            except InputError as error:
                if "p_column" not in error.options or self.request.columns.p_column:
                    raise
                remedy = f"If it is a matrix, give {option('samples')} and {option('group')}"
                raise InputError(f"{error.message}. {remedy}") from None
        return _together(tables, self.request, matcher)

    def _read(self, source: Source, matcher: Matcher) -> dict[str, Tested]:
        request = self.request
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
        )


def _names(sources: list[Source]) -> list[str]:
    """The shortest that tell the files apart. One file needs none."""
    if len(sources) == 1:
        return [""]
    stems, paths = [source.stem for source in sources], [source.path for source in sources]
    for names in (stems, [path.parent.name for path in paths], list(map(str, paths))):
        if len(set(names)) == len({path.resolve() for path in paths}) == len(paths) and all(names):
            return names
    raise InputError(f"a table is given twice: {examples(map(str, paths), 10)}")


def _means_of(table: Tested) -> pd.DataFrame | None:
    """The program's own column of means, by the rows' names, if the table had one."""
    means = getattr(getattr(table, "attrs", {}).get(MEANS_KEY), "content", None)
    if means is None or not isinstance(table, pd.DataFrame):
        return None
    if not means.index.equals(table.index):  # it was sorted or cut since
        means = means[~means.index.duplicated(keep=False)].reindex(table.index)
    return pd.DataFrame({"mean": means.to_numpy()})


def _together(tables: Mapping[str, Tested], request: Request, matcher: Matcher) -> Prepared:
    is_one = list(tables) == [""]
    tested = tables[""] if is_one else joint(tables)
    what = "a table of results" if is_one else f"the results of {len(tables)} contrasts"
    plan = plan_for_pvalues(request, what, hypotheses_from(tested).origin)
    if not is_one:
        sizes = (f"Contrast {n!r}: {hypotheses_from(t).m:,} tests." for n, t in tables.items())
        plan = plan.adding(*sizes) if len(tables) <= 6 else replace(plan, details=tuple(sizes))
    means = {name: _means_of(table) for name, table in tables.items()}
    return Prepared(plan, tested, matcher, rows={n: m for n, m in means.items() if m is not None})


class HeldTables(Input):
    """A DataFrame with a `pvalue` column, or a mapping from contrasts to such."""

    what = "results that are already read"
    is_brain = False

    def __init__(self, held: pd.DataFrame | Mapping[str, Tested], request: Request) -> None:
        super().__init__(request)
        self._held = held

    def own_options(self) -> Iterable[str]:
        return ()

    def prepare(self, matcher: Matcher) -> Prepared:
        refuse(f"does not apply to {self.what}", by_gene=matcher.by_gene)
        if isinstance(self._held, pd.DataFrame):
            return _together({"": self._held}, self.request, matcher)
        refuse_regions(self.request)
        return _together(self._held, self.request, matcher)
