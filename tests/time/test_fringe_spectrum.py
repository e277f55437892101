"""The kernels behind the spectrum by fringe rate, against the sums that define it."""

import numpy as np
import pytest

from delayspec._estimator.time import fringe_spectrum
from delayspec._estimator.time.time_operator import TimeModes


def complex_noise(rng, *shape):
    return rng.standard_normal((*shape, 2)).view(complex)[..., 0]


@pytest.mark.parametrize(("times", "delays", "rates"), [(1, 1, 4), (5, 19, 5), (73, 32, 292)])
def test_power_by_rate_is_the_sum_over_times_squared(times, delays, rates):
    spectra, bins = complex_noise(np.random.default_rng(0), times, delays), np.arange(delays) // 3
    waves = np.exp(-2j * np.pi * np.outer(np.arange(rates), np.arange(times)) / rates)
    expected = np.abs(waves @ spectra) ** 2 @ (bins[:, None] == np.arange(bins[-1] + 1))
    found = fringe_spectrum._power_by_rate(spectra, bins, rates)
    np.testing.assert_allclose(found, expected, rtol=1e-10)


@pytest.mark.parametrize("notch_modes", [0, 3])
def test_the_transfer_is_that_of_each_fringe_by_itself(notch_modes):
    rng, rates = np.random.default_rng(1), np.linspace(-2e-3, 1e-3, fringe_spectrum.RATES)
    times, notch = np.sort(rng.uniform(0, 1e4, 40)), rng.standard_normal((1, 40, notch_modes))
    modes = TimeModes(complex_noise(rng, 1, 40, 5), np.ones((1, 40, 1)), notch, np.array([0, 40]))
    fringes = np.exp(2j * np.pi * np.outer(times, rates))
    fitted = notch[0] @ np.linalg.lstsq(notch[0], fringes)[0]
    expected = np.sum(np.abs(modes.weights[0].conj().T @ (fringes - fitted)) ** 2, axis=0)
    weights = fringe_spectrum._weights_after_notch(modes)
    found = fringe_spectrum._fringe_transfer(weights, times, rates)
    np.testing.assert_allclose(found, expected, rtol=1e-10)
