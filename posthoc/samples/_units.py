"""The checks for samples that are not independent: several of one unit, or a series in time.

A unit, such as a subject, may be given by a column of the sheet, the same crossed with the groups,
or a part of the samples' names. It is warned of if the tested variable lies mostly between its
levels, and the data agree: its median F statistic over the hypotheses, beyond the model, is well
above the median of the F distribution. The quotient of those two is called the F ratio.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from posthoc._errors import log_note
from posthoc._remedies import option
from posthoc._types import Array
from posthoc.hypotheses import (
    Caveat,
    Caveats,
    warn_and_return_caveat,
    warn_as_interpretation_caveat,
)
from posthoc.samples._matrix import Matrix, level_codes, rescaled_varying_hypotheses
from posthoc.samples._merging import merge_sheet_rows
from posthoc.samples._model import Model, orthonormal_row_basis, subtract_block_means
from posthoc.samples._ratio import FStatisticQuantile

_NAME_TOKEN_PATTERN = re.compile(r"[^\W\d_]*\d+|[^\W\d_]+")
_SUBJECT_COLUMN_PATTERN = re.compile(
    r"(?i)(?:^|[\W_])(mouse|mice|rat|animal|donor|subj(ect)?|sub|patient|participant|individual"
    r"|person|litter|cage|id)s?(?:$|[\W_\d]|id$)"
)
_CELL_TYPE_COLUMN_PATTERN = re.compile(
    r"(?i)(?:cell[\W_]?(?:type|class|state)|cluster|leiden|louvain|annotation)"
)
_SAMPLE_COLUMN_PATTERN = re.compile(r"(?i)sample|specimen|replicate|orig\.ident")


# Limits with no measurement beside them are judgements, which trade missed pseudoreplication
# against false alarms. How often the checks speak is measured in docs/validity.md.

_MAX_NAME_PARTS = 6
_MAX_GROUPS = 12
# A column with fewer levels is more often a batch or a factor than a sample of subjects.
MIN_LEVELS_OF_SUBJECTS = 8
# The share of the tested variable's variance that must lie between a unit's levels.
_MIN_SHARE_BETWEEN_LEVELS = 0.5
_MIN_SHARE_BETWEEN_FEW_LEVELS = 0.95
# The share within the levels, over what random levels leave. Samples that are dealt evenly stay
# near 1, so this leaves room for chance.
_MAX_WITHIN_SHARE_OVER_CHANCE = 0.7
# Of the pairs of samples in a group, the share in one level. Two even levels give 0.5, and a level
# with five sixths of its group gives 0.72.
_MAX_SHARE_OF_PAIRS_IN_ONE_LEVEL = 0.7
# Visits and lanes gave 11 to 38, and subtypes and ages of separate patients 0.95 to 1.2.
_MIN_F_RATIO_OF_UNIT = 1.35
# These decide where there are too few ways to shuffle for a test. Among six clean samples one
# column in a hundred reaches 4, so a column that is not named like a unit must do more.
_OBVIOUS_F_RATIO_OF_NAMED_UNIT = 4
_OBVIOUS_F_RATIO_OF_OTHER_COLUMN = 10
# The level of the permutation test, over all candidates together.
_FALSE_ALARM_RATE = 0.004
_MAX_SHUFFLES = 3000
# A column that is named like a unit may pass with a coarser permutation test.
_MAX_PVALUE_OF_NAMED_UNIT = 0.02
# Shuffling stops early if the observed statistic lies this many standard deviations out.
_N_SHUFFLES_BEFORE_EARLY_STOP = 100
_MIN_Z_FOR_EARLY_STOP = 8

# Serial correlation misleads if both the residuals and the tested variable resemble their next
# sample. That of the residuals must also stand out from shuffles, in standard deviations.
_MIN_RESIDUAL_AUTOCORRELATION = 0.25
_MIN_TESTED_AUTOCORRELATION = 0.3
_N_AUTOCORRELATION_SHUFFLES = 40
_MIN_AUTOCORRELATION_Z = 4

# The drop from a sample's correlations with its own set to those with the rest. These limits spoke
# on 0.3 to 3.5% of clean real studies, and on 57 to 98% at a correlation of 0.7 within subjects.
_MIN_CORRELATION_DROP = 0.2
_MAX_SIMILAR_SET_SIZE = 7
# Four against four often fall into pairs, by chance or by the day's work.
_MIN_DF_FOR_SETS = 8
# The correlations between samples need this many hypotheses to be steady.
_MIN_HYPOTHESES_FOR_SETS = 50
# A column names the sets if this share of the samples' partners have the same level in it.
_MIN_AGREEMENT_WITH_COLUMN = 0.9
# So many samples are each compared with all the others, which keeps the time linear.
_MAX_SAMPLES_COMPARED = 200


def is_named_like_subjects(column: str) -> bool:
    """Return whether a column's name suggests subjects, as "donor", "mouse" and "id" do.

    The "id" of "cluster_id" does not count.
    """
    return (
        _SUBJECT_COLUMN_PATTERN.search(
            re.sub(rf"{_CELL_TYPE_COLUMN_PATTERN.pattern}[\W_]*id", "", column)
        )
        is not None
    )


def is_named_like_cell_types(column: str) -> bool:
    """Return whether a column is named like the types or clusters of single cells."""
    return _CELL_TYPE_COLUMN_PATTERN.search(
        column
    ) is not None and not is_named_like_subjects_or_specimens(column)


def is_named_like_subjects_or_specimens(column: str) -> bool:
    """Return whether a column's name suggests subjects or specimens, as "donor" and "sample" do."""
    return is_named_like_subjects(column) or _SAMPLE_COLUMN_PATTERN.search(column) is not None


