import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cases import LAYOUTS, WIDTH, assert_close, frequencies, noise, random_case, tone
from delayspec import InputError, bandpower_covariance, fold, group_spectrum, pair_spectra
from oracles import groups, paper


def assert_matches_one_pair(found, case, weightings, covariances, time):
    x = case.data[:, 0, time]
    power, noise_only, total = paper.one_pair(case.freqs, *x, *weightings, *covariances)
    assert_close(found.power + 1j * found.power_imag, power)
    assert_close(found.covariance_noise, noise_only)
    assert_close(found.covariance, total)
    assert_close(found.sigma_qe_n**2, np.diag(noise_only))
    assert_close(found.sigma_qe_sn**2, np.diag(total))
    assert_close(found.window, paper.window(case.freqs, *weightings))


@pytest.mark.usefixtures("every_isa")
@pytest.mark.parametrize("channels", [7, 12])
def test_samples_match_dense_traces(channels):
    case = random_case(1, 2, 1, 2, channels)
    result = case.run(pair_spectra, covariance=True).isel(pair=0)
    for time in range(2):
        r, variance = case.taper * ~case.flags[:, 0, time], case.variance[:, 0, time]
        matrices = ([np.diag(row) for row in rows] for rows in (r, variance))
        assert_matches_one_pair(result.isel(time=time), case, *matrices, time)


@pytest.mark.usefixtures("every_isa")
@pytest.mark.parametrize("dense_noise", [False, True])
def test_dense_weighting_and_noise_match_dense_traces(dense_noise):
    case, rng = random_case(2, 2, 1, 2, 9), np.random.default_rng(2)
    weighting = np.eye(9) + 0.2 * noise(rng, (2, 1, 1, 9, 9))
    roots = noise(rng, (2, 1, 2, 9, 9))
    covariance, options = case.variance[..., None] * np.eye(9), {"weighting": weighting}
    if dense_noise:
        covariance = roots @ roots.conj().swapaxes(-1, -2)
        options |= {"noise_variance": None, "noise_covariance": covariance}
    result = case.run(pair_spectra, covariance=True, **options).isel(pair=0)
    assert not {"p_n", "p_sn", "p_diff"} & set(result)
    assert_close(case.run(pair_spectra, **options).sigma_qe_sn[0], result.sigma_qe_sn)
    for time in range(2):
        full = case.taper[:, None] * weighting[:, 0, 0] * ~case.flags[:, 0, time, None]
        assert_matches_one_pair(result.isel(time=time), case, full, covariance[:, 0, time], time)


@pytest.mark.parametrize("options", [{}, {"weighting": np.eye(11)}])
def test_a_time_average_has_the_mean_window_and_the_summed_covariance(options):
    case = random_case(3, times=4)
    case.flags[:, :, 1] = True
    samples = case.run(pair_spectra, covariance=True)
    assert np.isinf(samples.covariance[:, 1]).all()
    mean = case.run(pair_spectra, covariance=True, average=True, **options)
    assert_close(mean.covariance, samples.covariance.drop_isel(time=1).sum("time") / 9)
    assert_close(mean.window, samples.window.mean("time"))


@pytest.mark.usefixtures("every_isa")
@pytest.mark.parametrize(("splits", "baselines", "pairing"), LAYOUTS)
def test_groups_match_literal_pair_loops(splits, baselines, pairing):
    case = random_case(4, splits, baselines, times=5, channels=6 + splits)
    case.flags[0, 0, 3] = True
    result = case.run(group_spectrum, pairs=pairing, covariance=True)
    expected = groups.group_matrices(case, pairing, "noise")
    for name, values in zip(
        ("covariance_noise", "covariance_signal", "window"), expected, strict=True
    ):
        assert_close(result[name], values)
    assert_close(result.power, groups.group_average(case, pairing, "noise")["power"])


@given(st.integers(0, 2**32 - 1), st.integers(2, 40))
def test_a_group_of_one_sample_is_that_sample(seed, channels):
    case = random_case(seed, 2, 1, 1, channels)
    group = case.run(group_spectrum, covariance=True)
    sample = case.run(pair_spectra, covariance=True).squeeze(("pair", "time"))
    for name in ("covariance_noise", "covariance", "window"):
        assert_close(group[name], sample[name])
    assert_close(np.diag(group.covariance), group.sigma**2)
    assert_close(group.window.sum("delay_2"), np.ones(channels))


def improper_streams(rng, channels):
    """x_p = A_p w for real white w: correlated, with non-zero U and G."""
    mix = dict(enumerate(noise(rng, (2, channels, 3 * channels)) + 0.4, 1))
    keys = {10 * p + q: (mix[p], mix[q]) for p in mix for q in mix}
    c = {key: a @ b.conj().T for key, (a, b) in keys.items()}
    u = {key: a @ b.T for key, (a, b) in keys.items()}
    weightings = np.eye(channels) + 0.2 * noise(rng, (2, channels, channels))
    given = {f"{name}_{key}": m[key] for name, m in (("c", c), ("u", u)) for key in (11, 22, 12)}
    return mix, c, u, given | {"weighting_1": weightings[0], "weighting_2": weightings[1]}


