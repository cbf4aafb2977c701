"""Warn of what else could explain a study's differences, and name the model that would tell."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from posthoc._column_names import normalise_column_name
from posthoc._errors import log_note, quote_examples
from posthoc._remedies import option
from posthoc._types import Array
from posthoc.analysis.study._question import RequestedDesign
from posthoc.hypotheses import (
    BLOCKS_IGNORED,
    Caveats,
    Hypotheses,
    has_only_small_pvalues,
    hypotheses_from,
    lacks_small_effects,
    warn_and_return_caveat,
    warn_as_interpretation_caveat,
)
from posthoc.samples import (
    HypothesisSubsetResiduals,
    Matrix,
    SuspectColumn,
    find_outlying_blocks,
    find_outlying_samples,
    find_suspect_columns,
    find_unequal_missingness,
    has_shift_between_groups,
    is_derived_from_sample_names,
    level_codes,
    library_size_ratio_if_confounding,
    may_be_counts,
    share_changing_in_one_direction,
)
from posthoc.stats import ContrastFit, TestResult, sample_weights_of, samples_or_subject_means

# The numbers below are judgements. Each trades missed faults against false alarms.
_MAX_NAMED_COLUMNS = 3  # suspects that are warned of, for one contrast
_MIN_ROWS_FOR_SELECTION_CHECK = 20  # a smaller panel may well change as a whole
# From this many rows, a low quantile of the effects stands for their minimum.
_MIN_ROWS_FOR_QUANTILE = 40
_SMALL_EFFECT_QUANTILE = 0.05
_MAX_SERIAL_SPAN = 1.5  # times the number of samples, which allows for a few that failed
_MIN_SIZE_CORRELATION = 0.98  # with the library sizes, for a column to be a size factor
_MIN_SINGLE_CELLS = 100  # fewer samples are never taken for single cells
_MIN_TOP_COUNT = 30  # the largest value must reach it; genotypes and scores are whole numbers too
_LOW_WEIGHT = 0.1  # of the mean weight; the warning calls this "a tenth"

_TIME_HEADING = re.compile(r"(?i)order|run|inject|day|date|time|week|year|(?<![a-z])age")
_SERIAL_NUMBER_HEADING = re.compile(
    r"(sample|tube|lib|library|barcode|animal)?(id|no|nr|num|number|index)?"
)
_SIZE_FACTOR_HEADING = re.compile(r"(?i)(size|norm\w*|scal\w*)[\W_]?factor|lib\w*[\W_]?size")
_CELL_BARCODE = re.compile(r"[ACGT]{12}")


@dataclass(frozen=True)
class AlternativeExplanations:
    """The caveats and advice on what else could explain a contrast's differences."""

    caveats: Caveats = ()
    advice: tuple[str, ...] = ()  # on models that would only gain power
    suspect_columns: tuple[str, ...] = ()  # of the sheet, the likeliest cause first
    advised_columns: tuple[str, ...] = ()  # those that the advice names


