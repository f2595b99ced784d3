"""DAPPER's serial localized filter on the standard experiment: a cycle for each line read, and its time back.

Run in DAPPER's environment, from the top of the checkout:  python -m bench.dapper.cycle MEMBERS RADIUS INFLATION
"""

import sys
import time
from typing import Any

import dapper.mods as modelling
import dapper.stats
import dapper.tools.progressbar
import numpy as np
from dapper.da_methods import SL_EAKF
from dapper.tools.localization import nd_Id_localization

from bench.numpy_baselines import J, K, forecast

CYCLES, DT = 60, 0.2


def main(members: int, radius: float, inflation: float) -> None:
    rng, observed = np.random.default_rng(0), np.arange(0, K * J, 4)
    truth = [forecast(rng.standard_normal(K * J), 9.0)]
    for _ in range(CYCLES):
        truth.append(forecast(truth[-1], DT))
    observations = [state[observed] + 0.5**0.5 * rng.standard_normal(len(observed)) for state in truth[1:]]

    def step(ensemble: Any, start: float, dt: float) -> Any:
        print("ready", time.process_time(), flush=True)
        if not sys.stdin.readline():
            sys.exit()
        return np.array([forecast(member, dt) for member in ensemble])

    operator = modelling.partial_Id_Obs(K * J, observed)
    operator |= {"noise": 0.5, "localizer": nd_Id_localization((K * J,), obs_inds=observed)}
    system = modelling.HiddenMarkovModel(
        {"M": K * J, "model": step, "noise": 0},
        operator,
        modelling.Chronology(DT, dko=1, Ko=CYCLES - 1, BurnIn=0),
        modelling.RV(M=K * J, func=lambda count: truth[0] + 0.3 * rng.standard_normal((count, K * J))),
    )
    dapper.tools.progressbar.disable_progbar = True
    dapper.stats.Stats.assess = lambda *_, **__: None  # our cycle is timed without scores too
    method = SL_EAKF(N=members, loc_rad=radius, taper="Gauss", ordr="mono", infl=inflation**0.5)
    method.assimilate(system, np.array(truth), np.array(observations))


if __name__ == "__main__":
    main(int(sys.argv[1]), float(sys.argv[2]), float(sys.argv[3]))
