"""Whether two files hold the same fields in the same places, and reading one in the terms of the other.

`reference` is the forecast's fields, and `both` names the two files in a refusal.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any
from zlib import crc32

import numpy as np

from pcanen.files.cf.field import Field
from pcanen.files.cf.roles import RECORDS, Roles, text
from pcanen.files.cf.state_vector import axes_of, points_of
from pcanen.files.cf.subgrid import Record, Subgrid
from pcanen.files.cf.vertical import fixed_levels
from pcanen.geometry.surface import Surface
from pcanen.support.errors import PcanenError, warn
from pcanen.support.units import conversion

_WIDEST_GHOST_ZONE = 5


def fingerprint(roles: Roles) -> dict[str, Any]:
    """Equal for datasets whose variables have the same dimensions and whose cells are in the same places."""
    found: dict[str, list[Any]] = {}
    for name, variable in roles.variables.items():
        space = roles.space(name)
        found[name] = [variable.dims, [roles.sizes[dim] for dim in space]]
        varies_in_time = bool(roles.records(name)) or roles.stated.get(name) in RECORDS
        is_axis = len(space) < 2 and (name in roles.coordinates or len(space) == 1) and not varies_in_time
        if roles.numeric(name) and (is_axis or name in roles.geographic):
            values = np.ascontiguousarray(roles.at_record(name, {}).values)
            found[name] += [crc32(values.tobytes()), repr(variable.attrs)]
        elif not variable.dims and not varies_in_time:
            found[name].append(repr(variable.attrs))  # a grid mapping, perhaps
    return found


def adopt_positions(fields: Mapping[str, Field], reference: Mapping[str, Field]) -> dict[str, Field]:
    """`fields`, with the reference's positions where their file has none, and with levels in the same order."""
    return {name: _adopt(field, reference.get(name, field)) for name, field in fields.items()}


def _adopt(field: Field, reference: Field) -> Field:
    subgrid, level = field.subgrid, field.level
    long_dims = tuple(dim for dim in subgrid.dims if len(dim) > 1)
    if len(long_dims) == len(reference.subgrid.dims) < len(subgrid.dims):  # a section, and only this says where
        subgrid = Subgrid(subgrid.roles, long_dims)
    elif _lacks_positions(subgrid, reference.subgrid):
        subgrid = reference.subgrid
    if level is not None and reference.level is not None and len(level) == len(reference.level):
        if level.coordinate is None and not fixed_levels(field.subgrid.roles, level):
            level = replace(reference.level, name=level.name, coordinate=None)
        elif _is_upside_down(field, reference):
            level = level.flip()
    return replace(field, subgrid=subgrid, level=level)


def _lacks_positions(subgrid: Subgrid, reference: Subgrid) -> bool:
    """Whether `subgrid` has the dimensions of `reference` and nothing that sets it apart, but says less."""
    theirs = {dim.name: dim for dim in reference.dims if dim.name in reference.roles.sizes}
    if subgrid.spherical or subgrid.plane is not None or set(subgrid.names) != set(theirs):
        return False
    if any(len(dim.stored) != len(theirs[dim.name].stored) for dim in subgrid.dims):
        return False
    shared = [dim for dim in subgrid.dims if dim.coordinate and dim.coordinate == theirs[dim.name].coordinate]
    return all(np.allclose(dim.stored, theirs[dim.name].stored, rtol=1e-6) for dim in shared)


def _level_pairs(field: Field, reference: Field) -> list[tuple[Any, Any]]:
    """The fixed levels of both, for each of depth, height and pressure that both have."""
    assert field.level is not None and reference.level is not None
    ours = fixed_levels(field.subgrid.roles, field.level)
    theirs = fixed_levels(reference.subgrid.roles, reference.level)
    return [(ours[kind], theirs[kind]) for kind in ours if kind in theirs]


def _is_upside_down(field: Field, reference: Field) -> bool:
    return any((ours[-1] - ours[0]) * (theirs[-1] - theirs[0]) < 0 for ours, theirs in _level_pairs(field, reference))


def check_positions(fields: Mapping[str, Field], reference: Mapping[str, Field], both: str) -> None:
    """Refuse another grid or other levels."""
    distinct = {(field.subgrid, reference[name].subgrid): reference[name] for name, field in fields.items()}
    for (subgrid, _), reference_field in distinct.items():
        if subgrid is not reference_field.subgrid:
            _check_shape(subgrid, reference_field.subgrid, both)
            if not _is_estimated(reference_field.subgrid) and not (subgrid.tiled and _is_estimated(subgrid)):
                _check_points(subgrid, reference_field, both)
    for name, field in fields.items():
        _check_levels(field, reference[name], both)


