"""Which times are crossed when nights are stacked. docs/methods_time.md has the method.

The slots of a stack are single times. They are ordered by segment, which is a range of LST, and
within it by night. So a task reads one night after the other, and holds only their sums.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from delayspec._base.angles import wrap
from delayspec._base.constants import SECONDS_PER_DAY, SIDEREAL_DAY
from delayspec._base.errors import InputError, listing
from delayspec._base.notes import Notes
from delayspec._base.settings.options import USUAL_STACK_SPLITS, Options
from delayspec._base.types import Flags, Floats, Integers
from delayspec._estimator.time.time_operator import LONG_GAP, TimeSettings
from delayspec._input.catalog import Catalog
from delayspec._selection.nights import is_in_nights, named_nights
from delayspec._selection.timeline import Timeline, cadence, consecutive, lst_ranges

_SECONDS_PER_RADIAN = SIDEREAL_DAY / (2 * np.pi)
#: The grid is shifted by this share of a step. That settles nights which lie half a step apart.
_NUDGE = 0.01
#: Shorter steps, in seconds, would make the grid over a day too large.
_SHORTEST_STEP = 0.05


@dataclass(frozen=True, eq=False)
class Night:
    #: This is the whole part of the Julian date at the night's start, unless another shares it.
    name: int
    split: int
    #: This indexes the run's catalogs. There are two with --cross, and otherwise one.
    catalog: int
    #: These are the night's times in that catalog.
    times: slice


@dataclass(frozen=True, eq=False)
class Visit:
    """The slots of one night in one segment."""

    slots: slice
    #: This indexes the run's nights.
    night: int
    split: int
    catalog: int
    #: These are the sidereal seconds since the centre of the first step of the segment's grid.
    seconds: Floats


@dataclass(frozen=True)
class StackSegment:
    slots: slice
    #: The grid has this many steps.
    steps: int
    #: This is the LST of the first step's centre, in radians.
    first_lst: float
    visits: tuple[Visit, ...]


@dataclass(frozen=True, eq=False)
class StackTimeline(Timeline):
    """`times` has one row, whose slots index the catalog of their visit."""

    split_count: int
    #: This is the spacing of the grids in sidereal seconds, which is the longest night's cadence.
    step: float
    segments: tuple[StackSegment, ...]

    @property
    def splits(self) -> int:
        return self.split_count

    def segment_at(self, slot: int) -> StackSegment:
        return self.segments[self._segment_starts.searchsorted(slot, "right") - 1]

    def visit_at(self, slot: int) -> Visit:
        return self.visits[self._visit_starts.searchsorted(slot, "right") - 1]

    def unbroken(self, slots: slice) -> list[slice]:
        return [visit.slots for visit in self.segment_at(slots.start).visits]

    def catalogs_at(self, slot: int) -> list[int]:
        return [self.visit_at(slot).catalog]

    def places_in(self, catalog: int) -> Flags:
        lengths = np.diff(self._visit_starts, append=self.slots)
        return np.isin(np.repeat([visit.catalog for visit in self.visits], lengths)[None], catalog)

    def julian_date(self, slots: slice = slice(None)) -> Floats:
        return self._dates_and_lst[:1, slots]

    def lst(self, slots: slice = slice(None)) -> Floats:
        return self._dates_and_lst[1:, slots]

    def split_means(self) -> tuple[Floats, Floats]:
        lengths = np.diff(self._visit_starts, append=self.slots)
        split = np.repeat([visit.split for visit in self.visits], lengths)
        dates, lst = self._dates_and_lst
        # A split that misses these baselines stands at the mean of the others.
        members = [split == k if k in split else split >= 0 for k in range(self.splits)]
        angles = np.angle([np.exp(1j * lst[chosen]).sum() for chosen in members])
        return np.array([dates[chosen].mean() for chosen in members]), angles % (2 * np.pi)

    def hour_angles(self, slots: slice) -> Floats:
        """Return each time's offset from the middle of the two that are differenced for noise."""
        lst = self.lst(slots)[0]
        half = wrap(lst[1::2] - lst[:-1:2]) / 2 * self.follows[slots][1::2]
        angles = np.zeros((1, len(lst)))
        angles[0, :-1:2], angles[0, 1::2] = -half, half
        return angles

    @cached_property
    def visits(self) -> list[Visit]:
        return [visit for segment in self.segments for visit in segment.visits]

    @cached_property
    def _visit_starts(self) -> Integers:
        return np.array([visit.slots.start for visit in self.visits], np.int64)

    @cached_property
    def _segment_starts(self) -> Integers:
        return np.array([segment.slots.start for segment in self.segments])

    @cached_property
    def _dates_and_lst(self) -> Floats:
        values = np.empty((2, self.slots))
        for visit in self.visits:
            catalog, times = self.catalogs[visit.catalog], self.times[0, visit.slots]
            values[:, visit.slots] = catalog.julian_date[times], catalog.lst[times]
        return values


