"""λ and its thresholds for a test, under every kind of draw that the test needs."""

import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from posthoc._checks import count_jobs
from posthoc._inputs import Seed
from posthoc._progress import progress_bar
from posthoc._remedies import option
from posthoc._types import Array
from posthoc.calibration._drawing import all_draws
from posthoc.calibration._nulls import RankedDraws
from posthoc.calibration._pivots import allowed_below
from posthoc.calibration._region_draws import RegionDraws
from posthoc.calibration._step_down import Solver
from posthoc.calibration._templates import Curves
from posthoc.families import ThresholdsByLevel
from posthoc.hypotheses import Regions, hypotheses_from
from posthoc.stats import TestResult

if TYPE_CHECKING:
    from distributed import Client

_FEW_SAMPLES = (
    f"more samples, or a moderated linear model ({option('moderate', 'capped')}) whose p-values "
    f"go to the Simes inequality ({option('method', 'simes')} with "
    f"{option('template', 'balanced')})"
)


@dataclass(frozen=True, eq=False)
class DrawOptions:
    """The keywords of `calibrate` that say which draws are made, and where."""

    n_permutations: int = 1000
    permutations: ArrayLike | None = None
    rng: Seed = None
    n_jobs: int | None = None
    client: "Client | None" = None
    progress: bool = False


@dataclass(frozen=True, eq=False)
class Solution:
    """The result of a calibration: λ, its thresholds, and the draws that they came from."""

    lambda_: float
    thresholds: Array
    other_levels: ThresholdsByLevel
    seed: int | None
    size: int  # the number of draws
    too_few: str | None  # why these allow no discovery, if they do not


def solve(
    test: TestResult,
    alpha: float,
    curves: Curves,
    drawing: DrawOptions,
    *,
    step_down: bool = False,
    of_errors: bool = False,
    parts: int = 1,
    regions: Regions | None = None,
) -> Solution:
    """Find λ and its thresholds at the level `alpha` / `parts`.

    With `of_errors`, the draws are of the data less their fitted effects. With `regions`, the
    thresholds are to hold inside each of those, and not among all hypotheses.

    A weighted test may be both permuted and flipped. The smaller λ then holds if either does.
    """
    hypotheses, found = hypotheses_from(test), []
    title, level = "Calibrating sizes" if of_errors else "Calibrating", alpha / parts
    chosen = drawing.n_permutations, drawing.permutations, drawing.rng
    for drawn in all_draws(test, *chosen, drawing.n_jobs, drawing.client, of_errors=of_errors):
        draws: RankedDraws = drawn
        if regions is not None:
            draws = RegionDraws(drawn, regions, hypotheses.n, count_jobs(drawing.n_jobs))
        with progress_bar(title, hypotheses.m, drawing.progress) as advance:
            solver = Solver(draws, curves, hypotheses.p, step_down, advance)
            lambda_, thresholds = solver.solve(below := allowed_below(level, draws.size))
        # If more draws must tie with the data than may lie under λ, nothing can be discovered.
        too_few = too_few_draws(draws, level) if below < draws.ties else None
        other_levels = solver.other_levels(alpha, parts)
        found.append(Solution(lambda_, thresholds, other_levels, draws.seed, draws.size, too_few))
    least = min(found, key=lambda own: own.lambda_)
    # At the other levels too, each threshold is the least over the kinds of draw.
    levels = {
        level: np.min([own.other_levels.by_level[level] for own in found], axis=0)
        for level in least.other_levels.by_level
    }
    return replace(
        least,
        other_levels=replace(least.other_levels, by_level=levels),
        seed=next((own.seed for own in found if own.seed is not None), None),
        size=found[0].size,
        too_few=found[0].too_few,
    )


def too_few_draws(draws: RankedDraws, level: float, name: str = "alpha") -> str:
    """Return a warning that the draws allow no discovery, with the least level that would."""
    # Round up to six decimals, so that the level named is not too low.
    least = math.ceil(draws.ties / draws.size * 1e6 - 1e-6) / 1e6
    if draws.complete:
        cause = f"this design has only {draws.size:,} distinct permutations"
    else:
        cause = f"there are only {draws.size:,} permutations"
    remedy = _FEW_SAMPLES if draws.complete else "more permutations"
    smallest = (
        f"the smallest {name} that could work is {least:g}" if least < 1 else "no level works"
    )
    return (
        f"no discovery is possible at {name} = {level:g}, whatever the data: {cause}, of which "
        f"{draws.ties:,} must give the observed p-values; {smallest}. Otherwise it takes {remedy}"
    )
