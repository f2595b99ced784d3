"""Ensemble data assimilation from one forecast, with members constructed by neural networks.

Names are imported on first use, so that `import pcanen` is instant and starts neither Numba nor JAX.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pcanen.cycle.offline.analyze import analyze as analyze
    from pcanen.cycle.online.assimilate import assimilate as assimilate
    from pcanen.cycle.online.twin import twin as twin
    from pcanen.cycle.preset import preset as preset
    from pcanen.geometry.grid import Grid as Grid
    from pcanen.geometry.localization import Localization as Localization
    from pcanen.methods.filters import ESRF as ESRF
    from pcanen.methods.filters import EnOI as EnOI
    from pcanen.methods.sources.constructed import ConstructedAnalogs as ConstructedAnalogs
    from pcanen.methods.sources.emulated import EmulatedMembers as EmulatedMembers
    from pcanen.methods.sources.learned import LearnedErrors as LearnedErrors
    from pcanen.methods.sources.library import LibraryDraw as LibraryDraw
    from pcanen.methods.sources.library import NearestAnalogs as NearestAnalogs
    from pcanen.models.atmosphere import Atmosphere as Atmosphere
    from pcanen.models.double_gyre import DoubleGyre as DoubleGyre
    from pcanen.models.lorenz96 import MultiscaleL96 as MultiscaleL96
    from pcanen.models.observing import ObservingNetwork as ObservingNetwork
    from pcanen.models.observing import Stations as Stations
    from pcanen.networks.network import Network as Network
    from pcanen.observations.table import Observations as Observations
    from pcanen.support.errors import DivergenceError as DivergenceError
    from pcanen.support.errors import PcanenError as PcanenError
    from pcanen.support.errors import PcanenWarning as PcanenWarning
    from pcanen.training.train import train as train
    from pcanen.update.serial import serial_update as serial_update
    from pcanen.verification.verify import verify as verify

_HOMES = {
    "DivergenceError": "support.errors",
    "PcanenError": "support.errors",
    "PcanenWarning": "support.errors",
    "analyze": "cycle.offline.analyze",
    "assimilate": "cycle.online.assimilate",
    "ObservingNetwork": "models.observing",
    "Stations": "models.observing",
    "train": "training.train",
    "twin": "cycle.online.twin",
    "verify": "verification.verify",
    "Grid": "geometry.grid",
    "Localization": "geometry.localization",
    "Observations": "observations.table",
    "ESRF": "methods.filters",
    "EnOI": "methods.filters",
    "preset": "cycle.preset",
    "serial_update": "update.serial",
    "Atmosphere": "models.atmosphere",
    "DoubleGyre": "models.double_gyre",
    "MultiscaleL96": "models.lorenz96",
    "Network": "networks.network",
    "ConstructedAnalogs": "methods.sources.constructed",
    "EmulatedMembers": "methods.sources.emulated",
    "LearnedErrors": "methods.sources.learned",
    "LibraryDraw": "methods.sources.library",
    "NearestAnalogs": "methods.sources.library",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("pcanen")
    if name not in _HOMES:
        raise AttributeError(f"module 'pcanen' has no attribute {name!r}")
    value = globals()[name] = getattr(import_module(f"pcanen.{_HOMES[name]}"), name)
    return value


def __dir__() -> list[str]:
    return __all__
