"""Small made-up files in the manner of FV3, FVCOM, ICON and MPAS, with the names that their writers give."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy.spatial import ConvexHull, Delaunay

from pcanen.geometry.metric import degrees_of, unit_vectors

from .model_files import DAY, EAST, NORTH

SIDE = 8
SPIN = np.array([6.0, -8, 10])  # a wind that turns about this axis, in m/s


def warmth(vectors, seed=0):
    """A smooth field on the sphere."""
    rng = np.random.default_rng(seed)
    return np.sin(vectors @ rng.normal(size=(3, 6)) * 1.5 + rng.uniform(0, 7, 6)).sum(axis=-1)


def spin_at(lat, lon):
    """The eastward and northward wind of `SPIN`."""
    lat, lon = np.radians(lat), np.radians(lon)
    eastward = SPIN[2] * np.cos(lat) - np.sin(lat) * (SPIN[0] * np.cos(lon) + SPIN[1] * np.sin(lon))
    return eastward, SPIN[0] * np.sin(lon) - SPIN[1] * np.cos(lon)


def unit(vectors):
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def cube():
    """The corners and centres of an equiangular cubed sphere, in turn: (6, 2 SIDE + 1, 2 SIDE + 1, 3)."""
    across = np.tan(np.linspace(-1, 1, 2 * SIDE + 1) * np.pi / 4)
    y, x = np.meshgrid(across, across, indexing="ij")
    one = np.ones_like(x)
    faces = [(one, x, y), (-x, one, y), (-x, -y, one), (-one, -y, -x), (y, -one, -x), (y, x, -one)]
    return unit(np.moveaxis(faces, 1, -1))


def _fms_file(variables):
    data = xr.Dataset({name: (dims, values[None], {"units": "none"}) for name, (dims, values) in variables.items()})
    for dim, size in data.sizes.items():
        data.coords[dim] = dim, np.arange(1.0, size + 1), {"units": "none", "cartesian_axis": dim[0].upper()}
    return data


def fv3(folder, seed=0, tracers=False):
    """A restart on three levels. Its winds lie along the cells' edges, and yaxis_1 differs between its files."""
    folder.mkdir()
    levels = np.array([220.0, 250, 280])[:, None, None]
    for number, points in enumerate(cube(), 1):
        centres, corners = points[1::2, 1::2], points[::2, ::2]
        winds = {}
        for name, axis, middles in (("u", 1, points[::2, 1::2]), ("v", 0, points[1::2, ::2])):
            flow = np.cross(SPIN + np.random.default_rng(seed).normal(size=3) * bool(seed), middles)
            winds[name] = (flow * unit(np.diff(corners, axis=axis))).sum(axis=-1) + 0 * levels
        core = {
            "u": (("Time", "zaxis_1", "yaxis_1", "xaxis_1"), winds["u"]),
            "v": (("Time", "zaxis_1", "yaxis_2", "xaxis_2"), winds["v"]),
            "T": (("Time", "zaxis_1", "yaxis_2", "xaxis_1"), levels + warmth(centres, seed)),
            "delp": (("Time", "zaxis_1", "yaxis_2", "xaxis_1"), np.full((3, SIDE, SIDE), 3e4)),
            "phis": (("Time", "yaxis_2", "xaxis_1"), 5000 + 1000 * warmth(centres, 99)),
        }
        _fms_file(core).to_netcdf(folder / f"fv_core.res.tile{number}.nc", format="NETCDF3_64BIT")
        if tracers:
            sphum = ("Time", "zaxis_1", "yaxis_1", "xaxis_1"), 1e-5 * (levels + warmth(centres, seed))
            _fms_file({"sphum": sphum}).to_netcdf(folder / f"fv_tracer.res.tile{number}.nc", format="NETCDF3_64BIT")
    if tracers:
        tables = {"ak": np.array([1e4, 2e4, 1e4, 0]), "bk": np.array([0, 0.2, 0.6, 1])}
        _fms_file({name: (("Time", "xaxis_1"), own) for name, own in tables.items()}).to_netcdf(
            folder / "fv_core.res.nc"
        )
    return str(folder / "fv_*.nc")


