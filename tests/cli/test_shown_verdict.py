"""The tests of the data, as the terminal, the report, its figures and the exports show them."""

import json
import re
from pathlib import Path

import h5py
import numpy as np
import pytest

from delayspec import estimate, open_result, plot, simulate
from delayspec._base.notes.outcomes import TESTS, stored_outcomes
from delayspec._base.notes.verdict import BEYOND_THE_TESTS, MEANINGS, UNTESTED
from delayspec._output.plots import systematics
from delayspec._output.plots.common import detached_axes
from delayspec._output.report import page
from delayspec._verdict.of_results import spectrum_of
from delayspec._verdict.scores import Scores
from results import BEAM

DATA = Path(__file__).parents[1] / "data"
REFLECTION_NS, REFLECTION, ANTENNAS = 2400, 1e-2, (2, 3)


def observation(**settings):
    return simulate.redundant_array(side=2, times=12, channels=64, **settings)


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    """A run with a strong signal, which widens the imaginary part."""
    path = tmp_path_factory.mktemp("clean") / "clean.nc"
    estimate(observation(signal_power=3e9), beam=BEAM, out=path)
    return path


@pytest.fixture(scope="module")
def reflected(tmp_path_factory):
    uvdata = observation(nsamples=1e5)
    gain = 1 + REFLECTION * np.exp(2j * np.pi * uvdata.freq_array * REFLECTION_NS * 1e-9)
    uvdata.data_array[np.isin(uvdata.ant_1_array, ANTENNAS), :, 0] *= gain
    uvdata.data_array[np.isin(uvdata.ant_2_array, ANTENNAS), :, 0] *= gain.conj()
    path = tmp_path_factory.mktemp("reflected") / "reflected.nc"
    estimate(uvdata, beam=BEAM, out=path)
    return path


@pytest.fixture
def report(cli, tmp_path, monkeypatch):
    """Gives what `report` prints, and its page. Other tests render the figures, which is slow."""
    monkeypatch.setattr(page, "png", lambda figure: "")

    def written(path):
        status, printed, _ = cli("report", path, "--out", tmp_path / "page.html", "--overwrite")
        assert status == 0
        return printed + (tmp_path / "page.html").read_text("utf-8")

    return written


def levels_of(path):
    band = open_result(path)["band0"]
    return {name: node.to_dataset().isel(pol=0) for name, node in band.children.items()}


def shaded(ax, places):
    """Return which of these places on the horizontal axis are shaded as masked."""
    spans = [patch for patch in ax.patches if patch.get_facecolor()[1] == 0]
    edges = np.reshape([(span.get_x(), span.get_x() + span.get_width()) for span in spans], (-1, 2))
    return ((edges[:, :1] < places) & (places < edges[:, 1:])).any(axis=0)


def test_terminal_and_report_list_every_test_with_its_outcome_and_size(cli, report, reflected):
    tests = stored_outcomes(open_result(reflected).attrs)
    assert [test["name"] for test in tests] == [name for name in TESTS if name != "nights_agree"]
    assert {"passed", "failed"} <= {test["outcome"] for test in tests}
    text, printed = report(reflected), cli("info", reflected)[1]
    rows = re.findall(r'"whole">([a-z ]+)</td><td>(.*?)</td><td.*?>(.*?)</td>', text)
    assert "<code>--exclude-antennas</code> 2,3" in text
    assert rows == [(test["outcome"], test["title"], test["size"]) for test in tests]
    for test in tests:
        outcome = test["outcome"].replace("failed", "FAILED")
        assert re.search(f"{test['title']} +{outcome} +{re.escape(test['size'][:15])}", printed)


def test_a_clean_detection_raises_no_alarm_but_names_what_it_cannot_rule_out(cli, report, clean):
    text, printed = report(clean), cli("info", clean)[1]
    assert "Verdict: sound" in printed
    assert BEYOND_THE_TESTS in printed
    assert BEYOND_THE_TESTS.replace("'", "&#39;") in text
    assert "holds power above the noise" in text
    assert not re.search('class="(warning|failed|masked)"|differs from noise', text)
    assert 0.6 < float(re.search(r"imaginary part has (\S+) of the predicted", text)[1]) < 1.3


@pytest.mark.parametrize("name", ["format_1.nc", "format_2.nc"])
def test_results_of_earlier_releases_are_not_said_to_have_passed(cli, report, name):
    text = report(DATA / name)
    assert UNTESTED in text
    assert UNTESTED in cli("info", DATA / name)[1]
    assert MEANINGS["sound"] not in text
    assert "Tests of the data" not in text
    assert "The most sensitive redundant group" in text


