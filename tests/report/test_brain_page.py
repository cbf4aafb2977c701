"""The page of a brain, in headless Chromium, against the library."""

import shutil
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect

import posthoc as ph
from posthoc import neuro
from posthoc.neuro._space import world_coordinates_mm
from tests.helpers.maps import AFFINE, blobs, cifti, gifti, image, mgh, patches
from tests.helpers.pages import check_answer, check_sides

SIDES = ("left", "right")
SLIDE = "([id, value]) => { byId(id).value = value; byId(id).dispatchEvent(new Event('input')) }"


def saved(page, button):
    with page.expect_download() as download:
        page.click(button)
    download.value.save_as(name := download.value.suggested_filename)
    return name


def check_table(page, clusters):
    found, want = pd.read_csv(saved(page, "#save-clusters"), dtype={"Cluster": str}), clusters.table
    assert len(want) > 0 and found["Cluster"].tolist() == want.index.tolist()
    assert found["Size"].tolist() == want["size"].tolist()
    assert found["True, at least"].tolist() == want["min_true"].tolist()
    peaks = [list(map(float, text.split(","))) for text in found["Peak at"]]
    assert np.allclose(peaks, want[["peak_x", "peak_y", "peak_z"]], atol=0.501)
    return found


def check_sliders(page, family, **options):
    page.check("#all-clusters")
    for threshold in (1.5, 3.1, 4):
        page.evaluate(SLIDE, ["threshold-slider", threshold])
        check_table(page, neuro.clusters(family, threshold, **options))
    for tdp in (0.3, 0.9, 1):
        page.evaluate(SLIDE, ["tdp-slider", tdp])
        check_table(page, neuro.ClusterTree(family, **options).largest(tdp))
    page.evaluate(SLIDE, ["threshold-slider", 3.1])


@pytest.mark.parametrize(("alternative", "connectivity"), [("two-sided", 26), ("less", 6)])
def test_a_volumes_clusters_equal_the_librarys(visit, run, alternative, connectivity):
    z = np.round(blobs() * (-1 if alternative == "less" else 1), 1)  # with ties
    found = neuro.statistic_map(
        image(z), image(np.ones(z.shape)), kind="z", alternative=alternative
    )
    family = ph.closed_testing(found)
    clusters = neuro.clusters(family, 2.5, connectivity=connectivity)
    page = visit(family, clusters=clusters)
    assert page.input_value("#threshold") == "2.5"
    check_sliders(page, family, connectivity=connectivity)


@pytest.mark.parametrize("format", ["gifti", "mgh", "cifti"])
@pytest.mark.filterwarnings("ignore:.*already thresholded")
def test_a_surfaces_clusters_and_masks(visit, run, format):
    left, right = map(patches, SIDES)
    if format == "cifti":
        names = ["z.dscalar.nii"]
        cifti(names[0], left, right, blobs())
    else:
        write, ending = (gifti, "func.gii") if format == "gifti" else (mgh, "mgh")
        names = [f"lh.z.{ending}", f"rh.z.{ending}"]
        for name, z in zip(names, (left, right), strict=True):
            write(name, z)
    family = ph.closed_testing(neuro.statistic_map(names, mesh="fsaverage5", kind="z"))
    page = visit(family)
    check_sliders(page, family)
    page.locator("#live tbody tr").first.click()
    members, masks = neuro.clusters(family, 3.1)["1"], []
    page.on("download", lambda download: masks.append(download))
    page.click("#save-mask")
    while len(masks) < len(names):
        page.wait_for_timeout(50)
    for mask in masks:
        mask.save_as(mask.suggested_filename)
    ours = sorted(mask.suggested_filename for mask in masks)
    inside = neuro.statistic_map(names, ours, mesh="fsaverage5", kind="z")
    assert np.array_equal(inside.pvalue, family.pvalue[members])
    canvas = page.locator("#surfaces canvas").first
    canvas.click()  # the middle of the left hemisphere's side
    assert int(page.input_value("#cursor").split(",")[0]) < -25


