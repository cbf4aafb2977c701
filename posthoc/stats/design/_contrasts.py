"""The text of a contrast. Names may hold anything, so it is matched against those that exist."""

import itertools
import math
import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeAlias

from posthoc._errors import InputError, examples
from posthoc._remedies import option
from posthoc.stats.design._arithmetic import check_vector, vector_in, weights_in
from posthoc.stats.design._expressions import quoted_name, with_powers
from posthoc.stats.design._formula import Formula, Term

Levels: TypeAlias = Mapping[str, Sequence[str]]  # of each categorical variable
Conditions: TypeAlias = tuple[tuple[str, str], ...]

INTERCEPT = "Intercept"


@dataclass(frozen=True)
class ContrastRequest:
    """A parsed contrast: the variables that it tests, and any levels, conditions or weights.

    `tested` is empty for the intercept. `sides` has the levels whose means are compared, the
    reference last.
    """

    tested: Term
    sides: tuple[Term, Term] | None = None
    conditions: Conditions = ()
    weights: tuple[float, ...] | None = None  # on the tested variables, in place of their slopes
    level_weights: tuple[float, ...] | None = None  # on the levels of both sides, unless means

    @classmethod
    def by_weights(cls, variables: Sequence[str], weights: Sequence[float]) -> "ContrastRequest":
        """Return the contrast with these weights on the variables, as in a row of FSL's
        design.con.
        """
        used = {name: float(w) for name, w in zip(variables, weights, strict=True) if w}
        return cls(tuple(used), weights=tuple(used.values()))

    @classmethod
    def by_levels(cls, factor: str, weights: Mapping[str, float]) -> "ContrastRequest":
        """Return the contrast that gives these weights, which add up to 0, to a factor's levels."""
        gains = tuple(level for level, weight in weights.items() if weight > 0)
        losses = tuple(level for level, weight in weights.items() if weight < 0)
        ordered = tuple(weights[level] for level in (*gains, *losses))
        of_means = cls((factor,), (gains, losses))
        if all(math.isclose(weights[name], own) for name, own in of_means.weight_of_level.items()):
            return of_means
        return replace(of_means, level_weights=ordered)

    @property
    def weight_of_level(self) -> dict[str, float]:
        """The weight of each level on the two sides; empty if the contrast names none."""
        if self.sides is None:
            return {}
        gains, losses = self.sides
        of_means = [1 / len(gains)] * len(gains) + [-1 / len(losses)] * len(losses)
        return dict(zip((*gains, *losses), self.level_weights or of_means, strict=True))


def contrast_texts(formula: Formula, given: Sequence[str] | None) -> list[str]:
    """Return the contrasts given, or the default for a formula that has at most one term."""
    if not given and len(formula.terms) > 1:
        raise InputError(
            f"{option('formula')} has several terms, so say which to test with "
            f"{option('contrast')}: {_forms(formula)}"
        )
    texts = [text.strip() for text in given or []]
    if len(set(texts)) < len(texts):
        raise InputError(f"{option('contrast')} has the same text twice: {examples(texts, 10)}")
    return texts or [":".join(formula.terms[0]) if formula.terms else INTERCEPT]


def compared_variables(formula: Formula, texts: Sequence[str]) -> set[str]:
    """Return the variables whose levels a contrast names. They are categories, even if numeric."""
    return {
        name
        for text in texts
        for head, rest in _splits(text, ":")
        if " vs " in rest and (name := _match_known_name(head, formula.variables))
    }


def read_contrast(text: str, formula: Formula, levels: Levels) -> ContrastRequest:
    """Parse the text of a contrast. Raise `InputError` unless it has exactly one reading."""
    readings = set(_heads(text, formula, levels))
    for head, tail in _splits(text, " in "):
        readings |= {
            replace(asked, conditions=conditions)
            for asked in _heads(head, formula, levels)
            for conditions in _conditions(tail, formula, levels)
            if asked.tested and _are_distinct([*asked.tested, *(name for name, _ in conditions)])
        }
    if len(readings) == 1:
        return readings.pop()
    if len({asked.tested for asked in readings}) > 1 and "-" in text:
        raise InputError(
            f"the levels of {text!r} belong to several factors; name one, as in 'group: B vs A'"
        )
    if readings:
        raise InputError(f"the contrast {text!r} can be read in two ways; put its names in quotes")
    known = [f"{name} has {examples(own, 8)}" for name, own in levels.items() if name in text]
    raise InputError(
        f"the contrast {text!r} does not fit {formula.text!r}"
        + (f", in which {' and '.join(known)}" if known else "")
        + f". It may be {_forms(formula)}"
    )


