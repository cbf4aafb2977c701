"""The choices of an analysis, in groups. A field is a keyword in Python and a flag in the command.

The text beside each type is the flag's help. Nothing heavy is imported, so `--help` is quick.
"""

from dataclasses import dataclass, fields
from pathlib import Path
from typing import Annotated, Any

from posthoc._errors import InputError
from posthoc._remedies import option

SPLIT = "calibrate-split"
CALIBRATIONS = ("calibrate", SPLIT)  # the methods that draw from the null
_MOST_SUBSETS = 200

Alternative = Annotated[str | None, "two-sided (the default), greater or less."]
Mask = Annotated[
    list[Path] | None,
    "The voxels to test; by default the finite non-zero ones. For two hemispheres, repeat it.",
]
Mesh = Annotated[
    list[Path] | None, "Of maps on a surface: each hemisphere's mesh (repeat it), or fsaverage5."
]
Side = Annotated[str | None, "up or down: select these effects, and with --beyond certify them."]
MinSize = Annotated[int | None, "Leave out sets or clusters with fewer members."]
SubBrick = Annotated[str | None, "Of a file with several maps: a number from 0, or a label."]


def refuse(reason: str, **given: object) -> None:
    """Refuse options that would otherwise be ignored."""
    for name, value in given.items():
        if value is not None and value is not False and value != []:
            raise InputError(f"{option(name)} {reason}")


def conditions(texts: list[str] | None, flag: str) -> dict[str, str]:
    pairs = [text.partition("=") for text in texts or []]
    if not all(equals for _, equals, _ in pairs) or len({p[0] for p in pairs}) < len(pairs):
        raise InputError(f"{flag} takes COLUMN=VALUE, once for a column; got {texts}")
    return {column: value for column, _, value in pairs}


def check_subsets(column: str, count: int) -> None:
    if count > _MOST_SUBSETS:
        raise InputError(
            f"{option('per')} names {column!r}, which has {count:,} levels, and the limit is "
            f"{_MOST_SUBSETS}. It takes a column of subsets such as tissues, and not one of names"
        )


def changed(options: Any) -> dict[str, Any]:
    """The fields of a group that are not at their default."""
    values = (
        (field.name, getattr(options, field.name), field.default) for field in fields(options)
    )
    return {name: value for name, value, default in values if value != default}


@dataclass(frozen=True)
class FileOptions:
    encoding: Annotated[str | None, "Of files that are not Unicode."] = None
    decimal: Annotated[str | None, "The decimal mark, if unclear: . or ,"] = None
    sheet: Annotated[str | None, "The sheet, in a workbook that has several."] = None


