"""Writes whole chunks with HDF5's shuffle and deflate filters, but many times as fast.

HDF5 compresses on the calling thread, with zlib. ISA-L makes the same format far more quickly, and
here it does so on other threads while the caller goes on.
"""

from collections import deque
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, Self

import numpy as np
from isal import isal_zlib

from delayspec._base.types import Array

#: A thread takes this many chunks at once, which hides the cost of handing them over.
_CHUNKS_AT_ONCE = 16
#: The caller waits once each thread has this many such loads ahead of it.
_LOADS_AHEAD = 8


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
        for index in range(0, len(chunks), _CHUNKS_AT_ONCE):
            packing = self._pool.submit(_packed, chunks[index : index + _CHUNKS_AT_ONCE])
            self._loads.append((dataset, pol, first + index * rows, packing))
            if len(self._loads) > self._most_loads:
                self._write_oldest()

    def flush(self, dataset: Any = None) -> None:
        """Write all that waits for this dataset, or for any."""
        while any(dataset is None or load[0] is dataset for load in self._loads):
            self._write_oldest()

    def _write_oldest(self) -> None:
        dataset, pol, first, packing = self._loads.popleft()
        rows, corner = dataset.chunks[1], (0,) * (dataset.ndim - 2)
        for index, packed in enumerate(packing.result()):
            dataset.id.write_direct_chunk((pol, first + index * rows, *corner), packed)


def _packed(chunks: Array) -> list[bytes]:
    """Return a zlib stream for each row of `chunks`."""
    # The shuffle filter stores the first byte of every value, then the second, and so on.
    by_value = chunks.view(np.uint8).reshape(len(chunks), -1, chunks.itemsize)
    shuffled = np.ascontiguousarray(by_value.transpose(0, 2, 1))
    return [isal_zlib.compress(chunk.data, 1) for chunk in shuffled]
