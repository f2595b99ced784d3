"""A method by its name."""

from functools import partial
from typing import Any

from pcanen.geometry.grid import Grid
from pcanen.methods.build import from_settings
from pcanen.methods.method import Method
from pcanen.methods.presets import source_preset, tuned_settings
from pcanen.networks.network import Network
from pcanen.support import settings as configs


def preset(name: str, grid: Grid, *, library: Any = None, seed: int = 0, **settings: Any) -> Method:
    """A method by name. Keywords are the `method.*` settings, and `seed` fixes the choice of static members.

    The names are enoi, anenoi, canenoi, pcanenoi, pcanenoi_ae, pcanenoi_paper, learned, emulated, hybrid and
    esrf. The first two need `library`, an array of states (count, *grid.shape), oldest first. The defaults are those
    of `analyze`, but a built-in model's grid brings its tuned settings and shipped networks.

    >>> pcanen.preset("esrf", pcanen.Grid(40, periodic=True), members=20, radius=4).forecasts_per_cycle
    20
    """
    rebuild = partial(_build, name, grid, library, seed, settings)
    method = rebuild(tuned_settings(name, grid))
    method.rebuild = rebuild
    return method


def _build(name: str, grid: Grid, library: Any, seed: int, given: dict[str, Any], defaults: dict[str, Any]) -> Method:
    chosen = configs.load("method", name, defaults | given)
    kind, network = source_preset(chosen), chosen.get("network")
    if network is None and kind.trains == "conv_vae" and chosen.get("source") is None:
        chosen["network"] = kind.network
    elif library is None and kind.trains == "emulator" and not (network is None or callable(network)):
        library = _open_archive(Network.load(network).find_archive())
    return from_settings(chosen, grid, library, seed=seed)


def _open_archive(paths: list[str] | None) -> Any:
    """The files that an emulator of a large grid names, in place of a sample."""
    from pcanen.files.archive import Archive  # here, since it imports xarray

    return paths and Archive(paths).library()
