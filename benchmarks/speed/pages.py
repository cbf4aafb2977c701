"""The size of reports, and how quickly they answer in Chromium."""

import shutil
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import posthoc as ph
from benchmarks._measure import data_folder

# From each new value to the next frame. The pause lets the work that follows a change finish.
_WAIT = """async (changes) => {
  const frame = () => new Promise((done) => requestAnimationFrame(() => setTimeout(done)));
  const waits = [];
  for (const [id, value] of changes) {
    await new Promise((done) => setTimeout(done, 1500));
    const start = performance.now();
    byId(id).value = value;
    byId(id).dispatchEvent(new Event("input"));
    await frame();
    waits.push(performance.now() - start);
  }
  return Math.max(...waits);
}"""


def _measure(what: str, path: Path, control: str, changes: list[tuple[str, float]]) -> None:
    from playwright.sync_api import sync_playwright

    print(f"| {what} | {path.stat().st_size / 1e6:.1f} MB | | | < 15 MB |")
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page()
        page.goto(path.as_uri())
        page.wait_for_selector("body[data-ready]", timeout=120_000)
        wait = page.evaluate(_WAIT, changes)
    worst = f"worst of {len(changes)}"
    print(f"| the same, from {control} to its answer, {worst} | {wait:.0f} ms | | | < 100 ms |")


def report() -> None:
    rng, names = np.random.default_rng(0), pd.Index([f"ENSG{i:011}" for i in range(60_000)])
    p = rng.random(60_000) ** np.where(np.arange(60_000) < 6000, 8, 1)
    table = pd.DataFrame({"pvalue": p, "effect": rng.normal(size=60_000)}, names)
    sets = {f"GO:{k:07}": names[rng.integers(60_000, size=200)] for k in range(7000)}
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "report.html"
        ph.report.write_report(ph.simes(table), path, sets)
        cuts = [("max-p", cut) for cut in (0.001, 0.01, 0.05, 0.2, 1)]
        _measure("report, 60,000 hypotheses and 7,000 sets of 200", path, "a new cut-off", cuts)


def brain_page() -> None:
    data = data_folder() / "auditory"
    atlas = {"atlas": data / "aal.nii.gz", "labels": data / "aal_labels.txt", "threshold": 3.1}
    with tempfile.TemporaryDirectory() as folder:
        ph.analyze(data / "zstat.nii.gz", f"{folder}/out", mask=data / "mask.nii.gz", **atlas)
        moves = [("threshold-slider", level) for level in (4, 2.5, 1, 0)]
        moves += [("tdp-slider", share) for share in (0.95, 0.7, 0.3, 0.05)]
        path = Path(folder) / "out/report.html"
        _measure("report, the auditory map with an atlas", path, "a slider", moves)
