"""From a study's files to a folder of results."""

import sys
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, get_type_hints

import pandas as pd

from posthoc._checks import check_level
from posthoc._errors import InputError, announce, listening, warn
from posthoc._progress import progress_bar
from posthoc._types import PathLike
from posthoc.analysis import _brain, _plan
from posthoc.analysis._calibration import calibrated, check_calibration
from posthoc.analysis._design import as_paths, check_design, test_of
from posthoc.analysis._methods import command_line, methods_of, methods_text
from posthoc.analysis._options import (
    DesignOptions,
    Option,
    Request,
    check_keywords,
    group_from,
    refuse,
)
from posthoc.analysis._results import Results, brain_results, list_results
from posthoc.analysis._sources import (
    build_family,
    fixed_regions,
    load_family,
    make_matcher,
    matched_sets,
    read_tested,
)
from posthoc.analysis._study import read_study
from posthoc.families import ReferenceFamily
from posthoc.hypotheses import for_method, hypotheses_from
from posthoc.io import Matcher, Source, save, whole_folder, write_text
from posthoc.neuro._internal import is_image, mesh_of, stem
from posthoc.procedures import check_limits
from posthoc.stats import TestResult, wording_of

_OWN_FILES = (
    r"family\.posthoc|report\.html|methods\.txt|(bounds|selection|envelope|sets|clusters)\.tsv"
    r"|clusters\.(md|tex)|(volcano|envelope|sets|clusters)\.(png|pdf)"
    r"|(tdp|clusters)(_hemi-[LR])?\.(nii\.gz|func\.gii|mgz|dscalar\.nii)"
)


@dataclass(frozen=True, eq=False, repr=False)
class Analysis:
    """What `analyze` did and found.

    Attributes
    ----------
    family : ReferenceFamily
        For further questions; it is also saved in the folder.
    plan, findings : tuple of str
        The steps with their reasons, and the main results, in words.
    tables : dict of DataFrame
        By the names of their files, without the ending.
    folder : Path
    """

    family: ReferenceFamily
    plan: tuple[str, ...]
    findings: tuple[str, ...]
    tables: dict[str, pd.DataFrame]
    folder: Path

    def __repr__(self) -> str:
        return "\n".join([*self.findings, f"The results are in {self.folder}; open report.html."])


def analyze(data: PathLike | Sequence[PathLike], output: PathLike, **options: Option) -> Analysis:
    """Choose a method for a study's files, run it, and write a folder of results.

    The method follows from the design and the options, never from the results. What other
    functions warn of as a doubt is refused here, unless `accept_caveats=True`.

    Parameters
    ----------
    data : path or list of paths
        A matrix or counts (with `samples=` and `group=`), a table of results, a statistic map,
        subjects' maps, or a saved family.
    output : path
        The folder. It appears whole or not at all, and replaces only an earlier run's.
    **options
        The flags of `posthoc analyze` as keywords, such as `pair="cell"` or `sets="go.gmt"`.

    Returns
    -------
    Analysis
    """
    groups = get_type_hints(Request)
    check_keywords(options, "analyze", *groups.values())
    request = Request(**{name: group_from(group, options) for name, group in groups.items()})
    return run(as_paths(data), Path(output), request)


def run(paths: list[Path], folder: Path, request: Request) -> Analysis:
    inputs = [*paths, *request.paths]
    with (
        listening(strict=not request.plan.accept_caveats) as heard,
        whole_folder(folder, _OWN_FILES, inputs) as draft,
    ):
        matcher = make_matcher(request.names, request.files)
        plan, data = _prepare(paths, request, matcher)
        results = _results(plan, data, matcher)
        name = stem(paths[0]).partition(".")[0] if len(paths) == 1 else f"{len(paths)} maps"
        methods, command = methods_of(results.family, plan), command_line(paths, folder, plan)
        writers = results.writers(request.plan.title or f"Post hoc bounds: {name}", methods)
        with progress_bar("Writing", len(writers), sys.stderr.isatty()) as advance:
            save(results.family, draft / "family.posthoc")
            for file, write in writers.items():
                write(draft / file)
                advance(1)
        text = methods_text(methods, results.findings, plan, command, heard)
        write_text(text, draft / "methods.txt")
    return Analysis(results.family, plan.lines, results.findings, results.tables, folder)


