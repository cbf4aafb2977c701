"""From sets as users give them (labels, positions or masks) to positions."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from posthoc import kernels
from posthoc._errors import InputError, log_note, quote_examples
from posthoc._types import Array
from posthoc.hypotheses._alignment import align_to_labels, warn_if_order_in_doubt
from posthoc.hypotheses._hypotheses import Hypotheses


class PositionalSets(dict[Any, Any]):
    """Named sets whose members are positions, whatever labels the hypotheses have."""

    by_position = True
    descriptions: Mapping[str, str] = MappingProxyType({})
    is_cut_down = False  # whether the sets hold only their members within a selection
    id_map: tuple[Array, Array] | None = None  # the id table by which a file's members were matched


class CheckedPositionalSets(PositionalSets):
    """Named sets of positions that were checked once, so that later queries can skip the check.

    It is skipped for any hypotheses with the same `tested` mask, so the sets must not be changed.
    """

    def __init__(self, hypotheses: Hypotheses, sets: PositionalSets) -> None:
        self.tested, self.flat_sets = hypotheses.is_tested, resolve_named_sets(hypotheses, sets)[1]
        self.descriptions, self.is_cut_down = sets.descriptions, sets.is_cut_down
        super().__init__((name, self.flat_sets[j]) for j, name in enumerate(sets))


class SeriesLabelSets(dict[Any, Any]):
    """Named sets of labels, taken from the `index` of the Series that they were made from."""

    index: pd.Index = pd.RangeIndex(0)


@dataclass(frozen=True, eq=False)
class FlatSets:
    """Many sets of tested positions, of which set j is `members[offsets[j]:offsets[j + 1]]`.

    No set repeats a member. `unmatched` counts the unknown members that were left out of each.
    """

    offsets: Array
    members: Array
    unmatched: Array

    @classmethod
    def from_single_set(cls, positions: Array) -> "FlatSets":
        """Return a collection of just one set, of these distinct tested positions."""
        return cls(np.array([0, len(positions)]), positions, np.zeros(1, np.int64))

    def __len__(self) -> int:
        return len(self.offsets) - 1

    def __getitem__(self, j: int) -> Array:
        return self.members[self.offsets[j] : self.offsets[j + 1]]


def split_names_and_sets(sets: Any, argument: str) -> tuple[list[Any] | None, list[Any]]:
    """Return the names of a mapping of sets (None for a sequence), and the sets as a list."""
    if isinstance(sets, Mapping | pd.Series):
        return list(sets.keys()), [members for _, members in sets.items()]
    if isinstance(sets, Iterable) and not isinstance(sets, str | pd.DataFrame):
        listed = list(sets)
        if not any(isinstance(members, str) for members in listed):
            return None, listed
    raise InputError(f"{argument} must be a mapping or a sequence of sets, each a list or a mask")


def resolve_sets_to_positions(
    hypotheses: Hypotheses, sets: list[Any], *, by_position: bool = False
) -> FlatSets:
    """Convert many sets to tested positions. Unknown members are left out and counted."""
    if not by_position:
        sets = [_as_mask_if_indicators(hypotheses, s) for s in sets]
    if by_position or hypotheses.labels is None:
        pieces = [
            s if _is_integer_vector(s) else _positions_from_integers_or_mask(hypotheses, s)
            for s in sets
        ]
    else:
        pieces = _positions_of_labelled_sets(hypotheses, [_set_as_sequence(s) for s in sets])
    offsets = np.zeros(len(pieces) + 1, np.int64)
    np.cumsum(np.fromiter(map(len, pieces), np.int64, len(pieces)), out=offsets[1:])
    members = np.concatenate([np.empty(0, np.int64), *pieces], dtype=np.int64, casting="unsafe")
    are_all_tested = hypotheses.m == hypotheses.n
    offsets, unmatched = kernels.sets.drop_repeated_and_unusable_members(
        offsets, members, hypotheses.is_tested, are_all_tested
    )
    return FlatSets(offsets, members[: offsets[-1]], unmatched)


def resolve_named_sets(hypotheses: Hypotheses, sets: Any) -> tuple[list[Any] | None, FlatSets]:
    """Convert a mapping or a sequence of sets to positions of tested hypotheses.

    Return the sets' names, which are None for a sequence, and the converted sets.
    """
    if isinstance(sets, CheckedPositionalSets) and np.array_equal(
        sets.tested, hypotheses.is_tested
    ):
        return list(sets), sets.flat_sets
    names, listed = split_names_and_sets(sets, "sets")
    return names, resolve_sets_to_positions(
        hypotheses, listed, by_position=is_marked_as_positions(hypotheses, sets, "sets")
    )


def is_marked_as_positions(hypotheses: Hypotheses, sets: Any, argument: str) -> bool:
    """Return whether `sets` is marked as holding positions and not labels.

    Also warn if the sets came from a Series whose order is in doubt, and the hypotheses have no
    labels to match it by. `argument` names the sets in that warning.
    """
    if hypotheses.labels is None and isinstance(sets, SeriesLabelSets):
        warn_if_order_in_doubt(sets.index, argument)
    return getattr(sets, "by_position", False)


def positions_of_set(hypotheses: Hypotheses, members: Any, argument: str = "the set") -> Array:
    """Return the tested positions of one set, in the order given. An unknown member is an error."""
    members = _set_as_sequence(members)
    if _is_mask(members):
        chosen = _positions_from_mask(hypotheses, members)
        return chosen[hypotheses.is_tested[chosen]]
    resolved = resolve_sets_to_positions(hypotheses, [members])
    if resolved.unmatched[0]:
        raise unknown_members_error(hypotheses, members, argument)
    return resolved.members


def unknown_members_error(hypotheses: Hypotheses, members: Any, argument: str) -> InputError:
    """Return an `InputError` that names the unknown members of a set, and what a member may be."""
    if hypotheses.labels is None:
        unknown = (i for i in members if not 0 <= i < hypotheses.n)
        hint = f"positions run from 0 to {hypotheses.n - 1}"
    else:
        labels = set(hypotheses.labels)
        unknown = (label for label in members if label not in labels)
        hint = f"members are labels, such as {quote_examples(hypotheses.labels, 3)}"
    return InputError(f"{argument} has unknown members: {quote_examples(unknown)}; {hint}")


def _is_integer_vector(members: Any) -> bool:
    """Return whether a set is already a one-dimensional NumPy array of integers."""
    return type(members) is np.ndarray and members.dtype.kind in "iu" and members.ndim == 1


def _set_as_sequence(members: Any) -> Any:
    """Return a set as a one-dimensional sequence. A single string is one member."""
    if isinstance(members, str):
        return [members]
    if isinstance(members, np.ndarray | pd.DataFrame) and members.ndim != 1:
        raise InputError(f"a set must be one-dimensional; got shape {members.shape}")
    if isinstance(members, np.ndarray | pd.Series | pd.Index | list):
        return members
    if not isinstance(members, Iterable):
        raise InputError(f"a set must be a list of members or a boolean mask; got {members!r}")
    listed = list(members)
    if listed and isinstance(listed[0], np.ndarray):
        raise InputError("a set must hold members, not arrays; give the mask, not np.where(mask)")
    return listed


def _as_mask_if_indicators(hypotheses: Hypotheses, members: Any) -> Any:
    """Convert a vector with a 0 or 1 for each hypothesis to a mask; return other sets unchanged.

    Read as a list of members, such a vector would name only hypotheses 0 and 1.
    """
    if not isinstance(members, np.ndarray | pd.Series | list | tuple):
        return members
    if getattr(members, "ndim", 1) != 1 or len(members) != hypotheses.n or hypotheses.n < 3:
        return members
    if pd.api.types.infer_dtype(members, skipna=False) not in ("integer", "floating"):
        return members
    values = members if isinstance(members, pd.Series) else np.asarray(members)
    labels = hypotheses.labels
    if not np.isin(values, (0, 1)).all() or (labels is not None and labels.isin((0, 1)).all()):
        return members
    log_note("a set with a 0 or 1 for each hypothesis is read as a mask")
    return values == 1


def _is_mask(members: Any) -> bool:
    """Return whether a set is a boolean mask, by its dtype or else by its first entry."""
    if getattr(members, "dtype", np.dtype(object)).kind == "b":
        return True
    return isinstance(next(iter(members), None), bool | np.bool_)


def _positions_from_mask(hypotheses: Hypotheses, mask: Any) -> Array:
    """Check a boolean mask over the hypotheses, and return the positions where it is true."""
    if len(mask) != hypotheses.n:
        raise InputError(
            f"a boolean mask needs one entry for each of the {hypotheses.n:,} hypotheses; "
            f"got {len(mask):,}"
        )
    mask = align_to_labels(mask, hypotheses.labels, "the mask")
    if pd.api.types.infer_dtype(mask, skipna=False) != "boolean" or np.any(pd.isna(mask)):
        raise InputError("a boolean mask must hold only True and False, with nothing missing")
    return np.flatnonzero(np.asarray(mask, dtype=bool))


def _positions_from_integers_or_mask(hypotheses: Hypotheses, members: Any) -> Array:
    """Return the positions of a set that is given as whole numbers or as a boolean mask."""
    members = _set_as_sequence(members)
    if _is_mask(members):
        return _positions_from_mask(hypotheses, members)
    if len(members) and pd.api.types.infer_dtype(members, skipna=False) != "integer":
        raise InputError(
            "these hypotheses have no labels, so members must be whole-number positions; "
            f"got {quote_examples(members)}"
        )
    return np.asarray(members, dtype=np.int64)


_LABEL_POSITION_CACHE: WeakKeyDictionary[Hypotheses, tuple[pd.Index, Array, Array]] = (
    WeakKeyDictionary()
)


def _cached_label_index(hypotheses: Hypotheses) -> tuple[pd.Index, Array, Array]:
    """Return a cached index from each distinct label to the positions that have it.

    The result is (distinct labels, `offsets`, `positions`), and the c-th label is at
    `positions[offsets[c]:offsets[c + 1]]`.
    """
    if hypotheses not in _LABEL_POSITION_CACHE:
        labels = pd.Index(np.asarray(hypotheses.labels, dtype=object), dtype=object)
        codes, distinct = labels.factorize(use_na_sentinel=False)
        offsets = np.concatenate([[0], np.cumsum(np.bincount(codes))])
        _LABEL_POSITION_CACHE[hypotheses] = distinct, offsets, np.argsort(codes, kind="stable")
    return _LABEL_POSITION_CACHE[hypotheses]


def _positions_of_labelled_sets(hypotheses: Hypotheses, sets: list[Any]) -> list[Array]:
    """Return the positions of each set, which is given as labels or as a boolean mask.

    A label gives all the hypotheses that have it. Each distinct unknown label gets a different
    negative number.
    """
    is_mask = [_is_mask(s) for s in sets]
    label_lists: list[Any] = [[] if mask else s for s, mask in zip(sets, is_mask, strict=True)]
    ends = np.cumsum([0, *map(len, label_lists)])
    positions = np.empty(0, np.int64)
    if ends[-1]:
        # Look up the labels of all the sets in one call.
        flat = np.fromiter((label for s in label_lists for label in s), object, ends[-1])
        distinct, offsets, label_positions = _cached_label_index(hypotheses)
        try:
            codes = distinct.get_indexer(pd.Index(flat, dtype=object, tupleize_cols=False))
            unknown = pd.factorize(flat[codes < 0], use_na_sentinel=False)[0]
        except TypeError:
            raise InputError(f"members must be labels; got {quote_examples(flat, 2)}") from None
        # A known label expands to all its positions, and an unknown one to one placeholder.
        start = np.where(codes < 0, 0, offsets[codes])
        stop = np.where(codes < 0, 1, offsets[codes + 1])
        positions = label_positions[kernels.sets.concatenate_ranges(start, stop)]
        first = np.concatenate([[0], np.cumsum(stop - start)])
        positions[first[:-1][codes < 0]] = -1 - unknown
        # The sets' ends were counted in labels, and are now counted in positions.
        ends = first[ends]
    return [
        _positions_from_mask(hypotheses, s) if is_mask[j] else positions[ends[j] : ends[j + 1]]
        for j, s in enumerate(sets)
    ]