def _is_estimated(subgrid: Subgrid) -> bool:
    """Whether its positions only follow from those of other points, and so may differ between two sound files."""
    is_borrowed = subgrid.pair is not None and set(subgrid.roles.space(subgrid.pair[0])) != set(subgrid.names)
    return any(subgrid.shifts) or (subgrid.tiled and is_borrowed)


def _check_shape(subgrid: Subgrid, reference: Subgrid, both: str) -> None:
    if subgrid.shape == reference.shape and subgrid.spherical == reference.spherical:
        return
    first, second = (_describe_shape(one) for one in (reference, subgrid))
    mend = "give both their latitudes and longitudes" if subgrid.shape == reference.shape else "regrid one of them"
    extra = {dim.name: len(dim) - size for dim, size in zip(reference.dims, subgrid.shape, strict=False)}
    widths = {count / 2 for count in extra.values()} - {0}
    if len(widths) == 1 and (width := widths.pop()) in range(1, _WIDEST_GHOST_ZONE + 1):
        ghosts = ", ".join(f"{dim}: {{ghost: {width:g}}}" for dim, count in extra.items() if count)
        mend += f" or, if the first has ghost cells, say so with layout='{{dimensions: {{{ghosts}}}}}'"
    raise PcanenError(f"{both} are on different grids, {first} and {second}; {mend}")


def _describe_shape(subgrid: Subgrid) -> dict[str, int]:
    axes = dict(zip(subgrid.names, subgrid.dims, strict=True)) if subgrid.tiled else axes_of(subgrid)
    return {name: len(dim) for name, dim in axes.items()}


def _surface(subgrid: Subgrid, record: Record) -> Surface:
    return Surface(points_of(subgrid, record), (False,) * len(subgrid.shape))


def _check_points(subgrid: Subgrid, reference: Field, both: str) -> None:
    theirs = _surface(subgrid, {})
    if not _surface(reference.subgrid, {}).mismatch(theirs):
        return
    roles = reference.subgrid.roles
    last_state = reference.read(dict.fromkeys(roles.records(reference.name), -1))[0]
    ours = _surface(reference.subgrid, {})
    ours.sea = (np.nan_to_num(last_state) != 0).any(axis=0)  # models that skip land leave anything in its coordinates
    ours.sea |= not ours.sea.any()
    difference = ours.mismatch(theirs)
    if not difference:
        return
    if not (subgrid.moves or reference.subgrid.moves):
        raise PcanenError(f"{both} have different {difference}; regrid one of them")
    records = [{dim: at} for dim in roles.records(reference.name) for at in range(roles.sizes[dim])]
    if subgrid.moves or all(_surface(reference.subgrid, record).mismatch(theirs) for record in records):
        warn(f"{both} are on a grid that moves, so their states are matched cell by cell")


def _check_levels(field: Field, reference: Field, both: str) -> None:
    if field.shape[0] != reference.shape[0]:
        counts = f"{reference.shape[0]} and {field.shape[0]} levels of {field.name}"
        raise PcanenError(f"{both} are on different grids, with {counts}; regrid one of them")
    if field.level is None or reference.level is None:
        return
    pairs = _level_pairs(field, reference)
    is_count = [bool((np.diff(level.values) == 1).all()) for level in (field.level, reference.level)]
    if not pairs and field.level.coordinate and reference.level.coordinate and is_count[0] == is_count[1]:
        pairs = [(field.level.values, reference.level.values)]
    for ours, theirs in pairs:
        if (differs := ~np.isclose(ours, theirs, rtol=1e-4, atol=1e-6, equal_nan=True)).any():
            levels = f"{field.name} at {theirs[differs][0]:g} against {field.name} at {ours[differs][0]:g}"
            raise PcanenError(f"{both} disagree on levels: {levels}; give both the same levels")


def convert_units(fields: Mapping[str, Field], reference: Mapping[str, Field], both: str) -> dict[str, Field]:
    """`fields`, read in the units of `reference`."""
    return {
        name: replace(field, conversion=_conversion(field, reference[name], both)) for name, field in fields.items()
    }


def _conversion(field: Field, reference: Field, both: str) -> tuple[float, float]:
    words = f"{field.name} {text(reference.variable, 'standard_name')} {text(reference.variable, 'long_name')}"
    is_salinity = "sal" in words.lower() or field.name in ("so", "sos", "sss")
    try:
        return conversion(field.units, reference.units, salinity=is_salinity)
    except PcanenError:
        units = f"{field.name} in {reference.units} against {field.name} in {field.units}"
        raise PcanenError(f"{both} disagree: {units}; convert one of them, or mend its units") from None
