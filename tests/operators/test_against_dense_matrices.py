"""Filling, filtering and weighting, against one literal matrix for each spectrum."""

from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal.windows import blackmanharris

from cases import LAYOUTS, assert_within_errors, noise, random_case
from delayspec import group_spectrum, inpaint, pair_spectra
from delayspec._estimator.frequency_operator import foreground_filter
from oracles import operators, paper

HALF_WIDTH = 500.0


def foreground_case(seed, splits, baselines, times=3, channels=48):
    """Foregrounds 1e7 times the noise, scattered flags, a gap, and a missing spectrum."""
    case, rng = random_case(seed, splits, baselines, times, channels), np.random.default_rng(seed)
    delays = rng.uniform(-4e-7, 4e-7, 10)
    case.data = case.data + 1e3 * noise(rng, (times, 10)) @ np.exp(
        2j * np.pi * np.outer(delays, case.freqs)
    )
    case.flags = rng.random(case.flags.shape) < 0.04
    case.flags[0, 0, 0, 20:24] = case.flags[-1, -1, 1:2] = True
    case.data[case.flags] = 1e9
    case.taper = blackmanharris(channels)
    return case


def assert_matches(found, expected, tolerance=1e-7):
    """At the delays that have data, in units of their errors."""
    kept = np.isfinite(found.power.values)
    assert kept.sum() > len(kept) / 2
    sigma = expected["sigma"][kept]
    for name, values in expected.items():
        if name not in found:
            continue
        if values.ndim == 1:
            unit = sigma if name.startswith("power") else values[kept]
            assert_within_errors(found[name].values[kept], values[kept], unit, tolerance)
        else:
            size = sigma**2 + np.abs(np.diag(values))[kept]
            unit = 1 if name == "window" else np.sqrt(np.outer(size, size))
            both = np.ix_(kept, kept)
            assert_within_errors(found[name].values[both], values[both], unit, tolerance)


def steps(kind, case):
    """The keywords of an operator, and the oracle's Q and R for it."""
    size, rng = len(case.freqs), np.random.default_rng(1)
    q = foreground_filter(case.freqs, HALF_WIDTH)
    mixing = np.eye(size) + 0.02 * noise(rng, (*case.flags.shape[:2], 1, size, size))
    model = np.eye(size) + 1e2 * np.exp(-(np.subtract.outer(*[np.arange(size) / 8] * 2) ** 2))
    return {
        "inpaint": ({"inpaint": HALF_WIDTH}, q, None),
        "filter": ({"delay_filter": HALF_WIDTH}, q, q),
        "model": ({"model_covariance": model}, np.linalg.inv(model), np.linalg.inv(model)),
        "weighting": ({"weighting": mixing[0, 0, 0]}, None, mixing[0, 0, 0]),
        "all": ({"delay_filter": HALF_WIDTH, "weighting": mixing}, q, mixing @ q),
    }[kind]


@pytest.mark.usefixtures("every_isa")
@pytest.mark.parametrize("kind", ["inpaint", "filter"])
@pytest.mark.parametrize(("splits", "baselines", "pairing"), LAYOUTS)
def test_groups(kind, splits, baselines, pairing):
    case = foreground_case(1, splits, baselines)
    keywords, q, r = steps(kind, case)
    found = case.run(group_spectrum, pairs=pairing, covariance=True, **keywords)
    assert_matches(found, operators.group_average(case, operators.transforms(case, q, r), pairing))


@pytest.mark.usefixtures("every_isa")
@pytest.mark.parametrize("channels", [90, 97])
@pytest.mark.parametrize(("splits", "baselines", "pairing"), LAYOUTS)
def test_so_many_flags_that_matrices_are_transformed_whole(splits, baselines, pairing, channels):
    case = random_case(4, splits, baselines, 1, channels)
    case.flags = np.random.default_rng(0).permuted(
        np.broadcast_to(np.arange(channels) < 24, case.flags.shape), axis=-1
    )
    case.taper, q = blackmanharris(channels), foreground_filter(case.freqs, 100.0)
    found = case.run(group_spectrum, pairs=pairing, covariance=True, inpaint=100.0, max_flagged=1)
    assert_matches(found, operators.group_average(case, operators.transforms(case, q), pairing))


@pytest.mark.usefixtures("every_isa")
def test_every_number_of_flags_in_any_order():
    """The solver works in blocks, and reuses its arrays for spectra with more or fewer flags."""
    case, rng = random_case(6, 2, 2, 9, 120), np.random.default_rng(6)
    counts = rng.permutation(np.arange(36)).reshape(2, 2, 9, 1)
    case.flags = rng.permuted(np.arange(120) < counts, axis=-1)
    case.taper, q = blackmanharris(120), foreground_filter(case.freqs, 100.0)
    found = case.run(group_spectrum, covariance=True, inpaint=100.0, max_flagged=1)
    transforms = operators.transforms(case, q)
    assert_matches(found, operators.group_average(case, transforms, "cross-baseline"))


@pytest.mark.parametrize("weights", ["noise", "uniform"])
@pytest.mark.parametrize("kind", ["model", "weighting", "all"])
def test_groups_with_dense_matrices(kind, weights):
    case = foreground_case(2, 2, 3)
    keywords, q, r = steps(kind, case)
    found = case.run(group_spectrum, weights=weights, covariance=True, **keywords)
    w = operators.transforms(case, q, r)
    assert_matches(found, operators.group_average(case, w, "cross-baseline", weights))


