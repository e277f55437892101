"""The inner loop is quicker for even exposures and shared flags, and must give the same there."""

import numpy as np
import pytest

from cases import Case, assert_close, assert_within_errors
from delayspec import estimate
from oracles.groups import group_average
from random_runs import small_night
from results import BEAM, assert_same_result, streams_by_hand

TIMES, CHANNELS = 38, 21


def by_time(uvdata, values):
    return values.reshape(TIMES, uvdata.Nbls, CHANNELS)


def night_of_uneven_depth():
    """Each spectrum has its own depth, which is the same in all its channels."""
    uvdata, rng = small_night(TIMES, CHANNELS, signal_power=1e8), np.random.default_rng(0)
    uvdata.nsample_array *= rng.uniform(0.2, 1, (uvdata.Nblts, 1, 1)).astype(np.float32)
    return uvdata, rng


@pytest.mark.usefixtures("every_isa")
@pytest.mark.parametrize("flags_are", ["absent", "shared by splits", "shared but for one", "apart"])
def test_p_diff_is_the_group_average_of_the_differences(flags_are):
    uvdata, rng = night_of_uneven_depth()
    flags = by_time(uvdata, uvdata.flag_array)
    crosses = (uvdata.ant_1_array != uvdata.ant_2_array)[: uvdata.Nbls]
    if flags_are != "absent":
        flags[:, crosses] = (rng.random(flags.shape) < 0.1)[:, crosses]
    if flags_are.startswith("shared"):
        flags[1::2] = flags[0::2]
    if flags_are == "shared but for one":
        flags[5, np.flatnonzero(crosses)[0], 10] ^= True
    groups = estimate(uvdata, rephase=False, taper="none")["band0/groups"].to_dataset()
    groups = groups.isel(pol=0, group=np.flatnonzero(groups.n_baselines > 1))
    assert groups.sizes["group"] == 2
    for group in (groups.isel(group=index) for index in range(2)):
        data, variance, flagged = streams_by_hand(uvdata, group.baselines.item().split(","))
        difference = np.diff(data.astype(complex), axis=0) / np.sqrt(2)
        noise, either = variance.mean(axis=0, keepdims=True), flagged.any(axis=0, keepdims=True)
        case = Case(difference, uvdata.freq_array, noise, either, np.ones(CHANNELS))
        expected = group_average(case, "cross-baseline", "noise")
        scaled = expected["power"] / expected["sigma_noise"] * group.sigma_noise.values
        assert_within_errors(group.p_diff, scaled, group.sigma_noise, 1e-7)


@pytest.mark.usefixtures("every_isa")
@pytest.mark.parametrize("even", [True, False])
def test_the_measured_temperature_is_that_of_the_weighted_differences(even):
    uvdata, rng = night_of_uneven_depth()
    if not even:
        uvdata.nsample_array *= rng.uniform(0.2, 1, uvdata.nsample_array.shape).astype(np.float32)
    by_time(uvdata, uvdata.flag_array)[::3, 1, :4] = True
    noise = estimate(uvdata, rephase=False)["band0/noise"].sel(pol="xx", baseline="0_1")
    data, used = uvdata.get_data(0, 1, "xx").astype(complex), ~uvdata.get_flags(0, 1, "xx")
    assert not used.all()
    exposure = 60 * uvdata.get_nsamples(0, 1, "xx").astype(float)
    squares = np.abs(data[0::2] - data[1::2]) ** 2 / (1 / exposure[0::2] + 1 / exposure[1::2])
    mean = np.average(squares, axis=0, weights=used[0::2] & used[1::2])
    assert_close(noise.t_sys_differences, np.sqrt(mean * uvdata.channel_width), 1e-6)


@pytest.mark.usefixtures("every_isa")
@pytest.mark.parametrize(
    "options",
    [{}, {"inpaint": True}, {"inpaint": True, "fringe_rate": "sky"}, {"interleave": 1}],
    ids=str,
)
def test_an_exposure_that_is_nearly_even_gives_what_an_even_one_does(options):
    uvdata, rng = night_of_uneven_depth()
    crosses = (uvdata.ant_1_array != uvdata.ant_2_array)[:, None, None]
    uvdata.flag_array = (rng.random(uvdata.flag_array.shape) < 0.03) & crosses
    uvdata.nsample_array = uvdata.nsample_array.astype(float)
    even = estimate(uvdata, beam=BEAM, **options)
    uvdata.nsample_array[:, ::2] *= 1 + 2e-7
    nearly_even = estimate(uvdata, beam=BEAM, **options)
    assert not np.array_equal(even["band0/groups"].p_n, nearly_even["band0/groups"].p_n)
    assert_same_result(nearly_even, even, 1e-6)
