"""Matching the members of sets from a file to the hypotheses, as text."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import chain

import numpy as np
import pandas as pd

from posthoc._errors import InputError, log_note, quote_examples, warn
from posthoc._remedies import option
from posthoc._types import Array, PathLike
from posthoc.hypotheses import Hypotheses, PositionalSets
from posthoc.io._files import FileSource, as_source
from posthoc.io.sets._arrangements import SetLayoutHints
from posthoc.io.sets._sets import SetsWithDescriptions, read_sets_with_descriptions
from posthoc.io.sets._symbols import find_alternative_id_maps
from posthoc.io.text import _columns
from posthoc.io.text._decoding import ReadOptions
from posthoc.io.text._table import open_table_reader

# The numbers below are judgements, not measurements.
# Other names take the place of the labels only if they match over this many times as many members.
_MIN_MATCH_GAIN = 3
# Ignoring case or versions is suggested if it matches over this many times as many members.
_MIN_REMEDY_GAIN = 1.5
_MAX_LABELS_FOR_REMEDY = 500_000  # on which that is tried, to bound the time
_MAX_ROWS_FOR_EAGER_ID_MAPS = (
    30_000  # rows; with more, other names are built only if the labels fail
)
_VERSIONED_ID = re.compile(r"^((?:ENS[A-Z]+|[NX][MRP]_)\d+)\.\d+(?:_PAR_Y)?$", re.I)


@dataclass(frozen=True)
class NameMatcher:
    """The rules by which the members of sets are matched to the hypotheses' labels.

    `id_map` holds parallel arrays of labels and the names that sets use for them.
    """

    id_map: tuple[Array, Array] | None = None
    ignore_case: bool = False
    strip_version: bool = False
    hints: SetLayoutHints = field(default_factory=SetLayoutHints)  # for reading the sets
    by_gene: bool = False  # the hypotheses are to be merged by the id map, and named as in sets
    # Columns of other names, by label. Unless this is None, sets that do not match the labels are
    # tried on these columns, and on the parts of the labels.
    annotations: pd.DataFrame | None = field(default=None, compare=False)

    def with_annotations(self, annotations: pd.DataFrame | None) -> "NameMatcher":
        """Return a copy that falls back on these columns of other names, such as gene symbols.

        A matcher whose `annotations` is None has that fallback turned off, and is returned
        unchanged.
        """
        if self.annotations is None or annotations is None:
            return self
        return replace(self, annotations=annotations)

    @property
    def translates_labels(self) -> bool:
        """Return whether the sets call the hypotheses by other names than their labels."""
        return self.id_map is not None and not self.by_gene

    def hypothesis_positions_and_genes(self, labels: Array) -> tuple[Array, Array]:
        """Return parallel arrays of row positions and their genes, for merging rows by gene."""
        positions, names = replace(self, by_gene=False).positions_and_translated_names(labels)
        return positions, NameMatcher(strip_version=self.strip_version).normalise_names(names)

    def normalise_names(self, names: Sequence[str] | Array) -> Array:
        """Return the names as they are compared: without ".0" and, if asked, case or version."""
        names = _strip_point_zero(names)
        if self.strip_version:
            names = [_VERSIONED_ID.sub(r"\1", name) for name in names]
        if self.ignore_case:
            names = [name.casefold() for name in names]
        return np.asarray(names, dtype=object)

    def positions_and_translated_names(self, labels: Array) -> tuple[Array, Array]:
        """Return parallel arrays of hypothesis positions and the names that sets use for them."""
        if self.id_map is None or self.by_gene:
            return np.arange(len(labels)), labels
        hypotheses = pd.DataFrame(
            {"id": self.normalise_names(labels), "position": np.arange(len(labels))}
        )
        pairs = hypotheses.merge(
            pd.DataFrame({"id": self.normalise_names(self.id_map[0]), "to": self.id_map[1]})
        )
        return pairs["position"].to_numpy(), pairs["to"].to_numpy(dtype=object)

    def positions_by_member(self, labels: Array, members: list[str]) -> dict[str, list[int]]:
        """Return the positions of the hypotheses that match each of these distinct members."""
        # Members that differ only in what is ignored, such as case, share one code.
        codes, member_keys = pd.factorize(self.normalise_names(members))
        positions, names = self.positions_and_translated_names(labels)
        name_codes = pd.Index(member_keys, dtype=object).get_indexer(
            pd.Index(self.normalise_names(names), dtype=object)
        )
        positions_by_code: list[list[int]] = [[] for _ in member_keys]
        for code, position in zip(
            name_codes[name_codes >= 0], positions[name_codes >= 0].tolist(), strict=True
        ):
            positions_by_code[code].append(position)
        return {
            member: positions_by_code[code] for member, code in zip(members, codes, strict=True)
        }


def _strip_point_zero(names: Sequence[str] | Array) -> Sequence[str] | Array:
    """Strip ".0" from integer ids, since pandas writes 7157 as 7157.0 in a column with a gap."""
    if not any(name.endswith(".0") for name in names[:1000]):
        return names
    return [name[:-2] if name.endswith(".0") and name[:-2].isdigit() else name for name in names]


def labels_as_strings(hypotheses: Hypotheses) -> Array:
    """Return the hypotheses' labels as strings, or their positions from 0 if they have none."""
    labels = pd.RangeIndex(hypotheses.n) if hypotheses.labels is None else hypotheses.labels
    if labels.inferred_type == "string":
        return np.asarray(labels, dtype=object)
    return np.array([str(label) for label in labels], dtype=object)


