import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from delayspec import InputError, SumOfLaplacians
from oracles.distributions import equal_laplacians, laplacian_sum

SIGMAS = np.array([0, 1e-9, 1e-6, 1e-3, 0.03, 0.3, 1, 2, 3, 5.5, 10, 20, 40])
WIDTHS = {
    "one": [2.5],
    "equal": np.ones(15),
    "nearly equal": 1 + 1e-12 * np.arange(12),
    "spread over a tenth": np.linspace(0.95, 1.05, 15),
    "clustered": np.concatenate([1 + 1e-9 * np.arange(14), 0.3 + 1e-5 * np.arange(14), [1e-3] * 3]),
    "many decades": np.logspace(-12, 3, 25),
    "one wide among many": [1, *np.linspace(1e-3, 2e-3, 40)],
    "crowded classes": np.linspace(0.3, 1, 70),
}


def assert_matches_closed_form(widths):
    law = SumOfLaplacians(widths, np.ones(len(widths)))
    x = SIGMAS * law.std()
    density, tail = laplacian_sum(tuple(widths), tuple(x))
    for sign, one_tail in ((1, law.logsf), (-1, law.logcdf)):
        np.testing.assert_allclose(law.logpdf(sign * x), density, rtol=0, atol=1e-9)
        np.testing.assert_allclose(one_tail(sign * x), tail, rtol=0, atol=1e-9)
    np.testing.assert_allclose(law.pdf(x), np.exp(density), rtol=1e-9)
    np.testing.assert_allclose(law.cdf(x), -np.expm1(tail), rtol=1e-9)


@pytest.mark.usefixtures("every_isa")
@pytest.mark.parametrize("name", WIDTHS)
def test_matches_the_closed_form_to_40_sigma(name):
    assert_matches_closed_form(WIDTHS[name])


@given(st.lists(st.floats(-8, 0), min_size=1, max_size=8), st.floats(-30, 30))
def test_matches_the_closed_form_for_any_widths(exponents, scale):
    assert_matches_closed_form(10 ** (np.array(exponents) + scale))


@pytest.mark.parametrize("jitter", [0, 1e-12])
def test_many_equal_terms(jitter):
    count = 5000
    law = SumOfLaplacians(np.sqrt(2) * (1 + jitter * np.linspace(-1, 1, count)), np.ones(count))
    x = np.array([0.5, 3, 40]) * law.std()
    np.testing.assert_allclose(law.logpdf(x), [equal_laplacians(count, v) for v in x], 0, 1e-9)


@pytest.mark.parametrize("decades", [0.3, 8])
@pytest.mark.slow
def test_a_hundred_thousand_terms_against_a_plain_integral(decades):
    widths = 10 ** np.random.default_rng(0).uniform(-decades, 0, 100_000)
    law = SumOfLaplacians(widths, np.ones(len(widths)))
    squares = (widths / law.std()) ** 2 / 2
    for x in (0, 2, 30):
        # Along the vertical line through x, which is near the saddle.
        t = x + 0.25j * np.arange(-48, 49)
        z = t[:, None] ** 2 * squares
        logs = np.log1p(np.abs(z) ** 2 - 2 * z.real) / 2 + 1j * np.angle(1 - z)
        exponent = -logs.sum(axis=1) - t * x
        expected = exponent[48].real + np.log(
            np.exp(exponent - exponent[48]).sum().real / (8 * np.pi)
        )
        assert law.logpdf(x * law.std()) + np.log(law.std()) == pytest.approx(expected, abs=1e-9)


def test_far_tails_stay_finite_and_right():
    law = SumOfLaplacians([1, 1, 0.5], [1, 1, 1])
    x = np.array([70, 500, 1e4, 1e8]) * law.std()
    np.testing.assert_allclose(law.logpdf(x), laplacian_sum((1, 1, 0.5), tuple(x))[0], rtol=1e-10)
    np.testing.assert_allclose(
        law.logpdf([1e15, -1e300]), -np.sqrt(2) * np.array([1e15, 1e300]), 1e-9
    )
    np.testing.assert_array_equal(law.cdf([-np.inf, 0, np.inf, np.nan]), [0, 0.5, 1, np.nan])


def test_feels_like_scipy():
    ours, theirs = SumOfLaplacians([3, 0]), stats.laplace(scale=1.5 / np.sqrt(2))
    q = np.array([[0, 1e-300, 1e-9, 0.2], [0.5, 0.9, 1, 1.5]])
    for name in ("ppf", "isf"):
        np.testing.assert_allclose(getattr(ours, name)(q), getattr(theirs, name)(q), 1e-10)
    np.testing.assert_allclose(ours.stats("mvsk"), theirs.stats("mvsk"))
    np.testing.assert_allclose(ours.interval(0.9), theirs.interval(0.9))
    assert isinstance(ours.pdf(1), float)
    assert ours.sf([]).shape == (0,)
    assert pickle.loads(pickle.dumps(ours)).pdf(1) == ours.pdf(1)
    assert stats.kstest(ours.rvs(20_000, random_state=1), theirs.cdf).pvalue > 0.01
    np.testing.assert_array_equal(ours.rvs((2, 3), 5), ours.rvs((2, 3), np.random.default_rng(5)))


def test_the_exact_fractions_beyond_three_sigma():
    found = [2 * SumOfLaplacians(np.ones(n)).sf(3 / np.sqrt(n)) for n in (1, 5, 15)]
    np.testing.assert_allclose(found, [0.0143696, 0.00610588, 0.00394999], rtol=2e-6)


def test_all_widths_zero_is_a_point_mass():
    law = SumOfLaplacians([0, 0])
    assert (law.cdf(-1), law.cdf(0), law.pdf(1), law.ppf(0.3), law.std()) == (0, 1, 0, 0, 0)


@pytest.mark.parametrize(
    "arguments",
    [([],), ([1, -1],), ([np.nan],), ([np.inf],), ([[1, 2]],), ([1, 2], [1]), ([1], [-1])],
)
def test_bad_widths_raise(arguments):
    with pytest.raises(InputError):
        SumOfLaplacians(*arguments)
