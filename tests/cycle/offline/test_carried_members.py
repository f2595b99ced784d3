"""The members of `emulated`: in the day's folder, and on disk while they are moved and updated."""

import itertools
import shutil
from functools import partial

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pcanen
from pcanen import Grid, PcanenError
from pcanen.cycle.offline import member_files
from pcanen.cycle.offline.carried import Carried
from pcanen.ensemble import disk
from pcanen.files.archive import Archive
from pcanen.methods.parts import Slot
from pcanen.networks.kept_states import PAIRS
from pcanen.support.storage import read_tensors
from pcanen.tiles import pieces
from tests.helpers import soundings
from tests.memory import on_linux, peak_growth, spill
from tests.networks.untrained import SMALLEST, untrained

pytestmark = [pytest.mark.filterwarnings("ignore::pcanen.PcanenWarning"), on_linux]


def unruly_model():
    """It blows up one member once, and adds the shortest wave in the north, above the climate but not far above."""
    calls = itertools.count()

    def model(state, dt):
        call, moved = next(calls), state.copy()
        waves = (-1.0) ** (call + np.arange(state.shape[-1])) * np.nanstd(state, axis=(-2, -1), keepdims=True)
        moved[..., -2:, :] += 2 * waves
        return moved * (1e6 if call == 2 else 1)

    return model


@pytest.mark.parametrize(
    ("forecasts", "states", "settings"),
    [
        (1, 40, {"method": "emulated", "static_members": 8, "lag": None}),
        (1, 8, {"method": "emulated", "weight": 0}),  # fewer states than members
        (3, 40, {"method": "hybrid", "source": "emulated"}),
    ],
)
def test_days_on_disk_are_those_in_memory(ocean, forecasts, states, settings, tmp_path, monkeypatch):
    def run(folder):
        common = settings | {"members": 10, "radius": 3000, "update": "local", "network": unruly_model()}
        library, previous, days = ocean.isel(time=slice(states)), None, []
        for day in range(3):
            time = ocean.time[[41 + day]]
            members = [
                ocean.isel(time=[41 + day + k]).assign_coords(time=time).copy(deep=True) for k in range(forecasts)
            ]
            for member in members if day == 2 else ():
                member.temp[:, 0, 2, 4] = np.nan
            forecast, table, out = members if forecasts > 1 else members[0], soundings(members[0]), folder / str(day)
            days.append(pcanen.analyze(forecast, table, library, previous=previous, out=out, figures=False, **common))
            previous = out
        last = Carried.load(previous).analysis
        return days, Slot.load(last.memory, "emulated").members_of(last).array

    held, held_members = run(tmp_path / "held")
    spill(monkeypatch, 1500)
    streamed, streamed_members = run(tmp_path / "streamed")
    assert disk.holds(streamed[-1].carried.analysis.anomalies) and disk.holds(streamed_members)
    assert len(list((tmp_path / "streamed/2/carried").iterdir())) > 3
    stored, kept = Carried.load(tmp_path / "streamed/2").analysis, streamed[-1].carried.analysis
    assert not read_tensors(tmp_path / "streamed/2/state.safetensors", "analysis state")[0]["mean"].size
    np.testing.assert_array_equal([stored.mean, stored.precision], [kept.mean, kept.precision])
    np.testing.assert_allclose(streamed_members, held_members, atol=1e-3)
    assert not streamed_members.reshape(-1, 3, 9, 18)[:, 1, 2, 4].any()
    for one, other in zip(streamed, held, strict=True):
        xr.testing.assert_allclose(one.analysis, other.analysis, atol=1e-3)
        xr.testing.assert_allclose(one.spread, other.spread, atol=1e-3)
    if forecasts == 1:
        assert streamed[1].summary["analysis"]["replaced_members"] == 1
        assert streamed[2].summary["analysis"]["limited_share"] > 0


def prepare_days(folder, shape, members, network):
    """A function that analyses a day of noise into a subfolder, after the day `previous`."""
    rng = np.random.default_rng(0)
    states = xr.Dataset({"t": (("time", "depth", "y", "x"), rng.standard_normal((10, *shape), np.float32))})
    states = states.assign_coords({name: np.arange(size) for name, size in states.sizes.items()})
    states.depth.attrs["units"] = "m"
    states.to_netcdf(folder / "library.nc")
    forecast = states.isel(time=0, drop=True).copy(deep=True)
    table = pd.DataFrame({name: rng.uniform(0, 3, 30) for name in ("depth", "y", "x")}).assign(value=0.0, error_sd=1)
    settings = {"members": members, "static_members": 8, "radius": 12, "vertical_radius": None, "update": "local"}

    def analyse(out, previous=None, **more):
        folders = {"out": folder / out, "previous": previous and folder / previous, "figures": False}
        return pcanen.analyze(
            forecast, table, folder / "library.nc", "emulated", network=network, **folders | settings | more
        )

    return analyse