def note_result_limited_to_levels(column: str, count: int) -> Caveat:
    """Note, and return as a caveat, that the result holds only for these levels of a factor."""
    text = (
        f"the result is an average over these {count} levels of {column}, and does not extend to "
        "others that might have been chosen"
    )
    log_note(text)
    return Caveat(text, "limit")


def split_names_into_parts(names: Sequence[str] | pd.Index, stem: str) -> pd.DataFrame:
    """Return a table of the parts of sample names that may group the samples, as "m1" in "m1_a".

    The names are split into words. Each word is tried alone, and joined with the words before it.
    Up to six parts that repeat but are not constant become the columns `stem`1, `stem`2 and so on.
    """
    tokens = pd.DataFrame([_NAME_TOKEN_PATTERN.findall(str(name)) for name in names]).fillna("")
    tokens = tokens.loc[:, tokens.nunique() > 1]
    distinct_parts: dict[bytes, pd.Series] = {}
    prefix = None
    for _, token in tokens.items():
        prefix = token if prefix is None else prefix + "_" + token
        for part in (prefix, token):
            # Parts that divide the samples in the same way count once.
            if not part.is_unique and len(distinct_parts) < _MAX_NAME_PARTS:
                distinct_parts.setdefault(level_codes(part).tobytes(), part)
    parts = {f"{stem}{k}": part for k, part in enumerate(distinct_parts.values(), 1)}
    return pd.DataFrame(parts, tokens.index)


def is_derived_from_sample_names(column: object) -> bool:
    """Return whether this column was derived from the samples' names or paths, as "name1" is."""
    return bool(re.fullmatch(r"(name|path)\d", str(column)))


def add_name_part_columns(
    sheet: pd.DataFrame, names: Sequence[str] | pd.Index, stem: str
) -> pd.DataFrame:
    """Return the sheet with a column for each repeating part of the names, as "m1" in "m1_a".

    The columns are called `stem`1, `stem`2 and so on. Existing columns are not replaced.
    """
    parts = split_names_into_parts(names, stem)
    return sheet.assign(**{n: part.to_numpy() for n, part in parts.items() if n not in sheet})


