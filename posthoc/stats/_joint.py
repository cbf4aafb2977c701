"""Several contrasts as one test."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from posthoc._errors import InputError
from posthoc._inputs import PValues
from posthoc.hypotheses import (
    Hypotheses,
    concatenate_contrasts,
    hypotheses_from,
    hypotheses_with_input_caveats,
    table_standard_errors_or_reason,
)
from posthoc.stats._test import (
    JointNull,
    PermutationNull,
    TestResult,
    infinite_errors_at_faint_voxels,
    name_and_assumption_of,
    null_distribution_of,
    standalone_test_of,
)

_NO_COMMON_DESIGN_REASON = "the contrasts share no one design"


def joint(contrasts: Mapping[str, PValues]) -> TestResult:
    """Put several tests or tables of results under one guarantee.

    The hypotheses are the pairs (contrast, label). Give the result to `closed_testing`, `simes`,
    `hommel` or `effect_bounds`, and then use `by_contrast` and `overlap`. If every part is a test,
    `calibrate` takes it too, with `split=True`.

    Parameters
    ----------
    contrasts
        A mapping from each contrast's name to its test, its table of results or its p-values.

    Returns
    -------
    TestResult
        With a `pvalue` and an `effect` for each pair.

    See Also
    --------
    by_contrast : Gives each contrast's bounds.
    overlap : Bounds what changed in two of them.

    Examples
    --------
    >>> import posthoc as ph
    >>> both = ph.joint({"liver": {"ABL1": 0.001, "FYN": 0.2}, "lung": {"ABL1": 0.004}})
    >>> both.pvalue["lung"].to_dict()
    {'ABL1': 0.004}
    """
    if not isinstance(contrasts, Mapping) or not contrasts:
        raise InputError("joint needs a mapping from the contrasts' names to their results")
    parts = {
        str(name): _hypotheses_with_standard_errors(results) for name, results in contrasts.items()
    }
    if len(parts) < len(contrasts):
        raise InputError("two contrasts have names that read the same")
    name = f"results of {len(parts)} contrasts"
    tests = [test for test in contrasts.values() if isinstance(test, TestResult)]
    null = JointNull((), _NO_COMMON_DESIGN_REASON, tuple(tests) if len(tests) == len(parts) else ())
    return TestResult(
        concatenate_contrasts(parts), None, null, name, "each contrast's p-values are valid"
    )


def _hypotheses_with_standard_errors(results: PValues) -> Hypotheses:
    """Return the hypotheses of one contrast's results, with any standard errors attached.

    A test's standard errors are made infinite at voxels whose values are all near 0.
    """
    hypotheses = hypotheses_with_input_caveats(results)
    if isinstance(results, pd.DataFrame) and "pvalue" in results:
        return replace(hypotheses, errors=table_standard_errors_or_reason(results))
    if isinstance(results, TestResult) and not isinstance(hypotheses.errors, str | None):
        return replace(
            hypotheses, errors=infinite_errors_at_faint_voxels(results, hypotheses.errors)
        )
    return hypotheses


def join_contrast_tests(
    tests: Mapping[str, TestResult], why_not_drawn_together: str | None
) -> TestResult:
    """Join the tests of several contrasts, given by name, into one test of all their hypotheses.

    `why_not_drawn_together` is the reason that the contrasts cannot share their permutations, or
    None if they can.
    """
    nulls = tuple(
        null
        for test in tests.values()
        if isinstance(null := null_distribution_of(test), PermutationNull)
    )
    hypotheses = concatenate_contrasts(
        {name: hypotheses_from(test) for name, test in tests.items()}
    )
    if (
        hypotheses.origin.test == "t"
        and why_not_drawn_together is None
        and len({id(n.group) for n in nulls}) > 1
    ):
        # Draws within subjects and between them are independent, which the data need not be.
        hypotheses = replace(hypotheses, origin=hypotheses.origin._replace(test="covariates"))
    name, assumption = combine_names_and_assumptions(tests.values())
    statistic = np.concatenate([np.asarray(test.statistic) for test in tests.values()])
    null = JointNull(nulls, why_not_drawn_together, tuple(map(standalone_test_of, tests.values())))
    return TestResult(hypotheses, statistic, null, name, assumption)


def combine_names_and_assumptions(tests: Iterable[TestResult]) -> tuple[str, str]:
    """Return one name and one assumption for these tests, without repeating any clause."""
    names, assumptions = zip(*map(name_and_assumption_of, tests), strict=True)
    clauses = (clause for assumption in assumptions for clause in assumption.split("; "))
    return "; the ".join(dict.fromkeys(names)), "; ".join(dict.fromkeys(clauses))
