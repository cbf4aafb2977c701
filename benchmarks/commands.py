"""Whole commands in fresh processes, against bare imports and against the last release."""

import io
import os
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from benchmarks._measure import best, data_folder, once, python, row

RELEASE = "ad25a51"
ROOT = Path(__file__).parent.parent


@contextmanager
def both_versions() -> Iterator[tuple[Path, Callable[..., Any], Callable[..., Any]]]:
    """A scratch folder, and `posthoc` as it is and as released, each with nothing compiled yet."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        archive = subprocess.check_output(["git", "archive", RELEASE, "posthoc"], cwd=ROOT)
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder, filter="data")
        environment = os.environ | {"NUMBA_CACHE_DIR": name}
        command = partial(python, "-m", "posthoc", env=environment)
        yield folder, partial(command, cwd=ROOT), partial(command, cwd=folder)


def leukemia() -> list[Any]:
    data = data_folder() / "leukemia"
    return [data / "expression.tsv.gz", "--samples", data / "samples.tsv", "--group", "group"]


def start_up() -> None:
    quick = ["--help", "--version", "analyze --help", "bound --tpo"]
    runs = ([sys.executable, "-m", "posthoc", *words.split()] for words in quick)
    imports, *times = best(
        partial(python, "-c", "import numba, pandas"),
        *(partial(subprocess.run, words, capture_output=True) for words in runs),
    )
    for words, time in zip(quick, times, strict=True):
        row(f"`posthoc {words}` / importing numba and pandas", time, imports, "< 0.4")
    with both_versions() as (folder, *versions):
        runs = [partial(run, "calibrate", *leukemia(), "-o", folder / "fit") for run in versions]
        first = [once(run) for run in runs]
        *later, bare = best(
            *runs, partial(python, "-c", "import numpy, scipy.special, pandas, numba")
        )
    row("`posthoc calibrate` on leukemia / bare imports", later[0], bare, "≤ 3")
    waits = (cold - warm for cold, warm in zip(first, later, strict=True))
    row(f"what its first run adds, to compile / the same in {RELEASE}", *waits, "≤ 0.5")


def analyze() -> None:
    data = data_folder() / "leukemia"
    sets = ["--sets", data / "go_bp.gmt.gz", "--id-map", data / "probes.tsv"]
    with both_versions() as (folder, now, released):

        def in_turn() -> None:
            released("calibrate", *leukemia(), "-o", folder / "fit")
            released("report", folder / "fit", *sets, "-o", folder / "report.html")

        whole = partial(now, "analyze", *leukemia(), *sets, "-o", folder / "out")
        times = best(whole, in_turn, repeats=3)
    what = f"`posthoc analyze`, leukemia with all GO sets / `calibrate` and `report` in {RELEASE}"
    row(what, *times, "≤ 3")
