"""Units, values and studies as they arrive, on inputs of our own."""

import unicodedata
from pathlib import Path

import nibabel
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given

import posthoc as ph
from benchmarks.validity import samples as benchmark
from posthoc.samples import _units, as_matrix, two_group_model
from tests.helpers.maps import nifti
from tests.helpers.strategies import seeds

pytestmark = [
    pytest.mark.usefixtures("quick"),
    pytest.mark.filterwarnings("ignore::posthoc.PosthocWarning"),
]
NAMES = [f"{group}{k}" for group in "ct" for k in range(1, 7)]
TREATED = np.arange(12) >= 6


def write(values, sheet=None, names=NAMES):
    pd.DataFrame(values, names).add_prefix("g").T.to_csv("x.csv", index_label="id")
    pd.DataFrame(
        {"sample": names, "g": np.where(TREATED, "t", "c")} | (sheet or {})
        if len(names) == 12
        else {"sample": names} | sheet
    ).to_csv("s.csv", index=False)


def analyze(data="x.csv", **options):
    return ph.analyze(data, "out", **{"samples": "s.csv", "group": "g"} | options)


def refused(words, *data, **options):
    with pytest.raises(ph.InputError, match=words) as raised:
        analyze(*data, **options)
    return {name: value for name, value in raised.value.remedy.items() if name != "accept_caveats"}


def least(found):
    return found.family.envelope()["min_true"].iloc[-1]


def signal(rng, size=8, m=300):
    """Thirty hypotheses change."""
    return rng.normal(size=(12, m)) + size * np.outer(TREATED, np.arange(m) < 30)


@given(seeds)
@pytest.mark.filterwarnings("ignore:.*rank-deficient")
def test_the_f_statistic_of_a_unit_equals_its_definition(seed):
    rng = np.random.default_rng(seed)
    X, levels = rng.normal(size=(12, 1)), pd.factorize(rng.permutation(np.arange(12) % 5))[0]
    model = two_group_model(TREATED, np.zeros(12, int))
    found = _units._fit_subset_of_hypotheses(as_matrix(X), model).median_f_of_added_factor(
        levels, (0.0, 0)
    )
    small = np.column_stack([np.ones(12), TREATED])
    want = (
        sm.OLS(X, np.hstack([small, np.eye(5)[levels]]))
        .fit()
        .compare_f_test(sm.OLS(X, small).fit())
    )
    assert found[:2] == pytest.approx((want[0], want[2]))


@pytest.mark.parametrize("name", benchmark.CASES)
def test_a_check_fires_on_its_fault_and_seldom_otherwise(reference, name):
    found = benchmark.measure(name, 12)
    assert found["holds"] and (found["fired"] > 0 or not found["is_fault"])


@pytest.mark.parametrize("told_by", ["a column", "the names", "a trait"])
def test_units_are_found_and_merged(run, told_by):
    rng, unit = np.random.default_rng(0), np.repeat(range(12), 3)
    X = signal(rng)[unit] + 0.4 * rng.normal(size=(36, 300))
    names = [
        f"rat{u}.lane{k % 3}" if told_by == "the names" else f"x{k}" for k, u in enumerate(unit)
    ]
    sheet = {"g": TREATED[unit]} | ({} if told_by == "the names" else {"Käfig": unit % 6})
    options = {}
    if told_by == "a trait":
        sheet, options = (
            {"g": TREATED[unit] + rng.normal(0, 0.05, 36), "Käfig": unit},
            {"statistic": "correlation"},
        )
    write(X, sheet, names)
    found = analyze(**options, **refused("there are 12 samples, not 36", **options))
    assert 20 <= least(found) <= 30 and "Independent samples: 12" in found.plan[1]


def test_runs_of_maps_are_merged_by_the_sheets_subject(run):
    rng, files = np.random.default_rng(0), []
    for name, own in zip(NAMES, signal(rng, m=216), strict=True):
        Path(name).mkdir()
        for k in range(2):
            files.append(f"{name}/run{k}.nii")
            nifti(files[-1], (own + 0.3 * rng.normal(size=216)).reshape(6, 6, 6))
    write(signal(rng))
    assert 20 <= least(analyze(files, **refused("several files match", files))) <= 30


