"""Settings for the tests and the docstring examples."""

import fcntl
import gc
import os
from pathlib import Path

import matplotlib
import pytest
import scipy.linalg  # noqa: F401  (it has a BLAS of its own to limit)
from hypothesis import HealthCheck, settings
from numba.core import event
from threadpoolctl import threadpool_limits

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


class OneCompilerAtATime(event.Listener):
    """A worker waits while another compiles, and then finds the kernel in the cache."""

    def __init__(self):
        self.file, self.depth = Path(__file__).open(), 0  # noqa: SIM115

    def on_start(self, started):
        self.depth += 1
        fcntl.flock(self.file, fcntl.LOCK_EX)

    def on_end(self, ended):
        self.depth -= 1
        if self.depth == 0:
            fcntl.flock(self.file, fcntl.LOCK_UN)


if "PYTEST_XDIST_WORKER" in os.environ:
    event.register("numba:compiler_lock", OneCompilerAtATime())
    threadpool_limits(1)  # each worker has one core, and idle BLAS threads spin on the others


def pytest_collection_finish():
    """The libraries' million objects are here to stay, and need not be searched for garbage."""
    gc.freeze()
    gc.set_threshold(20_000)


def pytest_sessionfinish(session):
    reporter = session.config.pluginmanager.get_plugin("terminalreporter")
    if os.environ.get("POSTHOC_FORBID_SKIPS") and reporter.stats.get("skipped"):
        reporter.write_line("\nTests were skipped, and POSTHOC_FORBID_SKIPS is set.", red=True)
        session.exitstatus = pytest.ExitCode.TESTS_FAILED
