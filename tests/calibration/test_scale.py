"""Large inputs, threads, forks, clusters and interruption."""

import multiprocessing
import os
import shutil
import signal
import subprocess
import sys
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from distributed import Client, LocalCluster
from scipy import sparse
from threadpoolctl import threadpool_info

import posthoc as ph
from benchmarks._noise import prepared
from posthoc.calibration._cluster import DaskRunner
from posthoc.families import _interrupts
from posthoc.kernels import closure
from posthoc.samples import Matrix
from tests.helpers.noisy_studies import with_gaps

STUDY = ph.simulate.two_groups(6000, (9, 12), effect=2, rng=0)


def lambda_of(X=STUDY.X, **options):
    return ph.calibrate(
        ph.two_sample(X, STUDY.groups), n_permutations=200, rng=0, **options
    ).lambda_


@cache
def mostly_zeros():
    return (np.random.default_rng(0).random((100, 100_000), np.float32) - 0.8).clip(0)


def lambda_of_zeros(X, k_max):
    test = ph.two_sample(X, np.arange(100) % 2)
    return ph.calibrate(test, k_max=k_max, n_permutations=100, rng=0, n_jobs=2).lambda_


@cache
def lambda_in_double_precision():
    return lambda_of_zeros(mostly_zeros().astype(float), 20)


def traced(work, *arguments):
    tracemalloc.start()
    try:
        return work(*arguments), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("form", ["float32", "memmap", "csr", "csc"])
def test_input_is_read_a_tile_at_a_time(form, tmp_path):
    X = dense = mostly_zeros()
    if form == "memmap":
        np.save(tmp_path / "X.npy", dense)
        X = np.load(tmp_path / "X.npy", mmap_mode="r")
    elif form != "float32":
        X = sparse.csr_array(dense).asformat(form)
    found, peak = traced(lambda_of_zeros, X, 20)
    assert found == lambda_in_double_precision() and peak < dense.nbytes / 2


def test_cautious_p_values_are_evaluated_in_batches():
    """Over all ranks, these data need the most exact p-values."""
    found, peak = traced(lambda_of_zeros, mostly_zeros(), None)
    assert 0.9 < found < 1 and peak < mostly_zeros().nbytes / 2


def test_threads_and_concurrent_calls_agree_and_restore_blas():
    want, before = lambda_of(n_jobs=1), threadpool_info()
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(lambda jobs: lambda_of(n_jobs=jobs), [1, 2, 3, 2])) == [want] * 4
    assert threadpool_info() == before


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_after_a_fork():
    want = lambda_of()
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply_async(lambda_of).get(120) == want


def test_with_nowhere_to_write_a_cache(tmp_path):
    """A file stands where each cache folder would be, which stops root too."""
    ignore = shutil.ignore_patterns("__pycache__")
    shutil.copytree(Path(ph.__file__).parent, tmp_path / "posthoc", ignore=ignore)
    (tmp_path / "posthoc/kernels/__pycache__").touch()
    (tmp_path / "home").touch()
    blocked = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], str(tmp_path / "home"))
    code = "import posthoc as ph; print(ph.__file__, ph.simes([0.01]).bound([0]).min_true)"
    out = subprocess.check_output(
        [sys.executable, "-c", code], cwd=tmp_path, env=os.environ | blocked
    )
    assert out.decode().split() == [str(tmp_path / "posthoc/__init__.py"), "1"]


@pytest.fixture
def client():
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        Client(cluster) as c,
    ):
        yield c


def test_a_cluster_gives_the_same_lambda_with_the_data_sent_once(client, monkeypatch, run):
    sent, scatter = [], client.scatter
    monkeypatch.setattr(
        client, "scatter", lambda data, **k: sent.extend(data) or scatter(data, **k)
    )
    assert lambda_of(client=client) == lambda_of()
    assert sum(part.data.size for part in sent if hasattr(part, "data")) == STUDY.X.size
    assert lambda_of(sparse.csr_array(STUDY.X), client=client) == lambda_of()
    np.save("X.npy", STUDY.X)
    run("calibrate X.npy -o there.posthoc --scheduler", client.scheduler.address)
    assert ph.load("there.posthoc").lambda_ == ph.calibrate(ph.one_sample(STUDY.X), rng=0).lambda_


