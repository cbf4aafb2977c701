"""The choices of an analysis, in groups. A field is a keyword in Python and a flag in the command.

Each type is annotated with the flag's help, its `HelpSection` in that help and, for a few, the
inputs that it applies to. Nothing heavy is imported, so `--help` is quick.
"""

from dataclasses import dataclass, fields
from enum import Enum, auto
from pathlib import Path
from typing import Annotated, Any, get_args

from posthoc._errors import InputError
from posthoc._remedies import option

# The method that calibrates each contrast alone, at its share of α.
SPLIT_CALIBRATION = "calibrate-split"
CALIBRATION_METHODS = ("calibrate", SPLIT_CALIBRATION)  # the methods that draw from the null
# A column with more levels is taken for one of names. The number is a judgement.
_MAX_SUBSETS = 200


class HelpSection(Enum):
    """The heading under which `posthoc analyze --help` lists an option, in the order shown."""

    USUAL = "Usual options"
    DESIGN = "The design"
    METHOD = "The test and the method"
    REPORT = "What to report"
    MATRIX = "Reading a matrix"
    RESULTS = "Reading a table of results"
    TABLES = "Reading any table"
    SETS = "Sets and names"
    MAP = "Reading a brain map"
    CLUSTERS = "Clusters and atlases"
    REGIONS = "Fixed regions"


class AppliesToInputMarker(Enum):
    """A mark on an option that applies to other kinds of input than the rest of its dataclass."""

    ANY_INPUT = auto()
    STATISTIC_MAP = auto()


Alternative = Annotated[
    str | None,
    "The side to test: two-sided, greater or less. Default: two-sided.",
    HelpSection.DESIGN,
]
Mask = Annotated[
    list[Path] | None,
    "An image of the voxels to test. Repeat it for two hemispheres. Default: the finite, "
    "non-zero voxels.",
    HelpSection.USUAL,
]
Mesh = Annotated[
    list[Path] | None,
    "The mesh of maps on a surface, or fsaverage5. Repeat it for two hemispheres.",
    HelpSection.MAP,
]
Moderate = Annotated[
    str | None,
    "Let the rows share what they tell of the variance (empirical Bayes): constant, trend, "
    "capped, cautious or none. Default: trend with --formula or --per on a table of 100 rows or "
    "more. Otherwise it is none, unless the plan of analyze finds the samples too few.",
    HelpSection.METHOD,
]
Side = Annotated[
    str | None,
    "Select only the effects that are up, or down. With --beyond, certify that side.",
    HelpSection.REPORT,
]
Template = Annotated[
    str | None,
    "The shape of the thresholds: linear or balanced, and for a calibration also beta, shifted "
    "(with --delta), or the file of a learned template. Default: linear, unless the plan of "
    "analyze takes balanced.",
    HelpSection.METHOD,
    AppliesToInputMarker.ANY_INPUT,
]
MinSize = Annotated[
    int | None,
    "Leave out sets or clusters with fewer members.",
    HelpSection.REPORT,
    AppliesToInputMarker.ANY_INPUT,
]
SubBrick = Annotated[
    str | None,
    "The map to take from a file that holds several, as its number from 0 or its label.",
    HelpSection.MAP,
]


def refuse_options_if_set(reason: str, **options: object) -> None:
    """Raise an `InputError` with this reason for the first of these options that is set.

    An option is not set if it is None, False or an empty list. This keeps options from being
    silently ignored.
    """
    for name, value in options.items():
        if value is not None and value is not False and value != []:
            raise InputError(f"{option(name)} {reason}")


def parse_column_conditions(texts: list[str] | None, flag: str) -> dict[str, str]:
    """Parse texts of the form COLUMN=VALUE into a mapping from column to value."""
    pairs = [text.partition("=") for text in texts or []]
    if not all(equals for _, equals, _ in pairs) or len({p[0] for p in pairs}) < len(pairs):
        raise InputError(f"{flag} takes COLUMN=VALUE, once for a column; got {texts}")
    return {column: value for column, _, value in pairs}


def refuse_too_many_subsets(column: str, count: int) -> None:
    """Refuse a column for the option `per` that has over `_MAX_SUBSETS` levels."""
    if count > _MAX_SUBSETS:
        raise InputError(
            f"{option('per')} names {column!r}, which has {count:,} levels, and the limit "
            f"is {_MAX_SUBSETS}. It takes a column of subsets such as tissues, and not one of names"
        )


