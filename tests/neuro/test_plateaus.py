"""Maps with several plateaus, and maps that only look as if they had some."""

import warnings

import nibabel as nib
import numpy as np
import pytest
from scipy import ndimage

from posthoc import neuro
from posthoc.hypotheses import hypotheses_from
from posthoc.neuro._plateaus import find_likely_no_data_values
from posthoc.neuro._roughness import is_rougher_at_negative_z

pytestmark = pytest.mark.filterwarnings("error")
EDGE, FAR_EDGE = np.s_[:4, 2:7, 2:7], np.s_[30:, 17:22, 17:22]  # 100 voxels each
LARGE_EDGE, LARGE_FAR_EDGE = np.s_[:6, 2:12, 2:12], np.s_[28:, 17:27, 17:27]  # 600 each
INNER, BESIDE_INNER = np.s_[12:17, 12:17, 12:17], np.s_[17:21, 12:17, 12:17]  # 125 and 100


def noise(*patches):
    """Return a smooth null z map, with each (place, value) of `patches` written into it."""
    z = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(34,) * 3), 1, mode="wrap")
    z = (z / z.std()).astype(np.float32)
    for place, value in patches:
        z[place] = value
    return z


def peak(centre=17):
    """Return a smooth peak of height 14."""
    return 14 * np.exp(-((np.indices((34,) * 3) - centre) ** 2).sum(axis=0) / 40)


def read(z):
    """Return the numbers of voxels left out, of warnings, and of caveats for a z map."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = neuro.statistic_map(nib.Nifti1Image(z.astype(np.float32), np.eye(4)), kind="z")
    assert all("plateau" in str(each.message) for each in caught)
    return z.size - len(result.pvalue), len(caught), len(hypotheses_from(result).caveats)


@pytest.mark.parametrize(
    ("patches", "expected"),
    [
        ([], (0, 0, 0)),
        ([(EDGE, 8)], (100, 1, 0)),
        ([(INNER, 8)], (0, 1, 1)),
        ([(EDGE, 8), (FAR_EDGE, 8)], (200, 1, 0)),
        ([(EDGE, 8), (FAR_EDGE, 9)], (200, 2, 0)),
        ([(EDGE, 8), (FAR_EDGE, -8)], (200, 2, 0)),
        ([(LARGE_EDGE, 8), (FAR_EDGE, 9)], (700, 2, 0)),
        ([(LARGE_EDGE, 8), (LARGE_FAR_EDGE, -8)], (1200, 2, 0)),
        ([(EDGE, 9), (INNER, 8)], (100, 2, 1)),
        ([(EDGE, 8), (INNER, 9)], (100, 2, 1)),
        ([(EDGE, 8), (FAR_EDGE, 9), (INNER, -7)], (200, 3, 1)),
        ([(INNER, np.inf), (BESIDE_INNER, 8)], (125, 2, 1)),
        ([(LARGE_EDGE, 8), (np.s_[1:4, 4:7, 4:7], np.inf)], (600, 2, 0)),
        ([(LARGE_EDGE, 8), (np.s_[:4, 4:9, 4:9], 9)], (600, 2, 0)),
        ([(EDGE, 3.4e38)], (100, 1, 0)),
        ([(EDGE, 3.4e38), (FAR_EDGE, -3.4e38)], (200, 2, 0)),
    ],
)
def test_each_plateau_is_left_out_or_gets_a_caveat(patches, expected):
    assert read(noise(*patches)) == expected


def test_a_clipped_peak_stays_in_beside_a_higher_plateau():
    z = np.minimum(noise() + peak(), 6)
    z[EDGE] = 9
    assert read(z) == (100, 1, 0)


def test_a_clipped_peak_keeps_its_infinite_core():
    z = noise() + peak()
    assert read(np.where(z > 12, np.inf, np.minimum(z, 6))) == (0, 0, 0)


@pytest.mark.parametrize("limit", [1.5, 2, 3, 6])
def test_the_limits_of_a_map_clipped_at_both_ends_are_data(limit):
    z = np.clip(noise() + peak(9) - peak(25), -limit, limit)
    assert find_likely_no_data_values(z.ravel()) == []
    assert read(z) == (0, 0, 0)


def test_a_plateau_is_found_in_a_map_clipped_at_both_ends():
    z = np.clip(noise(), -2.5, 2.5)
    z[EDGE] = 9
    assert find_likely_no_data_values(z.ravel()) == [9]


@pytest.mark.parametrize("n_permutations", [100, 1000, 10_000])
def test_permutation_pvalues_that_pile_up_at_both_ends_are_data(n_permutations):
    p = np.random.default_rng(0).integers(1, n_permutations + 1, 2000) / n_permutations
    p[:600], p[600:1200] = 1 / n_permutations, 1
    assert find_likely_no_data_values(p) == []


@pytest.mark.parametrize("scale", [10, 100, 1000])
def test_integer_statistics_have_no_fill_value(scale):
    assert find_likely_no_data_values(np.round(scale * noise()).astype(np.int16).ravel()) == []


def test_zero_is_found_beside_several_fill_values():
    z = noise((LARGE_EDGE, 8), (FAR_EDGE, 9), (INNER, 0))
    assert find_likely_no_data_values(z.ravel()) == [0, 8, 9]


def test_roughness_ignores_the_largest_floats():
    assert not is_rougher_at_negative_z(noise((INNER, 3.4e38), (BESIDE_INNER, -3.4e38)))


@pytest.mark.parametrize("seed", range(10))
def test_sparse_peaks_that_are_clipped_at_both_ends_are_no_fill(seed):
    rng = np.random.default_rng(seed)
    z = np.concatenate([rng.normal(size=20_000), rng.normal(12, 2, 100), rng.normal(-12, 2, 80)])
    assert find_likely_no_data_values(np.clip(z, -8.2, 8.2)) == []
