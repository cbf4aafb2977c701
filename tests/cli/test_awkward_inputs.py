"""The small, awkward inputs of the reference folder, each with its right result."""

import pytest

SETS = "six.csv --sets"


@pytest.fixture
def case(reference, run):
    def case(arguments, **options):
        folder = reference / "cases/tables"
        return run(
            *(folder / w if (folder / w).exists() else w for w in arguments.split()), **options
        )

    return case


@pytest.mark.parametrize(
    ("arguments", "bounds", "warning"),
    [
        ("02_limma_rownumbers.csv --sets 02_entrez.gmt", [(0, 2), (2, 2)], None),
        (f"{SETS} 02_entrez.gmt --id-map 13_idmap_gaps.csv", [(0, 1), (2, 2)], None),
        ("03_plink_dominant.glm.linear", [(0, 3)], "Only the rows with DOM"),
        ("04_seurat_filtered.csv", [(5, 6)], "10,000 tests or more"),
        ("05_two_contrasts.csv --p-column P.Value.1 --side up", [(0, 1)], None),
        (f"{SETS} 06_sets.gmx", [(2, 2), (0, 2), (2, 2)], None),
        (f"{SETS} 06_no_description.gmt", [(1, 1), (0, 1)], "look like members"),
        (f"{SETS} 06_hits_with_logfc.csv", [(3, 3)], None),
        (f"{SETS} 06_comma_members.tsv", [(2, 2), (0, 1)], None),
        (f"{SETS} 06_weighted.gmt", [(2, 2), (0, 2)], None),
        (f"{SETS} 06_list_write_table.txt", [(2, 3)], None),
        (f"{SETS} 06_list_write_csv.csv", [(2, 3)], None),
        (f"{SETS} 06_biomart.tsv", [(2, 2), (0, 1)], None),
        ("11_perseus.txt", [(2, 3)], None),
        ("11_perseus_plain.txt", [(1, 2)], None),
        ("11_metal_log.tbl", [(1, 2)], None),
        ("12_saige.txt --sets 12_rs.txt", [(1, 2)], None),
        ("12_sleuth.csv --side up", [(1, 1)], None),
        ("13_entrez.csv --sets 13_excel_ids.txt", [(1, 2)], "spreadsheet"),
        ("13_entrez.csv --sets 13_float_ids.txt", [(1, 2)], None),
        ("16_plink2.glm.linear.zst", [(1, 1500)], None),
    ],
)
def test_tables_and_sets(case, arguments, bounds, warning):
    outcome = case(f"bound {arguments}")
    assert list(zip(outcome.table["min_true"], outcome.table["size"], strict=True)) == bounds
    assert ("warning:" in outcome.stderr) == bool(warning) and (warning or "") in outcome.stderr


def test_names_and_contrasts(case):
    case("bound 07_adjacent.tsv", fails="choose with --p-column")
    assert "names from variant_id" in case("bound 12_ssf.tsv").stderr
    assert "repeat" not in case("bound 12_scanpy.csv --where group=0").stderr


@pytest.mark.parametrize(
    ("matrix", "sheet", "said"),
    [
        ("14_series_matrix.txt", "14_geo_sheet.csv", "0 of 6"),
        ("14_featurecounts.txt", "sheet8.csv", "0 of 4"),
        ("14_length.tsv", "sheet8.csv", "0 of 4"),
    ],
)
def test_matrices(case, matrix, sheet, said):
    assert said in case(f"calibrate {matrix} --samples {sheet} --group group -o f.posthoc").stderr


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        ("01_counts_depth.csv --samples sheet10.csv", "warning: the data look like raw counts"),
        ("01_counts_depth.csv --samples sheet10.csv --log-cpm", "at least 0 of 8"),
        ("09_htseq.csv --samples sheet10.csv", "are dropped"),
        ("09_htseq.csv --samples sheet10.csv", "at least 0 of 3"),
        ("10_cells.csv --samples 10_cells_sheet.csv", "warning: 'donor' is nested in the group"),
        ("10_cells.csv --samples 10_cells_sheet.csv --pseudobulk donor", "at least 0 of 6"),
        ("08_low_counts.csv --samples sheet8.csv", "('low1', 'low2') constant in both groups"),
        ("08_without_low.csv --samples sheet8.csv", "at least 2 of 3"),
        ("15_proteins.csv --samples sheet8.csv --skip-missing", "1 of 2 hypotheses have a missing"),
    ],
)
def test_counts_cells_and_gaps(case, arguments, said):
    assert said in case(f"calibrate {arguments} --group group -o f.posthoc").stderr
