"""Brain maps: from NIfTI images to bounds on clusters and atlas areas.

Images are paths or nibabel objects, and need the `neuro` extra. `clusters` and `ClusterTree` also
take any sparse adjacency, for surfaces and EEG, and then need no extra.
"""

from posthoc.neuro._atlas import Atlas, atlas_regions, read_atlas
from posthoc.neuro._clusters import Clusters, ClusterTree, areas, clusters
from posthoc.neuro._images import statistic_map, subject_maps, tdp_map

__all__ = [
    "Atlas",
    "ClusterTree",
    "Clusters",
    "areas",
    "atlas_regions",
    "clusters",
    "read_atlas",
    "statistic_map",
    "subject_maps",
    "tdp_map",
]
