"""The function `analyze`, which takes a study from its data to its results."""

from __future__ import annotations

import base64
import html
from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Unpack, get_type_hints

import pandas as pd

from posthoc._checks import integer_seed_from_rng, resolve_n_jobs
from posthoc._errors import InputError, collect_warnings, log_note_immediately
from posthoc._inputs import RegionsLike
from posthoc._remedies import rename_options_for_analyze, render_options_as_keywords
from posthoc._types import PathLike
from posthoc.analysis._brain import (
    atlas_areas_as_regions,
    find_clusters_or_areas,
    load_requested_atlas,
    with_cluster_fwer_pvalues,
)
from posthoc.analysis._calibration import (
    calibrate_family_with_options,
    calibrate_family_with_regions,
)
from posthoc.analysis._data import DataLike, InputData, wrap_input_data
from posthoc.analysis._effects import build_effect_bounds_for_family
from posthoc.analysis._keyword_types import AnalyzeKeywords
from posthoc.analysis._keywords import (
    add_options_to_docstring,
    build_option_group,
    refuse_unknown_keywords,
)
from posthoc.analysis._options import CALIBRATION_METHODS, AnalysisOptions, refuse_options_if_set
from posthoc.analysis._plan import drop_large_regions_if_minority
from posthoc.analysis._sources import (
    build_family,
    make_name_matcher,
    read_fixed_regions,
    read_genomic_positions,
    read_sets_for_hypotheses,
    region_tree_along_chromosomes,
)
from posthoc.analysis.inputs._base import PreparedAnalysis, PValueSource
from posthoc.analysis.inputs._choice import choose_input_handler
from posthoc.analysis.outputs._brain_results import build_brain_results
from posthoc.analysis.outputs._folder import OutputFolderContents
from posthoc.analysis.outputs._joint_results import build_multi_contrast_results
from posthoc.analysis.outputs._list_results import build_non_brain_results
from posthoc.analysis.outputs._ownership import unedited_output_files
from posthoc.analysis.outputs._results import AnalysisBounds, AnalysisOutputs
from posthoc.calibration import CALIBRATED_RULE, separate_contrast_tests
from posthoc.families import EffectBounds, ReferenceFamily
from posthoc.hypotheses import (
    Hypotheses,
    PositionalSets,
    has_brain_geometry,
    hypotheses_by_contrast,
    hypotheses_from,
    inherit_caveats_and_warn,
)
from posthoc.io import NameMatcher, write_folder_atomically
from posthoc.neuro._internal import mesh_points_and_faces
from posthoc.samples import NOTABLE_UNTESTED_SHARE
from posthoc.stats import TestResult


@dataclass(frozen=True, eq=False, repr=False)
class Analysis:
    """What `analyze` did and found.

    Attributes
    ----------
    family : ReferenceFamily
        For further questions; it is also saved in any folder. With several contrasts it is the
        joint one, which `by_contrast` takes apart.
    plan, findings : tuple of str
        The steps with their reasons, and the main results, in words.
    tables : dict of DataFrame
        By the names of their files, without the ending.
    folder : Path or None
        Where `analyze` wrote the results, if it did.
    effects : EffectBounds or None
        Bounds on signs and sizes, where the input has standard errors.
    """

    family: ReferenceFamily
    plan: tuple[str, ...]
    findings: tuple[str, ...]
    tables: dict[str, pd.DataFrame]
    folder: Path | None
    effects: EffectBounds | None = None
    _outputs: OutputFolderContents | None = None

    def write(self, folder: PathLike) -> None:
        """Write the folder that `analyze` writes when it is given an `output`.

        Parameters
        ----------
        folder
            It appears whole or not at all, and replaces only the unedited files of an earlier run.

        Examples
        --------
        >>> import pandas as pd
        >>> import posthoc as ph
        >>> ph.analyze(pd.Series({"ABL1": 1e-5, "TP53": 0.9})).write("results")
        """
        if self._outputs is None:
            raise InputError("a copy of an Analysis has no figures to write; run analyze again")
        with write_folder_atomically(
            Path(folder), unedited_output_files, self._outputs.inputs
        ) as draft:
            self._outputs.write(draft, Path(folder))

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_outputs": None}  # which holds functions, and cannot be pickled

    def __repr__(self) -> str:
        where = [f"The results are in {self.folder}; open report.html."] if self.folder else []
        return "\n".join([*self.findings, *where])

    def _repr_html_(self) -> str:
        text = f'<pre style="white-space: pre-wrap">{html.escape(repr(self))}</pre>'
        if self._outputs is None:
            return text
        content = base64.b64encode(
            self._outputs.results.main_figure.bytes_by_format["png"]
        ).decode()
        return (
            f'{text}<img alt="The main figure" width="650" src="data:image/png;base64,{content}">'
        )


