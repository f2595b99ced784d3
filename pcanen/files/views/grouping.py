"""Opening files through their layout, and telling which of them make one state together.

Files are members of an ensemble, or states of a library, unless they cannot be: files with different variables,
or for different subdomains or tiles, are pieces of one state.
"""

from collections import defaultdict
from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from pathlib import Path, PurePosixPath
from typing import Any

import xarray as xr

from pcanen.files.cf.roles import RECORDS
from pcanen.files.cf.selection import is_field
from pcanen.files.cf.times import valid_times
from pcanen.files.dates import format_time
from pcanen.files.layouts.catalogue import apply_cases, choose_layout
from pcanen.files.layouts.lookup import Header
from pcanen.files.layouts.schema import Layout
from pcanen.files.netcdf import describe, open_dataset
from pcanen.files.views.part import Part, at_current_level, make_part, with_names, without_ghosts
from pcanen.files.views.subdomains import global_positions, lie_apart
from pcanen.files.views.tiles import tile_in_name, tiles_by_position
from pcanen.files.views.view import View, make_view
from pcanen.support.errors import PcanenError
from pcanen.support.progress import track

_SAMPLED_FILES = 8  # how many files are searched for a signature


@dataclass(frozen=True, eq=False)
class _File:
    name: str
    label: str
    header: Header
    parts: list[Part]

    @property
    def main_part(self) -> Part:
        return self.parts[-1]

    @property
    def variables(self) -> frozenset[str]:
        return frozenset(str(name) for part in self.parts for name in part.dataset.variables)


_State = list[list[_File]]  # for each set of variables, its subdomains


def open_forecast_views(
    sources: Mapping[str, Any], given: Layout | None, wanted_names: Collection[str] = ()
) -> tuple[list[View], dict[str, str]]:
    """A view of each member's files, and by name why the members whose files are not whole are left out.

    A variable that has several spellings takes the one in `wanted_names`.
    """
    headers, left_out = {}, {}
    for name, source in sources.items():
        try:
            headers[name] = Header(source, open_dataset(source, "forecast"))
        except PcanenError as error:
            if len(sources) == 1:
                raise
            left_out[name] = str(error)
    first_label = describe(next(iter(sources.values())), "forecast")
    layout = choose_layout(given, list(headers.values())[:_SAMPLED_FILES], first_label)

    files = []
    for name, header in headers.items():
        file = _open_file(name, header, layout, "forecast", wanted_names, {})
        if len(sources) > 1 and not _holds_state(file):
            left_out[name] = f"{file.label} holds no state"
        else:
            files.append(file)
    if not files:
        raise PcanenError(f"no forecast can be read: {next(iter(left_out.values()))}")

    kinds = _by_variables(files)
    if not _are_complementary(kinds):
        kinds = [files]
    pieces = [_by_subdomain(kind) for kind in kinds]
    if sum(map(len, pieces)) == 1:
        return [_view_of([[file]], layout) for file in files], left_out
    states, left_out = _assemble_members(pieces, left_out)
    for state in states:
        _check_same_time(state)
    return [_view_of(state, layout) for state in states], left_out


def open_library_views(sources: Sequence[Any], given: Layout | None, forecast: View | None) -> list[View]:
    """A view of each file, or of each set of subdomains. Its variables take the names that the `forecast` has."""
    headers = [
        Header(sources[index], open_dataset(sources[index], "library", decode=False))
        for index in track(range(len(sources)), "Opening the library")
    ]
    layout = choose_layout(given, headers[:_SAMPLED_FILES], describe(sources[0], "library"))
    names, sizes = ((), {}) if forecast is None else (list(forecast.roles.variables), forecast.roles.sizes)
    files = [_open_file(str(header.source), header, layout, "library", names, sizes) for header in headers]

    states: dict[Header, _State] = {}  # by their first files
    for kind in _by_variables(files):
        pieces = _by_subdomain(kind)
        together = [list(tiles) for tiles in zip(*pieces, strict=False)]
        in_step = len(set(map(len, pieces))) == 1 and (len(pieces) == 1 or all(map(_at_one_time, together)))
        if not in_step and pieces[0][0].main_part.tile is not None:
            raise PcanenError(f"the tiles of {kind[0].label} are not all there for each time; give whole states")
        states |= {tiles[0].header: [tiles] for tiles in (together if in_step else [[file] for file in kind])}
    return [_view_of(states[header], layout) for header in headers if header in states]


