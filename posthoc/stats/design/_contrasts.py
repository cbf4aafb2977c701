"""Parsing the text of a contrast.

Names may hold any character, so the text is matched against the names that exist. Each parser
yields every possible reading, and a contrast is accepted only if it has exactly one.
"""

import itertools
import math
import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeAlias

from posthoc._errors import InputError, quote_examples
from posthoc._remedies import option
from posthoc.stats.design._arithmetic import (
    check_weight_vector,
    parse_weight_vector,
    parse_weighted_sum,
)
from posthoc.stats.design._expressions import replace_carets_with_powers, unquote_column_name
from posthoc.stats.design._formula import Formula, Term

Levels: TypeAlias = Mapping[str, Sequence[str]]  # of each categorical variable
Conditions: TypeAlias = tuple[tuple[str, str], ...]  # (column, value), as from "in sex=F"

INTERCEPT = "Intercept"


@dataclass(frozen=True)
class ContrastRequest:
    """A parsed contrast: the variables that it tests, and any levels, conditions or weights.

    - `tested`: the variables; none for the intercept.
    - `sides`: the two sets of levels that are compared, as ((B,), (A,)) for "B vs A".
    - `conditions`: pairs of a column and its value, as from "in sex=F".
    - `weights`: one for each tested variable, if the contrast is a weighted sum of their slopes.
    - `level_weights`: one for each level in `sides`, unless the contrast is simply the difference
      between the means of the two sets.
    """

    tested: Term
    sides: tuple[Term, Term] | None = None
    conditions: Conditions = ()
    weights: tuple[float, ...] | None = None
    level_weights: tuple[float, ...] | None = None

    @classmethod
    def from_variable_weights(
        cls, variables: Sequence[str], weights: Sequence[float]
    ) -> "ContrastRequest":
        """Return the contrast with these weights on the variables, as in FSL's design.con."""
        used = {name: float(w) for name, w in zip(variables, weights, strict=True) if w}
        return cls(tuple(used), weights=tuple(used.values()))

    @classmethod
    def from_level_weights(cls, factor: str, weights: Mapping[str, float]) -> "ContrastRequest":
        """Return the contrast that gives these weights, which add up to 0, to a factor's levels."""
        positive = tuple(level for level, weight in weights.items() if weight > 0)
        negative = tuple(level for level, weight in weights.items() if weight < 0)
        ordered = tuple(weights[level] for level in (*positive, *negative))
        difference_of_means = cls((factor,), (positive, negative))
        # Weights that just compare two means get the plain form, so that such readings are equal.
        if all(
            math.isclose(weights[name], w)
            for name, w in difference_of_means.weights_by_level.items()
        ):
            return difference_of_means
        return replace(difference_of_means, level_weights=ordered)

    @property
    def weights_by_level(self) -> dict[str, float]:
        """The contrast's weight on each level that it compares; empty if it names no levels."""
        if self.sides is None:
            return {}
        positive, negative = self.sides
        equal_weights = [1 / len(positive)] * len(positive) + [-1 / len(negative)] * len(negative)
        return dict(zip((*positive, *negative), self.level_weights or equal_weights, strict=True))


def contrast_texts_or_default(formula: Formula, user_texts: Sequence[str] | None) -> list[str]:
    """Return the user's contrasts, or the default one for a formula with at most one term."""
    if not user_texts and len(formula.terms) > 1:
        raise InputError(
            f"{option('formula')} has several terms, so say which to test with "
            f"{option('contrast')}: {_describe_contrast_forms(formula)}"
        )
    texts = [text.strip() for text in user_texts or []]
    if len(set(texts)) < len(texts):
        raise InputError(
            f"{option('contrast')} has the same text twice: {quote_examples(texts, 10)}"
        )
    return texts or [":".join(formula.terms[0]) if formula.terms else INTERCEPT]


def variables_compared_by_level(formula: Formula, texts: Sequence[str]) -> set[str]:
    """Return the variables that some contrast compares by level, as in "dose: 2 vs 1".

    Such a variable is categorical, even if its values are numbers.
    """
    return {
        name
        for text in texts
        for head, rest in _each_two_way_split(text, ":")
        if " vs " in rest and (name := _match_known_name(head, formula.variables))
    }


