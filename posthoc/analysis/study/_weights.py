"""Decide whether to weight a contrast's samples, the one choice that depends on the data.

The choice looks at the residuals and never at a result. Error rates are measured with the choice
included.
"""

from collections.abc import Mapping
from dataclasses import replace

from posthoc._errors import warn
from posthoc._remedies import option
from posthoc.analysis.study._design import StudyDesign
from posthoc.hypotheses import Caveat, Caveats
from posthoc.samples import Matrix, describe_unequal_noise, is_unequal_noise_significant
from posthoc.stats import samples_or_subject_means


def weight_samples_if_noise_unequal(
    design: StudyDesign, values: Mapping[str, Matrix]
) -> tuple[StudyDesign, dict[str, Matrix], list[str]]:
    """Check each contrast for samples of unequal noise, and weight its samples if it has them.

    Return the design with those weights, the matrices (marked as checked, if they were), and the
    plan's lines on the outcome. If the user asked for equal spreads, unequal noise only gives a
    warning.
    """
    question = design.question
    if question.spreads == "weighted":
        return design, dict(values), ["Noise: the samples are weighted by it, as asked."]
    if question.spreads != "equal" and not question.statistic_spec.weights:
        return design, dict(values), []  # the test itself warns, if the noise is unequal
    evidence_by_contrast = {
        name: evidence
        for name, _, fit in design.contrast_names_subsets_and_fits
        if (
            evidence := describe_unequal_noise(
                samples_or_subject_means(fit, values[name]), fit.model
            )
        )
        is not None
    }
    if question.spreads == "equal":
        caveats = tuple(
            _warn_of_ignored_unequal_noise(
                design.contrast_message_prefix(name),
                evidence_by_contrast[name],
                is_unequal_noise_significant(
                    samples_or_subject_means(fit, values[name]), fit.model
                ),
            )
            for name, _, fit in design.contrast_names_subsets_and_fits
            if name in evidence_by_contrast
        )
        return (
            design,
            _mark_noise_checked(values, caveats),
            ["Noise: the samples count alike, as asked."],
        )
    subsets = {}
    for level, subset in design.subsets.items():
        fits = (
            f.with_sample_weights()
            if design.full_contrast_name(level, f.name) in evidence_by_contrast
            else f
            for f in subset.fits
        )
        subsets[level] = replace(subset, fits=tuple(fits))
    lines = [
        f"Noise: {design.contrast_message_prefix(name)}the samples are weighted by it, since "
        f"{evidence} (see {option('spreads')})."
        for name, evidence in evidence_by_contrast.items()
    ]
    if not lines and any(fit.model.has_constant and not question.are_pairs for fit in design.fits):
        lines = ["Noise: the samples count alike, since the check found none unequally noisy."]
    return (
        replace(design, subsets=subsets, is_noise_checked=True),
        _mark_noise_checked(values, ()),
        lines,
    )


def _mark_noise_checked(values: Mapping[str, Matrix], caveats: Caveats) -> dict[str, Matrix]:
    """Return the matrices marked as checked for unequal noise, so that tests do not check again.

    Contrasts that shared a matrix still do.
    """
    marked = {
        X: replace(X, is_noise_checked=True, caveats=X.caveats + caveats) for X in values.values()
    }
    return {name: marked[X] for name, X in values.items()}


def _warn_of_ignored_unequal_noise(
    message_prefix: str, evidence: str, is_significant: bool
) -> Caveat:
    """Warn of unequal noise although equal spreads were asked for, and return the caveat.

    The run goes on. `is_significant` says that the noise differs with the design by more than
    chance, in which case the caveat puts the bounds in doubt.
    """
    text = (
        f"{message_prefix}the samples' spreads differ: {evidence}. They count alike, as asked, so "
        f"the bounds may claim too much. Without {option('spreads', 'equal')} they are "
        "weighted by their noise"
    )
    warn(text)
    return Caveat(text, "all" if is_significant else "reading", applies=True)
