"""How a page's data are embedded."""

import base64
import gzip
import json
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from posthoc._types import Array
from posthoc.families import (
    EffectBounds,
    arrays_for_bounds_in_report,
    calibrated_region_part_of,
    errors_and_largest_passing_pvalues,
)

_KEPT_TYPES = (np.float64, np.float32, np.uint8)


def pack_header_and_arrays(header: dict[str, Any], arrays: Mapping[str, Array]) -> str:
    """Return a JSON header and the bytes of the arrays as one gzipped base64 string.

    Arrays of any type but float64, float32 and uint8 become int32.
    """
    typed = {
        name: array.astype(array.dtype if array.dtype in _KEPT_TYPES else np.int32, copy=False)
        for name, array in arrays.items()
    }
    array_index = [[name, array.dtype.name, array.size] for name, array in typed.items()]
    content = json.dumps(header | {"arrays": array_index}).encode() + b"\n"
    content += b"".join(a.astype(a.dtype.newbyteorder("<")).tobytes() for a in typed.values())
    # The fastest level serves, since floats hardly shrink with more effort.
    return encode_base64(gzip.compress(content, 1, mtime=0))


def encode_base64(content: bytes) -> str:
    return base64.b64encode(content).decode()


def delta_encode(sequences: Iterable[Array]) -> Array:
    """Return the successive differences within each array, concatenated into one array.

    Each array keeps its first value. Increasing integers compress better in this form.
    """
    return np.concatenate(
        [np.empty(0, int), *(np.diff(sequence, prepend=0) for sequence in sequences)]
    )


def arrays_for_effect_bounds(effects: EffectBounds | None, order: Array) -> dict[str, Array]:
    """Return the arrays from which the page bounds signs and sizes, for hypotheses in `order`."""
    if effects is None:
        return {}
    up, down = (
        arrays_for_bounds_in_report(effects.beyond(0, side), order) for side in ("up", "down")
    )
    arrays = {f"{name}Up": array for name, array in up.items()}
    arrays |= {f"{name}Down": array for name, array in down.items()}
    if not effects.has_sizes:
        return arrays
    errors, limits = errors_and_largest_passing_pvalues(effects)
    # What is in no region at size 0 is in none at any size, and needs no numbers.
    errors, matters = errors.take(order), np.minimum(up["caps"], down["caps"]) < len(limits)
    if (regional := calibrated_region_part_of(signs := effects.beyond())) is not None:
        both = arrays_for_bounds_in_report(signs, order)
        arrays |= {f"{name}Both": array for name, array in both.items()}
        arrays["regionLimits"] = np.nextafter(regional.thresholds, -1)
        matters |= both["holderCounts"] > 0
    return arrays | {
        "estimates": np.where(matters, errors.estimates, 0),
        "se": np.where(matters, errors.se, np.inf),
        "df": errors.df if len(errors.df) == 1 else np.where(matters, errors.df, 1),
        "limits": limits[: np.count_nonzero(matters)],
    }
