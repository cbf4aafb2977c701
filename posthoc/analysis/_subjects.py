"""Subjects' maps, matched to the sample sheet."""

import re
from collections import Counter
from dataclasses import replace
from pathlib import Path

import pandas as pd

from posthoc._errors import InputError, examples, note, warn
from posthoc._remedies import option
from posthoc.analysis._options import DesignOptions
from posthoc.hypotheses import doubt
from posthoc.io import IN_ORDER, samples_of_files
from posthoc.neuro._internal import read_subjects, stem
from posthoc.samples import Matrix

_SUBJECT = re.compile(r"(?:^|[/_])sub-([a-zA-Z0-9]+)")


def read_subject_maps(paths: list[Path], samples: pd.Index | None, design: DesignOptions) -> Matrix:
    """Files are matched to the sheet by name, and the maps of a 4D image by order."""
    maps, files = read_subjects(paths, design.mask, design.sub_brick, design.mesh)
    counts = Counter(filter(None, map(_subject, files)))
    repeated = [f"sub-{name}" for name, count in counts.items() if count > 1]
    if len(counts) > 1 and repeated and not (design.pair or design.block or design.pseudobulk):
        text = (
            f"{examples(repeated)} have several maps, which count as separate subjects, so the "
            "bounds may claim too much; give one map each, or name the subjects in "
            f"{option('pair')}, {option('block')} or {option('pseudobulk')}"
        )
        maps = replace(maps, caveats=(*maps.caveats, doubt(text)))
    if samples is None:
        return maps
    if len(files) == maps.shape[0] and samples.name != IN_ORDER:
        return replace(maps, samples=_names(files, samples, design.only_listed))
    if len(samples) != maps.shape[0]:
        raise InputError(f"there are {maps.shape[0]} maps, but {len(samples)} samples in the sheet")
    note("the maps are taken in the order of the sample sheet")
    return replace(maps, samples=samples)


def _subject(file: str) -> str | None:
    found = _SUBJECT.findall(Path(file).as_posix())
    return found[-1] if found else None


def _names(files: list[str], samples: pd.Index, only_listed: bool) -> pd.Index:
    """By the path, the name with any ending or none, its start, its folder or its BIDS subject."""
    by_stem = {stem(name): name for name in samples if Path(name).name == name}
    names = []
    for file, start in zip(files, samples_of_files(files, samples), strict=True):
        other_half = str(Path(file).with_suffix(".img" if file.endswith(".hdr") else ".hdr"))
        subject = _subject(file)
        options = (file, other_half, by_stem.get(stem(file)), start, f"sub-{subject}", subject)
        names.append(next((name for name in options if name is not None and name in samples), None))
    if not any(names):
        raise InputError(
            f"the sample sheet ({examples(samples, 3)}) must name each image by its file name, "
            f"such as {Path(files[0]).name!r}, or by its subject; {option('sample_column')} picks "
            "its column"
        )
    unknown = [file for file, name in zip(files, names, strict=True) if name is None]
    if unknown and not only_listed:
        raise InputError(
            f"the images {examples(unknown)} are missing from the sample sheet; "
            f"{option('only_listed', True)} leaves them out"
        )
    matched = pd.Index([name or file for file, name in zip(files, names, strict=True)])
    if not matched.is_unique:
        raise InputError(
            f"several images match {examples(matched[matched.duplicated()].unique())} in the "
            "sample sheet; give one map a subject, or list their paths in it"
        )
    if len(absent := samples.difference(matched)):
        warn(f"the sample sheet lists {examples(absent)}, of which there is no image")
    return matched