@dataclass(frozen=True, eq=False)
class _ModelResiduals:
    """A model with its `residuals`, as samples × hypotheses with columns of length 1."""

    residuals: Array
    model: Model

    def extra_sum_of_squares(self, levels: Array) -> tuple[Array, int]:
        """Return what a further factor explains of each hypothesis's residuals, and the df it adds.

        `levels` has each sample's level of the factor, as a code from 0. The residuals have length
        1, so each sum of squares is a share of them.
        """
        from scipy import sparse

        # The levels' indicators, scaled to length 1, are orthonormal rows.
        n, weights = len(levels), np.bincount(levels)[levels] ** -0.5
        indicators = sparse.csc_array((weights, levels, np.arange(n + 1)))
        sums = indicators @ self.residuals
        # Where the levels overlap the model, what is left of them is shorter, and counts for more.
        overlap_with_model, blocks = indicators @ self.model.basis.T, self.model.blocks
        if self.model.has_constant:
            constants = np.bincount(blocks)[blocks] ** -0.5, blocks, np.arange(n + 1)
            overlap_with_model = np.hstack(
                [overlap_with_model, (indicators @ sparse.csr_array(constants)).toarray()]
            )
        directions, overlaps, _ = np.linalg.svd(overlap_with_model, full_matrices=False)
        is_new = overlaps < 1 - 1e-9
        overlap_correction = (1 / (1 - overlaps[is_new] ** 2) - 1) @ (
            directions[:, is_new].T @ sums
        ) ** 2
        return (sums**2).sum(axis=0) + overlap_correction, len(sums) - int((~is_new).sum())

    def median_f_of_added_factor(
        self, levels: Array, baseline: tuple[Array | float, int]
    ) -> FStatisticQuantile:
        """Return the median F statistic of adding a factor with these levels to the model.

        `baseline` is the result of `extra_sum_of_squares` for a coarser factor, or (0, 0). Only
        what `levels` explains beyond that factor counts. With too few df, the statistic is 0.
        """
        explained, df = self.extra_sum_of_squares(levels)
        df1, df2 = df - baseline[1], self.model.df - df
        if df1 < 1 or df2 < 2:
            return FStatisticQuantile(0.0, 1, 1)
        return FStatisticQuantile.from_sums_of_squares(
            explained - baseline[0], df1, 1 - explained, df2
        )


@dataclass(frozen=True, eq=False)
class _CandidateGrouping:
    """A grouping of the samples whose levels, such as subjects, may be the true replicates."""

    name: str
    example: object  # the first sample's value, for a message
    levels: Array  # of each sample, from 0
    uncrossed_levels: Array | None = None  # the column's codes, if crossed with the groups
    factors: tuple[str, ...] = ()  # the model's factors, if `levels` only combines those

    @property
    def has_subject_like_name(self) -> bool:
        """Whether the column is named like subjects, or is a part of the samples' names."""
        return is_named_like_subjects(self.name) or is_derived_from_sample_names(self.name)

    @property
    def has_mostly_unique_values(self) -> bool:
        """Whether most values occur once, as ages do, in a column not named like subjects.

        Its ties are then by chance, and it is no grouping.
        """
        return not self.has_subject_like_name and bool(np.median(np.bincount(self.levels)) < 2)


def warn_of_dependent_samples(matrix: Matrix, model: Model) -> Caveats:
    """Warn of pseudoreplication or serial correlation among the samples, and return caveats."""
    if model.contrasts is not None:
        return warn_of_dependent_samples(*_reduce_to_subject_contrasts(matrix, model))
    fit = _fit_subset_of_hypotheses(matrix, model)
    if fit is None:
        return ()
    has_few_groups = model.groups is not None and model.groups.max() < min(
        _MAX_GROUPS, matrix.shape[0] / 2
    )
    groups = (
        model.groups
        if has_few_groups and model.groups is not None
        else np.zeros(matrix.shape[0], int)
    )
    candidates = [
        each
        for each in _find_candidate_groupings(matrix, model, groups)
        if not each.has_mostly_unique_values
    ]
    alpha = _FALSE_ALARM_RATE / max(len(candidates), 1)
    significant = [
        (c, r)
        for c in candidates
        if (r := _f_inflation_if_significant(fit, c, groups, alpha)) is not None
    ]
    units = [(candidate, ratio) for candidate, ratio in significant if not candidate.factors]
    # Levels that are only the cells of the model's factors limit the result, but are no fault.
    if significant and not units:
        cells = matrix.described_by[list(significant[0][0].factors)].drop_duplicates()
        return (note_result_limited_to_levels(" and ".join(cells), len(cells)),)
    if not units:
        return _warn_of_serial_correlation(fit, model) or _warn_of_hidden_sample_clusters(
            fit, matrix.described_by
        )
    # Merging by the coarsest unit mends the finer ones too.
    unit, ratio = min(units, key=lambda each: each[0].levels.max())
    if unit.uncrossed_levels is not None and not unit.has_subject_like_name:
        # A column that repeats within the groups may hold types of cells.
        donors = _find_donor_column(matrix.described_by)
        if donors is not None or is_named_like_cell_types(unit.name):
            return (_warn_of_cells_as_samples(unit.name, donors, len(groups)),)
    count, is_part = int(unit.levels.max()) + 1, is_derived_from_sample_names(unit.name)
    unit_text = repr(unit.name) + (
        f", the part {unit.example!r} of the {unit.name[:-1]}s," if is_part else ""
    )
    relation_text = (
        "is nested in the group" if unit.uncrossed_levels is None else "repeats within the groups"
    )
    text = (
        f"{unit_text} {relation_text if groups.any() else 'repeats'}, with about "
        f"{np.median(np.bincount(unit.levels)):,.0f} rows each, and its levels differ {ratio:.3g} "
        "times as much as chance has it. Rows of one unit are not independent samples, and its "
        f"own effect would count as discoveries: there are {count:,} samples, not "
        f"{len(groups):,}. Merge them with {option('pseudobulk', unit.name)}"
    )
    return (warn_and_return_caveat(text),)


