"""Figures of networks: how they trained, what they reconstruct, and the members that they make."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.figure import Figure

from pcanen.geometry.grid import Grid
from pcanen.geometry.patches import Patches
from pcanen.methods.sources.constructed import ConstructedAnalogs
from pcanen.methods.sources.protocol import Context
from pcanen.networks.network import Network, steps_so_far
from pcanen.reports.style import add_legend_above, escape, make_panels
from pcanen.support.arrays import Array

_BANDS = 150  # of a spectrum, evenly spaced in the logarithm
_CURVES = {
    "loss": "training loss",
    "reconstruction_error": "validation RE",
    "rmse": "RMSE of new twins",
    "explained": "% of a cycle's change left unexplained",
}


def draw_curves(networks: Mapping[str, Network]) -> Figure:
    """The training loss, and each kind of score on data that was not trained on."""
    histories = {name: network.training["history"] for name, network in networks.items()}
    keys = [key for key in _CURVES if any(key in row for history in histories.values() for row in history)]
    figure, panels = make_panels(1, len(keys))
    for axes, key in zip(panels, keys, strict=True):
        for colour, (name, history) in enumerate(histories.items()):
            rows = [row for row in history if key in row]
            values = [100 * (1 - row[key]) if key == "explained" else row[key] for row in rows]
            axes.plot([row["step"] for row in rows], values, ".-", color=f"C{colour}", label=escape(name))
        axes.set(xlabel="step", ylabel=_CURVES[key], ylim=(0, None) if key == "explained" else None)
        axes.locator_params("x", nbins=5)
    if any(networks):
        panels[0].legend(frameon=False)
    return figure


def draw_evolution(states: Array, dt: float) -> Figure:
    """A Hovmoeller diagram of a one-dimensional model."""
    figure, (axes,) = make_panels()
    image = axes.imshow(
        states, aspect="auto", origin="lower", cmap="RdBu_r", extent=(0, states.shape[1], 0, dt * len(states))
    )
    axes.set(xlabel="point", ylabel="time")
    figure.colorbar(image)
    return figure


def draw_shifts_and_members(grid: Grid, state: Array, network: Network, patches: int | None, noise: float) -> Figure:
    """Four members over the forecast, coloured by patch."""
    source = ConstructedAnalogs(grid, network, patches=patches, noise=noise)
    members = source(state, Context(4, np.random.default_rng(0)))
    cells = Patches(grid, source.patches, 4).axes[0]
    figure, panels = make_panels(4, 1, height=5.5, sharex=True, sharey=True)
    for axes, member, indices, weights in zip(panels, members, *cells, strict=True):
        axes.plot(state, color="0.8", linewidth=1.6)
        for number, (patch, weight) in enumerate(zip(indices, weights, strict=True)):
            covered = patch[weight > 0]
            within = np.isin(np.arange(grid.size), covered)
            axes.plot(np.where(within, member, np.nan), color=f"C{number % 4}", linewidth=0.5)
            axes.axvline(covered[0] if len(covered) else 0, color="0.3", linewidth=0.7)
        axes.set_ylabel(f"shift {indices[0, 0]}")
    panels[-1].set_xlabel("point")
    return figure


def draw_reconstructions(grid: Grid, state: Array, networks: Sequence[Network]) -> Figure:
    """The liveliest stretch of a state, and what each network makes of it."""
    length = min(200, grid.size)
    roughness = np.abs(np.diff(state, append=state[0]))
    start = int(np.convolve(roughness, np.ones(length), "valid").argmax())
    cells = np.arange(start, start + length)
    figure, panels = make_panels(len(networks), 1, height=0.8 + 1.5 * len(networks), sharex=True, sharey=True)
    for axes, network in zip(panels, networks, strict=True):
        axes.plot(cells, state[cells], color="0.7", linewidth=2)
        axes.plot(cells, _reconstruct(grid, state, network)[cells], linewidth=1)
        axes.set_title(_describe(network), loc="left", size=9)
    panels[-1].set_xlabel("point")
    return figure


def draw_spectra(grid: Grid, states: Array, networks: Sequence[Network]) -> Figure:
    """The amplitude spectrum of states and of each network's reconstruction error, and their ratio."""
    edges = np.unique(np.geomspace(1, grid.size // 2 + 1, _BANDS).round().astype(int))
    wavenumbers = (edges[:-1] + edges[1:] - 1) / 2

    def measure_amplitude(fields: Array) -> Array:
        power = np.mean(np.abs(np.fft.rfft(fields, norm="forward")) ** 2, axis=0)
        return np.asarray(np.sqrt(np.add.reduceat(power, edges[:-1]) / np.diff(edges)))

    figure, (absolute, relative) = make_panels(1, 2)
    signal = measure_amplitude(states)
    absolute.loglog(wavenumbers, signal, color="k", linewidth=0.8, label="state")
    for network in networks:
        error = measure_amplitude(np.array([_reconstruct(grid, state, network) for state in states]) - states)
        absolute.loglog(wavenumbers, error, linewidth=1, label=_describe(network))
        relative.loglog(wavenumbers, error / signal, linewidth=1)
    absolute.set(xlabel="wavenumber", ylabel="amplitude of state and errors")
    relative.set(xlabel="wavenumber", ylabel="relative error")
    add_legend_above(figure, absolute, 2)
    return figure


def _reconstruct(grid: Grid, state: Array, network: Network) -> Array:
    source = ConstructedAnalogs(grid, network, patches=None if network.module.patch else 1, noise=0, shift=False)
    return source(state, Context(1, np.random.default_rng(0)))[0]


def _describe(network: Network) -> str:
    last = network.training["history"][-1]
    steps = steps_so_far(network.training)
    return escape(f"{network.design}, {steps:,} steps, RE {last['reconstruction_error']:.2f}")
