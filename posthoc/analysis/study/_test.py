"""From a study's samples and its design to a test."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Unpack

from posthoc._errors import note
from posthoc._remedies import option
from posthoc.analysis._data import Data, DataLike, as_data
from posthoc.analysis._keyword_types import ReadTestKeywords
from posthoc.analysis._keywords import check_keywords, group_from, listing_keywords
from posthoc.analysis._options import DesignOptions, FileOptions, GeneOptions, NameOptions, refuse
from posthoc.analysis._sources import make_matcher
from posthoc.analysis.study._causes import OtherCauses, other_causes
from posthoc.analysis.study._design import Design, Subset, in_subset, resolved
from posthoc.analysis.study._estimated import estimated_covariates
from posthoc.analysis.study._misread import design_caveats
from posthoc.analysis.study._question import LINEAR_MODEL, read_question, with_file_covariates
from posthoc.analysis.study._reading import read_study
from posthoc.analysis.study._statistics import BOOTSTRAP, STATISTICS
from posthoc.analysis.study._transform import Transform
from posthoc.analysis.study._words import wording_for
from posthoc.io import sample_files
from posthoc.samples import Matrix
from posthoc.stats import (
    Fit,
    TestResult,
    contrast_tests,
    correlation,
    described,
    joint_test,
    one_sample,
    paired,
)

_GROUPS = DesignOptions, GeneOptions, FileOptions


@listing_keywords(*_GROUPS)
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
    check_keywords(options, "read_test", *_GROUPS)
    given = as_data(data, rest := dict(options))
    design, genes = group_from(DesignOptions, rest), group_from(GeneOptions, rest)
    return make_test(given, design, genes, group_from(FileOptions, rest), tests_gaps=True)


def make_test(
    data: Data,
    options: DesignOptions,
    genes: GeneOptions,
    files: FileOptions,
    tests_gaps: bool = False,
) -> TestResult:
    """Read a study and return its test as the options specify it, without making a plan."""
    options = with_file_covariates(options)
    data, question = read_question(data, options, files)
    if not options.normalises:
        refuse(f"needs {option('log_cpm', True)}", min_samples=options.min_samples)
    if not genes.by_gene and (not data.paths or len(sample_files(data.paths)) == 1):
        refuse(f"needs {option('by_gene', True)} here", **vars(genes))
    matcher = make_matcher(NameOptions(**vars(genes)), files)
    study = read_study(data, question, options, files, matcher, None, tests_gaps)
    design, samples = resolved(question, study.samples, options.skip_incomplete)
    if design.prior and not question.moderate:
        note(f"the test is moderated; {option('moderate', 'none')} tests each row on its own")
    transform = Transform(design, matcher, options.normalises, options.min_samples)
    return run_design(design, transform.by_contrast(samples))[0]


def run_design(
    design: Design, values: Mapping[str, Matrix]
) -> tuple[TestResult, list[OtherCauses]]:
    """Return the test, joint if there are several, and each contrast's other possible causes."""
    question, tests, causes = design.question, dict[str, TestResult](), []
    for level, subset in design.subsets.items():
        for fits in design.by_samples(level):
            with in_subset(level, question):
                own = _tests_of(design, subset, list(fits.values()), values[next(iter(fits))])
            tests |= dict(zip(fits, own.values(), strict=True))
    for name, subset, fit in design.contrasts:
        X, test = values[name], tests.pop(name)  # which puts them in the order asked for
        causes.append(other_causes(question, fit, X, test, design.where(name)))
        caveats = design_caveats(question, subset, fit, design.where(name)) + causes[-1].caveats
        caveats += estimated_covariates(subset, fit, X, design.where(name))
        tests[name] = described(test, wording_for(design, fit, X), caveats)
    if question.per is None and len(tests) == 1:
        return next(iter(tests.values())), causes
    return joint_test(tests, design.why_apart), causes


def _tests_of(design: Design, subset: Subset, fits: list[Fit], X: Matrix) -> dict[str, TestResult]:
    """Run the design's statistic on contrasts that share the matrix X, and return their tests."""
    question, statistic = design.question, design.statistic
    alternative, null_value, blocks = question.alternative, question.null_value, subset.blocks
    if statistic == LINEAR_MODEL:
        are_all = len(fits) == len(subset.fits)
        return contrast_tests(X, fits, alternative, design.prior, null_value, are_all)
    if statistic == "one-sample":
        note(
            f"with no {option('group')}, the mean of the {X.shape[0]:,} samples is tested against "
            f"{null_value or 0:g}"
        )
        return {"": one_sample(X, alternative=alternative, null_value=null_value)}
    group = str(question.group)
    groups = X.described_by[group]
    if statistic == "correlation":
        spreads = "weighted" if fits[0].is_weighted else "equal"
        return {"": correlation(X, groups, alternative=alternative, blocks=blocks, spreads=spreads)}
    if statistic == "paired":
        in_first = subset.coded.values[group][:, 1] > 0
        return {"": paired(X, in_first, blocks, str(fits[0].words), alternative)}
    run = (BOOTSTRAP if statistic == "bootstrap" else STATISTICS[statistic]).test
    assert run is not None
    reference = subset.coded.levels[group][0]
    return {"": run(X, groups, alternative=alternative, reference=reference, blocks=blocks)}
