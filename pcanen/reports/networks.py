"""What a report says about networks, and the paper's pictures of its model."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TypeVar

import numpy as np

from pcanen.errors import PcanenError, warn
from pcanen.experiments.nature import nature_run
from pcanen.geometry.grid import Grid
from pcanen.models.lorenz96 import MultiscaleL96
from pcanen.networks.network import Network, steps_so_far
from pcanen.reports import training
from pcanen.reports.page import Section
from pcanen.reports.runs import Run
from pcanen.streams import Stream, generator

Item = TypeVar("Item")
_MOST_NETWORKS = 6
_MOST_STAGES = 4


def sections(twins: list[Run], trained: list[Run]) -> Iterator[Section]:
    """The paper's pictures of the model and the networks, redrawn from the settings."""
    sources = {run.folder.name: str(run.folder / "network.safetensors") for run in trained}
    named = dict.fromkeys(run.settings["method.network"] for run in twins if run.settings.get("method.network"))
    sources |= {"/".join(Path(name).parts[-2:]): name for name in named}
    networks = {}
    for label, source in evenly_chosen(list(sources.items()), _MOST_NETWORKS):
        try:
            networks[label] = Network.load(source)
        except PcanenError as error:
            warn(f"left out of the report: {error}")
    if networks:
        yield Section("Training curves", "", figure=training.curves(networks))

    first = next(iter([*twins, *(run for run in trained if run.settings["library"] is None)]), None)
    if first is None or first.model != "MultiscaleL96":
        return
    model = MultiscaleL96(
        **{key: value for key, value in first.summary["settings"]["model"].items() if key != "_target_"}
    )
    states = nature_run(model, model.grid, 300, 0.05, 9.0, generator(0, Stream.VALIDATION))
    yield Section("Model evolution", "A free run of the model.", figure=training.evolution(states, 0.05))
    autoencoders = [own for own in networks.values() if _encodes(own, model.grid)]
    if not autoencoders:
        return
    best = next((run.settings for run in twins if "method.noise" in run.settings), {})
    patches = None if "patch" in autoencoders[0].architecture else best.get("method.patches") or 4
    figure = training.shifts_and_members(model.grid, states[0], autoencoders[0], patches, best.get("method.noise", 0.5))
    yield Section(
        "Patch shifts and members",
        "Each member's patches in colour, over the forecast in grey.",
        figure=figure,
    )
    if len(trained) == 1:
        stages = evenly_chosen(sorted(trained[0].folder.glob("checkpoints/0*.safetensors")), _MOST_STAGES)
        autoencoders += map(Network.load, stages[:-1])  # the last is the finished network
    autoencoders.sort(key=lambda own: (own.design, steps_so_far(own.training)))
    figure = training.reconstructions(model.grid, states[0], autoencoders)
    yield Section("Reconstructions", "A state that was not trained on, in grey, and its reconstruction.", figure=figure)
    yield Section(
        "Spectra",
        "Averaged over 15 states, and over bands of wavenumbers.",
        figure=training.spectra(model.grid, states[::20], autoencoders),
    )


def evenly_chosen(items: Sequence[Item], most: int) -> list[Item]:
    """All of `items`, or else `most` of them, from the first to the last."""
    places = np.linspace(0, len(items) - 1, min(most, len(items)))
    return [items[round(place)] for place in places]


def _encodes(network: Network, grid: Grid) -> bool:
    try:
        network.check(grid)
    except PcanenError:
        return False
    return network.architecture["kind"] in ("conv", "paper") and grid.size % network.architecture.get("patch", 1) == 0
