"""A contrast uses the samples that it compares, as if the others were not there.

A gene that is noisy in one tissue may be silent in another, so a variance that is pooled over all
the cells of a study is too small for some contrasts. No weights on the samples can mend that.
"""

from dataclasses import replace

import numpy as np

from posthoc._errors import InputError, examples
from posthoc._remedies import option
from posthoc._types import Array
from posthoc.analysis._options import SPLIT
from posthoc.analysis.study._design import Design, Subset, fitted
from posthoc.analysis.study._question import Question
from posthoc.stats import Fit, compared_samples

_MIN_DF = 2  # residual; with one, the other cells' variance is the lesser evil
_MAX_NAMED = 12  # samples, in the plan
_MAX_LINES = 6


def on_compared_samples(design: Design, shares_draws: bool) -> Design:
    """Return the design with each contrast refitted, where possible, to the samples it compares.

    With `shares_draws`, one permutation must serve all the contrasts. The reasons why a contrast
    keeps all samples go into `why_pooled`.
    """
    question, subsets, pooled = design.question, {}, {}
    for level, subset in design.subsets.items():
        found = [_narrowed(question, subset, fit) for fit in subset.fits]
        keys = {own.samples_key if isinstance(own, Fit) else b"" for own in found}
        fits = []
        for fit, own in zip(subset.fits, found, strict=True):
            if own is not fit and question.spreads == "equal":
                own = f"{option('spreads', 'equal')} asks for that"
            elif own is not fit and shares_draws and len(keys) > 1:
                own = f"one permutation must serve all contrasts (see {option('method', SPLIT)})"
            if isinstance(own, str):
                pooled[design.name_of(level, fit.name)] = own
            fits.append(fit if isinstance(own, str) else own)
        subsets[level] = replace(subset, fits=tuple(fits))
    return replace(design, subsets=subsets, why_pooled=pooled)


def _narrowed(question: Question, subset: Subset, fit: Fit) -> Fit | str:
    """Return the fit on only the compared samples, or the reason why it needs the others too."""
    assert fit.asked is not None
    rows = compared_samples(subset.coded, fit.asked)
    if rows.all():
        return fit
    blocks = None if subset.blocks is None else subset.blocks[rows]
    try:
        own = fitted(question, subset.coded.take(rows), fit.name, fit.asked, blocks)
    except InputError:
        return "the compared ones alone give no estimate with an error"
    if (own.units is None) != (fit.units is None):
        return "the compared ones share no block"
    if own.model.df < min(_MIN_DF, fit.model.df):
        return "the compared ones alone would leave one residual degree of freedom"
    if question.keeps_estimates and not _has_same_estimate(own, fit, rows):
        return "the covariates are fitted to all of them in nilearn's model"
    return replace(own, samples=rows)


def _has_same_estimate(narrowed: Fit, whole: Fit, rows: Array) -> bool:
    """Return whether the fit on these rows alone gives the same effects as that on all."""
    ours, theirs = narrowed.model.effect_weights, whole.model.effect_weights
    if ours is None or theirs is None or whole.units is not None:
        return True
    return bool(np.allclose(ours, theirs[rows]))


def samples_in_words(design: Design) -> list[str]:
    """The plan's lines on the contrasts that compare only a part of the samples."""
    lines = []
    for name, subset, fit in design.contrasts:
        start, n = f"Samples for {name!r}", subset.coded.n
        if fit.samples is not None:
            own = subset.coded.sheet.index[fit.samples]
            named = f" ({examples(own, _MAX_NAMED)})" if own.dtype.kind not in "iu" else ""
            lines.append(
                f"{start}: the {len(own):,} of {n:,} that it compares{named}, since the others "
                f"may differ in their noise (see {option('spreads', 'equal')})."
            )
        elif name in design.why_pooled:
            lines.append(
                f"{start}: all {n:,}, since {design.why_pooled[name]}. Their variance is pooled, "
                "which claims too much where the compared samples are the noisier ones."
            )
    if len(lines) > _MAX_LINES:
        lines[_MAX_LINES:] = [f"Samples for {len(lines) - _MAX_LINES} more: by the same rule."]
    return lines
