"""Which nights the verdict names, for which fault, and whether its advice can be followed."""

import json

import numpy as np
import pytest

from cases import noise
from delayspec import InputError, estimate
from delayspec._input.offline import quiet_and_offline
from delayspec._simulation import telescope
from delayspec._simulation.nights import SimulatedNights
from delayspec._simulation.telescope import CHANNEL_WIDTH
from results import BEAM, assert_same_result, notes

STACK = {"beam": BEAM, "inpaint": True, "stack_nights": True}


@pytest.fixture(scope="module")
def clean():
    return SimulatedNights(nights=6, times=60, channels=48, integration_time=60).calibrated()


@pytest.fixture
def nights(clean):
    return [night.copy() for night in clean]


def crosses(night):
    return night.ant_1_array != night.ant_2_array


def rms(night):
    autos = np.median(abs(night.data_array[~crosses(night)]), axis=0)
    return autos / np.sqrt(CHANNEL_WIDTH * night.integration_time[0])


def text_of(result, kind):
    return next(note["text"] for note in json.loads(result.attrs["notes"]) if note["kind"] == kind)


def named(result):
    return np.flatnonzero(result["band0/nights"].night_suspect).tolist()


@pytest.mark.parametrize(("shallow", "autos"), [([1, 2, 3, 4, 5], 1.2), ([0], None)])
def test_no_night_is_blamed_because_the_noise_of_others_is_overrated(nights, shallow, autos):
    rng = np.random.default_rng(0)
    for night in (nights[index] for index in shallow):
        rows = crosses(night)
        night.data_array[rows] += 10 * rms(night) * noise(rng, night.data_array[rows].shape)
        night.nsample_array[rows] /= 101
    for night in nights:
        if autos:
            night.data_array[~crosses(night)] *= autos
        else:  # Foregrounds that drift between two times add to the differences of deep nights.
            times = np.unique(night.time_array, return_inverse=True)[1]
            night.data_array[crosses(night) & (times % 2 == 1)] += 1.5 * rms(night).mean()
    assert named(estimate(nights, noise=None if autos else "differences", **STACK)) == []


def test_a_wrong_phase_is_not_called_a_wrong_amplitude(nights):
    nights[2].data_array[crosses(nights[2])] *= np.exp(0.5j)
    # The difference of the two phasors is 2 sin(0.25).
    size = text_of(estimate(nights, **STACK), "night_gain").split("the others by ")[1][:2]
    assert int(size) == pytest.approx(49, abs=2)


def test_a_bright_burst_is_interference_and_no_wrong_gain(nights):
    night = nights[3]
    rows = crosses(night) & np.isin(night.time_array, np.unique(night.time_array)[20:30])
    night.data_array[rows, 24] += 1e5 * rms(night)[24]
    night.flag_array[rows, 24] = False
    result = estimate(nights, **STACK)
    assert abs(result["band0/nights"].night_gain[0, 3] - 1) > 0.1
    assert (named(result), "night_gain" in notes(result)) == ([3], False)


def test_the_advice_leaves_a_run_that_is_accepted(nights):
    first, second, third = nights[:3]
    second.data_array *= 1.5
    assert "--exclude-nights" not in text_of(estimate([first, second], **STACK), "night_gain")
    rows, rng = crosses(third), np.random.default_rng(0)
    third.data_array[rows] += 2 * rms(third) * noise(rng, third.data_array[rows].shape)
    advice = text_of(estimate([first, third], **STACK), "night_noise")
    assert f"--exclude-nights {int(third.time_array[0])}, and drop --stack-nights" in advice


def test_a_wrong_gain_is_found_where_only_two_nights_meet(nights):
    for index, night in enumerate(nights):
        with quiet_and_offline():
            night.select(times=np.unique(night.time_array)[20 * (index // 2) :][:12])
    assert named(estimate(nights, **STACK)) == []
    nights[0].data_array *= 1.5
    assert named(estimate(nights, **STACK)) == [0, 1]


@pytest.mark.parametrize("crossed", [False, True])
def test_nights_that_start_on_one_julian_date_have_names_of_their_own(monkeypatch, crossed):
    monkeypatch.setattr(telescope, "LONGITUDE", np.radians(116.67))
    monkeypatch.setattr(telescope, "_FIRST_DATE", 2458101.004)
    shape = {"nights": 5, "times": 20, "channels": 48, "uneven": False}
    nights = SimulatedNights(**shape, spoiled={2: "gain"}).calibrated()

    def run(nights, **options):
        lists = (nights[::2], nights[1::2]) if crossed else (nights, ())
        return estimate(lists[0], cross=lists[1], **STACK | options)

    result = run(nights)
    # The Julian date 2458102 starts at noon UTC on 14 December 2017.
    names = [2458101, 2017121412, 2017121511, 2458103, 2458104]
    assert result["band0/nights"].night.values.tolist() == names
    assert text_of(result, "night_gain").endswith("--exclude-nights 2017121511.")
    without = run(nights, exclude_nights=2017121511)
    assert without["band0/nights"].night.values.tolist() == [2458101, 2458102, 2458103, 2458104]
    if not crossed:
        assert_same_result(without, run([*nights[:2], *nights[3:]]))
    with pytest.raises(InputError, match="UTC: 2017121412, 2017121511"):
        run(nights, exclude_nights=2458102)


def test_a_night_is_excluded_whole_if_its_end_shares_a_file_with_the_next(monkeypatch):
    monkeypatch.setattr(telescope, "LONGITUDE", np.radians(116.67))
    monkeypatch.setattr(telescope, "_FIRST_DATE", 2458101.9995)
    first, *rest = SimulatedNights(nights=3, times=20, channels=48, uneven=False).calibrated()
    with quiet_and_offline():
        start, end = (
            first.select(times=times, inplace=False)
            for times in np.split(np.unique(first.time_array), 2)
        )
        assert (int(start.time_array[0]), int(end.time_array[0])) == (2458101, 2458102)
        joined = end.fast_concat(rest[0], "blt", run_check=False)
    result = estimate([start, joined, rest[1]], exclude_nights=2458101, **STACK)
    assert_same_result(result, estimate(rest, **STACK))


@pytest.mark.parametrize("shift", [0.3, 0.5])
def test_a_night_on_a_shifted_grid_of_channels_is_named(tmp_path, shift):
    files = []
    for index, night in enumerate(SimulatedNights(nights=3, times=8, channels=16).calibrated()):
        night.freq_array = night.freq_array + (index == 2) * shift * CHANNEL_WIDTH
        files.append(tmp_path / f"night{index}.uvh5")
        with quiet_and_offline():
            night.write_uvh5(files[-1], run_check=False)
    with pytest.raises(InputError, match=r"channels of \S*night2.uvh5 lie between"):
        estimate(files, stack_nights=True)
