"""When genes are correlated, calibration certifies more of a top list than Simes does.

A real analysis fixes one method in advance. Here several are drawn, beside the known truth.
"""

import matplotlib.pyplot as plt
import numpy as np

import posthoc as ph

study = ph.simulate.two_groups(m=4000, sizes=(30, 30), effect=0.9, correlation=0.4, rng=0)
test = ph.two_sample(study.X, study.groups)
families = {
    "Hommel": ph.hommel(test, 0.1),
    "Simes": ph.simes(test, 0.1),
    "Calibrated": ph.calibrate(test, 0.1, rng=0),
}
for name, family in families.items():
    print(f"{name}: the top {len(family.select(max_fdp=0.1))} have an FDP of at most 10%")

figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4.2), layout="constrained")
ph.plot.calibration(test, families["Calibrated"], ax=left)
truth = np.cumsum(study.is_signal[np.argsort(test.pvalue)])[:500]
right.plot(np.arange(1, 501), truth, color="black", linewidth=0.8, label="Truth")
ph.plot.envelope(families, k_max=500, ax=right)
figure.savefig("envelopes.png", dpi=120)
