"""The atmosphere's time stepping: `dinosaur`, between gridded states in the usual units and its own spectral ones."""

from collections.abc import Callable
from functools import lru_cache

import jax
import jax.numpy as jnp
import numpy as np
from dinosaur import held_suarez, primitive_equations, spherical_harmonic, time_integration
from dinosaur.coordinate_systems import CoordinateSystem
from dinosaur.scales import units
from dinosaur.sigma_coordinates import SigmaCoordinates

from pcanen.support.arrays import Singles

_REFERENCE_TEMPERATURE = 288.0  # K, about which gravity waves are treated implicitly
_DIFFUSION_HOURS, _DIFFUSION_ORDER = 12, 4  # the shortest wave's decay time, and the power of the Laplacian


@lru_cache(maxsize=16)
def integrator(
    truncation: int, rows: int, levels: int, friction: float, contrast: float, hours: float
) -> Callable[[Singles, int], jax.Array]:
    """A compiled function that advances one state by a number of semi-implicit steps of `hours`."""
    sphere = spherical_harmonic.Grid.construct(max_wavenumber=truncation, gaussian_nodes=rows // 2)
    coordinates = CoordinateSystem(sphere, SigmaCoordinates.equidistant(levels))
    physics = primitive_equations.PrimitiveEquationsSpecs.from_si()
    hour, speed, kelvin, hectopascal = (
        float(physics.nondimensionalize(1 * unit)) for unit in (units.hour, units.m / units.s, units.degK, units.hPa)
    )
    reference = np.full(levels, _REFERENCE_TEMPERATURE * kelvin)
    dynamics = primitive_equations.PrimitiveEquations(reference, np.zeros(sphere.modal_shape), coordinates, physics)
    forcing = held_suarez.HeldSuarezForcingSigma(
        coordinates, physics, reference, kf=friction / units.day, dTy=contrast * units.degK
    )
    diffusion = time_integration.horizontal_diffusion_step_filter(
        sphere, hours * hour, tau=_DIFFUSION_HOURS * hour, order=_DIFFUSION_ORDER
    )
    inviscid = time_integration.imex_rk_sil3(time_integration.compose_equations([dynamics, forcing]), hours * hour)
    step = time_integration.step_with_filters(inviscid, [diffusion])

    def to_spectral(state: jax.Array) -> primitive_equations.State:
        u, v, temperature, pressure = jnp.split(state.swapaxes(1, 2), [levels, 2 * levels, 3 * levels])
        vorticity, divergence = spherical_harmonic.uv_nodal_to_vor_div_modal(sphere, speed * u, speed * v)
        scalars = kelvin * (temperature - _REFERENCE_TEMPERATURE), jnp.log(hectopascal * pressure)
        return primitive_equations.State(
            vorticity, divergence, *(sphere.clip_wavenumbers(sphere.to_modal(field)) for field in scalars)
        )

    def to_grid(state: primitive_equations.State) -> jax.Array:
        u, v = spherical_harmonic.vor_div_to_uv_nodal(sphere, state.vorticity, state.divergence, clip=False)
        temperature = _REFERENCE_TEMPERATURE + sphere.to_nodal(state.temperature_variation) / kelvin
        pressure = jnp.exp(sphere.to_nodal(state.log_surface_pressure)) / hectopascal
        return jnp.concatenate([u / speed, v / speed, temperature, pressure]).swapaxes(1, 2)

    @jax.jit
    def integrate(state: jax.Array, steps: int) -> jax.Array:
        return to_grid(jax.lax.fori_loop(0, steps, lambda _, current: step(current), to_spectral(state)))

    processor = jax.devices("cpu")[0]  # on a card the model blows up in its spin-up
    return lambda state, steps: integrate(jax.device_put(state, processor), steps)