def read_id_map(
    path: PathLike | FileSource, from_column: str | None, to_column: str | None, format: ReadOptions
) -> tuple[Array, Array]:
    """Read an id map as two parallel arrays, from its first two columns or the named ones."""
    table = open_table_reader(as_source(path), replace(format, decimal=None))
    first_column = 0
    # Pass over any columns of row numbers.
    if len(table.header) > 2 and None in (from_column, to_column):
        first_column = _columns.count_row_number_columns(table, 1 if from_column is None else None)
    elif table.header[0] == "" and table.first_cells_of_column(0) == [
        str(k + 1) for k in range(len(table.first_cells_of_column(0)))
    ]:
        first_column = int(from_column is None)
    if len(table.header) < first_column + 2:
        raise table.source.make_error(
            "an id map needs two columns: the row's name, and its name in sets"
        )
    columns = [
        first_column
        if from_column is None
        else table.find_column(from_column, option("id_map_from")),
        first_column + 1
        if to_column is None
        else table.find_column(to_column, option("id_map_to")),
    ]
    # The header counts as a pair too: it matches nothing, unless the file has no header.
    ids, names = (
        np.append(cells, table.header[j])
        for j, cells in zip(columns, table.read_columns(columns).text, strict=True)
    )
    pairs = [
        (label, name.strip())
        for label, cell in zip(ids, names, strict=True)
        for name in cell.split("///")  # Affymetrix lists a probe's genes this way
        if name.strip() not in ("", "NA", "---")
    ]
    return np.array([label for label, _ in pairs], object), np.array([n for _, n in pairs], object)


def read_matched_sets(
    path: PathLike | FileSource, hypotheses: Hypotheses, matcher: NameMatcher, format: ReadOptions
) -> PositionalSets:
    """Read a file of sets, and return each set as the positions of its matching hypotheses.

    The hypotheses' names help to tell the file's layout. If they match few members, other names in
    the matcher's annotations are tried.
    """
    labels = labels_as_strings(hypotheses)

    alternatives: dict[str, NameMatcher] = {}
    if matcher.annotations is not None and len(labels) <= _MAX_ROWS_FOR_EAGER_ID_MAPS:
        alternatives = _matchers_for_alternative_names(matcher, labels)

    def count_matching_names(names: list[str]) -> int:
        """Return how many of the names match a hypothesis, under the matcher that does best."""
        return max(
            _count_matched_members(candidate, labels, names)
            for candidate in (matcher, *alternatives.values())
        )

    sets = read_sets_with_descriptions(
        as_source(path), format, replace(matcher.hints, count_matching_names=count_matching_names)
    )
    if matcher.annotations is not None:
        members = list(dict.fromkeys(chain.from_iterable(sets.values())))
        is_poor = _MIN_MATCH_GAIN * _count_matched_members(matcher, labels, members) < len(members)
        if is_poor and (
            alternatives := alternatives or _matchers_for_alternative_names(matcher, labels)
        ):
            matcher = _choose_best_matcher(matcher, alternatives, labels, members, str(path))
    matched_sets = match_sets_to_hypotheses(hypotheses, sets, matcher, str(path))
    matched_sets.id_map = matcher.id_map
    return matched_sets


def _matchers_for_alternative_names(matcher: NameMatcher, labels: Array) -> dict[str, NameMatcher]:
    """Return a matcher for each other source of the hypotheses' names, keyed by its description.

    The sources are the parts of compound labels, and the columns of `matcher.annotations`.
    """
    assert matcher.annotations is not None
    maps = find_alternative_id_maps(labels, matcher.annotations)
    return {source: replace(matcher, id_map=id_map) for source, id_map in maps.items()}


def _count_matched_members(matcher: NameMatcher, labels: Array, members: list[str]) -> int:
    """Return how many of the members match at least one hypothesis."""
    return sum(map(bool, matcher.positions_by_member(labels, members).values()))


def _choose_best_matcher(
    label_matcher: NameMatcher,
    alternatives: dict[str, NameMatcher],
    labels: Array,
    members: list[str],
    file: str,
) -> NameMatcher:
    """Return `label_matcher`, or the best of the `alternatives` if it matches far more members.

    Far more is over three times as many. Refuse if two alternatives match well but give the members
    different rows.
    """
    pairs = {
        source: {
            (name, at)
            for name, matches in other.positions_by_member(labels, members).items()
            for at in matches
        }
        for source, other in alternatives.items()
    }
    counts = {source: len({name for name, _ in matches}) for source, matches in pairs.items()}
    best = max(counts, key=counts.__getitem__)
    if counts[best] <= _MIN_MATCH_GAIN * _count_matched_members(label_matcher, labels, members):
        return label_matcher
    for source, matches in pairs.items():
        # A rival matches over half as many members as the best, and mostly to other rows.
        if 2 * counts[source] > counts[best] and 2 * len(matches & pairs[best]) < len(matches):
            raise InputError(
                f"{file}: the members match both {best} and {source}, which name different rows "
                f"so. Give the right names as {option('id_map')}"
            )
    log_note(f"{file}: the members are matched to {best} (see {option('id_map')})")
    return alternatives[best]


