"""The commands, on small files."""

import ast
import json
import os
import pty
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numba import njit
from numba.core import event
from typer.testing import CliRunner

import posthoc as ph
from posthoc.cli import _app, _command
from posthoc.kernels import _jit, zetas
from posthoc.procedures._api import PROCEDURES

STUDY = ph.simulate.two_groups(80, (8, 8), signal=0.25, effect=3, correlation=0.2, rng=0)
SHEET = pd.DataFrame(
    {
        "group": np.where(STUDY.groups, "case", "base"),
        "subject": [*range(8), *range(7, -1, -1)],
        "batch": list("xy") * 8,
        "age": np.random.default_rng(0).integers(20, 70, 16),
        "arm": (list("abc") * 6)[:16],
    },
    index=pd.Index([f"{i:03}" for i in range(16)], name="sample"),
)
X = pd.DataFrame(STUDY.X, SHEET.index, [f"G{j}" for j in range(80)])
TEST = ph.two_sample(X, SHEET["group"])
CALIBRATE = "calibrate X.tsv --samples sheet.csv -o fit.posthoc"


@pytest.fixture(autouse=True)
def files(run):
    X.T.to_csv("X.tsv", sep="\t")
    SHEET.iloc[::-1].to_csv("sheet.csv")
    table = pd.DataFrame(
        {"logFC": TEST.effect, "pvalue": TEST.pvalue, "chr": "1", "pos": range(80)}
    )
    table.rename_axis("gene").to_csv("p.csv")
    Path("sets.gmt").write_text("first\t\tG0\tG1\tG2\tother\n=cmd()\t\tG70\n[bold]x[/]\t\tG3\n")


def test_demo(run):
    table = run("demo").table
    assert (table["simes_min_true"] <= table["calibrated_min_true"]).all()
    assert (table["calibrated_min_true"] <= table["truth"]).all()
    assert Path("posthoc-demo.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("flags", "test", "options"),
    [
        ("--group group", TEST, {}),
        ("--group group --template balanced", TEST, {"template": "balanced"}),
        (
            "--group group --template beta --k-max 9 --single-step --jobs 1",
            TEST,
            {"template": "beta", "k_max": 9, "step_down": False},
        ),
        (
            "--group group --template shifted --delta 2 -B 200",
            TEST,
            {"template": ph.ShiftedTemplate(2), "n_permutations": 200},
        ),
        (
            "--group group --statistic wilcoxon --block batch --reference case --alternative less",
            ph.two_sample(
                X,
                SHEET["group"],
                statistic="wilcoxon",
                blocks=SHEET["batch"],
                reference="case",
                alternative="less",
            ),
            {},
        ),
        ("--group group --pair subject", ph.one_sample(X.iloc[:7:-1] - X.iloc[:8].to_numpy()), {}),
        ("--group age --statistic correlation", ph.correlation(X, SHEET["age"]), {}),
        ("--group arm --statistic anova", ph.linear_model(X, SHEET[["arm"]], "arm"), {}),
        (
            "--group group --covariate age --covariate batch",
            ph.linear_model(X, SHEET[["group", "age", "batch"]], "group"),
            {},
        ),
    ],
)
def test_calibrate_equals_the_library(run, flags, test, options):
    run(CALIBRATE, flags)
    found, want = ph.load("fit.posthoc"), ph.calibrate(test, rng=0, **options)
    assert found.lambda_ == pytest.approx(want.lambda_) and found.envelope().equals(want.envelope())
    assert want.effect is None or np.allclose(found.effect, want.effect)


def test_a_template_is_learned_and_used(run):
    np.save("pilot.npy", ph.simulate.noise(16, 80, rng=1))
    run("calibrate pilot.npy --learn-template --k-max 20 -o t.posthoc")
    assert "learned template" in run(CALIBRATE, "--group group --template t.posthoc").stderr
    run("bound t.posthoc", fails="learned template")


def test_selections(run):
    family = ph.closed_testing(TEST)
    for flags, S in {
        "": X.columns,
        "--top 30": TEST.pvalue.nsmallest(30).index,
        "--max-q 0.1 --min-effect 2.5": ph.reject(TEST, "bh", 0.1).rejected
        & (TEST.effect.abs() >= 2.5),
        "--max-p 0.2 --side down": (TEST.pvalue <= 0.2) & (TEST.effect < 0),
        "--max-fdp 0.1": family.select(0.1),
    }.items():
        outcome, want = run("bound p.csv --members m.tsv --plot v.svg", flags), family.bound(S)
        assert list(outcome.table) == ["set", "size", "max_false", "min_true", "max_fdp", "min_tdp"]
        assert outcome.table.iloc[0, 1:4].tolist() == [want.size, want.max_false, want.min_true]
        assert len(pd.read_csv("m.tsv", sep="\t")) == want.size
    assert "alpha = 0.05" in outcome.stderr and "PRDS" in outcome.stderr
    assert "p-values from pvalue" in outcome.stderr


