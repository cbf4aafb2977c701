"""A question resolved on a study's samples. The plan, the test and the methods all read this."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace

import pandas as pd

from posthoc._column_names import composed
from posthoc._errors import InputError, capitalised, examples, note
from posthoc._remedies import option
from posthoc.analysis.study._question import LINEAR_MODEL, Question
from posthoc.analysis.study._sheet import near_twins, warn_of_twins
from posthoc.io import is_number
from posthoc.samples import Matrix
from posthoc.stats import (
    SMITH,
    Coded,
    ContrastRequest,
    Fit,
    check_pairs,
    fit_contrast,
    level_order,
    read_contrast,
    why_apart,
)

_GENES_FROM = 100  # hypotheses, from which a prior on their variances is well known
_MIN_IN_A_GROUP = 4  # samples


@dataclass(frozen=True, eq=False)
class Subset:
    """The model on the samples of one level of `per`, or on all of them."""

    coded: Coded  # each category's first level is its reference
    fits: tuple[Fit, ...]
    blocks: pd.Series | None  # of each sample, its subject, pair or batch


@dataclass(frozen=True, eq=False)
class Design:
    """All that is decided of the test. It holds no measured value."""

    question: Question
    subsets: Mapping[str, Subset]  # by the level of `per`, or the one under ""
    prior: str | None  # the moderation: asked for, usual for the spelling, or planned
    has_gaps: bool = False  # each hypothesis is tested on the samples that have it
    is_checked: bool = False  # the noise decided which contrasts are weighted
    why_pooled: Mapping[str, str] = field(default_factory=dict)  # with cells that it leaves out

    @property
    def contrasts(self) -> list[tuple[str, Subset, Fit]]:
        """Return the full name, the subset and the fit of every contrast."""
        return [
            (self.name_of(level, fit.name), subset, fit)
            for level, subset in self.subsets.items()
            for fit in subset.fits
        ]

    def by_samples(self, level: str) -> list[dict[str, Fit]]:
        """Return a subset's fits by name, grouped by the samples that they are fitted to."""
        groups: dict[bytes, dict[str, Fit]] = {}
        for fit in self.subsets[level].fits:
            groups.setdefault(fit.samples_key, {})[self.name_of(level, fit.name)] = fit
        return list(groups.values())

    def where(self, name: str) -> str:
        """Return the prefix of a message about one contrast, which is empty if it is the
        only one.
        """
        return f"for {name!r}, " if len(self.fits) > 1 else ""

    @property
    def fits(self) -> list[Fit]:
        return [fit for subset in self.subsets.values() for fit in subset.fits]

    def name_of(self, level: str, contrast: str) -> str:
        """Return the name of a subset's contrast that is unique across all subsets."""
        if self.question.per is None:
            return contrast
        return level if len(self.question.contrasts) == 1 else f"{level}, {contrast}"

    @property
    def is_weighted(self) -> bool:
        return any(fit.is_weighted for fit in self.fits)

    @property
    def statistic(self) -> str:
        """Return the name of the test: the linear model, or a plain test if the question allows
        one.
        """
        question = self.question
        if self.prior or len(question.formula.terms) > 1 or question.can.compares == "groups":
            return LINEAR_MODEL
        if (self.is_weighted or self.has_gaps) and question.can.compares != "a number":
            return LINEAR_MODEL
        if question.spreads == "unequal":
            return "bootstrap"
        return "paired" if question.are_pairs else question.statistic or question.defaults.statistic

    @property
    def scheme(self) -> str | None:
        """Return the permutation scheme for covariates, or None if the test is no linear model."""
        if self.statistic != LINEAR_MODEL:
            return None
        if self.is_weighted or self.has_gaps:
            return SMITH
        return self.fits[0].scheme_with(is_moderated=self.prior is not None)

    @property
    def why_apart(self) -> str | None:
        """Return the reason why the contrasts cannot share one permutation, or None if they can."""
        return "the subsets share no one design" if len(self.subsets) > 1 else why_apart(self.fits)

    @property
    def choices(self) -> dict[str, str]:
        """The options that repeat this test, whatever a later release would choose."""
        question, found = self.question, {}
        if question.group is not None:
            is_pooled = self.statistic in (LINEAR_MODEL, "paired")
            found["statistic"] = question.statistic or ("student" if is_pooled else "welch")
        if question.defaults.statistic != "one-sample":
            found["moderate"] = self.prior or "none"
        if all(fit.is_weighted for fit in self.fits):  # with only some, the check is made again
            found["spreads"] = "weighted"
        return found | {"alternative": question.alternative}


