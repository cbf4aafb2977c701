"""Figures that are drawn on demand, and helpers that work without loading matplotlib."""

import io
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from posthoc._types import Array
from posthoc.hypotheses import Hypotheses

if TYPE_CHECKING:
    from matplotlib.figure import Figure

DPI = 200
# How much of an envelope is shown. These are matters of taste.
_PLATEAU_SHARE = 0.98  # a curve has levelled off at this share of its last value
_PLATEAU_MARGIN = 1.3  # the axis runs to this multiple of that list length
_MIN_SHOWN_LENGTH = 20


class LazyFigure:
    """A figure that is drawn only when its bytes are first asked for, once for all its `formats`.

    Only the bytes are kept, and not the matplotlib figure.
    """

    def __init__(
        self, draw: Callable[[], "Figure"], formats: Sequence[str] = ("png", "pdf")
    ) -> None:
        self._draw, self.formats = draw, formats

    @cached_property
    def bytes_by_format(self) -> dict[str, bytes]:
        """Draw the figure, and return the content of its file in each format."""
        from matplotlib.backends.backend_agg import FigureCanvasAgg

        figure, files = self._draw(), {}
        if (engine := figure.get_layout_engine()) is not None:
            # Left to itself, each format would draw the whole figure once more for this.
            figure.set_dpi(DPI)
            FigureCanvasAgg(figure)
            engine.execute(figure)
            figure.set_layout_engine(None)
        for format in self.formats:
            options: dict[str, Any] = (
                {"pil_kwargs": {"compress_level": 3}} if format == "png" else {}
            )
            figure.savefig(content := io.BytesIO(), format=format, dpi=DPI, **options)
            files[format] = content.getvalue()
        return files


def effect_axis_label(hypotheses: Hypotheses) -> str:
    """Return the label of an axis of effects: their unit, and the contrast if there is one."""
    unit, contrast = hypotheses.wording.unit or "Effect", hypotheses.contrast
    return unit if contrast is None else f"{unit}: {contrast}"


def choose_top_list_axis_limit(curves: list[Array]) -> int:
    """Return how long a top list to show: a little past where all the curves level off.

    Each curve holds the bound on the true discoveries among the best 1, 2, 3, … hypotheses.
    """
    plateau_start = max(int(np.argmax(curve >= _PLATEAU_SHARE * curve[-1])) + 1 for curve in curves)
    return min(max(map(len, curves)), max(_MIN_SHOWN_LENGTH, int(_PLATEAU_MARGIN * plateau_start)))
