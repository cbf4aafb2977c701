"""Samples that are not independent: several of one unit, or a series in time.

A column of the sheet, the same crossed with the groups, or a part of the samples' names may be a
unit. It is in doubt if the tested variable lies mostly between its levels, and the data agree: in
the typical hypothesis its F statistic, beyond the model, is well above that of the F law.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from posthoc._errors import note
from posthoc._remedies import option
from posthoc._types import Array
from posthoc.hypotheses import Caveat, Caveats, warn_and_keep, warn_without_stopping
from posthoc.samples._matrix import Matrix, level_codes, varying_rows
from posthoc.samples._merging import merged_sheet
from posthoc.samples._model import Model, centred_in_blocks, row_space
from posthoc.samples._ratio import MedianF

_TOKEN = re.compile(r"[^\W\d_]*\d+|[^\W\d_]+")
_MAX_PARTS = 6
_MAX_GROUPS = 12
MANY_LEVELS = 8  # a column with fewer is more often a batch or a factor than a sample of subjects
_SUBJECTS = re.compile(
    r"(?i)(?:^|[\W_])(mouse|mice|rat|animal|donor|subj(ect)?|sub|patient|participant|individual"
    r"|person|litter|cage|id)s?(?:$|[\W_\d]|id$)"
)
_CELL_TYPES = re.compile(
    r"(?i)(?:cell[\W_]?(?:type|class|state)|cluster|leiden|louvain|annotation)"
)
_SAMPLES = re.compile(r"(?i)sample|specimen|replicate|orig\.ident")
_PLAIN_RATIO = 1.35  # subtypes and ages of separate patients give 0.95 to 1.2
# Where there are too few ways to shuffle for a test. Among six clean samples one column in a
# hundred reaches 4, so a column that is not named like a unit must do more.
_PLAIN_RATIO_OF_FEW, _PLAIN_RATIO_OF_FEW_UNNAMED = 4, 10
_CHANCE = 0.004  # of a false alarm, over all candidates
_MAX_SHUFFLES = 3000
_PLAIN_LAG = 0.25  # correlation of each sample with the next
_LARGEST_SET = 7  # samples that resemble each other
_PLAIN_STEP = 0.2  # down from a sample's correlations with its own set; clean studies stay under it
_MIN_DF_FOR_SETS = 8  # four against four often fall into pairs, by chance or by the day's work
_MAX_COMPARED = 200  # samples, each with all the others


def names_subjects(column: str) -> bool:
    """Return whether a column is named like subjects. A cluster_id is not, for all its ending."""
    return _SUBJECTS.search(re.sub(rf"{_CELL_TYPES.pattern}[\W_]*id", "", column)) is not None


def names_cell_types(column: str) -> bool:
    """Return whether a column is named like the types or clusters of single cells."""
    return _CELL_TYPES.search(column) is not None and not names_samples(column)


def names_samples(column: str) -> bool:
    """Return whether a column is named like what was sampled: subjects, or their specimens."""
    return names_subjects(column) or _SAMPLES.search(column) is not None


def for_these_levels(column: str, count: int) -> Caveat:
    """Note, and return as a caveat, that the result holds only for these levels of a factor."""
    text = (
        f"the result is an average over these {count} levels of {column}, and does not extend to "
        "others that might have been chosen"
    )
    note(text)
    return Caveat(text, "limit")


def name_parts(names: Sequence[str] | pd.Index, stem: str) -> pd.DataFrame:
    """Split sample names into the parts that some share, as columns `stem`1, `stem`2 and so on.

    Each part is tried alone, and joined with all the parts before it.
    """
    tokens = pd.DataFrame([_TOKEN.findall(str(name)) for name in names]).fillna("")
    tokens = tokens.loc[:, tokens.nunique() > 1]
    found: dict[bytes, pd.Series] = {}
    start = None
    for _, own in tokens.items():
        start = own if start is None else start + "_" + own
        for part in (start, own):
            if not part.is_unique and len(found) < _MAX_PARTS:
                found.setdefault(level_codes(part).tobytes(), part)
    parts = {f"{stem}{k}": part for k, part in enumerate(found.values(), 1)}
    return pd.DataFrame(parts, tokens.index)


def is_name_part(column: object) -> bool:
    """Whether this column is one of those that `with_parts` adds, from names or paths."""
    return bool(re.fullmatch(r"(name|path)\d", str(column)))


def with_parts(sheet: pd.DataFrame, names: Sequence[str] | pd.Index, stem: str) -> pd.DataFrame:
    """Return the sheet with the `name_parts` of these names as further columns."""
    parts = name_parts(names, stem)
    return sheet.assign(**{n: part.to_numpy() for n, part in parts.items() if n not in sheet})


@dataclass(frozen=True, eq=False)
class _Fit:
    """A model with its `residuals`, as samples × hypotheses with columns of length 1."""

    residuals: Array
    model: Model

    def gain(self, levels: Array) -> tuple[Array, int]:
        """Return the sums of squares that a constant for each level adds, and their df."""
        from scipy import sparse

        n, weights = len(levels), np.bincount(levels)[levels] ** -0.5
        members = sparse.csc_array((weights, levels, np.arange(n + 1)))
        sums = members @ self.residuals
        # Where the levels overlap the model, what is left of them is shorter, and counts for more.
        shared, blocks = members @ self.model.basis.T, self.model.blocks
        if self.model.has_constant:
            constants = np.bincount(blocks)[blocks] ** -0.5, blocks, np.arange(n + 1)
            shared = np.hstack([shared, (members @ sparse.csr_array(constants)).toarray()])
        directions, overlaps, _ = np.linalg.svd(shared, full_matrices=False)
        is_new = overlaps < 1 - 1e-9
        more = (1 / (1 - overlaps[is_new] ** 2) - 1) @ (directions[:, is_new].T @ sums) ** 2
        return (sums**2).sum(axis=0) + more, len(sums) - int((~is_new).sum())

    def median_f(self, levels: Array, beyond: tuple[Array | float, int]) -> MedianF:
        """Return the median F of adding these levels to the model, not counting the gain
        `beyond`.
        """
        gain, df = self.gain(levels)
        df1, df2 = df - beyond[1], self.model.df - df
        if df1 < 1 or df2 < 2:
            return MedianF(0.0, 1, 1)
        return MedianF.of(gain - beyond[0], df1, 1 - gain, df2)


@dataclass(frozen=True, eq=False)
class _Candidate:
    """A grouping of the samples that may be the true unit of replication."""

    name: str
    example: object
    levels: Array  # of each sample, from 0
    main: Array | None = None  # for a column crossed with the groups, its own levels
    factors: tuple[str, ...] = ()  # of the model, if its levels are only the cells of those

    @property
    def is_named_like_unit(self) -> bool:
        return names_subjects(self.name) or is_name_part(self.name)

    @property
    def is_measurement(self) -> bool:
        """Whether most of its values occur once, as ages do, so that ties are by chance."""
        return not self.is_named_like_unit and bool(np.median(np.bincount(self.levels)) < 2)


def dependent_samples(matrix: Matrix, model: Model) -> Caveats:
    """Warn of pseudoreplication or serial correlation among the samples, and return caveats."""
    if model.contrasts is not None:
        return dependent_samples(*_by_subject(matrix, model))
    fit = _fit(matrix, model)
    if fit is None:
        return ()
    few = model.groups is not None and model.groups.max() < min(_MAX_GROUPS, matrix.shape[0] / 2)
    groups = model.groups if few and model.groups is not None else np.zeros(matrix.shape[0], int)
    candidates = [own for own in _candidates(matrix, model, groups) if not own.is_measurement]
    chance = _CHANCE / max(len(candidates), 1)
    found = [(c, r) for c in candidates if (r := _ratio(fit, c, groups, chance)) is not None]
    units = [(candidate, ratio) for candidate, ratio in found if not candidate.factors]
    if found and not units:
        cells = matrix.described_by[list(found[0][0].factors)].drop_duplicates()
        return (for_these_levels(" and ".join(cells), len(cells)),)
    if not units:
        return _serial(fit, model) or _alike_in_sets(fit, matrix.described_by)
    # Merging by the coarsest unit mends the finer ones too.
    unit, ratio = min(units, key=lambda each: each[0].levels.max())
    if unit.main is not None and not unit.is_named_like_unit:  # these may be types of cells
        donors = _column_of_donors(matrix.described_by)
        if donors is not None or names_cell_types(unit.name):
            return (_of_cells(unit.name, donors, len(groups)),)
    count, is_part = int(unit.levels.max()) + 1, is_name_part(unit.name)
    what = repr(unit.name) + (
        f", the part {unit.example!r} of the {unit.name[:-1]}s," if is_part else ""
    )
    how = "is nested in the group" if unit.main is None else "repeats within the groups"
    text = (
        f"{what} {how if groups.any() else 'repeats'}, with about "
        f"{np.median(np.bincount(unit.levels)):,.0f} rows each, and its levels differ {ratio:.3g} "
        "times as much as chance has it. Rows of one unit are not independent samples, and its "
        f"own effect would count as discoveries: there are {count:,} samples, not "
        f"{len(groups):,}. Merge them with {option('pseudobulk', unit.name)}"
    )
    return (warn_and_keep(text),)


def _column_of_donors(sheet: pd.DataFrame) -> str | None:
    """Return the first column that is named like subjects or samples, and whose levels repeat."""
    for name, values in sheet.items():
        is_named = names_samples(str(name)) and not re.search(
            r"(?i)lane|batch|run|plate", str(name)
        )
        if is_named and 1 < level_codes(values).max() + 1 <= len(values) / 2:
            return str(name)
    return None


def _of_cells(types: str, donors: str | None, rows: int) -> Caveat:
    """Warn of rows that are cells. Merging them by type would leave each donor in every sample."""
    merge = option("pseudobulk", donors) if donors else f"{option('pseudobulk')} by their donor"
    return warn_and_keep(
        f"the {rows:,} rows are not independent samples: the tested effect varies between the "
        f"levels of {types!r} far more than chance has it, as it does among the cells of a few "
        f"donors. Merge them with {merge}, and add {option('per', types)} to test each level alone"
    )


def _by_subject(matrix: Matrix, model: Model) -> tuple[Matrix, Model]:
    """Return the matrix and the model with each subject's first contrast as one sample.

    Only what subjects share can mislead a contrast within them.
    """
    assert model.contrasts is not None
    first, sums = model.contrasts[0], model.within.sums
    has_one = sums(first**2) > 0
    rows = sums(model.basis * first)[:, has_one]
    tested = row_space(rows[: model.n_tested])[:1]
    basis = np.vstack([tested, row_space(rows - rows @ tested.T @ tested)])
    sheet = merged_sheet(matrix.described_by, model.blocks)[has_one]
    values, zeros = sums(matrix.filled_probe * first)[:, has_one], np.zeros(has_one.sum(), int)
    of_subjects = Model(basis, 1, None, zeros, zeros, has_constant=False)
    return Matrix(values.T if len(values) else zeros[:, None], sheet=sheet), of_subjects


def _fit(matrix: Matrix, model: Model) -> _Fit | None:
    """Return the probe's residuals under the model, or None if there are too few to judge by."""
    residuals = model.residuals(varying_rows(matrix.filled_probe))
    lengths = np.linalg.norm(residuals, axis=1)
    if model.df < 3 or not (lengths > 1e-9).any():
        return None
    residuals = residuals[lengths > 1e-9] / lengths[lengths > 1e-9, None]
    return _Fit(np.ascontiguousarray(residuals.T), model)


