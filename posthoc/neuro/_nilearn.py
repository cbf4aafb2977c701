"""Nilearn's template and outlines, without the import of all scikit-learn that comes with them.

That import takes longer than the rest of an analysis. Where nilearn no longer has these files in
their places, it is asked in the usual way.
"""

import importlib.util
from functools import cache
from pathlib import Path
from types import ModuleType

from posthoc._errors import import_optional_module


def _find_file_in_nilearn(path: str) -> Path | None:
    """Return the path of a file in the nilearn package without importing it, or None."""
    spec = importlib.util.find_spec("nilearn")
    file = None if spec is None or spec.origin is None else Path(spec.origin).parent / path
    return file if file is not None and file.is_file() else None


def mni_template_path() -> Path:
    """Return the path of the MNI template that comes with nilearn."""
    file = _find_file_in_nilearn("datasets/data/mni_icbm152_t1_tal_nlin_sym_09a_converted.nii.gz")
    return file or import_optional_module("nilearn.datasets", "neuro").MNI152_FILE_PATH


@cache
def load_glass_brain_module() -> ModuleType:
    """Load nilearn's module with `plot_brain_schematics`, which needs only matplotlib."""
    file = _find_file_in_nilearn("plotting/glass_brain.py")
    spec = file and importlib.util.spec_from_file_location("glass_brain", file)
    if not spec or spec.loader is None:
        return import_optional_module("nilearn.plotting.glass_brain", "neuro")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module
