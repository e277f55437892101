"""UVH5 files, read directly: pyuvdata takes seconds to import, and checks far more than we need."""

import math
import os
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from delayspec import _core
from delayspec._base.errors import InputError
from delayspec._base.types import Array, Integers
from delayspec._input.chunks import READING, ChunkMap, DirectDataset, Storage, verified_map
from delayspec._input.hdf5_fields import Fields
from delayspec._input.hdf5_links import LinkedFile
from delayspec._input.slabs import read_slabs, slab_shape
from delayspec._input.source import INTEGER_PAIR, RawRows, RowTimes
from delayspec._input.uvdata import header_of, read_with_pyuvdata
from delayspec._input.uvh5_header import read_header
from delayspec._input.workspace import Workspace

_DATASETS = ("visdata", "flags", "nsamples")
_ITEMS = ("Header", *(f"Data/{name}" for name in _DATASETS))
#: The chunks of a file with no more than this many are listed along with its header, which saves
#: opening it again. A larger file is listed by the rank that reads it.
_CHUNKS_LISTED_AT_ONCE = 512
#: Visibilities of fewer bytes are always copied, since a process can map only so many files.
_LEAST_MAPPED_BYTES = 4_000_000
#: A file of more times must be ordered by time to be mapped, or each block would load all of it.
_MOST_UNORDERED_TIMES = 4
#: The kernels take visibilities of these types as they are.
_KERNEL_TYPES = (np.complex64, np.complex128, INTEGER_PAIR)


@dataclass(frozen=True, eq=False)
class _Listing:
    """Where the chunks of each dataset lay when the file had this size and time."""

    stamp: tuple[int, int]
    #: An entry is None for a dataset that HDF5 must read.
    maps: list[ChunkMap | None]

    @property
    def nbytes(self) -> int:
        # The extra kilobyte limits how many listings are kept even if they have no tables.
        return sum(1000 + (each.table.nbytes if each else 0) for each in self.maps)


