"""The corrected p-values of clusters on the emotion study, against nilearn's permutation test.

They must agree within Monte Carlo error, be quicker than nilearn's, and add at most half to the
time of the two calibrations that `analyze` makes.
"""

import sys
import time
import warnings
from collections.abc import Callable
from typing import Any

import nibabel
import numpy as np
from nilearn.maskers import NiftiMasker
from nilearn.mass_univariate import permuted_ols
from scipy import stats

import posthoc as ph
from benchmarks._measure import data_folder
from posthoc.calibration import required_null_draw_sets
from posthoc.neuro._internal import fwer_pvalues_of_clusters
from posthoc.samples import drop_faint_voxels

DRAWS, THEIR_DRAWS, THRESHOLD = 10_000, 1000, 3.1


def timed(work: Callable[[], Any], repeats: int = 3) -> tuple[float, Any]:
    """Return the least time in seconds, and the result."""
    times = []
    for _ in range(repeats):
        start, result = time.perf_counter(), work()
        times.append(time.perf_counter() - start)
    return min(times), result


def main() -> None:
    warnings.simplefilter("ignore")
    maps = drop_faint_voxels(ph.neuro.subject_maps(data_folder() / "emotion/contrasts.nii.gz"))
    test, options = ph.one_sample(maps), {"template": "balanced", "n_permutations": DRAWS, "rng": 0}
    calibrating, (family, _) = timed(
        lambda: (
            ph.calibrate(test, **options),
            ph.effect_bounds(test, method="calibrate", **options),
        )
    )
    found = ph.neuro.clusters(family, THRESHOLD, connectivity=6)  # as nilearn joins voxels
    ours, table = timed(
        lambda: fwer_pvalues_of_clusters(
            family, found, required_null_draw_sets(test, DRAWS, None, 0)
        )
    )

    inside = np.zeros(maps.geometry.shape, np.uint8)
    inside.flat[maps.geometry.voxels] = 1
    masker = NiftiMasker(nibabel.Nifti1Image(inside, maps.geometry.affine)).fit()
    n = maps.shape[0]
    theirs, result = timed(
        lambda: permuted_ols(
            np.ones((n, 1)),
            np.asarray(maps.data, float),
            model_intercept=False,
            n_perm=THEIR_DRAWS,
            masker=masker,
            threshold=2 * stats.t.sf(THRESHOLD, n - 1),
            random_state=0,
            n_jobs=2,
        ),
        repeats=1,
    )
    theirs *= DRAWS / THEIR_DRAWS
    for column, name in (("p_cluster_fwer", "logp_max_size"), ("p_peak_fwer", "logp_max_t")):
        table[f"nilearn's {column}"] = [10 ** -result[name][0, own].max() for own in found.values()]
    p, q = table.to_numpy()[:, :2], table.to_numpy()[:, 2:]
    errors = np.sqrt(p * (1 - p) * (1 / DRAWS + 1 / THEIR_DRAWS)) + 1 / THEIR_DRAWS
    worst = np.max(np.abs(p - q) / errors)
    print(table.head(5).round(4).to_string())
    print(f"The largest difference over {len(table)} clusters is {worst:.1f} standard errors.")
    print(f"{ours:.2f} s: {ours / calibrating:.2f} × the calibrations' {calibrating:.2f} s, and")
    print(f"{ours / theirs:.3f} × nilearn's {theirs:.0f} s, scaled from {THEIR_DRAWS:,} draws.")
    sys.exit(worst > 3.5 or ours > calibrating / 2 or ours > theirs)


if __name__ == "__main__":
    main()
