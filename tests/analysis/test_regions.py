"""What `analyze` does with fixed regions."""

import numpy as np
import pandas as pd
import pytest

import posthoc as ph

pytestmark = pytest.mark.filterwarnings("ignore::posthoc.PosthocWarning")
GENES = [f"g{k}" for k in range(1200)]
REGIONS = {f"set{k}": GENES[60 * k : 60 * k + 100] for k in range(18)}


def study(n=24):
    """Half of the first region is up, weakly."""
    rng = np.random.default_rng(0)
    sheet = pd.DataFrame({"g": list("ab") * (n // 2), "age": rng.normal(size=n)})
    X = pd.DataFrame(rng.normal(size=(n, 1200)), columns=GENES)
    X.iloc[1::2, :50] += 1.2
    return X, sheet


def analyzed(n=24, **options):
    X, sheet = study(n)
    return ph.analyze(X, samples=sheet, **{"group": "g", "n_permutations": 400} | options)


def test_the_plan_is_the_balanced_template_and_the_regions_at_half_of_alpha_each():
    X, sheet = study()
    test, draws = ph.two_sample(X, sheet["g"]), {"n_permutations": 400, "rng": 0}
    want = ph.combine(
        ph.calibrate(test, 0.025, template="balanced", **draws),
        ph.regional(test, REGIONS, 0.025, "calibrated", **draws),
    )
    found = analyzed(regions=REGIONS)
    assert found.family.alpha == 0.05 and found.family.bounds(REGIONS).equals(want.bounds(REGIONS))
    for same in (
        ph.analyze(test, regions=REGIONS, **draws),
        analyzed(regions=REGIONS, combine=True),
    ):
        assert same.family.bounds(REGIONS).equals(want.bounds(REGIONS))


def test_the_folder_has_all_that_sets_give_and_more_discoveries(tmp_path):
    by_sets = analyzed(sets=REGIONS, output=tmp_path / "sets")
    found = analyzed(regions=REGIONS, min_size=5, output=tmp_path / "regions")
    assert {path.name for path in by_sets.folder.iterdir()} == {
        path.name for path in found.folder.iterdir()
    }
    for table, column in (("sets", "min_true"), ("set_effects", "min_up")):
        assert 50 >= found.tables[table][column].max() > 1.25 * by_sets.tables[table][column].max()
    assert any("regions=" in line for line in by_sets.plan)
    assert "regions" not in by_sets.family.method
    assert "regions were taken as fixed" in repr(found)
    assert (
        "regions were taken as fixed" in (found.folder / "methods.txt").read_text().split("\n")[2]
    )
    again = ph.analyze(found.folder / "effects.posthoc", sets=REGIONS)
    assert (
        again.tables["set_effects"]["min_up"].max() == found.tables["set_effects"]["min_up"].max()
    )


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"n": 8, "n_permutations": None}, "35 distinct arrangements are too few"),
        ({"n_permutations": 30}, "30 permutations are too few"),
        ({"method": "closed-simes", "n_permutations": None}, "does not permute"),
        (
            {"group": None, "formula": "~ g + age", "contrast": ["g", "age"]},
            "one contrast at a time",
        ),
    ],
)
def test_where_it_cannot_permute_it_does_as_sets_would(options, reason):
    found, by_sets = analyzed(regions=REGIONS, **options), analyzed(sets=REGIONS, **options)
    assert found.findings == by_sets.findings and found.family.method == by_sets.family.method
    assert any(reason in line for line in found.plan)
    with pytest.raises(ph.InputError, match=reason):
        analyzed(regions=REGIONS, zeta="calibrated", **options)


def test_a_table_takes_closed_simes_and_a_given_rule_keeps_its_meaning():
    X, sheet = study()
    p = ph.two_sample(X, sheet["g"]).pvalue
    found = ph.analyze(p, regions=REGIONS)
    assert found.family.method == ph.closed_testing(p).method and "sets" in found.tables
    assert any("no samples to permute" in line for line in found.plan)
    disjoint = dict(list(REGIONS.items())[::2])
    assert analyzed(regions=disjoint, zeta="holm", n_permutations=None).family.method == (
        "the Holm rule on 9 regions"
    )
    assert "Holm rule" in ph.analyze(p, regions=disjoint, combine=True).family.method
    with pytest.raises(ph.InputError, match="permutes the samples"):
        ph.read_family(p.to_frame(), regions=REGIONS, zeta="calibrated")


