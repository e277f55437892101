"""Reads scattered rows, channels and polarisations from an HDF5 dataset.

HDF5 maps an irregular selection to chunks one element at a time, and is slow even to scatter a
regular one. So this reads one box per chunk, and leaves the scattering to NumPy.
"""

import itertools
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import hdf5plugin  # noqa: F401, registers the compression filters
import numpy as np

from delayspec._types import Array, Integers

#: Smaller chunks are read several at a time, since each call has its cost.
_SMALLEST_TILE = 100_000
#: The most that is read beyond a request, to finish a chunk that the next one will want.
_LARGEST_LEFTOVER = 32_000_000


def open_hdf5(path: Path) -> Any:
    # Locks fail on many cluster file systems, and nothing is written.
    try:
        return h5py.File(path, "r", locking=False, rdcc_nbytes=2**23)
    except OSError:  # This process may hold it open already, with locking.
        return h5py.File(path, "r")


@dataclass(frozen=True)
class Leftover:
    """The rest of the last row of chunks that a read touched."""

    first_row: int
    values: Array

    def holds(self, rows: Integers) -> bool:
        return bool(self.first_row <= rows[0] and rows[-1] < self.first_row + len(self.values))


def tile_shape(dataset: Any) -> tuple[int, int, int]:
    """The (rows, channels, polarisations) to read at once."""
    shape = dataset.chunks or (1, *dataset.shape[1:])
    copies = -(-_SMALLEST_TILE // (math.prod(shape) * dataset.dtype.itemsize))
    return shape[0] * copies, shape[-2], shape[-1]


def _by_tile(indices: Integers, size: int) -> list[slice]:
    edges = [0, *(np.flatnonzero(np.diff(indices // size)) + 1).tolist(), len(indices)]
    return list(itertools.starmap(slice, itertools.pairwise(edges)))


def _within(indices: Integers, first: int) -> Any:
    """An index that picks `indices` from an array that starts at `first`."""
    dense = indices[-1] - indices[0] + 1 == len(indices)
    return slice(indices[0] - first, indices[-1] + 1 - first) if dense else indices - first


def read_cube(
    dataset: Any,
    dtype: np.dtype[Any],
    indices: tuple[Integers, Integers, Integers],
    leftover: Leftover | None,
) -> tuple[Array, Leftover | None]:
    """The (row, channel, polarisation) at ascending `indices`, and a leftover for the next read.

    `leftover` must come from a read of the same channels and polarisations.
    """
    rows, channels, pols = indices
    out, tile = np.empty([len(axis) for axis in indices], dtype), tile_shape(dataset)
    boxes = _Boxes(dataset, dtype, channels, pols, tile)
    for part in _by_tile(rows, tile[0]):
        wanted = rows[part]
        first, end = int(wanted[0]), int(wanted[-1]) + 1
        if not (leftover and leftover.holds(wanted)):
            tile_end = min((first // tile[0] + 1) * tile[0], dataset.shape[0])
            if part.stop == len(rows) and (tile_end - end) * out[0].nbytes <= _LARGEST_LEFTOVER:
                end = tile_end
            if end - first == len(wanted):
                boxes.read(first, out[part])
                continue
            leftover = Leftover(first, np.empty((end - first, *out.shape[1:]), dtype))
            boxes.read(first, leftover.values)
        out[part] = leftover.values[_within(wanted, leftover.first_row)]
    return out, leftover


class _Boxes:
    """The tiles of one row of tiles, cut down to the wanted channels and polarisations."""

    def __init__(
        self,
        dataset: Any,
        dtype: np.dtype[Any],
        channels: Integers,
        pols: Integers,
        tile: tuple[int, ...],
    ) -> None:
        self._id, self._space = dataset.id, dataset.id.get_space()
        self._type = h5py.h5t.py_create(dtype)
        self._window = dataset.ndim - 3  # Older files have an axis for their one spectral window.
        self._boxes = [
            (c, p, channels[c], pols[p])
            for c, p in itertools.product(_by_tile(channels, tile[1]), _by_tile(pols, tile[2]))
        ]

    def read(self, first_row: int, out: Array) -> None:
        box = np.empty(0, out.dtype)
        for channel_part, pol_part, channels, pols in self._boxes:
            start = (first_row, *[0] * self._window, int(channels[0]), int(pols[0]))
            sizes = (int(channels[-1]) + 1 - start[-2], int(pols[-1]) + 1 - start[-1])
            if box.shape != (shape := (len(out), *[1] * self._window, *sizes)):
                box, memory = np.empty(shape, out.dtype), h5py.h5s.create_simple(shape)
            self._space.select_hyperslab(start, shape)
            self._id.read(memory, self._space, box, self._type)
            values = box.reshape(len(out), *sizes)[:, _within(channels, start[-2])]
            _copy(out[:, channel_part, pol_part], values[:, :, _within(pols, start[-1])])


def _copy(target: Array, values: Array) -> None:
    # NumPy pays for each short row. As one opaque item, a row costs a single move.
    if target[0].flags.c_contiguous and values[0].flags.c_contiguous:
        row = np.dtype((np.void, target[0].nbytes))
        target, values = (array.reshape(len(array), -1).view(row) for array in (target, values))
    target[...] = values
