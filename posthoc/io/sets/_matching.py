"""Matching the members of sets from a file to the hypotheses, as text."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import chain

import numpy as np
import pandas as pd

from posthoc._errors import InputError, examples, note, warn
from posthoc._remedies import option
from posthoc._types import Array, PathLike
from posthoc.hypotheses import Hypotheses, PositionalSets
from posthoc.io._files import Source, as_source
from posthoc.io.sets._arrangements import Hints
from posthoc.io.sets._sets import DescribedSets, sets_from
from posthoc.io.sets._symbols import other_names
from posthoc.io.text import _columns
from posthoc.io.text._decoding import Format
from posthoc.io.text._table import open_table

_MIN_GAIN = 3  # times as many members, for other names to take the place of the labels
_MAX_TRIED_AT_ONCE = 30_000  # rows; with more, other names are built only if the labels fail
_VERSION = re.compile(r"^((?:ENS[A-Z]+|[NX][MRP]_)\d+)\.\d+(?:_PAR_Y)?$", re.I)


@dataclass(frozen=True)
class Matcher:
    """How names are compared. `id_map` holds pairs of a hypothesis's name and its name in sets."""

    id_map: tuple[Array, Array] | None = None
    ignore_case: bool = False
    strip_version: bool = False
    hints: Hints = field(default_factory=Hints)  # for reading the sets
    by_gene: bool = False  # the hypotheses are to be merged by the id map, and named as in sets
    # Columns of other names, by label. Unless this is None, sets that do not match the labels are
    # tried on these columns, and on the parts of the labels.
    annotations: pd.DataFrame | None = field(default=None, compare=False)

    def with_annotations(self, annotations: pd.DataFrame | None) -> "Matcher":
        """Return this matcher with the input's columns of other names, if it looks for such."""
        if self.annotations is None or annotations is None:
            return self
        return replace(self, annotations=annotations)

    @property
    def translates(self) -> bool:
        """Return whether the sets call the hypotheses by other names than their labels."""
        return self.id_map is not None and not self.by_gene

    def genes(self, labels: Array) -> tuple[Array, Array]:
        """Return parallel arrays of row positions and their genes, before rows are merged
        by gene.
        """
        positions, names = replace(self, by_gene=False).aliases(labels)
        return positions, Matcher(strip_version=self.strip_version).keys(names)

    def keys(self, names: Sequence[str] | Array) -> Array:
        """Return the names in the form in which they are compared."""
        names = _without_point_zero(names)
        if self.strip_version:
            names = [_VERSION.sub(r"\1", name) for name in names]
        if self.ignore_case:
            names = [name.casefold() for name in names]
        return np.asarray(names, dtype=object)

    def aliases(self, labels: Array) -> tuple[Array, Array]:
        """Return parallel arrays of hypothesis positions and the names that sets use for them."""
        if self.id_map is None or self.by_gene:
            return np.arange(len(labels)), labels
        own = pd.DataFrame({"id": self.keys(labels), "position": np.arange(len(labels))})
        pairs = own.merge(pd.DataFrame({"id": self.keys(self.id_map[0]), "to": self.id_map[1]}))
        return pairs["position"].to_numpy(), pairs["to"].to_numpy(dtype=object)

    def positions(self, labels: Array, members: list[str]) -> dict[str, list[int]]:
        """Return the positions of the hypotheses that match each of these distinct members."""
        codes, wanted = pd.factorize(self.keys(members))
        positions, names = self.aliases(labels)
        found = pd.Index(wanted, dtype=object).get_indexer(pd.Index(self.keys(names), dtype=object))
        holders: list[list[int]] = [[] for _ in wanted]
        for code, position in zip(found[found >= 0], positions[found >= 0].tolist(), strict=True):
            holders[code].append(position)
        return {member: holders[code] for member, code in zip(members, codes, strict=True)}


def _without_point_zero(names: Sequence[str] | Array) -> Sequence[str] | Array:
    """Strip ".0" from integer ids, since pandas writes 7157 as 7157.0 in a column with a gap."""
    if not any(name.endswith(".0") for name in names[:1000]):
        return names
    return [name[:-2] if name.endswith(".0") and name[:-2].isdigit() else name for name in names]


