"""What all figures share. They are drawn without pyplot, so no display is involved."""

import math
import threading
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from matplotlib.figure import Figure

from pcanen.support.storage import replacing

Item = TypeVar("Item")
_MOST_ABREAST = 4
_rendering = threading.Lock()  # Matplotlib's fonts and parsers are shared between figures


def make_panels(
    rows: int = 1, columns: int = 1, height: float = 3.4, width: float = 10, **options: Any
) -> tuple[Figure, Any]:
    """A figure and a flat array of its axes."""
    figure = Figure((width, height), layout="constrained")
    panels = figure.subplots(rows, columns, squeeze=False, **options).ravel()
    for axes in panels:
        axes.spines[["top", "right"]].set_visible(False)
    return figure, panels


def make_grid_of_panels(count: int, height: float, **options: Any) -> tuple[Figure, Any]:
    """`count` panels of that height, up to four abreast."""
    rows = math.ceil(count / _MOST_ABREAST)
    columns = math.ceil(count / rows)
    figure, panels = make_panels(rows, columns, 0.5 + height * rows, min(10, 3 + 3.5 * columns), **options)
    for spare in panels[count:]:
        spare.set_visible(False)
    return figure, panels[:count]


def choose_evenly(items: Sequence[Item], most: int) -> list[Item]:
    """All of `items`, or else `most` of them, from the first to the last."""
    places = np.linspace(0, len(items) - 1, min(most, len(items)))
    return [items[round(place)] for place in places]


def add_legend_above(figure: Figure, axes: Any, columns: int) -> None:
    """One legend for a figure whose panels all have the lines of `axes`."""
    handles, labels = axes.get_legend_handles_labels()
    figure.legend(handles, labels, frameon=False, loc="outside upper center", ncols=columns, fontsize=9)


def escape(text: Any) -> str:
    """A name from a user's file, safe from Matplotlib's mathematics markup."""
    return str(text).replace("$", r"\$")


def save(figure: Figure, path: Path) -> None:
    with _rendering, replacing(path) as scratch, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a name in a script that the font lacks
        figure.savefig(scratch, format="png", dpi=110, pil_kwargs={"compress_level": 3})
