"""A trained network, and its safetensors file."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from pcanen.ensemble.library import Climate
from pcanen.geometry.grid import Grid, Layer
from pcanen.support.arrays import Array, Booleans
from pcanen.support.errors import PcanenError, first_line
from pcanen.support.folders import matching_paths
from pcanen.support.storage import FORMAT_VERSION, PathLike, checksum, read_tensors, write_tensors

if TYPE_CHECKING:
    from flax import nnx

SHIPPED = Path(__file__).with_name("weights")
LATTICE = "lattice/"  # starts the names of the tensors that an emulator for a mesh has for its lattice
_METADATA = ("architecture", "normalisation", "training")
_ROUNDING = 0.005  # km: a longitude in single precision
_KINDS = {  # what each is, the preset that uses it, and the config that trains it
    "conv": ("an autoencoder", "`pcanenoi`", "conv_vae"),
    "paper": ("an autoencoder", "`pcanenoi_paper`", "paper_vae"),
    "errors": ("a model of errors", "`learned`", "learned"),
    "emulator": ("an emulator", "`emulated`", "emulator"),
}


class LayerOrder(NamedTuple):
    """Indices along the axis of layers, which put a network's layers in a grid's order, and the reverse."""

    to_grid: slice | list[int] = slice(None)
    to_network: slice | list[int] = slice(None)


@dataclass(frozen=True, eq=False, repr=False)
class Network:
    """Weights, with all that is needed to use them and to make them again.

    `train` returns one, and `Network.load` reads one. `architecture`, `normalisation` and `training` are
    plain dictionaries; `training` has the settings and the history of the loss. `format_version` is that of
    the release that trained it, which says how that release read its library.

    >>> pcanen.Network.load("emulator").architecture["kind"]
    'emulator'
    """

    architecture: dict[str, Any]
    normalisation: dict[str, Any]
    training: dict[str, Any]
    tensors: dict[str, Array]
    name: str = field(default="the network")
    format_version: int = FORMAT_VERSION

    @classmethod
    def load(cls, source: "PathLike | Network") -> "Network":
        """Read a weights file, or a shipped network by name."""
        if isinstance(source, Network):
            return source
        shipped = {path.stem: path for path in sorted(SHIPPED.glob("*.safetensors"))}
        path = shipped.get(str(source), Path(str(source)))
        if not path.is_file():
            raise PcanenError(
                f"network {source} is not a file or a shipped name; give a path or one of {', '.join(shipped)}"
            )
        tensors, metadata = read_tensors(path, "network")
        if not all(isinstance(metadata.get(key), dict) for key in _METADATA):
            raise PcanenError(f"{path} lacks its {', '.join(_METADATA)}; get a fresh copy")
        if not all(np.isfinite(tensor).all() for tensor in tensors.values()):
            raise PcanenError(f"{path} holds weights that are not finite; train it again")
        return cls(
            metadata["architecture"],
            metadata["normalisation"],
            metadata["training"],
            tensors,
            f"network {source}",
            metadata["format_version"],
        )

    def save(self, path: PathLike) -> None:
        metadata = {key: getattr(self, key) for key in (*_METADATA, "format_version")}
        write_tensors(Path(path), "network", self.tensors, metadata)

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy sent to another process leaves the built module behind."""
        return type(self), tuple(getattr(self, entry.name) for entry in fields(self))

    def __repr__(self) -> str:
        return f"<{self.name}: {self.architecture.get('kind')}, {sum(map(np.size, self.tensors.values())):,} values>"

    @property
    def design(self) -> str:
        """A few words that tell one architecture from another."""
        architecture = self.architecture
        words = str(architecture.get("kind"))
        if "variational" in architecture:
            words += " VAE" if architecture["variational"] else " AE"
        if "patch" in architecture:
            words += f" of {architecture['patch']} points, {architecture['decoder']}"
        return words

    @property
    def verdict(self) -> str | None:
        """Whether an emulator was found fit to use, and why, in a line. Those of format 2 were never judged."""
        verdict = self.training.get("verdict")
        return verdict and f"{'fit' if verdict['fit'] else 'unfit'} to use: {verdict['reason']}"

    def find_archive(self) -> list[str] | None:
        """The files that an emulator with no sample of its library was trained on, if they are still there."""
        paths = self.training.get("archive")
        return list(paths) if paths and all(map(matching_paths, paths)) else None

    @cached_property
    def checksum(self) -> int:
        return checksum(self.tensors)

    @cached_property
    def climate(self) -> Climate:
        return Climate(self.tensors["climate/terms"], self.tensors["climate/scale"])

    @cached_property
    def mask(self) -> Booleans | None:
        """The cells that held no data in training, (layers, *horizontal), or None if all did."""
        if "grid/mask" in self.tensors or not self.architecture.get("masked"):
            return self.tensors.get("grid/mask")
        return np.all(self.climate.terms == 0, axis=0)  # the first format kept no mask, but left its climate zero

    @cached_property
    def on_lattice(self) -> "Network":
        """The network that an emulator for a mesh applies to its lattice. Any other network is its own."""
        if "lattice" not in self.normalisation:
            return self
        tensors = {name.removeprefix(LATTICE): own for name, own in self.tensors.items() if name.startswith(LATTICE)}
        return replace(self, normalisation=self.normalisation["lattice"], tensors=tensors)

    @cached_property
    def module(self) -> Any:
        """The Flax module, with these weights. Using it starts JAX."""
        from pcanen.networks.modules import restore

        try:
            return restore(self.architecture, self.tensors)
        except (KeyError, TypeError, ValueError) as error:
            raise PcanenError(
                f"{self.name} does not fit its own architecture ({first_line(error)}); get a fresh copy"
            ) from None

    @classmethod
    def trained(
        cls,
        architecture: dict[str, Any],
        module: "nnx.Module",
        grid: Grid,
        climate: Climate,
        training: dict[str, Any],
    ) -> "Network":
        from pcanen.networks.modules import tensors_of

        normalisation, tensors = cls.describe(grid, climate)
        return cls(architecture, normalisation, training, tensors_of(module) | tensors)

    @staticmethod
    def describe(grid: Grid, climate: Climate) -> tuple[dict[str, Any], dict[str, Array]]:
        """The `normalisation`, and the tensors, that say what a network was trained on."""
        tensors: dict[str, Array] = {"climate/terms": climate.terms, "climate/scale": climate.scale}
        normalisation = {
            "shape": list(grid.stacked_shape),
            "layers": grid.layers and [list(layer) for layer in grid.layers],
        }
        if climate.terms.shape[-1] > 1 and grid.located:
            tensors |= {f"grid/{index}": axis.values for index, axis in enumerate(grid.horizontal)}
            if grid.spherical or grid.mesh:
                tensors["grid/columns"] = grid.columns.astype(np.float32 if grid.spherical else np.float64)
        if grid.mask is not None:
            tensors["grid/mask"] = grid.mask.reshape(grid.stacked_shape)
        return normalisation, tensors

    def require(self, *kinds: str) -> None:
        """Refuse a network that is not of one of `kinds`, the first of which names what is needed."""
        kind = str(self.architecture.get("kind"))
        if kind not in kinds:
            what, preset, _ = _KINDS.get(kind, ("of an unknown kind", "of a newer release", ""))
            mend = f"use it with the preset {preset}, or train one with network={_KINDS[kinds[0]][2]}"
            raise PcanenError(f"{self.name} is {what}, not {_KINDS[kinds[0]][0]}; {mend}")

    def match_layers(self, layers: Sequence[Layer] | None) -> LayerOrder:
        """Find each of `layers` by its variable and level. Unless all are found, they are taken as they come."""
        if "lattice" in self.normalisation:  # the maps between a mesh and its lattice keep the order
            return LayerOrder()
        unmatched = dict(enumerate(Layer(*row) for row in self.normalisation.get("layers") or ()))
        found = []
        for layer in layers or ():
            same = (row for row, own in unmatched.items() if own.matches(layer._replace(units=own.units)))
            if (row := next(same, None)) is None:
                return LayerOrder()
            found.append(row)
            del unmatched[row]
        return LayerOrder() if unmatched or found == sorted(found) else LayerOrder(found, np.argsort(found).tolist())

    def climate_on(self, grid: Grid) -> Climate:
        """`climate`, with its layers in the order of the grid's."""
        layers = self.match_layers(grid.layers).to_grid
        return Climate(self.climate.terms[:, layers], self.climate.scale[layers])

    def check(self, grid: Grid) -> None:
        """Refuse a grid, land, variables or units other than those that the network was trained on."""
        if self.architecture.get("kind") != "emulator":
            require_lattice(grid)
        elif grid.mesh != ("lattice" in self.normalisation):
            raise PcanenError(f"only one of {self.name} and the forecast is for a mesh; train one on your library")
        trained_shape, given = tuple(self.normalisation["shape"]), grid.stacked_shape
        anywhere = self.climate.terms.shape[-1] == 1  # the same climate everywhere suits any size
        mend = "train one on your library with `pcanen train`, and pass it as network"
        same_layers = len(trained_shape) == len(given) and trained_shape[0] == given[0]
        if trained_shape != given and not (anywhere and same_layers):
            raise PcanenError(
                f"{self.name} is for (layers, cells) {trained_shape} but the forecast has {given}; {mend}"
            )
        if grid.located and (difference := self._other_positions(grid)):
            raise PcanenError(f"{self.name} and the forecast have different {difference}; {mend}")
        order = self.match_layers(grid.layers)
        if self.normalisation["layers"] and grid.layers:
            in_order = np.array(self.normalisation["layers"], object)[order.to_grid]
            for trained, layer in zip(map(Layer._make, in_order), grid.layers, strict=True):
                if not trained.matches(layer):
                    raise PcanenError(f"{self.name} has {trained} where the forecast has {layer}; {mend}")
        wraps = [bool(axis.period) for axis in grid.horizontal]
        if (trained_wraps := self.architecture.get("periodic", wraps)) != wraps and not grid.mesh:
            raise PcanenError(f"{self.name} is for periodic={trained_wraps} but the grid has {wraps}; {mend}")
        if self.mask is not None:
            unknown = np.count_nonzero(self.mask[order.to_grid] & grid.wet)
            if unknown:
                raise PcanenError(
                    f"{self.name} was trained with no data in {unknown:,} cells that the grid does not mask; "
                    f"mask those of network.mask, or {mend}"
                )

    def _other_positions(self, grid: Grid) -> str | None:
        """The coordinates in which a grid of the same shape differs from the network's own, if any."""
        columns = self.tensors.get("grid/columns")
        if columns is not None and (grid.spherical or grid.mesh):
            wet = slice(None) if grid.mask is None else ~grid.mask.reshape(grid.stacked_shape).all(axis=0)
            apart = grid.metric.distance(columns[wet].astype(np.float64), grid.columns[wet])
            words = "latitudes and longitudes" if grid.spherical else "x and y"
            return words if apart.max() > max(min(grid.steps) / 100, _ROUNDING) else None
        for index, axis in enumerate(grid.horizontal):
            if not axis.matches(self.tensors.get(f"grid/{index}", axis.values)):
                return f"{axis.name} coordinates"
        return None


def steps_before(training: Mapping[str, Any]) -> int:
    """The steps of all the runs that this `training` record started from."""
    earlier = training.get("start", {}).get("training")
    return steps_so_far(earlier) if earlier else 0


def steps_so_far(training: Mapping[str, Any]) -> int:
    """The steps of this `training` record's own run, and of all before it."""
    return steps_before(training) + int(training["history"][-1]["step"])


def require_lattice(grid: Grid) -> None:
    """Refuse a mesh, whose cells have no rows and columns for a convolution to run along."""
    if grid.mesh:
        raise PcanenError("this network needs rows and columns, but the grid is a mesh; use method=emulated or enoi")
