"""What each method certifies, against the most that could be.

Run `python -m benchmarks.tightness.templates`.

The yardstick takes the α-quantile of each permuted p_(k) alone as its k-th threshold. That is not
a valid family, but no single-step threshold family can exceed it.
"""

import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import posthoc as ph
from benchmarks._measure import data_folder, read_study

ALPHA, DRAWS, YARDSTICK_DRAWS, SEEDS = 0.05, 10_000, 2000, 10


def calibrated(**options: Any) -> Callable[[Any], Any]:
    return lambda test: ph.calibrate(test, ALPHA, n_permutations=DRAWS, rng=0, **options)


METHODS = {
    "closed Hommel": lambda test: ph.closed_testing(test, ALPHA, "hommel"),
    "closed Simes": lambda test: ph.closed_testing(test, ALPHA),
    "linear": calibrated(),
    "balanced": calibrated(template="balanced"),
    "shifted, δ = 27": calibrated(template=ph.ShiftedTemplate(27)),
    "Beta, k_max = 100": calibrated(template="beta", k_max=100),
}


def studies() -> Iterator[tuple[str, Any, list[Any]]]:
    """A name, a test, and its pathways or areas as positions."""
    folder = data_folder() / "leukemia"
    probes = ph.read_matrix(folder / "expression.tsv.gz").columns
    symbols = pd.read_csv(folder / "probes.tsv", sep="\t", index_col=0)["symbol"]
    holders = ph.label_regions(symbols[~symbols.index.duplicated()].reindex(probes).to_numpy())
    sets = ph.read_sets(folder / "go_bp.gmt.gz").values()
    sets = [[i for symbol in s for i in holders.get(symbol, [])] for s in sets]
    yield (
        "leukemia",
        ph.two_sample(*read_study("leukemia")),
        [s for s in sets if 10 <= len(s) <= 500],
    )
    folder, X = data_folder() / "localizer", read_study("localizer")[0]
    voxels = ph.read_matrix(folder / "contrasts.tsv.gz").columns
    areas = [voxels.get_indexer(s) for s in ph.read_sets(folder / "harvard_oxford.gmt").values()]
    yield "localizer", ph.one_sample(X[:15] - X[15:]), areas
    for name, signal, effect in (("sparse", 0.005, 1.4), ("dense", 0.2, 0.7)):
        study = ph.simulate.two_groups(10_000, signal=signal, effect=effect, correlation=0.2, rng=0)
        order = np.random.default_rng(0).permutation(int(4 * signal * 10_000))
        yield f"simulated, {name}", ph.two_sample(study.X, study.groups), np.array_split(order, 20)


def yardstick(test: Any) -> np.ndarray:
    """Its thresholds. A learned template holds just these quantiles."""
    m = int(np.isfinite(test.pvalue).sum())
    ranks = np.arange(1, min(m, 5000) + 1)
    learned = ph.learn_template(test, k_max=len(ranks), n_permutations=YARDSTICK_DRAWS, rng=0)
    return learned.thresholds(ALPHA, ranks, m)


def measures(
    min_true: Callable[[Any], int], curve: Any, singles: int, sets: list[Any]
) -> list[int]:
    within = np.flatnonzero(curve >= 0.9 * np.arange(1, len(curve) + 1))
    longest = within[-1] + 1 if len(within) else 0
    return [singles, longest, curve[299], curve[-1], sum(map(min_true, sets))]


def of_thresholds(p: Any, thresholds: Any, sets: list[Any]) -> list[int]:
    caps = np.where(p < thresholds[-1], np.searchsorted(thresholds, p, side="right"), len(p))

    def curve(members: Any) -> Any:
        ranked = np.sort(caps[members])
        return np.maximum.accumulate(np.maximum(np.arange(1, len(ranked) + 1) - ranked, 0))

    return measures(lambda s: curve(s)[-1], curve(slice(None)), int((caps == 0).sum()), sets)


def of_family(family: Any, sets: list[Any]) -> list[int]:
    curve = family.envelope()["min_true"].to_numpy()
    return measures(lambda s: family.bound(s).min_true, curve, len(family.select(0)), sets)


def whole_studies() -> Iterator[tuple[str, list[Path], dict[str, Any]]]:
    """A name, the files and the design."""
    for name, matrix, design in (
        ("leukemia", "expression.tsv.gz", {"group": "group"}),
        ("airway", "counts.csv.gz", {"group": "dex", "pair": "cell"}),
        ("pasilla", "counts.tsv.gz", {"group": "condition"}),
        ("yeast", "counts.tsv.gz", {"group": "strain", "subset": "quality=good"}),
        ("pickrell", "counts.tsv.gz", {"group": "sex"}),
        ("localizer", "contrasts.tsv.gz", {"group": "hand", "pair": "subject"}),
    ):
        folder = data_folder() / name
        yield name, [folder / matrix], {"samples": next(folder.glob("samples.*"))} | design
    folder = data_folder() / "emotion"
    design = {"formula": "~ success", "contrast": "Intercept"}
    yield (
        "emotion",
        [folder / "contrasts.nii.gz"],
        {"samples": folder / "participants.tsv"} | design,
    )


def against_benjamini_hochberg() -> None:
    print("| Study | Tested | List with FDP ≤ 10% | Certified in all | BH at 5% |")
    print("|---" * 5 + "|")
    for name, files, design in whole_studies():
        with warnings.catch_warnings(action="ignore"):
            family = ph.analyze(files, **design).family
            moderated = {"moderate": "trend" if "group" in design else "constant"}
            test = ph.read_test(files, log_cpm="counts" in files[0].name, **design | moderated)
            rejected = int(ph.reject(test, "bh").rejected.sum())
        in_all = family.envelope()["min_true"].iloc[-1]
        counts = family.m, len(family.select(0.1)), in_all, rejected
        print(f"| {name} |", *(f"{count:,} |" for count in counts))
    print()


def main() -> None:
    against_benjamini_hochberg()
    print("| Study | Method | Singles | List with FDP ≤ 10% | Top 300 | All | Sum over sets |")
    print("|---" * 7 + "|")
    for name, test, sets in studies():
        most = of_thresholds(test.pvalue, yardstick(test), sets)
        print(f"| {name} | *yardstick* |", *(f"{count:,} |" for count in most))
        for method, make in METHODS.items():
            pairs = zip(of_family(make(test), sets), most, strict=True)
            print(f"| | {method} |", *(f"{a:,} ({a / max(b, 1):.0%}) |" for a, b in pairs))
    test = ph.two_sample(*read_study("leukemia"))
    print(f"\n| Leukemia, all probes, {SEEDS} seeds | Least | Most | Standard deviation |")
    print("|---" * 4 + "|")
    for template in ("linear", "balanced"):
        for size in (1000, DRAWS):
            fits = (
                ph.calibrate(test, template=template, n_permutations=size, rng=s)
                for s in range(SEEDS)
            )
            found = [fit.bound(range(fit.m)).min_true for fit in fits]
            figures = f"{min(found)} | {max(found)} | {np.std(found, ddof=1):.1f}"
            print(f"| {template}, {size:,} permutations | {figures} |")


if __name__ == "__main__":
    warnings.simplefilter("error", ph.PosthocWarning)
    main()
