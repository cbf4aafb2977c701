"""The first screen of a report, and the controls of its pictures, in headless Chromium."""

import shutil

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect

import posthoc as ph
from posthoc import neuro
from tests.helpers.maps import blobs, gifti, image, nifti, patches

RNG = np.random.default_rng(0)
SHEET = pd.DataFrame({"group": np.repeat(["a", "b"], 12), "age": RNG.uniform(20, 70, 24)})
SHEET["batch"] = list("ppppppppp" + "qqq" + "ppp" + "qqqqqqqqq")
X = pd.DataFrame(RNG.normal(size=(24, 400))).add_prefix("g")
X.iloc[12:, :30] += 3
PIXELS = """(selector) => [...document.querySelectorAll(selector)].flatMap((canvas) =>
  [...new Uint32Array(canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height)
    .data.buffer)].map((pixel) => pixel & 0xffffff)).join(" ")"""


def analyzed(visit, *data, **options):
    ph.analyze(*data, "out", **options)
    shutil.copy("out/report.html", "r.html")
    return visit()


def colours(page, selector="#slices canvas"):
    """Red, green and blue of every pixel."""
    pixels = np.array(
        page.evaluate(PIXELS, selector).split(), int
    )  # a list is sent far more slowly
    return pixels & 255, pixels >> 8 & 255, pixels >> 16


def brain(z, mask=None):
    mask = np.ones(z.shape) if mask is None else mask
    return ph.closed_testing(neuro.statistic_map(image(z), image(mask), kind="z"))


def cursor(page):
    return np.array(page.input_value("#cursor").split(","), float)


@pytest.mark.parametrize("picture", ["#stage", "#slices"])
def test_the_findings_and_the_picture_are_on_the_first_screen(visit, run, picture):
    if picture == "#slices":
        nifti("zstat1.nii", blobs())
        page = analyzed(visit, "zstat1.nii")
    else:
        page = analyzed(visit, X, samples=SHEET, group="group", n_permutations=200)
    for size in ((1280, 720), (390, 844)):
        page.set_viewport_size(dict(zip(("width", "height"), size, strict=True)))
        page.reload()
        page.wait_for_selector("body[data-ready]")
        assert page.evaluate("document.documentElement.scrollWidth") <= size[0]
        for part in ("#findings", picture) if size[0] > 1000 else ("#findings",):
            expect(page.locator(part)).to_be_in_viewport(ratio=0.99)


@pytest.mark.filterwarnings("ignore::posthoc.PosthocWarning")
def test_the_samples_come_first_under_a_caveat_and_start_on_its_column(visit, run):
    batches = RNG.normal(size=(2, 400))[(SHEET["batch"] == "q").to_numpy(int)]
    page = analyzed(visit, X + batches, samples=SHEET, group="group", n_permutations=200)
    assert page.locator("#samples").bounding_box()["y"] < page.locator("#stage").bounding_box()["y"]
    assert page.input_value("#sample-colour") == "batch"
    offered = page.locator("#sample-colour option").all_inner_texts()
    assert sorted(offered) == ["(compared groups)", "batch", "group"]  # the age is private
    for column in ("batch", "group"):
        page.select_option("#sample-colour", column)
        fills = page.eval_on_selector_all(
            "#samples circle", "all => all.map(c => c.attributes.fill.value)"
        )
        assert pd.factorize(np.array(fills))[0].tolist() == pd.factorize(SHEET[column])[0].tolist()


def test_the_wheel_and_the_arrows_move_through_slices(visit, run):
    page = visit(brain(blobs()))
    start, axial = cursor(page), page.locator("#slices canvas").nth(2)
    axial.press("ArrowUp")
    step = cursor(page) - start
    assert step[2] > 0 and not step[:2].any()
    axial.hover()
    page.mouse.wheel(0, 100)
    expect(page.locator("#cursor")).to_have_value(", ".join(f"{mm:g}" for mm in start))
    page.locator("#slices canvas").first.press("ArrowLeft")
    assert cursor(page)[0] < start[0]


def test_zoom_enlarges_dragging_pans_and_neither_changes_the_answer(visit, run):
    page = visit(brain(blobs()))
    whole, answer = colours(page), page.inner_text("#min-true")
    page.click("#zoom-in", click_count=3)
    near = colours(page)
    assert (near[0] > near[2]).sum() > 4 * (whole[0] > whole[2]).sum()
    box = page.locator("#slices canvas").nth(2).bounding_box()
    page.mouse.move(box["x"] + 60, box["y"] + 60)
    page.mouse.down()
    page.mouse.move(box["x"] + 100, box["y"] + 90, steps=3)
    page.mouse.up()
    assert not np.array_equal(colours(page), near) and page.inner_text("#min-true") == answer
    page.click("#zoom-reset")
    assert np.array_equal(colours(page), whole)


def test_a_cluster_without_a_discovery_is_muted(visit, run):
    def most_vivid(height):
        z = RNG.normal(0, 0.1, (10, 10, 10))
        z[4:6, 4:6, 4:6] = height + RNG.normal(0, 0.01, (2, 2, 2))
        red, green, blue = colours(visit(brain(z)))
        return (red - blue)[red > green].max()

    assert most_vivid(3.2) < 0.6 * most_vivid(6)


def test_a_thin_mask_is_drawn(visit, run):
    def n_green(mask):
        red, green, blue = colours(visit(brain(blobs(), mask)))
        return ((red == 0x3C) & (green == 0x9A) & (blue == 0x3C)).sum()

    skeleton = np.zeros(blobs().shape)
    skeleton[::3] = 1
    assert n_green(skeleton) > 100 and n_green(None) == 0


def test_a_sphere_on_a_surface_can_be_seen(visit, run):
    gifti("lh.z.func.gii", patches("left"))
    page = visit(
        ph.closed_testing(neuro.statistic_map("lh.z.func.gii", mesh="fsaverage5", kind="z"))
    )
    page.fill("#threshold", "99")
    page.press("#threshold", "Enter")
    before = colours(page, "#surfaces canvas")
    page.click("#sphere")
    after = colours(page, "#surfaces canvas")
    assert (after[1] > after[0]).sum() > (before[1] > before[0]).sum() + 50
