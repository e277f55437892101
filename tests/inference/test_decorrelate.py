import numpy as np
import pytest

from cases import frequencies, noise
from delayspec import InputError, bin_delays, decorrelate, estimate, group_spectrum
from results import BEAM


def spectrum(seed=0, taper="hann"):
    data, flags = noise(np.random.default_rng(seed), (2, 3, 4, 24)), np.arange(24) == 9
    return group_spectrum(
        data, frequencies(24), noise_variance=1.0, flags=flags, taper=taper, covariance=True
    )


def test_the_inverse_window_leaves_each_band_alone():
    before = spectrum()
    after = decorrelate(before, "H^-1")
    np.testing.assert_allclose(after.window, np.eye(24), atol=1e-12)
    np.testing.assert_allclose(before.window.values @ after.power.values, before.power, atol=1e-6)


@pytest.mark.parametrize("kind", ["H^-1", "V^-1/2"])
def test_the_covariance_is_that_of_the_draws(kind):
    spectra = [spectrum(seed) for seed in range(24)]
    found = [decorrelate(one, kind) for one in spectra]
    matrix = np.linalg.solve([one.power for one in spectra], [one.power for one in found]).T
    scale = np.outer(found[0].sigma_noise, found[0].sigma_noise)
    carried = matrix @ spectra[0].covariance_noise.values @ matrix.T
    np.testing.assert_allclose(found[0].covariance_noise / scale, carried / scale, atol=1e-7)
    np.testing.assert_allclose(found[0].window, matrix @ spectra[0].window.values, atol=1e-7)
    np.testing.assert_allclose(found[0].window.sum("delay_2"), 1)
    assert kind == "H^-1" or np.allclose(carried / scale, np.eye(24), atol=1e-7)


def test_levels_of_a_run_with_empty_bins(uvdata):
    band = estimate(uvdata, beam=BEAM, covariance=True, windows="beam", k_bins="0:3:0.5")["band0"]
    for name in ("groups", "cylindrical", "spherical"):
        found = decorrelate(band[name], "V^-1/2")
        np.testing.assert_array_equal(found.power.isnull(), band[name].power.isnull())
    assert found.power.isnull().any()
    np.testing.assert_allclose(found.window_theory.dropna("k").sum("k_theory"), 1)
    np.testing.assert_allclose(found.delta_sq, found.power * found.k**3 / (2 * np.pi**2))


def test_an_ill_conditioned_case_names_the_way_out(uvdata):
    narrow = spectrum(taper="kaiser:40")
    with pytest.raises(InputError, match="Bin first"):
        decorrelate(narrow, "V^-1/2")
    assert decorrelate(bin_delays(narrow, width=3), "V^-1/2").power.notnull().all()
    with pytest.raises(InputError, match="covariance=True"):
        decorrelate(estimate(uvdata)["band0/groups"], "H^-1")
