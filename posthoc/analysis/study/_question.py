"""What the user asked of the samples, in one form whichever way it was spelled."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import pandas as pd

from posthoc._checks import check_choice
from posthoc._errors import InputError, note
from posthoc._remedies import option
from posthoc._types import Array
from posthoc.analysis._data import Data
from posthoc.analysis._options import DesignOptions, FileOptions, conditions, refuse
from posthoc.analysis.study._design_matrix import CodedDesign, coded_design
from posthoc.analysis.study._statistics import BOOTSTRAP, LEFT_OPEN, STATISTICS, Statistic
from posthoc.io import fsgd_variables, read_fsl_blocks
from posthoc.samples import COUNTED, VALUE_KINDS
from posthoc.stats import (
    FREEDMAN_LANE,
    INTERCEPT,
    SMITH,
    SPREADS,
    Formula,
    compared_variables,
    contrast_texts,
    parse_formula,
)

LINEAR_MODEL = "linear model"


@dataclass(frozen=True)
class Defaults:
    """The defaults of one way to specify the design. They are part of the released behaviour."""

    statistic: str
    moderates_tables: bool  # of 100 rows or more, however many samples there are
    sorts_numbers: bool  # the levels "2" and "10" sort as numbers, and not as text
    scheme: str  # of permutation, with covariates
    blocks_may_be_subjects: bool  # and not just batches, with one pooled error


# fmt: off
SPELLINGS = {
    #                      statistic     moderates  sorts numbers  scheme         subjects
    "one group":  Defaults("one-sample", False,     False,         SMITH,         False),
    "group":      Defaults("welch",      False,     False,         FREEDMAN_LANE, False),
    "group, per": Defaults("welch",      True,      False,         FREEDMAN_LANE, False),
    "formula":    Defaults(LINEAR_MODEL, True,      True,          SMITH,         True),
}
# fmt: on

_OF_GROUPS = "reference compare statistic pair block covariate factor log_cpm moderate spreads"


@dataclass(frozen=True, eq=False)
class Question:
    """A model and its contrasts. `--group` and its covariates are a formula too."""

    defaults: Defaults
    formula: Formula
    contrasts: tuple[str, ...]
    group: str | None  # the compared column, where no contrast's text names it
    reference: str | None
    columns: Mapping[str, str]  # of the sheet, each with the keyword that names it
    numbers: frozenset[str]  # those of them that are numbers, if they hold numbers
    taken: tuple[tuple[str, list[str]], ...]  # a sample must have one of these levels in each
    blocks: str | None
    are_pairs: bool
    per: str | None
    unit: str | None  # whose rows are merged
    statistic: str | None
    moderate: str | None
    spreads: str | None  # "unequal" is the bootstrap alone
    alternative: str
    null_value: float | None
    weights: Mapping[str, Array] | None = None  # of each contrast, on a design matrix's columns
    has_contrast_file: bool = False  # of FSL or PALM, whose own tests are one-sided
    keeps_estimates: bool = False  # of another library's model, which uses all the samples
    block_levels: list[str] | None = None  # of each sample, where a file has them

    @property
    def takes_covariates(self) -> bool:
        """Whether a further column goes in by its flag, and not by a formula."""
        return self.group is not None and not self.are_pairs

    @property
    def tested_columns(self) -> set[str]:
        texts = " ".join(self.contrasts)
        return {name for name in self.formula.columns if self.weights or name in texts}

    def tested_in(self, sheet: pd.DataFrame) -> list[str]:
        """Return the columns that a contrast names, or else those whose levels it names
        ('B - A').
        """
        texts = " ".join(self.contrasts)
        return [name for name in self.compared if name in self.tested_columns] or [
            name
            for name in self.compared
            if sum(str(level) in texts for level in sheet[name].unique()) > 1
        ]

    @property
    def model_columns(self) -> list[str]:
        return [name for name, keyword in self.columns.items() if keyword != "subset"]

    @property
    def compared(self) -> list[str]:
        """The columns whose values the test compares; none for one group."""
        if self.contrasts == (INTERCEPT,) and self.group is None:
            return []
        return self.formula.columns if self.group is None else [self.group]

    @property
    def tests_a_mean(self) -> bool:
        return self.group is None and INTERCEPT in self.contrasts

    @property
    def can(self) -> Statistic:
        """What the statistic that was asked for can do."""
        return BOOTSTRAP if self.spreads == "unequal" else _named(self.statistic)

    @property
    def is_prior_open(self) -> bool:
        """Return whether the user left moderation open, and the test can be a linear model's."""
        is_one_group = self.defaults.statistic == "one-sample"
        return self.moderate is None and self.can.moderation and not is_one_group


