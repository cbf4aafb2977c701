"""The public functions `reject` and `adjust`, which run an FWER or FDR procedure by name."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from posthoc._checks import check_choice, check_significance_level, check_weights
from posthoc._errors import InputError
from posthoc._inputs import Labelled, PerHypothesis, PValues
from posthoc._types import Array
from posthoc.calibration import bonferroni_threshold
from posthoc.hypotheses import (
    Hypotheses,
    align_to_labels,
    append_caveats_to_assumption,
    hypotheses_from,
    prepare_hypotheses_for_method,
)
from posthoc.procedures._classical import CLASSICAL_PROCEDURES
from posthoc.procedures._discrete import DISCRETE_PROCEDURES
from posthoc.procedures._laws import DiscreteNullCdfSums
from posthoc.procedures._procedure import Procedure
from posthoc.procedures._stepwise import stepwise_rejection_mask

PROCEDURES = CLASSICAL_PROCEDURES | DISCRETE_PROCEDURES


@dataclass(frozen=True, eq=False, repr=False)
class Rejections:
    """The outcome of a multiple testing procedure.

    Attributes
    ----------
    rejected
        A boolean for each hypothesis, in the order given; False where p is missing.
    critical_values
        τ_1…τ_m, for the tested p-values in rising order.
    pvalue
        What was compared with them: the p-values, divided by their weights if there are any.
    method
        The procedure that was asked for.
    alpha
        Its level.
    error_rate
        What is held at α: "FWER", "k-FWER" with its k, "FDR", or "none".
    assumption
        What must hold for that.
    """

    rejected: Labelled
    critical_values: Array
    pvalue: Labelled
    method: str
    alpha: float
    error_rate: str
    assumption: str

    def __repr__(self) -> str:
        return (
            f"{self.method} rejects {int(self.rejected.sum()):,} of {len(self.critical_values):,} "
            f"at alpha = {self.alpha:g}\n  error rate: {self.error_rate}\n"
            f"  assumption: {self.assumption}"
        )


def _check_and_resolve_procedure_input(
    p: PValues, method: str, user_options: dict[str, Any]
) -> tuple[Procedure, Hypotheses, Array, Any]:
    """Check the arguments of `reject` or `adjust`, and return what the procedure needs.

    That is the procedure, the hypotheses, the p-values (divided by their weights if there are any),
    and the options with their defaults filled in.
    """
    procedure = PROCEDURES[check_choice(method, "method", PROCEDURES)]
    if unknown := [name for name in user_options if name not in procedure.options]:
        option_names = ", ".join(procedure.options) or "none"
        raise InputError(f"{method} has no option {unknown[0]!r}; its options: {option_names}")
    options = {**procedure.options, **user_options}
    if procedure.discrete:
        options["nulls"] = DiscreteNullCdfSums(p, method)
    hypotheses = prepare_hypotheses_for_method(p, None if procedure.discrete else "alone")
    if "lambda_" in options:
        check_significance_level(options["lambda_"], "lambda_")
    if "k" in options:
        # This is called only for its check of k.
        bonferroni_threshold(1, hypotheses.m, options["k"])
    weights = options.pop("weights", None)
    values = hypotheses.p if weights is None else _divide_pvalues_by_weights(hypotheses, weights)
    return procedure, hypotheses, values, options


def _divide_pvalues_by_weights(hypotheses: Hypotheses, weights: PerHypothesis) -> Array:
    """Return p / w, where the weights are scaled to average 1 over the tested hypotheses."""
    weights = check_weights(
        align_to_labels(weights, hypotheses.labels, "weights"), hypotheses.n, "p-value"
    )
    if not weights[hypotheses.is_tested].any():
        raise InputError("weights are zero for every tested hypothesis")
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        scaled = hypotheses.p / (weights / weights[hypotheses.is_tested].mean())
    return np.where(hypotheses.p == 0, 0, scaled)


def reject(
    p_or_test: PValues, method: str, alpha: float = 0.05, **options: float | PerHypothesis
) -> Rejections:
    """Run a procedure that controls the family-wise error rate or the false discovery rate.

    Parameters
    ----------
    p_or_test
        The raw p-values of all the tests, or a test. The discrete methods need a discrete test.
    method
        For the family-wise error rate: "bonferroni", "sidak", "holm", "holm-sidak", "hochberg" or
        "hommel". For the false discovery rate: "bh", "by", "storey", "br" or "gbs". For discrete
        tests, "tarone" and "tarone-refined" control the first, and "dbh-su", "dbh-sd", "adbh-su",
        "adbh-sd", "rbh" and "dbr" the second. "heyse" has no guarantee.
    alpha
        The level of the error rate.
    **options
        "bonferroni" takes `k`, for the k-FWER. "bh" takes relative `weights` that were fixed in
        advance. "storey" takes `lambda_`, by default 0.5, and so do "br" and "dbr", by default
        0.05.

    Returns
    -------
    Rejections
        Whether each hypothesis is `rejected`, the `critical_values`, and the `assumption`.

    See Also
    --------
    adjust : Gives adjusted p-values.

    References
    ----------
    Durand (2025); Döhler, Durand and Roquain (2018).

    Examples
    --------
    >>> import posthoc as ph
    >>> ph.reject([0.001, 0.02, 0.021, 0.7], "bh").rejected.tolist()
    [True, True, True, False]
    """
    alpha = check_significance_level(alpha)
    procedure, hypotheses, values, options = _check_and_resolve_procedure_input(
        p_or_test, method, options
    )
    critical = procedure.critical_values(np.sort(values)[: hypotheses.m], alpha, **options)
    k = options.get("k", 1)
    return Rejections(
        hypotheses.labelled_copy_of_values(
            stepwise_rejection_mask(values, critical, procedure.is_step_up), "rejected"
        ),
        critical,
        hypotheses.labelled_copy_of_values(values, "pvalue"),
        method,
        alpha,
        procedure.error_rate if k == 1 else f"{k}-FWER",
        append_caveats_to_assumption(procedure.assumption, hypotheses.caveats),
    )


def adjust(p: PValues, method: str, **options: float | PerHypothesis) -> Labelled:
    """Adjust p-values for multiple testing.

    An adjusted p-value is the least α at which `reject` rejects the hypothesis. Labels and order
    are kept, and a missing p-value stays missing.

    Parameters
    ----------
    p
        The raw p-values of all the tests: an array, a Series, a mapping, a test, or a table from
        `read_results`.
    method
        One of the methods of `reject`. "tarone", "tarone-refined", "dbh-su", "adbh-su" and "rbh"
        have no adjusted p-values, since a larger α can make them reject less.
    **options
        The method's own options, as in `reject`.

    Returns
    -------
    Series or array
        A value for each hypothesis, in the order given; a Series if there are labels.

    See Also
    --------
    reject : Gives the decisions at one level.

    Examples
    --------
    >>> import posthoc as ph
    >>> ph.adjust([0.001, 0.02, 0.021, 0.7], "holm").round(3).tolist()
    [0.004, 0.06, 0.06, 0.7]
    """
    all_hypotheses = hypotheses_from(p)
    if all_hypotheses.m == 0:
        return all_hypotheses.labelled_copy_of_values(
            all_hypotheses.p, check_choice(method, "method", PROCEDURES)
        )
    procedure, hypotheses, values, options = _check_and_resolve_procedure_input(p, method, options)
    if procedure.adjusted is None:
        raise InputError(f"{method} has no adjusted p-values; use reject with a chosen alpha")
    order = np.argsort(values)[: hypotheses.m]
    min_alpha = procedure.adjusted(values.take(order), **options)
    # A step-up rejects a rank once any later one passes, and a step-down once all so far do.
    if procedure.is_step_up:
        min_alpha = np.minimum.accumulate(min_alpha[::-1])[::-1]
    else:
        min_alpha = np.maximum.accumulate(min_alpha)
    adjusted = np.full(hypotheses.n, np.nan)
    adjusted[order] = np.minimum(min_alpha, 1)
    return hypotheses.labelled_copy_of_values(adjusted, method)
