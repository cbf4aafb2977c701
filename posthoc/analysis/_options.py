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

Alternative = Annotated[
    str | None, "The side to test: two-sided, greater or less. Default: two-sided."
]
Mask = Annotated[
    list[Path] | None,
    "An image of the voxels to test. Repeat it for two hemispheres. Default: the finite, "
    "non-zero voxels.",
]
Mesh = Annotated[
    list[Path] | None,
    "The mesh of maps on a surface, or fsaverage5. Repeat it for two hemispheres.",
]
Moderate = Annotated[
    str | None,
    "Let the rows share what they tell of the variance (empirical Bayes): constant, trend, "
    "capped, cautious or none. Default: trend with --formula or --per on a table of 100 rows or "
    "more. Otherwise it is none, unless the plan of analyze finds the samples too few.",
]
Side = Annotated[
    str | None, "Select only the effects that are up, or down. With --beyond, certify that side."
]
Template = Annotated[
    str | None,
    "The shape of the thresholds: linear or balanced, and for a calibration also beta, shifted "
    "(with --delta), or the file of a learned template. Default: linear, unless the plan of "
    "analyze takes balanced.",
]
MinSize = Annotated[int | None, "Leave out sets or clusters with fewer members."]
SubBrick = Annotated[
    str | None, "The map to take from a file that holds several, as its number from 0 or its label."
]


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
    encoding: Annotated[str | None, "The text encoding, for files that are not Unicode."] = None
    decimal: Annotated[
        str | None, "The decimal mark, a point or a comma, for a file that leaves it unclear."
    ] = None
    sheet: Annotated[str | None, "The sheet to read, in a workbook that has several."] = None


