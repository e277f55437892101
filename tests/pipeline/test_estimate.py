import numpy as np
import pytest
from astropy import constants, cosmology, units

from cases import assert_close
from delayspec import InputError, estimate, group_spectrum, pair_spectra, simulate
from delayspec._input.offline import quiet_and_offline
from results import BEAM, assert_same_result, notes, streams_by_hand


@pytest.mark.usefixtures("every_isa")
def test_equals_the_array_functions_on_streams_built_by_hand(uvdata):
    rng = np.random.default_rng(0)
    crosses = (uvdata.ant_1_array != uvdata.ant_2_array)[:, None, None]
    uvdata.flag_array = (rng.random(uvdata.flag_array.shape) < 0.05) & crosses
    uvdata.nsample_array *= rng.uniform(0.5, 1, uvdata.flag_array.shape).astype(np.float32)
    result = estimate(uvdata, rephase=False, keep="samples")["band0"].sel(pol="xx")
    for index, members in enumerate(result["groups"].baselines.values):
        data, variance, flags = streams_by_hand(uvdata, members.split(","))
        arrays = {
            "data": data,
            "freqs": uvdata.freq_array,
            "noise_variance": variance,
            "flags": flags,
        }
        group = group_spectrum(**arrays, p_diff="time", bootstrap="times")
        for name in group:
            assert_close(result["groups"][name][index], group[name])
        for level in ("samples", "pairs"):
            expected = pair_spectra(**arrays, average=level == "pairs")
            for name in (name for name in expected if not name.startswith(("p_n", "p_sn"))):
                assert_close(result[level][name][result[level].group == index], expected[name])


def test_groups_point_east_or_north_and_are_sorted(uvdata):
    groups = estimate(uvdata, pairs="all")["band0/groups"]
    np.testing.assert_allclose(
        groups.baseline_angle, [-60, 0, 60, -30, 30, 90, -60, 0, 60], atol=1e-6
    )
    assert groups.n_baselines.values.tolist() == [4, 4, 4, 2, 2, 2, 1, 1, 1]
    np.testing.assert_allclose(groups.baseline_length[::3], 14.6 * np.sqrt([1, 3, 4]))


def test_units_follow_from_astropys_constants(uvdata):
    freqs = uvdata.freq_array * units.Hz
    omega_p = 0.034451  # A Gaussian of 10 degrees, on the sphere.
    kelvin = (units.Jy * constants.c**2 / (2 * constants.k_B * freqs**2 * omega_p)).to_value("K")
    result = estimate(uvdata, beam=BEAM)["band0"]
    z = 1420.405751768e6 / uvdata.freq_array.mean() - 1
    planck = cosmology.Planck18
    radial = (constants.c * (1 + z) ** 2 / planck.H(z)).to_value("Mpc") * planck.h / 1420.405752e6
    groups = result["groups"]
    assert_close(groups.k_parallel, 2e-9 * np.pi * groups.delay / radial, 1e-8)
    t_sys = np.sqrt(np.abs(uvdata.get_data(0, 0, "xx") * uvdata.get_data(1, 1, "xx")))[0] * kelvin
    assert_close(result["noise"].t_sys_autos.sel(pol="xx", baseline="0_1"), t_sys, 1e-4)
    # The paper's radiometer equation, with Ω_eff = 2 Ω_p for a Gaussian.
    volume = (planck.comoving_distance(z).value * planck.h) ** 2 * radial
    p_n = volume * 2 * omega_p * (1e3 * t_sys.mean()) ** 2 / (10 * 100 * np.sqrt(2))
    pair = estimate(uvdata, beam=BEAM, baselines="0_1", keep="samples")["band0/samples"]
    assert pair.p_n.mean() == pytest.approx(p_n, rel=0.005)
    assert groups.power.units == "mK^2 h^-3 Mpc^3"


@pytest.mark.parametrize("splits", [1, 2, 4])
def test_a_sky_of_known_power_is_recovered(splits):
    uvdata = simulate.redundant_array(times=120, channels=96, signal_power=2e10, seed=splits)
    groups = estimate(uvdata, beam=BEAM, interleave=splits)["band0/groups"]
    window = groups.power.where(np.abs(groups.delay) > 900)
    # 27 groups × 10 draws × 40 independent delays leave 1% of cosmic variance.
    assert window.mean() == pytest.approx(2e10, rel=0.03)
    assert groups.power.sel(delay=0).mean() > 100 * 2e10


@pytest.fixture(scope="module")
def noise_only():
    return simulate.redundant_array(times=200, channels=48, pols=("xx", "yy"), foregrounds=False)


