"""Warn of designs that run, but may not be what the user meant."""

import numpy as np

from posthoc._remedies import option
from posthoc.analysis.study._design import SampleSubsetModel
from posthoc.analysis.study._question import RequestedDesign
from posthoc.hypotheses import Caveats, warn_as_interpretation_caveat
from posthoc.samples import MIN_LEVELS_OF_SUBJECTS, is_named_like_subjects
from posthoc.stats import ContrastFit

# A subject seldom has this many samples that are alike in every way. It is a judgement.
_MIN_BATCH_SIZE = 4


def warn_of_unintended_design(
    question: RequestedDesign, subset: SampleSubsetModel, fit: ContrastFit, message_prefix: str
) -> Caveats:
    """Warn of signs that the design is not what the user meant, and return the caveats."""
    texts = [
        *_describe_numeric_subject_ids(question, subset),
        *_describe_batches_taken_for_subjects(subset, fit),
    ]
    if question.alternative == "two-sided":
        texts += _describe_duplicate_contrast(subset, fit)
    return tuple(warn_as_interpretation_caveat(message_prefix + text) for text in texts)


def _describe_numeric_subject_ids(
    question: RequestedDesign, subset: SampleSubsetModel
) -> list[str]:
    """Return a warning text for each column of subject IDs that is fitted as a number."""
    texts, sheet = [], subset.coded.sheet
    for name in sorted(question.numeric_columns - question.tested_design_variables(sheet)):
        values, has_subject_heading = (
            sheet[name],
            is_named_like_subjects(name) or name.lower() == "pair",
        )
        if not has_subject_heading or values.dtype.kind not in "fiu" or values.is_unique:
            continue
        # Subjects' numbers are whole, and each repeats about equally often, unlike a patient_age.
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


def _describe_batches_taken_for_subjects(subset: SampleSubsetModel, fit: ContrastFit) -> list[str]:
    """Return a warning text if blocks that look like batches were averaged as if subjects.

    Blocks look like batches if they are few and large, and no column of the sheet varies within
    them.
    """
    blocks = subset.blocks
    if fit.subjects is None or blocks is None or is_named_like_subjects(str(blocks.name)):
        return []
    sizes = blocks.value_counts()
    has_visits = subset.coded.sheet.groupby(np.asarray(blocks)).nunique().max(axis=None) > 1
    if len(sizes) >= MIN_LEVELS_OF_SUBJECTS or sizes.median() < _MIN_BATCH_SIZE or has_visits:
        return []
    return [
        f"the means of the {len(fit.subjects)} levels of {blocks.name} were tested, and not the "
        f"{len(blocks):,} samples. That is right if each level is one subject, or if the claim is "
        "about further sites or batches like these. If the samples are independent and the claim "
        f"is about these levels, leave out {option('block')}"
    ]


def _describe_duplicate_contrast(subset: SampleSubsetModel, fit: ContrastFit) -> list[str]:
    """Return a warning text if this contrast is the same test as an earlier one."""
    for earlier in subset.fits[: subset.fits.index(fit)]:
        basis, earlier_basis = (each.model.basis[: each.model.n_tested] for each in (fit, earlier))
        has_same_samples = (fit.sample_subset_key, fit.subject_grouping_key) == (
            earlier.sample_subset_key,
            earlier.subject_grouping_key,
        )
        # Orthonormal bases span the same space if their squared products sum to its dimension.
        if (
            has_same_samples
            and basis.shape == earlier_basis.shape
            and np.isclose(((basis @ earlier_basis.T) ** 2).sum(), len(basis))
        ):
            return [
                f"this is the same test as {earlier.name!r}, so the total counts each of its "
                "discoveries twice. Give one of the two: the findings count each direction"
            ]
    return []
