"""One entry point for training any network."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from pcanen.ensemble.library import Library
from pcanen.files.forcing import open_forcing
from pcanen.files.netcdf import closing_files
from pcanen.geometry.grid import Grid
from pcanen.models.checked import Model
from pcanen.models.observing import Observe
from pcanen.models.simulate import simulate
from pcanen.models.standard import experiment_of
from pcanen.networks.network import Network, require_lattice
from pcanen.support import settings as configs
from pcanen.support.errors import PcanenError, whole
from pcanen.support.folders import Folder
from pcanen.support.storage import PathLike


class Simulation(NamedTuple):
    """How training data is made when it does not come from a library."""

    model: Model | None
    grid: Grid | None
    observe: Observe | Sequence[Observe] | None
    dt: float
    spin_up: float


@closing_files()
def train(
    network: str = "conv_vae",
    *,
    library: Any = None,
    forcing: Any = None,
    model: Model | None = None,
    grid: Grid | None = None,
    observe: Observe | Sequence[Observe] | None = None,
    dt: float | None = None,
    spin_up: float | None = None,
    seed: int = 100,
    out: PathLike | None = None,
    overwrite: bool = False,
    **settings: Any,
) -> Network:
    """Train conv_vae, conv_ae, paper_vae, paper_ae, emulator or learned. Other keywords are the `network.*` settings.

    Args:
        library: an array of states on `grid`, an xarray object, a NetCDF or Zarr path, a glob or a list of
            paths. An emulator needs consecutive states, oldest first. Without one, `model` simulates a library.
        forcing: for an emulator, the fields that drove the library's run, as files or an xarray object. Those
            without a time are fixed, such as the ground.
        model, grid: a callable `(state, dt) -> state`, and its grid unless it has a `grid` itself.
        observe, dt: for `learned`, the observing network, or several to train across, and the time between cycles,
            which also spaces the states that are simulated for an emulator.
        spin_up: how long a run goes before it counts. It and `dt` default to the model's own experiment's.
        out: a folder for `network.safetensors` and for checkpoints, from which the same call resumes.

    Returns:
        The network, which any preset takes as `network=`.

    Large networks train faster on Linux if freed memory is kept, as `pcanen train` arranges. From Python, set
    `MALLOC_ARENA_MAX=1 MALLOC_MMAP_MAX_=0 MALLOC_TRIM_THRESHOLD_=2000000000` in the environment.

    >>> grid = pcanen.Grid(64, periodic=True)
    >>> waves = np.sin((np.arange(64) - np.arange(200)[:, None]) * np.pi / 16)
    >>> tiny = {"encoder_sizes": [3, 1], "decoder_sizes": [3, 1], "steps": 20, "checkpoints": 1}
    >>> network = pcanen.train("conv_vae", library=waves, grid=grid, **tiny)
    >>> method = pcanen.preset("pcanenoi", grid, network=network, patches=2)
    """
    chosen = configs.load("network", network, settings)
    standard = experiment_of(model)
    dt, spin_up = standard.dt if dt is None else dt, standard.spin_up if spin_up is None else spin_up
    simulation = Simulation(model, grid or getattr(model, "grid", None), observe, dt, spin_up)
    if out is None:
        return from_settings(chosen, library, seed, None, simulation, forcing)
    with Folder(Path(out), "train", None, overwrite, [chosen.get("start")]) as folder:
        if (folder.path / "network.safetensors").exists() and not overwrite:
            raise PcanenError(f"{out} holds a trained network; choose another out, or overwrite=True")
        trained = from_settings(chosen, library, seed, folder.keep_progress(trains=True), simulation, forcing)
        trained.save(folder.begin() / "network.safetensors")
        folder.finish()
    return trained


def from_settings(
    settings: Mapping[str, Any],
    library: Any,
    seed: int,
    folder: Path | None,
    simulation: Simulation | None = None,
    forcing: Any = None,
) -> Network:
    """Train by a `network` config. With a `folder`, keep checkpoints there and resume from them."""
    # Imported here because they start JAX.
    from pcanen.training.autoencoder import train_autoencoder
    from pcanen.training.emulator import train_emulator
    from pcanen.training.learned import train_learned
    from pcanen.training.mesh import train_on_mesh

    seed, kind = whole("seed", seed, 0), settings["kind"]
    simulation = simulation or Simulation(None, None, None, 0.0, 0.0)
    if forcing is not None and kind != "emulator":
        raise PcanenError("only an emulator is driven by forcing; drop forcing, or set network=emulator")
    if kind == "errors":
        model, grid = _runnable(simulation, "")
        observe = simulation.observe
        observing = None if observe is None else [observe] if callable(observe) else list(observe)
        return train_learned(model, grid, observing, simulation.dt, simulation.spin_up, settings, seed, folder)
    if library is None:
        model, grid = _runnable(simulation, ", or else a library")
        interval = simulation.dt if kind == "emulator" else None
        library = simulate(model, grid, interval=interval, spin_up=simulation.spin_up, seed=seed)
    library = _open_library(library, simulation.grid)
    if kind != "emulator":
        require_lattice(library.grid)
        return train_autoencoder(library, settings, seed, folder)
    train_one = train_on_mesh if library.grid.mesh else train_emulator
    return train_one(library, open_forcing(forcing, library.grid), settings, seed, folder)


def _runnable(simulation: Simulation, instead: str) -> tuple[Model, Grid]:
    if not callable(simulation.model) or not isinstance(simulation.grid, Grid):
        raise PcanenError(f"training needs model, a callable (state, dt) -> state, and its grid{instead}")
    return simulation.model, simulation.grid


def _open_library(library: Any, grid: Grid | None) -> Library:
    """A library from whatever a caller may give as one."""
    if isinstance(library, Library):
        return library
    first = library[0] if isinstance(library, list | tuple) and library else library
    if isinstance(first, str | os.PathLike) or hasattr(first, "coords"):
        from pcanen.files.archive import Archive

        return Archive(library).library()
    if not isinstance(grid, Grid):
        raise PcanenError("a library given as an array needs grid, a pcanen.Grid")
    return Library.of(library, grid)
