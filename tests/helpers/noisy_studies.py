"""Small simulated studies with unequal noise or missing values."""

import numpy as np
import pandas as pd


def study(seed=0, sizes=(5, 9), factor=3, m=150):
    rng, n = np.random.default_rng(seed), sum(sizes)
    sheet = pd.DataFrame({"g": np.repeat(["a", "b"], sizes), "age": rng.normal(size=n)})
    sheet["batch"] = (np.arange(n) % 2).astype(str)
    Y = rng.normal(size=(n, m)) * rng.lognormal(0, 0.5, m) * np.repeat([factor, 1], sizes)[:, None]
    return Y + 8, sheet


def columns(sheet, *names):
    coded = pd.get_dummies(sheet[list(names)], drop_first=True) if names else sheet[[]]
    return coded.to_numpy(float)


def with_constant(sheet, *names):
    return np.column_stack([np.ones(len(sheet)), columns(sheet, *names)])


def with_gaps(seed, sizes=(6, 8), m=24):
    Y, sheet = study(seed, sizes, 1.5, m)
    rng = np.random.default_rng(seed)
    sheet["three"] = rng.permutation(np.arange(len(Y)) % 3).astype(str)
    Y[:, 2:5] += 5 * columns(sheet, "g")
    for j in range(1, m):  # the first row is complete
        Y[rng.permutation(len(Y))[: rng.integers(5)], j] = np.nan
    Y[:, 1] = np.where(sheet["g"] == "a", np.nan, rng.normal(size=len(Y)))  # seen in one group
    return Y, sheet
