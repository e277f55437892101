"""Sources that show another source in the standard way."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from delayspec._base.types import Integers
from delayspec._input.recent import shared
from delayspec._input.source import RawRows, Source


def standard_views(source: Source) -> list[Source]:
    """Return views in pyuvdata's sense of the uvw, each with the same pols in all its channels."""
    if source.header.geometry.opposite:
        source = _Conjugated(source)
    if source.header.telescope.upper().startswith("MWA") and source.header.x_orientation != "east":
        source = _MwaFeeds(source)
    if (pols := source.header.channel_pols) is None:
        return [source]
    return [_OnePolarisation(source, int(code)) for code in np.unique(pols)]


class View:
    def __init__(self, source: Source) -> None:
        self.source, self.header, self.chunk_rows = source, source.header, source.chunk_rows

    def read(self, rows: Integers, channels: Integers, pols: Integers) -> RawRows:
        return self.source.read(rows, channels, pols)


class _Conjugated(View):
    def __init__(self, source: Source) -> None:
        super().__init__(source)
        self.header = replace(self.header, phased_w=-self.header.phased_w)

    def read(self, rows: Integers, channels: Integers, pols: Integers) -> RawRows:
        raw = super().read(rows, channels, pols)
        return replace(raw, conjugated=not raw.conjugated)


class _MwaFeeds(View):
    """The MWA's X is its east-west dipole, though Birli and cotter write the angles of x north.

    See "Polarisations" and "Instrument and software conventions" in mwa_hyperdrive's book.
    """

    def __init__(self, source: Source) -> None:
        super().__init__(source)
        self.header = replace(self.header, x_orientation="east", mwa_feeds_assumed=True)


class _OnePolarisation(View):
    def __init__(self, source: Source, code: int) -> None:
        super().__init__(source)
        header = self.header
        self._channels = np.flatnonzero(header.channel_pols == code)
        self.header = replace(
            header,
            freqs=shared(header.freqs[self._channels]),
            channel_width=shared(header.channel_width[self._channels]),
            pols=(code,),
            channel_pols=None,
            is_mappable=False,
        )

    def read(self, rows: Integers, channels: Integers, pols: Integers) -> RawRows:
        raw = super().read(rows, self._channels[channels], pols)
        columns = np.searchsorted(raw.channels, self._channels[channels])
        cubes = (raw.data[:, columns], raw.flags[:, columns], raw.nsamples[:, columns])
        return RawRows.from_cubes(cubes, rows, channels, pols)


class Renamed(View):
    """This shows some baselines under the names of others that point the same way."""

    def __init__(self, source: Source, names: Mapping[tuple[int, int], tuple[int, int]]) -> None:
        super().__init__(source)
        header = self.header
        first, second = header.antenna_1.copy(), header.antenna_2.copy()
        for old, new in names.items():
            for step in (1, -1):
                rows = (header.antenna_1 == old[::step][0]) & (header.antenna_2 == old[::step][1])
                first[rows], second[rows] = new[::step]
        unplaced = dict.fromkeys(np.union1d(first, second).tolist(), np.zeros(3))
        self.header = replace(
            header,
            antenna_1=shared(first),
            antenna_2=shared(second),
            antennas=unplaced | header.antennas,
        )


class InUnits(View):
    def __init__(self, source: Source, units: str) -> None:
        super().__init__(source)
        self.header = replace(self.header, units=units)
