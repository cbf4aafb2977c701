"""How often `analyze` errs in time courses of few subjects, and how much it finds there.

The noise is real. Each visit carries on from the last with a correlation of 0.7, and each subject
has a slope of its own. For the power, a tenth of the hypotheses get an effect of four standard
deviations from the first visit to the last. Writes subjects.tsv, and fails above 1.5 α for a t
contrast or 2 α for an F test, unless a caveat stops that design.
"""

import argparse
import itertools
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks._noise import claims_any, exit_if_above, planned, residual_noise, run_all, tally
from posthoc.samples import Matrix

FILE = Path(__file__).with_name("subjects.tsv")
SOURCES = ("yeast", "leukemia", "pickrell")
SUBJECTS = (3, 4, 6, 7, 8, 12)
_CARRIED, _OWN_SLOPE, _EFFECT, _MISSED = 0.7, 1.5, 4, 0.15


@dataclass(frozen=True)
class Course:
    formula: str
    contrast: str
    is_irregular: bool = False
    has_unequal_arms: bool = False
    has_missed_visits: bool = False


_SLOPES, _TIMES = ("~ arm * day", "arm:day"), ("~ arm * time", "arm:time")
COURSES = {
    "a slope": Course("~ day", "day"),
    "a slope, irregular days": Course("~ day", "day", is_irregular=True),
    "the last visit against the first": Course("~ time", "time: last vs first"),
    "arm × day": Course(*_SLOPES),
    "arm × day, unequal arms": Course(*_SLOPES, has_unequal_arms=True),
    "arm × day, irregular days and missed visits": Course(*_SLOPES, True, has_missed_visits=True),
    "F, time": Course("~ time", "time"),
    "F, time, missed visits": Course("~ time", "time", has_missed_visits=True),
    "F, arm × time": Course(*_TIMES),
    "F, arm × time, unequal arms and missed visits": Course(*_TIMES, False, True, True),
}


def study_of(
    course: Course, subjects: int, effect: float, rng: np.random.Generator
) -> tuple[Matrix, pd.DataFrame]:
    """Twelve subjects get four visits, since the sources have too few samples for five."""
    (noise, means), visits = residual_noise(rng.choice(SOURCES)), 5 if subjects < 12 else 4
    drawn = noise[rng.permutation(len(noise))[: subjects * (visits + 1)]]
    slopes, values = drawn[:subjects], drawn[subjects:].reshape(subjects, visits, -1)
    for k in range(1, visits):
        values[:, k] = _CARRIED * values[:, k - 1] + np.sqrt(1 - _CARRIED**2) * values[:, k]
    days = np.tile(np.linspace(0, 1, visits), (subjects, 1))
    if course.is_irregular:
        days = np.sort(days + rng.uniform(-0.15, 0.15, days.shape), axis=1)
    values += _OWN_SLOPE * (days - 0.5)[:, :, None] * slopes[:, None]
    in_first_arm = np.arange(subjects) < subjects // (3 if course.has_unequal_arms else 2)
    changes = in_first_arm if "arm" in course.contrast else np.ones(subjects)
    sizes = effect * noise.std(axis=0) * (np.arange(len(means)) % 10 == 0)
    values += (
        (changes[:, None] * (days - 0.5))[:, :, None] * sizes * rng.choice([-1, 1], len(means))
    )
    sheet = pd.DataFrame(
        {"day": days.ravel(), "arm": np.where(in_first_arm, "a", "b").repeat(visits)}
    )
    sheet["who"] = np.arange(subjects).astype(str).repeat(visits)
    sheet["time"] = ["first", *(f"t{k}" for k in range(1, visits - 1)), "last"] * subjects
    is_kept = _attended(sheet, rng) if course.has_missed_visits else np.ones(len(sheet), bool)
    data = values.reshape(len(sheet), -1)[is_kept] + means
    return Matrix(data, kind="log"), sheet[is_kept].reset_index(drop=True)


def _attended(sheet: pd.DataFrame, rng: np.random.Generator) -> np.ndarray:
    """Every subject keeps three visits, and every arm each time, so that all can be estimated."""
    while True:
        kept = pd.Series(rng.random(len(sheet)) > _MISSED)
        of_cells = kept.groupby([sheet["arm"], sheet["time"]]).sum()
        has_error = (of_cells > 1).sum() >= 3
        if kept.groupby(sheet["who"]).sum().min() >= 3 and of_cells.min() >= 1 and has_error:
            return kept.to_numpy()


def measure(
    setting: tuple[str, int], studies: int, for_power: int = 30, effect: float = _EFFECT
) -> dict[str, Any]:
    name, subjects = setting
    course = COURSES[name]
    options = {"formula": course.formula, "contrast": course.contrast, "block": "who"}

    def family(size: float, rng: np.random.Generator) -> Any:
        return planned(*study_of(course, subjects, size, rng), **options)

    shares = []

    def with_effects(rng: np.random.Generator) -> tuple[Any, bool]:
        found = family(effect, rng)
        bound = found.bound(np.arange(len(found.pvalue)) % 10 == 0)
        shares.append(bound.min_tdp)
        return found, False

    errors = tally(lambda rng: claims_any(family(0, rng)), setting, studies)
    tally(with_effects, setting, for_power)
    about = {"source": "time courses", "design": name, "subjects": subjects}
    is_stopped = any(
        "single subject" in text for text in family(0, np.random.default_rng(0)).caveats
    )
    return about | errors | {"power": round(float(np.mean(shares)), 2), "stopped": is_stopped}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--studies", type=int, default=500)
    parser.add_argument("--only", nargs="*", default=COURSES, help="designs to measure again")
    given = parser.parse_args()
    settings = list(itertools.product(given.only, SUBJECTS))
    table = run_all(measure, settings, [given.studies] * len(settings), FILE)
    limits = np.where(table["design"].str.startswith("F"), 0.1, 0.075)
    exit_if_above(table, np.where(table["stopped"], 1, limits))


if __name__ == "__main__":
    main()
