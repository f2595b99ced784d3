"""Veros's `acc` set-up, with weather: a basin and a circumpolar channel of 30 x 42 x 15 cells.

    WEATHER=1 veros run channel.py -b jax -s restart_input_filename in.h5 -s restart_output_filename out.h5

WEATHER seeds the anomalies of wind, heat and fresh water. Runs that differ in it drift apart.
"""

import os

import numpy as np
from scipy.ndimage import gaussian_filter
from veros import veros_routine
from veros.core import momentum, numerics, utilities
from veros.core.operators import at, update
from veros.core.operators import numpy as npx
from veros.setups import acc

DAY = 86400.0
SPELL = 20 * DAY  # between two independent patterns of weather
WIDTH = 3.0  # of a pattern, in cells
WIND, HEAT, SALT = 0.04, 2.0, 0.3  # deviations of the stress (N/m2), and of the values that the surface is drawn to


def pattern(seed, spell):
    """Four smooth fields of unit variance, (4, x, y), with Veros's two ghost cells a side."""
    noise = np.random.default_rng([seed, spell]).standard_normal((4, 30, 46))
    smooth = gaussian_filter(noise, (0, WIDTH, WIDTH), mode="wrap") * 2 * np.sqrt(np.pi) * WIDTH
    return np.pad(smooth, ((0, 0), (2, 2), (0, 0)), mode="wrap")


def weather(seed, time):
    """A function of the time alone, so that a run that is stopped and restarted has the same weather."""
    spell, phase = divmod(time / SPELL, 1)
    angle = phase * np.pi / 2
    return np.cos(angle) * pattern(seed, int(spell)) + np.sin(angle) * pattern(seed, int(spell) + 1)


class Channel(acc.ACCSetup):
    seed = int(os.environ.get("WEATHER", 0))
    mean_stress = None

    @veros_routine
    def set_forcing(self, state):
        vs = state.variables
        if self.mean_stress is None:
            self.mean_stress = vs.surface_taux
        eastward, northward, heat, salt = weather(self.seed, float(vs.time))
        vs.surface_taux = self.mean_stress + WIND * eastward * vs.maskU[:, :, -1]
        vs.surface_tauy = WIND * northward * vs.maskV[:, :, -1]
        vs.forc_temp_surface = vs.t_rest * (vs.t_star + HEAT * heat - vs.temp[:, :, -1, vs.tau])
        vs.forc_salt_surface = vs.t_rest * (35 + SALT * salt - vs.salt[:, :, -1, vs.tau])

    @veros_routine
    def set_diagnostics(self, state):
        """Only the archive's run writes snapshots."""
        if state.settings.identifier == "archive":
            state.diagnostics["snapshot"].output_frequency = 5 * DAY
            state.diagnostics["snapshot"].output_variables = ["temp", "salt", "u", "v", "psi"]

    def setup(self):
        super().setup()
        self.refresh(self.state)

    @veros_routine
    def refresh(self, state):
        """Derive from the analysed fields what Veros would read stale: density, the depth-mean flow, and w."""
        vs = state.variables
        numerics.calc_initial_conditions(state)

        # The southern wall is not analysed, but its one value of psi sets the channel's transport. It follows from
        # psi one row in, and the flow between the two.
        first_row = npx.sum(vs.u[2:-2, 2, :, vs.tau] * vs.dzt, axis=1) * vs.dyt[2]
        vs.psi = update(vs.psi, at[:, :2, vs.tau], npx.mean(vs.psi[2:-2, 2, vs.tau] + first_row))

        psi = vs.psi[:, :, vs.tau]
        eastward = -(psi - npx.roll(psi, 1, axis=1)) / vs.dyt
        northward = (psi - npx.roll(psi, 1, axis=0)) / (vs.cosu * vs.dxt[:, None])
        vs.u = with_transport(vs, vs.u, eastward, vs.maskU, vs.hur)
        vs.v = with_transport(vs, vs.v, northward, vs.maskV, vs.hvr)

        following, vs.taup1 = vs.taup1, vs.tau  # Veros computes w at the time level taup1
        momentum.vertical_velocity(state)
        vs.taup1 = following


def with_transport(vs, velocity, transport, wet, inverse_depth):
    """The velocity, shifted in each column so that its integral over depth is `transport`."""
    current = velocity[..., vs.tau]
    shift = (transport - npx.sum(current * wet * vs.dzt, axis=2)) * inverse_depth
    return update(velocity, at[..., vs.tau], utilities.enforce_boundaries(current + shift[..., None] * wet, True))
