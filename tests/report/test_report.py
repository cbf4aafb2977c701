"""The report, in headless Chromium."""

import shutil
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect
from scipy import stats

import posthoc as ph
from posthoc.procedures import format_size_rounded_down
from posthoc.report import _page
from tests.helpers.pages import check_answer, check_sides, load, watched

ODD = ["</script><b>x", "<img src=x onerror=console.error(1)>", "=cmd()", "two words", "{{ 7 }}"]
STUDY = ph.simulate.two_groups(4000, correlation=0.2, rng=0)
X = pd.DataFrame(STUDY.X, columns=[*ODD, *(f"g{j}" for j in range(5, 4000))])
TEST = ph.two_sample(X, STUDY.groups)
FAMILY = ph.calibrate(TEST, 0.1, rng=3)
FIRST = TEST.pvalue[:1000]
SETS = {"noise": X.columns[500:900], ODD[0]: X.columns[:300], "mixed": X.columns[350:450]}
PASTE = "(text) => { byId('paste').value = text; byId('paste').dispatchEvent(new Event('input')) }"
RESET = """(first) => {
  const values = { paste: "", search: "", side: 0, "min-effect": 0, "max-p": first };
  for (const id in values) byId(id).value = values[id];
  byId("follow").checked = false;
  byId("follow").dispatchEvent(new Event("change"));
  byId("max-p").dispatchEvent(new Event("input"));
  scrollTo({ top: 0, behavior: "instant" });
}"""


@pytest.fixture(scope="module")
def shared_page(browser, tmp_path_factory):
    path = tmp_path_factory.mktemp("page") / "r.html"
    ph.report.write_report(FAMILY, path, SETS, title=ODD[0])
    with watched(browser, path) as page:
        yield load(page, path)


@pytest.fixture
def page(shared_page):
    """The page of FAMILY and SETS. It is slow to load, so it is put back as it was instead."""
    first = shared_page.input_value("#max-p")
    yield shared_page
    shared_page.evaluate(RESET, first)


def downloaded(page):
    with page.expect_download() as download:
        page.click("#download")
    return pd.read_csv(download.value.path(), float_precision="round_trip")


def test_dragging_the_cut_offs(page):
    first = page.input_value("#max-p")
    for line, dx, dy in (("#cut-p", 0, 25), ("#cut-up", 170, 0)):
        box = page.locator(line).bounding_box()
        page.mouse.move(box["x"] + 7, box["y"] + 7)
        page.mouse.down()
        page.mouse.move(box["x"] + 7 + dx, box["y"] + 7 + dy, steps=3)
        max_p, least = (float(page.input_value(name)) for name in ("#max-p", "#min-effect"))
        chosen = (TEST.pvalue <= max_p) & (TEST.effect.abs() >= least)
        check_answer(page, FAMILY.bound(chosen))  # before the button is let go
        page.mouse.up()
    assert max_p > float(first) and least > 0.3
    page.select_option("#side", "down")
    check_answer(page, FAMILY.bound(chosen & (TEST.effect < 0)))


@pytest.mark.parametrize("family", [FAMILY, ph.simes(TEST.pvalue[:500])], ids=["volcano", "ranked"])
def test_the_lasso_and_the_download(visit, family):
    page = visit(family)
    box = page.locator("#points").bounding_box()
    corners = [(0.6, 0.15), (0.95, 0.15), (0.95, 0.7), (0.6, 0.7), (0.6, 0.16)]
    for at, (x, y) in enumerate(corners):
        page.mouse.move(box["x"] + x * box["width"], box["y"] + y * box["height"], steps=4)
        if at == 0:
            page.mouse.down()
    page.mouse.up()
    expect(page.locator("#source")).to_have_text("Inside the lasso")
    table = downloaded(page)
    names = table["id"].str.lstrip("'")
    assert 20 < len(table) < 450 and table["pvalue"].tolist() == TEST.pvalue[names].tolist()
    check_answer(page, family.bound(names))