def _find_donor_column(sheet: pd.DataFrame) -> str | None:
    """Return the name of the first column that seems to hold the cells' donors, or None.

    It is named like subjects or samples but not like a batch, and it has several levels, with at
    least two rows to a level on average.
    """
    for name, values in sheet.items():
        is_named = is_named_like_subjects_or_specimens(str(name)) and not re.search(
            r"(?i)lane|batch|run|plate", str(name)
        )
        if is_named and 1 < level_codes(values).max() + 1 <= len(values) / 2:
            return str(name)
    return None


def _warn_of_cells_as_samples(type_column: str, donor_column: str | None, n_rows: int) -> Caveat:
    """Warn that the rows are single cells and not independent samples, and return the caveat.

    The advice is to merge them by donor. Merging by cell type would leave each donor in every
    sample.
    """
    merge = (
        option("pseudobulk", donor_column)
        if donor_column
        else f"{option('pseudobulk')} by their donor"
    )
    return warn_and_return_caveat(
        f"the {n_rows:,} rows are not independent samples: the tested effect varies between the "
        f"levels of {type_column!r} far more than chance has it, as it does among the cells of a "
        f"few donors. Merge them with {merge}, and add {option('per', type_column)} to test "
        "each level alone"
    )


def _reduce_to_subject_contrasts(matrix: Matrix, model: Model) -> tuple[Matrix, Model]:
    """Turn repeated measures into a one-sample problem, and return its matrix and its model.

    Each subject becomes one sample, whose value is the subject's first within-subject contrast.
    Only a few hundred hypotheses are kept. A contrast within subjects can be misled only by
    dependence between subjects, so that is what remains to check.
    """
    assert model.contrasts is not None
    first_contrast, sum_by_subject = model.contrasts[0], model.block_projection.sum_by_block
    has_contrast = sum_by_subject(first_contrast**2) > 0
    rows = sum_by_subject(model.basis * first_contrast)[:, has_contrast]
    tested = orthonormal_row_basis(rows[: model.n_tested])[:1]
    basis = np.vstack([tested, orthonormal_row_basis(rows - rows @ tested.T @ tested)])
    sheet = merge_sheet_rows(matrix.described_by, model.blocks)[has_contrast]
    values, zeros = (
        sum_by_subject(matrix.filled_probe * first_contrast)[:, has_contrast],
        np.zeros(has_contrast.sum(), int),
    )
    subject_model = Model(basis, 1, None, zeros, zeros, has_constant=False)
    return Matrix(values.T if len(values) else zeros[:, None], sheet=sheet), subject_model


