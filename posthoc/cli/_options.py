"""Options that several commands share."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from posthoc._errors import InputError
from posthoc.io._text import Format

Source = Annotated[
    Path, Argument(help="A table of p-values, - for standard input, or a saved .posthoc file.")
]
Output = Annotated[
    Path | None, Option("--output", "-o", help="Write the table here: .tsv, .csv or .json.")
]
Plot = Annotated[Path | None, Option(help="Draw the picture here: .png, .svg or .pdf.")]
Alternative = Annotated[str | None, Option(help="two-sided (the default), greater or less.")]
Mask = Annotated[
    Path | None, Option(help="The voxels to test; by default the finite non-zero ones.")
]


@dataclass(frozen=True)
class FileOptions:
    encoding: Annotated[str | None, Option(help="Of files that are not Unicode.")] = None
    decimal: Annotated[str | None, Option(help="The decimal mark, if unclear: . or ,")] = None
    sheet: Annotated[str | None, Option(help="The sheet, in a workbook that has several.")] = None

    @property
    def format(self) -> Format:
        return Format(self.encoding, self.decimal, self.sheet)


@dataclass(frozen=True)
class TableOptions:
    id_column: Annotated[str | None, Option(help="The column of names.")] = None
    p_column: Annotated[str | None, Option(help="The column of raw p-values.")] = None
    effect_column: Annotated[str | None, Option(help="The column of effects.")] = None
    where: Annotated[
        list[str] | None, Option(help="COLUMN=VALUE: read only these rows. May be repeated.")
    ] = None
    n_tests: Annotated[
        int | None, Option(help="The true number of tests; those not in the table count as p = 1.")
    ] = None

    @property
    def filters(self) -> dict[str, str]:
        pairs = [text.partition("=") for text in self.where or []]
        if not all(equals for _, equals, _ in pairs) or len({p[0] for p in pairs}) < len(pairs):
            raise InputError(f"--where takes COLUMN=VALUE, once for a column; got {self.where}")
        return {column: value for column, _, value in pairs}


@dataclass(frozen=True)
class MethodOptions:
    method: Annotated[
        str | None, Option(help="closed-simes (the default), closed-hommel, simes or hommel.")
    ] = None
    alpha: Annotated[
        float | None, Option(help="The level: 0.05 by default. A saved file has its own.")
    ] = None
    zeta: Annotated[
        str | None,
        Option(
            help="The rule for fixed regions: dkw (the default; needs independence), holm, markov."
        ),
    ] = None
    combine: Annotated[
        bool, Option("--combine", help="Use the regions together with the threshold family.")
    ] = False


@dataclass(frozen=True)
class RegionOptions:
    regions: Annotated[
        Path | None, Option(help="Fixed regions, chosen without the p-values, as a file of sets.")
    ] = None
    position_column: Annotated[
        str | None, Option(help="Make regions at every scale along this column.")
    ] = None
    chromosome_column: Annotated[str | None, Option(help="Keep those regions within these.")] = None
    positions: Annotated[
        Path | None, Option(help="The table with those two columns, if SOURCE lacks them.")
    ] = None
    leaf_size: Annotated[int | None, Option(help="The size of the smallest regions: 10.")] = None


@dataclass(frozen=True)
class NameOptions:
    id_map: Annotated[
        Path | None, Option(help="A table from the rows' names to the names that sets use.")
    ] = None
    id_map_from: Annotated[str | None, Option(help="Its column of row names: the first.")] = None
    id_map_to: Annotated[str | None, Option(help="Its column of names in sets: the second.")] = None
    ignore_case: Annotated[bool, Option("--ignore-case", help="Match names in any case.")] = False
    strip_version: Annotated[
        bool, Option("--strip-version", help="Match ENSG00000141510.16 to ENSG00000141510.")
    ] = False


@dataclass(frozen=True)
class BrainOptions:
    mask: Mask = None
    map_type: Annotated[str | None, Option(help="z (the default), t or p.")] = None
    df: Annotated[float | None, Option(help="The degrees of freedom of a t map.")] = None
    alternative: Alternative = None
    threshold: Annotated[
        list[str] | None,
        Option(help="Clusters above this z or t: 3.1 by default. Repeat it to drill down."),
    ] = None
    connectivity: Annotated[int, Option(help="6, 18 or 26 neighbours.")] = 26
    min_tdp: Annotated[
        float | None, Option(help="The largest clusters with at least this share of true voxels.")
    ] = None
    atlas: Annotated[Path | None, Option(help="A label image or a 4D probabilistic atlas.")] = None
    labels: Annotated[
        Path | None, Option(help="The atlas's names: text, TSV, FreeSurfer LUT or FSL XML.")
    ] = None
    atlas_threshold: Annotated[
        float, Option(help="The probability from which a voxel is in an area of a 4D atlas.")
    ] = 0.25
