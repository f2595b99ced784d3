"""Variables that are not analysed, but that the model reads and that must agree with those that are.

Each formula takes the follower and the variables that its layout names, and gives the follower's new values.
"""

from collections.abc import Callable, Mapping, Sequence
from itertools import takewhile
from typing import NamedTuple

import numpy as np
import xarray as xr

from pcanen.files.cf.packing import Packing, as_floats
from pcanen.files.cf.roles import Roles, text
from pcanen.files.cf.subgrid import split_space
from pcanen.files.cf.varying_levels import thickness_factor
from pcanen.files.layouts.schema import DIAGNOSTIC_FORMULAS
from pcanen.files.views.view import View

_BASE_THETA = 300.0  # K, which WRF takes off its potential temperatures
_VAPOUR_RATIO = 461.6 / 287.0  # of the gas constants of water vapour and dry air
_HEAT_CAPACITY_RATIO = 1.4
_EMPTY = 1e-11  # an area or a volume up to this holds no tracers, as in Icepack
_LEAST_STRETCH = 0.01  # a column of water is never emptied

Following = Mapping[str, tuple[str, list[str | None]]]  # a formula and its variables, None for one that is absent


class Update(NamedTuple):
    """A variable of the view before and after the analysis, as floats with NaN where it is missing."""

    before: xr.Variable
    after: xr.Variable
    units: str = ""

    @property
    def increment(self) -> xr.Variable:
        return (self.after - self.before).fillna(0)


class _Follower(NamedTuple):
    name: str
    values: xr.Variable
    roles: Roles


def floats_of(variable: xr.Variable) -> xr.Variable:
    stored = variable.values
    return xr.Variable(variable.dims, Packing.of(variable, lambda: stored).unpack_masked(stored).astype(np.float64))


def followers(view: View, analysed: Sequence[str]) -> Following:
    """The variables that change with the analysed ones, each after those that it follows.

    One that is analysed itself is no follower, unless it is a tracer, whose new cells still need a value.
    """
    waiting = {name: found for name in view.roles.variables if (found := formula_of(view, name))}
    waiting = {name: found for name, found in waiting.items() if name not in analysed or found[0] == "tracer_of"}
    ordered: dict[str, tuple[str, list[str | None]]] = {}
    while ready := [name for name, (_, terms) in waiting.items() if not waiting.keys() & set(terms)]:
        for name in ready:
            formula, terms = waiting.pop(name)
            if set(terms) & {*analysed, *ordered}:
                ordered[name] = formula, terms
    return ordered


def formula_of(view: View, name: str) -> tuple[str, list[str | None]] | None:
    """What a variable follows by its layout, if the files have all that the formula needs."""
    follows = view.layout.variable(name).follows
    if follows is None:
        return None
    formula, names = follows
    terms = [view.layout.spelling_in(view.roles.variables, other) for other in names]
    if None in terms[: DIAGNOSTIC_FORMULAS[formula][0]]:
        return None
    own, first, *others = (set(view.roles.dims(other)) for other in (name, *terms) if other is not None)
    fits = len(first) - len(own) == _EXTRA_DIMENSIONS.get(formula, 0) and (first <= own or own <= first)
    others = [dims - {dim for dim in dims if view.roles.of(dim) == "vertical"} for dims in others]
    return (formula, terms) if fits and all(dims <= own for dims in others) else None


def update_of(view: View, analysis: xr.Dataset, name: str, following: Following) -> Update:
    """`analysis` is the view's dataset with the analysed variables changed."""
    stored = view.dataset.variables[name]
    before, after = floats_of(stored), floats_of(analysis.variables[name])
    if name in following:
        formula, terms = following[name]
        earlier = dict(takewhile(lambda entry: entry[0] != name, following.items()))
        updates = [None if term is None else update_of(view, analysis, term, earlier) for term in terms]
        with np.errstate(divide="ignore", invalid="ignore"):  # over land
            new = _FORMULAS[formula](_Follower(name, after, view.roles), *updates).transpose(*after.dims)
        after = new.where(np.isfinite(new), after)
    return Update(before, after, text(stored, "units"))


def _same(own: _Follower, other: Update) -> xr.Variable:
    return own.values + other.increment


def _moist_potential_temperature(own: _Follower, theta: Update, vapour: Update) -> xr.Variable:
    old = (theta.before + _BASE_THETA) * (1 + _VAPOUR_RATIO * vapour.before)
    new = (theta.after + _BASE_THETA) * (1 + _VAPOUR_RATIO * vapour.after)
    return own.values + (new - old)


