"""`pcanen inspect`."""

from pathlib import Path

from pcanen.cli.job import Job
from pcanen.files.inputs import name_sources
from pcanen.files.inspection import describe_gridded
from pcanen.files.layouts.catalogue import load_layout
from pcanen.files.library_files import expand
from pcanen.files.readers.overview import describe_observations, is_observations, write_types
from pcanen.files.views.export import write_layout
from pcanen.files.views.grouping import open_forecast_views


def execute(job: Job) -> None:
    settings = job.settings
    source = settings["file"] if isinstance(settings["file"], list) else str(settings["file"])
    first = next(iter(expand(source)), "")
    known_as_gridded = settings["library"] is not None or settings["layout"] is not None
    if not known_as_gridded and Path(first).is_file() and is_observations(first):
        lines = describe_observations(source, settings["decimal"])
        if settings["write"] is not None:
            write_types(source, Path(settings["write"]))
            lines.append(f"The description is in {settings['write']}: edit it, and give it as observations=")
    else:
        if settings["write"] is not None:  # first, since a file that is refused needs it most
            views, _ = open_forecast_views(name_sources(source), load_layout(settings["layout"]))
            write_layout(views[0], Path(settings["write"]))
            print(f"The layout is in {settings['write']}: edit it, and give it as layout=")
        lines = describe_gridded(source, settings["library"], settings["variables"], settings["layout"])
    print("\n".join(lines))
