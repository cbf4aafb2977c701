"""Programs written against the releases ad25a51, a5c3b83, 696ce4e, c47215f and da9b90c. Run by
those, they printed the answers in fixtures/v1/released.json and so on, which every later release
must give too.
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


def answers_of_designs():
    rng = np.random.default_rng(0)
    sheet = pd.DataFrame({"g": list("ab" * 12), "dose": ["2", "10", "0"] * 8, "id": range(24)})
    sheet = sheet.assign(age=rng.normal(50, 9, 24), pair=sheet["id"] // 2, site=sheet["id"] // 8)
    X = rng.normal(8, 1, (24, 200)) + 2.5 * np.outer(sheet["g"] == "b", np.arange(200) < 40)
    designs = [
        {"group": "g", "reference": "b"},
        {"group": "g", "pair": "pair"},
        {"group": "g", "pair": "pair", "moderate": "trend"},
        {"group": "g", "block": "site", "statistic": "student"},
        {"group": "g", "covariate": ["age", "dose"], "block": "site"},
        {"group": "g", "covariate": "age", "moderate": "constant", "alternative": "greater"},
        {"group": "g", "spreads": "unequal"},
        {"group": "dose", "statistic": "anova"},
        {"group": "dose", "compare": "2", "reference": "0"},
        {"group": "age", "statistic": "correlation", "block": "site"},
        {"formula": "~ g * dose + np.log(age)", "contrast": ["g", "dose: 10 vs 2 in g=a"]},
        {"formula": "~ g + age", "contrast": ["g", "age"], "block": "pair"},
        {"formula": "~ age", "contrast": "Intercept", "null_value": 8},
    ]
    found = []
    for design in designs:
        test = ph.read_test(X, samples=sheet, **design)
        family = ph.calibrate(test, n_permutations=200, rng=0)
        numbers = [family.lambda_, np.asarray(test.pvalue)[3]]
        numbers += [] if test.effect is None else [np.asarray(test.effect)[3]]
        found.append([family.method, family.guarantee, *(f"{n:.7g}" for n in numbers)])
        found[-1].append(int(family.envelope()["min_true"].iloc[-1]))
    return found


def answers_of_subjects():
    rng, found = np.random.default_rng(0), []
    sheet = pd.DataFrame({"id": np.arange(40) // 4, "time": list("wxyz" * 10)}).astype(str)
    sheet["arm"], sheet["day"] = np.repeat(["a", "b"], 20), np.arange(40) % 4 + rng.random(40)
    X = rng.normal(8, 1, (40, 150)) + np.outer(
        sheet["day"] * (sheet["arm"] == "b"), np.arange(150) < 30
    )
    for formula, contrast in [
        ("~ arm * day", "arm:day"),
        ("~ arm * time", "arm:time"),
        ("~ arm + day", "arm"),
    ]:
        for rows, spreads in [(slice(None), None), (slice(1, -1), "weighted")]:
            design = {"formula": formula, "contrast": contrast, "block": "id", "spreads": spreads}
            test = ph.read_test(X[rows], samples=sheet[rows].reset_index(drop=True), **design)
            family = ph.calibrate(test, n_permutations=200, rng=0)
            numbers = family.lambda_, test.pvalue[3], test.pvalue.sum()
            found.append([family.method, *(f"{number:.7g}" for number in numbers)])
    return found


def answers_of_plans():
    rng, found = np.random.default_rng(0), []
    X = pd.DataFrame(rng.normal(8, 1, (16, 300))).add_prefix("g")
    sheet = pd.DataFrame({"g": list("ab" * 8), "age": rng.normal(size=16)})
    X.iloc[1::2, :40] += 3
    sets = {"first": list(X.columns[:60]), "second": list(X.columns[60:200])}
    for rows, options in [
        (16, {"group": "g", "sets": sets}),
        (6, {"group": "g"}),
        (16, {"formula": "~ g + age", "contrast": ["g", "age"]}),
        (16, {"group": "g", "regions": sets, "zeta": "holm", "combine": True}),
    ]:
        result = ph.analyze(X[:rows], samples=sheet[:rows], **options)
        family, up = result.family, result.effects.beyond(1, "up")
        counts = [own.envelope()["min_true"].iloc[[9, 49, 299]].tolist() for own in (family, up)]
        found.append([family.method, family.assumption, family.guarantee, *counts])
    return found


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    programs = answers, later_answers, answers_of_designs, answers_of_subjects, answers_of_plans
    program = programs[int(sys.argv[1]) - 1]
    print(json.dumps(program(), indent=1))
