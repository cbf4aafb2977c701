"""What the page's script is given for the picture of the samples."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

_MAX_LEVELS = 24  # of a column that colours the picture; with more it only names the samples
_FEW_NUMBERS = 6  # that are coloured as levels


@dataclass(frozen=True, eq=False)
class Samples:
    """The overview of the samples of each subset, or of all under the key "".

    `suspects` are columns of their sheets that may explain the differences.
    """

    subsets: Mapping[str, pd.DataFrame]
    suspects: Sequence[str] = ()


def samples_data(samples: Samples) -> dict[str, Any]:
    tables = list(samples.subsets.values())
    table = pd.concat([pd.DataFrame(dict(own.items())) for own in tables], ignore_index=True)
    sheet = pd.concat([own.attrs["sheet"].content for own in tables], ignore_index=True)
    bars = [name for name in ("depth", "weight") if name in table]
    columns = {
        "(compared groups)": table["group"],
        **dict(sheet.items()),
        **dict(table[bars].items()),
    }
    colourings = {str(name): _colouring(values) for name, values in columns.items()}
    colourings = {name: own for name, own in colourings.items() if own is not None}
    return {
        "names": table["sample"].tolist(),
        "points": table[["pc1", "pc2"]].round(5).to_numpy().tolist(),
        "subsets": [
            [name, len(own), *own.attrs["shares"]] for name, own in samples.subsets.items()
        ],
        "bars": {name: table[name].fillna(0).tolist() for name in bars},
        "columns": list(colourings.items()),
        "start": next((name for name in samples.suspects if name in colourings), None),
    }


def _colouring(values: pd.Series) -> dict[str, Any] | None:
    """Return a column as numbers or text levels to colour samples by, or None if it is unfit.

    A missing value becomes None.
    """
    values = values.astype(object)
    texts = values.map(str, na_action="ignore")
    numbers = pd.to_numeric(texts, errors="coerce")
    is_number = numbers.count() == values.count() and numbers.abs().max() < float("inf")
    if is_number and texts.nunique() > _FEW_NUMBERS:
        return {"numbers": numbers.astype(object).where(numbers.notna(), None).tolist()}
    if texts.nunique() > _MAX_LEVELS or texts.count() == 0:
        return None
    return {"levels": texts.where(texts.notna(), None).tolist()}