def fv3_grid(folder, supergrid=False):
    for number, positions in enumerate(degrees_of(cube()), 1):
        sets = {("y", "x", "nyp", "nxp"): positions}
        if not supergrid:
            sets = {("grid_latt", "grid_lont", "grid_yt", "grid_xt"): positions[1::2, 1::2]}
            sets["grid_lat", "grid_lon", "grid_y", "grid_x"] = positions[::2, ::2]
        data = xr.Dataset()
        for (lat, lon, *dims), own in sets.items():
            data = data.assign({lat: (dims, own[..., 0], NORTH), lon: (dims, own[..., 1], EAST)})
            if not supergrid:
                data.coords[dims[0]] = dims[0], np.arange(1.0, len(own) + 1), {"units": "degrees_N"}
                data.coords[dims[1]] = dims[1], np.arange(1.0, len(own) + 1), {"units": "degrees_E"}
        data.to_netcdf(folder / f"grid.tile{number}.nc")
    return str(folder / "grid.tile*.nc")


def geos(seeds):
    """Temperature on tiles along a dimension, beside axes of false degrees."""
    centres = cube()[:, 1::2, 1::2]
    (lat, lon), dims = np.moveaxis(degrees_of(centres), -1, 0), ("nf", "Ydim", "Xdim")
    coordinates = {"lats": (dims, lat, NORTH), "lons": (dims, lon, EAST), "nf": np.arange(1, 7)}
    coordinates |= {"Xdim": ("Xdim", lon[0, 4] % 360, EAST), "Ydim": ("Ydim", lat[0, :, 4], NORTH)}
    states = [250 + warmth(centres, seed) for seed in seeds]
    return xr.Dataset({"T": (("time", *dims), states, {"units": "K"})}, coordinates | {"time": days(seeds)})


def days(seeds):
    return DAY[0] - pd.to_timedelta(list(seeds), "D")


def fvcom(seeds, spherical=True):
    """A restart of a basin 10 km wide, whose floor slopes. In metres, its latitudes and longitudes are zero."""
    rng = np.random.default_rng(0)
    nodes = np.mgrid[:11, :11].reshape(2, -1).T * 1000 + rng.uniform(-300, 300, (121, 2))
    elements = nodes[Delaunay(nodes).simplices].mean(axis=1)
    data = xr.Dataset(coords={"time": days(seeds)})
    for dim, suffix, (y, x) in (("node", "", nodes.T), ("nele", "c", elements.T)):
        data[f"x{suffix}"], data[f"y{suffix}"] = (dim, x, {"units": "meters"}), (dim, y, {"units": "meters"})
        data[f"lat{suffix}"] = dim, spherical * y / 111_195, NORTH
        data[f"lon{suffix}"] = dim, spherical * x / 111_195, EAST
    terms = {"standard_name": "ocean_sigma/general_coordinate", "formula_terms": "sigma: siglay eta: zeta depth: h"}
    data.coords["siglay"] = ("siglay", "node"), np.tile([[-0.25], [-0.75]], 121), terms | {"positive": "up"}
    data["h"] = "node", floor(nodes[:, 1]), {"standard_name": "sea_floor_depth_below_geoid", "units": "m"}
    at_nodes, at_elements = (np.array([swell(own, seed) for seed in seeds]) for own in (nodes, elements))
    data["zeta"] = ("time", "node"), 0.1 * at_nodes, {"units": "meters"}
    data["et"] = data.zeta - 0.01
    current = at_elements[:, None] + np.array([[0.25], [0.75]]) * floor(elements[:, 1])
    data["u"] = ("time", "siglay", "nele"), current, {"standard_name": "eastward_sea_water_velocity", "units": "m s-1"}
    return data


def floor(x):
    return 20 + x / 500


def swell(points, seed):
    """Zero for seed 0."""
    return warmth(np.column_stack([points / 8000, np.ones(len(points))]), seed) * bool(seed)


