"""What else could explain a study's differences, in words, with the model that would tell."""

from dataclasses import dataclass

import pandas as pd

from posthoc._errors import note
from posthoc._remedies import option
from posthoc._types import Array
from posthoc.analysis.study._question import Question
from posthoc.hypotheses import Caveats, noted
from posthoc.samples import (
    Matrix,
    Probe,
    Suspect,
    depth_ratio,
    is_name_part,
    is_shifted,
    one_sided_share,
    suspects,
)
from posthoc.stats import Fit, rows_of

_MOST_NAMED = 3  # columns, for one contrast


@dataclass(frozen=True)
class OtherCauses:
    caveats: Caveats = ()
    advice: tuple[str, ...] = ()  # that only gains power
    columns: tuple[str, ...] = ()  # of the sheet, the likeliest cause first


def other_causes(question: Question, fit: Fit, X: Matrix, where: str) -> OtherCauses:
    """`where` starts each text, if the study has several contrasts."""
    rows = rows_of(fit, X)
    probe = Probe(rows, fit.model)
    if not probe.is_usable:
        return OtherCauses()
    found = suspects(probe, _candidates(rows.described_by, question))
    causes = [own for own in found if own.role != "noise"][:_MOST_NAMED]
    texts = [_of_column(own, question, fit) for own in causes]
    texts += _of_depth(probe, X.depths if fit.units is None else None)
    texts += _of_normalisation(probe, X)
    advice = [
        f"{where}{own.column} explains much of the noise, so a model with it would find more: "
        f"add {_model_with(own, question, fit)}"
        for own in found
        if own.role == "noise"
    ][:1]
    for text in advice:
        note(text)
    caveats = tuple(noted(where + text) for text in texts)
    return OtherCauses(caveats, tuple(advice), tuple(own.column for own in causes))


def _candidates(sheet: pd.DataFrame, question: Question) -> pd.DataFrame:
    """A covariate that is a number stays, since its levels may differ by more than a line."""
    covariates = question.numbers - question.tested_columns
    return sheet[
        [
            name
            for name in sheet
            if (name not in question.columns or name in covariates) and not is_name_part(name)
        ]
    ]


def _model_with(suspect: Suspect, question: Question, fit: Fit) -> str:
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
    name, remedy = suspect.column, _model_with(suspect, question, fit)
    if suspect.role == "confounded":
        return (
            f"{name} is confounded with what is tested, so any difference may be its own. No "
            f"model can tell the two apart: that takes samples of each kind within one {name}"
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
        f"{related} and with the data, which vary {suspect.ratio:.3g} times as much by it as by "
        f"chance. The differences are real, but they may be those of {name}. To tell, give {remedy}"
    )


def _of_depth(probe: Probe, depths: Array | None) -> list[str]:
    if depths is None or (ratio := depth_ratio(probe, depths)) is None:
        return []
    return [
        f"the sequencing depth goes with what is tested, and differs about {ratio:.2g}-fold. Rows "
        "with few reads then differ by the depth alone, which normalisation does not remove. To "
        "tell, subsample all libraries to one depth, or put the log depth in the sheet and the "
        "model"
    ]


def _of_normalisation(probe: Probe, X: Matrix) -> list[str]:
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
