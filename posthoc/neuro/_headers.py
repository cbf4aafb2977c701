"""What an image's header says of its maps and of its space."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

_NORMAL_INTENT = 11  # the intent that Connectome Workbench gives every map
_AFNI_EXTENSION_CODE = 4
_AFNI_ATTRIBUTE_PATTERN = re.compile(
    r'atr_name\s*=\s*"(BRICK_LABS|BRICK_STATAUX)"[^>]*>(.*?)</', re.DOTALL
)
UNKNOWN_SPACE, SCANNER_SPACE, ALIGNED_SPACE, TALAIRACH_SPACE, MNI_SPACE = range(
    5
)  # NIfTI's codes of coordinate systems


@dataclass(frozen=True)
class MapHeader:
    """What an image's header says about one of its maps, such as its label and kind of statistic.

    `intent` is a NIfTI intent code; AFNI uses the same codes for its statistics.
    """

    label: str = ""
    intent: int = 0
    parameters: tuple[float, ...] = ()
    source: str = "the NIfTI intent"
    description: str = ""
    areas: dict[int, str] | None = None  # in CIFTI, each map of labels has its own names

    @property
    def has_statistic_intent(self) -> bool:
        """Whether the intent is one of NIfTI's statistics, which have the codes 2 to 24."""
        return 2 <= self.intent <= 24 and self.intent != _NORMAL_INTENT


def read_volume_map_headers(header: Any, count: int) -> tuple[MapHeader, ...]:
    """Return what a volume's NIfTI intent or AFNI attributes say about each of its `count` maps."""
    description = bytes(_get_header_field(header, "descrip", b"")).decode("latin-1").strip("\0 ")
    parameters = tuple(float(_get_header_field(header, f"intent_p{k}", 0)) for k in (1, 2))
    file_header = MapHeader(
        "", int(_get_header_field(header, "intent_code", 0)), parameters, description=description
    )
    labels, numbers = _read_afni_labels_and_statistics(header)
    statistics = {}
    while len(numbers) >= 3:  # a sub-brick, its code, how many parameters, and those
        brick, code, size = map(int, numbers[:3])
        statistics[brick] = code, tuple(numbers[3 : 3 + size])
        numbers = numbers[3 + max(size, 0) :]
    is_stale = (labels and len(labels) != count) or any(brick >= count for brick in statistics)
    if is_stale or not (labels or statistics):  # other programs copy AFNI's attributes unread
        return (file_header,) * count
    return tuple(
        MapHeader(label, *statistics.get(k, (0, ())), source="AFNI's attributes")
        if statistics
        else MapHeader(label, file_header.intent, parameters)
        for k, label in enumerate(labels or [""] * count)
    )


def _get_header_field(header: Any, name: str, default: Any) -> Any:
    """Return a field of a nibabel header, or `default` if its format has no such field."""
    return header[name] if hasattr(header, "keys") and name in header else default


def _read_afni_labels_and_statistics(header: Any) -> tuple[list[str], list[float]]:
    """Return AFNI's labels of the maps, and the numbers that say which statistic each map is.

    These are the attributes BRICK_LABS and BRICK_STATAUX, of a .HEAD file or a NIfTI extension.
    """
    attributes = dict(getattr(header, "info", {}))
    for extension in getattr(header, "extensions", ()):
        if extension.get_code() == _AFNI_EXTENSION_CODE:
            text = bytes(extension.get_content()).decode("latin-1")
            for name, value in _AFNI_ATTRIBUTE_PATTERN.findall(text):
                is_text = name == "BRICK_LABS"
                attributes[name] = (
                    "".join(re.findall('"([^"]*)"', value)) if is_text else value.split()
                )
    labels = str(attributes.get("BRICK_LABS", "")).strip("~")
    numbers = attributes.get("BRICK_STATAUX", [])
    return labels.split("~") if labels else [], list(map(float, numbers))


def read_gifti_map_headers(arrays: list[Any]) -> tuple[MapHeader, ...]:
    """Return what GIFTI data arrays say about each map. An array may hold several maps."""
    headers = []
    for array in arrays:
        parameters = tuple(float(array.meta.get(f"intent_p{k}") or 0) for k in (1, 2))
        header = MapHeader(
            array.meta.get("Name", ""), int(array.intent), parameters, "the GIFTI intent"
        )
        headers += [header] * (array.data.size // len(array.data))
    return tuple(headers)


def infer_nifti_space_code(image: Any, path: str | None) -> int:
    """Return the NIfTI code of an image's coordinate system, such as 4 for MNI.

    A BIDS "space-" in the file's name can override a header that says only "scanner" or "aligned".
    """
    header = image.header
    code = ALIGNED_SPACE
    # AFNI names the space, NIfTI codes it, and Analyze has at most an origin or a .mat file.
    if hasattr(header, "get_space"):
        code = {"ORIG": SCANNER_SPACE, "TLRC": TALAIRACH_SPACE}.get(header.get_space(), MNI_SPACE)
    elif _get_header_field(header, "sform_code", None) is not None:
        code = int(header["sform_code"]) or int(header["qform_code"])
    elif type(image).__name__.endswith("AnalyzeImage"):
        has_matrix = path is not None and Path(path).with_suffix(".mat").exists()
        has_origin = any(_get_header_field(header, "origin", [0])[:3])
        code = ALIGNED_SPACE if has_matrix or has_origin or path is None else UNKNOWN_SPACE
    name = Path(path or "").name
    if code in (SCANNER_SPACE, ALIGNED_SPACE) and re.search(
        r"space-(T1w|T2w|anat|func|individual|fsnative)", name
    ):
        return SCANNER_SPACE
    return MNI_SPACE if code == SCANNER_SPACE and "space-MNI" in name else code
