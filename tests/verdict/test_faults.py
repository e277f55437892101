"""For each fault of an instrument: which test fails, what is masked, and whether the cure works."""

import json
import re

import numpy as np
import pytest

from delayspec import InputError, combine, estimate, inpaint, open_result, simulate
from delayspec._base.notes.outcomes import TESTS
from results import BEAM, notes

DEEP = {"times": 12, "channels": 64, "nsamples": 1e5}
#: At that depth, this signal lies about four errors above zero in each k bin.
FAINT = 1.3e5


def array(**options):
    return simulate.redundant_array(**DEEP | options)


def run(uvdata, **options):
    return estimate(uvdata, **{"beam": BEAM, "bootstrap": "none", "p_diff": "none"} | options)


def spherical(result):
    return result["band0/spherical"].to_dataset().isel(pol=0)


def outcomes(result):
    return {test["name"]: test["outcome"] for test in json.loads(result.attrs["tests"])}


def failed(result):
    return {name for name, outcome in outcomes(result).items() if outcome == "failed"}


def text(result, kind):
    (note,) = (note for note in json.loads(result.attrs["notes"]) if note["kind"] == kind)
    return note["text"]


def advised(result, kind, option):
    return re.findall(rf"--{option} ([\d:,]*\d)", text(result, kind))


def tone(uvdata, delay):
    return np.exp(2j * np.pi * uvdata.freq_array * delay * 1e-9)


def with_gains(uvdata, gains):
    uvdata.data_array *= (gains[uvdata.ant_1_array] * gains[uvdata.ant_2_array].conj())[..., None]
    return uvdata


def with_reflections(uvdata, sizes, delay=2000):
    """Each antenna has a reflection of its own size and phase."""
    phases = np.exp(2j * np.pi * np.random.default_rng(0).random(19))
    return with_gains(uvdata, 1 + np.outer(sizes * phases, tone(uvdata, delay)))


def with_added(uvdata, added):
    """Add something (row, channel) to the crosses, in units of their noise at one delay."""
    crosses = uvdata.ant_1_array != uvdata.ant_2_array
    noise = np.diff(uvdata.data_array[crosses], 3, axis=1).std() / np.sqrt(20 * uvdata.Nfreqs)
    uvdata.data_array[..., 0] += noise * crosses[:, None] * added
    return uvdata


def steady_by_baseline(uvdata, seed=0):
    phases = np.random.default_rng(seed).random((19, 19))
    return np.exp(2j * np.pi * phases[uvdata.ant_1_array, uvdata.ant_2_array])[:, None]


def assert_masked_only_near(result, delay):
    bins, groups = spherical(result), result["band0/groups"]
    k = float(np.interp(delay, groups.delay, groups.k_parallel))
    assert bins.masked.sel(k=k, method="nearest")
    assert not bins.masked[abs(bins.k - k) > 0.45].any()
    assert groups.masked.sel(delay=[-delay, delay], method="nearest").all()


def test_a_clean_run_lists_every_test_as_passed_with_its_size():
    result = run(array())
    assert outcomes(result) == dict.fromkeys(TESTS.keys() - {"nights_agree"}, "passed")
    assert all(test["size"] for test in json.loads(result.attrs["tests"]))
    assert result.attrs["verdict"] == "sound"
    assert not spherical(result).masked.any()


def test_tests_that_the_data_do_not_allow_say_so():
    uvdata = array(positions=[(0, 0, 0), (14.6, 0, 0)])
    uvdata.select(ant_str="cross", run_check=False)
    listed = outcomes(run(uvdata, pairs="same-baseline"))
    for name in ("groups_agree", "lengths_agree", "reflections", "redundancy"):
        assert listed[name] == "not possible"
    assert listed["signs_agree"] == listed["imaginary_part"] == "passed"


