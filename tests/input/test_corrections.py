"""Gains and flags applied while streaming, against pyuvdata applying them first."""

import warnings
from pathlib import Path

import h5py
import numpy as np
import pytest
from pyuvdata import UVCal, UVData, UVFlag, utils

from corrections import gains_for
from delayspec import InputError, estimate, simulate
from delayspec._input.opening import open_source
from results import BEAM, assert_same_result

pytestmark = pytest.mark.usefixtures("offline")


KINDS = {
    "divide": {},
    "multiply": {"convention": "multiply"},
    "delays": {"cal_type": "delay", "wide_band": True},
    "one time": {
        "time_range": np.array([[2458101.0, 2458102.0]]),
        "integration_time": np.array([86400.0]),
    },
}


@pytest.mark.parametrize("kind", KINDS)
def test_calibration_is_uvcalibrate_and_then_a_run(raw, save, run, kind, tmp_path):
    gains = gains_for(raw, **KINDS[kind])
    right = run(utils.uvcalibrate(raw, gains, inplace=False))
    assert_same_result(run(raw, calibration=gains), right)
    gains.write_calh5(str(tmp_path / "g.calh5"))
    assert_same_result(run(save(raw), calibration=tmp_path / "g.calh5"), right)


def test_real_raw_data(hera_pspec):
    folder = Path(hera_pspec.__file__).parent / "data"
    files, gains = (
        sorted(folder.glob(f"zen.2458116.*{end}")) for end in ("HH.uvh5", "abs.calfits")
    )
    with warnings.catch_warnings(action="ignore"):
        calibrated = [UVData.from_file(file) for file in files]
        for uvdata, file in zip(calibrated, gains, strict=True):
            uvdata.data_array = uvdata.data_array.astype(complex)
            utils.uvcalibrate(uvdata, UVCal.from_file(file))
    options = {"pairs": "best", "vis_units": "Jy", "beam": BEAM}
    assert_same_result(
        estimate(files, calibration=gains, **options), estimate(calibrated, **options), 1e-7
    )


def test_the_simulators_raw_files_come_back(uvdata, tmp_path):
    files, gains = simulate.write_raw(uvdata, tmp_path)
    with pytest.raises(InputError, match="--calibration"):
        estimate(files, beam=BEAM)
    found, right = estimate(files, calibration=gains, beam=BEAM), estimate(uvdata, beam=BEAM)
    assert (
        abs(
            (found["band0/groups"].power - right["band0/groups"].power)
            / right["band0/groups"].sigma
        ).max()
        < 1e-3
    )


def test_gains_that_do_not_cover_the_data_are_refused_by_name(raw, run):
    gains, dates = gains_for(raw), np.unique(raw.time_array)
    for cut, words, cure in [
        ({"antenna_nums": [0, 1, 2, 4]}, "antennas 3 of", {"exclude_antennas": 3}),
        ({"freq_chans": range(12)}, r"channels from 151\.172", {"channels": "0:12"}),
        ({"jones": [-5]}, "polarisation", {"pol": "xx"}),
        (
            {"times": dates[:6]},
            "2 of its times",
            {"lst": (0, np.unique(raw.lst_array)[6] * 12 / np.pi - 1e-4)},
        ),
    ]:
        part = gains.select(**cut, inplace=False)
        with pytest.raises(InputError, match=words):
            run(raw, calibration=part)
        assert_same_result(run(raw, calibration=part, **cure), run(raw, calibration=gains, **cure))
    with pytest.raises(InputError, match="same data"):
        run(raw, calibration=[gains, gains])


@pytest.mark.parametrize("kind", ["baseline", "waterfall", "antenna"])
def test_flags_are_apply_uvflag_and_then_a_run(polarised, run, kind, tmp_path):
    polarised.select(polarizations=["xx", "yy"])
    source = gains_for(polarised) if kind == "antenna" else polarised
    flags = UVFlag(source, mode="flag", waterfall=kind == "waterfall")
    flags.flag_array[:] = np.random.default_rng(1).random(flags.flag_array.shape) < 0.05
    flags.write(str(tmp_path / "flags.h5"))
    right = run(utils.apply_uvflag(polarised, flags, inplace=False), pol="pI")
    assert_same_result(run(polarised, flags=tmp_path / "flags.h5", pol="pI"), right)
    flags.select(times=np.unique(flags.time_array)[:4])
    with pytest.raises(InputError, match="flags do not cover"):
        run(polarised, flags=flags, pol="pI")


@pytest.mark.parametrize("layout", ["a chunk for each pol", "pols before channels", "contiguous"])
def test_gains_and_flags_meet_the_right_pol_in_any_layout(raw, save, run, layout):
    gains = gains_for(raw)
    flags = UVFlag(raw, mode="flag")
    flags.flag_array[:] = np.random.default_rng(1).random(flags.flag_array.shape) < 0.05
    chunks = {"a chunk for each pol": (7, 5, 1), "contiguous": None}.get(layout, True)
    path = save(raw, chunks=chunks, flags_compression=None, nsample_compression=None)
    with h5py.File(path, "r+") as file:
        for name in file["Data"] if layout == "pols before channels" else ():
            file["Data"][name] = file["Data"].pop(name)[()].transpose(0, 2, 1)
    read = open_source(path).read(*map(np.arange, raw.data_array.shape))
    assert read.pols_first == (layout != "contiguous")
    right = run(
        utils.uvcalibrate(utils.apply_uvflag(raw, flags, inplace=False), gains, inplace=False)
    )
    assert_same_result(run(path, calibration=gains, flags=flags), right)


def test_a_file_of_another_kind_is_named(small_file):
    with pytest.raises(InputError, match="holds visibilities"):
        estimate(small_file, calibration=small_file)


@pytest.mark.usefixtures("every_isa")
@pytest.mark.parametrize("precision", [np.complex64, np.complex128])
def test_gains_on_reversed_baselines_and_descending_channels(raw, save, run, precision):
    """Reversing a baseline swaps xy with yx, and 13 channels fill no whole vector."""
    raw.select(freq_chans=range(13), run_check=False)
    raw.data_array = raw.data_array.astype(precision).astype(complex)
    gains, pols = gains_for(raw), ["xx", "yy", "xy", "yx", "pQ", "pV"]
    right = run(utils.uvcalibrate(raw, gains, inplace=False), pol=pols)
    raw.conjugate_bls(np.flatnonzero((raw.ant_1_array + raw.ant_2_array) % 2))
    raw.reorder_freqs(channel_order="-freq", run_check=False)
    raw.data_array = raw.data_array.astype(precision)
    assert_same_result(run(save(raw), calibration=gains, pol=pols), right)
    gains.reorder_freqs(channel_order="-freq")
    assert_same_result(run(raw, calibration=gains, pol=pols), right)