def globe():
    """The cells and the edges of a mesh of 400 cells, and the direction across each edge."""
    count = np.arange(400) + 0.5
    cells = unit_vectors(np.column_stack([np.degrees(np.arcsin(count / 200 - 1)), 137.508 * count % 360]))
    triangles = ConvexHull(cells).simplices
    pairs = np.unique(np.sort(np.vstack([triangles[:, :2], triangles[:, 1:], triangles[:, ::2]])), axis=0)
    edges, normals = unit(cells[pairs].sum(axis=1)), unit(np.diff(cells[pairs], axis=1)[:, 0])
    east = unit(np.cross([0, 0, 1], edges))
    angles = np.arctan2((normals * np.cross(edges, east)).sum(axis=1), (normals * east).sum(axis=1))
    return cells, edges, normals, angles


def _on_globe(seeds):
    """Potential temperature at the cells and the wind across the edges, each (states, 2 levels, points)."""
    cells, edges, normals, _ = globe()
    spins = [SPIN + np.random.default_rng(seed).normal(size=3) * bool(seed) for seed in seeds]
    theta = np.array([warmth(cells, seed) for seed in seeds])[:, None] + [[290], [300]]
    return theta, np.array([(np.cross(spin, edges) * normals).sum(axis=1) for spin in spins])[:, None].repeat(2, axis=1)


def mpas(seeds):
    cells, edges, _, angles = globe()
    theta, wind = (own.transpose(0, 2, 1) for own in _on_globe(seeds))
    data = xr.Dataset({"xtime": ("Time", days(seeds).strftime("%Y-%m-%d_%H:%M:%S").to_numpy("S64"))})
    for dim, points in (("Cell", cells), ("Edge", edges)):
        for name, values in zip(("lat", "lon"), np.radians(degrees_of(points)).T, strict=True):
            data[name + dim] = f"n{dim}s", values, {"units": "rad"}
        for name, values in zip("xyz", 6371229 * points.T, strict=True):
            data[name + dim] = f"n{dim}s", values, {"units": "m"}
    data["angleEdge"] = "nEdges", angles, {"units": "rad"}
    data["zgrid"] = ("nCells", "nVertLevelsP1"), np.tile([0.0, 1000, 3000], (400, 1)), {"units": "m MSL"}
    data["u"] = ("Time", "nEdges", "nVertLevels"), wind, {"units": "m s^{-1}"}
    for name in ("theta", "theta_m", "rho_zz"):
        data[name] = ("Time", "nCells", "nVertLevels"), theta, {"units": "K"}
    return data


def icon(seed, time_level=1):
    """A restart, whose coordinates are defined but never written."""
    theta, wind = _on_globe([seed])
    sizes = {"cells": 400, "edges": wind.shape[-1], "verts": 10, "layers_2": 2}
    data = xr.Dataset(coords={dim: np.full(size, -2147483647, np.int32) for dim, size in sizes.items()})
    data.layers_2.attrs["axis"] = "z"
    data.coords["time"] = "time", [20200130.0 - seed], {"axis": "T", "units": "day as %Y%m%d.%f"}
    data[f"vn.TL{time_level}"] = ("time", "layers_2", "edges"), wind, {"units": "m s-1"}
    data[f"exner.TL{time_level}"] = ("time", "layers_2", "cells"), theta / 300, {"units": "-"}
    return data.assign(exner_pr=data[f"exner.TL{time_level}"] - 1)


def icon_grid():
    cells, edges, _, angles = globe()
    data = xr.Dataset()
    for dim, points in (("cell", cells), ("edge", edges)):
        for name, values in zip(("latitude", "longitude"), np.radians(degrees_of(points)).T, strict=True):
            data[dim[0] + name[:3]] = dim, values, {"units": "radian", "standard_name": name}
    normal = {"zonal_normal_primal_edge": np.cos(angles), "meridional_normal_primal_edge": np.sin(angles)}
    return data.assign({name: ("edge", values, {"units": "radian"}) for name, values in normal.items()})
