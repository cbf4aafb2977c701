"""Contrasts within subjects that have more than two samples each.

Near times are more alike than far ones, and subjects respond differently. The residuals of least
squares pool all that, and understate the error of some contrasts. So the error is taken from how
the contrast itself varies between the subjects, as in a paired test.
"""

from dataclasses import replace

import numpy as np

from posthoc._types import Array
from posthoc.samples import (
    MIN_LEVELS_OF_SUBJECTS,
    BlockEffectRemover,
    Matrix,
    Model,
    WeightedLeastSquares,
    is_named_like_batch,
    is_named_like_subjects,
    orthonormal_row_basis,
)

# Blocks that look like subjects stay subjects while under this share of their samples repeat a
# cell. It is a judgement, which allows for a few repeated visits.
MAX_REPLICATED_SHARE = 0.5


def share_replicated_within_blocks(blocks: Array, cells: Array) -> float:
    """Return the share of the samples that have a replicate within their own block.

    Replicates have the same combination of the design's levels. `cells` has a code for each
    sample's combination, and `blocks` one for its block.
    """
    _, sizes = np.unique(blocks * (cells.max() + 1) + cells, return_counts=True)
    return float(sizes[sizes > 1].sum() / len(blocks))


def do_blocks_share_tested_values(blocks: Array, tested: Array) -> bool:
    """Return whether the blocks seem to share one set of tested values, as fixed visit days do.

    `tested` has a code for each sample's value. The answer is yes if there are no more distinct
    codes than samples in the largest block.
    """
    return bool(tested.max() < np.bincount(blocks).max())


def are_blocks_subjects(name: str | None, blocks: Array, tested: Array, cells: Array) -> bool:
    """Return whether the blocks are subjects rather than batches.

    The first rule that applies decides:

    1. Eight or more blocks are subjects.
    2. Blocks that are named like subjects are subjects if under half the samples are replicates.
    3. Blocks that hold any replicates are batches.
    4. Blocks that share their tested values, as visits on fixed days do, are subjects.
    5. Other blocks are subjects unless they are named like batches. With no name, they are subjects
       if each has under eight samples.

    `tested` has a code for each sample's tested values, and `cells` a code that is equal for
    replicates. `name` is that of the blocks' column; a design matrix has none.
    """
    if blocks.max() + 1 >= MIN_LEVELS_OF_SUBJECTS:
        return True
    replicated = share_replicated_within_blocks(blocks, cells)
    if name is not None and is_named_like_subjects(name):  # a visit or two may have been repeated
        return replicated < MAX_REPLICATED_SHARE
    if replicated > 0 or do_blocks_share_tested_values(blocks, tested):
        return replicated == 0
    # Visits on irregular days look just like the scores of separate people at a few sites. Only a
    # name tells them apart, or else the number of rows.
    return (
        np.bincount(blocks).max() < MIN_LEVELS_OF_SUBJECTS
        if name is None
        else not is_named_like_batch(name)
    )


def reduce_to_subject_contrasts(model: Model) -> Model:
    """Return the model that uses only each subject's own estimate of the contrast.

    That may be the subject's slope over time. The overall estimate stays the same, and its error
    becomes the variation between subjects. If a subject's samples hold nothing beyond its mean and
    that estimate, as in pairs, the same model object is returned.
    """
    tested, n = model.basis[: model.n_tested], len(model.blocks)
    contrasts, n_dimensions = np.zeros((model.n_tested, n)), 0
    for samples in BlockEffectRemover(model.blocks).samples_by_block:
        subject_basis = orthonormal_row_basis(tested[:, samples])
        contrasts[: len(subject_basis), samples], n_dimensions = (
            subject_basis,
            n_dimensions + len(subject_basis),
        )
    # Centring within the subjects leaves just as many dimensions.
    if n_dimensions == n - (model.blocks.max() + 1):
        return model
    contrasts[np.abs(contrasts) < 1e-9] = 0  # a visit without weight may have a gap
    contrasts = contrasts[contrasts.any(axis=1)]
    covariates = orthonormal_row_basis(
        BlockEffectRemover(model.blocks, contrasts).without_block_effects(
            model.basis[model.n_tested :]
        )
    )
    return replace(model, basis=np.vstack([tested, covariates]), contrasts=contrasts)


def greenhouse_geisser_epsilon(matrix: Matrix, model: Model) -> float:
    """Return Greenhouse and Geisser's ε for an F test within subjects, pooled over the hypotheses.

    It is 1 if the q tested contrasts have equal and uncorrelated errors, and at least 1/q. Their
    covariance is summed over the subjects, so missed visits and irregular days need no care.
    """
    values = matrix.probe_with_gaps[matrix.enough_values(matrix.probe_with_gaps)]
    values = values - np.nanmean(values, axis=1, keepdims=True)
    residuals = WeightedLeastSquares(
        model.full_basis, model.block_projection
    ).residuals_and_their_df(values)[0]
    lengths = np.linalg.norm(residuals, axis=1)
    varies = lengths > 1e-9 * np.sqrt(np.nansum(values**2, axis=1))
    if not varies.any():
        return 1.0
    # At length 1, every hypothesis counts alike.
    residuals, q = residuals[varies] / lengths[varies, None], model.n_tested
    # Each subject's part of each contrast's error, as q × (hypotheses × subjects).
    errors = np.array(
        [
            model.block_projection.sum_by_block(residuals * contrast).ravel()
            for contrast in model.basis[:q]
        ]
    )
    covariance = errors @ errors.T
    return (
        float(np.trace(covariance) ** 2 / (q * (covariance**2).sum())) if covariance.any() else 1.0
    )
