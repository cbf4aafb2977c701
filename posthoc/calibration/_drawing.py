"""Choosing a test's draws from the null: the user's, all permutations, or a random sample."""

import math
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from posthoc._checks import check_count, integer_seed_from_rng, resolve_n_jobs
from posthoc._errors import InputError
from posthoc._inputs import Seed
from posthoc._remedies import option
from posthoc._types import Array
from posthoc.calibration._explicit_draws import SampledDraws, StoredDraws
from posthoc.calibration._nulls import MultiContrastDraws, NullDraws, PermutedDraws
from posthoc.hypotheses import hypotheses_by_contrast, hypotheses_from, slices_by_contrast
from posthoc.stats import (
    JointNull,
    PermutationNull,
    StoredNull,
    TestResult,
    TransformationGroup,
    null_distribution_of,
    sign_flip_version_of,
)

if TYPE_CHECKING:
    from distributed import Client

# Both limits are judgements, which refuse a request before it exhausts time or memory.
_MAX_DRAWS = 10_000_000
_MAX_DRAW_ENTRIES = 500_000_000  # draws × samples, which are all held


def check_calibratable_test(test: object, needed_by: str, split: bool = False) -> TestResult:
    """Return `test`, or raise `InputError` if it is not a test that can be calibrated."""
    if not isinstance(test, TestResult):
        raise InputError(
            f"{needed_by} needs a test, such as two_sample(X, groups), and got "
            f"{type(test).__name__}; for p-values alone use closed_testing or simes, and with "
            "their permuted p-values use stored_null"
        )
    if (
        isinstance(null := null_distribution_of(test), JointNull)
        and null.why_not_drawn_together is not None
    ):
        if split and null.standalone_tests:
            return test
        remedy = f"closed testing ({option('method', 'closed-simes')})"
        if null.standalone_tests:
            remedy = f"split=True ({option('method', 'calibrate-split')}), or {remedy}"
        raise InputError(
            f"{null.why_not_drawn_together}, so they cannot be permuted together; use {remedy}"
        )
    return test


def _refuse_too_many_draws(size: int, n_samples: int) -> None:
    """Raise `InputError` if `size` draws of `n_samples` samples are too many to hold."""
    if size > (limit := min(_MAX_DRAWS, _MAX_DRAW_ENTRIES // n_samples)):
        raise InputError(
            f"{option('n_permutations')} asks for {size:,} draws, and the limit for this "
            f"design is {limit:,}; 10,000 already keep the bounds steady from seed to seed"
        )


def required_null_draw_sets(
    test: TestResult,
    n_permutations: int,
    permutations: ArrayLike | None,
    rng: Seed,
    n_jobs: int | None = None,
    client: "Client | None" = None,
    *,
    of_errors: bool = False,
) -> Iterator[NullDraws]:
    """Yield the one or two sets of null draws under which the test must be calibrated.

    The first is that of `null_draws`. A test with sample weights may also need sign flips, which
    then follow, with as many draws.
    """
    seed = integer_seed_from_rng(rng)
    draws = null_draws(
        test, n_permutations, permutations, seed, n_jobs, client, of_errors=of_errors
    )
    size = n_permutations if permutations is None else draws.size
    yield draws
    if (flipped := sign_flip_version_of(test)) is not None:
        yield null_draws(flipped, size, None, seed, n_jobs, client, of_errors=of_errors)


def null_draws(
    test: TestResult,
    n_permutations: int,
    permutations: ArrayLike | None,
    rng: Seed,
    n_jobs: int | None = None,
    client: "Client | None" = None,
    *,
    of_errors: bool = False,
) -> NullDraws:
    """Return the test's draws from the null.

    They are the given `permutations`, or else the whole permutation group if it is small enough, or
    else a sample of it. With `of_errors` they act on the data less their fitted effects.
    """
    size, seed = check_count(n_permutations, "n_permutations"), integer_seed_from_rng(rng)
    null, hypotheses, jobs = (
        null_distribution_of(test),
        hypotheses_from(test),
        resolve_n_jobs(n_jobs),
    )
    if not isinstance(null, PermutationNull | JointNull):
        if permutations is not None or client is not None:
            raise InputError("permutations= and client= apply only to tests on a data matrix")
        if isinstance(null, StoredNull):
            return StoredDraws(null, hypotheses, jobs)
        _refuse_too_many_draws(size, 1)
        return SampledDraws(null, hypotheses, size, seed)
    nulls = null.parts if isinstance(null, JointNull) else (null,)
    for part_null, tested in zip(
        nulls, hypotheses_by_contrast(hypotheses).values() or [hypotheses], strict=True
    ):
        part_null.check_matrix_unchanged(tested)
    # Contrasts that share a group get the same draws.
    groups = list(dict.fromkeys(part_null.group for part_null in nulls))
    group_size = math.prod(group.size() for group in groups)
    is_whole_group = permutations is None and group_size <= size
    if permutations is None:
        _refuse_too_many_draws(
            min(size, group_size), max(part_null.matrix.shape[0] for part_null in nulls)
        )
        generator = np.random.default_rng(seed)
        drawn = (
            _enumerate_group_product(groups)
            if is_whole_group
            else [g.identity_and_random_draws(generator, size) for g in groups]
        )
    elif len(groups) > 1:
        raise InputError("permutations= cannot serve contrasts both within and between subjects")
    else:
        drawn = [groups[0].check_user_draws(permutations)]
    draws_by_group = dict(zip(groups, drawn, strict=True))
    parts = [
        PermutedDraws(
            part_null.two_sided_without_fitted_effects() if of_errors else part_null,
            hypotheses.m,
            draws_by_group[part_null.group],
            jobs,
            client,
        )
        for part_null in nulls
    ]
    draws = (
        MultiContrastDraws(parts, slices_by_contrast(hypotheses).values())
        if hypotheses.parts
        else parts[0]
    )
    draws.seed = None if is_whole_group or permutations is not None else seed
    draws.is_whole_group = is_whole_group
    return draws


def _enumerate_group_product(groups: Sequence[TransformationGroup]) -> list[Array]:
    """Return every combination of one element from each group, the identities first.

    The result has an array for each group, of combinations × samples.
    """
    elements = [group.enumerate_all() for group in groups]
    picks = np.indices([len(rows) for rows in elements]).reshape(len(elements), -1)
    return [rows[picked] for rows, picked in zip(elements, picks, strict=True)]
