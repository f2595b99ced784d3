"""`pcanen inspect`."""

from pathlib import Path

from pcanen.cli.job import Job
from pcanen.files.archive import expand
from pcanen.files.inspection import overview
from pcanen.files.readers.overview import describe_observations, is_observations, write_types


def execute(job: Job) -> None:
    settings = job.settings
    source = settings["file"] if isinstance(settings["file"], list) else str(settings["file"])
    first = next(iter(expand(source)), "")
    if settings["library"] is None and Path(first).is_file() and is_observations(first):
        lines = describe_observations(source, settings["decimal"])
        if settings["write"] is not None:
            write_types(source, Path(settings["write"]))
            lines.append(f"The description is in {settings['write']}: edit it, and give it as observations=")
    else:
        lines = overview(source, settings["library"], settings["variables"])
    print("\n".join(lines))
