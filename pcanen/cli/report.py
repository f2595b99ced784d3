"""`pcanen report`."""

from pathlib import Path

from rich.console import Console
from rich.table import Table
from rich.text import Text

from pcanen.cli.job import Job
from pcanen.errors import PcanenError
from pcanen.reports.page import is_ours, write_page
from pcanen.reports.runs import find_runs
from pcanen.reports.sections import sections


def execute(job: Job) -> None:
    """A report is made from results and is not one itself, so an earlier report is replaced."""
    source, page = Path(str(job.settings["dir"])), job.folder / "report.html"
    if page.exists() and not is_ours(page) and not job.settings["overwrite"]:
        raise PcanenError(f"{page} is not a pcanen report; choose another out, or add overwrite=true")
    parts = list(sections(find_runs(source)))
    write_page(page, source.resolve().name, parts)
    if parts[0].rows:
        table = Table(*parts[0].rows[0], box=None)
        for row in parts[0].rows[1:11]:
            table.add_row(*map(Text, row))
        Console(width=160).print(table)
    print(f"The report is {page}")
