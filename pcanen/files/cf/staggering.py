"""Carrying a field from one set of a staggered grid's points to another."""

import re

import numpy as np

from pcanen.files.cf.packing import as_floats
from pcanen.files.cf.roles import Roles, text
from pcanen.support.arrays import Array, Floats


def is_staggered(roles: Roles, dim: str) -> bool:
    """Whether a dimension says that it runs along cell faces, or belongs to variables on them."""
    shifted = dim in roles.variables and text(roles.variables[dim], "c_grid_axis_shift")
    return bool(
        shifted or re.fullmatch(r".*_(u|v|psi|stag|g|grid_[uvf])|(lat|lon|x|y)(q|u|p1)|[xy]u_ocean", dim.lower())
    )


def fractional_indices(roles: Roles, source: str, target: str) -> Floats:
    """Where the cells of dimension `target` are, as fractional indices of `source`."""
    cells = np.arange(roles.sizes[target], dtype=np.float64)
    if source == target:
        return cells
    if roles.numeric(source) and roles.numeric(target) and roles.sizes[source] > 1:
        known, wanted = (as_floats(roles.variables[dim]) for dim in (source, target))
        if roles.of(source) == "lon":
            known = np.unwrap(known, period=360)
            wanted = np.unwrap(wanted, period=360)
            wanted += 360 * np.rint((known.mean() - wanted.mean()) / 360)
        steps = np.diff(known)
        are_counts = np.isin(wanted, known).all() or np.isin(known, wanted).all()
        if ((steps > 0).all() or (steps < 0).all()) and not are_counts:
            sign, size = np.sign(steps[0]), len(known)
            extended = np.concatenate([known[:1] - steps[0], known, known[-1:] + steps[-1]])
            return np.interp(sign * wanted, sign * extended, np.arange(-1, size + 1))
    if extra := roles.sizes[target] - roles.sizes[source]:
        return cells - extra / 2
    return cells + _shift(roles, target) - _shift(roles, source)


def _shift(roles: Roles, dim: str) -> float:
    """How far a dimension's cells are from the centres of the same index."""
    if dim in roles.variables and (stated := text(roles.variables[dim], "c_grid_axis_shift")):
        return float(stated)
    if re.fullmatch("[ij]_g", dim.lower()):  # MITgcm's faces come before their cells
        return -0.5
    faces = r"(xi|x|lon)_?(grid_)?(u|psi|q|f)|(eta|y|lat)_?(grid_)?(v|psi|q|f)"
    return 0.5 if re.fullmatch(faces, dim.lower()) else 0.0


def interpolate(values: Array, at: Floats, axis: int, *, extend: bool = False) -> Array:
    """`values` at fractional indices. Beyond the ends they are held, or `extend`ed in a line. NaN is passed over."""
    size = values.shape[axis]
    if size == 1 or (len(at) == size and (at == np.arange(size)).all()):
        return values
    lower = np.clip(np.floor(at), 0, size - 2).astype(np.intp)
    share = at - lower if extend else np.clip(at - lower, 0, 1)
    before, after = (np.moveaxis(values, axis, -1)[..., cells] for cells in (lower, lower + 1))
    between = before + share * (after - before)
    if not extend:
        between = np.where(np.isnan(before), after, np.where(np.isnan(after), before, between))
    return np.moveaxis(between, -1, axis)
