"""Error rates for counts, cells and moderated tests: `python -m benchmarks.validity.counts`.

No study has a true effect, so any discovery is an error. None of these methods but the permutation
of Welch's test is exact, so the command reports and does not judge.
"""

import argparse
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

import posthoc as ph
from benchmarks._settings import cell_counts, negative_binomial, real_noise

ALPHA, M = 0.1, 2000
Rng = np.random.Generator


def bulk(size: int, rng: Rng) -> tuple[Any, Any, Any]:
    """The data as they come, as they should be tested, and the groups of the former."""
    groups = np.repeat([0, 1], size)
    counts = negative_binomial(rng.lognormal(0.4 * groups, 0.2), M, rng)
    return counts, ph.log_cpm(counts), groups


def cells(size: int, rng: Rng) -> tuple[Any, Any, Any]:
    counts, donors = cell_counts(2 * size, 30, 500, rng)
    return counts, ph.log_cpm(ph.pseudobulk(counts, donors)), donors >= size


def arrays(size: int, rng: Rng) -> tuple[Any, Any, Any]:
    X = real_noise("leukemia", scaled=False)
    X = X[rng.permutation(len(X))[: 2 * size]]
    return X, X, np.repeat([0, 1], size)


STUDIES: dict[str, Callable[[Rng], tuple[Any, Any, Any]]] = {
    **{f"counts, {k} a group": partial(bulk, k) for k in (3, 5, 10)},
    **{f"cells of {k} donors a group": partial(cells, k) for k in (3, 5)},
    **{f"leukemia noise, {k} a group": partial(arrays, k) for k in (3, 5, 10)},
}
METHODS = [
    "As they come, Welch, permuted",
    "Welch, permuted",
    "Trend, permuted",
    "Constant prior, closed Simes",
    "Trend, closed Simes",
]


def errors(name: str, studies: int, seed: int) -> Any:
    rng, wrong = np.random.default_rng([seed, list(STUDIES).index(name)]), []
    permuted = partial(ph.calibrate, alpha=ALPHA, n_permutations=100, rng=rng, n_jobs=1)
    with threadpool_limits(1), warnings.catch_warnings(action="ignore", category=ph.PosthocWarning):
        for _ in range(studies):
            raw, X, raw_groups = STUDIES[name](rng)
            groups = np.arange(len(X)) >= len(X) / 2
            constant, trend = (
                ph.linear_model(X, groups[:, None], [1], moderate=prior)
                for prior in ("constant", "trend")
            )
            families = [
                *map(permuted, [ph.two_sample(raw, raw_groups), ph.two_sample(X, groups), trend]),
                *(ph.closed_testing(test, ALPHA) for test in (constant, trend)),
            ]
            wrong.append([f.bound(np.ones(len(f.pvalue), bool)).min_true > 0 for f in families])
    return np.mean(wrong, axis=0)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--studies", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=0)
    print("| |", " | ".join(METHODS), "|\n" + "|---" * (len(METHODS) + 1) + "|")
    with ProcessPoolExecutor() as pool:
        found = pool.map(partial(errors, **vars(parser.parse_args())), STUDIES)
        for name, rates in zip(STUDIES, found, strict=True):
            print(f"| {name} |", *(f"{100 * rate:.1f} |" for rate in rates), flush=True)
