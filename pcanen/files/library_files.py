"""Opening the files of a library, and finding which of their dimensions count its states."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from pcanen.files.cf.roles import HORIZONTAL, Roles
from pcanen.files.cf.selection import candidates
from pcanen.files.layouts.schema import Layout
from pcanen.files.netcdf import describe
from pcanen.files.views.grouping import open_library_views
from pcanen.files.views.positions import GridFile, add_positions, open_grid_file
from pcanen.files.views.view import View
from pcanen.support.errors import PcanenError
from pcanen.support.folders import matching_paths


def expand(source: Any) -> list[Any]:
    """The paths or objects that `source` stands for: itself, a pattern's matches, or those of each in a list."""
    if isinstance(source, Sequence | Iterator) and not isinstance(source, str):
        return [found for item in source for found in expand(item)]
    if isinstance(source, str | Path) and not Path(source).exists():
        return [*matching_paths(source)] or [source]
    return [source]


class LibraryFiles:
    """A library's datasets, opened.

    Args:
        layout: None leaves it to the files' signatures.
        forecast: tells the names of the variables, and the roles of the dimensions that the library shares with it.
        grid_file: the forecast's, if it has one.
    """

    def __init__(
        self,
        source: Any,
        layout: Layout | None = None,
        forecast: View | None = None,
        grid_file: GridFile | None = None,
        *,
        role: str = "library",
    ) -> None:
        sources = expand(source)
        if not sources:
            raise PcanenError(f"the {role} is an empty list; give it files")
        self.name = describe(source, role)
        self.on_disk = all(isinstance(one, str | Path) for one in sources)
        given = source if isinstance(source, list | tuple) else [source]
        are_paths = all(isinstance(one, str | Path) for one in given)
        self.paths = tuple(str(Path(one).absolute()) for one in given) if are_paths else ()
        views = open_library_views(sources, layout, forecast)
        grid_file = grid_file or open_grid_file(views[0])
        self.views = [add_positions(view, grid_file, required=forecast is None) for view in views]
        self.labels = [view.label for view in self.views]
        like = None if forecast is None else forecast.roles
        self.roles = [_library_roles(view, like, alone=len(self.views) == 1) for view in self.views]

    def changing_variables(self) -> list[str]:
        """The variables that could be analysed, without those that stand still in a dataset of many states."""
        names = set()
        for roles in self.roles:
            found = candidates(roles)
            names |= {name for name in found if roles.records(name)} or set(found)
        timed = {name for roles in self.roles for name in names if name in roles.variables and roles.records(name)}
        return sorted(timed or names)


def _library_roles(view: View, forecast: Roles | None, *, alone: bool) -> Roles:
    given = {}
    if forecast is not None:
        shared = [dim for dim, size in forecast.sizes.items() if view.dataset.sizes.get(dim) == size]
        bare = [dim for dim in shared if dim not in view.dataset or forecast.of(dim) == "tile"]
        given = {dim: forecast.of(dim) for dim in bare if forecast.of(dim) in ("vertical", *HORIZONTAL)}
    roles = Roles(view.dataset, given, layout=view.layout) if given else view.roles
    counting = _counting_dimensions(roles, forecast) if alone or forecast is not None else {}
    return Roles(view.dataset, given | counting, layout=view.layout) if counting else roles


def _counting_dimensions(roles: Roles, forecast: Roles | None) -> dict[str, str]:
    """Roles for the dimensions that count runs or states, though nothing in the file says so.

    Beside times, a dimension that the forecast lacks counts runs. Without times it counts states, as does the
    first dimension of a lone dataset.
    """
    names = [name for name in candidates(roles) if forecast is None or name in forecast.variables]
    if not names:
        return {}
    largest = max(names, key=lambda name: roles.variables[name].size)
    dims = roles.space(largest)
    state_dims = [] if forecast is None else forecast.space(largest)
    unknown = [dim for dim in dims if roles.of(dim) == "other"]

    if any(roles.sizes[dim] > 1 for name in names for dim in roles.records(name)):
        runs = [] if forecast is None else [dim for dim in unknown if dim not in forecast.sizes]
        return dict.fromkeys(runs, "member") if len(dims) - len(runs) >= len(state_dims) else {}
    if forecast is not None and [roles.sizes[dim] for dim in dims[1:]] != [forecast.sizes[dim] for dim in state_dims]:
        unknown = [dim for dim in unknown if dim not in state_dims]
    return {unknown[0]: "record"} if unknown and len(dims) > max(len(state_dims), 1) else {}
