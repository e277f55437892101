"""Errors under flags that leave streams with very different channels, against Monte Carlo."""

import numpy as np
import pytest

import monte_carlo
from cases import WIDTH, frequencies, noise
from delayspec import group_spectrum, pair_spectra

CHANNELS, SLOTS = 32, 6


def harsh_flags(kind, splits, baselines):
    flags = np.zeros((splits, baselines, SLOTS, CHANNELS), bool)
    if kind == "edge channels":
        flags[0, 0, 0, 2:] = flags[-1, -1, 3, :-3] = True
    elif kind == "half a band":
        flags[0, ::2, :, CHANNELS // 2 :] = True
    else:
        flags[0, 0, :4] = flags[:, 2:4] = True
    return flags


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


KINDS = ["edge channels", "half a band", "whole baselines"]


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("splits", "baselines"), [(2, 6), (2, 1), (4, 1), (1, 6), (3, 5)])
def test_errors_and_covariance_of_a_white_sky(kind, splits, baselines):
    """Each sky gets two draws of the noise, whose difference holds the scatter."""
    rng, flags = np.random.default_rng(1), harsh_flags(kind, splits, baselines)
    found = {name: [] for name in ("power", "power_imag", "sigma", "sigma_imag", "covariance")}
    for _ in range(600):
        sky = 3 * noise(rng, flags.shape[2:])
        for _ in range(2):
            data, freqs = sky + noise(rng, flags.shape), frequencies(CHANNELS)
            result = group_spectrum(
                data, freqs, noise_variance=1.0, flags=flags, covariance=True, threads=1
            )
            for name, values in found.items():
                values.append(result[name].values)
    scatter = {n: np.diff(found[n], axis=0)[::2] / np.sqrt(2) for n in ("power", "power_imag")}
    assert rms(found["sigma"]) == pytest.approx(rms(scatter["power"]), rel=0.03)
    assert rms(found["sigma_imag"]) == pytest.approx(rms(scatter["power_imag"]), rel=0.03)
    for width in (2, 4):
        bins = np.repeat(np.eye(CHANNELS // width), width, axis=0)
        predicted = np.diag(bins.T @ np.mean(found["covariance"], axis=0) @ bins).mean() ** 0.5
        # The terms between delays take a stream's partners to be flagged like the product. For a
        # lone baseline that overstates the error of a bin, by the amount that the docs give.
        highest = 1.03 if baselines > 1 else 1.09
        assert 0.97 < predicted / rms(scatter["power"] @ bins) < highest


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_sigma_and_coverage_through_estimate(kind):
    flags, scatter, sigma, covered = harsh_flags(kind, 2, 6), [], [], []
    for seed in range(12):
        sky = noise(np.random.default_rng([seed, 1]), flags.shape[2:])
        found = monte_carlo.draws(sky, flags, 40, seed, names=("power", "sigma", "upper_limit"))
        truth = group_spectrum(
            sky + np.zeros(flags.shape),
            monte_carlo.freqs(CHANNELS),
            noise_variance=1.0,
            flags=flags,
        ).power.values
        scatter.append(found["power"] - truth)
        sigma.append(found["sigma"])
        covered.append(found["upper_limit"] >= truth)
    assert rms(sigma) == pytest.approx(rms(scatter), rel=0.03)
    assert 0.94 <= np.mean(covered) <= 0.96


@pytest.mark.parametrize("baselines", [1, 8])
def test_a_spectrum_with_two_edge_channels_leaves_errors_and_limits_alone(baselines):
    rng, shape = np.random.default_rng(2), (2, baselines, 60, 96)
    data, found = noise(rng, shape) + noise(rng, shape[2:]), []
    for left in (0, 2):
        flags = np.zeros(shape, bool)
        flags[0, 0, 0, left:] = True
        found.append(
            group_spectrum(data, frequencies(96), noise_variance=1.0, flags=flags, confidence=0.95)
        )
    assert (found[1].sigma / found[0].sigma).max() < 1.1
    assert (found[1].upper_limit / found[0].upper_limit).median() < 1.05


@pytest.mark.parametrize("options", [{}, {"weighting": np.eye(16)}])
def test_the_error_of_a_pair_whose_streams_differ_in_flags(options):
    rng, flags = np.random.default_rng(3), np.zeros((2, 1, 1, 16), bool)
    flags[0, ..., 7:] = True
    sky = 30 * noise(rng, (4000, 16))
    first, second = (
        pair_spectra(
            sky + noise(rng, (2, 1, 4000, 16)),
            frequencies(16),
            noise_variance=1.0,
            flags=flags,
            **options,
        )
        for _ in range(2)
    )
    # A single sample's power is clipped at zero, which the mean of the variance must undo.
    unclipped = (first.sigma_qe_sn**2 / first.power).where(first.power > 0).median()
    scatter = ((first.power - second.power) ** 2).mean() / 2
    assert float(unclipped * 900 * WIDTH) == pytest.approx(float(scatter), rel=0.04)


def test_p_diff_of_a_pair_has_its_error_bar_at_depths_of_nine_to_one():
    rng, variance = np.random.default_rng(4), np.array([9.0, 1.0])[:, None, None, None]
    data = np.sqrt(variance) * noise(rng, (2, 2, 800, 32))
    found = pair_spectra(data, frequencies(32), noise_variance=variance)
    assert rms(found.p_diff / found.sigma_qe_n) == pytest.approx(1, abs=0.03)


@pytest.mark.parametrize("average", [False, True])
@pytest.mark.parametrize("nulled", [0, 8])
def test_a_filter_that_nulls_one_delay_empties_only_that(average, nulled):
    data = noise(np.random.default_rng(5), (2, 1, 4, 16))
    wave = np.exp(2j * np.pi * (nulled - 8) * np.arange(16) / 16)
    options = {"noise_variance": 1.0, "taper": "none", "covariance": True, "average": average}
    found = pair_spectra(
        data, frequencies(16), weighting=np.eye(16) - np.outer(wave, wave.conj()) / 16, **options
    )
    assert np.isnan(found.power[..., nulled]).all()
    assert np.isinf(found.sigma_qe_sn[..., nulled]).all()
    assert np.isinf(found.covariance[..., nulled, :]).all()
    others = {"delay": nulled, "delay_2": nulled}
    plain = pair_spectra(data, frequencies(16), **options).drop_isel(others)
    for name in ("power", "sigma_qe_sn", "covariance", *["sigma_bs"] * average):
        scale = float(abs(plain[name]).max())
        np.testing.assert_allclose(found.drop_isel(others)[name], plain[name], 0, 1e-9 * scale)