def read_question(data: Data, options: DesignOptions, files: FileOptions) -> tuple[Data, Question]:
    """Return the question, and the data with their design matrix if that had to be read for it."""
    coded = coded_design(options, data.sheet, files)
    if coded is not None and coded.sheet is not None:
        data = replace(data, sheet=coded.sheet)
    question = question_of(options, data.sheet is not None, coded)
    return data, replace(question, keeps_estimates=data.is_model)


def question_of(
    options: DesignOptions, has_sheet: bool = False, coded: CodedDesign | None = None
) -> Question:
    """Return what the options ask, and refuse those that contradict each other."""
    if check_choice(options.values or "counts", option("values"), VALUE_KINDS) not in COUNTED:
        refuse(f"cannot be used with {option('values', options.values)}", log_cpm=options.log_cpm)
    blocks, group = options.pair or options.block, options.group
    block_levels = read_fsl_blocks(blocks) if blocks and blocks.lower().endswith(".grp") else None
    if block_levels is not None and len(set(block_levels)) == 1:  # FSL writes 1s for no blocks
        blocks = block_levels = None
    categories = {*(options.factor or []), options.per, blocks, options.pseudobulk}
    subset = conditions(options.subset, option("subset"))
    columns = dict.fromkeys(subset, "subset") | dict.fromkeys(options.covariates, "covariate")
    if coded is not None:
        spelling, contrasts, names = "formula", list(coded.weights), coded.columns
        formula = replace(Formula.of_columns(names), is_design_matrix=True)
        _check_formula(options, formula, contrasts)
        columns |= dict.fromkeys(names, "contrast")
    elif options.formula is not None:
        spelling, formula = "formula", parse_formula(options.formula)
        contrasts = contrast_texts(formula, options.contrast)
        _check_formula(options, formula, contrasts)
        categories |= formula.categories | compared_variables(formula, contrasts)
        columns |= dict.fromkeys(formula.columns, "formula")
    else:
        _check_group(options, has_sheet)
        spelling = "one group" if group is None else "group, per" if options.per else "group"
        formula = Formula.of_columns([] if group is None else [group, *options.covariates])
        contrasts = [group or INTERCEPT]
        if _named(options.statistic).compares != "a number":
            categories.add(group)
    for keyword in ("per", "pseudobulk", "group", "pair", "block"):
        if (name := vars(options)[keyword]) is not None and (blocks or keyword != "block"):
            columns[name] = keyword
    if (spreads := options.spreads) and check_choice(
        spreads, option("spreads"), SPREADS
    ) != "equal":
        spreads = "unequal" if _is_bootstrap(options) else "weighted"
    taken = [(name, [value]) for name, value in subset.items()]
    if options.compare is not None:
        taken.append((str(group), [options.compare, str(options.reference)]))
    return Question(
        defaults=SPELLINGS[spelling],
        formula=formula,
        contrasts=tuple(contrasts),
        group=group,
        reference=options.reference,
        columns=columns,
        numbers=frozenset(formula.columns) - categories,
        taken=tuple(taken),
        blocks=blocks,
        are_pairs=options.pair is not None and group is not None,
        per=options.per,
        unit=options.pseudobulk,
        statistic=options.statistic,
        moderate=options.moderate,
        spreads=spreads,
        alternative=options.alternative or "two-sided",
        null_value=options.null_value,
        weights=None if coded is None else coded.weights,
        has_contrast_file=coded is not None and coded.is_from_file,
        block_levels=block_levels,
    )