def warn_of_alternative_explanations(
    question: RequestedDesign, fit: ContrastFit, X: Matrix, test: TestResult, message_prefix: str
) -> AlternativeExplanations:
    """Warn of outliers, confounders and technical artefacts that could explain the differences.

    Return the caveats, any advice on a better model, and the sheet's columns that these name.
    `contrast_message_prefix` starts each text, if the study has several contrasts. The check looks
    at the results, which is allowed because a caveat changes no bound.
    """
    samples = samples_or_subject_means(fit, X)
    # The checks use a probe: a subset of the hypotheses, with their residuals in the model.
    probe, texts = (
        HypothesisSubsetResiduals(samples.filled_probe, fit.model),
        _describe_outlying_samples(samples, fit, test),
    )
    if X.geometry is None:
        texts += _describe_preselected_hypotheses(
            samples, fit, hypotheses_from(test)
        ) + _describe_unmerged_single_cells(samples)
    if not probe.is_usable:
        return AlternativeExplanations(
            tuple(warn_as_interpretation_caveat(message_prefix + text) for text in texts)
        )
    ranking = hypotheses_from(test).ranking
    # A batch that moves few genes may still explain every discovery, so the hypotheses with the
    # smallest p-values are probed too.
    leading = HypothesisSubsetResiduals.from_top_ranked_hypotheses(samples, fit.model, ranking)
    all_suspects = find_suspect_columns(
        probe, leading, _sheet_of_candidate_confounders(samples, question)
    )
    causes = [suspect for suspect in all_suspects if suspect.role != "noise"][:_MAX_NAMED_COLUMNS]
    texts += [_describe_possible_confounder(suspect, question, fit) for suspect in causes]
    if fit.subject_of_sample is None:
        texts += _describe_unequal_sequencing_depth(
            probe, leading, X
        ) or _describe_missing_or_floor_imbalance(X, fit, ranking)
    texts += _describe_normalisation_faults(probe, X)
    # A column that is unrelated to what is tested is no cause, but modelling it removes noise.
    noisy = [suspect for suspect in all_suspects if suspect.role == "noise"][:1]
    advice = tuple(
        f"{message_prefix}{suspect.column} explains much of the noise, so a model with it would "
        f"find more: add {_describe_how_to_adjust_for(suspect, question, fit)}"
        for suspect in noisy
    )
    for text in advice:
        log_note(text)
    caveats = _warn_of_unnormalised_counts(probe, X, message_prefix) + tuple(
        warn_as_interpretation_caveat(message_prefix + text) for text in texts
    )
    suspect_columns = tuple(suspect.column for suspect in causes)
    return AlternativeExplanations(
        caveats, advice, suspect_columns, tuple(suspect.column for suspect in noisy)
    )


def _describe_outlying_samples(X: Matrix, fit: ContrastFit, test: TestResult) -> list[str]:
    """Return a warning text on any outlying samples or blocks, and on very low weights."""
    names = np.arange(1, X.shape[0] + 1) if X.samples is None else X.samples
    (weights,), outliers = sample_weights_of(test), find_outlying_samples(X, fit.model)
    low_weight = (
        outliers[:0]
        if weights is None
        else np.setdiff1d(np.flatnonzero(weights < _LOW_WEIGHT), outliers)
    )
    clauses = []
    for indices, singular, plural in (
        (outliers, "lies far from all the others", "lie far from all the others"),
        (
            low_weight,
            "has under a tenth of the usual weight",
            "have under a tenth of the usual weight",
        ),
    ):
        if len(indices):
            noun, verb = ("sample", singular) if len(indices) == 1 else ("samples", plural)
            clauses.append(f"the {noun} {quote_examples(names[indices])} {verb}")
    outlying_blocks = find_outlying_blocks(X, fit.model)
    # If an outlying block holds a sample that was named above, the blocks add nothing new.
    if len(outlying_blocks) and not np.isin(fit.model.blocks[outliers], outlying_blocks).any():
        members = quote_examples(names[fit.model.blocks == outlying_blocks[0]])
        others = (
            f", as do those of {len(outlying_blocks) - 1} more" if len(outlying_blocks) > 1 else ""
        )
        clauses.append(
            f"the samples {members} of one {fit.blocks_name or 'block'} differ from each other "
            f"far more than is usual{others}"
        )
    if not clauses:
        return []
    return [
        f"{', and '.join(clauses)}. Check for a failed or mislabelled sample. Leave one out only "
        "for a reason that you would accept whatever the result: dropping samples to improve a "
        "result voids the guarantee"
    ]