def parse_contrast(text: str, formula: Formula, levels: Levels) -> ContrastRequest:
    """Parse the text of a contrast. Raise `InputError` if it is invalid or ambiguous."""
    # A name may itself hold " in ", so read the text whole, and also split at each of them.
    readings = set(_parse_without_conditions(text, formula, levels))
    for head, tail in _each_two_way_split(text, " in "):
        readings |= {
            replace(request, conditions=conditions)
            for request in _parse_without_conditions(head, formula, levels)
            for conditions in _parse_conditions(tail, formula, levels)
            if request.tested
            and _are_distinct([*request.tested, *(name for name, _ in conditions)])
        }
    if len(readings) == 1:
        return readings.pop()
    if len({request.tested for request in readings}) > 1 and "-" in text:
        raise InputError(
            f"the levels of {text!r} belong to several factors; name one, as in 'group: B vs A'"
        )
    if readings:
        raise InputError(f"the contrast {text!r} can be read in two ways; put its names in quotes")
    level_lists = [
        f"{name} has {quote_examples(factor_levels, 8)}"
        for name, factor_levels in levels.items()
        if name in text
    ]
    raise InputError(
        f"the contrast {text!r} does not fit {formula.text!r}"
        + (f", in which {' and '.join(level_lists)}" if level_lists else "")
        + f". It may be {_describe_contrast_forms(formula)}"
    )


def _describe_contrast_forms(formula: Formula) -> str:
    """Describe the forms that a contrast may take in this formula, for an error message."""
    terms = [":".join(term) for term in formula.terms]
    if formula.has_intercept:
        terms.insert(0, INTERCEPT)
    return (
        f"a term ({', '.join(terms)}), levels as in 'B - A', 'group: B vs A' or 'group: B + C vs "
        "A', arithmetic as in '(A - B) - (C - D)', or those "
        "under a condition, as in 'group: B vs A in sex=F'"
    )


def _are_distinct(names: Sequence[str]) -> bool:
    return len(set(names)) == len(names)


def _each_two_way_split(text: str, separator: str) -> Iterator[tuple[str, str]]:
    """Yield the text before and after each match of the pattern `separator`."""
    return ((text[: match.start()], text[match.end() :]) for match in re.finditer(separator, text))


def _match_known_name(text: str, known_names: Sequence[str]) -> str | None:
    """Return the known name that the text spells, bare or in quotes or C(…), or None."""
    text = unicodedata.normalize("NFC", text.strip())
    # List the spellings to try, the most literal first, so that a name with quotes in it wins.
    inner = re.fullmatch(r"C\((.*)\)", text)
    spellings = [text, *([inner[1].strip()] if inner else [])]
    spellings += list(filter(None, map(unquote_column_name, spellings)))
    spellings += [
        spelling[1:-1]
        for spelling in spellings
        if spelling[:1] in "`'\"" and spelling[:1] == spelling[-1:]
    ]
    matches = [name for spelling in spellings for name in known_names if name == spelling]
    # Formulaic respaces an expression, as in I(age ** 2).
    without_spaces = replace_carets_with_powers(text).replace(" ", "")
    matches += [
        name
        for name in known_names
        if name.endswith(")") and name.replace(" ", "") == without_spaces
    ]
    return next(iter(matches), None)


def _parse_variable_or_interaction(text: str, variables: Sequence[str]) -> Iterator[Term]:
    """Yield each way to parse the text as one variable, or as several joined by colons."""
    if name := _match_known_name(text, variables):
        yield (name,)
    for first, rest in _each_two_way_split(text, ":"):
        if name := _match_known_name(first, variables):
            yield from (
                (name, *others) for others in _parse_variable_or_interaction(rest, variables)
            )


def _parse_without_conditions(text: str, formula: Formula, levels: Levels) -> list[ContrastRequest]:
    """Return the possible parses of a contrast that has no condition such as "in sex=F".

    The syntaxes are tried in turn, and only the first that gives any parse is used.
    """
    return (
        list(_parse_term_or_level_comparison(text, formula, levels))
        or list(_parse_level_difference(text, levels))
        or list(_parse_level_arithmetic(text, formula, levels))
        or list(_parse_slope_arithmetic(text, formula, levels))
        or list(_parse_weight_vector(text, formula, levels))
    )


