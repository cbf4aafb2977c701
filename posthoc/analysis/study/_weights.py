"""The one choice that depends on the data: whether a contrast's samples are weighted.

It looks at the residuals and never at a result, and its error rate is measured with it included.
"""

from collections.abc import Mapping
from dataclasses import replace

from posthoc._errors import warn
from posthoc._remedies import option
from posthoc.analysis.study._design import Design
from posthoc.hypotheses import Caveat, Caveats
from posthoc.samples import Matrix, describe_unequal_noise, is_unequal_noise_significant
from posthoc.stats import samples_or_subject_means


def weight_noisy_samples(
    design: Design, values: Mapping[str, Matrix]
) -> tuple[Design, dict[str, Matrix], list[str]]:
    """Check for unequal noise, and weight the samples of the contrasts that need it.

    Return the design, the values with the check's result, and the plan's lines on it.
    """
    question = design.question
    if question.spreads == "weighted":
        return design, dict(values), ["Noise: the samples are weighted by it, as asked."]
    if question.spreads != "equal" and not question.capabilities.weights:
        return design, dict(values), []  # the test itself warns, if the noise is unequal
    evidence_by_contrast = {
        name: evidence
        for name, _, fit in design.contrasts
        if (
            evidence := describe_unequal_noise(
                samples_or_subject_means(fit, values[name]), fit.model
            )
        )
        is not None
    }
    if question.spreads == "equal":
        caveats = tuple(
            _warn_of_unweighted_noise(
                design.message_prefix(name),
                evidence_by_contrast[name],
                is_unequal_noise_significant(
                    samples_or_subject_means(fit, values[name]), fit.model
                ),
            )
            for name, _, fit in design.contrasts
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
        f"Noise: {design.message_prefix(name)}the samples are weighted by it, since {evidence} "
        f"(see {option('spreads')})."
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


def _warn_of_unweighted_noise(prefix: str, evidence: str, is_sure: bool) -> Caveat:
    """Warn of unequal noise although equal spreads were asked for, and return the caveat.

    The run goes on. `is_sure` says that the inequality follows the design beyond chance.
    """
    text = (
        f"{prefix}the samples' spreads differ: {evidence}. They count alike, as asked, so the "
        f"bounds may claim too much. Without {option('spreads', 'equal')} they are weighted by "
        "their noise"
    )
    warn(text)
    return Caveat(text, "all" if is_sure else "reading", applies=True)