def _open_file(
    name: str, header: Header, layout: Layout, role: str, wanted_names: Collection[str], inner_sizes: Mapping[str, int]
) -> _File:
    """The root is a part too, since it may hold the coordinates of its groups."""
    label, in_library = describe(header.source, role), role == "library"
    layout = apply_cases(layout, [header])
    groups = [group.strip("/") for group in layout.group if group.strip("/") in header.groups]
    if not groups and not any(variable.ndim > 1 for variable in header.dataset.variables.values()):
        _refuse_unstated_groups(header, layout, label)
    is_history = in_library and bool(layout.group) and not groups and isinstance(header.source, str | Path)

    stored: dict[str | None, xr.Dataset] = {}
    if header.dataset.variables or header.dataset.attrs or not groups:
        stored[None] = header.dataset
    stored |= {group: open_dataset(header.source, role, decode=not in_library, group=group) for group in groups}
    parts = []
    for group, dataset in stored.items():
        part = with_names(make_part(header.source, name, group, dataset, layout, label), wanted_names)
        part = part if is_history else without_ghosts(part, label, inner_sizes)
        parts.append(at_current_level(part, label, in_library=in_library))
    return _File(name, label, header, parts)


def _refuse_unstated_groups(header: Header, layout: Layout, label: str) -> None:
    """A root with no fields, above groups that have variables."""
    groups = {group: names for group, names in header.groups.items() if names}
    if groups and (layout.group or not header.dataset.data_vars):
        largest = max(groups, key=lambda group: len(groups[group]))
        raise PcanenError(
            f"{label} keeps its variables in the groups {', '.join(groups)}; "
            f"say which hold the state, as in layout='{{group: {largest}}}'"
        )


def _holds_state(file: _File) -> bool:
    variables = [variable for part in file.parts for variable in part.dataset.data_vars.values()]
    return bool(variables) and not any(variable.ndim > 1 and not variable.size for variable in variables)


def _by_variables(files: Sequence[_File]) -> list[list[_File]]:
    """Files with the same variables together. A subdomain may lack some, such as those of an open boundary."""
    kinds: dict[frozenset[str], list[_File]] = defaultdict(list)
    for file in files:
        kinds[file.variables].append(file)
    merged: list[list[_File]] = []
    for kind in kinds.values():
        alike = next((other for other in merged if _are_neighbours(other[0], kind[0])), None)
        if alike is None:
            merged.append(kind)
        else:
            alike += kind
    return merged


def _are_neighbours(one: _File, other: _File) -> bool:
    """Whether two files hold mostly the same fields, for different subdomains."""
    return not _are_complementary([[one], [other]]) and lie_apart(one.main_part, other.main_part)


def _fields(file: _File) -> set[str]:
    """The variables that may be part of a state: those with records, or else all that have a place."""
    found = {name: part.roles for part in file.parts for name in part.roles.variables if is_field(part.roles, name)}
    found = {name: roles for name, roles in found.items() if name not in roles.coordinates | roles.geographic.keys()}
    return {name for name, roles in found.items() if roles.records(name)} or set(found)


def _are_complementary(kinds: Sequence[Sequence[_File]]) -> bool:
    """Whether each kind of file has fields of its own, mostly. A member that merely lacks one does not."""
    if len(kinds) == 1:
        return False
    pairs = combinations([_fields(kind[0]) for kind in kinds], 2)
    return all(2 * len(one & other) <= min(len(one), len(other)) for one, other in pairs)


def _by_subdomain(files: Sequence[_File]) -> list[list[_File]]:
    """Files for the same subdomain of the same tile together."""
    pieces = _by_coordinates(files)
    if all(len(piece) == 1 for piece in pieces):
        return pieces
    by_name = [[tile_in_name(file.main_part) for file in piece] for piece in pieces]
    if any(len(set(numbers)) > 1 for numbers in by_name) and not any(None in numbers for numbers in by_name):
        return [tile for piece, numbers in zip(pieces, by_name, strict=True) for tile in _by_tile(piece, numbers)]
    if len(pieces) == 1 and (numbers := tiles_by_position([file.main_part for file in files])):
        tiles = _by_tile(files, numbers)
        if len(set(map(len, tiles))) == 1 and all(map(_at_one_time, zip(*tiles, strict=True))):  # not a moving nest
            return tiles
    return pieces


