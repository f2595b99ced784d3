"""Whether two files hold the same fields in the same places."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any
from zlib import crc32

import numpy as np

from pcanen.errors import PcanenError, warn
from pcanen.files.cf.field import Field
from pcanen.files.cf.roles import RECORDS, Roles, text
from pcanen.files.cf.state_vector import axes_of, points_of
from pcanen.files.cf.subgrid import Record, Subgrid
from pcanen.files.cf.vertical import fixed_levels
from pcanen.geometry.surface import Surface
from pcanen.units import conversion


def fingerprint(roles: Roles) -> dict[str, Any]:
    """Equal for datasets whose variables have the same dimensions and whose cells are in the same places."""
    found: dict[str, list[Any]] = {}
    for name, variable in roles.variables.items():
        space = roles.space(name)
        found[name] = [variable.dims, [roles.sizes[dim] for dim in space]]
        timed = bool(roles.records(name)) or roles.stated.get(name) in RECORDS
        places = name in roles.geographic or ((name in roles.coordinates or len(space) == 1) and not timed)
        if places and roles.numeric(name) and (len(space) < 2 or name in roles.geographic):
            values = np.ascontiguousarray(roles.at_record(name, {}).values)
            found[name] += [crc32(values.tobytes()), repr(variable.attrs)]
        elif not variable.dims and not timed:
            found[name].append(repr(variable.attrs))  # a grid mapping, perhaps
    return found


def converted(fields: Mapping[str, Field], like: Mapping[str, Field], both: str) -> dict[str, Field]:
    """`fields`, read in the units of `like`. `both` names the two files in a refusal."""
    return {name: replace(field, conversion=_conversion(field, like[name], both)) for name, field in fields.items()}


def check_places(fields: Mapping[str, Field], like: Mapping[str, Field], both: str) -> None:
    """Refuse another grid or other levels."""
    compared = {(field.subgrid, like[name].subgrid): like[name] for name, field in fields.items()}
    for (subgrid, _), model in compared.items():
        _check_points(subgrid, model, both)
    for name, field in fields.items():
        _check_levels(field, like[name], both)


def _check_points(subgrid: Subgrid, model: Field, both: str) -> None:
    if subgrid is model.subgrid:
        return
    if subgrid.shape != model.subgrid.shape or subgrid.spherical != model.subgrid.spherical:
        one, two = ({label: len(dim) for label, dim in axes_of(own).items()} for own in (model.subgrid, subgrid))
        hint = (
            "give both their latitudes and longitudes" if subgrid.shape == model.subgrid.shape else "regrid one of them"
        )
        raise PcanenError(f"{both} are on different grids, {one} and {two}; {hint}")

    def surface(own: Subgrid, record: Record) -> Surface:
        return Surface(points_of(own, record), (False,) * len(own.dims))

    theirs, ours = surface(subgrid, {}), surface(model.subgrid, {})
    if not ours.mismatch(theirs):
        return
    ours = surface(model.subgrid, {})  # models that skip land leave anything in its coordinates
    ours.sea = (np.nan_to_num(model.read(dict.fromkeys(model.subgrid.roles.records(model.name), -1))[0]) != 0).any(
        axis=0
    )
    ours.sea |= not ours.sea.any()
    difference = ours.mismatch(theirs)
    if difference and not (subgrid.moves or model.subgrid.moves):
        raise PcanenError(f"{both} have different {difference}; regrid one of them")
    times = [
        {dim: at} for dim in model.subgrid.roles.records(model.name) for at in range(model.subgrid.roles.sizes[dim])
    ]
    if difference and (subgrid.moves or all(surface(model.subgrid, record).mismatch(theirs) for record in times)):
        warn(f"{both} are on a grid that moves, so their states are matched cell by cell")


def _check_levels(field: Field, model: Field, both: str) -> None:
    if field.shape[0] != model.shape[0]:
        counts = f"{model.shape[0]} and {field.shape[0]} levels of {field.name}"
        raise PcanenError(f"{both} are on different grids, with {counts}; regrid one of them")
    if field.level is None or model.level is None:
        return
    own, other = fixed_levels(field.subgrid.roles, field.level), fixed_levels(model.subgrid.roles, model.level)
    pairs = [(own[kind], other[kind]) for kind in own if kind in other]
    if not pairs and field.level.coordinate and model.level.coordinate:
        pairs = [(field.level.values, model.level.values)]
    for ours, theirs in pairs:
        if (differs := ~np.isclose(ours, theirs, rtol=1e-4, atol=1e-6, equal_nan=True)).any():
            levels = f"{field.name} at {theirs[differs][0]:g} against {field.name} at {ours[differs][0]:g}"
            raise PcanenError(f"{both} disagree on levels: {levels}; give both the same levels")


def _conversion(field: Field, model: Field, both: str) -> tuple[float, float]:
    words = " ".join([field.name, *(text(model.variable, key) for key in ("standard_name", "long_name"))]).lower()
    try:
        return conversion(field.units, model.units, salinity="sal" in words or field.name in ("so", "sos", "sss"))
    except PcanenError:
        units = f"{field.name} in {model.units} against {field.name} in {field.units}"
        raise PcanenError(f"{both} disagree: {units}; convert one of them, or mend its units") from None
