"""Finding λ and its thresholds for a test, under every kind of draw that the test needs."""

import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from posthoc._checks import resolve_n_jobs
from posthoc._inputs import Seed
from posthoc._progress import progress_bar
from posthoc._remedies import option
from posthoc._types import Array
from posthoc.calibration._drawing import required_null_draw_sets
from posthoc.calibration._nulls import RankableNullDraws
from posthoc.calibration._pivots import n_violating_draws_allowed
from posthoc.calibration._region_draws import RegionMinimumDraws
from posthoc.calibration._step_down import LambdaSolver
from posthoc.calibration._templates import ThresholdCurves
from posthoc.families import ThresholdsByLevel
from posthoc.hypotheses import Regions, hypotheses_from
from posthoc.stats import TestResult

if TYPE_CHECKING:
    from distributed import Client

_FEW_SAMPLES_REMEDY = (
    f"more samples, or a moderated linear model ({option('moderate', 'capped')}) whose "
    f"p-values go to the Simes inequality ({option('method', 'simes')} with "
    f"{option('template', 'balanced')})"
)


@dataclass(frozen=True, eq=False)
class DrawOptions:
    """The keywords of `calibrate` that choose the null draws, and how they are computed."""

    n_permutations: int = 1000
    permutations: ArrayLike | None = None
    rng: Seed = None
    n_jobs: int | None = None
    client: "Client | None" = None
    progress: bool = False


@dataclass(frozen=True, eq=False)
class CalibrationSolution:
    """The result of a calibration: λ, its thresholds, and the draws that they came from."""

    lambda_: float
    thresholds: Array
    other_levels: ThresholdsByLevel  # thresholds at the levels that estimates use
    seed: int | None
    n_draws: int
    too_few_draws_message: str | None  # a warning, if the draws are too few for any discovery


def calibrate_thresholds(
    test: TestResult,
    alpha: float,
    curves: ThresholdCurves,
    draw_options: DrawOptions,
    *,
    step_down: bool = False,
    of_errors: bool = False,
    n_splits: int = 1,
    regions: Regions | None = None,
) -> CalibrationSolution:
    """Find λ and its thresholds at the level `alpha` / `n_splits`.

    With `of_errors`, the draws are of the data less their fitted effects. With `regions`, the
    thresholds are to hold inside each region, and not among all hypotheses.

    A test with sample weights may be calibrated under both permutations and sign flips. The smaller
    λ is then taken, which is valid if either kind of draw is.
    """
    hypotheses, solutions = hypotheses_from(test), []
    title, level = "Calibrating sizes" if of_errors else "Calibrating", alpha / n_splits
    draw_arguments = draw_options.n_permutations, draw_options.permutations, draw_options.rng
    for test_draws in required_null_draw_sets(
        test, *draw_arguments, draw_options.n_jobs, draw_options.client, of_errors=of_errors
    ):
        draws: RankableNullDraws = test_draws
        if regions is not None:
            draws = RegionMinimumDraws(
                test_draws, regions, hypotheses.n, resolve_n_jobs(draw_options.n_jobs)
            )
        with progress_bar(title, hypotheses.m, draw_options.progress) as advance:
            solver = LambdaSolver(draws, curves, hypotheses.p, step_down, advance)
            lambda_, thresholds = solver.find_lambda_and_thresholds(
                below := n_violating_draws_allowed(level, draws.size)
            )
        # If more draws must tie with the data than may lie under λ, nothing can be discovered.
        too_few_draws_message = (
            describe_too_few_draws(draws, level) if below < draws.n_ties_with_observed else None
        )
        other_levels = solver.thresholds_for_point_estimates(alpha, n_splits)
        solutions.append(
            CalibrationSolution(
                lambda_, thresholds, other_levels, draws.seed, draws.size, too_few_draws_message
            )
        )
    strictest = min(solutions, key=lambda solution: solution.lambda_)
    # At the other levels too, each threshold is the least over the kinds of draw.
    by_level = {
        level: np.min([solution.other_levels.by_level[level] for solution in solutions], axis=0)
        for level in strictest.other_levels.by_level
    }
    return replace(
        strictest,
        other_levels=replace(strictest.other_levels, by_level=by_level),
        seed=next((solution.seed for solution in solutions if solution.seed is not None), None),
        n_draws=solutions[0].n_draws,
        too_few_draws_message=solutions[0].too_few_draws_message,
    )


def describe_too_few_draws(draws: RankableNullDraws, level: float, name: str = "alpha") -> str:
    """Return a warning that the draws allow no discovery, with the least level that would."""
    # Round up to six decimals, so that the level named is not too low.
    min_level = math.ceil(draws.n_ties_with_observed / draws.size * 1e6 - 1e-6) / 1e6
    if draws.is_whole_group:
        cause = f"this design has only {draws.size:,} distinct permutations"
    else:
        cause = f"there are only {draws.size:,} permutations"
    remedy = _FEW_SAMPLES_REMEDY if draws.is_whole_group else "more permutations"
    min_level_phrase = (
        f"the smallest {name} that could work is {min_level:g}"
        if min_level < 1
        else "no level works"
    )
    return (
        f"no discovery is possible at {name} = {level:g}, whatever the data: {cause}, of which "
        f"{draws.n_ties_with_observed:,} must give the observed p-values; {min_level_phrase}. "
        f"Otherwise it takes {remedy}"
    )
