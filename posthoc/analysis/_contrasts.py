"""From a study and a formula, or from its subsets, to one test of all the contrasts."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace

from posthoc._errors import InputError, examples
from posthoc._remedies import option
from posthoc.analysis._options import DesignOptions
from posthoc.analysis.study._reading import Study
from posthoc.analysis.study._sheet import warn_of_twins
from posthoc.stats import (
    INTERCEPT,
    Coded,
    Fit,
    Group,
    TestResult,
    contrast_tests,
    contrast_texts,
    draws_in_words,
    fit_contrasts,
    groups_of,
    parse_formula,
    why_apart,
)

_GENES_FROM = 100  # hypotheses, from which a prior on their variances is well known
SUBSETS_APART = "the subsets share no one design"


@dataclass(frozen=True, eq=False)
class Modelled:
    """A formula on a study's samples. `subjects` is the column that groups them, if one does."""

    coded: Coded
    fits: list[Fit]
    subjects: str | None

    @classmethod
    def of(cls, study: Study, design: DesignOptions) -> "Modelled":
        formula, subjects = parse_formula(str(design.formula)), design.pair or design.block
        unit = design.pseudobulk
        # A donor with several merged samples is a subject, unless the formula says what it is.
        if unit is not None and unit not in formula.columns and not study.sheet[unit].is_unique:
            subjects = subjects or unit
        coded, texts = Coded.of(formula, study.sheet), contrast_texts(formula, design.contrast)
        fits = fit_contrasts(coded, texts, None if subjects is None else study.sheet[subjects])
        return cls(coded, fits, subjects)

    @property
    def groups(self) -> list[Group]:
        return groups_of(self.fits, True)

    def lines(self) -> list[str]:
        """For the plan."""
        coded = self.coded
        numbers = [name for name in coded.formula.variables if name not in coded.levels]
        model = f"Model: {coded.formula.text}"
        if numbers:
            model += f", with {', '.join(numbers)} as numbers (see {option('factor')})"
        return [
            f"{model}.",
            *(f"Cells: {cells}." for cells in coded.cells_in_words()),
            *(
                f"Contrast {fit.name!r}: {fit.words}{draws_in_words(fit, group, self.subjects)}."
                for fit, group in zip(self.fits, self.groups, strict=True)
            ),
        ]


def tests_a_mean(design: DesignOptions) -> bool:
    if design.formula is None:
        return design.group is None
    return INTERCEPT in contrast_texts(parse_formula(design.formula), design.contrast)


def usual_prior(study: Study, design: DesignOptions) -> str | None:
    """The moderation that formulas and subsets have by default, on tables of genes."""
    if design.formula is None and (design.per is None or design.group is None):
        return None
    if study.X.geometry is not None or study.X.shape[1] < _GENES_FROM:
        return None
    return "constant" if tests_a_mean(design) else "trend"  # a trend in the mean would follow it


def formula_tests(study: Study, design: DesignOptions) -> tuple[dict[str, TestResult], str | None]:
    """Each contrast's test, and why they cannot be drawn together, if they cannot."""
    modelled = Modelled.of(study, design)
    fits, alternative = modelled.fits, design.alternative or "two-sided"
    for name, levels in modelled.coded.levels.items():
        warn_of_twins(name, levels)
    tests = contrast_tests(study.X, fits, alternative, design.moderate, design.null_value)
    return tests, why_apart(fits)


@contextmanager
def in_subset(level: str, design: DesignOptions, remedy: str = "") -> Iterator[None]:
    """Tells an error which level of `per` it is about."""
    try:
        yield
    except InputError as error:
        if design.per is None:
            raise
        raise InputError(f"where {design.per} is {level!r}: {error.message}{remedy}") from None


def testable(studies: Mapping[str, Study], design: DesignOptions) -> dict[str, Study]:
    """The subsets whose design can be tested. Unless they may be skipped, all must be."""
    warn_of_twins(str(design.per), studies)
    kept = {}
    said: list[str] = []
    remedy = f". With {option('skip_incomplete', True)}, such levels are left out"
    for level, study in studies.items():
        try:
            with in_subset(level, design, remedy):
                _check_testable(study, design)
            kept[level] = study
        except InputError:
            if not design.skip_incomplete or design.per is None or len(said) == len(studies) - 1:
                raise
            said.append(level)
    if said:
        level, study = next(iter(kept.items()))
        text = f"These levels of {design.per} cannot be tested by this design, and are left out: "
        kept[level] = replace(study, X=study.X.leaving_out(text + examples(said, 50)))
    return kept


def _check_testable(study: Study, design: DesignOptions) -> None:
    if design.formula is not None:
        Modelled.of(study, design)
    elif design.per is not None:
        levels = 1 if design.group is None else study.sheet[design.group].nunique()
        is_number = design.statistic == "correlation"
        least = 3 if is_number else 4 if design.pair else levels + 1
        if study.X.shape[0] < least or (design.group is not None and levels < 2):
            raise InputError(f"{study.X.shape[0]} samples in {levels} groups are too few")
