"""The methods text of an analysis: what was done, what to cite, and how to repeat it."""

import shlex
from collections.abc import Sequence
from numbers import Real
from pathlib import Path

from posthoc._remedies import flag_of, with_flags
from posthoc.analysis._brain import DEFAULT_THRESHOLD
from posthoc.analysis._data import Data
from posthoc.analysis._options import CALIBRATIONS
from posthoc.analysis._plan import Plan
from posthoc.analysis.study._design import Design
from posthoc.families import EffectBounds, ReferenceFamily, Route, guarantee_of
from posthoc.hypotheses import Hypotheses, Origin, hypotheses_from, is_of_brain
from posthoc.io import InMemorySource

_MAX_COUNTED_LEVELS = 8
_ON_SKEW = "The test of a mean assumes symmetric noise."


def methods_of(family: ReferenceFamily, effects: EffectBounds | None, plan: Plan) -> str:
    """Return the methods paragraph, from the preparation of the data to the guarantee."""
    from posthoc.report import methods_paragraph
    from posthoc.report._internal import effects_paragraph

    request, design, sentences = plan.request, plan.design, list(plan.done)
    if design is not None:
        sentences.insert(0, _of_samples(design, is_of_brain(hypotheses_from(family))))
    if request.names.by_gene and design is None:
        sentences.append("Each gene's p-value was the Bonferroni combination of those of its rows.")
    hypotheses = hypotheses_from(family)
    parts = hypotheses.parts or {}
    if design is not None and design.statistic != "one-sample":
        blocks = next(iter(design.subsets.values())).blocks
        grouped = "" if blocks is None else f", allowing for {blocks.name}"
        sentences.append(f"The model was {design.question.formula.text}{grouped}.")
    for name, _, fit in () if design is None else design.contrasts:
        if fit.samples is not None:
            steps = "tested" if is_of_brain(hypotheses) else "filtered, normalised and tested"
            sentences.append(
                f"The contrast {name!r} was {steps} on the "
                f"{fit.samples.sum():,} samples that it compares."
            )
    if design is not None and design.is_weighted:
        why = (
            "A check of the residuals showed unequal noise, so samples"
            if design.is_checked
            else "Samples"
        )
        sentences.append(
            f"{why} were weighted by the inverse of their variance over all hypotheses, estimated "
            "without the tested variable."
        )
    if design is not None and design.has_gaps:
        sentences += _of_gaps(design)
    if parts:
        named = (
            f"{name} ({own.contrast})" if own.contrast else name for name, own in parts.items()
        )
        per = f", for each level of {design.question.per}" if design and design.question.per else ""
        count = "one contrast" if len(parts) == 1 else f"{len(parts)} contrasts"
        sentences.append(f"One guarantee covers {count}{per}: {'; '.join(named)}.")
    if plan.test is not None:
        if plan.test not in family.method:
            sentences.append(f"P-values came from the {plan.test}.")
        if (contrast := hypotheses.contrast) and contrast not in plan.test:
            sentences.append(f"The effect was {'the mean' if contrast == 'mean' else contrast}.")
    sentences.append(methods_paragraph(family))
    if design is not None and design.question.tests_a_mean:
        sentences.append(_ON_SKEW)
    if effects is not None and guarantee_of(family).claim is None:
        sentences.append(effects_paragraph(family, effects))
    if is_of_brain(hypotheses):
        sentences += _of_brain(list(parts.values()) or [hypotheses], plan)
        if plan.test is not None and family.n_permutations:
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


def _of_samples(design: Design, are_maps: bool) -> str:
    """Return the sentence on how many samples there were, and of which groups and subjects."""
    subsets = list(design.subsets.values())
    n = sum(subset.coded.n for subset in subsets)
    words = f"The analysis used {n:,} {'maps' if are_maps else 'samples'}"
    if len(subsets) > 1:
        return f"{words}, in {len(subsets)} levels of {design.question.per}."
    sheet, blocks = subsets[0].coded.sheet, subsets[0].blocks
    if blocks is not None:
        words += f" from {blocks.nunique():,} levels of {blocks.name}"
    counts = [
        f"{name}: " + ", ".join(f"{(sheet[name] == level).sum():,} {level}" for level in levels)
        for name, levels in subsets[0].coded.levels.items()
        if len(levels) <= _MAX_COUNTED_LEVELS
    ]
    return f"{words} ({'; '.join(counts)})." if counts else f"{words}."


def _of_gaps(design: Design) -> list[str]:
    """Return the sentences on how hypotheses with missing values were tested."""
    sentences = []
    if any(fit.units is None for fit in design.fits):
        sentences.append(
            "Each hypothesis with values in at least half the samples was tested on the samples "
            "that have one."
        )
    if any(fit.units is not None for fit in design.fits):
        sentences.append(
            "In a contrast between subjects, each hypothesis was tested on the subjects that have "
            "all its values, if those are at least half."
        )
    return [
        *sentences,
        "This assumes that whether a value is missing does not depend on the group.",
    ]


