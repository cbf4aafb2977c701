"""How often the checks for other causes speak: `python -m benchmarks.causes`.

A check must speak on 90% of the faulty studies that claim a discovery, and on at most 5% of the
clean ones; the command fails if one does not, beyond chance. The noise is real.
"""

import warnings
from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from threadpoolctl import threadpool_limits

import posthoc as ph
from benchmarks._measure import data_folder
from benchmarks._noise import noise
from benchmarks.samples import Rng, leukemia, main, real

Made = tuple[Any, pd.DataFrame, dict[str, Any]]  # the values, the sheet, and further options
BATCH, DEPTH, SHIFT, ONE_SIDED = "batch", "sequencing depth", "is shifted", "on one side"
ANY_CAUSE = ("goes with what is tested", "is confounded", SHIFT, ONE_SIDED)


def two_groups(n: int) -> pd.DataFrame:
    return pd.DataFrame({"group": np.repeat(["a", "b"], n // 2)})


def batches(treatment: str, source: str, rng: Rng) -> Made:
    """Two of three batches lean towards a group. The batches differ, and the groups do not."""
    X, sheet = real(source, 24, rng), two_groups(24)
    batch = np.array([1] * 7 + [2] * 1 + [3] * 4 + [1] * 1 + [2] * 7 + [3] * 4)
    X += (rng.normal(0, 1.2, (4, X.shape[1])) * X.std(axis=0))[batch]
    if treatment == "removed":  # as ComBat does, with the groups protected
        design = np.column_stack([batch == 1, batch == 2, batch == 3, sheet["group"] == "b"])
        X -= design[:, :3] @ np.linalg.lstsq(1.0 * design, X)[0][:3]
    if treatment == "a number":
        return X, sheet.assign(batch=batch), {"covariate": "batch"}
    return X, sheet.assign(batch=[f"b{own}" for own in batch]), {}


def loading(source: str, rng: Rng) -> Made:
    X = real(source, 16, rng)
    X[8:] += 1.5 * np.median(X.std(axis=0))
    return X, two_groups(16), {}


def yeast_counts(n: int, rng: Rng) -> np.ndarray:
    return noise("yeast").data[rng.permutation(42)[:n], ::2].astype(np.int64)


def quarter_up(rng: Rng) -> Made:
    counts = yeast_counts(12, rng)
    counts[:6, ::4] = rng.binomial(counts[:6, ::4], 0.35)
    return counts, two_groups(12), {}


def shallow(rng: Rng) -> Made:
    shares = np.where(np.arange(24) < 12, 0.004, 0.04)[:, None]
    return rng.binomial(yeast_counts(24, rng), shares), two_groups(24), {}


def rich_sheet(source: str, n: int, rng: Rng) -> Made:
    """A tenth of the hypotheses differ, and twelve columns of the sheet have no effect."""
    X, sheet = real(source, n, rng), two_groups(n)
    is_b = (sheet["group"] == "b").to_numpy()
    X[is_b, ::10] += 2 * rng.normal(size=X[0, ::10].shape) * X[:, ::10].std(axis=0)
    sheet = sheet.assign(**{f"batch{k}": rng.integers(k, size=n).astype(str) for k in (2, 3, 5)})
    sheet = sheet.assign(**{f"subtype{k}": 10 * is_b + rng.integers(k, size=n) for k in (2, 3, 5)})
    sheet = sheet.assign(**{f"score{k}": rng.normal(size=n) + k * is_b / 3 for k in range(6)})
    return X, sheet, {}


def own_sheet(rng: Rng) -> Made:
    """Forty of the leukemia patients, with their own groups and their whole sheet."""
    X, sheet = leukemia()
    rows = rng.permutation(len(X))[:40]
    return X.iloc[rows, ::8], sheet.iloc[rows], {}


def yeast_strains(rng: Rng) -> Made:
    """Six cultures of each strain, in which most genes do differ."""
    counts, sheet = _yeast()
    sheet = sheet.query("quality == 'good'")
    sheet = sheet.groupby("strain").sample(6, random_state=rng).rename(columns={"strain": "group"})
    return counts.loc[sheet.index], sheet, {}


@cache
def _yeast() -> tuple[pd.DataFrame, pd.DataFrame]:
    sheet = ph.read_samples(data_folder() / "yeast/samples.tsv")
    return ph.read_matrix(data_folder() / "yeast/counts.tsv.gz", sheet.index), sheet


# The words by which the caveat is known, or None for a clean study, and what makes the study.
CASES: dict[str, tuple[str | None, Callable[[Rng], Made]]] = {
    **{
        f"{source}, a batch that is {treatment}": (BATCH, partial(batches, treatment, source))
        for treatment in ("left out", "removed", "a number")
        for source in ("leukemia", "yeast")
    },
    **{f"{own}, unequal loading": (SHIFT, partial(loading, own)) for own in ("leukemia", "yeast")},
    "yeast, a quarter of the genes up": (ONE_SIDED, quarter_up),
    "yeast, a tenth of the depth": (DEPTH, shallow),
    **{
        f"{source}, {n} samples, a rich sheet": (None, partial(rich_sheet, source, n))
        for source in ("leukemia", "yeast", "emotion")
        for n in (8, 24)
    },
    "leukemia with its own sheet": (None, own_sheet),
    "yeast, its two strains": (None, yeast_strains),
}


def measure(name: str, studies: int) -> dict[str, Any]:
    """`of` counts the clean studies, or the faulty ones that claim a discovery."""
    (words, make), rng = CASES[name], np.random.default_rng(list(CASES).index(name))
    spoke = []
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        for _ in range(studies):
            X, sheet, options = make(rng)
            are_counts = np.asarray(X).min() >= 0 and np.asarray(X).max() > 100
            test = ph.read_test(X, samples=sheet, group="group", log_cpm=are_counts, **options)
            if words is None or ph.closed_testing(test).envelope()["min_true"].iloc[-1] > 0:
                said = " ".join(test.caveats)
                spoke.append(any(own in said for own in ([words] if words else ANY_CAUSE)))
    wrong, allowed = (sum(spoke), 0.05) if words is None else (len(spoke) - sum(spoke), 0.1)
    holds = stats.binom.sf(wrong - 1, len(spoke), allowed) > 0.01
    counts = {"spoke": sum(spoke), "of": len(spoke), "holds": holds}
    return {"study": name, "is_fault": words is not None} | counts


if __name__ == "__main__":
    main(__doc__, CASES, measure, 200)
