"""`delayspec init`, the grouped help of `run`, and `--version`."""

import re
import tomllib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from delayspec import __version__, _core, estimate, open_result, simulate
from delayspec._base.settings import values
from delayspec._base.settings.options import FIELDS, flag, stages
from delayspec._output.cli.init import bands
from delayspec._selection.channels import choose_bands
from results import BEAM

pytestmark = pytest.mark.usefixtures("offline")


@pytest.fixture(autouse=True)
def _in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def written(path):
    return tomllib.loads(path.read_text())


def test_a_season_goes_from_init_to_a_far_deeper_limit(cli, tmp_path):
    shape = {"nights": 4, "times": 80, "integration_time": 100, "channels": 64}
    files, gains, flags = simulate.write_nights("raw", **shape)
    tables = ("--calibration", *gains, "--flags", *flags)
    assert cli("init", *files, *tables, "--beam", BEAM)[0] == 0
    options = written(tmp_path / "delayspec.toml")
    assert options["files"] == ["raw/zen.245810*.uvh5"]
    assert (options["stack_nights"], options["fringe_rate"], options["notch"]) == (
        True,
        "sky",
        0.01,
    )
    assert cli("run", "--config", "delayspec.toml")[0] == 0
    plain = estimate(files, calibration=gains, flags=flags, beam=BEAM, inpaint=True)
    with open_result("result.nc") as result:
        assert result.attrs["verdict"] == "sound"
        ratio = plain["band0/spherical"].sigma_noise / result["band0/spherical"].sigma_noise
    assert ratio.median() > 3


def test_bands_avoid_fm_radio_and_wide_gaps(cli, tmp_path):
    uvdata = simulate.redundant_array(side=2, times=4, channels=512, first_frequency=90e6)
    mhz = uvdata.freq_array / 1e6
    uvdata.flag_array[:, (abs(mhz - 120) < 1) | (abs(mhz - 133) < 0.2)] = True
    uvdata.write_uvh5("a.uvh5", run_check=False)
    status, printed, _ = cli("init", "a.uvh5")
    assert (status, "no beam" in printed) == (0, True)
    options = written(tmp_path / "delayspec.toml")
    edges = values.bands("band", options["band"])
    np.testing.assert_allclose(edges, [(108, 119), (121, 130.5), (130.5, 140)], atol=0.15)
    assert not options.keys() & {"beam", "fringe_rate", "notch", "stack_nights"}


def test_every_commented_option_works_once_it_is_switched_on(cli, tmp_path):
    uvdata = simulate.redundant_array(
        side=2, times=40, integration_time=100, channels=32, pols=("xx", "yy")
    )
    uvdata.write_uvh5("a.uvh5", run_check=False)
    assert cli("init", "a.uvh5", "--beam", BEAM)[0] == 0
    path = tmp_path / "delayspec.toml"
    path.write_text(re.sub(r"(?m)^# (\w+ = )", r"\1", path.read_text()))
    assert {"notch", "pol", "windows", "cosmic_variance"} <= written(path).keys()
    assert cli("run", "--config", path)[0] == 0


@pytest.mark.parametrize("name", ['a "b"\n# c\\.uvh5', "~é [1]*\x7f.uvh5"])
@pytest.mark.parametrize("out", ["here.toml", "sub/there.toml"])
def test_any_name_of_a_file_survives(cli, tmp_path, uvdata, name, out):
    (tmp_path / "sub").mkdir()
    uvdata.write_uvh5(tmp_path / name, run_check=False)
    assert cli("init", tmp_path / name, "--out", out)[0] == 0
    assert cli("run", "--config", out)[0] == 0


def test_a_pattern_never_takes_in_other_files(cli, tmp_path):
    files, gains, _ = simulate.write_nights("raw", nights=2, times=12, channels=32)
    chosen = [files[0], *files[2:]]
    assert cli("init", *chosen, "--calibration", *gains)[0] == 0
    assert written(tmp_path / "delayspec.toml")["files"] == list(map(str, chosen))


def test_refusals_write_nothing(cli, tmp_path, uvdata):
    files, _, _ = simulate.write_nights("raw", nights=2, times=12, channels=32)
    uvdata.flag_array[:] = True
    uvdata.write_uvh5("flagged.uvh5", run_check=False)
    (tmp_path / "old.toml").write_text("seed = 1")
    for words, reason in [
        (["missing.uvh5"], "missing.uvh5"),
        (["flagged.uvh5"], "nearly all channels are flagged"),
        ([*files, "--beam", BEAM], "uncalib"),
        (["flagged.uvh5", "--out", "old.toml"], "--overwrite"),
        (["flagged.uvh5", "--out", "flagged.uvh5", "--overwrite"], "input"),
    ]:
        status, _, errors = cli("init", *words)
        assert (status, reason in errors) == (2, True), errors
    assert [path.read_text() for path in tmp_path.glob("*.toml")] == ["seed = 1"]


@given(
    st.integers(0, 2**32),
    st.sampled_from([1e3, 40e3, 97656.25, 492610.8, 1562500.0]),
    st.integers(2, 900),
)
def test_the_text_of_a_band_gives_back_its_channels(seed, spacing, channels):
    rng = np.random.default_rng(seed)
    freqs = rng.uniform(50e6, 200e6) + spacing * np.arange(channels)
    freqs[channels // 2 :] += 7.3 * spacing * (seed % 2) * (channels > 8)
    flagged = np.repeat(rng.random(channels) < 0.1, rng.integers(1, 20))[:channels] * 1.0
    for band in bands.choose(freqs, flagged):
        (found,) = choose_bands(freqs, values.bands("band", band.text()), ())
        np.testing.assert_array_equal(found, band.freqs)


def test_the_help_leads_with_an_example_and_lists_each_option_under_its_stage(cli):
    status, text, _ = cli("run", "--help")
    sections = dict(re.findall(r"(?ms)^(\w[\w ]+):\n(.*?)(?=^\w|\Z)", text))
    assert (status, list(sections)) == (0, ["Examples", *stages(), "Other"])
    for title, names in stages().items():
        listed = re.findall(r"(?m)^  (--[\w-]+)", sections[title])
        assert listed == [flag(name) for name in names if name != "files"]
    assert [name for names in stages().values() for name in names] == list(FIELDS)


def test_the_version_names_the_instruction_set(cli):
    expected = f"delayspec {__version__} (instruction set {_core.instruction_set()}: "
    assert cli("--version")[1].startswith(expected)