@dataclass(frozen=True)
class DesignOptions:
    samples: Annotated[Path | None, "The sample sheet."] = None
    group: Annotated[str | None, "Its column with the groups to compare."] = None
    formula: Annotated[
        str | None, "In place of --group, a linear model of its columns: '~ sex * group + age'."
    ] = None
    contrast: Annotated[
        list[str] | None,
        "What to test in it: a term, Intercept, 'group: B vs A' or 'group: B vs A in sex=F'. "
        "Repeat it for several under one guarantee.",
    ] = None
    per: Annotated[
        str | None,
        "Test each level of this column apart, such as a cell type, under one guarantee.",
    ] = None
    reference: Annotated[
        str | None, "The level that effects are measured from: the first, sorted."
    ] = None
    compare: Annotated[str | None, "Of several groups, compare only this one with --reference."] = (
        None
    )
    statistic: Annotated[
        str | None,
        "welch (the default), student, wilcoxon; correlation for a numeric --group; "
        "anova for more than two groups.",
    ] = None
    alternative: Alternative = None
    pair: Annotated[str | None, "The column that pairs the samples."] = None
    block: Annotated[str | None, "Permute only within this column's levels."] = None
    covariate: Annotated[
        list[str] | None, "Adjust for this column in a linear model. May be repeated."
    ] = None
    factor: Annotated[
        list[str] | None, "A covariate whose numbers are categories. May be repeated."
    ] = None
    values: Annotated[
        str | None,
        "What the matrix holds: counts, estimated-counts, intensities (0 is missing), tpm or log.",
    ] = None
    null_value: Annotated[float | None, "For one group: test the mean against this, not 0."] = None
    log_cpm: Annotated[
        bool, "The matrix holds counts: filter, normalise by TMM, take log2 CPM."
    ] = False
    min_samples: Annotated[
        float | None, "For that filter: how many samples need reads. Half of them."
    ] = None
    moderate: Annotated[
        str | None, "Borrow variance across rows: constant, trend, cautious or none."
    ] = None
    spreads: Annotated[
        str | None, "unequal: the two groups' variances may differ; the bootstrap then calibrates."
    ] = None
    pseudobulk: Annotated[
        str | None,
        "Merge the rows of each level of this column, such as a donor: sum counts, average other "
        "values.",
    ] = None
    subset: Annotated[
        list[str] | None, "COLUMN=VALUE: take only these samples. May be repeated."
    ] = None
    only_listed: Annotated[bool, "Leave out the samples that the sheet does not list."] = False
    skip_missing: Annotated[bool, "Leave hypotheses with a missing value untested."] = False
    skip_incomplete: Annotated[
        bool, "Leave out samples with a gap in the design, and lone pairs."
    ] = False
    layer: Annotated[str | None, "Of an .h5ad file: read this layer, or raw, instead of X."] = None
    sample_column: Annotated[str | None, "The sheet's column of names."] = None
    samples_in: Annotated[str | None, "rows or columns, where the sheet cannot tell."] = None
    mask: Mask = None
    mesh: Mesh = None
    sub_brick: SubBrick = None

    @property
    def normalises(self) -> bool:
        return self.log_cpm or self.values in ("counts", "estimated-counts")

    @property
    def covariates(self) -> list[str]:
        return list(dict.fromkeys([*(self.covariate or []), *(self.factor or [])]))


@dataclass(frozen=True)
class CalibrationOptions:
    template: Annotated[
        str | None,
        "linear, balanced, beta, shifted (with --delta), or a learned template's file. In "
        "calibrate, linear by default.",
    ] = None
    delta: Annotated[int | None, "The shift of the shifted template."] = None
    k_max: Annotated[int | None, "The number of thresholds: all by default."] = None
    n_permutations: Annotated[int | None, "How many: 1,000 in calibrate, 10,000 in analyze."] = None
    step_down: Annotated[bool, "Calibrate again without the sure discoveries."] = True
    seed: Annotated[int, "Of the permutations: 0 by default."] = 0
    jobs: Annotated[int | None, "Threads: one for each core by default."] = None
    scheduler: Annotated[str | None, "The address of a Dask scheduler."] = None

    @property
    def asked(self) -> dict[str, Any]:
        """The choices that mean nothing without permutations."""
        names = ("template", "delta", "k_max", "n_permutations", "scheduler")
        return {name: vars(self)[name] for name in names}


@dataclass(frozen=True)
class TableOptions:
    id_column: Annotated[str | None, "The column of names."] = None
    p_column: Annotated[str | None, "The column of raw p-values."] = None
    effect_column: Annotated[str | None, "The column of effects."] = None
    p_scale: Annotated[
        str | None,
        "Of the p-values, if its name does not say: raw, neg-log10, log10, neg-ln or ln.",
    ] = None
    where: Annotated[list[str] | None, "COLUMN=VALUE: read only these rows. May be repeated."] = (
        None
    )
    n_tests: Annotated[
        int | None, "The true number of tests; those not in the table count as p = 1."
    ] = None

    @property
    def filters(self) -> dict[str, str]:
        return conditions(self.where, option("where"))


