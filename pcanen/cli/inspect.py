"""`pcanen inspect`."""

from pathlib import Path

from pcanen.cli.job import Job
from pcanen.files.archive import expand
from pcanen.files.inspection import overview
from pcanen.files.observations import describe_observations, is_observations


def execute(job: Job) -> None:
    settings = job.settings
    source = settings["file"] if isinstance(settings["file"], list) else str(settings["file"])
    first = next(iter(expand(source)), "")
    if settings["library"] is None and Path(first).is_file() and is_observations(first):
        lines = describe_observations(source, settings["decimal"])
    else:
        lines = overview(source, settings["library"], settings["variables"])
    print("\n".join(lines))
