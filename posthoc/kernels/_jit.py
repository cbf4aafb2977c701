"""The one way kernels are compiled."""

from collections.abc import Callable
from typing import TypeVar, cast

from numba import njit
from numba.core import event

from posthoc._errors import note

F = TypeVar("F", bound=Callable[..., object])


def kernel(function: F, **more: object) -> F:
    """Compile on first use, without the GIL, and cache on disk where there is room to write.

    `parallel=True` is never used: its default layer aborts under user threads, and its OpenMP
    layer after a fork. A kernel calls only kernels of its own file, because numba's cache does
    not notice changes in other files.

    Each way of making an array takes as long to compile as a small kernel. So the kernels that
    every calibration needs make none: a plain function beside each makes them, and it fills them.
    """
    options = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True, **more}
    try:
        return cast(F, njit(cache=True, **options)(function))
    except RuntimeError:  # neither the install nor the user's cache folder is writable
        return cast(F, njit(**options)(function))


def summing_kernel(function: F) -> F:
    """Compile a kernel whose sums may be regrouped for SIMD, in the same way on every call."""
    return kernel(function, fastmath={"reassoc", "contract"})


class _FirstCompile(event.Listener):
    """Explains the wait, once. Numba reports no compilation for what it finds in its cache."""

    is_told = False

    def on_start(self, started: event.Event) -> None:
        if not self.is_told and started.data["dispatcher"].__module__.startswith(__package__):
            self.is_told = True
            text = "compiling for this machine; this takes a few seconds, on first use only"
            note(text, terminal_only=True)

    def on_end(self, ended: event.Event) -> None:
        """There is nothing to add."""


event.register("numba:compile", _FirstCompile())
