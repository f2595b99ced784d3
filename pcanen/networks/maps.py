"""Fixed fields that tell an emulator where it is. All are (*horizontal, maps)."""

import numpy as np

from pcanen.ensemble.library import Climate
from pcanen.geometry.cells import cell_widths
from pcanen.geometry.grid import Grid
from pcanen.support.arrays import Array, Booleans, Floats, Singles

_MEAN_MAPS = 4  # the most layers whose mean the dilated design is shown
_MOST_STRETCH = 3.5  # cells that are narrower than the usual by more than this, as at a pole, count as that narrow


def geometry_maps(grid: Grid) -> Singles:
    """The cells' inverse widths along each axis, the share of each column that holds data, and the position.

    On the sphere the position is the sine and cosine of the latitude, and the sine of twice it. Otherwise it runs
    from -1 to 1 along each closed axis.
    """
    wet = grid.wet.mean(axis=0, dtype=np.float32)
    maps = []
    for widths in cell_widths(grid):
        usual = np.median(widths[wet > 0]) or 1.0
        maps.append(usual / np.clip(widths, usual / _MOST_STRETCH, usual * _MOST_STRETCH))
    maps.append(wet)
    if grid.spherical:
        latitude = np.radians(grid.columns[..., 0])
        maps += [np.sin(latitude), np.cos(latitude), np.sin(2 * latitude)]
    else:
        maps += _positions(wet.shape, tuple(bool(axis.period) for axis in grid.horizontal))
    return np.stack(maps, axis=-1, dtype=np.float32)


def multigrid_maps(geometry: Array, climate: Climate, mask: Booleans | None) -> Singles:
    """`geometry`, and then the climate's mean in every layer, which the states have had taken off."""
    wet = np.ones(climate.terms.shape[1:], bool) if mask is None else ~mask
    means = np.stack([_mean_pattern(climate, wet, layer) for layer in range(len(wet))], axis=-1, dtype=np.float32)
    return np.concatenate([geometry, means], axis=-1, dtype=np.float32)


def dilated_maps(
    climate: Climate, mask: Booleans | None, periodic: tuple[bool, ...], shape: tuple[int, ...]
) -> Singles:
    """The share of each column that holds data, the position along each closed axis, and the mean of a few layers.

    A ring with one climate throughout has none.
    """
    layers, *sizes = shape
    if climate.terms.shape[-1] < sizes[-1]:
        return np.zeros((*sizes, 0), np.float32)
    wet = np.ones(shape, bool) if mask is None else ~mask
    shown = np.linspace(0, layers - 1, min(layers, _MEAN_MAPS)).astype(int)
    maps = [wet.mean(axis=0), *_positions(tuple(sizes), periodic), *(_mean_pattern(climate, wet, at) for at in shown)]
    return np.stack(maps, axis=-1, dtype=np.float32)


def _positions(sizes: tuple[int, ...], periodic: tuple[bool, ...]) -> list[Floats]:
    places = np.meshgrid(*(np.linspace(-1, 1, size) for size in sizes), indexing="ij")
    return [place for place, wraps in zip(places, periodic, strict=True) if not wraps]


def _mean_pattern(climate: Climate, wet: Booleans, layer: int) -> Floats:
    mean = climate.mean(None)[layer].astype(np.float64)
    values = mean[wet[layer]] if wet[layer].any() else np.zeros(1)
    return np.asarray(wet[layer] * (mean - values.mean()) / max(values.std(), climate.scale[layer].item()))
