"""Made-up grids of the kinds that models use, and independent answers about them."""

import numpy as np
from scipy.spatial.transform import Rotation

from pcanen import Grid, Observations, serial_update
from pcanen.geometry.description import Placement, Points, Vertical
from pcanen.observations.operators.placing import place


def vectors(lat, lon):
    lat, lon = np.radians(lat), np.radians(lon)
    return np.stack(np.broadcast_arrays(np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)), -1)


def degrees(points):
    x, y, z = np.moveaxis(points, -1, 0)
    return np.degrees(np.arctan2(z, np.hypot(x, y))), np.degrees(np.arctan2(y, x))


def kilometres(one, other):
    """Between (lat, lon) pairs that broadcast."""
    return 2 * 6371 * np.arcsin(np.minimum(np.linalg.norm(vectors(*one) - vectors(*other), axis=-1) / 2, 1))


def patch(centre, turn=30.0, step=0.5, shear=0.0):
    """The map from fractional (row, column) to (lat, lon) for a turned patch whose cell (5, 6) is near `centre`."""
    rotation = Rotation.from_euler("xyz", [turn, -centre[0], centre[1]], degrees=True)

    def position(row, column):
        points = vectors(step * (row - 5.2), step * (column - 6.3 + shear * (row - 5.2)))
        return degrees(points @ rotation.as_matrix().T)

    return position


def curved(position, shape=(11, 13), **options):
    lat, lon = position(*np.indices(shape[-2:]))
    return Grid(shape, coordinates={"lat": lat, "lon": lon}, **options)


def tripolar(halo=0):
    """A cap north of 50 N with poles on its rim, folded along its last row. `halo` repeats rows and columns."""
    across = np.radians((np.arange(-halo, 40 + halo) + 0.5) * 9)
    up = (8 - 0.5 - np.arange(8 + halo))[:, None] * 0.12
    plane = np.cosh(up + 1j * across) * 0.25  # ellipses that close on the line between the two poles
    return 90 - 2 * np.degrees(np.arctan(np.abs(plane))), np.degrees(np.angle(plane))


def roms(angle=True, land=True):
    """A turned C grid with a sloping floor: zeta, and temp, u and v on four terrain-following levels."""
    position, shares = patch((60, 179), step=0.1), np.array([0.9, 0.6, 0.3, 0.1])
    placements, layers = {}, [("zeta", None, "m")]
    for name, shape, offset in (("temp", (11, 13), (0, 0)), ("u", (11, 12), (0, 0.5)), ("v", (10, 13), (0.5, 0))):
        row, column = np.indices(shape) + np.reshape(offset, (2, 1, 1))
        axes = {f"eta_{name}": np.arange(shape[0]), f"xi_{name}": np.arange(shape[1])}
        turn = heading(position, row, column) if angle and name == "temp" else None
        floor = 100 + 50 * column
        vertical = Vertical("s", depth=shares[:, None, None] * floor, limits=np.stack([0 * floor, floor]))
        placements[name] = Placement(Points(axes, *position(row, column), angle=turn), vertical)
        layers += [(name, -share, "") for share in shares]
    placements["zeta"] = Placement(placements["temp"].points)
    mask = np.zeros((13, 11, 13), bool)
    mask[:, :2, :2] = land
    return Grid(mask.shape, mask=mask, layers=layers, placements=placements, vectors=[("u", "v")]), position


def heading(position, row, column):
    """The angle from east to the direction of rising columns."""
    (south, west), (north, east) = position(row, column - 1e-3), position(row, column + 1e-3)
    return np.arctan2(north - south, ((east - west + 180) % 360 - 180) * np.cos(np.radians(north)))


def placed(grid, variable=None, direction=None, **coordinates):
    count = max(map(np.size, coordinates.values()))
    rows = place(Observations.at(coordinates, np.ones(count), 1, variable, direction=direction), grid)
    return rows, rows.flags


def footprint(localization, observations):
    """The taper of one observation of 1 +- 1: with fully correlated members, the increment is proportional to it."""
    shape = localization.grid.shape
    members = np.stack([np.ones(shape), -np.ones(shape)])
    return 1.5 * serial_update(np.zeros(shape), members, observations, localization)[0]
