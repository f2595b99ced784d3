"""Maps of a forecast's spread, outer quantiles and chances, at a few lead times."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from pcanen.files.coast import find_coast, list_fields
from pcanen.forecasting.long_run import LongRun
from pcanen.forecasting.statistics import Lead, Wanted
from pcanen.reports import maps, style
from pcanen.support.arrays import Array

_PANELS = 4


def save_maps(folder: Path, leads: Sequence[Lead], wanted: Wanted, run: LongRun) -> None:
    """Each figure is of one variable, on the level where it is the least certain at the last lead time."""
    grid, names = run.method.grid, run.name_leads()
    coast = find_coast(list_fields(run.inputs.file, run.forcing, run.method.network))
    chosen = np.unique(np.linspace(len(leads) - 1, 0, _PANELS).round().astype(int)).tolist()
    folder.mkdir()

    def save(
        stem: str, layer: int, fields: dict[str, Array], limits: maps.Limits | None, *, units: bool = True
    ) -> None:
        figure = maps.draw_on_one_scale(grid, layer, fields, limits, coast, units=units)
        style.save(figure, folder / (re.sub(r"[^\w.+-]", "_", stem) + ".png"))

    for name, layers in grid.variables.items():
        layer = layers[_find_largest(leads[-1].spread[layers] ** 2)]
        spreads = {f"{names[at]}: spread": leads[at].spread[layer] for at in chosen}
        save(f"{name}_spread", layer, spreads, (0, max(np.nanmax(field, initial=0) for field in spreads.values()) or 1))
        if len(wanted.quantiles):
            outer = {
                f"{names[at]}: {wanted.quantiles[end]:.3g} quantile": leads[at].quantiles[end][layer]
                for at in chosen[1::2] or chosen
                for end in (0, -1)
            }
            save(f"{name}_quantile", layer, outer, None)
        for number, value in enumerate(wanted.thresholds.get(name, ())):
            last = leads[-1].chances[name][number]
            level = _find_largest(last * (1 - last))
            chances = {f"{names[at]}: chance above {value:g}": leads[at].chances[name][number, level] for at in chosen}
            save(f"{name}_above_{value:g}", layers[level], chances, (0, 1), units=False)


def _find_largest(layers: Array) -> int:
    return int(np.nansum(layers.reshape(len(layers), -1), axis=1).argmax())
