"""How often `analyze` errs without a warning, where some genes are noisier in one group.

No gene differs in its mean. A study is unwarned if it has no caveat on noisy hypotheses and no
error rate in its headline. Fails if plainly over 1.5 α of studies err unwarned, which covers
the remedy, or if the caveat speaks on over α of clean studies.
"""

import argparse
import sys
import warnings
import zlib
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats
from threadpoolctl import threadpool_limits

from benchmarks._noise import claims_any, planned, residual_noise
from posthoc.families import describe_excessive_error_rate
from posthoc.hypotheses import hypotheses_from
from posthoc.samples import Matrix

OPTIONS: dict[str, dict[str, Any]] = {
    "moderated": {"formula": "~ g"},
    "Welch": {"group": "g"},
    "covariate": {"formula": "~ age + g", "contrast": "g"},
    "factorial": {"formula": "~ g * stage", "contrast": "g: b vs a"},
    "slope": {"formula": "~ dose"},
    "arm × time": {"formula": "~ g * time", "contrast": "g:time", "block": "subject"},
    "remedy": {"group": "g", "spreads": "unequal"},
}


class Setting(NamedTuple):
    source: str
    test: str  # a key of OPTIONS
    noisier: int  # the size of the group that is noisier
    other: int
    factor: float = 3  # of the spread; 1 is the control
    share: float = 0.1  # of the genes


def study_of(setting: Setting, rng: np.random.Generator) -> tuple[Matrix, pd.DataFrame]:
    visits = 2 if setting.test == "arm × time" else 1
    sizes = [visits * setting.noisier, visits * setting.other]
    sheet = pd.DataFrame({"g": np.repeat(["a", "b"], sizes), "age": rng.normal(size=sum(sizes))})
    sheet["stage"] = np.resize(["early", "late"], len(sheet))
    # The noisier group has the lowest and the highest doses.
    sheet["dose"] = np.append(np.resize([0, 2], sizes[0]), np.ones(sizes[1]))
    if visits == 2:
        sheet = sheet.assign(
            subject=(sheet.index // 2).astype(str), time=["t0", "t1"] * (len(sheet) // 2)
        )
    residuals, means = residual_noise(setting.source)
    data = residuals[rng.permutation(len(residuals))[: len(sheet)]]
    data[: sizes[0], rng.random(data.shape[1]) < setting.share] *= setting.factor
    return Matrix(data + means, kind="log"), sheet


def measure(setting: Setting, studies: int) -> dict[str, Any]:
    """Return the percentages of studies that err, that get the caveat, and that err unwarned."""
    rng, outcomes = np.random.default_rng(zlib.crc32(repr(setting).encode())), []
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        for _ in range(studies):
            family, errs = claims_any(planned(*study_of(setting, rng), **OPTIONS[setting.test]))
            caveats = hypotheses_from(family).caveats
            has_caveat = any("much noisier on one side" in caveat.text for caveat in caveats)
            is_warned = has_caveat or describe_excessive_error_rate(family) is not None
            outcomes.append((errs, has_caveat, errs and not is_warned))
    rates = np.round(100 * np.mean(outcomes, axis=0), 1).tolist()
    return setting._asdict() | dict(zip(("errs", "caveat", "errs_unwarned"), rates, strict=True))


# The check is silent with under 9 samples, and where the smaller group has over 24.
_SIZES = [(4, 4), (4, 5), (5, 5), (5, 10), (8, 12), (10, 20), (20, 30), (25, 35), (37, 42)]
SETTINGS = [
    *(Setting("leukemia", "moderated", *sizes) for sizes in _SIZES),
    *(Setting("leukemia", test, 5, 10) for test in OPTIONS if test != "moderated"),
    *(Setting(source, "moderated", 6, 9) for source in ("yeast", "pickrell")),
    Setting("leukemia", "slope", 12, 6),
    Setting("leukemia", "slope", 12, 6, factor=1),
    Setting("leukemia", "moderated", 12, 8),
    Setting("leukemia", "moderated", 5, 10, factor=2),
    Setting("leukemia", "moderated", 8, 12, factor=2),
    Setting("leukemia", "moderated", 8, 12, share=0.01),
    Setting("leukemia", "remedy", 3, 12),
    Setting("pickrell", "remedy", 8, 12),
    *(Setting("leukemia", test, 5, 10, factor=1) for test in OPTIONS if test != "remedy"),
    *(Setting(source, "moderated", 6, 9, factor=1) for source in ("yeast", "pickrell")),
]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--studies", type=int, default=500)
    studies, rows = parser.parse_args().studies, []
    with ProcessPoolExecutor() as pool:
        for row in pool.map(partial(measure, studies=studies), SETTINGS):
            print(*row.values(), sep="\t", flush=True)
            rows.append(row)
    table = pd.DataFrame(rows)
    # Among so many settings, one near the limit would pass it by chance.
    limit = 100 * stats.binom.isf(0.02, studies, 0.075) / studies
    failed = table.query(f"errs_unwarned > {limit} or (factor == 1 and caveat > 5)")
    if len(failed):
        sys.exit(f"Too many errors or false alarms:\n{failed}")


if __name__ == "__main__":
    main()
