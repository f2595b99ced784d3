"""How the members' anomalies are transformed. The mean is the Kalman filter's in every scheme.

With S as in `kernels/local_weights.py`, the anomalies x become T x:

    etkf:   T = (I + S)^-1/2, the symmetric root, which gives the Kalman filter's covariance (Hunt et al. 2007)
    denkf:  T = (I + (I + S)^-1) / 2, which is half the gain (Sakov and Oke 2008)

The DEnKF needs one Cholesky factor where the root needs about eight. It leaves a little more spread, and never
takes away more than half of it in one analysis.
"""

import math
from typing import NamedTuple

import numpy as np

from pcanen.support.arrays import Floats

SCHEMES = ("etkf", "denkf")


class PartialFractions(NamedTuple):
    """T = constant I + sum share (S + shift I)^-1, which is I where S is 0."""

    constant: float
    shifts: Floats
    shares: Floats


HALF_GAIN = PartialFractions(0.5, np.ones(1), np.full(1, 0.5))
TRIANGULAR = PartialFractions(0.0, np.empty(0), np.empty(0))  # asks the kernel for the Cholesky factor instead


def expand_inverse_root(largest: float, tolerance: float) -> PartialFractions:
    """(1 + s)^-1/2, for s from 0 to `largest`.

    It is the midpoint rule for (2 / pi) integral dt / (1 + s + t^2), with t an elliptic function (Hale, Higham
    and Trefethen 2008). Ten Cholesky factors so give a matrix's root several times faster than its eigenvectors.
    """
    from scipy.special import ellipj, ellipk

    if not largest > 0:
        return PartialFractions(0.0, np.ones(1), np.ones(1))
    condition = min(1 + largest, 1e9)
    count = math.ceil(math.log(4 / tolerance) * (math.log(condition) + 3) / (2 * math.pi**2))
    parameter = 1 - 1 / condition
    step = ellipk(parameter) / count
    sn, cn, dn, _ = ellipj(step * (np.arange(count) + 0.5), parameter)
    return PartialFractions(0.0, 1 + (sn / cn) ** 2, 2 / math.pi * step * dn / cn**2)
