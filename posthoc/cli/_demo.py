"""`posthoc demo`."""

from pathlib import Path
from typing import Annotated


def demo(
    *,
    plot: Annotated[Path, "Draw the envelopes in this file. Default: posthoc-demo.png."] = Path(
        "posthoc-demo.png"
    ),
    seed: Annotated[int, "The seed of the study and of its permutations. Default: 0."] = 0,
    write: Annotated[
        Path | None,
        "Only write the files of two simulated studies to this folder, to try analyze on.",
    ] = None,
) -> None:
    """Simulate a study, and show the Simes and calibrated bounds beside the truth."""
    from posthoc.analysis import demo_simes_versus_calibrated_table, write_demo_study
    from posthoc.cli._command import PICTURE_SUFFIXES
    from posthoc.cli._printing import write_or_print_table
    from posthoc.io import check_output_path

    if write is not None:
        print(write_demo_study(write, seed))
    else:
        check_output_path(plot, PICTURE_SUFFIXES, [])
        write_or_print_table(demo_simes_versus_calibrated_table(plot, seed), None)
