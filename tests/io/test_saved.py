"""Saved files."""

import io
import json
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import posthoc as ph
from posthoc.io.saved import _archive
from tests import released

FIXTURES = Path(__file__).parents[1] / "fixtures"
pytestmark = pytest.mark.filterwarnings("ignore::posthoc.PosthocWarning")

P = pd.Series([0.001, 0.02, np.nan, 0.004, 0.9, 0.03], ["007", "NA", "é", "a", "a", "z"], name="p")


def calibrated():
    study = ph.simulate.two_groups(6, (6, 6), signal=0.5, effect=4, rng=0)
    return ph.calibrate(
        ph.two_sample(pd.DataFrame(study.X, columns=P.index), study.groups),
        n_permutations=200,
        rng=7,
    )


def forest():
    return ph.regional(P, {"all": P.index, "left": ["007", "NA"], "right": ["a"]}, zeta="holm")


KINDS = {
    "calibrated": calibrated,
    "unlabelled": lambda: ph.bonferroni(P.to_numpy(), k=2),
    "integers": lambda: ph.hommel(P.set_axis(range(10, 16))),
    "tuples": lambda: ph.simes(P.set_axis(pd.MultiIndex.from_product([[1, 2], list("abc")]))),
    "partition": lambda: ph.regional(P, [range(2), range(2, 6)]),
    "chain": lambda: ph.regional(P, [range(2), range(4)], zeta="markov"),
    "forest": forest,
    "overlapping": lambda: ph.reference_family([[0, 1], [1, 2]], [1, 1], 4, pvalues=[0.1] * 4),
    "fisher": lambda: ph.closed_testing(P, local_test="fisher"),
    "enumerated": lambda: ph.closed_testing(P, local_test=max),
    "combined": lambda: ph.combine(ph.combine(forest(), ph.simes(P)), ph.bonferroni(P)),
}


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_comes_back_whole(kind, tmp_path):
    family = KINDS[kind]()
    ph.save(family, tmp_path / "f.posthoc")
    back = ph.load(tmp_path / "f.posthoc")
    assert type(back) is type(family) and repr(back) == repr(family)
    assert back.envelope().equals(family.envelope())
    for name in ("pvalue", "effect", "zetas", "thresholds", "lambda_", "seed"):
        assert pd.Series(getattr(back, name, None)).equals(pd.Series(getattr(family, name, None)))
    everything = np.ones(len(family.pvalue), bool)
    assert back.v_tilde(everything) == family.v_tilde(everything)


def test_a_learned_template_comes_back(tmp_path):
    template = ph.learn_template(ph.one_sample(ph.simulate.noise(12, 30, rng=0)), k_max=5, rng=0)
    ph.save(template, tmp_path / "t.posthoc")
    ranks = np.arange(1, 6)
    back = ph.load(tmp_path / "t.posthoc")
    assert back.thresholds(0.3, ranks, 30).tolist() == template.thresholds(0.3, ranks, 30).tolist()


def test_version_1_files_still_open():
    """The files and their answers are frozen: a later release must keep this test as it is."""
    for name, want in json.loads((FIXTURES / "v1/answers.json").read_text()).items():
        family = ph.load(FIXTURES / f"v1/{name}.posthoc")
        assert [family.alpha, family.seed, family.m] == want["facts"]
        assert family.envelope()["min_true"].tolist() == want["min_true"]
    family = ph.load(FIXTURES / "v1/calibrated.posthoc")
    assert family.labels.tolist() == P.index.tolist() and family.effect.iloc[0] > 3
    assert ph.neuro.clusters(ph.load(FIXTURES / "v1/brain.posthoc"), 3).table["size"].tolist() == [
        8
    ]
    assert ph.load(FIXTURES / "v1/template.posthoc").k_max == 5


def test_a_cut_or_damaged_file_is_refused_or_unharmed(tmp_path):
    whole, path = (FIXTURES / "v1/calibrated.posthoc").read_bytes(), tmp_path / "f.posthoc"
    want = ph.load(FIXTURES / "v1/calibrated.posthoc").envelope()
    for at in range(0, len(whole), 3):
        path.write_bytes(whole[:at])
        with pytest.raises(ph.InputError, match="cut short"):
            ph.load(path)
        path.write_bytes(whole[:at] + bytes([whole[at] ^ 4]) + whole[at + 1 :])
        try:
            back = ph.load(path)
        except ph.InputError:
            continue
        assert back.envelope().equals(want) and back.effect is not None and back.labels is not None


def rewritten(tmp_path, kind, member, change):
    path = tmp_path / "changed.posthoc"
    with zipfile.ZipFile(FIXTURES / f"v1/{kind}.posthoc") as old, zipfile.ZipFile(path, "w") as new:
        for name in old.namelist():
            new.writestr(name, change(old.read(name)) if name == member else old.read(name))
    return path


def npy(array=None, shape=None):
    file = io.BytesIO()
    if shape is None:
        np.save(file, array)
    else:
        np.lib.format.write_array_header_1_0(
            file, {"descr": "<f8", "fortran_order": False, "shape": shape}
        )
    return lambda old: file.getvalue()


