"""Real noise, and null studies cut from it that go through the plan of `analyze`."""

import sys
import warnings
import zlib
from collections import Counter
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any, get_type_hints

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import posthoc as ph
from benchmarks._measure import data_folder
from posthoc.analysis._analyze import build_planned_family
from posthoc.analysis._data import InputData
from posthoc.analysis._effects import build_planned_effect_bounds
from posthoc.analysis._keywords import build_option_group
from posthoc.analysis._options import AnalysisOptions
from posthoc.analysis.inputs._base import PreparedAnalysis
from posthoc.analysis.inputs._choice import choose_input_handler
from posthoc.analysis.inputs._samples import plan_and_run_test
from posthoc.analysis.study._question import requested_design_from_options
from posthoc.analysis.study._reading import StudyMeasurements, allow_missing_values_in_tests
from posthoc.families import method_and_test_of
from posthoc.io import NameMatcher
from posthoc.samples import (
    Matrix,
    are_counts,
    as_matrix,
    drop_faint_voxels,
    filtered_log_cpm_matrix,
)

SOURCES = ("yeast", "leukemia", "emotion", "pickrell")
DRAWS = 200  # the level does not depend on their number
COLUMNS = 3000  # evenly spaced, of each source
_GROUPS = get_type_hints(AnalysisOptions)
_POPULATIONS = {
    "yeast": ("counts.tsv.gz", "strain == 'WT' and quality == 'good'"),
    "leukemia": ("expression.tsv.gz", "group == 'NEG'"),
    "pickrell": ("counts.tsv.gz", "sex == 'female'"),
}