@dataclass(frozen=True)
class DesignOptions:
    samples: Annotated[
        Path | None,
        "The sample sheet, with a row for each sample. FSL's design.mat and FreeSurfer's FSGD "
        "files serve too.",
    ] = None
    group: Annotated[str | None, "The column of the sheet that holds the groups to compare."] = None
    formula: Annotated[
        str | None,
        "A linear model of the sheet's columns, such as '~ sex * group + age', in place of "
        "--group. On a table of 100 rows or more, its tests are moderated unless you say "
        "otherwise.",
    ] = None
    contrast: Annotated[
        list[str] | None,
        "What to test in the model: a term, Intercept, 'B - A', 'group: B vs A', 'group: B + C vs "
        "A', 'group: B vs A in sex=F', or FSL's design.con. Repeat it to put several under one "
        "guarantee.",
    ] = None
    per: Annotated[
        str | None,
        "Test each level of this column separately, such as each cell type, under one guarantee.",
    ] = None
    reference: Annotated[
        str | None, "The group that effects are measured from. Default: the one that sorts first."
    ] = None
    compare: Annotated[
        str | None, "Compare only this group with --reference, where there are more than two."
    ] = None
    statistic: Annotated[
        str | None,
        "The test: welch, student or wilcoxon for two groups, anova for more, or correlation for a "
        "numeric --group. Default: welch.",
    ] = None
    alternative: Alternative = None
    pair: Annotated[str | None, "The column that pairs the samples, such as the donor."] = None
    block: Annotated[
        str | None,
        "The column of batches or subjects, or FSL's design.grp. Samples are permuted only within "
        "its levels.",
    ] = None
    covariate: Annotated[
        list[str] | None, "Adjust for this column in a linear model. You can repeat it."
    ] = None
    factor: Annotated[
        list[str] | None,
        "Adjust for this column, and take its numbers for categories. You can repeat it.",
    ] = None
    values: Annotated[
        str | None,
        "What the matrix holds: counts, estimated-counts, intensities (in which 0 is missing), tpm "
        "or log. Default: analyze judges by the values, and calibrate tests them as they are.",
    ] = None
    null_value: Annotated[
        float | None, "The value to test the mean of one group against. Default: 0."
    ] = None
    log_cpm: Annotated[
        bool,
        "Treat the matrix as read counts: filter it, normalise it by TMM, and take log2 counts per "
        "million.",
    ] = False
    min_samples: Annotated[
        float | None,
        "Keep a gene only if at least this many samples have about 10 reads. Default: the size of "
        "the smallest group.",
    ] = None
    moderate: Moderate = None
    spreads: Annotated[
        str | None,
        "What to do about samples that differ in their noise: weighted gives the noisy ones less "
        "weight, unequal calibrates two groups by the bootstrap, and equal pools the variance of "
        "all samples, as limma does. Default: analyze checks the noise and weights if it must, and "
        "calibrate only warns.",
    ] = None
    pseudobulk: Annotated[
        str | None,
        "Merge the samples that share a level of this column, such as the cells of a donor. Counts "
        "are summed, and other values are averaged.",
    ] = None
    subset: Annotated[
        list[str] | None,
        "Take only the samples that have this value in this column. You can repeat it.",
    ] = None
    only_listed: Annotated[bool, "Leave out the samples that the sheet does not list."] = False
    skip_missing: Annotated[bool, "Do not test the rows that have a missing value."] = False
    skip_incomplete: Annotated[
        bool,
        "Leave out samples that lack a value in the design, and those that lack their partner.",
    ] = False
    layer: Annotated[str | None, "The layer of an .h5ad file to read, or raw. Default: X."] = None
    sample_column: Annotated[
        str | None,
        "The column of the sheet that names the samples. Default: the one called sample, or else "
        "the first.",
    ] = None
    samples_in: Annotated[
        str | None,
        "Whether the samples are the rows or the columns of the matrix, if the sheet cannot tell.",
    ] = None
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
    template: Template = None
    delta: Annotated[int | None, "The shift of the shifted template."] = None
    k_max: Annotated[int | None, "The number of thresholds. Default: one for each hypothesis."] = (
        None
    )
    n_permutations: Annotated[
        int | None,
        "The number of permutations. Default: 10,000 in analyze, and 1,000 in calibrate.",
    ] = None
    step_down: Annotated[
        bool, "Whether to calibrate again without the sure discoveries. Default: step down."
    ] = True
    seed: Annotated[int, "The seed of the random permutations. Default: 0."] = 0
    jobs: Annotated[int | None, "The number of threads. Default: one for each core."] = None
    scheduler: Annotated[str | None, "The address of a Dask scheduler to calibrate on."] = None

    @property
    def asked(self) -> dict[str, Any]:
        """The choices that mean nothing without permutations."""
        names = ("delta", "k_max", "n_permutations", "scheduler")
        return {name: vars(self)[name] for name in names}


@dataclass(frozen=True)
class TableOptions:
    id_column: Annotated[str | None, "The column of names. Default: it is recognised."] = None
    p_column: Annotated[str | None, "The column of raw p-values. Default: it is recognised."] = None
    effect_column: Annotated[str | None, "The column of effects. Default: it is recognised."] = None
    p_scale: Annotated[
        str | None,
        "The scale of the p-values: raw, neg-log10, log10, neg-ln, ln, neg-log2 or log2. Default: "
        "what the column's name says.",
    ] = None
    where: Annotated[
        list[str] | None,
        "Read only the rows that have this value in this column. You can repeat it.",
    ] = None
    n_tests: Annotated[
        int | None,
        "The number of tests that were made, if the table holds only some. The others count as p = "
        "1.",
    ] = None

    @property
    def filters(self) -> dict[str, str]:
        return conditions(self.where, option("where"))


@dataclass(frozen=True)
class CountOptions:
    counts: Annotated[
        str | None,
        "Test the counts in these columns, joined by commas. Four columns are a 2 x 2 table for "
        "Fisher's test, and two are the successes and failures of a binomial test.",
    ] = None
    trials: Annotated[str | None, "The column of trials, if --counts names only the successes."] = (
        None
    )
    probability: Annotated[
        float | None, "The probability of success under the null. Default: 0.5."
    ] = None
    alternative: Alternative = None
    mid_p: Annotated[bool, "Use mid-p-values."] = False


