"""`pcanen verify`."""

from pcanen.cli.job import Job
from pcanen.cli.report import print_table
from pcanen.reports.verification import tabulate_overall
from pcanen.verification.verify import run


def execute(job: Job) -> None:
    verified = run(job.settings, job.out)
    print(verified.summary["account"])
    for rows in tabulate_overall(verified.scores, verified.summary):
        print_table(rows)
    print(f"The scores are {job.folder / 'scores.csv'}, and the report is {job.folder / 'report.html'}")
