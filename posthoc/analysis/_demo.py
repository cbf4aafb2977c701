"""Simulated studies for newcomers."""

import shlex
from pathlib import Path

import numpy as np
import pandas as pd

from posthoc._errors import log_note
from posthoc.calibration import calibrate, simes
from posthoc.io import write_folder_atomically, write_table, write_text_atomically
from posthoc.simulate import Study, two_groups
from posthoc.stats import two_sample


def _simulate_demo_study(seed: int) -> Study:
    """Simulate 5,000 correlated genes in two groups of 30, of which 8% truly differ."""
    return two_groups(m=5000, sizes=(30, 30), signal=0.08, effect=1.0, correlation=0.4, rng=seed)


def demo_simes_versus_calibrated_table(plot: Path, seed: int) -> pd.DataFrame:
    """Simulate a study, and tabulate the Simes and calibrated bounds of its top lists.

    The table also has each list's actual number of true discoveries. The bounds of all top lists
    are drawn in the file `plot`.
    """
    from posthoc.plot._internal import envelope_figure, save_figure

    study = _simulate_demo_study(seed)
    test = two_sample(study.X, study.groups)
    families = {"Simes": simes(test, 0.1), "Calibrated": calibrate(test, 0.1, rng=seed + 1)}
    ranking, sizes = test.pvalue.argsort(), (50, 100, 200, 400, 800)
    table = pd.DataFrame({"set": [f"top {k}" for k in sizes], "size": sizes})
    for name, family in families.items():
        table[f"{name.lower()}_min_true"] = [family.bound(ranking[:k]).min_true for k in sizes]
    table["truth"] = [int(study.is_signal[ranking[:k]].sum()) for k in sizes]
    save_figure(envelope_figure(families), plot)
    log_note(
        f"A simulated study: 5,000 correlated genes, {study.is_signal.sum()} of which truly differ "
        "between two groups of 30.\nWith 90% confidence (alpha = 0.1), each list holds at least "
        f"this many true discoveries.\nCalibration adapts to the correlation: lambda = "
        f"{families['Calibrated'].lambda_:.3g}, where Simes uses 0.1.\nThe envelopes are in {plot}."
    )
    return table


def write_demo_study(folder: Path, seed: int) -> str:
    """Write a simulated study's matrix, sample sheet and sets, and return a command to analyse it.

    A second study, of RNA-seq counts, goes into the subfolder rna-seq.
    """
    study, rng = _simulate_demo_study(seed), np.random.default_rng(seed)
    genes = np.array([f"gene{k}" for k in rng.permutation(len(study.is_signal)) + 1])
    samples = [f"s{k + 1}" for k in range(len(study.X))]
    values = study.X * rng.choice([-1, 1], len(genes)) + rng.normal(8, 1.5, len(genes))
    matrix = pd.DataFrame(values.T.round(3), pd.Index(genes, name="gene"), samples)
    groups = np.where(study.groups, "treated", "control")
    lines = []
    for k in range(40):
        size = rng.integers(20, 120)
        # The share of true genes falls from 80% in the first set to 2% from the ninth on.
        n_true = round(size * max(0.8 - 0.1 * k, 0.02))
        members = np.append(
            rng.choice(genes[study.is_signal], n_true, replace=False),
            rng.choice(genes[~study.is_signal], size - n_true, replace=False),
        )
        lines.append(
            "\t".join([f"set{k + 1}", f"simulated with {n_true} true genes", *members]) + "\n"
        )
    with write_folder_atomically(folder, lambda existing: (), []) as draft:
        write_table(matrix.reset_index(), draft / "expression.tsv")
        write_table(pd.DataFrame({"sample": samples, "group": groups}), draft / "samples.tsv")
        write_text_atomically("".join(lines), draft / "sets.gmt")
        _write_rna_seq_demo(draft / "rna-seq", rng)
    log_note(f"{folder / 'rna-seq'} holds the simulated counts of the RNA-seq tutorial.")
    log_note(
        f"{folder} holds a simulated study, in which {study.is_signal.sum()} genes truly differ. "
        "To analyse it, run:"
    )
    files = [str(folder / name) for name in ("expression.tsv", "samples.tsv", "sets.gmt")]
    flags = ["--samples", files[1], "--group", "group", "--sets", files[2], "-o", "results"]
    return shlex.join(["posthoc", "analyze", files[0], *flags])


def _write_rna_seq_demo(folder: Path, rng: np.random.Generator) -> None:
    """Write counts of 6,000 genes in eight treated and eight control cultures, in two batches.

    The first 600 genes change, and the first four of 30 pathways are rich in those.
    """
    genes = np.array([f"gene{k}" for k in rng.permutation(6000) + 1])
    sheet = pd.DataFrame({"sample": [f"s{k + 1}" for k in range(16)]})
    sheet["condition"], sheet["batch"] = np.repeat(["control", "treated"], 8), ["A", "B"] * 8
    change = np.zeros(len(genes))
    change[:600] = np.repeat([1, -1], 300) * (0.2 + rng.exponential(0.7, 600))
    log2_means = rng.normal(7, 2, len(genes)) + rng.normal(0, 0.3, (16, 1))  # abundance and depth
    log2_means += np.outer(sheet["condition"] == "treated", change)
    log2_means += np.outer(sheet["batch"] == "B", rng.normal(0, 0.3, len(genes)))
    gamma_shapes = rng.uniform(10, 40, len(genes))
    # A Poisson count with a gamma-distributed mean is negative binomial.
    counts = pd.DataFrame(
        rng.poisson(2**log2_means * rng.gamma(gamma_shapes, 1 / gamma_shapes, log2_means.shape)).T,
        columns=sheet["sample"],
    )
    counts.insert(0, "gene", genes)
    lines = []
    for k in range(30):
        size = rng.integers(30, 120)
        changed = genes[:300] if k % 2 == 0 else genes[300:600]
        n_true = round(size * (0.7 - 0.12 * k if k < 4 else 0.05))
        members = [*rng.permutation(changed)[:n_true], *rng.permutation(genes[600:])[n_true:size]]
        lines.append("\t".join([f"pathway{k + 1}", "", *members]) + "\n")
    folder.mkdir()
    write_table(counts, folder / "counts.csv")
    write_table(sheet, folder / "samples.csv")
    write_table(pd.DataFrame({"gene": genes, "log2_fold_change": change}), folder / "truth.csv")
    write_text_atomically("".join(lines), folder / "pathways.gmt")