@dataclass(frozen=True)
class ProcedureOptions:
    method: Annotated[
        str,
        "The procedure: bonferroni, sidak, holm, holm-sidak, hochberg, hommel, bh, by, storey, br, "
        "gbs, tarone, tarone-refined, heyse, dbh-su, adbh-su, dbh-sd, adbh-sd, rbh, dbr.",
    ]
    alpha: Annotated[float | None, "Add the decision at this level too."] = None
    k: Annotated[
        int | None, "Make bonferroni control the chance of this many errors or more (the k-FWER)."
    ] = None
    lambda_: Annotated[
        float | None,
        "The tuning parameter of storey, br and dbr. Default: 0.5 for storey, and 0.05 for the "
        "others.",
    ] = None
    weight_column: Annotated[
        str | None, "A column of weights for bh, which must have been fixed in advance."
    ] = None


@dataclass(frozen=True)
class MethodOptions:
    method: Annotated[
        str | None,
        "The method for a table or a map: closed-simes, closed-hommel, simes or hommel. Default: "
        "closed-simes.",
    ] = None
    alpha: Annotated[
        float | None, "The chance that any bound is wrong. Default: 0.05, or that of a saved file."
    ] = None
    zeta: Annotated[
        str | None,
        "The rule for fixed regions: holm, markov, dkw, which needs independent p-values, or in "
        "analyze calibrated, which permutes the samples. Default: dkw, but the plan of analyze "
        "takes calibrated for --regions where it can permute, and otherwise needs no rule.",
    ] = None
    combine: Annotated[
        bool, "Use the fixed regions together with the thresholds, and split --alpha between them."
    ] = False
    template: Annotated[
        str | None,
        "With --method simes, the shape of the thresholds: linear, or balanced, which is safer "
        "with few samples. Default: linear.",
    ] = None


@dataclass(frozen=True)
class RegionOptions:
    regions: Annotated[
        Path | None,
        "A file of sets to use as fixed regions, such as a whole collection of pathways. They must "
        "have been chosen without the p-values. Given the samples, analyze calibrates them "
        "together, which usually certifies more in them than --sets does.",
    ] = None
    position_column: Annotated[
        str | None, "Make fixed regions of every length along this column of positions."
    ] = None
    chromosome_column: Annotated[
        str | None, "Keep those regions within the levels of this column."
    ] = None
    positions: Annotated[
        Path | None, "A table with those two columns, if the input lacks them."
    ] = None
    leaf_size: Annotated[int | None, "The size of the smallest regions. Default: 10."] = None


@dataclass(frozen=True)
class GeneOptions:
    id_map: Annotated[
        Path | None, "A table that translates the names of the rows to the names that the sets use."
    ] = None
    id_map_from: Annotated[
        str | None, "The column of --id-map that holds the names of the rows. Default: the first."
    ] = None
    id_map_to: Annotated[
        str | None, "The column of --id-map that holds the names in the sets. Default: the second."
    ] = None
    ignore_case: Annotated[bool, "Match names whatever their letter case."] = False
    strip_version: Annotated[
        bool, "Ignore the versions of names, so that ENSG00000141510.16 matches ENSG00000141510."
    ] = False
    by_gene: Annotated[
        bool,
        "Make one hypothesis of each gene, from the rows that share a name or a name in --id-map.",
    ] = False


@dataclass(frozen=True)
class NameOptions(GeneOptions):
    sets_layout: Annotated[
        str | None,
        "The layout of the file of sets, if it is unclear: gmt, gmx, rows, columns, pairs or list.",
    ] = None
    set_column: Annotated[str | None, "The column that names the sets, in a table of sets."] = None
    member_column: Annotated[
        str | None, "The column that names the members, in a table of sets."
    ] = None


@dataclass(frozen=True)
class SetOptions:
    sets: Annotated[
        Path | None,
        "Bound the sets in this file, such as pathways. It may be GMT, GMX, a table, a list or "
        "JSON.",
    ] = None
    min_size: MinSize = None
    max_size: Annotated[int | None, "Leave out sets with more members."] = None
    rank_by: Annotated[str | None, "Put the best sets first, by min_tdp or by min_true."] = None


