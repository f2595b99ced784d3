"""The local update on a real Dask cluster, which these tests start on the loopback address."""

import os
import signal
import socket
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

from pcanen import Grid, Localization, Observations, PcanenError, analyze
from pcanen.ensemble import disk
from pcanen.ensemble.anomalies import InMemory, Joined, OnDisk, Summed
from pcanen.ensemble.store import Store
from pcanen.methods.background import Background
from pcanen.methods.sources import movers
from pcanen.networks.stepper import Stepper
from pcanen.observations.operators.streaming import observe_anomalies
from pcanen.observations.types import ObsType
from pcanen.tiles import pieces, tasks
from pcanen.tiles.client import cluster
from tests.helpers import soundings
from tests.memory import spill
from tests.networks.untrained import SMALLEST, untrained
from tests.update import problems
from tests.update.problems import local_update, space_of

distributed = pytest.importorskip("distributed")


@dataclass
class Logged:
    """Streamed anomalies that leave each reader's process id in `folder`, and may kill the first at `fatal_row`."""

    grid: Grid
    members: int
    values: np.ndarray
    folder: Path
    fatal_row: int = -1

    def read(self, layers, tile):
        (self.folder / f"read-{os.getpid()}").touch()
        if tile[0].start <= self.fatal_row < tile[0].stop and not (self.folder / "killed").exists():
            distributed.get_worker()  # raises, rather than kill the tests' own process
            (self.folder / "killed").touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return self.values[:, layers, *tile]


@pytest.fixture(scope="module")
def problem():
    """Anomalies, observations, and the answer of one process."""
    rng = np.random.default_rng(0)
    coordinates = {"depth": [5, 20, 60], "lat": np.linspace(-20, 20, 30), "lon": 10 * np.arange(36)}
    grid = Grid((3, 30, 36), (False, False, True), rng.random((3, 30, 36)) < 0.2, coordinates)
    members = grid.states("members", rng.standard_normal((8, *grid.shape)))
    anomalies = InMemory(grid, members - members.mean(axis=0))
    positions = {name: rng.uniform(min(values), max(values), 300) for name, values in coordinates.items()}
    space = space_of(Observations.at(positions, rng.standard_normal(300), 0.5), anomalies)
    localization = Localization(grid, 2500)
    return anomalies, space, localization, local_update(anomalies, space, localization, keep_members=True)


@pytest.fixture(scope="class")
def client(problem):
    with cluster(workers=2) as started:
        yield started


def assert_same(result, expected, atol=1e-11):
    problems.assert_same(result, expected, atol=atol)