def non_default_options(options: Any) -> dict[str, Any]:
    """Return the fields of an option group that differ from their defaults."""
    values = (
        (field.name, getattr(options, field.name), field.default) for field in fields(options)
    )
    return {name: value for name, value, default in values if value != default}


@dataclass(frozen=True)
class FileOptions:
    """The options for reading any text table or workbook."""

    encoding: Annotated[
        str | None, "The text encoding, for files that are not Unicode.", HelpSection.TABLES
    ] = None
    decimal: Annotated[
        str | None,
        "The decimal mark, a point or a comma, for a file that leaves it unclear.",
        HelpSection.TABLES,
    ] = None
    sheet: Annotated[
        str | None, "The sheet to read, in a workbook that has several.", HelpSection.TABLES
    ] = None


@dataclass(frozen=True)
class DesignOptions:
    """The options that describe a study's samples, its model and its test."""

    samples: Annotated[
        Path | None,
        "The sample sheet, with a row for each sample. FSL's design.mat and FreeSurfer's FSGD "
        "files serve too.",
        HelpSection.USUAL,
    ] = None
    group: Annotated[
        str | None, "The column of the sheet that holds the groups to compare.", HelpSection.USUAL
    ] = None
    formula: Annotated[
        str | None,
        "A linear model of the sheet's columns, such as '~ sex * group + age', in place of "
        "--group. On a table of 100 rows or more, its tests are moderated unless you say "
        "otherwise.",
        HelpSection.USUAL,
    ] = None
    contrast: Annotated[
        list[str] | None,
        "What to test in the model: a term, Intercept, 'B - A', 'group: B vs A', 'group: B + C vs "
        "A', 'group: B vs A in sex=F', or FSL's design.con. Repeat it to put several under one "
        "guarantee.",
        HelpSection.USUAL,
    ] = None
    per: Annotated[
        str | None,
        "Test each level of this column separately, such as each cell type, under one guarantee.",
        HelpSection.DESIGN,
    ] = None
    reference: Annotated[
        str | None,
        "The group that effects are measured from. Default: the one that sorts first.",
        HelpSection.USUAL,
    ] = None
    compare: Annotated[
        str | None,
        "Compare only this group with --reference, where there are more than two.",
        HelpSection.DESIGN,
    ] = None
    statistic: Annotated[
        str | None,
        "The test: welch, student or wilcoxon for two groups, anova for more, or correlation for a "
        "numeric --group. Default: welch.",
        HelpSection.METHOD,
    ] = None
    alternative: Alternative = None
    pair: Annotated[
        str | None, "The column that pairs the samples, such as the donor.", HelpSection.USUAL
    ] = None
    block: Annotated[
        str | None,
        "The column of batches or subjects, or FSL's design.grp. Samples are permuted only within "
        "its levels.",
        HelpSection.DESIGN,
    ] = None
    covariate: Annotated[
        list[str] | None,
        "Adjust for this column in a linear model. You can repeat it.",
        HelpSection.DESIGN,
    ] = None
    factor: Annotated[
        list[str] | None,
        "Adjust for this column, and take its numbers for categories. You can repeat it.",
        HelpSection.DESIGN,
    ] = None
    values: Annotated[
        str | None,
        "What the matrix holds: counts, estimated-counts, intensities (in which 0 is missing), tpm "
        "or log. Default: analyze judges by the values, and calibrate tests them as they are.",
        HelpSection.MATRIX,
    ] = None
    null_value: Annotated[
        float | None,
        "The value to test the mean of one group against. Default: 0.",
        HelpSection.DESIGN,
    ] = None
    log_cpm: Annotated[
        bool,
        "Treat the matrix as read counts: filter it, normalise it by TMM, and take log2 counts per "
        "million.",
        HelpSection.MATRIX,
    ] = False
    min_samples: Annotated[
        float | None,
        "Keep a gene only if at least this many samples have about 10 reads. Default: the size of "
        "the smallest group.",
        HelpSection.MATRIX,
    ] = None
    moderate: Moderate = None
    spreads: Annotated[
        str | None,
        "What to do about samples that differ in their noise: weighted gives the noisy ones less "
        "weight, unequal calibrates two groups by the bootstrap, and equal pools the variance of "
        "all samples, as limma does. Default: analyze checks the noise and weights if it must, and "
        "calibrate only warns.",
        HelpSection.METHOD,
    ] = None
    pseudobulk: Annotated[
        str | None,
        "Merge the samples that share a level of this column, such as the cells of a donor. Counts "
        "are summed, and other values are averaged.",
        HelpSection.DESIGN,
    ] = None
    subset: Annotated[
        list[str] | None,
        "Take only the samples that have this value in this column. You can repeat it.",
        HelpSection.DESIGN,
    ] = None
    only_listed: Annotated[
        bool, "Leave out the samples that the sheet does not list.", HelpSection.MATRIX
    ] = False
    skip_missing: Annotated[
        bool, "Do not test the rows that have a missing value.", HelpSection.MATRIX
    ] = False
    skip_incomplete: Annotated[
        bool,
        "Leave out samples that lack a value in the design, and those that lack their partner.",
        HelpSection.MATRIX,
    ] = False
    layer: Annotated[
        str | None, "The layer of an .h5ad file to read, or raw. Default: X.", HelpSection.MATRIX
    ] = None
    sample_column: Annotated[
        str | None,
        "The column of the sheet that names the samples. Default: the one called sample, or else "
        "the first.",
        HelpSection.MATRIX,
    ] = None
    samples_in: Annotated[
        str | None,
        "Whether the samples are the rows or the columns of the matrix, if the sheet cannot tell.",
        HelpSection.MATRIX,
    ] = None
    mask: Mask = None
    mesh: Mesh = None
    sub_brick: SubBrick = None

    @property
    def declares_count_data(self) -> bool:
        """Whether the options say that the matrix holds counts, which are normalised."""
        return self.log_cpm or self.values in ("counts", "estimated-counts")

    @property
    def covariates(self) -> list[str]:
        """The columns to adjust for, from both `covariate` and `factor`, each once."""
        return list(dict.fromkeys([*(self.covariate or []), *(self.factor or [])]))


