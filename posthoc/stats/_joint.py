"""Several contrasts as one test."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from posthoc._errors import InputError
from posthoc._inputs import PValues
from posthoc.hypotheses import Hypotheses, checked_hypotheses, hypotheses_from, joined, table_errors
from posthoc.stats._test import (
    Joint,
    Permuted,
    TestResult,
    null_of,
    on_its_own,
    without_faint,
    wording_of,
)

_NO_ONE_DESIGN = "the contrasts share no one design"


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
    parts = {str(name): _with_errors(results) for name, results in contrasts.items()}
    if len(parts) < len(contrasts):
        raise InputError("two contrasts have names that read the same")
    name = f"results of {len(parts)} contrasts"
    tests = [test for test in contrasts.values() if isinstance(test, TestResult)]
    null = Joint((), _NO_ONE_DESIGN, tuple(tests) if len(tests) == len(parts) else ())
    return TestResult(joined(parts), None, null, name, "each contrast's p-values are valid")


def _with_errors(results: PValues) -> Hypotheses:
    """Return the hypotheses of one contrast's results, with any standard errors attached."""
    found = checked_hypotheses(results)
    if isinstance(results, pd.DataFrame) and "pvalue" in results:
        return replace(found, errors=table_errors(results))
    if isinstance(results, TestResult) and not isinstance(found.errors, str | None):
        return replace(found, errors=without_faint(results, found.errors))
    return found


def joint_test(tests: Mapping[str, TestResult], apart: str | None) -> TestResult:
    """Join the tests of several contrasts on samples into one test.

    `apart` is the reason that they cannot be permuted together, or None if they can.
    """
    nulls = tuple(null for test in tests.values() if isinstance(null := null_of(test), Permuted))
    hypotheses = joined({name: hypotheses_from(test) for name, test in tests.items()})
    if hypotheses.origin.test == "t" and apart is None and len({id(n.group) for n in nulls}) > 1:
        # Draws within subjects and between them are independent, which the data need not be.
        hypotheses = replace(hypotheses, origin=hypotheses.origin._replace(test="covariates"))
    name, assumption = joint_wording(tests.values())
    statistic = np.concatenate([np.asarray(test.statistic) for test in tests.values()])
    null = Joint(nulls, apart, tuple(map(on_its_own, tests.values())))
    return TestResult(hypotheses, statistic, null, name, assumption)


def joint_wording(tests: Iterable[TestResult]) -> tuple[str, str]:
    """Return one name and one assumption for these tests, without repeating any part."""
    names, assumptions = zip(*map(wording_of, tests), strict=True)
    parts = (part for own in assumptions for part in own.split("; "))
    return "; the ".join(dict.fromkeys(names)), "; ".join(dict.fromkeys(parts))
