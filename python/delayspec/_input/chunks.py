"""Reads an HDF5 dataset straight from its chunks, if it is stored plainly or as LZF.

Only known layouts are taken, and the first dataset of each kind must read as it does in HDF5.
"""

import math
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from delayspec import _core
from delayspec._base.types import Array, Integers
from delayspec._input.recent import Recent

#: Each dataset keeps this many bytes of decoded chunks between reads.
_BUDGET = 64_000_000
#: Each axis is compared at so many indices. Flags are mostly alike, so fewer may agree by chance.
_INDICES_COMPARED = 8
#: For each `Storage.kind`, this tells whether the first such dataset was read as HDF5 reads it.
_VERDICTS: dict[tuple[object, ...], bool] = {}
_TYPES: Recent[tuple[np.dtype[Any], bool]] = Recent(16)
_RUNS: Recent[Integers] = Recent(32)
_PLACES: Recent[Integers | None] = Recent(8)


class _Reading(threading.local):
    #: The thread that reads may set this many to decoding.
    threads = 1
    maps = False


READING = _Reading()


@contextmanager
def mapping(wanted: bool) -> Iterator[None]:
    """If `wanted`, this thread's reads give `RawRows.mapped` where `Header.is_mappable`."""
    before, READING.maps = READING.maps, wanted
    try:
        yield
    finally:
        READING.maps = before


@dataclass(frozen=True)
class Storage:
    """How a dataset of an open file is stored."""

    #: This is h5py's low-level id of the dataset.
    id: Any
    dtype: np.dtype[Any]
    shape: tuple[int, ...]
    chunk: tuple[int, ...] | None
    is_compressed: bool
    #: This holds all that decides how values are stored, but for the number of rows. It is None
    #: for storage that only HDF5 can read.
    kind: tuple[object, ...] | None

    @classmethod
    def of(cls, dataset: Any, file: Any) -> "Storage":
        """Describe a dataset that was reached through `file`. Both are h5py's low-level ids."""
        settings, file_settings = dataset.get_create_plist(), file.get_create_plist()
        space, stored_type, layout = dataset.get_space(), dataset.get_type(), settings.get_layout()
        shape: tuple[int, ...] = space.shape or ()
        largest = space.get_simple_extent_dims(True)
        chunk = settings.get_chunk() if layout == h5py.h5d.CHUNKED else None
        filters = tuple(settings.get_filter(index)[0] for index in range(settings.get_nfilters()))
        dtype, is_plain_type = _TYPES.get(stored_type.encode(), partial(_numpy_type, stored_type))
        is_known = (
            layout in (h5py.h5d.CONTIGUOUS, h5py.h5d.CHUNKED)
            # Behind an external link, the offsets are those of another file.
            and dataset.fileno == file.fileno
            and not settings.get_external_count()
            and filters in ((), (h5py.h5z.FILTER_LZF,))
            and (len(shape) == 3 or (len(shape) == 4 and shape[1] == 1))
            # HDF5 reports wrong places for the chunks if an axis other than the first can grow.
            and largest[1:] == shape[1:]
            and is_plain_type
            and not file_settings.get_userblock()
        )
        kind = None
        if is_known:
            growth = (largest[0] == h5py.h5s.UNLIMITED, largest[0] == shape[0])
            kind = (file_settings.get_version(), dtype, shape[1:], chunk, filters, growth)
        return cls(dataset, dtype, shape, chunk, bool(filters), kind)

    @property
    def chunk_count(self) -> int:
        return math.prod(_chunk_counts(self.shape, self.chunk)) if self.chunk else 1

    def can_be_listed_whole(self) -> bool:
        """Return whether all of an uncompressed dataset was written, and h5py can say where."""
        if self.chunk and not hasattr(self.id, "chunk_iter"):
            return False
        values = self.chunk_count * math.prod(self.chunk or self.shape)
        return bool(self.id.get_storage_size() == values * self.dtype.itemsize)


@dataclass(frozen=True, eq=False)
class ChunkMap:
    """Where a dataset's chunks lie. Axes are (row, channel, pol), or the last two are swapped."""

    dtype: np.dtype[Any]
    shape: tuple[int, ...]
    chunk: tuple[int, ...]
    #: These are the rows of `StoredChunk` in cpp/src/input/chunk_reader.hpp.
    table: Integers

    @classmethod
    def of(cls, storage: Storage) -> "ChunkMap | None":
        """Return None for storage that only HDF5 can read."""
        if storage.kind is None:
            return None
        stored = storage.chunk or storage.shape
        # Older files have an axis for their one spectral window.
        shape, chunk = ((sizes[0], *sizes[-2:]) for sizes in (storage.shape, stored))
        if math.prod(stored) != math.prod(chunk):
            return None
        table = _chunk_table(storage, chunk, _chunk_counts(shape, chunk))
        return None if table is None else cls(storage.dtype, shape, chunk, table)


