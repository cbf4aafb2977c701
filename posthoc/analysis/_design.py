"""From a study's files and its design to a test."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from posthoc._checks import check_choice
from posthoc._errors import InputError, examples, note
from posthoc._types import PathLike
from posthoc.analysis._options import DesignOptions, FileOptions, check_keywords, group_from, refuse
from posthoc.io._matrices import read_matrix
from posthoc.io._sheets import IN_ORDER, open_sheet, samples_from
from posthoc.io._text import Format
from posthoc.neuro._images import subject_maps
from posthoc.neuro._volumes import is_image
from posthoc.stats._linear import correlation, linear_model
from posthoc.stats._matrix import Matrix, as_matrix, check_complete
from posthoc.stats._one_sample import one_sample, paired
from posthoc.stats._test import TestResult
from posthoc.stats._two_sample import two_levels, two_sample

_STATISTICS = ("welch", "student", "wilcoxon", "correlation", "anova")


def read_test(data: PathLike | Sequence[PathLike], **options: Any) -> TestResult:
    """Test a matrix or subjects' maps from their files, as `posthoc calibrate` does.

    `options` are that command's flags for the design and the files, as keywords: `samples`,
    `group`, `pair`, `covariate` and so on. Returns the test, ready for `calibrate`.
    """
    check_keywords(options, "read_test", DesignOptions, FileOptions)
    design, files = group_from(DesignOptions, options), group_from(FileOptions, options)
    return make_test(as_paths(data), design, files)


def as_paths(data: PathLike | Sequence[PathLike]) -> list[Path]:
    paths = [data] if isinstance(data, str | os.PathLike) else data
    if not isinstance(paths, Sequence) or not all(isinstance(p, str | os.PathLike) for p in paths):
        raise InputError(f"data must be a file name or a list of them; got {type(data).__name__}")
    if not paths:
        raise InputError("data names no file")
    return [Path(path) for path in paths]


def make_test(paths: list[Path], design: DesignOptions, files: FileOptions) -> TestResult:
    alternative = design.alternative or "two-sided"
    if design.samples is None or design.group is None:
        kept = ("alternative", "samples_in", "mask")
        reason = "needs both samples= and group=; with neither, the test is one-sample"
        refuse(reason, **{name: value for name, value in vars(design).items() if name not in kept})
        note("with no group=, each mean is tested against 0")
        return one_sample(_read_data(paths, None, design, files), alternative=alternative)
    statistic = check_choice(design.statistic or "welch", "statistic=", _STATISTICS)
    sheet = _read_sheet(design.samples, design, files)
    X = _read_data(paths, sheet.index, design, files)
    sheet = (
        X.by_sample(sheet, str(design.samples))
        if sheet.index.name == IN_ORDER
        else sheet.loc[X.samples]
    )
    for name, values in sheet.items():
        check_complete(values, f"{design.samples}: the column {name!r}")
    groups, blocks = sheet[design.group], None if design.block is None else sheet[design.block]
    if statistic in ("correlation", "anova"):
        refuse(f"does not apply to {statistic}", reference=design.reference, pair=design.pair)
    if design.pair is not None:
        refuse("cannot be used with pair=", block=design.block, covariate=design.covariates)
        if design.statistic not in (None, "student"):
            raise InputError("pair= gives a paired t test; for others, name the pairs in block=")
        return paired(X, groups, sheet[design.pair], design.reference, alternative)
    common: dict[str, Any] = {"alternative": alternative, "blocks": blocks}
    if statistic == "correlation" and not design.covariates:
        return correlation(X, groups, **common)
    if statistic != "anova" and not design.covariates:
        return two_sample(X, groups, statistic=statistic, reference=design.reference, **common)
    if design.statistic in ("welch", "wilcoxon"):
        raise InputError(f"covariate= fits a linear model, so it cannot be used with {statistic}")
    if statistic not in ("correlation", "anova"):
        groups, comparison = two_levels(groups, design.reference)
        note(f"effects are {comparison}")
    model = sheet[[name for name in design.covariates if name != design.group]].copy()
    model.insert(0, design.group, groups)
    return linear_model(X, model, design.group, **common)


def _read_sheet(path: Path, design: DesignOptions, files: FileOptions) -> pd.DataFrame:
    """The columns that the design names, under those names."""
    flags = dict.fromkeys(design.covariates, "covariate=")
    named = {"group=": design.group, "pair=": design.pair, "block=": design.block}
    flags |= {name: flag for flag, name in named.items() if name is not None}
    table = open_sheet(path, Format(**vars(files)), list(flags))
    places = {name: table.find(name, flag) for name, flag in flags.items()}
    numeric = [
        name
        for name in design.covariates
        if name not in (design.factor or []) and table.holds_numbers(places[name])
    ]
    for name in design.covariates:
        note(
            f"covariate {name} is {'a number (see factor=)' if name in numeric else 'categorical'}"
        )
    if design.statistic == "correlation" and design.group is not None:
        numeric.append(design.group)
    sheet = samples_from(table, design.sample_column, [places[name] for name in numeric])
    return sheet.iloc[:, list(places.values())].set_axis(list(places), axis=1)


def _read_data(
    paths: list[Path], samples: pd.Index | None, design: DesignOptions, files: FileOptions
) -> Matrix:
    if all(map(is_image, paths)):
        refuse("does not apply to images", samples_in=design.samples_in)
        maps = subject_maps(paths, design.mask)
        return maps if samples is None else replace(maps, samples=_name_maps(paths, maps, samples))
    refuse("applies only to images", mask=design.mask)
    if len(paths) > 1:
        raise InputError(
            f"give one matrix, or several NIfTI images; got {examples(map(str, paths))}"
        )
    return as_matrix(read_matrix(paths[0], samples, samples_in=design.samples_in, **vars(files)))


def _name_maps(paths: list[Path], maps: Matrix, samples: pd.Index) -> pd.Index:
    """Files are matched to the sheet by name, and the maps of a 4D image by order."""
    if len(paths) == maps.shape[0]:
        names = [
            next((n for n in (str(p), p.name, p.name.split(".nii")[0]) if n in samples), None)
            for p in paths
        ]
        if None not in names and len(set(names)) == len(names):
            return pd.Index(names)
        if any(names):
            unknown = [str(path) for path, name in zip(paths, names, strict=True) if name is None]
            raise InputError(
                f"the images {examples(unknown)} are missing from the sample sheet"
                if unknown
                else "several images match one row of the sample sheet; list their paths in it"
            )
        raise InputError(
            f"the sample sheet ({examples(samples, 3)}) must name each image by its file name, "
            f"such as {paths[0].name!r}; sample_column= picks its column"
        )
    if len(samples) != maps.shape[0]:
        raise InputError(f"there are {maps.shape[0]} maps, but {len(samples)} samples in the sheet")
    note("the maps of a 4D image are taken in the order of the sample sheet")
    return samples
