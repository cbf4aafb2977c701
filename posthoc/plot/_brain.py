"""Pictures of a map of true discovery proportions."""

import warnings
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from posthoc._checks import check_choice
from posthoc._errors import require
from posthoc.neuro._volumes import Volume

_SIZE = (9, 3.2)
_FILL = (0, 0, 0.97, 1)


def brain(
    image: Any, display: str = "glass", *, background: Any = None, ax: Axes | None = None
) -> Axes:
    """A map from `neuro.tdp_map`, on a "glass" brain or on "slices". Needs the `neuro` extra.

    The glass brain and the default background are in MNI space. For another space, draw slices on
    a `background` image of your own.
    """
    check_choice(display, "display", ("glass", "slices"))
    plotting, volume = require("nilearn.plotting", "neuro"), Volume.read(image, "image")
    image = require("nibabel", "neuro").Nifti1Image(volume.single.astype(float), volume.affine)
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.figure(figsize=_SIZE).add_axes(_FILL)
    figure = ax.figure
    ax.set_axis_off()
    left, bottom, width, height = ax.get_position().bounds
    options = {
        "figure": figure,
        "axes": figure.add_axes((left, bottom, 0.9 * width, height)),
        "cmap": "viridis",
        "vmin": 0,
        "vmax": 1,
        "threshold": 1e-9,
        "colorbar": False,
        "resampling_interpolation": "nearest",
    }
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # that an empty map is empty
        if display == "glass":
            plotting.plot_glass_brain(image, display_mode="lyrz", **options)
        else:
            options |= {} if background is None else {"bg_img": background}
            cuts = 5 if np.any(volume.single) else [0]
            plotting.plot_stat_map(image, display_mode="z", cut_coords=cuts, **options)
    bar = ax.inset_axes((0.915, 0.15, 0.015, 0.7))
    scale = ScalarMappable(Normalize(0, 1), "viridis")
    figure.colorbar(scale, cax=bar, label="True discovery proportion,\nat least")
    return ax


def brain_figure(image: Any, display: str = "glass") -> Figure:
    figure = Figure(figsize=_SIZE)
    brain(image, display, ax=figure.add_axes(_FILL))
    return figure
