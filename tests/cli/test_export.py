import csv

import numpy as np
import pytest

from cases import assert_close
from delayspec import estimate, open_result, simulate
from delayspec._input.offline import quiet_and_offline
from results import BEAM

pytestmark = pytest.mark.filterwarnings("ignore:::hera_pspec")


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    uvdata = simulate.redundant_array(side=2, times=6, channels=25, pols=("xx", "yy"))
    path = tmp_path_factory.mktemp("export") / "result.nc"
    options = {"channels": ["0:12", "10:25"], "pol": ["ee", "pI"], "covariance": True}
    estimate(uvdata, beam=BEAM, keep="samples", weights="uniform", out=path, **options)
    return uvdata, path


@pytest.fixture
def exported(hera_pspec, cli, tmp_path):
    def load(path, *options):
        assert cli("export", path, "--out", tmp_path / "out.h5", "--overwrite", *options)[0] == 0
        loaded = hera_pspec.UVPSpec()
        loaded.read_hdf5(str(tmp_path / "out.h5"))
        return loaded

    return load


def baseline(name):
    return tuple(map(int, str(name).split("_")))


@pytest.mark.parametrize("level", ["samples", "pairs", "groups"])
def test_hera_pspec_returns_the_same_numbers(source, exported, level):
    uvdata, path = source
    loaded, ours = exported(path, "--level", level), open_result(path)["band1"][level].sel(pol="pI")
    if level == "groups":
        ours = ours.isel(group=4)
        pair = tuple(map(baseline, ours.baselines.item().split(",")[:2]))
    else:
        ours = ours.isel(pair=17)
        pair = (baseline(ours.baseline_1.item()), baseline(ours.baseline_2.item()))
    key = (1, pair, ("pI", "pI"))
    assert_close(loaded.get_data(key).squeeze(), ours.power + 1j * ours.power_imag)
    assert_close(loaded.get_stats("P_N", key).squeeze(), ours.p_n)
    assert_close(
        loaded.get_stats("P_SN", key).squeeze(), ours.sigma if level == "groups" else ours.p_sn
    )
    assert_close(loaded.get_dlys(1) * 1e9, ours.delay)
    assert_close(loaded.get_kparas(1), ours.k_parallel, 2e-3)
    np.testing.assert_allclose(
        loaded.get_integrations(key), 2000, rtol=0.1 if level == "groups" else 1e-3
    )
    assert loaded.units == "(mK)^2 h^-3 Mpc^3"
    if level != "samples":
        assert_close(loaded.get_cov(key)[0], ours.covariance)
        assert_close(loaded.get_window_function(key)[0], ours.window)
    positions = uvdata.telescope.get_enu_antpos()
    ends = np.array([loaded.bl_to_antnums(code) for code in loaded.bl_array])
    assert_close(loaded.get_ENU_bl_vecs(), positions[ends[:, 0]] - positions[ends[:, 1]], 1e-8)


def test_hera_pspec_averages_and_folds_it(source, exported):
    loaded, band = exported(source[1]), open_result(source[1])["band1"].sel(pol="ee")
    pairs = band["pairs"].to_dataset().isel(pair=band["pairs"].group.values == 1)
    members = [
        (baseline(a), baseline(b))
        for a, b in zip(pairs.baseline_1.values, pairs.baseline_2.values, strict=True)
    ]
    loaded.integration_array[1][:] = 1  # Its weights; ours were uniform.
    loaded.average_spectra(blpair_groups=[members], time_avg=True, error_field="P_N")
    key = (1, members[0], ("xx", "xx"))
    assert_close(loaded.get_data(key)[0].real, band["groups"].power[1])
    assert_close(loaded.get_stats("P_N", key)[0].real, band["groups"].p_n[1])
    loaded.fold_spectra()
    assert_close(loaded.get_data(key)[0].real, band["folded"].power[1, 1:])


def test_the_file_is_what_hera_pspec_itself_would_write(hera_pspec, exported, tmp_path):
    nights = [simulate.redundant_array(side=2, times=2, channels=20, night=n) for n in (0, 1)]
    options = {
        "baselines": "0_1,2_3",
        "rephase": False,
        "cosmology": "H0=67.27,Om0=0.31353,Ode0=0.6844",
    }
    estimate(
        nights[0], cross=nights[1], beam=BEAM, keep="samples", out=tmp_path / "r.nc", **options
    )
    with quiet_and_offline():
        beam = hera_pspec.pspecbeam.PSpecBeamGauss(np.radians(10), np.linspace(140e6, 160e6, 10))
        data = hera_pspec.PSpecData(dsets=nights, wgts=[None, None], beam=beam)
        data.Jy_to_mK()
        theirs = data.pspec(
            [(0, 1), (2, 3)],
            [(2, 3), (0, 1)],
            (0, 1),
            ("xx", "xx"),
            taper="blackman-harris",
            verbose=False,
        )
    ours = exported(tmp_path / "r.nc")
    same = "blpair_array bl_array polpair_array time_1_array time_2_array lst_avg_array bl_vecs "
    same += "telescope_location freq_array dly_array channel_width label_2_array Nbls Nblpairs "
    same += "Nbltpairs Ntimes Ntpairs Ndlys Nfreqs"
    for name in same.split():
        assert_close(getattr(ours, name), getattr(theirs, name), 1e-9)
    for name in ("data_array", "integration_array", "nsample_array", "wgt_array"):
        assert_close(getattr(ours, name)[0], getattr(theirs, name)[0], 0.01)
    # Its scalar integrates the taper with another rule, which tells at 20 channels.
    assert_close(ours.scalar_array, theirs.scalar_array, 0.06)


def test_four_splits_no_beam_and_flagged_times(exported, uvdata, tmp_path):
    uvdata.flag_array[uvdata.time_array == uvdata.time_array[0]] = True
    result = estimate(uvdata, interleave=4, baselines="0_1", keep="samples", out=tmp_path / "r.nc")
    loaded = exported(tmp_path / "r.nc")
    assert loaded.Nbltpairs == 12
    loaded.average_spectra(time_avg=True)
    assert_close(loaded.data_array[0].real.squeeze(), result["band0/groups"].power.squeeze(), 1e-6)


def test_large_antenna_numbers_are_refused(cli, uvdata, tmp_path):
    for numbers in (uvdata.ant_1_array, uvdata.ant_2_array, uvdata.telescope.antenna_numbers):
        numbers += 897
    estimate(uvdata, out=tmp_path / "r.nc")
    status, _, errors = cli("export", tmp_path / "r.nc", "--out", tmp_path / "r.h5")
    assert (status, "above 899" in errors) == (2, True)
    assert [path.name for path in tmp_path.iterdir()] == ["r.nc"]


@pytest.mark.parametrize("level", ["spherical", "groups"])
def test_limits_as_a_table(cli, source, tmp_path, level):
    assert cli("export", source[1], "--out", tmp_path / "limits.csv", "--level", level)[0] == 0
    with (tmp_path / "limits.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if (row["band"], row["pol"]) == ("1", "pI")]
    expected = open_result(source[1])["band1"][level].upper_limit.sel(pol="pI").values.ravel()
    assert [float(row["upper_limit"]) for row in rows] == expected.tolist()
    assert cli("export", source[1], "--out", tmp_path / "x.csv", "--level", "pairs")[0] == 2
