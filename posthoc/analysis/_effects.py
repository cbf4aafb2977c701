"""Build the bounds on the signs and sizes of effects that the options ask for."""

from dataclasses import replace
from typing import Any

import numpy as np

from posthoc._checks import check_choice
from posthoc._errors import InputError, log_note, suppress_messages
from posthoc._inputs import RegionsLike
from posthoc._remedies import option
from posthoc._types import Array
from posthoc.analysis._calibration import (
    calibrate_effect_bounds,
    calibrate_effect_bounds_with_regions,
)
from posthoc.analysis._options import (
    CALIBRATION_METHODS,
    EffectOptions,
    FamilyMethodOptions,
    SelectionOptions,
    refuse_options_if_set,
)
from posthoc.analysis._plan import uses_only_fixed_regions
from posthoc.analysis._sources import build_family, inequality_for_method
from posthoc.analysis.inputs._base import PreparedAnalysis
from posthoc.calibration import (
    CALIBRATED_RULE,
    HOMMEL,
    SIMES,
    effect_bounds_from_inequality,
    standard_errors_or_reason,
)
from posthoc.families import EffectBounds, ReferenceFamily, describe_bound, describe_effect_claim
from posthoc.hypotheses import HasHypotheses, hypotheses_from
from posthoc.stats import TestResult


def effect_size_family_and_bounds(
    data: Any, method_options: FamilyMethodOptions, effect_options: EffectOptions
) -> tuple[ReferenceFamily, EffectBounds]:
    """Return the family for effects larger than `--beyond`, and the `EffectBounds` behind it.

    `data` is saved effect bounds, or results with standard errors. A saved plain family is refused.
    """
    refuse_options_if_set(
        f"cannot be used with {option('beyond')}",
        zeta=method_options.zeta,
        combine=method_options.combine,
    )
    if isinstance(data, EffectBounds):
        effects = data
        build_family(effects.beyond(), method_options)  # it refuses another method or level
    elif isinstance(data, ReferenceFamily):
        raise InputError(
            f"a saved family has no standard errors, so {option('beyond')} needs the "
            "effects.posthoc that analyze writes beside it"
        )
    else:
        name = check_choice(
            method_options.method or "simes",
            f"with {option('beyond')}, {option('method')}",
            ("simes", "hommel"),
        )
        inequality = inequality_for_method(replace(method_options, method=name)) or SIMES
        effects = effect_bounds_from_inequality(
            inequality, data, 0.05 if method_options.alpha is None else method_options.alpha
        )
    return effects.beyond(effect_options.beyond or 0, effect_options.side or "both"), effects


def build_planned_effect_bounds(prepared: PreparedAnalysis, alpha: float) -> EffectBounds | None:
    """Return bounds on the signs and sizes of effects, or None if there are no standard errors.

    They are calibrated by permutation if the plan's method is a calibration. An input that already
    is effect bounds is returned as it is.
    """
    data, request = prepared.tested, prepared.plan.request
    if prepared.effects is not None:
        return prepared.effects
    # A text in place of the standard errors says why there are none.
    if isinstance(errors := standard_errors_or_reason(data), str):
        if request.effects.beyond is not None:
            raise InputError(f"{option('beyond')} cannot be used: {errors}")
        log_note(f"no sign or size is certified: {errors}")
        return None
    with suppress_messages():  # the family has warned of the same caveats
        if isinstance(data, TestResult) and request.method.method in CALIBRATION_METHODS:
            return calibrate_effect_bounds(data, alpha, request.calibration, request.method.method)
        is_any_dependence = request.method.method == "closed-hommel" or uses_only_fixed_regions(
            request
        )
        if not isinstance(data, TestResult):
            data = HasHypotheses(replace(hypotheses_from(data), errors=errors))
        inequality = prepared.plan.inequality or (HOMMEL if is_any_dependence else SIMES)
        return effect_bounds_from_inequality(inequality, data, alpha)


def build_effect_bounds_for_family(
    family: ReferenceFamily, prepared: PreparedAnalysis, regions: RegionsLike | None
) -> EffectBounds | None:
    """Return bounds on the effects' signs and sizes at the family's α, or None if there are none.

    They need standard errors. If the family is calibrated within fixed regions, so are these
    bounds.
    """
    data, request = prepared.tested, prepared.plan.request
    if request.method.zeta != CALIBRATED_RULE or isinstance(standard_errors_or_reason(data), str):
        return build_planned_effect_bounds(prepared, family.alpha)
    assert regions is not None and isinstance(data, TestResult)
    with suppress_messages():  # the family has warned of the same caveats
        return calibrate_effect_bounds_with_regions(data, regions, family, request.calibration)


def describe_effect_filter_limitation(selection: SelectionOptions) -> str | None:
    """Return a phrase saying that the bound does not certify the selected effect size or sign.

    Return None unless the selection filters by `min_effect` or `side`.
    """
    if not (selection.min_effect or selection.side):
        return None
    claim = describe_effect_claim(selection.min_effect or 0, selection.side or "both")
    return f"certifies effects that are not zero, and not that they are {claim}"


def describe_effect_filter_bound(
    selection: SelectionOptions,
    is_selected: Array,
    effects: EffectBounds | None,
    n_discoveries: float = np.inf,
) -> str | None:
    """Return a sentence on how many selected effects are certified to have the size or sign asked.

    Return None unless the selection filters by `min_effect` or `side`. `is_selected` is the mask of
    the selection. `n_discoveries` is the lower bound on its true discoveries, and the sentence
    claims no larger count.
    """
    if (limitation := describe_effect_filter_limitation(selection)) is None:
        return None
    size, side, start = selection.min_effect or 0, selection.side or "both", f"That {limitation}"
    if effects is None or (size and not effects.has_sizes):
        return f"{start}."
    if (min_true := (beyond := effects.beyond(size, side)).bound(is_selected).min_true) == 0:
        return f"{start}, which could not be certified for any of them."
    if min_true > n_discoveries:
        return f"{start}; that holds of at least as many."
    return f"{start}; for that, {describe_bound(beyond, is_selected)}."
