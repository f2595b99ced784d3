"""`pcanen simulate`."""

from pcanen.cli.job import Job
from pcanen.files.archive import write_library
from pcanen.models.simulate import simulate
from pcanen.support.provenance import provenance


def execute(job: Job) -> None:
    model = job.build_model()
    library = simulate(model, model.grid, **{key: value for key, value in job.recorded.items() if key != "model"})
    write_library(job.begin() / "library.nc", library, provenance(job.recorded))
    job.finish({"states": len(library)})
    print(f"{len(library):,} states are in {job.folder / 'library.nc'}")
