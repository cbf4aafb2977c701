"""The sentences of the findings: what was compared and found, in the study's own words.

A bound of 0 is put in words, and never given as a bare number.
"""

import pandas as pd

from posthoc._errors import capitalise_first_letter
from posthoc._remedies import render_options_as_flags
from posthoc.families import (
    EffectBounds,
    ReferenceFamily,
    calibrated_region_part_of,
    describe_confidence,
    describe_effect_claim,
    describe_excessive_error_rate,
    guarantee_of,
    have_joint_guarantee,
)
from posthoc.hypotheses import (
    LOG_FOLD_CHANGE,
    Hypotheses,
    applicable_caveat_texts,
    hypotheses_from,
    interpretation_caveat_texts,
)
from posthoc.procedures import format_size_rounded_down, limit_sign_counts_to_discoveries

NO_PROOF_OF_ABSENCE = "That does not show that there is none: the study may be too small to tell."
TRUE_DISCOVERIES = "are true discoveries"
_VERBS_BY_SIDE = {"up": "have a positive effect", "down": "have a negative effect"}


def conjugate_for_count(count: int, phrase: str) -> str:
    """Return the phrase, which starts with a plural verb, in the singular if `count` is 1."""
    if count != 1:
        return phrase
    if phrase == TRUE_DISCOVERIES:
        return "is a true discovery"
    verb, *rest = phrase.split(" ")
    return " ".join([{"are": "is", "have": "has"}.get(verb, f"{verb}s"), *rest])


def discovery_verb_phrase(hypotheses: Hypotheses) -> str | None:
    """Return the verb phrase for true discoveries, such as "differ between B and A", or None."""
    return hypotheses.wording.differ or _VERBS_BY_SIDE.get(hypotheses.one_sided_direction or "")


def min_true_discoveries_overall(family: ReferenceFamily) -> int:
    """Return the lower bound on the number of true discoveries among all tested hypotheses."""
    return family.bound(hypotheses_from(family).is_tested).min_true


def headline_sentences(family: ReferenceFamily, untested_message: str | None) -> list[str]:
    """Return the opening sentences of the findings, with the bound over all hypotheses.

    `untested_message` says how many hypotheses were not tested. If nothing was found, it is given
    first among the possible reasons.
    """
    hypotheses, claim = hypotheses_from(family), guarantee_of(family).claim
    among, verb = f"the {family.m:,} {hypotheses.plural_noun}", discovery_verb_phrase(hypotheses)
    if hypotheses.parts is not None:
        count = (
            "one contrast" if len(hypotheses.parts) == 1 else f"{len(hypotheses.parts)} contrasts"
        )
        among, verb = f"the {family.m:,} tests in {count}", None
    if claim is not None:
        verb = f"have an effect that is {claim}"
    left_out = [] if untested_message is None else [f"Another {untested_message}."]
    if (min_true := min_true_discoveries_overall(family)) > 0:
        predicate = conjugate_for_count(min_true, verb or TRUE_DISCOVERIES)
        claim_text = f"at least {min_true:,} of {among} {predicate}"
        # A permutation test is exact for a difference of any kind, and not for its direction.
        sides = {
            part.one_sided_direction for part in (hypotheses.parts or {"": hypotheses}).values()
        }
        about = "about " if sides != {None} and family.guarantee == "exact" else ""
        sentences = (
            f"With {about}{describe_confidence(family)}, {claim_text}.",
            _describe_inflated_error_rate(family),
        )
        return [" ".join(filter(None, sentences)), *left_out]
    no_discovery = f"No discovery could be certified among {among}."
    if verb is not None:
        no_discovery = f"None of {among} could be certified to {_as_infinitive(verb)}."
    if left_out:
        return [
            no_discovery,
            *left_out,
            "An effect may lie among those, or the study may be too small to tell.",
        ]
    return [f"{no_discovery} {NO_PROOF_OF_ABSENCE}"]


def _as_infinitive(verb: str) -> str:
    """Return a plural verb phrase as it reads after "to": "are higher" becomes "be higher"."""
    return f"be {verb.removeprefix('are ')}" if verb.startswith("are ") else verb


def _describe_inflated_error_rate(family: ReferenceFamily) -> str | None:
    """Return a sentence of warning if the method was measured to err more often than α."""
    excess = describe_excessive_error_rate(family)
    return excess and f"Take care: {excess}."


