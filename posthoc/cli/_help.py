"""The layout of `--help`. That of `analyze` has examples, and its many options in groups."""

from typing import Any, ClassVar

from typer.core import TyperCommand

_EXAMPLES = """\b
posthoc analyze counts.csv --samples samples.csv --group condition -o out
posthoc analyze counts.csv --samples samples.csv --formula "~ batch + dose" \\
    --contrast "dose: low vs none" --contrast "dose: high vs none" -o out
posthoc analyze cells.h5ad --group illness --pseudobulk donor --per cell_type -o out
posthoc analyze deseq2_results.csv --sets pathways.gmt -o out
posthoc analyze zstat1.nii.gz --mask mask.nii.gz -o out
posthoc analyze sub-*/con_0001.nii --mask mask.nii.gz -o out"""

_GROUPS = {
    "Usual options": "output samples group reference pair formula contrast sets mask alpha help",
    "The design": "per compare block covariate factor pseudobulk subset alternative null_value",
    "The test and the method": (
        "method statistic moderate spreads template delta k_max n_permutations step_down seed jobs "
        "scheduler accept_caveats"
    ),
    "What to report": "top max_p max_q max_fdp min_effect beyond side min_size title",
    "Reading a matrix": (
        "values as_is log_cpm min_samples layer samples_in sample_column only_listed skip_missing "
        "skip_incomplete"
    ),
    "Reading a table of results": (
        "id_column p_column effect_column p_scale where n_tests null_pvalues"
    ),
    "Reading any table": "encoding decimal sheet",
    "Sets and names": (
        "max_size rank_by id_map id_map_from id_map_to by_gene ignore_case strip_version "
        "sets_layout set_column member_column"
    ),
    "Reading a brain map": "map_type df effect_map sub_brick mesh",
    "Clusters and atlases": (
        "threshold connectivity min_tdp min_true atlas labels atlas_map atlas_threshold peaks "
        "peak_distance display background cuts"
    ),
    "Fixed regions": "regions position_column chromosome_column positions leaf_size zeta combine",
}


class PlainHelp(TyperCommand):
    """Arguments go by their names in capitals, without their Python types."""

    groups: ClassVar[dict[str, str]] = {}

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        return ["[OPTIONS]", *self._arguments(ctx)]

    def _arguments(self, ctx: Any) -> dict[str, str]:
        found: list[Any] = [p for p in self.get_params(ctx) if p.param_type_name == "argument"]
        return {p.name.upper() + ("..." if p.nargs == -1 else ""): p.help for p in found}

    def format_options(self, ctx: Any, formatter: Any) -> None:
        if arguments := self._arguments(ctx):
            with formatter.section("Input"):
                formatter.write_dl(list(arguments.items()))
        options = [p for p in self.get_params(ctx) if p.param_type_name == "option"]
        records = {str(p.name): p.get_help_record(ctx) for p in options}
        # An option that is in no group comes last, so that none is ever hidden.
        for title, names in (self.groups | {"Options": " ".join(records)}).items():
            if listed := [records.pop(name) for name in names.split() if name in records]:
                with formatter.section(title):
                    formatter.write_dl(listed, col_max=26)


class GroupedHelp(PlainHelp):
    groups = _GROUPS

    def format_options(self, ctx: Any, formatter: Any) -> None:
        with formatter.section("Examples"):
            formatter.write_text(_EXAMPLES)
        super().format_options(ctx, formatter)
