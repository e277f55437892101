"""Where each baseline and time of one data set lies among its files.

A night has thousands of files and tens of thousands of baselines, so nothing here is kept for each
baseline and file. Files with the same order of rows form a *series*. Baselines that the same files
hold at the same times share one *sampling*.
"""

import itertools
from collections.abc import Iterable, Iterator, KeysView, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from delayspec._base.constants import SECONDS_PER_DAY
from delayspec._base.errors import InputError
from delayspec._base.types import Floats, Integers
from delayspec._input import polarisation
from delayspec._input.recent import Recent, SameObjects, shared
from delayspec._input.row_index import RowIndex, antennas_of, baseline_keys, distinct, positions_in
from delayspec._input.source import Header, Source

Baseline = tuple[int, int]

#: A run asks in turn for the cross-correlations and the autos of a few batches.
_QUESTIONS_KEPT = 16


def baseline_name(baseline: Baseline) -> str:
    return f"{baseline[0]}_{baseline[1]}"


def unordered(baseline: Baseline) -> Baseline:
    first, second = baseline
    return (first, second) if first <= second else (second, first)


def merge_close(values: Iterable[Floats], tolerance: float) -> Floats:
    """Return the ascending distinct values. Those within `tolerance` count as the first of them."""
    # Many files share one array of channels, which need be seen only once.
    arrays = {SameObjects(array): np.ravel(array) for array in values}
    ascending = distinct(np.concatenate(list(arrays.values())))
    return np.asarray(ascending[np.diff(ascending, prepend=-np.inf) > tolerance])


def place_among(merged: Floats, values: Floats) -> Integers:
    """Return the index in the result of `merge_close` of each value that went into it."""
    return np.searchsorted(merged, values, side="right") - 1


@dataclass(frozen=True)
class Located:
    """The rows of one source that were asked for, in no particular order."""

    source: Source
    rows: Integers
    #: This gives each row's position in the baselines that were asked for.
    baseline: Integers
    #: This gives each row's position in the times that were asked for.
    time: Integers


class _Series:
    """Sources with the same order of rows, which differ in their times or channels."""

    def __init__(self, index: RowIndex, members: Sequence[int], times: Sequence[Integers]) -> None:
        self.index = index
        #: These are the positions of the sources in the catalog.
        self.members = np.array(members)
        #: This is the catalog's time for each (member, time of the index).
        self.times = np.array(times, np.int32)
        self._order = np.argsort(self.times, axis=None, kind="stable").astype(np.int32)
        self._ascending = self.times.ravel()[self._order]

    def holding(self, times: Integers) -> Iterator[tuple[int, Integers, Integers]]:
        """Yield each source that has some of `times`, with their positions there and in `times`."""
        wanted = times.astype(np.int32)
        starts = self._ascending.searchsorted(wanted, "left")
        counts = self._ascending.searchsorted(wanted, "right") - starts
        asked = np.repeat(np.arange(len(times)), counts)
        if not len(asked):
            return
        repeat = np.arange(len(asked)) - (np.cumsum(counts) - counts)[asked]
        member, stored = np.divmod(self._order[starts[asked] + repeat], self.times.shape[1])
        by_member = np.argsort(member, kind="stable")
        edges = [0, *(np.flatnonzero(np.diff(member[by_member])) + 1).tolist(), len(asked)]
        for start, stop in itertools.pairwise(edges):
            same = by_member[start:stop]
            yield int(self.members[member[same[0]]]), stored[same], asked[same]


