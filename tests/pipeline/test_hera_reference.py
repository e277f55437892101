"""Against hera_pspec 0.5.0 on real HERA data."""

import numpy as np
import pytest

from cases import assert_close
from delayspec import estimate
from delayspec._input.uvdata import read_with_pyuvdata


@pytest.fixture(scope="module")
def reference(real_data):
    return np.load(real_data / "hera" / "hera_pspec_reference.npz")


def hera_options(hera):
    return {name: value for name, value in hera.items() if name != "files"} | {
        "baselines": "37_38,38_39,51_52",
        "rephase": False,
        "covariance": True,
        "keep": "samples",
        "cosmology": "H0=67.27,Om0=0.31353,Ode0=0.6844",
    }


@pytest.fixture(scope="module")
def result(hera):
    return estimate(hera["files"], **hera_options(hera))


@pytest.fixture(scope="module")
def allowance(reference):
    """Inside 600 ns the choice of the beam's spline moves the foregrounds."""
    return np.where(np.abs(reference["delay_ns"]) > 600, 0.003, 0.03)


def test_samples_match(result, reference, allowance):
    samples = result["band0/samples"].sel(pol="xx")
    assert samples.baseline_1.values.tolist() == reference["baseline_1"].tolist()
    assert samples.baseline_2.values.tolist() == reference["baseline_2"].tolist()
    np.testing.assert_allclose(samples.delay, reference["delay_ns"], rtol=1e-9, atol=1e-9)
    np.testing.assert_allclose(samples.k_parallel, reference["k_parallel"], rtol=1e-3)
    np.testing.assert_allclose(samples.sigma_qe_n, reference["sigma_qe_n"], rtol=0.003)
    assert (np.abs(samples.sigma_qe_sn.values / reference["sigma_qe_sn"] - 1) < allowance).all()
    error = np.abs(samples.power.values + 1j * samples.power_imag.values - reference["power"])
    assert (error / (np.abs(reference["power"]) + reference["sigma_qe_sn"]) < allowance).all()


def test_covariances_and_window_match(hera, reference, allowance):
    first = [read_with_pyuvdata(hera[name], "miriad") for name in ("files", "cross")]
    for uvdata in first:
        uvdata.select(times=uvdata.time_array.min(), run_check=False)
    one_time = estimate(
        first[0], **hera_options(hera) | {"cross": first[1], "baselines": "37_38,38_39"}
    )
    pair = one_time["band0/pairs"].isel(pol=0, pair=0)
    sigma = reference["sigma_qe_sn"][0, 0]
    scale = np.outer(sigma, sigma) * 2 * np.maximum.outer(allowance, allowance)
    assert (np.abs(pair.covariance.values - reference["covariance_sn"]) < scale).all()
    assert_close(pair.covariance_noise, reference["covariance_n"], 0.003)
    assert_close(pair.window, reference["window"], 1e-12)


def test_the_radiometer_route_meets_the_estimator(result):
    for level, name in (("samples", "sigma_qe_n"), ("groups", "sigma_noise")):
        np.testing.assert_allclose(result["band0"][level].p_n, result["band0"][level][name], 0.01)


def test_the_noise_excess_is_reported(result):
    noise = result["band0/noise"]
    assert ((noise.noise_ratio > 1.1) & (noise.noise_ratio < 1.22)).all()
    assert 200 < noise.t_sys_autos.mean() < noise.t_sys_differences.mean() < 600
