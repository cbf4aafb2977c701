"""The methods text of an analysis: what was done, what to cite, and how to repeat it."""

import shlex
from collections.abc import Sequence
from numbers import Real
from pathlib import Path

from posthoc._remedies import keyword_to_flag, render_options_as_flags
from posthoc.analysis._brain import DEFAULT_CLUSTER_THRESHOLD
from posthoc.analysis._data import InputData
from posthoc.analysis._options import CALIBRATION_METHODS
from posthoc.analysis._plan import AnalysisPlan
from posthoc.analysis.study._design import StudyDesign
from posthoc.families import EffectBounds, MethodAndTest, ReferenceFamily, guarantee_of
from posthoc.hypotheses import Hypotheses, PValueOrigin, has_brain_geometry, hypotheses_from
from posthoc.io import InMemorySource

# The methods give the size of each level only for a factor with at most this many.
_MAX_COUNTED_LEVELS = 8
_SYMMETRY_ASSUMPTION = "The test of a mean assumes symmetric noise."


def compose_methods_paragraph(
    family: ReferenceFamily, effects: EffectBounds | None, plan: AnalysisPlan
) -> str:
    """Return the methods paragraph, from the preparation of the data to the guarantee."""
    from posthoc.report import methods_paragraph
    from posthoc.report._internal import effect_bounds_methods_paragraph

    request, design, sentences = plan.request, plan.design, list(plan.preprocessing)
    if design is not None:
        sentences.insert(0, _describe_samples(design, has_brain_geometry(hypotheses_from(family))))
    if request.names.by_gene and design is None:
        sentences.append("Each gene's p-value was the Bonferroni combination of those of its rows.")
    hypotheses = hypotheses_from(family)
    parts = hypotheses.parts or {}
    if design is not None and design.kind_of_test != "one-sample":
        blocks = next(iter(design.subsets.values())).blocks
        block_clause = "" if blocks is None else f", allowing for {blocks.name}"
        sentences.append(f"The model was {design.question.formula.text}{block_clause}.")
    for name, _, fit in () if design is None else design.contrast_names_subsets_and_fits:
        if fit.samples is not None:
            steps = (
                "tested" if has_brain_geometry(hypotheses) else "filtered, normalised and tested"
            )
            sentences.append(
                f"The contrast {name!r} was {steps} on the "
                f"{fit.samples.sum():,} samples that it compares."
            )
    if design is not None and design.is_weighted:
        subject = (
            "A check of the residuals showed unequal noise, so samples"
            if design.is_noise_checked
            else "Samples"
        )
        sentences.append(
            f"{subject} were weighted by the inverse of their variance over all hypotheses, "
            "estimated without the tested variable."
        )
    if design is not None and design.has_gaps:
        sentences += _describe_missing_values(design)
    if parts:
        labels = (
            f"{name} ({part.contrast})" if part.contrast else name for name, part in parts.items()
        )
        per = f", for each level of {design.question.per}" if design and design.question.per else ""
        count = "one contrast" if len(parts) == 1 else f"{len(parts)} contrasts"
        sentences.append(f"One guarantee covers {count}{per}: {'; '.join(labels)}.")
    if plan.test_name is not None:
        if plan.test_name not in family.method:
            sentences.append(f"P-values came from the {plan.test_name}.")
        if (contrast := hypotheses.contrast) and contrast not in plan.test_name:
            sentences.append(f"The effect was {'the mean' if contrast == 'mean' else contrast}.")
    sentences.append(methods_paragraph(family))
    if design is not None and design.question.tests_overall_mean:
        sentences.append(_SYMMETRY_ASSUMPTION)
    if effects is not None and guarantee_of(family).claim is None:
        sentences.append(effect_bounds_methods_paragraph(family, effects))
    if has_brain_geometry(hypotheses):
        sentences += _describe_maps_and_clusters(list(parts.values()) or [hypotheses], plan)
        if plan.test_name is not None and family.n_permutations:
            sentences.append(
                "Any corrected p-values of clusters and peaks came from separate permutation tests "
                "of the largest extent and the highest peak, within each map and threshold."
            )
    if request.sets.sets is not None and not request.columns.n_tests:
        sentences.append(
            "Each set's bound was compared with the mean bound of random sets of its size, which "
            "is a description and no test of enrichment."
        )
    return " ".join(sentences)


