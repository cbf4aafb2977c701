"""How often `analyze` errs within one of several tissues, and on the signs and sizes of small
studies.

The tissues are real: lymphoblastoid cell lines, which are split at random, and airway muscle. The
effects are added to real noise, and a study errs if any set, size and side could be chosen so that
its claim is wrong. Writes small.tsv, and fails above 1.5 α; for two against two, above 2 α.
"""

import argparse
from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import posthoc as ph
from benchmarks._measure import data_folder
from benchmarks._noise import (
    COLUMNS,
    SOURCES,
    centred_noise,
    claims_any,
    exit_if_above,
    planned,
    prepared,
    run_all,
    tally,
)
from posthoc.analysis._effects import build_planned_effect_bounds
from posthoc.families import errors_and_largest_passing_pvalues
from posthoc.hypotheses import two_sided_t_pvalues
from posthoc.samples import Matrix

FILE = Path(__file__).with_name("small.tsv")
Generator = np.random.Generator
_CHANGED, _STRONG = 0.2, 3  # the share of the hypotheses, and their effects in standard deviations


@cache
def _tissues() -> tuple[np.ndarray, np.ndarray]:
    """Counts of the same genes in the female cell lines, and in the eight airway cultures."""
    sheet = ph.read_samples(data_folder() / "pickrell/samples.tsv")
    blood = ph.read_matrix(data_folder() / "pickrell/counts.tsv.gz", sheet.index)
    airway = ph.read_matrix(data_folder() / "airway/counts.csv.gz")
    genes = blood.columns.intersection(airway.columns)
    genes = genes[:: len(genes) // COLUMNS]
    return blood.loc[sheet["sex"] == "female", genes].to_numpy(), airway[genes].to_numpy()


def within_a_tissue(size: int, rng: Generator, spreads: str | None = None) -> tuple[Any, bool]:
    counts = np.vstack([own[rng.permutation(len(own))[: 2 * size]] for own in _tissues()])
    tissue, group = np.repeat(["blood", "airway"], 2 * size), np.tile(["a", "b"], 2 * size)
    sheet = pd.DataFrame({"tissue": tissue, "g": group})
    design = {"formula": "~ tissue * g", "contrast": "g: b vs a in tissue=blood"}
    return claims_any(planned(Matrix(counts), sheet, spreads=spreads, **design))


def with_effects(sizes: tuple[int, int], paired: bool, rng: Generator) -> tuple[Any, bool]:
    X, means = centred_noise(rng.choice(SOURCES))
    is_changed = rng.random(X.shape[1]) < _CHANGED
    truth = _STRONG * rng.normal(size=X.shape[1]) * X.data.std(axis=0) * is_changed
    sheet = pd.DataFrame({"g": np.repeat(["a", "b"], sizes)})
    sheet["pair"] = sheet.groupby("g").cumcount().astype(str)
    data = X.data[rng.permutation(X.shape[0])[: len(sheet)]] + means
    data += np.outer(sheet["g"] == "b", truth)
    found = prepared(replace(X, data=data), sheet, group="g", pair="pair" if paired else None)
    effects = build_planned_effect_bounds(found, 0.05)
    errors, thresholds = errors_and_largest_passing_pvalues(effects)
    of_errors = np.sort(
        two_sided_t_pvalues(np.abs(errors.estimates - truth) / errors.se, errors.df)
    )
    return effects.beyond(), bool((of_errors[: len(thresholds)] <= thresholds).any())


SETTINGS: dict[tuple[str, str], Callable[[Generator], tuple[Any, bool]]] = {
    **{("tissues", f"{n}+{n} in one tissue"): partial(within_a_tissue, n) for n in (2, 3, 4)},
    **{
        ("all", f"{a}+{b} with effects"): partial(with_effects, (a, b), False)
        for a, b in ((2, 2), (2, 3), (3, 3), (4, 4))
    },
    **{
        ("all", f"{n} pairs with effects"): partial(with_effects, (n, n), True)
        for n in (2, 3, 4, 6)
    },
}


def measure(setting: tuple[str, str], studies: int) -> dict[str, Any]:
    return {"source": setting[0], "design": setting[1]} | tally(SETTINGS[setting], setting, studies)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--studies", type=int, default=500)
    parser.add_argument("--pooled", action="store_true", help="only print what pooling would do")
    given = parser.parse_args()
    if given.pooled:
        for size in (2, 3, 4):
            print(size, tally(partial(within_a_tissue, size, spreads="equal"), size, given.studies))
        return
    table = run_all(measure, list(SETTINGS), [given.studies] * len(SETTINGS), FILE)
    limits = np.where(table["design"].str.startswith("2+2"), 0.1, 0.075)
    exit_if_above(table, limits)


if __name__ == "__main__":
    main()
