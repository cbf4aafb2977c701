"""A quick part of the simulation studies in benchmarks/."""

import numpy as np
import pytest

import posthoc as ph
from benchmarks._settings import SETTINGS, Study
from benchmarks.tightness import discrete
from benchmarks.validity import methods as validity
from tests.helpers import plain

pytestmark = pytest.mark.filterwarnings("ignore::posthoc.PosthocWarning")


def too_liberal(methods, setting, signal):
    """Wald's sequential test of each method, of an error rate of 10% against one of 15%.

    A rate of 15% passes once in 20 times, and one of 19% once in 1,000. A rate of 10% fails once in
    10,000. Cautious methods pass after some 50 studies, so the time goes to those near the level.
    """
    rng, evidence, failed = np.random.default_rng(0), dict.fromkeys(methods, 0.0), []
    while evidence:
        study = Study(setting, signal, rng)
        for name in list(evidence):
            error = validity.outcome(methods[name][1](study), study.is_signal)[0]
            evidence[name] += error * np.log(0.15 / 0.1) + (1 - error) * np.log(0.85 / 0.9)
            if not np.log(0.05) < evidence[name] < np.log(1e4):
                failed += [name] * bool(evidence.pop(name) > 0)
    return failed


@pytest.mark.parametrize("part", range(4))
def test_no_method_errs_too_often(part):
    covered = [item for item in validity.METHODS.items() if item[1][0] in SETTINGS[0].holds]
    assert len(covered) == len(validity.METHODS) - 3  # Freedman-Lane twice, and Heyse
    assert too_liberal(dict(covered[part::4]), SETTINGS[0], 0.1) == []


def test_the_check_catches_a_method_that_errs_16_times_in_100():
    def at(alpha):
        return "valid", lambda s: ph.calibrate(s.welch, alpha, n_permutations=100, rng=s.rng)

    assert too_liberal({"10%": at(0.1), "16%": at(0.16)}, SETTINGS[1], 0) == ["16%"]


def test_the_full_study_reports_a_liberal_method():
    methods = {f"{a}": ("valid", lambda s, a=a: ph.simes(s.student, a)) for a in (0.1, 0.4)}
    table = validity.simulate(SETTINGS[0], 0, methods, studies=60, seed=0)
    assert validity.violations(table)["method"].tolist() == ["0.4"]


def test_a_row_of_the_discrete_papers_power_table():
    setting = (800, 640, 32, 0.4)
    assert (
        discrete.differing(*discrete.power(*setting, trials=200), discrete.expected(setting)) == []
    )


def test_dbh_su_on_that_row_is_what_fractions_give():
    rng = np.random.default_rng(0)
    for _ in range(10):
        tables = discrete.draw_tables(800, 640, 32, 0.4, rng)
        found = ph.reject(ph.fisher_exact(tables), "dbh-su").rejected
        assert found.tolist() == plain.rational_dbh_su(tables[:, [0, 2]].tolist(), 25)
