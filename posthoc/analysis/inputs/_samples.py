"""The samples themselves: a matrix, or subjects' maps."""

from collections.abc import Iterable
from dataclasses import replace

from posthoc._errors import InputError
from posthoc._remedies import option
from posthoc.analysis._calibration import check_calibration
from posthoc.analysis._data import Data
from posthoc.analysis._options import Request, changed
from posthoc.analysis.inputs._base import Input, Prepared
from posthoc.analysis.study._design import resolved
from posthoc.analysis.study._overview import samples_table
from posthoc.analysis.study._plan import plan_for_study
from posthoc.analysis.study._question import Question, question_of
from posthoc.analysis.study._reading import Study, read_study
from posthoc.analysis.study._rows import row_facts
from posthoc.analysis.study._test import run_design
from posthoc.analysis.study._transform import transformed
from posthoc.analysis.study._weights import with_weights
from posthoc.hypotheses import hypotheses_from
from posthoc.io import Matcher
from posthoc.neuro._internal import is_parcellated
from posthoc.samples import Matrix
from posthoc.stats import TestResult, sample_weights_of, wording_of


class SamplesInput(Input):
    has_samples = True

    def __init__(self, data: Data, request: Request) -> None:
        super().__init__(request)
        self._data = data
        self.what = "subjects' maps" if self.is_brain else "a matrix"

    @property
    def is_brain(self) -> bool:
        if not self._data.paths:
            return getattr(self._data.held, "geometry", None) is not None
        return self._data.are_images and not is_parcellated(self._data.paths[0])

    def own_options(self) -> Iterable[str]:
        groups = self.request.design, self.request.calibration, self.request.plan
        return [name for group in groups for name in changed(group)]

    def prepare(self, matcher: Matcher) -> Prepared:
        request = self.request
        check_calibration(request.calibration)
        question = question_of(request.design, self._data.sheet is not None)
        study = read_study(
            self._data, question, request.design, request.files, matcher, request.plan
        )
        prepared, samples, values = planned_test(study, question, request, matcher)
        return _described(prepared, samples, values)


def planned_test(
    study: Study, question: Question, request: Request, matcher: Matcher
) -> tuple[Prepared, dict[str, Matrix], dict[str, Matrix]]:
    """The test of a study that has been read; its samples as they came, and as they were tested."""
    design, samples = resolved(question, study.samples, request.design.skip_incomplete)
    plan = plan_for_study(request, replace(study, samples=samples), design)
    design, are_counts = plan.design or design, plan.request.design.normalises
    values = transformed(samples, design, matcher, are_counts, request.design.min_samples)
    design, lines = with_weights(design, values)
    plan = replace(plan.adding(*lines), design=design)
    try:
        test = run_design(design, values)
    except InputError as error:
        if question.moderate or error.options[:1] != ("moderate",):
            raise
        remedy = f"{option('moderate', 'none')} tests each on its own"
        raise InputError(f"{error.message}; {remedy}") from None
    done = tuple(dict.fromkeys(step for X in values.values() for step in X.steps))
    plan = replace(plan.adding(*_left_out(values, test)), test=wording_of(test)[0], done=done)
    if any(X.is_by_gene for X in values.values()):
        matcher = replace(matcher, by_gene=True)
    return Prepared(plan, test, matcher), samples, values


def _described(
    prepared: Prepared, samples: dict[str, Matrix], values: dict[str, Matrix]
) -> Prepared:
    """With the overview of the samples, and what the results say of each row."""
    design, are_counts = prepared.plan.design, prepared.plan.request.design.normalises
    assert design is not None and isinstance(prepared.tested, TestResult)
    weights, overviews = iter(sample_weights_of(prepared.tested)), {}
    for level, subset in design.subsets.items():
        own = {fit: next(weights) for fit in subset.fits}
        counts = samples[level] if are_counts else None
        overviews[level] = samples_table(values[level], counts, design.question, own)
    return replace(prepared, samples=overviews, rows=row_facts(design, values))


def _left_out(values: dict[str, Matrix], test: TestResult) -> list[str]:
    hypotheses = hypotheses_from(test)
    said = list(dict.fromkeys(text for X in values.values() for text in X.left_out))
    if (untested := hypotheses.n - hypotheses.m) > 0:
        said.append(
            f"In all, {untested:,} of {hypotheses.n:,} hypotheses are left untested, since they "
            "have too many missing values or never vary"
        )
    return [f"{text}." for text in said]
