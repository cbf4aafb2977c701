"""How often each warning comes, on its fault and on clean data.

Run `python -m benchmarks.validity.caveats`.

No study has a true effect unless its name says so. Exits with status 1 if a warning comes on more
than 2% of the clean studies of a kind, beyond chance. That on unequal spreads is only measured.
"""

import argparse
import sys
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import special, stats
from threadpoolctl import threadpool_limits

import posthoc as ph
from benchmarks._settings import negative_binomial, real_noise

ALPHA, MAX_ON_CLEAN = 0.1, 0.02
Rng = np.random.Generator


@dataclass(frozen=True)
class Case:
    """`make` gives a family, and the mask of its true nulls or None if all are."""

    warning: str
    study: str
    is_fault: bool
    make: Callable[[Rng], tuple[Any, Any]]


# The words by which each warning is known.
WORDS = {
    "blocks ignored": "ignore the blocks",
    "many ties": "so many ties",
    "index without labels": "index of its own",
    "regions follow a sort": "sorted order",
    "correlated neighbours": "are correlated",
    "identical samples": "repeat another",
    "unequal spreads": "spreads differ",
    "raw counts": "raw counts",
}


def noise(kind: str, n: int, m: int, rng: Rng) -> Any:
    if kind in ("leukemia", "localizer"):
        X = real_noise(kind)
        start = rng.integers(X.shape[1] - m)
        return X[rng.permutation(len(X))[:n], start : start + m]
    if kind == "sparse":
        return rng.poisson(0.1, (n, m)).astype(float)
    X = ph.simulate.noise(
        n, m, correlation=0.5 * (kind != "independent"), df=3 if kind == "heavy" else None, rng=rng
    )
    return X.round() if kind == "rounded" else X


def calibrated(test: Any, rng: Rng) -> Any:
    return ph.calibrate(test, ALPHA, n_permutations=100, rng=rng, n_jobs=1)


def blocked(method: str, rng: Rng) -> Any:
    batch = np.arange(40) < 20
    groups = batch ^ (np.arange(40) % 5 == 0)
    X = noise("independent", 40, 200, rng) + 2 * batch[:, None]
    if method == "model":
        return ph.closed_testing(
            ph.linear_model(X, groups[:, None], [1], blocks=batch), ALPHA
        ), None
    test = ph.two_sample(X, groups, blocks=batch)
    return (
        calibrated(test, rng) if method == "calibrate" else ph.closed_testing(test, ALPHA)
    ), None


def tied(kind: str, statistic: str, sizes: tuple[int, int], rng: Rng) -> Any:
    X, groups = noise(kind, sum(sizes), 1000, rng), np.repeat([0, 1], sizes)
    return ph.closed_testing(ph.two_sample(X, groups, statistic=statistic), ALPHA), None


def masked(resorted: bool, rng: Rng) -> Any:
    table = pd.DataFrame({"p": rng.random(200)})
    family = ph.closed_testing(table["p"].to_numpy(), ALPHA)
    family.bound((table.sort_values("p") if resorted else table)["p"] < 0.5)
    return family, None


