"""How often the tables of DESeq2, edgeR and limma lead to a claim in mock studies of real counts.

The real programs run, so this needs Rscript with those three packages. Each table goes through the
plan of `analyze`, and through closed Simes. Writes programs.tsv.
"""

import argparse
import itertools
import subprocess
import tempfile
import warnings
import zlib
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import posthoc as ph
from benchmarks._measure import data_folder
from benchmarks._noise import planned_table
from posthoc.families import method_and_test_of

FILE = Path(__file__).with_name("programs.tsv")
PROGRAMS = ("DESeq2", "edgeR-LR", "edgeR-exact", "edgeR-QL", "voom")
SIZES = (3, 6, 12)  # of each group
POPULATIONS = {
    "wild-type yeast": ("yeast", "strain == 'WT' and quality == 'good'"),
    "mutant yeast": ("yeast", "strain == 'Snf2' and quality == 'good'"),
    "female cell lines": ("pickrell", "sex == 'female'"),
    "male cell lines": ("pickrell", "sex == 'male'"),
}
_ROWS = 7000  # evenly spaced, of each population


def run_programs(population: str, size: int, studies: int, root: Path) -> Path:
    """The folder with each program's table of each study. Tables that are there already stay."""
    source, kept = POPULATIONS[population]
    sheet = ph.read_samples(data_folder() / source / "samples.tsv")
    counts = ph.read_matrix(data_folder() / source / "counts.tsv.gz", sheet.index)
    counts = counts.loc[sheet.query(kept).index].iloc[:, :: counts.shape[1] // _ROWS]
    rng = np.random.default_rng(zlib.crc32(f"{population} {size}".encode()))
    drawn = [rng.permutation(counts.index)[: 2 * size] for _ in range(studies)]
    folder = root / f"{population} {size}"
    folder.mkdir(parents=True, exist_ok=True)
    counts.T.astype(int).to_csv(folder / "counts.tsv", sep="\t", index_label="gene")
    pd.DataFrame(drawn).to_csv(folder / "studies.tsv", sep="\t", header=False, index=False)
    subprocess.run(["Rscript", Path(__file__).with_suffix(".R"), folder], check=True)
    return folder


def claims(path: Path, method: str | None) -> tuple[Any, int]:
    """The family that `analyze` gives, and the discoveries that it certifies in all."""
    family = planned_table(path, method=method)
    return family, int(family.envelope()["min_true"].iloc[-1])


def measure(setting: tuple[str, int], studies: int, root: Path) -> list[dict[str, Any]]:
    (population, size), rows = setting, []
    folder = run_programs(population, size, studies, root)
    for program, method in itertools.product(PROGRAMS, (None, "closed-simes")):
        with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
            found = [claims(folder / f"{program}_{k + 1}.csv", method) for k in range(studies)]
        route = dict(
            zip(
                ("way", "test", "layout"),
                method_and_test_of(found[0][0]).error_table_key,
                strict=True,
            )
        )
        if method is not None and route["way"] == rows[-1]["way"]:
            continue  # the plan takes closed Simes itself
        about = {"source": population, "design": f"{size}+{size}", "options": program}
        counts = [count for _, count in found]
        rows.append(about | route | {"studies": studies, "errors": np.count_nonzero(counts)})
        rows[-1]["largest_claim"] = max(counts)
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--studies", type=int, default=25, help="for each population and size")
    parser.add_argument(
        "--tables", type=Path, help="a folder in which to keep the programs' tables"
    )
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch, ProcessPoolExecutor() as pool:
        work = partial(measure, studies=given.studies, root=given.tables or Path(scratch))
        found = pool.map(work, itertools.product(POPULATIONS, SIZES))
        table = pd.DataFrame(itertools.chain.from_iterable(found))
    table.to_csv(FILE, sep="\t", index=False)
    table["rate"] = table["errors"] / table["studies"]
    print(table.groupby(["options", "way"])["rate"].agg(["mean", "min", "max"]).round(3))


if __name__ == "__main__":
    main()