def with_file_covariates(options: DesignOptions) -> DesignOptions:
    """Like FreeSurfer, adjust for the variables of an FSGD file, unless a model is given."""
    has_model = options.formula or options.covariates or options.pair or _is_bootstrap(options)
    is_linear = _named(options.statistic).covariates
    if has_model or not is_linear or options.group is None or options.samples is None:
        return options
    taken = (options.group, options.block, options.per, options.pseudobulk)
    if not (variables := [name for name in fsgd_variables(options.samples) if name not in taken]):
        return options
    note(
        f"the variables of {options.samples.name} are covariates, as in FreeSurfer; "
        f"{option('formula', f'~ {options.group}')} in place of {option('group')} leaves them out"
    )
    return replace(options, covariate=variables)


def _check_formula(options: DesignOptions, formula: Formula, contrasts: list[str]) -> None:
    own = ("group", "reference", "compare", "statistic", "covariate")
    refuse(
        f"cannot be used with {option('formula')}, which with {option('contrast')} says all that",
        **{name: vars(options)[name] for name in own},
    )
    if options.pair is not None:
        refuse(f"cannot be used with {option('pair')}", block=options.block)
    if INTERCEPT not in contrasts:
        refuse("applies only to the contrast Intercept", null_value=options.null_value)
    if absent := [name for name in options.factor or [] if name not in formula.variables]:
        raise InputError(f"{option('factor')} names {absent[0]!r}, which is not in the formula")


def _check_group(options: DesignOptions, has_sheet: bool) -> None:
    """Refuse the options that conflict in a design that is given without a formula."""
    statistic, can = options.statistic, _named(options.statistic)
    given = vars(options) | {"moderate": options.moderate not in (None, "none")}
    refuse(f"needs {option('formula')}", contrast=options.contrast)
    if options.group is None:
        if not (options.pseudobulk or options.subset or options.per):
            reason = f"needs {option('group')}, its column with the groups to compare, or "
            refuse(reason + option("formula"), samples=options.samples or has_sheet)
        reason = (
            f"needs both {option('samples')} and {option('group')}; with neither, the test is "
            "one-sample"
        )
        refuse(reason, **{name: given[name] for name in _OF_GROUPS.split()})
    else:
        reason = f"applies to one group, so not with {option('group')}"
        refuse(reason, null_value=options.null_value)
    if options.reference is None:
        reason = f"needs {option('reference')}, the group to compare it with"
        refuse(reason, compare=options.compare)
    if can.compares != "two groups":
        if options.pair is not None:
            raise InputError(
                f"{option('pair')} does not apply to {statistic}; name the subjects with "
                f"{option('block', options.pair)} instead"
            )
        refuse(f"does not apply to {statistic}", reference=options.reference)
    if options.pair is not None:
        reason = f"cannot be used with {option('pair')}"
        refuse(reason, block=options.block, covariate=options.covariates)
        if options.statistic not in (None, "student"):
            raise InputError(
                f"{option('pair')} gives a paired t test; for others, name the pairs in "
                f"{option('block')}"
            )
    is_weighted = options.spreads not in (None, "equal") and not _is_bootstrap(options)
    refuse(
        f"fits a linear model, so it cannot be used with {statistic}",
        covariate=bool(options.covariates) and not can.covariates,
        moderate=given["moderate"] and not can.moderation,
        spreads=is_weighted and not can.weights,
    )


def _named(statistic: str | None) -> Statistic:
    if statistic is None:
        return LEFT_OPEN
    return STATISTICS[check_choice(statistic, option("statistic"), list(STATISTICS))]


def _is_bootstrap(options: DesignOptions) -> bool:
    """Whether unequal spreads mean the bootstrap, as they do for two plain groups."""
    is_plain = options.statistic in (None, "welch") and options.moderate in (None, "none")
    others = options.formula, options.pair, options.block, options.covariates, options.per
    return options.spreads == "unequal" and is_plain and not any(others)
