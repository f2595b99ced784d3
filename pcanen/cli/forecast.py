"""`pcanen forecast`."""

from pcanen.cli.job import Job
from pcanen.forecasting.forecast import run


def execute(job: Job) -> None:
    dataset = run(job.settings, job.out)
    for name in dataset.data_vars:
        if (spread := dataset.get(f"{name}_spread")) is not None:
            first, last = (float((spread[at] ** 2).mean()) ** 0.5 for at in (0, -1))
            print(f"{name}: RMS spread {first:.3g} at first, {last:.3g} at the end")
    maps = f", and its maps are in {job.folder / 'maps'}" if job.settings["figures"] else ""
    print(f"The forecast is {job.folder / 'forecast.nc'}{maps}")