@add_options_to_docstring(*get_type_hints(AnalysisOptions).values())
def analyze(
    data: DataLike, output: PathLike | None = None, **options: Unpack[AnalyzeKeywords]
) -> Analysis:
    """Choose a method for a study, run it, and if asked write a folder of results.

    The method follows from the design, the options and a check of the noise, and never from the
    discoveries. Input that would void the guarantee is refused, unless `accept_caveats=True`.
    Files and objects get the same checks.

    Parameters
    ----------
    data
        A matrix or counts (with `samples=`, and `group=` or `formula=`), a table of results, a
        statistic map or subjects' maps. Each may be given as files, or as a DataFrame, an AnnData
        object or nibabel images. It may also be a mapping from contrasts to their results, what
        scanpy's `rank_genes_groups` stores, a fitted `SecondLevelModel` of nilearn, or a test, a
        map or a family of posthoc's.
    output
        The folder to write. It appears whole or not at all, and replaces only the unedited files of
        an earlier run. Without it, nothing is drawn or written.
    **options
        The flags of `posthoc analyze` as keywords, such as `pair="cell"` or `sets="go.gmt"`. They
        are listed below. An image, a DataFrame or a mapping may stand for a file, and `rng` and
        `n_jobs` for `seed` and `jobs`.

    Returns
    -------
    Analysis
        The `family`, the `effects`, the `plan`, the `findings` and the `tables`.

    See Also
    --------
    read_test : Makes the test alone, from the same data.

    Examples
    --------
    >>> import pandas as pd
    >>> import posthoc as ph
    >>> table = pd.DataFrame({"pvalue": [1e-5, 1e-3, 0.9]}, ["ABL1", "FYN", "TP53"])
    >>> result = ph.analyze(table, alpha=0.1)
    >>> result.family.bound(["ABL1", "TP53"]).min_true
    1
    """
    groups, keywords = get_type_hints(AnalysisOptions), _rename_keyword_aliases(dict(options))
    refuse_unknown_keywords(keywords, "analyze", *groups.values())
    wrapped_data = wrap_input_data(data, keywords)
    request = AnalysisOptions(
        **{name: build_option_group(group, keywords) for name, group in groups.items()}
    )
    try:
        return run_analysis(wrapped_data, None if output is None else Path(output), request)
    except InputError as error:
        raise InputError(rename_options_for_analyze(error.message)) from None


def _rename_keyword_aliases(options: dict[str, Any]) -> dict[str, Any]:
    """Rename the keywords `rng` and `n_jobs` to `seed` and `jobs` in place, and return `options`.

    An `rng` is converted to an integer seed. Giving both spellings of a keyword is an error.
    """
    for keyword, flag in (("rng", "seed"), ("n_jobs", "jobs")):
        if (value := options.pop(keyword, None)) is not None:
            refuse_options_if_set(
                f"means the same as {keyword}=; give one of them", **{flag: options.get(flag)}
            )
            options[flag] = integer_seed_from_rng(value) if keyword == "rng" else value
    return options


