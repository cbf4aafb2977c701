"""How often formulas claim a discovery among true nulls, on real noise, through `analyze`'s plan.

The terms that are not tested have strong effects in every hypothesis. In a joint family some
contrasts have them too. Writes designs.tsv, and fails above 1.5 α over the sources of noise.
"""

import argparse
import itertools
import sys
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import pandas as pd

import posthoc as ph
from benchmarks._noise import SOURCES, centred_noise, planned, run_all, tally
from posthoc.samples import Matrix

FILE = Path(__file__).with_name("designs.tsv")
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
    overlap: bool = False  # the claims that count are those of a change in both contrasts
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
    "changed in both": Design("~ group", AGAINST_A[:2], DOSES, 5, (), overlap=True),
    "group × time, 2 times": Design(TIMED, ("group:time",), TWO, 6, ("group", "time"), times=2),
    "group × time, 3 times": Design(TIMED, ("group:time",), TWO, 5, ("group", "time"), times=3),
    "the same, 6 subjects": Design(TIMED, ("group:time",), TWO, 3, ("group", "time"), times=3),
    "within, 3 times": Design(TIMED, ("time: t2 vs t0",), TWO, 5, ("group",), times=3),
    "within, 6 subjects": Design(TIMED, ("time: t2 vs t0",), TWO, 3, ("group",), times=3),
    "between subjects": Design(TIMED, ("group",), TWO, 6, ("time",), times=2),
    "within and between": Design(TIMED, ("group", "group:time"), TWO, 6, ("time",), ("time",), 2),
    "two of four groups, 3 each": Design("~ group", AGAINST_A[:1], DOSES, 3, ()),
    "two means of levels": Design("~ group", ("group: B + C vs A",), DOSES, 4, ("group",)),
    "three against a control, pooled": Design(
        "~ group", AGAINST_A, DOSES, 5, (), options={"method": "calibrate"}
    ),
    "per subset": Design("~ group", ("F", "M"), FOUR, 5, ("sex",), options={"per": "sex"}),
}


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
    if design.overlap:  # each hypothesis changes in one of the two contrasts, and none in both
        is_first = np.arange(len(spread)) % 2 == 0
        for level, changes in (("B", is_first), ("C", ~is_first)):
            data += 2 * STRONG * np.outer(sheet["group"] == level, spread * changes)
    return replace(X, data=data + means), sheet


def measure(setting: tuple[str, str], studies: int) -> dict[str, object]:
    name, source = setting
    design = DESIGNS[name]
    options = design.options | {"formula": design.formula}
    if "per" not in options:
        options["contrast"] = [*design.nulls, *design.real]
    if design.times:
        options["block"] = "subject"

    def study(rng: np.random.Generator) -> tuple[object, bool]:
        family = planned(*study_of(source, design, rng), **options)
        asked = ph.overlap(family, *design.nulls) if design.overlap else family
        is_null = np.ones(len(asked.pvalue), bool)
        if design.real:
            is_null = family.labels.get_level_values(0).isin(design.nulls)
        return family, asked.bound(is_null).min_true > 0

    return {"design": name, "source": source} | tally(study, setting, studies)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--studies", type=int, default=125, help="for each source of noise")
    parser.add_argument("--only", nargs="*", default=DESIGNS, help="designs to measure again")
    given = parser.parse_args()
    settings = list(itertools.product(given.only, SOURCES))
    table = run_all(measure, settings, [given.studies] * len(settings), FILE)
    pooled = table.groupby("design", sort=False)[["errors", "studies"]].sum()
    rates = pooled["errors"] / pooled["studies"]
    print(rates.map("{:.1%}".format).to_string())
    if (rates > 1.5 * 0.05).any():
        sys.exit(f"Above 1.5 α: {', '.join(rates.index[rates > 0.075])}")


if __name__ == "__main__":
    main()
