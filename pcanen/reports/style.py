"""What all figures share. They are drawn without pyplot, so no display is involved."""

import threading
import warnings
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from pcanen.support.storage import replacing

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
