"""A user's own model or source, on a file with one field.

A file's state is (layers, y, x). With one layer they see (y, x), as they would in `assimilate`.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import wraps
from typing import Any

import numpy as np

from pcanen.geometry.grid import Grid
from pcanen.methods.analysis import Analysis
from pcanen.methods.sources.protocol import Context
from pcanen.support.arrays import Array

_FIELDS = ("forecast", "mean", "spread", "precision")


def without_layer_axis(settings: Mapping[str, Any], grid: Grid) -> dict[str, Any]:
    """`settings`, with a callable `network` or `source` adapted to `grid`."""
    adapted = dict(settings)
    if grid.shape[0] == 1:
        for key, adapt in {"network": _model, "source": _source}.items():
            if callable(settings.get(key)):
                adapted[key] = adapt(settings[key])
    return adapted


def _model(model: Callable[..., Any]) -> Callable[..., Any]:
    @wraps(model, updated=())
    def layered(state: Array, *dt: float, **date: Any) -> Any:
        return np.asanyarray(model(state[0], *dt, **date))[None]

    return layered


def _source(source: Callable[..., Any]) -> Callable[..., Any]:
    @wraps(source, updated=())
    def layered(forecast: Array, context: Context) -> Any:
        previous = context.previous and _only_layer(context.previous)
        members = np.asanyarray(source(forecast[0], replace(context, previous=previous)))
        return members[:, None] if members.ndim == forecast.ndim else members

    vars(layered)["carries_members"] = getattr(source, "carries_members", True)
    return layered


def _only_layer(analysis: Analysis) -> Analysis:
    if not analysis.mean.size:
        return analysis
    fields = {name: getattr(analysis, name)[0] for name in _FIELDS if getattr(analysis, name).size}
    return replace(analysis, members=analysis.members[:, 0], **fields)