@dataclass(frozen=True)
class CalibrationOptions:
    """The options of a calibration by permutation."""

    template: Template = None
    delta: Annotated[int | None, "The shift of the shifted template.", HelpSection.METHOD] = None
    k_max: Annotated[
        int | None,
        "The number of thresholds. Default: one for each hypothesis.",
        HelpSection.METHOD,
    ] = None
    n_permutations: Annotated[
        int | None,
        "The number of permutations. Default: 10,000 in analyze, and 1,000 in calibrate.",
        HelpSection.METHOD,
    ] = None
    step_down: Annotated[
        bool,
        "Whether to calibrate again without the sure discoveries. Default: step down.",
        HelpSection.METHOD,
    ] = True
    seed: Annotated[int, "The seed of the random permutations. Default: 0.", HelpSection.METHOD] = 0
    jobs: Annotated[
        int | None, "The number of threads. Default: one for each core.", HelpSection.METHOD
    ] = None
    scheduler: Annotated[
        str | None, "The address of a Dask scheduler to calibrate on.", HelpSection.METHOD
    ] = None

    @property
    def permutation_only_options(self) -> dict[str, Any]:
        """The values of the options that apply only to permutations, by name."""
        names = ("delta", "k_max", "n_permutations", "scheduler")
        return {name: vars(self)[name] for name in names}


@dataclass(frozen=True)
class ResultTableOptions:
    """The options that pick the columns and rows of a table of results."""

    id_column: Annotated[
        str | None, "The column of names. Default: it is recognised.", HelpSection.RESULTS
    ] = None
    p_column: Annotated[
        str | None, "The column of raw p-values. Default: it is recognised.", HelpSection.RESULTS
    ] = None
    effect_column: Annotated[
        str | None, "The column of effects. Default: it is recognised.", HelpSection.RESULTS
    ] = None
    p_scale: Annotated[
        str | None,
        "The scale of the p-values: raw, neg-log10, log10, neg-ln, ln, neg-log2 or log2. Default: "
        "what the column's name says.",
        HelpSection.RESULTS,
    ] = None
    where: Annotated[
        list[str] | None,
        "Read only the rows that have this value in this column. You can repeat it.",
        HelpSection.RESULTS,
    ] = None
    n_tests: Annotated[
        int | None,
        "The number of tests that were made, if the table holds only some. The others count as p = "
        "1.",
        HelpSection.RESULTS,
    ] = None

    @property
    def filters(self) -> dict[str, str]:
        """The conditions of `where`, as a mapping from column to value."""
        return parse_column_conditions(self.where, option("where"))


