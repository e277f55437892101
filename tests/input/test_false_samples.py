"""Samples that are not measurements, and noise that is not as predicted."""

import json

import numpy as np
import pytest
from scipy.ndimage import uniform_filter1d

from delayspec import InputError, estimate, simulate
from results import assert_same_result, notes


def array(**options):
    return simulate.redundant_array(**{"side": 2, "times": 16, "channels": 64} | options)


def rows(uvdata, a=0, b=1):
    return (uvdata.ant_1_array == a) & (uvdata.ant_2_array == b)


def autos(uvdata):
    return uvdata.ant_1_array == uvdata.ant_2_array


def note(result, kind):
    return next(n for n in json.loads(result.attrs["notes"]) if n["kind"] == kind)


@pytest.mark.parametrize("channels", [slice(None), slice(3, 5)])
def test_zeros_are_flags(uvdata, save, channels):
    uvdata.data_array[rows(uvdata), channels] = 0
    found = estimate(save(uvdata))
    assert notes(found)["zeros"] == uvdata.data_array[rows(uvdata), channels].size
    uvdata.flag_array[rows(uvdata), channels] = True
    assert_same_result(found, estimate(uvdata))


def test_nothing_but_zeros_is_a_forecast(uvdata):
    right = estimate(uvdata)["band0/groups"].sigma_noise
    uvdata.data_array[~autos(uvdata)] = 0
    found = estimate(uvdata)
    np.testing.assert_allclose(found["band0/groups"].sigma_noise, right)
    assert "only_zeros" in notes(found)


COPIES = {
    "scaled": lambda x, f: 1.7 * x,
    "conjugated": lambda x, f: x.conj(),
    "recalibrated": lambda x, f: (x * (1 + f / 5) * np.exp(9j * f)).astype(np.complex64),
}


@pytest.mark.parametrize("how", COPIES)
@pytest.mark.parametrize("times", [1, 40])
def test_a_copy_in_one_baseline_is_refused(how, times):
    even, odd = array(times=times), array(times=times, night=1)
    copied = rows(even, 2, 3)
    odd.data_array[copied] = COPIES[how](even.data_array[copied], np.linspace(0, 1, 64)[:, None])
    with pytest.raises(InputError, match=r"2_3.*same data"):
        estimate(even, cross=odd)


@pytest.mark.parametrize(("copies", "splits"), [(2, 2), (3, 2), (4, 2), (2, 4)])
def test_upsampled_times_are_refused(copies, splits):
    uvdata = array(times=24)
    by_time = uvdata.data_array.reshape(24, -1, 64)
    by_time[:] = by_time[np.arange(24) // copies * copies]
    with pytest.raises(InputError, match="upsampling"):
        estimate(uvdata, interleave=splits)


def test_a_sky_without_noise_is_no_copy():
    uvdata = array(nsamples=1e18)
    uvdata.nsample_array[:] = 1
    assert "shared_noise" in notes(estimate(uvdata))


@pytest.mark.parametrize("options", [{}, {"interleave": 1}, {"interleave": 4}])
def test_clean_noise_is_as_assumed(options):
    result = estimate(array(flagged_channels=[9, 30, 31], reflection=(3000, 0.01)), **options)
    assert result["band0/noise"].noise_excess.mean() == pytest.approx(1, abs=0.1)
    assert not {"noise_level", "noisy_baselines", "correlated_times"} & notes(result).keys()


@pytest.mark.parametrize(
    ("factor", "kind", "severity"),
    [
        (4000, "noise_level", "serious"),
        (2.6, "noise_level", "serious"),
        (1.4, "noise_level", "caution"),
        (0.7, "noise_level", "caution"),
        (0.3, "shared_noise", "serious"),
    ],
)
def test_autos_on_another_scale(factor, kind, severity):
    uvdata = array()
    uvdata.data_array[autos(uvdata)] /= np.sqrt(factor)
    result = estimate(uvdata)
    assert note(result, kind)["severity"] == severity
    assert result["band0/noise"].noise_excess.median() == pytest.approx(factor, rel=0.1)
    assert "noise_level" not in notes(estimate(uvdata, noise="differences"))


@pytest.mark.parametrize("factor", [5, 0.2])
def test_one_baseline_is_named(factor):
    uvdata = array()
    uvdata.nsample_array[rows(uvdata, 2, 3)] *= factor
    result = estimate(uvdata)
    assert notes(result)["noisy_baselines"] == 1
    assert "2_3" in note(result, "noisy_baselines")["text"]
    assert result.attrs["verdict"] != "sound"


def test_foregrounds_that_differ_between_splits_are_not_noise():
    uvdata = array(nsamples=1e8)
    result = estimate(uvdata, rephase=False)
    assert result["band0/noise"].noise_ratio.median() > 10
    assert "noise_level" not in notes(result)
    assert "foregrounds" in note(estimate(uvdata, noise="differences"), "noise_level")["text"]


@pytest.mark.parametrize("spoil", [np.negative, lambda x: x - x.mean(axis=1, keepdims=True)])
def test_negative_and_filtered_autos_give_way_to_differences(spoil):
    uvdata = array(foregrounds=False)
    right = estimate(uvdata, noise="differences")["band0/groups"].sigma_noise
    uvdata.data_array[autos(uvdata)] = spoil(uvdata.data_array[autos(uvdata)])
    result = estimate(uvdata)
    np.testing.assert_allclose(result["band0/groups"].sigma_noise, right)
    assert "negative_autos" in notes(result)


def test_negative_nsamples_are_inpainted(uvdata):
    uvdata.nsample_array[~autos(uvdata), 7:9] = 0
    right = estimate(uvdata)
    uvdata.nsample_array[~autos(uvdata), 7:9] = -3
    found = estimate(uvdata)
    assert_same_result(found, right)
    assert notes(found) == notes(right)


@pytest.mark.parametrize(
    ("array_name", "value", "cause"),
    [("nsample_array", 0, "nsamples"), ("flag_array", 1, "flagged"), ("data_array", np.nan, "NaN")],
)
def test_a_run_without_data_is_refused_and_leaves_nothing(
    uvdata, tmp_path, array_name, value, cause
):
    getattr(uvdata, array_name)[:] = value
    with pytest.raises(InputError, match=cause):
        estimate(uvdata, out=tmp_path / "r.nc")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("cross", [False, True])
def test_noise_that_is_correlated_in_time_is_measured(cross):
    nights = [array(times=96, channels=128, foregrounds=False, night=n) for n in (0, 1)]
    for uvdata in nights:
        by_time = uvdata.data_array.reshape(96, -1, 128)
        crosses = ~autos(uvdata)[: by_time.shape[1]]
        by_time[:, crosses] = uniform_filter1d(by_time[:, crosses], 6, 0, mode="wrap") * 6**0.5
    result = estimate(nights[0], cross=nights[1] if cross else (), rephase=False)
    said = note(result, "correlated_times")
    groups = result["band0/groups"]
    scatter = float((groups.power / groups.sigma_noise).std())
    assert said["severity"] == "serious"
    assert float(said["text"].split("about ")[1][:3].strip(" ,.")) == pytest.approx(
        scatter, rel=0.2
    )