class Catalog:
    def __init__(self, sources: Sequence[Source]) -> None:
        self.sources = sources
        headers = [source.header for source in sources]
        shortest = min(float(header.integration_time.min()) for header in headers)
        longest = max(float(header.integration_time.max()) for header in headers)
        self._only_integration_time = shortest if shortest == longest else None
        #: This is in days. Formats round times differently, by up to some milliseconds.
        self.time_tolerance = min(0.1, 0.1 * shortest) / SECONDS_PER_DAY
        self.julian_date = merge_close((h.times.dates for h in headers), self.time_tolerance)
        self.lst = np.empty_like(self.julian_date)
        self._series = self._find_series()
        self._first_times = np.array([series.times.min() for series in self._series])
        self._last_times = np.array([series.times.max() for series in self._series])
        self._keys = distinct(np.concatenate([series.index.keys for series in self._series]))
        self._sampling = self._find_samplings()
        #: This lists the series that hold each sampling, with one of its baselines in each.
        self._holders: dict[int, list[tuple[int, int]]] = {}
        for number, series in enumerate(self._series):
            samplings = self._sampling[self._keys.searchsorted(series.index.keys)]
            for sampling, example in zip(*np.unique(samplings, return_index=True), strict=True):
                self._holders.setdefault(int(sampling), []).append((number, int(example)))
        self._times: Recent[Integers] = Recent(_QUESTIONS_KEPT)
        self._sources: Recent[frozenset[Source]] = Recent(_QUESTIONS_KEPT)
        self._candidates: Recent[Integers] = Recent(_QUESTIONS_KEPT)
        self._columns: Recent[tuple[Integers, Integers]] = Recent(_QUESTIONS_KEPT)
        self._refuse_overlaps()

    @property
    def baselines(self) -> KeysView[Baseline]:
        """All baselines and autos in ascending order, each with its lower antenna first."""
        return self._sampling_of.keys()

    def locate(self, times: Integers, baselines: Integers) -> Iterator[Located]:
        """Yield the rows of each source that has any of these baselines at any of these times.

        `baselines` is (n, 2), in either order of antennas. `times` index `julian_date`; they may
        repeat, and -1 stands for none. Sources come in the catalog's order.
        """
        pairs = np.asarray(baselines, np.int64).reshape(-1, 2)
        question, real_times = pairs.tobytes(), times[times >= 0]
        if not (len(pairs) and len(real_times)):
            return
        numbers = self._candidates.get(question, partial(self._series_with, pairs))
        in_range = self._first_times[numbers] <= real_times.max()
        in_range &= self._last_times[numbers] >= real_times.min()
        hits = [
            (source, number, stored_times, asked_times)
            for number in numbers[in_range].tolist()
            for source, stored_times, asked_times in self._series[number].holding(times)
        ]
        for source, number, stored_times, asked_times in sorted(hits, key=lambda hit: hit[0]):
            index = self._series[number].index
            stored, asked = self._columns.get((number, question), partial(_matches, index, pairs))
            rows = index.rows[stored[:, None], stored_times].ravel().astype(np.int64)
            baseline, time = np.repeat(asked, len(asked_times)), np.tile(asked_times, len(asked))
            if rows.min() < 0:
                present = rows >= 0
                rows, baseline, time = rows[present], baseline[present], time[present]
            if len(rows):
                yield Located(self.sources[source], rows, baseline, time)

    def sources_of(self, baselines: Iterable[Baseline]) -> frozenset[Source]:
        """Return the sources that hold any of the baselines."""
        samplings = self._samplings_of(baselines)

        def collect() -> frozenset[Source]:
            members = (series.members.tolist() for series, _ in self._holders_of(samplings))
            return frozenset(self.sources[i] for i in itertools.chain.from_iterable(members))

        return self._sources.get(samplings, collect)

    def times_of(self, baselines: Iterable[Baseline]) -> Integers:
        """Return the ascending indices of the times at which any of the baselines has a row."""
        samplings = self._samplings_of(baselines)

        def collect() -> Integers:
            present = np.zeros(len(self.julian_date), bool)
            for series, example in self._holders_of(samplings):
                present[series.times[:, series.index.rows[example] >= 0]] = True
            times = np.flatnonzero(present)
            times.flags.writeable = False
            return times

        return self._times.get(samplings, collect)

    def are_sampled_alike(self, baselines: Iterable[Baseline]) -> bool:
        """Return whether the same files hold all of the baselines, at the same times."""
        return len(self._samplings_of(baselines)) <= 1

    def integration_time(self, baselines: Sequence[Baseline]) -> float:
        """Return the median over all rows of the baselines, in seconds."""
        if self._only_integration_time is not None:
            return self._only_integration_time
        everywhere = self.locate(self.times_of(baselines), np.array(baselines))
        seconds = [part.source.header.integration_time[part.rows] for part in everywhere]
        return float(np.median(np.concatenate(seconds)))

    def slots_per_chunk(self, baseline: Baseline) -> int:
        """Return how many times of this baseline cost as much to read as one.

        That is more than one only in a file that is ordered by baseline.
        """
        series, _ = next(self._holders_of(self._samplings_of([baseline])))
        (position,), _ = _matches(series.index, np.array([baseline]))
        rows = series.index.rows[position]
        rows = rows[rows >= 0]
        if len(series.index.keys) > 1 and len(rows) > 1 and rows[1] == rows[0] + 1:
            return self.sources[int(series.members[0])].chunk_rows
        return 1

    @cached_property
    def _sampling_of(self) -> dict[Baseline, int]:
        low, high = antennas_of(self._keys).T.tolist()
        return dict(zip(zip(low, high, strict=True), self._sampling.tolist(), strict=True))

    def _samplings_of(self, baselines: Iterable[Baseline]) -> frozenset[int]:
        samplings = map(self._sampling_of.get, map(unordered, baselines))
        found = (sampling for sampling in samplings if sampling is not None)
        # Most catalogs have only one sampling, which the first baseline then gives.
        return frozenset(itertools.islice(found, 1) if len(self._holders) == 1 else found)

    def _holders_of(self, samplings: Iterable[int]) -> Iterator[tuple[_Series, int]]:
        for sampling in samplings:
            for number, example in self._holders[sampling]:
                yield self._series[number], example

    def _series_with(self, baselines: Integers) -> Integers:
        positions = positions_in(self._keys, baseline_keys(baselines[:, 0], baselines[:, 1]))
        samplings = distinct(self._sampling[positions[positions >= 0]]).tolist()
        numbers = {number for sampling in samplings for number, _ in self._holders[sampling]}
        return np.array(sorted(numbers), np.int64)

    def _find_series(self) -> list[_Series]:
        """Sort the sources into series, and fill in the LST of each time on the way."""
        alike: dict[SameObjects, tuple[RowIndex, list[int], list[Integers]]] = {}
        for position, source in enumerate(self.sources):
            header = source.header
            times, time_of_row = (
                place_among(self.julian_date, header.times.dates),
                header.times.of_row,
            )
            self.lst[times] = header.times.lst
            if (times[1:] == times[:-1]).any():  # Some of its dates are within rounding of others.
                times, merged = np.unique(times, return_inverse=True)
                time_of_row = shared(merged[time_of_row])
            columns = (header.antenna_1, header.antenna_2, time_of_row)
            key = SameObjects(*columns)
            if key not in alike:
                alike[key] = (RowIndex(*columns), [], [])
            index, members, times_by_member = alike[key]
            if len(index.repeated):
                name = baseline_name(antennas_of(index.repeated)[0].tolist())
                raise InputError(f"{header.name} holds baseline {name} twice at one time.")
            members.append(position)
            times_by_member.append(times)
        return [_Series(*parts) for parts in alike.values()]

    def _find_samplings(self) -> Integers:
        """Number the baselines. Each series splits the numbers that it finds sampled unalike."""
        sampling = np.zeros(len(self._keys), np.int64)
        next_number = 1
        for series in self._series:
            positions = self._keys.searchsorted(series.index.keys)
            both = sampling[positions] * len(positions) + series.index.pattern_of_times
            kinds, which = np.unique(both, return_inverse=True)
            sampling[positions] = next_number + which
            next_number += len(kinds)
        return sampling

    def _refuse_overlaps(self) -> None:
        # Autos may overlap, since files that are split by baseline often each carry them.
        low, high = antennas_of(self._keys).T
        for sampling in distinct(self._sampling[low != high]).tolist():
            at_once = self._sources_at_once(sampling)
            if not at_once:
                continue
            keys = self._keys[(self._sampling == sampling) & (low != high)]
            index_of = {
                member: series.index
                for series, _ in self._holders_of([sampling])
                for member in series.members.tolist()
            }
            for first, second in at_once:
                a, b = self.sources[first].header, self.sources[second].header
                if _share_channels(a, b):
                    _refuse_shared_pols(a, index_of[first], b, index_of[second], keys)

    def _sources_at_once(self, sampling: int) -> list[tuple[int, int]]:
        """Return the pairs of sources that hold the baselines of a sampling at the same time."""
        times_by_series, members_by_series = [], []
        for series, example in self._holders_of([sampling]):
            present = series.times[:, series.index.rows[example] >= 0]
            times_by_series.append(present.ravel())
            members_by_series.append(np.repeat(series.members, present.shape[1]))
        times, members = np.concatenate(times_by_series), np.concatenate(members_by_series)
        order = np.lexsort((members, times))
        times, members = times[order], members[order]
        pairs: set[tuple[int, int]] = set()
        for step in range(1, len(times)):
            same = np.flatnonzero(times[step:] == times[:-step])
            if not len(same):
                break
            pairs.update(zip(members[same].tolist(), members[same + step].tolist(), strict=True))
        return sorted(pairs)


