"""Compares the nights of a stack, by the delay spectra of a group's mean in bins of LST."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from delayspec._base.types import Array, Flags, Floats
from delayspec._estimator.time.fringe_spectrum import Waterfall
from delayspec._run.checks.night_sums import DELAY_BINS

#: Nights are compared in at most this many bins of LST in each segment ...
_COMPARED_BINS = 24
#: ... at this many delays on either side of zero, where the foregrounds are brightest.
_COMPARED_DELAYS = 2
#: A night counts in a bin if its mean time lies this near the centre, as a share of the length.
_NEAR_CENTRE = 0.15
#: A cell tells a night's gain if its foregrounds have this many times the variance of the noise.
_BRIGHT = 25.0
#: Copies are sought at this many of the highest delays.
_FINGERPRINT_DELAYS = 24
#: Two nights are copies if, after scaling, they differ by less than this share of their noise.
_COPY = 1e-3
#: Fewer delays than this may agree by chance.
_FEWEST_FINGERPRINT_DELAYS = 12


@dataclass(frozen=True)
class NightCells:
    """The few values of a night that are kept until its segment ends."""

    night: int
    split: int
    #: This is (bin of LST, low delay), and NaN where the night does not count.
    values: Array
    #: This is the noise variance in each of those bins.
    variance: Floats
    #: This is the sum over all bins at high delay, and the next is the variance of its noise.
    fingerprint: Array
    fingerprint_variance: float


@dataclass(frozen=True)
class NightSpectra:
    #: This is (bin of LST, delay), moved along the zenith's fringe to each bin's centre.
    values: Array
    #: This is the noise variance in each bin, which is infinite without data.
    variance: Floats
    #: This is how far the night's mean time lies from each bin's centre, in seconds.
    offsets: Floats
    bin_length: float
    #: The values were divided by these complex weights.
    weights: Array

    @classmethod
    def of(
        cls,
        waterfall: Waterfall,
        taper: Floats,
        inner: slice,
        seconds: Floats,
        weights: Floats,
        noise: Floats,
        zenith_rate: float,
    ) -> "NightSpectra":
        """`seconds`, `weights` and `noise` give the time, u and u² n of the night's slots."""

        def binned(values: Floats) -> Floats:
            return np.asarray(np.bincount(waterfall.bins, values, len(waterfall.weights)), float)

        offsets = seconds - (waterfall.bins + 0.5) * waterfall.length
        turns = 2 * np.pi * zenith_rate * offsets
        total = binned(weights * np.cos(turns)) + 1j * binned(weights * np.sin(turns))
        has_data = (np.abs(total) > 0.1 * waterfall.weights) & (binned(noise) > 0)
        total = np.where(has_data, total, 1)
        values = np.fft.fftshift(np.fft.fft(waterfall.values[:, inner] * taper), axes=-1)
        return cls(
            values * (has_data / total)[:, None],
            np.where(has_data, binned(noise) / np.abs(total) ** 2, np.inf),
            binned(weights * offsets) / np.where(has_data, waterfall.weights, 1),
            waterfall.length,
            total,
        )

    def power_at(self, delays: Flags, waterfall: Waterfall, notch: Floats) -> Floats:
        """Return four sums over these `delays` in each bin of |delay|.

        A value with the noise variance v has the weight w = 1 / v². The rows sum w (|y|² − v), w v,
        w, and w². What the `notch` takes out is left out, since crosstalk changes between nights.
        """
        used = np.isfinite(self.variance)
        variance = self.variance[used]
        whitened = np.compress(delays, self.values[used], axis=1)
        whitened *= variance[:, None] ** -0.5
        kept = np.ones(len(variance))
        if notch.size and used.any():
            slots = np.bincount(waterfall.bins, minlength=len(used))[used]
            means = np.add.reduceat(notch, np.searchsorted(waterfall.bins, np.flatnonzero(used)))
            scale = waterfall.weights[used] / self.weights[used] / np.sqrt(variance) / slots
            steady = np.linalg.qr(means * scale[:, None])[0]
            whitened -= steady @ (steady.conj().T @ whitened)
            kept = (1 - np.sum(np.abs(steady) ** 2, axis=1)).clip(0)
            kept[kept < 1e-6] = 0
        size = len(delays)
        bins = (np.abs(np.arange(size) - size // 2) * DELAY_BINS // (size // 2 + 1))[delays]
        excess = ((kept > 0) / variance) @ (whitened.real**2 + whitened.imag**2 - kept[:, None])
        count = np.bincount(bins, minlength=DELAY_BINS)
        sums = [np.sum(kept / variance**order) * count for order in (1, 2, 4)]
        return np.array([np.bincount(bins, excess, DELAY_BINS), *sums])

    def cells(self, night: int, split: int, step: float) -> NightCells:
        """Return what `add_agreement` and `add_copies` need. Times lie `step` seconds apart."""
        size, used = self.values.shape[1], np.isfinite(self.variance)
        # The steps of a bin are centred half a step before the middle of its nominal span.
        off_centre = np.abs(self.offsets + step / 2)
        centred = used & (off_centre <= max(_NEAR_CENTRE * self.bin_length, 0.51 * step))
        rows = slice(None, None, -(-len(used) // _COMPARED_BINS))
        low = slice(max(size // 2 - _COMPARED_DELAYS, 0), size // 2 + _COMPARED_DELAYS + 1)
        values = np.where(centred[rows, None], self.values[rows, low], complex(np.nan, np.nan))
        return NightCells(
            night,
            split,
            values.astype(np.complex64),
            self.variance[rows],
            self.values[:, : min(_FINGERPRINT_DELAYS, size // 3)].sum(axis=0),
            float(self.variance[used].sum()),
        )


def add_agreement(cells: Sequence[NightCells], sums: Floats) -> None:
    """Compare each night's values x with the median m of all, where m is far above the noise.

    With the noise variance v of x, the rows sum Re x conj(m), |m|², v |m|², |x − m|² and v.
    `sums` has one set of rows for bins with three nights or more, and one for bins with two.
    """
    if len(cells) < 2:
        return
    values = np.array([night.values for night in cells], complex)
    variance = np.array([night.variance for night in cells])[:, :, None] + 0 * values.real
    median = _known_median(values.real) + 1j * _known_median(values.imag)
    present = np.isfinite(values).sum(axis=0)
    bright = np.isfinite(values) & (np.abs(median) ** 2 > _BRIGHT * _known_median(variance))
    strength = np.broadcast_to(np.abs(median) ** 2, values.shape)
    terms = [(values * median.conj()).real, strength, variance * strength]
    terms += [np.abs(values - median) ** 2, variance]
    for own, used in zip(sums, (present > 2, present == 2), strict=True):
        by_visit = np.sum(terms, axis=(2, 3), where=bright & used)
        np.add.at(own.T, [night.night for night in cells], by_visit.T)


def _known_median(values: Floats) -> Floats:
    """Return the median along the first axis of all that are not NaN."""
    ordered, known = np.sort(values, axis=0), np.sum(~np.isnan(values), axis=0, keepdims=True)
    middle = (np.take_along_axis(ordered, index, 0)[0] for index in ((known - 1) // 2, known // 2))
    return np.asarray(sum(middle) / 2)


def add_copies(cells: Sequence[NightCells], counts: Floats) -> None:
    """Count the nights whose noise is, up to a factor, that of a night in another split."""
    measured = [night for night in cells if np.any(night.fingerprint)]
    if len(measured) < 2 or len(measured[0].fingerprint) < _FEWEST_FINGERPRINT_DELAYS:
        return
    prints = np.array([night.fingerprint for night in measured])
    products = prints @ prints.conj().T
    squares = products.diagonal().real
    unexplained = squares[:, None] - np.abs(products) ** 2 / squares
    noise = np.array([night.fingerprint_variance for night in measured]) * prints.shape[1]
    splits = np.array([night.split for night in measured])
    # Data with far less noise than assumed have a note of their own.
    alike = unexplained < _COPY * np.minimum(noise, squares)[:, None]
    is_copy = (alike & (splits[:, None] != splits)).any(axis=1)
    np.add.at(counts, [night.night for night in measured], is_copy)