def resolved(
    question: Question, samples: Mapping[str, Matrix], skip_incomplete: bool
) -> tuple[Design, dict[str, Matrix]]:
    """Return the design, and the samples of the subsets that it can test.

    A subset that cannot be tested is an error, unless `skip_incomplete` lets it be left out.
    """
    warn_of_twins(str(question.per), samples)
    subsets, skipped = {}, list[str]()
    remedy = f". With {option('skip_incomplete', True)}, such levels are left out"
    for level, X in samples.items():
        try:
            with in_subset(level, question, remedy):
                subsets[level] = _subset(question, X.described_by)
        except InputError:
            if not skip_incomplete or len(skipped) == len(samples) - 1:
                raise
            skipped.append(level)
    _check_alike(question, subsets)
    kept, first = {level: samples[level] for level in subsets}, next(iter(subsets))
    if skipped:
        text = f"These levels of {question.per} cannot be tested by this design, and are left out: "
        kept[first] = kept[first].leaving_out(text + examples(skipped, 50))
    has_gaps = any(X.tests_gaps for X in kept.values())
    return Design(question, subsets, _prior(question, kept[first]), has_gaps), kept


def _check_alike(question: Question, subsets: Mapping[str, Subset]) -> None:
    """Refuse a contrast that compares different levels in different subsets.

    Its overlaps between subsets would mean nothing.
    """
    (first, model), *others = subsets.items()
    for level, subset in others:
        for ours, theirs in zip(model.fits, subset.fits, strict=True):
            if ours.levels != theirs.levels:
                name = next(
                    name for name in ours.levels if ours.levels[name] != theirs.levels[name]
                )
                raise InputError(
                    f"{name} has the levels {examples(ours.levels[name], 8)} where {question.per} "
                    f"is {first!r}, but {examples(theirs.levels[name], 8)} where it is {level!r}, "
                    f"so {ours.name!r} would be a different comparison in each. Name the levels, "
                    f"with {option('compare')} and {option('reference')} or in a contrast's text; "
                    f"{option('skip_incomplete', True)} leaves out the subsets that lack them"
                )


@contextmanager
def in_subset(level: str, question: Question, remedy: str = "") -> Iterator[None]:
    """Prefix an `InputError` raised in this context with the level of `per` that it concerns."""
    try:
        yield
    except InputError as error:
        if question.per is None:
            raise
        raise InputError(f"where {question.per} is {level!r}: {error.message}{remedy}") from None


def _prior(question: Question, X: Matrix) -> str | None:
    """Return the variance prior of the moderated test, or None for no moderation."""
    is_table = X.geometry is None and X.shape[1] >= _GENES_FROM
    is_usual = question.defaults.moderates_tables or X.tests_gaps  # gaps leave a row few values
    if question.is_prior_open and is_usual and is_table:
        return "constant" if question.tests_a_mean else "trend"  # a trend would follow the mean
    return None if question.moderate == "none" else question.moderate


