"""Building a method from its config."""

from collections.abc import Mapping
from typing import Any

from pcanen import settings as configs
from pcanen.errors import PcanenError
from pcanen.geometry.grid import Grid
from pcanen.geometry.localization import Localization
from pcanen.methods.filters import ESRF, EnOI, Method
from pcanen.networks.network import Network
from pcanen.sources.constructed import ConstructedAnalogs
from pcanen.sources.library import LibraryDraw, NearestAnalogs
from pcanen.sources.protocol import Source

LIBRARY_SOURCES = {"enoi": LibraryDraw, "anenoi": NearestAnalogs}


def preset(name: str, grid: Grid, *, library: Any = None, **settings: Any) -> Method:
    """A method by name, tuned for the standard experiment. Keywords are the `method.*` settings.

    The names are enoi, anenoi, canenoi, pcanenoi, pcanenoi_ae, pcanenoi_paper, learned and esrf. The
    first two need `library`, an array of states (count, *grid.shape).

    >>> preset("esrf", Grid((40,), periodic=True), members=20, radius=4).forecasts_per_cycle
    20
    """
    return from_settings(configs.load("method", name, settings), grid, library)


def from_settings(settings: Mapping[str, Any], grid: Grid, library: Any) -> Method:
    if not isinstance(grid, Grid):
        raise PcanenError(f"grid must be a pcanen.Grid, such as model.grid, not {type(grid).__name__}")
    settings = dict(settings)
    network = Network.load(settings["network"]) if "network" in settings else None
    source = _source(settings, grid, library, network)
    if network is not None and settings["name"] == "learned":
        for key in ("radius", "wavelength", "large_radius"):
            settings[key] = network.training[key] if settings[key] is None else settings[key]

    def pick(*keys: str) -> dict[str, Any]:
        return {key: settings[key] for key in keys}

    localization = Localization(grid, **pick("radius", "taper", "vertical_radius", "wavelength", "large_radius"))
    shared = pick("members", "inflation", "outlier_threshold")
    method = ESRF(localization, **shared) if source is None else EnOI(source, localization, **shared, **pick("spread"))
    if isinstance(source, LibraryDraw | NearestAnalogs):
        source.check(method.members)
    method.settings = settings
    if network is not None:
        method.settings |= {"network": str(settings["network"]), "network_checksum": network.checksum}
    return method


def _source(settings: Mapping[str, Any], grid: Grid, library: Any, network: Network | None) -> Source | None:
    name = settings["name"]
    if name in LIBRARY_SOURCES:
        if library is None:
            raise PcanenError(f"{name} draws its members from a library; give library, an array of states")
        return LIBRARY_SOURCES[name](grid, library, seasonal=settings["seasonal"])
    if network is None:
        return None
    if name == "learned":
        from pcanen.sources.learned import LearnedErrors  # brings SciPy's filters, which the others need not wait for

        return LearnedErrors(grid, network)
    keys = ("patches", "noise", "overlap", "shift", "memory_gb")
    return ConstructedAnalogs(grid, network, **{key: settings[key] for key in keys})
