"""Pictures of sorted p-values against thresholds."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes

from posthoc._checks import check_count
from posthoc._errors import InputError
from posthoc._inputs import Seed
from posthoc.calibration import check_calibratable_test, null_draws
from posthoc.families import ThresholdFamily
from posthoc.hypotheses import hypotheses_from
from posthoc.plot._style import (
    GREY,
    VERMILION,
    cycle_line_styles,
    get_or_create_despined_axes,
    pair_with_legend_labels,
)
from posthoc.procedures import Rejections
from posthoc.stats import TestResult


def calibration(
    test: TestResult,
    family: ThresholdFamily,
    *,
    n_curves: int = 50,
    k_max: int | None = None,
    rng: Seed = 0,
    ax: Axes | None = None,
) -> Axes:
    """Sorted p-values under a sample of permutations, the observed ones, and the thresholds.

    About a share α of the permuted curves dip under the thresholds.

    Parameters
    ----------
    test
        The test that was calibrated.
    family
        The result of `calibrate`.
    n_curves
        The number of permutations to draw.
    k_max
        The last rank to show.
    rng
        A seed, a NumPy Generator, or None for a new seed.
    ax
        The matplotlib axes to draw on. By default a new figure is made.

    Returns
    -------
    Axes
        The matplotlib axes that were drawn on.

    Examples
    --------
    >>> import posthoc as ph
    >>> study = ph.simulate.two_groups(m=500, effect=2, rng=0)
    >>> test = ph.two_sample(study.X, study.groups)
    >>> ax = ph.plot.calibration(test, ph.calibrate(test, rng=0))
    """
    hypotheses = hypotheses_from(check_calibratable_test(test, "plot.calibration"))
    thresholds = family.thresholds if isinstance(family, ThresholdFamily) else None
    if thresholds is None or family.m != hypotheses.m:
        raise InputError("family must be a family of thresholds on all the hypotheses of this test")
    k = min(len(thresholds), hypotheses.m if k_max is None else check_count(k_max, "k_max"))
    draws = null_draws(test, check_count(n_curves, "n_curves") + 1, None, rng)
    curves, ranks = (
        draws.smallest_pvalues_per_draw(np.flatnonzero(hypotheses.is_tested), k),
        np.arange(1, k + 1),
    )
    # The axis of ranks is logarithmic, so 400 ranks that are evenly spaced on it are enough.
    shown = np.unique(np.geomspace(1, k, 400).round().astype(int)) - 1
    ax = get_or_create_despined_axes(ax)
    # The first draw is the identity, which gives the observed p-values.
    for at, curve in enumerate(curves[1:]):
        label = None if at else f"{len(curves) - 1} permutations"
        ax.plot(ranks[shown], curve[shown], color=GREY, linewidth=0.6, alpha=0.6, label=label)
    ax.plot(ranks[shown], curves[0, shown], color="black", linewidth=1.8, label="Observed")
    label = f"Thresholds (α = {family.alpha:g}"
    label += ")" if family.lambda_ is None else f", λ = {family.lambda_:.3g})"
    ax.plot(ranks[shown], thresholds[shown], "--", color=VERMILION, linewidth=2, label=label)
    ax.set_xscale("log")
    ax.set_yscale("log", nonpositive="mask")
    ax.set(xlabel="Rank", ylabel="Sorted p-value")
    ax.set_ylim(top=1)
    ax.legend(frameon=False, loc="lower right")
    return ax


def critical_values(
    results: Rejections | Sequence[Rejections] | Mapping[str, Rejections],
    *,
    k_max: int | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Sorted p-values against the critical values of one result of `reject`, or of several.

    Parameters
    ----------
    results
        One result of `reject`, or several.
    k_max
        The last rank to show, by default twice the number of rejections.
    ax
        The matplotlib axes to draw on. By default a new figure is made.

    Returns
    -------
    Axes
        The matplotlib axes that were drawn on.

    Examples
    --------
    >>> import posthoc as ph
    >>> study = ph.simulate.two_groups(m=500, effect=2, rng=0)
    >>> test = ph.two_sample(study.X, study.groups)
    >>> ax = ph.plot.critical_values([ph.reject(test, "bh"), ph.reject(test, "holm")])
    """
    labelled = pair_with_legend_labels(results, Rejections, "results")
    sorted_p = [np.sort(result.pvalue)[: len(result.critical_values)] for _, result in labelled]
    if any(not np.array_equal(p, sorted_p[0]) for p in sorted_p):
        raise InputError("results must come from the same p-values, with the same weights")
    counts = [int(result.rejected.sum()) for _, result in labelled]
    k = max(20, 2 * max(counts)) if k_max is None else check_count(k_max, "k_max")
    p = sorted_p[0][:k]
    ranks, ax = np.arange(1, len(p) + 1), get_or_create_despined_axes(ax)
    ax.scatter(ranks, p, s=9, color="black", linewidths=0, label="p-values", rasterized=k > 2000)
    for (name, result), count, style in zip(labelled, counts, cycle_line_styles(), strict=False):
        label = f"{name}: {count:,} rejected at α = {result.alpha:g}"
        ax.plot(ranks, result.critical_values[:k], label=label, **style)
    top = 1.7 * max(result.critical_values[len(p) - 1] for _, result in labelled) or 1
    ax.set(xlabel="Rank", ylabel="Sorted p-value", xlim=(0, len(p) + 1), ylim=(-0.02 * top, top))
    ax.legend(frameon=False, loc="upper left", fontsize="small")
    return ax
