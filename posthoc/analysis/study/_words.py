"""A contrast in the study's own words, for the findings."""

from posthoc.analysis.study._design import StudyDesign
from posthoc.hypotheses import StudyWording, guess_hypothesis_noun
from posthoc.samples import Matrix
from posthoc.stats import ContrastFit, ContrastRequest


def wording_for_contrast(design: StudyDesign, fit: ContrastFit, X: Matrix) -> StudyWording:
    """Return the noun, the unit and the verbs with which the findings describe this contrast."""
    unit = None if design.kind_of_test == "correlation" else X.unit
    (differ, up, down), alternative = (
        _verb_phrases_by_effect_direction(design, fit),
        design.question.alternative,
    )
    if alternative == "two-sided" or up is None or down is None:
        return StudyWording(guess_hypothesis_noun(X.heading, X.labels), unit, differ, up, down)
    one_sided = _one_sided_verb_phrase(fit, up if alternative == "greater" else down, alternative)
    return StudyWording(
        guess_hypothesis_noun(X.heading, X.labels), unit, one_sided, up, down, alternative
    )


def _one_sided_verb_phrase(fit: ContrastFit, verb: str, alternative: str) -> str:
    """Return the verb phrase for the discoveries of a one-sided test, with any conditions.

    `verb` is the plain phrase for the tested side, such as "are higher in B than in A".
    """
    assert fit.request is not None
    if _is_interaction_or_weighted_sum(fit.request):
        sign = "positive" if alternative == "greater" else "negative"
        verb = f"have a {sign} effect ({fit.effect_description})"
    elif fit.request.tested:
        verb += _describe_contrast_conditions(fit)
    return verb if fit.model.has_constant else f"{verb}, assuming symmetric noise"


def _is_interaction_or_weighted_sum(contrast: ContrastRequest) -> bool:
    """Return whether the contrast is an interaction or has explicit weights.

    Any other contrast is a plain difference of means or a slope.
    """
    return (
        len(contrast.tested) > 1
        or contrast.weights is not None
        or contrast.level_weights is not None
    )


def _describe_contrast_conditions(fit: ContrastFit) -> str:
    """Return clauses such as " where sex is F", for a contrast at set values of other columns."""
    assert fit.request is not None
    level_clauses = (f" where {name} is {value}" for name, value in fit.request.conditions)
    mean_clauses = (
        f" where {name} is at its mean of {mean:.4g}" for name, mean in fit.covariate_means.items()
    )
    return "".join([*level_clauses, *mean_clauses])


def _verb_phrases_by_effect_direction(
    design: StudyDesign, fit: ContrastFit
) -> tuple[str, str | None, str | None]:
    """Return three verb phrases for the findings: for any effect, a positive and a negative one.

    An example is "change with age", "rise with age" and "fall with age". The last two are None for
    an F test, which has no direction.
    """
    contrast = fit.request
    assert contrast is not None
    where = _describe_contrast_conditions(fit)
    if not contrast.tested:
        null = f"{design.question.null_value or 0:g}"
        # Skew alone can pass for a mean, so the finding itself says what it rests on.
        differ = f"have a mean other than {null}, assuming symmetric noise"
        return differ, f"are above {null}", f"are below {null}"
    name, levels = contrast.tested[0], list(fit.levels.get(contrast.tested[0], ()))
    if fit.model.n_tested > 1:
        if len(contrast.tested) == 1 and levels:
            return f"differ between the levels of {name}{where}", None, None
        if len(contrast.tested) > 1:
            return f"show an interaction of {' and '.join(contrast.tested)}{where}", None, None
        return f"depend on {name}{where}", None, None
    if _is_interaction_or_weighted_sum(contrast):
        effect = f"effect ({fit.effect_description})"
        if not fit.model.has_constant:
            effect += ", assuming symmetric noise"
        return f"have an {effect}", "have a positive effect", "have a negative effect"
    if not levels:
        return f"change with {name}{where}", f"rise with {name}", f"fall with {name}"
    sides = contrast.sides or ((levels[1],), (levels[0],))
    # "2" or "B" says little without its column, and then both sides get it.
    are_self_explanatory = all(
        len(level) > 1 and level[0].isalpha() for side in sides for level in side
    )
    first, second = (
        _describe_compared_levels("" if are_self_explanatory else f"{name} ", side)
        for side in sides
    )
    higher, lower = (f"are {how} in {first} than in {second}" for how in ("higher", "lower"))
    comma = "," if len(sides[0]) > 1 else ""
    return f"differ between {first}{comma} and {second}{where}", higher, lower


def _describe_compared_levels(prefix: str, levels: tuple[str, ...]) -> str:
    """Return one side of a comparison in words, such as "the mean of B and C"."""
    return f"{'the mean of ' if len(levels) > 1 else ''}{prefix}{' and '.join(levels)}"
