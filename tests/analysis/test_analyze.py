"""`posthoc analyze`."""

import hashlib
import os
import shlex
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import posthoc as ph
from posthoc.analysis.outputs import _folder
from tests.helpers.maps import blobs, gifti, nifti, patches

DESIGN = "x.tsv --samples s.tsv --group g"


def write_study(size, counts=False, shuffle=None, spread=1):
    study = ph.simulate.two_groups(300, (size, size), effect=3, correlation=0.1, rng=0)
    X = study.X * np.where(study.groups, spread, 1)[:, None]
    X = np.random.default_rng(0).poisson(100 * 1.3**X) if counts else X
    names = [f"s{k}" for k in range(2 * size)]
    pd.DataFrame(X, names).add_prefix("gene").T.to_csv("x.tsv", sep="\t", index_label="id")
    groups = (
        study.groups
        if shuffle is None
        else np.random.default_rng(shuffle).permutation(study.groups)
    )
    pairs = pd.Series(groups).groupby(groups).cumcount()
    sheet = pd.DataFrame({"sample": names, "g": np.where(groups, "b", "a"), "pair": pairs})
    sheet.to_csv("s.tsv", sep="\t", index=False)
    Path("sets.gmt").write_text("S\tsome\t" + "\t".join(f"gene{k}" for k in range(20, 50)) + "\n")


def contents(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir()}


@pytest.mark.draws
def test_the_demo_files_give_a_whole_folder_and_a_command_that_repeats_it(run):
    outcome = run(*shlex.split(run("demo --write demo").stdout)[1:], "-B 500")
    assert outcome.stderr.startswith("Plan\n") and "warning" not in outcome.stderr
    first, family = contents("results"), ph.load("results/family.posthoc")
    assert set(first) == {
        "family.posthoc", "effects.posthoc", "report.html", "methods.txt", "effects.tsv",
        "effects.png", "effects.pdf", "set_effects.tsv", "results.tsv", "checksums.txt",
        "samples.tsv", "samples.png", "samples.pdf", "values.tsv.gz", "heatmap.png", "heatmap.pdf",
        *(f"{name}.tsv" for name in ("bounds", "selection", "envelope", "sets")),
        *(f"{name}.{end}" for name in ("volcano", "envelope", "sets") for end in ("png", "pdf")),
    }  # fmt: skip
    least = family.bound(family.labels).min_true
    assert 50 < least <= 400 and f"at least {least} of the 5,000" in outcome.stdout
    sets = pd.read_csv("results/sets.tsv", sep="\t")
    truth = sets["description"].str.extract(r"(\d+)")[0].astype(int)
    assert (sets["min_true"] <= truth).all() and sets["min_tdp"].is_monotonic_decreasing
    methods = first["methods.txt"].decode()
    assert "Blanchard G" in methods and "Smyth" not in methods
    command = next(line for line in methods.splitlines() if line.startswith("posthoc analyze"))
    assert "--template linear" in command and "replaced" in run(*shlex.split(command)[1:]).stderr
    assert all(first[name] == new for name, new in contents("results").items() if ".tsv" in name)
    assert sorted(path.name for path in Path().iterdir()) == ["demo", "results"]


@pytest.mark.parametrize(
    ("size", "counts", "options", "words", "draws"),
    [
        (10, False, {}, ["balanced template", "Welch"], 10_000),
        (5, False, {"sets": "sets.gmt"}, ["linear template"], 252),
        (4, False, {}, ["balanced thresholds", "with a trend"], None),
        (6, True, {"pair": "pair"}, ["TMM", "capped", "allowing for pair"], None),
        (7, True, {"pair": "pair"}, ["TMM", "moderated", "allowing for pair"], 128),
        (8, True, {"pair": "pair"}, ["TMM", "paired t test"], 256),
        (4, False, {"moderate": "none"}, ["Welch", "balanced"], 70),
        (4, False, {"method": "calibrate"}, ["Welch", "balanced"], 70),
        (6, False, {"method": "hommel", "block": "pair"}, ["Hommel", "moderated"], None),
        (
            6,
            False,
            {"regions": "sets.gmt", "zeta": "holm", "combine": True},
            ["0.025, combined"],
            924,
        ),
    ],
)
@pytest.mark.filterwarnings("error::posthoc.PosthocWarning")
def test_the_method_follows_the_design_whatever_the_labels(
    run, quick, size, counts, options, words, draws
):
    found = []
    for shuffle in (None, 1, 2):
        write_study(size, counts, shuffle)
        found.append(ph.analyze("x.tsv", "out", samples="s.tsv", group="g", **options))
        methods = Path("out/methods.txt").read_text().splitlines()[2]
        assert all(word in methods for word in words) and found[-1].family.n_permutations == draws
    assert len({(each.plan, each.family.method) for each in found}) == 1
    least = [each.tables["bounds"]["min_true"][0] for each in found]
    assert least[0] > max(least[1:])