class TestOnACluster:
    def test_it_is_private_to_this_machine(self, client):
        assert all("://127.0.0.1:" in address for address in [client.scheduler.address, *client.nthreads()])

    @pytest.mark.parametrize("tiles", [None, pieces.tiles((30, 36), 70, least_rows=7)])
    def test_workers_give_the_answer_of_one_process(self, client, problem, tiles, tmp_path):
        anomalies, space, localization, expected = problem
        grid, values = anomalies.grid, anomalies.values
        mixed = Joined((InMemory(grid, values[:3]), Logged(grid, 5, values[3:], tmp_path)), (1.0, 1.0))
        np.testing.assert_allclose(
            observe_anomalies(space.operator, mixed).obs_anomalies, space.obs_anomalies, atol=1e-12
        )
        for source in (anomalies, mixed):
            assert_same(local_update(source, space, localization, keep_members=True, tiles=tiles), expected)
        readers = {int(path.name.removeprefix("read-")) for path in tmp_path.iterdir()}
        assert readers and readers <= set(client.run(os.getpid).values())

    def test_workers_taper_each_type_as_one_process_does(self, client, problem, monkeypatch):
        anomalies, space, localization, untyped = problem
        obs_types = {"plain": ObsType(), "near": ObsType(radius=1200, vertical_radius=20)}
        space = replace(space, types=np.arange(len(space)) % 2, obs_types=obs_types)
        shared = local_update(anomalies, space, localization, keep_members=True)
        monkeypatch.setattr(tasks, "current_client", lambda: None)
        assert_same(shared, local_update(anomalies, space, localization, keep_members=True))
        assert not np.allclose(shared.mean, untyped.mean, atol=0.01)

    def test_members_on_disk_go_to_the_workers_a_tile_at_a_time(self, client, problem):
        anomalies, space, localization, expected = problem
        states = Store(disk.allocate(anomalies.values.shape, np.float64))
        states.write(anomalies.values + 3)
        on_disk = OnDisk(anomalies.grid, states, np.full(anomalies.grid.shape, 3.0))
        assert pieces.remove_arrays(Joined((on_disk,), (1.0,))).parts == (None,)
        halves = Summed((on_disk, on_disk), (0.25, 0.25 * np.eye(anomalies.members)))
        for source in (on_disk, Joined((halves,), (2.0,))):
            assert_same(local_update(source, space, localization, keep_members=True), expected, atol=1e-5)

    def test_an_analysis_of_files_is_that_of_one_process(self, client, ocean, ocean_network, tmp_path, monkeypatch):
        """The workers read the library, or decode their own patches."""
        monkeypatch.setattr("pcanen.ensemble.anomalies.HOLD_BYTES", 0)
        monkeypatch.setattr("pcanen.methods.sources.constructed.HOLD_BYTES", 0)
        library, forecast, observations = ocean.isel(time=slice(-1)), ocean.isel(time=3), soundings(ocean.isel(time=-1))
        library.to_netcdf(tmp_path / "library.nc", encoding={name: {"zlib": True} for name in library})
        library.to_zarr(tmp_path / "library.zarr", consolidated=False)
        common = {"members": 8, "update": "local", "radius": 3000}
        for source, settings in (
            (tmp_path / "library.nc", {"method": "enoi", "wavelength": 9000, "large_radius": 8000}),
            (tmp_path / "library.zarr", {"method": "enoi"}),
            (None, {"method": "pcanenoi", "network": ocean_network}),
        ):
            with distributed.get_task_stream(client) as stream:
                shared = analyze(forecast, observations, source, **common, **settings)
            assert len(stream.data) > 2
            with monkeypatch.context() as alone:
                alone.setattr(tasks, "current_client", lambda: None)
                expected = analyze(forecast, observations, source, **common, **settings)
            for name in ("increment", "spread"):
                xr.testing.assert_allclose(getattr(shared, name), getattr(expected, name), rtol=1e-4, atol=1e-5)

    def test_a_running_scheduler_is_joined_and_left_running(self, client, problem):
        anomalies, space, localization, expected = problem
        with cluster(scheduler=client.scheduler.address) as joined:
            assert tasks.current_client() is joined
            assert_same(local_update(anomalies, space, localization, keep_members=True), expected)
        assert tasks.current_client() is client
        assert len(client.nthreads()) == 2

    def test_a_worker_killed_in_mid_run_loses_nothing(self, client, problem, tmp_path):
        anomalies, space, localization, expected = problem
        fatal = Logged(anomalies.grid, 8, anomalies.values, tmp_path, fatal_row=17)
        assert_same(local_update(fatal, space, localization, keep_members=True), expected)
        assert (tmp_path / "killed").exists()

    def test_members_are_moved_as_in_one_process_though_a_worker_is_killed(self, client, rng, monkeypatch):
        grid = Grid((2, 24, 24), (False, True, True))
        network, states = untrained(grid, **SMALLEST), rng.standard_normal((5, *grid.shape), np.float32)
        expected = Stepper(network, grid)(states, 2)
        client.wait_for_workers(2, timeout=120)
        workers, stored, put = set(client.run(os.getpid).values()), [], disk.put

        def put_and_kill(target, values):
            put(target, values)
            if target.shape[-2:] == (12, 12):  # a tile, and not a copy of a whole member
                stored.append(target.shape)
                if len(stored) == 3:
                    os.kill(min(workers), signal.SIGKILL)

        spill(monkeypatch, 2**20)
        moved = Store.of(states, 5)
        monkeypatch.setattr(movers, "TILE_BYTES", 100_000)
        monkeypatch.setattr(disk, "put", put_and_kill)
        with distributed.get_task_stream(client) as stream:
            movers.ByNetwork(network, grid, 2).move(moved, Background(moved[:1]), None)
        np.testing.assert_allclose(moved.array, expected, atol=1e-4, rtol=1e-4)
        assert len(stream.data) >= len(stored) == 5 * 4 * 2
        client.wait_for_workers(2, timeout=120)
        assert min(workers) not in client.run(os.getpid).values()

    def test_workers_do_not_claim_a_card(self, client):
        client.run(lambda: os.environ.pop("XLA_PYTHON_CLIENT_PREALLOCATE", None))  # as on a cluster of the user's
        settings = tasks.run_each(os.getenv, "XLA_PYTHON_CLIENT_PREALLOCATE", [None] * 3, 3, "Asking")
        assert list(settings) == ["false"] * 3


def test_a_scheduler_that_cannot_be_reached_is_refused(monkeypatch):
    monkeypatch.setattr("pcanen.tiles.client.CONNECT_SECONDS", 0.3)
    with socket.socket() as reserved:  # bound but not listening, so nothing else can be on this port
        reserved.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        with (
            pytest.raises(PcanenError, match=f"cannot reach a Dask scheduler at {address}"),
            cluster(None, address),
        ):
            pass
    assert tasks.current_client() is None


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"workers": 0}, "workers must be a whole number"),
        ({"workers": 10**6}, "needs about"),
        ({"scheduler": 8786}, "must be an address"),
        ({"workers": 2, "scheduler": "unused"}, "only one"),
    ],
)
def test_bad_settings_are_refused(arguments, message):
    with pytest.raises(PcanenError, match=message), cluster(**arguments):
        pass
