"""The keywords of `analyze`, `read_test` and `read_family`, for editors and type checkers.

They are the fields of the groups in `_options.py`, and a test keeps the two alike.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeAlias, TypedDict

import pandas as pd

from posthoc._inputs import Seed
from posthoc._types import Array, PathLike
from posthoc.neuro import Atlas
from posthoc.neuro._internal import Images

TableLike: TypeAlias = PathLike | pd.DataFrame
SetsSource: TypeAlias = TableLike | Mapping[Any, Iterable[Any]]
Texts: TypeAlias = str | Sequence[str]
Numbers: TypeAlias = float | str | Sequence[float | str]
Conditions: TypeAlias = Texts | Mapping[str, Any]


class _ReadingKeywords(TypedDict, total=False):
    """The keywords for reading files and matching names, which all three functions take."""

    encoding: str | None
    decimal: str | None
    sheet: str | None
    id_map: TableLike | Mapping[Any, Any] | pd.Series | None
    id_map_from: str | None
    id_map_to: str | None
    ignore_case: bool
    strip_version: bool
    by_gene: bool


class ReadTestKeywords(_ReadingKeywords, total=False):
    """The keywords of `read_test`."""

    samples: TableLike | None
    group: str | None
    formula: str | None
    contrast: PathLike | Sequence[str] | Sequence[float] | Array | None
    per: str | None
    reference: str | float | None
    compare: str | float | None
    statistic: str | None
    alternative: str | None
    pair: str | None
    block: PathLike | None
    covariate: Texts | None
    factor: Texts | None
    values: str | None
    null_value: float | None
    log_cpm: bool
    min_samples: float | None
    moderate: str | None
    spreads: str | None
    pseudobulk: str | None
    subset: Conditions | None
    only_listed: bool
    skip_missing: bool
    skip_incomplete: bool
    layer: str | None
    sample_column: str | None
    samples_in: str | None
    mask: Images | None
    mesh: Images | None
    sub_brick: int | str | None


class FamilyKeywords(_ReadingKeywords, total=False):
    """The keywords of `read_family`."""

    method: str | None
    alpha: float | None
    zeta: str | None
    combine: bool
    template: PathLike | None
    beyond: float | None
    side: str | None
    regions: SetsSource | None
    position_column: str | None
    chromosome_column: str | None
    positions: TableLike | None
    leaf_size: int | None
    id_column: str | int | None
    p_column: str | int | None
    effect_column: str | int | None
    p_scale: str | None
    where: Conditions | None
    n_tests: int | None
    sets_layout: str | None
    set_column: str | None
    member_column: str | None


class AnalyzeKeywords(ReadTestKeywords, FamilyKeywords, total=False):
    """The keywords of `analyze`."""

    delta: int | None
    k_max: int | None
    n_permutations: int | None
    step_down: bool
    seed: int | None
    jobs: int | None
    scheduler: str | None
    sets: SetsSource | None
    min_size: int | None
    max_size: int | None
    rank_by: str | None
    top: int | None
    max_p: float | None
    max_q: float | None
    max_fdp: float | None
    min_effect: float | None
    map_type: str | None
    df: Numbers | None
    effect_map: Images | None
    threshold: Numbers | None
    connectivity: int | None
    min_tdp: float | None
    min_true: int | None
    atlas: Images | Atlas | None
    labels: PathLike | Mapping[int, str] | Sequence[str] | None
    atlas_map: int | str | None
    atlas_threshold: float | None
    peaks: int | None
    peak_distance: float | None
    display: str | None
    background: Images | None
    cuts: Numbers | None
    null_pvalues: TableLike | Iterable[Any] | None
    as_is: bool
    accept_caveats: bool
    title: str | None
    rng: Seed
    n_jobs: int | None
