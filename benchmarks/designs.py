"""How often formulas claim a discovery among true nulls, on real noise, through `analyze`'s plan.

The terms that are not tested have strong effects in every hypothesis. In a joint family some
contrasts have them too. Writes designs.tsv, and fails above 1.5 α over the sources of noise.
"""

import argparse
import itertools
import sys
import warnings
import zlib
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from benchmarks._noise import SOURCES, noise, planned
from posthoc.samples import Matrix, are_counts, normalised

FILE = Path(__file__).with_name("designs.tsv")
COLUMNS = 3000
STRONG = 2  # standard deviations


@dataclass(frozen=True)
class Design:
    """`cells` has the levels of each factor, and `sizes` the samples or subjects in each cell."""

    formula: str
    nulls: tuple[str, ...]
    cells: dict[str, str]
    sizes: int | tuple[int, ...]
    strong: tuple[str, ...]  # variables with effects
    real: tuple[str, ...] = ()  # contrasts that test those
    times: int = 0  # rows a subject
    options: dict[str, str] = field(default_factory=dict)


TWO, FOUR = {"group": "AB"}, {"sex": "FM", "group": "AB"}
BATCHES, DOSES = {"batch": "xy", "group": "ABC"}, {"group": "ABCD"}
AGAINST_A = tuple(f"group: {level} vs A" for level in "BCD")
CROSSED, TIMED = "~ sex * group + age", "~ group * time"
DESIGNS = {
    "an interaction, 5 a cell": Design(CROSSED, ("sex:group",), FOUR, 5, ("sex", "group", "age")),
    "an interaction, 2 a cell": Design("~ sex * group", ("sex:group",), FOUR, 2, ("sex", "group")),
    "an average, unequal cells": Design(CROSSED, ("group",), FOUR, (8, 3, 4, 7), ("sex", "age")),
    "one sex": Design(CROSSED, ("group: B vs A in sex=F",), FOUR, 5, ("sex", "age")),
    "three groups and a batch": Design("~ batch + group", ("group",), BATCHES, 3, ("batch",)),
    "a slope": Design("~ group + age", ("age",), TWO, 10, ("group",)),
    "an adjusted mean": Design("~ age", ("Intercept",), TWO, 10, ("age",)),
    "a mean and a slope": Design("~ age", ("Intercept", "age"), TWO, 10, ()),
    "three against a control": Design("~ group + age", AGAINST_A, DOSES, 5, ("age",)),
    "the same, one real": Design("~ group", AGAINST_A[:2], DOSES, 4, ("group",), AGAINST_A[2:]),
    "group × time, 2 times": Design(TIMED, ("group:time",), TWO, 6, ("group", "time"), times=2),
    "group × time, 3 times": Design(TIMED, ("group:time",), TWO, 5, ("group", "time"), times=3),
    "the same, 6 subjects": Design(TIMED, ("group:time",), TWO, 3, ("group", "time"), times=3),
    "within, 3 times": Design(TIMED, ("time: t2 vs t0",), TWO, 5, ("group",), times=3),
    "within, 6 subjects": Design(TIMED, ("time: t2 vs t0",), TWO, 3, ("group",), times=3),
    "between subjects": Design(TIMED, ("group",), TWO, 6, ("time",), times=2),
    "within and between": Design(TIMED, ("group", "group:time"), TWO, 6, ("time",), ("time",), 2),
    "per subset": Design("~ group", ("F", "M"), FOUR, 5, ("sex",), options={"per": "sex"}),
}


