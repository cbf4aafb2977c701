"""How often the checks notice values that were fitted or chosen by the groups beforehand.

Each fault is planted in real noise, which is then rounded to three decimals. Its check must speak
on 95% of the studies. The same checks may stop 0.5% of clean studies, and speak on 5%.
"""

import warnings
from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from benchmarks._noise import SOURCES, centred_noise, prepared
from benchmarks.validity.samples import Rng, main
from posthoc.hypotheses import hypotheses_from
from posthoc.samples import Matrix

Study = tuple[np.ndarray, pd.DataFrame, dict[str, Any]]
WORDS = {
    "lost rank": "of freedom, as they do",
    "estimated covariates": "principal components of the residuals",
    "chosen rows": "chosen by their differences",
    "far pair": "differ from each other far more",
}


@cache
def _values(source: str) -> np.ndarray:
    X, means = centred_noise(source)
    return X.data + means


def clean(n: int, rng: Rng) -> Study:
    """Return n random samples of a random source, in two groups, with batches and covariates."""
    values = _values(rng.choice(SOURCES))
    sheet = pd.DataFrame({"group": np.repeat(["a", "b"], n // 2), "age": rng.normal(size=n)})
    sheet["RIN"], sheet["pair"] = rng.normal(size=n), np.tile(np.arange(n // 2), 2).astype(str)
    # Two thirds of each group lie in one batch.
    sheet["batch"] = np.where((np.arange(n) + n // 6) % n < n // 2, "x", "y")
    return values[rng.permutation(len(values))[:n]], sheet, {"group": "group"}


def with_options(options: dict[str, Any], n: int, rng: Rng) -> Study:
    values, sheet, own = clean(n, rng)
    return values, sheet, own | options


def regressed_out(values: np.ndarray, groups: pd.Series, factors: np.ndarray) -> np.ndarray:
    """Return the values less the factors' effects, fitted beside the groups as limma does."""
    design = np.column_stack([pd.get_dummies(groups), factors]).astype(float)
    return values - factors @ np.linalg.lstsq(design, values)[0][-factors.shape[1] :]


def _components(values: np.ndarray, groups: pd.Series, k: int) -> np.ndarray:
    residuals = values - pd.DataFrame(values).groupby(groups).transform("mean").to_numpy()
    return np.linalg.eigh(residuals @ residuals.T)[1][:, -k:]


def batch_removed(n: int, rng: Rng) -> Study:
    values, sheet, options = clean(n, rng)
    batch = np.where(sheet[["batch"]] == "x", 1.0, -1.0)
    return regressed_out(values, sheet["group"], batch), sheet, options


def surrogates_removed(n: int, rng: Rng) -> Study:
    values, sheet, options = clean(n, rng)
    factors = _components(values, sheet["group"], 2) + 0.1 * rng.normal(size=(n, 2))
    return regressed_out(values, sheet["group"], factors), sheet, options


def estimated_covariates(n: int, rng: Rng) -> Study:
    values, sheet, _ = clean(n, rng)
    sheet[["W_1", "W_2"]] = _components(values, sheet["group"], 2)
    return values, sheet, {"formula": "~ W_1 + W_2 + group", "contrast": "group"}


def large_changes(n: int, rng: Rng) -> Study:
    values, sheet, options = clean(n, rng)
    change = values[: n // 2].mean(axis=0) - values[n // 2 :].mean(axis=0)
    return values[:, np.argsort(-np.abs(change))[:60]], sheet, options


def far_pair(n: int, rng: Rng) -> Study:
    """One pair differs four times as much as the median pair does."""
    values, sheet, options = clean(n, rng)
    differences = values[: n // 2] - values[n // 2 :]
    sizes = np.median(np.abs(differences) / differences.std(axis=0), axis=1)
    values[0] = values[n // 2] + 4 * differences[0] * np.median(sizes[1:]) / sizes[0]
    return values, sheet, options | {"pair": "pair"}


_SIZES = (6, 12, 24)
FAULTS: dict[str, tuple[str, Callable[[Rng], Study]]] = {
    f"{name}, {n} samples": (check, partial(study, n))
    for name, check, study, sizes in [
        ("a batch removed", "lost rank", batch_removed, _SIZES),
        ("surrogates removed", "lost rank", surrogates_removed, _SIZES),
        ("estimated covariates", "estimated covariates", estimated_covariates, _SIZES[1:]),
        ("large changes", "chosen rows", large_changes, _SIZES),
        ("a far pair", "far pair", far_pair, _SIZES[1:]),
    ]
    for n in sizes
}
CLEAN: dict[str, Callable[[Rng], Study]] = {
    f"clean {name}, {n} samples": partial(with_options, options, n)
    for name, options in {
        "groups": {},
        "pairs": {"pair": "pair"},
        "covariates": {"covariate": ["age", "RIN"]},
    }.items()
    for n in _SIZES
}


def caveats(study: Study) -> dict[str, str]:
    """Return the scope of each of these checks' caveats, by the check's name."""
    values, sheet, options = study
    found = hypotheses_from(prepared(Matrix(values.round(3)), sheet, **options).tested).caveats
    said = {name: own.scope for own in found for name, words in WORDS.items() if words in own.text}
    if any("lies far from all" in own.text for own in found):  # that names the pair's sample too
        said.setdefault("far sample", "reading")
    return said


def measure(name: str, studies: int) -> dict[str, Any]:
    rng = np.random.default_rng([*FAULTS, *CLEAN].index(name))
    check, study = FAULTS.get(name) or (None, CLEAN[name])
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        found = [caveats(study(rng)) for _ in range(studies)]
    stopped = sum("all" in own.values() for own in found)
    if check is None:
        spoke = sum(not own.keys().isdisjoint(WORDS) for own in found)
        holds = stopped <= 0.005 * studies and spoke <= 0.05 * studies
    else:
        spoke = sum(check in own or (check == "far pair" and "far sample" in own) for own in found)
        holds = spoke >= 0.95 * studies
    return {"study": name, "spoke": spoke, "stopped": stopped, "of": studies, "holds": holds}


if __name__ == "__main__":
    main(__doc__, [*FAULTS, *CLEAN], measure, 200)