def test_it_equals_the_commands_that_it_stands_for(run, quick):
    write_study(8)
    run("analyze", DESIGN, "--alpha 0.1 --seed 3 -o out")
    run("calibrate", DESIGN, "--alpha 0.1 --seed 3 --template balanced -B 10000 -o fit.posthoc")
    assert run("envelope out/family.posthoc").stdout == run("envelope fit.posthoc").stdout
    found = ph.analyze("fit.posthoc", "again", top=20).tables["bounds"].set_index("set")
    assert (
        found.loc["selection", "min_true"] == run("bound fit.posthoc --top 20").table["min_true"][0]
    )


def test_a_caveat_is_refused_or_else_written_down(run, quick):
    nifti("map.nii", blobs())
    write_study(10, spread=4)
    pd.DataFrame({"id": range(500, 800), "p": np.linspace(1e-5, 0.04, 300)}).to_csv(
        "hits.csv", index=False
    )
    for arguments, words in (
        ("map.nii", "read as z"),
        (f"{DESIGN} --statistic welch", "spread"),
        ("hits.csv", "--n-tests"),
    ):
        assert "--accept-caveats" in run("analyze", arguments, "-o out", fails=words).stderr
        assert not list(Path().glob("*out*"))
        run("analyze", arguments, "-o kept --accept-caveats")
        assert words in Path("kept/methods.txt").read_text().partition("Caveats")[2]
        run("analyze kept/family.posthoc -o out", fails=words)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (f"{DESIGN} -o .", "would replace"),
        (f"{DESIGN} -o mine", "holds other files"),
        (f"{DESIGN} -o s.tsv", "would replace"),
        (f"{DESIGN} -o sets.gmt", "it is a file"),
        ("missing.tsv -o no/out", "does not exist"),
        (f"{DESIGN} --threshold 3 -o out", "--threshold does not apply to a matrix"),
        (f"{DESIGN} --method simes -B 99 -o out", "applies to permutations"),
        (f"{DESIGN} --max-size 9 -o out", "needs --sets"),
        ("x.tsv -o out", "--samples and --group"),
        ("x.tsv --method calibrate -o out", "needs the samples"),
    ],
)
def test_bad_requests_change_nothing(run, arguments, cause):
    write_study(4)
    Path("mine").mkdir()
    Path("mine/notes.txt").write_text("keep")
    before = sorted(Path().rglob("*"))
    run("analyze", arguments, fails=cause)
    assert sorted(Path().rglob("*")) == before


def test_an_interrupted_run_leaves_the_earlier_folder(run, quick, monkeypatch):
    write_study(4)
    run("analyze", DESIGN, "-o out")
    before = contents("out")

    def interrupt(*given):
        raise KeyboardInterrupt

    monkeypatch.setattr(_folder, "compose_methods_file_text", interrupt)
    with pytest.raises(KeyboardInterrupt):
        ph.analyze("x.tsv", "out", samples="s.tsv", group="g", alpha=0.2)
    assert contents("out") == before and not list(Path().glob(".out*"))


@pytest.mark.draws
def test_subjects_maps_and_surfaces(run):
    noise = np.random.default_rng(1).normal(size=(10, 10, 10, 9))
    nifti("all.nii", (blobs() * (abs(blobs()) > 3))[..., None] + noise)
    found = ph.analyze("all.nii", "out", threshold=5)
    assert found.family.n_permutations == 512 and "Cluster 1: at least 27 of 27" in "\n".join(
        found.findings
    )
    assert {"tdp.nii.gz", "clusters.nii.gz", "clusters.tex", "clusters.pdf"} < set(contents("out"))
    gifti("lh.zstat.gii", patches("left"))
    run("analyze lh.zstat.gii -o out", fails="--mesh")


def test_the_real_studies(run, quick, reference):
    data = reference / "data"
    airway = [data / "airway/counts.csv.gz", "--samples", data / "airway/samples.csv"]
    auditory = [data / "auditory/zstat.nii.gz", "--mask", data / "auditory/mask.nii.gz"]
    leukemia = [data / "leukemia/expression.tsv.gz", "--samples", data / "leukemia/samples.tsv"]
    for arguments, least, most in (
        ([*airway, "--group dex --pair cell"], 2227, 2227),
        ([*airway, "--group dex --pair cell --method closed-simes"], 1482, 1482),
        ([*airway, "--group dex --pair cell --method closed-simes --moderate trend"], 2369, 2369),
        ([*auditory, "--alternative greater"], 10857, 10857),
        ([*leukemia, "--group group"], 135, 170),
    ):
        outcome = run("analyze", *arguments, "-o out")
        found = ph.load("out/family.posthoc").envelope()["min_true"].iloc[-1]
        assert least <= found <= most and "warning" not in outcome.stderr


