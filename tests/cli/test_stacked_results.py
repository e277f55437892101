"""Whatever takes a result takes one of stacked nights."""

import importlib.util
import re
from pathlib import Path

import numpy as np
import pytest

from availability import missing
from delayspec import InputError, Likelihood, combine, compare, estimate, open_result
from delayspec._output.plots import nights as night_plots
from delayspec._output.plots.common import detached_axes
from delayspec._simulation.nights import SimulatedNights

OPTIONS = {"beam": "gaussian:10", "inpaint": True, "fringe_rate": "sky", "windows": "beam"}
SMALL = {"times": 60, "channels": 48}


@pytest.fixture(scope="module")
def nights():
    return SimulatedNights(nights=7, **SMALL).calibrated()


@pytest.fixture(scope="module")
def stacks(nights, tmp_path_factory):
    folder = tmp_path_factory.mktemp("stacks")
    for name, chosen in (("a.nc", nights[:3]), ("b.nc", nights[3:])):
        estimate(chosen, stack_nights=True, out=folder / name, **OPTIONS)
    return folder / "a.nc", folder / "b.nc"


def page_text(path):
    return re.sub(r"base64,[^\"]+", "", path.read_text())


def test_the_report_shows_the_nights_and_marks_a_bad_one(cli, tmp_path):
    spoiled = SimulatedNights(nights=4, spoiled={1: "noise"}, **SMALL).calibrated()
    estimate(spoiled, stack_nights=True, inpaint=True, out=tmp_path / "result.nc")
    assert cli("report", tmp_path / "result.nc")[0] == 0
    page = page_text(tmp_path / "result.html")
    assert 'alt="Whether the data integrate down' in page
    assert "The verdict names 2458102." in page
    assert re.findall(r"<td>(✕ )?245810\d</td>", page) == ["", "✕ ", "", ""]


def test_equal_nights_follow_the_ideal_curve():
    equal = {"flag_fraction": 0, "uneven": False, "lst_offset": 0, "foregrounds": False}
    season = SimulatedNights(nights=8, times=24, channels=48, **equal).calibrated()
    result = estimate(season, stack_nights=True, interleave=2)
    level = result["band0/integration"].to_dataset().isel(pol=0)
    lines = {
        line.get_label(): dict(line.get_xydata().tolist())
        for line in night_plots.integration(level, detached_axes()).lines
    }
    for count in (4, 8):
        assert lines["noise error"][count] == pytest.approx(lines["ideal"][count], rel=0.02)
    assert list(lines["measured scatter"].values()) == level.scatter_high_delay.values.tolist()
    # Two nights have 2 products of different nights, and eight have 56.
    ideal = night_plots.ideal_error(np.array([2, 8]), 8)
    assert ideal[0] / ideal[1] == pytest.approx(np.sqrt(56 / 2))


def test_info_export_compare_and_the_likelihood_take_a_stack(cli, stacks, tmp_path):
    assert "sigma_high_delay" in cli("info", stacks[0])[1]
    for name in ("limits.csv", "limits.npz", "groups.h5"):
        assert cli("export", stacks[0], "--out", tmp_path / name)[0] == 0
    assert cli("compare", *stacks, "--out", tmp_path / "page.html")[0] == 0
    with pytest.raises(InputError, match="share data"):
        compare(stacks[0], stacks[0])
    likelihood = Likelihood(stacks[1])
    bright = 100 * likelihood.sigma.max()
    assert likelihood.log_likelihood(lambda k, z: 0 * k) > likelihood.log_likelihood(
        lambda k, z: bright + 0 * k
    )


@pytest.mark.parametrize("second_is_stacked", [True, False])
def test_combining_a_stack_adds_inverse_variances(nights, stacks, second_is_stacked):
    parts = [open_result(stacks[0]), open_result(stacks[1])]
    if not second_is_stacked:
        parts[1] = estimate(nights[3:], **OPTIONS)
    both = combine(parts)
    best = sum(part["band0/groups"].sigma_noise ** -2 for part in parts) ** -0.5
    np.testing.assert_allclose(both["band0/groups"].sigma_noise, best, rtol=0.01)
    assert "nights" not in both["band0"].children
    assert "stacks_combined" in both.attrs["notes"]


@pytest.mark.slow
def test_three_real_nights_stack():
    package = importlib.util.find_spec("hera_cal")
    if not package:
        missing("needs the extra [peers]")
    files = sorted(Path(package.origin).parent.glob("data/zen.245804[345].4*.xx.HH.XRAA.uvh5"))
    options = {"noise": "differences", "channels": "25:48", "lst": "0.9:1.3"}
    separate, stacked = (
        estimate(files, stack_nights=stack, **options)["band0"] for stack in (False, True)
    )
    assert stacked["nights"].night.values.tolist() == [2458043, 2458044, 2458045]
    assert not stacked["nights"].night_suspect.any()
    # Each LST has three pairs of nights. Apart, each night has one pair for every two times.
    gain = separate["groups"].sigma_noise / stacked["groups"].sigma_noise
    assert float(gain.median()) == pytest.approx(np.sqrt(3 / 1.5), rel=0.05)
    # Both see the same foregrounds.
    peaks = [band["groups"].power.max("delay") for band in (separate, stacked)]
    np.testing.assert_allclose(*peaks, rtol=0.1)
