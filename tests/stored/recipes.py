"""The small runs behind the stored files. To add today's format, run `python -m tests.stored.recipes`."""

import contextlib
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import xarray as xr

import pcanen
from pcanen.cli.main import main
from pcanen.networks.stepper import Stepper
from pcanen.support.storage import FORMAT_VERSION

MODEL = ("model.K=5", "model.J=4")
NETWORK = {"encoder_width": 4, "decoder_width": 4, "encoder_sizes": [1, 1], "decoder_sizes": [1, 1], "stride": 2}
NETWORK |= {"latents": 2, "window": 4, "batch": 4, "steps": 8, "checkpoints": 2}
EMULATOR = {"stride": 2, "width": 4, "dilations": [1], "batch": 4, "steps": 8, "checkpoints": 2, "patterns": 6}
MULTIGRID = {"width": 4, "blocks": 1, "levels": 0, "batch": 4, "steps": 8, "checkpoints": 1, "patterns": 6}
COMMANDS = {
    "simulate": ("simulate", *MODEL, "trajectories=2", "states=6", "spin_up=1"),
    "twin": ("twin", *MODEL, "method=esrf", "method.members=8", "method.radius=3", "cycles=5", "trials=2", "spin_up=1"),
    "analyze": ("analyze", "forecast=f.nc", "observations=o.csv", "library=l.nc", "method=enoi", "method.members=12"),
}


def sea():
    """A forecast, observations and a library, with one cell of land."""
    rng = np.random.default_rng(0)
    values = 10 + rng.standard_normal((13, 1, 1)) + 0.3 * rng.standard_normal((13, 4, 6))
    values[:, 0, 0] = np.nan
    coordinates = {"time": pd.date_range("2020-01-01", periods=13), "lat": np.arange(4.0), "lon": np.arange(6.0)}
    states = xr.Dataset({"temp": (("time", "lat", "lon"), values, {"units": "degC"})}, coordinates)
    table = pd.DataFrame({"lat": [1.0, 2.5], "lon": [1.0, 4.0], "value": [10.5, 10.2], "error_sd": 0.2})
    return states.isel(time=[12]), table, states.isel(time=slice(12))


def write_inputs():
    forecast, table, library = sea()
    forecast.to_netcdf("f.nc")
    table.to_csv("o.csv", index=False)
    library.to_netcdf("l.nc")


def train(out):
    return pcanen.train(library=sea()[2], out=out, **NETWORK)


def train_emulator(out):
    return pcanen.train("emulator", library=sea()[2], out=out, **EMULATOR)


def analyze_day(day, out):
    """Day 1 or 2 of a daily run, whose members the stored emulator moves."""
    forecast, table, _ = sea()
    forecast.assign_coords(time=forecast.time + np.timedelta64(day, "D")).to_netcdf("f.nc")
    table.to_csv("o.csv", index=False)
    method = "method=emulated", "method.network=emulator.safetensors", "method.members=6", "method.radius=200"
    previous = [f"previous=day{day - 1}"] if day > 1 else []
    assert main(["analyze", "forecast=f.nc", "observations=o.csv", *method, *previous, f"out={out}"]) == 0


def move_by_multigrid():
    """The forecast after two passes of the stored multigrid emulator."""
    network, forecast = pcanen.Network.load("multigrid.safetensors"), sea()[0].temp.to_numpy()
    grid = pcanen.Grid((4, 6), mask=np.isnan(forecast[0]))
    return Stepper(network, grid)(grid.states("forecast", forecast), 2)


def stream(out, stop=None):
    """Four cycles, or a run that is interrupted at its forecast number `stop`."""
    calls = iter(range(1, 9))

    def model(state, dt):
        if next(calls) == stop:
            raise KeyboardInterrupt
        return np.roll(state, 1)

    library = np.random.default_rng(0).standard_normal((6, 10))
    method = pcanen.preset("enoi", pcanen.Grid(10, periodic=True), library=library, members=6, radius=2, spread=1.0)
    return pcanen.assimilate(model, method, np.zeros(10), [pcanen.Observations([3], [1.0], 0.1)] * 4, out=out)


def interrupt_after_a_checkpoint():
    replace = Path.replace

    def interrupting(scratch, path):
        replace(scratch, path)
        if path.name == "latest.safetensors":
            raise KeyboardInterrupt

    return mock.patch.object(Path, "replace", interrupting)


def write_all():
    write_inputs()
    for name, arguments in COMMANDS.items():
        assert main([*arguments, f"out={name}"]) == 0
    train(None).save("network.safetensors")
    stream("assimilate").close()
    with contextlib.suppress(KeyboardInterrupt):
        stream("assimilate_stopped", stop=2)
    with contextlib.suppress(KeyboardInterrupt), interrupt_after_a_checkpoint():
        train("train_stopped")
    train_emulator(None).save("emulator.safetensors")
    with contextlib.suppress(KeyboardInterrupt), interrupt_after_a_checkpoint():
        train_emulator("emulator_stopped")
    pcanen.train("emulator", library=sea()[2], **MULTIGRID).save("multigrid.safetensors")
    np.save("moved.npy", move_by_multigrid())
    with mock.patch.object(Path, "absolute", lambda path: path):  # a day records where its network is
        for day in (1, 2):
            analyze_day(day, f"day{day}")
    for path in ("f.nc", "o.csv", "l.nc"):
        Path(path).unlink()


if __name__ == "__main__":
    folder = Path(__file__).with_name(f"format{FORMAT_VERSION}")
    folder.mkdir()  # a format that was released is never written again
    with contextlib.chdir(folder):
        write_all()