def _prepare(paths: list[Path], request: Request, matcher: Matcher) -> tuple[_plan.Plan, Any]:
    """The plan, and what it works on: a test, p-values or a saved family."""
    source = None if is_image(paths[0]) or paths[0].is_dir() else Source(paths[0])
    kind = _plan.kind_of(paths, source, request)
    saved = load_family(source) if source is not None and kind == "saved" else None
    is_brain = kind in ("map", "subjects") or bool(saved and hypotheses_from(saved).geometry)
    _plan.check_request(request, kind, is_brain)
    check_limits(request.sets.min_size or 0, request.sets.max_size, request.sets.rank_by)
    if request.method.alpha is not None:
        check_level(request.method.alpha, "alpha=")
    if kind in ("matrix", "subjects"):
        return _tested(paths, request, matcher)
    plan = _plan.plan_for_pvalues(request, kind)
    if source is None:
        return plan, _brain.read_map(paths, request.brain)
    if saved is not None:
        refuse("applies to tables, not to a saved file", by_gene=matcher.by_gene)
        return plan, _brain.saved_map(saved, request.brain) if is_brain else saved
    try:
        return plan, read_tested(source, request.layout, request.columns, request.files, matcher)
    except InputError as error:
        if "p_column=" not in str(error) or request.columns.p_column:
            raise
        raise InputError(f"{error}. If it is a matrix, give samples= and group=") from None


def _tested(paths: list[Path], request: Request, matcher: Matcher) -> tuple[_plan.Plan, TestResult]:
    def as_run(design: DesignOptions) -> DesignOptions:
        return replace(design, moderate=None) if design.moderate == "none" else design

    check_calibration(request.calibration)
    check_design(replace(as_run(request.design), min_samples=None))  # the plan may yet need it
    study = read_study(paths, request.design, request.files)
    plan = _plan.plan_for_study(request, study)
    check_design(design := as_run(plan.request.design))
    try:
        test = test_of(study, design, matcher)
    except InputError as error:
        if request.design.moderate or not str(error).startswith("moderate="):
            raise
        raise InputError(f'{error}; moderate="none" tests each on its own') from None
    return replace(plan, test=wording_of(test)[0]), test


def _results(plan: _plan.Plan, data: Any, matcher: Matcher) -> Results:
    request, hypotheses = plan.request, hypotheses_from(data)
    method, files = request.method, request.files
    atlas = sets = None
    if hypotheses.geometry is None:
        regions = fixed_regions(data, request.layout, files, matcher)
        if request.sets.sets is not None:
            sets = matched_sets(request.sets.sets, hypotheses, matcher, files)
    else:
        for surface in hypotheses.geometry.surfaces:
            mesh_of(surface)
        atlas = _brain.atlas_of(request.brain, method)
        regions = _brain.fixed_areas(atlas, data, method)
    _refuse_known_doubts(data, method.method)
    announce("\n  ".join(["Plan", *plan.lines]))
    if method.method == "calibrate":
        alpha = 0.05 if method.alpha is None else method.alpha
        data = calibrated(data, alpha / (1 if regions is None else 2), request.calibration)
        method = replace(method, method=None, alpha=alpha)
    family = build_family(data, method, regions)
    if hypotheses.geometry is None:
        return list_results(family, request, sets, matcher)
    return brain_results(_brain.find_clusters(family, request.brain, atlas), request)


def _refuse_known_doubts(data: Any, method: str | None) -> None:
    """Those that the method would raise only after its work, and those of a saved file."""
    if isinstance(data, ReferenceFamily):
        for caveat in data.caveats:
            warn(caveat, is_doubt=True)
    else:
        for_method(
            hypotheses_from(data).caveats, "permutation" if method == "calibrate" else "alone"
        )
