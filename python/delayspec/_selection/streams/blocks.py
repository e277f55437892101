"""Reads the rows of a block from each of its files, once for all groups, bands and polarisations.

A *block* is the slots of a run that are read at once. cpp/src/streams/raw_block.hpp describes how
the kernels use the fields of these classes.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from delayspec._base.constants import SPEED_OF_LIGHT
from delayspec._base.types import Array, Flags, Floats, Integers
from delayspec._input import polarisation
from delayspec._input.catalog import Catalog, Located
from delayspec._input.chunks import mapping
from delayspec._input.source import Header, RawRows, Source
from delayspec._instrument.baseline_groups import antennas_by_baseline
from delayspec._selection.channels import channels_in
from delayspec._selection.selection import Selection
from delayspec._selection.streams.cells import cell_edges
from delayspec._selection.streams.recipes import units_in_files
from delayspec._selection.timeline import Timeline


@dataclass(frozen=True)
class PlacedRows:
    """Raw rows, with the spectrum that each belongs to. All arrays have one value for each row."""

    row: Integers
    split: Integers
    baseline: Integers
    slot: Integers
    #: Whether the file holds the baseline with its antennas the other way round.
    reversed: Flags
    #: This delay, in seconds, undoes the file's phasing.
    delay: Floats
    integration_time: Floats


@dataclass(frozen=True)
class BlockGains:
    """`RowGains` as the kernels take them."""

    #: This is (feed, solution and antenna, channel).
    factors: Array
    first: Integers
    second: Integers
    #: For each polarisation that was read, this gives the feeds of the two antennas.
    feeds: Integers
    usable: tuple[float, float]


@dataclass(frozen=True)
class BlockSource:
    """What one file holds of a block."""

    raw: RawRows
    #: These are the AIPS codes of the polarisations that were read.
    pols: Sequence[int]
    #: For each band, this gives the position of its channels among those read, or -1.
    channels: Sequence[Integers]
    #: This indexes `units_in_files`.
    units: int
    gains: BlockGains | None
    crosses: Sequence[PlacedRows]
    #: The baselines of these rows are antennas.
    autos: Sequence[PlacedRows]


@dataclass(frozen=True)
class Block:
    slots: slice
    splits: int
    #: This is the number of antennas whose autos were read.
    auto_antennas: int
    #: For each baseline, this gives the index of its two antennas' autos, or -1.
    antennas: Integers
    #: These delays (split, baseline, slot) bring the splits to a common LST.
    rephasing: Floats | None
    #: These are the edges of the noise cells, counted from the block's first slot.
    noise_cells: Integers
    #: Whether each slot comes straight after the one before.
    follows: Flags
    sources: Sequence[BlockSource]


class AutosCache:
    """Rows of a file of autos, which every batch of a season reads alike.

    Batches go through them in the same order, so keeping the first is as good as any eviction.
    """

    def __init__(self, room: float) -> None:
        self._room = room
        self._kept: dict[tuple[Source, bytes], RawRows] = {}

    def read(self, source: Source, rows: Integers, channels: Integers, pols: Integers) -> RawRows:
        key = (source, rows.tobytes())
        raw = self._kept.get(key) or source.read(rows, channels, pols)
        size = raw.stored.nbytes + raw.flags.nbytes + raw.nsamples.nbytes
        if key not in self._kept and size <= self._room:
            self._kept[key], self._room = raw, self._room - size
        return raw


#: These are the rows that each split takes from one file.
_RowsBySplit = list[tuple[int, Located]]


class BlockReader:
    """Reads blocks of some groups that share their files and times."""

    def __init__(
        self, selection: Selection, groups: Sequence[int], cell_slots: int, cache: AutosCache
    ) -> None:
        self._selection, self._cell_slots, self._cache = selection, cell_slots, cache
        self._timeline = selection.timelines[groups[0]]
        members = [selection.groups[index] for index in groups]
        self._baselines = antennas_by_baseline(members)
        self._vectors = np.concatenate([group.vectors for group in members])
        self._units = units_in_files(selection)

        antennas, antenna_of_end = np.unique(self._baselines, return_inverse=True)
        auto_of = np.array([selection.autos.auto_antenna_of.get(a, -1) for a in antennas.tolist()])
        autos = np.unique(auto_of[auto_of >= 0])
        self._auto_baselines = np.column_stack([autos, autos])
        auto_index = np.where(auto_of >= 0, np.searchsorted(autos, auto_of), -1)
        self._antennas = auto_index[antenna_of_end].reshape(-1, 2)
        self._auto_times = self._times_of_autos(self._timeline)
        #: Files mostly share their channels, so these are worked out once for each set of them.
        self._channels: dict[bytes, tuple[Integers, list[Integers]]] = {}

    def _times_of_autos(self, timeline: Timeline) -> Integers:
        first, second = self._baselines[0].tolist()
        slack = timeline.catalogs[0].integration_time([(first, second)])
        baselines = [(antenna, antenna) for antenna in self._auto_baselines[:, 0].tolist()]
        return timeline.times_of_autos(self._selection.autos.catalogs, baselines, slack)

    def read(self, slots: slice, *, maps: bool = False) -> Block:
        """With `maps`, the cross-correlations stay in the page cache where their files allow it."""
        selection, timeline = self._selection, self._timeline
        of_crosses, of_autos = (
            [catalogs[index] for index in timeline.catalogs_at(slots.start)]
            for catalogs in (timeline.catalogs, selection.autos.catalogs)
        )
        crosses = _locate(of_crosses, timeline.times[:, slots], self._baselines)
        autos = _locate(of_autos, self._auto_times[:, slots], self._auto_baselines)
        sources = (
            self._read(source, crosses[source], autos[source], maps) for source in crosses | autos
        )
        rephasing = None
        if selection.options.rephase:
            rephasing = timeline.rephasing_delays(self._vectors, selection.latitude, slots)
        return Block(
            slots,
            len(timeline.times),
            len(self._auto_baselines),
            self._antennas,
            rephasing,
            cell_edges(slots.stop - slots.start, self._cell_slots),
            timeline.follows[slots],
            [source for source in sources if source is not None],
        )

    def _read(
        self, source: Source, crosses: _RowsBySplit, autos: _RowsBySplit, maps: bool
    ) -> BlockSource | None:
        header, wanted_pols = source.header, set()
        if crosses:
            wanted_pols |= self._selection.cross_pols
        if autos:
            wanted_pols |= self._selection.auto_pols
        pols = np.flatnonzero([code in wanted_pols for code in header.pols])
        channels, channels_by_band = self._channels_of(header)
        if not (len(channels) and len(pols)):
            return None
        is_wanted = np.zeros(header.shape[0], bool)
        for _, located in crosses + autos:
            is_wanted[located.rows] = True
        rows = np.flatnonzero(is_wanted)
        if crosses:
            with mapping(maps):
                raw = source.read(rows, channels, pols)
        else:
            raw = self._cache.read(source, rows, channels, pols)

        codes = [header.pols[index] for index in raw.pols]
        raw_row = np.empty(header.shape[0], np.int64)
        raw_row[raw.rows] = np.arange(len(raw.rows))
        return BlockSource(
            raw,
            codes,
            [np.where(c >= 0, np.searchsorted(raw.channels, c), -1) for c in channels_by_band],
            self._units.index(header.units),
            _block_gains(raw, codes),
            [_placed(header, raw_row, *rows, self._baselines) for rows in crosses],
            [_placed(header, raw_row, *rows, self._auto_baselines) for rows in autos],
        )

    def _channels_of(self, header: Header) -> tuple[Integers, list[Integers]]:
        """Return the file's channels that any band needs, and those of each band or -1."""
        key = header.freqs.tobytes() + header.channel_width.tobytes()
        if key not in self._channels:
            by_band = [channels_in(header, band.read_freqs) for band in self._selection.bands]
            needed = np.unique(np.concatenate(by_band))
            self._channels[key] = needed[needed >= 0], by_band
        return self._channels[key]


