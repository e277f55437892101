"""The frequency axis that the files make up together, and the bands chosen on it."""

import itertools
from collections.abc import Iterable, Sequence

import numpy as np

from delayspec._base.angles import nearest
from delayspec._base.errors import InputError, listing
from delayspec._base.types import Floats, Integers
from delayspec._input.catalog import merge_close
from delayspec._input.recent import Recent, SameObjects, shared
from delayspec._input.source import Header
from delayspec._instrument.band import check_channel_count, is_even_grid, spacing

#: Channels of two files are the same if this close, as a fraction of their width.
_SAME_CHANNEL = 0.01
#: Channels that are not the same, but closer than this share of their width, overlap.
_PARTLY_APART = 0.9
#: This has room for many bands in each of several kinds of file.
_CHANNELS: Recent[Integers] = Recent(256)


def frequency_axis(headers: Sequence[Header]) -> Floats:
    headers = one_for_each_axis(headers)
    width = min(float(header.channel_width.min()) for header in headers)
    return merge_close((header.freqs for header in headers), _SAME_CHANNEL * width)


def channels_in(header: Header, freqs: Floats) -> Integers:
    """Return the file's channel at each frequency, or -1. The array is shared, so read-only."""

    def find() -> Integers:
        channel, distance = nearest(header.freqs, freqs, circular=False)
        return shared(
            np.where(distance <= _SAME_CHANNEL * header.channel_width[channel], channel, -1)
        )

    return _CHANNELS.get((SameObjects(header.freqs, header.channel_width), freqs.tobytes()), find)


def one_for_each_axis(headers: Iterable[Header]) -> list[Header]:
    """Leave out the headers that share their channels with another."""
    return list({SameObjects(h.freqs, h.channel_width): h for h in headers}.values())


def _check_one_grid(headers: Sequence[Header], name: str, freqs: Floats) -> None:
    """Refuse a band in which the channels of one file partly overlap those of another."""
    distinct = {header.freqs.tobytes(): header for header in one_for_each_axis(headers)}
    by_frequency = sorted(distinct.values(), key=lambda header: header.freqs.min())
    for first, second in itertools.pairwise(by_frequency):
        highest = min(freqs[-1], first.freqs.max())
        within = second.freqs[(second.freqs >= freqs[0]) & (second.freqs <= highest)]
        channel, distance = nearest(first.freqs, within, circular=False)
        widths = distance / np.minimum(first.channel_width[channel], second.channel_width.min())
        if ((widths > _SAME_CHANNEL) & (widths < _PARTLY_APART)).any():
            raise InputError(
                f"In the {name}, the channels of {second.name} lie between those of {first.name}. "
                "Leave out one of them, or put both on one grid."
            )


def span_text(freqs: Floats) -> str:
    return f"{freqs.min() / 1e6:.3f} to {freqs.max() / 1e6:.3f} MHz"


def choose_bands(
    axis: Floats,
    in_mhz: Sequence[tuple[float, float]],
    by_channel: Sequence[tuple[int, int]],
    headers: Sequence[Header] = (),
) -> list[Floats]:
    """Return the frequencies of each band, or the whole axis if none is asked for.

    The `headers` that make up the axis must agree on the channels within each band.
    """
    valid = f"The data have channels 0:{len(axis)}, from {span_text(axis)}."
    margin = float(np.diff(axis).min()) if len(axis) > 1 else 0.0
    chosen = []
    for low, high in in_mhz:
        name = f"band {low:g}:{high:g} MHz"
        if low * 1e6 < axis[0] - 1.01 * margin or high * 1e6 > axis[-1] + 1.01 * margin:
            raise InputError(f"The {name} reaches outside the data. {valid}")
        slack = 1e-3 * margin
        chosen.append((name, axis[(axis >= low * 1e6 - slack) & (axis <= high * 1e6 + slack)]))
    for start, stop in by_channel:
        if stop > len(axis):
            raise InputError(f"The channel range {start}:{stop} reaches outside the data. {valid}")
        chosen.append((f"channel range {start}:{stop}", axis[start:stop]))

    for name, freqs in chosen or [("whole band", axis)]:
        if len(freqs) < 2:
            raise InputError(f"The {name} holds {len(freqs)} channel(s); it needs two. {valid}")
        _check_one_grid(headers, name, freqs)
        check_channel_count(len(freqs))
        if not is_even_grid(freqs):
            raise InputError(
                f"The channels of the {name} are not evenly spaced. {valid} "
                f"Even ranges for --channels are {listing(_even_ranges(axis))}."
            )
    return [freqs for _, freqs in chosen] or [axis]


def with_margin(freqs: Floats, axis: Floats, mhz: float) -> Floats:
    """Return the band and up to `mhz` on either side, as far as `axis` goes on evenly."""
    step = spacing(freqs)
    steps = np.arange(1, min(int(mhz * 1e6 / step + 1e-6), len(axis)) + 1)
    sides = []
    for wanted in (freqs[0] - step * steps, freqs[-1] + step * steps):
        channel, distance = nearest(axis, wanted, circular=False)
        sides.append(axis[channel[np.logical_and.accumulate(distance <= _SAME_CHANNEL * step)]])
    return np.concatenate([sides[0][::-1], freqs, sides[1]])


def _even_ranges(axis: Floats) -> list[str]:
    steps, ranges, start = np.diff(axis), [], 0
    while start < len(steps):
        same = np.isclose(steps[start:], steps[start], rtol=1e-3, atol=0)
        stop = start + 1 + int(np.argmin(np.append(same, False)))
        ranges.append(f"{start}:{stop}")
        start = stop
    return ranges
