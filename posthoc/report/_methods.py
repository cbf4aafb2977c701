"""How a family was made, in words fit for a paper."""

from posthoc._version import __version__
from posthoc.calibration import SHIFT_INVARIANT_ERRORS_ASSUMPTION
from posthoc.families import (
    APPROXIMATE,
    AS_VALID_AS_ITS_PVALUES,
    EXACT,
    EffectBounds,
    ReferenceFamily,
    calibrated_region_part_of,
    describe_confidence_with_error_rate,
    guarantee_of,
    have_joint_guarantee,
    method_and_test_of,
)
from posthoc.hypotheses import hypotheses_from


def methods_paragraph(family: ReferenceFamily) -> str:
    """The method, level, assumption, permutations, seed and version, as a paragraph.

    Parameters
    ----------
    family
        The family to describe.

    Returns
    -------
    str
        With any caveats at its end.

    Examples
    --------
    >>> import posthoc as ph
    >>> ph.report.methods_paragraph(ph.simes([0.01, 0.5]))[:52]
    'Post hoc bounds on the number of true discoveries am'
    """
    sentences = [
        f"Post hoc bounds on the number of true discoveries among {family.m:,} tested hypotheses "
        f"were computed with posthoc {__version__}, using {family.method}."
    ]
    if (claim := guarantee_of(family).claim) is not None:
        sentences.append(f"A true discovery is here an effect that is {claim}.")
    if family.n_permutations is not None:
        seed = "" if family.seed is None else f" (random seed {family.seed})"
        lambda_ = guarantee_of(family).lambda_
        sentences.append(
            f"The calibration used {family.n_permutations:,} permutations or null draws, the "
            f"observed data among them{seed}"
            + ("." if lambda_ is None else f", and gave λ = {lambda_:.4g}.")
        )
    if (regional := calibrated_region_part_of(family)) is not None:
        sentences.append(
            "The regions were taken as fixed in advance. Inside each, the thresholds were "
            "min(0.05, λk³/(500(k + 10)²))"
            + ("." if regional.lambda_ is None else f", with λ = {regional.lambda_:.4g} for all.")
        )
    route, level = (
        method_and_test_of(family),
        f"{100 * (1 - family.alpha):.6g}% (α = {family.alpha:g})",
    )
    holds = {
        EXACT: f"With probability at least {level}",
        APPROXIMATE: f"With probability about {level}",
        AS_VALID_AS_ITS_PVALUES: (
            f"If {route.validity_condition}, then with probability at least {level}"
        ),
    }[route.guarantee_kind]
    sentences += [
        f"{holds}, the bounds hold for all sets at once, including those chosen after seeing the "
        f"data. This guarantee is {route.guarantee_kind}.",
        *filter(None, [route.error_rate_sentence]),
        f"This assumes that {guarantee_of(family).assumption}.",
    ]
    for caveat in hypotheses_from(family).caveats:
        sentences.append(f"{'Caveat' if caveat.applies else 'Note'}: {caveat.finding}.")
    return " ".join(sentences)


def effect_bounds_methods_paragraph(family: ReferenceFamily, effects: EffectBounds) -> str:
    """Return the methods text for bounds on effects that accompany a family's bounds."""
    signs, bounded = effects.beyond(), "signs and sizes" if effects.has_sizes else "signs"
    if have_joint_guarantee(family, effects):
        return (
            f"The same thresholds bound the {bounded} of effects under the same guarantee, for all "
            f"sets, sizes and sides at once, assuming that {SHIFT_INVARIANT_ERRORS_ASSUMPTION}."
        )
    return (
        f"The {bounded} of effects were bounded by {effects.method}, for all sets, sizes and sides "
        f"at once. That is a second guarantee, with {describe_confidence_with_error_rate(signs)}, "
        f"and assumes that {SHIFT_INVARIANT_ERRORS_ASSUMPTION}."
    )
