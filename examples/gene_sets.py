"""Pick genes from a volcano plot, then ask which pathways hold real differences.

The study is simulated: 6,000 genes in 40 pathways of correlated genes, five of which respond.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import posthoc as ph

rng = np.random.default_rng(1)
genes = pd.Index([f"gene{j}" for j in range(6000)])
pathways = {f"Pathway {k + 1}": genes[150 * k : 150 * (k + 1)] for k in range(40)}
groups = np.repeat(["control", "treated"], 30)

noise = [ph.simulate.noise(60, 150, correlation=0.3, rng=rng) for _ in pathways]
expression = pd.DataFrame(np.hstack(noise) * rng.uniform(0.3, 1, 6000), columns=genes)
for k, shift in {2: 0.9, 11: -0.8, 17: 0.6, 25: -0.45, 33: 0.3}.items():
    expression.loc[groups == "treated", pathways[f"Pathway {k}"]] += rng.normal(shift, 0.35, 150)

# The level and the method are fixed here. Everything below may follow the data.
test = ph.two_sample(expression, groups)
family = ph.calibrate(test, alpha=0.1, rng=0)

picked = (test.pvalue <= 0.001) & (test.effect.abs() >= 0.6)
print("Picked from the volcano plot:", family.bound(picked))
table = family.bounds(pathways)
print(table.nlargest(6, "min_true"))

figure, (left, right) = plt.subplots(
    1, 2, figsize=(11, 4.6), width_ratios=[3, 2], layout="constrained"
)
effects = ph.effect_bounds(test, alpha=0.1)  # for "up" and "down"
ph.plot.volcano(family, max_p=0.001, min_effect=0.6, effects=effects, ax=left)
ph.plot.sets(table, top=8, ax=right)
figure.savefig("gene_sets.png", dpi=120)
