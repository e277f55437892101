"""Which night each time belongs to."""

import itertools
import re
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
#: This is the Julian date at the start of 1970, from which NumPy counts.
_UNIX_EPOCH = 2440587.5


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
    """Return the names by which users know the nights that start at these of the dates."""
    return _names_of(dates[starts], np.arange(len(starts)))


def _names_of(first_dates: Floats, nights: Integers) -> Integers:
    """Return the whole part of each Julian date, or its long name if two `nights` share that.

    Far from Greenwich the Julian date changes after dusk, so one night may start just after that
    and the next just before. Dates with the same number in `nights` are of one night.
    """
    days = np.floor(first_dates).astype(np.int64)
    is_shared = ((days[:, None] == days) & (nights[:, None] != nights)).any(axis=1)
    return np.where(is_shared, _long_names(first_dates), days)


def _long_names(dates: Floats) -> Integers:
    """Return each Julian date as the number YYYYMMDDHH, in UTC."""
    hours = np.floor((dates - _UNIX_EPOCH) * 24).astype(np.int64).astype("datetime64[h]")
    return np.array([int(re.sub(r"\D", "", str(hour))) for hour in hours], np.int64)


def _starts(catalog: Catalog) -> Integers:
    return night_starts(catalog.julian_date, catalog.sources[0].header.location[1])


def named_nights(catalogs: Sequence[Catalog]) -> list[tuple[int, int, slice]]:
    """Return each night's name, the index of its catalog, and its times there."""
    found = [
        (number, slice(first, end))
        for number, catalog in enumerate(catalogs)
        for first, end in itertools.pairwise([*_starts(catalog).tolist(), len(catalog.julian_date)])
    ]
    dates = np.array([catalogs[number].julian_date[times.start] for number, times in found])
    # Both lists of --cross may hold times of one night.
    local_days = np.floor(dates + catalogs[0].sources[0].header.location[1] / (2 * np.pi))
    names = _names_of(dates, local_days.astype(np.int64)).tolist()
    return [(name, *night) for name, night in zip(names, found, strict=True)]


def night_of_each_time(catalog: Catalog) -> Integers:
    """Return, for each of the catalog's times, the index of the time at which its night starts."""
    starts = _starts(catalog)
    return np.repeat(starts, np.diff(starts, append=len(catalog.julian_date)))


def is_in_nights(catalog: Catalog, names: Collection[int]) -> Flags:
    """Return which of the catalog's times belong to the nights with these names.

    A night always answers to its long name, so that leaving out one does not rename another.
    """
    starts, night = np.unique(night_of_each_time(catalog), return_inverse=True)
    dates = catalog.julian_date[starts]
    is_named = np.isin(np.floor(dates), list(names)) | np.isin(_long_names(dates), list(names))
    return np.asarray(is_named[night])


def _check_names(catalogs: Sequence[Catalog], names: Collection[int]) -> None:
    nights = named_nights(catalogs)
    present = np.array([name for name, _, _ in nights])
    dates = np.array([catalogs[number].julian_date[times.start] for _, number, times in nights])
    for name in sorted(set(names) - set(present.tolist())):
        if meant := sorted(set(present[np.floor(dates) == name].tolist())):
            raise InputError(
                f"More than one night starts on the Julian date {name}. Name each by the date and "
                f"hour of its start in UTC: {listing(meant)}."
            )
    if unknown := sorted(set(names) - {*present.tolist(), *_long_names(dates).tolist()}):
        raise InputError(
            f"There is no night {listing(unknown)} to exclude; the data have "
            f"{listing(sorted(set(present.tolist())))}. A night is named by the whole part of the "
            "Julian date at its start."
        )


def without_nights(catalogs: Sequence[Catalog], names: Collection[int]) -> list[Catalog]:
    """Return the catalogs without the files that hold nothing but these nights."""
    if not names:
        return list(catalogs)
    _check_names(catalogs, names)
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
        fewer = Catalog(kept)
        # A night that lost its first files may have another name, and would then stay in the run.
        expected = excluded[place_among(catalog.julian_date, fewer.julian_date)]
        remaining.append(fewer if np.array_equal(is_in_nights(fewer, names), expected) else catalog)
    return remaining