@pytest.mark.parametrize("delay", [1500, 3000])
def test_the_autos_measure_a_reflection_and_predict_its_power(delay):
    result = run(array(reflection=(delay, 1e-2)))
    assert {"reflections", "false_detection"} <= notes(result).keys()
    stated = re.search(r"reflection at (\d+) ns, of up to (\S+) in 19", text(result, "reflections"))
    assert float(stated[1]) == pytest.approx(delay, abs=20)
    # A tone between two delays peaks up to a tenth lower.
    assert float(stated[2]) == pytest.approx(0.95e-2, rel=0.08)
    bins = spherical(result)
    peak = bins.isel(k=int(bins.power.argmax("k")))
    assert peak.reflection_power / peak.power == pytest.approx(1, abs=0.3)
    assert_masked_only_near(result, delay)


def test_excluding_the_delays_that_the_note_names_cures_a_reflection():
    uvdata = array(reflection=(2000, 1e-2))
    ranges = advised(run(uvdata), "reflections", "exclude-delays")
    cured = run(uvdata, exclude_delays=ranges)
    assert cured.attrs["verdict"] == "sound"
    assert (~spherical(cured).masked).sum() >= 6


def test_the_advice_repeats_the_delays_that_are_already_left_out():
    uvdata, earlier = array(reflection=(2000, 1e-2)), "4000:4400"
    ranges = advised(run(uvdata, exclude_delays=earlier), "reflections", "exclude-delays")
    assert ranges[-1] == earlier
    assert run(uvdata, exclude_delays=ranges).attrs["verdict"] == "sound"


def test_reflections_with_random_phases_fail_the_tests_of_the_groups():
    result = run(with_reflections(array(), np.full(19, 2e-2)))
    assert {"groups_agree", "not_negative"} <= failed(result)
    assert result.attrs["verdict"] == "caution"
    assert_masked_only_near(result, 2000)


def test_antennas_with_a_reflection_are_named_and_leaving_them_out_cures_it():
    uvdata = with_reflections(array(), 0.1 * np.isin(np.arange(19), [4, 9]))
    (antennas,) = advised(run(uvdata), "reflections", "exclude-antennas")
    assert antennas == "4,9"
    assert run(uvdata, exclude_antennas=antennas).attrs["verdict"] == "sound"


def test_autos_that_ripple_alone_condemn_nothing():
    uvdata = array()
    autos = uvdata.ant_1_array == uvdata.ant_2_array
    uvdata.data_array[autos, :, 0] *= 1 + 2e-2 * tone(uvdata, 2000).real
    bins = spherical(run(uvdata))
    assert (bins.reflection_power < 6 * bins.sigma_noise).all()
    assert bins.masked.sum() <= 3


def test_gains_that_are_rough_between_channels_mask_every_limit():
    rough = np.random.default_rng(0).standard_normal((19, 64, 2)) @ [1, 1j]
    result = run(with_gains(array(), 1 + 3e-2 * rough))
    assert spherical(result).masked.all()
    assert result.attrs["verdict"] == "do not use"
    assert "rough" in text(result, "reflections")


@pytest.mark.parametrize("beam", [BEAM, None])
def test_crosstalk_is_masked_though_the_autos_lack_it(beam):
    uvdata = array(foregrounds=False)
    result = run(with_added(uvdata, 5 * steady_by_baseline(uvdata) * tone(uvdata, 2000)), beam=beam)
    assert "groups_agree" in failed(result)
    assert "--notch" in text(result, "inconsistent_bins")
    masked = result["band0/groups"].masked
    assert masked.sel(delay=2000, method="nearest").all()
    assert not masked.sel(delay=slice(3000, None)).all("group").any()


def east_going(uvdata):
    """Return the length of each row's baseline, negative if its group is turned around."""
    east, north, _ = uvdata.uvw_array.round(1).T
    return (np.hypot(east, north) * np.where(east == 0, np.sign(north), np.sign(east)))[:, None]


def test_power_at_one_sign_of_the_delay_is_no_detection():
    uvdata = array(foregrounds=False)
    added = 2 * tone(uvdata, 2000) ** np.sign(east_going(uvdata))
    result = run(with_added(uvdata, added))
    assert "signs_agree" in failed(result)
    assert "false_detection" in notes(result)
    assert_masked_only_near(result, 2000)