class Uvh5Source:
    def __init__(self, path: Path) -> None:
        self._path, self._workspace = path, Workspace.current()
        #: This stands for the source in the workspace, which must not keep the source alive.
        self._key = object()
        self._listing: _Listing | None = None
        try:
            stamp = _stamp(path.stat())
            with LinkedFile(path, _ITEMS).open() as file:
                storages = _storages(file, path)
                header = read_header(Fields(file.id, "Header"), path)
                is_mappable = _storage_suits_mapping(storages[0], path)
                if sum(storage.chunk_count for storage in storages) <= _CHUNKS_LISTED_AT_ONCE:
                    self._listing = _Listing(stamp, [verified_map(s, path) for s in storages])
        except InputError:
            raise
        except (OSError, KeyError, ValueError, TypeError, RuntimeError) as error:
            raise InputError(
                f"Cannot read {path}; it may be truncated or damaged: {error}"
            ) from None
        self.header = header or header_of(
            read_with_pyuvdata(path, "uvh5", read_data=False), str(path), path
        )
        if is_mappable and _order_suits_mapping(self.header.times):
            self.header = replace(self.header, is_mappable=True)
        rows, channels, pols = self.header.shape
        shapes = {storage.shape for storage in storages}
        #: HERA's correlator writes polarisation before frequency.
        self._transposed = shapes not in ({(rows, channels, pols)}, {(rows, 1, channels, pols)})
        swapped_shapes = ({(rows, pols, channels)}, {(rows, 1, pols, channels)})
        if self._transposed and shapes not in swapped_shapes:
            raise InputError(f"{path} is damaged: its data do not have the shape its header says.")
        self.chunk_rows = max(slab_shape(s.shape, s.chunk, s.dtype)[0] for s in storages)

    def read(self, rows: Integers, channels: Integers, pols: Integers) -> RawRows:
        indices = (rows, pols, channels) if self._transposed else (rows, channels, pols)
        try:
            cubes, mapped = self._read_cubes(indices)
        except (OSError, RuntimeError, OverflowError) as error:
            raise InputError(f"Cannot read {self._path}; it may be damaged: {error}") from None
        data, flags, nsamples = (x.transpose(0, 2, 1) if self._transposed else x for x in cubes)
        raw = RawRows.from_cubes((data, flags, nsamples), rows, channels, pols)
        return replace(raw, mapped=mapped) if mapped else raw

    def _read_cubes(
        self, indices: tuple[Integers, Integers, Integers]
    ) -> "tuple[list[Array], _core.MappedRows | None]":
        """Return the three datasets. If the visibilities are mapped, their cube is empty."""
        workspace, cubes, mapped = self._workspace, [], None
        shape = tuple(map(len, indices))
        with self._path.open("rb", buffering=0) as raw:
            stamp = _stamp(os.fstat(raw.fileno()))
            key = (self._key, stamp)
            linked, readers = workspace.readers.get(key, partial(self._readers, stamp))
            # If each polarisation has its own chunks, they stay apart in memory too, since
            # interleaving them would copy the values one at a time.
            swapped = all(direct and direct.has_chunks_one_deep for direct in readers)
            visdata = readers[0]
            if (
                READING.maps
                and self.header.is_mappable
                and visdata
                and visdata.dtype in _KERNEL_TYPES
            ):
                mapped = visdata.map(raw.fileno(), *indices, swapped=swapped)
            for name, direct in zip(_DATASETS, readers, strict=True):
                if direct and mapped and name == "visdata":
                    cubes.append(np.empty((shape[0], 0, 0), direct.dtype))
                    continue
                allocate = workspace.buffers[name].empty
                if direct:
                    cube = direct.read(raw.fileno(), *indices, allocate, swapped=swapped)
                    cubes.append(_as_numbers(cube))
                    continue
                with linked.open() as file:
                    dataset = file["Data"][name]
                    cube = allocate(shape, _type_in_memory(name, dataset.dtype))
                    read_slabs(dataset, indices, cube, workspace.decoded_rows, key)
                cubes.append(cube)
        return cubes, mapped

    def _readers(self, stamp: tuple[int, int]) -> tuple[LinkedFile, list[DirectDataset | None]]:
        # Its links are checked afresh, since a run may reach a file hours after opening it.
        linked = LinkedFile(self._path, _ITEMS)
        listing = self._listing
        if listing is None or listing.stamp != stamp:
            listing = self._workspace.listings.get(
                (self._key, stamp), partial(self._list, linked, stamp)
            )
        return linked, [DirectDataset(each) if each else None for each in listing.maps]

    def _list(self, linked: LinkedFile, stamp: tuple[int, int]) -> _Listing:
        with linked.open() as file:
            return _Listing(
                stamp, [verified_map(s, self._path) for s in _storages(file, self._path)]
            )


def _storage_suits_mapping(visdata: Storage, path: Path) -> bool:
    """Return whether the visibilities are large, and the kernels can take them where they lie."""
    is_plain = visdata.kind is not None and not visdata.is_compressed
    if not is_plain or visdata.dtype not in _KERNEL_TYPES:
        return False
    if math.prod(visdata.shape) * visdata.dtype.itemsize < _LEAST_MAPPED_BYTES:
        return False
    with path.open("rb", buffering=0) as raw:
        return _core.is_safe_to_map(raw.fileno()) and visdata.can_be_listed_whole()


def _order_suits_mapping(times: RowTimes) -> bool:
    return len(times.dates) <= _MOST_UNORDERED_TIMES or not (np.diff(times.of_row) < 0).any()


def _stamp(status: os.stat_result) -> tuple[int, int]:
    return status.st_size, status.st_mtime_ns


def _storages(file: Any, path: Path) -> list[Storage]:
    if file.id.links.exists(b"Header") and file.id.links.exists(b"Data"):
        data = Fields(file.id, "Data")
        if all(name in data for name in _DATASETS):
            return [Storage.of(data.dataset(name), file.id) for name in _DATASETS]
    raise InputError(f"{path} is an HDF5 file, but holds no UVH5 visibilities.")


def _type_in_memory(name: str, stored: np.dtype[Any]) -> Any:
    if name == "visdata":
        return stored if stored in _KERNEL_TYPES else np.complex128
    return np.float32 if name == "nsamples" else stored


def _as_numbers(cube: Array) -> Array:
    """Convert visibilities that are pairs of some other type than the kernels take."""
    if not cube.dtype.names or cube.dtype == INTEGER_PAIR:
        return cube
    numbers = np.empty_like(cube, complex)
    numbers.real, numbers.imag = cube["r"], cube["i"]
    return numbers
