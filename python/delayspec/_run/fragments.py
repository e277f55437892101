"""A *fragment* is a finished piece of the result."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from delayspec._base.types import Array, Arrays

#: Fragments are joined up to this many bytes, since they are held twice meanwhile.
_MOST_JOINED_BYTES = 8_000_000


@dataclass(frozen=True)
class Fragment:
    """Finished variables, with their place in the result."""

    band: int
    level: str
    #: This indexes the leading dimensions of the level, of which the first is the polarisation.
    index: tuple[int | slice, ...]
    variables: Arrays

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

    Each fragment must hold some `rows` of one polarisation. The list is emptied.
    """
    runs: dict[tuple[object, ...], list[list[Fragment]]] = defaultdict(list)
    room: dict[tuple[object, ...], int] = {}
    for fragment in fragments:
        kind = (fragment.band, fragment.level, fragment.index[0], *fragment.variables)
        own, size = runs[kind], fragment.nbytes
        if not own or own[-1][-1].rows.stop != fragment.rows.start or size > room[kind]:
            own.append([])
            room[kind] = _MOST_JOINED_BYTES
        own[-1].append(fragment)
        room[kind] -= size
    fragments.clear()
    return [_as_one(own.pop(0)) for own in runs.values() for _ in range(len(own))]


def _as_one(run: list[Fragment]) -> Fragment:
    first = run[0]
    if len(run) == 1:
        return first
    variables = {name: _end_to_end([f.variables[name] for f in run]) for name in first.variables}
    rows = slice(first.rows.start, run[-1].rows.stop)
    return Fragment(first.band, first.level, (first.index[0], rows), variables)


def _end_to_end(arrays: list[Array]) -> Array:
    # np.concatenate would give up the GIL for each piece, and wait long to get it back.
    dtype = np.result_type(*{values.dtype for values in arrays})
    packed = bytearray().join([np.ascontiguousarray(values, dtype).data for values in arrays])
    return np.frombuffer(packed, dtype).reshape(sum(map(len, arrays)), *arrays[0].shape[1:])