FORKED = """
import os, sys, time, warnings
from pathlib import Path
from posthoc.analysis.outputs._writing import write_files

def write(path):
    time.sleep(0.3)
    if path.name == sys.argv[1]:
        warnings.warn("of " + path.name)
    path.write_text(str(os.getpid()))

write_files([{f"in/{k}": write} for k in range(4)], Path(), 2)
print(sum(file.read_text() == str(os.getpid()) for file in Path("in").iterdir()))
"""


@pytest.mark.parametrize("warned", ["none", "1"])
def test_helpers_share_the_files_and_lose_no_warning(tmp_path, warned):
    command = [sys.executable, "-c", FORKED, warned]
    where = os.environ | {"PYTHONPATH": str(Path(ph.__file__).parent.parent)}
    done = subprocess.run(command, cwd=tmp_path, env=where, capture_output=True, text=True)
    assert sorted(path.name for path in (tmp_path / "in").iterdir()) == list("0123")
    assert ("of 1" in done.stderr) == (warned == "1") and int(done.stdout) >= 1


STARTED = """
import os, signal, sys, time
from pathlib import Path
from posthoc.analysis.outputs._writing import write_files

def write(path):
    path.write_text(str(os.getpid()))
    time.sleep(float(sys.argv[1]))

signal.signal(signal.SIGCHLD, signal.SIG_IGN)
write_files([{str(k): write} for k in range(2)], Path(), 2)
"""


def test_helpers_work_where_sigchld_is_ignored_and_end_with_their_parent(tmp_path):
    where = os.environ | {"PYTHONPATH": str(Path(ph.__file__).parent.parent)}
    subprocess.run([sys.executable, "-c", STARTED, "0.2"], cwd=tmp_path, env=where, check=True)
    (tmp_path / "1").unlink()
    command = [sys.executable, "-c", STARTED, "600"]
    with subprocess.Popen(command, cwd=tmp_path, env=where, stdout=subprocess.PIPE) as parent:
        while not (tmp_path / "1").exists():
            time.sleep(0.05)
        parent.terminate()
        assert parent.communicate(timeout=60)[0] == b""  # a live helper would keep the pipe open


def test_a_folder_with_its_checksums_in_the_methods_text_is_replaced(run, quick):
    """As version 0.3.0 wrote it."""
    write_study(4)
    Path("out").mkdir()
    Path("out/bounds.tsv").write_text("set\n")
    listed = f"{hashlib.sha256(Path('out/bounds.tsv').read_bytes()).hexdigest()}  bounds.tsv\n"
    text = f"Methods\n\nChecksums (SHA-256)\n-------------------\n{listed}"
    text += f"{hashlib.sha256(text.encode()).hexdigest()}  the text above\n"
    Path("out/methods.txt").write_text("Edited. " + text)
    run("analyze", DESIGN, "-o out", fails="methods.txt")
    Path("out/methods.txt").write_text(text)
    assert "replaced" in run("analyze", DESIGN, "-o out").stderr


def test_results_list_every_hypothesis_as_the_library_tests_it(run):
    write_study(10)
    found = ph.analyze("x.tsv", "out", samples="s.tsv", group="g", n_permutations=200)
    table = pd.read_csv("out/results.tsv", sep="\t", index_col="id")
    family, X = found.family, ph.read_matrix("x.tsv")
    test = ph.read_test("x.tsv", samples="s.tsv", group="g")
    assert table["pvalue"].is_monotonic_increasing and len(table) == family.m
    table = table.loc[family.labels]
    assert np.allclose(table["effect"] / table["se"], test.statistic)
    assert np.allclose(table["pvalue"], test.pvalue) and np.allclose(table["mean"], X.mean())
    alone = [family.bound([name]).min_true == 1 for name in family.labels]
    assert table["certified_alone"].tolist() == alone and any(alone)
    assert set(table.index[table["in_selection"]]) == set(family.select(0.1))


def test_a_mistyped_keyword_gets_a_suggestion_and_the_keywords_are_listed():
    with pytest.raises(ph.InputError, match=r"'covariates'\. Did you mean 'covariate'\?$"):
        ph.analyze("x.tsv", "out", covariates="age")
    assert "\npseudobulk\n" in ph.analyze.__doc__ and "\npseudobulk\n" in ph.read_test.__doc__
