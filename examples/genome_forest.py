"""Weak signal that sits together along a chromosome escapes thresholds, but not regions.

The simulated markers are independent, as the DKW rule needs.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy import special

import posthoc as ph

rng = np.random.default_rng(0)
z = rng.standard_normal(12_800)
z[3200:4000] += 2  # a weak block
z[rng.choice(12_800, 200, replace=False)] += 4  # strong markers, scattered
p = special.ndtr(-z)

regions = ph.dyadic_regions(len(p), leaf_size=100)
families = {
    "Simes": ph.simes(p, 0.05),
    "Regions": ph.regional(p, regions, 0.05),
    "Both": ph.combine(ph.simes(p, 0.025), ph.regional(p, regions, 0.025)),
}
for name, family in families.items():
    print(f"{name}, top 1,000:", family.bound(np.argsort(p)[:1000]))

figure, (top, bottom) = plt.subplots(2, 1, figsize=(8, 7), layout="constrained")
ph.plot.positions(families["Regions"], ax=top)
ph.plot.envelope(families, k_max=1500, ax=bottom)
figure.savefig("genome_forest.png", dpi=120)
