"""Input that is the samples themselves: a matrix, or subjects' maps."""

from collections.abc import Iterable
from dataclasses import replace

from posthoc._errors import InputError, warn
from posthoc._remedies import option
from posthoc.analysis._calibration import check_calibration_options
from posthoc.analysis._data import InputData
from posthoc.analysis._options import AnalysisOptions, non_default_options
from posthoc.analysis.inputs._base import InputHandler, PreparedAnalysis
from posthoc.analysis.study._compared import refit_on_compared_samples
from posthoc.analysis.study._design import build_design
from posthoc.analysis.study._overview import (
    ContrastMeasurements,
    hypothesis_means_by_contrast,
    sample_overview_tables_by_subset,
)
from posthoc.analysis.study._plan import plan_for_study
from posthoc.analysis.study._question import (
    RequestedDesign,
    read_input_and_requested_design,
    with_fsgd_covariates,
)
from posthoc.analysis.study._reading import StudyMeasurements, read_study
from posthoc.analysis.study._test import run_tests_and_check_explanations
from posthoc.analysis.study._transform import Preprocessor
from posthoc.analysis.study._weights import weight_samples_if_noise_unequal
from posthoc.hypotheses import hypotheses_from
from posthoc.io import NameMatcher
from posthoc.neuro._internal import is_parcellated_cifti
from posthoc.samples import Matrix, looks_unlogged
from posthoc.stats import name_and_assumption_of, sample_weights_of


class SampleMeasurementsHandler(InputHandler):
    """Measurements on samples, as a matrix or subjects' maps, which are yet to be tested."""

    can_permute = True

    def __init__(self, data: InputData, request: AnalysisOptions) -> None:
        super().__init__(request)
        self._data = data
        self.description = "subjects' maps" if self.is_brain else "a matrix"

    @property
    def is_brain(self) -> bool:
        if images := self._data.images:
            return not is_parcellated_cifti(images[0])
        return getattr(self._data.in_memory, "geometry", None) is not None

    def applicable_option_names(self) -> Iterable[str]:
        groups = self.request.design, self.request.calibration, self.request.plan
        return [
            name
            for group in groups
            for name in non_default_options(group)
            if name != "null_pvalues"
        ]

    def prepare(self, matcher: NameMatcher) -> PreparedAnalysis:
        request = replace(self.request, design=with_fsgd_covariates(self.request.design))
        check_calibration_options(request.calibration)
        data, question = read_input_and_requested_design(self._data, request.design, request.files)
        study = read_study(data, question, request.design, request.files, matcher, request.plan)
        return plan_and_run_test(study, question, request, matcher)


def plan_and_run_test(
    study: StudyMeasurements,
    question: RequestedDesign,
    request: AnalysisOptions,
    matcher: NameMatcher,
    with_summaries: bool = True,
) -> PreparedAnalysis:
    """Plan the analysis of a study that has been read, run its test, and return both.

    With `with_summaries`, the result also has what only the output files need: the tables of
    samples, each hypothesis's mean, and the tested values.
    """
    design, samples = build_design(question, study.samples, request.design.skip_incomplete)
    design = refit_on_compared_samples(
        design, shares_permutations=request.method.method == "calibrate"
    )
    plan = plan_for_study(request, replace(study, samples=samples), design)
    design, are_counts = plan.design or design, plan.request.design.declares_count_data
    transform = Preprocessor(design, matcher, are_counts, request.design.min_samples)
    design, values, noise_steps = weight_samples_if_noise_unequal(
        design, transform.apply_to_contrasts(samples)
    )
    plan = replace(plan.with_steps(*noise_steps), design=design)
    try:
        test, causes = run_tests_and_check_explanations(design, values)
    except InputError as error:
        # If a moderation that the user did not ask for has failed, say how to turn it off.
        if question.moderate or error.options[:1] != ("moderate",):
            raise
        remedy = f"{option('moderate', 'none')} tests each on its own"
        raise InputError(f"{error.message}; {remedy}") from None
    left_out = dict.fromkeys(f"{text}." for X in values.values() for text in X.left_out)
    advice = dict.fromkeys(f"Advice: {text}." for cause in causes for text in cause.advice)
    suspects = tuple(column for cause in causes for column in cause.suspect_columns)
    preprocessing = tuple(dict.fromkeys(step for X in values.values() for step in X.steps))
    scope_steps = (
        f"Scope: {caveat.text}."
        for caveat in hypotheses_from(test).caveats
        if caveat.scope == "limit"
    )
    plan = replace(
        plan.with_steps(*left_out, *scope_steps, *advice),
        test_name=name_and_assumption_of(test)[0],
        preprocessing=preprocessing,
    )
    if any(X.is_by_gene for X in values.values()):
        matcher = replace(matcher, by_gene=True)
    matcher = matcher.with_annotations(next(iter(values.values())).annotations)
    _warn_of_unlogged_values(request, values)
    untested = next((X.untested for X in values.values() if X.untested), None)
    prepared = PreparedAnalysis(
        plan, test, matcher, suspect_columns=suspects, untested_message=untested
    )
    if not with_summaries:
        return prepared
    weights = sample_weights_of(test)
    flagged_columns = [*suspects, *(column for cause in causes for column in cause.advised_columns)]
    tables = sample_overview_tables_by_subset(
        replace(transform, design=design), samples, values, weights, flagged_columns
    )
    tested_values = {
        name: ContrastMeasurements.from_matrix(X, question) for name, X in values.items()
    }
    return replace(
        prepared,
        sample_tables=tables,
        row_summaries=hypothesis_means_by_contrast(design, values),
        tested_values=tested_values,
    )


def _warn_of_unlogged_values(request: AnalysisOptions, values: dict[str, Matrix]) -> None:
    """Warn if an effect size is to be certified on values that do not look logged."""
    if (size := request.effects.beyond) and looks_unlogged(next(iter(values.values()))):
        warn(
            f"the values do not look logged, so a size of {size:g} is a difference in their own "
            "units, and no fold change. For fold changes, take logarithms first, as "
            f"{option('values', 'tpm')} does"
        )
