"""A fixed sparse map from a mesh to a lattice, on which a network can work, and back.

Each way it is kriging from the nearest points. A vector whose components point another way at each cell, as on a
cubed sphere or across a mesh's edges, is eastward and northward on the lattice.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from pcanen.geometry import kriging, mesh
from pcanen.geometry.grid import Grid, Layer
from pcanen.geometry.metric import EARTH_RADIUS
from pcanen.geometry.surface import Surface
from pcanen.networks.network import Network
from pcanen.support.arrays import Array, Floats, Indices, Singles
from pcanen.support.errors import PcanenError

_NEIGHBOURS = 16  # that each value is found from; a vector's takes half as many again
_MOST_CELLS, _MOST_WITH_LAND = 4, 8  # of the lattice, for each cell of the mesh
_COMPASS = {"east": 0.0, "north": math.pi / 2}


def lay_lattice(grid: Grid) -> Grid:
    """Rows and columns over a mesh, as far apart as its typical cells, unless that would make too many."""
    from scipy.spatial import cKDTree

    positions = grid.centre.positions[grid.centre.sea]
    points = grid.metric.embedded(positions)
    tree, rank = cKDTree(points), min(6, len(points) - 1)
    areas = np.pi * tree.query(points, [rank + 1])[0] ** 2 / max(rank, 1)
    step = math.sqrt(max(np.median(areas), areas.mean() / _MOST_CELLS)) or 1.0
    axes, wraps = _span(positions, step, grid.spherical)
    if (excess := math.prod(map(len, axes.values())) / (_MOST_WITH_LAND * len(points))) > 1:
        step *= math.sqrt(excess)
        axes, wraps = _span(positions, step, grid.spherical)

    cells = np.stack(np.meshgrid(*axes.values(), indexing="ij"), axis=-1)
    flat = cells.reshape(-1, 2)
    inside = ~mesh.stencil(points / EARTH_RADIUS if grid.spherical else points, flat).outside
    inside |= tree.query(grid.metric.embedded(flat))[0] < step / math.sqrt(2)
    layers, wet = [], []
    for names, channels in _list_groups(grid).items():
        surface, own = grid.surfaces[names[0]], grid.variables[names[0]]
        nearest = cKDTree(grid.metric.embedded(surface.positions)).query(grid.metric.embedded(flat))[1]
        for channel in channels:
            layers += [Layer(channel, float(level)) for level in range(len(own))]
            wet.append(grid.wet[own][:, nearest] & inside)
    mask = ~np.concatenate(wet).reshape(len(layers), *cells.shape[:2])
    return Grid(mask.shape, (False, wraps), mask, axes, layers=layers)


def _span(positions: Floats, step: float, spherical: bool) -> tuple[dict[str, Floats], bool]:
    """The axes of cells at most `step` wide that cover `positions`, and whether the second goes round the globe."""

    def centres(low: float, high: float, count: float) -> Floats:
        edges = np.linspace(low, high, max(math.ceil(count), 2) + 1)
        return (edges[1:] + edges[:-1]) / 2

    def cover(values: Floats, width: float, limit: float = math.inf) -> Floats:
        low, high = max(values.min() - width / 2, -limit), min(values.max() + width / 2, limit)
        return centres(low, high, (high - low) / width)

    if not spherical:
        return {"y": cover(positions[:, 0], step), "x": cover(positions[:, 1], step)}, False
    height = math.degrees(step / EARTH_RADIUS)
    lat, lon = positions[:, 0], np.sort(positions[:, 1] % 360)
    width = height / math.cos(math.radians(np.abs(lat).min()))
    gaps = np.diff(lon, append=lon[0] + 360)
    if gaps.max() > 3 * width:
        west = lon[gaps.argmax()] + gaps.max() - 360
        return {"lat": cover(lat, height, 90), "lon": cover(np.array([west, west + 360 - gaps.max()]), width)}, False
    poles = [pole for pole in (-90, 90) if np.abs(lat - pole).min() < 2 * height]
    return {"lat": cover(np.append(lat, poles), height, 90), "lon": centres(0, 360, 8 * math.ceil(45 / width))}, True


def _list_groups(grid: Grid) -> dict[tuple[str, ...], tuple[str, ...]]:
    """The mesh's variables that are mapped together, and the lattice's variables that they make."""
    groups = {}
    for pair in grid.vectors:
        names = tuple(name for name in pair if name is not None)
        has_angles = all(grid.surfaces[name].angle is not None for name in names)
        if has_angles and len({len(grid.variables[name]) for name in names}) == 1:
            groups[names] = tuple(f"{names[0]} {point}" for point in _COMPASS)
    return groups | {(name,): (name,) for name in grid.variables if not any(name in names for names in groups)}


def read_lattice(network: Network, spherical: bool) -> Grid:
    """The lattice of a network that was trained on one for a mesh."""
    axes = dict(
        zip(("lat", "lon") if spherical else ("y", "x"), (network.tensors[f"grid/{n}"] for n in (0, 1)), strict=True)
    )
    shape, layers = network.normalisation["shape"], network.normalisation["layers"]
    return Grid(shape, network.architecture["periodic"], network.mask, axes, layers=layers)


class _Points(NamedTuple):
    """Cartesian `points`, their flat `cells` among the layers of one level, and the directions of their components."""

    points: Floats
    cells: Indices
    axes: Floats
    size: int

    @classmethod
    def of(cls, grid: Grid, components: list[tuple[Surface, Any]]) -> "_Points":
        """Each of `components` is a surface and the angles there, or None for a scalar."""
        parts = []
        for number, (surface, angles) in enumerate(components):
            cells = np.flatnonzero(surface.sea)
            positions = surface.positions.reshape(-1, 2)[cells]
            axes = np.ones((len(cells), 1))
            if angles is not None:
                axes = kriging.directions(positions, np.broadcast_to(angles, surface.shape).ravel()[cells])
            parts.append((grid.metric.embedded(positions), number * grid.layer_size + cells, axes))
        points, cells, axes = map(np.concatenate, zip(*parts, strict=True))
        return cls(points, cells, axes, len(components) * grid.layer_size)


def _interpolation(sources: _Points, targets: _Points, step: float) -> Any:
    """A sparse matrix. Sources within half a `step` are averaged first, so that fine detail is not aliased."""
    from scipy import sparse
    from scipy.spatial import cKDTree

    keys = np.hstack([np.floor(2 * sources.points / step), np.rint(2 * sources.axes)])
    _, boxes, counts = np.unique(keys, axis=0, return_inverse=True, return_counts=True)
    means = sparse.csr_array((1 / counts[boxes], (boxes, np.arange(len(boxes)))))
    points, axes = means @ sources.points, means @ sources.axes
    count = min(_NEIGHBOURS * (3 if axes.shape[1] > 1 else 2) // 2, len(points))
    near = cKDTree(points).query(targets.points, range(1, count + 1))[1]
    weights = kriging.weights(points[near], targets.points, axes[near], targets.axes)
    matrix = sparse.csr_array(
        (weights.ravel(), (targets.cells.repeat(count), near.ravel())), (targets.size, len(points))
    )
    picks = sparse.csr_array((1 / counts[boxes], (boxes, sources.cells)), (len(points), sources.size))
    return (matrix @ picks).astype(np.float32)


class _Group(NamedTuple):
    """`layers` and `channels` are (levels, variables), of the mesh and of the lattice."""

    layers: Indices
    channels: Indices
    there: Any
    back: Any


class Remap:
    """Fields are (count, layers, *horizontal), and zero in masked cells."""

    def __init__(self, grid: Grid, lattice: Grid) -> None:
        self.grid, self.lattice = grid, lattice
        self._matrices: dict[Any, tuple[Any, Any]] = {}
        self._groups = []
        groups = {(name,): (name,) for name in grid.variables} | _list_groups(grid)
        for names, channels in groups.items():
            if set(channels) <= lattice.variables.keys():
                layers = np.stack([grid.variables[name] for name in names], axis=1)
                own = np.stack([lattice.variables[channel] for channel in channels], axis=1)
                self._groups.append(_Group(layers, own, *self._find_matrices(names, is_vector=names != channels)))
        if sum(group.layers.size for group in self._groups) != grid.stacked_shape[0]:
            raise PcanenError(
                "the network needs the directions of the mesh's vectors; give the grid file of its training"
            )

    def _find_matrices(self, names: tuple[str, ...], *, is_vector: bool) -> tuple[Any, Any]:
        """To the lattice, and back. Scalars at the same points share theirs."""
        grid, lattice = self.grid, self.lattice
        key = names if is_vector else grid.surfaces[names[0]]
        if key not in self._matrices:
            ours: list[tuple[Surface, Any]] = [(grid.surfaces[names[0]], None)]
            theirs: list[tuple[Surface, Any]] = [(lattice.centre, None)]
            if is_vector:
                turns = {name: _COMPASS["north"] * pair.index(name) for pair in grid.vectors for name in pair if name}
                ours = [(grid.surfaces[name], np.asarray(grid.surfaces[name].angle) + turns[name]) for name in names]
                theirs = [(lattice.centre, angle) for angle in _COMPASS.values()]
            ends, step = (_Points.of(grid, ours), _Points.of(lattice, theirs)), lattice.steps[0]
            self._matrices[key] = _interpolation(*ends, step), _interpolation(*ends[::-1], step)
        return self._matrices[key]

    def to_lattice(self, fields: Array) -> Singles:
        maps = [(group.layers, group.channels, group.there) for group in self._groups]
        return _apply(fields, maps, self.lattice)

    def to_mesh(self, fields: Array) -> Singles:
        return _apply(fields, [(group.channels, group.layers, group.back) for group in self._groups], self.grid)

    def state_on_lattice(self, state: Array) -> Singles:
        """One state. Each scalar's mean is taken off and put back, so that land does not draw it toward zero."""
        means, on_lattice = np.zeros((len(state), 1)), np.zeros((self.lattice.stacked_shape[0], 1, 1))
        for group in self._groups:
            if group.channels.shape[1] == 1:
                layers = group.layers[:, 0]
                means[layers, 0] = state[layers].sum(axis=1) / self.grid.wet_counts[layers].clip(1)
                on_lattice[group.channels[:, 0], 0] = means[layers]
        fields = self.to_lattice(((state - means) * self.grid.wet)[None])[0] + on_lattice
        return np.asarray(fields * self.lattice.wet, np.float32)

    def forcing_on_lattice(self, fields: Array) -> Singles:
        """Scalars (count, layers, cells) at any of the mesh's sets of points, with NaN beyond those and in gaps."""
        size = np.flatnonzero(np.isfinite(fields).any(axis=(0, 1))).max(initial=0)
        surfaces = {name: own.shape[0] for name, own in self.grid.surfaces.items() if own.shape[0] > size}
        matrix = self._find_matrices((min(surfaces, key=surfaces.__getitem__),), is_vector=False)[0]
        rows = np.ma.masked_invalid(fields.reshape(-1, fields.shape[-1]))
        means = rows.mean(axis=1, keepdims=True).filled(0)
        values = (matrix @ (rows - means).filled(0).T).T + means
        values = values.reshape(*fields.shape[:2], *self.lattice.stacked_shape[1:])
        return np.where(self.lattice.centre.sea, values, np.nan).astype(np.float32)


def _apply(fields: Array, maps: list[tuple[Indices, Indices, Any]], grid: Grid) -> Singles:
    result = np.empty((len(fields), grid.stacked_shape[0], grid.layer_size), np.float32)
    for sources, targets, matrix in maps:
        columns = fields[:, sources].reshape(-1, matrix.shape[1]).T.astype(np.float32, order="C")
        result[:, targets] = (matrix @ columns).T.reshape(len(fields), *targets.shape, -1)
    return np.asarray(result.reshape(-1, *grid.stacked_shape) * grid.wet)