@dataclass(frozen=True)
class CountOptions:
    counts: Annotated[
        str | None,
        "Test these columns, joined by commas: a,b,c,d of a 2 x 2 table for Fisher's "
        "test; successes,failures for the binomial test.",
    ] = None
    trials: Annotated[str | None, "The trials, if --counts names only successes."] = None
    probability: Annotated[float | None, "Of success, under the null: 0.5."] = None
    alternative: Alternative = None
    mid_p: Annotated[bool, "Use mid-p-values."] = False


@dataclass(frozen=True)
class ProcedureOptions:
    method: Annotated[
        str,
        "bonferroni, sidak, holm, holm-sidak, hochberg, hommel, bh, by, storey, br, gbs, tarone, "
        "tarone-refined, heyse, dbh-su, adbh-su, dbh-sd, adbh-sd, rbh, dbr.",
    ]
    alpha: Annotated[float | None, "Add the decision at this level too."] = None
    k: Annotated[int | None, "For bonferroni: control the k-FWER."] = None
    lambda_: Annotated[float | None, "For storey, br and dbr."] = None
    weight_column: Annotated[str | None, "For bh: weights fixed in advance."] = None


@dataclass(frozen=True)
class MethodOptions:
    method: Annotated[str | None, "closed-simes (the default), closed-hommel, simes or hommel."] = (
        None
    )
    alpha: Annotated[float | None, "The level: 0.05 by default. A saved file has its own."] = None
    zeta: Annotated[
        str | None,
        "The rule for fixed regions: holm (the default in analyze), dkw (the default elsewhere, "
        "which needs independence) or markov.",
    ] = None
    combine: Annotated[bool, "Use the regions together with the threshold family."] = False


@dataclass(frozen=True)
class RegionOptions:
    regions: Annotated[
        Path | None, "Fixed regions, chosen without the p-values, as a file of sets."
    ] = None
    position_column: Annotated[str | None, "Make regions at every scale along this column."] = None
    chromosome_column: Annotated[str | None, "Keep those regions within these."] = None
    positions: Annotated[Path | None, "The table with those two columns, if SOURCE lacks them."] = (
        None
    )
    leaf_size: Annotated[int | None, "The size of the smallest regions: 10."] = None


@dataclass(frozen=True)
class GeneOptions:
    id_map: Annotated[Path | None, "A table from the rows' names to the names that sets use."] = (
        None
    )
    id_map_from: Annotated[str | None, "Its column of row names: the first."] = None
    id_map_to: Annotated[str | None, "Its column of names in sets: the second."] = None
    ignore_case: Annotated[bool, "Match names in any case."] = False
    strip_version: Annotated[bool, "Match ENSG00000141510.16 to ENSG00000141510."] = False
    by_gene: Annotated[
        bool, "Make one hypothesis of each gene: of the rows that share a name, or one in --id-map."
    ] = False


@dataclass(frozen=True)
class NameOptions(GeneOptions):
    sets_layout: Annotated[
        str | None, "Of a file of sets, if unclear: gmt, gmx, rows, columns, pairs or list."
    ] = None
    set_column: Annotated[str | None, "In a table of sets, the column that names them."] = None
    member_column: Annotated[str | None, "In a table of sets, the column of members."] = None


@dataclass(frozen=True)
class SetOptions:
    sets: Annotated[Path | None, "Bound these sets: GMT, GMX, a table, a list or JSON."] = None
    min_size: MinSize = None
    max_size: Annotated[int | None, "Leave out sets with more members."] = None
    rank_by: Annotated[str | None, "Put the best sets first: by min_tdp or min_true."] = None


@dataclass(frozen=True)
class Selection:
    top: Annotated[int | None, "Select the K smallest p-values."] = None
    max_p: Annotated[float | None, "Select p-values up to this."] = None
    max_q: Annotated[float | None, "Select what BH rejects at this level."] = None
    max_fdp: Annotated[
        float | None, "Select the longest top list with an FDP bound up to this."
    ] = None
    min_effect: Annotated[float | None, "Select absolute effects from this."] = None
    side: Side = None

    @property
    def name(self) -> str:
        return ", ".join(f"{k.replace('_', '-')} {v}" for k, v in changed(self).items()) or "all"


