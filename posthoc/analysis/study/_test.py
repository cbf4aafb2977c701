"""From a study's files and its design to a test."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from posthoc._checks import check_choice
from posthoc._errors import InputError, examples, note
from posthoc._remedies import option
from posthoc.analysis._contrasts import (
    SUBSETS_APART,
    formula_tests,
    in_subset,
    testable,
    tests_a_mean,
    usual_prior,
)
from posthoc.analysis._data import Data, DataLike, as_data
from posthoc.analysis._keywords import Option, check_keywords, group_from
from posthoc.analysis._options import DesignOptions, FileOptions, GeneOptions, NameOptions, refuse
from posthoc.analysis._sources import make_matcher
from posthoc.analysis.study._reading import Study, read_studies
from posthoc.analysis.study._sheet import near_twins, warn_of_twins
from posthoc.io import Matcher, composed, is_number, sample_files
from posthoc.samples import COUNTED, VALUE_KINDS, normalised, strongest_columns
from posthoc.stats import (
    TestResult,
    check_pairs,
    contrast_texts,
    correlation,
    joint_test,
    model_test,
    one_sample,
    paired,
    parse_formula,
    two_levels,
    two_sample,
)

_OF_GROUPS = (
    "reference compare statistic pair block covariate factor log_cpm moderate spreads".split()
)
_STATISTICS = ("welch", "student", "wilcoxon", "correlation", "anova")


def read_test(data: DataLike, **options: Option) -> TestResult:
    """Test a matrix or subjects' maps by a design, as `posthoc calibrate` does.

    Parameters
    ----------
    data
        Files; or a DataFrame, an array or an AnnData object, whose `obs` is then the sheet.
    **options
        That command's flags for the design and the files, as keywords: `samples` (a file or a
        DataFrame), `group`, `pair`, `formula`, `contrast`, `per` and so on. With `formula` or
        `per`, a table of genes gets a moderated test, unless `moderate="none"`.

    Returns
    -------
    TestResult
        Ready for `calibrate`. With several contrasts its hypotheses are the pairs (contrast,
        label): see `by_contrast` and `overlap`.

    Examples
    --------
    >>> sheet = pd.DataFrame({"dose": list("aabbcc")})
    >>> X = pd.DataFrame({"ABL1": [1.0, 1.2, 3.1, 2.9, 0.9, 1.1]})
    >>> test = read_test(X, samples=sheet, formula="~ dose", contrast="dose: b vs a")
    >>> test.effect.round(2).to_dict()
    {'ABL1': 1.9}
    """
    check_keywords(options, "read_test", DesignOptions, GeneOptions, FileOptions)
    given = as_data(data, options)
    design, genes = group_from(DesignOptions, options), group_from(GeneOptions, options)
    return make_test(given, design, genes, group_from(FileOptions, options))


def make_test(
    data: Data, design: DesignOptions, genes: GeneOptions, files: FileOptions
) -> TestResult:
    check_design(as_run(design), data.sheet is not None)
    if not genes.by_gene and (not data.paths or len(sample_files(data.paths)) == 1):
        refuse(f"needs {option('by_gene', True)} here", **vars(genes))
    matcher = make_matcher(NameOptions(**vars(genes)), files)
    studies = testable(read_studies(data, design, files, matcher), design)
    if can_moderate(design) and (prior := usual_prior(next(iter(studies.values())), design)):
        note(f"the test is moderated; {option('moderate', 'none')} tests each row on its own")
        design = replace(design, moderate=prior)
    design = as_run(design)
    return test_of_all({n: transformed(s, design, matcher) for n, s in studies.items()}, design)


def as_run(design: DesignOptions) -> DesignOptions:
    return replace(design, moderate=None) if design.moderate == "none" else design


def can_moderate(design: DesignOptions) -> bool:
    """Whether that is left open, and the test is a linear model's."""
    is_open = design.moderate is None and design.spreads != "unequal"
    is_model = design.group is not None or design.formula is not None
    return is_open and is_model and design.statistic not in ("welch", "wilcoxon")


def _check_formula(design: DesignOptions) -> None:
    formula = parse_formula(str(design.formula))
    contrast_texts(formula, design.contrast)
    own = ("group", "reference", "compare", "statistic", "covariate")
    refuse(
        f"cannot be used with {option('formula')}, which with {option('contrast')} says all that",
        **{name: vars(design)[name] for name in own},
    )
    refuse(
        f"is a test of its own for two groups: give {option('group')}, not {option('formula')}",
        spreads=design.spreads not in (None, "equal"),
    )
    if design.pair is not None:
        refuse(f"cannot be used with {option('pair')}", block=design.block)
    if not tests_a_mean(design):
        refuse("applies only to the contrast Intercept", null_value=design.null_value)
    for name in set(design.factor or []) - set(formula.variables):
        raise InputError(f"{option('factor')} names {name!r}, which is not in the formula")