def test_power_in_the_short_baselines_alone_is_no_detection():
    """Mutual coupling does this. It is positive, real and alike at both signs."""
    uvdata = array(foregrounds=False)
    result = run(with_added(uvdata, 2 * (abs(east_going(uvdata)) < 26) * tone(uvdata, 2000).real))
    assert "lengths_agree" in failed(result)
    assert "false_detection" in notes(result)
    assert_masked_only_near(result, 2000)


def test_a_fault_that_turns_between_the_splits_shows_in_the_imaginary_part():
    uvdata = array(foregrounds=False)
    is_odd = np.unique(uvdata.time_array, return_inverse=True)[1][:, None] % 2
    result = run(with_added(uvdata, 2 * 1j**is_odd * tone(uvdata, 2000).real), rephase=False)
    assert "imaginary_part" in failed(result)
    assert_masked_only_near(result, 2000)


def test_a_reflection_leaks_through_filled_gaps():
    gaps = {"flagged_channels": [30, 31, 32]}
    assert run(array(**gaps), inpaint=True).attrs["verdict"] == "sound"
    result = run(array(reflection=(2000, 0.1), **gaps), inpaint=True)
    assert "leakage" in failed(result)
    assert "--foreground-delay" in text(result, "leaking_fills")
    bins = spherical(result)
    assert bins.masked[bins.power > 5 * bins.sigma].all()


@pytest.mark.parametrize(("radians", "masked"), [(0.1, False), (0.3, True)])
def test_a_loss_of_signal_masks_limits_only_if_it_is_large(radians, masked):
    phases = radians * np.random.default_rng(0).standard_normal((19, 1))
    result = run(with_gains(array(signal_power=1e8), np.exp(1j * phases)))
    assert (spherical(result).masked == masked).all()
    assert (result.attrs["verdict"] == "sound") != masked


def test_groups_that_hold_most_of_the_loss_are_named():
    uvdata = array()
    is_shortest = abs(east_going(uvdata)) < 15
    uvdata.data_array[..., 0] *= steady_by_baseline(uvdata) ** (0.3 * is_shortest)
    uvdata.data_array[uvdata.ant_1_array == uvdata.ant_2_array] = array().data_array[
        uvdata.ant_1_array == uvdata.ant_2_array
    ]
    result = run(uvdata)
    named = re.findall(r"(\d+) \(14.6 m, \d+%\)", text(result, "nonredundancy"))
    assert sorted(named) == ["0", "1", "2"]
    assert "--calibration" not in text(result, "nonredundancy")
    lengths = advised(result, "nonredundancy", "baseline-length")
    assert outcomes(run(uvdata, baseline_length=lengths))["redundancy"] == "passed"


def test_limits_that_inpainted_nights_lower_are_masked():
    nights = [array(side=2, signal_power=1e8, night=night) for night in range(4)]
    flags = np.random.default_rng(0).random((4, 1, 64)) < 0.1
    stack = nights[0].copy()
    crosses = stack.ant_1_array != stack.ant_2_array
    filled = [
        inpaint(data, stack.freq_array, flags=np.broadcast_to(gaps, data.shape), half_width=500.0)
        for data, gaps in zip((n.data_array[crosses, :, 0] for n in nights), flags, strict=True)
    ]
    stack.data_array[crosses, :, 0] = np.mean(filled, axis=0)
    stack.nsample_array[..., 0] *= np.where(crosses[:, None], (~flags).sum(axis=0), 4)
    result = run(stack, inpaint=True)
    assert "night_average" in failed(result)
    assert spherical(result).masked.all()
    cured = run(stack, inpaint=True, inpainted_nights=True)
    assert outcomes(cured)["night_average"] == "passed"
    assert not spherical(cured).masked.any()