def deal_nights(catalogs: Sequence[Catalog], options: Options, notes: Notes) -> list[Night]:
    """Return the nights that have times within --lst, in order of date, each with its split."""
    wanted = [
        (lst_ranges(catalog.lst, options.lst) >= 0) & ~is_in_nights(catalog, options.exclude_nights)
        for catalog in catalogs
    ]
    found = [
        (float(catalogs[number].julian_date[times.start]), number, times, name)
        for name, number, times in named_nights(catalogs)
        if wanted[number][times].any()
    ]
    found.sort(key=lambda night: night[:2])
    _refuse_single_night([date for date, *_ in found], options)
    names = [name for *_, name in found]
    notes.add("nights_in_both_splits", len(names) - len(set(names)))
    splits = min(options.interleave or USUAL_STACK_SPLITS, len(found))
    notes.add("fewer_splits", (options.interleave or 0) > splits, str(splits))
    return [
        Night(name, catalog if options.cross else index % splits, catalog, times)
        for index, (_, catalog, times, name) in enumerate(found)
    ]


def _refuse_single_night(dates: Sequence[float], options: Options) -> None:
    if not dates:
        raise InputError("No times lie within --lst.")
    if dates[-1] - dates[0] < 0.5 and (len(dates) == 1 or options.cross):
        chosen = " that --lst and --exclude-nights leave" * bool(
            options.lst or options.exclude_nights
        )
        raise InputError(
            f"--stack-nights crosses different nights, but the data{chosen} are of the one night "
            f"{int(dates[0])}. Crossed with itself, its noise would look like a detection. Give "
            "more nights, or leave the option out to cross its neighbouring times."
        )


