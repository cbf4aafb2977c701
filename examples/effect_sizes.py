"""How many of the genes that look twofold are twofold?

The study is simulated: 5,000 genes in six samples a group, of which 2,000 change, most by little.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import posthoc as ph

rng = np.random.default_rng(0)
treated = np.arange(12) >= 6
change = np.where(np.arange(5000) < 2000, rng.laplace(0.1, 0.6, 5000), 0)
noise = rng.normal(size=(12, 5000)) * rng.lognormal(-1.2, 0.4, 5000)
expression = pd.DataFrame(noise + np.outer(treated, change))
expression = expression.add_prefix("gene")

test = ph.linear_model(expression, {"treated": treated}, "treated", moderate="constant")
family, effects = ph.closed_testing(test), ph.effect_bounds(test)

# The set, the size and the side may all follow the data.
picked = (test.pvalue <= 0.001) & (test.effect.abs() >= 1)
print(f"Of {picked.sum()} genes that look twofold:")
print(f"  at least {family.bound(picked).min_true} differ")
print(f"  at least {effects.beyond(1).bound(picked).min_true} are twofold")
print(f"  in truth {(np.abs(change[picked]) > 1).sum()} are")
print(f"  half of them exceed a log2 change of {np.floor(100 * effects.size_of(picked)) / 100}")

figure, (left, right) = plt.subplots(1, 2, figsize=(12, 4.8), layout="constrained")
ph.plot.volcano(family, max_p=0.001, min_effect=1, effects=effects, ax=left)
ph.plot.sizes(effects, ax=right)
figure.savefig("effect_sizes.png", dpi=120)
