"""The settings that every method has. One that is made by hand does only what it is told; presets choose more."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from pcanen.geometry.grid import Grid
from pcanen.geometry.localization import Localization
from pcanen.methods.adaptive.spread import Spread, check_spread
from pcanen.observations.qc.control import QualityControl
from pcanen.support.errors import PcanenError, finite, positive, require_memory, whole
from pcanen.update.letkf.settings import check_scheme, check_stride, choose_update


@dataclass(kw_only=True, eq=False, repr=False)
class Options:
    """The keywords of every method.

    Attributes:
        members: how many there are.
        spread: the root mean variance that members are scaled to (the paper's f); "auto" to estimate it
            from the innovations; None to keep the members' own. With several variables, a mapping gives each
            in its own units, and one number multiplies the members' spread.
        inflation: multiplies the covariance after that; "auto" tracks it from the innovations.
        relaxation: after the update, the spread goes this share of the way back to what it was (RTPS).
        outlier_threshold: the number of deviations at which the checks reject an observation. None runs no check.
        checks: which checks run: built-in ones by name, and your own as functions. None runs all the built-in ones.
        merge: whether observations between the same grid points become one superob.
        sampling_correction: whether a layer's increment shrinks as far as its covariance with the rows is noise.
        choose_radius, choose_vertical_radius: whether the data choose that radius, in place of the localization's.
        model_error: "auto" learns the model's error from the increments, and takes it off each forecast.
        update: "serial", "local" (the LETKF), or "auto" for the local update on large problems.
        stride: the local update solves on every so many columns; None follows the radius.
        scheme: how the local update transforms the members: "etkf", or the cheaper "denkf". None is "etkf",
            but with update="auto" it is "denkf" while static members have a share beside others.
    """

    members: int
    spread: Spread = None
    inflation: float | str = 1.0
    relaxation: float = 0.0
    outlier_threshold: float | None = None
    checks: Sequence[Any] | None = None
    merge: bool = False
    sampling_correction: bool = False
    choose_radius: bool = False
    choose_vertical_radius: bool = False
    model_error: str | None = None
    update: str = "serial"
    stride: int | None = None
    scheme: str | None = None

    def check_options(self, grid: Grid, *, streams: bool) -> None:
        """Refuse bad settings, and put the others in their plain form. `streams`: members can be read in pieces."""
        self.members = whole("members", self.members, least=2)
        self.stride = check_stride(self.stride)
        self.scheme = check_scheme(self.scheme)
        self.local = choose_update(self.update, grid) == "local"
        if not (self.local and streams):
            copies = 2 if self.local else 6
            require_memory(f"members={self.members}", 4.0 * copies * self.members * grid.size, "lower members")
        self.spread = check_spread(self.spread, grid)
        self.inflation = self.inflation if self.inflation == "auto" else positive("inflation", self.inflation)
        self.relaxation = finite("relaxation", self.relaxation, least=0)
        if self.relaxation > 1:
            raise PcanenError(f"relaxation is a share, from 0 to 1, not {self.relaxation!r}")
        if self.model_error not in (None, "auto"):
            raise PcanenError(f"model_error must be auto or null, not {self.model_error!r}")
        self.quality_control = QualityControl.from_settings(self.outlier_threshold, self.checks)
        self.outlier_threshold = self.quality_control.threshold
        for name in ("merge", "sampling_correction"):
            if not isinstance(switch := getattr(self, name), bool):
                raise PcanenError(f"{name} must be true or false, not {switch!r}")

    def describe(self, name: str, localization: Localization) -> dict[str, Any]:
        """What a result records of a method that was made by hand."""
        radius = "auto" if self.choose_radius else localization.radius
        always = {
            "name": name,
            "members": self.members,
            "radius": radius,
            "spread": self.spread,
            "inflation": self.inflation,
        }
        others: dict[str, Any] = {"relaxation": self.relaxation, "merge": self.merge, "update": self.local and "local"}
        others |= {"stride": self.stride, "scheme": self.scheme, "model_error": self.model_error}
        others |= {"sampling_correction": self.sampling_correction}
        return always | {key: value for key, value in others.items() if value}
