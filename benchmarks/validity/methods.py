"""Error rates and power by simulation.

Run `python -m benchmarks.validity.methods [--studies N] [--seed S]`.

Prints the error rates and the power, and writes every figure to the file that --output names.
Exits with status 1 if a rate is significantly above α where its assumption holds.
"""

import argparse
import re
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from threadpoolctl import threadpool_limits

import posthoc as ph
from benchmarks._measure import data_folder
from benchmarks._settings import SETTINGS, M, Make, Setting, Study, learned

ALPHA, DRAWS, SIGNALS = 0.1, 100, (0.0, 0.1, 0.5)
REGIONS = ph.dyadic_regions(M, 25)
HALVES = [range(M // 2), range(M // 2, M)]


def calibrated(test: Make, **options: Any) -> Make:
    return lambda s: ph.calibrate(
        test(s), ALPHA, n_permutations=DRAWS, rng=s.rng, n_jobs=1, **options
    )


def closed(local_test: str) -> Make:
    return lambda s: ph.closed_testing(s.student, ALPHA, local_test)


def regional(zeta: str) -> Make:
    return lambda s: ph.regional(s.student, REGIONS, ALPHA, zeta)


def procedure(method: str, test: str) -> Make:
    return lambda s: ph.reject(getattr(s, test), method, ALPHA)


def welch(study: Study) -> Any:
    return study.welch


# Each method, with the assumption that it needs.
METHODS: dict[str, tuple[str, Make]] = {
    "Simes": ("positive", lambda s: ph.simes(s.student, ALPHA)),
    "Hommel": ("valid", lambda s: ph.hommel(s.student, ALPHA)),
    "5-Bonferroni": ("valid", lambda s: ph.bonferroni(s.student, ALPHA, 5)),
    "closed Simes": ("positive", closed("simes")),
    "closed Hommel": ("valid", closed("hommel")),
    "closed Bonferroni": ("valid", closed("bonferroni")),
    "closed Fisher": ("independent", closed("fisher")),
    "Welch, linear, single step": ("exchangeable", calibrated(welch, step_down=False)),
    "Welch, linear": ("exchangeable", calibrated(welch)),
    "Welch, balanced": ("exchangeable", calibrated(welch, template="balanced")),
    "Welch, Beta": ("exchangeable", calibrated(welch, template="beta", k_max=20)),
    "Welch, shifted": ("exchangeable", calibrated(welch, template=ph.ShiftedTemplate(3))),
    "Welch, learned": ("exchangeable", lambda s: calibrated(welch, template=learned(s.setting))(s)),
    "Student, linear": ("exchangeable", calibrated(lambda s: s.student)),
    "Wilcoxon, linear": ("exchangeable", calibrated(lambda s: s.two_sample("wilcoxon"))),
    "sign flips, linear": ("symmetric", calibrated(Study.paired)),
    "sign flips, balanced": ("symmetric", calibrated(Study.paired, template="balanced")),
    "correlation, linear": ("exchangeable", calibrated(Study.correlation)),
    "Freedman-Lane, linear": ("asymptotic", calibrated(Study.linear_model)),
    "Welch in blocks, linear": ("exchangeable", calibrated(Study.blocked)),
    "Freedman-Lane in blocks, linear": ("asymptotic", calibrated(Study.blocked_model)),
    "model with blocks, closed Simes": (
        "positive",
        lambda s: ph.closed_testing(s.blocked_model(), ALPHA),
    ),
    "known null, linear": ("own null", calibrated(Study.known_null)),
    "Fisher exact, linear": ("own null", calibrated(lambda s: s.fisher)),
    "regions, DKW": ("independent", regional("dkw")),
    "regions, Holm": ("valid", regional("holm")),
    "regions, Markov": ("valid", regional("markov")),
    "regions, Beta": (
        "exchangeable",
        lambda s: ph.regional(s.welch, HALVES, ALPHA, "beta", n_permutations=DRAWS, rng=s.rng),
    ),
    "Simes with DKW regions": (
        "independent",
        lambda s: ph.combine(
            ph.simes(s.student, ALPHA / 2), ph.regional(s.student, REGIONS, ALPHA / 2)
        ),
    ),
}
for needs, test, names in (
    ("valid", "student", "bonferroni holm by"),
    ("positive", "student", "hochberg hommel bh"),
    ("independent", "student", "sidak holm-sidak storey br gbs"),
    ("own null", "fisher", "tarone tarone-refined dbh-su dbh-sd adbh-su adbh-sd rbh dbr"),
    ("nothing suffices", "fisher", "heyse"),
):
    METHODS |= {f"`{name}`": (needs, procedure(name, test)) for name in names.split()}
COUNTED = [name for name in METHODS if "Fisher exact" in name or name in list(METHODS)[-9:]]
AT_SCALE = ["closed Simes", "Welch, linear", "Welch, balanced", "sign flips, balanced"]


def outcome(result: Any, is_signal: Any) -> tuple[float, float]:
    """The error, and the share of the signal that is certified or rejected.

    Some set has a wrong bound just if the set of all true nulls has.
    """
    signals = max(is_signal.sum(), 1)
    if isinstance(result, ph.ReferenceFamily):
        error = result.bound(~is_signal).min_true > 0
        return error, result.bound(is_signal).min_true / signals
    false, true = (result.rejected & ~is_signal).sum(), (result.rejected & is_signal).sum()
    error = false > 0 if result.error_rate == "FWER" else false / max(false + true, 1)
    return error, true / signals


def simulate(
    setting: Setting, signal: float, methods: dict[str, tuple[str, Make]], studies: int, seed: Any
) -> pd.DataFrame:
    rng, found = np.random.default_rng(seed), np.empty((len(methods), 2, studies))
    with warnings.catch_warnings(action="ignore", category=ph.PosthocWarning):
        for at in range(studies):
            study = Study(setting, signal, rng)
            found[..., at] = [outcome(make(study), study.is_signal) for _, make in methods.values()]
    rows = []
    for (name, (needs, _)), (errors, power) in zip(methods.items(), found, strict=True):
        # Exact for a rate of events; for a mean of proportions it is on the wide side.
        total = errors.sum()
        low = stats.beta.ppf(0.025, total, studies - total + 1) if total else 0
        high = stats.beta.ppf(0.975, total + 1, studies - total) if total < studies else 1
        rows.append(
            {
                "method": name, "setting": setting.name, "signal": signal,
                "assumption_holds": needs in setting.holds, "studies": studies,
                "error": errors.mean(), "error_low": low, "error_high": high,
                "p_above_alpha": stats.binom.sf(np.floor(total) - 1, studies, ALPHA),
                "power": power.mean(), "power_margin": 1.96 * power.std() / np.sqrt(studies),
            }
        )  # fmt: skip
    return pd.DataFrame(rows)


def violations(table: pd.DataFrame) -> pd.DataFrame:
    """Rates above α beyond chance, at 1% for the whole table."""
    covered = table[table["assumption_holds"]]
    return covered[covered["p_above_alpha"] < 0.01 / max(len(covered), 1)]


def run(job: tuple[int, int], studies: int, seed: int, pattern: str) -> pd.DataFrame:
    where, how_much = job
    setting = SETTINGS[where]
    # Counts do not depend on the setting, and a known null only on Gaussian correlation.
    skipped = (COUNTED if where else []) + (["known null, linear"] if where > 2 else [])
    if setting.m > M:
        skipped, studies = [name for name in METHODS if name not in AT_SCALE], max(studies // 4, 1)
    methods = {n: METHODS[n] for n in METHODS if n not in skipped and re.search(pattern, n)}
    with threadpool_limits(1):
        return simulate(setting, SIGNALS[how_much], methods, studies, [seed, where, how_much])


def markdown(table: pd.DataFrame, cells: pd.Series) -> str:
    wide = table.assign(cell=cells).pivot(index="method", columns="setting", values="cell")
    settings = [setting.name for setting in SETTINGS if setting.name in wide.columns]
    wide = wide.reindex(index=[n for n in METHODS if n in wide.index], columns=settings).fillna("")
    rows = [["", *wide.columns], ["---"] * (wide.shape[1] + 1), *wide.reset_index().to_numpy()]
    return "\n".join("| " + " | ".join(row) + " |" for row in rows)


def tables(table: pd.DataFrame) -> list[str]:
    """The worst error over the shares of signal, and the power at 10% signal, in percent."""
    worst = table.loc[table.groupby(["method", "setting"])["error"].idxmax()]
    errors = (100 * worst["error"]).map("{:.1f}".format)
    errors = errors.where(worst["assumption_holds"], "(" + errors + ")")
    errors = errors.where(worst["error_low"] <= ALPHA, "**" + errors + "**")
    some = table[table["signal"] == 0.1]
    power = (100 * some["power"]).map("{:.0f}".format)
    return [markdown(worst, errors), *([markdown(some, power)] if len(some) else [])]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--studies", type=int, default=2000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--setting", choices=[setting.name for setting in SETTINGS])
    parser.add_argument("--signal", type=float, choices=SIGNALS)
    parser.add_argument("--methods", default="", help="a regular expression for their names")
    parser.add_argument("--output", type=Path)
    given = parser.parse_args()
    data_folder()
    jobs = [
        (where, how_much)
        for where, setting in enumerate(SETTINGS)
        for how_much, signal in enumerate(SIGNALS)
        if given.setting in (None, setting.name) and given.signal in (None, signal)
    ]
    with ProcessPoolExecutor() as pool:
        each = partial(run, studies=given.studies, seed=given.seed, pattern=given.methods)
        table = pd.concat(pool.map(each, jobs), ignore_index=True)
    if given.output:
        figures = table.drop(columns="p_above_alpha")
        figures.to_csv(given.output, sep="\t", index=False, float_format="%.4g")
    print(*tables(table), sep="\n\n")
    if len(bad := violations(table)):
        sys.exit(f"Above alpha although the assumption holds:\n{bad}")


if __name__ == "__main__":
    main()
