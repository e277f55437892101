"""The simulated season holds what `write_nights` says that it does."""

import numpy as np
import pytest
from pyuvdata import UVCal, UVData, UVFlag, utils

from delayspec import InputError, estimate, simulate
from delayspec._base.constants import SIDEREAL_DAY
from delayspec._simulation.nights import SimulatedNights
from delayspec._simulation.sky import Sky
from delayspec._simulation.telescope import CHANNEL_WIDTH

SMALL = {"times": 40, "channels": 32}
CLEAN = {"flag_fraction": 0, "gain_error": 0, "uneven": False}


def test_pyuvdata_turns_the_files_back_into_the_calibrated_nights(tmp_path):
    files, gains, flags = simulate.write_nights(tmp_path, nights=3, files=2, **SMALL)
    assert [path.name for path in (files[5], gains[2], flags[2])] == [
        "zen.2458103.1.uvh5",
        "zen.2458103.calfits",
        "zen.2458103.flags.h5",
    ]
    expected = SimulatedNights(nights=3, **SMALL).calibrated()[2]
    raw = UVData.from_file(files[4:])
    assert raw.vis_units == "uncalib"
    assert not raw.flag_array.any()
    utils.uvcalibrate(raw, UVCal.from_file(gains[2]), uvd_pol_convention="avg")
    utils.apply_uvflag(raw, UVFlag(flags[2]))
    np.testing.assert_allclose(raw.data_array, expected.data_array, rtol=1e-5)
    np.testing.assert_array_equal(raw.flag_array, expected.flag_array)
    with pytest.raises(InputError, match="exists"):
        simulate.write_nights(tmp_path, nights=3, files=2, **SMALL)


def test_nights_differ_in_times_antennas_and_flags():
    season = SimulatedNights(times=120, channels=64)
    nights = season.calibrated()
    assert [night.Nants_data for night in nights] == [7, 7, 6, 7, 7, 7, 6, 7]
    steps = [np.diff(np.unique(night.time_array)).max() * 86400 for night in nights]
    np.testing.assert_allclose(steps, [10, 70, 10, 10, 70, 10, 10, 70], atol=0.01)
    for night in nights:
        flags = night.get_flags(night.get_antpairs()[1])
        assert 0.09 <= flags.mean() < 0.1
        assert flags.all(axis=0).any()
        assert flags.all(axis=1).any()
    again = season.calibrated(draw=1)[0]
    np.testing.assert_array_equal(again.time_array, nights[0].time_array)
    assert (again.flag_array != nights[0].flag_array).any()


def test_each_sample_sees_the_sky_at_its_own_lst():
    season = SimulatedNights(nights=6, foregrounds=False, signal_power=1e20, **SMALL | CLEAN)
    nights = season.calibrated()
    starts = [night.lst_array[0] * SIDEREAL_DAY / (2 * np.pi) for night in nights]
    assert 1 < np.ptp(starts) < 30.1
    for night in nights[::5]:
        lst = night.get_lsts(0, 1)
        sky = Sky(night.freq_array, lst, 1e20, False, None, 0, drifting=True)
        direct = sky.visibilities(np.array([14.6, 0, 0]), 0)
        assert np.std(night.get_data(0, 1) - direct) < 2e-3 * np.std(direct)


def test_a_run_recovers_the_signal():
    season = SimulatedNights(nights=1, foregrounds=False, signal_power=1e13, times=120, **CLEAN)
    groups = estimate(season.calibrated()[0], beam="gaussian:10")["band0/groups"]
    assert float(groups.power.real.mean()) == pytest.approx(1e13, rel=0.25)


@pytest.mark.parametrize(("fault", "variance"), [(None, 1), ("noise", 3), ("gain", 1)])
def test_the_autos_predict_the_noise_of_all_but_a_noisy_night(fault, variance):
    spoiled = {0: fault} if fault else None
    season = SimulatedNights(nights=1, foregrounds=False, spoiled=spoiled, **CLEAN)
    (night,) = season.calibrated()
    predicted = (night.get_data(0, 0) * night.get_data(1, 1)).real / (CHANNEL_WIDTH * 10)
    found = np.mean(np.abs(night.get_data(0, 1)) ** 2 / predicted)
    assert found == pytest.approx(variance, rel=0.03)


def test_a_fault_touches_only_its_night():
    clean = SimulatedNights(nights=3, **SMALL).calibrated()
    faulty = SimulatedNights(nights=3, spoiled={0: "gain", 1: "interference"}, **SMALL).calibrated()
    kept = ~clean[0].flag_array
    np.testing.assert_allclose(faulty[0].data_array[kept], 1.2 * clean[0].data_array[kept])
    assert 1 <= (faulty[1].data_array != clean[1].data_array).any(axis=0).sum() <= 3
    np.testing.assert_array_equal(faulty[2].data_array, clean[2].data_array)


@pytest.mark.parametrize(
    "wrong",
    [{"spoiled": {8: "gain"}}, {"spoiled": {1: "rain"}}, {"spoiled": 3}, {"files": 41}],
)
def test_mistakes_are_refused(tmp_path, wrong):
    with pytest.raises(InputError):
        simulate.write_nights(tmp_path, **SMALL | wrong)
