"""A dry global atmosphere: the primitive equations of the `dinosaur` package, with Held-Suarez forcing."""

import math
from dataclasses import dataclass
from functools import cached_property
from importlib.util import find_spec

import numpy as np
from numpy.typing import ArrayLike

from pcanen.geometry.grid import Grid
from pcanen.models.grids import ModelGrid
from pcanen.support.arrays import Floats
from pcanen.support.errors import DivergenceError, PcanenError, finite, floats, positive, whole

_NOISE = 0.5  # K, in a first state
_SURFACE_PRESSURE = 1000.0  # hPa


@dataclass(frozen=True)
class Atmosphere:
    """The benchmark of Held and Suarez (1994), solved by the spectral core of Kochkov et al. (2024).

    A state is (layers, lat, lon) on a Gaussian grid. Its layers are `u` and `v` in m/s and `T` in K on each sigma
    level, top first, and then the surface pressure `ps` in hPa. `model(state, hours)` advances a state, or an
    ensemble of them, in float32. It needs the `atmosphere` extra.

    Args:
        truncation: the largest total wavenumber. T21 has 32 x 64 cells.
        levels: how many sigma levels there are, evenly spaced.
        friction: the drag at the surface, per day.
        contrast: how much warmer the forcing keeps the equator than the poles, in K.
        step: the longest time step, in hours. A higher truncation needs a shorter one.

    >>> pcanen.Atmosphere().grid.shape
    (25, 32, 64)
    """

    truncation: int = 21
    levels: int = 8
    friction: float = 1.0
    contrast: float = 60.0
    step: float = 1.0

    def __post_init__(self) -> None:
        if find_spec("dinosaur") is None:
            raise PcanenError("the atmosphere needs the dinosaur package; pip install 'pcanen[atmosphere]'")
        whole("truncation", self.truncation, 2)
        whole("levels", self.levels, 2)
        finite("friction", self.friction, least=0)
        finite("contrast", self.contrast)
        positive("step", self.step)

    @cached_property
    def grid(self) -> Grid:
        rows = 2 * math.ceil((3 * self.truncation + 1) / 4)  # enough for products without aliasing
        latitudes = np.degrees(np.arcsin(np.polynomial.legendre.leggauss(rows)[0]))
        coordinates = {"lat": latitudes, "lon": np.arange(2 * rows) * 180 / rows}
        units = {"u": "m s-1", "v": "m s-1", "T": "K"}
        aloft = [(name, _SURFACE_PRESSURE * sigma, units[name]) for name in units for sigma in self._sigmas.tolist()]
        layers = [*aloft, ("ps", None, "hPa")]
        shape = len(layers), rows, 2 * rows
        return ModelGrid("atmosphere", shape, periodic=(False, True), coordinates=coordinates, layers=layers)

    def __call__(self, state: ArrayLike, hours: float = 6.0) -> Floats:
        from pcanen.models.primitive_equations import integrator  # starts JAX

        states = self._check(state)
        steps = math.ceil(finite("hours", hours, least=0) / self.step - 1e-9)
        step = round(hours / steps, 9) if steps else self.step
        rows = self.grid.shape[1]
        integrate = integrator(self.truncation, rows, self.levels, self.friction, self.contrast, step)
        members = states.reshape(-1, *self.grid.shape).astype(np.float32)
        forecasts = np.array([integrate(member, steps) for member in members], np.float64)
        if not np.isfinite(forecasts).all():
            fastest = np.abs(members[:, : 2 * self.levels]).max()
            raise DivergenceError(f"the integration blew up from a state with winds of up to {fastest:.3g} m/s")
        return forecasts.reshape(states.shape)

    def start(self, rng: np.random.Generator) -> Floats:
        """Air at rest, with the forcing's mean temperature on each level, plus noise. It needs 100 days to settle."""
        sigmas, state = self._sigmas[:, None, None], np.zeros(self.grid.shape)
        profile = np.maximum(200, (315 - self.contrast / 3 - 20 / 3 * np.log(sigmas)) * sigmas ** (2 / 7))
        temperature = self.grid.variables["T"]
        state[temperature] = profile + _NOISE * rng.standard_normal(state[temperature].shape)
        state[-1] = _SURFACE_PRESSURE
        return state

    @property
    def _sigmas(self) -> Floats:
        return (np.arange(self.levels) + 0.5) / self.levels

    def _check(self, state: ArrayLike) -> Floats:
        states, shape = floats("state", state), self.grid.shape
        if states.ndim not in (3, 4) or states.shape[-3:] != shape:
            raise PcanenError(f"state has shape {states.shape} but the model needs {shape} or (members, *{shape})")
        if not np.isfinite(states).all():
            raise PcanenError("state holds NaN or infinite values; give a finite state")
        if (states[..., -1, :, :] <= 0).any():
            raise PcanenError("state has a surface pressure that is not positive; give it in hPa, as the last layer")
        return states
