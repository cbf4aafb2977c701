"""Choosing and counting the permutations or sign flips under which contrasts are drawn."""

import math
from collections import Counter
from collections.abc import Sequence

import numpy as np

from posthoc._types import Array
from posthoc.stats._groups import BlockSignFlips, Relabellings, SignFlips, TransformationGroup
from posthoc.stats.design._builder import codes_for_equal_rows
from posthoc.stats.design._fits import FREEDMAN_LANE, ContrastFit


def permutation_groups_of(
    fits: Sequence[ContrastFit], two_sided: bool
) -> list[TransformationGroup]:
    """Return each fit's permutation group. Fits on the same samples or subjects share one."""
    fits_by_subjects: dict[object, list[ContrastFit]] = {}
    for fit in fits:
        fits_by_subjects.setdefault(_subject_names_if_averaged(fit), []).append(fit)
    groups = {
        key: _common_permutation_group(sharing_fits, two_sided)
        for key, sharing_fits in fits_by_subjects.items()
    }
    return [groups[_subject_names_if_averaged(fit)] for fit in fits]


def _subject_names_if_averaged(fit: ContrastFit) -> object:
    """Return the subjects whose means are the fit's rows, or None if its rows are the samples."""
    return None if fit.subjects is None else tuple(fit.subjects)


def why_not_permutable_together(fits: Sequence[ContrastFit]) -> str | None:
    """Return the reason that the contrasts cannot be permuted together, or None if they can."""
    if len({fit.sample_subset_key for fit in fits}) > 1:
        return "the contrasts compare different samples"
    if len({_subject_names_if_averaged(fit) for fit in fits} - {None}) > 1:
        return "the contrasts are between different sets of subjects"
    return None


def _common_permutation_group(fits: Sequence[ContrastFit], two_sided: bool) -> TransformationGroup:
    """Return one group of permutations or sign flips that is valid for all these fits.

    The fits must be on the same samples, or on the same subjects' means.
    """
    blocks = fits[0].model.blocks
    if not all(fit.model.has_constant for fit in fits):  # no permutation changes a mean
        return SignFlips(len(blocks), two_sided)
    tested = np.vstack([fit.model.basis[: fit.model.n_tested] for fit in fits])
    # Samples are interchangeable if they agree in what the scheme permutes.
    codes = (
        fits[0].model.design_row_codes
        if fits[0].scheme == FREEDMAN_LANE
        else codes_for_equal_rows(tested.T)
    )
    within = Relabellings(codes, blocks, two_sided and codes.max() == 1)
    # Swapping a contrast's sides in whole subjects does not need a subject's rows to be alike.
    return (
        BlockSignFlips(within, two_sided)
        if any(fit.model.swaps_subjects for fit in fits)
        else within
    )


def count_distinct_arrangements(fit: ContrastFit, group: TransformationGroup) -> int:
    """Return the number of distinct permutations or sign flips of this contrast.

    Permutations that differ only in where they put the covariates count as one.
    """
    model = fit.model
    if isinstance(group, BlockSignFlips):  # only the subjects that have both sides count
        is_in_contrast = np.abs(model.basis[: model.n_tested]).max(axis=0) > 1e-9
        return 2 ** len(np.unique(model.blocks[is_in_contrast]))
    if isinstance(group, SignFlips) or model.groups is None:
        return group.size()
    return Relabellings(_interchangeable_sample_labels(fit), model.blocks).size()


def _interchangeable_sample_labels(fit: ContrastFit) -> Array:
    """Return a label for each sample, such that swapping equal labels gives no new permutation.

    The labels are the samples' levels of the tested variables, or codes for their weights in the
    contrast, whichever have fewer distinct arrangements.
    """
    model = fit.model
    assert model.groups is not None
    candidates = model.groups, codes_for_equal_rows(model.basis[: model.n_tested].T)
    return min(candidates, key=lambda labels: Relabellings(labels, model.blocks).size())


def count_arrangements_tied_with_observed(fit: ContrastFit, group: TransformationGroup) -> int:
    """Return how many arrangements of the labels must give the observed two-sided p-values.

    The observed one is counted. With two groups of equal size it is 2, since they can be swapped.
    """
    model = fit.model
    # Flipping every sign changes no two-sided p-value.
    if not isinstance(group, Relabellings):
        return 2
    labels = _interchangeable_sample_labels(fit)
    if model.is_slope or (model.n_tested == 1 and labels.max() > 1):
        # A mirror image exists if some permutation within the blocks negates the regressor.
        tested = model.basis[0]
        sorted_values, sorted_negatives = (
            values[np.lexsort((values, model.blocks))] for values in (tested, -tested)
        )
        return 2 if np.allclose(sorted_values, sorted_negatives) else 1
    # Levels can swap if they have as many samples in every block.
    sizes = np.zeros((labels.max() + 1, model.blocks.max() + 1), int)
    np.add.at(sizes, (labels, model.blocks), 1)
    return math.prod(map(math.factorial, Counter(map(bytes, sizes)).values()))


def describe_use_of_blocks(fit: ContrastFit) -> str:
    """Return a clause that says whether the contrast is tested within blocks or between them.

    It is appended to the contrast's description, and is "" without blocks.
    """
    if (subjects := fit.blocks_name) is None:
        return ""
    if fit.subjects is not None:
        return f"; tested between the {len(fit.subjects):,} levels of {subjects}, on their means"
    subjects_clause = (
        ", taken for subjects that each give their own estimate" if fit.model.swaps_subjects else ""
    )
    return f"; tested within the levels of {subjects}{subjects_clause}"
