"""From read counts to a volcano plot, with only four pairs of samples.

The study is simulated: 8,000 genes, of which 600 respond, in libraries of unequal depth.
"""

import numpy as np
import pandas as pd

import posthoc as ph

rng = np.random.default_rng(0)
sheet = pd.DataFrame({"donor": np.repeat(list("ABCD"), 2), "treated": [False, True] * 4})
change = np.where(np.arange(8000) < 600, rng.normal(0, 1.5, 8000), 0)
means = rng.lognormal(4, 1.5, 8000) * rng.lognormal(0, 0.3, (4, 8000)).repeat(2, axis=0)
means *= rng.uniform(0.5, 2, (8, 1)) * 2 ** np.outer(sheet["treated"], change)
counts = pd.DataFrame(rng.negative_binomial(40, 40 / (40 + means))).add_prefix("gene")

# Four pairs have only 16 permutations, so the moderated p-values go to closed testing.
test = ph.linear_model(
    ph.log_cpm(counts), sheet[["treated"]], "treated", blocks=sheet["donor"], moderate="cautious"
)
family = ph.closed_testing(test)

picked = (test.pvalue <= 0.001) & (test.effect.abs() >= 1)
truth = pd.Series(change != 0, counts.columns)[picked.index[picked]].sum()
print(f"Picked from the volcano plot: {family.bound(picked)}; in truth {truth} are")
ph.plot.volcano(family, max_p=0.001, min_effect=1).figure.savefig("rna_seq.png", dpi=120)
