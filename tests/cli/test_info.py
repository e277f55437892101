"""`delayspec info` on several files."""

import re

import numpy as np
import pytest
from pyuvdata import UVFlag

from delayspec import simulate
from delayspec._simulation.nights import SimulatedNights

TINY = {"times": 20, "channels": 16}


@pytest.fixture(scope="module")
def season(tmp_path_factory):
    return simulate.write_nights(tmp_path_factory.mktemp("season"), nights=3, files=2, **TINY)


def row_of(night, output):
    (row,) = (line for line in output.splitlines() if line.startswith(str(night)))
    return row


def write(nights, folder):
    paths = [folder / f"{index}.uvh5" for index in range(len(nights))]
    for night, path in zip(nights, paths, strict=True):
        night.write_uvh5(path, run_check=False)
    return paths


def test_a_season_is_summarised_by_night(cli, season):
    files, gains, flags = season
    status, output, _ = cli("info", *files, *gains, *flags)
    assert status == 0
    assert "6 files of simulated, in 3 nights" in output
    third = SimulatedNights(nights=3, **TINY).calibrated()[2]
    (absent,) = set(range(7)) - set(third.get_ants())
    assert f"{absent} on 2458103" in output
    words = row_of(2458103, output).split()
    assert words[1:3] == ["2", str(third.Ntimes)]
    assert words[-3:] == ["6", "0.0%", f"{UVFlag(flags[2]).flag_array.mean():.1%}"]
    hours = [float(hour) for hour in words[3].split("–")]
    np.testing.assert_allclose(hours, third.lst_array[[0, -1]] * 12 / np.pi, atol=0.01)
    assert "--stack-nights" in output
    assert "3 of gains (for --calibration), 3 of flags (for --flags)" in output
    assert "sample" not in output


def test_nights_that_do_not_repeat_are_not_told_to_stack(cli, season, tmp_path):
    assert "--stack-nights" not in cli("info", *season[0][:2])[1]
    early = SimulatedNights(nights=1, **TINY).calibrated()[0]
    late = SimulatedNights(nights=2, start=3600, **TINY).calibrated()[1]
    output = cli("info", *write([early, late], tmp_path))[1]
    assert "different LSTs" in output
    assert "--stack-nights" not in output


def test_a_file_of_two_nights_counts_in_both_and_lsts_may_wrap(cli, tmp_path):
    nights = SimulatedNights(nights=3, start=-5.78 * 3600, **TINY).calibrated()
    nights[1].flag_array[:] = True
    both = nights[0].fast_concat(nights[1], "blt", run_check=False)
    output = cli("info", *write([both, nights[2]], tmp_path))[1]
    assert row_of(2458101, output).endswith(f"{nights[0].flag_array.mean():.1%}")
    assert row_of(2458102, output).endswith("100.0%")
    assert re.search(r"23\.9\d–0\.0\d", row_of(2458103, output))


def test_many_nights_fit_a_screen_and_their_flags_are_sampled(cli, tmp_path, monkeypatch):
    nights = SimulatedNights(nights=31, times=4, channels=16).calibrated()
    nights[17].flag_array[:] = True
    monkeypatch.setattr("delayspec._output.cli.info.occupancy._BUDGET", 3000)
    output = cli("info", *write(nights, tmp_path))[1]
    assert len(output.splitlines()) <= 30
    assert "2458101–2458104" in output
    assert "2458118 (100.0%)" in output
    assert "from a sample" in output


def test_unreadable_files_are_named_after_the_summary(cli, season, tmp_path):
    (broken := tmp_path / "broken.uvh5").write_bytes(season[0][0].read_bytes()[:5000])
    status, output, errors = cli("info", broken, *season[0], tmp_path / "absent")
    assert status == 2
    assert "6 files of simulated" in output
    assert all(words in errors for words in ("broken.uvh5", "absent", "2 of 8 files"))


def test_one_file_keeps_its_page_and_gains_alone_are_explained(cli, season):
    files, gains, _ = season
    assert "clean bands" in cli("info", files[0], gains[0])[1]
    assert "--calibration" in cli("info", gains[0])[2]
    assert "--calibration" in cli("info", *gains)[1]
    assert "only to measurement sets" in cli("info", *files, "--data-column", "DATA")[2]
