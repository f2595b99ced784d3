"""What one analysis hands to the next, and whether the next may take it."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from pcanen.cycle.offline.member_files import exceeds_chunk, read_members, write_members
from pcanen.cycle.offline.timing import is_dated
from pcanen.cycle.state import analysis_from, list_ensembles, tensors_of
from pcanen.ensemble.store import Store
from pcanen.files.dates import seconds_of
from pcanen.files.inputs import OpenedLibrary
from pcanen.geometry.grid import Grid, Layer
from pcanen.geometry.locations import Locations
from pcanen.methods.analysis import Analysis
from pcanen.networks.network import Network
from pcanen.support.arrays import Array
from pcanen.support.errors import PcanenError, warn
from pcanen.support.folders import Folder
from pcanen.support.storage import read_json, read_tensors, write_tensors

_KIND = "analysis state"
_AFRESH = "give the last analysis of this run, or drop previous to start afresh"
_LONGEST_GAP = 10  # cycles that are bridged
_REMEMBERED = 7  # intervals from which the length of a cycle is taken
_SAMPLED_CELLS = 257
_OTHER_LAND = 0.2  # the share of cells that may dry or flood from one cycle to the next


@dataclass(frozen=True)
class Clock:
    """When an analysis is.

    Attributes:
        cycle: how many analyses came before it.
        time: its valid time as text, or None.
        seconds: that time as a number: seconds if `dated`, and else in the model's own unit.
        intervals: the last few times between analyses, in that unit.
        missed: how many cycles were skipped just before it.
    """

    cycle: int
    time: str | None
    seconds: float | None
    dated: bool
    intervals: tuple[float, ...] = ()
    missed: int = 0

    @classmethod
    def first(cls, times: Array | None, at: int) -> "Clock":
        if times is None:
            return cls(0, None, None, False)
        time = times[at]
        text = str(time.astype("datetime64[s]") if times.dtype.kind == "M" else time).replace(" ", "T")
        return cls(0, text, float(seconds_of(times)[at]), is_dated(times))

    @property
    def step(self) -> float | None:
        """The usual length of a cycle."""
        return sorted(self.intervals)[(len(self.intervals) - 1) // 2] if self.intervals else None

    @property
    def elapsed(self) -> float | None:
        return self.intervals[-1] if self.intervals and self.seconds is not None else None

    def after(self, last: "Clock", owner: str, likely_step: float | None) -> "Clock":
        """This time as the cycle after `last`. Until a run has its own rhythm, `likely_step` stands in."""
        following = replace(self, cycle=last.cycle + 1)
        if self.seconds is None or last.seconds is None or self.dated != last.dated:
            return following
        elapsed = self.seconds - last.seconds
        both = f"{owner} is for {last.time} and the forecast for {self.time}"
        if elapsed <= 0:
            raise PcanenError(f"{both}, which is not later; {_AFRESH}")
        step = last.step or likely_step or elapsed
        cycles = max(round(elapsed / step), 1)
        if cycles > _LONGEST_GAP and last.step is None:
            warn(f"{both}, which is taken as the length of a cycle")
        elif cycles > _LONGEST_GAP:
            raise PcanenError(f"{both}, {cycles} cycles later, and at most {_LONGEST_GAP} are bridged; {_AFRESH}")
        missed = cycles - 1 if cycles <= _LONGEST_GAP else 0
        if missed:
            warn(f"{both}: {missed} missed {'cycle is' if missed == 1 else 'cycles are'} bridged")
        return replace(following, intervals=(*last.intervals, elapsed)[-_REMEMBERED:], missed=missed)


@dataclass(frozen=True, eq=False)
class Carried:
    """An analysis, with what it takes to tell whether another follows it.

    Attributes:
        method: the settings that may not change within a run.
        members: the names of the forecasts.
        layers, places, land: the grid: what each layer is, where a sample of cells are, and the mask.
        network: the run's network, if it has no file but in the day's folder.
        named_network: or else the `source` that named it, and its `checksum`.
        settings: the day's own, which a long forecast from it follows. A folder has them as its summary names them.
        opened: its library, which only a result in memory keeps.
    """

    analysis: Analysis
    clock: Clock
    method: dict[str, Any]
    members: list[str]
    layers: list[Layer]
    places: Array
    land: Array
    network: Network | None
    named_network: dict[str, Any] | None = None
    settings: Mapping[str, Any] = field(default_factory=dict)
    owner: str = "previous"
    opened: OpenedLibrary | None = None

    @classmethod
    def load(cls, folder: Path) -> "Carried":
        owner = f"previous {folder}"
        if not (folder / "summary.json").is_file():
            raise PcanenError(f"{owner} holds no finished analysis; run that day again, or drop previous")
        summary = read_json(folder / "summary.json")
        if summary.get("status") != "done" or not (folder / "state.safetensors").is_file():
            raise PcanenError(f"{owner} has no state.safetensors to carry on from; {_AFRESH}")
        tensors, metadata = read_tensors(folder / "state.safetensors", _KIND)
        shape = metadata["shape"]
        members = Store.of(tensors["anomalies"], len(tensors["anomalies"]))  # none, except in format 2
        if metadata.get("chunks"):
            members = read_members(folder, metadata["ensemble_shape"], metadata["chunks"])
        for name, chunks in metadata.get("other_chunks", {}).items():
            tensors[name] = read_members(folder, **chunks).array
        return cls(
            analysis=replace(analysis_from(tensors), members=members),
            clock=Clock(**metadata["clock"] | {"intervals": tuple(metadata["clock"]["intervals"])}),
            method=metadata["method"],
            members=metadata["members"],
            layers=[Layer(*layer) for layer in metadata["layers"]],
            places=tensors["places"],
            land=np.unpackbits(tensors["land"], count=int(np.prod(shape))).reshape(shape).astype(bool),
            network=Network.load(folder / "network.safetensors") if metadata["own_network"] else None,
            named_network=metadata.get("named_network"),
            settings=summary.get("settings", {}),
            owner=owner,
        )

    def save(self, folder: Path) -> None:
        if self.network is not None:
            self.network.save(folder / "network.safetensors")
        tensors = tensors_of(self.analysis) | {"places": self.places, "land": np.packbits(self.land)}
        chunks: dict[str, Any] = {}
        large = {name: Store(tensor) for name, tensor in tensors.items() if exceeds_chunk(tensor)}
        for name, members in (list_ensembles(self.analysis) | large).items():
            first, tensors[name] = sum(len(own["checksums"]) for own in chunks.values()), members.array[:0]
            chunks[name] = {"shape": members.shape, "checksums": write_members(folder, members, first), "first": first}
        metadata = {
            "chunks": chunks.pop("anomalies")["checksums"],
            "ensemble_shape": self.analysis.members.shape,
            "other_chunks": chunks,
            "clock": asdict(self.clock),
            "method": self.method,
            "members": self.members,
            "layers": self.layers,
            "shape": self.land.shape,
            "own_network": self.network is not None,
            "named_network": self.named_network,
        }
        write_tensors(folder / "state.safetensors", _KIND, tensors, metadata)

    def find_network(self) -> Network | str | None:
        """The network that the run has used, for a day that names none."""
        if self.named_network is None:
            return self.network
        source = str(self.named_network["source"])
        try:
            if Network.load(source).checksum == self.named_network["checksum"]:
                return source
        except PcanenError:
            pass
        raise PcanenError(f"{self.owner} used the network {source}, which is gone or changed; give method.network")

    def check_method(self, method: Mapping[str, Any]) -> None:
        for key, now in method.items():
            if (then := self.method.get(key, now)) != now:
                setting = {"name": "method", "transform": key}.get(key, f"method.{key}")
                raise PcanenError(f"{self.owner} is from {setting}={then}, not {now}; {_AFRESH}")

    def analysis_on(self, grid: Grid, forecast: Array) -> Analysis:
        """The analysis, if it is on this grid, with zeros on today's land and `forecast` where it has flooded."""
        land = land_of(grid)
        difference = None
        if self.land.shape != land.shape:
            difference = f"shape {self.land.shape} against {land.shape}"
        elif odd := [pair for pair in zip(self.layers, grid.layers or (), strict=True) if not pair[0].matches(pair[1])]:
            difference = f"{odd[0][0]} against {odd[0][1]}"
        elif not np.allclose(self.places, places_of(grid), rtol=1e-6, atol=1e-6, equal_nan=True):
            difference = "other coordinates"
        elif np.mean(self.land != land) > _OTHER_LAND:
            difference = "other land"
        if difference:
            raise PcanenError(f"{self.owner} is on another grid than the forecast ({difference}); {_AFRESH}")
        if not self.analysis.mean.size or np.array_equal(land, self.land):
            return self.analysis

        def dry(fields: Array) -> Array:
            return np.where(land, 0, fields)

        dried: dict[str, Any] = {name: dry(getattr(self.analysis, name)) for name in ("forecast", "mean")}
        for state in dried.values():
            np.copyto(state, forecast, where=self.land & ~land)
        return replace(self.analysis, members=self.analysis.members.map(dry), **dried)


def open_previous(given: Any, folder: Folder | None) -> Carried | None:
    """The argument `previous`, for work that writes to `folder`."""
    if given is None:
        return None
    if isinstance(given, str | Path):
        if folder is not None and Path(given).resolve() == folder.path.resolve():
            raise PcanenError(f"previous and out are both {given}; give each day a folder of its own")
        return Carried.load(Path(given))
    if not isinstance(carried := getattr(given, "carried", None), Carried):
        raise PcanenError(f"previous must be the last analysis or its folder, not {type(given).__name__}")
    return carried


def memory_alone(analysis: Analysis) -> Analysis:
    """All that a method with no members of its own needs. It saves writing several fields."""
    nothing = np.empty(0, np.float32)
    flags = np.empty(0, np.int8)
    return Analysis(nothing, nothing, Store(nothing), nothing, nothing, flags, analysis.memory, analysis.lagged)


def land_of(grid: Grid) -> Array:
    return np.broadcast_to(False, grid.shape) if grid.mask is None else grid.mask


def places_of(grid: Grid) -> Array:
    """The positions of cells scattered over the grid."""
    cells = np.linspace(0, grid.size - 1, _SAMPLED_CELLS).astype(np.intp)
    return Locations.of_cells(grid, cells).positions
