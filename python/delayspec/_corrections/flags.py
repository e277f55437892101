"""Flags from pyuvdata's flag files, as its `apply_uvflag` adds them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from delayspec._corrections import tables
from delayspec._corrections.tables import Intervals
from delayspec._input import polarisation
from delayspec._input.source import Header, RawRows, Source, names_by_number
from delayspec._input.views import View
from delayspec._support.errors import InputError
from delayspec._support.types import Flags, Integers


@dataclass(frozen=True, eq=False)
class FlagTable:
    """One time, one channel or one polarisation stands for all."""

    item: object
    times: Intervals
    freqs: Intervals
    pols: tuple[int, ...]
    by_antenna: bool

    @classmethod
    def of(cls, item: object) -> "FlagTable":
        found = tables.loaded(item, "flags")
        if found.mode != "flag":
            raise InputError(f"{tables.name_of(item)} holds a metric, not flags: use its to_flag.")
        dates = found.time_array if found.type != "baseline" else np.unique(found.time_array)
        times = Intervals.around(dates, tables.SAME_TIME)
        freqs = Intervals.around(found.freq_array, 0.01 * np.abs(found.channel_width))
        return cls(
            item,
            times if len(dates) > 1 else tables.EVERYWHERE,
            freqs if found.Nfreqs > 1 else tables.EVERYWHERE,
            tuple(map(int, found.polarization_array)),
            found.type == "antenna",
        )

    def pol_entries(self, code: int) -> tuple[int, int] | None:
        """For the first and the second antenna."""
        codes = polarisation.feeds_of(code) if self.by_antenna else (code, code)
        if len(self.pols) == 1:
            return 0, 0
        if not set(codes) <= set(self.pols):
            return None
        return self.pols.index(codes[0]), self.pols.index(codes[1])

    def at(self, header: Header, rows: Integers, channels: Integers, code: int) -> Flags:
        """(row, channel), for times that it covers. Baselines that it lacks are flagged."""
        found, pols = tables.loaded(self.item, "flags"), self.pol_entries(code)
        times = self.times.find(header.julian_date[rows])
        ends, flags = (header.antenna_1[rows], header.antenna_2[rows]), found.flag_array
        if pols is None:
            return np.zeros((len(rows), len(channels)), bool)
        if found.type == "waterfall":
            return np.asarray(flags[times[:, None], channels, pols[0]])
        if self.by_antenna:
            names = names_by_number(found.telescope.antenna_numbers, found.telescope.antenna_names)
            entries = tables.antenna_entries(header, names, found.ant_array)
            places = [tables.places_of(end, entries)[:, None] for end in ends]
            both = [
                flags[p, channels, times[:, None], pol] | (p < 0)
                for p, pol in zip(places, pols, strict=True)
            ]
            return np.asarray(both[0] | both[1])
        direct, turned = (self._rows(found, a, b, times) for a, b in (ends, ends[::-1]))
        pol = np.where(
            direct >= 0, pols[0], (self.pol_entries(polarisation.reverse(code)) or pols)[0]
        )
        own = np.where(direct >= 0, direct, turned)[:, None]
        return np.asarray(flags[own, channels, pol[:, None]] | (own < 0))

    def _rows(self, found: Any, first: Integers, second: Integers, times: Integers) -> Integers:
        """Those of a table by baseline, or -1."""
        size = int(max(x.max() for x in (first, second, found.ant_1_array, found.ant_2_array))) + 1
        held = (
            self.times.find(found.time_array) * size + found.ant_1_array
        ) * size + found.ant_2_array
        wanted, order = (times * size + first) * size + second, np.argsort(held)
        rows = order[np.minimum(np.searchsorted(held[order], wanted), len(held) - 1)]
        return np.where(held[rows] == wanted, rows, -1)


class Flagged(View):
    def __init__(self, source: Source, flags: Sequence[FlagTable]) -> None:
        super().__init__(source)
        dates = np.unique(self.header.julian_date)
        self.tables = [table for table in flags if (table.times.find(dates) >= 0).any()]

    def read(self, rows: Integers, channels: Integers, pols: Integers) -> RawRows:
        raw, header = super().read(rows, channels, pols), self.header
        flags = raw.flags.reshape(len(raw.rows), len(raw.channels), -1).copy()
        for table in self.tables:
            covered = np.flatnonzero(table.times.find(header.julian_date[raw.rows]) >= 0)
            entries = table.freqs.find(header.freqs[raw.channels])
            within = np.flatnonzero(entries >= 0)
            for column, index in enumerate(raw.pols if len(covered) else ()):
                found = table.at(header, raw.rows[covered], entries[within], header.pols[index])
                flags[covered[:, None], within, column] |= found
        return replace(raw, flags=flags.reshape(raw.flags.shape))