@given(st.integers(0, 2**32 - 1), st.sampled_from(LAYOUTS), st.integers(33, 45), st.booleans())
def test_groups_of_any_size(seed, layout, channels, single):
    case = foreground_case(seed, *layout[:2], 2, channels)
    if single:
        case.data, case.variance = case.data.astype(np.complex64), case.variance.astype(np.float32)
    keywords, q, _ = steps("inpaint", case)
    found = case.run(group_spectrum, pairs=layout[2], **keywords)
    assert_matches(found, operators.group_average(case, operators.transforms(case, q), layout[2]))


@pytest.mark.parametrize("splits", [2, 3])
def test_one_overwhelming_baseline_costs_no_precision(splits):
    case = foreground_case(3, splits, 4, times=1)
    case.variance[:, 1] *= 1e-12
    keywords, q, _ = steps("inpaint", case)
    expected = operators.group_average(case, operators.transforms(case, q), "cross-baseline")
    found = case.run(group_spectrum, **keywords)
    for name in ("sigma_noise", "signal_coupling"):
        np.testing.assert_allclose(found[name], expected[name], 1e-8)


@pytest.mark.usefixtures("every_isa")
@pytest.mark.parametrize("kind", ["inpaint", "filter", "all"])
def test_pairs(kind):
    case = foreground_case(4, 2, 1, times=1)
    keywords, q, r = steps(kind, case)
    found = case.run(pair_spectra, covariance=True, **keywords).squeeze(("pair", "time"))
    expected = operators.group_average(case, operators.transforms(case, q, r), "same-baseline")
    kept = np.diag(expected["covariance_signal"]) > 0
    expected["covariance"] = expected["covariance_noise"] + expected[
        "covariance_signal"
    ] * np.outer(kept, kept)
    assert_matches(found.rename(sigma_qe_n="sigma_noise", sigma_qe_sn="sigma"), expected)


def test_the_filter_is_its_definition():
    """The other tests take Q from the product: a Q rounded otherwise is as valid an operator, but
    moves foregrounds of 3000σ by more than their tolerance."""
    case = foreground_case(9, 2, 2, channels=40)
    exact = operators.foreground_filter(case.freqs, HALF_WIDTH)
    found = foreground_filter(case.freqs, HALF_WIDTH)
    np.testing.assert_allclose(found, exact, 0, 1e-9)
    np.testing.assert_allclose(np.linalg.eigvalsh(found), np.linalg.eigvalsh(exact), 1e-5)
    expected = operators.group_average(case, operators.transforms(case, exact), "cross-baseline")
    assert_matches(case.run(group_spectrum, inpaint=HALF_WIDTH), expected, 1e-5)


def test_the_oracle_is_the_papers_traces():
    case = random_case(5, 2, 1, 1, 10)
    q = np.linalg.inv(np.eye(10) + 30 * np.sinc(np.subtract.outer(*[np.arange(10) / 5] * 2)))
    weightings = [case.taper[:, None] * operators.filling(f, q) for f in case.flags[:, 0, 0]]
    noises = map(np.diag, case.variance[:, 0, 0])
    power, noise_only, _ = paper.one_pair(case.freqs, *case.data[:, 0, 0], *weightings, *noises)
    found = operators.group_average(case, operators.transforms(case, q), "same-baseline")
    np.testing.assert_allclose(found["power"], power.real, 1e-9)
    np.testing.assert_allclose(found["covariance_noise"], noise_only, 0, 1e-9 * noise_only.max())
    np.testing.assert_allclose(found["window"], paper.window(case.freqs, *weightings), 0, 1e-10)


@pytest.mark.parametrize("bootstrap", ["times", "baselines"])
@pytest.mark.parametrize(("splits", "baselines", "pairing"), [LAYOUTS[0], LAYOUTS[1], LAYOUTS[6]])
def test_an_operator_that_does_nothing_gives_the_plain_result(
    bootstrap, splits, baselines, pairing
):
    case = random_case(6, splits, baselines, 5, 16)
    case.flags = case.flags[:1, :1]
    options = {"pairs": pairing, "bootstrap": bootstrap, "resamples": 20, "covariance": True}
    options |= {"confidence": 0.95, "p_diff": "frequency"}
    plain = case.run(group_spectrum, **options).drop_vars("noise_correlation")
    for keywords in ({"max_flagged": 1}, {"weighting": 3 * np.eye(16)}):
        found = case.run(group_spectrum, **options, **keywords)
        for name, values in plain.items():
            np.testing.assert_allclose(
                found[name], values, 0, 1e-8 * float(abs(values).max()), err_msg=name
            )


def test_threads_and_the_order_of_channels_change_nothing():
    case = foreground_case(7, 2, 3, times=40)
    options = {"inpaint": HALF_WIDTH, "covariance": True, "confidence": 0.95, "bootstrap": "times"}
    single = case.run(group_spectrum, threads=1, **options)
    xr.testing.assert_identical(case.run(group_spectrum, threads=3, **options), single)
    turned = replace(case, **{name: values[..., ::-1] for name, values in vars(case).items()})
    xr.testing.assert_identical(turned.run(group_spectrum, **options), single)


@pytest.mark.usefixtures("every_isa")
def test_filled_values():
    case = foreground_case(8, 2, 2)
    case.flags[-1, -1, 1], case.flags[..., :2], case.flags[..., -2:] = False, False, False
    case.data[-1, -1, 1] = case.data[0, 0, 2].copy()
    case.data[np.abs(case.data) > 1e8] = np.nan
    flags = case.flags | np.isnan(case.data)
    with np.errstate(invalid="ignore"):
        found = inpaint(case.data, case.freqs, flags=case.flags, half_width=HALF_WIDTH)
    q = foreground_filter(case.freqs, HALF_WIDTH)
    for at in np.ndindex(flags.shape[:3]):
        expected = operators.filling(flags[at], q) @ np.where(flags[at], 0, case.data[at])
        np.testing.assert_allclose(found[at], expected, 0, 1e-7)
