"""How often each route of `analyze` claims a discovery in real data that hold no effect.

Every design meets every option once, on the sources of noise in turn; without options it meets
them all. Writes each setting to routes.tsv. From that and the other studies' files, it writes each
route's range to the table that the library quotes. Fails if an exact route errs too often.
"""

import argparse
import sys
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

import posthoc as ph
from benchmarks._noise import SOURCES, centred_noise, claims_any, noise, planned, run_all, tally

SETTINGS_FILE = Path(__file__).with_name("routes.tsv")
MEASURED_FILE = Path(ph.__file__).parent / "families/measured.tsv"

DESIGNS = [
    *("2+2", "2+3", "2+4", "3+3", "4+4", "3+5", "2+6", "2+12", "3+4", "5+5", "4+12", "10+10"),
    *(f"{count} pairs" for count in range(2, 9)),
    *(f"{count} maps" for count in (4, 6, 7, 12)),
]
OPTIONS: dict[str, dict[str, Any]] = {
    "none": {},
    "trend": {"moderate": "trend"},
    "constant": {"moderate": "constant"},
    "cautious": {"moderate": "cautious"},
    "capped, closed": {"moderate": "capped", "method": "closed-simes"},
    "not moderated": {"moderate": "none"},
    "wilcoxon": {"statistic": "wilcoxon"},
    "one side": {"alternative": "greater"},
    "covariate": {"covariate": "age"},
    "covariate, trend": {"covariate": "age", "moderate": "trend"},
    "block": {"block": "batch"},
    "by gene, centred": {"by_gene": True},
    "regions": {"regions": "runs", "zeta": "holm"},
    "regions, combined": {"regions": "runs", "zeta": "holm", "combine": True},
    "regions, DKW": {"regions": "runs", "zeta": "dkw"},
    "spreads": {"spreads": "unequal"},
    "weighted": {"spreads": "weighted"},
    "gaps at random": {},
    "gaps where low": {},
    "closed Simes": {"method": "closed-simes"},
    "sets": {"sets": "any"},
    "signs": {"beyond": 0},
    # As the library takes them, where unequal noise and faint voxels only get a warning.
    "trend, unweighted": {"moderate": "trend", "spreads": "equal"},
    "trend, unweighted, closed": {
        "moderate": "trend",
        "spreads": "equal",
        "method": "closed-simes",
    },
    "plain, unweighted, closed": {"moderate": "none", "spreads": "equal", "method": "closed-simes"},
    "faint voxels kept": {"method": "closed-simes"},
    # What the plan of 0.4.0 took for small designs, and its saved files still quote.
    "cautious, closed": {"moderate": "cautious", "method": "closed-simes"},
    "cautious, weighted, closed": {
        "moderate": "cautious",
        "spreads": "weighted",
        "method": "closed-simes",
    },
}
_ON_ALL_SOURCES = ("none", *(name for name in OPTIONS if "unweighted" in name))
_ENOUGH_FOR_A_RATE = 200  # studies
GAPS = 0.2


def settings() -> Iterator[tuple[str, str, str]]:
    for i, design in enumerate(DESIGNS):
        for j, name in enumerate(OPTIONS):
            sources = SOURCES if name in _ON_ALL_SOURCES else [SOURCES[(i + j) % len(SOURCES)]]
            if design.endswith("maps"):
                sources = (
                    ["emotion"]
                    if name != "by gene, centred" and not name.startswith("gaps")
                    else []
                )
            elif name == "by gene, centred":
                sources = ["leukemia"]
            elif name == "faint voxels kept":
                sources = []
            yield from ((source, design, name) for source in sources)


def null_study(source: str, design: str, name: str, rng: np.random.Generator) -> Any:
    """Random samples in random groups. One group is centred maps with random signs."""
    X, options = noise(source, name == "faint voxels kept"), dict(OPTIONS[name])
    if name.startswith("gaps"):
        X, means = centred_noise(source)
        X = replace(X, data=X.data + means)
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
    X = X.take(rng.permutation(X.shape[0])[: len(groups)])
    if name.startswith("gaps"):
        X = replace(X, data=with_gaps(X.data, name == "gaps where low", rng), geometry=None)
    return planned(X, sheet, **options)


