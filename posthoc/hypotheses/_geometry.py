"""Where the hypotheses of a brain map lie."""

from dataclasses import dataclass

from posthoc._types import Array


@dataclass(frozen=True, eq=False)
class Geometry:
    """A voxel grid, the voxel of each hypothesis, and the map that clusters are cut from."""

    shape: tuple[int, ...]
    affine: Array
    voxels: Array  # flat C-order index of each hypothesis
    space: int = 2  # the NIfTI code of the coordinate system
    statistic: Array | None = None
    scale: str = "z"
    alternative: str = "two-sided"
