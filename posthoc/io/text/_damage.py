"""Names that a spreadsheet has damaged."""

import re

from posthoc._errors import examples, warn
from posthoc._types import Array
from posthoc.io._files import Source

_MONTH = r"(?:Jan|Feb|M[aä]r|Mrz|Apr|Ma[yi]|Jun|Jul|Aug|Sept?|O[ck]t|Nov|De[cz])"


_DATE = re.compile(
    rf"^(?:\d\d?[-. ]+{_MONTH}(?:[-. ]\d+)?|{_MONTH}[- ]\d\d|\d{{4}}-\d\d-\d\d(?:[ T]00:00:00)?"
    r"|\d\d?([/.])\d\d?\1\d{2,4})$",
    re.M | re.I,
)


_ODD_START = re.compile(r"\n((?:\d|[JFMASONDjfmasond]\w\w\w?[- ]).*)")  # a quick first sieve


def warn_of_odd_names(source: Source, names: Array | list[str]) -> None:
    if len(names) and names[-1].lower() in ("total", "totals", "sum", "grand total"):
        warn(f"{source.name}: the last row is {names[-1]!r}; remove it if it is not a hypothesis")
    text = "\n".join(_ODD_START.findall("\n".join(["", *names])))
    dates = [match.group() for match in _DATE.finditer(text)]
    numbers = re.findall(r"^\d+$", text, re.M)
    if 10 * len(numbers) < len(names):  # a date as its day number, among names that are not numbers
        dates += [number for number in numbers if len(number) == 5 and "36900" < number < "50000"]
    if rounded := re.findall(r"^\d(?:[.,]\d+)?E\+\d\d$", text, re.M | re.I):
        warn(
            f"{source.name}: {len(rounded):,} names look like numbers that a spreadsheet rounded "
            f"({examples(rounded, 3)}). They match nothing; export the names again as text"
        )
    if dates:
        warn(
            f"{source.name}: {len(dates):,} names look like dates ({examples(dates, 3)}). "
            "Spreadsheets do this to genes such as MARCH1 and SEPT2, which then match no set; "
            "export the names again as text"
        )