def test_pasted_names_stay_text(page):
    page.fill("#paste", "\n".join(ODD) + "\ng10, g11;g10 g3000\t<b>none")
    check_answer(page, FAMILY.bound([*ODD, "g10", "g11", "g3000"]))
    expect(page.locator("#unknown")).to_contain_text("<b>none")
    assert "'=cmd()" in downloaded(page)["id"].tolist()
    assert page.inner_text("h1") == ODD[0] and page.locator("main b, main img, h1 b").count() == 0
    for words in (
        "Welch",
        "α = 0.1",
        "1,000 permutations",
        "seed 3",
        "exchangeable",
        ph.__version__,
    ):
        assert words in page.inner_text("#methods")


@pytest.mark.parametrize("family", [ph.bonferroni(FIRST, 0.1, k=9), ph.closed_testing(FIRST)])
def test_the_pages_count_equals_the_library(visit, family):
    page, rng = visit(family), np.random.default_rng(0)
    for size in (1, 30, 700):
        names = rng.choice(X.columns[:1000], size, replace=False)
        page.evaluate(PASTE, "\n".join(names))  # typing so many lines is slow
        check_answer(page, family.bound(names))


def test_sets_sort_search_and_light_up(page):
    names = page.locator("#sets td:first-child")
    expect(names).to_have_text([ODD[0], "mixed", "noise"])
    page.click("button[data-key=size]")
    expect(names).to_have_text(["noise", ODD[0], "mixed"])
    page.fill("#search", "MIX")
    names.click()
    check_answer(page, FAMILY.bound(SETS["mixed"]))
    page.wait_for_function("document.getElementById('points').data[1].x.length === 100")
    assert set(downloaded(page)["id"]) == set(SETS["mixed"])


def test_other_families_show_what_was_precomputed(visit):
    family = ph.regional(FIRST, ph.dyadic_regions(1000, 100))
    page = visit(family, SETS)
    expect(page.locator("#precomputed")).to_be_visible()
    expect(page.locator("#min-true")).to_have_text("–")
    page.locator("#sets td").first.click()
    check_answer(page, family.bound(SETS[ODD[0]]))
    page.set_viewport_size({"width": 380, "height": 800})
    page.wait_for_function("document.documentElement.scrollWidth <= 380")


@pytest.mark.draws
def test_a_brain_map_from_the_command(visit, run):
    z = np.random.default_rng(0).uniform(-2, 2, (9, 9, 9))
    z[2:5, 2:5, 2:5] = np.linspace(6, 7, 27).reshape(3, 3, 3)
    nib.Nifti1Image(z, np.eye(4)).to_filename("z.nii")
    run("report z.nii -o r.html")
    page = visit()
    assert page.locator("#clusters td").all_inner_texts()[:4] == ["1", "27", "0", "27"]
    assert page.evaluate("document.querySelector('#brain img').naturalWidth") > 500


def test_symbols_can_be_pasted_with_an_id_map(visit, run):
    Path("p.csv").write_text("id,p\na,0.001\nb,0.002\nc,0.9\n")
    Path("map.csv").write_text("id,symbol\na,TP53\nc,TP53\n")
    Path("s.gmt").write_text("GO:1\t<b>cell death\tTP53\nGO:2\thttp://x.example\tTP53\n")
    run("report p.csv --id-map map.csv --sets s.gmt -o r.html")
    page = visit()
    page.fill("#search", "GO")
    expect(page.locator("#sets td:first-child")).to_have_text(["GO:1 <b>cell death", "GO:2"])
    page.fill("#paste", "TP53")
    expect(page.locator("#members td")).to_have_text(
        ["a", "TP53", "1.00e-3", "c", "TP53", "9.00e-1"]
    )
    check_answer(page, ph.Bound(2, 1, 1, 0.5, 0.5))


