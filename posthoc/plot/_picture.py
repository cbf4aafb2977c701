"""What is known of a picture before it is drawn, and so without loading matplotlib."""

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


class Picture:
    """A figure that is drawn when first wanted, once for all its `formats`, and not kept."""

    def __init__(
        self, draw: Callable[[], "Figure"], formats: Sequence[str] = ("png", "pdf")
    ) -> None:
        self._draw, self.formats = draw, formats

    @cached_property
    def files(self) -> dict[str, bytes]:
        from matplotlib.backends.backend_agg import FigureCanvasAgg

        figure, files = self._draw(), {}
        if (engine := figure.get_layout_engine()) is not None:
            # Left to itself, each format would draw the whole figure once more for this.
            figure.set_dpi(DPI)
            FigureCanvasAgg(figure)
            engine.execute(figure)
            figure.set_layout_engine(None)
        for format in self.formats:
            quick: dict[str, Any] = {"pil_kwargs": {"compress_level": 3}} if format == "png" else {}
            figure.savefig(content := io.BytesIO(), format=format, dpi=DPI, **quick)
            files[format] = content.getvalue()
        return files


def effect_words(hypotheses: Hypotheses) -> str:
    unit, contrast = hypotheses.wording.unit or "Effect", hypotheses.contrast
    return unit if contrast is None else f"{unit}: {contrast}"


def zoom(curves: list[Array]) -> int:
    """Return a list length a little past where these `min_true` curves nearly stop rising."""
    settled = max(int(np.argmax(curve >= 0.98 * curve[-1])) + 1 for curve in curves)
    return min(max(map(len, curves)), max(20, int(1.3 * settled)))
