"""The quasi-geostrophic double gyre of Sakov and Oke (2008)."""

import math
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pcanen.geometry.grid import Grid
from pcanen.kernels import double_gyre
from pcanen.kernels.runtime import threaded
from pcanen.models.grids import ModelGrid
from pcanen.support.arrays import Floats
from pcanen.support.errors import DivergenceError, PcanenError, finite, floats, positive
from pcanen.support.storage import read_tensors

SHAPE = (double_gyre.CELLS + 1, double_gyre.CELLS + 1)
EQUILIBRIA = Path(__file__).with_name("equilibria.safetensors")  # made by bench/equilibria.py
_NOISE = 0.3
_STABLE_DAMPING = 2.5  # of the shortest wave in one Runge-Kutta step
_tables = cache(double_gyre.tables)


@dataclass(frozen=True)
class DoubleGyre:
    """A wind-driven ocean layer in a closed square basin, on 129 x 129 nodes that include the walls.

        q = lap(psi) - 1600 psi
        dq/dt = -psi_x - 1e-5 J(psi, q) - friction lap(lap(lap(psi))) - 2 pi sin(2 pi y)

    `model(psi, dt)` advances a stream function [y, x], or an ensemble of them, in float32. The walls are
    read as zero. Runge-Kutta steps are at most `step` long, and shorter while a current is too fast for
    that, as it can be after the first analyses of a cold start.

    >>> pcanen.DoubleGyre()(np.zeros((129, 129)), 5.0).shape
    (129, 129)
    """

    friction: float = 2e-12
    step: float = 1.25

    def __post_init__(self) -> None:
        damping = finite("friction", self.friction, least=0) * (8 * double_gyre.CELLS**2) ** 2
        if damping * positive("step", self.step) > _STABLE_DAMPING:
            longest = _STABLE_DAMPING / damping
            raise PcanenError(
                f"friction={self.friction:g} is unstable at step={self.step:g}; keep step under {longest:.2g}"
            )

    @cached_property
    def grid(self) -> Grid:
        return ModelGrid("double_gyre", SHAPE)

    def __call__(self, psi: ArrayLike, dt: float) -> Floats:
        states = _check(psi)
        steps = math.ceil(finite("dt", dt, least=0) / self.step - 1e-9)
        members = states.reshape(-1, *SHAPE)
        out = np.empty(members.shape)
        schedule = steps, dt / max(steps, 1)
        threaded(double_gyre.integrate, len(members), members, out, *schedule, float(self.friction), _tables())
        if not np.isfinite(out).all():
            raise DivergenceError(f"the integration blew up from a state as large as {np.abs(states).max():.3g}")
        return out.reshape(states.shape)

    def start(self, rng: np.random.Generator) -> Floats:
        """A stored state at equilibrium, of the nearest friction, plus noise.

        From rest the flow needs 8,000 cycles to gain its energy. From here it needs 1,000 to forget the
        stored state. Those are for frictions of 2e-12 and 2e-11, so one far from both needs longer.
        """
        stored = read_tensors(EQUILIBRIA, "equilibria")[0]
        states = stored["states"][np.abs(np.cbrt(stored["frictions"]) - np.cbrt(self.friction)).argmin()]
        noise = np.pad(rng.standard_normal((SHAPE[0] - 2, SHAPE[1] - 2)), 1)
        return np.asarray(rng.choice(states) + _NOISE * noise)

    def tendency(self, psi: ArrayLike) -> Floats:
        """dq/dt of a state or an ensemble."""
        states = _check(psi)
        out = np.empty(states.shape)
        for state, slope in zip(states.reshape(-1, *SHAPE), out.reshape(-1, *SHAPE), strict=True):
            double_gyre.tendency(state, slope, float(self.friction), _tables())
        return out


def _check(psi: Any) -> Floats:
    states = floats("psi", psi).astype(np.float64, copy=False)
    if states.ndim not in (2, 3) or states.shape[-2:] != SHAPE:
        raise PcanenError(f"psi has shape {states.shape} but the model needs {SHAPE} or (members, *{SHAPE})")
    if not np.isfinite(states).all():
        raise PcanenError("psi holds NaN or infinite values; give a finite state")
    return states
