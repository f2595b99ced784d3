"""One pass over a library, which finds its land, its static fields, and its blank or broken states."""

import math
from dataclasses import dataclass

import numpy as np

from pcanen.files.cf.limits import full_turn
from pcanen.files.faulty_states import (
    describe_mismatch,
    find_blank_states,
    find_holed_states,
    find_outlying_states,
    unwrap_angles,
)
from pcanen.files.stored import StoredStates
from pcanen.files.tally import Tally
from pcanen.support.arrays import Array, Indices
from pcanen.support.progress import track

_BATCH_VALUES = 2**26  # between steps of the progress bar


@dataclass(frozen=True, eq=False)
class Survey:
    """The tallies of the `kept` rows, and for each other row the variable that shows its fault and what that is.

    `unlike` tells of each variable whose numbers are not of the forecast's size in any state.
    """

    tallies: dict[str, Tally]
    kept: Indices
    faults: dict[int, tuple[str, str]]
    unlike: dict[str, str]


def survey_library(states: StoredStates, forecast: Array | None = None) -> Survey:
    """Read every state once, and those with faults again. A `forecast` shows which of two groups is the sound one."""
    tallies = _tally_states(states)
    judged = {}
    for name, tally in tallies.items():
        sample = None if forecast is None else forecast[states.cells[name]].flat[tally.sampled]
        field = states.series[name].files[0].vector.fields[name]
        turn = full_turn(name, field.variable) if field.conversion == (1, 0) else None
        judged[name] = unwrap_angles(tally, sample, turn) if turn else (tally, sample)

    faults: dict[int, tuple[str, str]] = {}
    for name, tally in tallies.items():
        for row, fault in find_blank_states(tally).items():
            faults.setdefault(row, (name, fault))
    for name, (tally, sample) in judged.items():
        sound = np.setdiff1d(np.arange(len(states)), list(faults))
        for row, fault in (find_holed_states(tally, sound) | find_outlying_states(tally, sound, sample)).items():
            faults[row] = name, fault
    if faults:
        _remove_states(tallies, states, np.array(sorted(faults)))

    kept = np.setdiff1d(np.arange(len(states)), list(faults))
    mismatches = {
        name: sample is not None and describe_mismatch(tally, kept, sample) for name, (tally, sample) in judged.items()
    }
    unlike = {name: words for name, words in mismatches.items() if words}
    return Survey(tallies, kept, dict(sorted(faults.items())), unlike)


def _tally_states(states: StoredStates) -> dict[str, Tally]:
    tallies = {}
    for name, cells in states.cells.items():
        shape = tuple(cut.stop - (cut.start or 0) for cut in cells)
        offsets = {file.vector.fields[name].conversion[1] for file in states.series[name].files} - {0}
        tallies[name] = Tally(shape, len(states), sorted(offsets))
    batch = max(1, _BATCH_VALUES // math.prod(states.shape))
    for start in track(range(0, len(states), batch), "Checking the library"):
        rows = np.arange(start, min(start + batch, len(states)))
        for name, tally in tallies.items():
            for levels in tally.pieces(states.whole_layers):
                for places, values in states.blocks(name, rows, (levels,)):
                    tally.add(rows[places], levels, values)
    return tallies


def _remove_states(tallies: dict[str, Tally], states: StoredStates, rows: Indices) -> None:
    for name, tally in tallies.items():
        for levels in tally.pieces(states.whole_layers):
            for _, values in states.blocks(name, rows, (levels,)):
                tally.remove(levels, values)
