"""Where interference falls in the times and channels of one night."""

import numpy as np

from delayspec._base.types import Array, Floats

#: This share of the flags lies in channels that are lost for the whole night.
_ALL_NIGHT = 0.3
#: This share lies in times that are lost in every channel. The rest come and go.
_WHOLE_TIMES = 0.2
#: Interference that escaped flagging has this many times the RMS of one sample's noise.
_UNFLAGGED_SIGMAS = 10.0


def night_of_flags(rng: np.random.Generator, shape: tuple[int, int], share: float) -> Array:
    """Return flags (time, channel) that cover about `share` of the samples."""
    times, channels = shape
    flags = np.zeros(shape, bool)
    # A random rounding keeps the mean share right in small arrays.
    flags[:, rng.permutation(channels)[: int(_ALL_NIGHT * share * channels + rng.random())]] = True
    flags[rng.permutation(times)[: int(_WHOLE_TIMES * share * times + rng.random())]] = True
    missing = share * flags.size - flags.sum()
    while missing > 0:
        length, channel = rng.integers(times // 20, times // 4 + 1) + 1, rng.integers(channels)
        first = rng.integers(1 - length, times)
        burst = flags[max(first, 0) : first + length, channel : channel + rng.integers(1, 3)]
        missing -= burst.size - burst.sum()
        burst[:] = True
    return flags


def unflagged_interference(rng: np.random.Generator, shape: tuple[int, int]) -> Floats:
    """Return amplitudes (time, channel) over the noise's: three channels, each for half a night."""
    times, channels = shape
    amplitudes = np.zeros(shape)
    # The middle half of the band is where no taper hides them.
    for channel in rng.integers(channels // 4, 3 * channels // 4 + 1, size=3):
        first = rng.integers(times // 2 + 1)
        amplitudes[first : first + (times + 1) // 2, channel] = _UNFLAGGED_SIGMAS
    return amplitudes
