"""Nothing of the user's is lost, and nothing of theirs is kept."""

import gc
import os
import pickle
import shlex
import stat
import subprocess
import sys
import tarfile
import time
import weakref
from io import BytesIO
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import posthoc as ph
from posthoc.io import format_as_markdown_or_latex, write_folder_atomically
from tests.helpers.strategies import seeds

ROOT = Path(__file__).parents[2]
TABLE = "id,p,effect\n=1+1,0.00001,2\n@b,0.00002,-1\nc,0.5,0.1\n"


def contents(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


@pytest.fixture
def done(run):
    Path("t.csv").write_text(TABLE)
    run("analyze t.csv -o out")
    return run


@pytest.mark.parametrize("name", ["methods.txt", "sets.tsv", "clusters.nii.gz"])
def test_a_users_file_with_one_of_our_names_is_kept(run, name):
    Path("t.csv").write_text(TABLE)
    Path("paper").mkdir()
    Path("paper", name).write_text("mine")
    run("analyze t.csv -o paper", fails=name)
    assert Path("paper", name).read_text() == "mine"


def test_edited_and_added_files_are_kept_and_the_mode_too(done):
    for name in ("methods.txt", "bounds.tsv", "report.html", "sets.tsv"):
        path = Path("out", name)
        was = path.read_bytes() if path.exists() else None
        path.write_bytes(b"mine\n" + (was or b""))
        before = contents("out")
        done("analyze t.csv -o out", fails=name)
        assert contents("out") == before
        path.unlink() if was is None else path.write_bytes(was)
    Path("out/bounds.tsv").unlink()
    Path("out").chmod(0o2750)
    assert "replaced" in done("analyze t.csv -o out").stderr
    assert stat.S_IMODE(Path("out").stat().st_mode) == 0o2750


def test_the_last_releases_folder_is_replaced_unless_edited(run):
    archive = subprocess.run(
        ["git", "archive", "a5c3b83", "posthoc"], cwd=ROOT, capture_output=True
    )
    if archive.returncode:
        pytest.skip("the release is not in this checkout's history")
    with tarfile.open(fileobj=BytesIO(archive.stdout)) as files:
        files.extractall(filter="data")
    Path("t.csv").write_text(TABLE)
    command = [sys.executable, "-m", "posthoc", "analyze", "t.csv", "-o", "out"]
    subprocess.run(command, check=True, env=os.environ | {"NUMBA_DISABLE_JIT": "1"})
    time.sleep(0.6)
    for name in ("methods.txt", "bounds.tsv", "family.posthoc"):
        path = Path("out", name)
        was, times = path.read_bytes(), path.stat()
        path.write_bytes(was.replace(b"2", b"3", 1))
        run("analyze t.csv -o out", fails="would be lost")
        path.write_bytes(was)
        os.utime(path, ns=(times.st_atime_ns, times.st_mtime_ns))
    assert "replaced" in run("analyze t.csv -o out").stderr


def test_drafts_of_killed_runs_are_cleared_and_those_of_live_ones_are_not(done):
    Path("out").rename(".out.0123abcd.old")
    Path(".out.0123abcd.part").mkdir()
    Path(".out.0123abcd.part/bounds.tsv").write_text("half")
    assert "replaced" in done("analyze t.csv -o out").stderr
    assert sorted(path.name for path in Path().iterdir()) == ["out", "t.csv"]
    with write_folder_atomically(Path("new"), lambda folder: (), []) as draft:
        with write_folder_atomically(Path("new"), lambda folder: (), []):
            pass
        assert draft.exists()


def test_tables_are_inert_and_the_command_is_complete(done):
    assert pd.read_csv("out/selection.tsv", sep="\t")["id"].tolist() == ["'=1+1", "'@b"]
    assert "=1+1\t" in done("adjust t.csv --method bh").stdout.splitlines()[1][:5]
    done(*shlex.split(done("demo --write demo").stdout)[1:5], "--group group -B 200 -o out")
    text = Path("out/methods.txt").read_text()
    assert all(part in text for part in ("--alpha 0.05", "--seed 0", "--statistic welch"))


def test_markdown_leaves_no_formula_or_stroke():
    text = format_as_markdown_or_latex(pd.DataFrame({"a": ["$x$ ~~y~~ &lt;"]}), "markdown", "")
    assert r"\$x\$ \~\~y\~\~ \&lt;" in text


@pytest.mark.parametrize("command", ["analyze t.csv -o loop.tsv", "bound t.csv -o loop.tsv"])
def test_a_circle_of_links_is_named(run, command):
    Path("t.csv").write_text(TABLE)
    Path("loop.tsv").symlink_to("loop.tsv")
    run(command, fails="in a circle")


def test_a_users_name_is_never_taken_for_an_option(run):
    pd.DataFrame(np.eye(6) + 0.5, columns=list("abcdef")).to_csv("x.csv")
    pd.DataFrame({"sample": list("abcdef"), "g": ["x top=5"] * 3 + ["z"] * 3}).to_csv("s.csv")
    said = run("calibrate x.csv --samples s.csv --group g -o f.posthoc").stderr
    assert "x top=5" in said and "--top" not in said and "--moderate" in said


def test_errors_carry_their_option_and_remedy():
    with pytest.raises(ph.InputError, match="skip_missing=True") as raised:
        ph.one_sample([[1.0], [np.nan]])
    error = pickle.loads(pickle.dumps(raised.value))
    assert error.options == ("skip_missing",) and error.remedy == {"skip_missing": True}


@pytest.mark.parametrize(
    "given",
    [{"accept_caveats": "no"}, {"top": "5"}, {"top": 1.5}, {"sets": 3}, {"title": object()}],
)
def test_keywords_are_checked_by_type(given):
    with pytest.raises(ph.InputError, match=f"{next(iter(given))}= takes"):
        ph.analyze("t.csv", "out", **given)


def test_a_family_keeps_no_data_and_no_callable(tmp_path):
    X, calls = ph.simulate.two_groups(50, (8, 8), effect=3, rng=0).X, []

    def statistic(x, y):
        calls.append(1)
        return np.exp(-np.abs(x.mean(axis=0) - y.mean(axis=0)))

    def sampler(rng, size):
        calls.append(1)
        return rng.random((size, 3))

    tests = [
        ph.two_sample(X, np.arange(16) < 8, statistic=statistic),
        ph.known_null([0, 1, 1], sampler),
    ]
    families = [ph.calibrate(test, n_permutations=100, rng=0) for test in tests]
    held, made = [weakref.ref(each) for each in (X, statistic, sampler)], len(calls)
    del X, statistic, sampler, tests
    gc.collect()
    assert [each() for each in held] == [None] * 3
    for family in (*families, ph.combine(families[1], ph.simes(families[1]))):
        ph.save(family, tmp_path / "f.posthoc")
        for copy in (family, pickle.loads(pickle.dumps(family)), ph.load(tmp_path / "f.posthoc")):
            row = ph.set_table(copy, [range(3)]).iloc[0]
            assert row["tdp_estimate"] >= row["min_tdp"] > 0
    assert len(calls) == made


@given(
    seeds,
    st.sampled_from(["linear", "balanced", "beta", ph.ShiftedTemplate(2)]),
    st.sampled_from([0.05, 0.3, 0.7]),
    st.booleans(),
)
def test_the_estimate_is_never_above_a_calibration_at_one_half(seed, template, alpha, step_down):
    study = ph.simulate.two_groups(80, (6, 9), signal=0.4, effect=1.5, rng=seed)
    test, sets = ph.two_sample(study.X, study.groups), [range(k) for k in (1, 5, 30, 80)]
    options = {"template": template, "n_permutations": 100, "rng": 0, "step_down": step_down}
    found = ph.set_table(ph.calibrate(test, alpha, **options), sets)["tdp_estimate"]
    assert (found <= ph.calibrate(test, 0.5, **options).bounds(sets)["min_tdp"]).all()
