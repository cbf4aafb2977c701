"""Whole analyses, from files to bounds."""

import tracemalloc
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

import posthoc as ph
from benchmarks._measure import best, data_folder, row


def in_memory() -> None:
    folder = data_folder() / "leukemia"
    sheet = ph.read_samples(folder / "samples.tsv")
    X = ph.read_matrix(folder / "expression.tsv.gz", sheet.index)

    def calibrations() -> None:
        test, drawing = ph.two_sample(X, sheet["group"]), {"n_permutations": 10_000, "rng": 0}
        ph.calibrate(test, template="balanced", **drawing)
        ph.effect_bounds(test, method="calibrate", template="balanced", **drawing)

    ours, bare = best(partial(ph.analyze, X, samples=sheet, group="group"), calibrations)
    row("`analyze` of leukemia in memory / its test and two calibrations", ours, bare, "≤ 1.3")


def rna_seq() -> None:
    folder = data_folder() / "airway"

    def bounds() -> Any:
        design = {"samples": folder / "samples.csv", "group": "dex", "pair": "cell"}
        test = ph.read_test(folder / "counts.csv.gz", log_cpm=True, moderate="trend", **design)
        return ph.closed_testing(test).envelope()

    ours, read = best(bounds, partial(pd.read_csv, folder / "counts.csv.gz", index_col=0))
    row("airway, from the file of counts to bounds / `pandas.read_csv`", ours, read, "≤ 2")
    rng, (n, m, each) = np.random.default_rng(0), (100_000, 20_000, 1000)
    genes = (np.arange(0, m, m // each) + rng.integers(m // each, size=(n, 1))).astype(np.int32)
    cells = sparse.csr_array(
        (np.ones(n * each, np.float32), genes.ravel(), np.arange(n + 1, dtype=np.int32) * each),
        (n, m),
    )
    own = (cells.data.nbytes + cells.indices.nbytes + cells.indptr.nbytes) / 2**20
    tracemalloc.start()
    ph.pseudobulk(cells, rng.integers(20, size=n))
    peak = own + tracemalloc.get_traced_memory()[1] / 2**20
    tracemalloc.stop()
    what = "100,000 cells × 20,000 genes to pseudobulk, memory with the matrix / the matrix"
    print(f"| {what} | {peak:,.0f} MiB | {own:,.0f} MiB | {peak / own:.2f} × | ≤ 2 |")
