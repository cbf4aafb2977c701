"""The one way kernels are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from numba import njit

F = TypeVar("F", bound=Callable[..., Any])


def kernel(function: F) -> F:
    """Compile on first use, without the GIL, and cache on disk where there is room to write.

    `parallel=True` is never used: its default layer aborts under user threads, and its OpenMP
    layer after a fork. A kernel calls only kernels of its own file, because numba's cache does
    not notice changes in other files.
    """
    options = {"nogil": True, "error_model": "numpy"}
    try:
        return cast(F, njit(cache=True, **options)(function))
    except RuntimeError:  # neither the install nor the user's cache folder is writable
        return cast(F, njit(**options)(function))
