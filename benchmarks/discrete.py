"""Discrete tests: `python -m benchmarks.discrete [--trials N]`.

Reproduces three rows of the power table of Döhler, Durand and Roquain (2017), and shows what
calibration gains over Simes on three data sets.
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


def power(m: int, m3: int, m1: int, q: float, trials: int) -> tuple[Any, Any]:
    """The mean share of false nulls rejected, and the standard error of its gap to the paper's."""
    rng, shares = np.random.default_rng(0), []
    first = np.repeat([0.01, 0.1], [m1, m - m1])
    second = np.append(first[: m - m3], np.full(m3, q))
    for _ in range(trials):
        a, c = rng.binomial(25, first), rng.binomial(25, second)
        test = ph.fisher_exact(np.column_stack([a, 25 - a, c, 25 - c]))
        shares.append([ph.reject(test, method).rejected[-m3:].mean() for method in METHODS])
    return np.mean(shares, axis=0), np.std(shares, axis=0) * np.sqrt(1 / trials + 1 / PAPER_TRIALS)


def agrees(found: Any, error: Any, paper: list[float]) -> bool:
    return bool((np.abs(found - paper) <= 3.5 * error + 5e-5).all())  # the paper has 4 decimals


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
    trials, agreed = parser.parse_args().trials, True
    print("| m, m₃, m₁, q |", " | ".join(METHODS), "|\n|" + "---|" * 6)
    for setting, paper in PAPER.items():
        found, error = power(*setting, trials)
        cells = (f"{ours:.4f} ({theirs:.4f})" for ours, theirs in zip(found, paper, strict=True))
        print("|", ", ".join(map(str, setting)), "|", " | ".join(cells), "|")
        agreed &= agrees(found, error, paper)
    print()
    gains()
    sys.exit(0 if agreed else "A figure differs from the paper's by more than Monte Carlo error.")