@dataclass(frozen=True)
class CountTestOptions:
    """The options for Fisher's exact test or a binomial test on a table of counts."""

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
class MultipleTestingOptions:
    """The options of a classical multiple testing procedure, such as Benjamini-Hochberg."""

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
class FamilyMethodOptions:
    """The options that choose how the reference family is built, and at what level."""

    method: Annotated[
        str | None,
        "The method for a table or a map: closed-simes, closed-hommel, simes or hommel. Default: "
        "closed-simes.",
        HelpSection.METHOD,
        AppliesToInputMarker.ANY_INPUT,
    ] = None
    alpha: Annotated[
        float | None,
        "The chance that any bound is wrong. Default: 0.05, or that of a saved file.",
        HelpSection.USUAL,
        AppliesToInputMarker.ANY_INPUT,
    ] = None
    zeta: Annotated[
        str | None,
        "The rule for fixed regions: holm, markov, dkw, which needs independent p-values, or in "
        "analyze calibrated, which permutes the samples. Default: dkw, but the plan of analyze "
        "takes calibrated for --regions where it can permute, and otherwise needs no rule.",
        HelpSection.REGIONS,
        AppliesToInputMarker.ANY_INPUT,
    ] = None
    combine: Annotated[
        bool,
        "Use the fixed regions together with the thresholds, and split --alpha between them.",
        HelpSection.REGIONS,
        AppliesToInputMarker.ANY_INPUT,
    ] = False
    template: Annotated[
        str | None,
        "With --method simes, the shape of the thresholds: linear, or balanced, which is safer "
        "with few samples. Default: linear.",
        HelpSection.METHOD,
        AppliesToInputMarker.ANY_INPUT,
    ] = None


@dataclass(frozen=True)
class RegionOptions:
    """The options that give fixed regions: a file of sets, or positions along a genome."""

    regions: Annotated[
        Path | None,
        "A file of sets to use as fixed regions, such as a whole collection of pathways. They must "
        "have been chosen without the p-values. Given the samples, analyze calibrates them "
        "together, which usually certifies more in them than --sets does.",
        HelpSection.REGIONS,
    ] = None
    position_column: Annotated[
        str | None,
        "Make fixed regions of every length along this column of positions.",
        HelpSection.REGIONS,
    ] = None
    chromosome_column: Annotated[
        str | None, "Keep those regions within the levels of this column.", HelpSection.REGIONS
    ] = None
    positions: Annotated[
        Path | None, "A table with those two columns, if the input lacks them.", HelpSection.REGIONS
    ] = None
    leaf_size: Annotated[
        int | None, "The size of the smallest regions. Default: 10.", HelpSection.REGIONS
    ] = None


@dataclass(frozen=True)
class GeneOptions:
    """The options that translate the rows' names, and merge rows into genes."""

    id_map: Annotated[
        Path | None,
        "A table that translates the names of the rows to the names that the sets use.",
        HelpSection.SETS,
    ] = None
    id_map_from: Annotated[
        str | None,
        "The column of --id-map that holds the names of the rows. Default: the first.",
        HelpSection.SETS,
    ] = None
    id_map_to: Annotated[
        str | None,
        "The column of --id-map that holds the names in the sets. Default: the second.",
        HelpSection.SETS,
    ] = None
    ignore_case: Annotated[bool, "Match names whatever their letter case.", HelpSection.SETS] = (
        False
    )
    strip_version: Annotated[
        bool,
        "Ignore the versions of names, so that ENSG00000141510.16 matches ENSG00000141510.",
        HelpSection.SETS,
    ] = False
    by_gene: Annotated[
        bool,
        "Make one hypothesis of each gene, from the rows that share a name or a name in --id-map.",
        HelpSection.SETS,
    ] = False


@dataclass(frozen=True)
class NameMatchingOptions(GeneOptions):
    """The options for matching names, with those for reading a file of sets."""

    sets_layout: Annotated[
        str | None,
        "The layout of the file of sets, if it is unclear: gmt, gmx, rows, columns, pairs or list.",
        HelpSection.SETS,
    ] = None
    set_column: Annotated[
        str | None, "The column that names the sets, in a table of sets.", HelpSection.SETS
    ] = None
    member_column: Annotated[
        str | None, "The column that names the members, in a table of sets.", HelpSection.SETS
    ] = None