def _parse_level_arithmetic(
    text: str, formula: Formula, levels: Levels
) -> Iterator[ContrastRequest]:
    """Yield each way to parse the text as arithmetic on one factor's levels, as "(A + B)/2 - C"."""
    for factor, factor_levels in levels.items():
        # A level may be written bare, or after its factor's name as in R: B or groupB.
        spellings = {factor + level: level for level in factor_levels} | {
            level: level for level in factor_levels
        }
        weight_by_spelling = parse_weighted_sum(
            text.strip().removeprefix(f"{factor}:"), list(spellings)
        )
        if weight_by_spelling is None:
            continue
        weights = dict.fromkeys((spellings[name] for name in weight_by_spelling), 0.0)
        for name, weight in weight_by_spelling.items():
            weights[spellings[name]] += weight
        # Beside an intercept, R's coefficient groupB is B less the reference.
        are_coefficients = formula.has_intercept and set(weight_by_spelling).isdisjoint(
            factor_levels
        )
        if (
            are_coefficients
            and factor_levels[0] not in weights
            and _matches_r_factor_coding(factor, formula, factor_levels)
        ):
            weights[factor_levels[0]] = -sum(weights.values())
        yield _contrast_from_level_weights(text, factor, weights)


def _matches_r_factor_coding(factor: str, formula: Formula, levels: Sequence[str]) -> bool:
    """Return whether R's model.matrix would surely give a factor the same columns as we do.

    For that, R must put the levels in the same order, and the factor must be in no interaction.
    """
    # R sorts by the locale, which ignores case, and either ignores punctuation or puts it first. An
    # order that is not the sorted one was given by the user.
    orders = (
        sorted(levels, key=partial(_locale_sort_key, replacement)) for replacement in ("", " ")
    )
    r_may_sort_differently = list(levels) == sorted(levels) and any(
        order != list(levels) for order in orders
    )
    return not r_may_sort_differently and not formula.variables_interacting_with((factor,))


def _locale_sort_key(replacement: str, level: str) -> str:
    """Return the level in lower case with its punctuation replaced, to sort as a locale does."""
    return re.sub(r"[\W_]", replacement, level.casefold())


def _contrast_from_level_weights(
    text: str, factor: str, weights: Mapping[str, float]
) -> ContrastRequest:
    """Return the contrast with these weights on levels. Raise `InputError` unless they sum to 0."""
    total, total_magnitude = sum(weights.values()), sum(map(abs, weights.values()))
    if total_magnitude == 0 or abs(total) > 1e-9 * total_magnitude:
        raise InputError(
            f"the weights of the contrast {text!r} add up to {total:.3g}, so it does not compare "
            f"the levels of {factor} with each other. Make them add up to 0, as in 'B - A' or "
            "'(A + B)/2 - C'"
        )
    return ContrastRequest.from_level_weights(
        factor, {level: w for level, w in weights.items() if abs(w) > 1e-12}
    )


def _numeric_main_effects(formula: Formula, levels: Levels) -> list[str]:
    """Return the variables that are one column of numbers each, and in no interaction."""
    plain = (name for name in formula.variables if name not in (*levels, *formula.computed))
    return [name for name in plain if not formula.variables_interacting_with((name,))]


def _parse_slope_arithmetic(
    text: str, formula: Formula, levels: Levels
) -> Iterator[ContrastRequest]:
    """Yield the contrast, if the text is arithmetic on numeric columns, such as "x1 - x2"."""
    if (weights := parse_weighted_sum(text, _numeric_main_effects(formula, levels))) is not None:
        yield ContrastRequest.from_variable_weights(list(weights), list(weights.values()))


