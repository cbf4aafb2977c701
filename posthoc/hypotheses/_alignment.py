"""The one rule by which masks, regions, groups, weights and designs are matched to rows.

1. Values without an index are taken by position. The index 0, 1, 2, … counts as none, unless the
   labels are those same numbers.
2. Where both sides have names, they are matched by name, and a missing name is an error.
3. Where only the values have names, they are taken by position, with a warning if their index
   leaves the order in doubt.
"""

from typing import TypeVar

import pandas as pd

from posthoc._column_names import normalise_column_name
from posthoc._errors import InputError, quote_examples, warn
from posthoc._programs import UNNAMED_COLUMN_KEYS

Values = TypeVar("Values")

_MAX_ROWS_PER_KEPT_ROW = 4  # a judgement: a filter for low counts keeps a quarter or more


def is_default_index(index: pd.Index) -> bool:
    """Return whether this is pandas's default index, 0, 1, 2 and so on."""
    return index.equals(pd.RangeIndex(len(index)))


def labels_as_text(values: pd.Index | pd.Series) -> pd.Index:
    """Return labels as strings. If all are whole floats, they are written as "7" and not "7.0"."""
    if values.dtype.kind == "f" and not (values.to_numpy() % 1).any():
        return pd.Index([f"{value:.0f}" for value in values], dtype=object)
    return pd.Index(list(map(str, values)), dtype=object)


def counts_up_from_zero_or_one(labels: pd.Index) -> bool:
    """Return whether labels count up from 0 or from 1, whatever their heading."""
    if len(labels) < 2 or str(labels[0]) not in ("0", "1"):
        return False
    start = int(labels[0])
    return all(str(label) == str(k) for k, label in enumerate(labels, start))


def is_shuffled_integer_index(index: pd.Index) -> bool:
    """Return whether the index looks like row numbers after a sort: integers out of order."""
    return index.dtype.kind in "iu" and not index.is_monotonic_increasing


def align_to_labels(
    values: Values, labels: pd.Index | None, argument: str, row_noun: str = "hypotheses"
) -> Values:
    """Return a Series or DataFrame in the order of `labels`, and anything else unchanged.

    Without `labels`, or with a default index that does not match them, the values stay in their
    order. Any other index that lacks a label raises `InputError`. For messages, `argument` names
    the values and `row_noun` says what the labels name.
    """
    if not isinstance(values, pd.Series | pd.DataFrame):
        return values
    index = values.index
    if labels is None:
        warn_if_order_in_doubt(index, argument, row_noun)
        return values
    if index.equals(labels):
        return values
    if not index.is_unique:
        raise InputError(
            f"{argument} repeats the {row_noun} {quote_examples(index[index.duplicated()])}, so it "
            "cannot be matched to them; give a plain array to match by position"
        )
    positions = index.get_indexer(labels)
    if (positions >= 0).all():
        return values.iloc[positions]
    if is_default_index(index):
        return values
    raise InputError(
        f"{argument} lacks the {row_noun} {quote_examples(labels[positions < 0])}, so its index "
        f"({quote_examples(index, 3)}) does not match; give a plain array to match by position"
    )


def warn_if_order_in_doubt(index: pd.Index, argument: str, row_noun: str = "hypotheses") -> None:
    """Warn if values with this index may be in another order than the unlabelled rows.

    That is so for integers out of order. If `row_noun` is "hypotheses" it is also so for any index
    of names, since tables of results are often sorted.
    """
    if is_shuffled_integer_index(index) or (
        row_noun == "hypotheses" and index.dtype.kind not in "iu"
    ):
        warn(
            f"{argument} has an index of its own ({quote_examples(index, 3)}), but the {row_noun} "
            "have no labels to match it with. If the two are not in the same order the result is "
            f"wrong: keep the labels of the {row_noun}, or give {argument} as a plain array in "
            "their order"
        )


def are_row_numbers(labels: pd.Index) -> bool:
    """Return whether labels only number the rows, perhaps after a sort or a filter.

    They do if they are distinct whole numbers without a heading, and the largest is at most four
    times their count. Numeric names, such as Entrez ids, are far sparser.
    """
    if (
        normalise_column_name(str(labels.name or "")) not in UNNAMED_COLUMN_KEYS
        or labels.nlevels > 1
        or len(labels) == 0
    ):
        return False
    if labels.dtype.kind not in "iu":
        if not all(isinstance(label, str) and label.isdecimal() for label in labels):
            return False
        labels = pd.Index(list(map(float, labels)))
    return bool(labels.is_unique and labels.max() <= _MAX_ROWS_PER_KEPT_ROW * len(labels))
