"""What a view leaves unsettled or stale, in words for its user."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from pcanen.files.cf.packing import as_floats
from pcanen.files.cf.roles import Roles
from pcanen.files.cf.selection import fixed_fields, is_field
from pcanen.files.cf.subgrid import split_space
from pcanen.files.views.followers import followers, formula_of
from pcanen.files.views.view import View
from pcanen.support.errors import PcanenError, warn

_MOST_TIME_LEVELS = 3
_ROUNDING = 1e-4  # of a fixed field's largest value, which covers packing into short integers


def refuse_unknown_dimensions(view: View, roles: Roles, names: Sequence[str], library: Roles | None) -> None:
    """Refuse a short dimension that nothing describes, where it lies beside levels or the library lacks it.

    One that is named for time levels is refused too, since its name does not say which level is the state.

    It may hold time levels, members or categories. Each needs another analysis, and the wrong one harms the model.
    """
    unknown: dict[str, str] = {}
    for name in names:
        if not is_field(roles, name):
            continue
        stacked = [dim for dim in split_space(roles, name)[0] if roles.sizes[dim] > 1]
        in_library = library is not None and is_field(library, name)
        library_lacks_one = library is not None and in_library and len(library.space(name)) < len(roles.space(name))
        if len(stacked) > 1 or library_lacks_one:
            unknown |= {dim: name for dim in stacked if dim not in unknown and _is_undescribed(roles, dim)}
        unknown |= {dim: name for dim in roles.dims(name) if _is_named_for_time_levels(roles, dim)}
    if unknown:
        dim, name = next(iter(unknown.items()))
        statements = ", ".join(f"{dim}: time_level" for dim in unknown)
        raise PcanenError(
            f"{name} of {view.label} has a dimension {dim} that may be time levels, members or categories; say which, "
            f"as in layout='{{dimensions: {{{statements}}}}}', or with member or category"
        )


def _is_named_for_time_levels(roles: Roles, dim: str) -> bool:
    is_short = 1 < roles.sizes[dim] <= _MOST_TIME_LEVELS
    is_dated = roles.stated.get(dim) == "time"
    is_stated = roles.layout.dimension(dim).role is not None
    return is_short and not is_dated and not is_stated and bool(re.search("time_?lev|^n?t_?lev", dim.lower()))


def _is_undescribed(roles: Roles, dim: str) -> bool:
    has_no_role = roles.of(dim) == "other" and roles.layout.dimension(dim).role is None
    return has_no_role and dim not in roles.variables and roles.sizes[dim] <= _MOST_TIME_LEVELS


def refuse_other_fixed_fields(views: Sequence[View], analysed: Sequence[str]) -> None:
    """Refuse members whose ground, or another fixed field, differs. They are of other places, or of other models."""
    if len(views) == 1:
        return
    first = views[0]
    stored = {part.names.get(name, name) for part in first.parts for name in part.dims}
    for name in sorted(stored & set(fixed_fields(first.roles, analysed[0])) - {*analysed, *first.layout.perturbed}):
        field = first.roles.at_record(name, {})
        ours = as_floats(field)
        tolerance = _ROUNDING * np.fmax.reduce(np.abs(ours), axis=None)
        for view in (view for view in views[1:] if view.roles.numeric(name)):
            theirs = view.roles.at_record(name, {})
            if (
                theirs.sizes == field.sizes
                and (np.abs(as_floats(theirs.transpose(*field.dims)) - ours) > tolerance).any()
            ):
                raise PcanenError(
                    f"{first.label} and {view.label} differ in {name}, a fixed field, so they are not members of one "
                    f"ensemble; if members differ in it on purpose, say so with layout='{{perturbed: [{name}]}}', and "
                    "if they are tiles of one state, name the files as in state.tile1.nc"
                )


def warn_of_unused_statements(views: Sequence[View]) -> None:
    """Name what a user's layout describes and none of these files has, since it may be misspelt."""
    layout = views[0].layout
    known: set[Any] = set()
    for view in views:
        known.update(view.dataset.variables, view.dataset.sizes)
        for part in view.parts:
            known.update(part.stored.variables, part.sizes)
    for key in ("dimensions", "levels", "variables", "analysed", "derived", "static", "perturbed"):
        stated = layout.user_statements.get(key) or ()
        names = [stated] if isinstance(stated, str) else stated
        if absent := [name for name in names if not layout.finds(name, known)]:
            warn(f"layout {layout.name} has {', '.join(absent)} under {key}, which {views[0].label} lacks; check it")


def layout_notes(view: View, analysed: Sequence[str]) -> dict[str, Any]:
    """For a summary: the layout, the variables that change with the analysed ones, and those left stale."""
    layout = view.layout
    stored = {str(name) for part in view.parts for name in part.stored.variables}
    following = followers(view, analysed)
    changed = [*analysed, *following]
    changed_with = {
        name: ", ".join(term for term in terms if term in changed) for name, (_, terms) in following.items()
    }
    for name in changed:
        levels = [level for level in layout.variable(name).time_levels if level in stored and level not in analysed]
        changed_with |= dict.fromkeys(levels, name)

    stale = [name for pattern in layout.derived for name in sorted(stored) if layout.lists([pattern], name)]
    stale = [name for name in stale if name not in view.roles.variables or not formula_of(view, name)]
    for name in analysed:  # what a variable would follow from is out of date, if only that variable is analysed
        formula, terms = layout.variable(name).follows or ("", ())
        if formula in ("same", "moist_potential_temperature"):
            stale += [spelling for spelling in layout.spellings(terms[0]) if spelling in stored]
    return {
        "layout": layout.name,
        "positions_from": view.positions_from,
        "changed_with": changed_with,
        "stale": [name for name in stale if name not in analysed and name not in changed_with],
    }
