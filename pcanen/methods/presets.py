"""The table of presets, and their settings. conf/method/ has the defaults of each."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from pcanen.geometry.grid import Grid
from pcanen.models.grids import ModelGrid
from pcanen.support import settings as configs
from pcanen.support.errors import PcanenError

Settings = Mapping[str, Any]


class Preset(NamedTuple):
    """What a preset is made of.

    Attributes:
        source: the class of its source in `sources/`, which builds itself by `from_settings`, if it has one.
        needs_library: whether its members come from a library that no network can stand in for.
        network: the config of the network that it uses, if any.
        trains: the config that `analyze` trains on the library if no network is given, if it can.
        ensemble: the setting that says how many forecasts it runs, if that is not one.
        blends: whether its members are one part of a blend even when they are the only part.
    """

    source: str | None = None
    needs_library: bool = False
    network: str | None = None
    trains: str | None = None
    ensemble: str | None = None
    blends: bool = False

    def load_source(self) -> Any:
        return configs.import_named("source", f"pcanen.methods.sources.{self.source}")


_OF_A_SOURCE = ("network", "noise", "lag", "smoothing", "weight")  # the tuned settings that hold in another method too
_CONSTRUCTED = "constructed.ConstructedAnalogs"
PRESETS = {
    "enoi": Preset("static.StaticMembers", needs_library=True),
    "anenoi": Preset("library.NearestAnalogs", needs_library=True),
    "canenoi": Preset(_CONSTRUCTED, network="conv_vae", trains="conv_vae"),
    "pcanenoi": Preset(_CONSTRUCTED, network="conv_vae", trains="conv_vae"),
    "pcanenoi_ae": Preset(_CONSTRUCTED, network="paper_ae", trains="conv_vae"),
    "pcanenoi_paper": Preset(_CONSTRUCTED, network="paper_vae", trains="conv_vae"),
    "learned": Preset("learned.LearnedErrors", network="learned"),
    "emulated": Preset(
        "emulated.EmulatedMembers", network="emulator", trains="emulator", ensemble="forecasts", blends=True
    ),
    "hybrid": Preset(ensemble="forecasts", blends=True),
    "esrf": Preset(ensemble="members"),
}


def source_preset(settings: Settings) -> Preset:
    """The preset whose source makes the members: the one that `source` names, or else the method itself.

    It is empty for a source of the user's own.
    """
    name = settings.get("source") or settings["name"]
    return PRESETS.get(name, Preset()) if isinstance(name, str) else Preset()


def needs_library(settings: Settings) -> bool:
    return source_preset(settings).needs_library


def tuned_settings(name: str, grid: Any) -> dict[str, Any]:
    """What replaces the settings of the preset `name` on a built-in model's grid. Other grids have none."""
    if not isinstance(grid, ModelGrid) or f"{grid.model}_{name}" not in configs.options("on_model"):
        return {}
    return configs.load("on_model", f"{grid.model}_{name}", {})


def settings_as_a_source(settings: Settings, grid: Grid) -> dict[str, Any]:
    """The settings of the preset that `source` names, with the method's `members`, `network` and `source_settings`."""
    name, given = settings["source"], check_source_settings(settings)
    if misplaced := sorted(given.keys() & {*configs.verbatim("method/_filter"), "name"}):
        owner = settings["name"]
        raise PcanenError(f"{misplaced[0]} is the {owner}'s setting, not its source's; move it out of source_settings")

    tuned = {
        key: value for key, value in tuned_settings(name, grid).items() if key in _OF_A_SOURCE and value is not None
    }
    chosen = tuned | {"members": settings["members"]}
    if PRESETS[name].source == _CONSTRUCTED:
        chosen["weight"] = None  # the forecasts stand where its static share would
    if given.get("band") is not None:
        chosen["lag"] = None
    if settings.get("network") is not None:
        chosen["network"] = settings["network"]
    elif PRESETS[name].network and not isinstance(grid, ModelGrid) and "network" not in given:
        raise PcanenError(f"source={name} needs a network for this grid; give network, from pcanen.train")
    return configs.load("method", name, chosen | given)


def check_source_settings(settings: Settings) -> dict[str, Any]:
    given = settings.get("source_settings") or {}
    if not isinstance(given, Mapping):
        raise PcanenError(f"source_settings must be a mapping, such as {{lag: 16}}, not {given!r}")
    return dict(given)
