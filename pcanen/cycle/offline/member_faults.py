"""Finding the members of an ensemble that something is wrong with.

Members are meant to differ, so a difference is no fault. Dry cells, absent layers and a storm that only one member
has are sound. Holes in the open sea, noise at the scale of the grid and absurd values are not.
"""

import re
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pcanen.ensemble.store import PIECE_BYTES, Store
from pcanen.geometry.grid import Grid
from pcanen.kernels.members import sum_square_differences
from pcanen.support.arrays import Array, Booleans, Floats

_FAR = 10.0  # times as far from the ensemble's median as the typical member
_EVEN = 3.0  # the ratio of distances between members, up to which none can be far
_MOST_GAPS = 0.5  # the share of a variable's cells that a member may lack
_SMOOTH = 0.5  # the least correlation between neighbouring cells of weather; that of noise is zero or less
_BURST = 1000.0  # how far a storm's rain may exceed that of the other members


def find_faults(states: Store, grid: Grid, *, same_gaps: bool = False) -> dict[int, str]:
    """Why each faulty member is so, by its number. `states` is (members, times, *grid.shape), NaN where missing.

    With `same_gaps`, the members are known to lack the same cells, so none has holes.
    """
    sea = grid.wet
    faults: dict[int, str] = {}
    for layers in () if same_gaps else grid.variables.values():
        span = slice(layers[0], layers[-1] + 1)
        faults = _find_holes(states[:, :, span], sea[span]) | faults
    whole = [member for member in range(len(states)) if member not in faults]
    if len(whole) >= 3:  # two cannot outvote each other
        for name, layers in grid.variables.items():
            span = slice(layers[0], layers[-1] + 1)
            for member, fault in _find_blow_ups(states[:, -1, span], whole, sea[span]).items():
                faults[member] = f"it blew up: its {name} {fault}"
    return faults


def _find_holes(fields: Store, sea: Booleans) -> dict[int, str]:
    """The members of one variable, (members, times, *sea.shape), whose missing values are not dry cells.

    Dry cells join the shore. Gaps in the open are sound too if three members have some, as with layers that vanish.
    """

    def find_gaps(field: Array) -> Booleans:
        return np.asarray(sea & ~np.isfinite(field).all(axis=0))

    counts = {member: count for member, gaps in enumerate(map(find_gaps, fields)) if (count := np.count_nonzero(gaps))}
    partly_dry = [member for member, count in counts.items() if count < _MOST_GAPS * np.count_nonzero(sea)]
    members_lacking = sum(map(find_gaps, fields.each(partly_dry)), np.zeros(sea.shape, np.int32))
    gaps_of = zip(partly_dry, map(find_gaps, fields.each(partly_dry)), strict=True)
    in_the_open = [member for member, gaps in gaps_of if not _joins_shore(gaps, members_lacking > gaps, sea)]
    sound = set(partly_dry) if len(in_the_open) >= 3 else set(partly_dry) - set(in_the_open)
    faulty = [member for member in counts if member not in sound]
    return {member: f"it blew up, with {counts[member]} values that are missing or not finite" for member in faulty}


def _joins_shore(gaps: Booleans, gaps_of_others: Booleans, sea: Booleans) -> bool:
    """Whether every connected patch of `gaps` touches land or another member's gap.

    The edge of the domain is a shore too, if other members have gaps there.
    """
    from scipy import ndimage  # slow to import

    edge = np.ones(sea.shape, bool)
    edge[:, *[slice(1, -1)] * (sea.ndim - 1)] = False
    shore = ndimage.binary_dilation(~sea | gaps_of_others)
    if (gaps_of_others & edge).any():
        shore |= edge
    patches, count = ndimage.label(gaps)
    return len(np.unique(patches[gaps & shore])) == count


