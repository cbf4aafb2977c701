"""The model and contrasts that the user asked for, in one form for `--group` and `--formula`."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace

import pandas as pd

from posthoc._checks import check_choice
from posthoc._errors import InputError, log_note
from posthoc._remedies import option
from posthoc._types import Array
from posthoc.analysis._data import InputData
from posthoc.analysis._options import (
    DesignOptions,
    FileOptions,
    parse_column_conditions,
    refuse_options_if_set,
)
from posthoc.analysis.study._design_matrix import DesignMatrixSpec, read_design_matrix
from posthoc.analysis.study._statistics import (
    BOOTSTRAP,
    STATISTICS,
    UNSPECIFIED_STATISTIC,
    StatisticSpec,
)
from posthoc.io import read_fsgd_variable_names, read_fsl_exchangeability_blocks
from posthoc.samples import COUNT_KINDS, VALUE_KINDS
from posthoc.stats import (
    FREEDMAN_LANE,
    INTERCEPT,
    SMITH,
    SPREADS_CHOICES,
    Formula,
    contrast_texts_or_default,
    parse_formula,
    variables_compared_by_level,
)

LINEAR_MODEL = "linear model"


@dataclass(frozen=True)
class DesignDefaults:
    """The defaults that go with one way to give the design, such as `--group` or `--formula`.

    They are part of the released behaviour.
    """

    statistic: str
    moderates_tables: bool  # of 100 rows or more, however many samples there are
    sorts_numbers: bool  # the levels "2" and "10" sort as numbers, and not as text
    scheme: str  # of permutation, with covariates
    blocks_may_be_subjects: bool  # and not just batches, with one pooled error


# fmt: off
DEFAULTS_BY_DESIGN_SYNTAX = {
    #                      statistic     moderates  sorts numbers  scheme         subjects
    "one group":  DesignDefaults("one-sample", False,     False,         SMITH,         False),
    "group":      DesignDefaults("welch",      False,     False,         FREEDMAN_LANE, False),
    "group, per": DesignDefaults("welch",      True,      False,         FREEDMAN_LANE, False),
    "formula":    DesignDefaults(LINEAR_MODEL, True,      True,          SMITH,         True),
}
# fmt: on

# Without a formula, these options mean nothing unless `group` is given.
_KEYWORDS_NEEDING_GROUP = (
    "reference compare statistic pair block covariate factor log_cpm moderate spreads"
)


@dataclass(frozen=True, eq=False)
class RequestedDesign:
    """The model and the contrasts that the user asked for, before any data are read.

    `--group` and its covariates are turned into a formula too.
    """

    defaults: DesignDefaults
    formula: Formula
    contrasts: tuple[str, ...]
    group: str | None  # the compared column, where no contrast's text names it
    reference: str | None
    columns: Mapping[str, str]  # of the sheet, each with the keyword that names it
    numeric_columns: frozenset[str]  # those that are fitted as numbers, if they hold numbers
    required_levels: tuple[tuple[str, list[str]], ...]  # a sample must have one in each column
    blocks: str | None  # the column of pairs, batches or subjects
    are_pairs: bool
    per: str | None  # the column whose levels are tested separately
    pseudobulk_column: str | None  # rows that share one of its levels are merged
    statistic: str | None
    moderate: str | None
    spreads: str | None  # "unequal" is the bootstrap alone
    alternative: str
    null_value: float | None
    contrast_weights: Mapping[str, Array] | None = None  # on a design matrix's columns
    has_contrast_file: bool = False  # of FSL or PALM, whose own tests are one-sided
    must_keep_estimates: bool = False  # those of nilearn's model, which uses all the samples
    block_levels: list[str] | None = None  # of each sample, where a file has them

    @property
    def accepts_covariate_options(self) -> bool:
        """Whether covariates can be added by `--covariate` or `--factor`, without a formula."""
        return self.group is not None and not self.are_pairs

    def tested_design_variables(self, sheet: pd.DataFrame) -> set[str]:
        """Return the columns that a contrast's text names, or all those of a design matrix."""
        columns = self.formula.required_columns
        if self.contrast_weights:
            return set(columns)
        # A factor's name may run on into a level, as in limma's "groupB", but a number has none.
        numbers = self.numeric_columns.intersection(sheet.select_dtypes("number"))
        # The longest name wins and must start a word, so "timepoint" and "stage" name only those.
        names = "|".join(
            re.escape(name) + (r"(?!\w)" if name in numbers else "")
            for name in sorted(columns, key=len, reverse=True)
        )
        return set(re.findall(rf"(?<!\w)(?:{names})", " ".join(self.contrasts))) & set(columns)

    def tested_variables_in_sheet(self, sheet: pd.DataFrame) -> list[str]:
        """Return the columns that a contrast names, or else whose levels it names ('B - A')."""
        texts, named = " ".join(self.contrasts), self.tested_design_variables(sheet)
        return [name for name in self.compared_design_variables if name in named] or [
            name
            for name in self.compared_design_variables
            if sum(str(level) in texts for level in sheet[name].unique()) > 1
        ]

    @property
    def design_variables(self) -> list[str]:
        """The sheet's columns that the design uses, except those that only pick a subset."""
        return [name for name, keyword in self.columns.items() if keyword != "subset"]

    @property
    def compared_design_variables(self) -> list[str]:
        """The group column, or else all the formula's columns. Empty if only a mean is tested."""
        if self.contrasts == (INTERCEPT,) and self.group is None:
            return []
        return self.formula.required_columns if self.group is None else [self.group]

    @property
    def tests_overall_mean(self) -> bool:
        """Whether a contrast tests the overall mean (the intercept) against a null value."""
        return self.group is None and INTERCEPT in self.contrasts

    @property
    def statistic_spec(self) -> StatisticSpec:
        """The requested statistic, whose fields say which features it supports."""
        return BOOTSTRAP if self.spreads == "unequal" else _look_up_statistic_spec(self.statistic)

    @property
    def may_choose_moderation(self) -> bool:
        """Whether the user left moderation open, and the test can be moderated."""
        is_one_group = self.defaults.statistic == "one-sample"
        return self.moderate is None and self.statistic_spec.moderation and not is_one_group