@pytest.mark.parametrize(
    ("scale", "missing"), [("raw", 0), ("raw", np.nan), ("log", 0), ("log", -99)]
)
def test_a_mark_for_missing_is_no_value(run, scale, missing):
    rng = np.random.default_rng(0)
    logs = 22 + rng.normal(0, 2, 300) + 0.3 * signal(rng)
    values = 2 ** (logs + 0.5 * TREATED[:, None]) if scale == "raw" else logs
    values[TREATED, 200:] = missing
    write(values)
    with_gaps = analyze()
    assert (with_gaps.family.pvalue.iloc[200:] == 1).all() and 25 <= least(with_gaps) <= 30
    assert any("100 features have values in only one group" in own for own in with_gaps.findings)
    found = analyze(skip_missing=True)
    assert (
        found.family.m == 200 and 25 <= least(found) <= 30 and "100 of 300" in " ".join(found.plan)
    )
    assert abs(found.family.effect.iloc[30:200].mean()) < 0.05
    if missing == 0:
        with pytest.warns(ph.PosthocWarning, match="not measured") as caught:
            ph.read_test("x.csv", samples="s.csv", group="g")
        test = ph.read_test("x.csv", samples="s.csv", group="g", **caught[0].message.remedy)
        assert test.pvalue.equals(found.family.pvalue) and not test.caveats


def test_tpm_gets_a_note_and_one_flag_overrides_the_kind(run):
    rng = np.random.default_rng(0)
    values = rng.lognormal(3, 2, 300) * 1.2 ** signal(rng)
    write(1e6 * values / values.sum(axis=1, keepdims=True))
    assert 'values="tpm" takes their logs' in " ".join(analyze().plan)
    assert analyze(values="tpm").family.effect.abs().max() < 4
    write(values.round())
    assert "TMM" in " ".join(analyze().plan) and "TMM" not in " ".join(analyze(values="log").plan)


def test_a_null_value_and_a_time_series():
    rng = np.random.default_rng(0)
    ratios = 1 + 0.1 * rng.normal(size=(12, 100))
    assert "one side of 0" in ph.one_sample(ratios).caveats[0]
    test = ph.one_sample(ratios, null_value=1)
    assert not test.caveats and test.pvalue == pytest.approx(ph.one_sample(ratios - 1).pvalue)
    assert (
        "resembles the next" in ph.one_sample(rng.normal(size=(50, 100)).cumsum(axis=0)).caveats[0]
    )


@pytest.mark.parametrize("fill", [-6.5, 2.5, 9, np.inf])
def test_a_plateau_is_left_out_and_a_clipped_peak_is_not(tmp_path, fill):
    z = np.random.default_rng(0).normal(size=(14, 14, 14))
    z += 12 * np.exp(-((np.indices(z.shape) - 8) ** 2).sum(axis=0) / 10)
    whole = ph.neuro.statistic_map(nibabel.Nifti1Image(z, np.eye(4)), kind="z").pvalue
    clipped = ph.neuro.statistic_map(nibabel.Nifti1Image(np.minimum(z, 6), np.eye(4)), kind="z")
    assert len(clipped.pvalue) == len(whole)
    z[:2] = fill
    with pytest.warns(ph.PosthocWarning, match="392 voxels.*plateau"):
        found = ph.neuro.statistic_map(nibabel.Nifti1Image(z, np.eye(4)), kind="z")
    assert found.pvalue.tolist() == whole[392:].tolist()


@pytest.mark.parametrize("corner", [1, 18])
def test_an_infinite_voxel_and_a_finite_plateau_are_judged_apart(corner, recwarn):
    z = np.random.default_rng(0).normal(size=(20, 20, 20))
    z[8:12, 8:12, 8:12], z[corner, corner, corner] = 9, np.inf
    family = ph.simes(ph.neuro.statistic_map(nibabel.Nifti1Image(z, np.eye(4)), kind="z"))
    assert family.m == 7999 and family.bound(range(family.m)).min_true == 64
    assert len(family.caveats) == 1 and "64 voxels" in family.caveats[0]


def test_a_mask_on_another_grid_is_resampled():
    z = nibabel.Nifti1Image(
        np.random.default_rng(0).normal(size=(8, 8, 8)), np.diag([2.0, 2, 2, 1])
    )
    fine = np.zeros((16, 16, 16))
    fine[:7] = 1
    found = ph.neuro.statistic_map(z, nibabel.Nifti1Image(fine, np.eye(4)), kind="z")
    assert found.pvalue.tolist() == ph.neuro.statistic_map(z, kind="z").pvalue[:256].tolist()


