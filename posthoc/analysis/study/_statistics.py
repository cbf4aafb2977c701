"""The statistics that can be asked for, and what each can do."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal

from posthoc.stats import TestResult, two_sample


@dataclass(frozen=True)
class StatisticSpec:
    """A test statistic that the user can choose, and the features that it supports.

    `test` takes X and the groups, with the keywords `alternative`, `reference` and `blocks`.

    A feature, such as covariates, is provided by running the linear model in place of `test`. So
    only a statistic that is a special case of that model may support one. An option that needs an
    unsupported feature is refused, and the plan never chooses it.
    """

    test: Callable[..., TestResult] | None = None  # None if a linear model or a slope does it
    compares: Literal["two groups", "groups", "a number"] = "two groups"
    covariates: bool = False  # it can adjust for covariates
    moderation: bool = False  # its variances can be moderated by empirical Bayes
    weights: bool = False  # its samples can be weighted by their noise
    gaps: bool = False  # it can test a row with missing values


_ALL_FEATURES: dict[str, Any] = dict.fromkeys(("covariates", "moderation", "weights", "gaps"), True)
STATISTICS = {
    "welch": StatisticSpec(partial(two_sample, statistic="welch")),
    "student": StatisticSpec(partial(two_sample, statistic="student"), **_ALL_FEATURES),
    "wilcoxon": StatisticSpec(partial(two_sample, statistic="wilcoxon")),
    "correlation": StatisticSpec(compares="a number", **_ALL_FEATURES),
    "anova": StatisticSpec(compares="groups", **_ALL_FEATURES),
}
UNSPECIFIED_STATISTIC = StatisticSpec(**_ALL_FEATURES)  # where none is named, the design chooses
BOOTSTRAP = StatisticSpec(partial(two_sample, statistic="welch", spreads="unequal"))
