"""What the members say at one lead time, and all lead times as a dataset."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from pcanen.cycle.constraints.rules import Rules
from pcanen.ensemble.store import Store
from pcanen.files.dates import add_seconds
from pcanen.files.timeline import Timeline
from pcanen.forecasting.long_run import LongRun
from pcanen.geometry.grid import Grid
from pcanen.support.arrays import Array, Floats
from pcanen.support.errors import PcanenError, floats, one_of


class Wanted(NamedTuple):
    quantiles: Floats
    thresholds: dict[str, Floats]

    @classmethod
    def of(cls, quantiles: Any, thresholds: Any, grid: Grid) -> "Wanted":
        shares = np.unique(floats("quantiles", [] if quantiles is None else quantiles))
        if not ((shares > 0) & (shares < 1)).all():
            raise PcanenError(f"quantiles must be between 0 and 1, as in [0.1, 0.9], not {quantiles!r}")
        if not isinstance(thresholds, Mapping | None):
            raise PcanenError(f"thresholds must be by variable, as in {{rain: [1, 10]}}, not {thresholds!r}")
        by_name = {}
        for name, given in (thresholds or {}).items():
            values = np.unique(floats(f"the thresholds of {name}", given))
            if not (len(values) and np.isfinite(values).all()):
                raise PcanenError(f"the thresholds of {name} must be finite numbers, not {given!r}")
            by_name[one_of("a variable in thresholds", name, list(grid.variables))] = values
        return cls(shares, by_name)


class Lead(NamedTuple):
    """States with NaN on land. `chances` has for each variable (thresholds, its layers, *horizontal)."""

    state: Array
    spread: Array
    quantiles: list[Array]
    chances: dict[str, Array]


def summarize(state: Array, anomalies: Store, wanted: Wanted, rules: Rules) -> Lead:
    """The members are the `state` plus each of `anomalies`, within each variable's bounds.

    The k-th least of N members stands for the quantile k / (N + 1), which is right if the truth is like one more.
    """
    transforms, grid = rules.transforms, rules.transforms.grid
    encoded, limits = transforms.encode(state), rules.limits().reshape(2, -1, *[1] * (state.ndim - 1))

    def add(anomaly: Array) -> Array:
        return transforms.decode(encoded + anomaly, encoded, state).clip(*limits).astype(state.dtype)

    quantiles = []
    if count := len(wanted.quantiles):
        offsets = anomalies.across(lambda cells: np.quantile(cells, wanted.quantiles, 0, method="weibull"), count)
        quantiles = [grid.restore(add(offset)) for offset in offsets]
    chances = {
        name: np.zeros((len(values), *state[grid.variables[name]].shape), np.float32)
        for name, values in wanted.thresholds.items()
    }
    for member in map(add, anomalies) if chances else ():
        for name, values in wanted.thresholds.items():
            chances[name] += np.less.outer(values, member[grid.variables[name]])
    for name, counts in chances.items():
        chances[name] = np.where(grid.wet[grid.variables[name]], counts / len(anomalies), np.nan)
    spread = transforms.decode_spread(np.sqrt(anomalies.variance()), state)
    return Lead(grid.restore(state), grid.restore(spread), quantiles, chances)


def as_dataset(leads: Sequence[Lead], wanted: Wanted, run: LongRun) -> xr.Dataset:
    first, dated = run.records[0], run.previous.clock.dated
    timeline = Timeline(run.inputs.file, 0, np.array([record.time for record in run.records]))
    timeline.add_states([lead.state for lead in leads])
    timeline.add_states([lead.spread for lead in leads], "_spread", "standard deviation")
    if len(wanted.quantiles):
        timeline.dataset.coords["quantile"] = wanted.quantiles
        states = [quantile for lead in leads for quantile in lead.quantiles]
        timeline.add_states(states, "_quantile", "quantile", along="quantile")
    for name, values in wanted.thresholds.items():
        along, units = f"{name}_threshold", timeline.dataset[name].attrs.get("units")
        timeline.dataset.coords[along] = along, values, {} if units is None else {"units": units}
        fields = (field for lead in leads for field in lead.chances[name])
        timeline.add(name, fields, "_above", along, units="1", long_name=f"chance that {name} is above the threshold")
    start = add_seconds(first.time, -first.lead) if dated else first.time - first.lead
    reference = xr.Variable((), start, {"standard_name": "forecast_reference_time"})
    return timeline.dataset.assign_coords(forecast_reference_time=reference)
