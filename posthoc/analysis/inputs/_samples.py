"""The samples themselves: a matrix, or subjects' maps."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np

from posthoc._errors import InputError
from posthoc._remedies import option
from posthoc.analysis._calibration import check_calibration
from posthoc.analysis._design import check_design, test_of, transformed
from posthoc.analysis._options import DesignOptions, Request, changed
from posthoc.analysis._study import Study, read_study
from posthoc.analysis._study_plan import plan_for_study
from posthoc.analysis.inputs._base import Input, Prepared
from posthoc.hypotheses import hypotheses_from
from posthoc.io import Matcher
from posthoc.neuro._internal import is_image, is_parcellated
from posthoc.samples import Matrix
from posthoc.stats import TestResult, faint_of, wording_of


class SamplesInput(Input):
    has_samples = True

    def __init__(self, paths: list[Path], request: Request) -> None:
        super().__init__(request)
        self._paths = paths
        self.what = "subjects' maps" if self.is_brain else "a matrix"

    @property
    def is_brain(self) -> bool:
        return all(map(is_image, self._paths)) and not is_parcellated(self._paths[0])

    def own_options(self) -> Iterable[str]:
        groups = self.request.design, self.request.calibration, self.request.plan
        return [name for group in groups for name in changed(group)]

    def prepare(self, matcher: Matcher) -> Prepared:
        request = self.request
        check_calibration(request.calibration)
        check_design(replace(_as_run(request.design), min_samples=None))  # the plan may yet need it
        settle = not request.plan.as_is
        study = read_study(self._paths, request.design, request.files, matcher, settle=settle)
        return prepare_study(study, request, matcher)


def prepare_study(study: Study, request: Request, matcher: Matcher) -> Prepared:
    """Plan for a study that has been read, and test it."""
    plan = plan_for_study(request, study)
    check_design(design := _as_run(plan.request.design))
    study = transformed(study, design, matcher)
    try:
        test = test_of(study, design)
    except InputError as error:
        if request.design.moderate or error.options[:1] != ("moderate",):
            raise
        remedy = f"{option('moderate', 'none')} tests each on its own"
        raise InputError(f"{error.message}; {remedy}") from None
    plan = plan.adding(*_left_out(study.X, test))
    plan = replace(plan, test=wording_of(test)[0], done=study.X.steps)
    matcher = replace(matcher, by_gene=True) if study.X.is_by_gene else matcher
    return Prepared(plan, test, matcher, remarks=_of_faint_places(test))


def _of_faint_places(test: TestResult) -> tuple[str, ...]:
    hypotheses = hypotheses_from(test)
    if (faint := np.count_nonzero(faint_of(test))) < 0.01 * hypotheses.m:
        return ()
    text = (
        f"{faint:,} places have tiny values, as outside the brain, and are in no claim of sign or "
        "size."
    )
    if hypotheses.origin.layout == "one":
        text += (
            " Their noise is far from symmetric: with such places, tests of one group's mean "
            "erred in most real null studies. Give a mask that leaves them out."
        )
    return (text,)


def _left_out(X: Matrix, test: TestResult) -> list[str]:
    said, hypotheses = list(X.left_out), hypotheses_from(test)
    if (untested := hypotheses.n - hypotheses.m) > 0:
        said.append(
            f"In all, {untested:,} of {hypotheses.n:,} hypotheses are left untested, since they "
            "have a missing value or never vary"
        )
    return [f"{text}." for text in said]


def _as_run(design: DesignOptions) -> DesignOptions:
    return replace(design, moderate=None) if design.moderate == "none" else design