def with_gaps(values: np.ndarray, where_low: bool, rng: np.random.Generator) -> np.ndarray:
    """Where they are low, values go missing as under a soft limit of detection."""
    keys = rng.normal(size=values.shape)
    if where_low:
        spreads = values.std(axis=0)
        levels = stats.norm.ppf((stats.rankdata(values.mean(axis=0)) - 0.5) / values.shape[1])
        keys = 0.5 * keys + (values - values.mean(axis=0)) / np.maximum(spreads, 1e-9) + levels
    return np.where(keys < np.quantile(keys, GAPS), np.nan, values)


def measure(setting: tuple[str, str, str], studies: int) -> dict[str, Any] | None:
    """None for options that the design refuses."""
    found = tally(lambda rng: claims_any(null_study(*setting, rng)), setting, studies)
    return found and dict(zip(("source", "design", "options"), setting, strict=True)) | found


def all_studies() -> pd.DataFrame:
    """The settings of this study, and of the others that go through the plan."""
    tables = {
        name: pd.read_csv(SETTINGS_FILE.with_name(f"{name}.tsv"), sep="\t", keep_default_na=False)
        for name in ("routes", "designs", "unequal", "small", "subjects", "programs")
    }
    tables["subjects"] = tables["subjects"].query("not stopped")
    tables["unequal"]["test"] = "weighted"
    # In a small group the check of the noise is close to chance, so both outcomes share the rate.
    small = tables["unequal"].query("layout.str.contains('against')")
    tables["small groups"] = small.assign(
        test=small["way"].map({"drawn": "moderated", "balanced": "capped"})
    )
    tables["programs"] = tables["programs"].query("test != 'table'")  # voom is not any table
    return pd.concat(tables.values())


def _plainly_worse(table: pd.DataFrame) -> pd.DataFrame:
    return table[stats.binom.sf(table["errors"] - 1, table["studies"], 0.075) < 0.02]


def by_route(table: pd.DataFrame) -> pd.DataFrame:
    """The least and the most of all studies pooled, and of each source that has enough of them.

    A setting that is plainly worse counts alone. A statistic map may hold faint voxels unseen.
    """
    keys, is_faint = ["way", "test", "layout"], table["options"] == "faint voxels kept"
    maps = table[is_faint].assign(test="map")
    maps["layout"] = maps["layout"].map({"one group": "", "one small group": "few residual df"})
    rows = []
    for key, own in pd.concat([table[~is_faint], maps]).groupby(keys):
        sources = own.groupby("source")[["errors", "studies"]].sum()
        worse = _plainly_worse(own)
        rates = [own["errors"].sum() / own["studies"].sum()]
        for counted in (sources[sources["studies"] >= _ENOUGH_FOR_A_RATE], worse):
            rates += (counted["errors"] / counted["studies"]).tolist()
        rows.append(
            dict(zip(keys, key, strict=True))
            | {"least": min(rates), "most": max(rates), "studies": own["studies"].sum()}
        )
    return pd.DataFrame(rows).round(3)


def _studies(setting: tuple[str, str, str], usual: int) -> int:
    """The plan's own routes get 500 studies over their sources."""
    if setting[2] not in ("none", "faint voxels kept"):
        return usual
    return 500 if setting[1].endswith("maps") else 500 // len(SOURCES)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--studies", type=int, default=50, help="for a design with an option")
    parser.add_argument("--only", nargs="*", default=OPTIONS, help="options to measure again")
    given = parser.parse_args()
    listed = [setting for setting in settings() if setting[2] in given.only]
    sizes = [_studies(setting, given.studies) for setting in listed]
    table = run_all(measure, listed, sizes, SETTINGS_FILE)
    # Among hundreds of settings some look bad by chance, and their rates would be quoted.
    doubtful = _plainly_worse(table).query("studies < 200 and way != 'independent'")
    again = list(doubtful[["source", "design", "options"]].itertuples(index=False, name=None))
    run_all(measure, again, [300] * len(again), SETTINGS_FILE)
    routes = by_route(all_studies())
    routes.to_csv(MEASURED_FILE, sep="\t", index=False)
    exact = routes.query("way == 'drawn' and test in ('t', 'rank') and most > 0.075")
    if len(exact):  # the others are named in their headlines
        sys.exit(f"Routes that are called exact err too often:\n{exact}")


if __name__ == "__main__":
    main()