def match_sets_to_hypotheses(
    hypotheses: Hypotheses, sets: SetsWithDescriptions, matcher: NameMatcher, file: str
) -> PositionalSets:
    """Return each set as the positions of the hypotheses that its members name.

    Unmatched members are left out, with a note or, for a poor match, a warning that suggests a
    cause. Refuse sets of which no member matches. `file` is for the messages.
    """
    labels = labels_as_strings(hypotheses)
    members = list(dict.fromkeys(chain.from_iterable(sets.values())))
    positions_by_member = matcher.positions_by_member(labels, members)
    n_matched = sum(map(bool, positions_by_member.values()))
    summary = f"{file}: {n_matched:,} of {len(members):,} distinct members match a hypothesis"
    if n_matched < len(members):
        unmatched = [member for member in members if not positions_by_member[member]]
        remedy = _suggest_matching_options(matcher, labels, members, n_matched)
        if n_matched == 0:
            raise InputError(
                summary + _describe_unmatched_set_members(matcher, labels, unmatched, remedy)
            )
        if _labels_look_like_row_numbers(matcher, labels) and 2 * sum(
            map(str.isdigit, unmatched)
        ) > len(unmatched):
            warn(
                f"{summary}, but the hypotheses' names look like row numbers, which match ids by "
                "accident. If so, read the names from another column with "
                f"{option('id_column')}",
                is_caveat=True,
            )
        elif remedy or 4 * n_matched < min(len(members), len(labels)):
            warn(summary + _describe_unmatched_set_members(matcher, labels, unmatched, remedy))
        else:
            log_note(
                f"{summary}; the others ({quote_examples(unmatched, 2)}) are left out of their sets"
            )
    matched_sets = PositionalSets(
        (
            name,
            np.fromiter(
                chain.from_iterable(map(positions_by_member.__getitem__, members)), np.int64
            ),
        )
        for name, members in sets.items()
    )
    matched_sets.descriptions = sets.descriptions
    return matched_sets


def _labels_look_like_row_numbers(matcher: NameMatcher, labels: Array) -> bool:
    """Return whether the labels are matched without an id map, and look like row numbers."""
    sample = labels[:: 1 + len(labels) // 1000].tolist()
    return matcher.id_map is None and _columns.are_row_numbers(sample, len(labels))


def _suggest_matching_options(
    matcher: NameMatcher, labels: Array, members: list[str], n_matched: int
) -> str | None:
    """Return advice to ignore letter case or version suffixes, if that would match more members.

    Return None if it would not help much, or if over half of the members match already.
    """
    if 2 * n_matched > len(members):
        return None
    for cause, ignore_case, strip_version in (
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
        relaxed = replace(matcher, ignore_case=ignore_case, strip_version=strip_version)
        names = set(
            relaxed.normalise_names(
                relaxed.positions_and_translated_names(labels[:_MAX_LABELS_FOR_REMEDY])[1]
            ).tolist()
        )
        if (
            sum(map(names.__contains__, relaxed.normalise_names(members).tolist()))
            > _MIN_REMEDY_GAIN * n_matched
        ):
            return cause
    return None


def _describe_unmatched_set_members(
    matcher: NameMatcher, labels: Array, unmatched: list[str], remedy: str | None
) -> str:
    """Return the end of a message on unmatched names: examples from sets and data, and a remedy."""
    names = matcher.positions_and_translated_names(labels)[1]
    if matcher.id_map is not None and len(names) == 0:
        return (
            f". The id map starts from {quote_examples(matcher.id_map[0], 3)}, but the hypotheses "
            f"are {quote_examples(labels, 3)}; name its columns with "
            f"{option('id_map_from')} and {option('id_map_to')}"
        )
    return (
        f". The sets have {quote_examples(unmatched, 3)}; the hypotheses are "
        f"{quote_examples(names, 3)}. The likely cause is "
        + (remedy or f"another type of identifier: translate with {option('id_map')}")
    )


def labels_and_gene_symbols(
    hypotheses: Hypotheses, matcher: NameMatcher
) -> tuple[Array, Array | None]:
    """Return two arrays: each hypothesis's label as text, and its symbol from the matcher's id map.

    Several symbols are joined by "/", and a missing one is "". The second array is None if no id
    map translates the labels.
    """
    labels = labels_as_strings(hypotheses)
    if not matcher.translates_labels:
        return labels, None
    symbols = np.full(len(labels), "", object)
    for position, name in dict.fromkeys(
        zip(*matcher.positions_and_translated_names(labels), strict=True)
    ):
        symbols[position] += f"/{name}" if symbols[position] else name
    return labels, symbols