def test_clicks_drilling_spheres_areas_and_files(visit, run):
    rng, z = np.random.default_rng(0), blobs()
    maps = rng.normal(size=(*z.shape, 20)) + 0.35 * z[..., None]
    areas = 1 + (np.indices(z.shape)[0] >= z.shape[0] // 2)
    image(maps).to_filename("maps.nii")
    nib.Nifti1Image(areas.astype(np.int16), AFFINE).to_filename("atlas.nii")
    Path("names.txt").write_text("1 near\n2 far\n")
    options = {"atlas": "atlas.nii", "labels": "names.txt", "threshold": 2, "n_permutations": 200}
    found = ph.analyze("maps.nii", "out", **options)
    for words in ("t values on 19 degrees of freedom", "|t| > 2, by 26-connectivity"):
        assert words in Path("out/methods.txt").read_text()
    shutil.copy("out/report.html", "r.html")
    page, family, atlas = visit(), found.family, neuro.read_atlas("atlas.nii", "names.txt")
    clusters = neuro.clusters(family, 2, atlas=atlas)
    page.check("#all-clusters")
    shown = check_table(page, clusters)
    assert shown["Area of the peak"].tolist() == clusters.table["area"].tolist()
    assert (
        shown["Up, at least"].tolist()
        == np.minimum(
            found.tables["cluster_effects"]["min_up"], found.tables["clusters"]["min_true"]
        ).tolist()
    )

    # The table moves the view, and a click at the cursor there gives the same cluster back.
    page.locator("#live tbody tr").nth(1).click()
    peak = clusters.table.iloc[1][["peak_x", "peak_y", "peak_z"]].to_numpy(float)
    assert np.allclose(list(map(float, page.input_value("#cursor").split(","))), peak, atol=0.501)
    page.fill("#radius", "7")
    points = world_coordinates_mm(family._hypotheses.geometry)
    check_answer(page, family.bound(np.linalg.norm(points - peak, axis=1) <= 7))
    page.click("#to-cluster")
    check_answer(page, family.bound(clusters["2"]))
    page.locator("#slices canvas").last.click(position={"x": 1, "y": 1})
    expect(page.locator("#source")).to_have_text("No cluster at the cursor")
    page.fill("#cursor", ", ".join(map(str, peak)))
    page.press("#cursor", "Enter")
    expect(page.locator("#live .chosen td").first).to_have_text("2")
    check_sides(page, found.effects, clusters["2"])

    page.locator("#live tbody tr").first.click()
    mask = nib.load(saved(page, "#save-mask"))
    assert np.array_equal(mask.get_fdata(), neuro.cluster_map(family, clusters).get_fdata() == 1)
    assert np.allclose(mask.affine, AFFINE)
    table = pd.read_csv(saved(page, "#save-table"))
    assert table["position"].tolist() == clusters["1"].tolist()
    assert np.allclose(table[["x", "y", "z"]], points[clusters["1"]])
    page.click("#drill")
    inner = neuro.clusters(family, [2, float(page.input_value("#threshold"))])
    check_table(page, neuro.Clusters(inner, inner.table[inner.table["parent"] == "1"]))
    page.click("#back")
    check_table(page, clusters)
    page.select_option("#area", "far")
    check_answer(page, family.bound(neuro.atlas_regions(atlas, family)["far"]))
    expect(page.locator("#areas")).to_have_text("far (100%)")


def test_a_family_of_regions_shows_its_clusters_without_sliders(visit):
    found = neuro.statistic_map(image(blobs()), kind="z")
    regions = ph.dyadic_regions(len(found.pvalue), 50)
    family = ph.combine(ph.simes(found, 0.025), ph.regional(found, regions, 0.025, zeta="holm"))
    clusters = neuro.clusters(family, 3)
    page = visit(family, clusters=clusters)
    assert page.locator("#sliders").count() == 0
    check_answer(page, family.bound(next(iter(clusters.keep(min_true=1).values()))))
    page.click("#sphere")
    expect(page.locator("#min-true")).to_have_text("–")


def test_the_auditory_page_is_small_enough_to_mail(reference, visit, run):
    folder = reference / "data/auditory"
    found = neuro.statistic_map(folder / "zstat.nii.gz", folder / "mask.nii.gz")
    page = visit(family := ph.closed_testing(found), effects=ph.effect_bounds(found))
    assert Path("r.html").stat().st_size < 15e6
    page.check("#all-clusters")
    page.fill("#threshold", "3.2")
    check_table(page, neuro.clusters(family, 3.2))


def test_the_sliders_and_the_drill_are_on_the_first_screen(visit, reference, run):
    data = reference / "data/auditory"
    run("analyze", data / "zstat.nii.gz", "--atlas", data / "aal.nii.gz", "-o out")
    shutil.copy("out/report.html", "r.html")
    page = visit()
    page.set_viewport_size({"width": 1366, "height": 768})
    for name in ("#threshold-slider", "#tdp-slider", "#drill", "#slices"):
        box = page.locator(name).bounding_box()
        assert box["y"] + box["height"] <= 768
