"""Fit each contrast to only the samples that it compares.

A gene that is noisy in one tissue may be silent in another, so a variance that is pooled over all
the groups of a study is too small for some contrasts. No weights on the samples can mend that.
"""

from dataclasses import replace

import numpy as np

from posthoc._errors import InputError, quote_examples
from posthoc._remedies import option
from posthoc._types import Array
from posthoc.analysis._options import SPLIT_CALIBRATION
from posthoc.analysis.study._design import SampleSubsetModel, StudyDesign, fit_design_contrast
from posthoc.analysis.study._question import RequestedDesign
from posthoc.stats import ContrastFit, compared_sample_mask

# With one residual degree of freedom, pooling with the other cells is the lesser evil.
_MIN_RESIDUAL_DF = 2
# These two keep the plan short.
_MAX_NAMED_SAMPLES = 12
_MAX_PLAN_LINES = 6


def refit_on_compared_samples(design: StudyDesign, shares_permutations: bool) -> StudyDesign:
    """Return the design with each contrast refitted, where possible, to the samples it compares.

    With `shares_permutations`, all contrasts are permuted together, so they are refitted only if
    they all compare the same samples. The design's `pooling_reasons` say why a contrast was not
    refitted.
    """
    question, subsets, reasons = design.question, {}, {}
    for level, subset in design.subsets.items():
        # Each outcome is a fit, or the reason why the contrast keeps all the samples.
        outcomes = [_refit_contrast_or_why_not(question, subset, fit) for fit in subset.fits]
        sample_sets = {
            outcome.sample_subset_key if isinstance(outcome, ContrastFit) else b""
            for outcome in outcomes
        }
        fits = []
        for fit, outcome in zip(subset.fits, outcomes, strict=True):
            if outcome is not fit and question.spreads == "equal":
                outcome = f"{option('spreads', 'equal')} asks for that"
            elif outcome is not fit and shares_permutations and len(sample_sets) > 1:
                remedy = option("method", SPLIT_CALIBRATION)
                outcome = f"one permutation must serve all contrasts (see {remedy})"
            if isinstance(outcome, str):
                reasons[design.full_contrast_name(level, fit.name)] = outcome
            fits.append(fit if isinstance(outcome, str) else outcome)
        subsets[level] = replace(subset, fits=tuple(fits))
    return replace(design, subsets=subsets, pooling_reasons=reasons)


def _refit_contrast_or_why_not(
    question: RequestedDesign, subset: SampleSubsetModel, fit: ContrastFit
) -> ContrastFit | str:
    """Return the contrast fitted to only the samples it compares, or a text on why it cannot be."""
    assert fit.request is not None
    rows = compared_sample_mask(subset.coded, fit.request)
    if rows.all():
        return fit
    blocks = None if subset.blocks is None else subset.blocks[rows]
    try:
        narrowed = fit_design_contrast(
            question, subset.coded.subset_samples(rows), fit.name, fit.request, blocks
        )
    except InputError:
        return "the compared ones alone give no estimate with an error"
    if (narrowed.subject_of_sample is None) != (fit.subject_of_sample is None):
        return "the compared ones share no block"
    if narrowed.model.df < min(_MIN_RESIDUAL_DF, fit.model.df):
        return "the compared ones alone would leave one residual degree of freedom"
    if question.must_keep_estimates and not _has_same_estimate(narrowed, fit, rows):
        return "the covariates are fitted to all of them in nilearn's model"
    return replace(narrowed, samples=rows)


def _has_same_estimate(partial_fit: ContrastFit, full_fit: ContrastFit, is_compared: Array) -> bool:
    """Return whether a fit to the compared samples estimates the same effect as the fit to all.

    Fits without effect weights, and contrasts between subjects, always count as the same.
    """
    narrowed_weights, whole_weights = (
        partial_fit.model.effect_weights,
        full_fit.model.effect_weights,
    )
    if narrowed_weights is None or whole_weights is None or full_fit.subject_of_sample is not None:
        return True
    return bool(np.allclose(narrowed_weights, whole_weights[is_compared]))


def describe_compared_samples(design: StudyDesign) -> list[str]:
    """Return the plan's lines on the contrasts that compare only a part of the samples."""
    lines = []
    for name, subset, fit in design.contrast_names_subsets_and_fits:
        start, n = f"Samples for {name!r}", subset.coded.n_samples
        if fit.samples is not None:
            names = subset.coded.sheet.index[fit.samples]
            listing = (
                f" ({quote_examples(names, _MAX_NAMED_SAMPLES)})"
                if names.dtype.kind not in "iu"
                else ""
            )
            lines.append(
                f"{start}: the {len(names):,} of {n:,} that it compares{listing}, since the others "
                f"may differ in their noise (see {option('spreads', 'equal')})."
            )
        elif name in design.pooling_reasons:
            lines.append(
                f"{start}: all {n:,}, since {design.pooling_reasons[name]}. Their variance is "
                "pooled, which claims too much where the compared samples are the noisier ones."
            )
    if len(lines) > _MAX_PLAN_LINES:
        lines[_MAX_PLAN_LINES:] = [
            f"Samples for {len(lines) - _MAX_PLAN_LINES} more: by the same rule."
        ]
    return lines