def test_a_change_of_isoform_is_no_change_of_its_gene(run):
    """The treated use a transcript three times as long, in as many molecules."""
    rng, lengths = np.random.default_rng(0), np.tile([1000.0, 3000.0], 150)
    for name, is_treated in zip(NAMES, TREATED, strict=True):
        shares = np.tile([0.9, 0.1], 150)
        shares[:60] = np.tile([0.1, 0.9], 30) if is_treated else shares[:60]
        reads = rng.gamma(200, shares * lengths / 200)
        table = {
            "Length": lengths,
            "EffectiveLength": lengths,
            "TPM": 1e6 * reads / lengths / (reads / lengths).sum(),
            "NumReads": reads,
        }
        Path("q", name).mkdir(parents=True)
        pd.DataFrame(table).add_prefix("t", axis=0).to_csv(
            f"q/{name}/quant.sf", sep="\t", index_label="Name"
        )
    write(signal(rng))
    Path("genes.csv").write_text("".join(f"t{k},G{k // 2}\n" for k in range(300)))
    Path("set.txt").write_text("G1\nG2\n")
    found = analyze("q", id_map="genes.csv", sets="set.txt")
    assert (found.family.m, least(found), found.tables["sets"]["size"][0]) == (150, 0, 2)
    assert least(analyze("q", id_map="genes.csv", by_gene=True, values="counts")) >= 28


@pytest.mark.parametrize("program", ["STAR", "featureCounts", "plain"])
def test_one_file_a_sample(run, program):
    counts = np.random.default_rng(0).poisson(200 * 1.1 ** signal(np.random.default_rng(1)))
    write(counts)
    head, row = {
        "STAR": ("N_unmapped\t9\t9\t9\nN_noFeature\t9\t9\t9\n", "g{0}\t7\t1\t{1}\n"),
        "featureCounts": (
            "# Program\nGeneid\tChr\tStart\tLength\tx.bam\n",
            "g{0}\t1\t5\t99\t{1}\n",
        ),
        "plain": ("gene,reads\n", "g{0},{1}\n"),
    }[program]
    files = [Path(f"{name}_out.tab") for name in NAMES]
    for file, own in zip(files, counts, strict=True):
        file.write_text(head + "".join(row.format(*pair) for pair in enumerate(own)))
    assert analyze(files).family.pvalue.equals(analyze().family.pvalue)
    files[3].write_text(head + row.format(0, 5))
    refused("do not list the same rows", files)


@pytest.mark.parametrize("program", ["MaxQuant", "MaxQuant through R", "DIA-NN"])
def test_protein_tables(run, program):
    rng = np.random.default_rng(0)
    values = pd.DataFrame(2 ** (22 + rng.normal(0, 2, 300) + 0.3 * signal(rng)), NAMES).T.round()
    ids = [f"P{k}" for k in range(298)]
    if program == "DIA-NN":
        table = pd.DataFrame(
            {"Protein.Group": [*ids, "cRAP-1", "Cont_2"], "Genes": "A", "N.Sequences": 3}
        )
        table = table.join(values.add_prefix("D:\\runs\\").add_suffix(".raw"))
    else:
        table = pd.DataFrame({"Protein IDs": [*ids, "REV__1", "Q2"], "Score": 1.5, "Intensity": 9})
        table = table.join(
            [(values * 0 + 1).add_prefix("Intensity "), values.add_prefix("LFQ intensity ")]
        )
        table["Potential contaminant"] = [""] * 299 + ["+"]
        table.columns = table.columns.str.replace(" ", "." if "R" in program else " ")
    write(signal(rng))
    table.to_csv("proteins.txt", sep="\t", index=False)
    found = analyze("proteins.txt")
    assert found.family.labels.tolist() == ids and 25 <= least(found) <= 30


def test_gaps_lone_pairs_and_slips_in_the_sheet(run):
    X, groups = signal(np.random.default_rng(0)), ["wild"] * 6 + ["mutée"] * 6
    write(X, {"g": [None, *groups[1:]], "pair": [*range(6)] * 2})
    found = analyze(pair="pair", **refused("is missing", pair="pair"))
    assert "10 samples" in found.plan[0] and "1 incomplete pairs" in " ".join(found.plan)
    write(X, {"pair": [*range(6), *range(1, 7)]})
    assert least(analyze(pair="pair", **refused("exactly one sample", pair="pair"))) > 20
    write(X, {"g": [*groups[:-1], "MUTÉE"]})
    refused("differ only in letter case")
    write(X, {"g": [*groups[:-1], unicodedata.normalize("NFD", "mutée")]})
    assert least(analyze(reference=unicodedata.normalize("NFD", "mutée"))) > 20


def test_sheets_and_tables_without_a_header_or_with_lanes(run):
    write(signal(np.random.default_rng(0)))
    want, sheet = analyze().family.pvalue, pd.read_csv("s.csv")
    sheet.to_csv("s.csv", header=False, index=False)
    assert analyze(group=2).family.pvalue.equals(want)
    pd.concat([sheet, sheet.assign(g=sheet["g"][::-1].to_numpy())]).to_csv("s.csv", index=False)
    refused("repeated with another design")
    want.to_csv("p.tsv", sep="\t", header=False)
    run("bound p.tsv", fails="has no header")
    assert ph.read_pvalues("p.tsv", p_column="2").to_dict() == want.to_dict()
