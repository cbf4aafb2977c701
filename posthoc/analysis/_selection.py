"""The hypotheses that a user's cut-offs select."""

import numpy as np

from posthoc._checks import check_choice, check_count, check_proportion
from posthoc._errors import InputError
from posthoc._remedies import option
from posthoc._types import Array
from posthoc.analysis._options import SelectionOptions, refuse_options_if_set
from posthoc.families import ReferenceFamily
from posthoc.hypotheses import Hypotheses
from posthoc.procedures import reject


def selection_mask(
    selection: SelectionOptions, family: ReferenceFamily, hypotheses: Hypotheses
) -> Array:
    """Return a mask of the tested hypotheses that meet every condition of the selection.

    Conditions on p-values use those of `hypotheses`, which may differ from the family's.
    """
    is_selected = hypotheses.is_tested.copy()
    if selection.top is not None:
        is_selected &= hypotheses.mask_of_smallest_pvalues(
            check_count(selection.top, option("top"), 0)
        )
    if selection.max_p is not None:
        is_selected &= hypotheses.p <= check_proportion(selection.max_p, option("max_p"))
    if selection.max_q is not None and check_proportion(selection.max_q, option("max_q")) < 1:
        p = hypotheses.values_of_tested_hypotheses(hypotheses.p)
        is_selected[hypotheses.is_tested] &= (
            reject(p, "bh", selection.max_q).rejected if selection.max_q else p == 0
        )
    if selection.max_fdp is not None:
        is_selected &= family.select(
            check_proportion(selection.max_fdp, option("max_fdp")), as_mask=True
        )
    if hypotheses.effects is None:
        reason = f"needs effects, and the source has none; name them with {option('effect_column')}"
        refuse_options_if_set(reason, min_effect=selection.min_effect, side=selection.side)
        return is_selected
    if selection.min_effect is not None:
        if not selection.min_effect >= 0:
            raise InputError(
                f"{option('min_effect')} is a size, 0 or more; choose a sign with {option('side')}"
            )
        is_selected &= np.abs(hypotheses.effects) >= selection.min_effect
    if selection.side not in (None, "both"):
        is_up = check_choice(selection.side, option("side"), ("up", "down")) == "up"
        is_selected &= hypotheses.effects > 0 if is_up else hypotheses.effects < 0
    return is_selected
