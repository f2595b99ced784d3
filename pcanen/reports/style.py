"""What all figures share. They are drawn without pyplot, so no global state or display is involved."""

from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from pcanen.storage import replacing


def panels(
    rows: int = 1, columns: int = 1, height: float = 3.4, width: float = 10, **options: Any
) -> tuple[Figure, Any]:
    """A figure and a flat array of its axes."""
    figure = Figure((width, height), layout="constrained")
    axes = figure.subplots(rows, columns, squeeze=False, **options).ravel()
    for own in axes:
        own.spines[["top", "right"]].set_visible(False)
    return figure, axes


def plain(text: Any) -> str:
    """A name from a user's file, safe from Matplotlib's mathematics markup."""
    return str(text).replace("$", r"\$")


def save(figure: Figure, path: Path) -> None:
    with replacing(path) as scratch:
        figure.savefig(scratch, format="png", dpi=110)
