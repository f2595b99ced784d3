"""Cycle the ocean of ocean.py through its restart files, as docs/tutorial.md describes.

python cycle.py FOLDER            a folder of days, by `enoi`
python cycle.py FOLDER NETWORK    by `emulated`, with an emulator's name or file
"""

import sys
from pathlib import Path

import ocean

import pcanen


def cycle(folder: Path, **settings: str) -> None:
    forecast, previous = Path("forecast.nc"), None
    for table in sorted(Path("observations").glob("*.csv")):
        day = folder / table.stem
        previous = pcanen.analyze(forecast, table, "library.nc", previous=previous, out=day, figures=False, **settings)
        forecast = folder / "forecast.nc"
        ocean.run(day / "analysis.nc", forecast)
        scores = previous.summary["variables"]["psi"]
        print(f"{day}: RMS misfit {scores['innovation_rms']:.2f} before, {scores['residual_rms']:.2f} after")


if __name__ == "__main__":
    match sys.argv[1:]:
        case [folder]:
            cycle(Path(folder))
        case [folder, network]:
            cycle(Path(folder), network=network)
        case _:
            sys.exit(__doc__)
