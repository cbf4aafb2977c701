"""What a paper needs from the folder, and findings that a newcomer reads rightly."""

import re
from pathlib import Path

import nibabel
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import posthoc as ph
from posthoc.analysis.outputs._list_results import _describe_longest_top_lists
from posthoc.hypotheses import guess_hypothesis_noun
from posthoc.plot._brain import _make_cluster_overlay
from posthoc.procedures import limit_sign_counts_to_discoveries

RNG = np.random.default_rng(0)
SHEET = pd.DataFrame(
    {"arm": np.repeat(["ctl", "drug-a"], 8), "sex": list("FM") * 8}, [f"s{k}" for k in range(16)]
)
QUICK = {"n_permutations": 200}


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def written(found, name):
    """Writes that one file of the folder."""
    found._outputs.results.other_writers[name](Path(name))
    return name


def test_the_maps_are_scipys_on_the_inputs_grid():
    values, affine = RNG.normal(size=(7, 8, 9, 16)), np.diag([-2.0, 3, 2.5, 1])
    values[2:5, 2:5, 2:5, 8:] += 4
    values[0] = 0
    found = ph.analyze(nibabel.Nifti1Image(values, affine), samples=SHEET, group="arm", **QUICK)
    test = stats.ttest_ind(values[1:, ..., 8:], values[1:, ..., :8], axis=3, equal_var=False)
    difference = values[1:, ..., 8:].mean(axis=3) - values[1:, ..., :8].mean(axis=3)
    for name, expected in (("stat", test.statistic), ("effect", difference)):
        image = nibabel.load(written(found, f"{name}.nii.gz"))
        assert np.array_equal(image.affine, affine) and not image.get_fdata()[0].any()
        assert np.allclose(image.get_fdata()[1:], expected)
    peak = np.abs(test.statistic).argmax()
    assert found.tables["clusters"]["peak_pvalue"][0] == pytest.approx(test.pvalue.flat[peak])
    assert f"{test.pvalue.flat[peak]:.1e}" in Path(written(found, "clusters.md")).read_text("utf-8")


def test_the_maps_of_two_surfaces():
    values = RNG.normal(size=(2, 10, 10242)).astype(np.float32)
    for side, k in np.ndindex(2, 10):
        image = nibabel.GiftiImage(darrays=[nibabel.gifti.GiftiDataArray(values[side, k])])
        image.to_filename(f"sub-{k}_hemi-{'LR'[side]}.func.gii")
    found = ph.analyze(sorted(Path().glob("sub-*")), mesh="fsaverage5", **QUICK)
    for name, expected in (
        ("stat", stats.ttest_1samp(values, 0, axis=1).statistic),
        ("effect", values.mean(axis=1)),
    ):
        written(found, f"{name}.func.gii")
        maps = [nibabel.load(f"{name}_hemi-{side}.func.gii").agg_data() for side in "LR"]
        assert np.allclose(maps, expected, atol=1e-4)


