"""The pages that are made from the product itself: its names, its help and its examples."""

import contextlib
import inspect
import io
import re
import runpy
from pathlib import Path

import matplotlib
from typer.testing import CliRunner

import posthoc as ph
from posthoc.cli import _COMMANDS, _app

EXAMPLES = Path(__file__).parent.parent / "examples"
_CLASS_OPTIONS = "   :members:\n   :inherited-members: dict, tuple, BaseException, Mapping\n"


def write_pages(folder: Path) -> None:
    folder.mkdir(exist_ok=True)
    for stale in folder.iterdir():
        stale.unlink()
    pages = {"names.rst": _names(folder), "help.md": _help(), "examples.md": _examples(folder)}
    for name, text in pages.items():
        (folder / name).write_text(text, "utf-8")


def _names(folder: Path) -> str:
    """Write a page for each public name, and return the index, in the groups of library.md."""
    files: dict[tuple[str, str], str] = {}
    for module in (ph, ph.plot, ph.neuro, ph.report, ph.simulate):
        for name in module.__all__:
            thing, whole = getattr(module, name), f"{module.__name__}.{name}"
            if inspect.isfunction(thing):
                body, file = f".. autofunction:: {name}\n", whole
            elif inspect.isclass(thing):
                # Some file systems take Clusters and clusters for one name.
                body, file = f".. autoclass:: {name}\n{_CLASS_OPTIONS}", f"{whole}-class"
            else:
                continue
            page = f"{whole}\n{'=' * len(whole)}\n\n.. currentmodule:: {module.__name__}\n\n{body}"
            (folder / f"{file}.rst").write_text(page, "utf-8")
            files[module.__name__, name] = file
    listed = ["Every public name\n================="]
    for heading, names in _groups(list(files)).items():
        listed.append(f"{heading}\n{'-' * len(heading)}\n\n.. toctree::\n   :maxdepth: 1\n")
        listed += [f"   {name} <{files[module, name]}>" for module, name in names]
        listed.append("")
    return "\n".join(listed)


def _groups(names: list[tuple[str, str]]) -> dict[str, list[tuple[str, str]]]:
    """Return (module, name) pairs by heading: their task in library.md, or else their module."""
    text = Path(__file__).with_name("library.md").read_text("utf-8")
    groups: dict[str, list[tuple[str, str]]] = {}
    left = list(names)
    for task, uses in re.findall(r"(?m)^\| ([A-Z].*?) \| (.*) \|$", text):
        heading = re.sub(r"[\[\]`]|\(.*?\)", "", task)
        for name in re.findall(r"`(\w+)`", f"{task} {uses}"):
            if ("posthoc", name) in left:
                left.remove(("posthoc", name))
                groups.setdefault(heading, []).append(("posthoc", name))
    for module, name in left:
        heading = "Families and errors" if module == "posthoc" else module
        groups.setdefault(heading, []).append((module, name))
    return groups


def _help() -> str:
    parts = ["# Every option\n\nThis is what `posthoc COMMAND --help` prints."]
    for name in _COMMANDS:
        said = CliRunner().invoke(_app, [name, "--help"], prog_name="posthoc", terminal_width=88)
        parts.append(f"## posthoc {name}\n\n```text\n{said.stdout}```")
    return "\n\n".join(parts)


def _examples(folder: Path) -> str:
    matplotlib.use("Agg")
    parts = ["# Examples\n\nThese scripts are in the folder `examples`, and run offline."]
    for script in sorted(EXAMPLES.glob("*.py")):
        with contextlib.chdir(folder), contextlib.redirect_stdout(io.StringIO()) as printed:
            about = runpy.run_path(str(script), run_name="__main__")["__doc__"]
        code = script.read_text("utf-8").split('"""', 2)[2].strip()
        parts += [f"## {script.name}", about.splitlines()[0], f"![Its picture]({script.stem}.png)"]
        parts += [f"```python\n{code}\n```", f"```text\n{printed.getvalue()}```"]
    return "\n\n".join(parts)
