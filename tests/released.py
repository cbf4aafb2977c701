"""Programs written against the releases ad25a51 and a5c3b83. Run by those, they printed the answers
in fixtures/v1/released.json and v2/released.json, which every later release must give too.
"""

import json
import sys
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


def later_answers():
    rng, groups = np.random.default_rng(0), np.arange(12) % 2
    rates = rng.lognormal(4, 1, 300) * np.where(np.arange(300) < 40, 1 + 3 * groups[:, None], 1)
    cells = pd.DataFrame(rng.poisson(rates.repeat(3, axis=0) / 3)).add_prefix("g")
    X = ph.log_cpm(ph.pseudobulk(cells, np.arange(36) // 3))
    genes = ph.one_per_gene(X, {name: f"G{k // 2}" for k, name in enumerate(X.columns)})
    moderated = ph.linear_model(X, {"group": groups}, "group", moderate="trend")
    paired = ph.linear_model(X, {"group": groups}, "group", blocks=np.arange(12) // 2)
    families = {
        "moderated": ph.closed_testing(moderated),
        "drawn": ph.calibrate(moderated, template="balanced", n_permutations=300, rng=0),
        "paired": ph.calibrate(paired, 0.1),
        "genes": ph.calibrate(ph.two_sample(genes, groups), rng=0),
    }
    found = {}
    for name, family in families.items():
        row = ph.set_table(family, [family.labels[10:60]]).iloc[0]
        numbers = getattr(family, "lambda_", None) or 0, row["p_any"], family.effect.iloc[0]
        found[name] = [family.method, int(row["min_true"]), row["carriers"][:3]]
        found[name] += [f"{number:.7g}" for number in numbers]
    return found


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print(json.dumps(later_answers() if "later" in sys.argv else answers(), indent=1))
