"""What else could explain a study's differences, in words, with the model that would tell."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from posthoc._column_names import key
from posthoc._errors import examples, note
from posthoc._remedies import option
from posthoc._types import Array
from posthoc.analysis.study._question import Question
from posthoc.hypotheses import (
    BLOCKS_IGNORED,
    Caveats,
    Hypotheses,
    has_only_small_pvalues,
    hypotheses_from,
    lacks_small_effects,
    warn_and_keep,
    warn_without_stopping,
)
from posthoc.samples import (
    Matrix,
    Probe,
    Suspect,
    depth_ratio,
    far_blocks,
    far_samples,
    is_name_part,
    is_shifted,
    level_codes,
    may_be_counts,
    one_sided_share,
    suspects,
    unequal_share,
)
from posthoc.stats import Fit, TestResult, rows_of, sample_weights_of

_MAX_NAMED = 3  # columns, for one contrast
_MIN_SELECTED = 20  # rows; a smaller panel may well change as a whole
_OF_TIME = re.compile(r"(?i)order|run|inject|day|date|time|week|year|(?<![a-z])age")
_OF_NUMBERS = re.compile(r"(sample|tube|lib|library|barcode|animal)?(id|no|nr|num|number|index)?")
_OF_SIZES = re.compile(r"(?i)(size|norm\w*|scal\w*)[\W_]?factor|lib\w*[\W_]?size")
_MAX_SERIAL_SPAN = 1.5  # times the number of samples, which allows for a few that failed
_MIN_SIZE_CORRELATION = 0.98
_MANY_SELECTED = 40
_MIN_CELLS = 100
_BARCODE = re.compile(r"[ACGT]{12}")
_MIN_TOP_COUNT = 30  # genotypes and scores are whole numbers too
_LIGHT = 0.1  # of the mean weight


@dataclass(frozen=True)
class OtherCauses:
    """The caveats and advice on what else could explain a contrast's differences."""

    caveats: Caveats = ()
    advice: tuple[str, ...] = ()  # that only gains power
    columns: tuple[str, ...] = ()  # of the sheet, the likeliest cause first
    advised: tuple[str, ...] = ()  # the columns that the advice names


def other_causes(
    question: Question, fit: Fit, X: Matrix, test: TestResult, where: str
) -> OtherCauses:
    """Check for outliers, confounders and technical causes of the differences, and warn of them.

    `where` starts each text, if the study has several contrasts. The check looks at the results,
    which is allowed because a caveat changes no bound.
    """
    rows = rows_of(fit, X)
    probe, texts = Probe(rows.filled_probe, fit.model), _of_outliers(rows, fit, test)
    if X.geometry is None:
        texts += _of_selection(rows, fit, hypotheses_from(test)) + _of_cells(rows)
    if not probe.is_usable:
        return OtherCauses(tuple(warn_without_stopping(where + text) for text in texts))
    ranking = hypotheses_from(test).ranking
    leading = Probe.of_leading(rows, fit.model, ranking)
    found = suspects(probe, leading, _candidates(rows, question))
    causes = [own for own in found if own.role != "noise"][:_MAX_NAMED]
    texts += [_of_column(own, question, fit) for own in causes]
    if fit.units is None:
        texts += _of_depth(probe, leading, X) or _of_shares(X, fit, ranking)
    texts += _of_normalisation(probe, X)
    noisy = [own for own in found if own.role == "noise"][:1]
    advice = tuple(
        f"{where}{own.column} explains much of the noise, so a model with it would find more: "
        f"add {_model_with(own, question, fit)}"
        for own in noisy
    )
    for text in advice:
        note(text)
    caveats = _of_small_counts(probe, X, where) + tuple(
        warn_without_stopping(where + text) for text in texts
    )
    return OtherCauses(
        caveats, advice, *(tuple(own.column for own in each) for each in (causes, noisy))
    )


def _of_outliers(rows: Matrix, fit: Fit, test: TestResult) -> list[str]:
    """Return a warning text on outlying samples or blocks and very low weights, if there
    are any.
    """
    names = np.arange(1, rows.shape[0] + 1) if rows.samples is None else rows.samples
    (weights,), far = sample_weights_of(test), far_samples(rows, fit.model)
    light = far[:0] if weights is None else np.setdiff1d(np.flatnonzero(weights < _LIGHT), far)
    seen = []
    for found, one, several in (
        (far, "lies far from all the others", "lie far from all the others"),
        (light, "has under a tenth of the usual weight", "have under a tenth of the usual weight"),
    ):
        if len(found):
            noun, verb = ("sample", one) if len(found) == 1 else ("samples", several)
            seen.append(f"the {noun} {examples(names[found])} {verb}")
    pairs = far_blocks(rows, fit.model)
    if len(pairs) and not np.isin(fit.model.blocks[far], pairs).any():
        members = examples(names[fit.model.blocks == pairs[0]])
        others = f", as do those of {len(pairs) - 1} more" if len(pairs) > 1 else ""
        seen.append(
            f"the samples {members} of one {fit.blocks_name or 'block'} differ from each other "
            f"far more than is usual{others}"
        )
    if not seen:
        return []
    return [
        f"{', and '.join(seen)}. Check for a failed or mislabelled sample. Leave one out only for "
        "a reason that you would accept whatever the result: dropping samples to improve a result "
        "voids the guarantee"
    ]


