"""Places of subjects' maps whose values are tiny, as they are outside the brain.

Their noise is far from symmetric, which breaks the sign flips that test a mean. Whether a place is
faint depends on magnitudes alone, so leaving it out keeps a test exact.
"""

from dataclasses import replace

from posthoc._remedies import option
from posthoc.hypotheses import Caveats, warn_and_return_caveat, warn_as_interpretation_caveat
from posthoc.samples._matrix import Matrix

# No warning is given for so small a share of faint places. This is a judgement.
_MAX_HARMLESS_FAINT_SHARE = 0.01


def drop_faint_voxels(matrix: Matrix) -> Matrix:
    """Return the brain maps without the voxels whose values are tiny, as outside the brain.

    A note says how many were dropped. A matrix that holds no brain maps is returned unchanged.
    """
    is_faint, geometry = matrix.is_faint, matrix.geometry
    if geometry is None or not is_faint.any():
        return matrix
    text = (
        f"{is_faint.sum():,} of {len(is_faint):,} {geometry.plural_noun} are faint, as outside "
        f"the brain, and are left out; {option('mask')} chooses them yourself"
    )
    step = (
        f"No mask was given, so the {is_faint.sum():,} {geometry.plural_noun} whose magnitude "
        "was under a tenth of the typical one in most maps of every group were left out."
    )
    geometry = replace(geometry, voxels=geometry.voxels[~is_faint])
    data = matrix.data[:, ~is_faint]
    return matrix.leaving_out(text).after(step, data=data, geometry=geometry, is_masked=True)


def warn_of_faint_voxels(matrix: Matrix) -> Caveats:
    """Warn, and return a caveat, if over 1% of the voxels have tiny values, as outside the brain.

    Such voxels break a test of the mean. A mask is the user's own choice, so with one the warning
    never stops a run.
    """
    if (count := int(matrix.is_faint.sum())) <= _MAX_HARMLESS_FAINT_SHARE * matrix.shape[1]:
        return ()
    text = (
        f"{count:,} of the {matrix.shape[1]:,} places are faint, as outside the brain. Their noise "
        "is far from symmetric, and with such places a test of the mean erred in most real null "
        f"studies. Give a {option('mask')} that leaves them out"
    )
    return (
        warn_as_interpretation_caveat(text) if matrix.is_masked else warn_and_return_caveat(text),
    )
