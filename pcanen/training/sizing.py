"""How big an emulator is and how long it trains, where the settings leave that to the library."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from pcanen.geometry.cells import find_poles
from pcanen.geometry.grid import Grid
from pcanen.networks.dilated import DilatedEmulator
from pcanen.networks.emulator import Emulator
from pcanen.networks.layers import kernel_sizes
from pcanen.networks.multigrid import MultigridEmulator
from pcanen.support import settings as configs
from pcanen.support.arrays import Array
from pcanen.support.errors import PcanenError, one_of, positive, whole

_SITE_VALUES = 16  # the most that are folded into a site, unless one column has more
_MOST_SINGLE_CELLS = 128**2  # a larger grid has sites of at least 2 cells a side, at about a third of the cost
_BATCH_SITES = 1800
_OPERATIONS = 2.4e13  # the most that the default training spends
_OPTIMISER_SITES = 400  # a step of the optimiser costs as much as this many more sites
_LEAST_STEP = 3e8  # operations that a step's fixed costs are worth
_PASSES = 40  # over the library, after which more steps only learn it by heart
_FEWEST_STEPS = 1000
_MULTIGRID_SITES = 4096  # a grid with more is cut into windows of as many
_MULTIGRID_BATCH_SITES = 8192  # noisier gradients leave an emulator that moves differences worse
_MULTIGRID_OPERATIONS = 4.8e13
_MULTIGRID_PASSES = 16
_WIDEST = 96  # the optimiser preconditions no wider stencil, and without that its steps are too large
_CLIFF = 20.0  # a fall in power by this factor, from one wavenumber to the next, separates two scales


@dataclass(frozen=True)
class Plan:
    """The batches of a training run. `lengths`, `margin` and `overhang` are as in `Windows`."""

    steps: int
    batch: int
    lengths: tuple[int, ...] | None
    margin: int
    overhang: bool
    batch_bytes: float


def choose_design(settings: Mapping[str, Any], grid: Grid) -> str:
    """Multigrid on a plane, unless a setting that only the dilated design has is given."""
    on_plane = len(grid.horizontal) == 2
    if settings["design"] is not None:
        if one_of("design", settings["design"], ("multigrid", "dilated")) == "multigrid" and not on_plane:
            raise PcanenError("design=multigrid needs two horizontal axes; set design=dilated")
        return str(settings["design"])
    usual = configs.load("network", "emulator", {})
    untouched = all(settings[key] == usual[key] for key in ("dilations", "planes"))
    return "multigrid" if on_plane and untouched and settings["wavelength"] in ("auto", None) else "dilated"


def multigrid_architecture(settings: Mapping[str, Any], grid: Grid, places: int) -> dict[str, Any]:
    """The arguments of a `MultigridEmulator`."""
    channels, *sizes = grid.stacked_shape
    stride = _stride(settings, settings["planes"], grid)
    if settings["stride"] is None and math.prod(sizes) > _MOST_SINGLE_CELLS:
        stride = max(stride, 2)
    sites_a_side = math.sqrt(math.prod(sizes)) / stride
    defaults = {
        "width": int(np.clip(16 * math.ceil(channels * stride**2 / 8), 48, _WIDEST)),
        "blocks": 4,
        "levels": int(np.clip(math.log2(sites_a_side / 8), 0, 2)),
    }
    chosen = {
        key: default if settings[key] is None else whole(key, settings[key], int(key != "levels"))
        for key, default in defaults.items()
    }
    return {
        "kind": "emulator",
        "design": "multigrid",
        "periodic": [bool(axis.period) for axis in grid.horizontal],
        "poles": list(find_poles(grid)),
        "channels": channels,
        "places": places,
        "stride": stride,
        **chosen,
    }


def _stride(settings: Mapping[str, Any], usual: Mapping[str, Any], grid: Grid) -> int:
    channels, *sizes = grid.stacked_shape
    widest = min(usual["stride"], (_SITE_VALUES / channels) ** (1 / len(sizes)), max(sizes) / 24)
    return max(1, int(widest)) if settings["stride"] is None else whole("stride", settings["stride"])


def dilated_architecture(settings: Mapping[str, Any], grid: Grid, maps: int, changes: Array) -> dict[str, Any]:
    """The arguments of a `DilatedEmulator`. `changes` is a sample of the library's, (count, layers, *horizontal)."""
    channels, *sizes = grid.stacked_shape
    usual = settings["lines" if len(sizes) == 1 else "planes"]

    def chosen(key: str, default: Any) -> Any:
        return default if settings[key] is None else settings[key]

    stride = _stride(settings, usual, grid)
    width = whole("width", chosen("width", int(np.clip(2 * channels * stride ** len(sizes), usual["width"], 128))))
    dilations = chosen("dilations", usual["dilations"])
    if not isinstance(dilations, list) or not dilations:
        raise PcanenError(f"dilations must list a gap for each block, such as [1,2,1], not {dilations!r}")

    periodic = [bool(axis.period) for axis in grid.horizontal]
    ring = periodic == [True] and grid.mask is None
    wavelength, coarse = settings["wavelength"], None
    if wavelength == "auto":
        wavelength = _separation(changes) if ring else None
    if wavelength is not None:
        wavelength = positive("wavelength", wavelength)
        if not ring or wavelength <= 2:
            raise PcanenError("an emulator's wavelength is for a ring with no mask, and above 2 cells; set it to null")
        given = settings["coarse"]
        coarse = {"width": whole("width", given["width"]), "sizes": kernel_sizes("sizes", given["sizes"])}
    return {
        "kind": "emulator",
        "periodic": periodic,
        "channels": channels,
        "maps": maps,
        "stride": stride,
        "width": width,
        "dilations": [whole("each of dilations", gap) for gap in dilations],
        "wavelength": wavelength,
        "coarse": coarse,
    }


