"""Errors of the bounds on signs and sizes, at α = 10%: `python -m benchmarks.validity.effects`."""

import warnings
from typing import Any

import numpy as np
from scipy import stats
from threadpoolctl import threadpool_limits

import posthoc as ph
from benchmarks._measure import data_folder
from posthoc.calibration import standard_errors_or_reason

ALPHA, STUDIES = 0.1, 400
METHODS: dict[str, dict[str, Any]] = {
    "simes": {},
    "calibrate": {"method": "calibrate", "n_permutations": 200, "rng": 0, "n_jobs": 1},
}


def may_err(test: ph.TestResult, effects: ph.EffectBounds, truth: Any) -> bool:
    """Whether any set, size and side gets a wrong bound, or could if the sizes were all alike.

    No bound can be wrong unless k of the estimates' errors have q-values under t_k.
    """
    errors = standard_errors_or_reason(test)
    q = np.sort(2 * stats.t.sf(np.abs(errors.estimates - truth) / errors.se, errors.df))
    return bool((q <= effects.thresholds).any())


def errs_at(effects: ph.EffectBounds, truth: Any, sizes: Any) -> bool:
    """Whether a set of those that are not beyond one of these sizes is given a discovery."""
    return any(
        effects.beyond(size, side).bound(towards <= size).min_true > 0
        for size in sizes
        for side, towards in (("up", truth), ("down", -truth), ("both", np.abs(truth)))
    )


def simulated(method: str, correlation: float, studies: int) -> tuple[float, float]:
    """The rate alone, and with the plain bound. Four fifths of the hypotheses shift, strongly."""
    rng, groups, found = np.random.default_rng(0), np.arange(30) >= 15, []
    for _ in range(studies):
        truth = rng.normal(0, 3, 500) * (np.arange(500) < 400)
        X = ph.simulate.noise(30, 500, correlation=correlation, rng=rng) + np.outer(groups, truth)
        test, options = ph.two_sample(X, groups, statistic="student"), dict(METHODS[method])
        is_wrong = may_err(test, ph.effect_bounds(test, ALPHA, **options), truth)
        plain = (
            ph.calibrate(test, ALPHA, **options)
            if options.pop("method", None)
            else ph.closed_testing(test, ALPHA)
        )
        found.append((is_wrong, is_wrong or plain.bound(truth == 0).min_true > 0))
    return tuple(np.mean(found, axis=0))


def yeast(method: str, size: int, studies: int) -> tuple[float, float]:
    """Against the whole study: the rate at four sizes, and at any size at all."""
    sheet = ph.read_samples(data_folder() / "yeast/samples.tsv")
    counts = ph.read_matrix(data_folder() / "yeast/counts.tsv.gz", sheet.index)
    X = ph.log_cpm(counts.loc[sheet.index[sheet["quality"] == "good"]])
    is_mutant, X = (sheet.loc[X.index, "strain"] == "Snf2").to_numpy(), X.to_numpy()
    truth, rng, found = (
        X[is_mutant].mean(axis=0) - X[~is_mutant].mean(axis=0),
        np.random.default_rng(0),
        [],
    )
    for _ in range(studies):
        rows = np.concatenate(
            [rng.permutation(np.flatnonzero(g))[:size] for g in (is_mutant, ~is_mutant)]
        )
        test = ph.two_sample(X[rows], is_mutant[rows], statistic="student")
        effects = ph.effect_bounds(test, ALPHA, **METHODS[method])
        found.append((errs_at(effects, truth, (0, 0.5, 1, 2)), may_err(test, effects, truth)))
    return tuple(np.mean(found, axis=0))


def main() -> None:
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        for method in METHODS:
            rates = [simulated(method, 0, STUDIES), simulated(method, 0.5, STUDIES)]
            rates += [yeast(method, size, STUDIES // 4) for size in (5, 10)]
            print(
                f"| {method} | "
                + " | ".join(f"{100 * a:.1f}; {100 * b:.1f}" for a, b in rates)
                + " |"
            )


if __name__ == "__main__":
    main()
