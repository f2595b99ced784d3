"""Building a method from its settings."""

from collections.abc import Callable, Mapping
from dataclasses import fields, replace
from functools import partial
from typing import Any

import numpy as np

from pcanen.ensemble.library import Library
from pcanen.geometry.grid import Grid
from pcanen.geometry.localization import Localization
from pcanen.geometry.patches import Patches
from pcanen.methods.adaptive.hybrid_weight import check_weight
from pcanen.methods.filters import ESRF, Blend, EnOI
from pcanen.methods.method import Method
from pcanen.methods.options import Options
from pcanen.methods.parts import Part
from pcanen.methods.presets import PRESETS, Settings, check_source_settings, needs_library, settings_as_a_source
from pcanen.methods.sources.snapshots import check_band
from pcanen.methods.sources.static import SELECTIONS, StaticMembers
from pcanen.support import settings as configs
from pcanen.support.errors import PcanenError, finite, one_of, positive, whole

_DEFAULT_CELLS = 6
_CHECKS: dict[str, Callable[[Any], Any]] = {  # of the sources' settings, which can be told before any long work
    "noise": lambda value: value is None or finite("noise", value, least=0),
    "overlap": lambda value: whole("overlap", value, 0),
    "memory_gb": lambda value: positive("memory_gb", value),
    "weight": lambda value: value is None or check_weight(value),
    "forecasts": lambda value: whole("forecasts", value),
    "static_members": lambda value: value is None or whole("static_members", value, 2),
    "selection": lambda value: one_of("selection", value, SELECTIONS),
    "lag": lambda value: value in (None, "auto") or whole("lag", value),
    "band": lambda value: value is None or check_band(value),
}


def from_settings(settings: Settings, grid: Grid, library: Any, *, seed: int = 0) -> Method:
    """The method that `settings`, a whole `method` config, describes. `seed` fixes its choice of static members."""
    check_settings(settings, grid)
    settings = _complete(settings, grid)
    library = None if library is None else Library.of(library, grid)
    settings["members"] = _count_members(settings, library)
    kind, localization = PRESETS[settings["name"]], _build_localization(settings, grid)
    options = _pick_options(settings) | {"library": library}
    parts = _build_parts(settings, grid, library, seed)

    method: Method
    if not parts:
        method = ESRF(localization, **options)
    elif kind.blends or len(parts) > 1:
        if settings["name"] == "hybrid":
            parts[0] = replace(parts[0], weight=settings["weight"])
        del options["members"]
        method = Blend(parts, localization, forecasts=settings.get("forecasts", 1), **options)
    else:
        settings["members"] = min(settings["members"], getattr(parts[0].source, "distinct_members", np.inf))
        method = EnOI(parts[0].source, localization, **options | {"members": settings["members"]})
    method.settings = _record(settings)
    if method.network is not None:
        method.settings["network_checksum"] = method.network.checksum
    return method


def check_settings(settings: Settings, grid: Grid) -> None:
    """Refuse the bad settings that can be told without a library, and without training a network."""
    if not isinstance(grid, Grid):
        raise PcanenError(f"grid must be a pcanen.Grid, such as model.grid, not {type(grid).__name__}")
    if settings["name"] not in PRESETS:
        raise PcanenError(f"method={settings['name']} is only for `analyze`; choose one of {', '.join(PRESETS)}")
    _build_localization(_complete(settings, grid), grid)
    Options(**_pick_options(settings)).check_options(grid, streams=True)
    for key, value in [*settings.items(), *check_source_settings(settings).items()]:
        if key in _CHECKS and (key in settings or settings["source"] in PRESETS):
            _CHECKS[key](value)
    if settings.get("patches") is not None:
        Patches(grid, settings["patches"], 2, overlap=settings["overlap"])
    if isinstance(source := settings.get("source"), str) and source not in PRESETS and "." in source:
        configs.import_named("source", source)


