"""From a map's values to p-values, and the checks on those."""

import numpy as np
from scipy import special

from posthoc._errors import InputError, warn
from posthoc._types import Array
from posthoc.hypotheses import Caveat, warn_and_return_caveat
from posthoc.neuro._kinds import MapInterpretation
from posthoc.stats import sign_of_alternative, t_pvalue, z_scores_from_pvalues

Z_OF_F = "the z of an F test"  # a kind of map that only its clues tell from other z maps


# The limits are judgements, which trade a missed fault against a false alarm on a sound map.

# More p-values of 0 than this are taken for background. A p map's background of 0 reads as p = 0,
# whereas that of a 1 − p or log p map reads as p = 1.
_MAX_ZERO_SHARE_OF_P_MAP = 0.01
_MAX_ZERO_SHARE_OF_TRANSFORMED_MAP = 0.25
# P-values lie on a lattice if their small gaps are whole multiples of the least.
_MIN_LATTICE_GAPS = 10
_MIN_LATTICE_STEP = 2e-6
_MAX_GAP_IN_STEPS = 5.5
_LATTICE_TOLERANCE = 0.1
# A map looks thresholded if it is large and nearly empty, or has no weak value, or has one sign.
_MIN_INFORMATIVE_VALUES = 10
_MIN_SIZE_OF_EMPTIED_MAP = 100
_MIN_WEAK_PVALUE = 0.2
_MAX_WEAK_SCORE = 1
_MIN_VALUES_TO_JUDGE_SIGN = 500
_MIN_VALUES_TO_JUDGE_HALVING = 200


def map_pvalues_statistics_and_caveats(
    name: str, stored: Array, interpretation: MapInterpretation, alternative: str
) -> tuple[Array, Array, list[Caveat]]:
    """Return a map's p-values, the t or z values that form its clusters, and any caveats.

    `stored` holds the map's values inside the mask, and `name` names the map in messages.
    """
    values, kind = stored.astype(float), interpretation.kind
    if kind in ("z", "t"):
        if kind == "t":
            p = t_pvalue(values, interpretation.df[0], alternative)
        elif alternative == "two-sided":
            p = 2 * special.ndtr(-np.abs(values))
        else:
            p = special.ndtr(-sign_of_alternative(alternative) * values)
        return p, values, _warn_if_thresholded(name, _looks_thresholded(values))
    if kind == Z_OF_F:  # a negative z is a small F, and no deactivation
        return (
            special.ndtr(-values),
            np.maximum(values, 0),
            _warn_if_thresholded(name, _looks_thresholded(values)),
        )
    if kind in ("F", "chi2"):
        tail = special.fdtrc if kind == "F" else special.chdtrc
        p = tail(*interpretation.df, np.maximum(values, 0))
        return (
            p,
            z_scores_from_pvalues(p, None, alternative),
            _warn_if_pvalues_look_truncated(name, p),
        )
    p = _decode_pvalue_map(name, stored, kind)
    caveats = _warn_if_pvalues_look_truncated(name, p)
    if not (kind == "signed-logp" and (values < 0).any() and (values > 0).any()):
        return p, z_scores_from_pvalues(p, None, alternative), caveats
    # A signed log p is two-sided, so one side gets half of it, and the other the complement.
    z = z_scores_from_pvalues(p, values, "two-sided")
    if alternative != "two-sided":
        p = np.where(sign_of_alternative(alternative) * values > 0, p / 2, 1 - p / 2)
    return p, z, caveats


def undo_pvalue_transform(values: Array, kind: str) -> Array:
    """Return p from the values of a map of p, of 1 − p, or of −log10 p with or without signs."""
    if kind in ("p", "1-p"):
        return values if kind == "p" else 1 - values
    return 10 ** -np.abs(values)


