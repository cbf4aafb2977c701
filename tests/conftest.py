import io
import json
import os
import shutil
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from typer import main, testing

import posthoc as ph
from posthoc.analysis.outputs import _results
from posthoc.cli import _app
from posthoc.plot._picture import LazyFigure
from tests.helpers.forms import write

built_once = cache(main.get_command)
pyplot.imsave(_blank := io.BytesIO(), np.zeros((1, 1)), format="png")
BLANK = _blank.getvalue()


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


@pytest.fixture(scope="session")
def reference():
    if "POSTHOC_REFERENCE_DIR" not in os.environ:
        pytest.skip("POSTHOC_REFERENCE_DIR does not name the folder of reference data")
    return Path(os.environ["POSTHOC_REFERENCE_DIR"]).resolve()


@pytest.fixture(scope="session")
def expected(reference):
    return lambda name: json.loads((reference / "expected" / f"{name}.json").read_text())


@dataclass
class Study:
    folder: Path
    X: pd.DataFrame
    sheet: pd.DataFrame
    permutations: np.ndarray


def read_study(folder, matrix):
    sheet = ph.read_samples(folder / "samples.tsv")
    permutations = np.loadtxt(folder / "permutations.tsv", dtype=int)
    return Study(folder, ph.read_matrix(folder / matrix, sheet.index), sheet, permutations)


@pytest.fixture(scope="session")
def leukemia(reference):
    return read_study(reference / "data/leukemia", "expression.tsv.gz")


@pytest.fixture(scope="session")
def localizer(reference):
    return read_study(reference / "data/localizer", "contrasts.tsv.gz")


@pytest.fixture
def file(tmp_path):
    return lambda content, name="table.txt": write(tmp_path / name, content)


@dataclass
class Outcome:
    stdout: str
    stderr: str

    @property
    def table(self):
        return pd.read_csv(io.StringIO(self.stdout), sep="\t", dtype={"set": str, "parent": str})


@pytest.fixture(autouse=True)
def blank_figures(request):
    """A folder's figures are drawn only for a test that is marked as looking at them."""
    with pytest.MonkeyPatch.context() as patch:
        if request.node.get_closest_marker("draws") is None:
            patch.setattr(
                LazyFigure,
                "bytes_by_format",
                property(lambda own: dict.fromkeys(own.formats, BLANK)),
            )
        yield


@pytest.fixture
def quick(monkeypatch):
    """Leaves out the figures and the page of `analyze`, which take most of the time."""
    monkeypatch.setattr(_results.AnalysisOutputs, "file_writer_batches", lambda *given: {})


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Runs the command in an empty folder. With `fails`, it must end in that one error."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(testing, "_get_command", built_once)

    def run(*arguments, fails=None, stdin=None):
        words = [w for a in arguments for w in (a.split() if isinstance(a, str) else [str(a)])]
        result = testing.CliRunner().invoke(_app, words, input=stdin, catch_exceptions=False)
        assert result.exit_code == (0 if fails is None else 2), result.stderr
        if fails is not None:
            assert result.stdout == ""
            assert result.stderr.startswith("error: ") and result.stderr.count("\n") == 1
            assert fails in result.stderr
        return Outcome(result.stdout, result.stderr)

    return run


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright  # only the tests of pages need it

    program = shutil.which("chromium") or shutil.which("chromium-browser")
    if program is None:
        pytest.skip("Chromium is not on the PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program)


@pytest.fixture
def visit(browser, tmp_path):
    """Opens r.html, after writing it if there is a family."""
    from tests.helpers.pages import load, watched

    def visit(family=None, sets=None, **options):
        if family is not None:
            ph.report.write_report(family, tmp_path / "r.html", sets, **options)
        return load(page, tmp_path / "r.html")

    with watched(browser, tmp_path / "r.html") as page:
        yield visit
