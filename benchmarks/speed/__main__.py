"""Speed and memory, as ratios measured in one run: `python -m benchmarks.speed [PART ...]`."""

import sys
import tempfile
import tracemalloc
import warnings
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

import posthoc as ph
from benchmarks._measure import (
    best,
    data_folder,
    memory_row,
    once,
    peak_mib,
    python,
    read_study,
    row,
)
from benchmarks.speed.commands import analyze, regions, start_up
from benchmarks.speed.engine import evaluators, mixture, stored
from benchmarks.speed.memory import large_studies
from benchmarks.speed.models import (
    bootstrap,
    formulas,
    gaps,
    many_subjects,
    sizes,
    subsets,
    weights,
)
from benchmarks.speed.pages import brain_page, report
from benchmarks.speed.products import products
from benchmarks.speed.workflows import in_memory, rna_seq

RNG = np.random.default_rng(0)


def calibrated(X: Any, groups: Any, **options: Any) -> Any:
    return ph.calibrate(ph.two_sample(X, groups), 0.1, **{"step_down": False, "rng": 0} | options)


def two_groups(name: str, k_max: int) -> None:
    import sanssouci

    X, groups = read_study(name)
    permutations = np.loadtxt(data_folder() / name / "permutations.tsv", dtype=int)
    run = partial(calibrated, X, groups, permutations=permutations)
    G, values, squares = (each.astype(np.float32) for each in (groups[permutations], X, X * X))
    single, products, one_thread, step_down, beta, whole_beta = best(
        run,
        lambda: (G @ values, G @ squares),
        partial(run, n_jobs=1),
        partial(run, step_down=True),
        partial(run, template="beta", k_max=k_max),
        partial(run, template="beta"),
    )
    permuted = partial(sanssouci.get_permuted_p_values, X, groups, 1000, sanssouci.row_welch_tests)
    peer = once(lambda: sanssouci.get_pivotal_stats(permuted()))
    row(f"{name}, Welch, single step / sanssouci", single, peer, "≥ 30", faster=True)
    row("the same on one thread / sanssouci", one_thread, peer, "", faster=True)
    row("the same / its two float32 products", single, products, "")
    row("step-down / single step", step_down, single, "≤ 2")
    row(f"Beta template, k_max = {k_max} / single step", beta, single, "≤ 2")
    row("Beta template, all m ranks / single step", whole_beta, single, "≤ 2")
    plain = [stats.ttest_ind(X[g == 1], X[g == 0], equal_var=False).pvalue for g in G]
    pivots = (np.sort(plain, axis=1) * X.shape[1] / np.arange(1, X.shape[1] + 1)).min(axis=1)
    np.testing.assert_allclose(run().lambda_, np.sort(pivots)[100], rtol=1e-10)


def calibration() -> None:
    import sanssouci

    two_groups("leukemia", 50)
    two_groups("localizer", 500)
    X = RNG.standard_normal((30, 30_000))
    (ours,) = best(lambda: ph.calibrate(ph.one_sample(X), step_down=False, rng=0))
    peer = once(
        lambda: sanssouci.get_pivotal_stats(sanssouci.get_permuted_p_values_one_sample(X, 1000))
    )
    row("one sample, 30,000 × 30 / sanssouci", ours, peer, "≥ 30", faster=True)


def scaling() -> None:
    X, groups = RNG.standard_normal((40, 200_000)), np.arange(40) % 2
    full, fewer_m, fewer_b = best(
        partial(calibrated, X, groups, n_permutations=5000),
        partial(calibrated, X[:, :20_000], groups, n_permutations=5000),
        partial(calibrated, X, groups, n_permutations=500),
        repeats=3,
    )
    row("200,000 × 40, 5,000 permutations / a tenth of the hypotheses", full, fewer_m, "about 10")
    row("the same / a tenth of the permutations", full, fewer_b, "about 10")
    test = "ph.two_sample(rng.standard_normal((40, 200_000)), np.arange(40) % 2)"
    memory_row(
        "the same, peak memory", peak_mib(f"ph.calibrate({test}, n_permutations=5000)"), "< 1 GiB"
    )


def many_sets(m: int) -> None:
    p, rows = mixture(m), np.array([RNG.choice(m, 100, replace=False) for _ in range(10_000)])
    ours, other = best(partial(ph.simes(p).bounds, list(rows)), lambda: np.sort(p[rows], axis=1))
    row(f"`bounds`, 10,000 sets of 100, m = {m:,} / `np.sort(p[rows])`", ours, other, "≤ 5")


