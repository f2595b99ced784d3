"""Sea level on another datum: an offset that all rows of a type share, and that is no error of the forecast.

An altimeter's heights are above a geoid, and a model's are above a level of its own. With d the innovations and
m_k the mean over the rows of state k of the library or the ensemble, the offset is the median of d. It is taken
for a datum if it exceeds both the scatter s of d, and 3 sqrt(var(m_k) + s^2 / rows). The analysis then estimates
it as the type's bias. Only a type's first rows are judged so: a datum does not appear later, and a surge does.
"""

import copy
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pcanen.cycle.offline.forecasts import Forecasts
from pcanen.methods.adaptive.bias import BiasState
from pcanen.observations.flags import Flag
from pcanen.observations.operators.placing import place
from pcanen.observations.table import Observations
from pcanen.observations.types import ObsType
from pcanen.support.arrays import Booleans, Floats
from pcanen.support.errors import warn

_DEVIATIONS = 3.0
_FEWEST_ROWS, _MOST_ROWS, _MOST_STATES = 5, 2000, 40
_MAD_TO_DEVIATION = 1.4826


def allow_for_datums(
    observations: Observations, names: Sequence[str], forecasts: Forecasts, earlier: BiasState
) -> Observations:
    """The observations, with `bias="auto"` for those of the types `names` that have a datum of their own.

    A type whose offset an earlier cycle estimated keeps it.
    """
    types = dict(observations.types)
    for name in names:
        obs_type = types.get(name, ObsType())
        if name not in earlier.offsets:
            if earlier.compared.get(name, 0) >= _FEWEST_ROWS:
                continue
            offset = _find_offset(observations, np.asarray(observations.type) == name, obs_type, forecasts)
            if offset is None:
                continue
            warn(
                f"the sea levels of type {name} share an offset of {offset:+.3g} from the forecast, which is taken for "
                "another datum and estimated as their bias; to use them as they are, give their type bias: false"
            )
        types[name] = replace(obs_type, bias="auto")
    result = copy.copy(observations)
    result.types = types
    return result


def _find_offset(
    observations: Observations, of_type: Booleans, obs_type: ObsType, forecasts: Forecasts
) -> float | None:
    assert observations.coordinates is not None
    grid = forecasts.inputs.grid
    rows = np.flatnonzero(of_type & (observations.flags == Flag.USED) & ~observations.missing)
    coordinates = {name: positions[rows] for name, positions in observations.coordinates.items()}
    variables = None if observations.variable is None else observations.variable[rows]
    operator, _, flags, _ = place(Observations.at(coordinates, observations.values[rows], 1.0, variables), grid)
    sample = np.flatnonzero(flags == Flag.USED)
    if len(sample) < _FEWEST_ROWS:
        return None
    sample = sample[:: 1 + len(sample) // _MOST_ROWS]
    operator, library = operator[sample].linear, forecasts.inputs.library
    members = np.array([operator(member.ravel()) for member in forecasts.states[:, -1]])
    innovations = observations.values[rows[sample]] - members.mean(axis=0)
    states = members
    if library is not None:
        layer = int(operator.cells[0]) // grid.layer_size
        chosen = np.unique(np.linspace(0, len(library) - 1, _MOST_STATES).astype(np.intp))
        fields = library.part(chosen, slice(layer, layer + 1)).reshape(len(chosen), -1)
        states = np.array(
            [operator.sum_rows(operator.weights * field[operator.cells % grid.layer_size]) for field in fields]
        )
        if obs_type.anomaly_from == "library":
            innovations += states.mean(axis=0)
    elif len(members) == 1 or obs_type.anomaly_from == "library":
        return None
    return _shared_offset(innovations, states)


def _shared_offset(innovations: Floats, states: Floats) -> float | None:
    """The median innovation, if it is more than `states`, (states, rows), could account for."""
    offset = float(np.median(innovations))
    scatter = _MAD_TO_DEVIATION * np.median(np.abs(innovations - offset))
    deviation = np.sqrt(states.mean(axis=1).var() + scatter**2 / len(innovations))
    return offset if abs(offset) > max(scatter, _DEVIATIONS * deviation) else None
