"""Brain maps: from volumes and surfaces to bounds on clusters and atlas areas.

Images are paths or nibabel objects, and need the `neuro` extra. `clusters` and `ClusterTree` also
take any sparse adjacency, as for EEG, and then need no extra.
"""

from posthoc.neuro._atlas import Atlas, atlas_regions, read_atlas
from posthoc.neuro._clusters import Clusters, ClusterTree, areas, clusters
from posthoc.neuro._images import statistic_map
from posthoc.neuro._paper import area_shares, paper_table, sub_peaks
from posthoc.neuro._subjects import subject_maps
from posthoc.neuro._writing import cluster_map, tdp_map

__all__ = [
    "Atlas",
    "ClusterTree",
    "Clusters",
    "area_shares",
    "areas",
    "atlas_regions",
    "cluster_map",
    "clusters",
    "paper_table",
    "read_atlas",
    "statistic_map",
    "sub_peaks",
    "subject_maps",
    "tdp_map",
]
