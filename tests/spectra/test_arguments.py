import multiprocessing
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from astropy import units

from cases import random_case
from delayspec import InputError, group_spectrum, pair_spectra

both = pytest.mark.parametrize("function", [pair_spectra, group_spectrum])


@both
@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"data": np.ones((3, 3, 11))}, InputError, "split, baseline, time"),
        ({"data": np.ones((2, 0, 3, 11))}, InputError, "no empty axis"),
        ({"data": "text"}, TypeError, "data must hold numbers"),
        ({"data": None}, TypeError, "data must hold numbers"),
        ({"data": [[1], [1, 2]]}, InputError, "rectangular"),
        ({"freqs": np.arange(12.0)}, InputError, "12 frequencies"),
        ({"freqs": np.arange(11.0) ** 2}, InputError, "evenly spaced"),
        ({"freqs": np.ones(11)}, InputError, "evenly spaced"),
        ({"freqs": [1.0]}, InputError, "from 2 to"),
        ({"variance": np.ones(4)}, InputError, "broadcast"),
        ({"variance": -1.0}, InputError, "negative or NaN"),
        # The taper gives this channel no weight.
        (
            {"variance": np.r_[-1, np.ones(10)], "taper": np.r_[0, np.ones(10)]},
            InputError,
            "negative or NaN",
        ),
        ({"variance": np.nan}, InputError, "negative or NaN"),
        ({"variance": 1j}, TypeError, "real numbers"),
        ({"flags": 0.5}, TypeError, "booleans"),
        ({"flags": np.zeros((5, 2, 3, 3, 11), bool)}, InputError, "broadcast"),
        ({"taper": "sawtooth"}, InputError, "Unknown taper"),
        ({"taper": np.ones(3)}, InputError, "11 real numbers"),
        ({"taper": np.zeros(11)}, InputError, "not zero"),
    ],
)
def test_bad_arrays_raise(function, change, error, message):
    with pytest.raises(error, match=message):
        replace(random_case(0), **change).run(function)


@both
@pytest.mark.parametrize(
    ("shape", "options", "message"),
    [
        ((2, 3), {"pairs": "some"}, "one of auto"),
        ((2, 3), {"threads": 0}, "threads"),
        ((1, 3), {"pairs": "all"}, "two splits"),
        ((2, 1), {"pairs": "cross-baseline"}, "two redundant baselines"),
        ((1, 1), {}, "two redundant baselines"),
    ],
)
def test_bad_options_raise(function, shape, options, message):
    with pytest.raises(InputError, match=message):
        random_case(0, *shape).run(function, **options)


def test_an_impossible_size_is_refused_at_once():
    data = np.broadcast_to(np.zeros(64, complex), (2, 5000, 5000, 64))
    with pytest.raises(InputError, match=r"TB.*group_spectrum"):
        pair_spectra(data, np.arange(64.0), noise_variance=1)


def test_zero_noise_needs_uniform_weights():
    case = replace(random_case(0), variance=0)
    with pytest.raises(InputError, match="uniform"):
        case.run(group_spectrum)
    assert (case.run(group_spectrum, weights="uniform").sigma == 0).all()


@both
@pytest.mark.usefixtures("every_isa")
def test_flagged_values_never_matter_and_unflagged_nan_is_flagged(function):
    case = random_case(1)
    clean = case.run(function)
    bad = np.where(np.arange(11) % 2, np.nan, np.inf)
    data, variance = np.where(case.flags, bad, case.data), np.where(case.flags, -bad, case.variance)
    xr.testing.assert_allclose(replace(case, data=data, variance=variance).run(function), clean)
    with pytest.warns(RuntimeWarning, match=f"^{case.flags.sum()} unflagged"):
        xr.testing.assert_allclose(replace(case, data=data, flags=None).run(function), clean)
    unknown = replace(case, variance=np.where(case.flags, np.inf, case.variance), flags=None)
    xr.testing.assert_allclose(unknown.run(function), clean)
    masked = replace(case, data=np.ma.array(case.data, mask=case.flags), flags=None)
    xr.testing.assert_allclose(masked.run(function), clean)


@both
def test_memory_layout_and_channel_order_do_not_matter(function):
    case = random_case(2)
    case.variance = case.variance[:, :, :1, :1]
    expected = replace(case, variance=case.variance * np.ones(case.data.shape)).run(function)
    awkward = replace(
        case,
        data=np.asfortranarray(case.data[..., ::-1]).astype(">c16"),
        freqs=(case.freqs[::-1] / 1e6) * units.MHz,
        flags=case.flags[..., ::-1].astype(int).tolist(),
        taper=case.taper[::-1],
    )
    xr.testing.assert_allclose(awkward.run(function), expected, rtol=1e-9)


def test_no_data_gives_nan_power_and_infinite_errors():
    result = replace(random_case(3), flags=True).run(group_spectrum, bootstrap="times")
    assert result.power.isnull().all()
    assert all(np.isinf(result[name]).all() for name in ("sigma", "sigma_noise", "sigma_bs"))


def test_a_forked_worker_does_not_hang():
    case = random_case(4, 2, 6, times=400)
    expected = case.run(group_spectrum, threads=2)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        job = pool.apply_async(case.run, (group_spectrum,), {"threads": 2})
        xr.testing.assert_identical(job.get(timeout=60), expected)


@both
def test_results_of_repeated_calls_share_nothing_that_can_change(function):
    first = random_case(5).run(function)
    expected = first.copy(deep=True)
    first.power.values[:] = 0
    first.attrs["mine"] = first.power.attrs["units"] = first.delay.attrs["units"] = "changed"
    xr.testing.assert_identical(random_case(5).run(function), expected)