def _decode_pvalue_map(name: str, stored: Array, kind: str) -> Array:
    """Return the p-values in a map of p, 1 − p or −log10 p, raised to allow for rounding.

    If they come in equal steps and include 0, each is raised by one step, with a warning. Raise
    `InputError` if so many are 0 that they seem to be background.
    """
    p = undo_pvalue_transform(stored.astype(float), kind)
    n_zeros, n_tested = np.count_nonzero(p == 0), np.count_nonzero(~np.isnan(p))
    if (
        n_zeros
        > {"p": _MAX_ZERO_SHARE_OF_P_MAP}.get(kind, _MAX_ZERO_SHARE_OF_TRANSFORMED_MAP) * n_tested
    ):
        raise InputError(
            f"{n_zeros:,} voxels in the mask have p = 0 in {name}. If they are background they "
            "would count as discoveries: mend the mask, or use the z or t map"
        )
    if (step := _discrete_pvalue_spacing(p)) is not None:
        if n_zeros:
            warn(
                f"the p-values of {name} come in steps of {step:.2g} and include 0, which no "
                "permutation or rounding can support; each is raised by one step"
            )
            p = np.minimum(p + step, 1)
        if step * n_tested > 1:
            warn(
                f"the p-values of {name} cannot fall below {step:.2g}, as from {1 / step:,.0f} "
                f"permutations, so at alpha = 0.05 a set needs about {20 * step * n_tested:,.0f} "
                "voxels at that floor for any discovery. Give the subjects' maps to calibrate, or "
                "use the t map"
            )
    if kind == "1-p":  # near 1, the stored number may have been rounded up
        precision = np.finfo(stored.dtype if stored.dtype.kind == "f" else float).epsneg
        p = np.minimum(p + float(precision) / 2, 1)
    return p


def _discrete_pvalue_spacing(p: Array) -> float | None:
    """Return the step of p-values that come in equal steps, as from permutations, or None."""
    gaps = np.diff(np.unique(p[~np.isnan(p)]))
    if len(gaps) < _MIN_LATTICE_GAPS or gaps.min() < _MIN_LATTICE_STEP:
        return None
    small = gaps[gaps < _MAX_GAP_IN_STEPS * gaps.min()] / gaps.min()
    is_lattice = (
        len(small) >= _MIN_LATTICE_GAPS and np.abs(small - small.round()).max() < _LATTICE_TOLERANCE
    )
    return float(gaps.min() * np.median(small / small.round())) if is_lattice else None


def _looks_thresholded(values: Array) -> bool:
    """Return whether a z or t map looks thresholded.

    It does if it is nearly all zeros, has no non-zero value within ±1, or is large and of one sign.
    """
    kept = values[np.isfinite(values) & (values != 0)]
    if len(kept) < _MIN_INFORMATIVE_VALUES:
        return len(values) > _MIN_SIZE_OF_EMPTIED_MAP
    one_sign = len(kept) > _MIN_VALUES_TO_JUDGE_SIGN and (kept.min() > 0 or kept.max() < 0)
    return bool(np.abs(kept).min() > _MAX_WEAK_SCORE or one_sign)


def _warn_if_pvalues_look_truncated(name: str, p: Array) -> list[Caveat]:
    """Warn, and return a caveat, if the p-values stop at 0.5 or look thresholded."""
    kept = p[p < 1]
    if len(kept) >= _MIN_VALUES_TO_JUDGE_HALVING and 0.45 < kept.max() < 0.5001:
        text = (
            f"the p-values of {name} stop at 0.5, as the smaller of two tails does. Such p-values "
            "are half what they should be: double them, or use the z or t map"
        )
        return [warn_and_return_caveat(text)]
    return _warn_if_thresholded(
        name,
        len(p) > _MIN_SIZE_OF_EMPTIED_MAP
        if len(kept) < _MIN_INFORMATIVE_VALUES
        else bool(kept.max() < _MIN_WEAK_PVALUE),
    )


def _warn_if_thresholded(name: str, looks_thresholded: bool) -> list[Caveat]:
    """Warn, and return a caveat, if `looks_thresholded` is set. `name` names the map."""
    text = (
        f"{name} looks already thresholded: it has no weak voxels, or none of one sign. "
        "Bounds from such a map are wrong; use the unthresholded map and the analysis mask"
    )
    return [warn_and_return_caveat(text)] if looks_thresholded else []