def _describe_preselected_hypotheses(
    X: Matrix, fit: ContrastFit, hypotheses: Hypotheses
) -> list[str]:
    """Return a list with a warning if the matrix seems cut to the hypotheses that differ most.

    The signs are that hardly any effect is near 0, or that all p-values are small.
    """
    # Rows are chosen by their plain differences, which a weighted test does not report.
    p, weights = hypotheses.p[hypotheses.is_tested], fit.model.effect_weights
    effects = (
        None
        if weights is None or len(X.probe) < _MIN_ROWS_FOR_SELECTION_CHECK
        else X.probe @ weights
    )
    if len(p) < _MIN_ROWS_FOR_SELECTION_CHECK or (
        effects is not None and _are_effects_one_common_shift(effects)
    ):
        return []
    if effects is not None and (
        lacks_small_effects(effects) or _all_effects_exceed_half_median(effects)
    ):
        evidence = "hardly any effect is near 0"
    # P-values that ignore a batch may all be small, though no row was chosen.
    elif has_only_small_pvalues(p) and not _has_ignored_blocks_caveat(hypotheses):
        evidence = f"the largest p-value is {p.max():.2g}"
    else:
        return []
    return [
        f"the rows may have been chosen by their differences, since {evidence}. If so, noise has "
        "been selected too, and the bounds claim far too much. Give the whole matrix, and choose "
        f"afterwards with {option('min_effect')} or {option('sets')}"
    ]


def _has_ignored_blocks_caveat(hypotheses: Hypotheses) -> bool:
    """Return whether the p-values carry the caveat that their test ignored the blocks."""
    return any(caveat.text == BLOCKS_IGNORED.text for caveat in hypotheses.caveats)


def _all_effects_exceed_half_median(effects: Array) -> bool:
    """Return whether even the smallest effects are over half the median in magnitude.

    Among many rows the smallest 5% are ignored, since a few may have been added to a selection.
    """
    sizes = np.abs(effects)
    smallest = np.quantile(
        sizes, _SMALL_EFFECT_QUANTILE if len(sizes) >= _MIN_ROWS_FOR_QUANTILE else 0
    )
    return bool(2 * smallest > np.median(sizes))


def _are_effects_one_common_shift(effects: Array) -> bool:
    """Return whether the effects look like one shift of all hypotheses, and not a selected tail.

    All must have the same sign. In magnitude, the median must lie further from the minimum than
    from the 95th percentile, whereas a cut-off would crowd the effects just above the minimum.
    """
    low, median, high = np.quantile(effects * np.sign(np.median(effects)), [0, 0.5, 0.95])
    return bool(low > 0 and median - low > high - median)


def _describe_unmerged_single_cells(X: Matrix) -> list[str]:
    """Return a warning text if the samples look like single cells, which are not independent."""
    # Single cells are many, and over half their values are 0.
    if X.shape[0] < _MIN_SINGLE_CELLS or 2 * np.count_nonzero(X.probe) > X.probe.size:
        return []
    has_barcodes = X.samples is not None and _CELL_BARCODE.search(str(X.samples[0]))
    # A dense matrix may be other sparse data, so it needs barcodes as its samples' names too.
    if isinstance(X.data, np.ndarray) and not has_barcodes:
        return []
    return [
        "the samples look like single cells, and each counts as independent. Cells of one donor "
        "are not, so differences between donors would count as discoveries. Give each cell's donor "
        f"a column, and merge them with {option('pseudobulk')}"
    ]


def _sheet_of_candidate_confounders(X: Matrix, question: RequestedDesign) -> pd.DataFrame:
    """Return the sample sheet with only the columns that could be confounders.

    The design's own columns, serial numbers and size factors are left out. Numeric covariates of
    the model stay, since their effect may not be linear.
    """
    sheet = X.described_by
    covariates = question.numeric_columns - question.tested_design_variables(sheet)
    factors = [
        n
        for n in question.formula.required_columns
        if n in sheet and sheet[n].dtype.kind not in "fiu"
    ]
    cells = sheet.groupby(factors, observed=True).ngroup().to_numpy() if len(factors) > 1 else None

    def is_candidate_confounder(name: str) -> bool:
        """Return whether this column of the sheet is worth checking as a confounder."""
        if name in question.columns or is_derived_from_sample_names(name):
            return name in covariates
        values = sheet[name]
        # A column that only restates the combinations of the model's factors is no other cause.
        # Merging its levels would leave no residual error.
        are_cells = cells is not None and np.array_equal(
            level_codes(values), pd.factorize(cells)[0]
        )
        return not (
            are_cells or _is_serial_number_column(values) or _is_proxy_for_library_size(values, X)
        )

    return sheet[list(filter(is_candidate_confounder, sheet))]