def _locate(
    catalogs: Sequence[Catalog], times: Integers, baselines: Integers
) -> defaultdict[Source, _RowsBySplit]:
    rows: defaultdict[Source, _RowsBySplit] = defaultdict(list)
    for split, (catalog, wanted) in enumerate(zip(catalogs, times, strict=True)):
        for located in catalog.locate(wanted, baselines):
            rows[located.source].append((split, located))
    return rows


def _placed(
    header: Header, raw_row: Integers, split: int, located: Located, baselines: Integers
) -> PlacedRows:
    rows = located.rows
    first, second = baselines[located.baseline].T
    is_reversed = header.antenna_1[rows] != first
    w = np.where(is_reversed, -header.phased_w[rows], header.phased_w[rows])
    return PlacedRows(
        raw_row[rows],
        np.full(len(rows), split),
        located.baseline,
        located.time,
        is_reversed,
        np.where(first == second, 0.0, w / SPEED_OF_LIGHT),
        header.integration_time[rows],
    )


def _block_gains(raw: RawRows, codes: Sequence[int]) -> BlockGains | None:
    if (gains := raw.gains) is None:
        return None
    feeds = [[gains.feeds.index(feed) for feed in polarisation.feeds_of(code)] for code in codes]
    return BlockGains(
        np.ascontiguousarray(np.moveaxis(gains.factors, -1, 0), complex),
        np.ascontiguousarray(gains.first, np.int64),
        np.ascontiguousarray(gains.second, np.int64),
        np.array(feeds),
        gains.usable,
    )
