"""`posthoc calibrate`."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

from typer import Argument

from posthoc._checks import check_count, check_level
from posthoc._errors import InputError, note, require
from posthoc.analysis._design import make_test
from posthoc.analysis._options import DesignOptions, FileOptions, MethodOptions, refuse
from posthoc.analysis._sources import build_family
from posthoc.calibration import _calibrate
from posthoc.calibration._templates import NAMED_TEMPLATES, LearnedTemplate, ShiftedTemplate
from posthoc.cli._command import describe
from posthoc.families._base import ReferenceFamily
from posthoc.hypotheses._hypotheses import hypotheses_from
from posthoc.io._output import check_output
from posthoc.io._saved import load, save


def calibrate(
    matrix: Annotated[
        list[Path],
        Argument(help="A matrix (table, GCT, .npy, .h5ad or Matrix Market), or subjects' maps."),
    ],
    *,
    output: Annotated[Path, "The .posthoc file to write."],
    design: DesignOptions,
    alpha: Annotated[float, "The level."] = 0.05,
    method: Annotated[
        str | None,
        "For designs too small to permute: bound the p-values by closed-simes, closed-hommel, "
        "simes or hommel instead.",
    ] = None,
    template: Annotated[
        str, "linear, balanced, beta, shifted (with --delta), or a learned template's file."
    ] = "linear",
    delta: Annotated[int | None, "The shift of the shifted template."] = None,
    k_max: Annotated[int | None, "The number of thresholds: all by default."] = None,
    n_permutations: Annotated[int, "How many."] = 1000,
    step_down: Annotated[
        bool,
        "Calibrate again without the sure discoveries.",
    ] = True,
    seed: Annotated[int, "Of the permutations."] = 0,
    jobs: Annotated[int | None, "Threads: one for each core by default."] = None,
    scheduler: Annotated[str | None, "The address of a Dask scheduler."] = None,
    learn_template: Annotated[bool, "These are training data: save a template instead."] = False,
    files: FileOptions,
) -> None:
    """Calibrate bounds to the dependence in a data set, and save them.

    Choose the level, the test and the template before looking at the results.
    """
    check_output(
        output,
        [""],
        [*matrix, design.samples, *(design.mask or []), *(design.mesh or []), template],
    )
    check_level(alpha, "--alpha")
    check_count(seed, "--seed", 0)
    check_count(n_permutations, "--n-permutations")
    curves = _template(template, delta)
    if method is not None:
        refuse(
            "applies to permutations, so not with --method",
            template=template != "linear",
            k_max=k_max,
            scheduler=scheduler,
            learn_template=learn_template,
            n_permutations=n_permutations != 1000,
        )
        return _finish(
            build_family(make_test(matrix, design, files), MethodOptions(method, alpha)), output
        )
    test = make_test(matrix, design, files)
    with _client(scheduler) as client:
        common: dict[str, Any] = {
            "n_permutations": n_permutations, "rng": seed, "n_jobs": jobs, "client": client,
        }  # fmt: skip
        if learn_template:
            learned = _calibrate.learn_template(
                test, k_max=1000 if k_max is None else k_max, **common
            )
            save(learned, output)
            note(f"saved the {learned} to {output}; use it only on other data")
            return
        family = _calibrate.calibrate(
            test,
            alpha,
            template=curves,
            k_max=k_max,
            step_down=step_down,
            progress=sys.stderr.isatty(),
            **common,
        )
    _finish(family, output)


def _finish(family: ReferenceFamily, output: Path) -> None:
    save(family, output)
    describe(family)
    note(f"in all, {family.bound(hypotheses_from(family).tested)}\nsaved to {output}")


def _template(name: str, delta: int | None) -> Any:
    if name == "shifted":
        if delta is None:
            raise InputError("--template shifted needs --delta: the largest set size to give up")
        return ShiftedTemplate(delta)
    refuse("needs --template shifted", delta=delta)
    if name in NAMED_TEMPLATES:
        return name
    learned = load(name) if Path(name).exists() else None
    if not isinstance(learned, LearnedTemplate):
        raise InputError(
            "--template must be linear, balanced, beta, shifted, or a file made with "
            f"--learn-template; got {name!r}"
        )
    return learned


@contextmanager
def _client(address: str | None) -> Iterator[Any]:
    if address is None:
        yield None
        return
    distributed = require("distributed", "dask")
    try:
        client = distributed.Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"--scheduler: no Dask scheduler answers at {address} ({error})") from None
    with client:
        yield client
