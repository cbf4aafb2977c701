"""From a map's values to p-values, and the checks on those."""

import numpy as np
from scipy import special

from posthoc._errors import InputError, warn
from posthoc._types import Array
from posthoc.hypotheses import Caveat, warn_and_keep
from posthoc.neuro._kinds import Reading
from posthoc.stats import direction, t_pvalue, z_scores

Z_OF_F = "the z of an F test"  # a kind of map that only its clues tell from other z maps


def pvalues_of(
    name: str, stored: Array, reading: Reading, alternative: str
) -> tuple[Array, Array, list[Caveat]]:
    """Return a map's p-values, the t or z on which clusters are cut, and any caveats."""
    values, kind = stored.astype(float), reading.kind
    if kind in ("z", "t"):
        if kind == "t":
            p = t_pvalue(values, reading.df[0], alternative)
        elif alternative == "two-sided":
            p = 2 * special.ndtr(-np.abs(values))
        else:
            p = special.ndtr(-direction(alternative) * values)
        return p, values, _thresholded(name, _lacks_weak_scores(values))
    if kind == Z_OF_F:  # a negative z is a small F, and no deactivation
        return (
            special.ndtr(-values),
            np.maximum(values, 0),
            _thresholded(name, _lacks_weak_scores(values)),
        )
    if kind in ("F", "chi2"):
        tail = special.fdtrc if kind == "F" else special.chdtrc
        p = tail(*reading.df, np.maximum(values, 0))
        return p, z_scores(p, None, alternative), _caveats(name, p)
    p = _unscaled(name, stored, kind)
    caveats = _caveats(name, p)
    if not (kind == "signed-logp" and (values < 0).any() and (values > 0).any()):
        return p, z_scores(p, None, alternative), caveats
    z = z_scores(p, values, "two-sided")
    if alternative != "two-sided":
        p = np.where(direction(alternative) * values > 0, p / 2, 1 - p / 2)
    return p, z, caveats


def as_pvalues(values: Array, kind: str) -> Array:
    if kind in ("p", "1-p"):
        return values if kind == "p" else 1 - values
    return 10 ** -np.abs(values)


def _unscaled(name: str, stored: Array, kind: str) -> Array:
    """Return the raw p-values of a p, 1 − p or log p map, allowing for zeros and rounding."""
    p = as_pvalues(stored.astype(float), kind)
    zeros, tested = np.count_nonzero(p == 0), np.count_nonzero(~np.isnan(p))
    if zeros > {"p": 0.01}.get(kind, 0.25) * tested:
        raise InputError(
            f"{zeros:,} voxels in the mask have p = 0 in {name}. If they are background they "
            "would count as discoveries: mend the mask, or use the z or t map"
        )
    if (step := _step(p)) is not None:
        if zeros:
            warn(
                f"the p-values of {name} come in steps of {step:.2g} and include 0, which no "
                "permutation or rounding can support; each is raised by one step"
            )
            p = np.minimum(p + step, 1)
        if step * tested > 1:
            warn(
                f"the p-values of {name} cannot fall below {step:.2g}, as from {1 / step:,.0f} "
                f"permutations, so at alpha = 0.05 a set needs about {20 * step * tested:,.0f} "
                "voxels at that floor for any discovery. Give the subjects' maps to calibrate, or "
                "use the t map"
            )
    if kind == "1-p":  # near 1, the stored number may have been rounded up
        precision = np.finfo(stored.dtype if stored.dtype.kind == "f" else float).epsneg
        p = np.minimum(p + float(precision) / 2, 1)
    return p


def _step(p: Array) -> float | None:
    """Return the spacing of p-values that lie on a lattice, as permutation ones do, or None."""
    gaps = np.diff(np.unique(p[~np.isnan(p)]))
    if len(gaps) < 10 or gaps.min() < 2e-6:
        return None
    small = gaps[gaps < 5.5 * gaps.min()] / gaps.min()
    is_lattice = len(small) >= 10 and np.abs(small - small.round()).max() < 0.1
    return float(gaps.min() * np.median(small / small.round())) if is_lattice else None


def _lacks_weak_scores(values: Array) -> bool:
    """Return whether a z or t map looks thresholded: no weak values, or only one sign."""
    kept = values[np.isfinite(values) & (values != 0)]
    if len(kept) < 10:
        return len(values) > 100
    one_sign = len(kept) > 500 and (kept.min() > 0 or kept.max() < 0)
    return bool(np.abs(kept).min() > 1 or one_sign)


def _caveats(name: str, p: Array) -> list[Caveat]:
    kept = p[p < 1]
    if len(kept) >= 200 and 0.45 < kept.max() < 0.5001:
        text = (
            f"the p-values of {name} stop at 0.5, as the smaller of two tails does. Such p-values "
            "are half what they should be: double them, or use the z or t map"
        )
        return [warn_and_keep(text)]
    return _thresholded(name, len(p) > 100 if len(kept) < 10 else bool(kept.max() < 0.2))


def _thresholded(name: str, looks_so: bool) -> list[Caveat]:
    text = (
        f"{name} looks already thresholded: it has no weak voxels, or none of one sign. "
        "Bounds from such a map are wrong; use the unthresholded map and the analysis mask"
    )
    return [warn_and_keep(text)] if looks_so else []
