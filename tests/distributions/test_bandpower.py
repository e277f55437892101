import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cases import LAYOUTS, WIDTH, independent_bandpowers, random_case
from delayspec import BandpowerDistribution, InputError, SumOfLaplacians, group_spectrum
from oracles.distributions import by_fourier_integral, exponential_sum, quadratic_form


@pytest.mark.usefixtures("every_isa")
@pytest.mark.parametrize("power", [0, 0.7])
@pytest.mark.parametrize(
    ("splits", "baselines", "pairing"),
    [
        *LAYOUTS,
        (2, 40, "cross-baseline"),
        (1, 50, "cross-baseline"),
        (4, 12, "cross-baseline"),
        (3, 15, "all"),
    ],
)
def test_matches_dense_eigenvalues(splits, baselines, pairing, power):
    levels = np.random.default_rng(1).uniform(0.5, 2, (splits, baselines, 4))
    law = BandpowerDistribution(levels, power=power, pairs=pairing)
    values, offsets = quadratic_form(levels, pairing)
    x = power + law.std() * np.array([-2.5, -1, 0, 0.5, 2, 5])
    density, cdf = by_fourier_integral(values, offsets, power, x)
    # Beyond 32 streams, the small eigenvalues are approximated.
    tolerance = 1e-10 if splits * baselines <= 32 else 1e-7
    np.testing.assert_allclose(law.pdf(x) * law.std(), density * law.std(), 0, tolerance)
    np.testing.assert_allclose(law.cdf(x), cdf, 0, tolerance)
    k2, k3, k4 = (
        factor * np.sum(values**n * (1 + n * power * offsets))
        for n, factor in ((2, 1), (3, 2), (4, 6))
    )
    np.testing.assert_allclose(
        law.stats("vsk"), (k2, k3 / k2**1.5, k4 / k2**2), tolerance, tolerance
    )


def test_a_large_group_at_few_times_matches_its_closed_form():
    """Its many small eigenvalues act as a narrow Gaussian, which misleads the usual path."""
    baselines, times = 160, 4
    large, small = 1 / (2 * baselines * times), 1 / (2 * baselines * (baselines - 1) * times)
    counts = times * np.array([1, 1, baselines - 1, baselines - 1])
    values = np.array([large, -large, small, -small])
    sigma = np.sqrt(counts @ values**2)
    t = (np.arange(20_000) + 0.5) * 0.05 / sigma
    for power in sigma * np.linspace(3.5, 5, 31):
        law = BandpowerDistribution(np.ones((2, baselines, times)), power=power)
        exponent = -np.log(1 - 1j * np.outer(t, values)) @ counts
        exponent += 1j * t * (power / (1 - 1j * t * large) - 1.2 * sigma)
        expected = 0.5 - np.sum(np.exp(exponent).imag / t) * (t[1] - t[0]) / np.pi
        np.testing.assert_allclose(law.cdf(1.2 * sigma), expected, 1e-6)


@pytest.mark.parametrize("shape", [(1, 3, 1), (1, 20, 1), (2, 12, 2), (4, 2, 1), (2, 23, 1)])
def test_far_tails_under_noise(shape):
    levels = np.random.default_rng(2).lognormal(0, 0.5, shape)
    law, (values, _) = BandpowerDistribution(levels), quadratic_form(levels, "cross-baseline")
    x = law.std() * np.array([0, 0.1, 1, 3, 10, 30])
    np.testing.assert_allclose(law.logsf(x), exponential_sum(values, x)[1], 1e-6)
    np.testing.assert_allclose(law.logcdf(-x[:5]), exponential_sum(-values, x[:5])[1], 1e-6)


@given(
    st.integers(0, 2**32 - 1),
    st.sampled_from([*LAYOUTS, (1, 40, "auto")]),
    st.integers(1, 30),
    st.floats(-3, 11),
)
def test_quantiles_invert_the_cdf_at_any_signal(seed, layout, times, exponent):
    levels = np.random.default_rng(seed).lognormal(0, 1, (*layout[:2], times))
    law = BandpowerDistribution(levels, power=10**exponent, pairs=layout[2])
    q = np.array([1e-30, 1e-6, 0.05, 0.4, 0.5])
    np.testing.assert_allclose(law.cdf(law.ppf(q)), q, 1e-7)
    np.testing.assert_allclose(law.sf(law.isf(q)), q, 1e-7)
    assert (law.pdf(law.ppf(q)) > 0).all()


def test_one_pair_over_times_is_the_papers_sum_of_laplacians():
    levels = np.array([1, 2, 2, np.inf, 5.0]) * np.ones((2, 1, 1))
    x = np.linspace(-8, 8, 9)
    ours = BandpowerDistribution(levels, weights="uniform").pdf(x)
    np.testing.assert_allclose(
        ours, SumOfLaplacians(np.array([1, 2, 2, 5]) / np.sqrt(2)).pdf(x), 1e-9
    )


def test_506_pairs_are_nearly_one_laplacian():
    law = BandpowerDistribution(np.ones((2, 23, 1)))
    assert law.stats("k") == pytest.approx(2.7, abs=0.05)
    values, _ = quadratic_form(np.ones((2, 23, 1)), "cross-baseline")
    expected = exponential_sum(values, [3 * law.std()])[1][0]
    assert law.logsf(3 * law.std()) == pytest.approx(expected, abs=1e-9)


def test_limits_follow_their_definitions():
    case = random_case(3, 2, 5, 4, 40)
    case.flags, case.data = case.flags[:1, :1], case.data * np.geomspace(0.3, 1.5, 40)
    case.data += 1e5
    result = case.run(group_spectrum, confidence=0.9, flags=None, taper="none")
    levels = case.variance.mean(axis=-1) * WIDTH
    np.testing.assert_allclose(result.p_value, BandpowerDistribution(levels).sf(result.power), 1e-8)
    assert result.power.min() < 0 < 1e10 * result.sigma_noise[0] < result.power.max()
    for power, limit in zip(result.power.values, result.upper_limit.values, strict=True):
        assert BandpowerDistribution(levels, power=limit).cdf(max(power, 0)) == pytest.approx(
            0.1, 1e-7
        )


@pytest.mark.slow
def test_p_values_have_their_rate_under_noise():
    found = [independent_bandpowers(0, 2**16, seed).p_value.values for seed in range(10)]
    # 885 ± 30 are expected.
    assert np.mean(np.array(found) < 0.00135) == pytest.approx(0.00135, rel=0.15)


@pytest.mark.parametrize("sigmas", [0.5, 2, 4, 10, 1000])
def test_limits_cover(sigmas):
    truth = sigmas / np.sqrt(2 * 132 * 2)
    covered = float((independent_bandpowers(truth, 2**15, 7).upper_limit >= truth).mean())
    assert covered >= 0.945
    assert sigmas < 4 or covered <= 0.955


@pytest.mark.parametrize(
    ("levels", "options"),
    [
        (np.ones((2, 2)), {}),
        (np.zeros((2, 2, 1)), {}),
        (np.full((2, 1, 1), np.inf), {}),
        (np.ones((2, 1, 1)), {"power": -1}),
    ],
)
def test_bad_arguments_raise(levels, options):
    with pytest.raises(InputError):
        BandpowerDistribution(levels, **options)