def check_design(design: DesignOptions, has_sheet: bool = False) -> None:
    """Refuse options that contradict each other, before any file is read."""
    statistic = check_choice(design.statistic or "welch", option("statistic"), _STATISTICS)
    if design.values is not None:
        check_choice(design.values, option("values"), VALUE_KINDS)
    if design.values not in (None, *COUNTED):
        refuse(f"cannot be used with {option('values', design.values)}", log_cpm=design.log_cpm)
    if not design.normalises:
        refuse(f"needs {option('log_cpm', True)}", min_samples=design.min_samples)
    if design.formula is not None:
        _check_formula(design)
        return
    refuse(f"needs {option('formula')}", contrast=design.contrast)
    if design.group is None:
        if not (design.pseudobulk or design.subset or design.per):
            refuse(
                f"needs {option('group')}, its column with the groups to compare, or "
                + option("formula"),
                samples=design.samples or has_sheet,
            )
        reason = (
            f"needs both {option('samples')} and {option('group')}; with neither, the test is "
            "one-sample"
        )
        refuse(reason, **{name: vars(design)[name] for name in _OF_GROUPS})
    else:
        refuse(f"applies to one group, so not with {option('group')}", null_value=design.null_value)
    if statistic in ("correlation", "anova") and design.pair is not None:
        raise InputError(
            f"{option('pair')} does not apply to {statistic}; name the subjects with "
            f"{option('block', design.pair)} instead"
        )
    if design.reference is None:
        refuse(f"needs {option('reference')}, the group to compare it with", compare=design.compare)
    if statistic in ("correlation", "anova"):
        refuse(f"does not apply to {statistic}", reference=design.reference)
    if design.pair is not None:
        refuse(
            f"cannot be used with {option('pair')}", block=design.block, covariate=design.covariates
        )
        if design.statistic not in (None, "student"):
            raise InputError(
                f"{option('pair')} gives a paired t test; for others, name the pairs in "
                f"{option('block')}"
            )
    if check_choice(design.spreads or "equal", option("spreads"), ("equal", "unequal")) != "equal":
        refuse(
            f"cannot be used with {option('spreads', 'unequal')}, which is a test of its own for "
            "two groups",
            statistic=statistic != "welch",
            pair=design.pair,
            block=design.block,
            covariate=design.covariates,
            moderate=design.moderate,
            per=design.per,
        )
    if design.statistic in ("welch", "wilcoxon"):
        reason = f"fits a linear model, so it cannot be used with {statistic}"
        refuse(reason, covariate=design.covariates, moderate=design.moderate)


def transformed(study: Study, design: DesignOptions, matcher: Matcher) -> Study:
    """With the values that are tested. No step looks at the groups."""
    X = study.X
    if matcher.by_gene and not X.is_by_gene:
        if X.labels is None:
            raise InputError(f"{option('by_gene')} needs a matrix whose hypotheses have names")
        is_moderated = design.moderate is not None or design.spreads == "unequal"
        X = strongest_columns(
            X, *matcher.genes(X.labels.astype(str).to_numpy(object)), is_moderated
        )
    if design.normalises:
        X = normalised(X, design.min_samples)
    return replace(study, X=X)


def test_of_all(studies: Mapping[str, Study], design: DesignOptions) -> TestResult:
    """One test, or the joint test of every contrast in every subset."""
    tests, apart = {}, None
    for level, study in studies.items():
        with in_subset(level, design):
            if design.formula is None:
                own = {"": test_of(study, design)}
            else:
                own, apart = formula_tests(study, design)
        for name, test in own.items():
            tests[", ".join([level] * bool(design.per) + [name] * (len(own) > 1))] = test
    if design.per is None and len(tests) == 1:
        return tests[""]
    return joint_test(tests, apart if design.per is None else SUBSETS_APART)


def test_of(study: Study, design: DesignOptions) -> TestResult:
    X, sheet, alternative = study.X, study.sheet, design.alternative or "two-sided"
    if design.group is None:
        note(
            f"with no {option('group')}, the mean of the {X.shape[0]:,} samples is tested against "
            f"{design.null_value or 0:g}"
        )
        return one_sample(X, alternative=alternative, null_value=design.null_value)
    groups, statistic = sheet[design.group], design.statistic or "welch"
    blocks = None if (within := design.pair or design.block) is None else sheet[within]
    is_model = statistic == "anova" or design.covariates or design.moderate is not None
    reference = design.reference and composed(design.reference)
    if statistic == "anova":
        warn_of_twins(design.group, groups.unique())
    common: dict[str, Any] = {"alternative": alternative, "blocks": blocks}
    if statistic in ("correlation", "anova"):
        if not is_model:
            return correlation(X, groups, **common)
        comparison = design.group
    elif groups.nunique() > 2:
        raise _too_many_levels(groups)
    elif not is_model and design.pair is not None:
        return paired(X, groups, blocks, reference, alternative)
    elif not is_model:
        return two_sample(
            X,
            groups,
            statistic=statistic,
            reference=reference,
            spreads=design.spreads or "equal",
            **common,
        )
    else:
        groups, comparison = two_levels(groups, reference)
        note(f"effects are {comparison}")
        if design.pair is not None:
            check_pairs(groups, blocks)
    model = sheet[[name for name in design.covariates if name != design.group]].copy()
    model.insert(0, design.group, groups)
    return model_test(
        X, model.infer_objects(), design.group, alternative, blocks, design.moderate, comparison
    )


def _too_many_levels(groups: pd.Series) -> InputError:
    levels = groups.unique()
    remedy = (
        f"Pick two with {option('compare')} and {option('reference')}, or test them all with "
        + option("statistic", "anova")
    )
    if twins := near_twins(levels):
        remedy = (
            f"{examples(twins[0])} differ only in letter case or spacing; if they are one, mend "
            f"the sheet. Otherwise p{remedy[1:]}"
        )
    elif all(is_number(str(level)) for level in levels):
        as_number = f"They are numbers: test their trend with {option('statistic', 'correlation')}"
        remedy = as_number + (f". Or p{remedy[1:]}" if 2 * len(levels) <= len(groups) else "")
    return InputError(
        f"{option('group')} must have two levels, but has {len(levels)}: {examples(levels, 6)}. "
        f"{remedy}"
    )
