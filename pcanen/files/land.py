"""Finding land: where a forecast has no data, and where zeros stand for it, as in restarts of NEMO and MITgcm."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import scipy

from pcanen.ensemble.store import Store
from pcanen.files.cf.limits import is_in_the_air, natural_limits
from pcanen.files.cf.masks import undeclared_fill
from pcanen.files.cf.state_vector import StateVector
from pcanen.files.cf.subgrid import Subgrid
from pcanen.files.state_file import StateFile
from pcanen.support.arrays import Array, Booleans
from pcanen.support.errors import PcanenError

_COAST_ZEROS = 0.05  # the share of states in which the cells beside land may be zero
_THINNING = 0.5  # an amount beside land is at least this share of its usual value
_FEWEST_FOR_ZEROS = 3  # members whose zeros can tell land from the edge of the ice


def typical_state(states: Store) -> Array:
    """The last of the states that have the most data."""
    if len(states) == 1:
        return states.array[0]
    return states[::-1].member(int(np.argmin([np.count_nonzero(np.isnan(state)) for state in states[::-1]])))


def forecast_land(files: Sequence[StateFile], states: Store) -> Booleans:
    """What the first file marks as land, and the cells that too few of the forecast's `states` have.

    One forecast must have a cell at every time that is not blank. Of an ensemble, two members must have it.
    """
    first = files[0]
    is_ensemble = len(files) > 1 or first.members() is not None
    example = typical_state(states)
    marked = first.marked_land(example)
    land = marked | np.isnan(example)
    if land.all():
        raise PcanenError(f"{first.label} is missing everywhere; check the file")
    if len(states) == 1:
        return land

    missing = np.zeros(land.shape, np.min_scalar_type(len(states)))
    count = 0
    for gaps in map(np.isnan, states):
        is_blank = np.count_nonzero(gaps & ~land) >= np.count_nonzero(~land) / 2
        if not is_blank:
            missing += gaps
            count += 1
    if is_ensemble:
        return marked | (missing > max(count - 2, count // 2))
    return land | (missing > 0)


def blank_undeclared_fills(vector: StateVector, member: Array) -> None:
    """Make them NaN, in place. Members may be dry in different cells, so one cannot mark the land of all."""
    for name in vector.fields:
        block = member[vector.cells(name)]
        if (filled := undeclared_fill(block)) is not None:
            block[filled] = np.nan


def zero_land_of_members(file: StateFile, states: Store, example: Array, known: Booleans) -> Booleans:
    """`zero_land`, judged on a forecast's states for want of a library."""
    if len(states) < _FEWEST_FOR_ZEROS or not ((example == 0) & ~known).any():
        return known
    whole = [number for number, state in enumerate(states) if not (np.isnan(state) & ~known).any()]
    if len(whole) < _FEWEST_FOR_ZEROS:
        return known
    zeros = np.zeros(known.shape, np.min_scalar_type(len(states)))
    for state in states.each(whole):
        zeros += state == 0
    blocks = {name: zeros[file.vector.cells(name)] for name in file.variables}
    return zero_land(file.vector, blocks, len(whole), example, known)


def zero_land(vector: StateVector, zeros: Mapping[str, Array], count: int, state: Array, known: Booleans) -> Booleans:
    """The cells of a state that are land, though they hold numbers.

    Land is zero in every state and ends sharply: the cells beside it are hardly ever zero. A desert or an
    ice-free sea is zero in every state too, but its edge comes and goes; of such a field, only the columns
    that another field shows to be land are land. A streamfunction's walls are not land either.
    Nor is dry or clear air, unless another field on the same levels shows that the cell is under the ground.

    Args:
        zeros: by variable, in how many of `count` states each cell of its block is zero.
        state: one more state, such as the forecast.
        known: the cells that are known already to have no data.
    """
    land = np.zeros(vector.shape, bool)
    undecided, in_the_air = {}, {}
    dry_columns: dict[Subgrid, Any] = {}
    for name, field in vector.fields.items():
        if zeros[name].max() < count:
            continue
        cells = vector.cells(name)
        always_zero = (zeros[name] == count) & (state[cells] == 0) & ~known[cells]
        if is_in_the_air(name, field.variable):
            in_the_air[name] = always_zero
            continue
        sea = ~always_zero & ~known[cells]
        coast = scipy.ndimage.binary_dilation(always_zero) & sea
        ends_sharply = coast.any() and zeros[name][coast].mean() <= _COAST_ZEROS * count
        if ends_sharply and natural_limits(name, field.variable)[0] == 0:  # a shower thins out toward its edge
            ends_sharply = np.median(state[cells][coast]) > _THINNING * np.median(state[cells][sea])
        if ends_sharply and not _are_walls(always_zero, sea, state[cells]):
            land[cells] = always_zero
            dry_columns[field.subgrid] = dry_columns.get(field.subgrid, False) | ~sea.any(axis=0)
        else:
            undecided[name] = always_zero
    for name, always_zero in undecided.items():
        land[vector.cells(name)] = always_zero & dry_columns.get(vector.fields[name].subgrid, False)
    for name, always_zero in in_the_air.items():
        own = vector.fields[name]
        for other, field in vector.fields.items():
            if field.subgrid is own.subgrid and field.level is own.level:
                land[vector.cells(name)] |= always_zero & land[vector.cells(other)]
    return land


def _are_walls(always_zero: Booleans, sea: Booleans, values: Array) -> bool:
    """Whether the zeros are only on the domain's rim or fill whole levels, in a field that passes through zero."""
    on_sea_levels = always_zero[sea.reshape(len(sea), -1).any(axis=1)]
    interior = [slice(1, -1) if size > 2 else slice(None) for size in sea.shape[1:]]
    if on_sea_levels[:, *interior].any():
        return False
    least, most = values.min(where=sea, initial=np.inf), values.max(where=sea, initial=-np.inf)
    return bool(min(abs(least), abs(most)) < 0.1 * (most - least) or least < 0 < most)
