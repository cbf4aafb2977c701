"""A caveat about the samples is raised on every route to them."""

import tempfile
import warnings
from pathlib import Path

import anndata
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import posthoc as ph
from tests.helpers.strategies import seeds


def cells(seed, has_donors, has_copy):
    """Four donors a group, with three libraries of two rows each."""
    rng, library = np.random.default_rng(seed), np.arange(48) // 2
    donor = library // 3
    effects = rng.lognormal(0, 0.4 * has_donors, (8, 150))[donor]
    counts = rng.poisson(rng.lognormal(4, 1, 150) * effects).astype(float)
    counts[2:4] = counts[:2] if has_copy else counts[2:4]
    sheet = pd.DataFrame({"who": donor, "library": library, "g": donor // 4}).astype(str)
    genes = pd.DataFrame(index=[f"g{j}" for j in range(150)])
    return anndata.AnnData(counts, sheet.add_prefix("c", axis=0), genes)


def routes(data, folder):
    data.write_h5ad(folder / "x.h5ad")
    data.to_df().to_csv(folder / "x.csv"), data.obs.to_csv(folder / "s.csv")
    design = {"group": "g", "pseudobulk": "library", "log_cpm": True}
    bulk, g = ph.pseudobulk(data, data.obs["library"]), np.arange(24) >= 12
    genes = {name: name.upper() for name in data.var_names}
    yield ph.read_test(folder / "x.h5ad", **design)
    yield ph.read_test(folder / "x.csv", samples=folder / "s.csv", moderate="trend", **design)
    yield ph.two_sample(ph.log_cpm(bulk), g)
    yield ph.two_sample(ph.log_cpm(bulk).iloc[::-1, :100], g[::-1])
    yield ph.correlation(ph.one_per_gene(ph.log_cpm(bulk), genes), g)
    yield ph.linear_model(ph.log_cpm(ph.one_per_gene(bulk, genes)), g[:, None], [1])


@given(seeds, st.booleans(), st.booleans())
@settings(max_examples=12)
def test_every_route_raises_the_same_caveats(seed, has_donors, has_copy):
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        for test in routes(cells(seed, has_donors, has_copy), Path(folder)):
            assert any("identical" in text for text in test.caveats) == has_copy
            assert has_copy or any("'who'" in text for text in test.caveats) == has_donors


def test_a_transform_keeps_the_sheet_and_stays_a_plain_table(tmp_path):
    data = cells(0, True, False)
    values = ph.log_cpm(data)
    with pytest.warns(ph.PosthocWarning, match="not independent") as caught:
        ph.two_sample(values, data.obs["g"])
    assert caught[0].message.remedy == {"pseudobulk": "who"}
    values.to_parquet(tmp_path / "x.parquet")
    assert type(values) is pd.DataFrame and len(pd.concat([values, values])) == 96
