"""The model in which each contrast is tested: on the samples, within subjects, or between them."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from posthoc._errors import InputError, quote_examples
from posthoc._remedies import option
from posthoc._types import Array
from posthoc.samples import (
    BlockEffectRemover,
    Model,
    is_named_like_batch,
    one_sample_model,
    orthonormal_row_basis,
    subtract_block_means,
)
from posthoc.stats.design._builder import DesignMatrix, codes_for_equal_rows
from posthoc.stats.design._coding import CodedVariables
from posthoc.stats.design._contrasts import ContrastRequest
from posthoc.stats.design._formula import Term
from posthoc.stats.design._indicators import DisjointIndicators, turn_subject_columns_into_blocks
from posthoc.stats.design._subjects import (
    are_blocks_subjects,
    reduce_to_subject_contrasts,
    share_replicated_within_blocks,
)

# Freedman-Lane permutes whole rows of the design, and Smith's scheme the tested regressor alone.
FREEDMAN_LANE = "Freedman-Lane"
SMITH = "Smith"
# With more other terms than this, an error does not look for the ones that confound a contrast.
# Each would cost a solution of the model, and the number is a judgement.
_MAX_TERMS_TO_BLAME = 40


@dataclass(frozen=True, eq=False)
class AveragedFactor:
    """A factor over whose levels a contrast is averaged.

    If those levels are really subjects, the test is pseudoreplicated.
    """

    name: str
    n_levels: int
    # Orthonormal rows over the samples, which span the contrast's variation between the levels.
    # None if that is not estimable, or need not be checked.
    variation_basis: Array | None
    is_nested: bool  # the formula has no main effect for it
    crossing: str  # the term that names its levels within the tested ones, such as group:mouse
    formula_without: str | None  # the formula without this factor; None if there is none to give
    is_tested: bool = False  # its levels are the very ones that the contrast weighs


@dataclass(frozen=True, eq=False)
class ContrastFit:
    """One contrast, with the linear model and the permutation scheme in which it is tested.

    A contrast between subjects has `subject_of_sample` and `subjects`. Its model is then of the
    subjects' means, and not of the samples.
    """

    name: str
    effect_description: str | None  # a description of the effect, such as "group B − A"
    model: Model
    scheme: str  # FREEDMAN_LANE or SMITH
    subject_of_sample: Array | None = (
        None  # each sample's position in `subjects`, or -1 if it is left out
    )
    subjects: pd.Index | None = None
    request: ContrastRequest | None = None  # the parsed contrast, if it came with a formula
    smallest_group_size: float = (
        0  # the smallest compared group's size; half the samples for a slope
    )
    is_weighted: bool = False  # each sample is weighted by the inverse of its noise
    averaged_factors: tuple[AveragedFactor, ...] = ()
    levels: Mapping[str, Sequence[str]] = field(default_factory=dict)  # those compared, by factor
    # The numeric variables that interact with the contrast, and the means at which they are held.
    covariate_means: Mapping[str, float] = field(default_factory=dict)
    blocks_name: str | None = None
    # The model with blocks, if they are permuted like batches but may be subjects with visits.
    model_if_blocks_may_be_subjects: Model | None = None
    samples: Array | None = None  # a mask of the samples that it is fitted to, or None for all

    @property
    def sample_subset_key(self) -> bytes:
        """A key that is equal for the contrasts that are fitted to the same samples."""
        return b"" if self.samples is None else self.samples.tobytes()

    @property
    def subject_grouping_key(self) -> bytes:
        """A key that is equal for the contrasts that average the samples into the same subjects.

        It is empty for those that are fitted to the samples themselves.
        """
        return b"" if self.subject_of_sample is None else self.subject_of_sample.tobytes()

    def with_sample_weights(self) -> "ContrastFit":
        """Return the fit with sample weights, under Smith's scheme.

        Freedman-Lane would move residuals away from their weights.
        """
        return replace(self, is_weighted=True, scheme=SMITH)

    def permutation_scheme(self, is_moderated: bool) -> str:
        """Return the permutation scheme to use, `SMITH` or `FREEDMAN_LANE`.

        A moderated test with covariates always gets Smith's, because Freedman-Lane does not hold
        its level with a variance prior. Any other test gets `scheme`.
        """
        return SMITH if is_moderated and self.model.has_covariates else self.scheme


def fit_contrast(
    coded: CodedVariables,
    text: str,
    request: ContrastRequest,
    blocks: pd.Series | None,
    scheme: str,
    may_be_subjects: bool,
) -> ContrastFit:
    """Build the model that tests one contrast: on the samples, within subjects, or between them.

    `text` is the contrast as the user wrote it, and `request` is its parsed form. If
    `may_be_subjects` is False, the `blocks` are always taken for batches, each with an intercept.
    """
    original_request = request
    if request.weights is not None:
        coded, request, blocks = turn_subject_columns_into_blocks(coded, request, blocks)
    fit, design = _contrast_fit_and_design_matrix(
        coded, text, request, blocks, scheme, may_be_subjects
    )
    _check_conditions_change_contrast(coded, text, request, fit)
    # The levels that the contrast names, the reference side first.
    named_levels = request.sides and [level for side in request.sides[::-1] for level in side]
    compared_levels = {
        name: named_levels or coded.levels[name] for name in request.tested if name in coded.levels
    }
    fit = replace(
        fit,
        request=original_request,
        levels=compared_levels,
        covariate_means=coded.means_of_interacting_covariates(request),
        model=replace(fit.model, arm_sizes=_count_subjects_by_arm(coded, request, fit)),
        smallest_group_size=_smallest_group_size(coded, request, compared_levels),
        blocks_name=None if blocks is None else str(blocks.name),
    )
    if request.weights is not None and blocks is None:
        return replace(
            fit, averaged_factors=tuple(_find_averaged_indicator_columns(coded, request, design))
        )
    if fit.model.swaps_subjects:  # its error is between the subjects already
        return fit
    averaged = list(_find_averaged_factors(coded, request, design, blocks is not None))
    if blocks is None:
        averaged += _find_averaged_tested_levels(coded, request, design)
    return replace(fit, averaged_factors=tuple(averaged))


def _count_subjects_by_arm(
    coded: CodedVariables, request: ContrastRequest, fit: ContrastFit
) -> tuple[int, ...]:
    """Return the number of subjects in each study arm, for a contrast such as arm:time.

    The arms are the levels of the tested variables that are constant within every subject. Return
    () if the model has no subjects, or there is no such variable.
    """
    blocks = fit.model.blocks
    if not fit.model.blocks_are_subjects:
        return ()
    # An arm is set by the tested variables that are constant within every subject.
    arms = [
        coded.values[name]
        for name in request.tested
        if not (np.abs(subtract_block_means(coded.values[name].T, blocks)) > 1e-9).any()
    ]
    if not arms:
        return ()
    first_rows = np.unique(blocks, return_index=True)[1]
    return tuple(np.bincount(codes_for_equal_rows(np.hstack(arms)[first_rows])).tolist())


def _contrast_fit_and_design_matrix(
    coded: CodedVariables,
    text: str,
    request: ContrastRequest,
    blocks: pd.Series | None,
    scheme: str,
    may_be_subjects: bool,
) -> tuple[ContrastFit, DesignMatrix]:
    """Return the contrast's fit and its design matrix.

    A contrast that cannot be estimated within subjects is fitted to the subjects' means.
    """
    terms, description = coded.formula.terms, coded.describe_effect(request)
    design = DesignMatrix(
        {term: coded.term_columns(term) for term in terms},
        {term: coded.contrast_weights(request, term) for term in terms},
        np.zeros(coded.n_samples, np.int64) if blocks is None else pd.factorize(blocks)[0],
    )
    tested = np.hstack(
        [np.empty((coded.n_samples, 0)), *(coded.values[name] for name in request.tested)]
    )
    if blocks is None:
        model = _build_testable_model(coded, text, request, design, tested)
        return ContrastFit(text, description, model, scheme), design
    if not may_be_subjects or (request.tested and design.basis_and_estimators()[1] is not None):
        model = _build_testable_model(coded, text, request, design, tested)
        fit = ContrastFit(text, description, model, scheme)
        fit = _with_suitable_error_term(coded, fit, tested, str(blocks.name), may_be_subjects)
        return fit, design
    # The means of a subject's rows follow the same model, with its rows of the design averaged.
    rows, units = (
        _mask_samples_to_average(coded, request, design.blocks),
        np.full(coded.n_samples, -1),
    )
    units[rows], names = pd.factorize(blocks[rows].astype(object), sort=True)
    columns = {term: _means_by_subject(values, units) for term, values in design.columns.items()}
    subject_design = DesignMatrix(columns, design.weights, np.zeros(len(names), np.int64))
    rows_description = f"the means of the {len(names):,} levels of {blocks.name}"
    model = _build_testable_model(
        coded, text, request, subject_design, _means_by_subject(tested, units), rows_description
    )
    return ContrastFit(text, description, model, scheme, units, pd.Index(names)), subject_design


def _smallest_group_size(
    coded: CodedVariables, request: ContrastRequest, compared_levels: Mapping[str, Sequence[str]]
) -> float:
    """Return the size of the smallest compared group, or half the samples for a slope."""
    sheet, rows = coded.sheet, np.ones(coded.n_samples, bool)
    for name, levels in compared_levels.items():
        rows &= sheet[name].isin(levels).to_numpy()
    for name, value in request.conditions:
        rows &= coded.mask_samples_with_value(name, value) if name in coded.levels else True
    # A number with two values, such as 0 and 1, stands for two groups.
    names = [
        n
        for n in request.tested
        if n in compared_levels or (n in sheet and sheet[n].nunique() == 2)
    ]
    if not names or not rows.any():
        return (int(rows.sum()) or coded.n_samples) / 2
    return int(sheet[rows].groupby(names, observed=True).size().min())


def _check_conditions_change_contrast(
    coded: CodedVariables, text: str, request: ContrastRequest, fit: ContrastFit
) -> None:
    """Raise `InputError` if a condition such as "in sex=F" has no effect on the contrast.

    That happens when the model lacks the interaction. The pooled effect would then be reported as
    the effect under the condition.
    """
    formula, name = coded.formula, ":".join(request.tested)
    interacting_columns = {
        source
        for v in formula.variables_interacting_with(request.tested)
        for source in formula.source_columns_of(v)
    }
    for column, value in request.conditions:
        # A contrast between subjects can also meet a condition by averaging only those rows.
        is_met_by_all_rows = (
            fit.subject_of_sample is not None
            and coded.mask_samples_with_value(column, value)[fit.subject_of_sample >= 0].all()
        )
        if column not in interacting_columns and not is_met_by_all_rows:
            subset_advice = (
                f", or take those samples alone with {option('subset', {column: value})}"
            )
            raise InputError(
                f"the contrast {text!r} asks for the effect where {column} is {value}, but the "
                f"model {formula.text!r} has no term {name}:{column}, so it has one effect for "
                f"all. Add that term to {option('formula')}"
                + (f"{subset_advice} and leave {column} out" if column in coded.levels else "")
            )


def _find_averaged_factors(
    coded: CodedVariables, request: ContrastRequest, design: DesignMatrix, has_blocks: bool
) -> Iterator[AveragedFactor]:
    """Yield each factor that interacts with the tested variables, unless a condition fixes it.

    The contrast is an average over the levels of such a factor.
    """
    formula = coded.formula
    for name in formula.variables_interacting_with(request.tested):
        if name not in coded.levels or coded.is_fixed_by_condition(request, name):
            continue
        is_nested, levels, basis = (name,) not in formula.terms, coded.levels[name], None
        # The factor is no sample of subjects if blocks name those, or if it is a main effect with
        # two levels.
        if request.tested and not has_blocks and (is_nested or len(levels) > 2):
            # Take the contrast at each level, less the contrast at the first.
            requests_by_level = [
                replace(request, conditions=(*request.conditions, (name, v))) for v in levels
            ]
            weights_by_level = {
                t: np.array([coded.contrast_weights(at_level, t) for at_level in requests_by_level])
                for t in formula.terms
            }
            differences = {t: np.vstack(list(w[1:] - w[0])) for t, w in weights_by_level.items()}
            estimators = replace(design, weights=differences).basis_and_estimators()[1]
            if estimators is not None:
                basis = orthonormal_row_basis(
                    estimators / np.linalg.norm(estimators, axis=1, keepdims=True)
                )
        crossing = ":".join([*(v for v in request.tested if v in coded.levels), name])
        is_nested = is_nested or not request.tested
        yield AveragedFactor(
            name, len(levels), basis, is_nested, crossing, formula.text_without_variable(name)
        )


def _find_averaged_tested_levels(
    coded: CodedVariables, request: ContrastRequest, design: DesignMatrix
) -> Iterator[AveragedFactor]:
    """Yield the tested factor if the contrast gives several of its levels the same weight.

    Those levels are averaged, as in "(A + B)/2 - C", and might be subjects.
    """
    weights = request.weights_by_level
    # Levels with the same weight are averaged. Pair the first of each such set with the others.
    equally_weighted = [
        [n for n in weights if weights[n] == weight] for weight in set(weights.values())
    ]
    pairs = [(first, other) for first, *others in equally_weighted for other in others]
    if not pairs:
        return
    name, basis = request.tested[0], None
    differences = [replace(request, sides=((a,), (b,)), level_weights=None) for a, b in pairs]
    weights_by_term = {
        t: np.vstack([coded.contrast_weights(difference, t) for difference in differences])
        for t in design.columns
    }
    estimators = replace(design, weights=weights_by_term).basis_and_estimators()[1]
    if estimators is not None:
        basis = orthonormal_row_basis(
            estimators / np.linalg.norm(estimators, axis=1, keepdims=True)
        )
    yield AveragedFactor(
        name, max(map(len, equally_weighted)), basis, False, "", None, is_tested=True
    )


def _find_averaged_indicator_columns(
    coded: CodedVariables, request: ContrastRequest, design: DesignMatrix
) -> Iterator[AveragedFactor]:
    """Yield a design matrix's 0/1 columns as one factor, if the contrast averages over them.

    It does if three or more have the same non-zero weight. Such columns might stand for subjects.
    """
    if (indicators := DisjointIndicators.from_design_if_present(coded)) is None:
        return
    weights, differences = indicators.contrast_weights(request), []
    for weight in np.unique(weights[weights != 0]):
        first, *others = np.flatnonzero(weights == weight)
        if len(others) >= 2:  # two cells a side are the usual factorial design
            differences += [(indicators.names[first], indicators.names[k]) for k in others]
    if not differences:
        return
    signs: dict[Term, Array] = {
        (name,): np.array([[(name == a) - (name == b)] for a, b in differences], float)
        for name in coded.values
    }
    if (estimators := replace(design, weights=signs).basis_and_estimators()[1]) is not None:
        basis = orthonormal_row_basis(
            estimators / np.linalg.norm(estimators, axis=1, keepdims=True)
        )
        yield AveragedFactor(
            "the design's columns", int((weights != 0).sum()), basis, True, "", None
        )


def _with_suitable_error_term(
    coded: CodedVariables, fit: ContrastFit, tested: Array, blocks_name: str, may_be_subjects: bool
) -> ContrastFit:
    """Return the fit with the right error term for a contrast that is estimated within blocks.

    If the blocks are subjects with over two samples, the error becomes the variation of the
    contrast between subjects. Otherwise the model stays, and is marked for a later check if its
    blocks might still be subjects. `tested` is samples × the columns of the tested variables.
    """
    blocks = fit.model.blocks
    # Pairs need nothing more: their error is already how the difference varies between them.
    if (largest_block := np.bincount(blocks).max()) <= 2:
        return fit
    # A number whose values repeat within a block is a factor too, as a dose or a day may be.
    factors = [
        v
        for n, v in coded.values.items()
        if n in coded.levels or 2 * len(np.unique(v)) <= largest_block
    ]
    cells = codes_for_equal_rows(np.hstack([tested, *factors]))
    known_name = None if coded.formula.is_design_matrix else blocks_name
    if not (
        may_be_subjects
        and are_blocks_subjects(known_name, blocks, codes_for_equal_rows(tested), cells)
    ):
        has_no_replicates = share_replicated_within_blocks(blocks, cells) == 0
        may_be_visits = has_no_replicates and not is_named_like_batch(blocks_name)
        return replace(fit, model_if_blocks_may_be_subjects=fit.model) if may_be_visits else fit
    model = reduce_to_subject_contrasts(fit.model)
    if model.df < 1:
        raise InputError(
            f"the contrast {fit.name!r} has too few subjects to estimate its error. If the levels "
            f"of {blocks_name} are batches, put them in the model, and leave out "
            f"{option('block')}"
        )
    return replace(fit, model=replace(model, swaps_subjects=True))


def _mask_samples_to_average(
    coded: CodedVariables, request: ContrastRequest, blocks: Array
) -> Array:
    """Return a mask of the samples that are averaged into their subject's mean.

    That is all of them, unless the contrast has a condition on a variable that varies within
    subjects. With "in time=2", only the samples at that time are used.
    """
    rows = np.ones(coded.n_samples, bool)
    for name, value in request.conditions:
        is_met = coded.mask_samples_with_value(name, value)
        if subtract_block_means(1.0 * is_met[None], blocks).any():
            rows &= is_met
    # If no row meets the conditions, take them all.
    return rows if rows.any() else ~rows


def _means_by_subject(values: Array, subject_of_row: Array) -> Array:
    """Return the mean of each subject's rows of `values`, as subjects × columns.

    `subject_of_row` is -1 for a row that is left out.
    """
    is_included = subject_of_row >= 0
    subjects = subject_of_row[is_included]
    return (
        BlockEffectRemover(subjects).sum_by_block(values[is_included].T) / np.bincount(subjects)
    ).T


def _build_testable_model(
    coded: CodedVariables,
    text: str,
    request: ContrastRequest,
    design: DesignMatrix,
    tested: Array,
    rows_description: str = "",
) -> Model:
    """Return the contrast's model, or raise `InputError` if the contrast cannot be tested.

    `tested` is rows × the columns of the tested variables. `rows_description` says what the rows
    are, if they are not the samples.
    """
    n = len(tested)
    model = (
        design.build_model(tested)
        if request.tested
        else one_sample_model(n, design.basis_and_estimators()[0])
    )
    if model is None and request.weights is not None and not design.blocks.any():
        model = design.build_model_testing_mean()
    if model is None:
        cause = _describe_confounding(coded, request, design)
        source = f" from {rows_description}" if rows_description else ""
        raise InputError(f"the contrast {text!r} cannot be estimated{source}: {cause}")
    if model.df < 1:
        raise InputError(
            f"for the contrast {text!r}, {coded.formula.text!r} leaves no residual degrees of "
            f"freedom in {rows_description or f'{n:,} samples'}; it takes replicates, or fewer "
            "terms"
        )
    return model


def _describe_confounding(
    coded: CodedVariables, request: ContrastRequest, design: DesignMatrix
) -> str:
    """Return the reason that the contrast is not estimable, for an error message."""
    weighted_terms = [term for term in design.columns if design.weights[term].any()]
    # First look for an empty cell that the contrast gives weight to.
    for term in (term for term in weighted_terms if set(term) <= set(coded.levels)):
        lacks_samples = np.ravel(
            design.weights[term].any(axis=0) & ~design.columns[term].any(axis=0)
        )
        if empty := [
            cell
            for cell, is_empty in zip(
                coded.sample_counts_by_level_combination(term), lacks_samples, strict=True
            )
            if is_empty
        ]:
            return (
                f"no sample has {quote_examples(empty)}, so in {':'.join(term)} the terms "
                f"{' and '.join(term)} are confounded. Name a level with 'in', or drop that term; "
                f"if it names subjects, give them as {option('block')}"
            )
    # Put the other terms back one at a time. Those that cannot go back are to blame.
    blamed = [term for term in design.columns if term not in weighted_terms]
    for term in blamed.copy() if len(blamed) <= _MAX_TERMS_TO_BLAME else ():
        if design.basis_and_estimators([other for other in blamed if other != term])[1] is not None:
            blamed.remove(term)
    # If leaving those out does not help, the fault is in the contrast's own interactions.
    if design.basis_and_estimators(blamed)[1] is None:
        blamed = [term for term in weighted_terms if set(term) != set(request.tested)]
    name = ":".join(request.tested)
    if not blamed:
        if design.blocks.any():
            return (
                f"{name} does not vary within the blocks. If each block is one subject, merge "
                f"its rows with {option('pseudobulk')}"
            )
        return f"{name} does not vary enough there"
    return (
        f"{name} is confounded with {' and '.join(':'.join(term) for term in blamed)}. Leave "
        f"that out of the model; if it names subjects, give it as {option('block')}"
    )
