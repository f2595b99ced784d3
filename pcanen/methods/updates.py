"""The serial and the local update behind one face, so that a method need not know which it has."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from pcanen.adaptive.spread import Variances
from pcanen.arrays import Array, Floats
from pcanen.ensemble import Anomalies, InMemory, Tile, held_if_small, in_whole_columns, read_all
from pcanen.errors import warn
from pcanen.geometry.grid import Grid
from pcanen.geometry.interpolation import Sites
from pcanen.geometry.localization import Localization
from pcanen.observations.table import Located
from pcanen.update import letkf
from pcanen.update.serial import update

_SMALLEST, _LARGEST = 1e-14, 1e16  # sizes that are safe in float32


class Updated(NamedTuple):
    """`anomalies` is (0, *shape) if they were not kept."""

    mean: Array
    anomalies: Array
    spread: Array
    details: dict[str, Any]


@dataclass(frozen=True, eq=False)
class SerialUpdate:
    """The paper's update, on anomalies (members, *shape) that it may overwrite."""

    grid: Grid
    anomalies: Array

    @property
    def members(self) -> int:
        return len(self.anomalies)

    def observe(self, sites: Sites) -> Array:
        return sites.observe(self.anomalies.reshape(self.members, -1))

    def survey(self, sites: Sites, *, variances: bool) -> tuple[Array, Variances | None]:
        """The members at `sites`, and their size if asked."""
        return self.observe(sites), Variances.of(self.anomalies, self.grid) if variances else None

    def spread(self) -> Array:
        return deviation(self.anomalies)

    def __call__(
        self, forecast: Array, located: Located, seen: Array, factors: Floats, localization: Localization
    ) -> Updated:
        if (factors != 1).any():
            layers = self.anomalies.reshape(self.members, self.grid.stacked_shape[0], -1)
            layers *= np.sqrt(factors)[self.grid.layer_variables, None].astype(layers.dtype)
        mean, anomalies = update(forecast, self.anomalies, located, localization)
        return Updated(mean, anomalies, deviation(anomalies), {"update": "serial"})


@dataclass(frozen=True, eq=False)
class LocalUpdate:
    """The local update, on anomalies that it reads a piece at a time."""

    grid: Grid
    anomalies: Anomalies
    stride: int | None
    keep_members: bool

    @property
    def members(self) -> int:
        return self.anomalies.members

    def observe(self, sites: Sites) -> Array:
        return letkf.observe(self.anomalies, sites).members

    def survey(self, sites: Sites, *, variances: bool) -> tuple[Array, Variances | None]:
        seen = letkf.observe(self.anomalies, sites, variances=variances)
        if seen.variances is None:
            return seen.members, None
        return seen.members, Variances.from_layer_means(seen.variances, self.grid, self.members)

    def spread(self) -> Array:
        return deviation(read_all(self.anomalies))

    def __call__(
        self, forecast: Array, located: Located, seen: Array, factors: Floats, localization: Localization
    ) -> Updated:
        """`seen` is the members at the observations, with `factors` already applied."""
        evidence = letkf.Evidence(located.sites, seen, located.innovation(forecast), located.variance)
        new = letkf.update(
            self.anomalies, evidence, localization, factors=factors, stride=self.stride, keep_members=self.keep_members
        )
        if not len(located) or not new.spread.any():
            cause = "the ensemble has no spread" if len(located) else "no observation is usable"
            warn(f"{cause}, so the analysis is the forecast")
        anomalies = np.empty((0, *self.grid.shape), np.float32) if new.anomalies is None else new.anomalies
        stride = np.asarray(new.stride).tolist()
        return Updated(forecast + new.increment, anomalies, new.spread, {"update": "local", "stride": stride})


@dataclass(frozen=True, eq=False)
class _Doubled:
    """Anomalies that are read in float64."""

    inner: Anomalies

    @property
    def grid(self) -> Grid:
        return self.inner.grid

    @property
    def members(self) -> int:
        return self.inner.members

    @property
    def whole_columns(self) -> bool:
        return in_whole_columns(self.inner)

    def read(self, layers: slice, tile: Tile) -> Array:
        return self.inner.read(layers, tile).astype(np.float64)


def with_room(anomalies: Array | Anomalies, forecast: Array, located: Located, grid: Grid) -> Array | Anomalies:
    """The anomalies, in float64 if a layer or an error is of a size whose square float32 could not hold."""
    layers = forecast.reshape(grid.stacked_shape[0], -1)
    sizes = np.concatenate([np.maximum(layers.max(axis=1), -layers.min(axis=1)), np.sqrt(located.variance)])
    if not np.any((sizes > _LARGEST) | ((sizes > 0) & (sizes < _SMALLEST))):
        return anomalies
    return anomalies.astype(np.float64, copy=False) if isinstance(anomalies, np.ndarray) else _Doubled(anomalies)


def update_of(
    anomalies: Array | Anomalies, grid: Grid, *, serial: bool, stride: int | None, keep_members: bool
) -> SerialUpdate | LocalUpdate:
    if serial:
        return SerialUpdate(grid, anomalies if isinstance(anomalies, np.ndarray) else read_all(anomalies).copy())
    pieces = InMemory(grid, anomalies) if isinstance(anomalies, np.ndarray) else held_if_small(anomalies)
    return LocalUpdate(grid, pieces, stride, keep_members)


def deviation(anomalies: Array) -> Array:
    return np.sqrt(np.einsum("m...,m...->...", anomalies, anomalies) / (len(anomalies) - 1))
