"""Calibrate a test as the options say: its template, its number of draws and their workers."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from posthoc._checks import check_count, resolve_n_jobs
from posthoc._errors import InputError, import_optional_module
from posthoc._inputs import RegionsLike
from posthoc._remedies import option
from posthoc.analysis._options import SPLIT_CALIBRATION, CalibrationOptions, refuse_options_if_set
from posthoc.calibration import (
    CALIBRATED_RULE,
    NAMED_TEMPLATES,
    LearnedTemplate,
    NullDraws,
    ShiftedTemplate,
    Template,
    calibrate,
    calibrate_regional_effect_bounds,
    effect_bounds,
    learn_template,
    regional,
    required_null_draw_sets,
)
from posthoc.families import EffectBounds, ReferenceFamily, combine
from posthoc.hypotheses import hypotheses_from
from posthoc.io import load
from posthoc.stats import TestResult


def check_calibration_options(options: CalibrationOptions) -> None:
    """Refuse invalid calibration options, before any data are read."""
    check_count(options.seed, option("seed"), 0)
    resolve_n_jobs(options.jobs)
    if options.n_permutations is not None:
        check_count(options.n_permutations, option("n_permutations"))
    _resolve_threshold_template(options)


def calibrate_family_with_options(
    test: TestResult, alpha: float, options: CalibrationOptions, method: str | None
) -> ReferenceFamily:
    """Return the reference family from calibrating the test with these options."""
    with _permutation_kwargs_context(options) as draw_keywords:
        return calibrate(
            test,
            alpha,
            template=_resolve_threshold_template(options),
            k_max=options.k_max,
            step_down=options.step_down,
            split=method == SPLIT_CALIBRATION,
            progress=sys.stderr.isatty(),
            **draw_keywords,
        )


def learn_template_with_options(test: TestResult, options: CalibrationOptions) -> LearnedTemplate:
    """Return a template of thresholds that is learned from the test's null draws."""
    with _permutation_kwargs_context(options) as draw_keywords:
        k_max = 1000 if options.k_max is None else options.k_max
        return learn_template(test, k_max=k_max, **draw_keywords)


def _resolve_threshold_template(options: CalibrationOptions) -> str | Template:
    """Return the template of thresholds that the options name.

    That is the name of a built-in template, a `ShiftedTemplate`, or a learned one loaded from a
    file.
    """
    name = options.template or "linear"
    if name == "shifted":
        if options.delta is None:
            raise InputError(
                f"{option('template', 'shifted')} needs {option('delta')}, the "
                "largest set size to give up"
            )
        return ShiftedTemplate(options.delta)
    refuse_options_if_set(f"needs {option('template', 'shifted')}", delta=options.delta)
    if name in NAMED_TEMPLATES:
        return name
    saved = load(name) if Path(name).exists() else None
    if not isinstance(saved, LearnedTemplate):
        raise InputError(
            f"{option('template')} must be linear, balanced, beta, shifted, or a file made "
            f"with {option('learn_template', True)}; got {name!r}"
        )
    return saved


@contextmanager
def _permutation_kwargs_context(options: CalibrationOptions) -> Iterator[dict[str, Any]]:
    """Yield the keyword arguments for the number of permutations, the seed and the workers.

    If the options name a Dask scheduler, its client is among them, and stays open within the
    context.
    """
    n_permutations = options.n_permutations or 1000
    keywords = {"n_permutations": n_permutations, "rng": options.seed, "n_jobs": options.jobs}
    if (address := options.scheduler) is None:
        yield keywords
        return
    distributed = import_optional_module("distributed", "dask")
    try:
        client = distributed.Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"{option('scheduler')} is {address}, where no Dask scheduler answers ({error})"
        ) from None
    with client:
        yield keywords | {"client": client}


@contextmanager
def open_null_draws(test: TestResult, options: CalibrationOptions) -> Iterator[Iterator[NullDraws]]:
    """Yield an iterator over the test's null draws: as many as the options say, or 10,000."""
    with _permutation_kwargs_context(options) as draw_keywords:
        n_draws, client = options.n_permutations or 10_000, draw_keywords.get("client")
        yield required_null_draw_sets(test, n_draws, None, options.seed, options.jobs, client)


def calibrate_effect_bounds(
    test: TestResult, alpha: float, options: CalibrationOptions, method: str | None
) -> EffectBounds:
    """Return the bounds on signs and sizes from calibrating the test with these options."""
    with _permutation_kwargs_context(options) as draw_keywords:
        draw_keywords |= {
            "template": _resolve_threshold_template(options),
            "k_max": options.k_max,
            "split": method == SPLIT_CALIBRATION,
        }
        return effect_bounds(
            test, alpha, method="calibrate", progress=sys.stderr.isatty(), **draw_keywords
        )


def calibrate_family_with_regions(
    test: TestResult, regions: RegionsLike, alpha: float, options: CalibrationOptions
) -> ReferenceFamily:
    """Calibrate thresholds on all hypotheses and within fixed regions, and combine the two.

    Each of the two families gets α/2.
    """
    overall = calibrate_family_with_options(test, alpha / 2, options, None)
    with _permutation_kwargs_context(options) as draw_keywords:
        shows_progress = sys.stderr.isatty()
        within_regions = regional(
            test, regions, alpha / 2, CALIBRATED_RULE, progress=shows_progress, **draw_keywords
        )
    return combine(overall, within_regions)


def calibrate_effect_bounds_with_regions(
    test: TestResult, regions: RegionsLike, family: ReferenceFamily, options: CalibrationOptions
) -> EffectBounds:
    """Calibrate bounds on the signs and sizes of effects, overall and within fixed regions.

    They take the level and the caveats of `family`, which comes from
    `calibrate_family_with_regions`.
    """
    template, caveats = _resolve_threshold_template(options), hypotheses_from(family).caveats
    with _permutation_kwargs_context(options) as draw_keywords:
        draw_keywords["progress"] = sys.stderr.isatty()
        return calibrate_regional_effect_bounds(
            test, regions, family.alpha, template, options.k_max, caveats, **draw_keywords
        )