def test_a_worker_lost_midway(client, monkeypatch):
    victims, run = list(client.run(os.getpid).values())[:1], DaskRunner.run

    def run_and_kill(self, *arguments):
        for result in run(self, *arguments):
            if victims:
                os.kill(victims.pop(), signal.SIGKILL)
            yield result

    monkeypatch.setattr(DaskRunner, "run", run_and_kill)
    assert lambda_of(client=client) == lambda_of() and not victims


INTERRUPTED = """
import os, signal, time
from posthoc.cli import main
from posthoc.stats.screens._product import ProductScreen

screen, calls = ProductScreen.bin_null_pvalues, []

def interrupt(self, tile, rows):
    calls.append(id(tile))
    if len(calls) == 3:
        os.kill(os.getpid(), signal.SIGINT)
    time.sleep(0.05)  # so that a busy machine cannot run far ahead of the signal
    return screen(self, tile, rows)

signal.signal(signal.SIGINT, signal.default_int_handler)
ProductScreen.bin_null_pvalues = interrupt
try:
    main()
finally:
    print(len(calls))
"""


def test_ctrl_c_stops_within_a_few_tiles_and_leaves_no_file(tmp_path):
    np.save(tmp_path / "X.npy", ph.simulate.noise(20, 200_000, rng=0))
    command = [
        sys.executable,
        "-c",
        INTERRUPTED,
        "calibrate",
        "X.npy",
        "--jobs",
        "2",
        "-o",
        "f.posthoc",
    ]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=300)
    assert done.returncode == 130 and "Traceback" not in done.stderr
    assert int(done.stdout) < 100  # of about 1,600 batches
    assert [path.name for path in tmp_path.iterdir()] == ["X.npy"]


def test_the_fisher_envelope_comes_in_parts_that_ctrl_c_can_stop(monkeypatch):
    family = ph.closed_testing(np.random.default_rng(0).random(3000) ** 3, local_test="fisher")
    sets = [range(k, 3000, 7) for k in range(7)]
    whole, sizes = (family.envelope(), family.bounds(sets)), []
    curve = closure.fisher_max_false_of_prefixes
    monkeypatch.setattr(_interrupts, "_MAX_STEPS_PER_KERNEL_CALL", 3000 * 40)
    monkeypatch.setattr(
        closure, "fisher_max_false_of_prefixes", lambda *a: sizes.append(len(a[2])) or curve(*a)
    )
    assert family.envelope().equals(whole[0]) and family.bounds(sets).equals(whole[1])
    assert sizes == [40] * 75


SOLVING = """
import os, signal, threading
import numpy as np
from scipy import optimize
import posthoc as ph

rng, solve = np.random.default_rng(0), optimize.milp
regions = [rng.choice(3000, 40, replace=False) for _ in range(1500)]
family = ph.reference_family(regions, [3] * 1500, 3000, time_limit=3000)

def interrupted(*arguments, **options):
    threading.Timer(0.3, os.kill, (os.getpid(), signal.SIGINT)).start()
    return solve(*arguments, **options)

signal.signal(signal.SIGINT, signal.default_int_handler)
optimize.milp = interrupted
try:
    family.bound(range(3000))
except KeyboardInterrupt:
    print("stopped")
"""


def test_ctrl_c_stops_the_solver():
    done = subprocess.run([sys.executable, "-c", SOLVING], capture_output=True, timeout=300)
    assert (done.stdout, done.stderr, done.returncode) == (b"stopped\n", b"", 0)


@pytest.mark.filterwarnings("ignore::posthoc.PosthocWarning")
def test_weights_gaps_and_split_contrasts_are_the_same_on_a_cluster(client):
    Y, sheet = with_gaps(0, sizes=(9, 9), m=60)
    options = {"formula": "~ g + age", "contrast": ["g", "age"], "spreads": "weighted"}
    test = prepared(Matrix(Y), sheet, **options).tested
    here, there = (
        ph.by_contrast(ph.calibrate(test, 0.2, split=True, n_permutations=100, rng=0, client=own))
        for own in (None, client)
    )
    assert [own.lambda_ for own in here.values()] == [own.lambda_ for own in there.values()]
