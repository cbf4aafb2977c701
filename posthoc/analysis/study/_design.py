"""The design of a study: the user's model and contrasts, fitted to its sample sheet.

The plan, the test and the methods text all read it.
"""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace

import pandas as pd

from posthoc._column_names import to_unicode_nfc
from posthoc._errors import InputError, capitalise_first_letter, log_note, quote_examples
from posthoc._remedies import option
from posthoc.analysis.study._question import LINEAR_MODEL, RequestedDesign
from posthoc.analysis.study._sheet import find_lookalike_levels, warn_of_lookalike_levels
from posthoc.io import is_number
from posthoc.samples import Matrix
from posthoc.stats import (
    SMITH,
    CodedVariables,
    ContrastFit,
    ContrastRequest,
    fit_contrast,
    match_and_check_pairs,
    ordered_levels,
    parse_contrast,
    why_not_permutable_together,
)

# From this many hypotheses, a prior on their variances is well estimated. The help of the options
# quotes this number.
_MIN_ROWS_FOR_PRIOR = 100
# Blocks of this many samples on average may be FEAT's variance groups. It is a judgement.
_MIN_VARIANCE_GROUP_SIZE = 4


@dataclass(frozen=True, eq=False)
class SampleSubsetModel:
    """The coded model and its contrasts for one subset of the samples.

    There is a subset for each level of the option `per`, or else one with all the samples.
    """

    # The sheet coded for the model. Each factor's first level is its reference.
    coded: CodedVariables
    fits: tuple[ContrastFit, ...]
    blocks: pd.Series | None  # of each sample, its subject, pair or batch


@dataclass(frozen=True, eq=False)
class StudyDesign:
    """The model, the contrasts and the choice of test for a study, without its measurements."""

    question: RequestedDesign
    subsets: Mapping[str, SampleSubsetModel]  # by the level of `per`, or the one under ""
    prior: str | None  # of the moderated test: requested, a default, or planned
    has_gaps: bool = False  # each hypothesis is tested on the samples that have it
    is_noise_checked: bool = False  # a check of the noise decided which contrasts are weighted
    # By contrast, why its variance is pooled with samples that it does not compare.
    pooling_reasons: Mapping[str, str] = field(default_factory=dict)

    @property
    def contrast_names_subsets_and_fits(self) -> list[tuple[str, SampleSubsetModel, ContrastFit]]:
        """Return the full name, the subset and the fit of every contrast."""
        return [
            (self.full_contrast_name(level, fit.name), subset, fit)
            for level, subset in self.subsets.items()
            for fit in subset.fits
        ]

    def fits_grouped_by_samples(self, level: str) -> list[dict[str, ContrastFit]]:
        """Return the contrasts of the subset `level`, in groups that use the same samples.

        Each group maps the contrasts' full names to their fits.
        """
        groups: dict[bytes, dict[str, ContrastFit]] = {}
        for fit in self.subsets[level].fits:
            groups.setdefault(fit.sample_subset_key, {})[
                self.full_contrast_name(level, fit.name)
            ] = fit
        return list(groups.values())

    def contrast_message_prefix(self, name: str) -> str:
        """Return "for '<name>', " to start a message on a contrast, or "" if it is the only one."""
        return f"for {name!r}, " if len(self.fits) > 1 else ""

    @property
    def fits(self) -> list[ContrastFit]:
        return [fit for subset in self.subsets.values() for fit in subset.fits]

    def full_contrast_name(self, level: str, contrast: str) -> str:
        """Return a contrast's name in the whole study, which includes any `level` of `per`."""
        if self.question.per is None:
            return contrast
        return level if len(self.question.contrasts) == 1 else f"{level}, {contrast}"

    @property
    def is_weighted(self) -> bool:
        return any(fit.is_weighted for fit in self.fits)

    @property
    def kind_of_test(self) -> str:
        """The kind of test that is run: `LINEAR_MODEL`, "bootstrap", "paired" or a plain statistic.

        Moderation, several terms or an ANOVA need the linear model. So do sample weights and
        missing values, except in a correlation. Otherwise unequal spreads give "bootstrap", pairs
        give "paired", and the rest get the requested or default statistic, such as "welch".
        """
        question = self.question
        if (
            self.prior
            or len(question.formula.terms) > 1
            or question.statistic_spec.compares == "groups"
        ):
            return LINEAR_MODEL
        if (self.is_weighted or self.has_gaps) and question.statistic_spec.compares != "a number":
            return LINEAR_MODEL
        if question.spreads == "unequal":
            return "bootstrap"
        return "paired" if question.are_pairs else question.statistic or question.defaults.statistic

    @property
    def permutation_scheme(self) -> str | None:
        """The linear model's permutation scheme (Smith or Freedman–Lane), or else None."""
        if self.kind_of_test != LINEAR_MODEL:
            return None
        if self.is_weighted or self.has_gaps:
            return SMITH
        return self.fits[0].permutation_scheme(is_moderated=self.prior is not None)

    @property
    def reason_to_permute_separately(self) -> str | None:
        """Return the reason why the contrasts cannot share one permutation, or None if they can."""
        return (
            "the subsets share no one design"
            if len(self.subsets) > 1
            else why_not_permutable_together(self.fits)
        )

    @property
    def options_to_repeat_test(self) -> dict[str, str]:
        """The options that give this same test even if a later release changes its defaults."""
        question, options = self.question, {}
        if question.group is not None:
            is_pooled = self.kind_of_test in (LINEAR_MODEL, "paired")
            options["statistic"] = question.statistic or ("student" if is_pooled else "welch")
        if question.defaults.statistic != "one-sample":
            options["moderate"] = self.prior or "none"
        if all(fit.is_weighted for fit in self.fits):  # with only some, the check is made again
            options["spreads"] = "weighted"
        return options | {"alternative": question.alternative}


