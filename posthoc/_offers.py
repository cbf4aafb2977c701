"""Lazy imports: each name that a package exports is imported when it is first asked for.

A package lists what it offers as imports under `if TYPE_CHECKING:`, where editors and linters read
them. The same lines serve at run time, so there is one list, and `--help` loads no NumPy.
"""

import ast
import importlib
import sys
from collections.abc import Callable
from pathlib import Path


def make_lazy_getattr(name: str) -> Callable[[str], object]:
    """Return a `__getattr__` for the named module that imports its names on first use.

    The names are read from the `from ... import` lines in the module's top-level `if` blocks.
    """
    module = sys.modules[name]
    source = ast.parse(Path(str(module.__file__)).read_bytes())
    module_by_name = {
        alias.name: str(line.module)
        for block in source.body
        if isinstance(block, ast.If)
        for line in block.body
        if isinstance(line, ast.ImportFrom)
        for alias in line.names
    }

    def import_attribute(attribute: str) -> object:
        """Import and return a submodule or an exported name. A name is cached in the module."""
        if attribute not in module_by_name:
            raise AttributeError(f"module {name!r} has no attribute {attribute!r}")
        if module_by_name[attribute] == name:
            return importlib.import_module(f"{name}.{attribute}")
        vars(module)[attribute] = getattr(
            importlib.import_module(module_by_name[attribute]), attribute
        )
        return vars(module)[attribute]

    return import_attribute
