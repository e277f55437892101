"""Flags from files of their own. A sample is flagged if any flag that overlaps it is."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from delayspec import _core
from delayspec._base.types import Array, Flags, Integers
from delayspec._input import polarisation
from delayspec._input.chunks import READING
from delayspec._input.corrections.intervals import Overlaps
from delayspec._input.corrections.matching import DataAxes, Match
from delayspec._input.row_index import renumbered
from delayspec._input.source import RawRows, Source
from delayspec._input.views import View
from delayspec._input.workspace import Workspace


class Flagged(View):
    """As in pyuvdata's `apply_uvflag`, a cross-correlation that no table describes is flagged."""

    def __init__(self, source: Source, data: DataAxes, matches: Sequence[Match]) -> None:
        super().__init__(source)
        self.data, self.matches = data, matches
        self._workspace = Workspace.current()

    def read(self, rows: Integers, channels: Integers, pols: Integers) -> RawRows:
        raw = super().read(rows, channels, pols)
        table, first, second = self._table_for(raw)
        stored = raw.flags
        if not table.any():
            return raw
        if stored.strides[0] == 0 and (table == table[0]).all():  # The rows are still all alike.
            return replace(raw, flags=np.broadcast_to(stored[0] | table[0], stored.shape))
        # Every source returns arrays of its own, which may be changed unless their rows are shared.
        in_place = stored.flags.writeable
        flags = stored if in_place else self._workspace.buffers["flags"].empty(stored.shape, bool)
        _core.add_table_flags(stored, table, first, second, flags, READING.threads)
        return replace(raw, flags=flags)

    def _table_for(self, raw: RawRows) -> tuple[Flags, Integers, Integers]:
        """Return distinct rows of flags, and which of them applies to each end of each raw row.

        Thousands of baselines share the flags of a waterfall or an antenna, so those are looked up
        for only one of them.
        """
        dates, date_of_row = renumbered(self.header.times.of_row[raw.rows], len(self.data.dates))
        matches = [match for match in self.matches if match.times.covered[dates].any()]
        antennas, all_ends = self.data.antennas()
        ends = all_ends.take(raw.rows, axis=1)
        is_cross = ends[0] != ends[1]
        if any(match.axes.by_baseline for match in matches):
            first, second = antennas[ends]
            table = self._flags_by_end(matches, dates[date_of_row], first, second, is_cross, raw)
            kind = np.tile(np.arange(len(raw.rows)), (2, 1))
        else:
            if not any(match.axes.by_antenna for match in matches):
                antennas, ends = antennas[:1], np.zeros_like(ends)
            shape = (len(dates), len(antennas), 2)
            codes = np.ravel_multi_index((date_of_row, ends, is_cross), shape)
            kinds, kind = renumbered(codes, math.prod(shape))
            date, antenna, crossed = np.unravel_index(kinds, shape)
            table = self._flags_by_end(
                matches, dates[date], antennas[antenna], antennas[antenna], crossed == 1, raw
            )
        count = table.shape[1]
        by_end = table.reshape(2 * count, len(raw.channels), len(raw.pols))
        return np.ascontiguousarray(raw.as_columns(by_end)), kind[0], count + kind[1]

    def _flags_by_end(
        self,
        matches: Sequence[Match],
        dates: Integers,
        first: Array,
        second: Array,
        is_cross: Flags,
        raw: RawRows,
    ) -> Flags:
        """Return the flags (end, row, channel, pol) that each antenna of these rows brings."""
        flags = np.zeros((2, len(dates), len(raw.channels), len(raw.pols)), bool)
        for column, index in enumerate(raw.pols):
            # This tells whether any table has flags for each (end, row, channel).
            described = np.zeros(flags.shape[:3], bool)
            for match in matches:
                times, bins = match.times[dates], match.channels[raw.channels]
                for ends, entries, pol in _lookups(match, first, second, self.header.pols[index]):
                    has_row, of_table = _flags_at(match, entries, times, bins, pol)
                    flags[ends, :, :, column][:, has_row] |= of_table
                    described[ends, has_row] |= bins.covered
            flags[..., column] |= ~described & is_cross[:, None]
        return flags


def _lookups(
    match: Match, first: Array, second: Array, code: int
) -> Iterator[tuple[slice, Integers, int]]:
    """Yield which ends of the rows a part of the table describes, its entries, and its feed."""
    both = slice(0, 2)
    if match.axes.by_antenna:
        feeds = polarisation.feeds_of(code)
        parts = [
            (slice(0, 1), match.antenna_entries(first), feeds[0]),
            (slice(1, 2), match.antenna_entries(second), feeds[1]),
        ]
    elif match.axes.by_baseline:
        reversed_entries = np.where(first == second, -1, match.baseline_entries(second, first))
        parts = [
            (both, match.baseline_entries(first, second), code),
            (both, reversed_entries, polarisation.reverse(code)),
        ]
    else:
        parts = [(both, np.zeros(len(first), np.int64), code)]
    for ends, entries, stored_code in parts:
        if (pol := match.pol_entry(stored_code)) is not None:
            yield ends, entries, pol


def _flags_at(
    match: Match, entries: Integers, times: Overlaps, channels: Overlaps, pol: int
) -> tuple[Flags, Flags]:
    """Return which rows the table describes, and the flags (row, channel) of those rows."""
    values = match.table.values()
    has_row = (entries >= 0) & times.covered
    entries, first, last = entries[has_row], times.first[has_row], times.end[has_row] - 1
    flags = np.zeros((len(entries), values.flags.shape[2]), bool)
    present = np.full(len(entries), values.present is None)
    for step in range(int((last - first).max(initial=-1)) + 1):
        time = np.minimum(first + step, last)
        flags |= values.flags[entries, time, :, pol]
        if values.present is not None:
            present |= values.present[entries, time]
    has_row[has_row] = present
    return has_row, _any_within(flags[present], channels)


def _any_within(flags: Flags, channels: Overlaps) -> Flags:
    """Return, for each channel of the data, whether any of the table's that overlap it is set."""
    flagged = np.zeros((len(flags), len(channels.first)), bool)
    for step in range(int((channels.end - channels.first).max())):
        inside = channels.first + step < channels.end
        flagged |= flags.take(channels.first + step, axis=1, mode="clip") & inside
    return flagged