def _fit_subset_of_hypotheses(matrix: Matrix, model: Model) -> _ModelResiduals | None:
    """Fit the model to a few hundred hypotheses, and return their residuals scaled to length 1.

    Return None with fewer than 3 residual df, or if no hypothesis has residual variance.
    """
    residuals = model.residuals(rescaled_varying_hypotheses(matrix.filled_probe))
    lengths = np.linalg.norm(residuals, axis=1)
    if model.df < 3 or not (lengths > 1e-9).any():
        return None
    residuals = residuals[lengths > 1e-9] / lengths[lengths > 1e-9, None]
    return _ModelResiduals(np.ascontiguousarray(residuals.T), model)


def _find_candidate_groupings(
    matrix: Matrix, model: Model, groups: Array
) -> Iterator[_CandidateGrouping]:
    """Yield the groupings of the samples that may be the true replicates, such as subjects.

    Each comes from a column of the sheet or a part of the samples' names. `groups` codes the
    compared groups, and a column that cuts across them is crossed with them.
    """
    n, sheet = matrix.shape[0], matrix.described_by
    if matrix.samples is not None and "name1" not in sheet:
        sheet = add_name_part_columns(sheet, matrix.samples, "name")
    seen_groupings, factors = set(), _find_covariate_factors(sheet, model, groups)
    for name, values in sheet.items():
        codes = level_codes(values)
        if 2 * (codes < 0).sum() > n:
            continue
        # A gap is a unit of its own.
        codes = pd.factorize(np.where(codes < 0, n + np.arange(n), codes))[0]
        crossed = pd.factorize(codes * n + groups)[0]
        is_between = _is_between_level_comparison(model, codes)
        # A column that cuts across the groups may still be a unit when it is crossed with them.
        levels = codes if is_between else crossed
        if not (_levels_subdivide_groups(levels, groups) and (is_between or groups.any())):
            continue
        crossed_factors = (
            ()
            if is_named_like_subjects(str(name))
            else _find_factors_defining_levels(levels, groups, factors)
        )
        if (key := (levels.tobytes(), crossed_factors)) not in seen_groupings:
            seen_groupings.add(key)
            uncrossed_levels = None if is_between else codes
            yield _CandidateGrouping(
                str(name), values.iloc[0], levels, uncrossed_levels, crossed_factors
            )


def _find_covariate_factors(sheet: pd.DataFrame, model: Model, groups: Array) -> dict[str, Array]:
    """Return the factors of the sheet that the model adjusts for, as level codes by column name.

    Only factors with 2 to 7 levels count. Left out are subjects, parts of the samples' names,
    factors that are constant within blocks, and those nested in the groups or the reverse.
    """
    factors = {}
    for name, values in sheet.items():
        codes = level_codes(values)
        if (
            is_named_like_subjects(str(name))
            or is_derived_from_sample_names(name)
            or not 0 < codes.max() < MIN_LEVELS_OF_SUBJECTS - 1
        ):
            continue
        indicators = 1.0 * (codes == np.arange(codes.max() + 1)[:, None])
        is_fitted = np.abs(model.residuals(indicators)).max() < 1e-6
        is_in_blocks = np.abs(subtract_block_means(indicators, model.blocks)).max() < 1e-6
        is_nested = _are_levels_determined_by_columns(
            groups, codes
        ) or _are_levels_determined_by_columns(codes, groups)
        if is_fitted and not is_in_blocks and not is_nested:
            factors[str(name)] = codes
    return factors


def _are_levels_determined_by_columns(levels: Array, *columns: Array) -> bool:
    """Return whether samples that agree in all the `columns` always agree in `levels` too."""
    return len(set(zip(*columns, strict=True))) == len(set(zip(*columns, levels, strict=True)))


def _find_factors_defining_levels(
    levels: Array, groups: Array, factors: dict[str, Array]
) -> tuple[str, ...]:
    """Return the names of the `factors` that, together with `groups`, determine `levels`.

    That is one factor if one is enough, and otherwise all of them. The result is empty if all are
    not enough, or if a group has 8 or more levels, which suggests subjects.
    """
    max_levels_in_group = max(
        len(np.unique(levels[groups == group])) for group in np.unique(groups)
    )
    if max_levels_in_group >= MIN_LEVELS_OF_SUBJECTS or not _are_levels_determined_by_columns(
        levels, groups, *factors.values()
    ):
        return ()
    sufficient_factors = [
        name
        for name, codes in factors.items()
        if _are_levels_determined_by_columns(levels, groups, codes)
    ]
    return tuple(sufficient_factors[:1] or factors)


