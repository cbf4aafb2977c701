"""Figures that are read from a folder of results."""

import re


def least(outcome):
    found = re.search(
        r"(?:at least ([\d,]+) of|None of|certified among) (the [\d,]+)", outcome.stdout
    )
    return f"{found[1] or 0} of {found[2]}"
