"""Whole commands in fresh processes, against bare imports and against edgeR with limma."""

import os
import shutil
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path
from typing import Any

from benchmarks._measure import best, data_folder, memory_row, once, peak_mib, python, row

BARE = "import numpy, scipy.special, pandas, numba"
posthoc = partial(python, "-m", "posthoc")


def leukemia() -> list[Any]:
    data = data_folder() / "leukemia"
    return [data / "expression.tsv.gz", "--samples", data / "samples.tsv", "--group", "group"]


def start_up() -> None:
    quick = ["--help", "--version", "analyze --help", "bound --tpo"]
    runs = ([sys.executable, "-m", "posthoc", *words.split()] for words in quick)
    imports, *times = best(
        partial(python, "-c", "import numba, pandas"),
        *(partial(subprocess.run, words, capture_output=True) for words in runs),
        repeats=3,
    )
    for words, time in zip(quick, times, strict=True):
        row(f"`posthoc {words}` / importing numba and pandas", time, imports, "< 0.4")
    with tempfile.TemporaryDirectory() as folder:
        environment = os.environ | {"NUMBA_CACHE_DIR": folder}
        run = partial(posthoc, "calibrate", *leukemia(), "-o", f"{folder}/fit", env=environment)
        first = once(run)
        later, bare = best(run, partial(python, "-c", BARE), repeats=3)
    row("`posthoc calibrate` on leukemia / bare imports", later, bare, "≤ 3")
    row("its first run, which compiles / a later one", first, later, "")


def regions() -> None:
    data = data_folder() / "leukemia"
    with tempfile.TemporaryDirectory() as folder:
        words = ["analyze", *leukemia(), "--id-map", data / "probes.tsv", "-o", f"{folder}/out"]
        runs = [[*words, flag, data / "go_bp.gmt.gz"] for flag in ("--regions", "--sets")]
        times = best(*(partial(posthoc, *run) for run in runs), repeats=3)
        what = "`posthoc analyze --regions`, leukemia with all GO sets"
        row(f"{what} / `--sets`", *times, "≤ 2")
        code = (
            f"from posthoc.cli import _app\n_app({list(map(str, runs[0]))}, standalone_mode=False)"
        )
        memory_row("the same, peak memory", peak_mib(code), "< 1 GiB")


def analyze() -> None:
    data = data_folder()
    sets = ["--sets", data / "leukemia/go_bp.gmt.gz", "--id-map", data / "leukemia/probes.tsv"]
    airway = [data / "airway/counts.csv.gz", data / "airway/samples.csv"]
    auditory = [data / "auditory/zstat.nii.gz", "--mask", data / "auditory/mask.nii.gz"]
    studies = {
        "leukemia": leukemia(),
        "leukemia with all GO sets": [*leukemia(), *sets],
        "the auditory map": auditory,
    }
    with tempfile.TemporaryDirectory() as folder:
        run = partial(posthoc, "analyze", "-o", f"{folder}/out")
        bare, *times = best(
            partial(python, "-c", f"{BARE}, matplotlib.pyplot"),
            *(partial(run, *words) for words in studies.values()),
            repeats=3,
        )
        for name, time in zip(studies, times, strict=True):
            row(f"`posthoc analyze`, {name} / bare imports with matplotlib", time, bare, "≤ 2.5")

        def first_run() -> None:
            with tempfile.TemporaryDirectory() as cache:
                run(*leukemia(), env=os.environ | {"NUMBA_CACHE_DIR": cache})

        times = best(first_run, partial(run, *leukemia()), repeats=2)
        row("`posthoc analyze`, leukemia, a first run, which compiles / a later one", *times, "≤ 2")
        if shutil.which("Rscript") is None:
            print(
                "Without Rscript and edgeR, airway is not compared",
                file=sys.stderr,
            )
            return
        script = ["Rscript", Path(__file__).with_name("airway.R"), *airway, folder]
        times = best(
            partial(run, airway[0], "--samples", airway[1], "--group", "dex", "--pair", "cell"),
            partial(subprocess.run, script, check=True),
            repeats=3,
        )
    row("`posthoc analyze`, airway / edgeR and limma, with one table and one plot", *times, "≤ 2")
