"""How often the checks on samples and values fire: `python -m benchmarks.validity.samples`.

No study has a true effect. A check must fire on 95% of the faulty studies that make a false claim,
and on at most 2% of the clean ones; the command fails if one does not, beyond chance.
"""

import argparse
import sys
import warnings
from collections.abc import Callable, Iterable
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import signal, stats
from threadpoolctl import threadpool_limits

import posthoc as ph
from benchmarks._measure import data_folder
from benchmarks._noise import noise
from posthoc.samples import Matrix

Rng = np.random.Generator


def real(source: str, n: int, rng: Rng) -> Any:
    """n samples of 1,500 hypotheses of real noise, on a log scale and centred."""
    X = noise(source).data[:, :: noise(source).shape[1] // 1500]
    X = np.asarray(ph.log_cpm(X)) if source == "yeast" else X
    return (X - X.mean(axis=0))[rng.permutation(len(X))[:n]]


def repeats(design: str, units: int, each: int, share: float, rng: Rng) -> ph.TestResult:
    """`share` of the variance is the unit's own, and is real noise."""
    unit = np.repeat(np.arange(units), each)
    own = real("leukemia", units, rng)
    X = (
        np.sqrt(share) * own[unit]
        + np.sqrt(1 - share) * rng.normal(size=(len(unit), own.shape[1])) * own.std()
    )
    groups = unit < units // 2
    matrix = Matrix(
        X, sheet=pd.DataFrame({"u": unit % (units // 2) if design == "renumbered" else unit})
    )
    if design == "trait":
        return ph.correlation(matrix, rng.normal(size=units)[unit])
    return ph.one_sample(matrix) if design == "one group" else ph.two_sample(matrix, groups)


def series(rng: Rng) -> ph.TestResult:
    return ph.one_sample(signal.lfilter([1], [1, -0.5], rng.normal(size=(60, 500)), axis=0))


def rich_sheet(source: str, n: int, design: str, rng: Rng) -> ph.TestResult:
    """Separate samples, with scores, batches and subtypes that lie within the groups."""
    groups = np.arange(n) < n // 2
    sheet = {f"batch{k}": rng.integers(k, size=n) for k in (2, 3, 5, 8)}
    sheet |= {f"subtype{k}": 10 * groups + rng.integers(k, size=n) for k in (2, 3, 5)}
    sheet |= {"score": np.arange(n) // 4, "age": rng.integers(20, 50, n)}
    matrix = Matrix(real(source, n, rng), sheet=pd.DataFrame(sheet))
    return ph.one_sample(matrix) if design == "one group" else ph.two_sample(matrix, groups)


def real_sheet(rng: Rng) -> ph.TestResult:
    """Forty of the leukemia patients, with their own groups, sexes and ages."""
    X, sheet = leukemia()
    rows = rng.permutation(len(X))[:40]
    matrix = Matrix(X.to_numpy()[rows, ::8], X.index[rows], sheet=sheet.iloc[rows])
    return ph.two_sample(matrix, sheet["group"].iloc[rows])


@cache
def leukemia() -> tuple[pd.DataFrame, pd.DataFrame]:
    sheet = ph.read_samples(data_folder() / "leukemia/samples.tsv")
    X = ph.read_matrix(data_folder() / "leukemia/expression.tsv.gz", sheet.index)
    return X, sheet.loc[X.index]


def proteins(scale: str, lost: float, rng: Rng) -> ph.TestResult:
    logs = rng.normal(23, 2, 800) + rng.normal(0, 0.4, (6, 800))
    values = logs if scale == "log" else (2**logs).round()
    is_lost = rng.random(values.shape) < lost
    if lost:  # some are missed in a whole batch, which here is a group
        is_lost[:3] |= rng.random(800) < 0.03
    values[is_lost] = 0
    return ph.linear_model(values, np.arange(6)[:, None] < 3, [1], moderate="trend")


def sparse_logs(rng: Rng) -> ph.TestResult:
    """Zeros that are measurements: log(1 + count) of real counts."""
    X = noise("yeast").data[rng.permutation(42)[:10], ::5]
    return ph.two_sample(np.log1p(X * 1e6 / X.sum(axis=1, keepdims=True)), np.arange(10) < 5)


def accuracies(chance: float, rng: Rng) -> ph.TestResult:
    return ph.one_sample(chance + rng.normal(0, 0.04, (16, 500)))


UNITS, MASS, SIDE = "independent", "not measured", "one side of 0"
# The words by which the warning is known, whether the study is faulty, and what makes it.
CASES: dict[str, tuple[str, bool, Callable[[Rng], ph.TestResult]]] = {
    **{
        f"{design}, {units} units × {each}, their share {share}": (
            UNITS,
            True,
            partial(repeats, design, units, each, share),
        )
        for design, units, each, share in [
            ("visits", 12, 3, 0.3),
            ("visits", 12, 2, 0.5),
            ("visits", 6, 2, 0.9),
            ("visits", 4, 3, 0.9),
            ("renumbered", 6, 3, 0.7),
            ("trait", 30, 3, 0.4),
            ("one group", 12, 4, 0.3),
            ("cells", 6, 50, 0.05),
        ]
    },
    "a time series": (UNITS, True, series),
    **{
        f"{source}, {n} samples, {design}, a rich sheet": (
            UNITS,
            False,
            partial(rich_sheet, source, n, design),
        )
        for source in ("leukemia", "yeast", "emotion")
        for n, design in [(8, "two groups"), (24, "two groups"), (24, "one group")]
    },
    "leukemia with its own sheet": (UNITS, False, real_sheet),
    "intensities, a fifth missing": (MASS, True, partial(proteins, "raw", 0.2)),
    "log intensities, a fifth missing": (MASS, True, partial(proteins, "log", 0.2)),
    "log intensities, none missing": (MASS, False, partial(proteins, "log", 0)),
    "log counts with true zeros": (MASS, False, sparse_logs),
    "accuracies": (SIDE, True, partial(accuracies, 0.5)),
    "accuracies less chance": (SIDE, False, partial(accuracies, 0)),
}


def measure(name: str, studies: int) -> dict[str, Any]:
    """`of` counts the clean studies, or the faulty ones with a false claim."""
    (words, is_fault, make), rng = CASES[name], np.random.default_rng(list(CASES).index(name))
    fired = []
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        for _ in range(studies):
            test = make(rng)
            if not is_fault or ph.closed_testing(test).envelope()["min_true"].iloc[-1] > 0:
                fired.append(any(words in text for text in test.caveats))
    wrong = len(fired) - sum(fired) if is_fault else sum(fired)
    holds = stats.binom.sf(wrong - 1, len(fired), 0.05 if is_fault else 0.02) > 0.01
    return {
        "study": name,
        "is_fault": is_fault,
        "fired": sum(fired),
        "of": len(fired),
        "holds": holds,
    }


def main(
    about: str | None, cases: Iterable[str], measure: Callable[[str, int], dict], studies: int
) -> None:
    """Prints a row for each case, and fails unless they all hold."""
    parser = argparse.ArgumentParser(description=about)
    parser.add_argument("--studies", type=int, default=studies)
    studies = parser.parse_args().studies
    holds = True
    for k, found in enumerate(measure(name, studies) for name in cases):
        pd.DataFrame([found]).to_csv(sys.stdout, sep="\t", index=False, header=k == 0)
        sys.stdout.flush()
        holds &= found["holds"]
    sys.exit(not holds)


if __name__ == "__main__":
    main(__doc__, CASES, measure, 300)
