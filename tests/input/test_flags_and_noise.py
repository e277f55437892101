import numpy as np
import pytest

from cases import assert_close
from delayspec import InputError, estimate, fold, linear_average, simulate
from results import BEAM, assert_same_result, notes


def rows_of(uvdata, a, b):
    return np.flatnonzero((uvdata.ant_1_array == a) & (uvdata.ant_2_array == b))


def test_flags_apply_at_their_own_time_only(uvdata):
    before = estimate(uvdata, baselines="0_1", keep="samples")["band0/samples"]
    uvdata.flag_array[rows_of(uvdata, 0, 1)[2], 10] = True
    after = estimate(uvdata, baselines="0_1", keep="samples")["band0/samples"]
    assert (after.power != before.power).any("delay").values[0, 0].tolist() == [0, 1, 0, 0]


@pytest.mark.parametrize("options", [{}, {"inpaint": True}, {"time_average": 60}])
def test_the_flag_fraction_counts_each_baselines_flags_by_channel(uvdata, options):
    crosses = (uvdata.ant_1_array != uvdata.ant_2_array)[:, None, None]
    uvdata.flag_array = crosses & (np.random.default_rng(0).random(uvdata.data_array.shape) < 0.1)
    noise = estimate(uvdata, **options)["band0/noise"].to_dataset()
    pairs = [map(int, name.split("_")) for name in noise.baseline.values]
    expected = [uvdata.get_flags(*pair).mean(axis=0) for pair in pairs]
    np.testing.assert_allclose(noise.flag_fraction[0], expected, rtol=1e-6)


def test_nan_under_flags_is_harmless_and_unflagged_nan_is_counted(polarised, run, clean):
    flagged = polarised.flag_array.copy()
    polarised.data_array[flagged] = np.resize([np.nan, np.inf, complex(0, -np.inf)], flagged.sum())
    assert_same_result(run(polarised), clean)
    assert "non_finite" not in notes(run(polarised))
    polarised.flag_array[:] = False
    assert_same_result(run(polarised), clean)
    assert notes(run(polarised, pol="xx", pairs="all"))["non_finite"] == flagged[..., 0].sum()


def test_wholly_flagged_times_baselines_and_bands(uvdata):
    options = {"beam": BEAM, "channels": ["0:12", "12:24"], "bootstrap": "none"}
    kept = [pair for pair in uvdata.get_antpairs() if pair != (2, 3)]
    without = uvdata.select(times=np.unique(uvdata.time_array)[2:], bls=kept, inplace=False)
    uvdata.flag_array[uvdata.time_array == uvdata.time_array[0]] = True
    uvdata.flag_array[rows_of(uvdata, 2, 3)] = uvdata.flag_array[:, :12] = True
    uvdata.data_array[uvdata.flag_array] = np.nan
    result, expected = estimate(uvdata, **options), estimate(without, **options)
    for level in ("groups", "spherical"):
        for name in ("power", "sigma", "upper_limit"):
            assert_close(result["band1"][level][name], expected["band1"][level][name])
        assert result["band0"][level].power.isnull().all()
        assert np.isinf(result["band0"][level].sigma).all()
        assert np.isinf(result["band0"][level].upper_limit).all()
    assert notes(result)["empty_groups"] == 6


def test_inpainted_samples_are_kept_with_the_bands_mean_nsamples(polarised, run):
    polarised.flag_array[:] = False
    rows, others = rows_of(polarised, 0, 1), np.delete(np.arange(16), [6, 7])
    polarised.nsample_array[rows, 6:8] = polarised.nsample_array[rows][:, others].mean(
        1, keepdims=True
    )
    expected = run(polarised)
    polarised.nsample_array[rows, 6:8] = 0
    assert_same_result(run(polarised), expected, 1e-7, skip=("law", "noise", "p_n"))
    assert notes(run(polarised, pol="xx"))["inpainted"] == 16


def test_short_gaps_in_the_autos_are_interpolated(uvdata):
    expected = estimate(uvdata)
    rows = rows_of(uvdata, 3, 3)
    uvdata.flag_array[rows, 9:12] = uvdata.flag_array[rows[4]] = True
    uvdata.data_array[uvdata.flag_array] = 1e9
    result = estimate(uvdata)
    assert_same_result(result, expected, 1e-5)
    assert notes(result)["filled_autos"] == 7 * 3 + 24


@pytest.mark.parametrize("fault", ["flagged", "missing", "none"])
def test_without_autos_noise_comes_from_differences(fault):
    uvdata = simulate.redundant_array(side=2, times=64, channels=48, foregrounds=False)
    expected = estimate(uvdata)["band0/groups"]
    uvdata.flag_array[rows_of(uvdata, 3, 3)] = True
    lost = {"flagged": [], "missing": [3], "none": range(7)}[fault]
    uvdata.select(bls=[(a, b) for a, b in uvdata.get_antpairs() if a != b or a not in lost])
    result = estimate(uvdata)
    np.testing.assert_allclose(result["band0/groups"].sigma_noise, expected.sigma_noise, rtol=0.06)
    kind = {"flagged": "noise_from_differences", "missing": "missing_autos", "none": "no_autos"}
    assert kind[fault] in notes(result)
    if fault == "none":
        with pytest.raises(InputError, match="--noise differences"):
            estimate(uvdata, noise="autos")


def test_one_averaged_auto_in_a_file_of_its_own(uvdata, save):
    for antenna in range(7):
        uvdata.data_array[rows_of(uvdata, antenna, antenna)] = uvdata.get_data(0, 0, "xx")[
            ..., None
        ]
    crosses = save(uvdata.select(ant_str="cross", inplace=False))
    result = estimate(crosses, autos=save(uvdata.select(bls=[(0, 0)], inplace=False), "autos.uvh5"))
    assert_same_result(result, estimate(uvdata))
    assert "shared_auto" in notes(result)