def _candidates(matrix: Matrix, model: Model, groups: Array) -> Iterator[_Candidate]:
    """Yield the groupings that may be units, from the sheet and from the samples' names."""
    n, sheet = matrix.shape[0], matrix.described_by
    if matrix.samples is not None and "name1" not in sheet:
        sheet = with_parts(sheet, matrix.samples, "name")
    seen, factors = set(), _factors(sheet, model, groups)
    for name, values in sheet.items():
        own = level_codes(values)
        if 2 * (own < 0).sum() > n:
            continue
        # A gap is a unit of its own.
        own = pd.factorize(np.where(own < 0, n + np.arange(n), own))[0]
        crossed = pd.factorize(own * n + groups)[0]
        is_between = _lies_between(model, own)
        levels = own if is_between else crossed
        if not (_could_be_units(levels, groups) and (is_between or groups.any())):
            continue
        cells_of = () if names_subjects(str(name)) else _cells_of(levels, groups, factors)
        if (key := (levels.tobytes(), cells_of)) not in seen:
            seen.add(key)
            main = None if is_between else own
            yield _Candidate(str(name), values.iloc[0], levels, main, cells_of)


def _factors(sheet: pd.DataFrame, model: Model, groups: Array) -> dict[str, Array]:
    """Return the level codes of the columns that the model fits as factors, by name.

    Columns that name subjects, or that are nested with the tested groups, are left out.
    """
    found = {}
    for name, values in sheet.items():
        codes = level_codes(values)
        if names_subjects(str(name)) or is_name_part(name) or not 0 < codes.max() < MANY_LEVELS - 1:
            continue
        members = 1.0 * (codes == np.arange(codes.max() + 1)[:, None])
        is_fitted = np.abs(model.residuals(members)).max() < 1e-6
        is_in_blocks = np.abs(centred_in_blocks(members, model.blocks)).max() < 1e-6
        is_nested = _follows(groups, codes) or _follows(codes, groups)
        if is_fitted and not is_in_blocks and not is_nested:
            found[str(name)] = codes
    return found