def _describe_samples(design: StudyDesign, are_maps: bool) -> str:
    """Return the sentence on how many samples there were, and of which groups and subjects."""
    subsets = list(design.subsets.values())
    n = sum(subset.coded.n_samples for subset in subsets)
    sentence = f"The analysis used {n:,} {'maps' if are_maps else 'samples'}"
    if len(subsets) > 1:
        return f"{sentence}, in {len(subsets)} levels of {design.question.per}."
    sheet, blocks = subsets[0].coded.sheet, subsets[0].blocks
    if blocks is not None:
        sentence += f" from {blocks.nunique():,} levels of {blocks.name}"
    counts = [
        f"{name}: " + ", ".join(f"{(sheet[name] == level).sum():,} {level}" for level in levels)
        for name, levels in subsets[0].coded.levels.items()
        if len(levels) <= _MAX_COUNTED_LEVELS
    ]
    return f"{sentence} ({'; '.join(counts)})." if counts else f"{sentence}."


def _describe_missing_values(design: StudyDesign) -> list[str]:
    """Return the sentences on how hypotheses with missing values were tested."""
    sentences = []
    if any(fit.subject_of_sample is None for fit in design.fits):
        sentences.append(
            "Each hypothesis with values in at least half the samples was tested on the samples "
            "that have one."
        )
    if any(fit.subject_of_sample is not None for fit in design.fits):
        sentences.append(
            "In a contrast between subjects, each hypothesis was tested on the subjects that have "
            "all its values, if those are at least half."
        )
    return [
        *sentences,
        "This assumes that whether a value is missing does not depend on the group.",
    ]


def _describe_maps_and_clusters(maps: list[Hypotheses], plan: AnalysisPlan) -> list[str]:
    """Return the sentences on the contrasts' maps, and on how clusters or areas were formed."""
    geometries = [part.geometry for part in maps if part.geometry is not None]
    geometry, brain = geometries[0], plan.request.brain
    height = " or ".join(dict.fromkeys(each.cluster_statistic_label for each in geometries))
    neighbours = geometry.describe_connectivity(brain.connectivity)
    sources = "; or ".join(dict.fromkeys(each.source for each in geometries if each.source))
    if brain.threshold or (brain.min_tdp is None and brain.atlas is None):
        thresholds = ", ".join(brain.threshold or [DEFAULT_CLUSTER_THRESHOLD])
        formation = f"Clusters were formed at {height} > {thresholds}, by {neighbours}"
    elif brain.min_tdp is not None:
        formation = (
            f"Clusters were the largest, over all thresholds on {height}, with a true discovery "
            f"proportion of at least {brain.min_tdp:g}, by {neighbours}"
        )
    else:
        formation = "Bounds are given for the areas of an atlas"
    return [
        f"The hypotheses are the mask's {geometry.plural_noun} (alternative: "
        f"{geometry.alternative}).",
        *([f"{'The' if len(maps) == 1 else 'Each'} map held {sources}."] if sources else []),
        f"{formation}.",
        *([f"Those smaller than {brain.min_size:,} were left out."] if brain.min_size else []),
    ]


def compose_methods_file_text(
    methods_paragraph: str,
    findings: tuple[str, ...],
    plan: AnalysisPlan,
    route: MethodAndTest,
    command: str,
    warnings: list[str],
    references: list[str],
) -> str:
    """Return the whole text of methods.txt, in sections. Empty sections are left out."""
    caveats = [f"- {render_options_as_flags(text)}." for text in dict.fromkeys(warnings)]
    sections: dict[str, Sequence[str]] = {
        "Methods": [methods_paragraph],
        "Findings": findings,
        "Caveats": [*caveats, _describe_checks_made(plan, route.origin, bool(caveats))],
        "Advice": [route.safer_method_advice] if route.safer_method_advice else [],
        "Plan": [render_options_as_flags(line) for line in plan.explanation_lines],
        "Sizes of the groups": plan.details,
        "To repeat this run, from the same folder": [command],
        "References": references,
    }
    return "\n".join(
        "\n".join([title, "-" * len(title), *lines, ""])
        for title, lines in sections.items()
        if lines
    )


