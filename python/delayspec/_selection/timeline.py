"""Which times are crossed. A *slot* holds one time from each split."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from delayspec._base.angles import mean_angle, nearest, wrap
from delayspec._base.constants import SECONDS_PER_DAY, SIDEREAL_DAY, SPEED_OF_LIGHT
from delayspec._base.types import Flags, Floats, Integers
from delayspec._input.catalog import Baseline, Catalog

#: A step of more than this many cadences is a gap.
_GAP = 1.5
_RADIANS_PER_SECOND = 2 * np.pi / SIDEREAL_DAY


@dataclass(frozen=True, eq=False)
class Timeline:
    """`times`, `julian_date` and `lst` are (split, slot); `times` indexes the split's catalog."""

    catalogs: tuple[Catalog, ...]
    times: Integers
    #: This tells whether each slot comes straight after the one before.
    follows: Flags
    #: This tells which range of --lst each slot lies in.
    field: Integers

    def within(self, hours: Sequence[tuple[float, float]]) -> "Timeline":
        """Return the slots whose first split lies in these ranges."""
        field = lst_ranges(self.lst()[0], hours)
        kept, follows = field >= 0, self.follows & (np.diff(field, prepend=-1) == 0)
        return Timeline(self.catalogs, self.times[:, kept], follows[kept], field[kept])

    @property
    def slots(self) -> int:
        return int(self.times.shape[1])

    @property
    def splits(self) -> int:
        return len(self.catalogs)

    def unbroken(self, slots: slice) -> list[slice]:
        """Cut a task's slots into the parts within which blocks and noise cells must stay."""
        return [slots]

    def catalogs_at(self, slot: int) -> list[int]:
        """Return the index of the catalog that each row of `times` refers to at this slot."""
        return list(range(len(self.catalogs)))

    def places_in(self, catalog: int) -> Flags:
        """Return which elements of `times` refer to the catalog with this index."""
        return np.broadcast_to(np.arange(len(self.times))[:, None] == catalog, self.times.shape)

    def times_of_autos(
        self, autos: Sequence[Catalog], baselines: Sequence[Baseline], slack: float
    ) -> Integers:
        """Return `auto_times` for all of `times`. Each catalog has its own among the `autos`."""
        found, dates, lst = np.empty_like(self.times), self.julian_date(), self.lst()
        for index, catalog in enumerate(autos):
            own = self.places_in(index)
            found[own] = auto_times(catalog, baselines, dates[own], lst[own], slack)
        return found

    def julian_date(self, slots: slice = slice(None)) -> Floats:
        return np.array([c.julian_date[t[slots]] for c, t in self._splits()])

    def lst(self, slots: slice = slice(None)) -> Floats:
        return np.array([c.lst[t[slots]] for c, t in self._splits()])

    def hour_angles(self, slots: slice) -> Floats:
        """Return how far each time lies from the common LST of its slot, in radians."""
        lst = self.lst(slots)
        return wrap(lst - mean_angle(lst))

    def rephasing_delays(self, vectors: Floats, latitude: float, slots: slice) -> Floats:
        """Return the delays (split, baseline, slot) that hold still the zenith of the common LST.

        In pyuvdata's convention a source in direction s gives exp(2πi ν b·s / c).
        """
        hour_angle = self.hour_angles(slots)
        sin, cos, sag = np.sin(latitude), np.cos(latitude), 2 * np.sin(hour_angle / 2) ** 2
        shift = np.stack([-cos * np.sin(hour_angle), sin * cos * sag, -(cos**2) * sag], axis=1)
        return np.asarray(-(vectors @ shift) / SPEED_OF_LIGHT)

    def _splits(self) -> list[tuple[Catalog, Integers]]:
        return list(zip(self.catalogs, self.times, strict=True))


def cadence(dates: Floats) -> float:
    """Return the usual step between ascending Julian dates in seconds. Gaps do not change it."""
    steps = np.diff(dates) * SECONDS_PER_DAY
    return float(np.quantile(steps, 0.25, method="lower")) if len(steps) else 0.0