@cache
def noise(source: str, with_faint_places: bool = False) -> Matrix:
    """Samples of one population: wild-type cultures, patients without BCR/ABL, and so on."""
    folder = data_folder() / source
    if source == "emotion":
        maps = ph.neuro.subject_maps(folder / "contrasts.nii.gz")
        maps = maps if with_faint_places else drop_faint_voxels(maps)
        step = maps.shape[1] // COLUMNS
        geometry = replace(maps.geometry, voxels=maps.geometry.voxels[::step])
        return Matrix(np.array(maps.data[:, ::step], float), geometry=geometry, is_masked=True)
    sheet, (name, kept) = ph.read_samples(folder / "samples.tsv"), _POPULATIONS[source]
    X = ph.read_matrix(folder / name, sheet.index).loc[sheet.query(kept).index]
    return replace(as_matrix(X.iloc[:, :: X.shape[1] // COLUMNS].copy()), samples=None)


@cache
def centred_noise(source: str) -> tuple[Matrix, np.ndarray]:
    """The noise on its log scale, and the means that were taken off."""
    X = noise(source)
    X = filtered_log_cpm_matrix(X, None) if are_counts(X) else X
    means = X.data.mean(axis=0)
    return Matrix(X.data - means, geometry=X.geometry, kind="log", is_masked=True), means


@cache
def residual_noise(source: str) -> tuple[np.ndarray, np.ndarray]:
    """For designs of many samples: both populations less their own means, and the means."""
    folder, (name, kept) = data_folder() / source, _POPULATIONS[source]
    sheet = ph.read_samples(folder / "samples.tsv")
    sheet = sheet.query("quality == 'good'") if "quality" in sheet else sheet
    X = ph.read_matrix(folder / name, ph.read_samples(folder / "samples.tsv").index).loc[
        sheet.index
    ]
    X = X.iloc[:, :: X.shape[1] // COLUMNS].copy()
    X = ph.log_cpm(X) if name.startswith("counts") else X
    return (X - X.groupby(sheet.eval(kept)).transform("mean")).to_numpy(), X.mean().to_numpy()


def _request(options: dict[str, Any]) -> AnalysisOptions:
    return AnalysisOptions(
        **{name: build_option_group(group, options) for name, group in _GROUPS.items()}
    )


def planned_table(path: Path, **options: Any) -> Any:
    """The family that `analyze` gives of a table of results."""
    return build_planned_family(
        choose_input_handler(InputData([path]), _request(options)).prepare(NameMatcher()), None
    )


def prepared(X: Matrix, sheet: pd.DataFrame, **options: Any) -> PreparedAnalysis:
    """The plan and the test that `analyze` makes of these samples, with every caveat accepted."""
    request, matcher = _request(options), NameMatcher()
    if options.get("by_gene"):  # three rows a gene
        rows = X.labels.to_numpy(object)
        matcher = NameMatcher(
            (rows, (np.arange(len(rows)) // 3).astype(str).astype(object)), by_gene=True
        )
    X, kind = replace(X, sheet=sheet), "counts" if are_counts(X) else None
    question = requested_design_from_options(request.design)
    subsets = sheet.groupby(options["per"]).indices if "per" in options else {"": slice(None)}
    samples = {level: X.take(rows) for level, rows in subsets.items()}
    samples = allow_missing_values_in_tests(samples) if question.statistic_spec.gaps else samples
    found = plan_and_run_test(
        StudyMeasurements(samples, kind), question, request, matcher, with_summaries=False
    )
    draws = DRAWS * len(found.plan.design.fits)
    return replace(found, plan=found.plan.with_options("calibration", n_permutations=draws, jobs=1))


def planned(X: Matrix, sheet: pd.DataFrame, **options: Any) -> Any:
    """The family that `analyze` gives. With `beyond`, it is the one for that size."""
    found = prepared(X, sheet, **options)
    if "beyond" in options:
        return build_planned_effect_bounds(found, 0.05).beyond(options["beyond"])
    regions = None
    if found.plan.request.layout.regions == Path("runs"):
        n = len(found.tested.pvalue)
        regions = [range(at, min(at + 200, n)) for at in range(0, n, 200)]
    return build_planned_family(found, regions)


def tally(
    study: Callable[[np.random.Generator], tuple[Any, bool]], setting: object, studies: int
) -> dict[str, Any] | None:
    """The errors in so many studies, each a family and whether it errs. None if it is refused.

    The choice of weights is part of a route, so all the studies count for the usual one.
    """
    rng, errors, keys = np.random.default_rng(zlib.crc32(repr(setting).encode())), 0, Counter()
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        for _ in range(studies):
            try:
                family, errs = study(rng)
            except ph.InputError:
                return None
            errors += bool(errs)
            keys[method_and_test_of(family).error_table_key] += 1
    weighted = sum(count for key, count in keys.items() if key[1] == "weighted")
    route = dict(zip(("way", "test", "layout"), keys.most_common(1)[0][0], strict=True))
    return route | {"studies": studies, "weighted": weighted, "errors": errors}


def claims_any(family: Any) -> tuple[Any, bool]:
    return family, family.bound(np.ones(len(family.pvalue), bool)).min_true > 0


def run_all(
    measure: Callable[..., Any], settings: list, studies: list[int], file: Path
) -> pd.DataFrame:
    """Measures on all cores. Rows of `file` for other settings are kept."""
    with ProcessPoolExecutor() as pool:
        rows = []
        for row in filter(None, pool.map(measure, settings, studies)):
            print(*row.values(), sep="\t", flush=True)
            rows.append(row)
    table = pd.DataFrame(rows)
    if file.exists():
        table = pd.concat([pd.read_csv(file, sep="\t", keep_default_na=False), table])
    keys = list(table.columns[: table.columns.get_loc("way")])
    table = table.drop_duplicates(keys, keep="last")
    table.to_csv(file, sep="\t", index=False)
    return table


def exit_if_above(table: pd.DataFrame, limits: np.ndarray) -> None:
    """Fails the benchmark if a setting errs more often than its limit."""
    if (is_high := table["errors"] / table["studies"] > limits).any():
        sys.exit(f"Too many errors:\n{table[is_high]}")
