import warnings
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal.windows import blackmanharris

from cases import (
    LAYOUTS,
    WIDTH,
    assert_close,
    assert_within_errors,
    frequencies,
    noise,
    random_case,
    tone,
)
from delayspec import group_spectrum, pair_spectra
from delayspec._estimator.bootstrap import draw_resamples
from oracles import groups

seeds = st.integers(0, 2**32 - 1)


def assert_matches_loops(case, pairing, weights="noise"):
    result = case.run(group_spectrum, pairs=pairing, weights=weights)
    expected = groups.group_average(case, pairing, weights)
    for name, values in expected.items():
        assert_close(result[name], values)
        unit = expected["sigma"] ** (2 if name == "signal_variance" else 1)
        assert_within_errors(result[name], values, unit, 1e-8)


@pytest.mark.parametrize(("splits", "baselines", "pairing"), LAYOUTS)
def test_matches_literal_pair_loops_under_foregrounds_and_harsh_flags(splits, baselines, pairing):
    case = random_case(6, splits, baselines, times=6, channels=40)
    case.taper, case.data = blackmanharris(40), case.data + 1e3
    case.flags[:] = False
    case.flags[0, 0, 0, 2:] = case.flags[-1, :2, 3, :22] = True
    assert_matches_loops(case, pairing)


@pytest.mark.usefixtures("every_isa")
@pytest.mark.parametrize("weights", ["noise", "uniform"])
@pytest.mark.parametrize(("splits", "baselines", "pairing"), LAYOUTS)
def test_matches_literal_pair_loops(splits, baselines, pairing, weights):
    case = random_case(1, splits, baselines, times=11, channels=13)
    case.flags[0, 0, 3] = case.flags[:, :, 5] = case.flags[:, 1:, 7] = True
    assert_matches_loops(case, pairing, weights)


@given(seeds, st.sampled_from(LAYOUTS), st.integers(1, 10), st.integers(2, 20), st.booleans())
def test_matches_literal_pair_loops_at_any_size(seed, layout, times, channels, single):
    case = random_case(seed, *layout[:2], times, channels)
    if single:
        case.data, case.variance = case.data.astype(np.complex64), case.variance.astype(np.float32)
    assert_matches_loops(case, layout[2])


@pytest.mark.usefixtures("every_isa")
@pytest.mark.parametrize("odd_one", ["none", "flag", "nan", "nan in the last channel"])
@pytest.mark.parametrize("times", [3, 11])
def test_matches_literal_pair_loops_where_baselines_share_their_flags(odd_one, times):
    case = random_case(7, 2, 6, times, channels=13)
    case.flags = np.repeat(case.flags[:, :1], 6, axis=1)
    place = (1, 3, 2, 12 if "last" in odd_one else 6)
    case.flags[1, :, 2, place[-1]] = False
    given = replace(case, data=case.data.copy(), flags=case.flags.copy())
    case.flags[place] = odd_one != "none"
    if "nan" in odd_one:
        given.data[place] = np.nan
    else:
        given.flags = case.flags
    with warnings.catch_warnings(action="ignore"):
        result = given.run(group_spectrum)
    for name, values in groups.group_average(case, "cross-baseline", "noise").items():
        assert_close(result[name], values)


def test_one_overwhelming_baseline_costs_no_precision():
    case = random_case(2, 2, 4)
    case.variance[:, 1] *= 1e-14
    assert_matches_loops(case, "cross-baseline")


def test_uniform_weights_give_the_papers_mean_when_flags_are_shared():
    case = random_case(3, 2, 4)
    case.flags = case.flags[:1, :1]
    samples, group = case.run(pair_spectra), case.run(group_spectrum, weights="uniform")
    assert_close(group.power, samples.power.mean(("pair", "time")))
    assert_close(group.sigma_noise**2, (samples.sigma_qe_n**2).sum(("pair", "time")) / 36**2)


@pytest.mark.usefixtures("every_isa")
@pytest.mark.parametrize(
    ("splits", "baselines", "pairing"),
    [(1, 4, "cross-baseline"), (3, 3, "all"), (2, 3, "same-baseline")],
)
def test_bootstraps_match_literal_resampling(splits, baselines, pairing):
    case = random_case(4, splits, baselines, times=5)
    for kind, items, oracle in (
        ("times", 5, groups.bootstrap_times),
        ("baselines", baselines, groups.bootstrap_baselines),
    ):
        draws = draw_resamples(items, 30, 9)
        assert (draws.sum(axis=1) == items).all()
        result = case.run(group_spectrum, pairs=pairing, bootstrap=kind, resamples=30, seed=9)
        assert_close(result.sigma_bs, oracle(case, pairing, "noise", draws))


