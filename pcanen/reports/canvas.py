"""A picture with titles, ticks and keys, drawn with Pillow.

Every analysis draws a map, and importing Matplotlib would take longer than all the drawing here.
"""

import math
from collections.abc import Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageDraw, ImageFont

from pcanen.arrays import Floats
from pcanen.reports.projection import View
from pcanen.storage import replacing

Colour = tuple[int, int, int]
INK, _GRATICULE = (34, 34, 34), (150, 150, 150)
_TICK = 4


def _font(size: int) -> Any:
    """Matplotlib's, which has most alphabets, found without importing Matplotlib."""
    package = find_spec("matplotlib")
    path = Path((package and package.origin) or "").parent / "mpl-data/fonts/ttf/DejaVuSans.ttf"
    return (
        ImageFont.truetype(path, size, layout_engine=ImageFont.Layout.BASIC)
        if path.is_file()
        else ImageFont.load_default(size)
    )


def ticks(low: float, high: float, most: int, degrees: bool = False) -> Floats:
    """Round numbers from `low` to `high`."""
    least = (high - low) / max(most, 2)
    steps = 10.0 ** math.floor(math.log10(least)) * np.array([1, 2, 5, 10])
    if degrees and least > 10:
        steps = np.array([15, 30, 60, 90, 180])
    step = steps[np.argmax(steps >= least)]
    return step * np.arange(math.ceil(low / step - 1e-9), math.floor(high / step + 1e-9) + 1) + 0.0


def _degrees(value: float, letters: str) -> str:
    value = round(value if letters == "NS" else (value + 180) % 360 - 180, 8)
    return f"{abs(value):g}°{letters[int(value < 0)] * (abs(value) not in (0, 180))}"


class Canvas:
    """A white picture. A `corner` is the (left, top) of a panel in it."""

    def __init__(self, width: int, height: int) -> None:
        self.image = Image.new("RGB", (width, height), "white")
        self._pen, self._small, self._large = ImageDraw.Draw(self.image), _font(12), _font(15)

    def save(self, path: Path) -> None:
        with replacing(path) as scratch:
            self.image.save(scratch, "png", compress_level=2)

    def text(self, x: float, y: float, words: str, anchor: str = "lm", large: bool = False) -> None:
        self._pen.text((x, y), " ".join(words.split()), INK, self._large if large else self._small, anchor)

    def panel(self, corner: tuple[int, int], pixels: NDArray[np.uint8], title: str, room: int) -> None:
        """Framed pixels, (rows, columns, 3), under a title that is cut to `room` pixels."""
        left, top = corner
        self.image.paste(Image.fromarray(pixels), corner)
        self._pen.rectangle((left - 1, top - 1, left + pixels.shape[1], top + pixels.shape[0]), outline=INK)
        title = title[:200]
        while self._large.getlength(title) > room:
            title = title[:-2] + "…"
        self.text(left, top - 16, title, large=True)

    def line(self, corner: tuple[int, int], pixels: Floats, colour: Colour) -> None:
        """Join (row, column) points, leaving a gap at each NaN."""
        points = pixels[:, ::-1] + corner
        for run in np.split(points, np.flatnonzero(np.isnan(points).any(axis=1))):
            self._pen.line(run[np.isfinite(run).all(axis=1)].ravel().tolist(), colour)

    def axes(self, corner: tuple[int, int], view: View, names: Sequence[str]) -> None:
        """Ticks on a panel's left and lower sides, or a graticule over a polar map. `names` are (up, across)."""
        if view.pole:
            self._graticule(corner, view)
            return
        (left, top), (rows, columns), sphere = corner, view.size, view.meridian is not None
        for value in ticks(view.low[0], view.high[0], rows // 45, sphere):
            y = top + rows * (view.high[0] - value) / (view.high[0] - view.low[0])
            self._pen.line((left - _TICK - 1, y, left - 1, y), INK)
            self.text(left - 2 * _TICK, y, _degrees(value, "NS") if sphere else f"{value:.6g}", "rm")
        for value in ticks(view.low[1], view.high[1], columns // 70, sphere):
            x = left + columns * (value - view.low[1]) / (view.high[1] - view.low[1])
            self._pen.line((x, top + rows, x, top + rows + _TICK), INK)
            self.text(x, top + rows + 14, _degrees(value, "EW") if sphere else f"{value:.6g}", "mm")
        if not sphere:
            words = f"{names[1]} across, {names[0]} up" if names[0] else names[1]
            self.text(left + columns / 2, top + rows + 31, words[:80], "mm")

    def _graticule(self, corner: tuple[int, int], view: View) -> None:
        lat = view.centres()[0]
        parallels = ticks(lat.min(), min(lat.max(), 89.9), 6, degrees=True)
        along, around = np.linspace(lat.max(), lat.min(), 200), (view.meridian or 0) + np.linspace(15, 375, 361)
        lines: list[tuple[str, Any, Any]] = [
            (_degrees(value, "NS"), value, around) for value in parallels if abs(value) < 90
        ]
        lines += [(_degrees(value, "EW"), along[:: -view.pole], value) for value in range(0, 360, 45)]
        for label, latitudes, longitudes in lines:
            pixels = view.pixels(np.stack(np.broadcast_arrays(latitudes, longitudes), axis=-1))
            inside = np.all((pixels >= 0) & (pixels < view.size), axis=1, keepdims=True)
            self.line(corner, np.where(inside, pixels, np.nan), _GRATICULE)
            clear = np.flatnonzero(((pixels > (10, 24)) & (pixels < np.subtract(view.size, (10, 24)))).all(axis=1))
            if len(clear) > 10:
                x, y = pixels[clear[0], ::-1] + corner
                self.text(x, y, label, "mm")

    def colour_bar(
        self, corner: tuple[int, int], height: int, colours: NDArray[np.uint8], low: float, high: float
    ) -> None:
        left, top = corner
        self.panel(corner, colours[np.linspace(len(colours) - 1, 0, height).astype(int), None].repeat(12, 1), "", 0)
        for value in ticks(low, high, height // 40):
            y = top + height * (high - value) / (high - low)
            self._pen.line((left + 12, y, left + 12 + _TICK, y), INK)
            self.text(left + 12 + 2 * _TICK, y, f"{value:.4g}")

    def key(self, corner: tuple[int, int], entries: Sequence[tuple[str, Colour]]) -> None:
        for number, (words, colour) in enumerate(entries):
            left, middle = corner[0], corner[1] + 8 + 20 * number
            self._pen.rectangle((left, middle - 4, left + 8, middle + 4), colour)
            self.text(left + 15, middle, words)