def _by_tile(files: Sequence[_File], numbers: Sequence[int | None]) -> list[list[_File]]:
    tiles: dict[int | None, list[_File]] = defaultdict(list)
    for file, number in zip(files, numbers, strict=True):
        tiles[number].append(replace(file, parts=[replace(part, tile=number) for part in file.parts]))
    return list(tiles.values())


def _by_coordinates(files: Sequence[_File]) -> list[list[_File]]:
    """Files with the same coordinates together. In any usual order, the first differs from the second or the last."""
    if len(files) == 1 or not any(lie_apart(files[0].main_part, other.main_part) for other in (files[1], files[-1])):
        return [list(files)]
    subdomains: dict[Hashable, list[_File]] = defaultdict(list)
    for file in files:
        subdomains[tuple(cells.tobytes() for cells in global_positions(file.main_part).values())].append(file)
    return list(subdomains.values())


def _assemble_members(
    pieces: Sequence[Sequence[Sequence[_File]]], unreadable: Mapping[str, str]
) -> tuple[list[_State], dict[str, str]]:
    """Each member's state, from `pieces[kind][subdomain]`, which lists the files of all members.

    Members are told apart by their folders, or else by their order.
    """
    lists = [files for kind in pieces for files in kind]
    by_folder = [{_folder(file.name): file for file in files} for files in lists]
    if max(map(len, lists)) > 1 and all(
        len(found) == len(files) for found, files in zip(by_folder, lists, strict=True)
    ):
        whole = set(by_folder[0]).intersection(*by_folder) - set(map(_folder, unreadable))
        if whole:
            return _members_by_folder(pieces, whole, unreadable)
    if unreadable:
        raise PcanenError(f"a piece of the forecast cannot be read: {next(iter(unreadable.values()))}")
    if len(set(map(len, lists))) > 1:
        fewest, most = min(lists, key=len), max(lists, key=len)
        raise PcanenError(
            f"the forecast has {len(most)} files like {most[0].name} but {len(fewest)} like {fewest[0].name}; "
            "give each member all its files"
        )
    return [[[files[member] for files in kind] for kind in pieces] for member in range(len(lists[0]))], {}


def _members_by_folder(
    pieces: Sequence[Sequence[Sequence[_File]]], whole: set[str], unreadable: Mapping[str, str]
) -> tuple[list[_State], dict[str, str]]:
    states = [
        [[file for files in kind for file in files if _folder(file.name) == folder] for kind in pieces]
        for folder in sorted(whole)
    ]
    first_name = PurePosixPath(states[0][0][0].name).name
    names = [file.name for kind in pieces for files in kind for file in files]
    reasons = {_folder(name): "it lacks one of its files" for name in names if _folder(name) not in whole}
    reasons |= {_folder(name): reason for name, reason in unreadable.items()}
    return states, {str(PurePosixPath(folder, first_name)): reason for folder, reason in reasons.items()}


def _folder(name: str) -> str:
    return str(PurePosixPath(name).parent)


def _last_time(file: _File) -> Any:
    roles = file.main_part.roles
    times = valid_times(roles, [dim for dim, size in roles.sizes.items() if size > 1 and roles.of(dim) in RECORDS])
    return None if times is None else times[-1]


def _at_one_time(files: Sequence[_File]) -> bool:
    times = [time for time in map(_last_time, files) if time is not None]
    return all(time == times[0] for time in times if type(time) is type(times[0]))  # one piece may lack the date


def _check_same_time(state: _State) -> None:
    dated = [file for files in state for file in files if _last_time(file) is not None]
    for file in dated[1:]:
        if not _at_one_time([dated[0], file]):
            raise PcanenError(
                f"{dated[0].label} is for {format_time(_last_time(dated[0]))} and {file.name}, a piece of the same "
                f"state, for {format_time(_last_time(file))}; give the files of one time"
            )


def _view_of(state: _State, layout: Layout) -> View:
    files = [file for subdomains in state for file in subdomains]
    label = files[0].label if len(files) == 1 else f"{files[0].label} (with {len(files) - 1} more of its files)"
    layout = files[0].main_part.layout if len(files) == 1 else apply_cases(layout, [file.header for file in files])
    tiles = [parts for subdomains in state for parts in zip(*(file.parts for file in subdomains), strict=True)]
    return make_view(tiles, layout, label)
