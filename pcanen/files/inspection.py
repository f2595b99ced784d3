"""How a gridded file is understood, in a few lines."""

import math
import warnings
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pcanen.files.archive import Archive
from pcanen.files.cf.selection import DERIVED, reason_to_leave
from pcanen.files.cf.state_vector import StateVector
from pcanen.files.cf.subgrid import Subgrid
from pcanen.files.dates import format_time
from pcanen.files.inputs import open_inputs
from pcanen.files.state_file import StateFile
from pcanen.files.views.view import View
from pcanen.geometry.description import KINDS
from pcanen.geometry.grid import Grid
from pcanen.support.arrays import Array
from pcanen.support.errors import PcanenWarning

_MOST_NAMES = 8
_FEWEST_STATES = 5  # a file with fewer is described as a forecast
_POINTS = {"t": "", "u": " on u points", "v": " on v points", "f": " on corners"}


@dataclass(frozen=True, eq=False)
class _Reading:
    """A forecast or a library, opened. `view` and `file` are those of its first file."""

    view: View
    file: StateFile
    vector: StateVector
    grid: Grid
    notes: Mapping[str, Any]
    time_lines: list[str]


def describe_gridded(
    source: Any, library: Any = None, variables: Sequence[str] | None = None, layout: Any = None
) -> list[str]:
    """Lines on a forecast, alone or with its `library`, or on a library alone."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", PcanenWarning)
        reading = None if library is not None else _read_as_library(source, variables, layout)
        reading = reading or _read_as_forecast(source, library, variables, layout)
    notes = reading.notes
    lines = [*_layout_lines(reading.view), *_grid_lines(reading), *reading.time_lines, *_variable_lines(reading)]
    lines += [f"converted: {name} {how}" for name, how in notes.get("converted", {}).items()]
    lines += describe_side_effects(notes)
    lines += _left_out_lines(reading)
    lines += [f"left out: {state}: {fault}" for state, fault in notes.get("states_left_out", {}).items()]
    remarks = [str(warning.message) for warning in caught if issubclass(warning.category, PcanenWarning)]
    return lines + [
        f"note: {remark}" for remark in remarks if " left out" not in remark and "since it is" not in remark
    ]


def describe_side_effects(notes: Mapping[str, Any]) -> list[str]:
    """Lines on the variables that change with the analysed ones, and on those that the analysis leaves stale."""
    lines = []
    if changed_with := notes.get("changed_with"):
        lines.append("changed too: " + ", ".join(f"{name} with {origin}" for name, origin in changed_with.items()))
    if stale := notes.get("stale"):
        lines.append(f"stale, for the model to derive anew: {', '.join(stale)}")
    return lines


def _read_as_library(source: Any, variables: Sequence[str] | None, layout: Any) -> _Reading | None:
    """None if there are too few states for a library."""
    archive = Archive(source, variables, layout=layout)
    if len(archive) < _FEWEST_STATES and min(len(archive), len(archive.files)) == 1:
        return None
    checked = archive.check()
    grid = checked.vector.grid(checked.gaps | checked.land, None, {})
    times = _times_line(checked.states.times, len(checked.states), len(np.unique(checked.runs)))
    if len(archive.files) > 1:
        times += f", in {len(archive.files)} files"
    return _Reading(archive.views[0], archive.files[0], checked.vector, grid, checked.notes, [times])


def _read_as_forecast(source: Any, library: Any, variables: Sequence[str] | None, layout: Any) -> _Reading:
    inputs = open_inputs(source, library, variables=variables, layout=layout)
    file, members = inputs.file, inputs.file.members()
    lines = [_times_line(file.times(), file.count, 1 if members is None else int(members[-1]) + 1)]
    if inputs.library is not None:
        lines.append(f"library: {len(inputs.library)} states on this grid")
    return _Reading(inputs.views[0], file, file.vector, inputs.grid, inputs.notes, lines)


def _layout_lines(view: View) -> Iterator[str]:
    part = view.parts[-1]
    remarks = [view.layout.name or "none, so only CF and common names apply"]
    if len(view.sources) > 1:
        remarks.append(f"one state in {len(view.sources)} files")
    remarks += [f"group {group}" for group in dict.fromkeys(part.group for part in view.parts) if group]
    if part.current:
        remarks.append(f"time levels along {' and '.join(part.current)}")
    if part.repeated_records:
        remarks.append("the last two records are time levels")
    if part.interior:
        remarks.append(f"ghost cells along {' and '.join(part.interior)}")
    if view.positions_from:
        remarks.append(f"positions from {view.positions_from}")
    yield f"layout: {'; '.join(remarks)}"


def _grid_lines(reading: _Reading) -> Iterator[str]:
    grid, centres = reading.grid, reading.vector.subgrids[0]
    spacing = " by ".join(dict.fromkeys(f"{step:.3g}" for step in grid.steps))
    remarks = [_grid_kind(centres), " x ".join(f"{len(dim)} {dim.name}" for dim in centres.dims)]
    remarks.append(f"{spacing} km apart" if grid.spherical else f"{spacing} apart")
    remarks += [f"{dim.name} wraps" for dim, wraps in zip(centres.axes, grid.periodic, strict=True) if wraps]
    remarks += [f"{len(dim.stored) - len(dim)} of {dim.name} repeat others" for dim in centres.dims if dim.has_copies]
    if len(reading.vector.subgrids) > 1:
        remarks.append("staggered")
    if reading.file.moves:
        remarks.append("moves between times")
    yield f"grid: {', '.join(remarks)}"
    yield _positions_line(grid, centres)
    yield from _level_lines(grid)
    if grid.spherical and grid.vectors:
        pairs = "; ".join(" and ".join(filter(None, pair)) for pair in grid.vectors)
        has_angle = grid.rectilinear is not None or any(points.angle is not None for points in grid.surfaces.values())
        how = "can be observed as eastward and northward" if has_angle else "with no angle to turn them east and north"
        yield f"vectors: {pairs}, along the grid, {how}"


def _grid_kind(subgrid: Subgrid) -> str:
    if subgrid.is_mesh:
        return "tiles" if subgrid.tiled else "mesh"
    if not subgrid.spherical:
        return "plain axes"
    if subgrid.rectilinear:
        return "latitude and longitude"
    return "projected" if subgrid.projected else "curvilinear"


def _positions_line(grid: Grid, centres: Subgrid) -> str:
    if not grid.spherical:
        axes = ", ".join(f"{axis.name} {_span(axis.values)}" for axis in grid.centre.axes)
        if grid.mesh:
            axes = ", ".join(map("{} {}".format, centres.plane_names, map(_span, grid.centre.positions.T)))
        return f"positions: {axes}; there is no latitude and longitude, so radii are in these units"
    lat, lon = grid.centre.positions[grid.centre.sea].T
    lon = min(lon % 360, (lon + 180) % 360 - 180, key=np.ptp)
    origin = " and ".join(centres.pair or ["the mesh's nodes" if grid.mesh else "the grid mapping"])
    return f"positions: latitude {_span(lat)}, longitude {_span(lon)}, from {origin}"


def _level_lines(grid: Grid) -> Iterator[str]:
    by_axis = {levels.vertical.name: levels for levels in reversed(grid.verticals.values())}
    for name, levels in by_axis.items():
        remarks = [f"{kind} {_span(values)} {KINDS[kind]}" for kind, values in levels.known.items()]
        span = f"{_span(levels.axis.values)} {levels.vertical.units}".strip()
        remarks = remarks or [f"{span}, placed by that name only"]
        if any(values.shape[1] > 1 for values in levels.known.values()):
            remarks.append("varying by column")
        yield f"levels: {levels.axis.values.size} of {name}, {', '.join(remarks)}"


def _span(values: Array) -> str:
    return " to ".join(dict.fromkeys(f"{end:.5g}" for end in (np.nanmin(values), np.nanmax(values))))


def _times_line(times: Array | None, count: int, runs: int) -> str:
    states = "1 state" if count == 1 else f"{count} states"
    if runs > 1:
        states += f" of {runs} members or runs"
    if times is None:
        return f"times: {states}, with no times"
    return f"times: {states}, {' to '.join(dict.fromkeys(format_time(end) for end in (times.min(), times.max())))}"


def _variable_lines(reading: _Reading) -> Iterator[str]:
    """Variables in the same place share a line."""
    bounds, mask = reading.file.bounds(), reading.grid.mask
    by_place = defaultdict(list)
    for name, field in reading.vector.fields.items():
        remarks = [field.units or "no units"]
        if (field.packing.scale, field.packing.offset) != (1, 0):
            remarks.append("packed")
        if name in bounds:
            low, high = bounds[name]
            remarks.append(f"from {low:g}" if math.isinf(high) else f"{low:g} to {high:g}")
        land = 0.0 if mask is None else mask[reading.vector.cells(name)].mean()
        is_mesh = field.subgrid.is_mesh and not field.subgrid.tiled
        place = f" on {field.subgrid.names[0]}" if is_mesh else _POINTS[field.subgrid.point_type]
        if field.level is not None:
            place += f" along {field.level.name}"
        place += f", {land:.0%} land" if land else ", no land"
        by_place[place].append(f"{name} ({', '.join(remarks)})")
    for place, names in by_place.items():
        yield f"variables{place}: {', '.join(names)}"


def _left_out_lines(reading: _Reading) -> Iterator[str]:
    roles = reading.file.roles
    has_records = bool(roles.records(reading.file.variables[0]))
    by_reason = defaultdict(list)
    for name in sorted(
        roles.variables.keys() - reading.vector.fields.keys() - reading.notes.get("changed_with", {}).keys()
    ):
        reason = reading.notes.get("variables_left_out", {}).get(name) or reason_to_leave(roles, name)
        if reason is None:
            reason = "static" if has_records and not roles.records(name) else "not chosen, or not in the library"
        by_reason[reason].append(name)
    by_reason.pop("a coordinate", None)
    if "stale" in reading.notes:
        by_reason.pop(DERIVED, None)
    for reason, names in by_reason.items():
        more = f" and {len(names) - _MOST_NAMES} more" if len(names) > _MOST_NAMES else ""
        yield f"left out, {reason}: {', '.join(names[:_MOST_NAMES])}{more}"
