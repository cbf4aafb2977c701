"""From a statistic map to hypotheses."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import special

from posthoc._checks import ALTERNATIVES, check_choice
from posthoc._errors import InputError, log_note
from posthoc._remedies import option
from posthoc._types import Array
from posthoc.hypotheses import (
    FEW_RESIDUAL_DF,
    EstimatesWithStandardErrors,
    HasHypotheses,
    Hypotheses,
    PValueOrigin,
    StudyWording,
)
from posthoc.neuro._clues import (
    gather_statistic_kind_clues,
    infer_p_map_alternative,
    is_map_from_f_test,
    reason_to_suspect_z_from_f,
)
from posthoc.neuro._files import Images, deduplicate_header_image_pairs
from posthoc.neuro._kinds import MapInterpretation, decide_statistic_kind_and_df
from posthoc.neuro._maps import (
    ImageMaps,
    join_hemispheres,
    read_image_or_hemisphere_pair,
    read_maps,
)
from posthoc.neuro._masks import (
    check_and_report_mask,
    mask_where_all_maps_have_data,
    read_user_mask,
)
from posthoc.neuro._meshes import attach_meshes
from posthoc.neuro._plateaus import remove_constant_areas_from_mask
from posthoc.neuro._pvalues import Z_OF_F, map_pvalues_statistics_and_caveats, undo_pvalue_transform
from posthoc.neuro._space import warn_if_coordinate_system_unknown
from posthoc.neuro._surface_images import meshes_embedded_in_images

# Effects and statistics of one contrast have the same signs. This allows a few, by judgement.
_MAX_SHARE_OF_OPPOSITE_SIGNS = 0.01


class StatisticMap(HasHypotheses):
    """The p-values of a map's voxels, in the mask's C order, with where they lie."""

    @property
    def pvalue(self) -> Array:
        return self._hypotheses.p.copy()

    def __repr__(self) -> str:
        return f"<statistic map: {self._hypotheses.m:,} voxels tested>"


def statistic_map(
    image: Images,
    mask: Images | None = None,
    *,
    kind: str | None = None,
    df: float | Sequence[float] | str | None = None,
    alternative: str | None = None,
    sub_brick: int | str | None = None,
    mesh: Images | None = None,
    effects: Images | None = None,
) -> StatisticMap:
    """Read an unthresholded statistic map.

    Parameters
    ----------
    image
        The map, as a path or a nibabel image: a volume, a surface or a CIFTI file, or a left and a
        right surface.
    mask
        The places to test, by default the non-zero values. A mask on another grid is resampled, and
        a plateau is left out.
    kind
        By default it is settled from the header, a sidecar and the name. A map of which they say
        nothing is read as z, with a warning. "logp" is −log10 p.
    df
        The degrees of freedom, where the file does not give them. Alone, one means t and two F.
    alternative
        Two-sided by default, unless the map holds the one-sided p-values of a known program. For a
        map without signs it says how p was computed, which sets the z that clusters are cut on.
    sub_brick
        Which map of a file with several: its number from 0, or its label.
    mesh
        The mesh of each hemisphere, which clusters on a surface need.
    effects
        The map of the contrast's estimates, with which `effect_bounds` certifies sizes too.

    Returns
    -------
    StatisticMap
        The p-values with their places, for `closed_testing`, `simes` or `regional`.

    See Also
    --------
    subject_maps : Reads the subjects' own maps, which can be calibrated.

    Examples
    --------
    >>> from nilearn.datasets import load_sample_motor_activation_image
    >>> import posthoc as ph
    >>> motor = ph.neuro.statistic_map(load_sample_motor_activation_image(), kind="z")
    >>> family = ph.closed_testing(motor)
    >>> family.m
    45448
    """
    check_choice(alternative or "two-sided", "alternative", ALTERNATIVES)
    images = deduplicate_header_image_pairs(image)
    mesh = meshes_embedded_in_images(images) if mesh is None else mesh
    parts = [read_maps(each, "image", mesh is not None) for each in images]
    parts = [_select_statistic_map(part, sub_brick) for part in parts]
    maps = join_hemispheres(parts, "the statistic map")
    clues = [clue for part in parts for clue in gather_statistic_kind_clues(part)]
    if mask is None:
        inside = check_and_report_mask(
            mask_where_all_maps_have_data(maps, max_kept_background=1)
            | np.isinf(maps.values_of_only_map),
            maps,
        )
    else:
        inside = read_user_mask(maps, mask)
    finite_values = maps.values_of_only_map[inside & np.isfinite(maps.values_of_only_map)].astype(
        float
    )
    if len(finite_values) == 0:
        raise InputError(f"{maps.name} has no value inside the mask")
    interpretation = decide_statistic_kind_and_df(
        maps.name, finite_values, list(dict.fromkeys(clues)), kind, df
    )
    if interpretation.kind == "z" and is_map_from_f_test(maps):
        interpretation = replace(interpretation, kind=Z_OF_F)
    alternative = _choose_alternative(maps, interpretation, alternative)
    inside, plateau_caveats = remove_constant_areas_from_mask(
        maps, inside, _approximate_z_magnitudes(maps.values_of_only_map, interpretation)
    )
    p, statistic, caveats = map_pvalues_statistics_and_caveats(
        maps.name, maps.values_of_only_map[inside], interpretation, alternative
    )
    has_few_df = interpretation.kind in ("t", "F") and interpretation.df[-1] < FEW_RESIDUAL_DF
    origin = PValueOrigin("map", "few residual df" if has_few_df else "")
    hypotheses = Hypotheses(
        len(p),
        None,
        p,
        caveats=(*interpretation.caveats, *plateau_caveats, *caveats),
        origin=origin,
    )
    estimates = None if effects is None else _read_effect_map(maps, effects)[inside].astype(float)
    errors = _standard_errors_or_reason_unavailable(statistic, interpretation, estimates)
    # Two-sided p-values hold for the z of an F test too, but its signs would be wrong.
    if (
        interpretation.kind == "z"
        and estimates is None
        and (clue := reason_to_suspect_z_from_f(maps))
    ):
        errors = (
            f"{maps.name} may be of an F test, which has no direction, since {clue}. If it is of "
            f"a t test, give its map of effects as {option('effects')}"
        )
    hypotheses = replace(hypotheses, effects=estimates, errors=errors)
    if not isinstance(errors, str) and alternative != "two-sided":
        hypotheses = replace(hypotheses, wording=StudyWording(alternative=alternative))
    if maps.parcels:
        return StatisticMap(replace(hypotheses, labels=pd.Index(maps.parcels)[inside]))
    warn_if_coordinate_system_unknown(maps.name, maps.layout)
    geometry = replace(
        attach_meshes(maps.geometry_in_mask(inside), mesh),
        source=interpretation.description,
        statistic=statistic,
        scale="t" if interpretation.kind == "t" else "z",
        alternative=alternative,
    )
    return StatisticMap(replace(hypotheses, geometry=geometry))


def _choose_alternative(
    maps: ImageMaps, interpretation: MapInterpretation, requested: str | None
) -> str:
    """Return the alternative to test: the requested one, the p map's known side, or two-sided.

    An F or χ² statistic has no sign, so it is always two-sided, and "less" raises `InputError`.
    """
    if interpretation.kind in ("F", "chi2", Z_OF_F):
        if requested == "less":
            raise InputError(
                f"{interpretation.kind} has no sign, so {option('alternative', 'less')} "
                "does not apply"
            )
        return "two-sided"  # its upper tail tests both directions
    is_unsigned = interpretation.kind not in ("z", "t") and not (maps.values_of_only_map < 0).any()
    if requested is None and is_unsigned and (side := infer_p_map_alternative(maps)):
        log_note(f"the p-values of {maps.name} are one-sided ({side}), as its program writes them")
        return side
    return requested or "two-sided"


def _approximate_z_magnitudes(values: Array, interpretation: MapInterpretation) -> Array:
    """Return the size of the statistic at each location, roughly on the scale of z."""
    values = values.astype(float)
    if interpretation.kind in ("F", "chi2"):
        return np.sqrt(
            np.maximum(values, 0) / (interpretation.df[0] if interpretation.kind == "chi2" else 1)
        )
    if interpretation.kind in ("z", "t", Z_OF_F):
        return np.maximum(values, 0) if interpretation.kind == Z_OF_F else np.abs(values)
    return -special.ndtri(np.clip(undo_pvalue_transform(values, interpretation.kind), 0, 1) / 2)


def _select_statistic_map(maps: ImageMaps, sub_brick: int | str | None) -> ImageMaps:
    """Return the one map to analyse: the requested one, or else the file's only statistic."""
    statistics = [
        k for k, map_header in enumerate(maps.map_headers) if map_header.has_statistic_intent
    ]
    if sub_brick is not None:
        maps = maps.select_by_label_or_number(sub_brick)
    elif maps.n_maps > 1 and len(statistics) == 1:
        log_note(
            f"of the maps {maps.numbers_and_labels_text} in {maps.name}, {statistics[0]} is the "
            "one statistic"
        )
        maps = maps.select_by_number(statistics)
    if maps.n_maps > 1:
        raise InputError(
            f"{maps.name} holds {maps.n_maps} maps where one is needed. Pick one of "
            f"{maps.numbers_and_labels_text} with {option('sub_brick')}; subject maps go to "
            "`posthoc calibrate` or `subject_maps` first"
        )
    return maps


