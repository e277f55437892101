import numpy as np
import pytest

from cases import assert_close, frequencies, noise, random_case
from delayspec import InputError, estimate, group_spectrum, linear_average, pair_spectra, simulate


@pytest.fixture
def samples():
    case = random_case(1, 2, 1, times=5)
    case.flags[:, :, 2] = True
    return case.run(pair_spectra).isel(pair=0)


def papers_average(power, gamma, epsilon):
    ones, inverse = np.ones(len(power)), np.linalg.inv(gamma)
    variance = ones @ inverse @ epsilon @ inverse.T @ ones / (ones @ inverse @ ones) ** 2
    return ones @ inverse @ power / (ones @ inverse @ ones), variance


GAMMA = np.eye(5) + np.random.default_rng(0).uniform(0, 0.3, (5, 5))


@pytest.mark.parametrize("weights", ["uniform", "inverse-covariance", GAMMA, np.diag(GAMMA)])
def test_over_time_is_the_papers_formula(samples, weights):
    found, kept = linear_average(samples, "time", weights=weights).isel(delay=3), [0, 1, 3, 4]
    at = samples.isel(delay=3, time=kept)
    if isinstance(weights, str):
        gamma = np.eye(4) if weights == "uniform" else np.diag(at.sigma_qe_n**2)
    else:
        gamma = (weights if weights.ndim == 2 else np.diag(weights))[np.ix_(kept, kept)]
    for name, error in (("sigma_noise", at.sigma_qe_n), ("sigma", at.sigma_qe_sn)):
        power, variance = papers_average(at.power.values, gamma, np.diag(error**2))
        assert_close(found.power, power)
        assert_close(found[name] ** 2, variance)


def test_over_delay_uses_the_covariance_or_your_own():
    group = random_case(2).run(group_spectrum, covariance=True, taper="hann")
    part = group.isel(delay=slice(2, 8))
    epsilon = group.covariance_noise.values[2:8, 2:8]
    power, variance = papers_average(part.power.values, epsilon, epsilon)
    assert variance == pytest.approx(1 / np.linalg.inv(epsilon).sum())
    for options in ({}, {"covariance": epsilon}):
        found = linear_average(part, "delay", weights="inverse-covariance", **options)
        assert_close(found.power, power)
        assert_close(found.sigma_noise**2, variance)


def test_the_propagated_error_against_monte_carlo():
    variance = np.array([1, 4, 0.5, 2, 1])[:, None]
    data = np.sqrt(variance) * noise(np.random.default_rng(3), (2, 3000, 5, 8))
    pairs = pair_spectra(
        data, frequencies(8), noise_variance=variance, pairs="same-baseline", taper="none"
    )
    found = linear_average(pairs, "time", weights=GAMMA)
    assert (found.power / found.sigma_noise).std() == pytest.approx(1, abs=0.02)


def test_weights_that_lose_signal_are_refused(samples):
    for weights in (
        "p_sn",
        "sigma",
        samples.p_sn[:, 0] ** 2,
        2 * samples.sigma_qe_sn.mean("delay"),
    ):
        with pytest.raises(InputError, match="signal loss"):
            linear_average(samples, "time", weights=weights)


@pytest.mark.parametrize(
    ("dim", "options", "message"),
    [
        ("pair", {}, "share baselines"),
        ("delay", {}, "covariance=True"),
        ("night", {}, "along 'night'"),
        ("time", {"weights": np.ones((3, 3))}, "singular"),
        ("time", {"weights": [1, 0, 1]}, "positive"),
        ("time", {"weights": [1, 1]}, r"\(3,\)"),
    ],
)
def test_bad_requests_raise(dim, options, message):
    with pytest.raises(InputError, match=message):
        linear_average(random_case(0).run(pair_spectra), dim, **options)


def test_feeds_may_be_averaged_but_not_with_their_stokes_product():
    uvdata = simulate.redundant_array(side=2, times=4, channels=16, pols=("xx", "yy"))
    groups = estimate(uvdata, pol=["xx", "yy", "pI"])["band0/groups"].to_dataset()
    feeds = groups.sel(pol=["xx", "yy"])
    assert_close(linear_average(feeds, "pol").power, feeds.power.mean("pol"))
    with pytest.raises(InputError, match="share noise"):
        linear_average(groups, "pol")
