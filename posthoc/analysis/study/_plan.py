"""The plan for a study of samples: its test, its method and its draws."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from posthoc._errors import InputError
from posthoc._remedies import option
from posthoc.analysis._contrasts import SUBSETS_APART, Modelled, tests_a_mean, usual_prior
from posthoc.analysis._options import DesignOptions, Request
from posthoc.analysis._plan import ONLY_REGIONS, Plan, has_only_regions, step_in_words, with_rule
from posthoc.analysis.study._reading import Study
from posthoc.analysis.study._test import can_moderate
from posthoc.calibration import allowed_below
from posthoc.hypotheses import FEW_DEGREES
from posthoc.samples import COUNTED, VALUE_KINDS, centred_in_blocks, kind_of
from posthoc.stats import Relabellings, arrangements, why_apart

_ENOUGH_PERMUTATIONS = 200
_MOST_PERMUTATIONS = 10_000
_VERY_UNEQUAL = 3  # the larger group over the smaller


@dataclass(frozen=True)
class Room:
    """What a design leaves to test with."""

    permutations: int  # that are distinct
    df: int  # residual
    sizes: tuple[int, ...] = ()  # of the groups compared; none for a number
    prior: str | None = None  # the moderation that it gets however large it is
    apart: str | None = None  # why its contrasts cannot be permuted together

    @property
    def is_small(self) -> bool:
        return self.permutations < _ENOUGH_PERMUTATIONS

    def can_permute_unequal(self, alpha: float) -> bool:
        """Whether the groups are unequal, and one permutation in all can fall under `alpha`."""
        return len(set(self.sizes)) > 1 and allowed_below(alpha, self.permutations) >= 1


def plan_for_studies(request: Request, studies: Mapping[str, Study]) -> Plan:
    """For one study, or for its subsets by their levels."""
    design, first = request.design, next(iter(studies.values()))
    n, m = sum(study.X.shape[0] for study in studies.values()), first.X.shape[1]
    plan, rooms = Plan(request, (f"Input: {n:,} samples of {m:,} hypotheses.",)), []
    for level, study in studies.items():
        modelled = None if design.formula is None else Modelled.of(study, design)
        lines = _samples_in_words(design, study, modelled)
        if design.per is not None:
            lines = [f"Where {design.per} is {level}:", *(f"  {line}" for line in lines)]
        plan = plan.adding(*lines)
        rooms.append(room_of(design, study) if modelled is None else _room_of_fits(modelled))
    room = replace(rooms[0], prior=usual_prior(first, design))
    if design.per is not None:
        least = min(own.permutations for own in rooms), min(own.df for own in rooms)
        room = Room(*least, prior=room.prior, apart=SUBSETS_APART)
    return with_method(with_rule(_with_values(plan, first)), room)


def _samples_in_words(design: DesignOptions, study: Study, modelled: Modelled | None) -> list[str]:
    within = design.pair or design.block if modelled is None else modelled.subjects
    line = f"Independent samples: {study.X.shape[0]:,} (see {option('pseudobulk')})."
    if within is not None:
        levels = study.sheet[within].nunique()
        line = f"Independent samples: {study.X.shape[0]:,} within {levels:,} levels of {within}."
    if modelled is not None:
        return [line, *modelled.lines()]
    if design.per is None or design.group is None or design.statistic == "correlation":
        return [line]
    sizes = study.sheet[design.group].value_counts().sort_index().items()
    return [line, f"Cells: {'; '.join(f'{design.group}={level}: {n:,}' for level, n in sizes)}."]


def _room_of_fits(modelled: Modelled) -> Room:
    """That of the contrast with the least."""
    fits = modelled.fits
    counts = list(map(arrangements, fits, modelled.groups))
    model = fits[int(np.argmin(counts))].model
    sizes = [] if model.groups is None or model.blocks.any() else np.bincount(model.groups).tolist()
    df = min(fit.model.df for fit in fits)
    return Room(min(counts), df, tuple(sizes) if len(sizes) == 2 else (), apart=why_apart(fits))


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
    usual, reason = _method_for(request, room)
    method = asked or usual
    if asked == "calibrate" and room.apart is not None:
        raise InputError(
            f"{room.apart}, so they cannot be permuted together; leave out "
            f"{option('method', 'calibrate')} and the options of permutations"
        )
    if method != "calibrate" or (usual == "calibrate" and room.is_small) or room.prior:
        plan = _with_test(plan, room, is_permuted=method == "calibrate")
    elif _gains_by_moderation(request.design, room):
        plan = plan.adding(
            f"With groups this unequal, {option('moderate', 'trend')} usually certifies much more "
            "than Welch's test. Choose it before you see a result."
        )
    plan = plan.adding(step_in_words(f"Method: {method}", asked, reason, option("method")))
    plan = plan.choosing("method", method=method)
    return _with_draws(plan, room) if method == "calibrate" else plan


def _method_for(request: Request, room: Room) -> tuple[str, str]:
    """The method that the design calls for, and why."""
    if room.apart is not None:
        return "closed-simes", room.apart
    if request.design.spreads == "unequal":
        return "calibrate", "unequal spreads need the bootstrap"
    if not room.is_small:
        return "calibrate", f"the design has {_ENOUGH_PERMUTATIONS} or more distinct permutations"
    alpha = (request.method.alpha or 0.05) / (2 if request.method.combine else 1)
    if room.can_permute_unequal(alpha):
        return "calibrate", "a small group against a larger one shows the skew of the noise"
    return "closed-simes", f"the design has only {room.permutations} distinct permutations"


def _gains_by_moderation(design: DesignOptions, room: Room) -> bool:
    is_welch = design.statistic in (None, "welch") and not (design.covariates or design.pair)
    is_plain = design.group is not None and can_moderate(replace(design, statistic=None))
    is_plain &= len(room.sizes) == 2
    return is_welch and is_plain and max(room.sizes) >= _VERY_UNEQUAL * min(room.sizes)


def _with_test(plan: Plan, room: Room, is_permuted: bool = False) -> Plan:
    """Moderated, where that is usual, the samples are few, or a closed form has blocks."""
    design = plan.request.design
    is_needed = (room.is_small and not tests_a_mean(design)) or (design.block and design.group)
    if not (can_moderate(design) and (room.prior or is_needed)):
        return plan
    moderate = room.prior or "trend"
    what = "with a trend" if moderate == "trend" else "with a constant prior"
    why = "genes tell of each other's variance" if room.prior else "it models the blocks"
    if room.is_small:
        why = "few samples estimate each variance badly"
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
    most = "up to " * (plan.request.design.formula is not None)  # covariates change their number
    step = step_in_words(
        f"{what}: {most}{draws:,}", given.n_permutations, why, option("n_permutations")
    )
    if room.permutations <= draws and not is_resampled and plan.request.design.formula is None:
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
