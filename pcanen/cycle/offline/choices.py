"""The method for today's files: its size, and the network that it uses."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from pcanen.cycle.offline.carried import Carried
from pcanen.cycle.offline.forecasts import Forecasts
from pcanen.cycle.offline.request import Request
from pcanen.ensemble.forcing import Forcing
from pcanen.ensemble.library import Library
from pcanen.files.inputs import Inputs
from pcanen.methods.presets import PRESETS, needs_library, source_preset
from pcanen.networks.network import Network
from pcanen.support import settings as configs
from pcanen.support.errors import PcanenError, whole
from pcanen.support.folders import Folder


def network_to_train(settings: Mapping[str, Any]) -> str | None:
    """The kind of network that the method needs, does not name, and can learn from a library."""
    if settings.get("network", "") is not None:
        return None
    return source_preset(settings).trains


def keep_network(request: Request, previous: Carried) -> Request:
    """The request with the run's network, unless it names one itself. A later day never trains."""
    method = request.method
    if "network" not in method or method["network"] not in (
        None,
        configs.load("method", method["name"], {})["network"],
    ):
        return request
    if (network := previous.find_network()) is not None:
        return replace(request, method={**method, "network": network})
    if network_to_train(method):
        raise PcanenError(f"{previous.owner} does not say which network it used; give method.network again")
    return request


def name_network(settings: Mapping[str, Any], network: Network | None) -> dict[str, Any] | None:
    """`Carried.named_network`, for a `network` that is a file or is shipped."""
    if network is None or not isinstance(source := settings.get("network"), str | Path):
        return None
    found = Path(source).absolute() if Path(source).is_file() else source
    return {"source": str(found), "checksum": network.checksum}


def given_network(settings: Mapping[str, Any]) -> Network | None:
    network = settings.get("network")
    return None if network is None or callable(network) else Network.load(network)


def lasting_settings(settings: Mapping[str, Any], *, members: bool = False) -> dict[str, Any]:
    """The settings that a run may not change. The number of `members` matters if they carry on."""
    source = settings.get("source") or settings["name"]
    chosen = {"name": settings["name"], "source": source if isinstance(source, str) else "a callable"}
    return chosen | ({"members": settings["members"]} if members else {})


def fit_sizes(settings: Mapping[str, Any], forecasts: Forecasts) -> dict[str, Any]:
    """`settings` with as many forecasts as there are."""
    name, count = settings["name"], len(forecasts.members)
    owner = forecasts.inputs.file.label
    settings, counted_by = dict(settings), PRESETS[name].ensemble
    if counted_by is None and forecasts.ensemble:
        raise PcanenError(
            f"the forecast is an ensemble, and {name} takes one; set method=hybrid, emulated or esrf, or give one"
        )
    if counted_by == "members" and count < 2:
        raise PcanenError(f"{name} needs an ensemble, and only {owner} is usable; give forecast='members/*.nc'")
    if counted_by is not None:
        settings[counted_by] = count
    usual = configs.load("method", name, {})["members"]
    settings["members"] = usual if settings["members"] is None else settings["members"]
    if settings["members"] != usual and forecasts.inputs.library is not None and needs_library(settings):
        settings["members"] = _fit_library(settings["members"], forecasts.inputs.library, forecasts.inputs)
    return settings


def _fit_library(members: int, library: Library, inputs: Inputs) -> int:
    if whole("members", members, least=2) > len(library) + len(inputs.notes.get("states_left_out", ())):
        raise PcanenError(
            f"{library.name} has {len(library)} states, fewer than members={members}; add states or lower members"
        )
    return min(members, len(library))  # opening the library warned of the states that it left out


def train_on_library(kind: str, library: Library, forcing: Forcing, request: Request, folder: Folder | None) -> Network:
    """Train on the library. In a folder, a killed run resumes from its checkpoints."""
    from pcanen.training.train import from_settings

    training = request.training or configs.load("network", kind, {})
    if (training["kind"] == "emulator") != (kind == "emulator") or training["kind"] == "errors":
        raise PcanenError(f"{request.method['name']} cannot use the kind of network asked for; set network={kind}")
    path = None if folder is None else folder.keep_progress(trains=True)
    return from_settings(training, library, request.seed, path, forcing=forcing or None)
