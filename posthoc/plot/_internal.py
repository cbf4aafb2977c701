"""What this package offers the others, beyond what it offers users."""

from typing import TYPE_CHECKING

from posthoc._offers import on_first_use

if TYPE_CHECKING:
    from posthoc.plot._brain import clusters_figure
    from posthoc.plot._envelope import envelope_figure
    from posthoc.plot._heatmap import heatmap_figure
    from posthoc.plot._picture import Picture, effect_words, zoom
    from posthoc.plot._points import volcano
    from posthoc.plot._positions import positions
    from posthoc.plot._samples import samples_figure
    from posthoc.plot._sets import sets_figure
    from posthoc.plot._sizes import draw_sizes
    from posthoc.plot._style import figure_of, save_figure
else:
    __getattr__ = on_first_use(__name__)
