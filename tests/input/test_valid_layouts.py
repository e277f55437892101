"""Valid files that are easy to refuse, and refusals that must name what a file is."""

import fcntl
import importlib.util
import json
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray as xr
from pyuvdata import UVFlag

from availability import missing
from delayspec import InputError, estimate, open_result, simulate
from delayspec._input.opening import open_source
from results import BEAM, assert_same_result, notes


def packaged(package):
    if not (found := importlib.util.find_spec(package)):
        missing("needs the extra [peers]")
    return Path(found.origin).parent / "data"


def test_one_polarisation_in_each_spectral_window(polarised, save, run, clean):
    polarised.convert_to_flex_pol()
    assert_same_result(run(polarised), clean)
    assert_same_result(run(save(polarised)), clean)


def test_polarisation_before_frequency(original, save, run, clean):
    with h5py.File(path := save(original), "r+") as file:
        for name in ("visdata", "flags", "nsamples"):
            file["Data"][name] = file["Data"].pop(name)[()].transpose(0, 2, 1)
    assert_same_result(run(path), clean)


@pytest.mark.parametrize("other", [(2, 3), (3, 2)])
def test_splits_that_name_a_group_by_different_pairs(other):
    even, odd = (simulate.redundant_array(side=2, times=4, channels=16, night=n) for n in (0, 1))
    even.select(bls=[(0, 1), (0, 0)], run_check=False)
    odd.select(bls=[(0, 1), (0, 0)], run_check=False)
    right = estimate(even, cross=odd)
    crosses = odd.ant_1_array != odd.ant_2_array
    odd.ant_1_array[crosses], odd.ant_2_array[crosses] = other
    odd.ant_1_array[~crosses] = odd.ant_2_array[~crosses] = 5
    if other[0] > other[1]:
        odd.data_array, odd.uvw_array = odd.data_array.conj(), -odd.uvw_array
    found = estimate(even, cross=odd)
    assert_same_result(found, right)
    assert notes(found)["renamed_baselines"] == 1


def test_files_whose_site_pyuvdata_would_look_up(real_data):
    from astropy.coordinates import EarthLocation

    sites = EarthLocation._site_registry
    result = estimate(real_data / "rasg/zen.2456865.60537.xy.uvcRREAA")
    assert np.isfinite(result["band0/groups"].power).any()
    assert "doubtful_site" in notes(result)
    assert EarthLocation._site_registry is sites


def test_a_file_that_cannot_be_locked(polarised, save, run, clean):
    with h5py.File(path := save(polarised), "r+") as file:
        del file["Header/lst_array"]  # Now pyuvdata has to read the header.
    with path.open("rb") as held:
        fcntl.flock(held, fcntl.LOCK_EX)
        with pytest.raises(OSError, match="lock"):
            h5py.File(path)
        assert_same_result(run(path), clean, 1e-6)


def test_an_open_result_blocks_no_other_reader(small_file, tmp_path, monkeypatch):
    monkeypatch.setattr("delayspec._result.reading._LOADED_BYTES", 0)
    with (
        estimate(small_file, beam=BEAM, out=tmp_path / "r.nc") as ours,
        xr.open_datatree(tmp_path / "r.nc", engine="h5netcdf") as plain,
        open_result(tmp_path / "r.nc") as again,
    ):
        for other in (plain, again):
            np.testing.assert_array_equal(other["band0/groups"].power, ours["band0/groups"].power)


def test_a_refusal_says_what_the_file_is(uvdata, small_file, tmp_path):
    data = packaged("hera_pspec")
    UVFlag(uvdata, mode="flag").write(str(tmp_path / "flags.h5"))
    estimate(small_file, out=tmp_path / "r.nc")
    (tmp_path / "empty.uvh5").touch()
    for file, words in {
        data / "zen.2458116.30448.HH.flagged_abs.calfits": "a calibration file",
        data / "HERA_NF_dipole_power.beamfits": "a beam",
        data / "test_uvp.h5": "HDF5 file|power spectrum",
        tmp_path / "flags.h5": "a file of flags",
        tmp_path / "r.nc": "a result",
        tmp_path / "empty.uvh5": "it is empty",
    }.items():
        with pytest.raises(InputError, match=words):
            estimate(file)


TRUE_REASONS = {
    "fr_unittest_data": "holds 1 channel",
    "no_lsts_in_header": "flagged",
    "vis.uvfits": "contradict the uvw",
    "downsample_transpose": "disagrees on the number of rows",
}


@pytest.mark.slow
@pytest.mark.parametrize("package", ["hera_pspec", "hera_cal"])
def test_every_file_of_our_peers_runs_or_is_truly_refused(package):
    files = [
        file
        for file in sorted(packaged(package).rglob("*"))
        if (file / "vartable").exists() or "uvh5" in file.name or file.suffix == ".uvfits"
    ]
    assert len(files) > 15
    for file in files:
        if reason := next((text for key, text in TRUE_REASONS.items() if key in file.name), None):
            with pytest.raises(InputError, match=reason):
                estimate(file)
            continue
        if len(np.unique(open_source(file).header.julian_date)) == 1:
            with pytest.raises(InputError, match="No 2 consecutive times"):
                estimate(file)
            continue
        result = estimate(file, bootstrap="none")
        ratios = [row["noise_ratio"] or 1 for row in json.loads(result.attrs["summary"])]
        if not 0.5 < min(ratios) <= max(ratios) < 2:
            assert result.attrs["verdict"] != "sound", file.name
