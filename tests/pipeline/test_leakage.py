import json
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from delayspec import estimate, simulate
from delayspec._run.checks.leakage import expected_leak


def array(**options):
    return simulate.redundant_array(**{"side": 2, "times": 8, "channels": 48} | options)


def leak_note(result):
    (note,) = (n for n in json.loads(result.attrs["notes"]) if n["kind"] == "partly_flagged")
    return note


def stated_size(result):
    return float(re.search(r"about ([\d,.]+)σ", leak_note(result)["text"])[1].replace(",", ""))


@given(st.integers(0, 1000), st.integers(8, 33))
def test_the_expected_leak_is_the_spectrum_of_what_the_flags_remove(seed, channels):
    rng = np.random.default_rng(seed)
    taper, wedge = rng.random(channels), np.eye(channels)[0]
    flags = rng.random((3, 5, channels)) < 0.3
    flags[..., 0] = False
    for lasting in (False, True):
        if lasting:
            flags[:] = flags[:, :1]
        removed = sum(abs(np.fft.fft(taper * row)) ** 2 for row in flags.reshape(-1, channels))
        removed /= channels * np.sum(taper**2 * ~flags)
        leak = expected_leak(wedge, (~flags).sum(axis=1), taper)
        assert leak.mean() == pytest.approx(removed.mean(), abs=1e-12)
    np.testing.assert_allclose(leak, removed, atol=1e-12)


@pytest.mark.parametrize("channels", [[20], [22, 23, 24, 25], range(4, 48, 8)])
def test_a_leak_above_the_noise_is_serious_and_its_size_is_right(channels):
    result = estimate(array(flagged_channels=channels))
    assert result.attrs["verdict"] == "do not use"
    assert "--inpaint, or choose bands between the flags" in leak_note(result)["text"]
    groups, clean = result["band0/groups"], estimate(array())["band0/groups"]
    beyond = abs(groups.delay) > groups.baseline_length / 0.2998 + 4 * np.diff(groups.delay)[0]
    weight = beyond / groups.sigma_noise**2
    added = (weight * (groups.power - clean.power)).sum("group") / np.sqrt(weight.sum("group"))
    assert stated_size(result) == pytest.approx(float(np.sqrt((added**2).mean())), rel=0.3)


def test_interference_that_comes_and_goes_is_serious():
    uvdata = array(nsamples=1000)
    for channel, time in zip((18, 22, 26, 30), np.unique(uvdata.time_array)[::2], strict=True):
        uvdata.flag_array[abs(uvdata.time_array - time - 5 / 86400) < 1e-4, channel] = True
    assert leak_note(estimate(uvdata))["severity"] == "serious"


def test_the_grade_follows_the_depth_of_the_data():
    grades = [
        leak_note(estimate(array(flagged_channels=[20], nsamples=depth)))["severity"]
        for depth in (0.3, 3, 30)
    ]
    assert grades == ["info", "caution", "serious"]


@pytest.mark.parametrize(
    "options", [{"flagged_channels": [0, 47]}, {"flagged_channels": [20], "foregrounds": False}]
)
def test_a_detection_with_harmless_flags_is_sound(options):
    result = estimate(array(signal_power=1e9, **options))
    groups = result["band0/groups"].to_dataset().sel(delay=slice(2000, None))
    assert (groups.power / groups.sigma_noise).mean() > 1
    assert leak_note(result)["severity"] == "info"
    assert result.attrs["verdict"] == "sound"


def test_only_the_leaking_band_is_named():
    text = leak_note(estimate(array(flagged_channels=[36]), channels=["0:24", "24:48"]))["text"]
    assert "band 1 xx" in text
    assert "band 0" not in text


def test_a_leak_that_cannot_be_measured_is_a_caution():
    note = leak_note(estimate(array(channels=8, flagged_channels=[4])))
    assert note["severity"] == "caution"
    assert "unknown amount" in note["text"]


def test_channels_too_wide_to_fill_get_no_advice_to_fill_them():
    uvdata = array(channels=256, flagged_channels=[96])
    assert "--inpaint" in leak_note(estimate(uvdata))["text"]
    uvdata.select(freq_chans=np.arange(0, 256, 16))
    assert "too wide to fill" in leak_note(estimate(uvdata))["text"]


def test_the_whole_hera_band_must_not_be_used(hera):
    result = estimate(**hera | {"channels": "0:150"})
    assert result.attrs["verdict"] == "do not use"
    assert stated_size(result) > 100
