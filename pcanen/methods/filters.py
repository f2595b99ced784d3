"""The three kinds of method: one source, true forecasts alone, and a blend. Each only names its parts."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field

from pcanen.ensemble.library import Library
from pcanen.geometry.localization import Localization
from pcanen.methods.method import Method
from pcanen.methods.parts import Part
from pcanen.methods.sources.protocol import Source
from pcanen.support.errors import PcanenError, whole


@dataclass(eq=False, repr=False)
class EnOI(Method):
    """Ensemble optimal interpolation: one forecast a cycle, and members from `source`.

    The members are centred on their own mean, scaled, and attached to the forecast.

    Args:
        source: a callable `(forecast, context) -> members`.
        localization: how far an observation reaches. It brings the grid.
        members: how many the source is asked for.
        spread, inflation, relaxation, outlier_threshold, checks, merge, sampling_correction, update, stride, scheme:
            as in every preset. By default the members are used as they are, and no check runs.
        choose_radius, choose_vertical_radius: whether the data choose that radius, as with "auto" in a preset.
        library: past states, for the gross check and the limit on `spread="auto"`. By default, the source's.

    >>> def noise(forecast, context):
    ...     return context.rng.standard_normal((context.members, 40))
    >>> localization = pcanen.Localization(pcanen.Grid(40), radius=3)
    >>> pcanen.EnOI(noise, localization, members=10, spread=0.5).forecasts_per_cycle
    1
    """

    source: Source
    localization: Localization

    def __post_init__(self) -> None:
        if self.library is None and isinstance(library := getattr(self.source, "library", None), Library):
            self.library = library
        self.set_up(self.localization, [Part("", self.source, self.members)], forecasts=1)
        if not callable(self.source):
            kind = type(self.source).__name__
            raise PcanenError(f"source must be a callable (forecast, context) -> members, not {kind}")


@dataclass(eq=False, repr=False)
class ESRF(Method):
    """The ensemble square-root filter: every member is forecast by the model.

    The anomalies are updated in float32. An analysis takes as many forecasts as it is given, from two up. The
    arguments are those of `EnOI`, without the source.

    >>> pcanen.ESRF(pcanen.Localization(pcanen.Grid(40), radius=3), members=20, inflation=1.05).forecasts_per_cycle
    20
    """

    localization: Localization

    def __post_init__(self) -> None:
        self.set_up(self.localization, [], forecasts=self.members)


@dataclass(eq=False, repr=False)
class Blend(Method):
    """The mean of `forecasts` true forecasts, with their covariance and that of each of `parts`.

    After the update, each source finds its own members, and its own memory, in `context.previous`.
    """

    parts: Sequence[Part]
    localization: Localization
    _: KW_ONLY
    forecasts: int = 1
    members: int = field(init=False)

    def __post_init__(self) -> None:
        self.members = sum(whole("members", part.members, least=2) for part in self.parts)
        self.members += self.forecasts if whole("forecasts", self.forecasts) > 1 else 0
        self.set_up(self.localization, self.parts, self.forecasts)
