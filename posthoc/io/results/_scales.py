"""From the numbers in a result table to p-values, and to effects on the log scale."""

import re

import numpy as np

from posthoc import _column_names
from posthoc._checks import check_choice
from posthoc._errors import log_note, warn
from posthoc._programs import PERSEUS_PVALUE_PATTERN
from posthoc._remedies import option
from posthoc._types import Array
from posthoc.hypotheses import Caveats, warn_and_return_caveat
from posthoc.io.text import _columns
from posthoc.io.text._table import ParsedColumns, TableReader

_HUGE_EFFECT = 1e300  # beyond this is infinite: Cuffdiff writes the largest float for infinity
# For each logarithmic scale of p-values: its base, and the sign of the stored values.
_LOG_SCALES = {
    f"{prefix}{name}": (base, sign)
    for name, base in {"log10": 10.0, "ln": np.e, "log2": 2.0}.items()
    for prefix, sign in (("neg-", 1), ("", -1))
}


def infer_pvalue_scale(
    table: TableReader, column: int, values: Array, p_scale: str | None
) -> tuple[str, Caveats]:
    """Return the name of the p-values' scale, such as "neg-log10", and any caveat about it.

    Unless the user gave `p_scale`, it is inferred from the column's name and the values' sign.
    """
    name = table.header[column]
    if p_scale is not None:
        return check_choice(p_scale, option("p_scale"), ["raw", *_LOG_SCALES]), ()
    base = _column_names.log_base_in_pvalue_name(name)
    if base is None:
        return "raw", ()
    is_negated = _column_names.is_negated_log_name(name) or not (values < 0).any()
    sign = "neg-" if is_negated else ""
    scale = sign + {"2": "log2", "e": "ln"}.get(base, "log10")
    if (
        base
        or _columns.recognise_program_from_headings(table).log_scale
        or re.search(PERSEUS_PVALUE_PATTERN, name)
    ):
        return scale, ()
    message = (
        f"{table.source.name}: {name!r} does not give the base of its logarithm, and is read as "
        f"{scale}. Natural logarithms would then claim too much: say which with "
        f"{option('p_scale', scale)} or {option('p_scale', sign + 'ln')}"
    )
    return scale, (warn_and_return_caveat(message),)


def convert_to_raw_pvalues(
    table: TableReader, column: int, parsed: ParsedColumns, scale: str
) -> Array:
    """Convert the first numeric column of `parsed` from `scale` to raw p-values.

    Refuse values out of range, and warn of those given as limits, such as "<2e-16". `column` is the
    column's position in the table, for messages.
    """
    name, values = table.header[column], parsed.numbers[:, 0]
    base, sign = _LOG_SCALES.get(scale, (None, 1))
    out_of_range = np.flatnonzero(sign * values < 0 if base else (values < 0) | (values > 1))
    if len(out_of_range):
        rule = f"{scale} of a p-value cannot be {'negative' if sign > 0 else 'positive'}"
        raise table.source.make_error(
            f"column {name!r} has {values[out_of_range[0]]:g}, but "
            f"{rule if base else 'p-values lie in [0, 1]'}; name the right column with "
            f"{option('p_column')}, or its scale with {option('p_scale')}",
            parsed.lines[out_of_range[0]],
        )
    if parsed.censored_cells and base and sign > 0:
        raise table.source.make_error(
            f"{parsed.censored_cells[0]!r} in {name!r} gives no upper limit on p"
        )
    if parsed.censored_cells:
        warn(
            f"{table.source.name}: {len(parsed.censored_cells):,} p-values are given as limits, "
            f"such as {parsed.censored_cells[0]!r}; each is taken at its limit, which is on the "
            "safe side"
        )
    return base ** (-sign * values) if base else values


def convert_ratios_to_log_effects(
    table: TableReader, column: int, values: Array
) -> tuple[Array, str]:
    """Return the effects, with ratios converted to logarithms, and a label for them."""
    name = table.header[column]
    if (is_huge := np.abs(values) > _HUGE_EFFECT).any():
        values = np.where(is_huge, np.copysign(np.inf, values), values)
    base = _column_names.log_base_for_ratio_column(name)
    if base is None:
        return values, name
    has_negatives = (values < 0).any()
    # A signed ratio is never between -1 and 1.
    if has_negatives and (np.abs(values) < 1).any():
        log_note(f"{table.source.name}: {name!r} has both signs, so it is taken as already logged")
        return values, name
    with np.errstate(divide="ignore"):  # some programs write a halving as -2
        logs = (np.log2 if base == "2" else np.log)(np.abs(values))
    return np.where(values < 0, -logs, logs), f"log{base.strip('e')}({name})"
