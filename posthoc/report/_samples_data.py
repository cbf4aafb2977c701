"""What the page's script is given for the picture of the samples."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

# A column with more levels only names the samples, and does not colour the picture.
_MAX_COLOURED_LEVELS = 24
_MAX_NUMBERS_COLOURED_AS_LEVELS = 6


@dataclass(frozen=True, eq=False)
class SampleOverview:
    """The tables of samples from which the report draws its quality-control plot.

    `subsets` has one for each level of the option `per`, or a single one under the key "".
    `suspects` are the sheet's columns that may explain the differences.
    """

    subsets: Mapping[str, pd.DataFrame]
    suspects: Sequence[str] = ()


def sample_plot_data(samples: SampleOverview) -> dict[str, Any]:
    """Return the data for the page's plot of the samples.

    These are the samples' names, two principal components, depths and weights, and the columns by
    which they can be coloured.
    """
    tables = list(samples.subsets.values())
    table = pd.concat([pd.DataFrame(dict(each.items())) for each in tables], ignore_index=True)
    sheet = pd.concat([each.attrs["sheet"].content for each in tables], ignore_index=True)
    bars = [name for name in ("depth", "weight") if name in table]
    columns = {
        "(compared groups)": table["group"],
        **dict(sheet.items()),
        **dict(table[bars].items()),
    }
    colourings = {str(name): _column_as_colour_values(values) for name, values in columns.items()}
    colourings = {name: each for name, each in colourings.items() if each is not None}
    return {
        "names": table["sample"].tolist(),
        "points": table[["pc1", "pc2"]].round(5).to_numpy().tolist(),
        "subsets": [
            [name, len(each), *each.attrs["shares"]] for name, each in samples.subsets.items()
        ],
        "bars": {name: table[name].fillna(0).tolist() for name in bars},
        "columns": list(colourings.items()),
        "start": next((name for name in samples.suspects if name in colourings), None),
    }


def _column_as_colour_values(values: pd.Series) -> dict[str, Any] | None:
    """Return a column as {"numbers": …} or {"levels": …} to colour the samples by, or None.

    Over six distinct numbers stay numbers, and anything else becomes text levels. A column that is
    empty or has over 24 levels gives None. Missing values become None in the list.
    """
    values = values.astype(object)
    texts = values.map(str, na_action="ignore")
    numbers = pd.to_numeric(texts, errors="coerce")
    is_number = numbers.count() == values.count() and numbers.abs().max() < float("inf")
    if is_number and texts.nunique() > _MAX_NUMBERS_COLOURED_AS_LEVELS:
        return {"numbers": numbers.astype(object).where(numbers.notna(), None).tolist()}
    if texts.nunique() > _MAX_COLOURED_LEVELS or texts.count() == 0:
        return None
    return {"levels": texts.where(texts.notna(), None).tolist()}