def consecutive(dates: Floats) -> Flags:
    """Return whether each of these ascending dates comes straight after the one before."""
    return np.diff(dates, prepend=-np.inf) * SECONDS_PER_DAY <= _GAP * cadence(dates)


def lst_ranges(lst: Floats, hours: Sequence[tuple[float, float]]) -> Integers:
    """Return the first half-open range that holds each LST, or -1. No ranges mean one for all."""
    ranges = np.full(len(lst), -1 if hours else 0)
    for index, (low, high) in reversed(list(enumerate(hours))):
        ranges[(lst * 12 / np.pi - low) % 24 < ((high - low) % 24 or 24)] = index
    return ranges


def interleave(
    catalog: Catalog, times: Integers, splits: int, hours: Sequence[tuple[float, float]] = ()
) -> Timeline:
    """Deal each unbroken run of times into the splits, and drop what is left at its end.

    Each range of LST is dealt on its own, so that its slots do not depend on the others.
    """
    field = lst_ranges(catalog.lst[times], hours)
    follows = consecutive(catalog.julian_date[times]) & (np.diff(field, prepend=-1) == 0)
    runs = np.split(np.arange(len(times)), np.flatnonzero(~follows)[1:])
    kept = [run[: len(run) - len(run) % splits] for run in runs if np.any(field[run] >= 0)]
    dealt = np.concatenate(kept) if kept else np.empty(0, np.int64)
    dealt = dealt.reshape(-1, splits).T
    return Timeline((catalog,) * splits, times[dealt], follows[dealt[0]], field[dealt[0]])


def match_by_lst(
    catalogs: tuple[Catalog, Catalog], times: Sequence[Integers], integration_time: float
) -> Timeline:
    """Pair times that are each other's nearest in LST, and at most half a step apart."""
    steps = [cadence(c.julian_date[t]) for c, t in zip(catalogs, times, strict=True)]
    step = min((step for step in steps if step > 0), default=integration_time)
    tolerance = 0.51 * step * _RADIANS_PER_SECOND
    first, second = times
    matched = [np.empty((2, 0), np.int64)]
    # Several nights in one split repeat their LSTs, so take matches out and go round again.
    while len(first) and len(second):
        # The nudge settles grids that are half a step apart, where both neighbours are as near.
        lst_1, lst_2 = catalogs[0].lst[first], catalogs[1].lst[second]
        forward, _ = nearest(lst_2, lst_1 + 0.005 * tolerance, circular=True)
        backward, _ = nearest(lst_1 + 0.005 * tolerance, lst_2, circular=True)
        mutual = backward[forward] == np.arange(len(first))
        mutual &= np.abs(wrap(lst_2[forward] - lst_1)) <= tolerance
        if not mutual.any():
            break
        matched.append(np.stack([first[mutual], second[forward[mutual]]]))
        first, second = first[~mutual], np.delete(second, forward[mutual])
    paired = np.concatenate(matched, axis=1)
    paired = paired[:, np.argsort(paired[0])]
    follows = consecutive(catalogs[0].julian_date[paired[0]])
    return Timeline(catalogs, paired, follows, field=np.zeros_like(paired[0]))


def auto_times(
    autos: Catalog, baselines: Sequence[Baseline], dates: Floats, lst: Floats, slack: float
) -> Integers:
    """Return the time of the autos for each time of the data: by date, else by LST, else -1.

    `slack` is the data's integration time in seconds.
    """
    times = autos.times_of(baselines)
    if not len(times):
        return np.full(len(dates), -1)
    tolerance = max(cadence(autos.julian_date[times]), autos.integration_time(baselines), slack)
    by_date, days = nearest(autos.julian_date[times], dates, circular=False)
    by_lst, radians = nearest(autos.lst[times], lst, circular=True)
    return np.select(
        [
            days * SECONDS_PER_DAY <= 1.01 * tolerance,
            radians <= 1.01 * tolerance * _RADIANS_PER_SECOND,
        ],
        [times[by_date], times[by_lst]],
        -1,
    )
