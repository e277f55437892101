"""Writes whole chunks with HDF5's shuffle and deflate filters, but several times as fast.

HDF5 compresses on one thread, and searches the noisy bytes of our values for repeats in vain. Runs
of equal bytes and Huffman codes pack them as tightly, and any reader can still inflate them.
The lowest bytes of a measurement are pure noise, and are stored as they are.
"""

import zlib
from concurrent.futures import ThreadPoolExecutor
from typing import Any, Self

import numpy as np

from delayspec._base.types import Array

_ZLIB_HEADER = b"\x78\x01"
_SAMPLED_BYTES = 1024
#: Among so many random bytes, no value makes up this share.
_MOST_COMMON_IN_NOISE = 0.015


class ChunkCompressor:
    def __init__(self, threads: int) -> None:
        self._pool = ThreadPoolExecutor(threads, "delayspec-compressor")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._pool.shutdown()

    def write(self, dataset: Any, pol: int, first: int, values: Array) -> None:
        """Set the rows of `dataset[pol]` from `first` on, which must make up whole chunks."""
        rows = dataset.chunks[1]
        chunks = np.ascontiguousarray(values, dataset.dtype).reshape(len(values) // rows, -1)
        corner = (0,) * (dataset.ndim - 2)
        for index, packed in enumerate(self._pool.map(_packed, chunks)):
            dataset.id.write_direct_chunk((pol, first + index * rows, *corner), packed)


def _packed(chunk: Array) -> bytes:
    """Return one zlib stream, in which each plane of bytes is packed or stored on its own."""
    # The shuffle filter stores the first byte of every value, then the second, and so on.
    planes = np.ascontiguousarray(chunk.view(np.uint8).reshape(-1, chunk.itemsize).T)
    parts = [_ZLIB_HEADER]
    for number, plane in enumerate(planes, 1):
        level = 0 if _is_noise(plane) else 1
        compressor = zlib.compressobj(level, wbits=-zlib.MAX_WBITS, strategy=zlib.Z_RLE)
        ending = zlib.Z_FINISH if number == len(planes) else zlib.Z_SYNC_FLUSH
        parts += [compressor.compress(plane.data), compressor.flush(ending)]
    return b"".join([*parts, zlib.adler32(planes.data).to_bytes(4)])


def _is_noise(plane: Array) -> bool:
    """Return whether a sample of these bytes takes nearly all values, so that packing is vain."""
    sample = plane[:: max(len(plane) // _SAMPLED_BYTES, 1)]
    return bool(np.bincount(sample).max() < _MOST_COMMON_IN_NOISE * len(sample))
