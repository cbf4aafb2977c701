"""From a study's files and its design to a test."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from posthoc._checks import check_choice
from posthoc._errors import InputError, examples, note, warn
from posthoc._remedies import option
from posthoc._types import PathLike
from posthoc.analysis._keywords import Option, check_keywords, group_from
from posthoc.analysis._options import DesignOptions, FileOptions, GeneOptions, NameOptions, refuse
from posthoc.analysis._sheet import near_twins
from posthoc.analysis._sources import make_matcher
from posthoc.analysis._study import Study, read_study
from posthoc.io import Matcher, composed, is_number, sample_files
from posthoc.samples import COUNTED, VALUE_KINDS, normalised, strongest_columns
from posthoc.stats import (
    TestResult,
    check_pairs,
    correlation,
    model_test,
    one_sample,
    paired,
    two_levels,
    two_sample,
)

_OF_GROUPS = (
    "reference compare statistic pair block covariate factor log_cpm moderate spreads".split()
)
_STATISTICS = ("welch", "student", "wilcoxon", "correlation", "anova")


def read_test(data: PathLike | Sequence[PathLike], **options: Option) -> TestResult:
    """Test a matrix or subjects' maps from their files, as `posthoc calibrate` does.

    `options` are that command's flags for the design and the files, as keywords: `samples`,
    `group`, `pair`, `covariate` and so on. Returns the test, ready for `calibrate`.
    """
    check_keywords(options, "read_test", DesignOptions, GeneOptions, FileOptions)
    design, genes = group_from(DesignOptions, options), group_from(GeneOptions, options)
    return make_test(as_paths(data), design, genes, group_from(FileOptions, options))


def as_paths(data: PathLike | Sequence[PathLike]) -> list[Path]:
    paths = [data] if isinstance(data, str | os.PathLike) else data
    if not isinstance(paths, Sequence) or not all(isinstance(p, str | os.PathLike) for p in paths):
        raise InputError(f"data must be a file name or a list of them; got {type(data).__name__}")
    if not paths:
        raise InputError("data names no file")
    return [Path(path) for path in paths]


def make_test(
    paths: list[Path], design: DesignOptions, genes: GeneOptions, files: FileOptions
) -> TestResult:
    check_design(design)
    if not genes.by_gene and len(sample_files(paths)) == 1:
        refuse(f"needs {option('by_gene', True)} here", **vars(genes))
    matcher = make_matcher(NameOptions(**vars(genes)), files)
    return test_of(transformed(read_study(paths, design, files, matcher), design, matcher), design)


def check_design(design: DesignOptions) -> None:
    """Refuse options that contradict each other, before any file is read."""
    statistic = check_choice(design.statistic or "welch", option("statistic"), _STATISTICS)
    if design.values is not None:
        check_choice(design.values, option("values"), VALUE_KINDS)
    if design.values not in (None, *COUNTED):
        refuse(f"cannot be used with {option('values', design.values)}", log_cpm=design.log_cpm)
    if not design.normalises:
        refuse(f"needs {option('log_cpm', True)}", min_samples=design.min_samples)
    if design.group is None:
        if not (design.pseudobulk or design.subset):
            refuse(
                f"needs {option('group')}, its column with the groups to compare",
                samples=design.samples,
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
    for twins in near_twins(groups.unique())[: statistic == "anova"]:
        warn(f"the levels {examples(twins)} differ only in letter case or spacing, and count apart")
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
