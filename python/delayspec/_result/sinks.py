"""Where a result is put together, piece by piece: in memory, or in a NetCDF-4 file."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import h5netcdf
import h5py
import numpy as np

from delayspec._types import Array, Arrays
from delayspec._variables import Units, attributes

if TYPE_CHECKING:
    import xarray as xr

_ERROR_PREFIXES = ("sigma", "p_n", "p_sn", "covariance", "upper_limit")


@dataclass(frozen=True)
class Level:
    #: The coordinates along each dimension. A variable spans the first few dimensions.
    axes: Mapping[str, Arrays]
    units: Units
    attributes: Mapping[str, object]

    @property
    def sizes(self) -> dict[str, int]:
        return {dim: len(next(iter(coords.values()))) for dim, coords in self.axes.items()}


class Sink(ABC):
    """A variable is created when it is first written, filled with its value for no data."""

    def __init__(self) -> None:
        self._levels: dict[str, Level] = {}
        self._variables: dict[tuple[str, str], Any] = {}

    @abstractmethod
    def describe(self, path: str, described: Mapping[str, object]) -> None:
        """Set the attributes of a node."""

    @abstractmethod
    def _create(self, path: str, name: str, sizes: Mapping[str, int], fill: float) -> Any:
        """A new variable, as something that takes assignment to slices."""

    def add_level(self, path: str, level: Level) -> None:
        self._levels[path] = level
        self.describe(path, level.attributes)

    def write(self, path: str, index: tuple[int | slice, ...], variables: Arrays) -> None:
        for name, values in variables.items():
            if (path, name) not in self._variables:
                rank = values.ndim + sum(isinstance(place, int) for place in index)
                sizes = dict(list(self._levels[path].sizes.items())[:rank])
                fill = np.inf if name.startswith(_ERROR_PREFIXES) else np.nan
                self._variables[path, name] = self._create(path, name, sizes, fill)
            self._variables[path, name][index] = values


class MemorySink(Sink):
    def __init__(self) -> None:
        super().__init__()
        self._attributes: dict[str, Mapping[str, object]] = {}

    def describe(self, path: str, described: Mapping[str, object]) -> None:
        self._attributes[path] = described

    def _create(self, path: str, name: str, sizes: Mapping[str, int], fill: float) -> Array:
        return np.full(tuple(sizes.values()), fill)

    def tree(self) -> "xr.DataTree":
        import xarray as xr

        nodes = {path: xr.Dataset(attrs=found) for path, found in self._attributes.items()}
        for path, level in self._levels.items():
            variables = {
                name: (tuple(level.axes)[: values.ndim], values, attributes(name, level.units))
                for (owner, name), values in self._variables.items()
                if owner == path
            }
            coords = {
                name: (dim, values, attributes(name, level.units))
                for dim, found in level.axes.items()
                for name, values in found.items()
            }
            nodes[path] = xr.Dataset(variables, coords, level.attributes)
        return xr.DataTree.from_dict(nodes)


class FileSink(Sink):
    """h5netcdf lays the file out. Values go through h5py, which is ten times faster per write."""

    def __init__(self, path: Path) -> None:
        super().__init__()
        self._file = h5netcdf.File(path, "w", locking=False)
        self._hdf5 = h5py.File(path, "r+", locking=False)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        try:
            self._hdf5.close()
        finally:
            self._file.close()

    def describe(self, path: str, described: Mapping[str, object]) -> None:
        node = self._file if path == "/" else self._file.create_group(path)
        node.attrs.update(described)

    def add_level(self, path: str, level: Level) -> None:
        super().add_level(path, level)
        node = self._file[path]
        node.dimensions = level.sizes
        for dim, coords in level.axes.items():
            for name, values in coords.items():
                text = values.dtype.kind == "U"
                dtype = h5py.string_dtype() if text else values.dtype
                variable = node.create_variable(name, (dim,), dtype)
                variable[...] = values.astype(object) if text else values
                variable.attrs.update(attributes(name, level.units))

    def _create(self, path: str, name: str, sizes: Mapping[str, int], fill: float) -> Any:
        level = self._levels[path]
        variable = self._file[path].create_variable(name, tuple(sizes), float, fillvalue=fill)
        variable.attrs.update(attributes(name, level.units))
        if labels := [label for dim in sizes for label in level.axes[dim] if label != dim]:
            variable.attrs["coordinates"] = " ".join(labels)
        dataset = self._hdf5[path][name]
        # With this attribute, readers would turn an infinite error into NaN.
        del dataset.attrs["_FillValue"]
        return dataset
