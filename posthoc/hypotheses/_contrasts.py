"""Several contrasts as one list of (contrast, hypothesis) pairs, and back."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from posthoc._errors import InputError
from posthoc._types import Array
from posthoc.hypotheses._caveats import merge_caveats
from posthoc.hypotheses._hypotheses import Hypotheses
from posthoc.hypotheses._origin import least_favourable_origin
from posthoc.hypotheses._standard_errors import EstimatesWithStandardErrors


def concatenate_contrasts(parts: Mapping[str, Hypotheses]) -> Hypotheses:
    """Concatenate the hypotheses of several contrasts, labelled by (contrast, hypothesis)."""
    if any(part.parts is not None for part in parts.values()):
        raise InputError("these results hold several contrasts already; give each on its own")
    if empty := [name for name, part in parts.items() if part.m == 0]:
        raise InputError(f"the contrast {empty[0]!r} has no p-value at all; leave it out")
    contrasts = list(parts.values())
    effects = None
    if any(part.effects is not None for part in contrasts):
        effects = np.concatenate([_effects_or_nan(part) for part in contrasts])
    return Hypotheses(
        sum(part.n for part in contrasts),
        _contrast_hypothesis_labels(parts),
        np.concatenate([part.p for part in contrasts]),
        effects,
        caveats=merge_caveats(*(part.caveats for part in contrasts)),
        origin=least_favourable_origin([part.origin for part in contrasts]),
        errors=_concatenate_standard_errors(contrasts),
        parts={name: replace(part, pvalues=None, errors=None) for name, part in parts.items()},
    )


def _effects_or_nan(part: Hypotheses) -> Array:
    """Return a contrast's effects, or NaN for each hypothesis if it has none."""
    return np.full(part.n, np.nan) if part.effects is None else part.effects


def _contrast_hypothesis_labels(parts: Mapping[str, Hypotheses]) -> pd.MultiIndex:
    """Return the (contrast, hypothesis) label of every row of the joined contrasts."""
    first, *rest = (pd.RangeIndex(p.n) if p.labels is None else p.labels for p in parts.values())
    codes, labels = (
        first.to_flat_index().append([index.to_flat_index() for index in rest]).factorize()
    )
    contrast_codes = np.repeat(np.arange(len(parts)), [part.n for part in parts.values()])
    return pd.MultiIndex(
        [list(parts), labels], [contrast_codes, codes], names=["contrast", "hypothesis"]
    )


def _concatenate_standard_errors(
    parts: Sequence[Hypotheses],
) -> EstimatesWithStandardErrors | str | None:
    """Concatenate the contrasts' standard errors.

    A contrast that has none, such as an F test, gets infinite errors, which keep it out of every
    claim of sign or size. If no contrast has any, return the first contrast's message on why not,
    or None.
    """
    available = [
        part.errors for part in parts if isinstance(part.errors, EstimatesWithStandardErrors)
    ]
    if not available:
        return parts[0].errors
    columns = []
    for part in parts:
        errors = part.errors
        if not isinstance(errors, EstimatesWithStandardErrors):
            errors = EstimatesWithStandardErrors(
                np.zeros(part.n), np.full(part.n, np.inf), available[0].df[:1]
            )
        columns.append([errors.estimates, errors.se, np.broadcast_to(errors.df, part.n)])
    no_size = next((errors.no_size for errors in available if errors.no_size), None)
    return replace(
        EstimatesWithStandardErrors.from_unchecked_arrays(*np.concatenate(columns, axis=1)),
        no_size=no_size,
    )


def slices_by_contrast(hypotheses: Hypotheses) -> dict[str, slice]:
    """Return the slice of positions that each contrast occupies, by its name."""
    spans, start = {}, 0
    for name, part in (hypotheses.parts or {}).items():
        spans[name], start = slice(start, start + part.n), start + part.n
    return spans


def hypotheses_by_contrast(hypotheses: Hypotheses) -> dict[str, Hypotheses]:
    """Return the hypotheses of each contrast, by its name.

    Each contrast gets the caveats of all the contrasts, since they share one guarantee.
    """
    spans, caveats, origin = slices_by_contrast(hypotheses), hypotheses.caveats, hypotheses.origin
    return {
        name: replace(part, pvalues=hypotheses.p[spans[name]], caveats=caveats, origin=origin)
        for name, part in (hypotheses.parts or {}).items()
    }


def has_brain_geometry(hypotheses: Hypotheses) -> bool:
    """Return whether the hypotheses, or those of every contrast, have a brain geometry."""
    return all(
        part.geometry is not None for part in (hypotheses.parts or {"": hypotheses}).values()
    )
