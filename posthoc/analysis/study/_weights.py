"""The one choice that depends on the data: whether a contrast's samples are weighted.

It looks at the residuals and never at a result, and its error rate is measured with it included.
"""

from collections.abc import Mapping
from dataclasses import replace

from posthoc._remedies import option
from posthoc.analysis.study._design import Design
from posthoc.samples import Matrix, unequal_noise
from posthoc.stats import rows_of


def with_weights(design: Design, values: Mapping[str, Matrix]) -> tuple[Design, list[str]]:
    """The design with weights where the noise calls for them, and the plan's lines on that."""
    question = design.question
    if question.spreads == "weighted":
        return design, ["Noise: the samples are weighted by it, as asked."]
    if question.spreads is not None or not question.allows_a_model:
        return design, []  # the test itself warns, if the noise is unequal
    subsets, lines = {}, []
    for level, subset in design.subsets.items():
        fits = []
        for fit in subset.fits:
            seen = unequal_noise(rows_of(fit, values[level]), fit.model)
            fits.append(fit if seen is None else fit.weighted())
            if seen is not None:
                name = design.name_of(level, fit.name)
                where = f" for {name!r}" if len(design.fits) > 1 else ""
                lines.append(
                    f"Noise: the samples are weighted by it{where}, since {seen} (see "
                    f"{option('spreads')})."
                )
        subsets[level] = replace(subset, fits=tuple(fits))
    if not lines and any(fit.model.has_constant and not question.are_pairs for fit in design.fits):
        lines = ["Noise: the samples count alike, since the check found none unequally noisy."]
    return replace(design, subsets=subsets, is_checked=True), lines