def _is_between_level_comparison(model: Model, levels: Array) -> bool:
    """Return whether the tested variable varies mostly between these levels, not within them.

    Over half of its variance must lie between the levels, and clearly more than for random levels.
    If groups are compared and there are under 8 levels, 95% must.
    """
    sizes, tested = np.bincount(levels), model.basis[: model.n_tested]
    share = np.mean([(np.bincount(levels, row) ** 2 / sizes).sum() for row in tested])
    if (
        model.group_sizes
        and len(sizes) < MIN_LEVELS_OF_SUBJECTS
        and share < _MIN_SHARE_BETWEEN_FEW_LEVELS
    ):
        return False  # a few levels that hold both groups are batches, which a model can fit
    is_mostly_between = share > _MIN_SHARE_BETWEEN_LEVELS
    # Levels dealt at random leave this much within them, as the residual of any fit does.
    within_by_chance = 1 - len(sizes) / len(levels)
    is_beyond_chance = 1 - share < _MAX_WITHIN_SHARE_OVER_CHANCE * within_by_chance
    return bool(is_mostly_between and is_beyond_chance)


def _levels_subdivide_groups(levels: Array, groups: Array) -> bool:
    """Return whether at least two levels repeat, and the levels are much smaller than the groups.

    The sum of the squared sizes of the levels must be under 70% of that of the groups. For levels
    nested in the groups, this is the chance that a random pair from within a group shares a level.
    A quality flag that nearly all samples share fails this test.
    """
    sizes = np.bincount(levels)
    has_repeats = (sizes > 1).sum() > 1
    in_one_level = sizes @ sizes / (np.bincount(groups) ** 2).sum()
    return bool(has_repeats and in_one_level < _MAX_SHARE_OF_PAIRS_IN_ONE_LEVEL)


def _f_inflation_if_significant(
    fit: _ModelResiduals, candidate: _CandidateGrouping, groups: Array, alpha: float
) -> float | None:
    """Return how many times more than chance a grouping explains, or None if that is not clear.

    The ratio is its median F statistic over the hypotheses, divided by the median of the F
    distribution. It must reach 1.35, and pass an F test or a permutation test within `groups`,
    whose strictness `alpha` sets. Where few permutations exist, a very high ratio is enough.
    """

    def median_f_after_permuting(permutation: Array) -> FStatisticQuantile:
        """Return the grouping's median F statistic after permuting its levels among the samples."""
        uncrossed = candidate.uncrossed_levels
        return fit.median_f_of_added_factor(
            candidate.levels[permutation],
            (0.0, 0) if uncrossed is None else fit.extra_sum_of_squares(uncrossed[permutation]),
        )

    order = np.arange(len(groups))
    median = median_f_after_permuting(order)
    observed, ratio = median.value, median.observed_to_expected_ratio
    if ratio < _MIN_F_RATIO_OF_UNIT:
        return None
    # No shuffles are needed if the median would be significant even as a single F statistic.
    single_row_pvalue = special.fdtrc(median.df1, median.df2, observed)
    if single_row_pvalue < alpha / 4:
        return ratio
    # Hypotheses vary together, so the median is unsteady; shuffles within the groups show how much.
    rng, members = np.random.default_rng(0), [order[groups == g] for g in np.unique(groups)]
    shuffled = []
    for n_done in range(1, min(round(1 / alpha), _MAX_SHUFFLES)):
        for group_members in members:
            order[group_members] = rng.permutation(group_members)
        shuffled.append(median_f_after_permuting(order).value)
        if shuffled[-1] > observed * (1 + 1e-9):
            return None
        if n_done == _N_SHUFFLES_BEFORE_EARLY_STOP and observed - np.mean(
            shuffled
        ) > _MIN_Z_FOR_EARLY_STOP * np.std(shuffled):
            break
    # No shuffle was higher, so the share of ties is the smallest p-value that this design allows.
    smallest_pvalue = np.mean(np.array(shuffled) > observed * (1 - 1e-9))
    if candidate.has_subject_like_name:
        return (
            ratio
            if smallest_pvalue <= _MAX_PVALUE_OF_NAMED_UNIT
            or ratio >= _OBVIOUS_F_RATIO_OF_NAMED_UNIT
            else None
        )
    return (
        ratio
        if smallest_pvalue <= _FALSE_ALARM_RATE / 2 or ratio >= _OBVIOUS_F_RATIO_OF_OTHER_COLUMN
        else None
    )


