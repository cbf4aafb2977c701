"""What the page's script is given."""

import base64
import gzip
import json
from typing import Any

import numpy as np
import pandas as pd

from posthoc._inputs import SetsLike
from posthoc._types import Array
from posthoc.families import ReferenceFamily, caps_of
from posthoc.hypotheses import hypotheses_from, resolve_named
from posthoc.io import Matcher, text_labels
from posthoc.plot._internal import effect_words, zoom
from posthoc.procedures import table_by_position

_ENVELOPE_POINTS = 2000


def _sets(
    family: ReferenceFamily, sets: SetsLike, table: pd.DataFrame | None, ranks: Array
) -> tuple[dict[str, Any], Array]:
    """The table of sets, and their members as steps between rising ranks, which pack well."""
    sets = sets if hasattr(sets, "__len__") else list(sets)
    names, found = resolve_named(hypotheses_from(family), sets)
    if not len(found):
        return {"names": []}, np.empty(0, int)
    table = table_by_position(family, sets) if table is None else table
    numbers = {name: j for j, name in enumerate(names or range(len(found)))}
    held = (ranks[found[numbers[name]]] for name in table.index)
    steps = [np.diff(np.sort(own[own >= 0]), prepend=0) for own in held]
    columns = {
        "descriptions": table["description"],
        "sizes": table["size"],
        "minTrue": table["min_true"],
        "estimates": (table["tdp_estimate"] * table["size"]).round(),
        "pAny": table["p_any"],
        "standsOut": table["stands_out"],
    }
    listed = {name: v.astype(object).where(v.notna(), None).tolist() for name, v in columns.items()}
    overall = table.attrs["overall_estimate"]
    return listed | {
        "names": [str(name) for name in table.index],
        "held": list(map(len, steps)),
        "overall": None if np.isnan(overall) else overall,
    }, np.concatenate([np.empty(0, int), *steps])


def page_data(
    family: ReferenceFamily,
    sets: SetsLike | None,
    table: pd.DataFrame | None,
    matcher: Matcher,
    held: int,
) -> str:
    """Gzip and base64 of a JSON header and the arrays it lists. The best `held` come by rank.

    A nested family gives each hypothesis's cap, which is the number of its first region counted
    from 0, so that the page finds a bound by counting integers.
    """
    hypotheses = hypotheses_from(family)
    order = hypotheses.ranking[:held]
    ranks = np.full(hypotheses.n, -1)
    ranks[order] = np.arange(len(order))
    rows, members = _sets(family, {} if sets is None else sets, table, ranks)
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
    within = np.flatnonzero(least[:held] >= 0.9 * np.arange(1, held + 1))
    labels = text_labels(hypotheses)
    known: list[tuple[int, str]] = []
    if matcher.translates:
        positions, symbols = matcher.aliases(labels)
        known = list(dict.fromkeys(zip(ranks[positions].tolist(), symbols, strict=True)))
    header = {
        "names": labels[order].tolist(),
        "named": hypotheses.labels is not None,
        "effectTitle": effect_words(hypotheses),
        "aliases": [pair for pair in known if pair[0] >= 0],
        "sets": rows,
        "envelope": {"sizes": sizes.tolist(), "minTrue": least[sizes - 1].tolist(), "zoom": shown},
        "firstCut": _cut_after(arrays["p"], within[-1]) if len(within) else 0.001,
        "arrays": [[name, array.dtype.kind == "f", len(array)] for name, array in arrays.items()],
    }
    content = json.dumps(header).encode() + b"\n"
    content += b"".join(
        a.astype("<f8" if a.dtype.kind == "f" else "<i4").tobytes() for a in arrays.values()
    )
    return base64.b64encode(gzip.compress(content, 6, mtime=0)).decode()


def _cut_after(p: Array, last: int) -> float:
    """A short number from the p-value at `last` up to the next, so that it selects that list."""
    following = p[last + 1] if last + 1 < len(p) else np.inf
    for digits in range(2, 17):
        if p[last] <= (cut := float(f"{min((p[last] + following) / 2, 1):.{digits}g}")) < following:
            return cut
    return float(p[last])
