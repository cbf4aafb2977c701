"""The record that defines a multiple testing procedure."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from posthoc._types import Array


@dataclass(frozen=True)
class Procedure:
    """A step-up or step-down multiple testing procedure, defined by its critical values.

    `critical_values(p, alpha, **options)` and `adjusted(p, **options)` take the sorted tested
    p-values. A `discrete` procedure also gets `nulls`, their distributions. `adjusted` gives, for
    each rank, the least α at which it passes its own critical value. `options` holds the defaults.
    """

    error_rate: str
    assumption: str
    is_step_up: bool
    critical_values: Callable[..., Array]
    adjusted: Callable[..., Array] | None
    options: Mapping[str, Any] = field(default_factory=dict)
    discrete: bool = False