def results(m: int, rng: Rng) -> pd.DataFrame:
    """Hypotheses of unequal spread, so that effects and p-values rank them differently."""
    X = noise("independent", 20, m, rng) * rng.lognormal(0, 0.5, m)
    test = ph.two_sample(X, np.arange(20) % 2, statistic="student")
    return pd.DataFrame({"p": test.pvalue, "effect": test.effect, "run": np.arange(m) // 100})


def resorted(by: str, regions: str, rng: Rng) -> Any:
    table = results(2000, rng).sort_values(by)
    laid = {
        "ranges": [range(at, at + 500) for at in range(0, 2000, 500)],
        "a slice": ph.dyadic_regions(2000, 100)[1:8],
        "labels": ph.label_regions(table["run"]),
    }[regions]
    return ph.regional(table["p"].to_numpy(), laid, ALPHA), None


def sorted_with_labels(rng: Rng) -> Any:
    table = results(2000, rng).sort_values("p")
    return ph.regional(table["p"], ph.label_regions(table["run"]), ALPHA), None


def runs(m: int, correlation: float, signal: float, method: str, rng: Rng) -> Any:
    """Two-sided p-values of smooth noise, with signal in every other tenth."""
    z = ph.simulate.noise(1, m, correlation=correlation, dependence="smooth", rng=rng)[0]
    shift = signal * (np.arange(m) // (m // 10) % 2)
    p = 2 * special.ndtr(-np.abs(z + shift))
    if method == "fisher":
        return ph.closed_testing(p, ALPHA, "fisher"), shift == 0
    return ph.regional(p, ph.dyadic_regions(m, 25), ALPHA, method), shift == 0


def real_regions(kind: str, rng: Rng) -> Any:
    test = ph.two_sample(noise(kind, 30, 2000, rng), np.arange(30) % 2)
    return ph.regional(test, ph.dyadic_regions(2000, 25), ALPHA, "holm"), None


def samples(kind: str, n: int, m: int, twice: bool, rng: Rng) -> Any:
    rows = np.arange(n) // (1 + twice)
    return calibrated(ph.two_sample(noise(kind, n, m, rng)[rows], np.arange(n) < n / 2), rng), None


def spreads(kind: str, sizes: tuple[int, int], factor: float, rng: Rng) -> Any:
    X = noise(kind, sum(sizes), 2000, rng)
    X[: sizes[0]] *= factor
    return calibrated(ph.two_sample(X, np.repeat([0, 1], sizes)), rng), None


def counted(kind: str, rng: Rng) -> Any:
    groups = np.repeat([0, 1], 5)
    X = negative_binomial(1 + 0.3 * groups * (kind != "equal depth"), 2000, rng)
    X = {"log CPM": ph.log_cpm(X), "genotypes": rng.binomial(2, 0.3, X.shape)}.get(kind, X)
    return calibrated(ph.two_sample(X, groups), rng), None


def case(warning: str, study: str, is_fault: bool, make: Any, *arguments: Any) -> Case:
    return Case(warning, study, is_fault, partial(make, *arguments))


CASES = [
    case("blocks ignored", "closed Simes, groups tied to batches", True, blocked, "closed"),
    case("blocks ignored", "the same, calibrated", False, blocked, "calibrate"),
    case("blocks ignored", "the same, blocks in the model", False, blocked, "model"),
    *(
        case("many ties", f"{kind}, {test}, {a} against {b}", is_fault, tied, kind, test, (a, b))
        for kind, test, a, b, is_fault in [
            ("sparse", "wilcoxon", 5, 45, True),
            ("sparse", "student", 5, 45, True),
            ("sparse", "wilcoxon", 25, 25, False),
            ("rounded", "wilcoxon", 5, 45, False),
            ("rounded", "student", 5, 45, False),
            ("leukemia", "wilcoxon", 10, 40, False),
        ]
    ),
    case("index without labels", "a mask from a sorted frame", True, masked, True),
    case("index without labels", "a mask from the same frame", False, masked, False),
    *(
        case("regions follow a sort", f"{regions}, sorted by {by}", True, resorted, by, regions)
        for by in ("p", "effect")
        for regions in ("ranges", "a slice", "labels")
    ),
    case("regions follow a sort", "a sorted table with its labels", False, sorted_with_labels),
    *(
        case("regions follow a sort", f"{kind} noise", False, real_regions, kind)
        for kind in ("leukemia", "localizer")
    ),
    *(
        case(
            "regions follow a sort",
            f"m = {m}, correlation {r}, signal {s}",
            False,
            runs,
            m,
            r,
            s,
            "holm",
        )
        for m, r, s in [(100, 0.9, 0), (2000, 0.9, 0), (2000, 0, 2), (2000, 0, 6)]
    ),
    *(
        case(
            "correlated neighbours",
            f"{method}, m = {m}, correlation {r}, signal {s}",
            r > 0,
            runs,
            m,
            r,
            s,
            method,
        )
        for method in ("dkw", "fisher")
        for m, r, s in [
            (100, 0.9, 0),
            (2000, 0.9, 0),
            (2000, 0.5, 0),
            (100, 0, 0),
            (100, 0, 3),
            (2000, 0, 0),
            (2000, 0, 2),
        ]
    ),
    case("correlated neighbours", "a sorted table with its labels", False, sorted_with_labels),
    *(
        case(
            "identical samples",
            f"{kind}, {n} × {m}" + ", each twice" * twice,
            twice,
            samples,
            kind,
            n,
            m,
            twice,
        )
        for kind, n, m, twice in [
            ("leukemia", 20, 2000, True),
            ("leukemia", 20, 2000, False),
            ("sparse", 50, 20, False),
            ("rounded", 30, 5, False),
        ]
    ),
    *(
        case(
            "unequal spreads",
            f"{kind}, {a} against {b}, spread × {f}",
            f > 1,
            spreads,
            kind,
            (a, b),
            f,
        )
        for kind, a, b, f in [
            ("leukemia", 10, 10, 3),
            ("leukemia", 6, 24, 3),
            ("localizer", 10, 10, 3),
            ("leukemia", 10, 10, 1.5),
            ("leukemia", 3, 3, 1),
            ("leukemia", 10, 10, 1),
            ("leukemia", 6, 24, 1),
            ("localizer", 5, 5, 1),
            ("localizer", 15, 15, 1),
            ("equicorrelated", 3, 8, 1),
            ("heavy", 10, 10, 1),
            ("sparse", 5, 45, 1),
        ]
    ),
    *(
        case("raw counts", kind, kind == "unequal depth", counted, kind)
        for kind in ("unequal depth", "equal depth", "log CPM", "genotypes")
    ),
]


def simulate(number: int, studies: int, seed: int) -> dict[str, Any]:
    """The share of studies that are warned, that err, and that err without the warning."""
    this, rng = CASES[number], np.random.default_rng([seed, number])
    warned, wrong = np.zeros((2, studies), bool)
    with threadpool_limits(1):
        for at in range(studies):
            with warnings.catch_warnings(record=True, action="always") as caught:
                family, nulls = this.make(rng)
            warned[at] = any(WORDS[this.warning] in str(each.message) for each in caught)
            nulls = np.ones(len(family.pvalue), bool) if nulls is None else nulls
            wrong[at] = family.bound(nulls).min_true > 0
    return {
        "warning": this.warning, "study": this.study, "is_fault": this.is_fault, "studies": studies,
        "warned": warned.mean(), "error": wrong.mean(), "silent_error": (wrong & ~warned).mean(),
    }  # fmt: skip


def too_noisy(table: pd.DataFrame) -> pd.DataFrame:
    clean = table[~table["is_fault"]]
    # Real samples do differ in their noise, and now and then the noisy ones fall on one side.
    allowed = np.where(clean["warning"] == "unequal spreads", 0.1, MAX_ON_CLEAN)
    count = (clean["warned"] * clean["studies"]).round()
    return clean[stats.binom.sf(count - 1, clean["studies"], allowed) < 0.01]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--studies", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--warning", choices=WORDS)
    parser.add_argument("--output", type=Path)
    given = parser.parse_args()
    numbers = [k for k, each in enumerate(CASES) if given.warning in (None, each.warning)]
    with ProcessPoolExecutor() as pool:
        table = pd.DataFrame(
            pool.map(partial(simulate, studies=given.studies, seed=given.seed), numbers)
        )
    if given.output:
        table.to_csv(given.output, sep="\t", index=False, float_format="%.4g")
    print(table.to_string(index=False))
    if len(bad := too_noisy(table)):
        sys.exit(f"Too many warnings on clean data:\n{bad}")


if __name__ == "__main__":
    main()
