"""A band of evenly spaced channels."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from delayspec._base.errors import InputError
from delayspec._base.types import Floats

MOST_CHANNELS = 2**20
MOST_MATRIX_CHANNELS = 2048
#: A channel may lie this many channels off an even grid, as single-precision headers put it.
GRID_TOLERANCE = 2e-3


@dataclass(frozen=True)
class Band:
    """Evenly spaced, ascending channels, with the taper and the response κ to unit power."""

    freqs: Floats
    taper: Floats
    kappa: Floats

    @property
    def size(self) -> int:
        return len(self.freqs)

    @cached_property
    def delays(self) -> Floats:
        """The delays of the band's spectrum in ns, in ascending order."""
        step = 1e9 / (self.size * spacing(self.freqs))
        return np.asarray((np.arange(self.size) - self.size // 2) * step, float)


def spacing(freqs: Floats) -> float:
    """Return the step between evenly spaced frequencies."""
    return float(freqs[-1] - freqs[0]) / (len(freqs) - 1)


def is_even_grid(freqs: Floats) -> bool:
    step = spacing(freqs)
    offsets = freqs - freqs[0] - step * np.arange(len(freqs))
    return bool(step != 0 and np.abs(offsets).max() <= GRID_TOLERANCE * abs(step))


def check_channel_count(channels: int) -> None:
    if not 2 <= channels <= MOST_CHANNELS:
        raise InputError(f"A band needs from 2 to {MOST_CHANNELS} channels; got {channels}.")


def check_matrix_size(channels: int) -> None:
    if channels > MOST_MATRIX_CHANNELS:
        raise InputError(
            f"Matrices between delays are limited to bands of {MOST_MATRIX_CHANNELS} channels; "
            f"got {channels}. Choose narrower bands."
        )
