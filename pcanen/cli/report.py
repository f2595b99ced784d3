"""`pcanen report`."""

from collections.abc import Sequence
from pathlib import Path

from rich.console import Console
from rich.table import Table
from rich.text import Text

from pcanen.cli.job import Job
from pcanen.reports.page import write_page
from pcanen.reports.runs import find_runs
from pcanen.reports.sections import build_sections
from pcanen.support.folders import Folder

_PRINTED_ROWS = 10


def execute(job: Job) -> None:
    """A report is made from results and is not one itself, so an earlier report is replaced."""
    source = Path(str(job.settings["dir"]))
    sections = list(build_sections(find_runs(source)))
    with Folder(job.folder, "report", None, overwrite=True) as folder:
        write_page(folder.begin() / "report.html", source.resolve().name, sections)
        folder.finish()
    if sections[0].rows:
        print_table(sections[0].rows[: 1 + _PRINTED_ROWS])
    print(f"The report is {job.folder / 'report.html'}")


def print_table(rows: Sequence[Sequence[str]]) -> None:
    """The first row has the headings."""
    table = Table(*rows[0], box=None)
    for row in rows[1:]:
        table.add_row(*map(Text, row))
    Console(width=160).print(table)
