"""What an emulator sees besides the state: the time of year and of day, fixed fields, and the forcing over its step."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from pcanen.ensemble.forcing import Forcing
from pcanen.geometry.grid import Grid
from pcanen.networks.network import Network
from pcanen.support.arrays import Array, Floats, Singles
from pcanen.support.errors import PcanenError, warn

DAY = 86400.0
YEAR = 365.25 * DAY
Maps = Callable[[slice], Singles]  # for some of the states: (those states or 1 for all, maps, *horizontal)


class Step(NamedTuple):
    """One pass of an emulator. Times are as in `Library.times`, and the `season` is that of the start."""

    start: float | None
    length: float
    season: float | None


class Weather(NamedTuple):
    """For each state, the share that it gets of the given forcing's anomaly, and of one of its own from the library."""

    given: Floats
    own: Floats


@dataclass(frozen=True, eq=False)
class Drivers:
    """The maps that tell an emulator when it is, and what drives it.

    Attributes:
        clock: which cycles it sees, of "year" and "day".
        forcing: for each field that varies, its `layers`, `units` and the `spacing` of its records in training.
        tensors: `fixed`, the standardised fixed fields. For the forcing, `terms` are its mean and then its
            coefficients on `harmonics`, `scale` is each layer's deviation in time, `present` marks the cells that
            always have a value, and `sample` has consecutive steps of its standardised anomalies.
    """

    grid: Grid
    clock: list[str]
    forcing: dict[str, dict[str, Any]]
    tensors: dict[str, Array]
    owner: str = "the network"

    @classmethod
    def of(cls, network: Network, grid: Grid) -> "Drivers":
        record = network.training.get("drivers", {})
        prefix = "drivers/"
        tensors = {name.removeprefix(prefix): value for name, value in network.tensors.items() if prefix in name}
        return cls(grid, record.get("clock", []), record.get("forcing", {}), tensors, network.name)

    @property
    def has_weather(self) -> bool:
        """Whether states can each get forcing of their own."""
        return "sample" in self.tensors

    def __bool__(self) -> bool:
        return bool(self.clock or self.tensors)

    def over(self, step: Step, forcing: Forcing | None, weather: Weather | None = None) -> Maps:
        """The maps for one pass. With no `weather`, all states get the given forcing."""
        shared = self._clock_and_ground(step)
        if not self.forcing:
            return lambda _: shared[None]
        usual = self.usual_forcing(step)
        anomaly = self.standardise(self.read_forcing(step, forcing)) - usual
        if weather is None:
            return lambda _: np.concatenate([shared, usual + anomaly])[None]
        assert step.start is not None
        sample, count = self.tensors["sample"], len(weather.own)
        rows = (round(step.start / step.length) + np.arange(count) * len(sample) // count) % len(sample)
        drawn = rows[weather.own > 0]
        centre = sum(sample[row].astype(np.float32) for row in drawn) / max(len(drawn), 1)

        def maps_of(state: int) -> Singles:
            own = weather.own[state] * (sample[rows[state]] - np.float32(centre))
            return np.concatenate([shared, usual + weather.given[state] * anomaly + own], dtype=np.float32)

        return lambda states: np.stack([maps_of(state) for state in range(count)[states]])

    def harmonics(self, step: Step) -> Floats:
        """The sine and cosine of each cycle of the clock. They are zero, as on average, if the date is unknown."""
        if step.season is None or step.start is None:
            return np.zeros(2 * len(self.clock))
        phases = {"year": step.season, "day": step.start % DAY / DAY}
        return np.array([wave(2 * np.pi * phases[cycle]) for cycle in self.clock for wave in (np.sin, np.cos)])

    def usual_forcing(self, step: Step) -> Singles:
        """The standardised forcing's seasonal and daily cycle."""
        cycles = np.tensordot(self.harmonics(step).astype(np.float32), self.tensors["terms"][1:], 1)
        return np.asarray(cycles / self.tensors["scale"])

    def standardise(self, fields: Singles) -> Singles:
        return np.asarray(
            np.nan_to_num((fields - self.tensors["terms"][0]) / self.tensors["scale"]) * self.tensors["present"]
        )

    def read_forcing(self, step: Step, forcing: Forcing | None) -> Singles:
        """All the varying fields over `step`, in their own units."""
        self.check(forcing)
        assert forcing is not None
        if step.start is None:
            raise PcanenError(f"{self.owner} is driven by forcing, so the forecast needs a time; give it one")
        start, end = step.start, step.start + step.length
        for name, trained in self.forcing.items():
            if not forcing[name].covers(start, end, trained["spacing"]):
                span = " to ".join(_describe_time(time, step.season is not None) for time in (start, end))
                raise PcanenError(f"forcing has no {name} from {span}; give the forcing that drove this forecast")
        return np.concatenate([forcing[name].over(start, end) for name in self.forcing])

    def check(self, forcing: Forcing | None) -> None:
        """Refuse forcing that lacks a field which the network was trained with."""
        for name, trained in self.forcing.items():
            field = (forcing or {}).get(name)
            if field is None or field.times is None:
                raise PcanenError(f"{self.owner} is driven by {name}; give forcing, with {name} over this cycle")
            layers = field.states[np.zeros(1, np.intp)].shape[1]
            if (layers, field.units or trained["units"]) != (trained["layers"], trained["units"] or field.units):
                raise PcanenError(
                    f"forcing has {name} on {layers} levels in {field.units!r}, but {self.owner} was trained with "
                    f"{trained['layers']} in {trained['units']!r}; convert it"
                )

    def _clock_and_ground(self, step: Step) -> Singles:
        """On the sphere the seasons are opposite in the two hemispheres, and the time of day is the local one."""
        if self.clock and (step.season is None or step.start is None):
            warn(f"{self.owner} knows the time of {' and '.join(self.clock)}, but the forecast has no date to give it")
        shape = self.grid.stacked_shape[1:]
        waves = self.harmonics(step).reshape(-1, 2)
        maps: list[Any] = []
        for cycle, (sine, cosine) in zip(self.clock, waves, strict=True):
            phase = cosine + 1j * sine
            phases = [phase]
            if self.grid.spherical:
                latitude, longitude = np.radians(np.moveaxis(np.nan_to_num(self.grid.columns), -1, 0))
                phases = [phase, phase * np.sin(latitude)] if cycle == "year" else [phase * np.exp(1j * longitude)]
            maps += [np.broadcast_to(part(wave), shape) for wave in phases for part in (np.imag, np.real)]
        return np.array([*maps, *self.tensors.get("fixed", ())], np.float32).reshape(-1, *shape)


def _describe_time(time: float, dated: bool) -> str:
    return str(np.datetime64(round(time), "s"))[:16].replace("T", " ") if dated else f"{time:g}"
