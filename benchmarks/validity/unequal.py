"""How often `analyze` errs on real noise that differs between the samples, by its own plan.

Writes unequal.tsv, and fails above 2.5 α; for emotion's real score, above 1.5 α. Small groups
whose spread differs in a part of the genes have no limit, since the headline warns of them. With
`--spreads equal` it only prints how often the same studies err without the check and its weights.
"""

import argparse
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks._measure import data_folder
from benchmarks._noise import (
    centred_noise,
    claims_any,
    exit_if_above,
    noise,
    planned,
    run_all,
    tally,
)
from posthoc.samples import Matrix

FILE = Path(__file__).with_name("unequal.tsv")
Study = tuple[Matrix, pd.DataFrame, dict[str, Any]]
Generator = np.random.Generator


def spread(source: str, factors: np.ndarray, rng: Generator, share: float = 1) -> Matrix:
    """Random samples, each so many times as spread in this share of the hypotheses."""
    X, means = centred_noise(source)
    data = X.data[rng.permutation(X.shape[0])[: len(factors)]]
    is_changed = rng.random(X.shape[1]) < share
    return replace(X, data=data * np.where(is_changed, factors[:, None], 1) + means)


def groups(
    source: str,
    sizes: tuple[int, int],
    factor: float,
    rng: Generator,
    *,
    share: float = 1,
    covariate: bool = False,
    moderated: bool = False,
) -> Study:
    sheet = pd.DataFrame({"g": np.repeat(["a", "b"], sizes), "age": rng.normal(size=sum(sizes))})
    options = {"group": "g", "covariate": "age" if covariate else None}
    if moderated:
        options = {"formula": "~ g"}
    return spread(source, np.repeat([factor, 1], sizes), rng, share), sheet, options


def real_score(rng: Generator) -> Study:
    X = centred_noise("emotion")[0]
    sheet = pd.read_csv(data_folder() / "emotion/participants.tsv", sep="\t")
    flipped = replace(X, data=X.data * rng.choice([-1, 1], (X.shape[0], 1)))
    return flipped, sheet[["success"]], {"formula": "~ success"}


def trait(source: str, share: float, rng: Generator) -> Study:
    values = rng.normal(size=30)
    X = spread(source, np.exp(0.5 * values), rng, share)
    return X, pd.DataFrame({"trait": values}), {"formula": "~ trait"}


def four_groups(source: str, size: int, rng: Generator) -> Study:
    X = spread(source, np.repeat([1, 1, 0.5, 0.5], size), rng)
    sheet = pd.DataFrame({"g": np.repeat(list("abcd"), size)})
    return X, sheet, {"formula": "~ g", "contrast": "g: b vs a"}


def small_cells(rng: Generator) -> Study:
    sizes = [4, 12, 12, 4]
    sheet = pd.DataFrame({"s": np.repeat(list("FFMM"), sizes), "g": np.repeat(list("abab"), sizes)})
    X = spread("pickrell", np.repeat([1.5, 1, 1, 1.5], sizes), rng)
    return X, sheet, {"formula": "~ s * g", "contrast": "s:g"}


def shallow(sizes: tuple[int, int], factor: int, rng: Generator) -> Study:
    X = noise("yeast")
    counts = X.data[rng.permutation(X.shape[0])[: sum(sizes)]].astype(int)
    counts[sizes[0] :] = rng.binomial(counts[sizes[0] :], 1 / factor)
    sheet = pd.DataFrame({"g": np.repeat(["a", "b"], sizes)})
    return replace(X, data=counts.astype(float)), sheet, {"group": "g"}


