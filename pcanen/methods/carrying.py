"""The spread of the members that go on to the next cycle."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from pcanen.ensemble.store import Store, cell_by_cell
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
    spread = cell_by_cell(lambda after, before: after + relaxation * (before - after), posterior.spread, before)
    _rescale(posterior.members, posterior.spread, spread)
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
    own, members = measure_spread(parts[0].draw.anomalies), posterior.members[slot.start : slot.stop]
    ceiling, spread = _scale(own, factors, grid), posterior.spread
    if len(parts) > 1:
        spread = cell_by_cell(lambda variance: np.sqrt(variance) / slot.scale, members.variance())
    if not parts[-1].draw.moved:
        static = _scale(measure_spread(parts[-1].draw.anomalies), tuning.factors[-1] / 9, grid)
        ceiling = cell_by_cell(np.maximum, ceiling, static)
    elif options.spread == "auto":
        ceiling = cell_by_cell(_keep_what_was_used, ceiling, _scale(own, np.full_like(factors, stated), grid), spread)
    limited = cell_by_cell(partial(np.minimum, dtype=spread.dtype), spread, ceiling)
    _rescale(members, spread, limited)
    return posterior._replace(spread=limited) if len(parts) == 1 else posterior


def _keep_what_was_used(widened: Array, brought: Array, updated: Array) -> Array:
    return np.asarray(brought + np.maximum(1 - ratio(updated, widened) ** 2, 0) * (widened - brought))


def _rescale(members: Store, spread: Array, wanted: Array) -> None:
    members.multiply(cell_by_cell(lambda new, old: ratio(new, old).astype(members.dtype), wanted, spread))


def _scale(spread: Array, factors: Array, grid: Grid) -> Array:
    scales = np.sqrt(factors)[grid.layer_variables, None]
    return cell_by_cell(np.multiply, spread.reshape(len(scales), -1), scales).reshape(grid.shape)
