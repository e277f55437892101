"""Reads an HDF5 dataset straight from its chunks, if it is stored plainly or as LZF."""

import math
import threading
from dataclasses import dataclass
from typing import Any

import h5py
import numpy as np

from delayspec import _core
from delayspec._support.types import Array, Integers

#: Bytes of decoded chunks that each dataset keeps between reads.
_BUDGET = 64_000_000


class _Reading(threading.local):
    #: How many the thread that reads may set to decoding.
    threads = 1


READING = _Reading()


@dataclass(frozen=True)
class DirectDataset:
    """Shapes are (row, channel, polarisation), or the last two the other way round."""

    reader: "_core.ChunkReader"
    dtype: np.dtype[Any]
    shape: tuple[int, ...]
    chunk: tuple[int, ...]

    @classmethod
    def of(cls, dataset: Any) -> "DirectDataset | None":
        """None for storage that only HDF5 can read."""
        settings, dtype = dataset.id.get_create_plist(), dataset.dtype
        filters = [settings.get_filter(index)[0] for index in range(settings.get_nfilters())]
        as_in_memory = dataset.id.get_type() == h5py.h5t.py_create(dtype, logical=True)
        if (
            filters not in ([], [h5py.h5z.FILTER_LZF])
            or not as_in_memory
            or dataset.file.userblock_size
        ):
            return None
        stored = dataset.chunks or dataset.shape
        # Older files have an axis for their one spectral window.
        shape, chunk = ((sizes[0], *sizes[-2:]) for sizes in (dataset.shape, stored))
        counts = [-(-length // size) for length, size in zip(shape, chunk, strict=True)]
        table = _chunk_table(dataset, chunk, counts, compressed=bool(filters))
        if table is None or math.prod(stored) != math.prod(chunk):
            return None
        row_bytes = chunk[1] * chunk[2] * dtype.itemsize
        reader = _core.ChunkReader(table, counts[1] * counts[2], chunk[0], row_bytes, _BUDGET)
        return cls(reader, dtype, shape, chunk)

    def read(self, file: int, rows: Integers, first: Integers, second: Integers) -> Array:
        """At these ascending indices. Rows that are all alike may share their memory."""
        out = np.empty((len(rows), len(first), len(second)), self.dtype)
        flat, runs = out.reshape(len(rows), -1).view(np.int8), self._runs(first, second)
        if self.reader.read(
            file, np.ascontiguousarray(rows, np.int64), runs, flat, READING.threads
        ):
            return np.broadcast_to(out[0].copy(), out.shape)
        return out

    def _runs(self, first: Integers, second: Integers) -> Integers:
        """The rows of `ByteRun` in cpp/src/input/chunk_reader.hpp."""
        (across, down), (_, width, depth) = np.meshgrid(first, second, indexing="ij"), self.chunk
        column = (across // width * -(-self.shape[2] // depth) + down // depth).ravel()
        place = (across % width * depth + down % depth).ravel()
        starts = np.flatnonzero(
            (np.diff(column, prepend=-1) != 0) | (np.diff(place, prepend=0) != 1)
        )
        lengths, size = np.diff(starts, append=len(place)), self.dtype.itemsize
        return np.column_stack(
            [column[starts], size * place[starts], size * starts, size * lengths]
        )


def _chunk_table(
    dataset: Any, chunk: tuple[int, ...], counts: list[int], *, compressed: bool
) -> Integers | None:
    """The rows of `StoredChunk`, or None if some were never written, or lie in other files."""
    if not dataset.chunks:
        offset = None if dataset.external or dataset.is_virtual else dataset.id.get_offset()
        return None if offset is None else np.array([[offset, dataset.id.get_storage_size(), 0]])
    found: list[Any] = []
    if hasattr(dataset.id, "chunk_iter"):
        dataset.id.chunk_iter(found.append)
    if len(found) != math.prod(counts):
        return None
    corners, skipped, offsets, sizes = (
        np.array(column, np.int64) for column in zip(*found, strict=True)
    )
    places = np.ravel_multi_index(tuple((corners[:, [0, -2, -1]] // chunk).T), counts, mode="clip")
    table = np.full((len(found), 3), -1)
    table[places] = np.column_stack([offsets, sizes, compressed & (skipped == 0)])
    return table
