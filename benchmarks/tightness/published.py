"""What `analyze` certifies in ordinary published studies.

Run `python -m benchmarks.tightness.published`.

The reference data list each study's questions, with what a separate implementation of the same
rules certifies, and what limma rejects at an FDR of 5%. Fails if a count is off by over 15%.
"""

import shlex
import sys
import warnings
from typing import Any

import pandas as pd

import posthoc as ph
from benchmarks._measure import data_folder

TOLERANCE = 0.15


def questions() -> pd.DataFrame:
    path = data_folder() / "published/questions.tsv"
    return pd.read_csv(path, sep="\t", dtype=str, keep_default_na=False)


def analysis_of(study: str, arguments: str) -> ph.Analysis:
    folder, words, options = data_folder() / "published" / study, shlex.split(arguments), {}
    for flag, value in zip(words[::2], words[1::2], strict=True):
        name = flag.removeprefix("--")
        options[name] = [*options.get(name, []), value] if name == "contrast" else value
    return ph.analyze(folder / "counts.csv.gz", samples=folder / "samples.csv", **options)


def families_of(analysis: ph.Analysis) -> dict[str, Any]:
    is_joint = "contrasts" in analysis.tables
    return ph.by_contrast(analysis.family) if is_joint else {"": analysis.family}


def in_all(family: Any) -> int:
    return int(family.envelope()["min_true"].iloc[-1])


def is_as_expected(question: Any, counts: list[int]) -> bool:
    """Where `expected` is empty, a study must keep what version 0.4.0 certified."""
    if question.expected == "thousands":
        return min(counts) >= 2000
    if question.expected == "not tried":
        return min(counts) > 0
    wanted = map(int, (question.expected or question.now).split())
    return all(
        abs(count - want) <= TOLERANCE * want for count, want in zip(counts, wanted, strict=True)
    )


def main() -> None:
    print("| Study | Contrast | Tested | List with FDP ≤ 10% | Certified in all | BH at 5% |")
    print("|---" * 6 + "|")
    missed = []
    for question in questions().itertuples():
        with warnings.catch_warnings(action="ignore"):
            families = families_of(analysis_of(question.study, question.arguments))
        rejected = question.bh.split() or [""]
        for (name, family), bh in zip(families.items(), rejected, strict=True):
            counts = family.m, len(family.select(0.1)), in_all(family)
            print(f"| {question.study} | {name} |", *(f"{n:,} |" for n in counts), f"{bh} |")
        if not is_as_expected(question, list(map(in_all, families.values()))):
            missed.append(question.study)
    if missed:
        sys.exit(f"Not as expected: {', '.join(missed)}")


if __name__ == "__main__":
    main()
