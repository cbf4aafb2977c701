"""How often good studies are stopped or warned of: `python -m benchmarks.validity.alarms`.

All the checks that can stop `analyze` may together stop 1% of clean real studies with rich sheets.
The library's warning on unequal noise may speak on 10% of clean studies, and must speak on 90% of
those with unequal noise, if the unweighted test errs in over 15% of them.
"""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from threadpoolctl import threadpool_limits

import posthoc as ph
from benchmarks._noise import SOURCES, claims_any, noise, prepared
from benchmarks.validity import unequal
from benchmarks.validity.samples import Rng, leukemia, main
from posthoc._errors import collect_warnings
from posthoc.samples import Matrix

_SIZES = ((2, 2), (2, 3), (3, 3), (4, 4), (3, 9), (10, 10), (6, 20))

# A few subjects cause this one, as they may by chance. To warn of 90% of it would take warning of
# a sixth of clean slopes, so it is only kept from getting worse.
_KNOWN_MISSES = {"unequal: emotion, a slope on the real score": 0.2}


def stops(X: Matrix, sheet: pd.DataFrame) -> bool:
    try:
        with collect_warnings(raise_on_caveats=True):
            prepared(X, sheet, group="group")
    except ph.InputError:
        return True
    return False


def rich_sheet(source: str, n: int, rng: Rng) -> bool:
    """Twelve columns without an effect: batches, subtypes within the groups, and scores."""
    in_first = np.arange(n) < n // 2
    sheet = {f"batch{k}": rng.integers(k, size=n) for k in (2, 3, 5, 8)}
    sheet |= {f"subtype{k}": 10 * in_first + rng.integers(k, size=n) for k in (2, 3, 5)}
    sheet |= {f"score{k}": rng.normal(size=n) for k in range(3)}
    sheet |= {
        "day": np.arange(n) // 4,
        "age": rng.integers(20, 50, n),
        "group": in_first.astype(str),
    }
    return stops(
        noise(source).take(rng.permutation(noise(source).shape[0])[:n]), pd.DataFrame(sheet)
    )


def own_sheet(n: int, rng: Rng) -> bool:
    X, sheet = leukemia()
    rows = np.concatenate(
        [rng.permutation(own)[: n // 2] for own in sheet.groupby("group").indices.values()]
    )
    return stops(Matrix(X.to_numpy()[rows, ::4], X.index[rows]), sheet.iloc[rows])


def _is_warned(test: ph.TestResult) -> bool:
    return any("spreads differ" in text for text in test.caveats)


def equal_noise(sizes: tuple[int, int], rng: Rng) -> bool:
    X = unequal.spread(rng.choice(SOURCES), np.ones(sum(sizes)), rng)
    return _is_warned(ph.two_sample(X, np.repeat([0, 1], sizes), statistic="student"))


def simulated(rng: Rng) -> bool:
    study = ph.simulate.two_groups(rng=rng)
    return _is_warned(ph.two_sample(study.X, study.groups, statistic="student"))


CLEAN: dict[str, tuple[float, Callable[[Rng], bool]]] = {
    **{
        f"stopped: {own}, {n} samples": (0.01, partial(rich_sheet, own, n))
        for own in SOURCES
        for n in (6, 12, 24)
    },
    **{
        f"stopped: leukemia's own sheet, {n} samples": (0.01, partial(own_sheet, n))
        for n in (12, 40)
    },
    **{f"warned: {a} against {b}": (0.1, partial(equal_noise, (a, b))) for a, b in _SIZES},
    "warned: simulate.two_groups": (0.1, simulated),
}
UNEQUAL = {
    f"unequal: {source}, {design}": make for (source, design), make in unequal.SETTINGS.items()
}


def _unweighted(name: str, rng: Rng) -> tuple[bool, bool]:
    """Whether the library warns, and whether its calibration errs."""
    X, sheet, options = UNEQUAL[name](rng)
    options |= {"statistic": "student"} if "group" in options else {}
    test = ph.read_test(X, samples=sheet, log_cpm=X.kind is None, **options)
    family = ph.calibrate(test, template="balanced", n_permutations=200, rng=rng, n_jobs=1)
    return _is_warned(test), claims_any(family)[1]


def measure(name: str, studies: int) -> dict[str, Any]:
    rng, errors = np.random.default_rng([*CLEAN, *UNEQUAL].index(name)), None
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        if name in CLEAN:
            allowed, speaks = CLEAN[name]
            wrong = spoke = sum(speaks(rng) for _ in range(studies))
        else:
            spoke, errors = np.sum([_unweighted(name, rng) for _ in range(studies)], axis=0)
            allowed = _KNOWN_MISSES.get(name, 0.1)
            wrong = studies - spoke if errors > 0.15 * studies else 0
    holds = stats.binom.sf(wrong - 1, studies, allowed) > 0.01
    return {"study": name, "spoke": spoke, "errors": errors, "of": studies, "holds": holds}


if __name__ == "__main__":
    main(__doc__, [*CLEAN, *UNEQUAL], measure, 150)
