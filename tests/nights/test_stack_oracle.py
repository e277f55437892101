"""Stacked nights against dense matrices over all samples, with a sky that is a sum over sources."""

import itertools

import numpy as np
import pytest

from delayspec._base.constants import SIDEREAL_DAY
from delayspec._estimator.time.time_operator import notch_modes
from delayspec._simulation.sky import LATITUDE
from drift import BASELINES, FREQUENCY, Season, groups_of, responses

STEP, NIGHTS, COPIES, CHANNELS = 60.0, 5, 3, 8


def is_pair(pairs, first, second):
    same = first == second
    return pairs == "all" or same == (pairs == "same-baseline")


def literal(season, data, splits, pairs, slots_per_average, notch):
    """Return the power of a sky of unit variance, and its noise error, from the definitions."""
    seconds = (season.lst - season.lst.min()) * SIDEREAL_DAY / (2 * np.pi)
    step = STEP * 86400 / SIDEREAL_DAY
    average = np.floor((seconds / step + 0.51) / slots_per_average)
    rate = -2 * np.pi * season.vectors[0, 0] * np.cos(LATITUDE) * FREQUENCY / 299792458
    fringe = np.exp(2j * np.pi * rate / SIDEREAL_DAY * seconds)
    averages = fringe.conj() * (average == np.unique(average)[:, None])
    sources = responses(season.lst, season.vectors[0])
    sources /= np.linalg.norm(sources[0])
    spectra = np.fft.fftshift(np.fft.fft(data, norm="ortho"), axes=-1)

    streams = {}
    for split, baseline in itertools.product(range(splits), range(COPIES)):
        depth = season.nsamples[:, baseline, 0].astype(float)
        u = depth * ~season.flags[:, baseline, 0] * (season.night % splits == split)
        kept = np.diag(u)
        for night in range(NIGHTS) if notch else ():
            own = season.night == night
            modes = notch_modes(seconds[own], 1e-3 * notch)
            weighted = u[own, None] * modes
            kept[np.ix_(own, own)] -= weighted @ np.linalg.pinv(modes.T @ weighted) @ weighted.T
        operator = averages @ kept
        noise = operator / depth @ operator.conj().T
        streams[split, baseline] = operator @ spectra[:, baseline], operator @ sources, noise

    power = weight = variance = 0
    for (a, first), (b, second) in itertools.combinations(streams.items(), 2):
        if a[0] != b[0] and is_pair(pairs, a[1], b[1]):
            power += np.sum(first[0].conj() * second[0], axis=0)
            weight += np.vdot(first[1], second[1]).real
            variance += np.trace(first[2] @ second[2]).real / 2
    return power / weight, np.sqrt(variance) / weight


@pytest.mark.parametrize(
    ("splits", "pairs", "slots_per_average", "notch", "baseline"),
    [
        (5, "cross-baseline", 1, None, "east"),
        (2, "same-baseline", 1, 0.01, "east"),
        (3, "all", 6, 0.01, "long"),
        (4, "cross-baseline", 4, None, "long"),
    ],
)
@pytest.mark.usefixtures("every_isa")
def test_power_and_error_equal_their_definitions(splits, pairs, slots_per_average, notch, baseline):
    rng = np.random.default_rng(splits)
    season = Season([BASELINES[baseline]], NIGHTS, 64, STEP, CHANNELS, rng, COPIES)
    data = season.sky(season.sky_roots(), rng) + season.noise(rng)
    options = {"interleave": splits, "pairs": pairs, "notch": notch}
    if slots_per_average > 1:
        options["time_average"] = slots_per_average * STEP
    found, unit = groups_of(season.run(data, **options))
    power, sigma = literal(season, data, splits, pairs, slots_per_average, notch)
    # The sum over sources gives the sky's covariance to about a thousandth.
    np.testing.assert_allclose(found.sigma_noise[0] / unit, sigma, rtol=3e-3)
    measured = (found.power + 1j * found.power_imag)[0] / found.sigma_noise[0]
    np.testing.assert_allclose(measured, power / sigma, rtol=1e-5, atol=1e-5)
