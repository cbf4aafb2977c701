"""How much of each cluster is active? On the motor map that comes with nilearn.

The map contrasts left and right button presses, so its clusters have both signs.
"""

from nilearn.datasets import load_sample_motor_activation_image

import posthoc as ph

motor = ph.neuro.statistic_map(load_sample_motor_activation_image(), kind="z")
family = ph.closed_testing(motor)

clusters = ph.neuro.clusters(family, threshold=[3, 5])
print(ph.neuro.paper_table(family, clusters.keep(min_true=1)))

print("\nThe largest clusters that are at least 90% active:")
print(ph.neuro.ClusterTree(family).largest(0.9).table[["size", "min_true", "threshold"]])

# The signs are a second guarantee, without which the colours would claim no direction.
signs = ph.effect_bounds(motor)
ph.plot.clusters(family, clusters, effects=signs).figure.savefig("fmri_regions.png", dpi=120)