def _as_finite_numbers(values: pd.Series) -> Array | None:
    """Return the column as floats, or None if any of its values is not a finite number."""
    numbers = pd.to_numeric(values.astype(str), errors="coerce").to_numpy(float)
    return numbers if np.isfinite(numbers).all() else None


def _is_serial_number_column(values: pd.Series) -> bool:
    """Return whether a column seems to give each sample a serial number, such as its tube's.

    Such numbers are often assigned group by group, so adjusting for them would remove the effect
    itself. A column named like a run order or a time does not count, since instruments drift.
    """
    numbers, name = _as_finite_numbers(values), str(values.name)
    if numbers is None or (numbers % 1).any() or len(set(numbers)) < len(numbers):
        return False
    if _TIME_HEADING.search(name):
        return False
    has_serial_heading = _SERIAL_NUMBER_HEADING.fullmatch(normalise_column_name(name)) is not None
    return has_serial_heading or bool(np.ptp(numbers) < _MAX_SERIAL_SPAN * len(numbers))


def _is_proxy_for_library_size(values: pd.Series, X: Matrix) -> bool:
    """Return whether a varying numeric column stands for the library sizes, if `X` has those.

    It does if it is named like a size factor, or its correlation with them is over 0.98. Library
    sizes have a check of their own.
    """
    if (numbers := _as_finite_numbers(values)) is None or X.depths is None or np.ptp(numbers) == 0:
        return False
    if _SIZE_FACTOR_HEADING.search(str(values.name)):
        return True
    return bool(
        np.ptp(X.depths) > 0 and np.corrcoef(numbers, X.depths)[0, 1] > _MIN_SIZE_CORRELATION
    )


def _describe_how_to_adjust_for(
    suspect: SuspectColumn, question: RequestedDesign, fit: ContrastFit
) -> str:
    """Return, in words, the options that would add the suspect column to the model."""
    name = suspect.column
    if suspect.as_factor and (
        name in question.numeric_columns or question.accepts_covariate_options
    ):
        return option("factor", name)
    if question.accepts_covariate_options:
        return option("covariate", name)
    if question.contrast_weights is not None:
        return f"{name} to the design matrix"
    formula = option("formula", question.formula.text_with_column(name, suspect.as_factor))
    instead = "" if question.group is None else f" in place of {option('group')}"
    return f"{formula} with {option('contrast', fit.name)}{instead}"


def _describe_possible_confounder(
    suspect: SuspectColumn, question: RequestedDesign, fit: ContrastFit
) -> str:
    """Return the warning text for a column of the sheet that may explain the differences."""
    name, remedy = suspect.column, _describe_how_to_adjust_for(suspect, question, fit)
    if suspect.role == "confounded":
        return (
            f"{name} is confounded with what is tested, so any difference may be its own. No "
            f"model can tell the two apart: that takes samples of each kind within one {name}"
        )
    rows = "leading rows" if suspect.is_from_leading_hypotheses else "data"
    if suspect.role == "nested":
        return (
            f"{name} is nested in what is tested, and the leading rows vary {suspect.ratio:.3g} "
            f"times as much by it as by chance. The differences may be those between levels of "
            f"{name}. If those are what was sampled, as cages or litters are, merge their samples "
            f"with {option('pseudobulk', name)}"
        )
    related = f"{name} goes with what is tested (R² = {suspect.r2:.2f})"
    if suspect.role == "removed":
        return (
            f"{related}, and the data vary less between its levels than chance allows, as if it "
            "had been removed beforehand, for example by ComBat. That makes the differences look "
            f"surer than they are. Analyse the uncorrected values, and give {remedy}"
        )
    if name in question.numeric_columns:
        related = f"{name} is fitted as a number, but as levels it still goes with what is tested"
    return (
        f"{related} and with the {rows}, which vary {suspect.ratio:.3g} times as much by it as by "
        f"chance. The differences are real, but they may be those of {name}. To tell, give {remedy}"
    )