def _warn_of_serial_correlation(fit: _ModelResiduals, model: Model) -> Caveats:
    """Warn, and return a caveat, if residuals and tested variable are both serially correlated."""
    n, tested = len(fit.residuals), model.basis[0]
    autocorrelation = float(np.median((fit.residuals[1:] * fit.residuals[:-1]).sum(axis=0)))
    if (
        autocorrelation < _MIN_RESIDUAL_AUTOCORRELATION
        or tested[1:] @ tested[:-1] < _MIN_TESTED_AUTOCORRELATION
    ):
        return ()
    rng = np.random.default_rng(0)
    shuffles = (fit.residuals[rng.permutation(n)] for _ in range(_N_AUTOCORRELATION_SHUFFLES))
    by_chance = [np.median((each[1:] * each[:-1]).sum(axis=0)) for each in shuffles]
    if autocorrelation < np.mean(by_chance) + _MIN_AUTOCORRELATION_Z * np.std(by_chance):
        return ()
    text = (
        f"each sample resembles the next (correlation {autocorrelation:.2f}), as in a time series "
        "or repeats of one unit. Such samples are not independent: give one for each subject, or "
        f"name the subjects in the sheet and merge them with {option('pseudobulk')}"
    )
    return (warn_and_return_caveat(text),)


def _warn_of_hidden_sample_clusters(fit: _ModelResiduals, sheet: pd.DataFrame) -> Caveats:
    """Warn, and return a caveat, if the residuals cluster in small sets of samples, such as pairs.

    Nothing is said if the model has blocks, or if a column of the sheet names those sets.
    """
    model, (n, m) = fit.model, fit.residuals.shape
    max_partners = min(_MAX_SIMILAR_SET_SIZE - 1, model.df // 4)  # there must be several sets
    if model.blocks.any() or model.df < _MIN_DF_FOR_SETS or m < _MIN_HYPOTHESES_FOR_SETS:
        return ()
    compared, columns = np.arange(0, n, -(-n // _MAX_SAMPLES_COMPARED)), model.full_basis
    lengths = np.maximum(np.linalg.norm(fit.residuals, axis=1), 1e-9)
    correlations = fit.residuals[compared] @ fit.residuals.T / np.outer(lengths[compared], lengths)
    # The fit itself makes the residuals of one group correlate negatively.
    residual_scales = np.sqrt(np.maximum(1 - model.leverage, 1e-9))
    correlations += (
        columns[:, compared].T @ columns / np.outer(residual_scales[compared], residual_scales)
    )
    correlations[np.arange(len(compared)), compared] = -np.inf
    # In sets of k, each sample's sorted correlations drop sharply after its k − 1 partners.
    nearest = np.argsort(-correlations, axis=1)[:, : max_partners + 1]
    drops = np.median(-np.diff(np.take_along_axis(correlations, nearest, axis=1)), axis=0)
    if drops.max() <= _MIN_CORRELATION_DROP:
        return ()
    size = int(drops.argmax()) + 2
    for _, values in sheet.items():  # the other checks have judged such a column
        codes = level_codes(values)
        is_shared = (
            codes[nearest[:, : size - 1]] == codes[compared, None]
        ).mean() > _MIN_AGREEMENT_WITH_COLUMN
        if is_shared and len(np.unique(codes)) >= n / size / 2:
            return ()
    text = (
        f"the samples come in {'pairs' if size == 2 else f'sets of {size}'} that resemble each "
        "other, as those of one subject, litter or batch do. If they are of one subject, they are "
        "not independent, and the bounds may claim too much: name the subjects with "
        f"{option('block')}, or merge their samples with {option('pseudobulk')}"
    )
    return (warn_as_interpretation_caveat(text),)