def _inverse_density(
    own: _Follower,
    mass: Update,
    geopotential: Update,
    base: Update,
    base_mass: Update,
    base_geopotential: Update,
    share: Update | None = None,
    offset: Update | None = None,
) -> xr.Variable:
    """A layer's thickness in geopotential over its dry mass, which is `share` of the column's plus `offset`."""
    layers = _extra_dimension(own.values, geopotential.before)
    faces = _extra_dimension(geopotential.before, own.values)

    def thickness_per_mass(column: xr.Variable, perturbation: xr.Variable) -> xr.Variable:
        total, column = perturbation + base_geopotential.before, column + base_mass.before
        steps = np.diff(total.values, axis=total.dims.index(faces))
        thickness = xr.Variable([layers if dim == faces else dim for dim in total.dims], steps)
        return thickness / (share.before * column + offset.before if share and offset else column)

    growth = thickness_per_mass(mass.after, geopotential.after) / thickness_per_mass(mass.before, geopotential.before)
    return own.values + (own.values + base.before) * (growth - 1)


def _gas_pressure(
    own: _Follower, theta: Update, volume: Update, base_volume: Update, base: Update, vapour: Update | None = None
) -> xr.Variable:
    """p grows as (moist theta / inverse density)^(c_p / c_v). `vapour` is given if `theta` is dry."""
    growth = (theta.after + _BASE_THETA) / (theta.before + _BASE_THETA)
    growth = growth * ((volume.before + base_volume.before) / (volume.after + base_volume.before))
    if vapour is not None:
        growth = growth * ((1 + _VAPOUR_RATIO * vapour.after) / (1 + _VAPOUR_RATIO * vapour.before))
    return own.values + (own.values + base.before) * (growth**_HEAT_CAPACITY_RATIO - 1)


def _column_sum(own: _Follower, layers: Update) -> xr.Variable:
    level = _extra_dimension(layers.before, own.values)
    return own.values + layers.increment.sum(level) * thickness_factor(layers.units, _units(own))


def _depth_mean(own: _Follower, layers: Update, thickness: Update | None = None) -> xr.Variable:
    """Cells that are zero before and after are under the floor."""
    level = _extra_dimension(layers.before, own.values)
    is_wet = (layers.before.fillna(0) != 0) | (layers.increment != 0)
    weights = is_wet * (_spacing(own.roles, level) if thickness is None else thickness.before)
    return own.values + (layers.increment * weights).sum(level) / weights.sum(level)


def _spacing(roles: Roles, level: str) -> xr.Variable:
    """The thickness of layers that meet halfway between the depths of their axis, and begin at the surface."""
    if not roles.numeric(level) or roles.sizes[level] == 1:
        return xr.Variable(level, np.ones(roles.sizes[level]))
    depths = np.abs(as_floats(roles.variables[level]))
    ordered = np.sort(depths)
    edges = np.concatenate([[0], (ordered[1:] + ordered[:-1]) / 2])
    edges = np.append(edges, 2 * ordered[-1] - edges[-1])
    return xr.Variable(level, np.diff(edges)[np.argsort(np.argsort(depths))])


def _stretched_by(own: _Follower, height: Update, tracer: Update | None = None) -> xr.Variable:
    """All layers grow by one factor, as z* layers do. Cells where `tracer` is zero are under the floor."""
    level = _extra_dimension(own.values, height.before)
    wet = own.values if tracer is None else own.values * (tracer.before.fillna(0) != 0)
    rise = height.increment * thickness_factor(height.units, _units(own))
    return own.values + wet * (rise / wet.sum(level)).clip(min=_LEAST_STRETCH - 1)


def _proportional_to(own: _Follower, carrier: Update) -> xr.Variable:
    """A cell that was empty gets the forecast's mean ratio in its category, or else in all, or else `new`."""
    was_filled = carrier.before > _EMPTY
    amounts, carriers = own.values * was_filled, carrier.before * was_filled
    ratio = amounts / carriers
    for dims in (split_space(own.roles, own.name)[1], own.values.dims):
        ratio = ratio.fillna(amounts.sum(dims) / carriers.sum(dims))
    ratio = ratio.fillna(own.roles.layout.variable(own.name).new)
    return own.values.where(carrier.increment == 0, ratio * carrier.after)


def _tracer_of(own: _Follower, carrier: Update) -> xr.Variable:
    rule = own.roles.layout.variable(own.name)
    appears = (carrier.before <= _EMPTY) & (carrier.increment > 0)
    vanishes = (carrier.after <= 0) & (carrier.increment < 0)
    return own.values.where(~appears, rule.new).where(~vanishes, rule.empty)


def _extra_dimension(variable: xr.Variable, other: xr.Variable) -> str:
    return next(str(dim) for dim in variable.dims if dim not in other.dims)


def _units(own: _Follower) -> str:
    return text(own.roles.variables[own.name], "units")


_FORMULAS: dict[str, Callable[..., xr.Variable]] = {
    "same": _same,
    "moist_potential_temperature": _moist_potential_temperature,
    "inverse_density": _inverse_density,
    "gas_pressure": _gas_pressure,
    "column_sum": _column_sum,
    "depth_mean": _depth_mean,
    "stretched_by": _stretched_by,
    "proportional_to": _proportional_to,
    "tracer_of": _tracer_of,
}
# How many more dimensions a formula's first variable has than its follower.
_EXTRA_DIMENSIONS = {"column_sum": 1, "depth_mean": 1, "stretched_by": -1, "inverse_density": -1}