@pytest.mark.usefixtures("every_isa")
@pytest.mark.parametrize("own_g", [False, True])
def test_the_general_method_matches_the_appendix(own_g):
    rng, freqs = np.random.default_rng(5), frequencies(7)
    _, c, u, given = improper_streams(rng, 7)
    g = {
        key: matrix.conj() for key, matrix in (improper_streams(rng, 7)[2] if own_g else u).items()
    }
    given |= {f"g_{key}": g[key] for key in (11, 22, 12) if own_g}
    taper = rng.uniform(0.5, 1, 7)
    e = paper.estimator_matrices(freqs, *(taper[:, None] * given[f"weighting_{p}"] for p in (1, 2)))
    result = bandpower_covariance(freqs, taper=taper, **given)
    real, imag = paper.general_covariance(e, c, u, g)
    assert_close(result.covariance, real)
    assert_close(result.covariance_imag, imag)


def assert_covariance(draws, predicted, tolerance):
    scale = np.sqrt(np.outer(np.diag(predicted), np.diag(predicted)))
    np.testing.assert_allclose(np.cov(draws.T) / scale, predicted / scale, rtol=0, atol=tolerance)


def test_the_general_method_against_monte_carlo():
    rng, freqs = np.random.default_rng(6), frequencies(6)
    mix, _, _, given = improper_streams(rng, 6)
    white = rng.normal(size=(200_000, 18))
    e = paper.estimator_matrices(freqs, given["weighting_1"], given["weighting_2"])
    power = np.einsum(
        "ti,aij,tj->ta", (white @ mix[1].T).conj(), e, white @ mix[2].T, optimize=True
    )
    result = bandpower_covariance(freqs, taper="none", **given)
    assert_covariance(power.real, result.covariance.values, 0.025)
    assert_covariance(power.imag, result.covariance_imag.values, 0.025)


@pytest.mark.parametrize("dense", [False, True])
def test_sample_covariance_against_monte_carlo(dense):
    rng, channels = np.random.default_rng(7), 12
    variance, flags = np.linspace(0.5, 2, channels), np.arange(channels) == 7
    sky = 30 * np.fft.ifft(np.exp(2j * np.pi * rng.random(channels)), norm="ortho")
    options = {"noise_variance": variance, "flags": flags, "taper": "hann"}
    options["weighting"] = np.eye(channels) + 0.2 * noise(rng, (12, 12)) if dense else None
    data = sky + np.sqrt(variance) * noise(rng, (2, 1, 20_000, channels))
    for name, values in (("covariance", data), ("covariance_noise", data - sky)):
        draws = pair_spectra(values, frequencies(channels), **options).power.values[0]
        mean = pair_spectra(
            values[:, :, :500], frequencies(channels), covariance=True, average=True, **options
        )
        assert_covariance(draws, 500 * mean[name].values[0], 0.05)


@pytest.mark.parametrize("amplitude", [0, 0.5, 10])
@pytest.mark.slow
def test_group_and_folded_covariance_against_monte_carlo(amplitude):
    rng, channels, draws = np.random.default_rng(8), 12, 2500
    variance, flags = rng.uniform(0.5, 2, (2, 6, 1, channels)), np.arange(channels) == 4
    sky = amplitude * noise(rng, (4, channels))
    found = [
        group_spectrum(
            sky + np.sqrt(variance) * noise(rng, (2, 6, 4, channels)),
            frequencies(channels),
            noise_variance=variance,
            flags=flags,
            covariance=True,
            threads=1,
        )
        for _ in range(draws)
    ]
    power = np.array([result.power.values for result in found])
    mean = found[0].copy()
    mean["covariance_signal"].values = np.mean([r.covariance_signal.values for r in found], axis=0)
    assert_covariance(power, (mean.covariance_noise + mean.covariance_signal).values, 0.1)
    folded = fold(mean)
    both_signs = np.column_stack([(power[:, 6:] + power[:, 6:0:-1]) / 2, power[:, 0]])
    assert_close(folded.power, both_signs[0])
    assert_covariance(both_signs, (folded.covariance_noise + folded.covariance_signal).values, 0.1)


def test_the_papers_factors_for_shared_baselines():
    baselines, channels, rng = 7, 8, np.random.default_rng(9)
    sky, options = tone(channels, 2, 1e6 * WIDTH), {"noise_variance": 1}
    data = sky + noise(rng, (1, baselines, 20_000, channels))
    pairs = pair_spectra(data, frequencies(channels), **options).isel(delay=2)
    independent = float((pairs.sigma_qe_sn**2).mean()) / pairs.sizes["pair"]
    group = group_spectrum(data[:, :, :1], frequencies(channels), **options).isel(delay=2)
    for name, error, factor in (
        ("power", "sigma", baselines - 1),
        ("power_imag", "sigma_imag", (baselines + 1) / 3),
    ):
        assert group[error] ** 2 / independent == pytest.approx(factor, rel=0.003)
        assert pairs[name].mean("pair").var() / independent == pytest.approx(factor, rel=0.03)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"weighting": np.eye(5)}, r"end in \(11, 11\)"),
        ({"weighting": np.ones((4, 11, 11))}, "does not broadcast"),
        ({"noise_covariance": np.eye(11)}, "either"),
        ({"noise_variance": None, "noise_covariance": np.tri(11)}, "not Hermitian"),
        ({"noise_variance": None, "noise_covariance": -np.eye(11)}, "negative eigenvalue"),
    ],
)
def test_bad_matrices_raise(options, message):
    with pytest.raises(InputError, match=message):
        random_case(0).run(pair_spectra, **options)


def test_matrices_have_a_size_limit():
    with pytest.raises(InputError, match="limited to bands of 2048"):
        random_case(0, 2, 1, 1, 2049).run(group_spectrum, covariance=True)
