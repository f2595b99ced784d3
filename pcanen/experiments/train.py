"""One entry point for training any network."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from pcanen import settings as configs
from pcanen.errors import PcanenError, whole
from pcanen.experiments.nature import Observe
from pcanen.experiments.simulate import simulate
from pcanen.geometry.grid import Grid
from pcanen.library import Library
from pcanen.models.checked import Model
from pcanen.networks.network import Network
from pcanen.storage import PathLike


class Simulation(NamedTuple):
    """How training data is made when it does not come from a library."""

    model: Model | None
    grid: Grid | None
    observe: Observe | Sequence[Observe] | None
    dt: float
    spin_up: float


def train(
    network: str = "conv_vae",
    *,
    library: Any = None,
    model: Model | None = None,
    grid: Grid | None = None,
    observe: Observe | Sequence[Observe] | None = None,
    dt: float = 0.2,
    spin_up: float = 9.0,
    seed: int = 100,
    out: PathLike | None = None,
    overwrite: bool = False,
    **settings: Any,
) -> Network:
    """Train conv_vae, conv_ae, paper_vae, paper_ae or learned. Other keywords are the `network.*` settings.

    Args:
        library: for an autoencoder, an array of states on `grid`, an xarray object, a NetCDF path or a
            glob. Without one, a library is simulated by `model`.
        model, grid: a callable `(state, dt) -> state`, and its grid unless it has a `grid` itself.
        observe, dt: for `learned`, the observing network, or several to train across, and the time between cycles.
        out: a folder for `network.safetensors` and for checkpoints, from which the same call resumes.

    Returns:
        The network, which any preset takes as `network=`.
    """
    chosen = configs.load("network", network, settings)
    folder = None if out is None else Path(out)
    if folder is not None and (folder / "network.safetensors").exists() and not overwrite:
        raise PcanenError(f"{folder} holds a trained network; choose another out, or overwrite=True")
    if folder is not None and overwrite:
        for checkpoint in folder.glob("checkpoints/*.safetensors"):
            checkpoint.unlink()
    trained = from_settings(
        chosen,
        library,
        seed,
        folder,
        Simulation(model, grid or getattr(model, "grid", None), observe, dt, spin_up),
    )
    if folder is not None:
        trained.save(folder / "network.safetensors")
    return trained


def from_settings(
    settings: Mapping[str, Any],
    library: Any,
    seed: int,
    folder: Path | None,
    simulation: Simulation,
) -> Network:
    from pcanen.experiments.train_learned import train_learned
    from pcanen.files.library import Archive
    from pcanen.networks.train_autoencoder import train_autoencoder

    seed = whole("seed", seed, 0)
    model, grid, observe, dt, spin_up = simulation
    if library is not None and settings["kind"] != "errors":
        if not isinstance(library, Library):
            in_files = isinstance(library, str | Path) or hasattr(library, "coords")
            if not in_files and not isinstance(grid, Grid):
                raise PcanenError("a library given as an array needs grid, a pcanen.Grid")
            library = Archive(library).library() if in_files or grid is None else Library.of(library, grid)
        return train_autoencoder(library, settings, seed, folder)
    if not callable(model) or not isinstance(grid, Grid):
        instead = "" if settings["kind"] == "errors" else ", or else a library"
        raise PcanenError(f"training needs model, a callable (state, dt) -> state, and its grid{instead}")
    if settings["kind"] != "errors":
        return train_autoencoder(simulate(model, grid, spin_up=spin_up, seed=seed), settings, seed, folder)
    observing = None if observe is None else [observe] if callable(observe) else list(observe)
    return train_learned(model, grid, observing, dt, spin_up, settings, seed, folder)