def read_input_and_requested_design(
    data: InputData, options: DesignOptions, file_options: FileOptions
) -> tuple[InputData, RequestedDesign]:
    """Return the input data, and the model and contrasts that the options ask for.

    If a design matrix had to be read for that, it becomes the data's sample sheet.
    """
    design_matrix = read_design_matrix(options, data.sheet, file_options)
    if design_matrix is not None and design_matrix.sheet is not None:
        data = replace(data, sheet=design_matrix.sheet)
    question = requested_design_from_options(options, data.sheet is not None, design_matrix)
    return data, replace(question, must_keep_estimates=data.is_from_nilearn)


def requested_design_from_options(
    options: DesignOptions, has_sheet: bool = False, design_matrix: DesignMatrixSpec | None = None
) -> RequestedDesign:
    """Return the model and contrasts that the options ask for, and refuse conflicting options."""
    if check_choice(options.values or "counts", option("values"), VALUE_KINDS) not in COUNT_KINDS:
        refuse_options_if_set(
            f"cannot be used with {option('values', options.values)}",
            log_cpm=options.log_cpm,
        )
    blocks, group = options.pair or options.block, options.group
    block_levels = (
        read_fsl_exchangeability_blocks(blocks)
        if blocks and blocks.lower().endswith(".grp")
        else None
    )
    if block_levels is not None and len(set(block_levels)) == 1:  # FSL writes 1s for no blocks
        blocks = block_levels = None
    categories = {*(options.factor or []), options.per, blocks, options.pseudobulk}
    subset = parse_column_conditions(options.subset, option("subset"))
    columns = dict.fromkeys(subset, "subset") | dict.fromkeys(options.covariates, "covariate")
    # The model comes in one of three ways: a design matrix, a formula, or a group column.
    if design_matrix is not None:
        spelling, contrasts, names = "formula", list(design_matrix.weights), design_matrix.columns
        formula = replace(Formula.from_columns(names), is_design_matrix=True)
        _check_formula_options(options, formula, contrasts)
        columns |= dict.fromkeys(names, "contrast")
    elif options.formula is not None:
        spelling, formula = "formula", parse_formula(options.formula)
        contrasts = contrast_texts_or_default(formula, options.contrast)
        _check_formula_options(options, formula, contrasts)
        categories |= formula.categories | variables_compared_by_level(formula, contrasts)
        columns |= dict.fromkeys(formula.required_columns, "formula")
    else:
        _check_group_options(options, has_sheet)
        spelling = "one group" if group is None else "group, per" if options.per else "group"
        formula = Formula.from_columns([] if group is None else [group, *options.covariates])
        contrasts = [group or INTERCEPT]
        if _look_up_statistic_spec(options.statistic).compares != "a number":
            categories.add(group)
    for keyword in ("per", "pseudobulk", "group", "pair", "block"):
        if (name := vars(options)[keyword]) is not None and (blocks or keyword != "block"):
            columns[name] = keyword
    # Any value but "equal" means sample weights, except where the bootstrap applies.
    if (spreads := options.spreads) and check_choice(
        spreads, option("spreads"), SPREADS_CHOICES
    ) != "equal":
        spreads = "unequal" if _uses_bootstrap(options) else "weighted"
    required_levels = [(name, [value]) for name, value in subset.items()]
    if options.compare is not None:
        required_levels.append((str(group), [options.compare, str(options.reference)]))
    return RequestedDesign(
        defaults=DEFAULTS_BY_DESIGN_SYNTAX[spelling],
        formula=formula,
        contrasts=tuple(contrasts),
        group=group,
        reference=options.reference,
        columns=columns,
        numeric_columns=frozenset(formula.required_columns) - categories,
        required_levels=tuple(required_levels),
        blocks=blocks,
        are_pairs=options.pair is not None and group is not None,
        per=options.per,
        pseudobulk_column=options.pseudobulk,
        statistic=options.statistic,
        moderate=options.moderate,
        spreads=spreads,
        alternative=options.alternative or "two-sided",
        null_value=options.null_value,
        contrast_weights=None if design_matrix is None else design_matrix.weights,
        has_contrast_file=design_matrix is not None and design_matrix.is_from_file,
        block_levels=block_levels,
    )