def _parse_weight_vector(text: str, formula: Formula, levels: Levels) -> Iterator[ContrastRequest]:
    """Yield the contrast, if the text is a vector of weights such as "0 1 -1".

    The weights are on the columns that R's model.matrix would make. Raise `InputError` if those
    columns are uncertain, or the weights do not suit them.
    """
    if (vector := parse_weight_vector(text)) is None:
        return
    slopes = _numeric_main_effects(formula, levels)
    if not all(
        name in slopes or (name in levels and _matches_r_factor_coding(name, formula, levels[name]))
        for name in formula.variables
    ):
        raise InputError(
            f"programs differ in the columns that they make of {formula.text!r}, so the weights "
            f"{text!r} are not safe to read. Name the levels instead, as in '(A - B) - (C - D)'"
        )
    # List R's columns as (variable, level), where a number has the level "".
    columns = [(INTERCEPT, "")] * formula.has_intercept
    for name in formula.variables:  # without an intercept, the first factor keeps all its levels
        has_constant = formula.has_intercept or any(level for _, level in columns)
        kept = [""] if name in slopes else levels[name][1 if has_constant else 0 :]
        columns += [(name, level) for level in kept]
    check_weight_vector(text, vector, ["".join(column) for column in columns])
    used = {column: weight for column, weight in zip(columns, vector, strict=True) if weight}
    names = list(dict.fromkeys(name for name, _ in used))
    # The weights may be on numeric columns, or on the levels of a single factor.
    if set(names) <= set(slopes):
        yield ContrastRequest.from_variable_weights(names, list(used.values()))
    elif len(names) == 1 and names[0] in levels:
        weights, reference = {level: w for (_, level), w in used.items()}, levels[names[0]][0]
        # Each coefficient is then a level less the reference, which takes the opposite weight.
        if (names[0], reference) not in columns:
            weights[reference] = -sum(weights.values())
        yield _contrast_from_level_weights(text, names[0], weights)
    else:
        raise InputError(
            f"the contrast {text!r} weighs {' and '.join(names)}. It may weigh the levels of one "
            f"factor, or columns of numbers; {INTERCEPT!r} tests the mean"
        )


def _parse_level_difference(text: str, levels: Levels) -> Iterator[ContrastRequest]:
    """Yield each way to parse the text as a difference of levels: "B - A" or "groupB - groupA"."""
    for name, factor_levels in levels.items():
        spellings = {name + level: level for level in factor_levels} | {
            level: level for level in factor_levels
        }
        for sides in _each_two_way_split(text.strip().removeprefix(f"{name}:"), "[-−]"):
            first, second = (_match_known_name(side, list(spellings)) for side in sides)
            if first and second and spellings[first] != spellings[second]:
                yield ContrastRequest((name,), ((spellings[first],), (spellings[second],)))


def _parse_term_or_level_comparison(
    text: str, formula: Formula, levels: Levels
) -> Iterator[ContrastRequest]:
    """Yield each way to parse the text as "Intercept", a model term, or "group: B vs A"."""
    if text.strip() == INTERCEPT and formula.has_intercept:
        yield ContrastRequest(())
    for tested in _parse_variable_or_interaction(text, formula.variables):
        if _are_distinct(tested) and any(set(tested) <= set(term) for term in formula.terms):
            yield ContrastRequest(tested)
    for head, rest in _each_two_way_split(text, ":"):
        if name := _match_known_name(head, list(levels)):
            for sides in _each_two_way_split(rest, r" vs\.? "):
                for first_side, second_side in itertools.product(
                    *(_parse_plus_joined_levels(s, levels[name]) for s in sides)
                ):
                    if _are_distinct([*first_side, *second_side]):
                        yield ContrastRequest((name,), (first_side, second_side))


def _parse_plus_joined_levels(text: str, levels: Sequence[str]) -> Iterator[Term]:
    """Yield each way to parse the text as one level, or as several joined by +.

    A level's own name takes precedence, since it may hold a plus, as "CD4+" does.
    """
    if (level := _match_known_name(text, levels)) is not None:
        yield (level,)
        return
    for first, rest in _each_two_way_split(text, r"\+"):
        if (level := _match_known_name(first, levels)) is not None:
            yield from ((level, *others) for others in _parse_plus_joined_levels(rest, levels))


def _parse_conditions(text: str, formula: Formula, levels: Levels) -> Iterator[Conditions]:
    """Yield each way to parse the text as conditions name=value, joined by commas or "and"."""
    for head, value in _each_two_way_split(text, "="):
        name = _match_known_name(head, formula.required_columns)
        if name is None:
            continue
        if name in levels and (level := _match_known_name(value, levels[name])) is not None:
            yield ((name, level),)
        elif name not in levels and re.fullmatch(r"\s*-?\d*\.?\d+\s*", value):
            yield ((name, value.strip()),)
    for first, rest in _each_two_way_split(text, ",| and "):
        for first_conditions in _parse_conditions(first, formula, levels):
            yield from (
                first_conditions + other_conditions
                for other_conditions in _parse_conditions(rest, formula, levels)
            )
