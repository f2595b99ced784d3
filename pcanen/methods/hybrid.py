"""The `emulated` and `hybrid` presets: which parts each blends, from their settings."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from pcanen import settings as configs
from pcanen.adaptive.hybrid_weight import checked_weight
from pcanen.errors import PcanenError
from pcanen.geometry.grid import Grid
from pcanen.geometry.localization import Localization
from pcanen.library import Library
from pcanen.methods.blend import EMULATED, Blend, Part
from pcanen.methods.presets import LIBRARY_SOURCES, source_from
from pcanen.methods.tuned import tuned_settings
from pcanen.models.grids import ModelGrid
from pcanen.networks.network import Network
from pcanen.sources.static import StaticMembers

Settings = Mapping[str, Any]
_NO_SOURCE = ("esrf", "hybrid")
_NETWORK_KINDS = {
    "emulated": "emulator",
    "pcanenoi": "conv_vae",
    "canenoi": "conv_vae",
    "pcanenoi_ae": "paper_ae",
    "pcanenoi_paper": "paper_vae",
    "learned": "learned",
}
# In place of a preset's own settings, which are those of the paper's experiment.
_AS_A_SOURCE: dict[str, Settings] = {
    "enoi": {"selection": "leading", "lag": "auto", "spread": "auto"},
    "pcanenoi": {"patches": None},
}


def build(settings: Settings, localization: Localization, library: Any, *, seed: int, options: Settings) -> Blend:
    """The method that `settings` describe. `options` are the keywords of `Method`."""
    grid = localization.grid
    library = None if library is None else Library.of(library, grid)
    if settings["name"] == "emulated":
        method = Blend(_emulated_parts(settings, grid, library, seed), localization, **options)
    else:
        first, *rest = _source_parts(settings, grid, library, seed)
        parts = [replace(first, weight=settings["weight"]), *rest]
        method = Blend(parts, localization, forecasts=settings["forecasts"], **options)
    method.library = library
    method.settings = {key: _recorded(value) for key, value in settings.items()}
    if (network := network_of(method)) is not None:
        method.climate = network.climate
        method.settings["network_checksum"] = network.checksum
    return method


def network_kind(settings: Settings) -> str | None:
    """Which network an `emulated` or a `hybrid` needs, if any."""
    name = _source_name(settings)
    return _NETWORK_KINDS.get(name) if name else None


def needs_library(settings: Settings) -> bool:
    """Whether the members of a preset, any preset, come from a library that no network can stand in for."""
    return _source_name(settings) in LIBRARY_SOURCES


def network_of(method: Any) -> Network | None:
    """The network behind the members of any method."""
    sources = [part.source for part in method.parts] if isinstance(method, Blend) else [getattr(method, "source", None)]
    networks = (getattr(source, "network", None) for source in sources)
    return next((network for network in networks if isinstance(network, Network)), None)


def _source_name(settings: Settings) -> str | None:
    name = settings["source"] if settings["name"] == "hybrid" else settings["name"]
    return name if isinstance(name, str) else None


def _emulated_parts(settings: Settings, grid: Grid, library: Library | None, seed: int) -> list[Part]:
    from pcanen.sources.emulated import EmulatedMembers  # brings JAX

    if settings["network"] is None:
        raise PcanenError(
            "emulated has no shipped network for this grid; give network, from pcanen.train('emulator', library=...)"
        )
    moving = {key: settings[key] for key in ("passes", "dt", "smoothing", "correct_mean")}
    source = EmulatedMembers(grid, settings["network"], library, **moving)
    parts = [Part(EMULATED, source, settings["members"])]
    if checked_weight(settings["weight"]) != 0:
        static = StaticMembers(grid, source.library, lag=settings["lag"], seasonal=settings["seasonal"], seed=seed)
        parts.append(Part("static", static, settings["static_members"], settings["weight"]))
    return parts


def _source_parts(settings: Settings, grid: Grid, library: Library | None, seed: int) -> list[Part]:
    source, members = settings["source"], settings["members"]
    if callable(source):
        if settings["source_settings"] or settings["network"] is not None:
            raise PcanenError("source_settings and network are for a source given by name; set up your callable itself")
        return [Part("source", source, members)]
    own = _settings_of_source(settings, grid)
    if source == "emulated":
        return _emulated_parts(own, grid, library, seed)
    return [Part(source, source_from(own, grid, library, seed=seed), members)]


def _settings_of_source(settings: Settings, grid: Grid) -> Settings:
    """The named preset's settings, with the hybrid's `members`, `network` and `source_settings`."""
    name, given = settings["source"], settings["source_settings"] or {}
    names = [own for own in configs.options("method") if own not in _NO_SOURCE]
    if name not in names:
        raise PcanenError(f"source must be a callable or one of {', '.join(names)}, not {name!r}")
    if not isinstance(given, Mapping):
        raise PcanenError(f"source_settings must be a mapping, such as {{lag: 16}}, not {given!r}")
    if misplaced := sorted(given.keys() & {*configs.verbatim("method/_filter"), "name", "spread"}):
        raise PcanenError(f"{misplaced[0]} is the hybrid's setting, not its source's; move it out of source_settings")

    chosen = {**_AS_A_SOURCE.get(name, {}), **tuned_settings(name, grid), "members": settings["members"]}
    if given.get("band") is not None:
        chosen["lag"] = None
    if settings["network"] is not None:
        chosen["network"] = settings["network"]
    elif name in _NETWORK_KINDS and not isinstance(grid, ModelGrid) and "network" not in given:
        raise PcanenError(f"source={name} needs a network for this grid; give network, from pcanen.train")
    return configs.load("method", name, chosen | dict(given))


def _recorded(value: Any) -> Any:
    """A setting as JSON can hold it."""
    if isinstance(value, Mapping):
        return {key: _recorded(own) for key, own in value.items()}
    if callable(value):
        return getattr(value, "__qualname__", type(value).__qualname__)
    return value if isinstance(value, str | int | float | list | None) else str(value)
