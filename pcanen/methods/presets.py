"""Building a method from its config."""

from collections.abc import Callable, Mapping
from numbers import Real
from typing import Any

import numpy as np

from pcanen import settings as configs
from pcanen.adaptive.hybrid_weight import checked_weight
from pcanen.errors import PcanenError, finite, one_of, positive, whole
from pcanen.geometry.grid import Grid
from pcanen.geometry.localization import Localization
from pcanen.geometry.patches import Patches
from pcanen.library import Library
from pcanen.methods.filters import ESRF, EnOI, Method
from pcanen.methods.tuned import tuned_settings
from pcanen.networks.network import Network
from pcanen.sources.constructed import ConstructedAnalogs
from pcanen.sources.library import LibraryDraw, NearestAnalogs
from pcanen.sources.protocol import Source
from pcanen.sources.snapshots import checked_band
from pcanen.sources.static import SELECTIONS, StaticMembers

LIBRARY_SOURCES = ("enoi", "anenoi")
_JOINED = ("emulated", "hybrid")
_DEFAULT_CELLS = 6
_CHECKS: dict[str, Callable[[Any], Any]] = {
    "noise": lambda value: value is None or finite("noise", value, least=0),
    "overlap": lambda value: whole("overlap", value, 0),
    "memory_gb": lambda value: positive("memory_gb", value),
    "weight": checked_weight,
    "forecasts": lambda value: whole("forecasts", value),
    "static_members": lambda value: whole("static_members", value, 2),
    "selection": lambda value: one_of("selection", value, SELECTIONS),
    "lag": lambda value: value in (None, "auto") or whole("lag", value),
    "band": lambda value: value is None or checked_band(value),
}


class _Unbuilt(Method):
    """A method's settings without its source, which may yet prove to stream."""

    streams = True


def preset(name: str, grid: Grid, *, library: Any = None, seed: int = 0, **settings: Any) -> Method:
    """A method by name. Keywords are the `method.*` settings, and `seed` fixes the choice of static members.

    The names are enoi, anenoi, canenoi, pcanenoi, pcanenoi_ae, pcanenoi_paper, learned, emulated, hybrid and
    esrf. The first two need `library`, an array of states (count, *grid.shape), oldest first. A built-in model's
    grid brings its tuned settings and shipped networks; other grids get those of the standard experiment.

    >>> preset("esrf", Grid((40,), periodic=True), members=20, radius=4).forecasts_per_cycle
    20
    """
    return from_settings(configs.load("method", name, tuned_settings(name, grid) | settings), grid, library, seed=seed)


def from_settings(settings: Mapping[str, Any], grid: Grid, library: Any, *, seed: int = 0) -> Method:
    """The method that `settings`, a whole `method` config, describes. `seed` fixes its choice of static members."""
    check(settings, grid)
    settings = dict(settings)
    if settings["name"] in _JOINED:
        from pcanen.methods import hybrid  # which builds its parts by `source_from`

        settings["radius"] = settings["radius"] or _radius(settings, grid)
        joined = hybrid.build(settings, _localization(settings, grid), library, seed=seed, options=_options(settings))
        return _with_library(joined, library)

    network = Network.load(settings["network"]) if "network" in settings else None
    if network is not None and settings["name"] == "learned":
        for key in ("radius", "wavelength", "large_radius"):
            settings[key] = network.training.get(key) if settings[key] is None else settings[key]
    settings["radius"] = settings["radius"] or _radius(settings, grid)
    localization, options = _localization(settings, grid), _options(settings)
    method: Method
    if settings["name"] == "esrf":
        method = ESRF(localization, members=settings["members"], **options)
    else:
        source = source_from(settings | ({} if network is None else {"network": network}), grid, library, seed=seed)
        if isinstance(source, StaticMembers):  # more members than snapshots would add nothing
            settings |= {"members": min(settings["members"], len(source))}
        method = EnOI(source, localization, members=settings["members"], **options)
    method.settings = settings
    if network is not None:
        method.settings |= {"network": str(settings["network"]), "network_checksum": network.checksum}
        method.climate = network.climate
    return _with_library(method, library)


def check(settings: Mapping[str, Any], grid: Grid) -> None:
    """Refuse the bad settings that can be told without a library or a network."""
    if not isinstance(grid, Grid):
        raise PcanenError(f"grid must be a pcanen.Grid, such as model.grid, not {type(grid).__name__}")
    _Unbuilt(_localization(settings, grid), members=settings["members"], **_options(settings))
    for own in (settings, settings.get("source_settings")):
        for key, value in own.items() if isinstance(own, Mapping) else ():
            if key in _CHECKS:
                _CHECKS[key](value)
    if settings.get("patches") is not None:
        Patches(grid, settings["patches"], 2, overlap=settings["overlap"])


def source_from(settings: Mapping[str, Any], grid: Grid, library: Any, *, seed: int = 0) -> Source:
    """The source of the preset `settings["name"]`, from that preset's settings."""
    name = settings["name"]
    if name in LIBRARY_SOURCES:
        if library is None:
            raise PcanenError(f"{name} draws its members from a library; give library, an array of states")
        return _library_source(settings, grid, library, seed)
    if name == "learned":
        from pcanen.sources.learned import LearnedErrors  # brings SciPy's filters, which the others need not wait for

        return LearnedErrors(grid, settings["network"])
    keys = ("patches", "noise", "overlap", "shift", "memory_gb")
    return ConstructedAnalogs(grid, settings["network"], **{key: settings[key] for key in keys})


def _library_source(settings: Mapping[str, Any], grid: Grid, library: Any, seed: int) -> Source:
    seasonal = settings["seasonal"]
    source: LibraryDraw | NearestAnalogs | StaticMembers
    if settings["name"] == "anenoi":
        source = NearestAnalogs(grid, library, seasonal=seasonal)
    elif settings["selection"] == "draw" and settings["lag"] is None and settings["band"] is None:
        source = LibraryDraw(grid, library, seasonal=seasonal, seed=seed)
    else:
        chosen = {key: settings[key] for key in ("selection", "lag", "band", "seasonal")}
        library, spread = Library.of(library, grid), settings.get("spread")
        relative = spread is None or (isinstance(spread, Real) and len(grid.variables) > 1)  # to the states' own
        if chosen["lag"] == "auto" and (relative or len(library) <= settings["members"]):
            chosen["lag"] = None
        source = StaticMembers(grid, library, seed=seed, **chosen)
    source.check(settings["members"])
    return source


def _with_library(method: Method, library: Any) -> Method:
    if method.library is None and library is not None:
        method.library = Library.of(library, method.grid)
    return method


def _radius(settings: Mapping[str, Any], grid: Grid) -> Any:
    six_cells = float(f"{_DEFAULT_CELLS * np.mean(grid.steps):.2g}")
    return six_cells if settings["radius"] in (None, "auto") else settings["radius"]


def _localization(settings: Mapping[str, Any], grid: Grid) -> Localization:
    keys = ("taper", "vertical_radius", "wavelength", "large_radius")
    given = {key: settings[key] for key in keys}
    if settings["name"] == "learned" and None in (given["wavelength"], given["large_radius"]):
        given |= {"wavelength": None, "large_radius": None}
    return Localization(grid, _radius(settings, grid), **given)


def _options(settings: Mapping[str, Any]) -> dict[str, Any]:
    """The keywords of `Method`, besides `members`."""
    keys = ("spread", "inflation", "relaxation", "outlier_threshold", "merge", "update", "stride")
    return {key: settings[key] for key in keys if key in settings} | {"choose_radius": settings["radius"] == "auto"}
