"""The tables and figures of Blanchard, Neuvial and Roquain (2021), from their two studies.

Run `python examples/chapter/reproduce.py DATA`, where DATA holds the folders `leukemia` and
`localizer` that docs/development.md describes. The figures go into the current folder.
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import posthoc as ph

ALPHA = 0.1
# The size of each set, and then its true discoveries by Simes, the linear and the Beta template.
TABLE_1 = {"up": (124, 62, 96, 103), "down": (27, 1, 9, 7), "both": (151, 79, 123, 130)}
TABLE_2 = {
    "Precentral Gyrus": (6640, 79, 254, 281),
    "Postcentral Gyrus": (5030, 69, 202, 196),
    "Supramarginal Gyrus, anterior division": (2017, 0, 3, 0),
}
Families = dict[str, ph.ReferenceFamily]


def three_families(test: ph.TestResult, folder: Path, beta_ranks: int) -> Families:
    """Return the Simes family, and the two that are calibrated on the folder's permutations."""
    drawn = np.loadtxt(folder / "permutations.tsv", dtype=int)
    return {
        "Simes": ph.simes(test, ALPHA),
        "Linear": ph.calibrate(test, ALPHA, permutations=drawn, step_down=False),
        "Beta": ph.calibrate(
            test, ALPHA, template="beta", k_max=beta_ranks, permutations=drawn, step_down=False
        ),
    }


def print_table(families: Families, sets: dict, published: dict[str, tuple[int, ...]]) -> None:
    """Print our bounds as a Markdown table, with the published ones in brackets."""
    print("| Set | Size | Simes | Linear | Beta |\n|---|---|---|---|---|")
    for name, theirs in published.items():
        bounds = [family.bound(sets[name]) for family in families.values()]
        ours = [bounds[0].size, *(bound.min_true for bound in bounds)]
        cells = (f"{a:,} ({b:,})" for a, b in zip(ours, theirs, strict=True))
        print(f"| {name} | {' | '.join(cells)} |")
    print()


def draw_envelopes(families: Families, k_max: int, file: str) -> None:
    """Draw the bounds on the top lists, as proportions and as counts."""
    figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4.2), layout="constrained")
    ph.plot.envelope(families, "max_fdp", k_max=k_max, ax=left)
    ph.plot.envelope(families, k_max=k_max, ax=right)
    figure.savefig(file, dpi=100)


def leukemia(folder: Path) -> None:
    """Reproduce Table 1 and Figures 6 to 8."""
    sheet = ph.read_samples(folder / "samples.tsv")
    X = ph.read_matrix(folder / "expression.tsv.gz", sheet.index)
    test = ph.two_sample(X, sheet["group"], reference="NEG")
    families = three_families(test, folder, beta_ranks=50)
    bh = ph.reject(test, "bh").rejected
    up, down = bh & (test.effect > 0.3), bh & (test.effect < -0.3)
    by_bonferroni = ph.bonferroni(test, ALPHA, k=100).bound(bh).max_false
    print(
        f"Of the {bh.sum()} (163) probes that Benjamini-Hochberg selects, at most {by_bonferroni} "
        f"(99) are false by 100-Bonferroni, and {families['Simes'].bound(bh).max_false} (78) by "
        "Simes.\n"
    )
    print_table(families, {"up": up, "down": down, "both": up | down}, TABLE_1)
    draw_envelopes(families, 300, "published-leukemia.png")

    figure, (left, right) = plt.subplots(1, 2, figsize=(12, 4.8), layout="constrained")
    ph.plot.volcano(families["Linear"], up | down, n_labels=0, ax=left)
    probes = pd.read_csv(folder / "probes.tsv", sep="\t", dtype={"chromosome": str})
    here = probes[probes["chromosome"] == "19"].sort_values("start", kind="stable")
    share = len(here) / len(test.pvalue)  # each chromosome gets its share of α
    regions = ph.dyadic_regions(len(here), 10)
    ph.plot.positions(ph.regional(test.pvalue[here["probe"]], regions, ALPHA * share), ax=right)
    figure.savefig("published-selections.png", dpi=100)


def localizer(folder: Path) -> None:
    """Reproduce Table 2 and Figure 9."""
    sheet = ph.read_samples(folder / "samples.tsv")
    test = ph.two_sample(ph.read_matrix(folder / "contrasts.tsv.gz", sheet.index), sheet["hand"])
    families = three_families(test, folder, beta_ranks=500)
    print_table(families, dict(ph.read_sets(folder / "harvard_oxford.gmt")), TABLE_2)
    draw_envelopes(families, 2000, "published-localizer.png")


if __name__ == "__main__":
    leukemia(Path(sys.argv[1]) / "leukemia")
    localizer(Path(sys.argv[1]) / "localizer")