def describe_certified_signs_and_sizes(
    family: ReferenceFamily, effects: EffectBounds | None
) -> list[str]:
    """Return sentences on how many effects are certified to be up, down, and over twofold."""
    if effects is None:
        return []
    wording = hypotheses_from(effects).wording
    verbs = {
        "up": wording.up or _VERBS_BY_SIDE["up"],
        "down": wording.down or _VERBS_BY_SIDE["down"],
    }
    min_true, (up, down) = (
        min_true_discoveries_overall(family),
        (min_true_discoveries_overall(effects.beyond(0, side)) for side in verbs),
    )
    side = hypotheses_from(family).one_sided_direction
    counts = dict(
        zip(verbs, limit_sign_counts_to_discoveries(up, down, min_true, side), strict=True)
    )
    clauses = [
        f"at least {count:,} {conjugate_for_count(count, verbs[name])}"
        for name, count in counts.items()
        if count
    ]
    if not clauses:
        return []
    # The headline of a one-sided test has said the direction.
    lines = [] if side else [f"{capitalise_first_letter(', and '.join(clauses))}."]
    is_log2 = wording.unit == LOG_FOLD_CHANGE and effects.has_sizes
    if is_log2 and (
        twofold := min(min_true_discoveries_overall(effects.beyond(1, side or "both")), min_true)
    ):
        limit = {"up": "above 1", "down": "below −1", None: "beyond ±1"}[side]
        lines.append(
            f"At least {twofold:,} {conjugate_for_count(twofold, 'change')} more than twofold "
            f"({LOG_FOLD_CHANGE} {limit})."
        )
    if lines and not have_joint_guarantee(family, effects):
        lines[0] += f" {describe_separate_effect_guarantee(effects)}"
    return lines


def describe_separate_effect_guarantee(effects: EffectBounds) -> str:
    """Return the sentence saying that the bounds on directions and sizes are a second guarantee.

    It gives their confidence, and a warning if their calibration is known to err too often.
    """
    signs = effects.beyond()
    line = f"Directions and sizes are a second guarantee, with {describe_confidence(signs)}"
    is_calibrated = signs.n_permutations is not None
    return " ".join(
        filter(None, [f"{line}.", _describe_inflated_error_rate(signs) if is_calibrated else None])
    )


def describe_fixed_regions_assumption(family: ReferenceFamily) -> list[str]:
    """Return a sentence saying that the regions must have been fixed before seeing the results.

    The list is empty unless the family has calibrated regions.
    """
    if calibrated_region_part_of(family) is None:
        return []
    return [
        "The regions were taken as fixed in advance. These bounds do not hold if any region was "
        "chosen after looking at this study's results."
    ]


def describe_effects_beyond_size(
    size_family: ReferenceFamily, size: float, side: str, n_discoveries: int
) -> str:
    """Return the sentence on how many effects are certified to exceed `size` on this `side`.

    `size_family` bounds such effects. The count is limited to `n_discoveries`, the bound on all
    non-zero effects.
    """
    unit = hypotheses_from(size_family).wording.unit
    claim = describe_effect_claim(size, side)
    if size:
        claim += f" in {unit}" if unit else " in the units of the values"
    if (min_true := min(min_true_discoveries_overall(size_family), n_discoveries)) == 0:
        return f"No effect could be certified to be {claim}."
    return f"At least {min_true:,} {'effect is' if min_true == 1 else 'effects are'} {claim}."


def describe_caveats(family: ReferenceFamily) -> list[str]:
    """Return a line for each caveat of the family, which says if it voids the confidence."""
    notes, lines = interpretation_caveat_texts(family), []
    for text in applicable_caveat_texts(family):
        start = "Caveat" if text in notes else "Caveat, under which the confidence does not hold"
        lines.append(f"{start}: {render_options_as_flags(text)}.")
    return lines


def describe_set_signs_and_size(set_row: pd.Series, unit: str | None) -> str:
    """Return the ending of a set's line in the findings, such as "; 5 up and 2 down."

    If a size is certified for half of the set, a sentence on that follows. `set_row` is the set's
    row in the table from `limit_effect_table_to_discoveries`.
    """
    words = [
        f"{set_row[f'min_{side}']:,.0f} {side}" for side in ("up", "down") if set_row[f"min_{side}"]
    ]
    signs = f"; {' and '.join(words)}." if words else "."
    if not set_row["size_of"] > 0:
        return signs
    size = format_size_rounded_down(set_row["size_of"]) + (f" in {unit}" if unit else "")
    return f"{signs} At least half of the {set_row['size']:,.0f} change by more than {size}."
