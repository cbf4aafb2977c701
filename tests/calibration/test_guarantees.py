"""How firm each route is, the cautious test, and the bootstrap within groups."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.text import Text
from scipy import stats

import posthoc as ph
from benchmarks.validity import routes, spreads
from posthoc.families import describe_confidence_with_error_rate
from tests.helpers import plain
from tests.helpers.maps import blobs, image
from tests.helpers.strategies import seeds

pytestmark = pytest.mark.filterwarnings("ignore::posthoc.PosthocWarning")
FIXTURES = Path(__file__).parents[1] / "fixtures"
STUDY = ph.simulate.two_groups(200, (8, 8), effect=3, correlation=0.1, rng=0)
DESIGN = pd.DataFrame({"g": STUDY.groups, "age": np.arange(16) % 5})
WELCH = ph.two_sample(STUDY.X, STUDY.groups)
VALID = "as valid as its p-values"


def calibrated(test):
    return ph.calibrate(test, n_permutations=100, rng=0)


@pytest.mark.parametrize(
    ("make", "guarantee"),
    [
        (lambda: calibrated(WELCH), "exact"),
        (lambda: calibrated(ph.linear_model(STUDY.X, DESIGN[["g"]], "g")), "exact"),
        (lambda: ph.closed_testing(ph.binomial([5, 2], 5)), "exact"),
        (lambda: calibrated(ph.linear_model(STUDY.X, DESIGN, "g")), "approximate"),
        (
            lambda: calibrated(ph.linear_model(STUDY.X, DESIGN[["g"]], "g", moderate="trend")),
            "approximate",
        ),
        (
            lambda: calibrated(ph.two_sample(STUDY.X, STUDY.groups, spreads="unequal")),
            "approximate",
        ),
        (lambda: ph.closed_testing(WELCH), VALID),
        (lambda: ph.combine(calibrated(WELCH), ph.simes(WELCH)), VALID),
    ],
)
def test_the_guarantee_is_saved_and_worded_everywhere(make, guarantee, tmp_path):
    ph.save(make(), tmp_path / "f.posthoc")
    family = ph.load(tmp_path / "f.posthoc")
    assert family.guarantee == make().guarantee == guarantee
    level = f"{100 * (1 - family.alpha):g}% confidence"
    words = {
        "exact": f"with {level}",
        "approximate": f"with about {level}",
        VALID: f"with {level} if the p-values are valid",
    }
    title = " ".join(" ".join(t.get_text() for t in ph.plot.volcano(family).findobj(Text)).split())
    ph.report.write_report(family, tmp_path / "r.html")
    assert words[guarantee] in title and words[guarantee] in (tmp_path / "r.html").read_text(
        "utf-8"
    )
    assert ("On real data" in ph.report.methods_paragraph(family)) == (guarantee != "exact")


def test_older_files_get_their_guarantee():
    want = {
        "v1/calibrated": "exact",
        "v1/blocked-model": "approximate",
        "v1/forest": VALID,
        "v2/combined": VALID,
    }
    assert {name: ph.load(FIXTURES / f"{name}.posthoc").guarantee for name in want} == want


def test_the_cautious_test_is_the_trend_with_heavier_tails():
    X = STUDY.X[5:11] * np.random.default_rng(0).lognormal(0, 0.4, 200)
    trend, cautious = (
        ph.linear_model(X, DESIGN[["g"]][5:11].to_numpy(), [1], moderate=m)
        for m in ("trend", "cautious")
    )
    df = trend._null.make_screen(trend._null.group.identity()).df
    assert cautious.statistic.tolist() == trend.statistic.tolist() and df > 6
    np.testing.assert_allclose(
        cautious.pvalue, 2 * stats.t.sf(abs(trend.statistic), 4 + (df - 4) / 2)
    )


@given(
    seeds,
    st.sampled_from([(3, 3), (3, 9), (12, 7)]),
    st.sampled_from(["two-sided", "less"]),
    st.sampled_from([1, 40]),
)
def test_the_bootstrap_equals_its_definition(seed, sizes, alternative, m):
    rng = np.random.default_rng(seed)
    groups = rng.permutation(np.repeat([1, 0], sizes))
    X = rng.normal(size=(len(groups), m)) * rng.lognormal(0, 2, m) * (1 + 2 * groups[:, None])
    X[:, 1::7] = X[:, 1::7].round() + 50 * groups[:, None]
    test = ph.two_sample(X, groups, spreads="unequal", alternative=alternative)
    rows = test._null.group.identity_and_random_draws(rng, 60)
    null_p = plain.bootstrap_pvalues(X, groups == 1, rows, alternative)
    np.testing.assert_allclose(test.pvalue, null_p[0], rtol=1e-8)
    family = ph.calibrate(test, 0.2, permutations=rows, n_jobs=2)
    assert family.lambda_ == pytest.approx(
        plain.calibrated_lambda(null_p, 0.2, step_down=False), rel=1e-7
    )


@pytest.mark.parametrize("setting", spreads.SETTINGS)
def test_the_bootstrap_holds_its_level_on_real_noise(reference, setting):
    assert spreads.errors(setting, "unequal", 30, m=1000) <= 6


def plan(sizes, **options):
    names = [f"s{k}" for k in range(sum(sizes))]
    X = ph.simulate.noise(len(names), 200, correlation=0, rng=0)
    pd.DataFrame(X, names).add_prefix("g").T.to_csv("x.csv")
    pd.DataFrame({"sample": names, "g": np.repeat(["a", "b"], sizes)}).to_csv("s.csv")
    return ph.analyze("x.csv", "out", samples="s.csv", group="g", **options)


@pytest.mark.parametrize(
    ("sizes", "options", "test", "draws"),
    [
        ((2, 2), {}, "capped", None),
        ((2, 4), {}, "capped", None),
        ((2, 4), {"alpha": 0.1}, "trend in the prior variance (", 15),
        ((3, 3), {"moderate": "trend"}, "trend in the prior variance (", None),
        ((4, 4), {}, "capped", None),
        ((4, 4), {"method": "closed-simes"}, "cautious", None),
        ((2, 12), {}, "trend in the prior variance (", 91),
        ((3, 3), {"spreads": "unequal"}, "bootstrap", 10_000),
    ],
)
def test_the_rule_for_small_designs(run, quick, sizes, options, test, draws):
    found = plan(sizes, **options)
    assert test in found.plan[-1] and found.family.n_permutations == draws


def test_regions_are_calibrated_and_unequal_groups_get_advice(run, quick):
    Path("r.txt").write_text("g1\ng2\n")
    assert "Holm rule" in plan((5, 5), regions="r.txt", zeta="holm").family.method
    assert "inside one fixed region" in plan((5, 5), regions="r.txt").family.method
    assert 'moderate="trend" usually certifies much more' in " ".join(plan((4, 14)).plan)
    assert "DKW" in ph.read_family("out/family.posthoc", regions="r.txt").method


def test_genes_are_picked_by_the_mean_before_a_moderated_test(run, quick):
    X, genes = pd.DataFrame(STUDY.X - STUDY.X.mean(axis=0)), dict(enumerate(np.arange(200) // 4))
    by_square, by_mean = (ph.one_per_gene(X, genes, by=by) for by in ("mean-square", "mean"))
    assert (
        "breaks the prior" in ph.linear_model(by_square, DESIGN, "g", moderate="trend").caveats[0]
    )
    assert not ph.linear_model(by_mean, DESIGN, "g", moderate="trend").caveats
    assert by_mean.to_numpy().tolist() == X.to_numpy()[:, ::4].tolist()


def test_the_curated_yeast_study_runs_as_typed(run, quick, reference):
    folder = reference / "data/yeast"
    options = {"samples": folder / "samples.tsv", "group": "strain", "subset": {"quality": "good"}}
    found = ph.analyze(folder / "counts.tsv.gz", "out", **options)
    assert found.tables["bounds"]["min_true"][0] >= 4200 and not found.family.caveats


@pytest.mark.parametrize(
    "setting",
    [
        ("yeast", "3+3", "none"),
        ("yeast", "4 pairs", "none"),
        ("leukemia", "2+12", "none"),
        ("leukemia", "3+3", "by gene, centred"),
        ("emotion", "5+5", "regions"),
    ],
    ids=" ".join,
)
def test_a_quick_part_of_the_study_of_routes(reference, setting):
    """Of 60 studies, a rate of 7.5% gives over 9 errors once in 90; one of 25% nearly always."""
    assert routes.measure(setting, 60)["errors"] <= 9


def test_two_against_three_hold_over_all_sources_and_name_their_worst(reference, run, quick):
    """Yeast cultures fall into two sets, with which one of the ten arrangements coincides."""
    assert sum(routes.measure((own, "2+3", "none"), 15)["errors"] for own in routes.SOURCES) <= 9
    assert "erred in up to" in describe_confidence_with_error_rate(plan((2, 3)).family)


def test_the_library_quotes_the_study():
    assert routes.by_route(routes.all_studies()).equals(
        pd.read_csv(routes.MEASURED_FILE, sep="\t", keep_default_na=False)
    )


def test_a_map_of_few_subjects_is_named_with_its_rate():
    words = [
        ph.report.methods_paragraph(ph.simes(ph.neuro.statistic_map(image(blobs()), df=df)))
        for df in (3, 30)
    ]
    assert ["under six residual degrees of freedom erred" in text for text in words] == [
        True,
        False,
    ]
