"""An analysis as it is stored for the next cycle."""

from collections.abc import Mapping
from typing import Any

from pcanen.ensemble.store import Store
from pcanen.methods.analysis import Analysis
from pcanen.support.arrays import Array

_CARRIED = ("forecast", "mean", "spread", "precision", "flags")


def tensors_of(analysis: Analysis) -> dict[str, Array]:
    """All of an analysis that the next cycle may read, by name."""
    carried = {name: getattr(analysis, name) for name in _CARRIED} | {"anomalies": analysis.anomalies}
    return carried | {f"memory/{name}": value for name, value in analysis.memory.items()}


def analysis_from(tensors: Mapping[str, Array]) -> Analysis:
    """The inverse of `tensors_of`."""
    memory = {name.removeprefix("memory/"): array for name, array in tensors.items() if name.startswith("memory/")}
    carried: dict[str, Any] = {name: tensors[name] for name in _CARRIED}
    return Analysis(**carried, members=Store(tensors["anomalies"]), memory=memory)
