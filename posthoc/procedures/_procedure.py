"""What defines a procedure."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from posthoc._types import Array


@dataclass(frozen=True)
class Procedure:
    """Critical values for a step-up or a step-down.

    `critical(p, alpha, **options)` and `adjusted(p, **options)` take the sorted tested p-values;
    a `discrete` procedure also gets `laws=`, their null distributions. `adjusted` gives, for each
    rank, the least α at which it passes its own critical value. `options` holds the defaults.
    """

    error_rate: str
    assumption: str
    up: bool
    critical: Callable[..., Array]
    adjusted: Callable[..., Array] | None
    options: Mapping[str, Any] = field(default_factory=dict)
    discrete: bool = False
