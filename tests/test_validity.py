"""A quick part of the simulation studies in benchmarks/."""

import numpy as np

import posthoc as ph
from benchmarks import discrete, validity
from benchmarks._settings import SETTINGS
from tests import plain


def test_no_method_errs_too_often():
    table = validity.simulate(SETTINGS[0], 0.1, validity.METHODS, studies=150, seed=0)
    assert table["assumption_holds"].sum() == len(table) - 3  # Freedman-Lane twice, and Heyse
    assert validity.violations(table).empty


def test_the_check_catches_a_family_that_is_too_liberal():
    def stretched(factor):
        def make(study):
            fit = ph.calibrate(study.welch, validity.ALPHA, n_permutations=100, rng=study.rng)
            regions = [study.welch.pvalue < factor * t for t in fit.thresholds]
            return ph.reference_family(regions, range(fit.m), fit.m, alpha=fit.alpha)

        return "exchangeable", make

    methods = {"as calibrated": stretched(1), "doubled": stretched(2)}
    table = validity.simulate(SETTINGS[1], 0, methods, studies=500, seed=0)
    assert validity.violations(table)["method"].tolist() == ["doubled"]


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