def test_output_formats(run):
    table = run("bound - --sets sets.gmt", stdin=Path("p.csv").read_text()).table
    assert table["set"].tolist() == ["first", "=cmd()", "[bold]x[/]"] and table["size"][0] == 3
    for name in ("o.tsv", "o.csv", "o.json"):
        assert run("bound p.csv --sets sets.gmt --plot sets.pdf -o", name).stdout == ""
    assert pd.read_csv("o.tsv", sep="\t").equals(table)
    assert pd.read_csv("o.csv")["set"][1] == "'=cmd()"
    assert json.loads(Path("o.json").read_text()) == table.to_dict("records")


def test_a_terminal_gets_an_aligned_table_with_its_brackets():
    reader, writer = pty.openpty()
    command = [sys.executable, "-m", "posthoc", "bound", "p.csv", "--sets", "sets.gmt"]
    subprocess.run(command, stdout=writer, stderr=subprocess.DEVNULL, check=True)
    shown = b""
    while shown.count(b"\n") < 4:  # a terminal may hand over its text in parts
        shown += os.read(reader, 4096)
    lines = shown.decode().splitlines()
    assert len(set(map(len, lines))) == 1 and lines[3].startswith("[bold]x[/]  ")


def test_a_closed_pipe_is_quiet():
    reader, writer = os.pipe()
    os.close(reader)
    command = [sys.executable, "-m", "posthoc", "envelope", "p.csv"]
    done = subprocess.run(command, stdout=writer, stderr=subprocess.PIPE, text=True)
    assert done.returncode == 0 and "pipe" not in done.stderr.lower()


def test_names_are_mapped_and_mismatches_explained(run):
    Path("map.tsv").write_text("G0\tA\nG1\tA\nG2\tB /// A\nG3\t\n")
    Path("symbols.txt").write_text("A\n")
    assert run("bound p.csv --sets symbols.txt --id-map map.tsv").table["size"][0] == 3
    run("bound p.csv --sets symbols.txt", fails="--id-map")
    Path("lower.txt").write_text("g1\ng2\n")
    run("bound p.csv --sets lower.txt", fails="--ignore-case")
    assert run("bound p.csv --sets lower.txt --ignore-case").table["size"][0] == 2
    Path("e.csv").write_text("id,p\nENSG01.5,0.001\nENSG01.5,0.002\nENSG02.1,0.9\n")
    Path("e.txt").write_text("ENSG01\n")
    run("bound e.csv --sets e.txt", fails="--strip-version")
    assert run("bound e.csv --sets e.txt --strip-version").table["min_true"][0] == 2


def test_regions_along_positions_and_from_a_file(run):
    def curve(*arguments):
        return run("envelope", *arguments).table["max_false"].tolist()

    def want(family):
        return family.envelope()["max_false"].tolist()

    regions, along = ph.dyadic_regions(80, 10), "--chromosome-column chr --position-column pos"
    assert curve("p.csv --plot e.png", along) == want(ph.regional(TEST, regions))
    assert "independen" in run("bound p.csv", along).stderr
    both = ph.combine(ph.closed_testing(TEST, 0.05), ph.regional(TEST, regions, 0.05))
    assert curve("p.csv --combine --alpha 0.1", along) == want(both)
    holm = ph.regional(TEST, [["G0", "G1", "G2"], ["G70"], ["G3"]], zeta="holm")
    assert curve("p.csv --regions sets.gmt --zeta holm") == want(holm)
    run(CALIBRATE, "--group group")
    both = ph.combine(ph.load("fit.posthoc"), ph.regional(TEST, regions, 0.05))
    assert curve("fit.posthoc --positions p.csv --combine --alpha 0.1", along) == want(both)


def test_adjust_leaves_the_table_as_it_was(run):
    Path("t.tsv").write_text("#ID\tP\tnote\n007\t1.0E-2\tNA\nNA\t.\t\nx\t0.50\t-1.10\n")
    assert run("adjust t.tsv --method holm --alpha 0.05 --plot c.png").stdout == (
        "#ID\tP\tnote\tp_adjusted_holm\trejected_holm\n007\t1.0E-2\tNA\t0.02\tTrue\n"
        "NA\t.\t\tNA\tNA\nx\t0.50\t-1.10\t0.5\tFalse\n"
    )
    assert run("adjust t.tsv --method holm --n-tests 10").table["p_adjusted_holm"][0] == 0.1
    weighted = run("adjust p.csv --method bh --weight-column pos").table["p_adjusted_bh"]
    assert np.allclose(weighted, ph.adjust(TEST, "bh", weights=range(80)))


