"""What this package offers the others, beyond what it offers users."""

from typing import TYPE_CHECKING

from posthoc._offers import make_lazy_getattr

if TYPE_CHECKING:
    from posthoc.plot._brain import make_clusters_figure
    from posthoc.plot._envelope import envelope_figure
    from posthoc.plot._heatmap import heatmap_figure
    from posthoc.plot._picture import LazyFigure, choose_top_list_axis_limit, effect_axis_label
    from posthoc.plot._points import volcano
    from posthoc.plot._positions import positions
    from posthoc.plot._samples import make_sample_qc_figure
    from posthoc.plot._sets import make_set_bounds_figure
    from posthoc.plot._sizes import draw_counts_by_effect_size
    from posthoc.plot._style import make_single_axes_figure, save_figure
else:
    __getattr__ = make_lazy_getattr(__name__)