def _subset(question: Question, sheet: pd.DataFrame) -> Subset:
    """Code the model on one subset's sample sheet, and fit each contrast."""
    formula, defaults, column = question.formula, question.defaults, question.blocks
    levels = {
        name: level_order(sheet[name], defaults.sorts_numbers)
        for name in formula.variables
        if name not in formula.computed and sheet[name].dtype.kind not in "fiu"
    }
    if (group := question.group) in levels and question.can.compares != "groups":
        levels[str(group)] = _reference_first(question, levels[str(group)], len(sheet))
    if _may_be_variance_groups(question):
        note(
            f"{column} is read as randomise's exchangeability blocks, not as FEAT's variance groups"
        )
    for name, own in levels.items():
        warn_of_twins(name, own)
    # A donor with several merged samples is a subject, unless the formula says what it is.
    unit = question.unit if defaults.blocks_may_be_subjects else None
    if unit is not None and unit not in formula.columns and not sheet[unit].is_unique:
        column = column or unit
    coded, blocks = Coded.of(formula, sheet, levels), None if column is None else sheet[column]
    if question.are_pairs:
        check_pairs(coded.values[str(group)][:, 1] > 0, blocks)
    fits = []
    for text in question.contrasts:
        fit = fitted(question, coded, text, _asked(question, text, levels), blocks)
        if len(levels.get(str(group), ())) == 2:
            fit = replace(fit, words=" − ".join(reversed(levels[str(group)])))
        fits.append(fit)
    return Subset(coded, tuple(fits), blocks)


def fitted(
    question: Question, coded: Coded, text: str, asked: ContrastRequest, blocks: pd.Series | None
) -> Fit:
    defaults = question.defaults
    try:
        fit = fit_contrast(
            coded, text, asked, blocks, defaults.scheme, defaults.blocks_may_be_subjects
        )
    except InputError as error:
        if not _may_be_variance_groups(question):
            raise
        raise InputError(
            f"{error.message}. But {question.blocks} looks like FEAT's variance groups, which are "
            f"no exchangeability blocks. If so, leave out {option('block')}"
        ) from None
    return fit.weighted() if question.spreads == "weighted" else fit


def _may_be_variance_groups(question: Question) -> bool:
    """Return whether the blocks from a file look like FEAT's variance groups.

    FEAT writes a design.grp too. Its groups are few and large, unlike subjects.
    """
    levels = question.block_levels
    return levels is not None and len(set(levels)) * _MIN_IN_A_GROUP <= len(levels)


def _asked(question: Question, text: str, levels: Mapping[str, list[str]]) -> ContrastRequest:
    if question.weights is not None:
        return ContrastRequest.by_weights(question.formula.columns, question.weights[text].tolist())
    if question.group is not None:
        return ContrastRequest((question.group,))
    return read_contrast(text, question.formula, levels)


def _reference_first(question: Question, levels: list[str], n: int) -> list[str]:
    """Return the group's two levels with the reference first, and note the direction of effects."""
    if len(levels) != 2:
        raise InputError(
            f"{option('group')} must have two levels, but has {len(levels)}: "
            f"{examples(levels, 6)}{_remedy_for_levels(levels, n) if len(levels) > 2 else ''}"
        )
    reference = composed(question.reference or levels[0])
    if reference not in levels:
        raise InputError(
            f"{option('reference')} {reference!r} is not a level of {question.group}: "
            f"{examples(levels)}"
        )
    levels = levels if reference == levels[0] else levels[::-1]
    said = f"effects are {levels[1]} − {levels[0]}"
    is_unnatural = all(map(is_number, levels)) and level_order(pd.Series(levels), True) != levels
    if is_unnatural and question.reference is None:
        said += f", since levels sort as text; {option('reference', levels[1])} turns them round"
    note(said)
    return levels


def _remedy_for_levels(levels: list[str], n: int) -> str:
    pick = (
        f"pick two with {option('compare')} and {option('reference')}, or test them all with "
        + option("statistic", "anova")
    )
    if twins := near_twins(levels):
        return (
            f". {examples(twins[0])} differ only in letter case or spacing; if they are one, mend "
            f"the sheet. Otherwise {pick}"
        )
    if all(map(is_number, levels)):
        trend = f". They are numbers: test their trend with {option('statistic', 'correlation')}"
        return f"{trend}. Or {pick}" if 2 * len(levels) <= n else trend
    return f". {capitalised(pick)}"
