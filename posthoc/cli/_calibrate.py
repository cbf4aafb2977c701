"""`posthoc calibrate`."""

from pathlib import Path
from typing import Annotated

from typer import Argument

from posthoc._remedies import option
from posthoc.analysis import (
    CALIBRATION_METHODS,
    CalibrationOptions,
    DesignOptions,
    FamilyMethodOptions,
    FileOptions,
    GeneOptions,
    refuse_options_if_set,
)


def calibrate(
    matrix: Annotated[
        list[Path],
        Argument(help="A matrix (table, GCT, .npy, .h5ad or Matrix Market), or subjects' maps."),
    ],
    *,
    output: Annotated[Path, "The .posthoc file to write."],
    design_options: DesignOptions,
    alpha: Annotated[float, "The chance that any bound is wrong. Default: 0.05."] = 0.05,
    method: Annotated[
        str | None,
        "Use calibrate-split to calibrate each contrast alone, at its share of --alpha. For a "
        "design that is too small to permute, use simes with --template balanced and --moderate "
        "capped. The other closed forms are closed-simes, closed-hommel and hommel. "
        "Default: calibrate.",
    ] = None,
    calibration: CalibrationOptions,
    learn_template: Annotated[
        bool, "Take these for training data, and save a learned template instead."
    ] = False,
    gene_options: GeneOptions,
    file_options: FileOptions,
) -> None:
    """Calibrate bounds to the dependence in a data set, and save them.

    Choose the level, the test and the template before looking at the results.
    """
    from posthoc._checks import check_significance_level
    from posthoc._errors import log_note
    from posthoc.analysis import (
        InputData,
        build_family,
        calibrate_family_with_options,
        check_calibration_options,
        inequality_for_method,
        learn_template_with_options,
        read_and_test_study,
    )
    from posthoc.cli import _printing
    from posthoc.hypotheses import hypotheses_from
    from posthoc.io import check_output_path, save

    inputs = [
        *matrix,
        design_options.samples,
        *(design_options.mask or []),
        *(design_options.mesh or []),
        gene_options.id_map,
    ]
    check_output_path(output, [""], [*inputs, calibration.template])
    check_significance_level(alpha, option("alpha"))
    check_calibration_options(calibration)
    uses_permutations = method is None or method in CALIBRATION_METHODS
    closed_form = FamilyMethodOptions(method, alpha, template=calibration.template)
    if not uses_permutations:
        reason = f"applies to permutations, so not with {option('method')}"
        refuse_options_if_set(
            reason, **calibration.permutation_only_options, learn_template=learn_template
        )
        inequality_for_method(closed_form)  # for its refusals, before the data are read
    test = read_and_test_study(InputData(matrix), design_options, gene_options, file_options)
    if learn_template:
        save(template := learn_template_with_options(test, calibration), output)
        log_note(f"saved the {template} to {output}; use it only on other data")
        return
    family = (
        calibrate_family_with_options(test, alpha, calibration, method)
        if uses_permutations
        else build_family(test, closed_form)
    )
    save(family, output)
    _printing.note_method_and_warn_of_caveats(family)
    log_note(f"in all, {family.bound(hypotheses_from(family).is_tested)}\nsaved to {output}")
