"""Which night each time belongs to."""

from collections.abc import Collection, Sequence

import numpy as np

from delayspec._base.constants import SECONDS_PER_DAY
from delayspec._base.errors import InputError, listing
from delayspec._base.types import Flags, Floats, Integers
from delayspec._input.catalog import Catalog, place_among

#: An observation that pauses for less than this many seconds at noon carries on past it ...
_PAUSE = 3600.0
#: ... unless it has already lasted this many days.
_LONGEST_BEFORE_NOON = 0.5


def night_starts(dates: Floats, longitude: float) -> Integers:
    """Return the index of each night's first time, for ascending Julian dates.

    Nights are parted by local noon. `longitude` is in radians, and positive to the east.
    """
    local_day = np.floor(dates + longitude / (2 * np.pi))
    starts = [0]
    for first in (np.flatnonzero(np.diff(local_day)) + 1).tolist():
        pauses = (dates[first] - dates[first - 1]) * SECONDS_PER_DAY > _PAUSE
        if pauses or dates[first] - dates[starts[-1]] > _LONGEST_BEFORE_NOON:
            starts.append(first)
    return np.array(starts)


def night_names(dates: Floats, starts: Integers) -> Integers:
    """Return the whole part of the Julian date at each night's start, by which users know it."""
    return np.floor(dates[starts]).astype(np.int64)


def night_of_each_time(catalog: Catalog) -> Integers:
    """Return, for each of the catalog's times, the index of the time at which its night starts."""
    starts = night_starts(catalog.julian_date, catalog.sources[0].header.location[1])
    return np.repeat(starts, np.diff(starts, append=len(catalog.julian_date)))


def is_in_nights(catalog: Catalog, names: Collection[int]) -> Flags:
    """Return which of the catalog's times belong to the nights with these names."""
    return np.isin(night_names(catalog.julian_date, night_of_each_time(catalog)), list(names))


def without_nights(catalogs: Sequence[Catalog], names: Collection[int]) -> list[Catalog]:
    """Return the catalogs without the files that hold nothing but these nights."""
    if not names:
        return list(catalogs)
    present = {
        name
        for catalog in catalogs
        for name in np.unique(
            night_names(catalog.julian_date, night_of_each_time(catalog))
        ).tolist()
    }
    if unknown := sorted(set(names) - present):
        raise InputError(
            f"There is no night {listing(unknown)} to exclude; the data have "
            f"{listing(sorted(present))}. A night is named by the whole part of the Julian date at "
            "its start."
        )
    remaining = []
    for catalog in catalogs:
        excluded = is_in_nights(catalog, names)
        kept = [
            source
            for source in catalog.sources
            if not excluded[place_among(catalog.julian_date, source.header.times.dates)].all()
        ]
        if not kept:
            where = "in one of the two splits" if len(catalogs) > 1 else "at all"
            raise InputError(f"--exclude-nights leaves no data {where}.")
        remaining.append(Catalog(kept))
    return remaining