def stack(
    catalogs: Sequence[Catalog],
    times: Sequence[Integers],
    nights: Sequence[Night],
    options: Options,
    integration_time: float,
) -> StackTimeline:
    """Return the timeline of baselines that have these `times` in each catalog.

    Times whose LST no other split has are left out.
    """
    by_night, cadences = [], []
    for night in nights:
        catalog, present = catalogs[night.catalog], times[night.catalog]
        own = present[slice(*present.searchsorted([night.times.start, night.times.stop]))]
        cadences.append(cadence(catalog.julian_date[own]))
        by_night.append(own[lst_ranges(catalog.lst[own], options.lst) >= 0])
    # A night of a few scattered times has no cadence to speak of.
    usual = float(np.median([step for step in cadences if step > 0] or [integration_time]))
    longest = max((step for step in cadences if usual <= step <= 4 * usual), default=usual)
    step = max(longest, _SHORTEST_STEP) * SECONDS_PER_DAY / SIDEREAL_DAY

    night_of = np.repeat(np.arange(len(nights)), list(map(len, by_night)))
    owners = [catalogs[night.catalog] for night in nights]
    lst, dates, follows = (
        np.concatenate(
            [values(catalog, own) for catalog, own in zip(owners, by_night, strict=True)]
        )
        for values in (
            lambda catalog, own: catalog.lst[own] % (2 * np.pi),
            lambda catalog, own: catalog.julian_date[own],
            lambda catalog, own: consecutive(catalog.julian_date[own]),
        )
    )
    split_of = np.array([night.split for night in nights])
    kept = np.flatnonzero(_is_shared(lst * _SECONDS_PER_RADIAN, split_of[night_of], step))
    field = lst_ranges(lst, options.lst)
    settings = TimeSettings(options.fringe_rate, options.time_average, options.notch)

    segments, order, done = [], [np.empty(0, np.int64)], 0
    most_steps = settings.longest_stacked_segment(step)
    for first_lst, members, seconds in _ranges(lst[kept], field[kept], step, most_steps):
        samples, start = kept[members], done
        # A night that lasts a whole day comes to the same range twice.
        ends = (np.diff(night_of[samples]) != 0) | (np.diff(seconds) <= 0)
        ends |= np.diff(dates[samples]) > 0.5
        visits = []
        for own in np.split(np.arange(len(samples)), np.flatnonzero(ends) + 1):
            number, slots = int(night_of[samples[own[0]]]), slice(done, done + len(own))
            night, done = nights[number], slots.stop
            visits.append(Visit(slots, number, night.split, night.catalog, seconds[own]))
            follows[samples[own]] &= np.diff(samples[own], prepend=-2) == 1
        steps = int(seconds.max() / step + 0.5) + 1
        segments.append(StackSegment(slice(start, done), steps, first_lst, tuple(visits)))
        order.append(samples)
    chosen = np.concatenate(order)
    return StackTimeline(
        tuple(catalogs),
        np.concatenate(by_night)[None, chosen],
        follows[chosen],
        field[chosen],
        int(split_of.max()) + 1,
        step,
        tuple(segments),
    )


def _is_shared(seconds: Floats, splits: Integers, step: float) -> Flags:
    """Return whether another split has a time within a step or two of each of these LSTs."""
    count = max(round(SIDEREAL_DAY / step), 1)
    bins = (seconds / SIDEREAL_DAY * count).astype(np.int64) % count
    seen = np.zeros((splits.max(initial=0) + 1, count), bool)
    for shift in (-1, 0, 1):
        seen[splits, (bins + shift) % count] = True
    return np.asarray(seen.sum(axis=0)[bins] > 1)


def _ranges(
    lst: Floats, field: Integers, step: float, most_steps: int
) -> Iterator[tuple[float, Integers, Floats]]:
    """Yield each segment's first LST, its members in ascending order, and their times in it."""
    if not len(lst):
        return
    by_lst = np.argsort(lst, kind="stable")
    gaps = np.diff(lst[by_lst], prepend=lst[by_lst[-1]] - 2 * np.pi) * _SECONDS_PER_RADIAN
    gaps[field[by_lst] != np.roll(field[by_lst], 1)] = np.inf
    # Starting after the widest gap keeps a field that spans 0 h together.
    first = int(np.argmax(gaps))
    by_lst, gaps = np.roll(by_lst, -first), np.roll(gaps, -first)
    for run in np.split(by_lst, np.flatnonzero(gaps[1:] > LONG_GAP) + 1):
        origin = lst[run[0]] - _NUDGE * step / _SECONDS_PER_RADIAN
        seconds = (lst[run] - origin) % (2 * np.pi) * _SECONDS_PER_RADIAN
        number = ((seconds / step + 0.5) // most_steps).astype(np.int64)
        for part in np.split(np.arange(len(run)), np.flatnonzero(np.diff(number)) + 1):
            skipped = int(seconds[part[0]] / step + 0.5) * step
            part = part[np.argsort(run[part])]
            yield float(origin + skipped / _SECONDS_PER_RADIAN), run[part], seconds[part] - skipped


def why_nothing_stacks(catalogs: Sequence[Catalog], nights: Sequence[Night]) -> str:
    hours = (catalogs[night.catalog].lst[night.times][[0, -1]] * 12 / np.pi for night in nights)
    spans = [
        f"{night.name} from {first:.3f} to {last:.3f} h"
        for night, (first, last) in zip(nights, hours, strict=True)
    ]
    return (
        "No baseline has the same LSTs in nights of different splits, so there is nothing to "
        f"stack. The nights run: {listing(spans, 6)}."
    )