def _describe_checks_made(plan: AnalysisPlan, origin: PValueOrigin, has_caveats: bool) -> str:
    """Return a statement of what was checked for this kind of input, and what could not be."""
    end = "nothing else was found" if has_caveats else "nothing was found"
    if plan.is_finished_family:
        return "The family came with its caveats, if it has any. Nothing was checked again."
    if origin.test == "stored":
        return (
            "The p-values were checked for signs of a selection, and the draws for gaps, repeats "
            f"and a remaining effect, and {end}. Whether the permutations suit the design cannot "
            "be seen from here."
        )
    if plan.design is None and plan.test_name is not None:
        return (
            "The test came with its own checks of the samples. The other columns of their sheet "
            "were not checked as causes of the differences."
        )
    if plan.design is None:
        return (
            f"The input was checked for p-values that are cut down, rounded or misread, and {end}. "
            "A fault in the study behind them, such as a batch or samples that are not "
            "independent, cannot be seen from here."
        )
    return (
        "The samples were checked for repeats, unequal noise, outliers, unequal depth or gaps, and "
        f"columns of the sheet that could explain the differences, and {end}. A cause that the "
        "sheet does not record cannot be seen."
    )


def command_to_repeat_run(
    data: InputData, folder: Path, plan: AnalysisPlan, family: ReferenceFamily
) -> str:
    """Return the shell command, or the Python call, that repeats this run.

    Every choice is spelled out, so that it does not depend on a release's defaults.
    """
    choices = plan.request.non_default_values | _options_always_in_repeat_command(plan, family)
    object_keywords = [name for name, value in choices.items() if not _can_be_flag_value(value)]
    # Objects in memory cannot be written as flags, so their run is given as a Python call.
    if not data.paths or data.sheet is not None or object_keywords:
        keywords = [] if data.sheet is None else ["samples=sheet"]
        for name, value in choices.items():
            if name in object_keywords:
                keywords.append(f"{name}={_placeholder_for_object(name, value)}")
            else:
                keywords.append(f"{name}={_paths_as_text(value)!r}")
        data_text = repr(_paths_as_text(data.paths)) if data.paths else "data"
        return f"posthoc.analyze({', '.join([data_text, repr(str(folder)), *keywords])})"
    words = ["posthoc", "analyze", *map(str, data.paths)]
    for name, value in choices.items():
        if name == "step_down":
            words.append("--single-step")
        elif value is True:
            words.append(keyword_to_flag(name))
        else:
            for item in value if isinstance(value, list) else [value]:
                words += [keyword_to_flag(name), str(item)]
    return shlex.join([*words, "-o", str(folder)])


def _placeholder_for_object(keyword: str, value: object) -> str:
    """Return the variable name that stands for an in-memory object in the printed Python call."""
    return value.name if isinstance(value, InMemorySource) else keyword


def _can_be_flag_value(value: object) -> bool:
    """Return whether the value can be written as a flag, which an image or a DataFrame cannot."""
    items = value if isinstance(value, list) else [value]
    return all(isinstance(item, str | Real | Path) for item in items)


def _paths_as_text(value: object) -> object:
    """Return the value with any path, alone or in a list, turned into text."""
    if isinstance(value, list):
        return list(map(_paths_as_text, value))
    return str(value) if isinstance(value, Path) else value


def _options_always_in_repeat_command(
    plan: AnalysisPlan, family: ReferenceFamily
) -> dict[str, object]:
    """Return the options that the command to repeat a run always states, even at their defaults.

    These are α, the seed of a calibration, and the options that fix the test.
    """
    choices: dict[str, object] = {"alpha": family.alpha}
    if plan.request.method.method in CALIBRATION_METHODS:
        choices["seed"] = plan.request.calibration.seed
    return choices if plan.design is None else choices | plan.design.options_to_repeat_test