def _of_selection(X: Matrix, fit: Fit, hypotheses: Hypotheses) -> list[str]:
    """Return a warning if the matrix seems to hold only the rows that differ most."""
    # Rows are chosen by their plain differences, which a weighted test does not report.
    p, weights = hypotheses.p[hypotheses.tested], fit.model.effect_weights
    effects = None if weights is None or len(X.probe) < _MIN_SELECTED else X.probe @ weights
    if len(p) < _MIN_SELECTED or (effects is not None and _is_one_shift(effects)):
        return []
    if effects is not None and (lacks_small_effects(effects) or _are_all_large(effects)):
        sign = "hardly any effect is near 0"
    # P-values that ignore a batch may all be small, though no row was chosen.
    elif has_only_small_pvalues(p) and not _ignores_blocks(hypotheses):
        sign = f"the largest p-value is {p.max():.2g}"
    else:
        return []
    return [
        f"the rows may have been chosen by their differences, since {sign}. If so, noise has been "
        "selected too, and the bounds claim far too much. Give the whole matrix, and choose "
        f"afterwards with {option('min_effect')} or {option('sets')}"
    ]


def _ignores_blocks(hypotheses: Hypotheses) -> bool:
    return any(caveat.text == BLOCKS_IGNORED.text for caveat in hypotheses.caveats)


def _are_all_large(effects: Array) -> bool:
    """Return whether the smallest effects are half the median. A few rows may have been added."""
    sizes = np.abs(effects)
    smallest = np.quantile(sizes, 0.05 if len(sizes) >= _MANY_SELECTED else 0)
    return bool(2 * smallest > np.median(sizes))


def _is_one_shift(effects: Array) -> bool:
    """Return whether effects of one sign lie evenly about their median, where a cut skews them."""
    low, median, high = np.quantile(effects * np.sign(np.median(effects)), [0, 0.5, 0.95])
    return bool(low > 0 and median - low > high - median)


def _of_cells(X: Matrix) -> list[str]:
    """Return a warning if the samples look like single cells, which no column can show."""
    if X.shape[0] < _MIN_CELLS or 2 * np.count_nonzero(X.probe) > X.probe.size:
        return []
    has_barcodes = X.samples is not None and _BARCODE.search(str(X.samples[0]))
    if isinstance(X.data, np.ndarray) and not has_barcodes:
        return []
    return [
        "the samples look like single cells, and each counts as independent. Cells of one donor "
        "are not, so differences between donors would count as discoveries. Give each cell's donor "
        f"a column, and merge them with {option('pseudobulk')}"
    ]


def _candidates(X: Matrix, question: Question) -> pd.DataFrame:
    """Return the columns of the sheet that might explain the effect instead of the tested one.

    A covariate that is a number stays, since its levels may differ by more than a line.
    """
    sheet, covariates = X.described_by, question.numbers - question.tested_columns
    factors = [
        n for n in question.formula.columns if n in sheet and sheet[n].dtype.kind not in "fiu"
    ]
    cells = sheet.groupby(factors, observed=True).ngroup().to_numpy() if len(factors) > 1 else None

    def is_candidate(name: str) -> bool:
        if name in question.columns or is_name_part(name):
            return name in covariates
        values = sheet[name]
        # The cells of the model's own factors are no other cause, and merging them leaves no error.
        are_cells = cells is not None and np.array_equal(
            level_codes(values), pd.factorize(cells)[0]
        )
        return not (are_cells or _only_numbers_samples(values) or _is_size_factor(values, X))

    return sheet[list(filter(is_candidate, sheet))]


def _as_numbers(values: pd.Series) -> Array | None:
    numbers = pd.to_numeric(values.astype(str), errors="coerce").to_numpy(float)
    return numbers if np.isfinite(numbers).all() else None


