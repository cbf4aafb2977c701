"""What an image's header says of its maps and of its space."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

_NORMAL = 11  # the intent that Connectome Workbench gives every map
_AFNI_EXTENSION = 4
_AFNI_ATTRIBUTE = re.compile(r'atr_name\s*=\s*"(BRICK_LABS|BRICK_STATAUX)"[^>]*>(.*?)</', re.DOTALL)
UNKNOWN, SCANNER, ALIGNED, TALAIRACH, MNI = range(5)  # NIfTI's codes of coordinate systems


@dataclass(frozen=True)
class Mark:
    """What a header says about one map. AFNI's codes of statistics are NIfTI's intent codes."""

    label: str = ""
    intent: int = 0
    parameters: tuple[float, ...] = ()
    source: str = "the NIfTI intent"
    description: str = ""
    areas: dict[int, str] | None = None  # in CIFTI, each map of labels has its own names

    @property
    def is_statistic(self) -> bool:
        return 2 <= self.intent <= 24 and self.intent != _NORMAL


def volume_marks(header: Any, count: int) -> tuple[Mark, ...]:
    """Return a `Mark` for each of a volume's maps, from the NIfTI intent or AFNI's attributes."""
    description = bytes(_field(header, "descrip", b"")).decode("latin-1").strip("\0 ")
    parameters = tuple(float(_field(header, f"intent_p{k}", 0)) for k in (1, 2))
    whole = Mark("", int(_field(header, "intent_code", 0)), parameters, description=description)
    labels, numbers = _afni_attributes(header)
    statistics = {}
    while len(numbers) >= 3:  # a sub-brick, its code, how many parameters, and those
        brick, code, size = map(int, numbers[:3])
        statistics[brick] = code, tuple(numbers[3 : 3 + size])
        numbers = numbers[3 + max(size, 0) :]
    is_stale = (labels and len(labels) != count) or any(brick >= count for brick in statistics)
    if is_stale or not (labels or statistics):  # other programs copy AFNI's attributes unread
        return (whole,) * count
    return tuple(
        Mark(label, *statistics.get(k, (0, ())), source="AFNI's attributes")
        if statistics
        else Mark(label, whole.intent, parameters)
        for k, label in enumerate(labels or [""] * count)
    )


def _field(header: Any, name: str, default: Any) -> Any:
    return header[name] if hasattr(header, "keys") and name in header else default


def _afni_attributes(header: Any) -> tuple[list[str], list[float]]:
    """Return BRICK_LABS and BRICK_STATAUX, from a .HEAD file or from a NIfTI extension."""
    found = dict(getattr(header, "info", {}))
    for extension in getattr(header, "extensions", ()):
        if extension.get_code() == _AFNI_EXTENSION:
            text = bytes(extension.get_content()).decode("latin-1")
            for name, value in _AFNI_ATTRIBUTE.findall(text):
                is_text = name == "BRICK_LABS"
                found[name] = "".join(re.findall('"([^"]*)"', value)) if is_text else value.split()
    labels = str(found.get("BRICK_LABS", "")).strip("~")
    numbers = found.get("BRICK_STATAUX", [])
    return labels.split("~") if labels else [], list(map(float, numbers))


def gifti_marks(arrays: list[Any]) -> tuple[Mark, ...]:
    marks = []
    for array in arrays:
        parameters = tuple(float(array.meta.get(f"intent_p{k}") or 0) for k in (1, 2))
        mark = Mark(array.meta.get("Name", ""), int(array.intent), parameters, "the GIFTI intent")
        marks += [mark] * (array.data.size // len(array.data))
    return tuple(marks)


def space_of(image: Any, path: str | None) -> int:
    """Return the code of the coordinate system. A BIDS name overrides a header's vague code."""
    header = image.header
    code = ALIGNED
    if hasattr(header, "get_space"):
        code = {"ORIG": SCANNER, "TLRC": TALAIRACH}.get(header.get_space(), MNI)
    elif _field(header, "sform_code", None) is not None:
        code = int(header["sform_code"]) or int(header["qform_code"])
    elif type(image).__name__.endswith("AnalyzeImage"):
        has_matrix = path is not None and Path(path).with_suffix(".mat").exists()
        has_origin = any(_field(header, "origin", [0])[:3])
        code = ALIGNED if has_matrix or has_origin or path is None else UNKNOWN
    name = Path(path or "").name
    if code in (SCANNER, ALIGNED) and re.search(
        r"space-(T1w|T2w|anat|func|individual|fsnative)", name
    ):
        return SCANNER
    return MNI if code == SCANNER and "space-MNI" in name else code
