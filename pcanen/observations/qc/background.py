"""The background check: is the value near enough to the forecast, for the errors of both?"""

from pcanen.observations.space import ObsSpace


def background_check(space: ObsSpace, threshold: float) -> ObsSpace:
    """Reject a row whose innovation d has d^2 > threshold^2 (B + R) (ECMWF 2014).

    B is `space.background_variance`, which `background_error.py` has sized by the innovations themselves. So an
    ensemble whose spread is too small does not lock the observations out.
    """
    too_far = space.innovation**2 > threshold**2 * (space.background_variance + space.variance)
    return space.reject(too_far, "background")