def _separation(changes: Array) -> float | None:
    """The wavelength, in cells, at which the spectrum of changes on a ring falls off a cliff, if it does."""
    size = changes.shape[-1]
    power = np.mean(np.abs(np.fft.rfft(changes)) ** 2, axis=(0, 1))[: size // 8]
    strongest_beyond = np.maximum.accumulate(power[::-1])[::-1]
    falls = power[1:-1] / np.maximum(strongest_beyond[2:], 1e-4 * power.max(initial=1e-30))
    if not falls.size or falls.max() < _CLIFF:
        return None
    return size / (int(falls.argmax()) + 1.5)


def plan(settings: Mapping[str, Any], module: Emulator, grid: Grid, pairs: int) -> Plan:
    """Steps are counted from operations, not timed, so that the same call always gives the same weights."""
    if isinstance(module, MultigridEmulator):
        return _multigrid_plan(settings, module, grid, pairs)
    return _dilated_plan(settings, module, grid, pairs)


def _multigrid_plan(settings: Mapping[str, Any], module: MultigridEmulator, grid: Grid, pairs: int) -> Plan:
    channels, *sizes = grid.stacked_shape
    stride, margin = module.stride, module.halo // 4  # the coarse levels carry little from farther
    longest = (
        stride * math.isqrt(_MULTIGRID_SITES) if settings["window"] is None else whole("window", settings["window"])
    )
    longest, lengths = max(longest, 3 * margin), None
    if math.prod(sizes) > longest**2:
        spans = (size + 2 * margin * wraps for size, wraps in zip(sizes, module.edges.periodic, strict=True))
        lengths = tuple(min(span, longest) for span in spans)
    window = lengths or tuple(sizes)
    sites = math.prod(window) / stride**2
    batch = _batch(settings, _MULTIGRID_BATCH_SITES / sites)
    steps = settings["steps"]
    if steps is None:
        operations = 3 * module.operations(window) * (batch + _OPTIMISER_SITES / sites)
        useful = _MULTIGRID_PASSES * pairs * math.prod(sizes) / (batch * math.prod(window))
        steps = int(round(max(min(_MULTIGRID_OPERATIONS / (_LEAST_STEP + operations), useful), 2 * _FEWEST_STEPS), -1))
    hidden = (len(module.before) + len(module.after) + 2) * module.stem.kernel.shape[1]
    batch_bytes = 60.0 * batch * (sites * hidden + channels * math.prod(window))
    return Plan(whole("steps", steps), batch, lengths, margin, False, batch_bytes)


def _batch(settings: Mapping[str, Any], usual: float) -> int:
    if settings["batch"] is None:
        return int(np.clip(round(usual), 1, 32))
    return whole("batch", settings["batch"])


def _dilated_plan(settings: Mapping[str, Any], module: DilatedEmulator, grid: Grid, pairs: int) -> Plan:
    channels, *sizes = grid.stacked_shape
    stride, margin = module.stride, module.halo // 2
    lengths = None
    if module.wavelength is None:
        usual = max(stride * round(_BATCH_SITES ** (1 / len(sizes))) + 2 * stride, 4 * margin)
        longest = usual if settings["window"] is None else whole("window", settings["window"])
        spans = [
            size + (2 * margin if wraps else stride - 1)
            for size, wraps in zip(sizes, module.edges.periodic, strict=True)
        ]
        lengths = tuple(stride * math.ceil(min(span, max(longest, 3 * margin)) / stride) for span in spans)
    window = lengths or tuple(sizes)
    sites = math.prod(window) / stride ** len(sizes)
    batch = _batch(settings, _BATCH_SITES / sites)

    steps = settings["steps"]
    if steps is None:
        site_operations = module.operations(window) / sites
        affordable = _OPERATIONS / (_LEAST_STEP + 3 * site_operations * (batch * sites + _OPTIMISER_SITES))
        useful = _PASSES * pairs * math.prod(sizes) / (batch * math.prod(window))
        steps = int(round(min(affordable, max(useful, _FEWEST_STEPS)), -1))
    hidden = len(module.fine.blocks) * module.fine.stem.bias.shape[0]
    batch_bytes = 40.0 * batch * (sites * hidden + channels * math.prod(window))
    return Plan(whole("steps", steps), batch, lengths, margin, True, batch_bytes)
