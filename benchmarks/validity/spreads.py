"""Unequal spreads on real noise, at α = 10%: `python -m benchmarks.validity.spreads`."""

import sys
import warnings

import numpy as np
from threadpoolctl import threadpool_limits

import posthoc as ph
from benchmarks._settings import real_noise

ALPHA, STUDIES = 0.1, 300
# The sizes of the groups, and how many times as spread the first is.
SETTINGS = [(10, 10, 3), (6, 24, 3), (20, 20, 3), (12, 36, 1.5), (40, 39, 3)]


def errors(setting: tuple[int, int, float], spreads: str, studies: int, m: int = 4000) -> int:
    """How many studies of leukemia noise claim a discovery."""
    (first, second, factor), rng, found = setting, np.random.default_rng(0), 0
    X, groups = real_noise("leukemia"), np.arange(first + second) < first
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        for _ in range(studies):
            start = rng.integers(X.shape[1] - m)
            own = X[rng.permutation(len(X))[: len(groups)], start : start + m]
            test = ph.two_sample(
                own * np.where(groups, factor, 1)[:, None], groups, spreads=spreads
            )
            family = ph.calibrate(
                test, ALPHA, template="balanced", n_permutations=300, rng=rng, n_jobs=1
            )
            found += family.envelope()["min_true"].iloc[-1] > 0
    return int(found)


def main() -> None:
    rates = {
        way: [errors(each, way, STUDIES) / STUDIES for each in SETTINGS]
        for way in ("equal", "unequal")
    }
    for way, own in rates.items():
        print(f'| spreads="{way}" | ' + " | ".join(f"{100 * rate:.0f}" for rate in own) + " |")
    sys.exit(max(rates["unequal"]) > ALPHA)


if __name__ == "__main__":
    main()
