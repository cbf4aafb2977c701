"""`posthoc demo`."""

from pathlib import Path
from typing import Annotated

import pandas as pd

from posthoc._errors import note
from posthoc.calibration._calibrate import calibrate
from posthoc.calibration._inequalities import simes
from posthoc.cli._command import PICTURE_SUFFIXES, emit
from posthoc.io._output import check_output
from posthoc.simulate import two_groups
from posthoc.stats._two_sample import two_sample


def demo(
    *,
    plot: Annotated[Path, "Draw the envelopes here."] = Path("posthoc-demo.png"),
    seed: Annotated[int, "Of the study and of its permutations."] = 0,
) -> None:
    """Simulate a study, and show the Simes and calibrated bounds beside the truth."""
    from posthoc.plot._bounds import envelope_figure
    from posthoc.plot._style import save_figure

    check_output(plot, PICTURE_SUFFIXES, [])
    study = two_groups(m=5000, sizes=(30, 30), signal=0.08, effect=1.0, correlation=0.4, rng=seed)
    test = two_sample(study.X, study.groups)
    families = {"Simes": simes(test, 0.1), "Calibrated": calibrate(test, 0.1, rng=seed + 1)}
    ranking, sizes = test.pvalue.argsort(), (50, 100, 200, 400, 800)
    table = pd.DataFrame({"set": [f"top {k}" for k in sizes], "size": sizes})
    for name, family in families.items():
        table[f"{name.lower()}_min_true"] = [family.bound(ranking[:k]).min_true for k in sizes]
    table["truth"] = [int(study.is_signal[ranking[:k]].sum()) for k in sizes]
    save_figure(envelope_figure(families), plot)
    emit(table, None)
    note(
        f"A simulated study: 5,000 correlated genes, {study.is_signal.sum()} of which truly differ "
        "between two groups of 30.\nWith 90% confidence (alpha = 0.1), each list holds at least "
        f"this many true discoveries.\nCalibration adapts to the correlation: lambda = "
        f"{families['Calibrated'].lambda_:.3g}, where Simes uses 0.1.\nThe envelopes are in {plot}."
    )