def run_analysis(
    data: InputData, folder: Path | None, request: AnalysisOptions, *, may_fork: bool = False
) -> Analysis:
    """Run the whole analysis and return it. If a `folder` is given, write the results there too.

    With `may_fork`, several processes may write the files.
    """
    inputs = [*data.paths, *request.paths]
    with (
        collect_warnings(raise_on_caveats=not request.plan.accept_caveats) as warning_texts,
        nullcontext()
        if folder is None
        else write_folder_atomically(folder, unedited_output_files, inputs) as draft,
    ):
        matcher, analysis_input = (
            make_name_matcher(request.names, request.files),
            choose_input_handler(data, request),
        )
        analysis_input.check_request()
        has_sets = request.sets.sets is not None or request.layout.regions is not None
        if has_sets and matcher.id_map is None and not matcher.by_gene:
            # An empty table asks the readers to keep annotation columns, which sets may match.
            matcher = replace(matcher, annotations=pd.DataFrame())
        prepared = _add_untested_count_to_plan(analysis_input.prepare(matcher))
        outputs = OutputFolderContents(
            replace(data, in_memory=None),
            prepared.plan,
            _compute_results(prepared),
            inputs,
            warning_texts,
        )
        del prepared  # free its matrix before the figures take memory too
        if folder is not None and draft is not None:
            outputs.write(
                draft, folder, resolve_n_jobs(request.calibration.jobs) if may_fork else 1
            )
    results, lines = (
        outputs.results,
        tuple(map(render_options_as_keywords, outputs.plan.explanation_lines)),
    )
    family, effects = results.bounds.family, results.bounds.effects
    return Analysis(family, lines, outputs.findings, results.all_tables, folder, effects, outputs)


def _add_untested_count_to_plan(prepared: PreparedAnalysis) -> PreparedAnalysis:
    """Return a copy whose plan says how many hypotheses are untested, if any are.

    If their share reaches `NOTABLE_UNTESTED_SHARE`, the copy also gets an `untested_message` for
    the findings, unless it has one.
    """
    hypotheses = hypotheses_from(prepared.tested)
    if (untested := hypotheses.n - hypotheses.m) == 0:
        return prepared
    reason = "too many missing values, or never vary" if prepared.plan.design else "no p-value"
    line = f"Untested: {untested:,} of {hypotheses.n:,} hypotheses, which have {reason}."
    if prepared.untested_message is None and untested >= NOTABLE_UNTESTED_SHARE * hypotheses.n:
        noun = "tests" if hypotheses.parts else hypotheses.plural_noun
        text = f"{untested:,} of {hypotheses.n:,} {noun} have {reason}, and are not tested"
        prepared = replace(prepared, untested_message=text)
    return replace(prepared, plan=prepared.plan.with_steps(line))


def _compute_results(prepared: PreparedAnalysis) -> AnalysisOutputs:
    """Build the reference family and effect bounds, and return the findings, tables and figures.

    Sets and atlases are read first, so that a fault in them shows before the slow calibration.
    """
    request, data, matcher = prepared.plan.request, prepared.tested, prepared.matcher
    hypotheses = hypotheses_from(data)
    parts = hypotheses_by_contrast(hypotheses) or {"": hypotheses}
    atlas, positions, sets = None, None, dict[str, PositionalSets]()
    regions: Any
    if has_brain_geometry(hypotheses):
        for geometry in filter(None, (part.geometry for part in parts.values())):
            for surface in geometry.surfaces:
                # A missing or faulty mesh is refused before the calibration.
                mesh_points_and_faces(surface)
        atlas = load_requested_atlas(request.brain, request.method)
        regions = atlas_areas_as_regions(atlas, data, request.method)
    else:
        located = data if prepared.source_table is None else prepared.source_table
        if (positions := read_genomic_positions(located, request.layout, request.files)) is None:
            regions = read_fixed_regions(
                located, request.layout, request.files, _name_matcher_for_contrast(prepared, "")
            )
        else:  # without the option `zeta`, the positions serve only the figure
            regions = (
                None
                if request.method.zeta is None
                else region_tree_along_chromosomes(positions, request.layout)
            )
        # A file that gives both regions and sets is read only once, since it may be a pipe.
        are_sets = regions is not None and request.sets.sets == request.layout.regions is not None
        sets = {"": regions} if are_sets else _read_sets_per_contrast(parts, prepared)
        if request.method.zeta == CALIBRATED_RULE:
            regions = drop_large_regions_if_minority(regions, hypotheses)
        elif request.method.zeta is None:
            regions = None
    family = build_planned_family(prepared, regions)
    effects = build_effect_bounds_for_family(family, prepared, regions)
    all_bounds = AnalysisBounds(
        family, effects, request, prepared.untested_message, positions=positions
    )

    def results_for_contrast(name: str, bounds: AnalysisBounds) -> AnalysisOutputs:
        """Return the results of one contrast. Its name is "" if it is the only one."""
        key = name or next(iter(prepared.row_summaries), "")  # the only contrast has no name here
        bounds = replace(bounds, row_summaries=prepared.row_summaries.get(key))
        if has_brain_geometry(hypotheses):
            clusters = find_clusters_or_areas(bounds.family, request.brain, atlas)
            test = _test_result_for_contrast(data, name)
            return build_brain_results(
                bounds, with_cluster_fwer_pvalues(clusters, test, request.calibration)
            )
        contrast_sets = sets.get(name)
        name_matcher = (
            matcher
            if contrast_sets is None or contrast_sets.id_map is None
            else replace(matcher, id_map=contrast_sets.id_map)
        )
        return build_non_brain_results(
            bounds, contrast_sets, name_matcher, prepared.tested_values.get(key)
        )

    results = (
        results_for_contrast("", all_bounds)
        if hypotheses.parts is None
        else build_multi_contrast_results(all_bounds, results_for_contrast)
    )
    return results.with_sample_overview(prepared.sample_tables, prepared.suspect_columns)