def _describe_missing_or_floor_imbalance(X: Matrix, fit: ContrastFit, ranking: Array) -> list[str]:
    """Return a warning text if missing, zero or minimum values go with the tested variable.

    That is, the samples' shares of such values differ by group. `ranking` orders the hypotheses by
    p-value.
    """
    if (inequality := find_unequal_missingness(X, fit.model, ranking)) is None:
        return []
    value_kind, difference = inequality
    return [
        f"the samples' share of {value_kind} goes with what is tested, and differs by about "
        f"{difference:.0%} "
        "of the rows. Rows near the limit of detection then differ by that alone, as when one "
        "group was loaded or measured less well. To tell, keep only the rows that are well above "
        "that limit in all samples, or put each sample's share in the sheet and the model"
    ]


def _describe_unequal_sequencing_depth(
    residuals: HypothesisSubsetResiduals, top_residuals: HypothesisSubsetResiduals, X: Matrix
) -> list[str]:
    """Return a warning text if the sequencing depth is associated with the tested variable.

    `residuals` holds the model's residuals for a subset of all hypotheses, and `top_residuals` for
    those with the smallest p-values.
    """
    if (ratio := library_size_ratio_if_confounding(residuals, top_residuals, X)) is None:
        return []
    return [
        f"the sequencing depth goes with what is tested, and differs about {ratio:.2g}-fold. Rows "
        "with few reads then differ by the depth alone, which normalisation does not remove. To "
        "tell, subsample all libraries to one depth, or put the log depth in the sheet and the "
        "model"
    ]


def _warn_of_unnormalised_counts(
    residuals: HypothesisSubsetResiduals, X: Matrix, message_prefix: str
) -> Caveats:
    """Warn if the values may be unnormalised counts, and return the caveat, if any.

    The signs are whole numbers that were not recognised as counts, and a shift of nearly all
    hypotheses with the tested variable. In counts, such a shift is only the sequencing depth.
    """
    may_be_unrecognised_counts = X.kind is None and X.geometry is None and may_be_counts(X)
    if not (
        may_be_unrecognised_counts
        and X.probe.max() >= _MIN_TOP_COUNT
        and has_shift_between_groups(residuals)
    ):
        return ()
    text = (
        f"{message_prefix}the values are whole numbers, and nearly all rows are shifted with "
        "what is tested. If they are counts, that is the depth and no discovery: give "
        f"{option('values', 'counts')}. If they are measurements, such as volumes, give "
        + option("values", "log")
    )
    return (warn_and_return_caveat(text),)


def _describe_normalisation_faults(residuals: HypothesisSubsetResiduals, X: Matrix) -> list[str]:
    """Return a warning text if the data cast doubt on their normalisation.

    They do if many normalised hypotheses change strongly in one direction, or if the samples'
    overall levels differ with the tested variable.
    """
    if X.is_normalised and (share := share_changing_in_one_direction(residuals)) is not None:
        return [
            f"about {share:.0%} of the rows change strongly and on one side, which puts the "
            "normalisation in question: it then shifts the unchanged rows the other way. Trust "
            f"large effects only (see {option('beyond')}), or normalise on spike-ins or on "
            "rows known not to change"
        ]
    if not has_shift_between_groups(residuals):
        return []
    return [
        "the whole matrix is shifted with what is tested: the samples' overall levels differ, as "
        "they do with unequal loading, a global signal, or one row that takes a large share of a "
        "total. If that is not the effect you study, centre each sample on its median on the log "
        "scale, or put that median in the sheet and the model"
    ]
