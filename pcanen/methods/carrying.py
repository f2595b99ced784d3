"""The spread of the members that go on to the next cycle."""

from collections.abc import Sequence

import numpy as np

from pcanen.geometry.grid import Grid
from pcanen.methods.covariance import Observed, Tuning
from pcanen.methods.options import Options
from pcanen.methods.parts import Slot
from pcanen.support.arrays import Array, ratio
from pcanen.tiles.pieces import measure_spread
from pcanen.update.protocol import Posterior, Prior


def relax(posterior: Posterior, prior: Prior, relaxation: float) -> Posterior:
    """RTPS (Whitaker and Hamill 2012): the spread goes that share of the way back to what it was before the update."""
    if not relaxation:
        return posterior
    before = prior.scale_field(measure_spread(prior.anomalies))
    spread = posterior.spread + relaxation * (before - posterior.spread)
    posterior.members.multiply(ratio(spread, posterior.spread).astype(posterior.members.dtype))
    return posterior._replace(spread=spread)


def limit_forecasts(
    posterior: Posterior, parts: Sequence[Observed], tuning: Tuning, slot: Slot, options: Options
) -> Posterior:
    """Leave the true forecasts no more spread in any cell than they brought, or than a third of B's if that is more.

    Only observations take back what the innovations add. So the spread would otherwise grow without end at the depths,
    in the variables and on the days that nothing observes. With no B, a cell keeps as much of what `spread=auto` added
    as the update took off there, so an ensemble that is far too narrow recovers where it is observed.
    """
    stated = 1.0 if options.inflation == "auto" else tuning.inflation
    factors, grid = stated * tuning.factors[0], parts[0].draw.anomalies.grid
    own = measure_spread(parts[0].draw.anomalies)
    ceiling = _scale(own, factors, grid)
    members = posterior.members[slot.start : slot.stop]
    spread = posterior.spread if len(parts) == 1 else np.sqrt(members.variance()) / slot.scale
    if not parts[-1].draw.moved:
        ceiling = np.maximum(ceiling, _scale(measure_spread(parts[-1].draw.anomalies), tuning.factors[-1], grid) / 3)
    elif options.spread == "auto":
        brought = _scale(own, np.full_like(factors, stated), grid)
        ceiling = brought + np.maximum(1 - ratio(spread, ceiling) ** 2, 0) * (ceiling - brought)
    shrinkage = np.minimum(ratio(ceiling, spread), 1)
    members.multiply(shrinkage.astype(members.dtype))
    return posterior._replace(spread=spread * shrinkage) if len(parts) == 1 else posterior


def _scale(spread: Array, factors: Array, grid: Grid) -> Array:
    scales = np.sqrt(factors)[grid.layer_variables, None]
    return np.asarray(spread.reshape(len(scales), -1) * scales).reshape(grid.shape)