def test_no_day_holds_the_ensemble(tmp_path, monkeypatch):
    """The radius is long, since the weights take members squared at each node, which on so small a grid would show."""
    shape, members = (8, 128, 128), 180
    analyse = partial(prepare_days(tmp_path, shape, members, untrained(Grid(shape), 0.01, **SMALLEST)), radius=150)
    spill(monkeypatch, 2**20)
    monkeypatch.setattr(pieces, "WEIGHT_BYTES", 2**20)
    monkeypatch.setattr("pcanen.methods.sources.mixtures.BLOCK_BYTES", 2**20)
    monkeypatch.setattr("pcanen.methods.sources.static._SAMPLE_VALUES", 2**17)
    analyse("first", members=10)
    analyse("compiled", "first", members=10)
    peak = peak_growth(lambda: [analyse("again").summary, analyse("second", "again").summary])
    assert peak < 0.6 * 4 * members * np.prod(shape)


@pytest.mark.parametrize("large", [False, True])
def test_a_disk_that_fills_under_the_members_is_a_clear_error_and_leaves_yesterday_whole(large, tmp_path, monkeypatch):
    """The system itself refuses the write. A large ensemble first finds no room in the temporary folder either."""
    import resource

    if large:
        spill(monkeypatch, 2**20)
    analyse = prepare_days(tmp_path, (4, 24, 24), 40, lambda state: state)
    analyse("yesterday")
    expected = analyse("expected", "yesterday")
    yesterday = {path: path.read_bytes() for path in (tmp_path / "yesterday").rglob("*") if path.is_file()}
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (200_000, limits[1]))
    try:
        with pytest.raises(PcanenError, match=r"cannot write .*today/carried/000.safetensors: File too large"):
            analyse("today", "yesterday")
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert all(path.read_bytes() == content for path, content in yesterday.items())
    assert not list((tmp_path / "today").rglob("*.safetensors"))
    with pytest.raises(PcanenError, match="holds no finished analysis"):
        analyse("tomorrow", "today")
    xr.testing.assert_equal(analyse("today", "yesterday").analysis, expected.analysis)


def test_members_that_are_missing_damaged_or_of_another_day_are_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(member_files, "CHUNK_BYTES", 1)
    analyse = prepare_days(tmp_path, (4, 6, 6), 5, lambda state: state)
    analyse("first")
    analyse("second", "first")
    chunk = tmp_path / "second/carried/003.safetensors"
    chunk.write_bytes(chunk.read_bytes()[:-4] + bytes(4))
    with pytest.raises(PcanenError, match=r"003\.safetensors is damaged"):
        analyse("third", "second")
    shutil.copy(tmp_path / "first/carried/003.safetensors", chunk)
    with pytest.raises(PcanenError, match=r"003\.safetensors holds the members of another analysis"):
        analyse("third", "second")
    chunk.unlink()
    with pytest.raises(PcanenError, match=r"003\.safetensors, which holds members, is missing"):
        analyse("third", "second")
    analyse("second", members=3, overwrite=True)
    assert len(read_tensors(tmp_path / "second/state.safetensors", "analysis state")[1]["chunks"]) == 3
    analyse("fresh", members=3)
    assert len(list(chunk.parent.iterdir())) == len(list((tmp_path / "fresh/carried").iterdir()))


def test_an_emulator_with_no_sample_finds_its_archive_until_that_is_moved(ocean, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    ocean.isel(time=slice(40)).to_netcdf("archive.nc")
    monkeypatch.setattr("pcanen.training.emulator.PAIRS", PAIRS._replace(values=1))
    monkeypatch.setattr("pcanen.training.emulator.judge", lambda *_: {"fit": True, "reason": "not cycled"})
    pcanen.train("emulator", library="archive.nc", out="trained", width=4, blocks=1, levels=0, steps=2, checkpoints=1)
    forecast = ocean.isel(time=[41])
    settings = {"network": "trained/network.safetensors", "members": 6, "radius": 3000}

    def analyse(*library):
        return pcanen.analyze(forecast, soundings(forecast), *library, **settings).analysis

    xr.testing.assert_equal(analyse(), analyse("archive.nc"))
    grid = Archive("archive.nc").library().grid
    assert len(pcanen.preset("emulated", grid, network=settings["network"]).library) == 40
    (tmp_path / "archive.nc").rename("elsewhere.nc")
    with pytest.raises(PcanenError, match="give library"):
        analyse()
