"""Run the test that a design specifies on a study's samples."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Unpack

from posthoc._errors import log_note
from posthoc._remedies import option
from posthoc.analysis._data import DataLike, InputData, wrap_input_data
from posthoc.analysis._keyword_types import ReadTestKeywords
from posthoc.analysis._keywords import (
    add_options_to_docstring,
    build_option_group,
    refuse_unknown_keywords,
)
from posthoc.analysis._options import (
    DesignOptions,
    FileOptions,
    GeneOptions,
    NameMatchingOptions,
    refuse_options_if_set,
)
from posthoc.analysis._sources import make_name_matcher
from posthoc.analysis.study._causes import AlternativeExplanations, warn_of_alternative_explanations
from posthoc.analysis.study._design import (
    SampleSubsetModel,
    StudyDesign,
    build_design,
    prefix_errors_with_subset,
)
from posthoc.analysis.study._estimated import warn_of_latent_factor_covariates
from posthoc.analysis.study._misread import warn_of_unintended_design
from posthoc.analysis.study._question import (
    LINEAR_MODEL,
    read_input_and_requested_design,
    with_fsgd_covariates,
)
from posthoc.analysis.study._reading import read_study
from posthoc.analysis.study._statistics import BOOTSTRAP, STATISTICS
from posthoc.analysis.study._transform import Preprocessor
from posthoc.analysis.study._words import wording_for_contrast
from posthoc.io import replace_folders_with_abundance_files
from posthoc.samples import Matrix
from posthoc.stats import (
    ContrastFit,
    TestResult,
    attach_wording_and_caveats,
    correlation,
    join_contrast_tests,
    one_sample,
    run_contrast_tests,
    run_paired_test,
)

_GROUPS = DesignOptions, GeneOptions, FileOptions


@add_options_to_docstring(*_GROUPS)
def read_test(data: DataLike, **options: Unpack[ReadTestKeywords]) -> TestResult:
    """Test a matrix or subjects' maps by a design, as `posthoc calibrate` does.

    Parameters
    ----------
    data
        The files of a matrix or of subjects' maps. It may also be images, a DataFrame, an array or
        an AnnData object, whose `obs` is then the sheet.
    **options
        That command's flags for the design and the files, as keywords. They are listed below, and
        `samples` may be a DataFrame. With `formula` or `per`, a table of 100 rows or more gets a
        moderated test, unless `moderate="none"`. A row with gaps is tested on the values that it
        has, if those are at least half.

    Returns
    -------
    TestResult
        Ready for `calibrate`. With several contrasts its hypotheses are the pairs (contrast,
        label): see `by_contrast` and `overlap`.

    See Also
    --------
    analyze : Chooses the method too, and writes the results.

    Examples
    --------
    >>> import pandas as pd
    >>> import posthoc as ph
    >>> sheet = pd.DataFrame({"dose": list("aabbcc")})
    >>> X = pd.DataFrame({"ABL1": [1.0, 1.2, 3.1, 2.9, 0.9, 1.1]})
    >>> test = ph.read_test(X, samples=sheet, formula="~ dose", contrast="dose: b vs a")
    >>> test.effect.round(2).to_dict()
    {'ABL1': 1.9}
    """
    refuse_unknown_keywords(options, "read_test", *_GROUPS)
    wrapped_data = wrap_input_data(data, keywords := dict(options))
    design, genes = (
        build_option_group(DesignOptions, keywords),
        build_option_group(GeneOptions, keywords),
    )
    return read_and_test_study(
        wrapped_data, design, genes, build_option_group(FileOptions, keywords), tests_gaps=True
    )


def read_and_test_study(
    data: InputData,
    options: DesignOptions,
    gene_options: GeneOptions,
    file_options: FileOptions,
    tests_gaps: bool = False,
) -> TestResult:
    """Read a study and run the test that the options specify, without `analyze`'s own choices.

    With `tests_gaps`, hypotheses with missing values are tested on the values that they have.
    """
    options = with_fsgd_covariates(options)
    data, question = read_input_and_requested_design(data, options, file_options)
    if not options.declares_count_data:
        refuse_options_if_set(f"needs {option('log_cpm', True)}", min_samples=options.min_samples)
    if not gene_options.by_gene and (
        not data.paths or len(replace_folders_with_abundance_files(data.paths)) == 1
    ):
        refuse_options_if_set(f"needs {option('by_gene', True)} here", **vars(gene_options))
    matcher = make_name_matcher(NameMatchingOptions(**vars(gene_options)), file_options)
    study = read_study(data, question, options, file_options, matcher, None, tests_gaps)
    design, samples = build_design(question, study.samples, options.skip_incomplete)
    if design.prior and not question.moderate:
        log_note(f"the test is moderated; {option('moderate', 'none')} tests each row on its own")
    transform = Preprocessor(design, matcher, options.declares_count_data, options.min_samples)
    return run_tests_and_check_explanations(design, transform.apply_to_contrasts(samples))[0]


def run_tests_and_check_explanations(
    design: StudyDesign, values: Mapping[str, Matrix]
) -> tuple[TestResult, list[AlternativeExplanations]]:
    """Test every contrast of the design, and check what else could explain its differences.

    `values` holds each contrast's matrix. Return the test, which is a joint one for several
    contrasts, and a list with each contrast's `AlternativeExplanations`.
    """
    question, tests, causes = design.question, dict[str, TestResult](), []
    for level, subset in design.subsets.items():
        for fits in design.fits_grouped_by_samples(level):
            with prefix_errors_with_subset(level, question):
                group_tests = _test_contrasts(
                    design, subset, list(fits.values()), values[next(iter(fits))]
                )
            tests |= dict(zip(fits, group_tests.values(), strict=True))
    for name, subset, fit in design.contrast_names_subsets_and_fits:
        X, test = values[name], tests.pop(name)  # which puts them in the order asked for
        causes.append(
            warn_of_alternative_explanations(
                question, fit, X, test, design.contrast_message_prefix(name)
            )
        )
        caveats = (
            warn_of_unintended_design(question, subset, fit, design.contrast_message_prefix(name))
            + causes[-1].caveats
        )
        caveats += warn_of_latent_factor_covariates(
            subset, fit, X, design.contrast_message_prefix(name)
        )
        tests[name] = attach_wording_and_caveats(
            test, wording_for_contrast(design, fit, X), caveats
        )
    if question.per is None and len(tests) == 1:
        return next(iter(tests.values())), causes
    return join_contrast_tests(tests, design.reason_to_permute_separately), causes


def _test_contrasts(
    design: StudyDesign, subset: SampleSubsetModel, fits: list[ContrastFit], X: Matrix
) -> dict[str, TestResult]:
    """Run the design's statistic on contrasts that share the matrix X, and return their tests."""
    question, statistic = design.question, design.kind_of_test
    alternative, null_value, blocks = question.alternative, question.null_value, subset.blocks
    if statistic == LINEAR_MODEL:
        are_all_contrasts = len(fits) == len(subset.fits)
        return run_contrast_tests(X, fits, alternative, design.prior, null_value, are_all_contrasts)
    if statistic == "one-sample":
        log_note(
            f"with no {option('group')}, the mean of the {X.shape[0]:,} samples is tested "
            f"against {null_value or 0:g}"
        )
        return {"": one_sample(X, alternative=alternative, null_value=null_value)}
    group = str(question.group)
    groups = X.described_by[group]
    if statistic == "correlation":
        spreads = "weighted" if fits[0].is_weighted else "equal"
        return {"": correlation(X, groups, alternative=alternative, blocks=blocks, spreads=spreads)}
    if statistic == "paired":
        in_first = subset.coded.values[group][:, 1] > 0
        return {
            "": run_paired_test(X, in_first, blocks, str(fits[0].effect_description), alternative)
        }
    run_test = (BOOTSTRAP if statistic == "bootstrap" else STATISTICS[statistic]).test
    assert run_test is not None
    reference = subset.coded.levels[group][0]
    return {"": run_test(X, groups, alternative=alternative, reference=reference, blocks=blocks)}