class DirectDataset:
    def __init__(self, chunk_map: ChunkMap) -> None:
        self._map, self._lock = chunk_map, threading.Lock()
        rows, width, depth = chunk_map.chunk
        columns = math.prod(_chunk_counts(chunk_map.shape, chunk_map.chunk)[1:])
        row_bytes = width * depth * chunk_map.dtype.itemsize
        self._reader = _core.ChunkReader(chunk_map.table, columns, rows, row_bytes, _BUDGET)

    def read(
        self,
        file: int,
        rows: Integers,
        first: Integers,
        second: Integers,
        allocate: Callable[[tuple[int, ...], np.dtype[Any]], Array] = np.empty,
        *,
        swapped: bool = False,
    ) -> Array:
        """Read these ascending indices. Rows that are all alike may share their memory.

        If `swapped`, the result has its last two axes the other way round in memory.
        """
        outer, inner = (second, first) if swapped else (first, second)
        shape = (len(rows), len(outer), len(inner))
        dtype, rows = self.dtype, np.ascontiguousarray(rows, np.int64)
        runs = self._runs(first, second, swapped)
        with self._lock:
            is_alike = self._reader.rows_are_alike(file, rows, runs)
            if is_alike:
                rows, out = rows[:1], np.empty((1, *shape[1:]), dtype)
            else:
                out = allocate(shape, dtype)
            as_bytes = out.reshape(len(rows), -1).view(np.int8)
            self._reader.read(file, rows, runs, as_bytes, READING.threads)
        cube = np.broadcast_to(out, shape) if is_alike else out
        return cube.transpose(0, 2, 1) if swapped else cube

    def map(
        self, file: int, rows: Integers, first: Integers, second: Integers, *, swapped: bool
    ) -> "_core.MappedRows | None":
        """Leave what `read` would return in the page cache. Return None if that fails."""
        rows, runs = np.ascontiguousarray(rows, np.int64), self._runs(first, second, swapped)
        return self._reader.map(file, rows, runs, READING.threads)

    @property
    def dtype(self) -> np.dtype[Any]:
        return self._map.dtype

    @property
    def has_chunks_one_deep(self) -> bool:
        """Whether each index of the last axis has chunks of its own, as h5py often chooses."""
        return self._map.chunk[2] == 1

    def _runs(self, first: Integers, second: Integers, swapped: bool) -> Integers:
        """Return the rows of `ByteRun` in cpp/src/input/byte_runs.hpp."""
        layout = (self.dtype.itemsize, self._map.shape[2], self._map.chunk)
        key = (layout, first.tobytes(), second.tobytes(), swapped)
        return _RUNS.get(key, partial(self._find_runs, first, second, swapped))

    def _find_runs(self, first: Integers, second: Integers, swapped: bool) -> Integers:
        across, down = np.meshgrid(first, second, indexing="xy" if swapped else "ij")
        _, width, depth = self._map.chunk
        column = (across // width * math.ceil(self._map.shape[2] / depth) + down // depth).ravel()
        place = (across % width * depth + down % depth).ravel()
        starts = np.flatnonzero(
            (np.diff(column, prepend=-1) != 0) | (np.diff(place, prepend=0) != 1)
        )
        lengths, size = np.diff(starts, append=len(place)), self._map.dtype.itemsize
        return np.column_stack(
            [column[starts], size * place[starts], size * starts, size * lengths]
        )


def verified_map(storage: Storage, path: Path) -> ChunkMap | None:
    """Return the map of a dataset in the file at `path`, or None if HDF5 must read it."""
    chunk_map = ChunkMap.of(storage)
    if chunk_map is None or storage.kind is None:
        return None
    if storage.kind not in _VERDICTS:
        _VERDICTS[storage.kind] = _reads_like_hdf5(chunk_map, h5py.Dataset(storage.id), path)
    return chunk_map if _VERDICTS[storage.kind] else None


def _numpy_type(stored_type: Any) -> tuple[np.dtype[Any], bool]:
    """Return NumPy's type for an HDF5 type, and whether the two have the same bytes."""
    dtype = stored_type.dtype
    return dtype, not dtype.hasobject and stored_type == h5py.h5t.py_create(dtype, logical=True)


def _chunk_counts(shape: tuple[int, ...], chunk: tuple[int, ...]) -> list[int]:
    return [math.ceil(length / size) for length, size in zip(shape, chunk, strict=True)]


def _reads_like_hdf5(chunk_map: ChunkMap, dataset: Any, path: Path) -> bool:
    """Compare the bytes at a few indices of each axis, which include both its ends."""
    rows, first, second = (
        np.linspace(0, length - 1, min(length, _INDICES_COMPARED)).astype(np.int64)
        for length in chunk_map.shape
    )
    with path.open("rb") as raw:
        ours = DirectDataset(chunk_map).read(raw.fileno(), rows, first, second)
    theirs = (dataset[row, ..., first, :][..., second] for row in rows)
    return ours.tobytes() == b"".join(values.tobytes() for values in theirs)


def _chunk_table(storage: Storage, chunk: tuple[int, ...], counts: list[int]) -> Integers | None:
    """Return the rows of `StoredChunk`, or None unless each chunk is listed once in its place."""
    if not storage.chunk:
        offset = storage.id.get_offset()
        return None if offset is None else np.array([[offset, storage.id.get_storage_size(), 0]])
    listed: list[Any] = []
    if hasattr(storage.id, "chunk_iter"):
        storage.id.chunk_iter(listed.append)
    if len(listed) != math.prod(counts):
        return None
    corners, skipped_filters, offsets, sizes = zip(*listed, strict=True)
    places = _PLACES.get((corners, chunk, tuple(counts)), partial(_places, corners, chunk, counts))
    if places is None:
        return None
    is_lzf = [storage.is_compressed and not skipped for skipped in skipped_filters]
    table = np.empty((len(listed), 3), np.int64)
    table[places] = np.array([offsets, sizes, is_lzf]).T
    return table


def _places(
    corners: tuple[tuple[int, ...], ...], chunk: tuple[int, ...], counts: list[int]
) -> Integers | None:
    """Return the row of the table for each listed corner, or None unless they fill the table."""
    indices, remainders = np.divmod(np.array(corners, np.int64)[:, [0, -2, -1]], chunk)
    if remainders.any() or (indices >= counts).any():
        return None
    places = np.ravel_multi_index(tuple(indices.T), counts)
    return np.asarray(places) if np.bincount(places).max() == 1 else None