def text_labels(hypotheses: Hypotheses) -> Array:
    labels = pd.RangeIndex(hypotheses.n) if hypotheses.labels is None else hypotheses.labels
    if labels.inferred_type == "string":
        return np.asarray(labels, dtype=object)
    return np.array([str(label) for label in labels], dtype=object)


def read_id_map(
    path: PathLike | Source, from_column: str | None, to_column: str | None, format: Format
) -> tuple[Array, Array]:
    """Read an id map as two parallel arrays, from its first two columns or the named ones."""
    table = open_table(as_source(path), replace(format, decimal=None))
    first = 0
    if len(table.header) > 2 and None in (from_column, to_column):
        first = _columns.count_row_numbers(table, 1 if from_column is None else None)
    elif table.header[0] == "" and table.peek(0) == [str(k + 1) for k in range(len(table.peek(0)))]:
        first = int(from_column is None)
    if len(table.header) < first + 2:
        raise table.source.error(
            "an id map needs two columns: the row's name, and its name in sets"
        )
    columns = [
        first if from_column is None else table.find(from_column, option("id_map_from")),
        first + 1 if to_column is None else table.find(to_column, option("id_map_to")),
    ]
    # The header counts as a pair too: it matches nothing, unless the file has no header.
    ids, names = (
        np.append(cells, table.header[j])
        for j, cells in zip(columns, table.read(columns).text, strict=True)
    )
    pairs = [
        (own, name.strip())
        for own, cell in zip(ids, names, strict=True)
        for name in cell.split("///")  # Affymetrix lists a probe's genes this way
        if name.strip() not in ("", "NA", "---")
    ]
    return np.array([own for own, _ in pairs], object), np.array([n for _, n in pairs], object)


def read_matched_sets(
    path: PathLike | Source, hypotheses: Hypotheses, matcher: Matcher, format: Format
) -> PositionalSets:
    """Read a file of sets as positions. The hypotheses' names help to tell its layout."""
    labels = text_labels(hypotheses)

    others: dict[str, Matcher] = {}
    if matcher.annotations is not None and len(labels) <= _MAX_TRIED_AT_ONCE:
        others = _other_matchers(matcher, labels)

    def count_known(names: list[str]) -> int:
        return max(_count_matched(own, labels, names) for own in (matcher, *others.values()))

    sets = sets_from(as_source(path), format, replace(matcher.hints, count_known=count_known))
    if matcher.annotations is not None:
        members = list(dict.fromkeys(chain.from_iterable(sets.values())))
        is_poor = _MIN_GAIN * _count_matched(matcher, labels, members) < len(members)
        if is_poor and (others := others or _other_matchers(matcher, labels)):
            matcher = _best_matcher(matcher, others, labels, members, str(path))
    found = match_sets(hypotheses, sets, matcher, str(path))
    found.id_map = matcher.id_map
    return found


def _other_matchers(matcher: Matcher, labels: Array) -> dict[str, Matcher]:
    """Return a matcher for each list of other names, under the words for where it came from."""
    assert matcher.annotations is not None
    maps = other_names(labels, matcher.annotations)
    return {source: replace(matcher, id_map=id_map) for source, id_map in maps.items()}


def _count_matched(matcher: Matcher, labels: Array, members: list[str]) -> int:
    return sum(map(bool, matcher.positions(labels, members).values()))


def _best_matcher(
    own: Matcher, others: dict[str, Matcher], labels: Array, members: list[str], file: str
) -> Matcher:
    """Return the matcher of the labels, unless far more members match one of the other names."""
    pairs = {
        source: {
            (name, at) for name, found in other.positions(labels, members).items() for at in found
        }
        for source, other in others.items()
    }
    counts = {source: len({name for name, _ in found}) for source, found in pairs.items()}
    best = max(counts, key=counts.__getitem__)
    if counts[best] <= _MIN_GAIN * _count_matched(own, labels, members):
        return own
    for source, found in pairs.items():
        if 2 * counts[source] > counts[best] and 2 * len(found & pairs[best]) < len(found):
            raise InputError(
                f"{file}: the members match both {best} and {source}, which name different rows "
                f"so. Give the right names as {option('id_map')}"
            )
    note(f"{file}: the members are matched to {best} (see {option('id_map')})")
    return others[best]