@pytest.mark.parametrize("noise", ["autos", "differences"])
@pytest.mark.parametrize(("pol", "interleave"), [("xx", 1), ("xx", 3), ("pI", 2)])
def test_noise_has_unit_scatter_by_either_route(noise_only, noise, pol, interleave):
    band = estimate(noise_only, noise=noise, pol=pol, interleave=interleave, taper="none")["band0"]
    scaled = (band["groups"].power / band["groups"].sigma_noise).values
    assert scaled.std() == pytest.approx(1, abs=0.06)
    assert band["noise"].noise_ratio.mean() == pytest.approx(1, abs=0.005)
    np.testing.assert_allclose(band["groups"].p_n, band["groups"].sigma_noise, rtol=0.02)


def test_weights_from_differences_do_not_bias_same_baseline_power(noise_only):
    groups = estimate(noise_only, noise="differences", pairs="same-baseline")["band0/groups"]
    level = groups.sigma_noise * np.sqrt(2 * groups.n_samples)
    # A weight from the sample's own difference would give about +0.05 here.
    assert abs((groups.power / level).weighted(groups.n_samples).mean()) < 0.003


def test_rephasing_equals_pyuvdatas_phasing_to_the_common_zenith(uvdata):
    two = uvdata.select(times=np.unique(uvdata.time_array)[[0, 7]], inplace=False)
    phased = two.copy()
    with quiet_and_offline():
        phased.phase_to_time(two.time_array.mean())
    by_hand = two.copy()
    by_hand.data_array = phased.data_array
    ours = estimate(two)["band0/groups"].sel(delay=0)
    theirs = estimate(by_hand, rephase=False)["band0/groups"].sel(delay=0)
    unphased = estimate(two, rephase=False)["band0/groups"].sel(delay=0)

    def phase(groups):
        return np.arctan2(groups.power_imag, groups.power).values

    assert np.abs(phase(ours) - phase(theirs)).max() < 1e-3
    assert np.abs(phase(ours) - phase(unphased)).max() > 0.2


def test_two_nights_are_matched_by_lst():
    even, odd = (simulate.redundant_array(side=2, times=6, channels=16, night=n) for n in (0, 3))
    result = estimate(even, cross=odd, keep="samples", rephase=False, baselines=[(0, 1), (2, 3)])
    data = np.array(
        [[night.get_data(*pair, "xx") for pair in ((0, 1), (2, 3))] for night in (even, odd)]
    )
    expected = pair_spectra(data, even.freq_array, noise_variance=1)
    assert_close(result["band0/samples"].power[0], expected.power)
    assert notes(result) == {}


@pytest.mark.parametrize("noise", ["autos", "differences"])
def test_the_result_does_not_depend_on_how_the_work_is_cut(noise, monkeypatch, tmp_path):
    uvdata = simulate.redundant_array(side=2, times=330, channels=16, flag_fraction=0.1)
    options = {"noise": noise, "keep": "samples", "beam": BEAM}
    whole = estimate(uvdata, threads=1, **options)
    monkeypatch.setattr("delayspec._run.plan._FEWEST_TASKS", 12)
    monkeypatch.setattr("delayspec._run.plan._BATCH_BYTES", 1)
    monkeypatch.setattr("delayspec._run.sweeps._BLOCK_BYTES", 1)
    monkeypatch.setattr("delayspec._estimator.pairs.estimator._MOST_BANDPOWERS", 2000)
    assert_same_result(estimate(uvdata, threads=3, out=tmp_path / "cut.nc", **options), whole)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bean": BEAM}, "Unknown option 'bean'. Did you mean 'beam'"),
        ({"beam": "gaussian:wide"}, "FWHM"),
        ({"beam": "nowhere.csv"}, "not a file"),
        ({"pol": "pI"}, "Cannot form pI"),
        ({"pol": "zz"}, "Unknown polarisation"),
        ({"band": "150-152"}, "150.3:167.8"),
        ({"baselines": "0_99"}, "no cross-correlation 0_99"),
        ({"cosmology": "Planck99"}, "Planck18"),
        ({"interleave": 9}, "No 9 consecutive times"),
        ({"interleave": 1, "pairs": "all"}, "two splits"),
        ({"interleave": 2, "cross": "other.uvh5"}, "either --cross or --interleave"),
        ({"rephase": "no"}, "true or false"),
        ({"taper": [1, 2]}, "24 real numbers"),
    ],
)
def test_bad_options_are_refused(uvdata, options, message):
    with pytest.raises(InputError, match=message):
        estimate(uvdata, **options)


def test_a_band_may_carry_units(uvdata):
    ends = uvdata.freq_array[[2, 12]] * units.Hz
    for band in (ends, [ends.to("GHz")], tuple(ends)):
        found = estimate(uvdata, band=band)["band0/noise"].frequency
        np.testing.assert_array_equal(found, uvdata.freq_array[2:13])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"band": [1, 2] * units.m}, "units of frequency"),
        ({"band": "155:150"}, "reversed"),
        ({"taper": None}, "ambiguous"),
        ({"pol": np.array(3)}, "must be"),
        ({"out": "."}, "is a folder"),
    ],
)
def test_unclear_options_are_refused(uvdata, options, message):
    with pytest.raises(InputError, match=message):
        estimate(uvdata, **options)