def queries() -> None:
    many_sets(12_625)
    many_sets(10**6)
    p, small = mixture(10**6), mixture(10**5)

    def forest(p: Any) -> Any:
        return ph.regional(p, ph.dyadic_regions(len(p), 100)).envelope()

    def allocated(p: Any) -> float:
        tracemalloc.start()
        forest(p)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak / 2**20

    argsort, simes, hommel, large, tenth = best(
        partial(np.argsort, p),
        lambda: ph.simes(p).envelope(),
        partial(ph.adjust, p, "hommel"),
        partial(forest, p),
        partial(forest, small),
    )
    row("`simes(p).envelope()`, m = 10⁶ / `np.argsort(p)`", simes, argsort, "≤ 3")
    row('`adjust(p, "hommel")`, m = 10⁶ / `np.argsort(p)`', hommel, argsort, "≤ 3")
    row("dyadic DKW family and envelope, m = 10⁶ / `np.argsort(p)`", large, argsort, "≤ 10")
    row("the same / m = 10⁵", large, tenth, "about 10")
    code = "ph.regional(rng.random(10**6), ph.dyadic_regions(10**6, 100)).envelope()"
    growth = f"(arrays grow {allocated(p) / allocated(small):.1f} × from m = 10⁵)"
    memory_row(f"the same, peak memory {growth}", peak_mib(code), "< 1 GiB")


def brain() -> None:
    import nibabel
    from nilearn.glm import cluster_level_inference

    z, given = (nibabel.load(data_folder() / f"auditory/{n}.nii.gz") for n in ("zstat", "mask"))
    z, mask = (
        nibabel.Nifti1Image(d, z.affine) for d in (z.get_fdata(), 1.0 * (given.get_fdata() != 0))
    )

    def family() -> Any:
        return ph.closed_testing(ph.neuro.statistic_map(z, mask, kind="z", alternative="greater"))

    peer, table, tree, query = best(
        lambda: cluster_level_inference(z, mask, [3.0, 4.0, 5.0]),
        lambda: ph.neuro.clusters(family(), [3, 4, 5]),
        lambda: ph.neuro.ClusterTree(family()).largest(0.7),
        partial(ph.neuro.ClusterTree(family()).largest, 0.9),
    )
    row("cluster table, three thresholds / nilearn's `cluster_level_inference`", table, peer, "< 1")
    row("the whole cluster tree / the same nilearn call", tree, peer, "< 5")
    row("a further TDP on that tree / building it", query, tree, "")


def discrete() -> None:
    path = data_folder() / "discrete/amnesia.csv"
    tables = pd.read_csv(path, index_col=0).to_numpy().reshape(-1, 2, 2)
    ours, loop = best(
        lambda: ph.reject(ph.fisher_exact(tables, "greater"), "adbh-su"),
        lambda: [stats.fisher_exact(table, "greater") for table in tables],
        repeats=3,
    )
    row("amnesia, Fisher tests and A-DBH-SU / a loop of SciPy's `fisher_exact`", ours, loop, "≤ 1")
    code = (
        f"import pandas as pd; t = pd.read_csv({str(path)!r}, index_col=0).to_numpy()\n"
        "t = np.concatenate([t + [0, k, 0, 0] for k in range(10)])\n"
        "ph.reject(ph.fisher_exact(t, 'greater'), 'adbh-su')"
    )
    memory_row("ten times the tables, with shifted margins, peak memory", peak_mib(code), "< 1 GiB")


def gwas() -> None:
    with tempfile.TemporaryDirectory() as folder:
        path, size = Path(folder) / "gwas.tsv", 10**6
        with path.open("w") as file:
            file.write("#CHROM\tPOS\tID\tREF\tALT\tTEST\tOBS_CT\tBETA\tSE\tP\n")
            for part in range(10):
                values = zip(
                    RNG.normal(0, 0.02, size).tolist(), RNG.random(size).tolist(), strict=True
                )
                file.writelines(
                    f"{part + 1}\t{97 * i}\trs{part * size + i}\tA\tG"
                    f"\tADD\t50000\t{b:.6g}\t0.02\t{p:.6g}\n"
                    for i, (b, p) in enumerate(values)
                )
        arguments = ["bound", str(path), "--top", "1000"]
        options = "sep='\\t', usecols=['ID', 'BETA', 'P']"
        read = f"import pandas as pd; pd.read_csv({str(path)!r}, {options})"
        ours, peer = best(
            partial(python, "-m", "posthoc", *arguments), partial(python, "-c", read), repeats=1
        )
        row("`posthoc bound`, 10 million GWAS rows / `pandas.read_csv`", ours, peer, "≤ 2")
        code = f"from posthoc.cli import _app; _app({arguments}, standalone_mode=False)"
        memory_row("the same, peak memory", peak_mib(code), "< 3 GiB")


PARTS = [
    products,
    calibration,
    scaling,
    formulas,
    weights,
    gaps,
    subsets,
    many_subjects,
    bootstrap,
    sizes,
    start_up,
    analyze,
    regions,
    in_memory,
    queries,
    evaluators,
    stored,
    brain,
    discrete,
    gwas,
    rna_seq,
    large_studies,
    report,
    brain_page,
]

if __name__ == "__main__":
    known = {part.__name__: part for part in PARTS}
    if not set(sys.argv[1:]) <= set(known):
        sys.exit(f"The parts are: {', '.join(known)}")
    warnings.filterwarnings("ignore", "lambda is 0|the Beta template on all", ph.PosthocWarning)
    print("| Measured / against | posthoc | Other | Ratio | Target |\n|---|---|---|---|---|")
    for name in sys.argv[1:] or known:
        known[name]()
