"""Pictures of true discovery proportions in the brain."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure

from posthoc._checks import as_floats, check_choice
from posthoc._errors import InputError, warn
from posthoc._remedies import option
from posthoc._types import Array
from posthoc.families import EffectBounds, ReferenceFamily, guarantee_of
from posthoc.hypotheses import Geometry, hypotheses_from
from posthoc.neuro import Clusters
from posthoc.neuro._internal import (
    Image,
    StatisticOnGraph,
    read_maps,
    require_brain_geometry,
    why_not_in_mni_space,
)
from posthoc.plot._brain_views import DISPLAYS, BrainOverlay, draw_surfaces, draw_volume
from posthoc.plot._style import wrapped_confidence_text
from posthoc.procedures import limit_effect_table_to_discoveries, tabulate_set_effects

_AXES_BOX = (0, 0, 0.97, 1)  # left, bottom, width and height, as shares of the figure
_MAX_NUMBERED_CLUSTERS = 12  # more numbers would crowd the picture
_SMALLEST_PAINTED_VALUE = 1e-6  # 0 is not painted
_COLOUR_STEPS = np.linspace(0, 1, 128)


def _make_fading_colour_scale(colormap_name: str) -> Array:
    """Return RGBA colours for proportions from 0 to 1, pale and see-through for small ones."""
    colours = colormaps[colormap_name](0.2 + 0.8 * _COLOUR_STEPS)
    colours[:, 3] = 0.45 + 0.55 * np.minimum(_COLOUR_STEPS / 0.7, 1)
    return colours


_SIGNED_COLOURS = ListedColormap(
    np.vstack([_make_fading_colour_scale("Blues")[::-1], _make_fading_colour_scale("OrRd")])
)
_UNSIGNED_COLOURS = ListedColormap(_make_fading_colour_scale("Purples"))


def brain(
    image: Image, display: str = "glass", *, background: Image | None = None, ax: Axes | None = None
) -> Axes:
    """A volume from `neuro.tdp_map`, on a "glass" brain or on "slices". Needs the `neuro` extra.

    The glass brain and the default background are in MNI space. An image has no signs, numbers or
    level; `plot.clusters` shows those too.

    Parameters
    ----------
    image
        A volume from `neuro.tdp_map`.
    display
        "glass" or "slices".
    background
        An anatomical image to draw the slices on, for a map in another space.
    ax
        The matplotlib axes to draw on. By default a new figure is made.

    Returns
    -------
    Axes
        The matplotlib axes that were drawn on.

    Examples
    --------
    >>> from nilearn.datasets import load_sample_motor_activation_image
    >>> import posthoc as ph
    >>> motor = ph.neuro.statistic_map(load_sample_motor_activation_image(), kind="z")
    >>> family = ph.closed_testing(motor)
    >>> found = ph.neuro.clusters(family, 3.1)
    >>> ax = ph.plot.brain(ph.neuro.tdp_map(family, found))
    """
    check_choice(display, "display", DISPLAYS)
    maps = read_maps(image, "image")
    if maps.layout.surfaces:
        raise InputError("brain draws volumes; for a surface use plot.clusters(family, clusters)")
    shown = np.nan_to_num(maps.values_of_only_map) != 0
    geometry = maps.geometry_in_mask(shown)
    overlay = BrainOverlay(
        geometry, maps.values_of_only_map[shown].astype(float), colormaps["viridis"], 0, {}
    )
    return _draw_views_and_colour_bar(
        overlay, "True discovery proportion,\nat least", display, background, None, ax
    )


def clusters(
    family: ReferenceFamily,
    clusters: Clusters,
    display: str | None = None,
    *,
    background: Image | None = None,
    cuts: Sequence[float] | None = None,
    effects: EffectBounds | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Clusters or areas, coloured by their `min_tdp`: warm where the statistic is positive.

    Those with a discovery are drawn, and the first twelve numbered as in `neuro.cluster_map`. An
    inner cluster shows on top of its parent if it has a discovery. Needs the `neuro` extra.

    Parameters
    ----------
    family
        The family whose bounds are used.
    clusters
        The result of `neuro.clusters`, `neuro.areas` or `ClusterTree.largest`.
    display
        For a volume: a glass brain, unless `background` or `cuts` ask for axial slices. A surface
        is drawn inflated, from both sides.
    background
        For slices: an anatomical image in the map's space. By default the MNI template.
    cuts
        For slices: their positions in mm. By default they pass through the first clusters' peaks.
    effects
        A two-sided family certifies no direction. With these, each cluster is coloured by its share
        that is certified to be activation, or deactivation.
    ax
        The matplotlib axes to draw on. By default a new figure is made.

    Returns
    -------
    Axes
        The matplotlib axes that were drawn on.

    Examples
    --------
    >>> from nilearn.datasets import load_sample_motor_activation_image
    >>> import posthoc as ph
    >>> motor = ph.neuro.statistic_map(load_sample_motor_activation_image(), kind="z")
    >>> family = ph.closed_testing(motor)
    >>> found = ph.neuro.clusters(family, 3.1)
    >>> ax = ph.plot.clusters(family, found)
    """
    geometry = require_brain_geometry(family)
    is_sliced = background is not None or cuts is not None
    display = check_choice(
        display or ("slices" if is_sliced else "glass"), option("display"), DISPLAYS
    )
    if is_sliced and (display == "glass" or not geometry.n_voxels):
        raise InputError(
            f"{option('background')} and {option('cuts')} apply to slices of a "
            f"volume: {option('display', 'slices')}"
        )
    cut_positions = None if cuts is None else np.atleast_1d(as_floats(cuts, option("cuts")))
    if cut_positions is not None and not (cut_positions.size and np.isfinite(cut_positions).all()):
        raise InputError(f"{option('cuts')} takes positions in mm, such as -10,0,20; got {cuts!r}")
    if not isinstance(clusters, Clusters):
        raise InputError("clusters must come from neuro.clusters, neuro.areas or a ClusterTree")
    # A one-sided family certifies its side already.
    effects = effects if geometry.alternative == "two-sided" else None
    is_signed = effects is not None and "threshold" in clusters.table
    claim = "with this sign" if is_signed else guarantee_of(family).claim
    quantity = "True discovery proportion" if claim is None else f"Share {claim}"
    label = f"{quantity}, at least\n(α = {family.alpha:g})"
    ax = _draw_views_and_colour_bar(
        _make_cluster_overlay(family, clusters, effects),
        label,
        display,
        background,
        cut_positions,
        ax,
    )
    drawn_family = effects.beyond() if effects and is_signed else family
    title = f"With {wrapped_confidence_text(drawn_family, 200)}"
    if "parent" in clusters.table:
        title += "\nAn outer cluster's share counts the inner clusters that are drawn on top of it."
    ax.text(0.01, 0.99, title, transform=ax.transAxes, va="top", fontsize=9)
    return ax