@dataclass(frozen=True)
class SetOptions:
    """The options that say which sets are bounded, and how their table is ordered."""

    sets: Annotated[
        Path | None,
        "Bound the sets in this file, such as pathways. It may be GMT, GMX, a table, a list or "
        "JSON.",
        HelpSection.USUAL,
    ] = None
    min_size: MinSize = None
    max_size: Annotated[int | None, "Leave out sets with more members.", HelpSection.SETS] = None
    rank_by: Annotated[
        str | None, "Put the best sets first, by min_tdp or by min_true.", HelpSection.SETS
    ] = None


@dataclass(frozen=True)
class SelectionOptions:
    """The cut-offs that select hypotheses. A hypothesis must pass all that are given."""

    top: Annotated[int | None, "Select this many of the smallest p-values.", HelpSection.REPORT] = (
        None
    )
    max_p: Annotated[float | None, "Select the p-values up to this.", HelpSection.REPORT] = None
    max_q: Annotated[
        float | None,
        "Select what the Benjamini-Hochberg procedure rejects at this level.",
        HelpSection.REPORT,
    ] = None
    max_fdp: Annotated[
        float | None,
        "Select the longest top list whose false discovery proportion is at most this.",
        HelpSection.REPORT,
    ] = None
    min_effect: Annotated[
        float | None,
        "Select the effects that are at least this large, up or down. To certify that size, add "
        "--beyond.",
        HelpSection.REPORT,
    ] = None
    side: Side = None

    @property
    def cutoffs_as_text(self) -> str:
        """The cut-offs as text, such as "top 10, side up", or "all" if there are none."""
        return (
            ", ".join(f"{k.replace('_', '-')} {v}" for k, v in non_default_options(self).items())
            or "all"
        )


@dataclass(frozen=True)
class EffectOptions:
    """The options that say which size and side of effects to certify."""

    beyond: Annotated[
        float | None,
        "Certify that effects are beyond this size. With 0, certify their signs.",
        HelpSection.REPORT,
        AppliesToInputMarker.ANY_INPUT,
    ] = None
    side: Side = None


@dataclass(frozen=True)
class BrainOptions:
    """The options for reading a brain map, and for forming its clusters or atlas areas."""

    mask: Mask = None
    mesh: Mesh = None
    sub_brick: SubBrick = None
    map_type: Annotated[
        str | None,
        "What the map holds: z, t, F, chi2, p, 1-p, logp (-log10 p) or signed-logp. Default: what "
        "the file says.",
        HelpSection.MAP,
        AppliesToInputMarker.STATISTIC_MAP,
    ] = None
    df: Annotated[
        str | None,
        "The degrees of freedom of a t or chi2 map. An F map takes two, as in 2,24.",
        HelpSection.MAP,
        AppliesToInputMarker.STATISTIC_MAP,
    ] = None
    alternative: Alternative = None
    effect_map: Annotated[
        list[Path] | None,
        "The map of estimates that goes with a statistic map. It lets sizes be certified.",
        HelpSection.MAP,
        AppliesToInputMarker.STATISTIC_MAP,
    ] = None
    threshold: Annotated[
        list[str] | None,
        "Form clusters above this z or t. Repeat it to drill down. Default: 3.1.",
        HelpSection.CLUSTERS,
    ] = None
    connectivity: Annotated[
        int, "The number of neighbours of a voxel: 6, 18 or 26. Default: 26.", HelpSection.CLUSTERS
    ] = 26
    min_tdp: Annotated[
        float | None,
        "Find the largest clusters that have at least this share of active voxels. With "
        "--threshold, keep only those of its clusters that have it.",
        HelpSection.CLUSTERS,
    ] = None
    min_size: MinSize = None
    min_true: Annotated[
        int | None, "Leave out clusters in which fewer voxels are certified.", HelpSection.CLUSTERS
    ] = None
    atlas: Annotated[
        list[Path] | None,
        "An atlas: a label image, a 4D image of probabilities, or labels on a surface. Repeat it "
        "for two hemispheres.",
        HelpSection.CLUSTERS,
    ] = None
    labels: Annotated[
        Path | None,
        "The names of the atlas's areas, as text, TSV, a FreeSurfer look-up table or FSL's XML.",
        HelpSection.CLUSTERS,
    ] = None
    atlas_map: Annotated[
        str | None,
        "The map to take from an atlas that holds several, as its number or its name.",
        HelpSection.CLUSTERS,
    ] = None
    atlas_threshold: Annotated[
        float,
        "The probability from which a voxel is in an area of a 4D atlas. Default: 0.25.",
        HelpSection.CLUSTERS,
    ] = 0.25

    @property
    def files(self) -> list[Path | None]:
        """The files that these options name. The last is None if there are no `labels`."""
        return [
            *(self.mask or []),
            *(self.mesh or []),
            *(self.atlas or []),
            *(self.effect_map or []),
            self.labels,
        ]