def _find_blow_ups(fields: Store, members: list[int], sea: Booleans) -> dict[int, str]:
    """Those of `members` in one variable, (all members, *sea.shape), that are far from the rest, and not by weather."""
    if _are_evenly_apart(fields, members, sea):
        return {}
    shared, median, distances = _measure_distances(fields, members, sea)
    if not shared.any():
        return {}
    typical = np.sort(distances)[len(distances) // 2]
    far = distances > max(_FAR * typical, np.std(median, dtype=np.float64) / _FAR)
    if typical == 0:  # most members are the same, so only the field's size gives a scale
        far &= (distances > _FAR * np.abs(median).max()) & median.any()
    if not far.any():
        return {}

    usual = _UsualValues.of(fields, np.array(members)[~far].tolist(), shared)
    suspects, faults = np.array(members)[far].tolist(), {}
    for field, member, distance in zip(fields.each(suspects), suspects, distances[far], strict=True):
        departure = np.zeros(sea.shape)
        departure[shared] = field[shared] - median
        if not _is_weather(departure, field[shared], usual, typical, shared):
            faults[member] = f"is {distance:.3g} from the others, which differ by {typical:.3g}"
    return faults


def _are_evenly_apart(fields: Store, members: list[int], sea: Booleans) -> bool:
    """Whether each member is about as far from the next as any other is. This spares finding their median.

    Two typical members are at most twice the typical distance apart, and a far one is `_FAR` - 1 times from either.
    """
    cells, steps = sea.ravel(), []
    for one, other in zip(fields.each(members), fields.each(members[1:] + members[:1]), strict=True):
        steps.append(sum_square_differences(one.ravel(), other.ravel(), cells))
    return 0 < max(steps) <= _EVEN**2 * min(steps) < np.inf


def _measure_distances(fields: Store, members: list[int], sea: Booleans) -> tuple[Booleans, Array, Floats]:
    """The cells that all `members` have, their median there, and each one's RMS distance from it."""
    flat, shared = fields.reshape(len(fields), -1), sea.flatten()
    medians, squares = [], np.zeros(len(members))
    middle = slice((len(members) - 1) // 2, len(members) // 2 + 1)
    step = max(1, PIECE_BYTES // (len(members) * fields.dtype.itemsize))
    for start in range(0, sea.size, step):
        cells = slice(start, start + step)
        values = flat[:, cells].load(members)
        shared[cells] &= np.isfinite(values).all(axis=0)
        if not shared[cells].all():
            values = values[:, shared[cells]]
        by_cell = values.T.copy()
        by_cell.sort()  # several times as fast as np.median
        medians.append(by_cell[:, middle].mean(axis=1))
        values -= medians[-1]
        squares += np.einsum("mk,mk->m", values, values, dtype=np.float64)
    return shared.reshape(sea.shape), np.concatenate(medians), np.sqrt(squares / max(int(shared.sum()), 1))


class _UsualValues(NamedTuple):
    """The least of the sound members' values, their range, and the share of them that are the least."""

    floor: float
    span: float
    on_floor: float

    @classmethod
    def of(cls, fields: Store, members: list[int], cells: Booleans) -> "_UsualValues":
        ends = np.array([(field[cells].min(), field[cells].max()) for field in fields.each(members)])
        on_floor = np.mean([np.mean(field[cells] == ends.min()) for field in fields.each(members)])
        return cls(ends.min(), np.ptp(ends), float(on_floor))


def _is_weather(departure: Array, member: Array, usual: _UsualValues, typical: float, cells: Booleans) -> bool:
    """Whether a departure from the median is local, smooth and of a possible size, as that of a storm is.

    Rain and the like rest on a floor and come in bursts, so they may be rough and far larger, but only upward.
    """
    sizes = np.abs(departure[cells])
    if np.median(sizes) > _FAR * typical:
        return False
    if usual.floor >= 0 and usual.on_floor > 0.1 and member.min() >= usual.floor:
        return bool(sizes.max() <= _BURST * usual.span)
    return bool(sizes.max() <= _FAR * usual.span) and _neighbour_correlation(departure) > _SMOOTH


def _neighbour_correlation(field: Array) -> float:
    """The least, over the horizontal axes, of the correlation between each cell and the next."""
    axes = [np.moveaxis(field, axis, 0) for axis in range(1, field.ndim) if field.shape[axis] > 1]
    return min((float(np.sum(cells[1:] * cells[:-1]) / np.sum(field**2)) for cells in axes), default=0.0)


def find_absent(present: Sequence[str], expected: Sequence[str]) -> list[str]:
    """Names that last cycle had, if names stay the same from cycle to cycle, and gaps in the numbering."""
    absent = [name for name in expected if name not in present] if set(present) <= set(expected) else []
    numerals: dict[tuple[str, str], list[str]] = defaultdict(list)  # by the text before and after them
    for name in present:
        for digits in re.finditer(r"\d+", name):
            numerals[name[: digits.start()], name[digits.end() :]].append(digits[0])
    for (before, after), spellings in numerals.items():
        numbers = set(map(int, spellings))
        if len(spellings) == len(present) and max(numbers) - min(numbers) < 1.5 * len(numbers):
            width = min(map(len, spellings))
            skipped = sorted(set(range(min(numbers), max(numbers))) - numbers)
            absent += [f"{before}{number:0{width}}{after}" for number in skipped]
    return list(dict.fromkeys(absent))
