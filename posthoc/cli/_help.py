"""The layout of `--help`. That of `analyze` has examples, and its many options in groups."""

from typing import Any

from typer.core import TyperCommand

from posthoc.analysis import HelpSection

_EXAMPLES = """\b
posthoc analyze counts.csv --samples samples.csv --group condition -o out
posthoc analyze counts.csv --samples samples.csv --formula "~ batch + dose" \\
    --contrast "dose: low vs none" --contrast "dose: high vs none" -o out
posthoc analyze cells.h5ad --group illness --pseudobulk donor --per cell_type -o out
posthoc analyze deseq2_results.csv --sets pathways.gmt -o out
posthoc analyze zstat1.nii.gz --mask mask.nii.gz -o out
posthoc analyze sub-*/con_0001.nii --mask mask.nii.gz -o out"""


class CommandWithPlainHelp(TyperCommand):
    """A command whose help shows arguments by name in capitals, without their Python types."""

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        return ["[OPTIONS]", *self._help_by_argument(ctx)]

    def _help_by_argument(self, ctx: Any) -> dict[str, str]:
        """Return each positional argument's help, by its name as the usage line shows it."""
        arguments: list[Any] = [p for p in self.get_params(ctx) if p.param_type_name == "argument"]
        return {p.name.upper() + ("..." if p.nargs == -1 else ""): p.help for p in arguments}

    def format_options(self, ctx: Any, formatter: Any) -> None:
        if arguments := self._help_by_argument(ctx):
            with formatter.section("Input"):
                formatter.write_dl(list(arguments.items()))
        options = [p for p in self.get_params(ctx) if p.param_type_name == "option"]
        for title, section_options in self._options_by_heading(options).items():
            if section_options:
                with formatter.section(title):
                    formatter.write_dl(
                        [p.get_help_record(ctx) for p in section_options], col_max=26
                    )

    def _options_by_heading(self, options: list[Any]) -> dict[str, list[Any]]:
        """Return the options under each heading."""
        return {"Options": options}


class CommandWithGroupedHelp(CommandWithPlainHelp):
    """A command whose help shows examples, and then its options under several headings."""

    def _options_by_heading(self, options: list[Any]) -> dict[str, list[Any]]:
        sections: dict[str, list[Any]] = {section.value: [] for section in HelpSection}
        for parameter in options:
            sections[parameter.rich_help_panel or HelpSection.USUAL.value].append(parameter)
        return sections

    def format_options(self, ctx: Any, formatter: Any) -> None:
        with formatter.section("Examples"):
            formatter.write_text(_EXAMPLES)
        super().format_options(ctx, formatter)
