"""The plan for a study of samples: its test, its method and its draws."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from posthoc._remedies import option
from posthoc.analysis._options import DesignOptions, Request
from posthoc.analysis._plan import ONLY_REGIONS, Plan, has_only_regions, step_in_words, with_rule
from posthoc.analysis._study import Study
from posthoc.calibration import allowed_below
from posthoc.hypotheses import FEW_DEGREES
from posthoc.samples import COUNTED, VALUE_KINDS, centred_in_blocks, kind_of
from posthoc.stats import Relabellings

_ENOUGH_PERMUTATIONS = 200
_MOST_PERMUTATIONS = 10_000
_VERY_UNEQUAL = 3  # the larger group over the smaller


@dataclass(frozen=True)
class Room:
    """What a design leaves to test with."""

    permutations: int  # that are distinct
    df: int  # residual
    sizes: tuple[int, ...] = ()  # of the groups compared; none for a number

    @property
    def is_small(self) -> bool:
        return self.permutations < _ENOUGH_PERMUTATIONS

    def can_permute_unequal(self, alpha: float) -> bool:
        """Whether the groups are unequal, and one permutation in all can fall under `alpha`."""
        return len(set(self.sizes)) > 1 and allowed_below(alpha, self.permutations) >= 1


def plan_for_study(request: Request, study: Study) -> Plan:
    n, m = study.X.shape
    plan = Plan(request, (f"Input: {n:,} samples of {m:,} hypotheses.",))
    within = request.design.pair or request.design.block
    if within is None:
        plan = plan.adding(f"Independent samples: {n:,} (see {option('pseudobulk')}).")
    else:
        levels = study.sheet[within].nunique()
        plan = plan.adding(f"Independent samples: {n:,} within {levels:,} levels of {within}.")
    return with_method(with_rule(_with_values(plan, study)), room_of(request.design, study))


def _with_values(plan: Plan, study: Study) -> Plan:
    design, kind = plan.request.design, study.kind or kind_of(study.X)
    if design.log_cpm and kind not in COUNTED:
        kind = "counts"
    what = f"Values: {VALUE_KINDS[kind]}"
    if study.kind in COUNTED or design.log_cpm:
        what += "; filter, TMM and log2 CPM"
        plan = plan.choosing("design", log_cpm=True)
    elif study.kind in ("intensities", "tpm"):
        what += "; taken to log2"
    else:
        what += "; tested as they are"
    is_asked = design.values or design.log_cpm or plan.request.plan.as_is
    plan = plan.adding(step_in_words(what, is_asked, "they look so", option("values")))
    if study.kind is None and kind == "tpm" and not is_asked:
        return plan.adding(
            f"Such values are skewed; {option('values', 'tpm')} takes their logs, which usually "
            "finds more."
        )
    return plan if study.kind in (None, *COUNTED) else plan.choosing("design", values=study.kind)


def with_method(plan: Plan, room: Room) -> Plan:
    request = plan.request
    if has_only_regions(request):
        return _with_test(plan, room).adding(ONLY_REGIONS)
    asked = request.method.method or (
        "calibrate" if any(request.calibration.asked.values()) else None
    )
    method, reason = _method_for(request, room)
    if (asked or method) != "calibrate" or (method == "calibrate" and room.is_small):
        plan = _with_test(plan, room, is_permuted=(asked or method) == "calibrate")
    elif _gains_by_moderation(request.design, room):
        plan = plan.adding(
            f"With groups this unequal, {option('moderate', 'trend')} usually certifies much more "
            "than Welch's test. Choose it before you see a result."
        )
    plan = plan.adding(step_in_words(f"Method: {asked or method}", asked, reason, option("method")))
    plan = plan.choosing("method", method=asked or method)
    return _with_draws(plan, room) if (asked or method) == "calibrate" else plan


def _method_for(request: Request, room: Room) -> tuple[str, str]:
    """The method that the design calls for, and why."""
    if request.design.spreads == "unequal":
        return "calibrate", "unequal spreads need the bootstrap"
    if not room.is_small:
        return "calibrate", f"the design has {_ENOUGH_PERMUTATIONS} or more distinct permutations"
    alpha = (request.method.alpha or 0.05) / (2 if request.method.combine else 1)
    if room.can_permute_unequal(alpha):
        return "calibrate", "a small group against a larger one shows the skew of the noise"
    return "closed-simes", f"the design has only {room.permutations} distinct permutations"


def _can_moderate(design: DesignOptions) -> bool:
    is_open = design.moderate is None and design.spreads != "unequal"
    return is_open and design.group is not None and design.statistic not in ("welch", "wilcoxon")


def _gains_by_moderation(design: DesignOptions, room: Room) -> bool:
    is_welch = design.statistic in (None, "welch") and not (design.covariates or design.pair)
    is_plain = design.moderate is None and design.spreads != "unequal" and len(room.sizes) == 2
    return is_welch and is_plain and max(room.sizes) >= _VERY_UNEQUAL * min(room.sizes)


def _with_test(plan: Plan, room: Room, is_permuted: bool = False) -> Plan:
    """Moderated, where the samples are few or a closed form needs the blocks in a model."""
    design = plan.request.design
    if not (_can_moderate(design) and (room.is_small or design.block)):
        return plan
    moderate, what = "trend", "with a trend"
    why = "few samples estimate each variance badly" if room.is_small else "it models the blocks"
    if room.df < FEW_DEGREES and not is_permuted:
        moderate, what = "cautious", "with a trend and cautious tails"
        why = f"under {FEW_DEGREES} residual degrees of freedom, plain moderation errs too often"
    step = step_in_words(f"Test: moderated, {what}", None, why, option("moderate"))
    return plan.adding(step).choosing("design", moderate=moderate)


def _with_draws(plan: Plan, room: Room) -> Plan:
    given, has_sets = plan.request.calibration, plan.request.sets.sets is not None
    template = given.template or ("linear" if has_sets else "balanced")
    why = "it is strongest on sets with few hits" if has_sets else "it is strongest on long lists"
    plan = plan.adding(
        step_in_words(f"Template: {template}", given.template, why, option("template"))
    )
    draws, is_resampled = (
        given.n_permutations or _MOST_PERMUTATIONS,
        plan.request.design.spreads == "unequal",
    )
    what, why = (
        "Resamples" if is_resampled else "Permutations",
        "fewer let the bounds vary with the seed",
    )
    step = step_in_words(f"{what}: {draws:,}", given.n_permutations, why, option("n_permutations"))
    if room.permutations <= draws and not is_resampled:
        step = f"Permutations: all {room.permutations:,}."
    return plan.adding(step).choosing("calibration", template=template, n_permutations=draws)


def room_of(design: DesignOptions, study: Study) -> Room:
    n, sheet = study.X.shape[0], study.sheet
    if design.group is None:
        return Room(2**n, n - 1)
    within = design.pair or design.block
    blocks = np.zeros(n, int) if within is None else pd.factorize(sheet[within])[0]
    groups = pd.factorize(sheet[design.group])[0]
    terms = sheet[list(dict.fromkeys([design.group, *design.covariates]))].infer_objects()
    columns = pd.get_dummies(terms).to_numpy(float).T
    df = n - blocks.max() - 1 - np.linalg.matrix_rank(centred_in_blocks(columns, blocks))
    sizes = () if design.statistic == "correlation" else tuple(np.bincount(groups).tolist())
    return Room(Relabellings(groups, blocks, False).size(), int(df), sizes)
