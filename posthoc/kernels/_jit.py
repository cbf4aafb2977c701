"""The decorators that compile every kernel with numba, and the note on the first compilation."""

from collections.abc import Callable
from typing import TypeVar, cast

from numba import njit
from numba.core import event

from posthoc._errors import log_note

F = TypeVar("F", bound=Callable[..., object])


def compile_kernel(function: F, **numba_options: object) -> F:
    """Return `function` to be compiled on first use, without the GIL, and cached if possible.

    `parallel=True` is never used: its default layer aborts under user threads, and its OpenMP
    layer after a fork. A kernel calls only kernels of its own file, because numba's cache on disk
    does not notice changes in other files.

    Each way of making an array takes as long to compile as a small kernel. So the kernels that
    every calibration needs make none: a plain function beside each makes them, and it fills them.
    """
    options = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True, **numba_options}
    try:
        return cast(F, njit(cache=True, **options)(function))
    except RuntimeError:  # neither the install nor the user's cache folder is writable
        return cast(F, njit(**options)(function))


def kernel_with_simd_sums(function: F) -> F:
    """Compile a kernel whose sums may be regrouped for SIMD, in the same way on every call."""
    return compile_kernel(function, fastmath={"reassoc", "contract"})


class _CompilationNotifier(event.Listener):
    """Tells the user, once, that the wait is for kernels to be compiled.

    Numba reports no compilation for what it finds in its cache, so later runs are silent.
    """

    has_notified = False

    def on_start(self, started: event.Event) -> None:
        """Print the note, on a terminal only, if this is the first kernel of ours to compile."""
        if not self.has_notified and started.data["dispatcher"].__module__.startswith(__package__):
            self.has_notified = True
            text = "compiling for this machine; this takes a few seconds, on first use only"
            log_note(text, terminal_only=True)

    def on_end(self, ended: event.Event) -> None:
        """Do nothing. Numba requires every listener to have this method."""


event.register("numba:compile", _CompilationNotifier())
