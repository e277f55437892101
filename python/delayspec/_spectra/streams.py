"""What the kernels take: streams of visibilities with their noise, in one band."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from delayspec import _core
from delayspec._errors import InputError
from delayspec._types import Array, Flags, Floats

MOST_CHANNELS = 2**20
MOST_MATRIX_CHANNELS = 2048
#: How far a channel may lie from an even grid, in channels. Single-precision headers need this.
GRID_TOLERANCE = 2e-3


@dataclass(frozen=True)
class Streams:
    """Arrays shaped (split, baseline, time, channel). `exposure` is seconds times nsamples."""

    data: Array
    variance: Array
    flags: Flags
    exposure: Floats | None = None

    @property
    def shape(self) -> tuple[int, ...]:
        return self.flags.shape

    def __getitem__(self, index: Any) -> "Streams":
        exposure = None if self.exposure is None else self.exposure[index]
        return Streams(self.data[index], self.variance[index], self.flags[index], exposure)


@dataclass(frozen=True)
class Band:
    """Evenly spaced, ascending channels, with the taper and the response κ to unit power."""

    freqs: Floats
    taper: Floats
    kappa: Floats

    @property
    def size(self) -> int:
        return len(self.freqs)

    @property
    def delays(self) -> Floats:
        """In ns, ascending."""
        return (np.arange(self.size) - self.size // 2) * (1e9 / (self.size * spacing(self.freqs)))


def spacing(freqs: Floats) -> float:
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


class Scratch:
    """Arrays that are reused between blocks, since fresh pages cost as much as the arithmetic."""

    def __init__(self) -> None:
        self._buffers: dict[str, Array] = {}

    def array(self, name: str, shape: tuple[int, ...], dtype: DTypeLike = float) -> Array:
        """Valid until `name` is asked for again. The contents are arbitrary."""
        size = math.prod(shape)
        if name not in self._buffers or self._buffers[name].size < size:
            self._buffers[name] = np.zeros(size, dtype)
        return self._buffers[name][:size].reshape(shape)

    def streams(self, name: str, shape: tuple[int, ...], *, exposure: bool = False) -> Streams:
        return Streams(
            self.array(f"{name} data", shape, complex),
            self.array(f"{name} variance", shape),
            self.array(f"{name} flags", shape, bool),
            self.array(f"{name} exposure", shape) if exposure else None,
        )


def subtract(a: Streams, b: Streams, out: Streams, threads: int) -> None:
    """out = (a − b) / √2, which has the noise of its inputs and none of their common sky."""
    _core.combine(a, math.sqrt(0.5), b, -math.sqrt(0.5), out, threads)


def frequency_differences(streams: Streams, scratch: Scratch, threads: int) -> Streams:
    """Each channel less the next. The last has no neighbour and is flagged."""
    out = scratch.streams("difference", streams.shape)
    subtract(streams[..., :-1], streams[..., 1:], out[..., :-1], threads)
    out.flags[..., -1] = True
    return out
