"""Land that is stored as zero, as in the restart files of NEMO, MOM6 and MITgcm."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pcanen.arrays import Array, Booleans
from pcanen.files.cf.limits import natural_limits
from pcanen.files.cf.state_vector import StateVector
from pcanen.files.cf.subgrid import Subgrid

_COAST_ZEROS = 0.05  # the share of states in which the cells beside land may be zero
_THINNING = 0.5  # an amount beside land is at least this share of its usual value


def zero_land(vector: StateVector, zeros: Mapping[str, Array], count: int, state: Array, known: Booleans) -> Booleans:
    """The cells of a state that are land, though they hold numbers.

    Land is zero in every state and ends sharply: the cells beside it are hardly ever zero. A desert or an
    ice-free sea is zero in every state too, but its edge comes and goes; of such a field, only the columns
    that another field shows to be land are land. A streamfunction's walls are not land either.

    Args:
        zeros: by variable, in how many of `count` states each cell of its block is zero.
        state: one more state, such as the forecast.
        known: the cells that are known already to have no data.
    """
    land = np.zeros(vector.shape, bool)
    unsettled = {}
    dry: dict[Subgrid, Any] = {}
    for name, field in vector.fields.items():
        cells = vector.cells(name)
        if zeros[name].max() < count:
            continue
        always = (zeros[name] == count) & (state[cells] == 0) & ~known[cells]
        live = ~always & ~known[cells]
        coast = _beside(always) & live
        sharp = coast.any() and zeros[name][coast].mean() <= _COAST_ZEROS * count
        if sharp and natural_limits(name, field.variable)[0] == 0:  # a cloud or a shower thins out toward its edge
            sharp = np.median(state[cells][coast]) > _THINNING * np.median(state[cells][live])
        if sharp and not _walls(always, live, state[cells]):
            land[cells] = always
            dry[field.subgrid] = dry.get(field.subgrid, False) | ~live.any(axis=0)
        else:
            unsettled[name] = always
    for name, always in unsettled.items():
        land[vector.cells(name)] = always & dry.get(vector.fields[name].subgrid, False)
    return land


def _beside(region: Booleans) -> Booleans:
    near = np.zeros_like(region)
    for axis in range(region.ndim):
        own, others = np.moveaxis(near, axis, 0), np.moveaxis(region, axis, 0)
        own[1:] |= others[:-1]
        own[:-1] |= others[1:]
    return near


def _walls(always: Booleans, live: Booleans, values: Array) -> bool:
    """Whether the zeros are only on the domain's rim or fill whole levels, in a field that passes through zero."""
    inner = always[live.reshape(len(live), -1).any(axis=1)]
    inner = inner[(slice(None), *(slice(1, -1) if size > 2 else slice(None) for size in inner.shape[1:]))]
    if inner.any():
        return False
    least, most = values.min(where=live, initial=np.inf), values.max(where=live, initial=-np.inf)
    return bool(min(abs(least), abs(most)) < 0.1 * (most - least) or least < 0 < most)
