"""`pcanen report`."""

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
        headings, *rows = sections[0].rows
        table = Table(*headings, box=None)
        for row in rows[:_PRINTED_ROWS]:
            table.add_row(*map(Text, row))
        Console(width=160).print(table)
    print(f"The report is {job.folder / 'report.html'}")
