"""Calibration, as pyuvdata's `uvcalibrate` does it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from delayspec._corrections import tables
from delayspec._corrections.tables import Intervals
from delayspec._input import polarisation
from delayspec._input.source import Header, RawRows, Source, names_by_number, standard_units
from delayspec._input.views import View
from delayspec._support.constants import SECONDS_PER_DAY
from delayspec._support.errors import InputError
from delayspec._support.types import Array, Floats, Integers

#: pyuvdata flags products of gains up to this size.
_NO_GAIN = 1e-8


@dataclass(frozen=True, eq=False)
class GainTable:
    item: object
    times: Intervals
    freqs: Intervals
    antennas: Integers
    antenna_names: dict[int, str]
    jones: tuple[int, ...]
    x_orientation: str | None
    units: str | None
    pol_convention: str | None

    @classmethod
    def of(cls, item: object) -> "GainTable":
        found = tables.loaded(item, "calibration")
        if found.flag_array is None:
            raise InputError(f"{tables.name_of(item)} holds no gains; read it with read_data=True.")
        if found.time_range is None:
            reach = np.maximum(found.integration_time / (2 * SECONDS_PER_DAY), tables.SAME_TIME)
            times = Intervals.around(found.time_array, reach)
        else:
            times = Intervals(*found.time_range.T)
        if found.wide_band:
            freqs = Intervals(*np.sort(found.freq_range).T)
        else:
            freqs = Intervals.around(found.freq_array, 0.01 * np.abs(found.channel_width))
        telescope = found.telescope
        return cls(
            item,
            times,
            freqs,
            np.array(found.ant_array),
            names_by_number(telescope.antenna_numbers, telescope.antenna_names),
            tuple(map(int, found.jones_array)),
            telescope.get_x_orientation_from_feeds(),
            found.gain_scale and standard_units(found.gain_scale),
            found.pol_convention,
        )

    def feed_entry(self, feed: int, header: Header) -> int:
        """Or -1."""
        if {self.x_orientation, header.x_orientation} == {"east", "north"}:
            feed = polarisation.other_feed(feed)
        return self.jones.index(feed) if feed in self.jones else -1

    def factors(self, times: Integers, freqs: Floats, feed: int) -> tuple[Array, Array]:
        """(antenna, time, channel): the gains, NaN where flagged, and whether they divide."""
        found = tables.loaded(self.item, "calibration")
        index = np.ix_(
            np.arange(len(self.antennas)), self.freqs.find(freqs), times, np.array([feed])
        )
        if found.cal_type == "delay":
            gains = np.exp(-2j * np.pi * found.delay_array[index] * freqs[:, None, None])
        else:
            gains = found.gain_array[index].astype(complex)
        gains = np.where(found.flag_array[index], np.nan, gains)[..., 0].transpose(0, 2, 1)
        return np.ascontiguousarray(gains), np.asarray(found.gain_convention == "divide")


class Calibrated(View):
    """What the tables do not cover is flagged. A run first checks that it uses none of that."""

    def __init__(self, source: Source, gains: Sequence[GainTable]) -> None:
        super().__init__(source)
        header, dates = self.header, np.unique(self.header.julian_date)
        self.tables = [table for table in gains if (table.times.find(dates) >= 0).any()]
        units, convention = (
            _stated(self.tables or gains, name) for name in ("units", "pol_convention")
        )
        if max(header.pols) > 0:
            raise InputError(f"{header.name} holds Stokes products, to which no gains apply.")
        if convention and header.pol_convention not in (None, convention):
            raise InputError(
                f"{header.name} has the pol_convention {header.pol_convention!r}, but its gains "
                f"have {convention!r}. Is it calibrated already?"
            )
        self.header = replace(
            header, units=units or header.units, pol_convention=convention or header.pol_convention
        )

    def read(self, rows: Integers, channels: Integers, pols: Integers) -> RawRows:
        raw, header = super().read(rows, channels, pols), self.header
        shape = (len(raw.rows), len(raw.channels), len(raw.pols))
        factors, freqs = np.full(shape, np.nan, complex), header.freqs[raw.channels]
        for table in self.tables:
            times = table.times.find(header.julian_date[raw.rows])
            entries = tables.antenna_entries(header, table.antenna_names, table.antennas)
            ends = [
                tables.places_of(x[raw.rows], entries) for x in (header.antenna_1, header.antenna_2)
            ]
            covered = np.flatnonzero((times >= 0) & (ends[0] >= 0) & (ends[1] >= 0))
            within = np.flatnonzero(table.freqs.find(freqs) >= 0)
            if not (len(covered) and len(within)):
                continue
            used, time = np.unique(times[covered], return_inverse=True)
            for column, index in enumerate(raw.pols):
                feeds = [
                    table.feed_entry(f, header) for f in polarisation.feeds_of(header.pols[index])
                ]
                if min(feeds) < 0:
                    continue
                (first, divides), (second, _) = (
                    table.factors(used, freqs[within], f) for f in feeds
                )
                product = first[ends[0][covered], time] * second[ends[1][covered], time].conj()
                product[~(np.abs(product) > _NO_GAIN)] = np.nan
                with np.errstate(invalid="ignore"):
                    factors[covered[:, None], within, column] = 1 / product if divides else product
        flat = factors.reshape(raw.data.shape)
        with np.errstate(invalid="ignore"):  # Flagged samples may hold anything.
            return replace(raw, data=raw.data * flat, flags=raw.flags | ~np.isfinite(flat))


def _stated(gains: Sequence[GainTable], name: str) -> str | None:
    stated: dict[str | None, str] = {getattr(t, name): tables.name_of(t.item) for t in gains}
    if len(stated) > 1:
        found = "; ".join(f"{file} has {value!r}" for value, file in stated.items())
        raise InputError(f"The calibration files differ in their {name}: {found}.")
    return next(iter(stated))
