"""Pictures. Each function draws on `ax`, or on new axes, and returns the axes.

No global style is changed. Colours are safe for colour-blind readers, and are backed by line
styles or position.
"""

from posthoc.plot._bounds import envelope, sets
from posthoc.plot._brain import brain, clusters
from posthoc.plot._curves import calibration, critical_values
from posthoc.plot._points import positions, volcano
from posthoc.plot._sizes import sizes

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
