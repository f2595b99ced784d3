"""An emulator on a mesh, by way of a lattice."""

import numpy as np
import pandas as pd
import pytest

import pcanen
from pcanen import Grid, Network, PcanenError
from pcanen.ensemble.library import Climate
from pcanen.ensemble.store import Store
from pcanen.files.inputs import open_inputs
from pcanen.geometry.metric import unit_vectors
from pcanen.methods.background import Background
from pcanen.methods.sources.on_lattice import OnLattice
from pcanen.networks.remap import Remap, lay_lattice

from ..emulators import TINY
from ..files import meshes


def wave(positions):
    return np.sin(positions[..., 0] / 9 + 1) * np.cos(np.radians(20 * positions[..., 1]))


def test_a_coastal_mesh_across_the_date_line_goes_to_a_lattice_and_back(rng):
    lat, lon = rng.uniform(40, 50, 900), rng.uniform(172, 188, 900)
    at_sea = (lat < 45) | (lon < 180)
    grid = Grid(at_sea.sum(), coordinates={"lat": lat[at_sea], "lon": (lon[at_sea] + 180) % 360 - 180})
    lattice = lay_lattice(grid)
    remap, field = Remap(grid, lattice), wave(grid.columns)[None, None]
    inland = (lattice.columns[..., 0] > 46.5) & (lattice.columns[..., 1] % 360 > 182)
    assert inland.any()
    assert not lattice.wet[0, inland].any()
    assert lattice.size < 2 * grid.size
    np.testing.assert_allclose(remap.to_lattice(field)[0], wave(lattice.columns) * lattice.wet, atol=0.06)
    np.testing.assert_allclose(remap.to_mesh(remap.to_lattice(field)), field, atol=0.02)


def test_winds_across_the_edges_of_a_globe_are_east_and_north_on_its_lattice():
    inputs = open_inputs(meshes.mpas([0]))
    lattice = lay_lattice(inputs.grid)
    remap, state = Remap(inputs.grid, lattice), inputs.grid.state("state", inputs.states[0])
    assert lattice.periodic == (False, True)
    fields = remap.state_on_lattice(state)
    expected = [
        *meshes.spin_at(*np.moveaxis(lattice.columns, -1, 0)),
        290 + meshes.warmth(unit_vectors(lattice.columns)),
    ]
    firsts = [lattice.variables[name][0] for name in ("u east", "u north", "theta")]
    np.testing.assert_allclose(fields[firsts], expected, atol=0.1)
    winds = inputs.grid.variables["u"]
    np.testing.assert_allclose(
        remap.to_mesh(fields[None])[0, winds], state[winds], atol=0.02 * np.linalg.norm(meshes.SPIN)
    )


def test_winds_along_the_edges_of_a_cube_are_east_and_north_on_its_lattice(tmp_path):
    inputs = open_inputs(
        meshes.fv3(tmp_path / "today"), variables=["u", "v"], layout={"grid": meshes.fv3_grid(tmp_path)}
    )
    lattice, state = lay_lattice(inputs.grid), inputs.states.load()
    remap, tolerance = Remap(inputs.grid, lattice), 0.02 * np.linalg.norm(meshes.SPIN)
    fields = remap.to_lattice(state)
    np.testing.assert_allclose(fields[0, ::3], meshes.spin_at(*np.moveaxis(lattice.columns, -1, 0)), atol=tolerance)
    np.testing.assert_allclose(remap.to_mesh(fields), state, atol=tolerance)


@pytest.mark.filterwarnings("ignore::pcanen.PcanenWarning")
def test_an_emulator_learns_on_nodes_and_elements_and_cycles(tmp_path, monkeypatch):
    monkeypatch.setattr("pcanen.training.emulator.judge", lambda *_: {"fit": True, "reason": "not judged"})
    archive = meshes.fvcom([0] * 120, spherical=False).drop_vars("et")
    archive["time"] = pd.date_range("2020-01-01", periods=120, freq="D")
    days = np.arange(120)[:, None]

    def tide(x, y):
        return np.sin(x.values / 1500 - 0.7 * days) + np.sin((x + y).values / 2100 - 0.43 * days)

    archive["zeta"] = archive.zeta.copy(data=0.1 * tide(archive.x, archive.y))
    archive["u"] = archive.u.copy(data=tide(archive.xc, archive.yc)[:, None] * [[2], [1]])
    forcing = archive[["x", "y"]].assign(wind=archive.zeta.drop_attrs(deep=False) * 0 + np.cos(days))
    pcanen.train("emulator", library=archive.isel(time=slice(100)), forcing=forcing, out=tmp_path, **TINY)
    network = Network.load(tmp_path / "network.safetensors")

    rows, previous = pd.DataFrame({"x": [3000], "y": 4000, "variable": "zeta", "value": 0.0, "error_sd": 0.1}), None
    for day in (110, 111):
        given = {"network": network, "members": 6, "radius": 3000, "forcing": forcing, "previous": previous}
        previous = pcanen.analyze(archive.isel(time=[day]), rows, **given)
    assert previous.summary["analysis"]["unexplained_change"] < 0.1

    moved = archive.isel(time=[110]).assign(
        x=archive.x.copy(data=archive.x + 100), xc=archive.xc.copy(data=archive.xc + 100)
    )
    with pytest.raises(PcanenError, match="different x and y"):
        network.check(open_inputs(moved).grid)


def test_detail_that_the_lattice_cannot_hold_fades_as_in_the_archive(rng, monkeypatch):
    """The emulator is replaced by one that changes nothing, and the archive is noise with a known memory."""
    monkeypatch.setattr("pcanen.training.mesh.train_emulator", _untrained)
    monkeypatch.setattr("pcanen.methods.sources.movers.ByNetwork.move", lambda *_: None)
    grid = Grid(300, coordinates={"y": rng.random(300), "x": rng.random(300)})
    states = rng.standard_normal((200, 300))
    for step in range(1, 200):
        states[step] += 0.6 * states[step - 1]
    network = pcanen.train("emulator", library=states, grid=grid)
    remap, mover = Remap(grid, lay_lattice(grid)), OnLattice(network, grid, 2)
    anomaly = (states[-1] - states.mean(axis=0))[None, None]
    resolved = remap.to_mesh(remap.to_lattice(anomaly))
    moved = Store(states[-1:].copy())
    mover.move(moved, Background(moved), None)
    left = (moved.array - states.mean(axis=0) - resolved) / (anomaly - resolved)
    assert np.median(left) == pytest.approx(0.6**2, abs=0.04)


def _untrained(library, *_):
    climate = Climate.fit(library, np.arange(2))
    normalisation, tensors = Network.describe(library.grid, climate)
    architecture = {"kind": "emulator", "periodic": [False, False]}
    return Network(architecture, normalisation, {"span": None, "dated": False}, tensors)