@pytest.mark.parametrize("bootstrap", ["times", "baselines"])
def test_threads_change_no_bit_but_the_seed_matters(bootstrap):
    case = random_case(5, 2, 6, times=300)
    options = {"bootstrap": bootstrap, "p_diff": "time", "resamples": 20}
    single = case.run(group_spectrum, threads=1, **options)
    for threads in (2, 5):
        xr.testing.assert_identical(case.run(group_spectrum, threads=threads, **options), single)
    assert (case.run(group_spectrum, seed=1, **options).sigma_bs != single.sigma_bs).all()


@given(seeds, st.floats(1e-6, 1e6))
def test_invariances(seed, scale):
    case, rng = random_case(seed, 2, 4, 5), np.random.default_rng(seed)
    plain = case.run(group_spectrum)
    order = np.ix_([1, 0], rng.permutation(4), rng.permutation(5))
    shuffled = replace(
        case,
        data=case.data[order] * scale * np.exp(1j * seed),
        variance=case.variance[order] * scale**2,
        flags=case.flags[order],
    ).run(group_spectrum)
    assert_close(shuffled.power, plain.power * scale**2)
    assert_close(shuffled.power_imag, -plain.power_imag * scale**2)
    assert_close(shuffled.sigma, plain.sigma * scale**2)
    mirrored = replace(case, data=case.data.conj()).run(group_spectrum)
    assert_close(mirrored.power, plain.power[::-1])


def monte_carlo(draws, shape, seed, **options):
    """Results along `draw`, with a strong tone at delay index 3 and noise alone from 10 on."""
    rng, channels = np.random.default_rng(seed), 32
    variance = rng.uniform(0.5, 2, (*shape[:2], 1, 1))
    sky = tone(channels, 3, 50 * WIDTH)
    results = [
        group_spectrum(
            sky + np.sqrt(variance) * noise(rng, (*shape, channels)),
            frequencies(channels),
            noise_variance=variance,
            threads=1,
            seed=draw,
            **options,
        )
        for draw in range(draws)
    ]
    return {name: np.array([result[name].values for result in results]) for name in results[0]}


LOUD, QUIET = 3, slice(10, 29)


def rms(values):
    return np.sqrt(np.mean(values**2))


@pytest.mark.slow
def test_errors_of_23_baselines_against_monte_carlo():
    found = monte_carlo(6000, (2, 23, 5), 6, p_diff="time")
    scatter = found["power"][:, LOUD].std()
    assert found["power"][:, LOUD].mean() == pytest.approx(50 * WIDTH, rel=0.002)
    assert rms(found["sigma"][:, LOUD]) == pytest.approx(scatter, rel=0.03)
    assert rms(found["sigma_imag"][:, LOUD]) == pytest.approx(
        found["power_imag"][:, LOUD].std(), rel=0.03
    )
    quiet = found["power"][:, QUIET].std()
    assert rms(found["sigma_noise"][:, QUIET]) == pytest.approx(quiet, rel=0.015)
    assert rms(found["p_diff"][:, QUIET]) == pytest.approx(quiet, rel=0.02)


@pytest.mark.parametrize(
    ("splits", "baselines", "pairing"), [LAYOUTS[4], LAYOUTS[5], (2, 3, "same-baseline")]
)
def test_p_diff_has_the_rms_of_the_noise(splits, baselines, pairing):
    found = monte_carlo(500, (splits, baselines, 6), 7, p_diff="time", pairs=pairing)
    assert rms(found["p_diff"]) == pytest.approx(found["sigma_noise"].mean(), rel=0.04)


def test_bootstrap_over_many_times_against_the_true_error():
    found = monte_carlo(40, (2, 3, 400), 8, bootstrap="times")
    assert rms(found["sigma_bs"][:, LOUD]) == pytest.approx(rms(found["sigma"][:, LOUD]), rel=0.04)
    assert rms(found["sigma_bs"][:, QUIET]) == pytest.approx(found["sigma_noise"].mean(), rel=0.03)


def test_bootstrap_over_baselines_is_right_for_signal_and_root_three_high_for_noise():
    found = monte_carlo(150, (2, 23, 4), 9, bootstrap="baselines", resamples=60)
    assert rms(found["sigma_bs"][:, LOUD]) == pytest.approx(rms(found["sigma"][:, LOUD]), rel=0.05)
    assert rms(found["sigma_bs"][:, QUIET]) == pytest.approx(
        np.sqrt(3) * found["sigma_noise"].mean(), rel=0.06
    )
