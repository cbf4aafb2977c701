"""Pictures. Each function draws on `ax`, or on new axes, and returns the axes.

No global style is changed. Colours are safe for colour-blind readers, and are backed by line
styles or position.
"""

from typing import TYPE_CHECKING

from posthoc._offers import make_lazy_getattr

if TYPE_CHECKING:
    from posthoc.plot._brain import brain, clusters
    from posthoc.plot._curves import calibration, critical_values
    from posthoc.plot._envelope import envelope
    from posthoc.plot._points import volcano
    from posthoc.plot._positions import positions
    from posthoc.plot._sets import sets
    from posthoc.plot._sizes import sizes
else:
    __getattr__ = make_lazy_getattr(__name__)

__all__ = [
    "brain",
    "calibration",
    "clusters",
    "critical_values",
    "envelope",
    "positions",
    "sets",
    "sizes",
    "volcano",
]


def __dir__() -> list[str]:
    return __all__
