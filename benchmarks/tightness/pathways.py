"""What each way of bounding fixed regions certifies in real pathways and brain areas.

Prints the sum of the regions' own bounds, and in brackets the count among all hypotheses.
"""

import warnings
from typing import Any

import posthoc as ph
from benchmarks._measure import data_folder


def studies() -> dict[str, tuple[Any, dict[str, Any], Any]]:
    """Return, for each study, its matrix, its options and its file of regions."""
    data = data_folder()
    hallmark, go = data / "leukemia/hallmark.gmt", data / "leukemia/go_bp.gmt.gz"
    leukemia = {"samples": data / "leukemia/samples.tsv", "group": "group", "by_gene": True}
    leukemia["id_map"] = data / "leukemia/probes.tsv"
    expression, counts = (
        data / "leukemia/expression.tsv.gz",
        data / "published/influenza/counts.csv.gz",
    )
    mice = {"samples": data / "published/influenza/samples.csv", "ignore_case": True}
    by_group = mice | {"group": "time", "compare": "Day8", "reference": "Day0"}
    with_sex = mice | {"formula": "~ sex + time", "contrast": "time: Day8 vs Day0"}
    paired = {"samples": data / "localizer/samples.tsv", "group": "hand", "pair": "subject"}
    return {
        "Leukemia, Hallmark": (expression, leukemia, hallmark),
        "Leukemia, Gene Ontology": (expression, leukemia, go),
        "Influenza, Hallmark": (counts, by_group, hallmark),
        "Influenza, Gene Ontology": (counts, by_group, go),
        "Influenza with sex in the model, Hallmark": (counts, with_sex, hallmark),
        "Localizer, 48 areas": (
            data / "localizer/contrasts.tsv.gz",
            paired,
            data / "localizer/harvard_oxford.gmt",
        ),
    }


def in_words(found: ph.Analysis) -> str:
    in_all = found.tables["bounds"].set_index("set")["min_true"]["all"]
    return f"{found.tables['sets']['min_true'].sum():,} ({in_all:,})"


def by_holm(found: ph.Analysis, path: Any) -> int:
    """Return the sum of the regions' sizes less their ζ, by Holm's rule on the same p-values."""
    p = found.family.pvalue.dropna()
    p = p.set_axis(p.index.str.upper())
    regions = [p.index.isin([name.upper() for name in own]) for own in ph.read_sets(path).values()]
    zetas = ph.regional(p, regions, zeta="holm").zetas
    return int(sum(region.sum() for region in regions) - zetas.sum())


def main() -> None:
    warnings.simplefilter("ignore", ph.PosthocWarning)
    print("| Study and regions | `--sets` | `--regions` | Holm's rule |\n|---|---|---|---|")
    for name, (matrix, options, path) in studies().items():
        found = [ph.analyze(matrix, **options, **{flag: path}) for flag in ("sets", "regions")]
        cells = [name, *map(in_words, found), f"{by_holm(found[0], path):,}"]
        print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
