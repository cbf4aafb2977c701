"""What the page's script is given for a list of hypotheses."""

from typing import Any

import numpy as np

from posthoc._types import Array
from posthoc.families import (
    ReferenceFamily,
    arrays_for_bounds_in_report,
    guarantee_of,
    has_fast_prefix_bounds,
)
from posthoc.hypotheses import hypotheses_from, resolve_named_sets
from posthoc.io import labels_as_strings
from posthoc.plot._internal import choose_top_list_axis_limit, effect_axis_label
from posthoc.procedures import order_sets_for_display, set_table_with_positions
from posthoc.report._contents import PageContents
from posthoc.report._packing import arrays_for_effect_bounds, delta_encode, pack_header_and_arrays

_ENVELOPE_POINTS = 2000


def _set_table_and_member_ranks(
    family: ReferenceFamily, contents: PageContents, ranks: Array
) -> tuple[dict[str, Any], Array]:
    """Return the page's table of sets as lists by column, and the ranks of the sets' members.

    The sets come in display order. `ranks` gives each hypothesis's rank by p-value, or −1 if the
    page leaves it out. The returned ranks are sorted and delta-encoded within each set.
    """
    sets = {} if contents.sets is None else contents.sets
    sets = sets if hasattr(sets, "__len__") else list(sets)
    names, positions = resolve_named_sets(hypotheses_from(family), sets)
    if not len(positions):
        return {"names": []}, np.empty(0, int)
    table = set_table_with_positions(family, sets) if contents.table is None else contents.table
    order, overall = (
        contents.order or order_sets_for_display(table),
        table.attrs["overall_estimate"],
    )
    columns = {
        "descriptions": table["description"],
        "sizes": table["size"],
        "minTrue": table["min_true"],
        "estimates": (table["tdp_estimate"] * table["size"]).round(),
        "random": table["random_tdp"].round(5),
        "pAny": table["p_any"],
        "standsOut": table["stands_out"],
    }
    if (sides := contents.sides) is not None:
        columns |= {"minUp": sides["min_up"], "minDown": sides["min_down"]}
        columns["sizeOf"] = sides["size_of"]
    page_columns = {
        name: values.astype(object).where(values.notna(), None).iloc[order.rows].tolist()
        for name, values in columns.items()
    }
    numbers = {name: j for j, name in enumerate(names or range(len(positions)))}
    set_names = table.index[order.rows].tolist()
    members = [
        np.sort(member_ranks[member_ranks >= 0])
        for member_ranks in (ranks[positions[numbers[name]]] for name in set_names)
    ]
    folded_under = order.folded_under[order.rows]
    return page_columns | {
        "names": list(map(str, set_names)),
        "held": list(map(len, members)),
        # For each set, the displayed position of the better set that it is listed under, or −1.
        "under": np.where(folded_under < 0, -1, np.argsort(order.rows)[folded_under]).tolist(),
        "orderWords": order.explanation,
        "overall": None if np.isnan(overall) else overall,
    }, delta_encode(members)


def pack_hypothesis_list_data(
    family: ReferenceFamily, contents: PageContents, n_included: int
) -> str:
    """Return the encoded data that the page embeds for the `n_included` smallest p-values.

    For a family of thresholds, the data include each hypothesis's cap: the least limit on true
    nulls (ζ) of any region that holds it. From these the page computes the bound of any selection
    by counting integers.
    """
    hypotheses, matcher = hypotheses_from(family), contents.matcher
    order = hypotheses.ranking[:n_included]
    ranks = np.full(hypotheses.n, -1)
    ranks[order] = np.arange(len(order))
    rows, members = _set_table_and_member_ranks(family, contents, ranks)
    arrays = {"p": hypotheses.p[order], "members": members} | arrays_for_effect_bounds(
        contents.effects, order
    )
    if hypotheses.effects is not None:
        arrays["effect"] = hypotheses.effects[order]
    if has_fast_prefix_bounds(family):
        arrays |= arrays_for_bounds_in_report(family, order)
    min_true = family.envelope()["min_true"].to_numpy()
    zoomed_size = choose_top_list_axis_limit([min_true])
    # The envelope is sampled evenly where the plot opens, and geometrically over its whole length.
    sizes = np.union1d(
        np.linspace(1, zoomed_size, _ENVELOPE_POINTS).round(),
        np.geomspace(1, len(min_true), 500).round(),
    ).astype(int)
    # The page opens on the longest list whose true discovery proportion is at least 90%.
    precise_lists = np.flatnonzero(10 * min_true[:n_included] >= 9 * np.arange(1, n_included + 1))
    labels = labels_as_strings(hypotheses)
    aliases: list[tuple[int, str]] = []
    if matcher.translates_labels:
        positions, symbols = matcher.positions_and_translated_names(labels)
        aliases = list(dict.fromkeys(zip(ranks[positions].tolist(), symbols, strict=True)))
    header = {
        "names": labels[order].tolist(),
        "named": hypotheses.labels is not None,
        "effectTitle": effect_axis_label(hypotheses),
        "aliases": [pair for pair in aliases if pair[0] >= 0],
        "sets": rows,
        "envelope": {
            "sizes": sizes.tolist(),
            "minTrue": min_true[sizes - 1].tolist(),
            "zoom": zoomed_size,
        },
        "firstCut": _pvalue_cutoff_with_few_digits(arrays["p"], precise_lists[-1])
        if len(precise_lists)
        else 0.001,
        "hasClaim": guarantee_of(family).claim is not None,
    }
    return pack_header_and_arrays(header, arrays)


def _pvalue_cutoff_with_few_digits(sorted_p: Array, last_kept: int) -> float:
    """Return a cut-off with few digits that selects `sorted_p` up to the index `last_kept`."""
    following = sorted_p[last_kept + 1] if last_kept + 1 < len(sorted_p) else np.inf
    for digits in range(2, 17):
        if (
            sorted_p[last_kept]
            <= (cut := float(f"{min((sorted_p[last_kept] + following) / 2, 1):.{digits}g}"))
            < following
        ):
            return cut
    return float(sorted_p[last_kept])
