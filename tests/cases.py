"""Seeded inputs and comparisons that many tests share."""

from dataclasses import dataclass

import numpy as np
from scipy.signal.windows import blackmanharris

from delayspec import group_spectrum

WIDTH = 1e5
#: Splits, baselines and pairing: every way of crossing streams.
LAYOUTS = [
    (1, 4, "cross-baseline"),
    (2, 3, "cross-baseline"),
    (2, 1, "same-baseline"),
    (2, 3, "all"),
    (3, 3, "cross-baseline"),
    (4, 2, "same-baseline"),
    (4, 2, "all"),
]


def frequencies(channels):
    return 150e6 + WIDTH * np.arange(channels)


def noise(rng, shape):
    return rng.normal(scale=0.5**0.5, size=(*shape, 2)).view(complex)[..., 0]


def tone(channels, index, power, taper=None):
    """A spectrum whose power at the `index`-th delay is `power`."""
    taper = blackmanharris(channels) if taper is None else taper
    amplitude = np.sqrt(power * (taper @ taper) / WIDTH) / taper.sum()
    return amplitude * np.exp(2j * np.pi * (index - channels // 2) * np.arange(channels) / channels)


@dataclass
class Case:
    data: np.ndarray
    freqs: np.ndarray
    variance: np.ndarray
    flags: np.ndarray
    taper: np.ndarray

    def run(self, function, **options):
        keywords = {"noise_variance": self.variance, "flags": self.flags, "taper": self.taper}
        return function(self.data, self.freqs, **keywords | options)


def random_case(seed, splits=2, baselines=3, times=3, channels=11):
    """A common complex sky, uneven noise, an asymmetric taper, and flags that vary with time."""
    rng = np.random.default_rng(seed)
    shape = (splits, baselines, times, channels)
    variance = rng.uniform(0.5, 2, shape) * rng.uniform(0.3, 3, (*shape[:3], 1))
    flags = rng.random(shape) < 0.15
    flags[..., channels // 2] = False
    data = noise(rng, shape[2:]) + np.sqrt(variance) * noise(rng, shape)
    return Case(data, frequencies(channels), variance, flags, rng.uniform(0.2, 1, channels))


def assert_close(actual, expected, tolerance=1e-10):
    """Relative to the largest expected value."""
    expected = np.asarray(expected)
    scale = np.abs(expected[np.isfinite(expected)]).max(initial=0)
    np.testing.assert_allclose(np.asarray(actual), expected, rtol=0, atol=tolerance * scale)


def assert_within_errors(actual, expected, sigma, tolerance):
    """In units of each value's own error, so that foregrounds hide nothing at high delay."""
    actual, expected, sigma = np.broadcast_arrays(*map(np.asarray, (actual, expected, sigma)))
    known = np.isfinite(expected)
    np.testing.assert_array_equal(actual[~known], expected[~known])
    errors = (actual[known] - expected[known]) / sigma[known]
    np.testing.assert_allclose(errors, 0, rtol=0, atol=tolerance)


def independent_bandpowers(true_power, delays, seed):
    """12 baselines at 2 times, of unit noise power. Without a taper, each delay is a draw."""
    rng = np.random.default_rng(seed)
    sky = np.fft.ifft(np.exp(2j * np.pi * rng.random((2, delays))), norm="ortho") * np.sqrt(
        true_power
    )
    data = (sky + noise(rng, (2, 12, 2, delays))) / np.sqrt(WIDTH)
    return group_spectrum(
        data, frequencies(delays), noise_variance=1 / WIDTH, taper="none", confidence=0.95
    )