def _make_cluster_overlay(
    family: ReferenceFamily, clusters: Clusters, effects: EffectBounds | None
) -> BrainOverlay:
    """Return the colours and numbers of the clusters that hold a discovery.

    A cluster's colour shows its lower bound on the true discovery proportion, negative for a
    deactivation. With `effects`, it shows the share that is certified to have the cluster's sign.
    """
    geometry, landscape = (
        require_brain_geometry(family),
        StatisticOnGraph.from_family(family, 26, None, None, None),
    )
    table = clusters.table.assign(number=range(1, len(clusters) + 1))
    table = table[table["min_true"] > 0]
    statistic, heights = (
        landscape.statistic,
        np.nan_to_num(landscape.oriented_statistic, nan=-np.inf),
    )
    signs: Array | None = None
    if geometry.alternative != "two-sided":
        signs = np.full(len(table), 1 if geometry.alternative == "greater" else -1)
    elif (statistic < 0).any() and "threshold" in table:  # an area may hold both signs
        signs = np.sign(table["peak_statistic"].to_numpy())
    tdp = table["min_tdp"].to_numpy() * (1 if signs is None else signs)
    sign_labels = ("activation", "deactivation")
    if effects is not None and signs is not None:
        sign_counts = tabulate_set_effects(
            effects, {name: clusters[name] for name in table.index}, None
        )
        sign_counts = limit_effect_table_to_discoveries(
            sign_counts, table["min_true"], hypotheses_from(family).one_sided_direction
        )
        shares = (
            np.where(signs > 0, sign_counts["min_up"], sign_counts["min_down"])
            / sign_counts["size"]
        ).to_numpy()
        tdp = signs * np.maximum(
            shares, _SMALLEST_PAINTED_VALUE
        )  # a cluster without a certified sign is drawn too
    elif geometry.alternative == "two-sided" and guarantee_of(family).claim is None:
        sign_labels = (f"{geometry.scale} > 0", f"{geometry.scale} < 0")
    values = np.zeros(len(statistic))
    # Paint the largest first, so that an inner cluster covers its parent.
    for j in np.argsort(-table["size"].to_numpy(), kind="stable"):
        values[clusters[table.index[j]]] = tdp[j]
    numbered: dict[str, Array] = {}
    for name, number in table["number"].items():
        from_peak = clusters[name][np.argsort(-heights[clusters[name]], kind="stable")]
        # An inner cluster, such as 2.1, shares the number of its outermost cluster.
        text = name.partition(".")[0] if "threshold" in table else str(number)
        if len(numbered) < _MAX_NUMBERED_CLUSTERS:
            numbered.setdefault(text, from_peak)
    if signs is None:
        # Areas are large and their shares small, so the colours end at the largest tenth reached.
        highest = 1 if "threshold" in table else np.ceil(10 * tdp.max(initial=0.01)) / 10
        return BrainOverlay(geometry, values, _UNSIGNED_COLOURS, 0, numbered, highest=highest)
    return BrainOverlay(geometry, values, _SIGNED_COLOURS, -1, numbered, sign_labels)


