"""Ways to lay regions over the hypotheses."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
import pandas as pd

from posthoc._checks import as_floats, check_count
from posthoc._errors import InputError, warn
from posthoc._inputs import Labelled, PerHypothesis
from posthoc._types import Array
from posthoc.hypotheses._alignment import align_to_labels
from posthoc.hypotheses._hypotheses import Hypotheses
from posthoc.hypotheses._regions import Regions
from posthoc.hypotheses._sets import (
    PositionalSets,
    SeriesLabelSets,
    is_marked_as_positions,
    resolve_sets_to_positions,
    split_names_and_sets,
    unknown_members_error,
)


class Intervals(list[range]):
    """A list of ranges that are read as positions, even if the hypotheses have labels."""

    by_position = True


class GenomicRegions(SeriesLabelSets):
    """Named regions along chromosomes, with `weights` that split α by chromosome size."""

    by_position: bool
    weights: Array


def dyadic_regions(m: int, leaf_size: int) -> list[range]:
    """Intervals at every scale: runs of `leaf_size` positions, joined in pairs up to all m.

    The largest come first. They are positions even if the hypotheses have labels, so the hypotheses
    must be in an order of their own, not sorted by a result.

    Parameters
    ----------
    m
        The number of hypotheses.
    leaf_size
        The length of the shortest runs.

    Returns
    -------
    list of range
        Ranges of positions, for `regional`.

    See Also
    --------
    genomic_regions : Does the same along each chromosome.

    Examples
    --------
    >>> import posthoc as ph
    >>> ph.dyadic_regions(5, 2)
    [range(0, 5), range(0, 4), range(4, 5), range(0, 2), range(2, 4)]
    """
    m, widths = check_count(m, "m"), [check_count(leaf_size, "leaf_size")]
    while widths[-1] < m:
        widths.append(2 * widths[-1])
    regions = Intervals([range(m)])
    for width in widths[-2::-1]:
        regions += [range(start, min(start + width, m)) for start in range(0, m, width)]
        if regions[-1].start % (2 * width) == 0:  # an only child is its parent again
            regions.pop()
    return regions


def _positions_by_label(labels: pd.Series) -> Iterable[tuple[Any, Array]]:
    """Yield each distinct label with the positions that have it. Missing labels are skipped."""
    codes, names = pd.factorize(labels)
    order = np.argsort(codes, kind="stable")
    ends = np.searchsorted(codes[order], np.arange(len(names) + 1))
    return ((name, order[ends[c] : ends[c + 1]]) for c, name in enumerate(names.tolist()))


def _check_one_value_per_hypothesis(values: Any, name: str) -> pd.Series:
    """Return the values as a Series, or raise `InputError` if they are not one-dimensional."""
    if np.ndim(values) != 1:
        raise InputError(f"{name} must hold one value for each hypothesis")
    return pd.Series(values)


def label_regions(labels: PerHypothesis) -> dict[Hashable, Labelled]:
    """One region for each distinct label; a hypothesis with a missing label is in none.

    Parameters
    ----------
    labels
        A label for each hypothesis. A Series gives members by its index, and anything else by
        position.

    Returns
    -------
    dict
        The members of each region, by its label, for `regional`.

    See Also
    --------
    regional : Makes a family of the regions.

    Examples
    --------
    >>> import posthoc as ph
    >>> regions = ph.label_regions(["a", "b", None, "a"])
    >>> {name: members.tolist() for name, members in regions.items()}
    {'a': [0, 3], 'b': [1]}
    """
    groups = _positions_by_label(_check_one_value_per_hypothesis(labels, "labels"))
    if isinstance(labels, pd.Series):
        regions = SeriesLabelSets((name, labels.index[members]) for name, members in groups)
        regions.index = labels.index
        return regions
    return PositionalSets(groups)


def _move_interval_ends_off_ties(intervals: list[range], coordinates: Array) -> list[range]:
    """Move the intervals' ends so that none separates equal coordinates, and return the intervals.

    The intervals index the sorted `coordinates`. An end moves back to the first of its tie, and
    intervals that become empty or equal are dropped. Tables often come sorted by p-value, and a cut
    inside a tie would then select on the p-value.
    """
    first_of_tie = np.append(np.searchsorted(coordinates, coordinates), len(coordinates)).tolist()
    moved = (
        range(first_of_tie[interval.start], first_of_tie[interval.stop]) for interval in intervals
    )
    return list(dict.fromkeys(interval for interval in moved if interval))


def genomic_regions(
    chromosome: PerHypothesis, position: PerHypothesis, leaf_size: int = 10
) -> GenomicRegions:
    """`dyadic_regions` along each chromosome, by position. Equal positions are never parted.

    A hypothesis with no chromosome or position is in no region. Series give members by their index,
    anything else by position. Passing the result's `weights` to `regional` gives each chromosome a
    share of α in proportion to its size, spread evenly over its regions.

    Parameters
    ----------
    chromosome
        The chromosome of each hypothesis.
    position
        Its position on that chromosome.
    leaf_size
        About how many hypotheses the smallest regions hold.

    Returns
    -------
    mapping
        The members of each region, by its name, for `regional`.

    See Also
    --------
    regional : Makes a family of the regions.

    Examples
    --------
    >>> import posthoc as ph
    >>> list(ph.genomic_regions(["1", "1", "1", "X"], [300, 100, 200, 50], leaf_size=2))
    ['1:100-300', '1:100-200', '1:300-300', 'X:50-50']
    """
    index = chromosome.index if isinstance(chromosome, pd.Series) else None
    position = align_to_labels(position, index, "position")
    chromosome, coordinates = (
        _check_one_value_per_hypothesis(chromosome, "chromosome"),
        as_floats(position, "position"),
    )
    if coordinates.shape != chromosome.shape:
        raise InputError(
            f"position needs {len(chromosome):,} values; got shape {coordinates.shape}"
        )
    regions, weights = GenomicRegions(), []
    for name, members in _positions_by_label(chromosome.where(np.isfinite(coordinates))):
        members = members[np.argsort(coordinates[members], kind="stable")]
        intervals = _move_interval_ends_off_ties(
            dyadic_regions(len(members), leaf_size), coordinates[members]
        )
        for interval in intervals:
            inside = members[interval.start : interval.stop]
            key = f"{name}:{coordinates[inside[0]]:.15g}-{coordinates[inside[-1]]:.15g}"
            key += f" #{len(regions)}" if key in regions else ""
            regions[key] = inside if index is None else index[inside]
        weights += [len(members) / len(intervals)] * len(intervals)
    regions.by_position, regions.weights = index is None, np.array(weights)
    if index is not None:
        regions.index = index
    return regions


def _regions_from_graph(graph: Any) -> dict[Any, list[Any]]:
    """Return the members of each region of a networkx DiGraph, by node.

    A node holds its own `members` and those of its descendants. A leaf without `members` is itself
    a hypothesis, and not a region.
    """
    import networkx

    if not networkx.is_directed_acyclic_graph(graph):
        raise InputError("regions must be a DiGraph from parents to children, with no cycle")
    members_by_node: dict[Any, list[Any]] = {}
    hypothesis_nodes = {
        n
        for n, node_members in graph.nodes(data="members")
        if node_members is None and not graph.out_degree(n)
    }
    # Visit children before their parents.
    for node in reversed(list(networkx.topological_sort(graph))):
        members = [node] if node in hypothesis_nodes else list(graph.nodes[node].get("members", ()))
        for child in graph.successors(node):
            members += members_by_node[child]
        members_by_node[node] = (
            members if graph.out_degree(node) < 2 else list(dict.fromkeys(members))
        )
    return {node: members_by_node[node] for node in graph if node not in hypothesis_nodes}


def resolve_regions(regions: Any, hypotheses: Hypotheses, *, lenient: bool) -> Regions:
    """Check the user's regions, and return them as positions of tested hypotheses.

    If `lenient`, unknown labels are left out with a warning.
    """
    if hasattr(regions, "nodes") and hasattr(regions, "edges"):
        regions = _regions_from_graph(regions)
    names, listed = split_names_and_sets(regions, "regions")
    labels = hypotheses.labels
    are_ranges = all(isinstance(r, range) and r.step == 1 for r in listed)
    by_position = is_marked_as_positions(hypotheses, regions, "regions")
    # Ranges are positions unless the labels could be those same numbers.
    if are_ranges and (by_position or labels is None or labels.inferred_type == "string"):
        return _regions_from_ranges(listed, names, hypotheses)
    resolved = resolve_sets_to_positions(hypotheses, listed, by_position=by_position)
    if resolved.unmatched.any():
        k = int(np.argmax(resolved.unmatched > 0))
        reference = Hypotheses(hypotheses.n) if by_position else hypotheses
        error = unknown_members_error(reference, listed[k], f"region {names[k] if names else k!r}")
        if by_position or labels is None or not lenient or len(resolved.members) == 0:
            raise error
        warn(f"{resolved.unmatched.sum():,} members are left out of their regions: {error}")
    return Regions(resolved.members, resolved.offsets[:-1], resolved.offsets[1:], names)


def _regions_from_ranges(
    ranges: list[range], names: list[Any] | None, hypotheses: Hypotheses
) -> Regions:
    """Return ranges of positions as regions that all share one array of members."""
    ends = np.array([(r.start, r.stop) if r else (0, 0) for r in ranges], np.int64).reshape(-1, 2)
    outside = np.flatnonzero((ends[:, 0] < 0) | (ends[:, 1] > hypotheses.n))
    if len(outside):
        raise unknown_members_error(
            Hypotheses(hypotheses.n), ranges[outside[0]], f"region {outside[0]}"
        )
    members = np.flatnonzero(hypotheses.is_tested)
    start, stop = (np.searchsorted(members, end) for end in ends.T)
    return Regions(members, start, stop, names)
