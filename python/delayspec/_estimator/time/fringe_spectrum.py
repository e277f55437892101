"""A group's power by fringe rate and delay, before its times are weighted."""

from dataclasses import dataclass

import numpy as np

from delayspec import _core
from delayspec._base.types import Array, Floats, Integers
from delayspec._estimator.merging import Sums
from delayspec._estimator.time.time_operator import TimeModes
from delayspec._instrument.band import Band
from delayspec._instrument.drift import Profile

#: The spectrum has this many fringe rates.
RATES = 49
#: Its delays are averaged into at most this many bins.
_MOST_DELAYS = 48
#: A segment's times are averaged into at most about this many bins before the transform.
_MOST_BINS = 1024
#: Power must be this many times stronger on one side to say which way the fringes run.
_CLEARLY = 3.0


def rate_axis(profile: Profile) -> Floats:
    """Return fringe rates in Hz that span those of the sky and their mirror image."""
    low, high = profile.quantiles(0.01, 0.99)
    fastest = max(abs(low), abs(high)) + max(high - low, 4e-4) / 2
    return np.linspace(-fastest, fastest, RATES)


def sky_rates(profile: Profile) -> Floats:
    """Return fringe rates in Hz that span only those of the sky, and so lie closer together."""
    low, high = profile.quantiles(0.002, 0.998)
    return np.linspace(low, high, RATES)


def delay_bins(band: Band) -> Integers:
    return np.arange(band.size) * min(band.size, _MOST_DELAYS) // band.size


@dataclass(frozen=True)
class FringeSums(Sums):
    """Sums over segments, each weighted by its number of slots."""

    #: This is (rate, delay), on `rate_axis` and in `delay_bins`.
    power: Floats
    #: This is the share of a pure fringe that the operators pass, on `rate_axis`.
    transfer: Floats
    #: This is the same on `sky_rates`, with the segments weighted as their power is.
    sky_transfer: Floats
    slots: Floats
    #: These count the segments whose fringes clearly run as predicted, and clearly the other way.
    conjugation_votes: Floats

    @classmethod
    def zeros(cls, band: Band) -> "FringeSums":
        power = np.zeros((RATES, min(band.size, _MOST_DELAYS)))
        return cls(power, np.zeros(RATES), np.zeros(RATES), np.zeros(1), np.zeros(2))


@dataclass(frozen=True)
class Waterfall:
    """The sums of a segment's weighted spectra in short bins of time, and of their weights."""

    values: Array
    weights: Floats
    #: This gives the bin of each slot.
    bins: Integers
    #: This is the length of a bin in seconds.
    length: float

    @classmethod
    def empty(cls, times: Floats, step: float, profile: Profile, channels: int) -> "Waterfall":
        wanted = max(0.3 / rate_axis(profile)[-1], np.ptp(times) / _MOST_BINS)
        size = max(int(wanted / step), 1)
        bins = np.floor((times[0] / step + 0.5) / size).astype(np.int64)
        return cls(
            np.zeros((bins[-1] + 1, channels), complex), np.zeros(bins[-1] + 1), bins, size * step
        )

    def add_to(
        self,
        sums: FringeSums,
        band: Band,
        inner: slice,
        profile: Profile,
        modes: TimeModes,
        times: Floats,
    ) -> None:
        """Add the segment's fringe-rate spectrum, and the transfer of its operators, to `sums`."""
        has_data, rates = self.weights > 0, rate_axis(profile)
        if not has_data.any():
            return
        window = np.sin(np.pi * (np.arange(len(has_data)) + 0.5) / len(has_data)) ** 2 * has_data
        means = self.values[:, inner] / np.where(has_data, self.weights, 1)[:, None]
        spectra = np.fft.fftshift(np.fft.fft(means * band.taper), axes=-1)
        size = 4 * max(len(has_data), RATES)
        fine = np.asarray(np.fft.fftfreq(size, self.length), float)
        bins = delay_bins(band)
        power = _power_by_rate(window[:, None] * spectra, bins, size) / np.bincount(bins)
        nearest = np.abs(fine - rates[:, None]) <= max(rates[1] - rates[0], fine[1]) / 2
        by_rate = nearest @ power / np.maximum(nearest.sum(axis=1), 1)[:, None]
        scale = len(self.bins) * self.length / (window @ window * (band.kappa @ band.taper**2))
        sums.power[:] += 1e-3 * scale * by_rate
        weights = _weights_after_notch(modes)
        sums.transfer[:] += _fringe_transfer(weights, times[0], rates) / modes.segment_weight
        sums.sky_transfer[:] += _fringe_transfer(weights, times[0], sky_rates(profile))
        sums.slots[:] += len(self.bins)
        sums.conjugation_votes[:] += _conjugation_votes(window, spectra, fine, profile)


def _power_by_rate(spectra: Array, bins: Integers, size: int) -> Floats:
    """Return the power (rate, bin) of `spectra` (time, delay), summed over each bin's delays.

    The `size` rates are in FFT order.
    """
    power = np.empty((bins[-1] + 1, size))
    _core.power_by_fringe_rate(spectra, bins, power)
    return power.T


def _weights_after_notch(modes: TimeModes) -> Array:
    """Return conj(Π F) as (slot, mode), in the first split and at even depth."""
    weights, notch = modes.weights[0].conj(), modes.notch[0]
    return np.asarray(
        weights - notch @ (np.linalg.pinv(notch) @ weights) if notch.size else weights
    )


def _fringe_transfer(weights: Array, times: Floats, rates: Floats) -> Floats:
    """Return |F† Π y|² for a pure fringe y of each rate, given `_weights_after_notch`."""
    # The rates are evenly spaced, so each fringe is the one before times a common step.
    fringes = np.empty((len(rates), len(times)), complex)
    fringes[0] = np.exp(2j * np.pi * rates[0] * times)
    step, known = np.exp(2j * np.pi * (rates[1] - rates[0]) * times), 1
    # Doubling the known fringes takes far fewer calls than one step at a time.
    while known < len(rates):
        more = fringes[known : 2 * known]
        np.multiply(fringes[: len(more)], step, out=more)
        step, known = step * step, 2 * known
    return np.asarray(np.sum(np.abs(fringes @ weights) ** 2, axis=1))


def _conjugation_votes(window: Floats, spectra: Array, rates: Floats, profile: Profile) -> Floats:
    """Return whether the fringes clearly run as predicted, and whether clearly the other way."""
    lead = profile.density(rates) - profile.density(-rates)
    if lead.max() < 0.5 * profile.density(profile.rates).max() or spectra.shape[1] < 16:
        return np.zeros(2)
    # Steady crosstalk would count on both sides.
    moving = spectra - window @ spectra / window.sum()
    one_bin = np.zeros(spectra.shape[1], np.int64)
    power = _power_by_rate(window[:, None] * moving, one_bin, len(rates))[:, 0]
    right, wrong = power @ lead.clip(0), power @ (-lead).clip(0)
    return np.array([right > _CLEARLY * wrong, wrong > _CLEARLY * right], float)
