"""The checks that look at each group's streams as they pass."""

from delayspec._checks import copies, noise_level, probes, time_correlation
from delayspec._input.catalog import baseline_name
from delayspec._pipeline.place import Place
from delayspec._streams.streams import Streams
from delayspec._support.errors import InputError
from delayspec._support.types import Arrays, Part

TIME_CORRELATION = "time correlation"


def inspect(place: Place, streams: Streams, slots: slice, span: slice, level_sums: Arrays) -> Part:
    """Adds to the group's `level_sums`, and returns its share of the run's own."""
    selection, timeline = place.layout.selection, place.timeline
    streams = streams[..., place.scaled.inner]
    within, total = slice(slots.start - span.start, slots.stop - span.start), span.stop - span.start
    probed, interleaved = probes.probed(within, total), not selection.options.cross
    if (index := copies.baseline_with_copies(streams, probed)) is not None:
        name = baseline_name(selection.groups[place.group].baselines[index])
        cure = (
            "Its times are copies of each other, as after upsampling: give them as measured."
            if interleaved
            else "Give independent data after --cross, or leave it out to interleave the times."
        )
        raise InputError(
            f"On baseline {name} two splits hold the same data, up to a gain, and their noise "
            f"would look like a detection. {cure}"
        )
    noise_level.add(level_sums, streams, probed, timeline.follows[slots])
    found = time_correlation.sums_of(streams, within, total, interleaved=interleaved)
    return {TIME_CORRELATION: found}