def _follows(levels: Array, *columns: Array) -> bool:
    """Return whether samples that are equal in these columns always have the same level."""
    return len(set(zip(*columns, strict=True))) == len(set(zip(*columns, levels, strict=True)))


def _cells_of(levels: Array, groups: Array, factors: dict[str, Array]) -> tuple[str, ...]:
    """Return the factors that give these levels when crossed with the groups, or () if none do.

    The result is also () if any group has many levels.
    """
    most = max(len(np.unique(levels[groups == group])) for group in np.unique(groups))
    if most >= MANY_LEVELS or not _follows(levels, groups, *factors.values()):
        return ()
    alone = [name for name, codes in factors.items() if _follows(levels, groups, codes)]
    return tuple(alone[:1] or factors)


def _lies_between(model: Model, levels: Array) -> bool:
    """Return whether the tested variable varies mostly between these levels, beyond chance."""
    sizes, tested = np.bincount(levels), model.basis[: model.n_tested]
    share = np.mean([(np.bincount(levels, row) ** 2 / sizes).sum() for row in tested])
    if model.group_sizes and len(sizes) < MANY_LEVELS and share < 0.95:
        return False  # a few levels that hold both groups are batches, which a model can fit
    is_mostly_between = share > 0.5
    # Levels dealt at random leave this much within them, as the residual of any fit does. Samples
    # that are dealt evenly stay near it, so 0.7 of it leaves room for chance.
    within_by_chance = 1 - len(sizes) / len(levels)
    is_beyond_chance = 1 - share < 0.7 * within_by_chance
    return bool(is_mostly_between and is_beyond_chance)


