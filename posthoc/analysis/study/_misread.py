"""Designs that run, but may not be what the user meant."""

import numpy as np

from posthoc._remedies import option
from posthoc.analysis.study._design import Subset
from posthoc.analysis.study._question import Question
from posthoc.hypotheses import Caveats, warn_without_stopping
from posthoc.samples import MANY_LEVELS, names_subjects
from posthoc.stats import Fit

_LARGE_BLOCK = 4  # samples; a subject seldom has as many that are alike in every way


def design_caveats(question: Question, subset: Subset, fit: Fit, where: str) -> Caveats:
    """Warn of signs that the design is not what the user meant, and return the caveats."""
    texts = [*_numbered_subjects(question, subset), *_means_of_batches(subset, fit)]
    if question.alternative == "two-sided":
        texts += _repeated(subset, fit)
    return tuple(warn_without_stopping(where + text) for text in texts)


def _numbered_subjects(question: Question, subset: Subset) -> list[str]:
    """Return a warning text for each column that seems to number subjects but is fitted
    as a slope.
    """
    texts, sheet = [], subset.coded.sheet
    for name in sorted(question.numbers - question.tested_columns):
        values, is_named = sheet[name], names_subjects(name) or name.lower() == "pair"
        if not is_named or values.dtype.kind not in "fiu" or values.is_unique:
            continue
        # A name such as patient_age is no numbering, which runs in steps and repeats throughout.
        sizes = values.value_counts()
        if (
            (values % 1 == 0).all()
            and len(sizes) > 2
            and sizes.median() > 1
            and sizes.nunique() <= 2
        ):
            flag = option("pair" if sizes.max() == 2 else "block", name)
            texts.append(
                f"{name} seems to number subjects, but is fitted as a slope, which does not allow "
                f"for their differences. Take it out of the model, and give {flag}"
            )
    return texts


def _means_of_batches(subset: Subset, fit: Fit) -> list[str]:
    """Return a warning text if a few large blocks were taken for subjects, and their
    means tested.
    """
    blocks = subset.blocks
    if fit.subjects is None or blocks is None or names_subjects(str(blocks.name)):
        return []
    sizes = blocks.value_counts()
    has_visits = subset.coded.sheet.groupby(np.asarray(blocks)).nunique().max(axis=None) > 1
    if len(sizes) >= MANY_LEVELS or sizes.median() < _LARGE_BLOCK or has_visits:
        return []
    return [
        f"the means of the {len(fit.subjects)} levels of {blocks.name} were tested, and not the "
        f"{len(blocks):,} samples. That is right if each level is one subject, or if the claim is "
        "about further sites or batches like these. If the samples are independent and the claim "
        f"is about these levels, leave out {option('block')}"
    ]


def _repeated(subset: Subset, fit: Fit) -> list[str]:
    """Return a warning text if this contrast is the same test as an earlier one."""
    for earlier in subset.fits[: subset.fits.index(fit)]:
        ours, theirs = (own.model.basis[: own.model.n_tested] for own in (fit, earlier))
        is_alike = (fit.samples_key, fit.rows_key) == (earlier.samples_key, earlier.rows_key)
        if (
            is_alike
            and ours.shape == theirs.shape
            and np.isclose(((ours @ theirs.T) ** 2).sum(), len(ours))
        ):
            return [
                f"this is the same test as {earlier.name!r}, so the total counts each of its "
                "discoveries twice. Give one of the two: the findings count each direction"
            ]
    return []