class TestTables:
    @pytest.fixture(scope="class")
    @staticmethod
    def counts():
        means = np.outer(np.ones(16), RNG.lognormal(5, 1, 300))
        means[8:, :40] *= np.resize([4, 0.25], 40)
        return pd.DataFrame(RNG.poisson(RNG.gamma(20, means / 20)), SHEET.index).add_prefix("g")

    def test_the_values_give_the_test_and_bh_is_scipys(self, counts):
        given = counts.astype(float)
        found = ph.analyze(given, samples=SHEET, group="arm", **QUICK)
        given.iloc[:] = 0  # which the folder must not see
        values = pd.read_csv(written(found, "values.tsv.gz"), sep="\t", index_col="id")
        results = found.tables["results"].set_index("id").loc[values.index]
        test = stats.ttest_ind(values.iloc[:, 8:], values.iloc[:, :8], axis=1, equal_var=False)
        assert list(values) == list(SHEET.index) and np.allclose(
            results["pvalue"], test.pvalue, rtol=1e-4
        )
        assert np.allclose(results["p_bh"], stats.false_discovery_control(results["pvalue"]))

    def test_the_heat_map_has_the_leading_selected_rows(self, counts):
        found = ph.analyze(
            counts, samples=SHEET, formula="~ sex + arm", contrast="drug-a - ctl", top=5, **QUICK
        )
        ax = found._outputs.results.figures["heatmap"]._draw().axes[0]
        assert {own.get_text() for own in ax.get_yticklabels()} == set(
            found.tables["results"]["id"][:5]
        )
        assert set(found.tables["samples"]["group"]) == {"ctl", "drug-a"}

    @pytest.mark.parametrize(
        "text", ["drug-a - ctl", "drug-a-ctl", "armdrug-a - armctl", "arm: drug-a - ctl"]
    )
    def test_limmas_contrasts(self, counts, text):
        options = {"samples": SHEET, "formula": "~ sex + arm", "log_cpm": True}
        expected = ph.read_test(counts, contrast="arm: drug-a vs ctl", **options)
        assert np.array_equal(
            ph.read_test(counts, contrast=text, **options).effect, expected.effect
        )

    @pytest.mark.parametrize(
        ("text", "cause"), [("F - ctl", "does not fit"), ("F - M", "several factors")]
    )
    def test_a_difference_must_be_of_one_factor(self, counts, text, cause):
        sheet = SHEET.assign(partner=list("FFMM") * 4)
        with pytest.raises(ph.InputError, match=cause):
            ph.read_test(counts, samples=sheet, formula="~ sex + arm + partner", contrast=text)


@given(st.integers(0, 2000), st.integers(0, 2000), st.integers(0, 2000))
def test_signs_are_cut_down_only_where_they_outnumber_the_discoveries(up, down, least):
    assert limit_sign_counts_to_discoveries(up, down, least, "down") == (0, min(down, least))
    shown = limit_sign_counts_to_discoveries(up, down, least, None)
    assert shown[0] <= up and shown[1] <= down and sum(shown) <= least
    assert shown == (up, down) or least - 1 <= sum(shown) < up + down


def test_the_findings_show_no_more_signs_than_discoveries():
    p = pd.DataFrame({"pvalue": np.r_[np.full(60, 1e-12), RNG.random(200)]})
    p["logFC"] = stats.norm.isf(p["pvalue"] / 2) * np.r_[np.ones(60), np.resize([1, -1], 200)]
    # The regions certify far fewer than the thresholds of the signs do.
    options = {"regions": {"some": range(29)}, "zeta": "holm", "sets": {"set": range(50)}}
    found = ph.analyze(p, **options)
    assert found.effects.beyond(0, "up").bound(p.index).min_true >= 60
    counts = re.findall(r"[Aa]t least (\d+)|(\d+) up", " ".join(found.findings))
    assert {int("".join(own)) for own in counts} == {29}


@pytest.mark.parametrize(
    ("size", "p", "said"), [(20, 9e-4, "20% or less"), (10, 1.2e-3, "50% or less")]
)
def test_without_a_list_at_ten_percent_the_next_is_given(size, p, said):
    (line,) = _describe_longest_top_lists(ph.simes(np.r_[np.full(size, p), np.ones(200 - size)]))
    assert line.startswith(
        "No list of the smallest p-values has a false discovery proportion of 10%"
    )
    assert line.endswith(f"{said}.") and "at least" in line


def test_proteins_are_not_called_genes():
    assert (
        guess_hypothesis_noun("gene", pd.Index(["A0AV96-2", "P04637;Q9Y6K9", "O15350"]))
        == "proteins"
    )
    assert guess_hypothesis_noun("gene", pd.Index(["TP53", "P2RX7", "ABL1"])) == "genes"


def test_an_atlas_alone_and_the_numbers_in_the_figure(reference):
    data = reference / "data/auditory"
    found = ph.analyze(data / "zstat.nii.gz", mask=data / "mask.nii.gz", atlas=data / "aal.nii.gz")
    assert "clusters above 3.1" in found.findings[2] and "Cluster 1:" in found.findings[3]
    heights = re.findall(r"(-?[\d.]+) at ", " ".join(found.tables["clusters"]["sub_peaks"]))
    assert min(abs(float(own)) for own in heights) >= 3.1
    painting = _make_cluster_overlay(
        found.family, ph.neuro.clusters(found.family, 3.1), found.effects
    )
    assert all(painting.values[members].all() for members in painting.numbered.values())
