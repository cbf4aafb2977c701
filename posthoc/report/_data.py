"""What the page's script is given."""

import base64
import gzip
import json
from typing import Any

import numpy as np

from posthoc._types import Array
from posthoc.families._access import caps_of
from posthoc.families._base import ReferenceFamily
from posthoc.hypotheses._hypotheses import hypotheses_from
from posthoc.hypotheses._sets import resolve_named
from posthoc.io._matching import text_labels
from posthoc.plot._bounds import zoom

_ENVELOPE_POINTS = 2000


def _sets(family: ReferenceFamily, sets: Any, ranks: Array) -> tuple[dict[str, Any], Array]:
    """The table of sets, and their members as steps between rising ranks, which pack well."""
    names, found = resolve_named(hypotheses_from(family), sets)
    steps = [np.diff(np.sort(ranks[found[j]]), prepend=0) for j in range(len(found))]
    table = family.bounds(sets)
    return {
        "names": [str(name) for name in names or range(len(found))],
        "sizes": table["size"].tolist(),
        "minTrue": table["min_true"].tolist(),
    }, np.concatenate([np.empty(0, int), *steps])


def page_data(
    family: ReferenceFamily,
    sets: Any,
    aliases: tuple[Array, Array] | None,
) -> str:
    """Gzip and base64 of a JSON header and the arrays it lists. Hypotheses come by rank.

    A nested family gives each hypothesis's cap, which is the number of its first region counted
    from 0, so that the page finds a bound by counting integers.
    """
    hypotheses = hypotheses_from(family)
    order = hypotheses.ranking
    ranks = np.full(hypotheses.n, -1)
    ranks[order] = np.arange(len(order))
    table, members = _sets(family, sets, ranks)
    descriptions = getattr(sets, "descriptions", {})
    table["descriptions"] = [descriptions.get(name, "") for name in table["names"]]
    arrays = {"p": hypotheses.p[order], "members": members}
    if hypotheses.effects is not None:
        arrays["effect"] = hypotheses.effects[order]
    if (caps := caps_of(family)) is not None:
        arrays["caps"] = caps[order]
    least = family.envelope()["min_true"].to_numpy()
    shown = zoom([least])
    sizes = np.union1d(
        np.linspace(1, shown, _ENVELOPE_POINTS).round(), np.geomspace(1, len(least), 500).round()
    ).astype(int)
    within = np.flatnonzero(least >= 0.9 * np.arange(1, len(least) + 1))
    known = [] if aliases is None else zip(ranks[aliases[0]].tolist(), aliases[1], strict=True)
    header = {
        "names": text_labels(hypotheses)[order].tolist(),
        "aliases": [pair for pair in known if pair[0] >= 0],
        "sets": table,
        "envelope": {"sizes": sizes.tolist(), "minTrue": least[sizes - 1].tolist(), "zoom": shown},
        "firstCut": float(f"{arrays['p'][within[-1]]:.2g}") if len(within) else 0.001,
        "arrays": [[name, array.dtype.kind == "f", len(array)] for name, array in arrays.items()],
    }
    content = json.dumps(header).encode() + b"\n"
    content += b"".join(
        a.astype("<f8" if a.dtype.kind == "f" else "<i4").tobytes() for a in arrays.values()
    )
    return base64.b64encode(gzip.compress(content, 6, mtime=0)).decode()
