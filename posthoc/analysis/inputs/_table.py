"""A table of test results."""

from collections.abc import Iterable

from posthoc._errors import InputError
from posthoc._remedies import option
from posthoc.analysis._options import Request, changed
from posthoc.analysis._plan import plan_for_pvalues
from posthoc.analysis._sources import read_tested
from posthoc.analysis.inputs._base import Input, Prepared
from posthoc.io import Matcher, Source


class TableInput(Input):
    what = f"a table of results; a matrix needs {option('samples')} and {option('group')}"
    is_brain = False

    def __init__(self, source: Source, request: Request) -> None:
        super().__init__(request)
        self._source = source

    def own_options(self) -> Iterable[str]:
        return changed(self.request.columns)

    def prepare(self, matcher: Matcher) -> Prepared:
        request = self.request
        try:
            table = read_tested(
                self._source,
                request.layout,
                request.columns,
                request.files,
                matcher,
                with_errors=True,
            )
        except InputError as error:
            if "p_column" not in error.options or request.columns.p_column:
                raise
            remedy = f"If it is a matrix, give {option('samples')} and {option('group')}"
            raise InputError(f"{error.message}. {remedy}") from None
        return Prepared(plan_for_pvalues(request, "a table of results"), table, matcher)