@cache
def centred_noise(source: str) -> tuple[Matrix, np.ndarray]:
    """The noise on its log scale, and the means that were taken off."""
    X = noise(source)
    X = normalised(X, None) if are_counts(X) else X
    taken = slice(None, None, max(1, X.shape[1] // COLUMNS))
    data = np.array(X.data[:, taken], float)
    geometry = X.geometry and replace(X.geometry, voxels=X.geometry.voxels[taken])
    return Matrix(data - data.mean(axis=0), geometry=geometry, kind="log"), data.mean(axis=0)


def sheet_of(design: Design, rng: np.random.Generator) -> pd.DataFrame:
    sheet = pd.DataFrame(itertools.product(*design.cells.values()), columns=list(design.cells))
    sheet = sheet.loc[sheet.index.repeat(design.sizes)].reset_index(drop=True)
    sheet["age"] = rng.normal(size=len(sheet)) + 0.5 * (sheet["group"] == "B")
    if design.times:
        sheet["subject"] = sheet.index.astype(str)
        sheet = sheet.merge(pd.DataFrame({"time": [f"t{k}" for k in range(design.times)]}), "cross")
    return sheet


def study_of(source: str, design: Design, rng: np.random.Generator) -> tuple[Matrix, pd.DataFrame]:
    (X, means), sheet = centred_noise(source), sheet_of(design, rng)
    data, spread = X.data[rng.permutation(X.shape[0])[: len(sheet)]], X.data.std(axis=0)
    if "Intercept" in design.nulls:  # the mean's null is symmetric about 0
        data, means = data * rng.choice([-1, 1], (len(data), 1)), 0
    if design.times:
        # Each time carries on from the last, so near times are more alike; and subjects differ.
        rows = data.reshape(-1, design.times, data.shape[1])
        for k in range(1, design.times):
            rows[:, k] = 0.7 * rows[:, k - 1] + np.sqrt(1 - 0.7**2) * rows[:, k]
        rows += (rng.normal(size=(len(rows), X.shape[0])) @ X.data / X.shape[0] ** 0.5)[:, None]
    for name in design.strong:
        values = (
            sheet[name] - sheet[name].mean() if name == "age" else sheet[name] == sheet[name].max()
        )
        data += STRONG * np.outer(values, spread * rng.normal(size=len(spread)))
    return replace(X, data=data + means), sheet


def measure(setting: tuple[str, str], studies: int) -> dict[str, object]:
    (name, source), errors = setting, 0
    design, rng = DESIGNS[name], np.random.default_rng(zlib.crc32(repr(setting).encode()))
    options = design.options or {"contrast": [*design.nulls, *design.real]}
    options = options | {"formula": design.formula} | ({"block": "subject"} if design.times else {})
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        for _ in range(studies):
            family = planned(*study_of(source, design, rng), **options)
            is_null = np.ones(len(family.pvalue), bool)
            if design.real:
                is_null = family.labels.get_level_values(0).isin(design.nulls)
            errors += family.bound(is_null).min_true > 0
    method = "calibration" if family.lambda_ is not None else "closed Simes"
    return {
        "design": name,
        "method": method,
        "source": source,
        "studies": studies,
        "errors": errors,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--studies", type=int, default=150, help="for each source of noise")
    parser.add_argument("--jobs", type=int)
    parser.add_argument("--only", nargs="*", default=DESIGNS, help="designs to measure again")
    given, rows = parser.parse_args(), []
    settings = list(itertools.product(given.only, SOURCES))
    with ProcessPoolExecutor(given.jobs) as pool:
        for row in pool.map(measure, settings, itertools.repeat(given.studies)):
            print(*row.values(), sep="\t", flush=True)
            rows.append(row)
    kept = pd.read_csv(FILE, sep="\t")
    table = pd.concat([kept[~kept["design"].isin(given.only)], pd.DataFrame(rows)])
    table = table.set_index("design").loc[list(DESIGNS)].reset_index()
    table.to_csv(FILE, sep="\t", index=False)
    pooled = table.groupby("design", sort=False)[["errors", "studies"]].sum()
    rates = pooled["errors"] / pooled["studies"]
    print(rates.map("{:.1%}".format).to_string())
    if (rates > 1.5 * 0.05).any():
        sys.exit(f"Above 1.5 α: {', '.join(rates.index[rates > 0.075])}")


if __name__ == "__main__":
    main()