@dataclass(frozen=True)
class Selection:
    top: Annotated[int | None, "Select this many of the smallest p-values."] = None
    max_p: Annotated[float | None, "Select the p-values up to this."] = None
    max_q: Annotated[
        float | None, "Select what the Benjamini-Hochberg procedure rejects at this level."
    ] = None
    max_fdp: Annotated[
        float | None,
        "Select the longest top list whose false discovery proportion is at most this.",
    ] = None
    min_effect: Annotated[
        float | None,
        "Select the effects that are at least this large, up or down. To certify that size, add "
        "--beyond.",
    ] = None
    side: Side = None

    @property
    def name(self) -> str:
        return ", ".join(f"{k.replace('_', '-')} {v}" for k, v in changed(self).items()) or "all"


@dataclass(frozen=True)
class EffectOptions:
    beyond: Annotated[
        float | None, "Certify that effects are beyond this size. With 0, certify their signs."
    ] = None
    side: Side = None


@dataclass(frozen=True)
class BrainOptions:
    mask: Mask = None
    mesh: Mesh = None
    sub_brick: SubBrick = None
    map_type: Annotated[
        str | None,
        "What the map holds: z, t, F, chi2, p, 1-p, logp (-log10 p) or signed-logp. Default: what "
        "the file says.",
    ] = None
    df: Annotated[
        str | None, "The degrees of freedom of a t or chi2 map. An F map takes two, as in 2,24."
    ] = None
    alternative: Alternative = None
    effect_map: Annotated[
        list[Path] | None,
        "The map of estimates that goes with a statistic map. It lets sizes be certified.",
    ] = None
    threshold: Annotated[
        list[str] | None, "Form clusters above this z or t. Repeat it to drill down. Default: 3.1."
    ] = None
    connectivity: Annotated[
        int, "The number of neighbours of a voxel: 6, 18 or 26. Default: 26."
    ] = 26
    min_tdp: Annotated[
        float | None,
        "Find the largest clusters that have at least this share of active voxels. With "
        "--threshold, keep only those of its clusters that have it.",
    ] = None
    min_size: MinSize = None
    min_true: Annotated[int | None, "Leave out clusters in which fewer voxels are certified."] = (
        None
    )
    atlas: Annotated[
        list[Path] | None,
        "An atlas: a label image, a 4D image of probabilities, or labels on a surface. Repeat it "
        "for two hemispheres.",
    ] = None
    labels: Annotated[
        Path | None,
        "The names of the atlas's areas, as text, TSV, a FreeSurfer look-up table or FSL's XML.",
    ] = None
    atlas_map: Annotated[
        str | None, "The map to take from an atlas that holds several, as its number or its name."
    ] = None
    atlas_threshold: Annotated[
        float, "The probability from which a voxel is in an area of a 4D atlas. Default: 0.25."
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
    peak_distance: Annotated[
        float, "The least distance between those peaks, in mm. Default: 8."
    ] = 8
    display: Annotated[
        str | None, "How to draw a volume: glass, slices, coronal or sagittal. Default: glass."
    ] = None
    background: Annotated[Path | None, "Draw slices on this anatomical image."] = None
    cuts: Annotated[str | None, "The positions of the slices in mm, such as -10,0,20."] = None


@dataclass(frozen=True)
class PlanOptions:
    method: Annotated[
        str | None,
        "The method: calibrate, calibrate-split (each contrast alone, at its share of --alpha), "
        "closed-simes, closed-hommel, simes or hommel. Default: a calibration if the samples have "
        "enough arrangements, simes with the balanced template if they have too few, and "
        "closed-simes for a map and for most tables.",
    ] = None
    template: Template = None
    moderate: Moderate = None
    null_pvalues: Annotated[
        Path | None,
        "The p-values of the table's own test under permutations, as a .npy file or a table with a "
        "row or a column for each permutation. The table is then calibrated on all of them.",
    ] = None
    as_is: Annotated[
        bool, "Test the values as they are, even if they look like counts or intensities."
    ] = False
    accept_caveats: Annotated[
        bool,
        "Go on with a warning where a caveat would stop the run. The caveat is written into the "
        "results.",
    ] = False
    title: Annotated[str | None, "The title of the report. Default: the name of the input."] = None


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
