"""A few slots of a run, at the delays that foregrounds reach least.

The checks look at slots that are spread over the whole run, and chosen by their number alone. So
they cost little, and do not depend on how the run is cut.
"""

import functools

import numpy as np

from delayspec._base.types import Array, Flags, Floats, Integers
from delayspec._instrument.tapers import taper_values

#: The checks look at no more than this many times of each baseline, in all splits together.
_MOST_TIMES = 96
#: They look at fewer if that would make more spectra than this, but always at `_FEWEST_TIMES`.
_MOST_SPECTRA = 100_000
_FEWEST_TIMES = 8
#: The taper of `curvature` makes this many neighbouring delays count as one.
DELAYS_PER_MODE = 2.8
#: Fewer channels have no delays to spare.
FEWEST_CHANNELS = 8


def slots_to_sample(baselines: int, splits: int) -> int:
    """Return how many slots the checks look at, in a run of this many baselines."""
    times = min(max(_MOST_SPECTRA // baselines, _FEWEST_TIMES), _MOST_TIMES)
    return max(times // splits, 2)


def sampled_slots(slots: slice, span: slice, count: int) -> Flags:
    """Return which of these `slots` are among the `count` that sample the whole `span`."""
    return _marked(slots, span.start + _spread(span.stop - span.start, count))


def _marked(slots: slice, chosen: Integers) -> Flags:
    sampled = np.zeros(slots.stop - slots.start, bool)
    sampled[chosen[(chosen >= slots.start) & (chosen < slots.stop)] - slots.start] = True
    return sampled


def sampled_pairs(slots: slice, night: slice, count: int) -> Flags:
    """Return which `slots` sample a night of a stack. Each is differenced with the one before."""
    # Every night is sampled, so each takes fewer than a run of its own would.
    chosen = night.start + 1 + 2 * _spread((night.stop - night.start) // 2, max(count // 8, 4))
    return _marked(slots, chosen)


@functools.lru_cache(64)
def _spread(total: int, count: int) -> Integers:
    return np.unique(np.linspace(0, total - 1, min(total, count)).round().astype(np.int64))


def high_delays(channels: int) -> slice:
    """The upper half of |delay|, in FFT order."""
    return slice(channels // 4 + 1, channels - channels // 4)


@functools.lru_cache(64)
def taper(channels: int) -> Floats:
    return taper_values("blackman-harris", channels)


def curvature(values: Array, flags: Flags) -> Array:
    """Return the high delays of the second difference in frequency.

    The difference takes out smooth foregrounds before a gap can leak them.
    """
    channels = values.shape[-1]
    values, weights = np.where(flags, 0, values), np.zeros(values.shape)
    weights[..., 1:-1] = ~(flags[..., :-2] | flags[..., 1:-1] | flags[..., 2:])
    weights *= taper(channels)
    bent = np.zeros_like(values)
    bent[..., 1:-1] = np.diff(values, 2)
    return np.fft.fft(weights * bent)[..., high_delays(channels)]


def independent_delays(count: int) -> float:
    """Among `count` neighbouring ones, for the taper of `curvature`."""
    return max(count / DELAYS_PER_MODE, 1.0)
