"""From a study's files and its design to a test."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from posthoc._checks import check_choice
from posthoc._errors import InputError, examples, note
from posthoc._remedies import option
from posthoc._types import PathLike
from posthoc.analysis._keywords import Option, check_keywords, group_from
from posthoc.analysis._options import DesignOptions, FileOptions, GeneOptions, NameOptions, refuse
from posthoc.analysis._sources import make_matcher
from posthoc.analysis._study import Study, read_study
from posthoc.io import Matcher
from posthoc.samples import normalised, strongest_columns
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
    if not genes.by_gene:
        refuse(f"needs {option('by_gene', True)} here", **vars(genes))
    matcher = make_matcher(NameOptions(**vars(genes)), files)
    return test_of(transformed(read_study(paths, design, files), design, matcher), design)


def check_design(design: DesignOptions) -> None:
    """Refuse options that contradict each other, before any file is read."""
    statistic = check_choice(design.statistic or "welch", option("statistic"), _STATISTICS)
    if not design.log_cpm:
        refuse(f"needs {option('log_cpm', True)}", min_samples=design.min_samples)
    if design.group is None:
        refuse(
            f"needs {option('group')}, its column with the groups to compare",
            samples=design.samples,
        )
        kept = ("alternative", "samples_in", "mask", "mesh", "sub_brick", "skip_missing")
        reason = (
            f"needs both {option('samples')} and {option('group')}; with neither, the test is "
            "one-sample"
        )
        refuse(reason, **{name: value for name, value in vars(design).items() if name not in kept})
    if design.reference is None:
        refuse(f"needs {option('reference')}, the group to compare it with", compare=design.compare)
    if statistic in ("correlation", "anova"):
        refuse(f"does not apply to {statistic}", reference=design.reference, pair=design.pair)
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
    if matcher.by_gene:
        if X.labels is None:
            raise InputError(f"{option('by_gene')} needs a matrix whose hypotheses have names")
        is_moderated = design.moderate is not None or design.spreads == "unequal"
        X = strongest_columns(
            X, *matcher.genes(X.labels.astype(str).to_numpy(object)), is_moderated
        )
    if design.log_cpm:
        X = normalised(X, design.min_samples)
    return replace(study, X=X)


def test_of(study: Study, design: DesignOptions) -> TestResult:
    X, sheet, alternative = study.X, study.sheet, design.alternative or "two-sided"
    if design.group is None:
        note(
            f"with no {option('group')}, the mean of the {X.shape[0]:,} samples is tested against 0"
        )
        return one_sample(X, alternative=alternative)
    groups, statistic = sheet[design.group], design.statistic or "welch"
    blocks = None if (within := design.pair or design.block) is None else sheet[within]
    is_model = statistic == "anova" or design.covariates or design.moderate is not None
    common: dict[str, Any] = {"alternative": alternative, "blocks": blocks}
    if statistic in ("correlation", "anova"):
        if not is_model:
            return correlation(X, groups, **common)
        comparison = design.group
    elif groups.nunique() > 2:
        raise InputError(
            f"{option('group')} must have two levels, but has {groups.nunique()}: "
            f"{examples(groups.unique(), 6)}. "
            f"Pick two with {option('compare')} and {option('reference')}, or test them all with "
            f"{option('statistic', 'anova')}"
        )
    elif not is_model and design.pair is not None:
        return paired(X, groups, blocks, design.reference, alternative)
    elif not is_model:
        return two_sample(
            X,
            groups,
            statistic=statistic,
            reference=design.reference,
            spreads=design.spreads or "equal",
            **common,
        )
    else:
        groups, comparison = two_levels(groups, design.reference)
        note(f"effects are {comparison}")
        if design.pair is not None:
            check_pairs(groups, blocks)
    model = sheet[[name for name in design.covariates if name != design.group]].copy()
    model.insert(0, design.group, groups)
    return model_test(
        X, model.infer_objects(), design.group, alternative, blocks, design.moderate, comparison
    )
