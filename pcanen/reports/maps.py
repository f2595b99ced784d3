"""Maps of an analysis increment."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib import colormaps
from matplotlib.figure import Figure

from pcanen.files.layout import Layout
from pcanen.files.observations import heading_key
from pcanen.reports.style import panels, plain

_MOST_PANELS, _MOST_DOTS = 6, 3000


def increments(increment: xr.Dataset, observations: pd.DataFrame) -> Figure:
    """Each variable's increment, on the level where it is largest, with the observations that were used."""
    layout = Layout(increment, list(map(str, increment.data_vars)), "the increment")
    grid, fields = layout.grid(), layout.read(np.zeros(1, np.intp))[0]
    variables = list(grid.variables.items())[:_MOST_PANELS]
    figure, axes = panels(len(variables), 1, height=3.6 * len(variables))
    columns = {heading_key(name): name for name in observations.columns}
    for own, (name, layers) in zip(axes, variables, strict=True):
        layer = layers[np.argmax([np.nansum(fields[index] ** 2) for index in layers])]
        own.set_title(plain(f"Increment of {layout.layers[layer]}"), loc="left")
        own.set_xlabel(plain(grid.horizontal[-1].name))
        if len(grid.horizontal) == 1:
            own.plot(grid.horizontal[0].values, fields[layer], linewidth=0.8)
            continue
        rows, across = grid.horizontal
        limit = float(np.nan_to_num(np.abs(fields[layer])).max()) or 1.0
        colours = colormaps["RdBu_r"].with_extremes(bad="0.8")
        figure.colorbar(
            own.pcolormesh(across.values, rows.values, fields[layer], cmap=colours, vmin=-limit, vmax=limit)
        )
        own.set_ylabel(plain(rows.name))
        used: Any = observations[observations["flag"] == "used"]
        if len(variables) > 1:
            used = used[used[columns["variable"]].str.lower() == name.lower()]
        names = [columns.get(heading_key(dim), columns.get(heading_key(axis))) for dim, axis in layout.aliases.items()]
        if len(used) <= _MOST_DOTS:
            y, x = (used[column].to_numpy(float) for column in names)
            west = across.values.mean() - 180
            own.plot(
                west + (x - west) % 360 if grid.spherical else x,
                y,
                "k.",
                markersize=2,
                scalex=False,
                scaley=False,
            )
    return figure