def with_fsgd_covariates(options: DesignOptions) -> DesignOptions:
    """Return the options with the variables of a FreeSurfer FSGD sheet added as covariates.

    FreeSurfer adjusts for them too. Nothing is added if the user gave a formula, covariates or
    pairs, or if the test cannot take covariates.
    """
    has_model = options.formula or options.covariates or options.pair or _uses_bootstrap(options)
    is_linear = _look_up_statistic_spec(options.statistic).covariates
    if has_model or not is_linear or options.group is None or options.samples is None:
        return options
    used_columns = (options.group, options.block, options.per, options.pseudobulk)
    if not (
        variables := [
            name for name in read_fsgd_variable_names(options.samples) if name not in used_columns
        ]
    ):
        return options
    log_note(
        f"the variables of {options.samples.name} are covariates, as in FreeSurfer; "
        f"{option('formula', f'~ {options.group}')} in place of {option('group')} "
        "leaves them out"
    )
    return replace(options, covariate=variables)


def _check_formula_options(options: DesignOptions, formula: Formula, contrasts: list[str]) -> None:
    """Refuse the options that conflict with a formula or a design matrix."""
    group_keywords = ("group", "reference", "compare", "statistic", "covariate")
    refuse_options_if_set(
        f"cannot be used with {option('formula')}, which with {option('contrast')} says all that",
        **{name: vars(options)[name] for name in group_keywords},
    )
    if options.pair is not None:
        refuse_options_if_set(f"cannot be used with {option('pair')}", block=options.block)
    if INTERCEPT not in contrasts:
        refuse_options_if_set(
            "applies only to the contrast Intercept", null_value=options.null_value
        )
    if absent := [name for name in options.factor or [] if name not in formula.variables]:
        raise InputError(f"{option('factor')} names {absent[0]!r}, which is not in the formula")


def _check_group_options(options: DesignOptions, has_sheet: bool) -> None:
    """Refuse the options that conflict in a design that is given without a formula."""
    statistic, capabilities = options.statistic, _look_up_statistic_spec(options.statistic)
    values = vars(options) | {"moderate": options.moderate not in (None, "none")}
    refuse_options_if_set(f"needs {option('formula')}", contrast=options.contrast)
    if options.group is None:
        if not (options.pseudobulk or options.subset or options.per):
            reason = f"needs {option('group')}, its column with the groups to compare, or "
            refuse_options_if_set(reason + option("formula"), samples=options.samples or has_sheet)
        reason = (
            f"needs both {option('samples')} and {option('group')}; with neither, "
            "the test is one-sample"
        )
        refuse_options_if_set(
            reason, **{name: values[name] for name in _KEYWORDS_NEEDING_GROUP.split()}
        )
    else:
        reason = f"applies to one group, so not with {option('group')}"
        refuse_options_if_set(reason, null_value=options.null_value)
    if options.reference is None:
        reason = f"needs {option('reference')}, the group to compare it with"
        refuse_options_if_set(reason, compare=options.compare)
    if capabilities.compares != "two groups":
        if options.pair is not None:
            raise InputError(
                f"{option('pair')} does not apply to {statistic}; name the subjects with "
                f"{option('block', options.pair)} instead"
            )
        refuse_options_if_set(f"does not apply to {statistic}", reference=options.reference)
    if options.pair is not None:
        reason = f"cannot be used with {option('pair')}"
        refuse_options_if_set(reason, block=options.block, covariate=options.covariates)
        if options.statistic not in (None, "student"):
            raise InputError(
                f"{option('pair')} gives a paired t test; for others, name the pairs in "
                f"{option('block')}"
            )
    is_weighted = options.spreads not in (None, "equal") and not _uses_bootstrap(options)
    refuse_options_if_set(
        f"fits a linear model, so it cannot be used with {statistic}",
        covariate=bool(options.covariates) and not capabilities.covariates,
        moderate=values["moderate"] and not capabilities.moderation,
        spreads=is_weighted and not capabilities.weights,
    )


def _look_up_statistic_spec(statistic: str | None) -> StatisticSpec:
    """Return the `StatisticSpec` of this name, or for None the one that leaves the choice open."""
    if statistic is None:
        return UNSPECIFIED_STATISTIC
    return STATISTICS[check_choice(statistic, option("statistic"), list(STATISTICS))]


def _uses_bootstrap(options: DesignOptions) -> bool:
    """Return whether `spreads` is "unequal" in a plain Welch test, which is then bootstrapped.

    Plain means by `group`, without pairs, blocks, covariates, subsets by `per` or moderation.
    """
    is_plain = options.statistic in (None, "welch") and options.moderate in (None, "none")
    others = options.formula, options.pair, options.block, options.covariates, options.per
    has_only_group = options.group is not None and not any(others)
    return options.spreads == "unequal" and is_plain and has_only_group
