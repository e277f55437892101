"""A *segment* is a run of slots whose times are crossed with each other."""

import itertools
import math

import numpy as np

from delayspec._base.angles import wrap
from delayspec._base.constants import SECONDS_PER_DAY, SIDEREAL_DAY
from delayspec._base.types import Floats
from delayspec._estimator.time.time_operator import LONG_GAP, TimeSettings
from delayspec._selection.stacking import StackTimeline
from delayspec._selection.timeline import Timeline, cadence


def slot_step(timeline: Timeline) -> float:
    """Return the usual time from one slot to the next, in seconds."""
    if isinstance(timeline, StackTimeline):
        return timeline.step
    return cadence(timeline.julian_date()[0]) or 1.0


def segments_of(timeline: Timeline, settings: TimeSettings) -> list[slice]:
    """Return the slots of each segment. Gaps and the ends of the ranges of --lst also cut them."""
    if isinstance(timeline, StackTimeline):
        return [segment.slots for segment in timeline.segments]
    step, seconds = slot_step(timeline), timeline.julian_date()[0] * SECONDS_PER_DAY
    longest = settings.longest_segment(step)
    # LST-binned files may have dates that do not follow their LSTs.
    turned = wrap(np.diff(timeline.lst()[0])) * SIDEREAL_DAY / (2 * np.pi)
    breaks = (
        np.flatnonzero(
            (np.diff(seconds) > LONG_GAP)
            | (turned > LONG_GAP)
            | (turned < 0)
            | (np.diff(timeline.field) != 0)
        )
        + 1
    )
    edges = [0]
    for first, end in itertools.pairwise([0, *breaks.tolist(), timeline.slots]):
        elapsed = np.append(0, np.cumsum(turned[first : end - 1]))
        # Each segment is filled before the next begins, so later data never shorten an earlier one.
        full = 1.01 * longest
        count = math.ceil((elapsed[-1] + step) / full)
        cuts = np.searchsorted(elapsed + step, full * np.arange(1, count), side="right")
        edges += [*(first + cuts).tolist(), end]
    return list(itertools.starmap(slice, itertools.pairwise(dict.fromkeys(edges))))


def sidereal_seconds(timeline: Timeline, segment: slice) -> Floats:
    """Return how far the sky has turned since the segment's start, in seconds by (split, slot)."""
    lst = timeline.lst(segment)
    return np.asarray(wrap(lst - lst[0, 0]) * SIDEREAL_DAY / (2 * np.pi))
