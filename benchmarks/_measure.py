"""Timing, memory and reference data for the benchmarks."""

import os
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

import posthoc as ph

STUDIES = {"leukemia": ("expression.tsv.gz", "group"), "localizer": ("contrasts.tsv.gz", "hand")}


def data_folder() -> Path:
    if "POSTHOC_REFERENCE_DIR" not in os.environ:
        sys.exit("Set POSTHOC_REFERENCE_DIR to the folder of reference data (docs/development.md).")
    return Path(os.environ["POSTHOC_REFERENCE_DIR"]).resolve() / "data"


def read_study(name: str) -> tuple[Any, Any]:
    """The matrix, samples × hypotheses, and the groups as 0 and 1."""
    matrix, column = STUDIES[name]
    sheet = ph.read_samples(data_folder() / name / "samples.tsv")
    X = ph.read_matrix(data_folder() / name / matrix, sheet.index)
    groups = sheet.loc[X.index, column].to_numpy()
    return np.ascontiguousarray(X), (groups == groups[0]).astype(int)


def once(function: Callable[[], Any]) -> float:
    start = time.perf_counter()
    function()
    return time.perf_counter() - start


def best(*functions: Callable[[], Any], repeats: int = 7) -> list[float]:
    """Each function's least time, warm. They take turns, so all meet the same machine."""
    for function in functions:
        function()
    times = [[once(function) for function in functions] for _ in range(repeats)]
    return np.min(times, axis=0).tolist()


def python(*arguments: Any, **options: Any) -> str:
    command = [sys.executable, *map(str, arguments)]
    return subprocess.run(command, check=True, capture_output=True, text=True, **options).stdout


def peak_mib(code: str) -> float:
    """The peak resident memory of a fresh process that runs this code (Linux)."""
    start = "import numpy as np, posthoc as ph\nrng = np.random.default_rng(0)\n"
    report = "\nprint(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
    return int(python("-c", start + code + report).split()[-1]) / 1024


def row(what: str, ours: float, other: float, target: str, *, faster: bool = False) -> None:
    """One line of a Markdown table: our time against another's."""
    ratio = f"{other / ours:.0f} times as fast" if faster else f"{ours / other:.2f} ×"
    print(f"| {what} | {ours:.3g} s | {other:.3g} s | {ratio} | {target} |", flush=True)


def memory_row(what: str, mib: float, target: str) -> None:
    print(f"| {what} | {mib:,.0f} MiB | | | {target} |", flush=True)