def match_sets(
    hypotheses: Hypotheses, sets: DescribedSets, matcher: Matcher, file: str
) -> PositionalSets:
    """Return the sets as positions. Report how well they match, and why if they match badly."""
    labels = text_labels(hypotheses)
    members = list(dict.fromkeys(chain.from_iterable(sets.values())))
    holders = matcher.positions(labels, members)
    matched = sum(map(bool, holders.values()))
    summary = f"{file}: {matched:,} of {len(members):,} distinct members match a hypothesis"
    if matched < len(members):
        unmatched = [member for member in members if not holders[member]]
        fix = _fix(matcher, labels, members, matched)
        if matched == 0:
            raise InputError(summary + _both_sides(matcher, labels, unmatched, fix))
        if _are_row_numbers(matcher, labels) and 2 * sum(map(str.isdigit, unmatched)) > len(
            unmatched
        ):
            warn(
                f"{summary}, but the hypotheses' names look like row numbers, which match ids by "
                f"accident. If so, read the names from another column with {option('id_column')}",
                is_caveat=True,
            )
        elif fix or 4 * matched < min(len(members), len(labels)):
            warn(summary + _both_sides(matcher, labels, unmatched, fix))
        else:
            note(f"{summary}; the others ({examples(unmatched, 2)}) are left out of their sets")
    found = PositionalSets(
        (name, np.fromiter(chain.from_iterable(map(holders.__getitem__, members)), np.int64))
        for name, members in sets.items()
    )
    found.descriptions = sets.descriptions
    return found


def _are_row_numbers(matcher: Matcher, labels: Array) -> bool:
    some = labels[:: 1 + len(labels) // 1000].tolist()
    return matcher.id_map is None and _columns.are_row_numbers(some, len(labels))


def _fix(matcher: Matcher, labels: Array, members: list[str], matched: int) -> str | None:
    """Return the cause of a poor match with the options that would mend it, or None."""
    if 2 * matched > len(members):
        return None
    for cause, case, version in (
        (f"letter case: add {option('ignore_case', True)}", True, matcher.strip_version),
        (
            f"Ensembl version suffixes: add {option('strip_version', True)}",
            matcher.ignore_case,
            True,
        ),
        (
            f"letter case and version suffixes: add {option('ignore_case', True)} "
            f"{option('strip_version', True)}",
            True,
            True,
        ),
    ):
        other = replace(matcher, ignore_case=case, strip_version=version)
        names = set(other.keys(other.aliases(labels[:500_000])[1]).tolist())
        if sum(map(names.__contains__, other.keys(members).tolist())) > 1.5 * matched:
            return cause
    return None


def _both_sides(matcher: Matcher, labels: Array, unmatched: list[str], fix: str | None) -> str:
    """Return the end of a message on unmatched names: examples from sets and data, and a remedy."""
    names = matcher.aliases(labels)[1]
    if matcher.id_map is not None and len(names) == 0:
        return (
            f". The id map starts from {examples(matcher.id_map[0], 3)}, but the hypotheses are "
            f"{examples(labels, 3)}; name its columns with {option('id_map_from')} and "
            f"{option('id_map_to')}"
        )
    return (
        f". The sets have {examples(unmatched, 3)}; the hypotheses are {examples(names, 3)}. "
        "The likely cause is "
        + (fix or f"another type of identifier: translate with {option('id_map')}")
    )


def with_symbols(hypotheses: Hypotheses, matcher: Matcher) -> tuple[Array, Array | None]:
    """Return each hypothesis's name, and its symbol in the id map.

    A symbol is "" where the map has none. The symbols are None if no map translates the names.
    """
    labels = text_labels(hypotheses)
    if not matcher.translates:
        return labels, None
    symbols = np.full(len(labels), "", object)
    for position, name in dict.fromkeys(zip(*matcher.aliases(labels), strict=True)):
        symbols[position] += f"/{name}" if symbols[position] else name
    return labels, symbols
