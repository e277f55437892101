"""Joins the small writes of neighbouring spectra, since h5py takes long over each call."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from delayspec._base.types import Array
from delayspec._result.compression import ChunkCompressor, PackedRows, write_chunks

#: Once the waiting rows take this many bytes, those of the large variables are written.
_MOST_BYTES = 8_000_000


@dataclass
class _Rows:
    """Values that wait to fill `dataset[pol, start:stop]`."""

    dataset: Any
    pol: int
    start: int
    stop: int
    parts: list[Array] = field(default_factory=list)
    #: This counts the bytes that have come since the last write.
    new_bytes: int = 0

    def write(self, compressor: ChunkCompressor, *, whole_chunks_only: bool = False) -> None:
        """Write the rows. With `whole_chunks_only`, those of an unfinished chunk go on waiting."""
        values, dataset, pol = np.concatenate(self.parts), self.dataset, self.pol
        first = end = self.stop
        if dataset.compression:
            rows = dataset.chunks[1]
            first = min(-(-self.start // rows) * rows, self.stop)
            end = max(self.stop // rows * rows, first)
        if first > self.start:
            compressor.flush(dataset)
            dataset[pol, self.start : first] = values[: first - self.start]
        if end > first:
            compressor.write(dataset, pol, first, values[first - self.start : end - self.start])
        self.parts, self.start = [values[end - self.start :].copy()], end
        self.new_bytes = 0
        if self.stop > end and not whole_chunks_only:
            compressor.flush(dataset)
            dataset[pol, end : self.stop] = self.parts[0]


class WriteBuffer:
    """The waiting writes of one file. They reach each dataset in the order they were made."""

    def __init__(self, threads: int) -> None:
        self._compressor = ChunkCompressor(threads)
        self._waiting: dict[int, _Rows] = {}
        self._bytes = 0

    def write(self, dataset: Any, index: tuple[int | slice, ...], values: Array) -> None:
        """Set `dataset[index]`, now or later."""
        rows = self._waiting.pop(id(dataset), None)
        block: Array | None
        match index:
            case (int(pol), int(start)):
                block = values[None]
            case (int(pol), slice(start=int(start), step=None)):
                block = values
            case _:
                pol, start, block = -1, -1, None
        if rows and (rows.pol, rows.stop) != (pol, start):
            rows.write(self._compressor)
            rows = None
        if block is None:
            self._compressor.flush(dataset)
            dataset[index] = values
            return
        rows = self._waiting[id(dataset)] = rows or _Rows(dataset, pol, start, start)
        rows.stop += len(block)
        if block.nbytes > _MOST_BYTES / 8:  # Waiting would only cost a large block one more copy.
            rows.parts.append(block)
            rows.write(self._compressor, whole_chunks_only=True)
            return
        # The caller may use its array again.
        rows.parts.append(block.copy())
        rows.new_bytes += block.nbytes
        self._bytes += block.nbytes
        if self._bytes > _MOST_BYTES:
            # The small variables go on waiting, and together keep at most half the room.
            least = _MOST_BYTES / (2 * len(self._waiting))
            for waiting in self._waiting.values():
                if waiting.new_bytes > least:
                    waiting.write(self._compressor, whole_chunks_only=True)
            self._bytes = sum(waiting.new_bytes for waiting in self._waiting.values())

    def write_packed(self, dataset: Any, index: tuple[int | slice, ...], rows: PackedRows) -> None:
        """Set `dataset[pol, start:stop]`. No other write may touch those rows."""
        pol, where = index
        assert isinstance(pol, int)
        assert isinstance(where, slice)
        first, end = where.start + len(rows.before), where.stop - len(rows.after)
        if len(rows.chunks) * dataset.chunks[1] != end - first:
            raise ValueError(f"The rows of {dataset.name} were packed for other chunks.")
        if len(rows.before):
            self.write(dataset, (pol, slice(where.start, first)), rows.before)
        write_chunks(dataset, pol, first, rows.chunks)
        if len(rows.after):
            self.write(dataset, (pol, slice(end, where.stop)), rows.after)

    def close(self) -> None:
        """Write all that still waits."""
        with self._compressor:
            for rows in self._waiting.values():
                rows.write(self._compressor)
            self._compressor.flush()
