"""The examples, and the code in the README and the manual, run as written."""

import inspect
import re
import runpy
from typing import Any

import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.text import Text

import posthoc as ph
from tests.helpers.tutorials import PAGES, ROOT, pictures, with_real_output


def texts(figure):
    return "\n".join(text.get_text() for text in figure.findobj(Text))


def check_discrete_tests(made, printed, figure):
    plain, adaptive = (result.rejected for result in made["results"])
    assert 1.2 * plain.sum() < adaptive.sum() and adaptive[80:].mean() < 0.01
    simes, calibrated = map(int, re.findall(r"at least (\d+)", printed))
    assert 0 < simes < calibrated <= adaptive[:80].sum()
    assert {len(line.get_xdata()) > 20 for line in figure.axes[0].lines} == {True}


def check_effect_sizes(made, printed, figure):
    differ, twofold, truth = map(int, re.findall(r"(?:at least|in truth) (\d+)", printed))
    assert 50 < twofold < truth < differ
    size = float(printed.split()[-1])
    assert 0.5 < size < np.median(np.abs(made["change"][made["picked"]]))
    assert "up by more than 1" in texts(figure) and len(figure.axes[1].lines) == 2


def check_envelopes(made, printed, figure):
    truth, *curves = (np.asarray(line.get_ydata()) for line in figure.axes[1].lines)
    assert 0 < curves[0][-1] < curves[1][-1] < curves[2][-1] and (curves[2] <= truth).all()
    assert f"Calibrated: the top {len(made['families']['Calibrated'].select(0.1))} " in printed


def check_fmri_regions(made, printed, figure):
    first = made["clusters"].table.iloc[0]
    assert 0.7 < first["min_tdp"] < 1 and f"| {first['min_true']:,} |" in printed
    drawn = np.concatenate([i.get_array().compressed() for ax in figure.axes for i in ax.images])
    assert drawn.min() < -0.7 and drawn.max() > 0.7 and "deactivation" in texts(figure)


def check_gene_sets(made, printed, figure):
    found = made["table"].query("min_true > 0").index
    assert len(found) >= 4 and {int(name.split()[1]) for name in found} <= {2, 11, 17, 25, 33}
    bound = made["family"].bound(made["picked"])
    assert str(bound) in printed and str(bound)[1:] in texts(figure) and bound.min_true > 200
    assert max(bar.get_width() for bar in figure.axes[1].patches) == made["table"]["min_true"].max()


def check_genome_forest(made, printed, figure):
    simes, regions, both = map(int, re.findall(r"at least (\d+)", printed))
    assert 100 < simes < regions < both < 1000
    shaded = [
        patch.get_extents().transformed(figure.axes[0].transData.inverted())
        for patch in figure.axes[0].patches
    ]
    assert [round(shaded[0].x0), round(shaded[0].x1)] == [3200, 3999]


def check_rna_seq(made, printed, figure):
    bound = made["family"].bound(made["picked"])
    assert 0.9 * made["truth"] < bound.min_true <= made["truth"] and made["truth"] > 150
    assert str(bound) in printed and str(bound)[1:] in texts(figure)


@pytest.mark.parametrize("path", sorted(ROOT.glob("examples/*.py")), ids=lambda path: path.stem)
@pytest.mark.filterwarnings("error::posthoc.PosthocWarning")
def test_an_example_prints_and_draws_what_it_says(path, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    made = runpy.run_path(str(path), run_name="__main__")
    globals()[f"check_{path.stem}"](made, capsys.readouterr().out, pyplot.gcf())
    assert (pyplot.imread(f"{path.stem}.png")[..., :3] < 0.9).any(axis=2).mean() > 0.02


@pytest.mark.parametrize("page", PAGES, ids=lambda page: f"{page.parent.name}/{page.stem}")
def test_a_page_shows_what_its_code_prints_and_its_links_lead_somewhere(
    page, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    text = page.read_text("utf-8")
    assert with_real_output(page) == text, "make tutorials writes the output anew"
    assert all(source.exists() for _, source in pictures(page))
    for target in re.findall(r"\]\(([^)#]+)", text):
        assert (page.parent / target).exists()


@pytest.mark.parametrize("module", [ph, ph.plot, ph.neuro, ph.report, ph.simulate])
def test_every_public_function_documents_its_parameters_and_has_an_example(module):
    for function in filter(inspect.isfunction, (getattr(module, n) for n in module.__all__)):
        text = inspect.getdoc(function)
        assert all(f"\n{title}\n---" in text for title in ("Parameters", "Returns", "Examples"))
        for name in inspect.signature(function).parameters:
            assert re.search(rf"^\**{name}$", text, re.M), (function, name)


def test_the_reference_names_everything_public():
    text = (ROOT / "docs/library.md").read_text("utf-8")
    modules = [ph, ph.plot, ph.neuro, ph.report, ph.simulate]
    assert [
        n for module in modules for n in module.__all__ if not re.search(rf"\b{n}\b", text)
    ] == []


def test_public_functions_name_their_types():
    for module in [ph, ph.plot, ph.neuro, ph.report, ph.simulate]:
        for function in filter(inspect.isfunction, (getattr(module, n) for n in module.__all__)):
            assert not [own for own in function.__annotations__.values() if own in (Any, "Any")]
