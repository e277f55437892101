"""Which night each time belongs to."""

import numpy as np

from delayspec._base.constants import SECONDS_PER_DAY
from delayspec._base.types import Floats, Integers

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
