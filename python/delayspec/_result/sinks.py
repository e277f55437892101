"""Where a result is put together, piece by piece: in memory, or in a NetCDF-4 file."""

import io
import itertools
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import h5py
import numpy as np

from delayspec._base.types import Array, Arrays
from delayspec._result.compression import PackedRows, rows_per_chunk
from delayspec._result.format import DIMENSION_ID, DIMENSION_IDS
from delayspec._result.hdf5_attributes import set_attributes
from delayspec._result.schema import Storage, Units, Variable
from delayspec._result.variables import attributes, variable
from delayspec._result.write_buffer import WriteBuffer

if TYPE_CHECKING:
    import xarray as xr

#: These are values by the name of their variable. Only a `FileSink` can take `PackedRows`.
_Variables = Mapping[str, Array | PackedRows]


@dataclass(frozen=True)
class Level:
    """The layout of one level, such as `band0/groups`."""

    #: These are the dimensions of the level's spectra, such as (pol, group, delay).
    dims: tuple[str, ...]
    #: These are the coordinates along `dims`, and along any further dimensions of its variables.
    axes: Mapping[str, Arrays]
    units: Units
    attributes: Mapping[str, object]

    @cached_property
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
    def _create(self, path: str, entry: Variable, sizes: Mapping[str, int]) -> Any:
        """Return a new variable, as something that takes assignment to slices."""

    def add_level(self, path: str, level: Level) -> None:
        self._levels[path] = level
        self.describe(path, level.attributes)

    def write(self, path: str, index: tuple[int | slice, ...], variables: _Variables) -> None:
        """Store values at `index`, which runs along the first dimensions of each variable."""
        level = self._levels[path]
        for name, values in variables.items():
            if (path, name) not in self._variables:
                entry = variable(name)
                dims = entry.dims_in(level.dims)
                rank = values.ndim + sum(not isinstance(item, slice) for item in index)
                if rank != len(dims):
                    raise ValueError(f"{path}/{name} has {rank} dimensions, but its entry {dims}.")
                sizes = {dim: level.sizes[dim] for dim in dims}
                self._variables[path, name] = self._create(path, entry, sizes)
            self._assign(self._variables[path, name], index, values)

    def _assign(
        self, target: Any, index: tuple[int | slice, ...], values: Array | PackedRows
    ) -> None:
        target[index] = values


class MemorySink(Sink):
    def __init__(self) -> None:
        super().__init__()
        self._attributes: dict[str, Mapping[str, object]] = {}

    def describe(self, path: str, described: Mapping[str, object]) -> None:
        self._attributes[path] = described

    def _create(self, path: str, entry: Variable, sizes: Mapping[str, int]) -> Array:
        return np.full(tuple(sizes.values()), entry.fill, entry.storage.dtype)

    def tree(self) -> "xr.DataTree":
        import xarray as xr

        from delayspec._result.tree import tree_of

        nodes = {}
        for path, described in self._attributes.items():
            if not (level := self._levels.get(path)):
                nodes[path] = xr.Dataset(attrs=described)
                continue
            variables = {
                name: (variable(name).dims_in(level.dims), values, attributes(name, level.units))
                for (owner, name), values in self._variables.items()
                if owner == path
            }
            coords = {
                name: (dim, values, attributes(name, level.units))
                for dim, labels in level.axes.items()
                for name, values in labels.items()
            }
            nodes[path] = xr.Dataset(variables, coords, described)
        return tree_of(nodes)


class _ForgivingFile(io.FileIO):
    """A file that hides write errors from HDF5, which can crash as it closes on a full disk."""

    error: OSError | None = None

    def write(self, data: Any) -> int:
        rest = whole = memoryview(data).cast("B")
        try:
            while rest and not self.error:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self.error = error
        return len(whole)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.error = self.error or error
            return 0


class FileSink(Sink):
    """Writes NetCDF-4, which is HDF5 with dimension scales.

    h5netcdf takes a second per band to lay the scales out, and as long to read them back, so h5py
    does both.
    """

    def __init__(self, path: Path, threads: int = 1) -> None:
        super().__init__()
        self._raw = _ForgivingFile(path, "w+")
        self._file = h5py.File(self._raw, "w", libver=("v108", "v108"), track_order=True)
        self._buffer = WriteBuffer(threads)
        self._dimension_ids = itertools.count()
        self._nodes: dict[str, Any] = {}
        self._scales: dict[tuple[str, str], tuple[int, Any]] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with self._raw, self._file:
            self._buffer.close()
        if self._raw.error:
            raise self._raw.error

    def write(self, path: str, index: tuple[int | slice, ...], variables: _Variables) -> None:
        super().write(path, index, variables)
        if self._raw.error:
            raise self._raw.error

    def _assign(
        self, target: Any, index: tuple[int | slice, ...], values: Array | PackedRows
    ) -> None:
        if isinstance(values, PackedRows):
            self._buffer.write_packed(target, index, values)
        else:
            self._buffer.write(target, index, np.asarray(values))

    def describe(self, path: str, described: Mapping[str, object]) -> None:
        node = self._file if path == "/" else self._file.create_group(path, track_order=True)
        node.attrs.update(described)
        self._nodes[path] = node

    def add_level(self, path: str, level: Level) -> None:
        super().add_level(path, level)
        for dim, coords in level.axes.items():
            for name in sorted(coords, key=lambda name: name != dim):
                text = coords[name].dtype.kind == "U"
                values = coords[name].astype(h5py.string_dtype()) if text else coords[name]
                dataset = self._nodes[path].create_dataset(name, data=values)
                if name == dim:
                    number = next(self._dimension_ids)
                    dataset.make_scale(dim)
                    set_attributes(dataset, {DIMENSION_ID: np.array(number, np.int32)})
                    self._scales[path, dim] = number, dataset
                self._label(dataset, path, name, [dim])

    def _create(self, path: str, entry: Variable, sizes: Mapping[str, int]) -> Any:
        shape, is_boolean = tuple(sizes.values()), entry.storage is Storage.BOOLEAN
        # There is no _FillValue attribute, since readers would turn an infinite error into NaN.
        dataset = self._nodes[path].create_dataset(
            entry.name,
            shape,
            np.int8 if is_boolean else entry.storage.dtype,
            fillvalue=entry.fill,
            **(_compression(shape) if entry.storage.compressed else {}),
        )
        if is_boolean:
            # NetCDF has no booleans; xarray restores them from this attribute.
            set_attributes(dataset, {"dtype": "bool"})
        self._label(dataset, path, entry.name, list(sizes))
        axes = self._levels[path].axes
        if labels := [label for dim in sizes for label in axes[dim] if label != dim]:
            set_attributes(dataset, {"coordinates": " ".join(labels)})
        return dataset

    def _label(self, dataset: Any, path: str, name: str, dims: list[str]) -> None:
        scales = [self._scales[path, dim] for dim in dims]
        numbers = np.array([number for number, _ in scales], np.int32)
        set_attributes(
            dataset, {**attributes(name, self._levels[path].units), DIMENSION_IDS: numbers}
        )
        if name not in dims:
            for axis, (_, scale) in enumerate(scales):
                h5py.h5ds.attach_scale(dataset.id, scale.id, axis)


def _compression(shape: tuple[int, ...]) -> dict[str, Any]:
    """Return h5py's options for the only filters that every NetCDF library has."""
    if not (rows := rows_per_chunk(shape)):
        return {}
    chunks = (1, rows, *shape[2:])
    return {"chunks": chunks, "shuffle": True, "compression": "gzip", "compression_opts": 1}
