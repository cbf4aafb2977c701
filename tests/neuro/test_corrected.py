"""The corrected p-values of clusters, against a plain computation on all the draws."""

import itertools
from pathlib import Path

import nibabel
import numpy as np
import pandas as pd
import pytest
from scipy import ndimage, stats

import posthoc as ph

pytestmark = pytest.mark.filterwarnings("ignore::posthoc.PosthocWarning")


def study(n, seed=0):
    values = ndimage.gaussian_filter(
        np.random.default_rng(seed).normal(size=(n, 9, 8, 7)), (0, 0.8, 0.8, 0.8)
    )
    values[n // 2 :, :3, :3, :3] += 0.5
    values[:, 6:, 5:, 4:] -= 0.2
    return values, nibabel.Nifti1Image(np.moveaxis(values, 0, -1), np.eye(4))


def maxima(t, level, alternative, connectivity):
    sides = {"two-sided": (t, -t), "greater": (t,), "less": (-t,)}[alternative]
    structure = ndimage.generate_binary_structure(3, {6: 1, 18: 2, 26: 3}[connectivity])
    labels = (ndimage.label(side > level, structure)[0] for side in sides)
    largest = max(np.bincount(own.ravel())[1:].max(initial=0) for own in labels)
    return largest, max(side.max() for side in sides)


def check(table, drawn, alternative, connectivity):
    assert len(table) > 2
    for level, rows in table.groupby("threshold"):
        sizes, peaks = np.array([maxima(t, level, alternative, connectivity) for t in drawn]).T
        assert np.allclose(rows["p_cluster_fwer"], [(sizes >= k).mean() for k in rows["size"]])
        heights = rows["peak_statistic"].abs() - 1e-8
        assert np.allclose(rows["p_peak_fwer"], [(peaks >= own).mean() for own in heights])


@pytest.mark.parametrize(
    ("alternative", "connectivity"), [("two-sided", 26), ("greater", 6), ("less", 18)]
)
def test_all_sign_flips(alternative, connectivity):
    values, image = study(8)
    options = {"alternative": alternative, "connectivity": connectivity, "threshold": "2,3"}
    table = ph.analyze(
        image, mask=nibabel.Nifti1Image(np.ones((9, 8, 7)), np.eye(4)), **options
    ).tables["clusters"]
    signs = np.array(list(itertools.product([1, -1], repeat=8)))[..., None, None, None]
    check(table, stats.ttest_1samp(signs * values, 0, axis=1).statistic, alternative, connectivity)


def test_all_permutations_of_welchs_test():
    values, image = study(10)
    sheet = pd.DataFrame({"g": list("aaaabbbbbb")})
    found = ph.analyze(
        image, samples=sheet, group="g", spreads="equal", threshold="2.5", accept_caveats=True
    )
    splits = (np.isin(range(10), own) for own in itertools.combinations(range(10), 6))
    drawn = [stats.ttest_ind(values[b], values[~b], equal_var=False).statistic for b in splits]
    check(found.tables["clusters"], drawn, "two-sided", 26)


def test_a_cluster_that_only_its_extent_shows_is_in_the_papers_table(tmp_path):
    values = np.random.default_rng(1).normal(size=(16, 20, 20, 20))
    values[:, :5, :5, :5] += 0.55
    image = nibabel.Nifti1Image(np.moveaxis(values, 0, -1), np.eye(4))
    found = ph.analyze(image, tmp_path / "out", threshold="2.5", n_permutations=300)
    first = found.tables["clusters"].iloc[0]
    assert first["min_true"] == 0 and first["p_cluster_fwer"] < 0.02
    paper = Path(tmp_path, "out/clusters.md").read_text("utf-8")
    assert f"| 1 | {first['size']} |" in paper and "threshold fixed in advance" in paper
    assert "significant by the usual permutation test" in found.findings[-1]


def test_each_contrast_has_its_own_and_a_chosen_threshold_has_no_extent():
    image, sheet = (
        study(12)[1],
        pd.DataFrame({"g": np.repeat(["a", "b"], 6), "age": np.arange(12) % 5}),
    )
    options = {
        "samples": sheet,
        "formula": "~ g + age",
        "n_permutations": 400,
        "spreads": "equal",
        "accept_caveats": True,
    }
    both = ph.analyze(image, contrast=["age", "g"], **options).tables["2_g/clusters"]
    alone = ph.analyze(image, contrast="g", **options).tables["clusters"]
    assert np.allclose(both["p_peak_fwer"], alone["p_peak_fwer"], atol=0.08)
    values = study(12)[0]
    values[:, :3, :3, :3] += 1
    largest = ph.analyze(
        nibabel.Nifti1Image(np.moveaxis(values, 0, -1), np.eye(4)), min_tdp=0.8
    ).tables["clusters"]
    assert largest["p_cluster_fwer"].isna().all() and largest["p_peak_fwer"].min() < 0.01


def test_several_thresholds_give_no_count_of_significant_clusters(tmp_path):
    ph.analyze(study(8)[1], tmp_path / "out", threshold=[1.5, 2.5], n_permutations=256)
    assert "significant by" not in (tmp_path / "out/methods.txt").read_text("utf-8")
    assert "choice among thresholds" in (tmp_path / "out/clusters.md").read_text("utf-8")
