"""Which row of a file holds each baseline and time. The files of a night share one index."""

from functools import cached_property

import numpy as np

from delayspec._base.types import Array, Flags, Integers


def baseline_keys(first: Array, second: Array) -> Integers:
    """Return one integer for each baseline, which is the same in either order of its antennas."""
    low, high = np.minimum(first, second), np.maximum(first, second)
    return np.asarray(low.astype(np.int64) << 32 | high.astype(np.int64))


def antennas_of(keys: Integers) -> Integers:
    """Return the (baseline, 2) antennas of `baseline_keys`, with the lower number first."""
    return np.column_stack(np.divmod(keys, 2**32))


def distinct(values: Array) -> Array:
    """Return the ascending distinct values. This is quicker than `np.unique` on long runs."""
    ascending = np.sort(values, axis=None)
    is_new = np.ones(len(ascending), bool)
    is_new[1:] = ascending[1:] != ascending[:-1]
    return np.asarray(ascending[is_new])


def renumbered(numbers: Array, limit: int) -> tuple[Integers, Integers]:
    """Return the distinct numbers, all below `limit`, and the position of each among them."""
    is_used = np.zeros(limit, bool)
    is_used[numbers] = True
    return np.flatnonzero(is_used), (is_used.cumsum() - 1)[numbers]


def positions_in(ascending: Array, values: Array) -> Integers:
    """Return the position of each value in the ascending array, or -1 where it is absent."""
    positions = np.minimum(np.searchsorted(ascending, values), len(ascending) - 1)
    return np.where(ascending[positions] == values, positions, -1)


class RowIndex:
    """A table of rows by baseline and time, where times count from the file's first."""

    def __init__(self, antenna_1: Array, antenna_2: Array, time_of_row: Array) -> None:
        keys = baseline_keys(antenna_1, antenna_2)
        #: These are the ascending `baseline_keys` of the file.
        self.keys = distinct(keys)
        baseline_of_row = self.keys.searchsorted(keys)
        every_row = np.arange(len(time_of_row), dtype=np.int32)
        #: This is the row of each (baseline, time), or -1 where the file has none.
        self.rows = np.full((len(self.keys), int(time_of_row.max()) + 1), -1, np.int32)
        self.rows[baseline_of_row, time_of_row] = every_row
        overwritten = self.rows[baseline_of_row, time_of_row] != every_row
        #: These are the keys of the baselines that have two rows at one time.
        self.repeated = self.keys[np.unique(baseline_of_row[overwritten])]
        #: This tells whether each baseline is stored with its higher antenna first.
        self.is_reversed: Flags = (antenna_1 > antenna_2)[self.rows.max(axis=1)]

    @cached_property
    def pattern_of_times(self) -> Integers:
        """Number the baselines so that two share a number if they have the same times."""
        present = self.rows >= 0
        if present.all():
            return np.zeros(len(self.keys), np.int64)
        numbers: dict[bytes, int] = {}
        patterns = (bits.tobytes() for bits in np.packbits(present, axis=1))
        return np.array([numbers.setdefault(pattern, len(numbers)) for pattern in patterns])
