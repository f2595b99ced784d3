"""What is done to the observations before any member is known: H(x), their climate and bias, a check, and superobs."""

from dataclasses import replace

import numpy as np

from pcanen.geometry.grid import Grid
from pcanen.methods.adaptive import bias
from pcanen.methods.adaptive.memory import Memory
from pcanen.methods.background import Background
from pcanen.methods.options import Options
from pcanen.observations.climatology import Climatology
from pcanen.observations.qc.limits import warn_of_a_flat_library
from pcanen.observations.space import ObsSpace
from pcanen.observations.superobs import merge_superobs
from pcanen.observations.table import Observations
from pcanen.support.arrays import Array
from pcanen.support.errors import PcanenError


def screen(
    observations: Observations,
    mean: Array,
    background: Background,
    grid: Grid,
    climatology: Climatology | None,
    options: Options,
    memory: Memory,
) -> ObsSpace:
    """`mean` is that of the forecasts. The gross check precedes superobs, so a wild row spoils none."""
    space = ObsSpace.of(observations, grid, mean, len(background.forecasts)).drop_unusable()
    needs_climate = options.outlier_threshold is not None or options.spread == "auto"
    space = _add_climate(space, mean, background.season, climatology, wanted=needs_climate)
    space, offsets = bias.remove_known_bias(space, bias.BiasState.load(memory))
    offsets.store(memory)
    space = options.quality_control.check_values(space)
    return merge_superobs(space) if options.merge and len(space) else space


def _add_climate(
    space: ObsSpace, mean: Array, season: float | None, climatology: Climatology | None, *, wanted: bool
) -> ObsSpace:
    """The library's mean and variance at each row. A row that is an anomaly from that mean gets it added."""
    anomalies = np.array([isinstance(obs_type.anomaly_from, str) for obs_type in space.obs_types.values()])
    if anomalies.any() and climatology is None:
        name = list(space.obs_types)[anomalies.argmax()]
        raise PcanenError(f"type {name} is an anomaly from the library's mean; give library, or the mean itself")
    if climatology is None or not len(space) or not (wanted or anomalies.any()):
        return space
    climate = climatology.at(space.operator.linear, mean, season)
    if (anomalies[space.types] & np.isnan(climate.mean)).any():
        raise PcanenError("the library's mean needs a linear operator; give anomaly_from as an array")
    space = replace(space, climate=climate, values=space.values + np.where(anomalies[space.types], climate.mean, 0))
    warn_of_a_flat_library(space)
    return space
