"""What users do with --stack-nights and --exclude-nights, and what the run tells them."""

import json

import numpy as np
import pytest

from delayspec import InputError, estimate, simulate
from delayspec._base.notes.outcomes import TESTS
from delayspec._input.offline import quiet_and_offline
from delayspec._simulation.nights import SimulatedNights
from delayspec._simulation.raw_nights import write_simulated
from results import BEAM, assert_same_result, notes

STACK = {"beam": BEAM, "inpaint": True, "stack_nights": True}
SMALL = {"nights": 6, "times": 60, "channels": 48}


def text_of(result, kind):
    return next(note["text"] for note in json.loads(result.attrs["notes"]) if note["kind"] == kind)


def error_of(result):
    return float(result["band0/groups"].sigma_noise.isel(pol=0, group=0, delay=3))


@pytest.fixture(scope="module")
def season():
    return SimulatedNights(**SMALL, signal_power=1e8)


@pytest.fixture(scope="module")
def nights(season):
    return season.calibrated()


@pytest.fixture(scope="module")
def stacked(nights):
    return estimate(nights, **STACK)


def test_a_clean_season_is_sound_and_stores_each_night(season, nights, stacked):
    assert stacked.attrs["verdict"] == "sound"
    outcomes = {test["name"]: test["outcome"] for test in json.loads(stacked.attrs["tests"])}
    assert outcomes == dict.fromkeys(TESTS, "passed")
    level = stacked["band0/nights"].to_dataset().isel(pol=0)
    assert level.night.values.tolist() == season.names
    assert level.split.values.tolist() == list(range(6))
    crosses = nights[0].ant_1_array != nights[0].ant_2_array
    assert level.night_flag_fraction[0] == pytest.approx(nights[0].flag_array[crosses].mean(), 0.05)
    assert level.night_flag_fraction[2] > 0.2  # That night lacks an antenna.
    np.testing.assert_allclose(level.night_gain, 1, atol=0.03)
    np.testing.assert_allclose(level.night_noise_excess, 1, atol=0.15)
    assert (level.night_mismatch < 1e-3).all()


def test_the_integration_curve_is_that_of_runs_on_the_first_nights():
    nights = SimulatedNights(**SMALL, uneven=False, lst_offset=0).calibrated()
    options = STACK | {"baselines": "0_1,2_3"}
    curve = estimate(nights, **options)["band0/integration"].to_dataset().isel(pol=0)
    assert curve.n_nights.values.tolist() == [2, 3, 4, 6]
    for count in (2, 6):
        groups = estimate(nights[:count], **options)["band0/groups"].to_dataset()
        high = groups.where(abs(groups.delay) > 900)
        point = curve.sel(n_nights=count)
        # Fills lower the response and raise the noise a little, which the curve ignores.
        assert point.sigma_high_delay == pytest.approx(float(high.sigma_noise.median()), rel=0.1)
        assert point.scatter_high_delay == pytest.approx(float(high.power.std()), rel=0.2)


@pytest.mark.parametrize("options", [{}, {"fringe_rate": "sky"}, {"interleave": 4}], ids=str)
def test_separate_nights_say_how_much_deeper_a_stack_is(options):
    nights = SimulatedNights(**SMALL, uneven=False, lst_offset=0, flag_fraction=0).calibrated()
    separate = estimate(nights, beam=BEAM, **options)
    stack = estimate(nights, beam=BEAM, stack_nights=True, fringe_rate=options.get("fringe_rate"))
    promised = float(text_of(separate, "could_stack").split("about ")[1].split()[0])
    assert promised == pytest.approx(error_of(separate) / error_of(stack), abs=0.1)
    assert "could_stack" not in notes(stack) | notes(estimate(nights[0], beam=BEAM))


def test_raw_files_in_any_order_equal_calibrated_nights(season, stacked, tmp_path):
    files, gains, flags = write_simulated(season, tmp_path)
    raw = estimate(files[::-1], calibration=gains, flags=flags, **STACK)
    for name in ("power", "sigma_noise"):
        expected = stacked["band0/spherical"]
        difference = (raw["band0/spherical"][name] - expected[name]) / expected.sigma_noise
        assert abs(difference).max() < 1e-2  # The files hold single precision.


@pytest.mark.parametrize("stack", [True, False])
def test_excluding_a_night_equals_leaving_out_its_files(season, nights, stack):
    options = STACK | {"stack_nights": stack}
    expected = estimate([nights[0], *nights[2:]], **options)
    assert_same_result(estimate(nights, exclude_nights=season.names[1], **options), expected)
    with quiet_and_offline():
        in_one_file = nights[0].fast_concat(nights[1], "blt", run_check=False)
    result = estimate([in_one_file, *nights[2:]], exclude_nights=season.names[1], **options)
    assert_same_result(result, expected)
    assert notes(result) == notes(expected)


