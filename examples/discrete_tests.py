"""Rare events give coarse p-values. Methods that know this find more.

The trial is simulated: 800 adverse events among 25 subjects in each arm, 80 of them raised.
"""

import numpy as np

import posthoc as ph

rng = np.random.default_rng(0)
usual = rng.choice([0.01, 0.1], 800)
treated = rng.binomial(25, np.where(np.arange(800) < 80, 0.4, usual))
placebo = rng.binomial(25, usual)
test = ph.fisher_exact(np.column_stack([treated, 25 - treated, placebo, 25 - placebo]))

results = [ph.reject(test, method) for method in ("bh", "adbh-su")]
print(*results, sep="\n")

chosen = results[1].rejected
print("By Simes,", ph.simes(test).bound(chosen))
print("Calibrated,", ph.calibrate(test, rng=0).bound(chosen))

ph.plot.critical_values(results).figure.savefig("discrete_tests.png", dpi=120)
