"""Warnings about tables that can be read, but seem to have been damaged on their way."""

import re
from typing import Any

import numpy as np
import pandas as pd

from posthoc._errors import examples, warn
from posthoc._types import Array
from posthoc.hypotheses._caveats import Caveats, doubt
from posthoc.io import _columns
from posthoc.io._files import Source
from posthoc.io._table import Table

_MONTH = r"(?:Jan|Feb|M[aä]r|Mrz|Apr|Ma[yi]|Jun|Jul|Aug|Sept?|O[ck]t|Nov|De[cz])"
_DATE = re.compile(
    rf"^(?:\d\d?[-. ]+{_MONTH}(?:[-. ]\d+)?|{_MONTH}[- ]\d\d|\d{{4}}-\d\d-\d\d(?:[ T]00:00:00)?"
    r"|\d\d?([/.])\d\d?\1\d{2,4})$",
    re.M | re.I,
)


def warn_of_odd_names(source: Source, names: Any) -> None:
    if len(names) and names[-1].lower() in ("total", "totals", "sum", "grand total"):
        warn(f"{source.name}: the last row is {names[-1]!r}; remove it if it is not a hypothesis")
    text = "\n".join(names)
    dates = [match.group() for match in _DATE.finditer(text)]
    numbers = re.findall(r"^\d+$", text, re.M)
    if 10 * len(numbers) < len(names):  # a date as its day number, among names that are not numbers
        dates += [number for number in numbers if len(number) == 5 and "36900" < number < "50000"]
    if dates:
        warn(
            f"{source.name}: {len(dates):,} names look like dates ({examples(dates, 3)}). "
            "Spreadsheets do this to genes such as MARCH1 and SEPT2, which then match no set; "
            "export the names again as text"
        )


def warn_if_cut_down(table: Table, p: Array, p_column: int) -> Caveats:
    m, largest = np.count_nonzero(~np.isnan(p)), np.fmax.reduce(p)
    if (m >= 5 and largest <= 0.1) or (m >= 50 and largest <= 0.5):
        sign = f"its largest p-value is {largest:.3g}"
    elif (tests := _bonferroni_factor(table, p_column)) > 1.05 * len(p):
        sign = f"p_val_adj was made for about {tests:,.0f} tests and there are {len(p):,} rows"
    else:
        return ()
    text = (
        f"{table.source.name} looks cut down to its hits: {sign}. If so, every result from it is "
        "wrong. Use the full table, or give the true number of tests with n_tests="
    )
    return (doubt(text),)


def _bonferroni_factor(table: Table, p_column: int) -> float:
    """Seurat filters its table by default, but multiplies p by the number of all genes."""
    j = _columns.named(table, ["pvaladj"])
    if j is None:
        return 0
    pairs = pd.DataFrame(zip(table.peek(p_column), table.peek(j), strict=False))
    p, adjusted = (pd.to_numeric(pairs[k].str.replace(",", "."), errors="coerce") for k in (0, 1))
    ratios = (adjusted / p)[(p > 0) & (adjusted < 1)]
    return float(ratios.min()) if len(ratios) else 0


def warn_if_rounded(source: Source, p: Array) -> Caveats:
    zeros = np.count_nonzero(p == 0)
    if zeros and np.array_equal(np.round(p, 6), p, equal_nan=True):
        text = (
            f"{source.name}: the p-values look rounded, and {zeros:,} are 0. A 0 counts as a sure "
            "discovery, so bounds may claim too much; export more digits, or write a limit such "
            "as <0.001"
        )
        return (doubt(text),)
    return ()