def _matches(index: RowIndex, baselines: Integers) -> tuple[Integers, Integers]:
    """Return the positions in the index, and in `baselines`, of the baselines that both have."""
    stored = positions_in(index.keys, baseline_keys(baselines[:, 0], baselines[:, 1]))
    asked = np.flatnonzero(stored >= 0)
    return stored[asked], asked


def _refuse_shared_pols(
    a: Header, index_a: RowIndex, b: Header, index_b: RowIndex, keys: Integers
) -> None:
    reversed_a = index_a.is_reversed[index_a.keys.searchsorted(keys)]
    reversed_b = index_b.is_reversed[index_b.keys.searchsorted(keys)]
    shared_if_alike = bool(set(a.pols) & set(b.pols))
    shared_if_opposite = bool(set(a.pols) & set(map(polarisation.reverse, b.pols)))
    shared = np.where(reversed_a == reversed_b, shared_if_alike, shared_if_opposite)
    if shared.any():
        name = baseline_name(antennas_of(keys[shared])[0].tolist())
        raise InputError(
            f"{a.name} and {b.name} both hold baseline {name} at the same time, frequency and "
            "polarisation. Give each file once; a second split goes after --cross."
        )


def _share_channels(a: Header, b: Header) -> bool:
    tolerance = 0.01 * float(a.channel_width.min())
    if a.freqs.max() + tolerance < b.freqs.min() or b.freqs.max() + tolerance < a.freqs.min():
        return False
    return len(merge_close([a.freqs, b.freqs], tolerance)) < len(a.freqs) + len(b.freqs)