def build_design(
    question: RequestedDesign, samples: Mapping[str, Matrix], skip_incomplete: bool
) -> tuple[StudyDesign, dict[str, Matrix]]:
    """Fit the model to each subset's sheet, and return the design and the matrices by subset.

    A subset that cannot be tested is an error. With `skip_incomplete` it is left out of both
    instead, unless no subset would remain.
    """
    warn_of_lookalike_levels(str(question.per), samples)
    subsets, skipped = {}, list[str]()
    remedy = f". With {option('skip_incomplete', True)}, such levels are left out"
    for level, X in samples.items():
        try:
            with prefix_errors_with_subset(level, question, remedy):
                subsets[level] = _build_subset_model(question, X.described_by)
        except InputError:
            # The last subset is never skipped if all the others were.
            if not skip_incomplete or len(skipped) == len(samples) - 1:
                raise
            skipped.append(level)
    _check_same_levels_in_subsets(question, subsets)
    kept, first = {level: samples[level] for level in subsets}, next(iter(subsets))
    if skipped:
        text = f"These levels of {question.per} cannot be tested by this design, and are left out: "
        kept[first] = kept[first].leaving_out(text + quote_examples(skipped, 50))
    has_gaps = any(X.tests_gaps for X in kept.values())
    return StudyDesign(
        question, subsets, _choose_variance_prior(question, kept[first]), has_gaps
    ), kept


def _check_same_levels_in_subsets(
    question: RequestedDesign, subsets: Mapping[str, SampleSubsetModel]
) -> None:
    """Refuse a contrast that would compare different levels in different subsets of the samples.

    The discoveries that two subsets share would then mean nothing.
    """
    (first, first_subset), *others = subsets.items()
    for level, subset in others:
        for first_fit, other_fit in zip(first_subset.fits, subset.fits, strict=True):
            if first_fit.levels != other_fit.levels:
                name = next(
                    name
                    for name in first_fit.levels
                    if first_fit.levels[name] != other_fit.levels[name]
                )
                raise InputError(
                    f"{name} has the levels {quote_examples(first_fit.levels[name], 8)} where "
                    f"{question.per} is {first!r}, but {quote_examples(other_fit.levels[name], 8)} "
                    f"where it is {level!r}, so {first_fit.name!r} would be a different comparison "
                    f"in each. Name the levels, with {option('compare')} and "
                    f"{option('reference')} or in a contrast's text; "
                    f"{option('skip_incomplete', True)} leaves out the subsets that lack "
                    "them"
                )


@contextmanager
def prefix_errors_with_subset(
    level: str, question: RequestedDesign, remedy: str = ""
) -> Iterator[None]:
    """Prefix an `InputError` raised in this context with the level of `per` that it concerns."""
    try:
        yield
    except InputError as error:
        if question.per is None:
            raise
        raise InputError(f"where {question.per} is {level!r}: {error.message}{remedy}") from None


def _choose_variance_prior(question: RequestedDesign, X: Matrix) -> str | None:
    """Return the variance prior of the moderated test, such as "trend", or None for no moderation.

    It is the user's choice. Without one, a table of 100 hypotheses or more is moderated if it has
    missing values, or if that is the default for the way its design was given.
    """
    is_table = X.geometry is None and X.shape[1] >= _MIN_ROWS_FOR_PRIOR
    is_default = question.defaults.moderates_tables or X.tests_gaps  # gaps leave a row few values
    if question.may_choose_moderation and is_default and is_table:
        return (
            "constant" if question.tests_overall_mean else "trend"
        )  # a trend would follow the mean
    return None if question.moderate == "none" else question.moderate