def _read_effect_map(maps: ImageMaps, effects: Images) -> Array:
    """Read the map of effects, which must be on the statistic's grid, and return its values."""
    effect_maps = read_image_or_hemisphere_pair(effects, "effects", bool(maps.layout.surfaces))
    maps.check_same_grid(effect_maps)
    return effect_maps.values_of_only_map


def _standard_errors_or_reason_unavailable(
    statistic: Array, interpretation: MapInterpretation, effects: Array | None
) -> EstimatesWithStandardErrors | str:
    """Return the standard errors that a statistic map implies, or a message on why there are none.

    Without `effects`, they can certify only signs. Raise `InputError` if `effects` are given but
    the statistic has no signs, or often has the opposite sign.
    """
    is_signed = interpretation.kind in ("z", "t") or (
        interpretation.kind == "signed-logp" and (statistic < 0).any() and (statistic > 0).any()
    )
    if not is_signed:
        reason = "a map of F values or of p-values has no signs; give the z or t map"
        if effects is not None:
            raise InputError(f"{option('effects')} cannot be used: {reason}")
        return reason
    df = interpretation.df[0] if interpretation.kind == "t" else np.inf
    if effects is None:
        reason = f"a statistic map tells only signs; give its map of effects as {option('effects')}"
        return EstimatesWithStandardErrors.for_signs_only(statistic, df, reason)
    if np.count_nonzero(statistic * effects < 0) > _MAX_SHARE_OF_OPPOSITE_SIGNS * np.count_nonzero(
        statistic
    ):
        raise InputError(
            f"{option('effects')} and the statistic differ in sign in many places, so they "
            "are not of one contrast"
        )
    # An infinite statistic was at least as large as the others, and is known no better.
    largest = np.abs(statistic[np.isfinite(statistic)]).max(initial=0)
    return EstimatesWithStandardErrors.from_effects_and_t(
        effects, np.clip(statistic, -largest, largest), df
    )
