"""Whole data sets as observatories keep them."""

import numpy as np
import pytest

from delayspec import estimate, open_result, simulate
from results import BEAM, notes


def assert_usable(result):
    groups = result["band0/groups"]
    for name in ("power", "sigma", "upper_limit", "p_value"):
        assert np.isfinite(groups[name]).all()


def test_heras_two_polarisation_files(real_data):
    files = real_data / "hera" / "zen.all.*.uvA"
    assert estimate(files)["band0/groups"].pol.values.tolist() == ["xx", "yy"]
    result = estimate(files, pol="pI")
    assert_usable(result)
    assert {"uncalibrated", "distant_times", "assumed_convention"} <= notes(result).keys()


@pytest.mark.parametrize("name", ["paper_test_file.uvh5", "test_two_pol_array.uvfits"])
def test_paper(real_data, name):
    result = estimate(
        real_data / "paper64" / name, beam=real_data / "paper64" / "test_paper_pI.beamfits"
    )
    assert_usable(result)
    assert result["band0/groups"].n_baselines.values.tolist() == [51]
    assert {"no_autos", "achromatic_beam", "unpaired_times"} <= notes(result).keys()
    assert ("overlapping_times" in notes(result)) == name.endswith("uvh5")


@pytest.mark.slow
def test_a_hera_season_in_one_command(cli, tmp_path):
    files, autos = simulate.write_season(tmp_path, channels=840, times=24, signal_power=2e10)
    bands = [
        word for start in range(0, 840, 70) for word in ("--channels", f"{start}:{start + 70}")
    ]
    status, output, _ = cli(
        *("run", *files, "--autos", autos, "--interleave", 4, "--pol", "pI", "--beam", BEAM),
        *("--wedge-buffer", 500, "--k-bins", "0.6,2", *bands, "--out", tmp_path / "season.nc"),
    )
    assert status == 0
    assert output.count("serves all antennas") == 1
    result = open_result(tmp_path / "season.nc")
    assert (len(result.children), result.pairs) == (12, "same-baseline")
    assert (result["band11/groups"].n_samples == 6 * 6).all()
    assert np.isfinite(result["band11/groups"].p_diff).all()
    power = [band["spherical"].power.item() for band in result.children.values()]
    ratios = [band["noise"].noise_ratio.mean() for band in result.children.values()]
    assert np.mean(power) == pytest.approx(2e10, rel=0.06)
    assert np.mean(ratios) == pytest.approx(1, abs=0.02)
