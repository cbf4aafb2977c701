"""The transformations of the samples under which several contrasts are drawn together."""

from collections.abc import Sequence

import numpy as np

from posthoc.stats._groups import BlockFlips, Group, Relabellings, SignFlips
from posthoc.stats.design._builder import equal_rows
from posthoc.stats.design._fits import FREEDMAN_LANE, Fit


def groups_of(fits: Sequence[Fit], two_sided: bool) -> list[Group]:
    """For each contrast. Those on the same samples, or on the same subjects, get the same one."""
    sharing: dict[object, list[Fit]] = {}
    for fit in fits:
        sharing.setdefault(_rows_of(fit), []).append(fit)
    groups = {rows: _group(own, two_sided) for rows, own in sharing.items()}
    return [groups[_rows_of(fit)] for fit in fits]


def _rows_of(fit: Fit) -> object:
    return None if fit.subjects is None else tuple(fit.subjects)


def why_apart(fits: Sequence[Fit]) -> str | None:
    """Why no one permutation serves all, if none does."""
    if len({_rows_of(fit) for fit in fits} - {None}) > 1:
        return "the contrasts are between different sets of subjects"
    return None


def _group(fits: Sequence[Fit], two_sided: bool) -> Group:
    blocks = fits[0].model.blocks
    if not all(fit.model.has_constant for fit in fits):  # no permutation changes a mean
        return SignFlips(len(blocks), two_sided)
    tested = np.vstack([fit.model.basis[: fit.model.n_tested] for fit in fits])
    codes = fits[0].model.row_codes if fits[0].scheme == FREEDMAN_LANE else equal_rows(tested.T)
    within = Relabellings(codes, blocks, two_sided and codes.max() == 1)
    # Swapping a contrast's sides in whole subjects does not need a subject's rows to be alike.
    return BlockFlips(within, two_sided) if any(fit.is_swapped for fit in fits) else within


def arrangements(fit: Fit, group: Group) -> int:
    """How many draws differ for this contrast. Covariates that tell samples apart add none."""
    model = fit.model
    if isinstance(group, BlockFlips):  # only the subjects that have both sides count
        return 2 ** len(
            np.unique(model.blocks[np.abs(model.basis[: model.n_tested]).max(0) > 1e-9])
        )
    if isinstance(group, SignFlips) or model.groups is None:
        return group.size()
    tested = equal_rows(model.basis[: model.n_tested].T)
    return min(Relabellings(own, model.blocks).size() for own in (model.groups, tested))


def draws_in_words(fit: Fit, group: Group, subjects: str) -> str:
    """What follows a contrast's own words, if there are subjects or batches."""
    if fit.subjects is not None:
        return f"; tested between the {len(fit.subjects):,} levels of {subjects}, on their means"
    whole = ", each of which is swapped whole" if isinstance(group, BlockFlips) else ""
    return f"; tested within the levels of {subjects}{whole}"