def arms(contrast: str, rng: Generator) -> Study:
    """Six subjects who are twice as spread as twelve others, each measured twice."""
    sheet = pd.DataFrame({"arm": np.repeat(["a", "b"], [12, 24]), "time": ["t0", "t1"] * 18})
    sheet["subject"] = (sheet.index // 2).astype(str)
    X = spread("leukemia", np.repeat([2, 1], [12, 24]), rng)
    return X, sheet, {"formula": "~ arm * time", "contrast": contrast, "block": "subject"}


def small_arm(source: str, larger: int, rng: Generator) -> Study:
    """Two subjects against more, measured twice. A tenth of their genes have 3 times the spread."""
    sizes = [4, 2 * larger]
    sheet = pd.DataFrame({"arm": np.repeat(["a", "b"], sizes), "time": ["t0", "t1"] * (2 + larger)})
    sheet["subject"] = (sheet.index // 2).astype(str)
    X = spread(source, np.repeat([3, 1], sizes), rng, share=0.1)
    return X, sheet, {"formula": "~ arm * time", "contrast": "arm:time", "block": "subject"}


def three_groups(rng: Generator) -> Study:
    sheet = pd.DataFrame({"g": np.repeat(list("abc"), [6, 12, 12])})
    return spread("pickrell", np.repeat([2, 1, 1], [6, 12, 12]), rng), sheet, {"formula": "~ g"}


SETTINGS: dict[tuple[str, str], Callable[[Generator], Study]] = {
    ("emotion", "a slope on the real score"): real_score,
    ("leukemia", "10 against 30, × 1.4"): partial(groups, "leukemia", (10, 30), 1.4),
    ("leukemia", "the same, with a covariate"): partial(
        groups, "leukemia", (10, 30), 1.4, covariate=True
    ),
    ("leukemia", "10 against 30, × 3 in a tenth"): partial(
        groups, "leukemia", (10, 30), 3, share=0.1
    ),
    ("leukemia", "10 against 10, × 3"): partial(groups, "leukemia", (10, 10), 3),
    ("leukemia", "6 against 24, × 3"): partial(groups, "leukemia", (6, 24), 3),
    ("pickrell", "6 against 6, × 2"): partial(groups, "pickrell", (6, 6), 2),
    ("leukemia", "3 against 3, × 2"): partial(groups, "leukemia", (3, 3), 2),
    ("pickrell", "spread grows with a trait"): partial(trait, "pickrell", 1),
    ("emotion", "the same, in a tenth"): partial(trait, "emotion", 0.1),
    ("leukemia", "two of four groups, 3 each"): partial(four_groups, "leukemia", 3),
    ("pickrell", "two of four groups, 6 each"): partial(four_groups, "pickrell", 6),
    ("pickrell", "2 × 2, the small cells × 1.5"): small_cells,
    ("pickrell", "three groups, the small one × 2"): three_groups,
    ("yeast", "18 against 6 at a fifth of the depth"): partial(shallow, (18, 6), 5),
    ("yeast", "20 against 20 at a tenth of the depth"): partial(shallow, (20, 20), 10),
    ("leukemia", "arm × time, the small arm × 2"): partial(arms, "arm:time"),
    ("leukemia", "between arms, the small one × 2"): partial(arms, "arm"),
}
# Weights cannot mend the spread of single genes. The headline gives these rates, and
# `noisy_hypotheses` measures the caveat on them.
SMALL_GROUPS: dict[tuple[str, str], Callable[[Generator], Study]] = {
    **{
        ("leukemia", f"arm × time, 2 against {n}, × 3 in a tenth"): partial(
            small_arm, "leukemia", n
        )
        for n in (4, 6)
    },
    **{
        ("leukemia", f"{a} against {b}, × 3 in a tenth"): partial(
            groups, "leukemia", (a, b), 3, share=0.1
        )
        for a, b in [(2, 4), (2, 6), (2, 12), (3, 4), (3, 6), (3, 12), (4, 5), (4, 12), (7, 21)]
    },
    **{
        ("leukemia", f"{a} against {b} by a formula, × 3 in a tenth"): partial(
            groups, "leukemia", (a, b), 3, share=0.1, moderated=True
        )
        for a, b in [(2, 6), (2, 12), (3, 6), (3, 12), (4, 12), (5, 10), (8, 12)]
    },
}
SETTINGS |= SMALL_GROUPS


def measure(setting: tuple[str, str], studies: int, spreads: str | None = None) -> dict[str, Any]:
    def study(rng: Generator) -> tuple[Any, bool]:
        X, sheet, options = SETTINGS[setting](rng)
        return claims_any(planned(X, sheet, spreads=spreads, **options))

    return {"source": setting[0], "design": setting[1]} | tally(study, setting, studies)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--studies", type=int, default=500)
    parser.add_argument("--spreads", choices=["equal"])
    parser.add_argument("--small-groups", action="store_true", help="measure only those again")
    given = parser.parse_args()
    if given.spreads:
        for setting in SETTINGS:
            print(*measure(setting, given.studies, given.spreads).values(), sep="\t", flush=True)
        return
    settings = list(SMALL_GROUPS if given.small_groups else SETTINGS)
    table = run_all(measure, settings, [given.studies] * len(settings), FILE)
    table = table[~table["design"].isin([design for _, design in SMALL_GROUPS])]
    limits = np.where(table["design"].str.contains("real score"), 0.075, 0.125)
    exit_if_above(table, limits)


if __name__ == "__main__":
    main()