def _could_be_units(levels: Array, groups: Array) -> bool:
    """Return whether several levels repeat, and none holds most of its group.

    A column such as a quality flag fails the second condition.
    """
    sizes = np.bincount(levels)
    has_repeats = (sizes > 1).sum() > 1
    # Of the pairs of samples in a group, the share in one level. Two even levels give 0.5, and a
    # level with five sixths of its group gives 0.72.
    in_one_level = sizes @ sizes / (np.bincount(groups) ** 2).sum()
    return bool(has_repeats and in_one_level < 0.7)


def _ratio(fit: _Fit, candidate: _Candidate, groups: Array, chance: float) -> float | None:
    """Return the candidate's median F ratio if it is high and beyond chance, or else None."""

    def statistic(order: Array) -> MedianF:
        main = candidate.main
        return fit.median_f(
            candidate.levels[order], (0.0, 0) if main is None else fit.gain(main[order])
        )

    order = np.arange(len(groups))
    median = statistic(order)
    observed, ratio = median.value, median.ratio
    if ratio < _PLAIN_RATIO:
        return None
    chance_if_all_rows_were_one = special.fdtrc(median.df1, median.df2, observed)
    if chance_if_all_rows_were_one < chance / 4:
        return ratio
    # Hypotheses vary together, so the median is unsteady; shuffles within the groups show how much.
    rng, members = np.random.default_rng(0), [order[groups == g] for g in np.unique(groups)]
    shuffled = []
    for done in range(1, min(round(1 / chance), _MAX_SHUFFLES)):
        for own in members:
            order[own] = rng.permutation(own)
        shuffled.append(statistic(order).value)
        if shuffled[-1] > observed * (1 + 1e-9):
            return None
        if done == 100 and observed - np.mean(shuffled) > 8 * np.std(shuffled):
            break
    tied = np.mean(np.array(shuffled) > observed * (1 - 1e-9))  # the least chance that can be shown
    if candidate.is_named_like_unit:
        return ratio if tied <= 0.02 or ratio >= _PLAIN_RATIO_OF_FEW else None
    return ratio if tied <= _CHANCE / 2 or ratio >= _PLAIN_RATIO_OF_FEW_UNNAMED else None


