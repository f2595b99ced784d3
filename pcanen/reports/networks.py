"""What a report says about networks, and the paper's pictures of its model."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from pcanen.files.coast import find_coast, list_fields
from pcanen.geometry.grid import Grid
from pcanen.models.lorenz96 import MultiscaleL96
from pcanen.models.nature import nature_run
from pcanen.networks.network import Network, steps_so_far
from pcanen.reports import maps, training
from pcanen.reports.page import Section
from pcanen.reports.runs import Run
from pcanen.reports.style import choose_evenly
from pcanen.support.arrays import Array
from pcanen.support.errors import PcanenError, warn
from pcanen.support.streams import Stream, generator

_MOST_NETWORKS = 6
_MOST_STAGES = 4
_CYCLES, _DT, _SPIN_UP = 300, 0.05, 9.0  # of the free run that is pictured


def build_sections(twins: list[Run], trainings: list[Run]) -> Iterator[Section]:
    """The paper's pictures of the model and the networks, redrawn from the settings."""
    networks = _load_networks(twins, trainings)
    if networks:
        yield Section("Training curves", "", figure=training.draw_curves(networks))
    for label, network in networks.items():
        if "differences" in network.training.get("verdict", {}):
            section = show_differences(network)
            yield section.qualify(label) if len(networks) > 1 else section

    model = _rebuild_lorenz96([*twins, *(run for run in trainings if run.settings["library"] is None)])
    if model is None:
        return
    grid = model.grid
    states = nature_run(model, grid, _CYCLES, _DT, _SPIN_UP, generator(0, Stream.VALIDATION))
    yield Section("Model evolution", "A free run of the model.", figure=training.draw_evolution(states, _DT))

    autoencoders = [network for network in networks.values() if _encodes(network, grid)]
    if not autoencoders:
        return
    yield _show_members(grid, states[0], autoencoders[0], twins)
    if len(trainings) == 1:
        stages = choose_evenly(sorted(trainings[0].folder.glob("checkpoints/0*.safetensors")), _MOST_STAGES)
        autoencoders += map(Network.load, stages[:-1])  # the last is the finished network
    autoencoders.sort(key=lambda network: (network.design, steps_so_far(network.training)))
    note = "A state that was not trained on, in grey, and its reconstruction."
    yield Section("Reconstructions", note, figure=training.draw_reconstructions(grid, states[0], autoencoders))
    note = "Averaged over 15 states, and over bands of wavenumbers."
    yield Section("Spectra", note, figure=training.draw_spectra(grid, states[::20], autoencoders))


def _load_networks(twins: list[Run], trainings: list[Run]) -> dict[str, Network]:
    """Some of those that were trained or used, by label."""
    sources = {run.folder.name: str(run.folder / "network.safetensors") for run in trainings}
    for run in twins:
        if name := run.settings.get("method.network"):
            sources["/".join(Path(name).parts[-2:])] = name
    networks = {}
    for label, source in choose_evenly(list(sources.items()), _MOST_NETWORKS):
        try:
            networks[label] = Network.load(source)
        except PcanenError as error:
            warn(f"left out of the report: {error}")
    return networks


def show_differences(network: Network) -> Section:
    """A map of the verdict's regions. Those of a grid that was judged on one tile are only counted."""
    found = network.training["verdict"]["differences"]
    figures = [np.array(found[name], np.float64) for name in ("correlation", "growth")]
    note = (
        f"The emulator is {network.verdict}. The maps show how it moves the difference of two states that it did not "
        "train on, against how the model moved it. Both are 1 where it is right."
    )
    if found.get("tile"):
        grid, coast = Grid(figures[0].shape), None
        note += " The axes count the regions of one tile in the middle of the grid."
    else:
        network = network.on_lattice
        shape, columns = network.normalisation["shape"][1:], network.tensors.get("grid/columns")
        land = None if network.mask is None else network.mask.all(axis=0)
        coordinates = None if columns is None else {"lat": columns[..., 0], "lon": columns[..., 1]}
        grid, coast = Grid(shape, False, land, coordinates), find_coast(list_fields(network=network))
        starts = [np.arange(count) * size // count for count, size in zip(figures[0].shape, shape, strict=True)]
        regions = np.ix_(
            *(np.searchsorted(own, range(size), "right") - 1 for own, size in zip(starts, shape, strict=True))
        )
        figures = [grid.restore(values[regions]) for values in figures]
    return Section("How it moves differences", note, figure=maps.draw_differences(grid, figures[0], figures[1], coast))


def _rebuild_lorenz96(runs: list[Run]) -> MultiscaleL96 | None:
    """The first run's model, if that is the paper's."""
    if not runs or runs[0].model != "MultiscaleL96":
        return None
    settings = runs[0].summary["settings"]["model"]
    return MultiscaleL96(**{key: value for key, value in settings.items() if key != "_target_"})


def _show_members(grid: Grid, state: Array, network: Network, twins: list[Run]) -> Section:
    """With the patches and noise of the best twin that has them."""
    settings = next((run.settings for run in twins if "method.noise" in run.settings), {})
    patches = None if "patch" in network.architecture else settings.get("method.patches") or 4
    figure = training.draw_shifts_and_members(grid, state, network, patches, settings.get("method.noise", 0.5))
    note = "Each member's patches in colour, over the forecast in grey."
    return Section("Patch shifts and members", note, figure=figure)


def _encodes(network: Network, grid: Grid) -> bool:
    try:
        network.check(grid)
    except PcanenError:
        return False
    return network.architecture["kind"] in ("conv", "paper") and grid.size % network.architecture.get("patch", 1) == 0
