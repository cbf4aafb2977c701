"""The one choice that depends on the data: whether a contrast's samples are weighted.

It looks at the residuals and never at a result, and its error rate is measured with it included.
"""

from collections.abc import Mapping
from dataclasses import replace

from posthoc._errors import warn
from posthoc._remedies import option
from posthoc.analysis.study._design import Design
from posthoc.hypotheses import Caveat, Caveats
from posthoc.samples import Matrix, is_beyond_chance, unequal_noise
from posthoc.stats import rows_of


def with_weights(
    design: Design, values: Mapping[str, Matrix]
) -> tuple[Design, dict[str, Matrix], list[str]]:
    """Check for unequal noise, and weight the samples of the contrasts that need it.

    Return the design, the values with the check's result, and the plan's lines on it.
    """
    question = design.question
    if question.spreads == "weighted":
        return design, dict(values), ["Noise: the samples are weighted by it, as asked."]
    if question.spreads != "equal" and not question.can.weights:
        return design, dict(values), []  # the test itself warns, if the noise is unequal
    seen = {
        name: found
        for name, _, fit in design.contrasts
        if (found := unequal_noise(rows_of(fit, values[name]), fit.model)) is not None
    }
    if question.spreads == "equal":
        caveats = tuple(
            _despite(
                design.where(name),
                seen[name],
                is_beyond_chance(rows_of(fit, values[name]), fit.model),
            )
            for name, _, fit in design.contrasts
            if name in seen
        )
        return design, _checked(values, caveats), ["Noise: the samples count alike, as asked."]
    subsets = {}
    for level, subset in design.subsets.items():
        fits = (f.weighted() if design.name_of(level, f.name) in seen else f for f in subset.fits)
        subsets[level] = replace(subset, fits=tuple(fits))
    lines = [
        f"Noise: {design.where(name)}the samples are weighted by it, since {found} (see "
        f"{option('spreads')})."
        for name, found in seen.items()
    ]
    if not lines and any(fit.model.has_constant and not question.are_pairs for fit in design.fits):
        lines = ["Noise: the samples count alike, since the check found none unequally noisy."]
    return replace(design, subsets=subsets, is_checked=True), _checked(values, ()), lines


def _checked(values: Mapping[str, Matrix], caveats: Caveats) -> dict[str, Matrix]:
    """Return the matrices marked as checked for unequal noise, so that tests do not check again.

    Contrasts that shared a matrix still do.
    """
    new = {
        X: replace(X, is_noise_checked=True, caveats=X.caveats + caveats) for X in values.values()
    }
    return {name: new[X] for name, X in values.items()}


def _despite(where: str, seen: str, is_sure: bool) -> Caveat:
    """Warn of unequal noise and return the caveat. The run goes on, as equal spreads were asked."""
    text = (
        f"{where}the samples' spreads differ: {seen}. They count alike, as asked, so the bounds "
        f"may claim too much. Without {option('spreads', 'equal')} they are weighted by their noise"
    )
    warn(text)
    return Caveat(text, "all" if is_sure else "reading", applies=True)
