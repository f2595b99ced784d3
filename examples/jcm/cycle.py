"""Cycle the moist atmosphere with one forecast and an emulator's members. It needs `pip install 'pcanen[jcm]'`.

python examples/jcm/nature.py moist
pcanen train network=emulator library='moist/archive/*.nc' forcing=moist/ground.nc out=moist/emulator
python examples/jcm/cycle.py moist
"""

import sys
from pathlib import Path

import moist
import nature

import pcanen


def cycle(folder, forecasts, observations, **settings):
    """Yield the analysis of each table of `observations`, starting from a list of `forecasts`."""
    previous = None
    for table in observations:
        if previous is not None:
            forecasts = [moist.forecast(state) for state in previous.members.values() or [previous.analysis]]
        previous = pcanen.analyze(forecasts, table, folder / "archive/*.nc", previous=previous, **settings)
        yield previous


def main(folder, cycles=40):
    truth = nature.make_truth(folder, "2003-02-10", cycles, seed=0)
    first, observations = nature.first_forecasts(folder, truth, 1, seed=0), nature.observe_run(truth, seed=0)
    for number, result in enumerate(
        cycle(folder, first, observations, network=folder / "emulator/network.safetensors")
    ):
        errors = nature.rmse(result.analysis, truth.isel(time=[number]))
        print(f"{result.summary['time']}: wind {errors['u_wind']:.2f} m/s, temperature {errors['temperature']:.2f} K")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
