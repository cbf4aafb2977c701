"""The pictures show the library's numbers."""

import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot

import posthoc as ph

STUDY = ph.simulate.two_groups(400, effect=1.5, correlation=0.2, rng=0)
TEST = ph.two_sample(STUDY.X, STUDY.groups)
FAMILY = ph.calibrate(TEST, rng=0)


@pytest.fixture(autouse=True)
def no_global_style_is_changed():
    before = dict(matplotlib.rcParams)
    yield
    assert dict(matplotlib.rcParams) == before


def texts(ax):
    ax.figure.canvas.draw()
    return [ax.get_title(), *(text.get_text() for text in ax.texts)]


@pytest.mark.parametrize("what", ["min_true", "max_fdp"])
def test_envelopes_are_zoomed_and_drawn_on_the_given_axes(what):
    families, given = {"a": FAMILY, "_$b": ph.simes(TEST, 0.1)}, pyplot.subplots()[1]
    assert ph.plot.envelope(families, what, ax=given) is given
    for line, family in zip(given.lines, families.values(), strict=True):
        shown = line.get_ydata()
        assert 40 <= len(shown) < 200 and (shown == family.envelope()[what][: len(shown)]).all()
    given.figure.canvas.draw()
    assert "α = 0.1" in given.get_legend().texts[1].get_text()


def test_volcano():
    up = (TEST.pvalue <= 0.01) & (TEST.effect >= 0.5)
    found = texts(ph.plot.volcano(FAMILY, max_p=0.01, min_effect=0.5))
    assert f"{up.sum()} selected above 0\nat least {FAMILY.bound(up).min_true} true" in found
    with pytest.raises(ph.InputError, match="effects"):
        ph.plot.volcano(ph.simes([0.1]))


def test_calibration():
    *permuted, observed, thresholds = ph.plot.calibration(TEST, FAMILY, n_curves=7).lines
    ranks = observed.get_xdata() - 1
    assert len(permuted) == 7 and (observed.get_ydata() == np.sort(TEST.pvalue)[ranks]).all()
    assert (thresholds.get_ydata() == FAMILY.thresholds[ranks]).all()


def test_positions():
    family = ph.regional(TEST, ph.dyadic_regions(400, 40), zeta="holm")
    assert f"≥ {family.bound(range(40)).min_true} of 40" in texts(ph.plot.positions(family))
    assert "No region" in texts(ph.plot.positions(ph.regional([0.5, 0.0], [[0]])))[0]


def test_sets_and_critical_values():
    table = FAMILY.bounds({"null": range(40, 99), "signal": range(40)})
    ax = ph.plot.sets(table)
    assert [bar.get_width() for bar in ax.patches] == table["min_true"].tolist()[::-1]
    result = ph.reject(TEST, "bh")
    line = ph.plot.critical_values([result, ph.reject(TEST, "holm")], k_max=9).lines[0]
    assert (line.get_ydata() == result.critical_values[:9]).all()
