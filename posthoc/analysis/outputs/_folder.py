"""The folder of an analysis, which may be written at once or later."""

from dataclasses import dataclass
from pathlib import Path

from posthoc.analysis._data import InputData
from posthoc.analysis._plan import AnalysisPlan
from posthoc.analysis.outputs._findings import describe_caveats
from posthoc.analysis.outputs._methods import (
    command_to_repeat_run,
    compose_methods_file_text,
    compose_methods_paragraph,
)
from posthoc.analysis.outputs._ownership import METHODS_FILE, write_checksums
from posthoc.analysis.outputs._references import references_to_cite
from posthoc.analysis.outputs._results import AnalysisOutputs
from posthoc.analysis.outputs._writing import write_files
from posthoc.families import method_and_test_of
from posthoc.io import write_text_atomically


@dataclass(frozen=True, eq=False)
class OutputFolderContents:
    """Everything that is needed to write the folder of results."""

    data: InputData  # without its object in memory
    plan: AnalysisPlan
    results: AnalysisOutputs
    inputs: list[Path]  # the input files, which writing the folder must not replace
    warnings: list[str]

    @property
    def findings(self) -> tuple[str, ...]:
        """The findings, followed by the family's caveats."""
        return (*self.results.findings, *describe_caveats(self.results.bounds.family))

    def write(self, draft: Path, folder: Path, processes: int = 1) -> None:
        """Write all the files into `draft`, the temporary folder that will become `folder`."""
        plan, results = self.plan, self.results
        family, effects = results.bounds.family, results.bounds.effects
        methods = compose_methods_paragraph(family, effects, plan)
        title = plan.request.plan.title or f"Post hoc bounds: {self.data.display_name}"
        family_batches = [{name: write} for name, write in results.family_writers().items()]
        write_files(
            [*results.file_writer_batches(title, methods), *family_batches], draft, processes
        )
        command = command_to_repeat_run(self.data, folder, plan, family)
        cited = references_to_cite(plan, family, effects)
        route = method_and_test_of(family)
        text = compose_methods_file_text(
            methods, self.findings, plan, route, command, self.warnings, cited
        )
        write_text_atomically(text, draft / METHODS_FILE)
        write_checksums(draft)