def test_large_regions_are_left_to_the_template_unless_most_are_large():
    large = {"most": GENES[:900], "rest": GENES[300:]}
    found = analyzed(regions=REGIONS | large)
    assert "18 fixed regions" in found.family.method and len(found.tables["sets"]) == 20
    assert "2 fixed regions" in analyzed(regions=large).family.method


def test_the_areas_of_an_atlas_are_calibrated():
    import nibabel

    values = np.random.default_rng(0).normal(size=(12, 12, 8, 16))
    values[:6, :6, :2] += 0.9
    areas = 1 + np.add.outer(
        np.add.outer(np.arange(12) // 6 * 4, np.arange(12) // 6 * 2), np.arange(8) // 4
    )
    maps, atlas = (nibabel.Nifti1Image(own.astype("f4"), np.eye(4)) for own in (values, areas))
    plain, found = (
        ph.analyze(maps, atlas=atlas, n_permutations=400, zeta=zeta)
        for zeta in (None, "calibrated")
    )
    assert "8 fixed regions" in found.family.method and "balanced" in found.family.method
    counts = [own.tables["clusters"]["min_true"].max() for own in (plain, found)]
    assert counts[0] < counts[1] <= 72


def test_hallmark_pathways_gain_on_real_studies(reference):
    data = reference / "data"
    leukemia = {"group": "group", "id_map": data / "leukemia/probes.tsv", "by_gene": True}
    influenza = {"group": "time", "compare": "Day8", "reference": "Day0", "ignore_case": True}
    for matrix, sheet, options, gain in [
        ("leukemia/expression.tsv.gz", "leukemia/samples.tsv", leukemia, 1.25),
        ("published/influenza/counts.csv.gz", "published/influenza/samples.csv", influenza, 2),
    ]:
        by_sets, found = (
            ph.analyze(
                data / matrix,
                samples=data / sheet,
                **options,
                **{flag: data / "leukemia/hallmark.gmt"},
            )
            for flag in ("sets", "regions")
        )
        sums = [own.tables["sets"]["min_true"].sum() for own in (by_sets, found)]
        assert sums[1] >= gain * sums[0] and not found.family.caveats


def test_positions_alone_leave_a_table_its_closed_test(reference):
    path, along = reference / "data/gwas/heart_rate.tsv.gz", {"position_column": "POS"}
    everything = np.ones(147_849, bool)
    found = ph.analyze(path, chromosome_column="CHR", **along)
    assert found.family.bound(everything).min_true == 97
    by_holm = ph.analyze(path, chromosome_column="CHR", zeta="holm", **along)
    assert by_holm.family.bound(everything).min_true == 80


def test_the_caveat_on_a_list_of_hits_reaches_the_signs_and_their_file(tmp_path):
    X, sheet = study()
    hits = ph.two_sample(X.iloc[:, 100:], sheet["g"]).pvalue.nsmallest(60).index
    found = analyzed(regions=REGIONS | {"mine": hits[::2]}, output=tmp_path / "out")
    for bounds in (found.family, found.effects, ph.load(tmp_path / "out/effects.posthoc").beyond()):
        assert "'mine' looks like a list of hits" in bounds.caveats[0]
    assert "sets=regions, regions=regions" in (tmp_path / "out/methods.txt").read_text()
    ranked = ph.two_sample(X, sheet["g"]).pvalue.nsmallest(150).index
    with pytest.raises(ph.InputError, match=r"'mine' looks like a list of hits.*sets="):
        analyzed(regions=REGIONS | {"mine": ranked})


def test_a_saved_family_takes_regions_at_another_level_by_holms_rule():
    saved, regions = analyzed().family, {"first": GENES[:100]}
    assert ph.analyze(saved, regions=regions).family.method == saved.method
    assert "Holm rule" in ph.analyze(saved, regions=regions, alpha=0.1).family.method
    with pytest.raises(ph.InputError, match="min_size= needs sets="):
        ph.analyze(saved.pvalue, regions=regions, combine=True, min_size=5)


def test_the_picture_of_a_calibration_is_refused_for_thresholds_inside_regions():
    X, sheet = study()
    test = ph.two_sample(X, sheet["g"])
    with pytest.raises(ph.InputError, match="thresholds"):
        ph.plot.calibration(test, ph.regional(test, REGIONS, zeta="calibrated", rng=0))


def test_real_pathways_get_no_caveat(leukemia):
    found = ph.analyze(
        leukemia.X,
        samples=leukemia.sheet,
        group="group",
        regions=leukemia.folder / "go_bp.gmt.gz",
        id_map=leukemia.folder / "probes.tsv",
        n_permutations=200,
    )
    assert "fixed regions" in found.family.method and not found.family.caveats
