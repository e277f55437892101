"""What it means for a run that its nights see the same sky."""

from collections.abc import Sequence

import numpy as np

from delayspec._base.constants import SIDEREAL_DAY, SPEED_OF_LIGHT
from delayspec._base.notes import Notes
from delayspec._base.settings.options import USUAL_STACK_SPLITS, Options
from delayspec._instrument.baseline_groups import Group
from delayspec._selection.nights import night_of_each_time
from delayspec._selection.timeline import Timeline, cadence

#: Stacking is worth a note if it makes the errors this many times smaller.
_WORTH_STACKING = 1.2
#: Against apparent LST, the sky moves by this many radians a day, which is 50″ a year.
_PRECESSION = np.radians(50.3 / 3600) / 365.25
#: Precession is worth a caution if it may cost this share of the power.
_PRECESSION_LOSS = 0.005


def note_gain_from_stacking(timelines: Sequence[Timeline], options: Options, notes: Notes) -> None:
    """Say how much smaller the errors would be with --stack-nights, for nights of equal depth."""
    timeline = max(timelines, key=lambda one: one.slots)
    night = night_of_each_time(timeline.catalogs[0])[timeline.times[0]]
    if night[0] == night[-1]:
        return
    step = max(cadence(timeline.julian_date()[0]), 1.0)
    if step > SIDEREAL_DAY / 2:  # Each night has a single slot.
        step = 60.0
    bins = (timeline.lst()[0] / (2 * np.pi) * SIDEREAL_DAY // (2 * step)).astype(np.int64)
    visited = np.unique(night * (bins.max() + 1) + bins) % (bins.max() + 1)
    nights = np.unique(visited, return_counts=True)[1].astype(float)
    # The inverse variance counts the products of two times, in each stretch of LST.
    if options.cross:
        separate, stacked = nights, nights**2
    else:
        splits = timeline.splits
        per_night = (splits - 1) / splits if options.has_time_operator else splits - 1
        separate = nights * (per_night if splits > 1 else 1)
        stacked = nights**2 * (1 - 1 / np.minimum(nights, USUAL_STACK_SPLITS))
    gain = float(np.sqrt(stacked.sum() / separate.sum()))
    detail = f"Up to {nights.max():.0f} nights see the same LSTs, and each is squared on its own. "
    detail += f"With --stack-nights the errors would be about {gain:.1f} times smaller"
    notes.add("could_stack", gain > _WORTH_STACKING, detail)


def note_precession(
    timelines: Sequence[Timeline], groups: Sequence[Group], frequency: float, notes: Notes
) -> None:
    """Warn if stacked nights lie so far apart that the sky has moved through the fringes."""
    longest, timeline = max(zip(groups, timelines, strict=True), key=lambda pair: pair[0].length)
    angle = _PRECESSION * float(timeline.julian_date().std())
    loss = 1 - np.exp(-((2 * np.pi * angle * longest.length * frequency / SPEED_OF_LIGHT) ** 2))
    years = float(np.ptp(timeline.julian_date())) / 365.25
    detail = (
        f"{years:.1f} years, which may lose up to {loss:.1%} of the power at {longest.length:.0f} m"
    )
    notes.add("precession", loss > _PRECESSION_LOSS, detail)
