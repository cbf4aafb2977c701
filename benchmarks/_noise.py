"""Real noise, and null studies cut from it that go through the plan of `analyze`."""

from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any, get_type_hints

import numpy as np
import pandas as pd

import posthoc as ph
from benchmarks._measure import data_folder
from posthoc.analysis._analyze import planned_family
from posthoc.analysis._effects import planned_effects
from posthoc.analysis._keywords import group_from
from posthoc.analysis._options import Request
from posthoc.analysis.inputs._samples import prepare_study
from posthoc.analysis.study._question import question_of
from posthoc.analysis.study._reading import Study
from posthoc.io import Matcher
from posthoc.samples import Matrix, are_counts, as_matrix

SOURCES = ("yeast", "leukemia", "emotion")
DRAWS = 400  # the level does not depend on their number


@cache
def noise(source: str) -> Matrix:
    """Samples of one population: wild-type cultures, patients without BCR/ABL, or subjects."""
    folder = data_folder() / source
    if source == "emotion":
        maps = ph.neuro.subject_maps(folder / "contrasts.nii.gz")
        step = maps.shape[1] // 8000
        geometry = replace(maps.geometry, voxels=maps.geometry.voxels[::step])
        return Matrix(np.array(maps.data[:, ::step], float), geometry=geometry)
    sheet = ph.read_samples(folder / "samples.tsv")
    name, kept = {
        "yeast": ("counts.tsv.gz", "strain == 'WT' and quality == 'good'"),
        "leukemia": ("expression.tsv.gz", "group == 'NEG'"),
    }[source]
    X = ph.read_matrix(folder / name, sheet.index).loc[sheet.query(kept).index]
    return replace(as_matrix(X), samples=None)


def planned(X: Matrix, sheet: pd.DataFrame, **options: Any) -> Any:
    """The family that `analyze` gives for these samples, with every caveat accepted.

    With `beyond`, it is the one for that size.
    """
    groups = get_type_hints(Request)
    request = Request(**{name: group_from(group, options) for name, group in groups.items()})
    matcher = Matcher()
    if options.get("by_gene"):  # three rows a gene
        rows = X.labels.to_numpy(object)
        matcher = Matcher(
            (rows, (np.arange(len(rows)) // 3).astype(str).astype(object)), by_gene=True
        )
    X, kind = replace(X, sheet=sheet), "counts" if are_counts(X) else None
    subsets = sheet.groupby(options["per"]).indices if "per" in options else {"": slice(None)}
    study = Study({level: X.take(rows) for level, rows in subsets.items()}, kind)
    prepared = prepare_study(study, question_of(request.design), request, matcher)
    fewer = prepared.plan.choosing("calibration", n_permutations=DRAWS, jobs=1)
    if "beyond" in options:
        return planned_effects(replace(prepared, plan=fewer), 0.05).beyond(options["beyond"])
    regions = None
    if request.layout.regions == Path("runs"):
        n = len(prepared.tested.pvalue)
        regions = [range(at, min(at + 200, n)) for at in range(0, n, 200)]
    return planned_family(replace(prepared, plan=fewer), regions)