def _complete(settings: Settings, grid: Grid) -> dict[str, Any]:
    """The settings with their nulls filled: first as the source's class says, and then the radius by the grid."""
    settings = dict(settings)
    if (kind := PRESETS[settings["name"]]).source is not None:
        settings = getattr(kind.load_source(), "complete_settings", dict)(settings)
    if settings["radius"] is None:
        settings["radius"] = _default_radius(grid)
    return settings


def _count_members(settings: Settings, library: Library | None) -> int:
    """The preset's own number gives way to a smaller library."""
    members = settings["members"]
    if (
        library is None
        or not needs_library(settings)
        or members != configs.load("method", settings["name"], {})["members"]
    ):
        return int(members)
    return max(min(members, len(library)), 2)


def _build_parts(settings: Settings, grid: Grid, library: Library | None, seed: int) -> list[Part]:
    """The members that are not forecasts: the source's, and then the static share if it has one."""
    source = settings.get("source")
    sources = [name for name, kind in PRESETS.items() if kind.source]
    if callable(source) or (isinstance(source, str) and "." in source):
        return [Part("source", _build_users_source(settings, grid, library, seed), settings["members"])]
    if source is not None or settings["name"] == "hybrid":
        if source not in sources:
            raise PcanenError(
                f"source must be a callable, a module.name, or one of {', '.join(sources)}, not {source!r}"
            )
        settings = settings_as_a_source(settings, grid)

    name, kind = settings["name"], PRESETS[settings["name"]]
    if kind.source is None:
        return []
    if kind.needs_library and library is None:
        raise PcanenError(f"{name} draws its members from a library; give library, an array of states")
    built = kind.load_source().from_settings(settings, grid, library, seed)
    parts = [Part(name, built, settings["members"])]
    if (
        settings.get("static_members")
        and settings["weight"] is not None
        and (settings["weight"] or (kind.blends and settings["spread"] == "auto"))
    ):
        states = getattr(built, "library", None) if library is None else library
        if settings["weight"] == "auto" and not kind.blends and (states is None or len(states) < 2):
            return parts
        if states is None:
            raise PcanenError(f"the static share of {name} comes from a library; give library, or set weight=0")
        static = StaticMembers(grid, states, lag=settings["lag"], seasonal=bool(settings["seasonal"]), seed=seed)
        parts.append(Part("static", static, settings["static_members"], settings["weight"]))
    return parts


def _build_users_source(settings: Settings, grid: Grid, library: Library | None, seed: int) -> Any:
    """A callable as it is. By name, a class builds itself from `source_settings`, and a function takes them."""
    source, given = settings["source"], check_source_settings(settings)
    if callable(source):
        if given or settings.get("network") is not None:
            raise PcanenError("source_settings and network are for a source given by name; set up your callable itself")
        return source
    target = configs.import_named("source", source)
    if hasattr(target, "from_settings"):
        return target.from_settings(given, grid, library, seed)
    if isinstance(target, type) or not callable(target):
        raise PcanenError(f"source {source} must be a function (forecast, context), or a class with from_settings")
    return partial(target, **given) if given else target


def _default_radius(grid: Grid) -> float:
    return float(f"{_DEFAULT_CELLS * np.mean(grid.steps):.2g}")


def _build_localization(settings: Settings, grid: Grid) -> Localization:
    radius = _default_radius(grid) if settings["radius"] == "auto" else settings["radius"]
    others = {key: settings[key] for key in ("taper", "vertical_radius", "wavelength", "large_radius")}
    if others["vertical_radius"] == "auto":
        others["vertical_radius"] = np.inf
    return Localization(grid, radius, **others)


def _pick_options(settings: Settings) -> dict[str, Any]:
    options = {field.name: settings[field.name] for field in fields(Options) if field.name in settings}
    return options | {f"choose_{key}": settings[key] == "auto" for key in ("radius", "vertical_radius")}


def _record(value: Any) -> Any:
    """A setting as JSON can hold it."""
    if isinstance(value, Mapping):
        return {key: _record(entry) for key, entry in value.items()}
    if isinstance(value, list):
        return [_record(entry) for entry in value]
    if callable(value):
        return getattr(value, "__qualname__", type(value).__qualname__)
    return value if isinstance(value, str | int | float | None) else str(value)
