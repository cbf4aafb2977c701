"""Discrete tests: `python -m benchmarks.tightness.discrete [--trials N]`.

Reproduces three rows of the power table of Döhler, Durand and Roquain (2017), and shows what
calibration gains over Simes on three data sets. Exits with status 1 if a figure is beyond Monte
Carlo error of the paper's, or for the one known difference, of the exact value.
"""

import argparse
import sys
from typing import Any

import numpy as np
import pandas as pd

import posthoc as ph
from benchmarks._measure import data_folder

METHODS = ["bh", "heyse", "dbh-su", "adbh-su", "adbh-sd"]
PAPER_TRIALS = 10_000
# (m, m3, m1, q) and the paper's power for each method.
PAPER = {
    (800, 80, 144, 0.4): [0.0803, 0.4425, 0.4247, 0.4247, 0.4130],
    (800, 240, 112, 0.25): [0.0005, 0.0276, 0.0249, 0.0249, 0.0157],
    (800, 640, 32, 0.4): [0.4243, 0.6174, 0.5955, 0.6828, 0.6621],
}
# Many p-values there equal a critical value, so rounding is the likely cause of the paper's 0.5955.
KNOWN_DIFFERENCES = {((800, 640, 32, 0.4), "dbh-su"): 0.598}


def expected(setting: tuple[int, int, int, float]) -> list[float]:
    pairs = zip(METHODS, PAPER[setting], strict=True)
    return [KNOWN_DIFFERENCES.get((setting, method), figure) for method, figure in pairs]


def draw_tables(m: int, m3: int, m1: int, q: float, rng: np.random.Generator) -> Any:
    """One trial: two groups of 25, which differ in the last m3 responses."""
    first = np.repeat([0.01, 0.1], [m1, m - m1])
    second = np.append(first[: m - m3], np.full(m3, q))
    a, c = rng.binomial(25, first), rng.binomial(25, second)
    return np.column_stack([a, 25 - a, c, 25 - c])


def power(m: int, m3: int, m1: int, q: float, trials: int) -> tuple[Any, Any]:
    """The mean share of false nulls rejected, and the standard error of its gap to the paper's."""
    rng, shares = np.random.default_rng(0), []
    for _ in range(trials):
        test = ph.fisher_exact(draw_tables(m, m3, m1, q, rng))
        shares.append([ph.reject(test, method).rejected[-m3:].mean() for method in METHODS])
    return np.mean(shares, axis=0), np.std(shares, axis=0) * np.sqrt(1 / trials + 1 / PAPER_TRIALS)


def differing(found: Any, error: Any, paper: list[float]) -> list[str]:
    """The methods whose power is beyond Monte Carlo error of the paper's."""
    return [
        f"{method} ({gap / se:+.1f} standard errors)"
        for method, gap, se in zip(METHODS, found - paper, error, strict=True)
        if not abs(gap) <= 3.5 * se + 5e-5  # the paper has 4 decimals; NaN differs too
    ]


def gains() -> None:
    print("| Data | Tests | Simes | Closed Simes | Calibrated | λ |\n|---|---|---|---|---|---|")
    for name in ("amnesia", "hiv", "methylation"):
        counts = pd.read_csv(data_folder() / f"discrete/{name}.csv", index_col=0).to_numpy()
        if name == "methylation":
            test = ph.binomial(counts[:, 0], counts.sum(axis=1))
        else:
            test = ph.fisher_exact(counts, "greater" if name == "amnesia" else "two-sided")
        fit = ph.calibrate(test, n_permutations=10_000, rng=0)
        found = [
            f.bound(range(fit.m)).min_true for f in (ph.simes(test), ph.closed_testing(test), fit)
        ]
        print(f"| {name} | {fit.m:,} |", *(f"{n} |" for n in found), f"{fit.lambda_:.3f} |")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=PAPER_TRIALS)
    trials, gaps = parser.parse_args().trials, []
    print("| m, m₃, m₁, q |", " | ".join(METHODS), "|\n|" + "---|" * 6)
    for setting, paper in PAPER.items():
        found, error = power(*setting, trials)
        cells = (f"{ours:.4f} ({theirs:.4f})" for ours, theirs in zip(found, paper, strict=True))
        print("|", ", ".join(map(str, setting)), "|", " | ".join(cells), "|")
        gaps += [f"{setting}: {gap}" for gap in differing(found, error, expected(setting))]
    for (setting, method), figure in KNOWN_DIFFERENCES.items():
        print(f"\nA known difference: {method} at {setting} is {figure} in exact arithmetic.\n")
    gains()
    sys.exit("\n".join(["Beyond Monte Carlo error of the paper's:", *gaps]) if gaps else 0)