def _serial(fit: _Fit, model: Model) -> Caveats:
    """Warn, and return a caveat, if residuals and tested variable are both serially correlated."""
    n, tested = len(fit.residuals), model.basis[0]
    lag = float(np.median((fit.residuals[1:] * fit.residuals[:-1]).sum(axis=0)))
    if lag < _PLAIN_LAG or tested[1:] @ tested[:-1] < 0.3:
        return ()
    rng = np.random.default_rng(0)
    shuffles = (fit.residuals[rng.permutation(n)] for _ in range(40))
    by_chance = [np.median((each[1:] * each[:-1]).sum(axis=0)) for each in shuffles]
    if lag < np.mean(by_chance) + 4 * np.std(by_chance):
        return ()
    text = (
        f"each sample resembles the next (correlation {lag:.2f}), as in a time series or repeats "
        "of one unit. Such samples are not independent: give one for each subject, or name the "
        f"subjects in the sheet and merge them with {option('pseudobulk')}"
    )
    return (warn_and_keep(text),)


def _alike_in_sets(fit: _Fit, sheet: pd.DataFrame) -> Caveats:
    """Warn, and return a caveat, if samples form small sets of similar ones that no
    column names.
    """
    model, (n, m) = fit.model, fit.residuals.shape
    most = min(_LARGEST_SET - 1, model.df // 4)  # partners; there must be several sets
    if model.blocks.any() or model.df < _MIN_DF_FOR_SETS or m < 50:
        return ()
    some, columns = np.arange(0, n, -(-n // _MAX_COMPARED)), model.columns
    lengths = np.maximum(np.linalg.norm(fit.residuals, axis=1), 1e-9)
    correlations = fit.residuals[some] @ fit.residuals.T / np.outer(lengths[some], lengths)
    # The fit itself makes the residuals of one group correlate negatively.
    free = np.sqrt(np.maximum(1 - model.leverage, 1e-9))
    correlations += columns[:, some].T @ columns / np.outer(free[some], free)
    correlations[np.arange(len(some)), some] = -np.inf
    nearest = np.argsort(-correlations, axis=1)[:, : most + 1]
    steps = np.median(-np.diff(np.take_along_axis(correlations, nearest, axis=1)), axis=0)
    if steps.max() <= _PLAIN_STEP:
        return ()
    size = int(steps.argmax()) + 2
    for _, values in sheet.items():  # the other checks have judged such a column
        codes = level_codes(values)
        is_shared = (codes[nearest[:, : size - 1]] == codes[some, None]).mean() > 0.9
        if is_shared and len(np.unique(codes)) >= n / size / 2:
            return ()
    text = (
        f"the samples come in {'pairs' if size == 2 else f'sets of {size}'} that resemble each "
        "other, as those of one subject, litter or batch do. If they are of one subject, they are "
        "not independent, and the bounds may claim too much: name the subjects with "
        f"{option('block')}, or merge their samples with {option('pseudobulk')}"
    )
    return (warn_without_stopping(text),)