@dataclass(frozen=True)
class ClusterDisplayOptions:
    """The options of the table and the figure of clusters for a paper."""

    peaks: Annotated[
        int | None, "List up to this many peaks of each cluster.", HelpSection.CLUSTERS
    ] = None
    peak_distance: Annotated[
        float, "The least distance between those peaks, in mm. Default: 8.", HelpSection.CLUSTERS
    ] = 8
    display: Annotated[
        str | None,
        "How to draw a volume: glass, slices, coronal or sagittal. Default: glass.",
        HelpSection.CLUSTERS,
    ] = None
    background: Annotated[
        Path | None, "Draw slices on this anatomical image.", HelpSection.CLUSTERS
    ] = None
    cuts: Annotated[
        str | None, "The positions of the slices in mm, such as -10,0,20.", HelpSection.CLUSTERS
    ] = None


@dataclass(frozen=True)
class AnalyzeOnlyOptions:
    """The options that only `analyze` has, and shared ones that need another help text there."""

    method: Annotated[
        str | None,
        "The method: calibrate, calibrate-split (each contrast alone, at its share of --alpha), "
        "closed-simes, closed-hommel, simes or hommel. Default: a calibration if the samples have "
        "enough arrangements, simes with the balanced template if they have too few, and "
        "closed-simes for a map and for most tables.",
        HelpSection.METHOD,
        AppliesToInputMarker.ANY_INPUT,
    ] = None
    template: Template = None
    moderate: Moderate = None
    null_pvalues: Annotated[
        Path | None,
        "The p-values of the table's own test under permutations, as a .npy file or a table with a "
        "row or a column for each permutation. The table is then calibrated on all of them.",
        HelpSection.RESULTS,
    ] = None
    as_is: Annotated[
        bool,
        "Test the values as they are, even if they look like counts or intensities.",
        HelpSection.MATRIX,
    ] = False
    accept_caveats: Annotated[
        bool,
        "Go on with a warning where a caveat would stop the run. The caveat is written into the "
        "results.",
        HelpSection.METHOD,
        AppliesToInputMarker.ANY_INPUT,
    ] = False
    title: Annotated[
        str | None,
        "The title of the report. Default: the name of the input.",
        HelpSection.REPORT,
        AppliesToInputMarker.ANY_INPUT,
    ] = None


@dataclass(frozen=True)
class AnalysisOptions:
    """All the options of `analyze`, as one dataclass for each group of options.

    An option that several groups have, such as `mask`, gets the same value in each.
    """

    design: DesignOptions
    calibration: CalibrationOptions
    method: FamilyMethodOptions
    sets: SetOptions
    selection: SelectionOptions
    effects: EffectOptions
    names: NameMatchingOptions
    layout: RegionOptions
    brain: BrainOptions
    paper: ClusterDisplayOptions
    columns: ResultTableOptions
    files: FileOptions
    plan: AnalyzeOnlyOptions

    @property
    def paths(self) -> list[Path]:
        """The files that the options name."""
        lists = (
            value if isinstance(value, list) else [value]
            for value in self.non_default_values.values()
        )
        return [item for items in lists for item in items if isinstance(item, Path)]

    @property
    def non_default_values(self) -> dict[str, Any]:
        """The options of all groups that differ from their defaults, by name."""
        return {
            name: v
            for group in vars(self).values()
            for name, v in non_default_options(group).items()
        }


def option_names_for_input_kinds(inputs: AppliesToInputMarker) -> set[str]:
    """Return the names of the options of `analyze` that are marked as applying to these inputs."""
    groups: list[Any] = [group.type for group in fields(AnalysisOptions)]
    return {
        field.name for group in groups for field in fields(group) if inputs in get_args(field.type)
    }
