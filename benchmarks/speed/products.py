"""Calibration against the float32 matrix products that its design needs."""

import itertools
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

import posthoc as ph
from benchmarks._measure import best, memory_row, peak_mib, read_study, row

# A name, the matrix, its test, the number of products and the number of permutations.
Design = tuple[str, Any, Callable[[], Any], int, int]


def designs() -> Iterator[Design]:
    rng = np.random.default_rng(0)
    X, groups = read_study("leukemia")
    yield "leukemia, Welch", X, partial(ph.two_sample, X, groups), 2, 10_000
    yield "leukemia, Student", X, partial(ph.two_sample, X, groups, statistic="student"), 1, 10_000
    design = np.column_stack([groups, rng.standard_normal((len(X), 3))])
    yield (
        "leukemia, three covariates",
        X,
        partial(ph.linear_model, X, design, [1, 0, 0, 0]),
        4,
        10_000,
    )
    X = read_study("localizer")[0]
    X = X - X.mean(axis=0)
    yield "localizer, sign flips of 30 maps", X, partial(ph.one_sample, X), 1, 10_000
    for n, size, name in (
        (40, 10_000, "20,000 independent × 40"),
        (1000, 1000, "20,000 × 1,000 samples"),
    ):
        X = rng.standard_normal((n, 20_000))
        yield name, X, partial(ph.two_sample, X, np.arange(n) % 2), 1, size


def balanced(test: Callable[[], Any], size: int) -> Any:
    return ph.calibrate(test(), template="balanced", n_permutations=size, rng=0)


def bare_products(G: Any, X: Any, count: int) -> None:
    """1,000 permutations × 512 hypotheses at a time, into one result that stays in cache."""
    tiles = [np.ascontiguousarray(X[:, at : at + 512]) for at in range(0, X.shape[1], 512)]
    results = {tile.shape[1]: np.empty((1000, tile.shape[1]), np.float32) for tile in tiles}
    for tile, at, _ in itertools.product(tiles, range(0, len(G), 1000), range(count)):
        np.matmul(G[at : at + 1000], tile, out=results[tile.shape[1]])


def products() -> None:
    for name, X, test, count, size in designs():
        G = np.random.default_rng(0).integers(2, size=(size, len(X))).astype(np.float32)
        ours, bare = best(
            partial(balanced, test, size),
            partial(bare_products, G, X.astype(np.float32), count),
            repeats=3,
        )
        row(
            f"{name}, balanced, {size:,} permutations / its {count} float32 products",
            ours,
            bare,
            "≤ 2.5" if count == 1 else "≤ 2",
        )
    test = "ph.two_sample(rng.standard_normal((40, 200_000)), np.arange(40) % 2)"
    code = f"ph.calibrate({test}, template='balanced', n_permutations=10_000)"
    memory_row(
        "200,000 × 40, balanced, 10,000 permutations, peak memory", peak_mib(code), "< 1 GiB"
    )
