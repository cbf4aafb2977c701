"""Runs a page as its reader would. `make tutorials` writes the output and pictures into the pages.

A page's `python` blocks share their variables. An `sh` block is run if its output is shown, in a
`text` block right after it, or if it writes the demo's files. Output that starts with a line of …
leaves out the messages.
"""

import contextlib
import io
import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).parents[2]
PAGES = [
    ROOT / "README.md",
    *sorted(ROOT.glob("docs/*.md")),
    *sorted(ROOT.glob("docs/tutorials/*")),
]
BLOCK = re.compile(
    r"^```(sh|python)\n((?:(?!```).*\n)*)```\n(\n```text\n(?:(?!```).*\n)*```\n)?", re.M
)


def in_a_terminal(commands):
    """The messages and the results, which are aligned as they are on a terminal."""
    screen, terminal = os.openpty()
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    settings = os.environ | {"PATH": path, "COLUMNS": "200", "NO_COLOR": "1", "TERM": "dumb"}
    with tempfile.TemporaryFile() as messages:
        shell = subprocess.Popen(
            ["bash", "-ec", commands], stdout=terminal, stderr=messages, env=settings
        )
        os.close(terminal)
        shown = b""
        with contextlib.suppress(OSError), os.fdopen(screen, "rb", buffering=0) as reader:
            while part := reader.read(4096):
                shown += part
        shell.wait()
        messages.seek(0)
        return messages.read().decode(), shown.decode()


def with_real_output(page):
    """The page's text, with what its code prints in the current folder."""
    variables = {}

    def run(block):
        language, code, shown = block.groups()
        if language == "python":
            with contextlib.redirect_stdout(io.StringIO()) as printed:
                exec(code, variables)
            output = printed.getvalue()
        elif shown or "posthoc demo --write" in code:
            messages, results = in_a_terminal(re.sub(r"(?m)^pip .*", "", code))
            output = ("…\n" if "text\n…\n" in (shown or "") else messages) + results
        if shown is None:
            return block[0]
        lines = "".join(f"{line.rstrip()}\n" for line in output.splitlines())
        return f"```{language}\n{code}```\n\n```text\n{lines}```\n"

    return BLOCK.sub(run, page.read_text("utf-8"))


def pictures(page):
    """Each picture `images/…-NAME.png` of the page, with the file NAME that its code wrote.

    A picture whose name does not start with the page's is made elsewhere.
    """
    for link in re.findall(r"!\[[^]]*\]\(([^)]+)\)", page.read_text("utf-8")):
        owner, _, name = Path(link).stem.rpartition("-")
        if owner != page.stem.lower():
            continue
        (source,) = Path().rglob("report.html" if name == "report" else f"{name}.png")
        yield page.parent / link, source


def copy_picture(source, target):
    from PIL import Image
    from playwright.sync_api import sync_playwright

    if source.suffix == ".html":
        with sync_playwright() as playwright:
            browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
            page = browser.new_page(viewport={"width": 1280, "height": 720})
            page.goto(source.resolve().as_uri())
            page.wait_for_selector("body[data-ready]")
            page.wait_for_timeout(1000)
            page.screenshot(path=(source := source.with_suffix(".png")))
    picture = Image.open(source).convert("RGB")
    picture.thumbnail((1280, 640) if source.stem != "report" else picture.size)
    picture.save(target, optimize=True)


if __name__ == "__main__":
    for page in PAGES:
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            page.write_text(with_real_output(page), "utf-8")
            for target, source in pictures(page):
                copy_picture(source, target)
