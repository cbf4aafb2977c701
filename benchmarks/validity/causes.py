"""How often the checks for other causes speak: `python -m benchmarks.validity.causes`.

A check must speak on 90% of the faulty studies that claim a discovery, and on at most 5% of the
clean ones; the hint of unnamed sets on 70%. The command fails if one does not, beyond chance. The
noise is real.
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
from benchmarks._noise import claims_any, noise, prepared
from benchmarks.validity.samples import Rng, leukemia, main, real
from posthoc.analysis._analyze import build_planned_family
from posthoc.samples import Matrix

Made = tuple[Any, pd.DataFrame, dict[str, Any]]  # the values, the sheet, and further options
BATCH, DEPTH, SHIFT, ONE_SIDED = "batch", "sequencing depth", "is shifted", "on one side"
FAR, SETS = "far from all the others", "resemble each other"
ANY_CAUSE = ("goes with what is tested", "is confounded", "is nested in what", SHIFT, ONE_SIDED)
SHARES = (0.05, 0.2, 0.5)  # of the rows that a fault affects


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


def partial_batch(is_nested: bool, share: float, source: str, rng: Rng) -> Made:
    """A batch that leans towards a group, or three cages in each, move some of the rows."""
    X, sheet = real(source, 24, rng), two_groups(24)
    batch = np.arange(24) // 4 if is_nested else np.repeat([0, 1, 0, 1], [10, 2, 2, 10])
    is_moved = rng.random(X.shape[1]) < share
    X += (rng.normal(0, 2.5, (6, X.shape[1])) * X.std(axis=0) * is_moved)[batch]
    return X, sheet.assign(batch=[f"b{own}" for own in batch]), {}


def detection_limit(is_filled: bool, share: float, rng: Rng) -> Made:
    """One group has a higher limit, under which this share of its values lie."""
    X = real("leukemia", 30, rng)
    X = X / X.std(axis=0) * 0.5
    X += rng.normal(20, 1.5, X.shape[1]) - X.mean(axis=0)
    limits = np.quantile(X, [share / 10, share]).repeat(15)[:, None]
    return (
        np.where(limits > X, X.min() if is_filled else np.nan, X),
        two_groups(30),
        {"values": "log"},
    )


def sparse_depth(share: float, rng: Rng) -> Made:
    """This share of the rows are sparse counts, and one group has twice the depth."""
    is_sparse, depths = rng.random(600) < share, rng.lognormal(0, 0.4, 200) * np.repeat([1, 2], 100)
    shapes = np.where(is_sparse, 0.3, 5)
    means = np.where(is_sparse, 60, 100) * rng.lognormal(0, 0.5, 600)
    counts = rng.poisson(rng.gamma(shapes, means / shapes, (200, 600)) * depths[:, None])
    return counts, two_groups(200), {}


def outlier(share: float, source: str, rng: Rng) -> Made:
    """One sample is off in this share of the rows, so that it has thirty times the variance."""
    X = real(source, 12, rng)
    is_off = rng.random(X.shape[1]) < share
    X[0] += rng.normal(0, np.sqrt(30 / share), X.shape[1]) * X.std(axis=0) * is_off
    return X, two_groups(12), {}


def unlisted_pairs(source: str, rng: Rng) -> Made:
    """Two samples of each subject, with a correlation of 0.7, and no column that says so."""
    X = real(source, 30, rng)
    return np.sqrt(0.7) * X[:10].repeat(2, axis=0) + np.sqrt(0.3) * X[10:], two_groups(20), {}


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
    **{
        f"{source}, {what} in {share:.0%} of the rows": (
            BATCH,
            partial(partial_batch, what == "cages", share, source),
        )
        for what in ("a batch", "cages")
        for share in SHARES
        for source in ("leukemia", "yeast")
    },
    **{
        f"{share:.0%} of one group's values {what}": (
            "share of",
            partial(detection_limit, what != "missing", share),
        )
        for what in ("missing", "at the floor")
        for share in SHARES
    },
    **{
        f"twice the depth, {share:.0%} of the rows sparse": (DEPTH, partial(sparse_depth, share))
        for share in (*SHARES, 1)
    },
    **{
        f"yeast, an outlier in {share:.0%} of the rows": (FAR, partial(outlier, share, "yeast"))
        for share in SHARES
    },
    "leukemia, pairs that no column names": (SETS, partial(unlisted_pairs, "leukemia")),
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
    """`of` counts the clean studies, or the faulty ones that claim a discovery. An outlier seldom
    leads to a claim, so all such studies count.
    """
    (words, make), rng = CASES[name], np.random.default_rng(list(CASES).index(name))
    spoke, hinted = [], []
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        for _ in range(studies):
            X, sheet, options = make(rng)
            matrix = Matrix(np.asarray(X, float), kind=options.pop("values", None))
            sheet = sheet.reset_index(drop=True).astype({"group": str})
            found = prepared(matrix, sheet, group="group", **options)
            said = " ".join(found.tested.caveats)
            if words in (None, FAR) or claims_any(build_planned_family(found, None))[1]:
                spoke.append(any(own in said for own in ([words] if words else ANY_CAUSE)))
            hinted.append((FAR in said, SETS in said))
    wrong, allowed = (sum(spoke), 0.05) if words is None else (len(spoke) - sum(spoke), 0.1)
    if words == SETS:  # without a column to go by, that is only a hint
        allowed = 0.3
    holds = stats.binom.sf(wrong - 1, len(spoke), allowed) > 0.01
    counts = {"spoke": sum(spoke), "of": len(spoke), "holds": holds}
    hints = dict(zip(("outliers", "sets"), np.sum(hinted, axis=0).tolist(), strict=True))
    return {"study": name, "is_fault": words is not None} | counts | hints


if __name__ == "__main__":
    main(__doc__, CASES, measure, 100)
