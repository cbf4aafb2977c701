"""How much of each cluster is active? On the motor map that comes with nilearn.

The map contrasts left and right button presses, so its clusters have both signs.
"""

from nilearn.datasets import load_sample_motor_activation_image

import posthoc as ph

family = ph.closed_testing(ph.neuro.statistic_map(load_sample_motor_activation_image()))

clusters = ph.neuro.clusters(family, threshold=[3, 5])
table = clusters.table
print(
    table.loc[table["min_true"] > 0, ["size", "min_true", "peak_x", "peak_y", "peak_z", "parent"]]
)

print("\nThe largest clusters that are at least 90% active:")
print(ph.neuro.ClusterTree(family).largest(0.9).table[["size", "min_true", "threshold"]])

ph.plot.brain(ph.neuro.tdp_map(family, clusters)).figure.savefig("fmri_regions.png", dpi=120)