@pytest.mark.parametrize(("convention", "factor"), [("avg", 0.5), ("sum", 1), (None, 0.5)])
def test_pseudo_stokes_and_its_noise(polarised, convention, factor):
    polarised.pol_convention, polarised.flag_array[:] = convention, False
    options = {"baselines": "0_1", "keep": "samples", "rephase": False, "taper": "none"}
    result = estimate(polarised, pol=["pI", "pQ", "pU", "pV"], **options)
    xx, yy, xy, yx = (polarised.get_data(0, 1, pol) for pol in ("xx", "yy", "xy", "yx"))
    y = np.fft.fftshift(
        np.fft.fft(factor * np.array([xx + yy, xx - yy, xy + yx, -1j * (xy - yx)])), -1
    )
    samples = result["band0/samples"].isel(pair=0)
    assert_close(samples.power, (y[:, ::2].conj() * y[:, 1::2]).real * 97656.25 / 16)

    def level(first, second):
        autos = polarised.get_data(0, 0, first * 2) * polarised.get_data(1, 1, second * 2)
        return (
            autos.real / (10.0 * polarised.get_nsamples(0, 1, first + second).astype(float))
        ).mean(1)

    for pol, feeds in (("pI", ("xx", "yy")), ("pV", ("xy", "yx"))):
        total = factor**2 * sum(level(*feed) for feed in feeds)
        assert_close(samples.sigma_qe_n.sel(pol=pol)[:, 0], np.sqrt(total[::2] * total[1::2] / 2))
    assert ("assumed_convention" in notes(result)) == (convention is None)


def test_either_convention_gives_the_same_temperatures(polarised, run, clean):
    polarised.data_array /= 2
    polarised.pol_convention = "sum"
    assert_same_result(run(polarised), clean)


def test_polarisation_names(polarised, run, save):
    expected = run(polarised, pol=["xx", "yy", "pI"])["band0/groups"].power.values
    for names in (["XX", "nn", "I"], "ee,YY,pi"):
        assert_close(run(polarised, pol=names)["band0/groups"].power, expected)
    assert run(polarised, pol=None)["band0/groups"].pol.values.tolist() == ["xx", "yy"]
    polarised.telescope.set_feeds_from_x_orientation("north", feeds=["x", "y"])
    assert_close(run(save(polarised), pol=["nn", "ee"])["band0/groups"].power, expected[:2])


def test_uncalibrated_data_keep_their_units_and_take_no_beam(uvdata):
    in_jansky = estimate(uvdata)
    assert in_jansky["band0/groups"].power.units == "Jy^2 Hz"
    uvdata.vis_units, uvdata.pol_convention = "UNCALIB", None
    result = estimate(uvdata)
    assert_same_result(result, in_jansky)
    assert result["band0/groups"].power.units == "uncalibrated^2 Hz"
    with pytest.raises(InputError, match="uncalibrated"):
        estimate(uvdata, beam=BEAM)


@pytest.mark.parametrize(
    "options",
    [{"band": "140:151"}, {"band": (151, 151.01)}, {"channels": "20:25"}, {"channels": "3:4"}],
)
def test_an_impossible_band_is_refused_with_the_valid_range(uvdata, options):
    with pytest.raises(InputError, match=r"0:24, from 150.000 to 152.246 MHz"):
        estimate(uvdata, **options)


def test_uneven_channels_are_refused_with_the_even_ranges(uvdata):
    uvdata.select(freq_chans=[*range(10), *range(13, 24)], run_check=False)
    with pytest.raises(InputError, match=r"not evenly spaced.*0:10, 10:21"):
        estimate(uvdata)
    assert estimate(uvdata, channels="10:21")["band0/groups"].sizes["delay"] == 11


@pytest.mark.parametrize("channels", [13, 15, 16])
def test_a_second_band_stands_alone_and_folding_commutes_with_averaging(uvdata, channels):
    options = {"beam": BEAM, "covariance": True}
    second = estimate(uvdata, channels=[(0, 9), (5, 5 + channels)], **options)["band1"]
    alone = estimate(uvdata.select(freq_chans=range(5, 5 + channels), inplace=False), **options)[
        "band0"
    ]
    for level in ("groups", "spherical"):
        assert_close(second[level].power, alone[level].power)
    assert_close(second["groups"].delay, np.fft.fftshift(np.fft.fftfreq(channels, 97656.25e-9)))
    groups = second["groups"].to_dataset().isel(group=[0, 1, 2])
    averaged = linear_average(groups, "group", weights="inverse-covariance").power
    folded_first = linear_average(fold(groups), "group", weights=groups.sigma_noise[0, :, 0] ** 2)
    assert_close(folded_first.power, averaged.groupby(np.abs(averaged.delay).round(6)).mean())
    assert_close(folded_first.sigma, second["cylindrical"].sigma[:, 0])


def test_too_much_for_memory_or_disk_is_refused_before_any_work(uvdata, tmp_path, monkeypatch):
    monkeypatch.setattr("delayspec._run.execution.TaskRunner", None)
    with pytest.raises(InputError, match=r"needs .* MB of memory.*--keep groups"):
        estimate(uvdata, keep="samples", covariance=True, memory="1MB")
    monkeypatch.setattr("shutil.disk_usage", lambda _: type("Usage", (), {"free": 1000}))
    with pytest.raises(InputError, match=r"kB of disk.*--keep groups"):
        estimate(uvdata, keep="samples", out=tmp_path / "result.nc")
    assert not list(tmp_path.iterdir())