def _build_subset_model(question: RequestedDesign, sheet: pd.DataFrame) -> SampleSubsetModel:
    """Code the model on one subset's sample sheet, and fit each contrast."""
    formula, defaults, block_column = question.formula, question.defaults, question.blocks
    levels = {
        name: ordered_levels(sheet[name], defaults.sorts_numbers)
        for name in formula.variables
        if name not in formula.computed and sheet[name].dtype.kind not in "fiu"
    }
    if (group := question.group) in levels and question.statistic_spec.compares != "groups":
        levels[str(group)] = _two_levels_reference_first(question, levels[str(group)], len(sheet))
    if _blocks_resemble_variance_groups(question):
        log_note(
            f"{block_column} is read as randomise's exchangeability blocks, not as FEAT's "
            "variance groups"
        )
    for name, factor_levels in levels.items():
        warn_of_lookalike_levels(name, factor_levels)
    # A donor with several merged samples is a subject, unless the formula says what it is.
    unit = question.pseudobulk_column if defaults.blocks_may_be_subjects else None
    if unit is not None and unit not in formula.required_columns and not sheet[unit].is_unique:
        block_column = block_column or unit
    coded, blocks = (
        CodedVariables.from_sheet(formula, sheet, levels),
        None if block_column is None else sheet[block_column],
    )
    if question.are_pairs:
        match_and_check_pairs(coded.values[str(group)][:, 1] > 0, blocks)
    fits = []
    for text in question.contrasts:
        fit = fit_design_contrast(
            question, coded, text, _parse_contrast(question, text, levels), blocks
        )
        if len(levels.get(str(group), ())) == 2:
            fit = replace(fit, effect_description=" − ".join(reversed(levels[str(group)])))
        fits.append(fit)
    return SampleSubsetModel(coded, tuple(fits), blocks)


def fit_design_contrast(
    question: RequestedDesign,
    coded: CodedVariables,
    text: str,
    contrast: ContrastRequest,
    blocks: pd.Series | None,
) -> ContrastFit:
    """Fit one contrast to the coded sheet, with sample weights if the user asked for them.

    `text` is the contrast as the user wrote it, and `contrast` its parsed form.
    """
    defaults = question.defaults
    try:
        fit = fit_contrast(
            coded, text, contrast, blocks, defaults.scheme, defaults.blocks_may_be_subjects
        )
    except InputError as error:
        if not _blocks_resemble_variance_groups(question):
            raise
        raise InputError(
            f"{error.message}. But {question.blocks} looks like FEAT's variance groups, which are "
            f"no exchangeability blocks. If so, leave out {option('block')}"
        ) from None
    return fit.with_sample_weights() if question.spreads == "weighted" else fit


def _blocks_resemble_variance_groups(question: RequestedDesign) -> bool:
    """Return whether blocks read from FSL's design.grp look like FEAT's variance groups.

    They do if they average four samples or more. FEAT writes a file of that name too, and its
    groups are few and large, unlike subjects.
    """
    levels = question.block_levels
    return levels is not None and len(set(levels)) * _MIN_VARIANCE_GROUP_SIZE <= len(levels)


def _parse_contrast(
    question: RequestedDesign, text: str, levels: Mapping[str, list[str]]
) -> ContrastRequest:
    """Return the contrast that `text` names in its parsed form, however the design was given."""
    if question.contrast_weights is not None:
        return ContrastRequest.from_variable_weights(
            question.formula.required_columns, question.contrast_weights[text].tolist()
        )
    if question.group is not None:
        return ContrastRequest((question.group,))
    return parse_contrast(text, question.formula, levels)


def _two_levels_reference_first(
    question: RequestedDesign, levels: list[str], n_samples: int
) -> list[str]:
    """Return the two levels of the group column with the reference first. Refuse any other count.

    A note tells the user which level is subtracted from which.
    """
    if len(levels) != 2:
        raise InputError(
            f"{option('group')} must have two levels, but has {len(levels)}: "
            f"{quote_examples(levels, 6)}"
            f"{_advice_on_too_many_levels(levels, n_samples) if len(levels) > 2 else ''}"
        )
    reference = to_unicode_nfc(question.reference or levels[0])
    if reference not in levels:
        raise InputError(
            f"{option('reference')} {reference!r} is not a level of {question.group}: "
            f"{quote_examples(levels)}"
        )
    levels = levels if reference == levels[0] else levels[::-1]
    message = f"effects are {levels[1]} − {levels[0]}"
    is_out_of_numeric_order = (
        all(map(is_number, levels)) and ordered_levels(pd.Series(levels), True) != levels
    )
    if is_out_of_numeric_order and question.reference is None:
        message += f", since levels sort as text; {option('reference', levels[1])} turns them round"
    log_note(message)
    return levels


def _advice_on_too_many_levels(levels: list[str], n_samples: int) -> str:
    """Return the end of the error message for a group column with more than two levels."""
    pick = (
        f"pick two with {option('compare')} and {option('reference')}, or test them "
        "all with " + option("statistic", "anova")
    )
    if twins := find_lookalike_levels(levels):
        return (
            f". {quote_examples(twins[0])} differ only in letter case or spacing; if they are one, "
            f"mend the sheet. Otherwise {pick}"
        )
    if all(map(is_number, levels)):
        trend = f". They are numbers: test their trend with {option('statistic', 'correlation')}"
        return f"{trend}. Or {pick}" if 2 * len(levels) <= n_samples else trend
    return f". {capitalise_first_letter(pick)}"