def test_a_faint_detection_in_a_plain_average_of_nights_is_not_vouched_for():
    def averaged(signal_power):
        uvdata = array(signal_power=signal_power, foregrounds=False)
        crosses = uvdata.ant_1_array != uvdata.ant_2_array
        shares = np.where(np.arange(64) % 5 == 0, 0.5, 1)
        extra = array(foregrounds=False, night=1).data_array[crosses, :, 0]
        uvdata.data_array[crosses, :, 0] += extra * np.sqrt(1 / shares - 1)
        uvdata.nsample_array[crosses, :, 0] *= shares
        return run(uvdata)

    faint = averaged(FAINT)
    assert "detection_in_plain_average" in notes(faint)
    assert spherical(faint).masked[spherical(faint).power > 5 * spherical(faint).sigma].all()
    # Without a detection nothing is in doubt, and a leak as strong as this one would show.
    assert averaged(0).attrs["verdict"] == averaged(100 * FAINT).attrs["verdict"] == "sound"


def test_a_fault_in_many_separate_bins_masks_those_between_them():
    uvdata = array(foregrounds=False, channels=128)
    for delay in (1200, 2200, 3200, 4200):
        with_added(uvdata, 5 * steady_by_baseline(uvdata, delay) * tone(uvdata, delay))
    assert spherical(run(uvdata)).masked.all()


def test_combine_finds_a_fault_that_is_too_faint_for_its_parts():
    parts = []
    for night in range(8):
        uvdata = array(side=2, foregrounds=False, night=night)
        parts.append(
            run(with_added(uvdata, 0.85 * steady_by_baseline(uvdata) * tone(uvdata, 2000)))
        )
    sound = [part for part in parts if part.attrs["verdict"] == "sound"]
    assert len(sound) >= 5
    combined = combine(sound)
    assert combined.attrs["verdict"] == "caution"
    assert spherical(combined).suspect.any()


def test_combine_keeps_the_masks_and_outcomes_of_its_parts(tmp_path):
    shallow = run(array(side=2, nsamples=1e3, reflection=(2000, 0.1)))
    combined = combine([shallow, run(array(side=2, night=1, nsamples=1e7))], out=tmp_path / "c.nc")
    assert spherical(shallow).masked.any()
    assert (spherical(combined).masked >= spherical(shallow).masked).all()
    assert "reflections" in failed(open_result(tmp_path / "c.nc"))


def test_excluded_delays_leave_the_k_bins_at_both_signs():
    uvdata, wide = array(side=2, signal_power=1e8), {"k_bins": [0, 10], "wedge_buffer": "none"}
    result = run(uvdata, exclude_delays=["1000:1400", "-3000:-2500"], **wide)
    groups = result["band0/groups"].to_dataset().isel(pol=0)
    size = abs(groups.delay)
    weights = groups.sigma_noise**-2 * (
        (size < 1000) | (size > 1400) & (size < 2500) | (size > 3000)
    )
    expected = (weights * groups.power).sum() / weights.sum()
    assert spherical(result).power.item() == pytest.approx(expected.item(), rel=1e-9)
    with pytest.raises(InputError, match="--exclude-delays"):
        combine([result, run(array(side=2, night=1), **wide)])
    with pytest.raises(InputError, match="--exclude-delays needs --beam"):
        estimate(uvdata, exclude_delays="1000:1400")


@pytest.mark.slow
def test_clean_runs_are_sound_with_no_bin_masked():
    operators = [
        {},
        {"time_average": 300},
        {"fringe_rate": "tophat"},
        {"fringe_rate": "sky", "interleave": 4},
        {"fringe_rate": "sky", "notch": 0.01},
    ]
    alarms = 0
    for seed in range(30):
        signal = (0, 1e5, 1e9)[seed % 3]
        options = {"side": 2, "times": 48, "channels": 48, "integration_time": 50, "nsamples": 1e3}
        uvdata = array(signal_power=signal, drifting=True, seed=seed, **options)
        for operator in operators:
            result = run(uvdata, **operator)
            alarms += result.attrs["verdict"] != "sound" or bool(spherical(result).masked.any())
    # Of 150 runs, 1 to 3 are expected. Those of one seed share their noise, which widens that.
    assert alarms <= 12
