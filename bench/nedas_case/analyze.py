"""One offline ETKF analysis by NEDAS of a flat `Ocean`. `bench.nedas` runs this in the environment of NEDAS.

NEDAS needs a class for each model's files and each source of observations. It updates the members in place, so they
are first copied to ./members. Its ETKF measures distance on a plane, which here is degrees at their equatorial length.
"""

import argparse
import math
import shutil
from pathlib import Path

import netCDF4
import numpy as np
from NEDAS import get_scheme
from NEDAS.core import Dataset, Model
from NEDAS.core.types import VarDesc
from NEDAS.grid import RegularGrid

_KM = 111.195  # in a degree
_VARIABLES = {"temp": VarDesc(name="temp", is_vector=False)}


class Members(Model):
    variables = _VARIABLES
    ens_init_dir = None
    read_grid = preprocess = postprocess = run = None  # the analysis calls none of them

    def __init__(self, paths: list[Path], **settings) -> None:
        super().__init__(**settings)
        self.paths = paths
        with netCDF4.Dataset(paths[0]) as file:
            self.grid = RegularGrid(None, *np.meshgrid(_KM * file["lon"][:].data, _KM * file["lat"][:].data))

    def filename(self, member: int, **_) -> str:
        return str(self.paths[member])

    def read_var_from_file(self, member: int, name: str, **_) -> np.ndarray:
        with netCDF4.Dataset(self.paths[member]) as file:
            file.set_auto_mask(False)
            return file[name][:]

    def write_var_to_file(self, field: np.ndarray, member: int, name: str, **_) -> None:
        with netCDF4.Dataset(self.paths[member], "r+") as file:
            file[name][:] = field

    def z_coords(self, **_) -> np.ndarray:
        return np.zeros(self.grid.x.shape)


class Table(Dataset):
    variables = _VARIABLES

    def read_obs_from_file(self, time, **_) -> dict[str, np.ndarray]:
        rows = np.genfromtxt(self.table, delimiter=",", names=True, usecols=["lat", "lon", "value", "error_sd"])
        place = {"x": _KM * rows["lon"], "y": _KM * rows["lat"], "z": np.zeros(len(rows))}
        return place | {"t": np.full(len(rows), time), "obs": rows["value"], "err_std": rows["error_sd"]}


def coarser(grid: RegularGrid, stride: int) -> RegularGrid:
    """It ends just past `grid`, since NEDAS gives no increment to a cell on its far edges."""
    ends = (grid.xmin, grid.xmax, grid.nx), (grid.ymin, grid.ymax, grid.ny)
    axes = [np.linspace(first, last + 1e-3, math.ceil((cells - 1) / stride) + 1) for first, last, cells in ends]
    return RegularGrid(None, *np.meshgrid(*axes))


def analyze(ensemble: Path, table: Path, support: float, stride: int) -> None:
    paths = sorted(shutil.copytree(ensemble, Path("members").resolve()).glob("*.nc"))
    temperature = {"name": "temp", "model_src": "ocean"}
    scheme = get_scheme(
        nens=len(paths),
        io_mode="offline",
        quiet=True,
        model_def=None,
        dataset_def=None,
        state_def=[temperature | {"var_type": "field", "err_type": "normal"}],
        obs_def=[temperature | {"dataset_src": "table", "hroi": support, "vroi": math.inf, "troi": math.inf}],
        assimilator_def={"type": "ETKF", "transform_solver": "eigen", "random_rotation": False},  # faster than "auto"
        localization_def={
            "horizontal": {"type": "gaspari_cohn"},
            "vertical": {"type": "step"},
            "temporal": {"type": "step"},
        },
        inflation_def={"type": "multiplicative"},  # of neither the prior nor the posterior
        transform_def=[{"type": "identity"}],
    )
    context = scheme.c
    context.models["ocean"] = members = Members(paths, context=context)
    context.datasets["table"] = Table(context=context, table=str(table))
    context.grid_orig = members.grid if stride == 1 else coarser(members.grid, stride)
    scheme.run_step("filter")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("ensemble", type=Path, help="a folder with a file for each member")
    parser.add_argument("table", type=Path, help="of observations")
    parser.add_argument("support", type=float, help="of the Gaspari-Cohn taper, in km")
    parser.add_argument("stride", type=int, help="cells of the model to a cell of the analysis grid")
    analyze(**vars(parser.parse_args()))
