"""A program written against the release ad25a51. Run by that release, it printed the answers in
fixtures/v1/released.json, which every later one must give too.
"""

import json
import warnings

import numpy as np
import pandas as pd

import posthoc as ph


def answers():
    study = ph.simulate.two_groups(600, (12, 15), effect=2, correlation=0.2, rng=1)
    X = pd.DataFrame(study.X).add_prefix("g")
    batch, age = np.arange(27) % 3, np.arange(27) * 7 % 11
    design = pd.DataFrame({"group": study.groups, "age": age})
    welch = ph.two_sample(X, study.groups)
    ranked = pd.DataFrame({"p": welch.pvalue.to_numpy()}).sort_values("p")
    tests = {
        "welch": welch,
        "wilcoxon": ph.two_sample(X, study.groups, statistic="wilcoxon", alternative="greater"),
        "blocks": ph.two_sample(X, study.groups, statistic="student", blocks=batch),
        "signs": ph.one_sample(X[12:]),
        "correlation": ph.correlation(X, study.groups, blocks=batch),
        "model": ph.linear_model(X, design, "group"),
    }
    families = {name: ph.calibrate(test, rng=0) for name, test in tests.items()} | {
        "beta": ph.calibrate(welch, 0.1, template="beta", k_max=30, rng=2),
        "shifted": ph.calibrate(welch, template=ph.ShiftedTemplate(3), step_down=False, rng=3),
        "closed": ph.closed_testing(welch),
        "fisher": ph.closed_testing(welch, local_test="fisher"),
        "both": ph.combine(ph.simes(welch), ph.regional(welch, ph.dyadic_regions(600, 30))),
    }
    found = {
        name: [
            family.method,
            family.assumption.split(". ")[0],
            f"{getattr(family, 'lambda_', None) or 0:.9g}",
            family.envelope()["min_true"].iloc[[9, 39, 79, 599]].tolist(),
            family.bound(welch.effect > 1.5).min_true,
        ]
        for name, family in families.items()
    }
    in_order = ph.simes(ranked["p"].to_numpy()).bound(ranked["p"] < 0.001)
    return found | {"sorted": str(in_order), "bh": int(ph.reject(welch, "bh").rejected.sum())}


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print(json.dumps(answers(), indent=1))
