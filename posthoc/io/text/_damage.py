"""Warnings about names that a spreadsheet has turned into dates or rounded numbers."""

import re

from posthoc._errors import quote_examples, warn
from posthoc._types import Array
from posthoc.io._files import FileSource

_MONTH = r"(?:Jan|Feb|M[aä]r|Mrz|Apr|Ma[yi]|Jun|Jul|Aug|Sept?|O[ck]t|Nov|De[cz])"


_DATE = re.compile(
    rf"^(?:\d\d?[-. ]+{_MONTH}(?:[-. ]\d+)?|{_MONTH}[- ]\d\d|\d{{4}}-\d\d-\d\d(?:[ T]00:00:00)?"
    r"|\d\d?([/.])\d\d?\1\d{2,4})$",
    re.M | re.I,
)


# A quick first sieve: the lines that start with a digit, or like a month.
_SUSPECT_LINE = re.compile(r"\n((?:\d|[JFMASONDjfmasond]\w\w\w?[- ]).*)")
# Spreadsheets count days from 1900, so these are the days from January 2001 to November 2036.
_FIRST_DAY_NUMBER, _LAST_DAY_NUMBER = "36900", "50000"


def warn_of_spreadsheet_artefacts(source: FileSource, names: Array | list[str]) -> None:
    """Warn of names that look like dates or rounded numbers, and of a last row of totals."""
    if len(names) and names[-1].lower() in ("total", "totals", "sum", "grand total"):
        warn(f"{source.name}: the last row is {names[-1]!r}; remove it if it is not a hypothesis")
    suspects = "\n".join(_SUSPECT_LINE.findall("\n".join(["", *names])))
    dates = [match.group() for match in _DATE.finditer(suspects)]
    numbers = re.findall(r"^\d+$", suspects, re.M)
    if 10 * len(numbers) < len(names):  # a date as its day number, among names that are not numbers
        dates += [
            number
            for number in numbers
            if len(number) == 5 and _FIRST_DAY_NUMBER < number < _LAST_DAY_NUMBER
        ]
    if rounded := re.findall(r"^\d(?:[.,]\d+)?E\+\d\d$", suspects, re.M | re.I):
        warn(
            f"{source.name}: {len(rounded):,} names look like numbers that a spreadsheet rounded "
            f"({quote_examples(rounded, 3)}). They match nothing; export the names again as text"
        )
    if dates:
        warn(
            f"{source.name}: {len(dates):,} names look like dates ({quote_examples(dates, 3)}). "
            "Spreadsheets do this to genes such as MARCH1 and SEPT2, which then match no set; "
            "export the names again as text"
        )