def test_a_large_study_stays_small_enough_to_mail(tmp_path):
    rng = np.random.default_rng(0)
    names = pd.Index([f"ENSG{i:011}" for i in range(60_000)])
    table = pd.DataFrame({"pvalue": rng.random(60_000), "effect": rng.normal(size=60_000)}, names)
    sets = {f"GO:{k:07}": names[rng.integers(60_000, size=200)] for k in range(7000)}
    ph.report.write_report(ph.simes(table), tmp_path / "r.html", sets)
    assert (tmp_path / "r.html").stat().st_size < 15e6


def test_the_list_the_labels_and_the_sets_follow_the_selection(page):
    table = ph.set_table(FAMILY, SETS)
    assert page.inner_text("#size") == str(len(FAMILY.select(0.1)))
    page.fill("#max-p", "0.002")
    chosen = TEST.pvalue[TEST.pvalue <= 0.002].sort_values().index
    expect(page.locator("#members td:first-child")).to_have_text(list(chosen[:200]))
    assert page.locator("#points .annotation-text").all_text_contents() == list(chosen[:8])
    expect(page.locator("#points .xtitle")).to_have_text("Effect: 1 − 0")
    part = FAMILY.bound(chosen.intersection(SETS["mixed"]))
    cells = page.locator("#sets tbody tr", has_text="mixed").locator("td").all_inner_texts()
    assert cells[6:] == [str(part.size), str(part.min_true)] and part.min_true > 0
    assert float(cells[4].rstrip("%")) == pytest.approx(100 * table["tdp_estimate"]["mixed"])
    assert float(cells[5]) == pytest.approx(table["p_any"]["mixed"], rel=0.05)
    page.fill("#paste", "g360 g361")
    # The tables follow a moment later, and move the checkbox as they shrink.
    expect(page.locator("#members td:first-child")).to_have_count(2)
    page.check("#follow")
    expect(page.locator("#sets td:first-child")).to_have_text(["mixed"])


def test_the_page_of_a_huge_study_holds_its_best(visit, run, monkeypatch):
    monkeypatch.setattr(_page, "MAX_HYPOTHESES", 3000)
    monkeypatch.setattr(_page, "_N_INCLUDED_IF_TOO_MANY", 1000)
    ph.save(FAMILY, "fit.posthoc")
    Path("s.gmt").write_text("S\tsome\t" + "\t".join(SETS["mixed"]) + "\n")
    run("report fit.posthoc -o r.html", fails="holds up to 3,000")
    run("analyze fit.posthoc --sets s.gmt -o out")
    shutil.copy("out/report.html", "r.html")
    page = visit()
    expect(page.locator("#findings")).to_contain_text("of the 4,000 features")
    page.locator("#sets td").first.click()
    check_answer(page, FAMILY.bound(SETS["mixed"].intersection(TEST.pvalue.nsmallest(1000).index)))


TABLE = pd.DataFrame({"pvalue": TEST.pvalue, "effect": TEST.effect})


@pytest.mark.parametrize(
    "effects",
    [
        lambda: ph.effect_bounds(TEST, 0.1, method="calibrate", rng=0),  # Welch's own df for each
        lambda: ph.effect_bounds(TABLE, 0.1),  # normal
    ],
    ids=["t", "z"],
)
def test_the_effect_cut_off_shows_both_bounds(visit, effects):
    effects = effects()
    page = visit(FAMILY, effects=effects)
    expect(page.locator("#filter-line")).to_be_hidden()
    page.fill("#max-p", "0.001")
    for size, side in ((0, "both"), (0.15, "both"), (0.3, "up"), (0.05, "down")):
        page.fill("#min-effect", str(size))
        page.select_option("#side", side)
        height = {"both": TEST.effect.abs(), "up": TEST.effect, "down": -TEST.effect}[side]
        chosen = (TEST.pvalue <= 0.001) & (height >= size)
        check_answer(page, FAMILY.bound(chosen))
        least = effects.beyond(size, side).bound(chosen).min_true
        expect(page.locator("#min-beyond")).to_have_text(
            str(min(least, FAMILY.bound(chosen).min_true))
        )
        check_sides(page, effects, chosen)
        assert least > 0 or side == "down"
    expect(page.locator("#filter-line")).to_contain_text("not say that they are down by more")


