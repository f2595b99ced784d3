"""`method=auto`: the preset that suits what an analysis is given."""

from collections.abc import Mapping
from typing import Any

from pcanen.cycle.offline.carried import Carried
from pcanen.cycle.offline.forecasts import Forecasts
from pcanen.cycle.offline.request import Request
from pcanen.networks.network import Network
from pcanen.support import settings as configs

_BY_SETTINGS = ("enoi", "hybrid", "pcanenoi", "emulated")  # the first that has all the settings given
_BY_NETWORK = {"conv": "pcanenoi", "paper": "pcanenoi", "errors": "learned", "emulator": "emulated"}


def choose_before_reading(request: Request, previous: Carried | None) -> str | None:
    """The preset that the previous analysis, a network or a setting calls for, if any does."""
    given = request.method
    if previous is not None:
        return str(previous.method["name"])
    fitting = next((name for name in _BY_SETTINGS if _fits(name, given)), "pcanenoi")
    if fitting == "hybrid" and given.get("source") is not None:
        return fitting
    if (network := given.get("network")) is not None:
        return "emulated" if callable(network) else _BY_NETWORK.get(Network.load(network).architecture["kind"])
    if request.training is not None:
        return _BY_NETWORK.get(request.training["kind"])
    return None if fitting in ("enoi", "hybrid") else fitting


def choose_by_forecasts(request: Request, forecasts: Forecasts) -> str:
    """Several forecasts make an ensemble filter, or a hybrid if there is a library."""
    if not forecasts.ensemble:
        return "enoi"
    return "hybrid" if request.library is not None or not _fits("esrf", request.method) else "esrf"


def _fits(name: str, given: Mapping[str, Any]) -> bool:
    """A hybrid has a `network` only for its `source`."""
    settings = configs.load("method", name, {}).keys()
    return given.keys() <= (settings - {"network"} if name == "hybrid" and "source" not in given else settings)
