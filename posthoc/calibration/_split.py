"""Calibrating each of c contrasts alone, at α/c.

When contrasts are pooled, the one with the widest null sets λ for all. Split, each keeps its own,
and they need no common draws, so they may be of different samples.
"""

from collections.abc import Iterator
from dataclasses import replace

from posthoc._checks import integer_seed_from_rng
from posthoc._errors import warn
from posthoc.calibration._solution import CalibrationSolution, DrawOptions, calibrate_thresholds
from posthoc.calibration._templates import Template, ThresholdCurves
from posthoc.families import Guarantee
from posthoc.hypotheses import Hypotheses, hypotheses_by_contrast, hypotheses_from
from posthoc.stats import JointNull, TestResult, combine_names_and_assumptions, null_distribution_of


def separate_contrast_tests(test: TestResult) -> tuple[TestResult, ...]:
    """Return the separate test of each contrast, or () for a test of one contrast."""
    return (
        null.standalone_tests if isinstance(null := null_distribution_of(test), JointNull) else ()
    )


def calibrate_each_contrast(
    test: TestResult,
    hypotheses: Hypotheses,
    alpha: float,
    template: str | Template,
    k_max: int | None,
    draw_options: DrawOptions,
    *,
    step_down: bool = False,
    of_errors: bool = False,
) -> Iterator[tuple[Hypotheses, ThresholdCurves, CalibrationSolution]]:
    """Calibrate each of c contrasts at α/c, and yield its hypotheses, template curves and result.

    Every contrast gets the same seed, so its result equals that of calibrating it alone. Warn of
    any contrast whose draws are too few for a discovery.
    """
    tests, draw_options = (
        separate_contrast_tests(test),
        replace(draw_options, rng=integer_seed_from_rng(draw_options.rng)),
    )
    for (name, part), contrast_test in zip(
        hypotheses_by_contrast(hypotheses).items(), tests, strict=True
    ):
        curves = ThresholdCurves.from_template(template, part.m, k_max)
        steps_down = step_down and hypotheses_from(contrast_test).origin.test != "bootstrap"
        solution = calibrate_thresholds(
            contrast_test,
            alpha,
            curves,
            draw_options,
            step_down=steps_down,
            of_errors=of_errors,
            n_splits=len(tests),
        )
        if solution.too_few_draws_message:
            warn(f"for the contrast {name!r}, {solution.too_few_draws_message}")
        yield part, curves, solution


def joint_guarantee_of_contrasts(
    test: TestResult, alpha: float, method_prefix: str, solutions: list[CalibrationSolution]
) -> Guarantee:
    """Return the joint guarantee of contrasts that were calibrated separately.

    `method_prefix` is the beginning of the method's description, up to the name of the test.
    """
    name, assumption = combine_names_and_assumptions(separate_contrast_tests(test))
    method = f"{method_prefix} on the {name}, with each of the {len(solutions)} contrasts "
    method += f"calibrated alone at alpha/{len(solutions)}"
    seed = next((solution.seed for solution in solutions if solution.seed is not None), None)
    size = max(solution.n_draws for solution in solutions)
    return Guarantee(alpha, method, assumption, seed, size, way="drawn")


def guarantee_for_contrast(
    joint_guarantee: Guarantee, hypotheses: Hypotheses, solution: CalibrationSolution
) -> Guarantee:
    """Return the joint guarantee with the λ and the number of draws of one contrast."""
    return replace(
        joint_guarantee,
        lambda_=solution.lambda_,
        n_permutations=solution.n_draws,
        among=hypotheses.m,
    )
