"""The simulated and real settings of the validity study."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np
from scipy import special

import posthoc as ph
from benchmarks._measure import read_study

M = 100


@cache
def real_noise(name: str, scaled: bool = True) -> Any:
    """The data less their group means, so that no signal is left.

    They have unit variance if `scaled`, and else their own variance and overall mean.
    """
    X, groups = read_study(name)
    means = X.mean(axis=0)
    for level in (0, 1):
        X[groups == level] -= X[groups == level].mean(axis=0)
    if not scaled:
        return X + means
    return X[:, X.std(axis=0) > 0] / X.std(axis=0)[X.std(axis=0) > 0]


def negative_binomial(depths: Any, m: int, rng: np.random.Generator) -> Any:
    """Counts of m genes at these relative depths, with dispersions that fall with the mean."""
    level = rng.lognormal(4, 1.5, m)
    size = 1 / ((0.05 + 2 / level) * rng.lognormal(0, 0.5, m))
    return rng.negative_binomial(size, size / (size + np.outer(depths, level)))


def cell_counts(donors: int, each: int, m: int, rng: np.random.Generator) -> tuple[Any, Any]:
    """Counts of cells whose donors differ at random, and each cell's donor."""
    means = rng.lognormal(0, 1, m) * rng.lognormal(0, 0.3, (donors, m))
    donor = np.repeat(range(donors), each)
    return rng.poisson(means[donor]), donor


@dataclass(frozen=True)
class Setting:
    name: str
    kind: str = "gaussian"
    correlation: float = 0.0
    dependence: str = "equicorrelated"
    sizes: tuple[int, int] = (15, 15)
    effect: float = 1.5
    m: int = M

    def noise(self, rng: np.random.Generator) -> Any:
        n = sum(self.sizes)
        if self.kind in ("leukemia", "localizer"):  # random samples, and a run of hypotheses
            X = real_noise(self.kind)
            start = rng.integers(X.shape[1] - self.m)
            return X[rng.permutation(len(X))[:n], start : start + self.m]
        df = 3 if self.kind == "heavy" else None
        X = ph.simulate.noise(
            n, self.m, correlation=self.correlation, dependence=self.dependence, df=df, rng=rng
        )
        if self.kind == "unequal variances":
            X[: self.sizes[0]] *= 3
        return X.round() if self.kind == "ties" else X

    @property
    def holds(self) -> set[str]:
        """The assumptions that are known to hold."""
        holds = {"own null"}
        if self.kind != "unequal variances":
            holds |= {"exchangeable", "symmetric"}
        if self.kind == "gaussian":  # Student's p-values are then exact
            holds |= {"valid", "positive"} | ({"independent"} if self.correlation == 0 else set())
        return holds


SETTINGS = [
    Setting("independent"),
    Setting("equicorrelated", correlation=0.5),
    Setting("smooth", correlation=0.9, dependence="smooth"),
    Setting("heavy tails", "heavy", 0.3, effect=2),
    Setting("ties", "ties", 0.3, effect=2),
    Setting("groups of 3 and 8", correlation=0.3, sizes=(3, 8), effect=3),
    Setting("unequal variances", "unequal variances", sizes=(6, 24), effect=4),
    Setting("leukemia noise", "leukemia"),
    Setting("localizer noise", "localizer"),
    Setting("leukemia noise, m = 10,000", "leukemia", m=10_000),
    Setting("localizer noise, m = 10,000", "localizer", m=10_000),
]


class Study:
    """One draw of a setting, with the signal in its first hypotheses."""

    def __init__(self, setting: Setting, signal: float, rng: np.random.Generator) -> None:
        self.setting, self.rng = setting, rng
        self.groups = np.repeat([0, 1], setting.sizes)
        self.is_signal = np.arange(setting.m) < signal * setting.m
        self.X = setting.noise(rng) + setting.effect * np.outer(self.groups, self.is_signal)

    def two_sample(self, statistic: str) -> Any:
        return ph.two_sample(self.X, self.groups, statistic=statistic)

    @cached_property
    def welch(self) -> Any:
        return self.two_sample("welch")

    @cached_property
    def student(self) -> Any:
        return self.two_sample("student")

    def paired(self) -> Any:
        pairs = min(self.setting.sizes)
        return ph.one_sample(self.X[-pairs:] - self.X[:pairs])

    def correlation(self) -> Any:
        return ph.correlation(self.X, self.groups + self.rng.normal(0, 0.2, len(self.X)))

    def linear_model(self) -> Any:
        """A covariate that goes with the groups moves every hypothesis."""
        covariate = self.groups + self.rng.standard_normal(len(self.X))
        X = self.X + covariate[:, None]
        return ph.linear_model(X, np.column_stack([self.groups, covariate]), [1, 0])

    def in_batches(self) -> tuple[Any, Any, Any]:
        """Data with a batch effect, the batches, and an age. Group and age go with the batch."""
        batch = self.groups ^ (np.arange(len(self.X)) % 4 == 0)
        return self.X + 3 * batch[:, None], batch, self.rng.normal(2 * batch)

    def blocked(self) -> Any:
        X, batch, _ = self.in_batches()
        return ph.two_sample(X, self.groups, blocks=batch)

    def blocked_model(self) -> Any:
        X, batch, age = self.in_batches()
        return ph.linear_model(X, np.column_stack([self.groups, age]), [1, 0], blocks=batch)

    def known_null(self) -> Any:
        """Gaussian scores with the setting's correlation."""
        shape = {"correlation": self.setting.correlation, "dependence": self.setting.dependence}

        def scores(rng: np.random.Generator, size: int) -> Any:
            return ph.simulate.noise(size, M, rng=rng, **shape)

        p = special.ndtr(scores(self.rng, 1)[0] - 4 * self.is_signal)
        return ph.known_null(p, lambda rng, size: special.ndtr(scores(rng, size)))

    @cached_property
    def fisher(self) -> Any:
        """Independent counts among 25 subjects a group, whatever the setting's noise."""
        base = np.where(np.arange(M) % 2, 0.1, 0.02)
        a, c = (
            self.rng.binomial(25, np.where(self.is_signal, 0.5, base)),
            self.rng.binomial(25, base),
        )
        return ph.fisher_exact(np.column_stack([a, 25 - a, c, 25 - c]))


@cache
def learned(setting: Setting) -> Any:
    pilot = Study(setting, 0, np.random.default_rng(12345))
    return ph.learn_template(pilot.welch, k_max=50, rng=0)


Make = Callable[[Study], Any]