def _only_numbers_samples(values: pd.Series) -> bool:
    """Return whether a column gives each sample a serial number, as that of its tube.

    Those are dealt out group by group, so a slope on them would take away the effect itself. The
    order of the runs is kept, since instruments drift.
    """
    numbers, name = _as_numbers(values), str(values.name)
    if numbers is None or (numbers % 1).any() or len(set(numbers)) < len(numbers):
        return False
    if _OF_TIME.search(name):
        return False
    is_named = _OF_NUMBERS.fullmatch(key(name)) is not None
    return is_named or bool(np.ptp(numbers) < _MAX_SERIAL_SPAN * len(numbers))


def _is_size_factor(values: pd.Series, X: Matrix) -> bool:
    """Return whether a column restates the library sizes, which have a check of their own."""
    if (numbers := _as_numbers(values)) is None or X.depths is None or np.ptp(numbers) == 0:
        return False
    if _OF_SIZES.search(str(values.name)):
        return True
    return bool(
        np.ptp(X.depths) > 0 and np.corrcoef(numbers, X.depths)[0, 1] > _MIN_SIZE_CORRELATION
    )


def _model_with(suspect: Suspect, question: Question, fit: Fit) -> str:
    """Return, in words, the options that would add the suspect column to the model."""
    name = suspect.column
    if suspect.as_factor and (name in question.numbers or question.takes_covariates):
        return option("factor", name)
    if question.takes_covariates:
        return option("covariate", name)
    if question.weights is not None:
        return f"{name} to the design matrix"
    formula = option("formula", question.formula.plus(name, suspect.as_factor))
    instead = "" if question.group is None else f" in place of {option('group')}"
    return f"{formula} with {option('contrast', fit.name)}{instead}"


def _of_column(suspect: Suspect, question: Question, fit: Fit) -> str:
    """Return the warning text for a column of the sheet that may explain the differences."""
    name, remedy = suspect.column, _model_with(suspect, question, fit)
    if suspect.role == "confounded":
        return (
            f"{name} is confounded with what is tested, so any difference may be its own. No "
            f"model can tell the two apart: that takes samples of each kind within one {name}"
        )
    rows = "leading rows" if suspect.in_leading else "data"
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
    if name in question.numbers:
        related = f"{name} is fitted as a number, but as levels it still goes with what is tested"
    return (
        f"{related} and with the {rows}, which vary {suspect.ratio:.3g} times as much by it as by "
        f"chance. The differences are real, but they may be those of {name}. To tell, give {remedy}"
    )


def _of_shares(X: Matrix, fit: Fit, ranking: Array) -> list[str]:
    if (found := unequal_share(X, fit.model, ranking)) is None:
        return []
    what, span = found
    return [
        f"the samples' share of {what} goes with what is tested, and differs by about {span:.0%} "
        "of the rows. Rows near the limit of detection then differ by that alone, as when one "
        "group was loaded or measured less well. To tell, keep only the rows that are well above "
        "that limit in all samples, or put each sample's share in the sheet and the model"
    ]


def _of_depth(probe: Probe, leading: Probe, X: Matrix) -> list[str]:
    """Return a warning text if the sequencing depth is associated with what is tested."""
    if (ratio := depth_ratio(probe, leading, X)) is None:
        return []
    return [
        f"the sequencing depth goes with what is tested, and differs about {ratio:.2g}-fold. Rows "
        "with few reads then differ by the depth alone, which normalisation does not remove. To "
        "tell, subsample all libraries to one depth, or put the log depth in the sheet and the "
        "model"
    ]


def _of_small_counts(probe: Probe, X: Matrix, where: str) -> Caveats:
    """Ask about a table that is too small to be taken for counts, where the answer matters."""
    is_open = X.kind is None and X.geometry is None and may_be_counts(X)
    if not (is_open and X.probe.max() >= _MIN_TOP_COUNT and is_shifted(probe)):
        return ()
    text = (
        f"{where}the values are whole numbers, and nearly all rows are shifted with what is "
        "tested. If they are counts, that is the depth and no discovery: give "
        f"{option('values', 'counts')}. If they are measurements, such as volumes, give "
        + option("values", "log")
    )
    return (warn_and_keep(text),)


def _of_normalisation(probe: Probe, X: Matrix) -> list[str]:
    """Return a warning text if changes are mostly on one side, or the whole matrix is shifted."""
    if X.is_normalised and (share := one_sided_share(probe)) is not None:
        return [
            f"about {share:.0%} of the rows change strongly and on one side, which puts the "
            "normalisation in question: it then shifts the unchanged rows the other way. Trust "
            f"large effects only (see {option('beyond')}), or normalise on spike-ins or on rows "
            "known not to change"
        ]
    if not is_shifted(probe):
        return []
    return [
        "the whole matrix is shifted with what is tested: the samples' overall levels differ, as "
        "they do with unequal loading, a global signal, or one row that takes a large share of a "
        "total. If that is not the effect you study, centre each sample on its median on the log "
        "scale, or put that median in the sheet and the model"
    ]
