"""Where the hypotheses of a brain map lie."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from posthoc._types import Array

FORMATS = ("nifti", "gifti", "mgh", "cifti")
MESH_SIZES = (642, 2562, 10242, 40962, 163842, 32492)  # fsaverage3 to 7, and fsLR 32k


@dataclass(frozen=True, eq=False)
class Surface:
    """One hemisphere's vertices, with their mesh if it is known."""

    side: str  # "left", "right", or "" if nothing says
    size: int
    points: Array | None = None  # vertices × 3, in mm
    faces: Array | None = None  # triangles × 3


@dataclass(frozen=True, eq=False)
class Geometry:
    """The voxel grid and surfaces of a brain map, and the place of each hypothesis on them.

    A place is an index that counts the grid's voxels in C order, and then each surface's vertices.
    Surfaces alone have a grid of shape (0, 0, 0). `statistic` is the map that clusters are cut
    from.
    """

    shape: tuple[int, ...]
    affine: Array
    voxels: Array  # the place of each hypothesis
    space: int = 2  # the NIfTI code of the coordinate system
    statistic: Array | None = None
    scale: str = "z"
    alternative: str = "two-sided"
    surfaces: tuple[Surface, ...] = ()
    format: str = "nifti"
    rows: Array | None = None  # CIFTI only: the place of each of the file's rows,
    structures: tuple[tuple[str, int], ...] = ()  # and its runs of rows, by name and length
    source: str = ""  # of a statistic map, its kind and degrees of freedom in words

    @property
    def n_voxels(self) -> int:
        return math.prod(self.shape)

    @property
    def n_voxels_and_vertices(self) -> int:
        """The number of voxels in the grid plus the number of vertices on the surfaces."""
        return self.n_voxels + sum(surface.size for surface in self.surfaces)

    @property
    def plural_noun(self) -> str:
        """The plural noun for the hypotheses: "voxels", "vertices" or "grayordinates"."""
        if not self.surfaces:
            return "voxels"
        return "grayordinates" if self.n_voxels else "vertices"

    @property
    def cluster_statistic_label(self) -> str:
        """The quantity that is thresholded to form clusters, as text such as "|z|"."""
        forms = {"two-sided": "|{}|", "greater": "{}", "less": "−{}"}
        return forms[self.alternative].format(self.scale)

    def describe_connectivity(self, connectivity: int) -> str:
        """Return a phrase that says which places are neighbours, such as "26-connectivity"."""
        phrases = [f"{connectivity}-connectivity"] if self.n_voxels else []
        return " and ".join([*phrases, "the edges of the mesh"] if self.surfaces else phrases)

    def surface_slices(self) -> Iterator[tuple[Surface, slice]]:
        """Yield each surface with the slice of places that its vertices occupy."""
        start = self.n_voxels
        for surface in self.surfaces:
            yield surface, slice(start, start + surface.size)
            start += surface.size

    def split_places_by_surface(self, places: Array) -> Iterator[tuple[Surface, Array, Array]]:
        """Yield each surface, the indices of the `places` on it, and their vertex numbers."""
        for surface, span in self.surface_slices():
            indices = np.flatnonzero((places >= span.start) & (places < span.stop))
            yield surface, indices, places[indices] - span.start
