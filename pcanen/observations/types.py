"""The settings that one type of observation has for itself."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from pcanen.geometry.grid import Grid
from pcanen.support.errors import PcanenError, positive

_BIASES = (None, "auto", "type", "platform")


@dataclass(frozen=True, eq=False, kw_only=True)
class ObsType:
    """How the analysis treats the rows of one type.

    Attributes:
        error_factor: multiplies their error's standard deviation.
        radius, vertical_radius: their own localization. None, or "auto", takes the method's.
        changes: the variables that they may change, if not all.
        monitor: whether they are only compared with the forecast and the analysis, and not assimilated.
        bias: "auto" or "type" estimates one offset for the type, and "platform" one for each of its platforms.
        sum_over: they measure a sum, over the levels of the axis with this name (such as ice categories), or
            over a list of variables that are at the same points.
        anomaly_from: they are anomalies from a mean: "library" for the library's, or an array, which is one layer
            or a whole state.
    """

    error_factor: float = 1.0
    radius: Any = None
    vertical_radius: Any = None
    changes: Any = None
    monitor: bool = False
    bias: str | None = None
    sum_over: Any = None
    anomaly_from: Any = None

    def __post_init__(self) -> None:
        settled = {
            "error_factor": positive("error_factor", self.error_factor),
            "radius": _check_radius("radius", self.radius),
            "vertical_radius": _check_radius("vertical_radius", self.vertical_radius),
            "changes": _check_names("changes", [self.changes] if isinstance(self.changes, str) else self.changes),
        }
        if not isinstance(self.sum_over, str):
            settled["sum_over"] = _check_names("sum_over", self.sum_over)
        if not isinstance(self.monitor, bool):
            raise PcanenError(f"monitor must be true or false, not {self.monitor!r}")
        if self.bias not in _BIASES:
            raise PcanenError(f"bias must be auto, platform or null, not {self.bias!r}")
        if isinstance(self.anomaly_from, str) and self.anomaly_from != "library":
            raise PcanenError(f"anomaly_from must be library, or an array of the mean, not {self.anomaly_from!r}")
        vars(self).update(settled)

    @property
    def reach(self) -> tuple[float | None, float | None, tuple[str, ...] | None]:
        """The arguments of `Localization.for_type`."""
        return self.radius, self.vertical_radius, self.changes

    def check(self, name: str, grid: Grid) -> None:
        """Refuse variables that `grid` does not have."""
        summed = () if isinstance(self.sum_over, str | None) else self.sum_over
        for key, variables in (("changes", self.changes or ()), ("sum_over", summed)):
            for variable in variables:
                if variable not in grid.variables:
                    known = list(grid.variables)
                    raise PcanenError(f"{key} of type {name} names {variable!r}, but the variables are {known}")


def _check_radius(name: str, radius: Any) -> float | None:
    return None if radius in (None, "auto") else positive(name, radius, infinite=True)


def _check_names(key: str, names: Any) -> tuple[str, ...] | None:
    if names is None:
        return None
    if not isinstance(names, Sequence) or not names or not all(isinstance(name, str) for name in names):
        raise PcanenError(f"{key} must list one or more variables, as in [temp, salt], not {names!r}")
    return tuple(names)