@pytest.mark.parametrize(
    ("member", "change", "cause"),
    [
        (
            "meta.json",
            lambda old: json.dumps(json.loads(old) | {"version": _archive.FORMAT_VERSION + 1}),
            "newer",
        ),
        ("meta.json", lambda old: json.dumps(json.loads(old) | {"n": 10**12}), "limit"),
        ("pvalues.npy", npy(shape=(10**12,)), "limit"),
        ("pvalues.npy", npy(np.array([print] * 6)), "damaged"),
        ("members.npy", npy(np.full(9, 10**9)), "damaged"),
    ],
)
def test_a_file_that_cannot_be_trusted_is_refused(tmp_path, member, change, cause):
    with pytest.raises(ph.InputError, match=cause):
        ph.load(rewritten(tmp_path, "forest", member, change))


def test_a_failed_save_leaves_the_old_file_and_nothing_else(tmp_path, monkeypatch):
    path = tmp_path / "f.posthoc"
    path.write_text("old")
    monkeypatch.setattr(_archive, "MAX_BYTES", 10)
    with pytest.raises(ph.InputError, match="limit"):
        ph.save(forest(), path)
    assert path.read_text() == "old" and list(tmp_path.iterdir()) == [path]


def test_a_program_for_the_last_release_gives_the_same_answers():
    assert released.answers() == json.loads((FIXTURES / "v1/released.json").read_text())


def test_version_2_files_still_open():
    """The files and their answers are frozen: a later release must keep this test as it is."""
    for name, want in json.loads((FIXTURES / "v2/answers.json").read_text()).items():
        family = ph.load(FIXTURES / f"v2/{name}.posthoc")
        table = ph.set_table(family, [np.ones(len(family.pvalue), bool)])
        assert family.envelope()["min_true"].tolist() == want["min_true"]
        assert [list(family.caveats), table["tdp_estimate"][0]] == want["doubts and estimate"]
        if "areas" in want:
            assert ph.neuro.clusters(family, 3).table["area_mm2"].tolist() == want["areas"]
            assert ph.neuro.tdp_map(family, [[0]]).shape == (1, 13)


def test_a_version_1_surface_is_no_longer_a_line_of_voxels():
    family = ph.load(FIXTURES / "v1/surface.posthoc")
    assert family.bound(range(642)).min_true == 10
    with pytest.raises(ph.InputError, match="need its mesh"):
        ph.neuro.clusters(family, 3)


def test_version_3_files_still_open():
    """The files and their answers are frozen: a later release must keep this test as it is."""
    want = json.loads((FIXTURES / "v3/answers.json").read_text())
    family, effects, part = (ph.load(FIXTURES / f"v3/{n}.posthoc") for n in want["files"])
    every = family.labels.get_level_values(1).unique()
    assert family.guarantee == effects.guarantee == "approximate"
    assert family.envelope()["min_true"].tolist() == want["min_true"]
    assert ph.by_contrast(effects)["age"].size_of(every[:4]) == pytest.approx(want["size_of"])
    table = ph.set_table(part, [every])
    assert table[["min_true", "tdp_estimate", "p_any"]].iloc[0].tolist() == pytest.approx(
        want["part"]
    )


def test_a_program_for_the_second_release_gives_the_same_answers():
    want = json.loads((FIXTURES / "v2/released.json").read_text())
    assert released.later_answers() == want


def test_a_program_for_the_third_release_gives_the_same_answers():
    assert released.answers_of_designs() == json.loads((FIXTURES / "v3/released.json").read_text())


def answers_of_split(family, effects):
    parts, sizes = ph.by_contrast(family), ph.by_contrast(effects)
    labels = next(iter(parts.values())).labels
    return {
        "all": family.bound(family.labels).min_true,
        "guarantee": family.guarantee,
        "lambdas": [part.lambda_ for part in parts.values()],
        "each": [part.bound(labels).min_true for part in parts.values()],
        "both": ph.overlap(family, *parts).bound(labels).min_true,
        "beyond 1": [own.beyond(1).bound(labels).min_true for own in sizes.values()],
        "same direction": ph.overlap(effects, *parts).bound(labels).min_true,
    }


def test_files_of_version_4_open():
    saved = (ph.load(FIXTURES / f"v4/{name}.posthoc") for name in ("split", "split-effects"))
    assert answers_of_split(*saved) == json.loads((FIXTURES / "v4/answers.json").read_text())


def test_files_of_version_5_open():
    saved = (ph.load(FIXTURES / f"v5/{name}.posthoc") for name in ("split", "split-effects"))
    assert answers_of_split(*saved) == json.loads((FIXTURES / "v5/answers.json").read_text())


def test_a_program_of_the_fourth_release_gives_its_answers():
    assert released.answers_of_subjects() == json.loads((FIXTURES / "v4/released.json").read_text())


def answers_of_regions(family, effects):
    sets = [range(start, start + 60) for start in (0, 20, 100)] + [range(300)]
    table = ph.set_table(family, sets)
    return {
        "method": family.method,
        "min_true": table["min_true"].tolist(),
        "estimates": table["tdp_estimate"].round(6).tolist(),
        "up": effects.beyond(0.2, "up").bounds(sets)["min_true"].tolist(),
        "size": round(effects.size_of(range(60), 0.25), 6),
    }


def test_files_of_version_6_open():
    saved = (ph.load(FIXTURES / f"v6/{name}.posthoc") for name in ("regions", "regional-effects"))
    assert answers_of_regions(*saved) == json.loads((FIXTURES / "v6/answers.json").read_text())


def test_a_program_of_the_fifth_release_gives_its_answers():
    assert released.answers_of_plans() == json.loads((FIXTURES / "v5/released.json").read_text())
