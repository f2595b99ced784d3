"""The part of the world that a map shows, and where positions fall in its pixels."""

import math
from dataclasses import dataclass

import numpy as np

from pcanen.arrays import Floats
from pcanen.geometry.metric import wrapped

_PAD = 0.01  # of the map's size, on each side


@dataclass(frozen=True)
class View:
    """A rectangle from `low` to `high`, both (up, across), drawn as `size` = (rows, columns) pixels.

    On the sphere, `meridian` is the central longitude. The plane is then latitude and longitude or, if
    `pole` is 1 or -1, degrees from that pole in the direction of each longitude.
    """

    low: Floats
    high: Floats
    size: tuple[int, int]
    meridian: float | None = None
    pole: int = 0

    def pixels(self, positions: Floats) -> Floats:
        """Positions (..., 2) as fractional (row, column), counted from the top left corner."""
        shares = (_plane(positions, self.meridian, self.pole) - self.low) / (self.high - self.low)
        return np.stack([1 - shares[..., 0], shares[..., 1]], axis=-1) * self.size

    def centres(self) -> tuple[Floats, Floats]:
        """The position of each pixel, as two coordinates that broadcast to `size`."""
        down, right = ((np.arange(count) + 0.5) / count for count in self.size)
        up = (self.high[0] - down * (self.high[0] - self.low[0]))[:, None]
        across = (self.low[1] + right * (self.high[1] - self.low[1]))[None]
        if not self.pole:
            return up, across
        lon = (self.meridian or 0) + np.degrees(np.arctan2(across, -self.pole * up))
        return self.pole * (90 - np.hypot(up, across)), lon

    @property
    def turn(self) -> float:
        """The columns in 360 degrees of longitude, or 0 if the map has no seam."""
        return 0.0 if self.pole or self.meridian is None else 360 * self.size[1] / (self.high[1] - self.low[1])


def fitted(positions: Floats, spherical: bool, room: tuple[int, int]) -> View:
    """The largest view within `room` that shows `positions`, (count, 2)."""
    meridian, pole, stretch = None, 0, 1.0
    if spherical:
        lat, lon = positions[:, 0], np.sort(positions[:, 1] % 360)
        gaps = np.diff(lon, append=lon[0] + 360)
        whole = gaps.max() < 10
        meridian = 0.0 if whole else float(wrapped(lon[gaps.argmax()] + gaps.max() / 2 + 180))
        hemisphere = 1 if lat.mean() > 0 else -1
        if (hemisphere * lat).min() > 15 and (hemisphere * lat).max() > 75 and gaps.max() < 270:
            pole = hemisphere
        else:
            stretch = 1.0 if whole else max(math.cos(math.radians((lat.min() + lat.max()) / 2)), 0.1)
    plane = _plane(positions, meridian, pole)
    low, high = plane.min(axis=0), plane.max(axis=0)
    pad = np.where(high > low, _PAD * (high - low), 0.5)
    low, high = low - pad, high + pad
    if spherical and not pole and (whole or high[1] - low[1] > 360):
        low[1], high[1] = (meridian or 0) - 180, (meridian or 0) + 180
    shape = float(np.clip((high[0] - low[0]) / (stretch * (high[1] - low[1])), 0.15, 4))  # rows over columns
    columns = min(room[1], room[0] / shape)
    return View(low, high, (round(columns * shape), round(columns)), meridian, pole)


def _plane(positions: Floats, meridian: float | None, pole: int) -> Floats:
    if meridian is None:
        return positions
    east = wrapped(positions[..., 1] - meridian)
    if not pole:
        return np.stack([positions[..., 0], meridian + east], axis=-1)
    distance, angle = 90 - pole * positions[..., 0], np.radians(east)
    return np.stack([-pole * distance * np.cos(angle), distance * np.sin(angle)], axis=-1)