def test_the_lists_of_cross_are_the_splits(nights):
    crossed = estimate(nights[::2], cross=nights[1::2], **STACK)
    assert_same_result(crossed, estimate(nights, interleave=2, **STACK))


def test_lsts_may_wrap(nights, stacked):
    turned = [night.copy() for night in nights]
    turn = -float(np.median(nights[0].lst_array))
    for night in turned:
        night.time_array = night.time_array + turn / (2 * np.pi * 1.00273790935)
        night.lst_array = (night.lst_array + turn) % (2 * np.pi)
    assert np.ptp(turned[0].lst_array) > 6
    found, expected = (
        estimate(data, fringe_rate="sky", **STACK)["band0/spherical"] for data in (turned, nights)
    )
    assert abs((found.power - expected.power) / expected.sigma_noise).max() < 1e-2


def test_what_one_split_saw_alone_is_counted_and_left_out():
    first, second = SimulatedNights(
        **SMALL | {"nights": 2}, uneven=False, lst_offset=0
    ).calibrated()
    with quiet_and_offline():
        second.select(times=np.unique(second.time_array)[:40])
    options = STACK | {"fringe_rate": "sky"}
    expected = estimate([first, second], **options)
    assert notes(expected)["unpaired_times"] in (18, 19, 20)  # One step of slack counts as shared.
    first.data_array[first.time_array > np.unique(first.time_array)[42]] *= 5
    assert_same_result(estimate([first, second], **options), expected)


def test_each_night_has_its_own_notch():
    shape = SMALL | {"integration_time": 120, "flag_fraction": 0, "gain_error": 0}
    clean, with_crosstalk = (
        estimate(SimulatedNights(**shape, crosstalk=level).calibrated(), notch=0.01, **STACK)
        for level in (0, 1e4)
    )
    assert with_crosstalk.attrs["verdict"] == "sound"
    found, expected = (result["band0/spherical"] for result in (with_crosstalk, clean))
    assert abs((found.power - expected.power) / expected.sigma_noise).max() < 1e-3


@pytest.mark.parametrize("fault", ["gain", "noise", "interference"])
@pytest.mark.parametrize("options", [{}, {"fringe_rate": "sky", "notch": 0.01}], ids=str)
def test_a_bad_night_is_named_with_the_option_that_drops_it(fault, options):
    season = SimulatedNights(**SMALL, integration_time=60, spoiled={4: fault})
    nights, name = season.calibrated(), season.names[4]
    result = estimate(nights, **STACK | options)
    assert result.attrs["verdict"] != "sound"
    assert text_of(result, f"night_{fault}").endswith(f"--exclude-nights {name}.")
    assert np.flatnonzero(result["band0/nights"].night_suspect).tolist() == [4]
    assert estimate(nights, exclude_nights=name, **STACK | options).attrs["verdict"] == "sound"


def test_no_night_is_blamed_for_the_leak_of_unfilled_flags(nights):
    found = notes(estimate(nights, **STACK | {"inpaint": False}))
    assert "night_interference" not in found
    assert "partly_flagged" in found


def test_a_night_that_is_a_copy_is_serious(nights):
    copy = nights[0].copy()
    copy.time_array = copy.time_array + 10 * 86164.0905 / 86400
    copy.data_array *= 1.01
    result = estimate([nights[0], nights[1], copy], **STACK)
    assert (result.attrs["verdict"], notes(result)["copied_nights"]) == ("do not use", 2)


def test_nights_that_lie_years_apart_get_a_caution():
    positions = [(0, 0, 0), (300, 0, 0), (600, 0, 0)]
    for days, warned in ((3, False), (732, True)):
        nights = [
            simulate.redundant_array(positions=positions, times=8, channels=32, night=night)
            for night in (0, days)
        ]
        assert ("precession" in notes(estimate(nights, stack_nights=True))) == warned


def test_refusals_name_their_reason(season, nights):
    names = season.names
    elsewhere = SimulatedNights(**SMALL, start=7200).calibrated()[1]
    for data, options, reason in [
        (nights[0], {}, f"the one night {names[0]}"),
        (nights[:2], {"exclude_nights": names[0]}, f"the one night {names[1]}"),
        (nights[:2], {"exclude_nights": names[:2]}, "leaves no data"),
        (nights, {"exclude_nights": 2450000}, f"no night 2450000.*{names[0]}"),
        (nights, {"interleave": 1}, "--interleave 2 or more"),
        (nights, {"keep": "pairs"}, "no meaning with --stack-nights"),
        ([nights[0], elsewhere], {}, "nothing to stack"),
    ]:
        with pytest.raises(InputError, match=reason):
            estimate(data, **STACK | options)
