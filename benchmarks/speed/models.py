"""What covariates, contrasts, weights, gaps, the bootstrap and sizes add to the time."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import posthoc as ph
from benchmarks._measure import best, data_folder, memory_row, peak_mib, read_study, row
from benchmarks._noise import prepared
from posthoc.samples import Matrix, describe_unequal_noise


def formulas() -> None:
    rng = np.random.default_rng(0)
    X, names = rng.standard_normal((300, 100_000), np.float32), [f"c{k}" for k in range(10)]
    sheet = pd.DataFrame(rng.standard_normal((300, 10)), columns=names)
    sheet["two"], sheet["five"] = list("ab" * 150), list("abcde" * 60)

    def calibrated(formula: str, contrast: Any) -> Any:
        test = ph.read_test(X, samples=sheet, formula=formula, contrast=contrast)
        return ph.calibrate(test, rng=0)

    against = [f"five: {level} vs a" for level in "bcde"]
    ten, none, four, one = best(
        partial(calibrated, " + ".join(["~ two", *names]), "two"),
        partial(calibrated, "~ two", "two"),
        partial(calibrated, "~ five", against),
        partial(calibrated, "~ five", against[0]),
        repeats=2,
    )
    row("a formula on 100,000 × 300, with ten covariates / with none", ten, none, "≤ 1.3")
    row("the same, four contrasts / one", four, one, "≤ 4.8")


def bootstrap() -> None:
    X, groups = read_study("leukemia")
    times = best(
        lambda: ph.calibrate(ph.two_sample(X, groups, spreads="unequal"), rng=0),
        lambda: ph.calibrate(ph.two_sample(X, groups), rng=0),
    )
    row("leukemia, the bootstrap for unequal spreads / Welch's permutation", *times, "≤ 3")


def weights() -> None:
    X, groups = read_study("leukemia")

    def calibrated(**options: Any) -> Any:
        return ph.calibrate(ph.two_sample(X, groups, **options), n_permutations=10_000, rng=0)

    model = (
        prepared(Matrix(X), pd.DataFrame({"g": groups.astype(str)}), group="g")
        .plan.design.fits[0]
        .model
    )
    plain, weighted, check = best(
        calibrated,
        partial(calibrated, spreads="weighted"),
        lambda: describe_unequal_noise(Matrix(X), model),
        repeats=3,
    )
    row("leukemia, the check for unequal noise / a calibration", check, plain, "≤ 0.1")
    row("leukemia, a weighted calibration / a plain one", weighted, plain, "≤ 2.2")


def gaps() -> None:
    rng = np.random.default_rng(0)
    X, sheet = rng.normal(20, 1, (60, 10_000)), pd.DataFrame({"g": list("ab" * 30)})

    def calibrated(values: Any) -> Any:
        test = prepared(Matrix(values, kind="log"), sheet, formula="~ g", contrast="g").tested
        return ph.calibrate(test, template="balanced", n_permutations=10_000, rng=0)

    holed = np.where(rng.random(X.shape) < 0.2, np.nan, X)
    times = best(partial(calibrated, holed), partial(calibrated, X), repeats=3)
    row("10,000 × 60 with 20% gaps / without gaps", *times, "≤ 4")


def subsets() -> None:
    rng = np.random.default_rng(0)
    tests = {
        f"tissue {k}": ph.two_sample(rng.standard_normal((20, 5000)), np.arange(20) % 2)
        for k in range(20)
    }
    calibrate = partial(ph.calibrate, template="balanced", n_permutations=10_000, rng=0)
    times = best(
        partial(calibrate, ph.joint(tests), split=True),
        lambda: list(map(calibrate, tests.values())),
        repeats=2,
    )
    row("20 subsets under one guarantee / 20 single calibrations", *times, "≤ 1.2")


def sizes() -> None:
    rng, m = np.random.default_rng(0), 10**6
    shifts = rng.normal(0, 2, m) * (rng.random(m) < 0.1)
    test = ph.one_sample(rng.standard_normal((12, m)) + shifts)
    effects, every = ph.effect_bounds(test), np.ones(m, bool)
    times = best(lambda: effects.beyond(0.5).bound(every), partial(np.argsort, test.pvalue))
    row("a new size and its bound, m = 10⁶ / `np.argsort(p)`", *times, "≤ 3")
    folder = data_folder() / "leukemia"
    test = ph.read_test(folder / "expression.tsv.gz", samples=folder / "samples.tsv", group="group")
    effects, labels = ph.effect_bounds(test), test.pvalue.index
    sets = {k: labels[rng.choice(len(labels), 100, replace=False)] for k in range(7000)}
    family = effects.beyond()
    times = best(partial(effects.size_of, sets, 0.01), partial(family.bounds, sets))
    row("`size_of`, leukemia, 7,000 sets of 100 / `bounds`", *times, "≤ 10")
    effects = ph.effect_bounds(ph.one_sample(rng.normal(2, 1, (12, 20_000)) + shifts[:20_000]))
    sets = {k: rng.choice(20_000, 100, replace=False) for k in range(7000)}
    times = best(partial(effects.size_of, sets), partial(effects.beyond().bounds, sets))
    row("the same where every set has a size, by position", *times, "≤ 10")


_COURSE = """
import pandas as pd
def analyzed(count, visits, gaps, formula, contrast):
    who, day = np.arange(count).repeat(visits), np.tile(np.arange(visits), count)
    sheet = pd.DataFrame({"who": who, "day": day, "arm": np.where(who % 2, "a", "b")})
    X = rng.normal(size=(len(who), 200)) + rng.normal(size=(count, 200))[who]
    X[rng.random(X.shape) < gaps] = np.nan
    design = {"formula": formula, "contrast": contrast, "block": "who"}
    ph.analyze(X, samples=sheet, **design)
"""


def many_subjects() -> None:
    """All of `analyze`, on 200 rows. Its source is text, since a fresh process runs it too."""
    known = {"np": np, "ph": ph, "rng": np.random.default_rng(0)}
    exec(_COURSE, known)
    for what, design in {
        "subjects at three visits, arm × day": (3, 0, "~ arm * day", "arm:day"),
        "subjects at three visits, an F test": (3, 0, "~ C(day)", "day"),
        "pairs with 2% gaps": (2, 0.02, "~ day", "day"),
    }.items():
        times = best(*(partial(known["analyzed"], n, *design) for n in (2000, 500)), repeats=5)
        row(f"2,000 {what} / 500", *times, "≤ 5")
        memory_row(
            "the same, peak memory", peak_mib(f"{_COURSE}analyzed(2000, *{design})"), "< 1 GiB"
        )
