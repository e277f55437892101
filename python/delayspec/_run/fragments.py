"""A *fragment* is a finished piece of the result."""

import itertools
from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np

from delayspec._base.types import Array, Arrays
from delayspec._result.compression import PackedRows

#: Fragments are joined up to this many bytes, since they are held twice meanwhile.
_MOST_JOINED_BYTES = 24_000_000


@dataclass(frozen=True)
class Fragment:
    """Finished variables, with their place in the result."""

    band: int
    level: str
    #: This indexes the leading dimensions of the level, of which the first is the polarisation.
    index: tuple[int | slice, ...]
    variables: Arrays
    #: On the way to a file, the large variables move here; see `_run/packing.py`.
    packed: dict[str, PackedRows] = field(default_factory=dict)

    @property
    def path(self) -> str:
        return f"band{self.band}/{self.level}"

    @property
    def rows(self) -> slice:
        """The groups, baselines or pairs that the fragment holds."""
        rows = self.index[1]
        assert isinstance(rows, slice)
        return rows

    @property
    def nbytes(self) -> int:
        return sum(values.nbytes for values in self.variables.values())


def joined(fragments: list[Fragment]) -> list[Fragment]:
    """Return the same values in few fragments, which are quicker to save, write and test.

    Each fragment must hold some `rows` of one polarisation. The list is emptied, so that each
    fragment's memory is freed as soon as its values are copied.
    """
    by_kind: dict[tuple[object, ...], list[Fragment]] = defaultdict(list)
    for fragment in fragments:
        kind = (fragment.band, fragment.level, fragment.index[0], *fragment.variables)
        by_kind[kind].append(fragment)
    fragments.clear()
    result = []
    for waiting in by_kind.values():
        while waiting:
            count = _count_joinable(waiting)
            result.append(_as_one(waiting[:count]))
            del waiting[:count]
    return result


def _count_joinable(fragments: list[Fragment]) -> int:
    """Return how many of the first fragments have consecutive rows, and are small enough."""
    count, size = 1, fragments[0].nbytes
    for previous, fragment in itertools.pairwise(fragments):
        size += fragment.nbytes
        if fragment.rows.start != previous.rows.stop or size > _MOST_JOINED_BYTES:
            break
        count += 1
    return count


def _as_one(neighbours: list[Fragment]) -> Fragment:
    first = neighbours[0]
    if len(neighbours) == 1:
        return first
    variables = {
        name: _end_to_end([fragment.variables[name] for fragment in neighbours])
        for name in first.variables
    }
    rows = slice(first.rows.start, neighbours[-1].rows.stop)
    return Fragment(first.band, first.level, (first.index[0], rows), variables)


def _end_to_end(arrays: list[Array]) -> Array:
    # np.concatenate would give up the GIL for each piece, and wait long to get it back.
    dtype = np.result_type(*{values.dtype for values in arrays})
    packed = bytearray().join([np.ascontiguousarray(values, dtype).data for values in arrays])
    return np.frombuffer(packed, dtype).reshape(sum(map(len, arrays)), *arrays[0].shape[1:])
