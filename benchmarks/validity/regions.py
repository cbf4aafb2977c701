"""How often `analyze --regions` errs on real noise, in its counts and in its signs.

Writes regions.tsv, and fails above 1.5 α. Half of the regions are the genes or voxels that
correlate best with one of them, since the members of real pathways move together.
"""

import argparse
import itertools
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks._noise import centred_noise, exit_if_above, prepared, run_all, tally
from posthoc.analysis._analyze import build_planned_family
from posthoc.analysis._effects import build_effect_bounds_for_family
from posthoc.hypotheses import PositionalSets

FILE = Path(__file__).with_name("regions.tsv")
# For each design: the sources, the sizes of the groups, and the options of analyze.
DESIGNS: dict[str, tuple[tuple[str, ...], tuple[int, ...], dict[str, Any]]] = {
    "Welch": (("leukemia", "yeast"), (12, 12), {"group": "g"}),
    "moderated": (("pickrell", "yeast"), (5, 5), {"formula": "~ g"}),
    "covariates": (("leukemia", "pickrell"), (8, 12), {"formula": "~ age + g", "contrast": "g"}),
    "weights": (("leukemia", "pickrell"), (10, 20), {"group": "g"}),
    "gaps": (("leukemia",), (10, 10), {"group": "g"}),
    "all together": (("leukemia", "pickrell"), (10, 14), {"formula": "~ age + g", "contrast": "g"}),
    "pairs": (("pickrell",), (8, 8), {"group": "g", "pair": "pair"}),
    "one group": (("emotion",), (20,), {}),
}


@cache
def regions_of(source: str) -> PositionalSets:
    """Return 60 overlapping regions of 10 to 300 hypotheses."""
    data, rng = centred_noise(source)[0].data, np.random.default_rng(0)
    unit, regions = data / np.linalg.norm(data, axis=0), PositionalSets()
    for k, size in enumerate(np.geomspace(10, 300, 60).astype(int)):
        nearness = unit.T @ unit[:, rng.integers(data.shape[1])]
        regions[k] = np.argsort(-nearness if k % 2 else rng.random(len(nearness)))[:size]
    return regions


def study(
    source: str, design: str, has_effects: bool, rng: np.random.Generator
) -> tuple[Any, bool, bool]:
    """Return one study's family, and whether its counts and its signs hold a false claim."""
    (X, means), regions = centred_noise(source), regions_of(source)
    _, sizes, options = DESIGNS[design]
    groups = np.repeat(np.arange(len(sizes)), sizes)
    data = X.data[rng.permutation(X.shape[0])[: len(groups)]]
    sheet = pd.DataFrame({"g": np.array(["a", "b"])[groups]})
    if design == "one group":
        data, groups, means = data * rng.choice([-1, 1], (len(data), 1)), 1 + groups, 0
    if design in ("weights", "all together"):
        data[groups == 0] *= 1.5
    if "age" in options.get("formula", ""):  # it goes with the group, and moves every hypothesis
        sheet["age"] = groups + rng.normal(size=len(groups))
        data += np.outer(sheet["age"], 0.5 * X.data.std(axis=0) * rng.normal(size=X.shape[1]))
    if design == "pairs":
        sheet["pair"] = [f"p{k % sizes[0]}" for k in range(len(groups))]
    truth = np.zeros(X.shape[1])
    for k in rng.choice(len(regions), 6 * has_effects, replace=False):
        changed = regions[k][rng.random(len(regions[k])) < 0.5]
        truth[changed] = rng.choice([-1, 1], len(changed)) * rng.uniform(0.3, 2, len(changed))
    data += np.outer(groups, truth * X.data.std(axis=0)) + means
    if design in ("gaps", "all together"):  # low values go missing more often
        is_low = data - np.outer(groups, truth * X.data.std(axis=0)) < means
        data[rng.random(data.shape) < np.where(is_low, 0.15, 0.05)] = np.nan
    found = prepared(replace(X, data=data), sheet, regions={"": []}, **options)
    family = build_planned_family(found, regions)
    effects = build_effect_bounds_for_family(family, found, regions)
    assert "fixed regions" in family.method and "fixed regions" in effects.method
    wrong_signs = (
        effects.beyond(0, side).bound(is_wrong).min_true
        for side, is_wrong in (("up", truth <= 0), ("down", truth >= 0))
    )
    return family, family.bound(truth == 0).min_true > 0, any(wrong_signs)


def measure(setting: tuple[str, str, bool], studies: int) -> dict[str, Any]:
    signs = []

    def counts(rng: np.random.Generator) -> tuple[Any, bool]:
        family, errs, errs_in_signs = study(*setting, rng)
        signs.append(errs_in_signs)
        return family, errs

    row = dict(zip(("source", "design", "effects"), setting, strict=True))
    return row | tally(counts, setting, studies) | {"sign_errors": sum(signs)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--studies", type=int, default=500)
    studies = parser.parse_args().studies
    settings = [
        (source, design, has_effects)
        for design, (sources, _, _) in DESIGNS.items()
        for source, has_effects in itertools.product(sources, (False, True))
    ]
    table = run_all(measure, settings, [studies] * len(settings), FILE)
    exit_if_above(table.assign(errors=table[["errors", "sign_errors"]].max(axis=1)), 0.075)


if __name__ == "__main__":
    main()
