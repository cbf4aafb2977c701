"""The samples themselves: a matrix, or subjects' maps."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from posthoc._errors import InputError
from posthoc._remedies import option
from posthoc.analysis._calibration import check_calibration
from posthoc.analysis._contrasts import in_subset, testable
from posthoc.analysis._data import Data
from posthoc.analysis._options import Request, changed
from posthoc.analysis.inputs._base import Input, Prepared
from posthoc.analysis.study._overview import samples_table
from posthoc.analysis.study._plan import plan_for_studies
from posthoc.analysis.study._reading import Study, read_studies
from posthoc.analysis.study._test import as_run, check_design, test_of_all, transformed
from posthoc.hypotheses import hypotheses_from
from posthoc.io import Matcher
from posthoc.neuro._internal import is_parcellated
from posthoc.stats import TestResult, faint_of, wording_of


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
        # The plan may yet normalise, and then needs `min_samples`.
        design = replace(as_run(request.design), min_samples=None)
        check_design(design, self._data.sheet is not None)
        settle = not request.plan.as_is
        studies = read_studies(self._data, request.design, request.files, matcher, settle=settle)
        return prepare_studies(studies, request, matcher)


def prepare_studies(studies: dict[str, Study], request: Request, matcher: Matcher) -> Prepared:
    """Plan for a study that has been read, or for its subsets, and test it."""
    studies = testable(studies, request.design)
    plan = plan_for_studies(request, studies)
    check_design(design := as_run(plan.request.design))
    overviews = {}
    for level, study in studies.items():
        with in_subset(level, design):
            studies[level] = transformed(study, design, matcher)
        overviews[level] = samples_table(study.X, studies[level], design)
    try:
        test = test_of_all(studies, design)
    except InputError as error:
        if request.design.moderate or error.options[:1] != ("moderate",):
            raise
        remedy = f"{option('moderate', 'none')} tests each on its own"
        raise InputError(f"{error.message}; {remedy}") from None
    plan = plan.adding(*_left_out(studies, test))
    done = tuple(dict.fromkeys(step for study in studies.values() for step in study.X.steps))
    plan = replace(plan, test=wording_of(test)[0], done=done)
    if any(study.X.is_by_gene for study in studies.values()):
        matcher = replace(matcher, by_gene=True)
    return Prepared(plan, test, matcher, remarks=_of_faint_places(test), samples=overviews)


def _of_faint_places(test: TestResult) -> tuple[str, ...]:
    hypotheses = hypotheses_from(test)
    if (faint := np.count_nonzero(faint_of(test))) < 0.01 * hypotheses.m:
        return ()
    text = (
        f"{faint:,} places have tiny values, as outside the brain, and are in no claim of sign or "
        "size."
    )
    if hypotheses.origin.layout in ("one group", "one small group"):
        text += (
            " Their noise is far from symmetric: with such places, tests of one group's mean "
            "erred in most real null studies. Give a mask that leaves them out."
        )
    return (text,)


def _left_out(studies: dict[str, Study], test: TestResult) -> list[str]:
    hypotheses = hypotheses_from(test)
    said = list(dict.fromkeys(text for study in studies.values() for text in study.X.left_out))
    if (untested := hypotheses.n - hypotheses.m) > 0:
        said.append(
            f"In all, {untested:,} of {hypotheses.n:,} hypotheses are left untested, since they "
            "have a missing value or never vary"
        )
    return [f"{text}." for text in said]
