"""The examples, and the code in the README and the manual, run as written."""

import re
import runpy
from pathlib import Path

import pytest

import posthoc as ph

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


@pytest.mark.parametrize("path", sorted(ROOT.glob("examples/*.py")), ids=lambda path: path.stem)
def test_an_example_ends_in_a_picture(path, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(path), run_name="__main__")
    assert (tmp_path / f"{path.stem}.png").stat().st_size > 10_000


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_a_pages_code_runs_and_its_links_lead_somewhere(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = page.read_text("utf-8")
    exec("\n".join(re.findall(r"^```python\n(.*?)^```", text, re.M | re.S)), {})
    for target in re.findall(r"\]\(([^)#]+)", text):
        assert (page.parent / target).exists()


def test_the_reference_names_everything_public():
    text = (ROOT / "docs/library.md").read_text("utf-8")
    modules = [ph, ph.plot, ph.neuro, ph.report, ph.simulate]
    assert [
        n for module in modules for n in module.__all__ if not re.search(rf"\b{n}\b", text)
    ] == []
