"""How a gridded file is understood, in a few lines."""

import math
import warnings
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from pcanen.arrays import Array
from pcanen.errors import PcanenWarning
from pcanen.files.archive import Archive
from pcanen.files.cf.selection import reason_to_leave
from pcanen.files.cf.state_vector import StateVector
from pcanen.files.cf.subgrid import Subgrid
from pcanen.files.dates import written
from pcanen.files.inputs import open_inputs
from pcanen.files.state_file import StateFile
from pcanen.geometry.description import KINDS
from pcanen.geometry.grid import Grid

_MOST_NAMES = 8
_FEWEST_STATES = 5  # a file with fewer is described as a forecast
_PLACES = {"t": "", "u": " on u points", "v": " on v points", "f": " on corners"}


def overview(source: Any, library: Any = None, variables: Sequence[str] | None = None) -> list[str]:
    """Lines on a forecast, alone or with its `library`, or on a library alone."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", PcanenWarning)
        archive = None if library is not None else Archive(source, variables)
        if archive is not None and (len(archive) >= _FEWEST_STATES or len(archive.files) > 1):
            checked = archive.checked()
            file, vector, notes = archive.files[0], checked.vector, checked.notes
            grid = vector.grid(checked.gaps | checked.land, None, {})
            times = [_times_line(checked.states.times, len(checked.states), len(np.unique(checked.runs)))]
            times[0] += f", in {len(archive.files)} files" * (len(archive.files) > 1)
        else:
            inputs = open_inputs(source, library, variables=variables)
            file, vector, notes, grid = inputs.file, inputs.file.vector, inputs.notes, inputs.grid
            members = file.members()
            times = [_times_line(file.times(), file.count, 1 if members is None else int(members[-1]) + 1)]
            times += [] if inputs.library is None else [f"library: {len(inputs.library)} states on this grid"]
    lines = [*_grid_lines(vector, grid, file.moves), *times, *_variable_lines(vector, grid, file.bounds())]
    lines += [f"converted: {name} {how}" for name, how in notes.get("converted", {}).items()]
    lines += _left_out_lines(file, vector, notes.get("variables_left_out", {}))
    lines += [f"left out: {label}: {fault}" for label, fault in notes.get("states_left_out", {}).items()]
    remarks = [str(own.message) for own in caught if issubclass(own.category, PcanenWarning)]
    return lines + [f"note: {own}" for own in remarks if " left out" not in own and "since it is" not in own]


def _grid_lines(vector: StateVector, grid: Grid, moves: bool) -> Iterator[str]:
    subgrid = vector.subgrids[0]
    sizes = " x ".join(f"{len(dim)} {dim.name}" for dim in subgrid.dims)
    spacing = " by ".join(dict.fromkeys(f"{step:.3g}" for step in grid.steps)) + " km" * grid.spherical
    remarks = [f"{dim.name} wraps" for dim in subgrid.dims if dim.ring]
    remarks += [f"{len(dim.stored) - len(dim)} of {dim.name} repeat others" for dim in subgrid.dims if dim.has_copies]
    remarks += ["staggered"] * (len(vector.subgrids) > 1) + ["moves between times"] * moves
    yield ", ".join([f"grid: {_kind(subgrid)}", sizes, f"{spacing} apart", *remarks])
    if grid.spherical:
        lat, lon = grid.centre.positions[grid.centre.sea].T
        lon = min(lon % 360, (lon + 180) % 360 - 180, key=np.ptp)
        origin = " and ".join(subgrid.pair) if subgrid.pair else "the mesh's nodes" if grid.mesh else "the grid mapping"
        yield f"positions: latitude {_span(lat)}, longitude {_span(lon)}, from {origin}"
    else:
        axes = ", ".join(f"{axis.name} {_span(axis.values)}" for axis in grid.centre.axes)
        yield f"positions: {axes}; there is no latitude and longitude, so radii are in these units"
    for levels in {own.vertical.name: own for own in reversed(grid.verticals.values())}.values():
        kinds = [f"{kind} {_span(values)} {KINDS[kind]}" for kind, values in levels.known.items()]
        varies = any(values.shape[1] > 1 for values in levels.known.values())
        where = ", ".join(kinds) or f"{_span(levels.axis.values)} {levels.vertical.units}, placed by that name only"
        yield f"levels: {levels.axis.values.size} of {levels.vertical.name}, {where}" + ", varying by column" * varies
    if pairs := [" and ".join(filter(None, pair)) for pair in grid.vectors if grid.spherical]:
        turned = grid.rectilinear is not None or any(own.angle is not None for own in grid.surfaces.values())
        how = "can be observed as eastward and northward" if turned else "with no angle to turn them east and north"
        yield f"vectors: {'; '.join(pairs)}, along the grid, {how}"


def _kind(subgrid: Subgrid) -> str:
    if not subgrid.spherical:
        return "plain axes"
    if subgrid.rectilinear:
        return "latitude and longitude"
    return "mesh" if len(subgrid.dims) == 1 else "projected" if subgrid.projected else "curvilinear"


def _span(values: Array) -> str:
    return " to ".join(dict.fromkeys(f"{end:.5g}" for end in (np.nanmin(values), np.nanmax(values))))


def _times_line(times: Array | None, count: int, runs: int) -> str:
    states = f"{count} state{'s' * (count > 1)}" + f" of {runs} members or runs" * (runs > 1)
    if times is None:
        return f"times: {states}, with no times"
    return f"times: {states}, {' to '.join(dict.fromkeys(written(end) for end in (times.min(), times.max())))}"


def _variable_lines(vector: StateVector, grid: Grid, bounds: Mapping[str, tuple[float, float]]) -> Iterator[str]:
    """Variables in the same place share a line."""
    places = defaultdict(list)
    for name, field in vector.fields.items():
        remarks = [field.units or "no units"]
        remarks += ["packed"] * ((field.packing.scale, field.packing.offset) != (1, 0))
        if name in bounds:
            low, high = bounds[name]
            remarks.append(f"from {low:g}" if math.isinf(high) else f"{low:g} to {high:g}")
        land = 0.0 if grid.mask is None else grid.mask[vector.cells(name)].mean()
        place = _PLACES[field.subgrid.point_type] + ("" if field.level is None else f" along {field.level.name}")
        places[place, f", {land:.0%} land" if land else ", no land"].append(f"{name} ({', '.join(remarks)})")
    for (place, land), names in places.items():
        yield f"variables{place}{land}: {', '.join(names)}"


def _left_out_lines(file: StateFile, vector: StateVector, stated: Mapping[str, str]) -> Iterator[str]:
    reasons = defaultdict(list)
    for name in sorted(file.roles.variables.keys() - vector.fields.keys()):
        reason = stated.get(name) or reason_to_leave(file.roles, name)
        if reason is None:
            timeless = file.roles.records(next(iter(file.vector.fields))) and not file.roles.records(name)
            reason = "static" if timeless else "not chosen, or not in the library"
        reasons[reason].append(name)
    reasons.pop("a coordinate", None)
    for reason, names in reasons.items():
        more = f" and {len(names) - _MOST_NAMES} more" * (len(names) > _MOST_NAMES)
        yield f"left out, {reason}: {', '.join(names[:_MOST_NAMES])}{more}"
