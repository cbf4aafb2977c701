"""Settings for the tests and the docstring examples."""

import gc
import os
from pathlib import Path

import matplotlib
import pytest
import scipy.linalg  # noqa: F401  (it has a BLAS of its own to limit)
from hypothesis import HealthCheck, settings
from numba.core.compiler_lock import global_compiler_lock
from numba.core.dispatcher import Dispatcher
from threadpoolctl import threadpool_limits

try:
    import fcntl
except ImportError:  # on Windows, where each worker compiles the kernels for itself
    fcntl = None

matplotlib.use("Agg")
settings.register_profile(
    "quick",
    max_examples=60,
    derandomize=True,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
settings.register_profile("long", settings.get_profile("quick"), max_examples=3000)
settings.load_profile(os.environ.get("HYPOTHESIS_PROFILE", "quick"))


def compile_once(kernel, signature, compile=Dispatcher.compile):
    """A worker waits while another compiles the same file's kernels, and then finds them cached."""
    path = kernel.py_func.__code__.co_filename
    with global_compiler_lock:
        if path in compiling or "kernels" not in Path(path).parts:
            return compile(kernel, signature)
        with Path(path).open() as source:
            fcntl.flock(source, fcntl.LOCK_EX)
            compiling.add(path)
            try:
                return compile(kernel, signature)
            finally:
                compiling.remove(path)


compiling = set()
if "PYTEST_XDIST_WORKER" in os.environ:
    if fcntl is not None:
        Dispatcher.compile = compile_once
    threadpool_limits(1)  # each worker has one core, and idle BLAS threads spin on the others
    os.sched_getaffinity = lambda process: {0}  # n_jobs is 1 too, unless a test asks for more


def pytest_collection_finish():
    """The libraries' million objects are here to stay, and need not be searched for garbage."""
    gc.freeze()
    gc.set_threshold(20_000)


def pytest_sessionfinish(session):
    reporter = session.config.pluginmanager.get_plugin("terminalreporter")
    # Without the reference data, the tests that need them may be skipped, and no others.
    skipped = [
        report
        for report in reporter.stats.get("skipped", [])
        if "POSTHOC_REFERENCE_DIR" not in str(report.longrepr)
    ]
    if os.environ.get("POSTHOC_FORBID_SKIPS") and skipped:
        reporter.write_line("\nTests were skipped, and POSTHOC_FORBID_SKIPS is set.", red=True)
        session.exitstatus = pytest.ExitCode.TESTS_FAILED


@pytest.fixture(autouse=True)
def docstring_examples_run_in_an_empty_folder(request):
    if isinstance(request.node, pytest.DoctestItem):
        request.getfixturevalue("monkeypatch").chdir(request.getfixturevalue("tmp_path"))