def _test_result_for_contrast(data: PValueSource, contrast: str) -> TestResult | None:
    """Return the test of the named contrast, or None if the input holds no such separate test.

    The name is "" if there is only one contrast.
    """
    if not isinstance(data, TestResult):
        return None
    names, separate_tests = list(hypotheses_from(data).parts or ()), separate_contrast_tests(data)
    if not names:
        return data
    return separate_tests[names.index(contrast)] if separate_tests else None


def _name_matcher_for_contrast(prepared: PreparedAnalysis, contrast: str) -> NameMatcher:
    """Return a name matcher that can also use the annotation columns of this contrast's table."""
    return prepared.matcher.with_annotations(prepared.annotations.get(contrast))


def _read_sets_per_contrast(
    contrasts: Mapping[str, Hypotheses], prepared: PreparedAnalysis
) -> dict[str, PositionalSets]:
    """Read the user's sets for each contrast, with members as positions among its hypotheses.

    The result is empty if no sets were given. A contrast with the same labels as the previous one
    reuses its sets, unless they were matched through that table's annotation columns.
    """
    request, sets_by_contrast = prepared.plan.request, dict[str, PositionalSets]()
    if (path := request.sets.sets) is None:
        return sets_by_contrast
    labels = sets = None
    for name, part in contrasts.items():
        # Each table has annotations of its own, so what those matched holds for it alone.
        used_annotations = sets is not None and sets.id_map is not prepared.matcher.id_map
        has_same_labels = labels is not None and labels.equals(part.labels)
        if sets is None or not has_same_labels or (used_annotations and prepared.annotations):
            sets = read_sets_for_hypotheses(
                path, part, _name_matcher_for_contrast(prepared, name), request.files
            )
        labels, sets_by_contrast[name] = part.labels, sets
    return sets_by_contrast


def build_planned_family(
    prepared: PreparedAnalysis, regions: RegionsLike | None
) -> ReferenceFamily:
    """Print the plan as a note, and build the reference family by the method that it chose.

    The caveats that apply to that method are warned of first. `regions` are any fixed regions.
    """
    plan, data = prepared.plan, prepared.tested
    method = plan.request.method
    if not isinstance(data, ReferenceFamily):
        # Raise the method's caveats now, before the plan is announced and the work begins.
        is_calibrated = method.method in CALIBRATION_METHODS
        inherit_caveats_and_warn(
            hypotheses_from(data).caveats, "permutation" if is_calibrated else "alone"
        )
    log_note_immediately("\n  ".join(["Plan", *plan.explanation_lines]))
    if isinstance(data, TestResult) and method.method in CALIBRATION_METHODS:
        alpha = 0.05 if method.alpha is None else method.alpha
        if regions is not None and method.zeta == CALIBRATED_RULE:
            return calibrate_family_with_regions(data, regions, alpha, plan.request.calibration)
        # With fixed regions, the thresholds get half of α, and `build_family` gives them the rest.
        data = calibrate_family_with_options(
            data, alpha / (1 if regions is None else 2), plan.request.calibration, method.method
        )
        method = replace(method, method=None, template=None, alpha=alpha)
    return build_family(data, method, regions, plan.inequality)
