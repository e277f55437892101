"""Operators in time through whole runs."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

from cases import LAYOUTS, assert_within_errors
from delayspec import InputError, estimate, null_test, simulate
from delayspec._estimator.time.time_operator import TimeOperator
from delayspec._run.accumulators import mixed_power
from drift import BASELINES, Scan, groups_of
from oracles.paper import stream_pairs
from results import BEAM, assert_same_result, notes

CHOICES = {
    "sky": {"fringe_rate": "sky"},
    "tophat": {"fringe_rate": "tophat"},
    "range": {"fringe_rate": "-4:0.3"},
    "average": {"time_average": 600},
    "both": {"fringe_rate": "tophat", "time_average": 600},
    "neither": {},
}
STEPS = [(name, notch) for name in CHOICES for notch in (None, 0.01) if notch or CHOICES[name]]


def drifting(**options):
    usual = {"side": 2, "times": 120, "integration_time": 90, "channels": 48, "drifting": True}
    return simulate.redundant_array(**usual | options)


@pytest.mark.parametrize(
    ("layout", "steps"),
    list(zip(itertools.cycle(LAYOUTS), STEPS)),
    ids=lambda x: "-".join(map(str, x)),
)
def test_a_run_is_the_sum_over_pairs_of_dense_operators(layout, steps, monkeypatch):
    (splits, copies, pairing), rng, opened = layout, np.random.default_rng(1), []
    scan = Scan([BASELINES["east"]], 48, 200.0, 6, copies, first_lst=6.0)
    scan.roughen(rng)
    roots = scan.sky_roots()
    data = scan.sky(roots, rng) + scan.noise(rng)
    original = TimeOperator.modes
    monkeypatch.setattr(TimeOperator, "modes", lambda *a: opened.append(original(*a)) or opened[-1])
    options = CHOICES[steps[0]] | {"notch": steps[1], "pairs": pairing, "interleave": splits}
    found, unit = groups_of(scan.run(data, **options))

    (modes,) = opened
    z, response, noise = {}, {}, {}
    for s, b in np.ndindex(splits, copies):
        u = (scan.nsamples * ~scan.flags)[s::splits, b, 0].astype(float)
        root, notch = np.sqrt(u)[:, None], modes.notch[s]
        removal = np.eye(len(u)) - notch @ np.linalg.pinv(root * notch) * root.T
        operator = modes.weights[s].conj().T * u @ removal
        z[s, b] = operator @ np.fft.fftshift(np.fft.fft(data[s::splits, b], norm="ortho"), axes=1)
        response[s, b] = operator @ roots[0][s::splits]
        noise[s, b] = operator / np.where(u > 0, u, 1) @ operator.conj().T
    pairs = list(stream_pairs(splits, copies, pairing))
    weight = sum(np.vdot(response[a], response[b]).real for a, b in pairs) / unit
    power = sum(np.sum(z[a].conj() * z[b], axis=0) for a, b in pairs) / weight
    sigma = np.sqrt(sum(np.vdot(noise[a], noise[b]).real for a, b in pairs) / 2) / weight
    # The response here is that of sources. All else is exact.
    ratio = float(found.sigma_noise.mean() / sigma)
    assert ratio == pytest.approx(1, abs=2e-3)
    np.testing.assert_allclose(found.sigma_noise, ratio * sigma, 1e-7)
    assert_within_errors(found.power, ratio * power.real, found.sigma, 1e-6)
    assert_within_errors(found.power_imag, ratio * power.imag, found.sigma, 1e-6)


def test_the_simulated_sky_is_recovered_in_a_real_band():
    uvdata = drifting(channels=256, signal_power=1e10, flagged_channels=[100, 101, 160])
    result = estimate(uvdata, beam=BEAM, fringe_rate="sky", notch=0.01, inpaint=True, pairs="all")
    groups = result["band0/groups"].to_dataset()
    assert groups.power.where(abs(groups.delay) > 800).mean() == pytest.approx(1e10, rel=0.07)
    assert result.attrs["verdict"] == "sound"
    assert 0.5 < groups.signal_kept.max() < 0.8
    drift = result["band0/drift"].isel(pol=0, group=int(groups.baseline_east.argmax("group")))
    peaks = [int(x.argmax("rate")) for x in (drift.fringe_power.sum("delay"), drift.fringe_weight)]
    np.testing.assert_allclose(peaks, drift.sky_profile.argmax("rate"), atol=3)


@pytest.mark.parametrize("options", [{}, {"fringe_rate": "sky"}, {"time_average": 600}])
def test_the_notch_removes_crosstalk(options):
    uvdata = drifting(crosstalk=1e4, foregrounds=False, flag_fraction=0.1)
    options = options | {"beam": BEAM, "pairs": "all", "interleave": 4}
    assert not null_test(estimate(uvdata, **options)["band0"]).passed.any()
    result = estimate(uvdata, **options, notch=0.01)
    assert null_test(result["band0"]).passed.all()
    assert result.attrs["verdict"] == "sound"
    groups = result["band0/groups"]
    assert (groups.p_diff / groups.sigma_noise).std() == pytest.approx(1, abs=0.2)


def test_conjugated_data_are_noticed():
    uvdata = drifting()
    assert "conjugated" not in notes(estimate(uvdata, beam=BEAM, fringe_rate="sky"))
    uvdata.data_array = uvdata.data_array.conj()
    result = estimate(uvdata, beam=BEAM, fringe_rate="sky")
    assert (result.attrs["verdict"], "conjugated" in notes(result)) == ("do not use", True)


def test_a_group_that_keeps_almost_nothing_is_left_out():
    uvdata = drifting()
    result = estimate(uvdata, beam=BEAM, fringe_rate="-1.5:-0.6", pairs="all")
    groups = result["band0/groups"].to_dataset().isel(pol=0)
    lost = groups.signal_kept < 0.01
    assert 0 < lost.sum() == notes(result)["signal_lost"] < len(lost)
    np.testing.assert_array_equal(groups.power.isnull().all("delay"), lost)
    with pytest.raises(InputError, match="almost none of the sky"):
        estimate(uvdata, beam=BEAM, fringe_rate="2:3")


def test_segments_do_not_depend_on_blocks_threads_or_rephasing(tmp_path, monkeypatch):
    uvdata = drifting(times=200, integration_time=200, channels=24, flagged_channels=[9])
    uvdata.select(times=np.delete(np.unique(uvdata.time_array), slice(21, 44)), run_check=False)
    options = {"beam": BEAM, "fringe_rate": "sky", "notch": 0.01, "inpaint": True}
    options |= {"covariance": True, "bootstrap": "baselines", "resamples": 20}
    whole = estimate(uvdata, **options, threads=1)
    unphased = estimate(uvdata, **options, rephase=False)["band0/groups"]
    assert_within_errors(unphased.power, whole["band0/groups"].power, unphased.sigma, 1e-6)
    monkeypatch.setattr("delayspec._run.sweeps._BLOCK_BYTES", 1)
    assert_same_result(estimate(uvdata, **options, out=tmp_path / "r.nc"), whole)


def test_two_nights_are_crossed_by_lst():
    even, odd = (drifting(signal_power=1e10, foregrounds=False, night=n) for n in (0, 1))
    groups = estimate(even, cross=odd, beam=BEAM, fringe_rate="tophat")["band0/groups"]
    assert groups.power.mean() == pytest.approx(1e10, rel=0.15)


def test_without_a_beam_the_loss_is_unknown(uvdata):
    result = estimate(uvdata, time_average=40)
    assert {"unknown_signal_loss", "no_time_bootstrap"} <= notes(result).keys()
    plain = estimate(uvdata)["band0/groups"].sigma_noise
    np.testing.assert_allclose(plain / result["band0/groups"].sigma_noise, 2**0.5, 0.01)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"fringe_rate": "sky", "beam": None}, "needs --beam"),
        ({"notch": 0.01, "keep": "pairs"}, "no meaning"),
        ({"fringe_rate": "best"}, "sky, tophat"),
        ({"fringe_rate": "1:-1"}, "reversed"),
        ({"time_average": 0}, "positive"),
        ({"max_signal_loss": 0.5}, "needs"),
    ],
)
def test_refusals(uvdata, options, words):
    with pytest.raises(InputError, match=words):
        estimate(uvdata, **{"beam": BEAM} | options)


@pytest.mark.parametrize("margin", [0, 0.5])
def test_cells_of_scattered_flags_sum_as_single_times_do(margin):
    """A cell has a filled row for every channel, and so goes through whole matrices."""
    uvdata = drifting(times=64, integration_time=1, channels=75)
    uvdata.flag_array[:] = np.random.default_rng(0).random(uvdata.flag_array.shape) < 0.06
    options = {"inpaint": True, "channels": "6:69", "fit_margin": margin, "beam": BEAM}
    plain, mixed = (
        estimate(uvdata, **options, **extra)["band0/groups"] for extra in ({}, {"time_average": 64})
    )
    outside = abs(plain.delay) > 1200
    shapes = [(x.sigma_noise / x.sigma_noise.mean("delay"))[..., outside] for x in (plain, mixed)]
    np.testing.assert_allclose(*shapes, 0.01)


@pytest.mark.parametrize("with_gaps", [False, True])
def test_p_diff_does_not_need_the_response(monkeypatch, with_gaps):
    uvdata = drifting(times=32, flag_fraction=0.03, foregrounds=not with_gaps)
    options = {"beam": BEAM, "inpaint": True, "fringe_rate": "sky"}
    if with_gaps:
        # With the same gaps in both splits, filling commutes with taking their difference.
        gaps = np.random.default_rng(0).random((16, uvdata.Nbls, uvdata.Nfreqs, 1)) < 0.06
        gaps[:, uvdata.ant_1_array[: uvdata.Nbls] == uvdata.ant_2_array[: uvdata.Nbls]] = False
        uvdata.flag_array |= gaps.repeat(2, axis=0).reshape(uvdata.flag_array.shape)
        options["rephase"] = False
    found = estimate(uvdata, **options)["band0/groups"]
    monkeypatch.setattr(
        mixed_power, "replace", lambda x, **new: replace(x, **new | {"only_ratio": False})
    )
    right = estimate(uvdata, **options)["band0/groups"]
    assert_within_errors(found.p_diff, right.p_diff, right.sigma_noise, 1e-9)


@pytest.mark.parametrize("splits", [2, 5])
def test_p_diff_of_filled_spectra_is_a_draw_of_the_noise(splits):
    """Splits are filled apart and then differenced, so foregrounds must cancel in their gaps."""
    uvdata = drifting(side=3, times=60, integration_time=10, channels=96)
    uvdata.flag_array |= np.random.default_rng(0).random(uvdata.flag_array.shape) < 0.1
    options = {"inpaint": True, "time_average": 20 * splits, "interleave": splits}
    groups = estimate(uvdata, beam=BEAM, **options)["band0/groups"].to_dataset()
    scores = (groups.p_diff / groups.sigma_noise).where(abs(groups.delay) > 800)
    # About 900 of these are independent, so their RMS is known to 3%.
    assert float(np.sqrt((scores**2).mean())) == pytest.approx(1, abs=0.12)


@pytest.mark.parametrize(
    ("channels", "options"),
    [
        (17, {}),
        (61, {"interleave": 4, "delay_bin": 3}),
        (96, {"interleave": 1, "channels": "9:82", "fit_margin": 0.8}),
        (300, {"wedge_buffer": "none"}),
    ],
)
def test_the_noise_of_scattered_fills_is_that_of_the_whole_covariance(channels, options):
    """Without `covariance`, a segment keeps that noise only on the diagonals that bins need."""
    uvdata = drifting(channels=channels, times=240, flag_fraction=0.04, flagged_channels=[11])
    rng, shape = np.random.default_rng(0), uvdata.flag_array.shape
    uvdata.flag_array |= rng.random(shape) < 0.06
    uvdata.nsample_array *= rng.uniform(0.3, 1, shape)
    options = options | {"beam": BEAM, "fringe_rate": "sky", "inpaint": True, "pairs": "auto"}
    lean, whole = (estimate(uvdata, **options, covariance=kept)["band0"] for kept in (False, True))
    for level in ("groups", "folded", "spherical"):
        for name in ("sigma_noise", "sigma"):
            np.testing.assert_allclose(lean[level][name], whole[level][name], rtol=1e-10)
