"""Reports in headless Chromium."""

from contextlib import contextmanager

from playwright.sync_api import expect

from posthoc.procedures import format_size_rounded_down


@contextmanager
def watched(browser, path):
    """A tab that must make no request and log no error."""
    page, faults = browser.new_page(viewport={"width": 1200, "height": 900}, offline=True), []
    local = (path.as_uri(), "data:", "blob:")
    page.on("request", lambda r: r.url.startswith(local) or faults.append(r.url))
    page.on("console", lambda m: m.type != "error" or faults.append(m.text))
    page.on("pageerror", lambda error: faults.append(error))
    yield page
    page.close()
    assert faults == []


def load(page, path):
    page.goto(path.as_uri())
    page.wait_for_selector("body[data-ready]", timeout=120_000)
    return page


def check_answer(page, bound):
    expect(page.locator("#size")).to_have_text(f"{bound.size:,}")
    expect(page.locator("#min-true")).to_have_text(f"{bound.min_true:,}")
    shown = float(page.inner_text("#max-fdp").rstrip("%")) / 100
    assert -1e-12 <= shown - bound.max_fdp < 0.001


def check_sides(page, effects, chosen):
    """They are the library's, but never more than the discoveries that the page shows."""
    most, size = (int(page.inner_text(name).replace(",", "")) for name in ("#min-true", "#size"))
    signs = {side: effects.beyond(0, side).bound(chosen).min_true for side in ("up", "down")}
    for side, least in signs.items():
        shown = least * most // max(sum(signs.values()), most, 1)
        expect(page.locator(f"#min-{side}")).to_have_text(f"{shown:,}")
    if effects.has_sizes:
        half = effects.size_of(chosen) if 2 * most >= size else float("nan")
        expect(page.locator("#size-of")).to_have_text(format_size_rounded_down(half))
