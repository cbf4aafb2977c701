"""Names for what the public functions take and give."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any, Protocol, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from posthoc._types import Array


class HasPValues(Protocol):
    """A test, a family, a statistic map, or a result of SciPy's."""

    @property
    def pvalue(self) -> ArrayLike | pd.Series: ...


class Shaped(Protocol):
    """A sparse matrix, an AnnData object, or what `subject_maps` and `read_matrix` give."""

    @property
    def shape(self) -> tuple[int, ...]: ...


# What the public functions take.
PValues: TypeAlias = ArrayLike | pd.Series | pd.DataFrame | Mapping[Any, float] | HasPValues
SetLike: TypeAlias = Iterable[Hashable] | Array | pd.Series  # members, or a boolean mask
SetsLike: TypeAlias = Mapping[Any, SetLike] | Iterable[SetLike]
MatrixLike: TypeAlias = ArrayLike | pd.DataFrame | Shaped  # samples × hypotheses
PerSample: TypeAlias = ArrayLike | Sequence[Hashable] | pd.Series
PerHypothesis: TypeAlias = ArrayLike | pd.Series
Seed: TypeAlias = int | np.integer | np.random.Generator | None

# A value for each hypothesis, as the public functions give it: a Series if there are labels.
Labelled: TypeAlias = Array | pd.Series