def _forms(formula: Formula) -> str:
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


def _splits(text: str, mark: str) -> Iterator[tuple[str, str]]:
    """Yield the text before and after each match of the pattern `mark`."""
    return ((text[: found.start()], text[found.end() :]) for found in re.finditer(mark, text))


def _match_known_name(text: str, known: Sequence[str]) -> str | None:
    """Return the known name that the text spells, bare or in quotes or C(…), or None."""
    text = unicodedata.normalize("NFC", text.strip())
    inner = re.fullmatch(r"C\((.*)\)", text)
    spellings = [text, *([inner[1].strip()] if inner else [])]
    spellings += list(filter(None, map(quoted_name, spellings)))
    spellings += [own[1:-1] for own in spellings if own[:1] in "`'\"" and own[:1] == own[-1:]]
    found = [name for own in spellings for name in known if name == own]
    # Formulaic respaces an expression, as in I(age ** 2).
    bare = with_powers(text).replace(" ", "")
    found += [name for name in known if name.endswith(")") and name.replace(" ", "") == bare]
    return next(iter(found), None)


def _terms(text: str, variables: Sequence[str]) -> Iterator[Term]:
    if name := _match_known_name(text, variables):
        yield (name,)
    for first, rest in _splits(text, ":"):
        if name := _match_known_name(first, variables):
            yield from ((name, *others) for others in _terms(rest, variables))


def _heads(text: str, formula: Formula, levels: Levels) -> list[ContrastRequest]:
    """Return the readings of a contrast without conditions, in the first syntax that fits."""
    return (
        list(_own_heads(text, formula, levels))
        or list(_differences(text, levels))
        or list(_sums_of_levels(text, formula, levels))
        or list(_sums_of_slopes(text, formula, levels))
        or list(_vectors(text, formula, levels))
    )


def _sums_of_levels(text: str, formula: Formula, levels: Levels) -> Iterator[ContrastRequest]:
    """Yield the readings as arithmetic on one factor's levels, as makeContrasts takes it."""
    for factor, own in levels.items():
        spellings = {factor + level: level for level in own} | {level: level for level in own}
        found = weights_in(text.strip().removeprefix(f"{factor}:"), list(spellings))
        if found is None:
            continue
        weights = dict.fromkeys((spellings[name] for name in found), 0.0)
        for name, weight in found.items():
            weights[spellings[name]] += weight
        # Beside an intercept, R's coefficient groupB is B less the reference.
        are_coefficients = formula.has_intercept and set(found).isdisjoint(own)
        if are_coefficients and own[0] not in weights and _is_coded_as_in_r(factor, formula, own):
            weights[own[0]] = -sum(weights.values())
        yield _level_contrast(text, factor, weights)


def _is_coded_as_in_r(factor: str, formula: Formula, levels: Sequence[str]) -> bool:
    """Return whether R's coefficients of a factor are surely the contrasts that ours are."""
    # R sorts by the locale, which ignores case, and either ignores signs or puts them first. An
    # order that is not the sorted one was given by the user.
    orders = (sorted(levels, key=partial(_sort_key, sign)) for sign in ("", " "))
    sorts_otherwise = list(levels) == sorted(levels) and any(own != list(levels) for own in orders)
    return not sorts_otherwise and not formula.crossed_with((factor,))


def _sort_key(sign: str, level: str) -> str:
    return re.sub(r"[\W_]", sign, level.casefold())


def _level_contrast(text: str, factor: str, weights: Mapping[str, float]) -> ContrastRequest:
    total, size = sum(weights.values()), sum(map(abs, weights.values()))
    if size == 0 or abs(total) > 1e-9 * size:
        raise InputError(
            f"the weights of the contrast {text!r} add up to {total:.3g}, so it does not compare "
            f"the levels of {factor} with each other. Make them add up to 0, as in 'B - A' or "
            "'(A + B)/2 - C'"
        )
    return ContrastRequest.by_levels(
        factor, {level: w for level, w in weights.items() if abs(w) > 1e-12}
    )


def _slopes(formula: Formula, levels: Levels) -> list[str]:
    """Return the variables that are one column of numbers each, and in no interaction."""
    plain = (name for name in formula.variables if name not in (*levels, *formula.computed))
    return [name for name in plain if not formula.crossed_with((name,))]


