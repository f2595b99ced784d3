"""Figures of networks: how they trained, what they reconstruct, and the members that they make."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.figure import Figure

from pcanen.arrays import Array
from pcanen.geometry.grid import Grid
from pcanen.geometry.patches import Patches
from pcanen.networks.network import Network, steps_so_far
from pcanen.reports.style import panels, plain
from pcanen.sources.constructed import ConstructedAnalogs
from pcanen.sources.protocol import Context

_BANDS = 150  # of a spectrum, evenly spaced in the logarithm
_CURVES = {
    "loss": "training loss",
    "reconstruction_error": "validation RE",
    "rmse": "RMSE of new twins",
    "explained": "% of a cycle's change left unexplained",
}


def curves(networks: Mapping[str, Network]) -> Figure:
    """The training loss, and each kind of score on data that was not trained on."""
    histories = {name: network.training["history"] for name, network in networks.items()}
    keys = [key for key in _CURVES if any(key in row for history in histories.values() for row in history)]
    figure, axes = panels(1, len(keys))
    for own, key in zip(axes, keys, strict=True):
        for colour, (name, history) in enumerate(histories.items()):
            rows = [row for row in history if key in row]
            values = [100 * (1 - row[key]) if key == "explained" else row[key] for row in rows]
            own.plot([row["step"] for row in rows], values, ".-", color=f"C{colour}", label=plain(name))
        own.set(xlabel="step", ylabel=_CURVES[key], ylim=(0, None) if key == "explained" else None)
        own.locator_params("x", nbins=5)
    if any(networks):
        axes[0].legend(frameon=False)
    return figure


def evolution(states: Array, dt: float) -> Figure:
    """A Hovmoeller diagram of a one-dimensional model."""
    figure, (axes,) = panels()
    image = axes.imshow(
        states, aspect="auto", origin="lower", cmap="RdBu_r", extent=(0, states.shape[1], 0, dt * len(states))
    )
    axes.set(xlabel="point", ylabel="time")
    figure.colorbar(image)
    return figure


def shifts_and_members(grid: Grid, state: Array, network: Network, patches: int | None, noise: float) -> Figure:
    """Four members over the forecast, coloured by patch."""
    source = ConstructedAnalogs(grid, network, patches=patches, noise=noise)
    members = source(state, Context(4, np.random.default_rng(0)))
    cells = Patches(grid, source.patches, 4).axes[0]
    figure, axes = panels(4, 1, height=5.5, sharex=True, sharey=True)
    for own, member, indices, weights in zip(axes, members, *cells, strict=True):
        own.plot(state, color="0.8", linewidth=1.6)
        for number, owned in enumerate(row[weight > 0] for row, weight in zip(indices, weights, strict=True)):
            own.plot(
                np.where(np.isin(np.arange(grid.size), owned), member, np.nan),
                color=f"C{number % 4}",
                linewidth=0.5,
            )
            own.axvline(owned[0] if len(owned) else 0, color="0.3", linewidth=0.7)
        own.set_ylabel(f"shift {indices[0, 0]}")
    axes[-1].set_xlabel("point")
    return figure


def reconstructions(grid: Grid, state: Array, networks: Sequence[Network]) -> Figure:
    """The liveliest stretch of a state, and what each network makes of it."""
    length = min(200, grid.size)
    start = int(np.convolve(np.abs(np.diff(state, append=state[0])), np.ones(length), "valid").argmax())
    cells = np.arange(start, start + length)
    figure, axes = panels(len(networks), 1, height=0.8 + 1.5 * len(networks), sharex=True, sharey=True)
    for own, network in zip(axes, networks, strict=True):
        own.plot(cells, state[cells], color="0.7", linewidth=2)
        own.plot(cells, _reconstructed(grid, state, network)[cells], linewidth=1)
        own.set_title(_label(network), loc="left", size=9)
    axes[-1].set_xlabel("point")
    return figure


def spectra(grid: Grid, states: Array, networks: Sequence[Network]) -> Figure:
    """The amplitude spectrum of states and of each network's reconstruction error, and their ratio."""
    edges = np.unique(np.geomspace(1, grid.size // 2 + 1, _BANDS).round().astype(int))
    wavenumbers = (edges[:-1] + edges[1:] - 1) / 2

    def amplitude(fields: Array) -> Array:
        power = np.mean(np.abs(np.fft.rfft(fields, norm="forward")) ** 2, axis=0)
        return np.asarray(np.sqrt(np.add.reduceat(power, edges[:-1]) / np.diff(edges)))

    figure, (absolute, relative) = panels(1, 2)
    signal = amplitude(states)
    absolute.loglog(wavenumbers, signal, color="k", linewidth=0.8, label="state")
    for network in networks:
        error = amplitude(np.array([_reconstructed(grid, state, network) for state in states]) - states)
        absolute.loglog(wavenumbers, error, linewidth=1, label=_label(network))
        relative.loglog(wavenumbers, error / signal, linewidth=1)
    absolute.set(xlabel="wavenumber", ylabel="amplitude of state and errors")
    relative.set(xlabel="wavenumber", ylabel="relative error")
    figure.legend(*absolute.get_legend_handles_labels(), frameon=False, loc="outside upper center", ncols=2, fontsize=9)
    return figure


def _reconstructed(grid: Grid, state: Array, network: Network) -> Array:
    source = ConstructedAnalogs(grid, network, patches=None if network.module.patch else 1, noise=0, shift=False)
    return source(state, Context(1, np.random.default_rng(0)))[0]


def _label(network: Network) -> str:
    last, steps = network.training["history"][-1], steps_so_far(network.training)
    return plain(f"{network.design}, {steps:,} steps, RE {last['reconstruction_error']:.2f}")
