"""The multiscale Lorenz-96 model of Grooms and Lee (2015)."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pcanen.geometry.grid import Grid
from pcanen.kernels import lorenz96, runge_kutta
from pcanen.kernels.runtime import by_ticket, threaded
from pcanen.models.grids import ModelGrid
from pcanen.support.arrays import Floats
from pcanen.support.errors import DivergenceError, PcanenError, finite, floats, positive, require_memory, whole

_EXACT = 1e-13  # keeps the projection to within rounding of an FFT's
_DOUBLE = np.dtype(np.float64)


@dataclass(frozen=True)
class MultiscaleL96:
    """dx/dt = h N_S(x) + J T' N_L(T x) - x + F, on a ring of K J points.

    T samples the K largest Fourier modes at K points; N_L and N_S are Lorenz-96 advection in opposite
    directions. `model(x, dt)` advances a state (K J,) or an ensemble (members, K J) by fifth-order
    Runge-Kutta steps with tolerances `rtol` and `atol`.

    >>> model = pcanen.MultiscaleL96(K=5, J=4)
    >>> model(np.zeros(20), 0.2).shape
    (20,)
    """

    K: int = 41
    J: int = 64
    h: float = 0.5
    F: float = 8.0
    rtol: float = 1e-4
    atol: float = 1e-4

    def __post_init__(self) -> None:
        if whole("K", self.K) % 2 == 0:
            raise PcanenError(f"K must be odd, so that T keeps whole wavenumbers; try {self.K + 1}")
        whole("J", self.J)
        finite("h", self.h)
        finite("F", self.F)
        finite("rtol", self.rtol, least=1e-14)
        positive("atol", self.atol)
        require_memory("the model", 8.0 * self.K * (300 + 12 * self.J), "lower K or J")

    @cached_property
    def grid(self) -> Grid:
        return ModelGrid("multiscale_l96", (self.K * self.J,), periodic=True)

    def tendency(self, x: ArrayLike) -> Floats:
        """dx/dt of a state or an ensemble."""
        if type(x) is np.ndarray and x.shape == self.grid.shape and x.dtype == _DOUBLE and x.flags.c_contiguous:
            out = np.empty(x.shape)
            if lorenz96.lone_tendency(x, out, *self._exact):
                return out
        states = self._check(x)
        rows = states.reshape(-1, self.grid.size)
        out = np.empty(rows.shape)
        threaded(lorenz96.tendencies, len(rows), rows, out, self._exact, grain=16)
        return out.reshape(states.shape)

    def __call__(self, x: ArrayLike, dt: float) -> Floats:
        states = self._check_shape(x)
        dt = finite("dt", dt, least=0)
        rows = states.reshape(-1, self.grid.size)
        out = np.empty(rows.shape)
        by_ticket(runge_kutta.integrate, len(rows), rows, out, dt, self._loose, float(self.rtol), float(self.atol))
        if not np.isfinite(out[:, 0]).all():  # a member that fails is NaN throughout
            self._check(states)
            raise DivergenceError(f"the integration blew up from a state as large as {np.abs(states).max():.3g}")
        return out.reshape(states.shape)

    def _check_shape(self, x: Any) -> Floats:
        x = floats("x", x).astype(np.float64, copy=False)
        size = self.K * self.J
        if x.ndim not in (1, 2) or x.shape[-1] != size:
            raise PcanenError(f"x has shape {x.shape} but the model needs ({size},) or (members, {size})")
        return x

    def _check(self, x: Any) -> Floats:
        x = self._check_shape(x)
        if not lorenz96.all_finite(x.ravel()):
            raise PcanenError("x holds NaN or infinite values; give a finite state")
        return x

    def _parameters(self, tolerance: float) -> lorenz96.Model:
        K, J = int(self.K), int(self.J)
        factors, rank = lorenz96.factorize(K, J, tolerance)
        return factors, K, J, float(self.h), float(self.F), rank

    @cached_property
    def _exact(self) -> lorenz96.Model:
        return self._parameters(_EXACT)

    @cached_property
    def _loose(self) -> lorenz96.Model:
        """The projection needs to be only somewhat better than the integrator."""
        return self._parameters(max(_EXACT, min(self.rtol, self.atol) / 100))