def _sums_of_slopes(text: str, formula: Formula, levels: Levels) -> Iterator[ContrastRequest]:
    """Yield the reading as arithmetic on numeric columns, such as patients - controls."""
    if (weights := weights_in(text, _slopes(formula, levels))) is not None:
        yield ContrastRequest.by_weights(list(weights), list(weights.values()))


def _vectors(text: str, formula: Formula, levels: Levels) -> Iterator[ContrastRequest]:
    """Yield the reading as a weight for each column that R's model.matrix would make."""
    if (vector := vector_in(text)) is None:
        return
    slopes = _slopes(formula, levels)
    if not all(
        name in slopes or (name in levels and _is_coded_as_in_r(name, formula, levels[name]))
        for name in formula.variables
    ):
        raise InputError(
            f"programs differ in the columns that they make of {formula.text!r}, so the weights "
            f"{text!r} are not safe to read. Name the levels instead, as in '(A - B) - (C - D)'"
        )
    columns = [(INTERCEPT, "")] * formula.has_intercept
    for name in formula.variables:  # without an intercept, the first factor keeps all its levels
        has_constant = formula.has_intercept or any(level for _, level in columns)
        kept = [""] if name in slopes else levels[name][1 if has_constant else 0 :]
        columns += [(name, level) for level in kept]
    check_vector(text, vector, ["".join(column) for column in columns])
    used = {column: weight for column, weight in zip(columns, vector, strict=True) if weight}
    names = list(dict.fromkeys(name for name, _ in used))
    if set(names) <= set(slopes):
        yield ContrastRequest.by_weights(names, list(used.values()))
    elif len(names) == 1 and names[0] in levels:
        weights, reference = {level: w for (_, level), w in used.items()}, levels[names[0]][0]
        if (names[0], reference) not in columns:
            weights[reference] = -sum(weights.values())
        yield _level_contrast(text, names[0], weights)
    else:
        raise InputError(
            f"the contrast {text!r} weighs {' and '.join(names)}. It may weigh the levels of one "
            f"factor, or columns of numbers; {INTERCEPT!r} tests the mean"
        )


def _differences(text: str, levels: Levels) -> Iterator[ContrastRequest]:
    """Yield the readings as a difference of two levels, as limma's B - A or groupB - groupA."""
    for name, own in levels.items():
        spellings = {name + level: level for level in own} | {level: level for level in own}
        for sides in _splits(text.strip().removeprefix(f"{name}:"), "[-−]"):
            first, second = (_match_known_name(side, list(spellings)) for side in sides)
            if first and second and spellings[first] != spellings[second]:
                yield ContrastRequest((name,), ((spellings[first],), (spellings[second],)))


def _own_heads(text: str, formula: Formula, levels: Levels) -> Iterator[ContrastRequest]:
    """Yield the readings as the intercept, a term, or levels as in "group: B vs A"."""
    if text.strip() == INTERCEPT and formula.has_intercept:
        yield ContrastRequest(())
    for tested in _terms(text, formula.variables):
        if _are_distinct(tested) and any(set(tested) <= set(term) for term in formula.terms):
            yield ContrastRequest(tested)
    for head, rest in _splits(text, ":"):
        if name := _match_known_name(head, list(levels)):
            for sides in _splits(rest, r" vs\.? "):
                for own, others in itertools.product(*(_sums(s, levels[name]) for s in sides)):
                    if _are_distinct([*own, *others]):
                        yield ContrastRequest((name,), (own, others))


def _sums(text: str, levels: Sequence[str]) -> Iterator[Term]:
    """Yield the readings as one level, or as several joined by +.

    A level's own name takes precedence, since it may hold a plus, as "CD4+" does.
    """
    if (level := _match_known_name(text, levels)) is not None:
        yield (level,)
        return
    for first, rest in _splits(text, r"\+"):
        if (level := _match_known_name(first, levels)) is not None:
            yield from ((level, *others) for others in _sums(rest, levels))


def _conditions(text: str, formula: Formula, levels: Levels) -> Iterator[Conditions]:
    """Yield the readings as one condition name=value, or several joined by commas or "and"."""
    for head, value in _splits(text, "="):
        name = _match_known_name(head, formula.columns)
        if name is None:
            continue
        if name in levels and (level := _match_known_name(value, levels[name])) is not None:
            yield ((name, level),)
        elif name not in levels and re.fullmatch(r"\s*-?\d*\.?\d+\s*", value):
            yield ((name, value.strip()),)
    for first, rest in _splits(text, ",| and "):
        for own in _conditions(first, formula, levels):
            yield from (own + others for others in _conditions(rest, formula, levels))