def test_the_pages_tails_equal_scipys(page):
    cases = [[t, df] for t in (0.01, 1, 1.99, 2.01, 6, 30) for df in (1, 2.5, 30, 1e4, 9e6, np.inf)]
    found = page.evaluate("(cases) => cases.map(([t, df]) => twoSided(t, df))", cases)
    assert np.allclose(found, [2 * stats.t.sf(*case) for case in cases], rtol=5e-8, atol=0)


def test_sets_lead_by_their_excess_and_fold_their_like(visit, run):
    best = TEST.pvalue.nsmallest(60).index.difference(ODD, sort=False)
    sets = {
        "lone": best[:1],
        "copy": [*best[:15], *X.columns[3000:3010]],
        "leader": best[:20],
        "other": [*best[20:50], *X.columns[3000:3020]],
    }
    long = "a very long name of a process " * 4 + "and its end"
    Path("s.gmt").write_text(
        "".join(f"{n}\t{long}\t" + "\t".join(s) + "\n" for n, s in sets.items())
    )
    found = ph.analyze(TABLE, "out", sets="s.gmt")
    assert [line.split()[0] for line in found.findings if line[:2] == "  "] == ["leader", "other"]
    assert len(found.tables["sets"]) == 4
    shutil.copy("out/report.html", "r.html")
    page = visit()
    names = page.locator("#sets td:first-child")
    expect(names).to_contain_text(["leader", "other"])
    expect(names).to_have_count(2)
    expect(names.first).to_contain_text(f"{long}+ 2 like it")
    sides = found.tables["set_effects"].set_index("set").loc["leader"]
    cells = page.locator("#sets tbody tr").first.locator("td").all_inner_texts()
    assert cells[8:] == [
        f"{sides.min_up:.0f}",
        f"{sides.min_down:.0f}",
        format_size_rounded_down(sides.size_of),
    ]
    page.click("#sets td button")
    expect(names).to_contain_text(["leader", "copy", "lone", "other"])


def test_the_switch_between_contrasts_above_the_samples(visit, run):
    sheet = pd.DataFrame({"g": STUDY.groups.astype(str), "age": np.sin(np.arange(len(X)))})
    options = {"formula": "~ g + age", "contrast": ["age", "g"], "n_permutations": 200}
    found = ph.analyze(X.iloc[:, :600], "out", samples=sheet, **options)
    shutil.copy("out/report.html", "r.html")
    page, names = visit(), X.columns[100:500]
    assert (
        page.locator("#samples").bounding_box()["y"] > page.locator("#findings").bounding_box()["y"]
    )
    for name in ("g", "age", "g"):
        page.select_option("#contrast", name)
        page.wait_for_selector("body[data-ready]")
        page.evaluate(PASTE, "\n".join(names))
        check_answer(page, ph.by_contrast(found.family)[name].bound(names))
        check_sides(page, ph.by_contrast(found.effects)[name], names)
    assert page.inner_text("#min-true") != "0"


def test_calibrated_regions_are_live_with_the_librarys_bounds(visit):
    regions = {f"set{k}": X.columns[70 * k : 70 * k + 150] for k in range(30)}
    with pytest.warns(ph.PosthocWarning, match="lists of hits"):  # the first are all signal
        found = ph.analyze(TEST, regions=regions, n_permutations=400)
    page = visit(found.family, regions, effects=found.effects)
    assert found.family.bound(X.columns[:400]).min_true > 400 - found.family.v_bar(X.columns[:400])
    for names in (X.columns[5:150], X.columns[5:400], X.columns[5:900:3], X.columns[100:330]):
        page.evaluate(PASTE, " ".join(names))
        check_answer(page, found.family.bound(names))
        check_sides(page, found.effects, names)
