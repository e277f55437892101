"""Noise that is measured from few differences."""

import numpy as np
import pytest

import monte_carlo
from delayspec import estimate, simulate


@pytest.mark.slow
@pytest.mark.parametrize(
    ("splits", "baselines", "slots"), [(2, 1, 2), (2, 2, 2), (2, 7, 2), (2, 3, 4), (4, 1, 2)]
)
def test_false_alarms_have_their_rate(splits, baselines, slots):
    flags = np.zeros((splits, baselines, slots, 32), bool)
    found = monte_carlo.draws(
        np.zeros(flags.shape[2:]),
        flags,
        3000,
        6,
        names=("p_value", "power", "sigma_noise"),
        noise="differences",
    )
    assert 0.008 <= np.mean(found["p_value"] < 0.01) <= 0.012
    assert np.std(found["power"] / found["sigma_noise"]) == pytest.approx(1, abs=0.03)


def test_only_measured_noise_is_doubted_and_less_with_more_times():
    def scatter(times, **options):
        uvdata = simulate.redundant_array(side=2, times=times, channels=32, foregrounds=False)
        band = estimate(uvdata, beam="gaussian:10", **options)["band0"]
        assert (band["spherical"].noise_scatter.max() <= band["groups"].noise_scatter.max()).all()
        return band["groups"].noise_scatter.values

    assert not scatter(4).any()
    np.testing.assert_allclose(
        scatter(4, noise="differences"), 4 * scatter(16, noise="differences")
    )
