"""Type aliases for what the public functions take and return."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Protocol, TypeAlias, Union

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from posthoc._types import Array

if TYPE_CHECKING:
    import networkx


class HasPValues(Protocol):
    """Any object with a `pvalue` attribute: a test, a family, a statistic map or a SciPy result."""

    @property
    def pvalue(self) -> ArrayLike | pd.Series | None: ...


class HasShape(Protocol):
    """Any object with a `shape`: a sparse matrix, an AnnData object, or subjects' maps."""

    @property
    def shape(self) -> tuple[int, ...]: ...


# What the public functions take. A mapping's keys are labels of any one kind.
PValues: TypeAlias = ArrayLike | pd.Series | pd.DataFrame | Mapping[Any, float] | HasPValues
SetLike: TypeAlias = Iterable[Hashable] | Array | pd.Series  # members, or a boolean mask
SetsLike: TypeAlias = Mapping[Any, SetLike] | Iterable[SetLike]
RegionsLike: TypeAlias = Union[SetsLike, "networkx.DiGraph"]
MatrixLike: TypeAlias = ArrayLike | pd.DataFrame | HasShape  # samples × hypotheses
PerSample: TypeAlias = ArrayLike | Sequence[Hashable] | pd.Series | str  # or a key of `obs`
PerHypothesis: TypeAlias = ArrayLike | Sequence[Hashable] | pd.Series
PerRegion: TypeAlias = ArrayLike | pd.Series | Mapping[Any, float]
DesignLike: TypeAlias = ArrayLike | pd.DataFrame | Mapping[str, PerSample]  # samples × variables
Contrast: TypeAlias = str | Sequence[str] | Mapping[str, float] | ArrayLike
Seed: TypeAlias = int | np.integer | np.random.Generator | None
PValueResult: TypeAlias = ArrayLike | HasPValues  # of a test of the user's own

# What they give: with labels a Series or an Index, and otherwise an array.
Labelled: TypeAlias = Array | pd.Series  # a value for each hypothesis
Members: TypeAlias = Array | pd.Index  # labels, or positions
