"""The speed of stored permutations, of the three evaluators, and of a union with a forest."""

import tempfile
import tracemalloc
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy import special

import posthoc as ph
from benchmarks._measure import best, memory_row, row

RNG = np.random.default_rng(0)


def mixture(m: int) -> Any:
    """Return one-sided p-values with signal in the first tenth."""
    return special.ndtr(RNG.standard_normal(m) - 3 * (np.arange(m) < m // 10))


def stored() -> None:
    p, shape = mixture(500_000), (1000, 500_000)
    with tempfile.TemporaryDirectory() as folder:
        draws = np.lib.format.open_memmap(Path(folder) / "draws.npy", "w+", float, shape)
        for draw in draws:
            RNG.random(out=draw)

        def calibrate(rows: Any) -> None:
            ph.calibrate(ph.stored_null(p, rows))

        def sort_each() -> None:
            for draw in draws:
                np.sort(draw)

        by_column = draws.reshape(shape[::-1])
        ours, turned, other = best(
            partial(calibrate, draws), partial(calibrate, by_column), sort_each, repeats=1
        )
        row("1,000 stored rows of 500,000, with step-down / `np.sort` of each", ours, other, "≤ 3")
        row("the same with a permutation in each column", turned, other, "≤ 3")
        tracemalloc.start()
        calibrate(draws)
        peak = tracemalloc.get_traced_memory()[1] / 2**20
        tracemalloc.stop()
        memory_row("the same, peak memory beyond the memory map", peak, "< 1 GiB")


def union(p: Any) -> Any:
    return ph.combine(ph.simes(p, 0.025), ph.regional(p, ph.dyadic_regions(len(p), 100), 0.025))


def evaluators() -> None:
    p = mixture(10**6)
    sets = [RNG.choice(len(p), 100, replace=False) for _ in range(10_000)]
    partition = [range(start, start + 1000) for start in range(0, len(p), 1000)]
    families = {
        "thresholds": ph.simes(p),
        "a partition": ph.regional(p, partition),
        "a forest": ph.regional(p, ph.dyadic_regions(len(p), 100)),
        "their union": union(p),
    }
    for name, family in families.items():
        star, bar, tilde = best(
            *(partial(family.bounds, sets, evaluator=own) for own in ("v_star", "v_bar", "v_tilde"))
        )
        row(f"V̄ of 10,000 sets of 100, m = 10⁶, {name} / V\\*", bar, star, "≤ 4")
        row("the same for Ṽ", tilde, star, "≤ 4")
    large, small = best(
        *(partial(union(mixture(m)).select, 0.1) for m in (10**6, 250_000)), repeats=5
    )
    row("`select` on thresholds with a forest, m = 10⁶ / m = 250,000", large, small, "≤ 6")
