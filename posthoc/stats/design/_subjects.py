"""Contrasts within subjects that have over two rows.

Near times are more alike than far ones, and subjects respond differently. The residuals of least
squares pool all that, and understate the error of some contrasts. So the error is taken from how
the contrast itself varies between the subjects, as in a paired test.
"""

from dataclasses import replace

import numpy as np

from posthoc._types import Array
from posthoc.samples import Model, centred_in_blocks, row_space

MANY_SUBJECTS = 8  # which give 256 ways to swap them


def are_subjects(blocks: Array, tested: Array, cells: Array) -> bool:
    """Whether blocks are many, or each has every cell at most once. Otherwise they are batches.

    `tested` and `cells` number each row's tested values, and those with its other categories.
    """
    if blocks.max() + 1 >= MANY_SUBJECTS:
        return True
    is_once = len(np.unique(np.column_stack([blocks, cells]), axis=0)) == len(blocks)
    return bool(is_once and tested.max() < np.bincount(blocks).max())


def with_subjects_error(model: Model) -> Model:
    """The same estimates. All but the subjects' own contrasts becomes a covariate."""
    blocks, tested = model.blocks, model.basis[: model.n_tested]
    own = np.vstack([row_space(tested * (blocks == block)) for block in range(blocks.max() + 1)])
    fitted = row_space(model.basis @ own.T) @ own
    residual = row_space(own - own @ fitted.T @ fitted)
    if len(residual) == model.df:
        return model
    kept, within = np.vstack([tested, residual]), centred_in_blocks(np.eye(len(blocks)), blocks)
    return replace(model, basis=np.vstack([tested, row_space(within - kept.T @ kept)]))
