"""A moist atmosphere with mountains and seasons: jcm, with SPEEDY's physics, at T21 on 8 levels.

A state is a dataset as jcm writes it. The land's temperature is prescribed, so five fields and the date are all that
a forecast needs.
"""

from dataclasses import replace
from functools import cache, partial
from importlib.resources import files

import jax
import jax_datetime
import numpy as np
import xarray as xr
from jcm.dycore.base import Predictions
from jcm.forcing import ForcingData
from jcm.model import Model
from jcm.physics.speedy.params import Parameters
from jcm.physics.speedy.speedy_coords import get_speedy_coords
from jcm.physics.speedy.speedy_terms import speedy_physics
from jcm.physics_interface import PhysicsState
from jcm.terrain import TerrainData

STEP = np.timedelta64(6, "h")
COLUMNS = ["u_wind", "v_wind", "temperature", "specific_humidity"]
PRESSURE = "normalized_surface_pressure"
VARIABLES = [*COLUMNS, PRESSURE]

_DATA = files("jcm") / "data/bc/t30/clim"
_COORDINATES = get_speedy_coords(spectral_truncation=21)
_TERRAIN = TerrainData.from_file(_DATA / "terrain.nc", _COORDINATES)
_SEASONS = ForcingData.from_file(_DATA / "forcing.nc", _COORDINATES, align_mode="wrap_year")


def _build(parameters):
    physics = speedy_physics(parameters, checkpoint_terms=False, land_model="prescribed")
    return Model(coords=_COORDINATES, terrain=_TERRAIN, physics=physics, time_step=40)


def _other_parameters():
    """Half as much drag again, convection that is twice as fast, and brighter clouds."""
    usual = Parameters.default()
    fluxes, convection, sunlight = usual.surface_flux, usual.convection, usual.shortwave_radiation
    return replace(
        usual,
        surface_flux=replace(fluxes, cdl=1.5 * fluxes.cdl, cds=1.5 * fluxes.cds),
        convection=replace(convection, trcnv=convection.trcnv / 2),
        shortwave_radiation=replace(sunlight, albcl=1.2 * sunlight.albcl),
    )


_MODELS = {"usual": _build(Parameters.default()), "other": _build(_other_parameters())}


def forecast(state, physics="usual"):
    """The state six hours later. `state` has one time."""
    date = state["time"].values.ravel()[0]
    days, seconds = divmod(int(date.astype("datetime64[s]").astype(int)), 86400)
    fields = {name: state[name].values.reshape(_template()[name].shape)[0] for name in VARIABLES}
    later = _integrate({name: np.float32(field) for name, field in fields.items()}, days, seconds, physics)
    dataset = _template().copy(data={name: np.asarray(field) for name, field in later.items()})
    return dataset.assign_coords(time=[date + STEP])


def run(state, steps, physics="usual"):
    """The next `steps` states, along time."""
    states = []
    for _ in range(steps):
        state = forecast(state, physics)
        states.append(state)
    return xr.concat(states, "time")


def at_rest(date):
    """A dry and isothermal atmosphere, with a little noise."""
    return _template().assign_coords(time=[np.datetime64(date, "ns")])


def ground():
    """The height of the ground, and the share of each cell that is land."""
    fields = {"orography": (_TERRAIN.orog, "m"), "land": (_TERRAIN.fmask, "1")}
    variables = {name: (("lon", "lat"), np.asarray(field), {"units": units}) for name, (field, units) in fields.items()}
    return xr.Dataset(variables, {name: _template()[name] for name in ("lon", "lat")})


@partial(jax.jit, static_argnames="physics")
def _integrate(fields, days, seconds, physics):
    """Files have the lowest level first, and the model the highest."""
    u, v, temperature, humidity = (fields[name][::-1] for name in COLUMNS)
    model = _MODELS[physics]
    start = model.initial_state(PhysicsState(u, v, temperature, humidity, 0 * temperature, fields[PRESSURE]))
    date = jax_datetime.Datetime(jax_datetime.Timedelta(days=days, seconds=seconds))
    span = {"save_interval": 0.25, "total_time": 0.25, "initial_time": date, "initial_step": 0}
    later = model.run_from_state_with_carry(start, _SEASONS, **span)[1].dynamics
    return {name: getattr(later, name)[:, ::-1] for name in COLUMNS} | {PRESSURE: getattr(later, PRESSURE)}


@cache
def _template():
    """The atmosphere at rest, from jcm's own writer."""
    model = _MODELS["usual"]
    state = model.dycore.to_physics_state(model.initial_state(random_seed=0))
    output = Predictions(dynamics=jax.tree.map(lambda field: field[None], state), physics={}, times=None)
    return model.dycore.to_xarray(output, np.array(["2001-01-01"], "datetime64[ns]"))[VARIABLES]
