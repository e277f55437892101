"""Choosing data, and looking at them first."""

import numpy as np
import pytest
from astropy.io import fits

from delayspec import InputError, estimate, null_test, simulate
from delayspec._input import uvdata as readers
from results import BEAM, assert_same_result, notes


def hours(uvdata):
    return uvdata.lst_array[:: uvdata.Nbls] * 12 / np.pi


def test_lst_is_a_selection_of_times_and_may_wrap(uvdata):
    turn = -uvdata.lst_array[3 * uvdata.Nbls] + 1e-5
    uvdata.lst_array = (uvdata.lst_array + turn) % (2 * np.pi)
    lst, dates = hours(uvdata), np.unique(uvdata.time_array)
    found = estimate(uvdata, lst=f"{lst[1] - 1e-4}:{lst[6] + 1e-4}")
    assert_same_result(
        found, estimate(uvdata.select(times=dates[1:7], inplace=False, run_check=False))
    )
    assert "unpaired_times" not in notes(found)
    with pytest.raises(InputError, match="within --lst"):
        estimate(uvdata, lst="5:6")


def test_antennas_and_lengths(uvdata):
    kept = uvdata.select(antenna_nums=[0, 1, 2, 3, 5], inplace=False, run_check=False)
    assert_same_result(estimate(uvdata, exclude_antennas="4,6"), estimate(kept))
    lengths = estimate(uvdata, baseline_length="20:27")["band0/groups"].baseline_length
    np.testing.assert_allclose(lengths, [25.3] * 3, atol=0.1)
    for options, words in [
        ({"exclude_antennas": 99}, "no antenna 99"),
        ({"baseline_length": "1:2"}, "14.6"),
    ]:
        with pytest.raises(InputError, match=words):
            estimate(uvdata, **options)


def test_units_can_be_corrected(uvdata, save):
    right = estimate(uvdata, beam=BEAM)
    uvdata.vis_units = "counts"
    with pytest.raises(InputError, match="--vis-units"):
        estimate(path := save(uvdata), beam=BEAM)
    assert_same_result(estimate(path, beam=BEAM, vis_units="jy"), right)


@pytest.mark.parametrize("splits", [2, 4])
def test_best_pairs_keep_lone_baselines(uvdata, splits, tmp_path, cli):
    options = {"interleave": splits, "beam": BEAM}
    best = estimate(uvdata, pairs="best", keep="pairs", out=tmp_path / "r.nc", **options)["band0"]
    groups = best["groups"].to_dataset()
    lone = groups.n_baselines.values == 1
    same = estimate(uvdata, pairs="same-baseline", **options)["band0/groups"]
    np.testing.assert_array_equal(groups.power[:, lone], same.power[:, lone])
    np.testing.assert_array_equal(
        groups.power[:, ~lone], estimate(uvdata, **options)["band0/groups"].power
    )
    assert null_test(best)["count"].all()
    assert cli("export", tmp_path / "r.nc", "--level", "groups", "--out", tmp_path / "r.h5")[0] == 0


def test_leaving_out_most_baselines_is_serious():
    positions = [(0, 0, 0), (14, 0, 0), (28, 0, 0), (3, 40, 0), (61, 17, 0)]
    uvdata = simulate.redundant_array(positions=positions, times=4, channels=16)
    result = estimate(uvdata)
    assert result.attrs["verdict"] == "do not use"
    assert "80% of the baselines" in result.attrs["notes"]
    assert estimate(uvdata, pairs="best").attrs["verdict"] == "sound"


def test_info_shows_flags_bands_depth_and_width(save, cli, monkeypatch):
    uvdata = simulate.redundant_array(
        side=2, times=20, channels=64, flagged_channels=[10, 40, 41], flag_fraction=0.1
    )
    uvdata.nsample_array[1, 3], uvdata.channel_width[:] = 7, 5e4
    status, out, _ = cli("info", path := save(uvdata))
    assert status == 0
    for words in (
        "10, 40:42",
        "--channels 11:40",
        "--channels 42:64",
        "7 to 100",
        "97.656 kHz apart",
    ):
        assert words in out
    monkeypatch.setattr("delayspec._output.cli.info.occupancy._BUDGET", 3000)
    sampled = cli("info", path)[1]
    assert "in a sample of" in sampled
    assert "--channels 11:40" in sampled


def test_an_fhd_folder_is_read_once(real_data, monkeypatch):
    folder, reads = real_data / "rasg/fhd_vis_data", []
    right = estimate(readers.read_with_pyuvdata(folder, "fhd"), pairs="best")
    original = readers.read_with_pyuvdata
    monkeypatch.setattr(readers, "read_with_pyuvdata", lambda *a: reads.append(a) or original(*a))
    monkeypatch.setattr("delayspec._input.opening.WHOLE_FILE_BYTES", 0)
    assert_same_result(estimate(folder, pairs="best"), right)
    assert len(reads) == 1


def test_measurement_sets(uvdata, real_data, tmp_path, cli):
    pytest.importorskip("casacore")
    assert "MWA" in cli("info", real_data / "rasg/1090008640_birli.ms")[1]
    right = estimate(uvdata)["band0/groups"]
    with readers.quiet_and_offline():
        uvdata.write_ms(str(tmp_path / "a.ms"), force_phase=True)
    found = estimate(tmp_path / "a.ms")["band0/groups"]
    assert abs((found.power - right.power) / right.sigma).max() < 0.01


def test_raw_mwa_files_are_refused_with_the_way_out(tmp_path):
    fits.PrimaryHDU(header=fits.Header({"OBSID": 1061316296})).writeto(tmp_path / "gpubox01.fits")
    with pytest.raises(InputError, match="Birli"):
        estimate(tmp_path / "gpubox01.fits")


@pytest.mark.slow
def test_an_mwa_beam_takes_its_pointing(uvdata, real_data):
    options = {"beam": real_data / "rasg/mwa_full_EE_test.h5", "time_average": 20}
    zenith, east = (estimate(uvdata, **options, beam_delays=d) for d in (None, [0, 3, 6, 9] * 4))
    assert "zenith_pointing" in notes(zenith)
    assert "zenith_pointing" not in notes(east)
    assert abs(east["band0/response"].response / zenith["band0/response"].response - 1).min() > 0.02
    with pytest.raises(InputError, match="16 delays"):
        estimate(uvdata, **options, beam_delays="1,2")