def test_adjust_on_counts(run):
    counts = pd.DataFrame([[9, 0, 1, 8], [2, 3, 3, 2], [0, 0, 1, 1]], columns=list("abcd"))
    counts.to_csv("c.csv")
    table = run("adjust c.csv --method adbh-su --counts a,b,c,d").table
    assert table["rejected_adbh-su"].tolist() == [True, False, False]
    assert np.allclose(table["pvalue"], ph.fisher_exact(counts).pvalue)
    table = run("adjust c.csv --method dbh-sd --counts a,b").table
    assert np.allclose(
        table["p_adjusted_dbh-sd"], ph.adjust(ph.binomial([9, 2, 0], [9, 5, 0]), "dbh-sd")
    )
    run("adjust c.csv --method dbr --counts a --trials b", fails="line 2: there are more successes")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("bound none.csv", "none.csv: cannot be read"),
        ("bound p.csv --alpha 5", "--alpha"),
        ("bound p.csv --method bh", "--method"),
        ("bound p.csv --top -1", "--top"),
        ("bound p.csv --zeta holm", "--zeta needs"),
        ("bound p.csv -o ./p.csv", "would replace"),
        ("bound p.csv -o out.xlsx", "must end in"),
        ("bound p.csv -o no/out.tsv", "does not exist"),
        ("adjust p.csv --method dbh-su", "--counts"),
        (f"{CALIBRATE} --group arm", "two levels, but has 3"),
        (f"{CALIBRATE} --group grp", "--group names 'grp'"),
        (f"{CALIBRATE} --group group --pair batch", "exactly one"),
        (f"{CALIBRATE} --group group --template cubic", "--template"),
        (CALIBRATE, "--group"),
        ("calibrate X.tsv --samples sheet.csv --group group -o sheet.csv", "would replace"),
    ],
)
def test_bad_input_gets_one_message_and_writes_nothing(run, arguments, cause):
    before = {path: path.read_bytes() for path in Path().iterdir()}
    run(arguments, fails=cause)
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_a_saved_level_cannot_be_changed(run):
    run(CALIBRATE, "--group group")
    run("bound fit.posthoc --alpha 0.2", fails="made at 0.05")


def test_faults_in_the_data(run):
    SHEET.iloc[1:].to_csv("sheet.csv")
    run(CALIBRATE, "--group group", fails="'000' are missing from the sample sheet")
    pd.concat([SHEET, SHEET.assign(group="other")]).to_csv("sheet.csv")
    run(CALIBRATE, "--group group", fails="line 18: the sample '000' is repeated")
    SHEET.to_csv("sheet.csv")
    X.mask(X.abs() > 5).to_csv("X.tsv", sep="\t")
    run(CALIBRATE, "--group group", fails="missing or infinite value (nan) for hypothesis 'G")


def test_fixed_regions_are_refused_on_a_table_of_hits(run):
    Path("hits.tsv").write_text("SNP\tBP\tP\n" + "".join(f"rs{i}\t{i}\t0.01\n" for i in range(50)))
    Path("regions.txt").write_text("".join(f"rs{i}\n" for i in range(50)))
    assert run("bound hits.tsv --n-tests 5000").table["min_true"].tolist() == [0]
    for flags in ("--position-column BP", "--regions regions.txt --zeta holm --combine"):
        run("bound hits.tsv --n-tests 5000", flags, fails="only the hits")


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("--help", "analyze"),
        ("--version", ph.__version__),
        ("adjust -h", "adbh-sd"),
        ("bound --tpo", "--top"),
    ],
)
def test_help_and_mistyped_flags_load_no_library(arguments, words):
    command = [sys.executable, "-X", "importtime", "-m", "posthoc", *arguments.split()]
    done = subprocess.run(command, capture_output=True, text=True)
    assert words in done.stdout + done.stderr and "numpy" not in done.stderr


def test_the_help_names_every_procedure(run):
    assert ",".join(PROCEDURES) in "".join(run("adjust --help").stdout.split())


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("calibrate X.npy -B 1000000000 -o f.posthoc", "limit for this design is 10,000,000"),
        ("bound p.csv --n-tests 200000000", "limit is 100,000,000"),
        ("calibrate missing.csv -o /proc/f.posthoc", "cannot be written"),
        ("analyze missing.csv -o /proc/out", "cannot be written"),
    ],
)
def test_what_cannot_be_done_is_refused_at_once(run, arguments, cause):
    np.save("X.npy", ph.simulate.noise(40, 5, rng=0))
    run(arguments, fails=cause)


def test_running_out_of_memory_is_one_message(run, monkeypatch):
    monkeypatch.setattr(ph.ReferenceFamily, "envelope", lambda self: np.empty(2**56))
    result = CliRunner().invoke(_app, ["envelope", "p.csv"], catch_exceptions=False)
    assert result.exit_code == 1 and result.stderr.count("\n") == 1
    assert result.stderr.startswith("error: there is not enough memory")


def test_library_errors_name_no_flag():
    library = (path for path in Path(ph.__file__).parent.rglob("*.py") if "cli" not in path.parts)
    for path in library:
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            is_message = isinstance(node, ast.Raise) or getattr(
                getattr(node, "func", 0), "id", 0
            ) in ("warn", "warned", "refuse", "note")
            assert not (is_message and re.search(r" --[a-z]", ast.unparse(node))), path


def test_only_a_terminal_is_told_of_compiling(capsys, monkeypatch):
    for is_terminal in (False, True):
        monkeypatch.setattr(sys.stderr, "isatty", lambda told=is_terminal: told)
        with (
            _command._show_messages_and_exit_on_error(),
            event.install_listener("numba:compile", _jit._CompilationNotifier()),
        ):
            njit(zetas.holm_bound_on_nulls.py_func)(np.ones(1), 0.05)
        assert ("on first use only" in capsys.readouterr().err) == is_terminal
