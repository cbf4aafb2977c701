"""The samples themselves: a matrix, or subjects' maps."""

from collections.abc import Iterable
from dataclasses import replace

from posthoc._errors import InputError, warn
from posthoc._remedies import option
from posthoc.analysis._calibration import check_calibration
from posthoc.analysis._data import Data
from posthoc.analysis._options import Request, changed
from posthoc.analysis.inputs._base import Input, Prepared
from posthoc.analysis.study._compared import on_compared_samples
from posthoc.analysis.study._design import resolved
from posthoc.analysis.study._overview import TestedValues, overviews, row_facts
from posthoc.analysis.study._plan import plan_for_study
from posthoc.analysis.study._question import Question, read_question, with_file_covariates
from posthoc.analysis.study._reading import StudySamples, read_study
from posthoc.analysis.study._test import run_design
from posthoc.analysis.study._transform import Transform
from posthoc.analysis.study._weights import with_weights
from posthoc.hypotheses import hypotheses_from
from posthoc.io import Matcher
from posthoc.neuro._internal import is_parcellated
from posthoc.samples import Matrix, looks_unlogged
from posthoc.stats import sample_weights_of, wording_of


class SamplesInput(Input):
    """Measurements on samples, as a matrix or subjects' maps, which are yet to be tested."""

    can_permute = True

    def __init__(self, data: Data, request: Request) -> None:
        super().__init__(request)
        self._data = data
        self.what = "subjects' maps" if self.is_brain else "a matrix"

    @property
    def is_brain(self) -> bool:
        if images := self._data.images:
            return not is_parcellated(images[0])
        return getattr(self._data.held, "geometry", None) is not None

    def own_options(self) -> Iterable[str]:
        groups = self.request.design, self.request.calibration, self.request.plan
        return [name for group in groups for name in changed(group) if name != "null_pvalues"]

    def prepare(self, matcher: Matcher) -> Prepared:
        request = replace(self.request, design=with_file_covariates(self.request.design))
        check_calibration(request.calibration)
        data, question = read_question(self._data, request.design, request.files)
        study = read_study(data, question, request.design, request.files, matcher, request.plan)
        return planned_test(study, question, request, matcher)


def planned_test(
    study: StudySamples,
    question: Question,
    request: Request,
    matcher: Matcher,
    described: bool = True,
) -> Prepared:
    """Plan and run the test of a study that has been read.

    If `described`, the result also has the overview of the samples, the row summaries and the
    tested values.
    """
    design, samples = resolved(question, study.samples, request.design.skip_incomplete)
    design = on_compared_samples(design, shares_draws=request.method.method == "calibrate")
    plan = plan_for_study(request, replace(study, samples=samples), design)
    design, are_counts = plan.design or design, plan.request.design.normalises
    transform = Transform(design, matcher, are_counts, request.design.min_samples)
    design, values, lines = with_weights(design, transform.by_contrast(samples))
    plan = replace(plan.adding(*lines), design=design)
    try:
        test, causes = run_design(design, values)
    except InputError as error:
        if question.moderate or error.options[:1] != ("moderate",):
            raise
        remedy = f"{option('moderate', 'none')} tests each on its own"
        raise InputError(f"{error.message}; {remedy}") from None
    left_out = dict.fromkeys(f"{text}." for X in values.values() for text in X.left_out)
    advice = dict.fromkeys(f"Advice: {text}." for own in causes for text in own.advice)
    suspects = tuple(column for own in causes for column in own.columns)
    done = tuple(dict.fromkeys(step for X in values.values() for step in X.steps))
    limits = (
        f"Scope: {own.text}." for own in hypotheses_from(test).caveats if own.scope == "limit"
    )
    plan = replace(plan.adding(*left_out, *limits, *advice), test=wording_of(test)[0], done=done)
    if any(X.is_by_gene for X in values.values()):
        matcher = replace(matcher, by_gene=True)
    matcher = matcher.with_annotations(next(iter(values.values())).annotations)
    _check_scale(request, values)
    untested = next((X.untested for X in values.values() if X.untested), None)
    prepared = Prepared(plan, test, matcher, suspects=suspects, untested=untested)
    if not described:
        return prepared
    weights = sample_weights_of(test)
    named = [*suspects, *(column for own in causes for column in own.advised)]
    shown = overviews(replace(transform, design=design), samples, values, weights, named)
    tested = {name: TestedValues.of(X, question) for name, X in values.items()}
    return replace(prepared, samples=shown, rows=row_facts(design, values), values=tested)


def _check_scale(request: Request, values: dict[str, Matrix]) -> None:
    """Warn if an effect size is to be certified on values that do not look logged."""
    if (size := request.effects.beyond) and looks_unlogged(next(iter(values.values()))):
        warn(
            f"the values do not look logged, so a size of {size:g} is a difference in their own "
            "units, and no fold change. For fold changes, take logarithms first, as "
            f"{option('values', 'tpm')} does"
        )