@dataclass(frozen=True)
class EffectOptions:
    beyond: Annotated[float | None, "Certify effects beyond this size; 0 for their signs."] = None
    side: Side = None


@dataclass(frozen=True)
class BrainOptions:
    mask: Mask = None
    mesh: Mesh = None
    sub_brick: SubBrick = None
    map_type: Annotated[
        str | None,
        "z, t, F, chi2, p, 1-p, logp (-log10 p) or signed-logp, if the file does not say.",
    ] = None
    df: Annotated[str | None, "The degrees of freedom of a t or chi2 map; for F two: 2,24."] = None
    alternative: Alternative = None
    effect_map: Annotated[
        list[Path] | None, "The estimates that go with a statistic map, for sizes."
    ] = None
    threshold: Annotated[
        list[str] | None, "Clusters above this z or t: 3.1 by default. Repeat it to drill down."
    ] = None
    connectivity: Annotated[int, "6, 18 or 26 neighbours."] = 26
    min_tdp: Annotated[
        float | None,
        "The largest clusters with at least this share of true voxels. With --threshold, only "
        "those of its clusters that have it.",
    ] = None
    min_size: MinSize = None
    min_true: Annotated[int | None, "Leave out clusters with fewer true voxels certified."] = None
    atlas: Annotated[
        list[Path] | None,
        "A label image, a 4D probabilistic atlas, or a surface atlas (repeat it for two sides).",
    ] = None
    labels: Annotated[Path | None, "The atlas's names: text, TSV, FreeSurfer LUT or FSL XML."] = (
        None
    )
    atlas_map: Annotated[
        str | None, "Of an atlas with several maps of labels: a number or name."
    ] = None
    atlas_threshold: Annotated[
        float, "The probability from which a voxel is in an area of a 4D atlas."
    ] = 0.25

    @property
    def files(self) -> list[Path | None]:
        return [
            *(self.mask or []),
            *(self.mesh or []),
            *(self.atlas or []),
            *(self.effect_map or []),
            self.labels,
        ]


@dataclass(frozen=True)
class PaperOptions:
    peaks: Annotated[int | None, "List up to this many peaks of each cluster."] = None
    peak_distance: Annotated[float, "The least distance between them, in mm."] = 8
    display: Annotated[str | None, "glass (the default), slices, coronal or sagittal."] = None
    background: Annotated[Path | None, "Draw slices on this anatomical image."] = None
    cuts: Annotated[str | None, "The slices' positions in mm, such as -10,0,20."] = None


@dataclass(frozen=True)
class PlanOptions:
    method: Annotated[
        str | None,
        "calibrate (the default where there are 200 permutations), closed-simes (the default "
        "elsewhere), closed-hommel, simes or hommel.",
    ] = None
    moderate: Annotated[
        str | None, "trend, cautious, constant or none; with too few permutations, the plan picks."
    ] = None
    as_is: Annotated[bool, "Do not normalise a matrix of whole numbers as counts."] = False
    accept_caveats: Annotated[bool, "Warn of a caveat and go on, instead of refusing."] = False
    title: Annotated[str | None, "Of the report; by default the input's name."] = None


@dataclass(frozen=True)
class Request:
    """All that `analyze` is told. Groups share the fields that they name alike."""

    design: DesignOptions
    calibration: CalibrationOptions
    method: MethodOptions
    sets: SetOptions
    selection: Selection
    effects: EffectOptions
    names: NameOptions
    layout: RegionOptions
    brain: BrainOptions
    paper: PaperOptions
    columns: TableOptions
    files: FileOptions
    plan: PlanOptions

    @property
    def paths(self) -> list[Path]:
        """The files that the options name."""
        lists = (value if isinstance(value, list) else [value] for value in self.given.values())
        return [item for items in lists for item in items if isinstance(item, Path)]

    @property
    def given(self) -> dict[str, Any]:
        return {name: v for group in vars(self).values() for name, v in changed(group).items()}
