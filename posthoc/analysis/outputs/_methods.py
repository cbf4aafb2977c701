"""The methods text of an analysis: what was done, what to cite, and how to repeat it."""

import re
import shlex
from collections.abc import Sequence
from pathlib import Path

from posthoc._remedies import flag_of, with_flags
from posthoc.analysis._brain import DEFAULT_THRESHOLD
from posthoc.analysis._data import Data
from posthoc.analysis._plan import Plan
from posthoc.families import EffectBounds, ReferenceFamily, guarantee_of
from posthoc.hypotheses import Hypotheses, hypotheses_from, is_of_brain

# Each is cited if the methods match its pattern.
_REFERENCES = {
    "": (
        "Goeman JJ, Solari A (2011). Multiple testing for exploratory research. Statistical "
        "Science 26(4):584-597."
    ),
    "calibration of|inequality": (
        "Blanchard G, Neuvial P, Roquain E (2020). Post hoc confidence bounds on false positives "
        "using reference families. Annals of Statistics 48(3):1281-1303."
    ),
    "closed testing|p_any": (
        "Goeman JJ, Meijer RJ, Krebs TJP, Solari A (2019). Simultaneous control of all false "
        "discovery proportions in large-scale multiple hypothesis testing. Biometrika "
        "106(4):841-856."
    ),
    "rule on": (
        "Durand G, Blanchard G, Neuvial P, Roquain E (2020). Post hoc false positive control for "
        "structured hypotheses. Scandinavian Journal of Statistics 47(4):1114-1148."
    ),
    "p_any": (
        "Ebrahimpoor M, Spitali P, Hettne K, Tsonaka R, Goeman J (2020). Simultaneous enrichment "
        "analysis of all possible gene-sets: unifying self-contained and competitive methods. "
        "Briefings in Bioinformatics 21(4):1302-1312."
    ),
    "voxels|vertices|grayord": (
        "Rosenblatt JD, Finos L, Weeda WD, Solari A, Goeman JJ (2018). All-resolutions inference "
        "for brain imaging. NeuroImage 181:786-796."
    ),
    "TMM": (
        "Robinson MD, Oshlack A (2010). A scaling normalization method for differential expression "
        "analysis of RNA-seq data. Genome Biology 11:R25."
    ),
    "moderated": (
        "Smyth GK (2004). Linear models and empirical Bayes methods for assessing differential "
        "expression in microarray experiments. Statistical Applications in Genetics and Molecular "
        "Biology 3:Article 3."
    ),
    "Smith's": (
        "Winkler AM, Ridgway GR, Webster MA, Smith SM, Nichols TE (2014). Permutation inference "
        "for the general linear model. NeuroImage 92:381-397."
    ),
    "Freedman-Lane": (
        "Freedman D, Lane D (1983). A nonstochastic interpretation of reported significance "
        "levels. Journal of Business and Economic Statistics 1(4):292-298."
    ),
}


def methods_of(family: ReferenceFamily, effects: EffectBounds | None, plan: Plan) -> str:
    """One paragraph, from the data's preparation to the guarantee."""
    from posthoc.report import methods_paragraph
    from posthoc.report._internal import effects_paragraph

    request, design, sentences = plan.request, plan.request.design, list(plan.done)
    if request.names.by_gene and plan.test is None:
        sentences.append("Each gene's p-value was the Bonferroni combination of those of its rows.")
    hypotheses = hypotheses_from(family)
    parts = hypotheses.parts or {}
    if design.formula is not None:
        within = design.pair or design.block
        sentences.append(
            f"The model was {design.formula}"
            + (f", with samples grouped by {within}." if within else ".")
        )
    if parts:
        named = (
            f"{name} ({own.contrast})" if own.contrast else name for name, own in parts.items()
        )
        sentences.append(
            f"One guarantee covers {len(parts)} contrasts"
            + (f", for each level of {design.per}" if design.per else "")
            + f": {'; '.join(named)}."
        )
    if plan.test is not None:
        terms = [name for name in (design.pair, design.block, *design.covariates) if name]
        terms = terms if design.formula is None else []
        allowing = f", allowing for {', '.join(terms)}" if terms else ""
        if terms or plan.test not in family.method:
            sentences.append(f"P-values came from the {plan.test}{allowing}.")
        if (contrast := hypotheses.contrast) and contrast not in plan.test:
            sentences.append(f"Effects: {contrast}.")
    sentences.append(methods_paragraph(family))
    if effects is not None and guarantee_of(family).claim is None:
        sentences.append(effects_paragraph(effects))
    if is_of_brain(hypotheses):
        sentences += _of_brain(next(iter(parts.values()), hypotheses), plan)
    if request.sets.sets is not None:
        sentences.append(
            "For each set, the estimate is its bound by the same method at α = 0.5, and p_any is "
            "the smallest level at which closed Simes certifies a discovery in it. A set stands "
            "out if its bound is above the estimate for all hypotheses."
        )
    return " ".join(sentences)


def _of_brain(hypotheses: Hypotheses, plan: Plan) -> list[str]:
    geometry, brain = hypotheses.geometry, plan.request.brain
    assert geometry is not None
    height, joined = geometry.height_words, geometry.neighbour_words(brain.connectivity)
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
        *([f"The map held {geometry.source}."] if geometry.source else []),
        f"{rows}.",
    ]


def methods_text(
    methods: str, findings: tuple[str, ...], plan: Plan, command: str, warnings: list[str]
) -> str:
    caveats = [f"- {with_flags(text)}." for text in dict.fromkeys(warnings)]
    sections: dict[str, Sequence[str]] = {
        "Methods": [methods],
        "Findings": findings,
        "Caveats": caveats or ["None."],
        "Plan": [with_flags(line) for line in plan.lines],
        "To repeat this run, from the same folder": [command],
        "References": sorted(text for key, text in _REFERENCES.items() if re.search(key, methods)),
    }
    return "\n".join(
        "\n".join([title, "-" * len(title), *lines, ""]) for title, lines in sections.items()
    )


def command_line(data: Data, folder: Path, plan: Plan, family: ReferenceFamily) -> str:
    """With every choice spelled out, so that it does not depend on a release's defaults."""
    choices = plan.request.given | _defaults(plan, family)
    if data.held is not None or data.sheet is not None:
        keywords = [] if data.sheet is None else ["samples=sheet"]
        keywords += [f"{name}={_plain(value)!r}" for name, value in choices.items()]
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


def _plain(value: object) -> object:
    if isinstance(value, list):
        return list(map(_plain, value))
    return str(value) if isinstance(value, Path) else value


def _defaults(plan: Plan, family: ReferenceFamily) -> dict[str, object]:
    """The choices that shape the result even where they were left as they are."""
    request, design = plan.request, plan.request.design
    found: dict[str, object] = {"alpha": family.alpha}
    if plan.test is None:
        return found
    if request.method.method == "calibrate":
        found["seed"] = request.calibration.seed
    if design.group is not None:
        is_pooled = design.pair or design.covariates or design.moderate not in (None, "none")
        found["statistic"] = design.statistic or ("student" if is_pooled else "welch")
    if design.group is not None or design.formula is not None:
        found["moderate"] = design.moderate or "none"
    return found | {"alternative": design.alternative or "two-sided"}
