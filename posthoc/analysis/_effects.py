"""Build the bounds on the signs and sizes of effects that the options ask for."""

from dataclasses import replace
from typing import Any

import numpy as np

from posthoc._checks import check_choice
from posthoc._errors import InputError, muted, note
from posthoc._inputs import RegionsLike
from posthoc._remedies import option
from posthoc._types import Array
from posthoc.analysis._calibration import calibrate_effect_bounds, calibrate_effects_with_regions
from posthoc.analysis._options import CALIBRATIONS, EffectOptions, MethodOptions, Selection, refuse
from posthoc.analysis._plan import has_only_regions
from posthoc.analysis._sources import build_family, inequality_of
from posthoc.analysis.inputs._base import Prepared
from posthoc.calibration import CALIBRATED, HOMMEL, SIMES, effects_by, errors_of
from posthoc.families import EffectBounds, ReferenceFamily, bound_words, claim_words
from posthoc.hypotheses import HasHypotheses, hypotheses_from
from posthoc.stats import TestResult


def family_for_effect_size(
    data: Any, method: MethodOptions, effect_options: EffectOptions
) -> tuple[ReferenceFamily, EffectBounds]:
    """Return the family for the size in `--beyond`, and the effect bounds that it comes from.

    This serves the commands that work on that one family, or on a saved file of effects.
    """
    refuse(f"cannot be used with {option('beyond')}", zeta=method.zeta, combine=method.combine)
    if isinstance(data, EffectBounds):
        effects = data
        build_family(effects.beyond(), method)  # it refuses another method or level
    elif isinstance(data, ReferenceFamily):
        raise InputError(
            f"a saved family has no standard errors, so {option('beyond')} needs the "
            "effects.posthoc that analyze writes beside it"
        )
    else:
        name = check_choice(
            method.method or "simes",
            f"with {option('beyond')}, {option('method')}",
            ("simes", "hommel"),
        )
        inequality = inequality_of(replace(method, method=name)) or SIMES
        effects = effects_by(inequality, data, 0.05 if method.alpha is None else method.alpha)
    return effects.beyond(effect_options.beyond or 0, effect_options.side or "both"), effects


def planned_effects(prepared: Prepared, alpha: float) -> EffectBounds | None:
    """Return the bounds on signs and sizes, or None if the input has no standard errors.

    They are calibrated if the family is.
    """
    data, request = prepared.tested, prepared.plan.request
    if prepared.effects is not None:
        return prepared.effects
    # A text in place of the standard errors says why there are none.
    if isinstance(errors := errors_of(data), str):
        if request.effects.beyond is not None:
            raise InputError(f"{option('beyond')} cannot be used: {errors}")
        note(f"no sign or size is certified: {errors}")
        return None
    with muted():  # the family has warned of the same caveats
        if isinstance(data, TestResult) and request.method.method in CALIBRATIONS:
            return calibrate_effect_bounds(data, alpha, request.calibration, request.method.method)
        is_any_dependence = request.method.method == "closed-hommel" or has_only_regions(request)
        if not isinstance(data, TestResult):
            data = HasHypotheses(replace(hypotheses_from(data), errors=errors))
        inequality = prepared.plan.inequality or (HOMMEL if is_any_dependence else SIMES)
        return effects_by(inequality, data, alpha)


def effects_beside(
    family: ReferenceFamily, prepared: Prepared, regions: RegionsLike | None
) -> EffectBounds | None:
    """Return bounds on signs and sizes at the family's level, or None without standard errors.

    If the family has calibrated regions, so do these bounds.
    """
    data, request = prepared.tested, prepared.plan.request
    if request.method.zeta != CALIBRATED or isinstance(errors_of(data), str):
        return planned_effects(prepared, family.alpha)
    assert regions is not None and isinstance(data, TestResult)
    with muted():  # the family has warned of the same caveats
        return calibrate_effects_with_regions(data, regions, family, request.calibration)


def filter_limit(selection: Selection) -> str | None:
    """Return a phrase that says a filter by effect or side is not itself certified.

    Return None if the selection has no such filter.
    """
    if not (selection.min_effect or selection.side):
        return None
    claim = claim_words(selection.min_effect or 0, selection.side or "both")
    return f"certifies effects that are not zero, and not that they are {claim}"


def describe_filtered_selection(
    selection: Selection, chosen: Array, effects: EffectBounds | None, n_discoveries: float = np.inf
) -> str | None:
    """Return a sentence on what a filter by effect or side certifies, or None without a filter.

    `chosen` is the mask of the selection, and `n_discoveries` its bound. The sentence claims no
    more than that.
    """
    if (limitation := filter_limit(selection)) is None:
        return None
    size, side, start = selection.min_effect or 0, selection.side or "both", f"That {limitation}"
    if effects is None or (size and not effects.has_sizes):
        return f"{start}."
    if (min_true := (beyond := effects.beyond(size, side)).bound(chosen).min_true) == 0:
        return f"{start}, which could not be certified for any of them."
    if min_true > n_discoveries:
        return f"{start}; that holds of at least as many."
    return f"{start}; for that, {bound_words(beyond, chosen)}."
