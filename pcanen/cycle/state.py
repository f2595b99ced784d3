"""An analysis as it is stored for the next cycle."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pcanen.ensemble.store import Store
from pcanen.methods.analysis import Analysis, Lagged
from pcanen.support.arrays import Array

_CARRIED = ("forecast", "mean", "spread", "precision", "flags")


def list_ensembles(analysis: Analysis) -> dict[str, Store]:
    """Its own members and the lagged ones, by their names among its tensors."""
    ensembles = {"anomalies": analysis.members}
    for number, earlier in enumerate(analysis.lagged):
        ensembles |= {f"lagged/{number}/members/{part}": members for part, members in earlier.members.items()}
    return ensembles


def tensors_of(analysis: Analysis) -> dict[str, Array]:
    """All of an analysis that the next cycle may read, by name."""
    tensors = {name: getattr(analysis, name) for name in _CARRIED}
    tensors |= {name: members.array for name, members in list_ensembles(analysis).items()}
    for number, earlier in enumerate(analysis.lagged):
        fields = {"time": np.array(earlier.time, float), "state": earlier.state, "spread": earlier.spread}
        tensors |= {f"lagged/{number}/{name}": field for name, field in fields.items()}
    return tensors | {f"memory/{name}": value for name, value in analysis.memory.items()}


def analysis_from(tensors: Mapping[str, Array]) -> Analysis:
    """The inverse of `tensors_of`."""

    def under(prefix: str) -> dict[str, Array]:
        return {name.removeprefix(prefix): array for name, array in tensors.items() if name.startswith(prefix)}

    lagged: list[Lagged] = []
    while fields := under(f"lagged/{len(lagged)}/"):
        members = {part: Store(array) for part, array in under(f"lagged/{len(lagged)}/members/").items()}
        time = None if np.isnan(fields["time"]) else fields["time"].item()
        lagged.append(Lagged(time, fields["state"], fields["spread"], members))
    carried: dict[str, Any] = {name: tensors[name] for name in _CARRIED}
    return Analysis(**carried, members=Store(tensors["anomalies"]), memory=under("memory/"), lagged=tuple(lagged))
