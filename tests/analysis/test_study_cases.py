"""The awkward studies and brain maps of the reference folder, each with its right result."""

import re
import shlex
from pathlib import Path

import pytest

import posthoc as ph
from tests.helpers.results import least

pytestmark = pytest.mark.usefixtures("quick")


@pytest.mark.parametrize(
    ("folder", "arguments", "cause", "then"),
    [
        (
            "studies",
            "trait.csv trait_s.csv bmi --statistic correlation",
            "'patient'",
            "0 of the 80",
        ),
        ("studies", "visits.csv visits_cross_s.csv arm", "'patient'", "0 of the 200"),
        ("studies", "tech3.csv tech3_renumbered_s.csv group", "'mouse'", "0 of the 500"),
        ("studies", "all_small.csv all_small_s.csv sex", "is missing", "0 of the 55"),
        ("studies", "trait.csv trait_s.csv bmi --pseudobulk patient", "numbers", "0 of the 80"),
        (
            "brains",
            "runs/sub*/run*.feat/stats/cope1.nii.gz",
            "12 samples, not 48",
            "0 of the 1,648",
        ),
    ],
)
def test_a_refusals_advice_leads_to_the_right_result(analyze, folder, arguments, cause, then):
    said = analyze(folder, arguments, fails=cause).stderr
    advice = re.search(r"with (--[\w-]+(?: \w+)?)", said)[1]
    assert least(analyze(folder, arguments, *shlex.split(advice))) == then


@pytest.mark.parametrize(
    ("folder", "arguments", "cause"),
    [
        (
            "studies",
            "visits.csv visits_s.csv visit --statistic anova --pair patient",
            "--block patient",
        ),
        ("studies", "quant/salmon/*/quant.sf", "--samples"),
        ("brains", "contrasts/* --mesh fsaverage5", "--sub-brick"),
        ("brains", "bold/*", "time series"),
        ("brains", "chance/*", "--null-value"),
        ("brains", "stray/*.nii.gz --mask stray/mask.nii.gz", "as a mask does"),
        ("brains", "plain/* --atlas atlases/Lobules.label.gii", "--atlas-map"),
    ],
)
def test_refusals(analyze, folder, arguments, cause):
    analyze(folder, arguments, fails=cause)


@pytest.mark.parametrize(
    ("folder", "arguments", "bound", "said"),
    [
        ("studies", "all_small.csv all_small_s.csv lineage", "10 of the 55", "samples: 128"),
        ("studies", "maxquant_null.tsv s6.csv group", "0 of the 649", "Values: intensities"),
        ("studies", "salmon_counts.tsv s6.csv group", "0 of the 388", "estimated counts"),
        (
            "studies",
            "quant/salmon/*/quant.sf quant/samples.csv group --id-map quant/tx2gene.csv",
            "0 of the 393",
            "588 genes",
        ),
        (
            "studies",
            "quant/kallisto/*/abundance.tsv quant/samples.csv group",
            "0 of the 663",
            "each transcript",
        ),
        ("studies", "quant/kallisto quant/samples.csv group", "0 of the 663", "each transcript"),
        ("studies", "quant/rsem/* quant/samples.csv group", "0 of the 483", "estimated counts"),
        (
            "studies",
            "quant/htseq/* quant/htseq_samples.csv group --spreads equal --method closed-simes",
            "31 of the 704",
            "Values: counts",
        ),
        ("studies", "late_plus.tsv s6.csv group --only-listed", "0 of the 1,200", "annotation"),
        ("studies", "mangled.csv mangled_s.csv group", "0 of the 388", "'X1.ctl' to '1-ctl'"),
        ("studies", "counts6.csv lanes_s.csv group", "0 of the 388", "describe 6 samples"),
        ("studies", "counts6.csv trinity_s.txt c", "0 of the 388", "no header"),
        ("studies", "galaxy.tabular --method closed-simes", "34 of the 400", "no header"),
        (
            "studies",
            "visits.csv visits_s.csv visit --statistic anova --block patient",
            "0 of the 200",
            "12 levels",
        ),
        (
            "studies",
            "all_small.csv all_small_s.csv BT --statistic anova --spreads equal --accept-caveats",
            "5 of the 55",
            "one sample",
        ),
        (
            "brains",
            "contrasts/* --mesh fsaverage5 --sub-brick zstat2",
            "0 of the 20,484",
            "z values",
        ),
        ("brains", "chance/* --null-value 0.5", "0 of the 1,648", "against 0.5"),
        (
            "brains",
            "fov/sub-* fov/participants.tsv group --mask mask.nii.gz",
            "0 of the 1,456",
            "sub-21",
        ),
        ("brains", "fov/sub-* fov/with_score.tsv group", "0 of the 1,456", "192 of 1,648"),
        ("brains", "ftest/*contrast-a_stat-z* --mask mask.nii.gz", "7 of the 1,456", "plateau"),
        ("brains", "inf/*", "73 of the 1,648", "z values"),
        ("brains", "holes/*", "20 of the 321", "sub-22"),
        ("brains", "onesided/*stat-p*", "81 of the 1,648", "alternative: greater"),
        ("brains", "snpm/lP-.img", "76 of the 1,648", "alternative: less"),
        ("brains", "cbf/* fov/participants.tsv group", "0 of the 1,648", "tested as they are"),
        ("brains", "workbench/* --mesh fsaverage5", "222 of the 20,484", "z values"),
        ("brains", "merged_mesh/* --mesh fsaverage5", "222 of the 20,484", "left, then right"),
        ("brains", "palm/*", "73 of the 1,648", "z values"),
        ("brains", "swe/*_lp_*", "76 of the 1,648", "−log10 p"),
        ("brains", "feat/stats/tstat1.nii.gz", "55 of the 1,648", "19 degrees"),
        ("brains", "parcels/*", "10 of the 100", "z values"),
    ],
)
def test_results(analyze, folder, arguments, bound, said):
    outcome = analyze(folder, arguments)
    assert least(outcome) == bound and said in outcome.stderr


def test_guarantees_names_and_directions(analyze):
    assert (
        "if the p-values are valid"
        in analyze("studies", "yeast_mock22.csv yeast_mock22_s.csv group").stdout
    )
    assert "No discovery" in analyze("studies", "deseq2_mock66.csv").stdout
    said = analyze("studies", "deseq2_mock66.csv --method closed-simes").stdout
    assert "Take care: this method erred in up to" in said.splitlines()[0]
    assert "The samples give a safer answer" in Path("out/methods.txt").read_text("utf-8")
    analyze("studies", "names_after_organism.csv lfq_s.csv g")
    assert ph.load("out/family.posthoc").labels[0] == "P0000"
    analyze("brains", "snpm/lP-.img")
    assert ph.neuro.clusters(ph.load("out/family.posthoc"), 3).table["peak_statistic"].max() < 0
    analyze("brains", "ftest/*any_stat-z*")
    family = ph.load("out/family.posthoc")
    figure = ph.plot.clusters(family, ph.neuro.clusters(family, 3)).figure
    assert not figure.findobj(lambda each: "activation" in str(getattr(each, "_text", "")))


def test_atlases(reference):
    folder = reference / "cases/brains/atlases"
    assert (
        ph.neuro.read_atlas(folder / "AAL2.nii.gz", folder / "AAL2.txt").names[0] == "Precentral_L"
    )
    assert len(ph.neuro.read_atlas(next(folder.glob("Gordon*"))).names) == 333 + 19
    assert len(ph.neuro.read_atlas(folder / "Lobules.label.gii", atlas_map="Lobules").names) == 27
