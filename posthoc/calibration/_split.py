"""Calibrating each of c contrasts alone, at α/c.

When contrasts are pooled, the one with the widest null sets λ for all. Split, each keeps its own,
and they need no common draws, so they may be of different samples.
"""

from collections.abc import Iterator
from dataclasses import replace

from posthoc._checks import seed_from
from posthoc._errors import warn
from posthoc.calibration._solution import DrawOptions, Solution, solve
from posthoc.calibration._templates import Curves, Template
from posthoc.families import Guarantee
from posthoc.hypotheses import Hypotheses, hypotheses_from, parts_of
from posthoc.stats import Joint, TestResult, joint_wording, null_of


def contrasts_alone(test: TestResult) -> tuple[TestResult, ...]:
    """Return the separate test of each contrast, or () for a test of one contrast."""
    return null.alone if isinstance(null := null_of(test), Joint) else ()


def solve_each(
    test: TestResult,
    hypotheses: Hypotheses,
    alpha: float,
    template: str | Template,
    k_max: int | None,
    drawing: DrawOptions,
    *,
    step_down: bool = False,
    of_errors: bool = False,
) -> Iterator[tuple[Hypotheses, Curves, Solution]]:
    """Calibrate each of c contrasts at α/c, and yield its hypotheses, curves and solution.

    Every contrast gets the same seed, so its result equals that of calibrating it alone.
    """
    tests, drawing = contrasts_alone(test), replace(drawing, rng=seed_from(drawing.rng))
    for (name, part), alone in zip(parts_of(hypotheses).items(), tests, strict=True):
        curves = Curves.of(template, part.m, k_max)
        steps = step_down and hypotheses_from(alone).origin.test != "bootstrap"
        found = solve(
            alone, alpha, curves, drawing, step_down=steps, of_errors=of_errors, parts=len(tests)
        )
        if found.too_few:
            warn(f"for the contrast {name!r}, {found.too_few}")
        yield part, curves, found


def split_guarantee(
    test: TestResult, alpha: float, start: str, solutions: list[Solution]
) -> Guarantee:
    """Return the joint guarantee of contrasts that were calibrated separately.

    `start` is the beginning of the method's description, up to the name of the test.
    """
    name, assumption = joint_wording(contrasts_alone(test))
    method = f"{start} on the {name}, with each of the {len(solutions)} contrasts calibrated alone "
    method += f"at alpha/{len(solutions)}"
    seed = next((own.seed for own in solutions if own.seed is not None), None)
    size = max(own.size for own in solutions)
    return Guarantee(alpha, method, assumption, seed, size, way="drawn")


def of_part(whole: Guarantee, hypotheses: Hypotheses, found: Solution) -> Guarantee:
    """Return the joint guarantee with the λ and the number of draws of one contrast."""
    return replace(whole, lambda_=found.lambda_, n_permutations=found.size, among=hypotheses.m)