def test_the_groups_leave_the_clean_range_only_where_a_reflection_is(clean, reflected):
    for path in (clean, reflected):
        levels, options = levels_of(path), json.loads(open_result(path).attrs["options"])
        halves, masked = spectrum_of("", levels, options).halves, levels["spherical"].masked.values
        figure = systematics.groups_by_bin(halves, Scores.of(halves, 1, 1), masked)
        real = figure.axes[0]
        k, scores = np.ma.vstack([points.get_offsets() for points in real.collections]).T
        assert scores.count() == halves.has_data.sum()
        assert np.abs(scores).max() < real.get_ylim()[1]
        outside = (np.abs(scores) > real.patches[0].get_height() / 2).filled(False)
        assert outside.any() == masked.any() == (path == reflected)
        assert shaded(real, k.data[outside]).all()
        np.testing.assert_array_equal(shaded(real, levels["spherical"].k.values), masked)


def test_the_autos_name_the_antennas_of_a_reflection_and_peak_at_its_delay(clean, reflected):
    def named(path):
        ax = systematics.autos_by_delay(levels_of(path)["autos"], [], detached_axes())
        return {line.get_label(): line for line in ax.lines if line.get_label()[:7] == "antenna"}

    assert not named(clean)
    lines = named(reflected)
    assert sorted(lines) == [f"antenna {antenna}" for antenna in ANTENNAS]
    for line in lines.values():
        delays, amplitudes = line.get_data()
        assert abs(delays[amplitudes.argmax()] - REFLECTION_NS) < delays[1] - delays[0]
        assert amplitudes.max() == pytest.approx(REFLECTION, rel=0.15)


def test_plots_shade_the_masked_bins_and_delays_and_no_others(reflected):
    levels = levels_of(reflected)
    for draw, level, axis in (
        (plot.delta_squared, levels["spherical"], "k"),
        (plot.spectrum, levels["groups"].isel(group=0), "delay"),
    ):
        assert 0 < level.masked.sum() < level.masked.size
        ax = draw(level, ax=detached_axes())
        np.testing.assert_array_equal(shaded(ax, level[axis].values), level.masked)


def test_a_band_whose_limits_are_all_masked_does_not_vanish_from_the_overview(reflected):
    result = open_result(reflected)
    result["band0/spherical"].masked.values[:] = True
    (cross,) = plot.limits_by_redshift(result, ax=detached_axes()).lines
    assert cross.get_label() == "every limit is masked"
    assert list(cross.get_xdata()) == [result["band0/spherical"].attrs["redshift"]]


def test_exports_give_the_verdict_and_say_how_limits_are_masked(
    cli, clean, reflected, tmp_path, caplog
):
    result = open_result(reflected)
    for level, name, mark in (("spherical", "x.csv", "column"), ("groups", "x.h5", "statistic")):
        assert cli("export", reflected, "--level", level, "--out", tmp_path / name)[0] == 0
        masked, errors = result["band0"][level].masked.values, caplog.text
        caplog.clear()
        assert f"Masked limits: {masked.sum()} of {masked.size}." in errors
        assert f"{mark} `masked`" in errors
        assert f'"{result.attrs["verdict"]}"' in errors
    with h5py.File(tmp_path / "x.h5") as file:
        assert f"Verdict: {result.attrs['verdict']}" in file.attrs["history"]
        np.testing.assert_array_equal(file["stats_masked_0"][..., 0].real, masked[0])
    assert cli("export", clean, "--out", tmp_path / "clean.csv")[0] == 0
    assert not caplog.records


@pytest.mark.parametrize("route", ["autos", "differences"])
def test_a_sky_that_moves_between_the_splits_does_not_raise_the_drawn_t_sys(route):
    uvdata = simulate.redundant_array(side=2, times=32, integration_time=90, channels=64)
    stored = estimate(uvdata, noise=route)["band0/noise"].to_dataset().isel(pol=0)
    drawn = page._at_high_delay(stored, route == "differences")

    def ratio(noise):
        return float(np.sqrt((noise.t_sys_differences**2).mean() / (noise.t_sys_autos**2).mean()))

    assert ratio(stored) > 1.2
    assert ratio(drawn) == pytest.approx(1, abs=0.05)
    assert drawn.noise_ratio.median() == pytest.approx(1, abs=0.1)


@pytest.mark.slow
def test_the_hera_files_get_the_verdict_that_the_guide_explains(hera):
    def run(**options):
        result = estimate(**hera | {"channels": "0:150", "inpaint": True} | options)
        tests = stored_outcomes(result.attrs)
        return result, {test["name"] for test in tests if test["outcome"] == "failed"}

    result, failed = run()
    spherical = result["band0/spherical"].to_dataset().isel(pol=0)
    assert result.attrs["verdict"] == "caution"
    assert {"groups_agree", "not_negative", "reflections", "redundancy"} <= failed
    assert spherical.masked.sel(k=slice(0.5, 0.8)).all()
    assert not spherical.masked.sel(k=slice(1, None)).any()
    # HERA's 150 m cables reflect at about 1200 ns.
    assert 1150 < int(re.search(r"reflection at (\d+) ns", result.attrs["notes"])[1]) < 1300
    assert run(exclude_delays="850:1400")[1] == {"redundancy"}
    assert run(exclude_delays="850:1400", baseline_length="20:40")[0].attrs["verdict"] == "sound"