def _of_brain(maps: list[Hypotheses], plan: Plan) -> list[str]:
    """Return the sentences on the maps of all contrasts, and on how their rows were formed."""
    geometries = [own.geometry for own in maps if own.geometry is not None]
    geometry, brain = geometries[0], plan.request.brain
    height = " or ".join(dict.fromkeys(own.height_words for own in geometries))
    joined = geometry.neighbour_words(brain.connectivity)
    sources = "; or ".join(dict.fromkeys(own.source for own in geometries if own.source))
    if brain.threshold or (brain.min_tdp is None and brain.atlas is None):
        levels = ", ".join(brain.threshold or [DEFAULT_THRESHOLD])
        rows = f"Clusters were formed at {height} > {levels}, by {joined}"
    elif brain.min_tdp is not None:
        rows = (
            f"Clusters were the largest, over all thresholds on {height}, with a true discovery "
            f"proportion of at least {brain.min_tdp:g}, by {joined}"
        )
    else:
        rows = "Bounds are given for the areas of an atlas"
    return [
        f"The hypotheses are the mask's {geometry.unit} (alternative: {geometry.alternative}).",
        *([f"{'The' if len(maps) == 1 else 'Each'} map held {sources}."] if sources else []),
        f"{rows}.",
        *([f"Those smaller than {brain.min_size:,} were left out."] if brain.min_size else []),
    ]


def methods_text(
    methods: str,
    findings: tuple[str, ...],
    plan: Plan,
    route: Route,
    command: str,
    warnings: list[str],
    references: list[str],
) -> str:
    caveats = [f"- {with_flags(text)}." for text in dict.fromkeys(warnings)]
    sections: dict[str, Sequence[str]] = {
        "Methods": [methods],
        "Findings": findings,
        "Caveats": [*caveats, _checked(plan, route.origin, bool(caveats))],
        "Advice": [route.advice] if route.advice else [],
        "Plan": [with_flags(line) for line in plan.lines],
        "Sizes of the groups": plan.details,
        "To repeat this run, from the same folder": [command],
        "References": references,
    }
    return "\n".join(
        "\n".join([title, "-" * len(title), *lines, ""])
        for title, lines in sections.items()
        if lines
    )


def _checked(plan: Plan, origin: Origin, has_caveats: bool) -> str:
    """Return a statement of what the checks covered, so that their silence is not overrated."""
    end = "nothing else was found" if has_caveats else "nothing was found"
    if plan.is_ready:
        return "The family came with its caveats, if it has any. Nothing was checked again."
    if origin.test == "stored":
        return (
            "The p-values were checked for signs of a selection, and the draws for gaps, repeats "
            f"and a remaining effect, and {end}. Whether the permutations suit the design cannot "
            "be seen from here."
        )
    if plan.design is None and plan.test is not None:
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


def command_line(data: Data, folder: Path, plan: Plan, family: ReferenceFamily) -> str:
    """Return the shell command, or the Python call, that repeats this run.

    Every choice is spelled out, so that it does not depend on a release's defaults.
    """
    choices = plan.request.given | _defaults(plan, family)
    objects = [name for name, value in choices.items() if not _is_plain(value)]
    if not data.paths or data.sheet is not None or objects:
        keywords = [] if data.sheet is None else ["samples=sheet"]
        keywords += [
            f"{name}={_variable(name, value) if name in objects else repr(_plain(value))}"
            for name, value in choices.items()
        ]
        given = repr(_plain(data.paths)) if data.paths else "data"
        return f"posthoc.analyze({', '.join([given, repr(str(folder)), *keywords])})"
    words = ["posthoc", "analyze", *map(str, data.paths)]
    for name, value in choices.items():
        if name == "step_down":
            words.append("--single-step")
        elif value is True:
            words.append(flag_of(name))
        else:
            for item in value if isinstance(value, list) else [value]:
                words += [flag_of(name), str(item)]
    return shlex.join([*words, "-o", str(folder)])


def _variable(keyword: str, value: object) -> str:
    """Return the name that stands for an object in a call: the keyword that it was given by."""
    return value.name if isinstance(value, InMemorySource) else keyword


def _is_plain(value: object) -> bool:
    """Return whether the value can be written as a flag, which an image or a DataFrame cannot."""
    items = value if isinstance(value, list) else [value]
    return all(isinstance(item, str | Real | Path) for item in items)


def _plain(value: object) -> object:
    if isinstance(value, list):
        return list(map(_plain, value))
    return str(value) if isinstance(value, Path) else value


def _defaults(plan: Plan, family: ReferenceFamily) -> dict[str, object]:
    """Return the choices that shape the result even when they were left at their defaults."""
    found: dict[str, object] = {"alpha": family.alpha}
    if plan.request.method.method in CALIBRATIONS:
        found["seed"] = plan.request.calibration.seed
    return found if plan.design is None else found | plan.design.choices
