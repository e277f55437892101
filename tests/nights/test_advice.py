"""The notes on a bad night agree with each other."""

import json

from delayspec import estimate, simulate
from delayspec._simulation import interference
from delayspec._simulation.nights import SimulatedNights
from results import BEAM, notes


def test_all_notes_point_to_the_bad_night_and_none_is_left_without_it(
    tmp_path, offline, monkeypatch
):
    # The usual interference makes bins fail on most seeds, but not on all.
    monkeypatch.setattr(interference, "_UNFLAGGED_SIGMAS", 200.0)
    shape = {"nights": 4, "times": 60, "channels": 48}
    files, gains, flags = simulate.write_nights(tmp_path, **shape, spoiled={1: "interference"})
    given = {"calibration": gains, "flags": flags, "beam": BEAM, "inpaint": True}
    spoiled = estimate(files, **given, stack_nights=True)
    texts = {note["kind"]: note["text"] for note in json.loads(spoiled.attrs["notes"])}
    assert "leave out the faulty night" in texts["inconsistent_bins"]
    cured = estimate(files, **given, stack_nights=True, exclude_nights=2458102)
    assert (cured.attrs["verdict"], "unused_flags" in notes(cured)) == ("sound", False)


def test_the_cure_repeats_the_nights_that_are_already_left_out():
    season = SimulatedNights(nights=5, times=40, channels=48, spoiled={3: "noise"})
    names, given = season.names, {"inpaint": True, "stack_nights": True}
    result = estimate(season.calibrated(), **given, exclude_nights=names[0])
    assert f"--exclude-nights {names[0]},{names[3]}." in result.attrs["notes"]


def test_nights_in_both_lists_of_cross_are_noted():
    season = SimulatedNights(nights=2, times=20, channels=32, flag_fraction=0)
    result = estimate(season.calibrated(0), cross=season.calibrated(1), stack_nights=True)
    assert notes(result)["nights_in_both_splits"] == 2
