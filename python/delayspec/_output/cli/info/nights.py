"""What each night of a set of files holds, from their headers and a sample of their flags."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from delayspec._base.constants import SECONDS_PER_DAY, SIDEREAL_DAY
from delayspec._base.types import Flags, Floats
from delayspec._input.catalog import merge_close, place_among
from delayspec._input.corrections.loading import Table
from delayspec._input.recent import SameObjects
from delayspec._input.source import Header, Source
from delayspec._output.cli.info.occupancy import Occupancy
from delayspec._selection.nights import night_names, night_starts

#: Coverage is counted in this many bins of LST, which are 10 sidereal seconds long.
LST_BINS = 8640
#: Flags are sampled from about this many files in all, and from at least one of each night.
_SAMPLED_FILES = 48
#: Together those files may take this many times the reading of a single file's page.
_READING = 4
_FLAG_TABLES_PER_NIGHT = 8
#: Dates closer than this many days are the same time, as rounded by different files.
_SAME_TIME = 0.01 / SECONDS_PER_DAY

_Item = TypeVar("_Item")


@dataclass(frozen=True)
class Night:
    name: int
    files: frozenset[str]
    times: int
    #: This tells which of the `LST_BINS` the night's integrations touch.
    covered: Flags
    antennas: frozenset[int]
    #: These are the flags of the files that were sampled.
    samples: list[Occupancy]
    #: This is the share that is set in the night's files of flags, or NaN if it has none.
    flagged_by_tables: float

    @property
    def flagged(self) -> float:
        return float(np.mean([sample.flagged_share for sample in self.samples]))


def nights_of(sources: Sequence[Source], flag_tables: Sequence[Table]) -> list[Night]:
    dates = merge_close((source.header.times.dates for source in sources), _SAME_TIME)
    starts = night_starts(dates, sources[0].header.location[1])
    ends = np.append(starts[1:], len(dates))
    #: Each night lists its sources, each with the dates of its own that lie in the night.
    members: list[list[tuple[Source, Flags]]] = [[] for _ in starts]
    for source in sorted(sources, key=lambda source: source.header.times.dates[0]):
        night = starts.searchsorted(place_among(dates, source.header.times.dates), "right") - 1
        for index in np.unique(night):
            members[index].append((source, night == index))

    sampled = max(_SAMPLED_FILES // len(starts), 1)
    share = min(_READING / min(sampled * len(starts), len(sources)), 1)
    spans = np.array([[t.axes.times.low.min(), t.axes.times.high.max()] for t in flag_tables])
    spans = spans.reshape(-1, 2)
    nights = []
    for name, start, end, held in zip(
        night_names(dates, starts), starts, ends, members, strict=True
    ):
        first, last = dates[start], dates[end - 1]
        overlapping = np.flatnonzero((spans[:, 0] <= last) & (spans[:, 1] >= first))
        nights.append(
            Night(
                name=int(name),
                files=frozenset(source.header.name for source, _ in held),
                times=int(end - start),
                covered=_covered(held),
                antennas=_antennas(held),
                samples=_sample_flags(held, sampled, share),
                flagged_by_tables=_share_set([flag_tables[i] for i in overlapping], first, last),
            )
        )
    return nights


def spread(items: Sequence[_Item], count: int) -> list[_Item]:
    """Return up to `count` items, from the middles of equal parts of the list."""
    count = min(count, len(items))
    return [items[int((part + 0.5) * len(items) / count)] for part in range(count)]


def _covered(held: Sequence[tuple[Source, Flags]]) -> Flags:
    centres, seconds = [], []
    for source, in_night in held:
        centres.append(source.header.times.lst[in_night])
        seconds.append(np.full(in_night.sum(), source.header.integration_time.max()))
    middle: Floats = np.concatenate(centres) * LST_BINS / (2 * np.pi)
    half = np.minimum(np.concatenate(seconds) / SIDEREAL_DAY, 1) * LST_BINS / 2
    first = np.floor(middle - half).astype(int)
    length = np.floor(middle + half).astype(int) + 1 - first
    # Each integration raises a count where it starts and lowers it where it ends, on a line that
    # is long enough to need no wrapping.
    first %= LST_BINS
    steps = np.bincount(first, minlength=3 * LST_BINS)
    steps -= np.bincount(first + length, minlength=3 * LST_BINS)
    return np.asarray(np.cumsum(steps).reshape(3, LST_BINS).any(axis=0))


def _antennas(held: Sequence[tuple[Source, Flags]]) -> frozenset[int]:
    antennas: set[int] = set()
    seen = set()
    for source, in_night in held:
        header = source.header
        # Thousands of files share their arrays of antennas, which need be searched only once.
        key = (
            SameObjects(header.antenna_1, header.antenna_2, header.times.of_row),
            in_night.tobytes(),
        )
        if key not in seen:
            seen.add(key)
            rows = in_night[header.times.of_row]
            antennas.update(np.union1d(header.antenna_1[rows], header.antenna_2[rows]).tolist())
    return frozenset(antennas)


def has_crosses(header: Header) -> bool:
    return bool((header.antenna_1 != header.antenna_2).any())


def _sample_flags(
    held: Sequence[tuple[Source, Flags]], files: int, share: float
) -> list[Occupancy]:
    with_crosses = [member for member in held if has_crosses(member[0].header)]
    return [
        Occupancy.of(source, np.flatnonzero(in_night[source.header.times.of_row]), share)
        for source, in_night in spread(with_crosses or held, files)
    ]


def _share_set(tables: Sequence[Table], first: float, last: float) -> float:
    """Return the share of these tables' flags that are set between two dates."""
    set_flags = total = 0
    for table in spread(tables, _FLAG_TABLES_PER_NIGHT):
        times = table.axes.times
        flags = table.values().flags[:, (times.low <= last) & (times.high >= first)]
        set_flags, total = set_flags + int(flags.sum()), total + flags.size
    return set_flags / total if total else np.nan