def _count_rows_of_brain_views(geometry: Geometry) -> int:
    """Return the number of rows in the figure: one for a volume, plus one for any surfaces."""
    return bool(geometry.surfaces) + bool(geometry.n_voxels)


def _figure_size(geometry: Geometry) -> tuple[float, float]:
    """Return the width and the height of the figure, in inches."""
    return 10, 1 + 2.2 * _count_rows_of_brain_views(geometry)


def _draw_views_and_colour_bar(
    overlay: BrainOverlay,
    colour_bar_label: str,
    display: str,
    background: Image | None,
    cuts: Array | None,
    ax: Axes | None,
) -> Axes:
    """Draw the volume, the surfaces and the colour bar in the area of `ax`, or in a new figure."""
    geometry = overlay.geometry
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.figure(figsize=_figure_size(geometry)).add_axes(_AXES_BOX)
    ax.set_axis_off()
    left, bottom, width, height = ax.get_position().bounds
    width, height = 0.89 * width, height / _count_rows_of_brain_views(geometry)
    if geometry.n_voxels:
        if (
            background is None
            and len(geometry.voxels)
            and (reason := why_not_in_mni_space(geometry))
        ):
            warn(
                f"the map {reason}, but is drawn on the MNI template; give its anatomy as "
                f"{option('background')}"
            )
        canvas = ax.figure.add_axes((left, bottom, width, height))
        draw_volume(overlay, canvas, display, background, cuts)
        bottom += height
    if geometry.surfaces:
        draw_surfaces(overlay, ax.figure, (left, bottom, width, height))
    _draw_colour_bar(overlay, ax, colour_bar_label)
    return ax


def _draw_colour_bar(overlay: BrainOverlay, ax: Axes, label: str) -> None:
    """Draw the colour bar. For signed values it shows only the tested directions, each labelled."""
    bar = ax.inset_axes((0.915, 0.13, 0.015, 0.74))
    scale = ScalarMappable(Normalize(overlay.lowest, overlay.highest), overlay.colours)
    ax.figure.colorbar(scale, cax=bar).set_label(label, fontsize=9)
    if overlay.lowest < 0:
        ticks = np.linspace(-1, 1, 5)
        bar.set_yticks(ticks, [f"{abs(tick):g}" for tick in ticks])
        alternative = overlay.geometry.alternative
        bar.set_ylim(0 if alternative == "greater" else -1, 0 if alternative == "less" else 1)
        text_style: dict[str, Any] = {"transform": bar.transAxes, "ha": "center", "fontsize": 9}
        if alternative != "less":
            bar.text(0.5, 1.04, overlay.sign_labels[0], va="bottom", **text_style)
        if alternative != "greater":
            bar.text(0.5, -0.04, overlay.sign_labels[1], va="top", **text_style)


def make_clusters_figure(
    family: ReferenceFamily,
    clusters_to_draw: Clusters,
    display: str | None = None,
    background: Image | None = None,
    cuts: Sequence[float] | None = None,
    effects: EffectBounds | None = None,
) -> Figure:
    """Return a new figure of `plot.clusters`, without opening a window."""
    figure = Figure(figsize=_figure_size(require_brain_geometry(family)))
    clusters(
        family,
        clusters_to_draw,
        display,
        background=background,
        cuts=cuts,
        effects=effects,
        ax=figure.add_axes(_AXES_BOX),
    )
    return figure
