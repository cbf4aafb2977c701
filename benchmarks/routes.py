"""How often each route of `analyze` claims a discovery in real data that hold no effect.

Every design meets every option once, on the sources of noise in turn; without options it meets
them all. Writes each setting to routes.tsv, and each route's range to the table that the library
quotes. Fails if a route errs too often and is not named for it.
"""

import argparse
import sys
import warnings
import zlib
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from threadpoolctl import threadpool_limits

import posthoc as ph
from benchmarks._noise import SOURCES, noise, planned
from posthoc.families import route_of

SETTINGS_FILE = Path(__file__).with_name("routes.tsv")
MEASURED_FILE = Path(ph.__file__).parent / "families/measured.tsv"
# DESeq2's own p-values with closed Simes, in mock yeast studies of three or six a group.
DESEQ2 = {
    "way": "closed",
    "test": "DESeq2",
    "layout": "",
    "least": 17 / 65,
    "most": 17 / 65,
    "studies": 65,
}

DESIGNS = [
    *("2+2", "2+3", "2+4", "3+3", "4+4", "3+5", "2+6", "2+12", "5+5", "4+12", "10+10"),
    *("2 pairs", "4 pairs", "7 pairs", "8 pairs", "4 maps", "7 maps", "12 maps"),
]
OPTIONS: dict[str, dict[str, Any]] = {
    "none": {},
    "trend": {"moderate": "trend"},
    "constant": {"moderate": "constant"},
    "cautious": {"moderate": "cautious"},
    "not moderated": {"moderate": "none"},
    "wilcoxon": {"statistic": "wilcoxon"},
    "one side": {"alternative": "greater"},
    "covariate": {"covariate": "age"},
    "covariate, trend": {"covariate": "age", "moderate": "trend"},
    "block": {"block": "batch"},
    "by gene, centred": {"by_gene": True},
    "regions": {"regions": "runs"},
    "regions, combined": {"regions": "runs", "combine": True},
    "regions, DKW": {"regions": "runs", "zeta": "dkw"},
    "spreads": {"spreads": "unequal"},
    "closed Simes": {"method": "closed-simes"},
    "sets": {"sets": "any"},
    "signs": {"beyond": 0},
}


def settings() -> Iterator[tuple[str, str, str]]:
    for i, design in enumerate(DESIGNS):
        for j, name in enumerate(OPTIONS):
            sources = SOURCES if name == "none" else [SOURCES[(i + j) % 3]]
            if design.endswith("maps"):
                sources = ["emotion"] * (name != "by gene, centred")
            elif name == "by gene, centred":
                sources = ["leukemia"]
            yield from ((source, design, name) for source in sources)


def null_study(source: str, design: str, name: str, rng: np.random.Generator) -> Any:
    """Random samples in random groups. One group is centred maps with random signs."""
    X, options = noise(source), dict(OPTIONS[name])
    count, _, kind = design.partition(" ")
    sizes = (
        [int(count)] * (2 if kind == "pairs" else 1) if kind else list(map(int, count.split("+")))
    )
    if kind == "maps" or name == "by gene, centred":
        X = replace(X, data=X.data - X.data.mean(axis=0))
    if kind == "maps":
        X = replace(X, data=X.data * rng.choice([-1, 1], (X.shape[0], 1)))
    groups = np.repeat(list("ab")[: len(sizes)], sizes)
    within = np.concatenate([np.arange(size) for size in sizes])
    sheet = pd.DataFrame({"g": groups, "age": rng.normal(size=len(groups))})
    if kind != "maps":
        options["group"] = "g"
    if kind == "pairs":
        sheet["pair"], options["pair"] = within.astype(str), "pair"
    if "block" in options:
        sheet["batch"] = (within % 2).astype(str)
    return planned(X.take(rng.permutation(X.shape[0])[: len(groups)]), sheet, **options)


def measure(setting: tuple[str, str, str], studies: int) -> dict[str, Any] | None:
    """None for options that the design refuses."""
    rng, errors = np.random.default_rng(zlib.crc32(repr(setting).encode())), 0
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        for _ in range(studies):
            try:
                family = null_study(*setting, rng)
            except ph.InputError:
                return None
            errors += family.bound(np.ones(len(family.pvalue), bool)).min_true > 0
    names = ("source", "design", "options", "way", "test", "layout", "studies", "errors")
    return dict(zip(names, (*setting, *route_of(family).key, studies, errors), strict=True))


def by_route(table: pd.DataFrame) -> pd.DataFrame:
    """The least and the most over the sources. A setting that is plainly worse counts alone."""
    keys = ["way", "test", "layout"]
    maps = table.query(
        "way == 'closed' and test == 't' and layout in ('one group', 'one small group')"
    )
    layouts = maps["layout"].map({"one group": "", "one small group": "few residual df"})
    table = pd.concat([table, maps.assign(test="map", layout=layouts)])
    rows = []
    for key, own in table.groupby(keys):
        pooled = own.groupby("source")[["errors", "studies"]].sum()
        rates = (pooled["errors"] / pooled["studies"]).tolist()
        worse = own[stats.binom.sf(own["errors"] - 1, own["studies"], 0.075) < 0.02]
        rates += (worse["errors"] / worse["studies"]).tolist()
        rows.append(
            dict(zip(keys, key, strict=True))
            | {"least": min(rates), "most": max(rates), "studies": own["studies"].sum()}
        )
    return pd.DataFrame([*rows, DESEQ2]).round(3)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--studies", type=int, default=100, help="four times as many without options"
    )
    parser.add_argument("--jobs", type=int)
    parser.add_argument("--only", nargs="*", default=OPTIONS, help="options to measure again")
    given = parser.parse_args()
    listed = [setting for setting in settings() if setting[2] in given.only]
    sizes = [given.studies * (4 if name == "none" else 1) for _, _, name in listed]
    with ProcessPoolExecutor(given.jobs) as pool:
        rows = []
        for row in filter(None, pool.map(measure, listed, sizes)):
            print(*row.values(), sep="\t", flush=True)
            rows.append(row)
    kept = pd.read_csv(SETTINGS_FILE, sep="\t", keep_default_na=False)
    kept = kept[kept["options"].isin(OPTIONS) & ~kept["options"].isin(given.only)]
    table = pd.concat([kept, pd.DataFrame(rows)])
    table.to_csv(SETTINGS_FILE, sep="\t", index=False)
    routes = by_route(table)
    routes.to_csv(MEASURED_FILE, sep="\t", index=False)
    exact = routes.query("way == 'drawn' and test in ('t', 'rank') and most > 0.075")
    if len(exact):  # the others are named in their headlines
        sys.exit(f"Routes that are called exact err too often:\n{exact}")


if __name__ == "__main__":
    main()
