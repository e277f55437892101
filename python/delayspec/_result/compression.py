"""Writes whole chunks with HDF5's shuffle and deflate filters, but many times as fast.

HDF5 compresses on the calling thread, with zlib. ISA-L makes the same format far more quickly, and
here it does so on other threads while the caller goes on.
"""

import math
from collections import deque
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from isal import isal_zlib

from delayspec import _core
from delayspec._base.types import Array

#: A compressed chunk holds about this many values. Smaller variables are not worth compressing.
_CHUNK_VALUES = 16_384
#: Each chunk takes a call to write, so a large variable has only this many larger ones, as long as
#: they hold at most `_MOST_CHUNK_VALUES`.
_USUAL_CHUNKS = 256
_MOST_CHUNK_VALUES = 131_072
#: A thread takes chunks of about this many values at once, to hide the cost of handing them over.
_VALUES_AT_ONCE = 1_000_000
#: The caller waits once each thread has this many such loads ahead of it.
_LOADS_AHEAD = 8


def rows_per_chunk(shape: tuple[int, ...]) -> int | None:
    """Return the rows in a chunk of a variable (pol, row, ...), or None if it stays uncompressed.

    A chunk holds neighbouring spectra of one pol, which a run also writes one after another.
    """
    if len(shape) < 3 or math.prod(shape) < _CHUNK_VALUES:
        return None
    values = min(max(math.prod(shape) // _USUAL_CHUNKS, _CHUNK_VALUES), _MOST_CHUNK_VALUES)
    return min(max(values // math.prod(shape[2:]), 1), shape[1])


@dataclass(frozen=True)
class PackedRows:
    """Consecutive rows of a variable, of which those that fill whole chunks are compressed."""

    #: These rows come before the first whole chunk.
    before: Array
    chunks: list[bytes]
    #: These rows come after the last whole chunk.
    after: Array

    @classmethod
    def of(cls, values: Array, start: int, chunk_rows: int, pool: Executor) -> "PackedRows":
        """Pack the rows from `start` on. The `values` must have the type that is stored."""
        first = min(-start % chunk_rows, len(values))
        count = (len(values) - first) // chunk_rows
        end = first + count * chunk_rows
        chunk_values = chunk_rows * math.prod(values.shape[1:])
        chunks = np.ascontiguousarray(values[first:end]).reshape(count, chunk_values)
        loads = pool.map(_compressed, (load for _, load in _loads(chunks)))
        compressed = [chunk for load in loads for chunk in load]
        # A view would keep all the rows in memory.
        return cls(values[:first].copy(), compressed, values[end:].copy())

    @property
    def ndim(self) -> int:
        return self.before.ndim


def write_chunks(dataset: Any, pol: int, first: int, chunks: list[bytes]) -> None:
    """Store compressed chunks as the rows of `dataset[pol]` from `first` on."""
    _, rows, *further_axes = dataset.chunks
    for index, chunk in enumerate(chunks):
        dataset.id.write_direct_chunk((pol, first + index * rows, *[0] * len(further_axes)), chunk)


class ChunkCompressor:
    def __init__(self, threads: int) -> None:
        self._pool = ThreadPoolExecutor(threads, "delayspec-compressor")
        self._most_loads = _LOADS_AHEAD * threads
        #: Each load has its dataset, its pol, its first row, and its compressed chunks.
        self._loads: deque[tuple[Any, int, int, Future[list[bytes]]]] = deque()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._pool.shutdown()

    def write(self, dataset: Any, pol: int, first: int, values: Array) -> None:
        """Set the rows of `dataset[pol]` from `first` on, by the next `flush`.

        They must make up whole chunks, and `values` must not change meanwhile.
        """
        rows = dataset.chunks[1]
        chunks = np.ascontiguousarray(values, dataset.dtype).reshape(len(values) // rows, -1)
        for index, load in _loads(chunks):
            compressing = self._pool.submit(_compressed, load)
            self._loads.append((dataset, pol, first + index * rows, compressing))
            if len(self._loads) > self._most_loads:
                self._write_oldest()

    def flush(self, dataset: Any = None) -> None:
        """Write all that waits for this dataset, or for any."""
        while any(dataset is None or load[0] is dataset for load in self._loads):
            self._write_oldest()

    def _write_oldest(self) -> None:
        dataset, pol, first, compressing = self._loads.popleft()
        write_chunks(dataset, pol, first, compressing.result())


def _loads(chunks: Array) -> list[tuple[int, Array]]:
    """Divide the rows of `chunks` among threads. Each load comes with the index of its first."""
    step = max(_VALUES_AT_ONCE // chunks.shape[1], 1)
    return [(first, chunks[first : first + step]) for first in range(0, len(chunks), step)]


def _compressed(chunks: Array) -> list[bytes]:
    """Return each row of `chunks` as HDF5 stores it, shuffled and deflated."""
    shuffled, compressed = np.empty(chunks[0].nbytes, np.int8), []
    for chunk in chunks:
        _core.shuffle_bytes(chunk.view(np.int8), chunks.itemsize, shuffled)
        compressed.append(isal_zlib.compress(shuffled.data, 1))
    return compressed
