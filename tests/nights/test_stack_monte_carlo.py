"""Errors, signal and limits of stacked nights, with each delay of a narrow band as a draw."""

import numpy as np
import pytest

from delayspec import estimate
from delayspec._simulation.nights import SimulatedNights
from drift import BASELINES, Season, groups_of
from results import BEAM

pytestmark = pytest.mark.slow
CHOICES = [{}, {"fringe_rate": "sky"}, {"fringe_rate": "tophat", "time_average": 300}]


@pytest.mark.parametrize("notch", [None, 0.01])
def test_a_drifting_sky_is_recovered_by_every_choice(notch):
    season = Season(list(BASELINES.values()), 4, 120, 90.0, 512, np.random.default_rng(1))
    # One mode of the sky in each delay: their sum is the mean over all skies, without scatter.
    spectra = np.zeros(season.data.shape, complex)
    for group, root in enumerate(season.sky_roots()):
        spectra[:, group, : root.shape[1]] = root
    sky = np.fft.ifft(spectra, norm="ortho")
    for choice in CHOICES:
        found, unit = groups_of(season.run(sky, notch=notch, **choice))
        np.testing.assert_allclose(found.power.sum("delay") / unit, 1, atol=0.01)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"fringe_rate": "sky", "notch": 0.01, "interleave": 3},
        {"time_average": 400, "weights": "uniform", "pairs": "all"},
        {"fringe_rate": "sky", "noise": "differences"},
    ],
    ids=str,
)
def test_errors_and_limits_over_fixed_skies(options):
    rng = np.random.default_rng(2)
    # In an hour and a half, a notch would take the whole sky of the northward baseline.
    names = ["east", "east" if "notch" in options else "north", "long"]
    vectors = [(1 + index / 4) * np.array(BASELINES[name]) for index, name in enumerate(names)]
    season = Season(vectors, 5, 60, 90.0, 4096, rng, copies=2)
    draws = [
        groups_of(season.run(season.noise(rng), p_diff="time", **options))[0] for _ in range(4)
    ]
    for name in ("power", "power_imag", "p_diff"):
        scores = np.array([draw[name] / draw.sigma_noise for draw in draws])
        assert np.sqrt(np.mean(scores**2)) == pytest.approx(1, abs=0.02), name
    assert 0.008 < np.mean([draw.p_value < 0.01 for draw in draws]) < 0.012
    if "noise" in options:  # A sky in the differences would count as noise, as in any run.
        return
    sky = season.sky(season.sky_roots(), rng)
    truth, unit = groups_of(season.run(sky, **options))
    scale = 12 * truth.sigma_noise.mean("delay") / unit
    sky *= np.repeat(np.sqrt(scale.values), 2)[:, None]
    found, _ = groups_of(season.run(sky + season.noise(rng), **options))
    power = truth.power * scale
    covered = (found.upper_limit >= power).where(power > 3 * found.sigma_noise)
    error = np.sqrt((found.sigma_noise**2 + found.signal_variance).mean("delay"))
    assert 0.94 <= covered.mean() <= 0.96
    assert (error / (found.power - power).std("delay")).mean() == pytest.approx(1, abs=0.03)


def test_cosmic_variance_is_the_scatter_between_skies():
    rng = np.random.default_rng(3)
    season = Season(list(BASELINES.values()), 4, 200, 90.0, 4096, rng)
    sky = 100 * season.sky(season.sky_roots(), rng)
    for choice in CHOICES[:2]:
        found, _ = groups_of(season.run(sky, cosmic_variance=True, **choice))
        scatter = found.power.std("delay") / found.power.mean("delay")
        np.testing.assert_allclose(found.cosmic_fraction.mean("delay"), scatter, rtol=0.08)


@pytest.mark.parametrize("inpaint", [False, True])
@pytest.mark.parametrize("choice", CHOICES[:2], ids=str)
def test_flags_that_all_nights_share_at_some_lsts_lose_no_signal(choice, inpaint):
    """An operator for the whole segment would put this power a tenth too high."""
    options = {"beam": BEAM, "stack_nights": True, "inpaint": inpaint, "taper": "none"} | choice
    shape = {"nights": 2, "times": 120, "integration_time": 120, "channels": 256, "uneven": False}
    totals = np.zeros(2)
    for seed in range(3):
        season = SimulatedNights(
            **shape, signal_power=1e16, foregrounds=False, flag_fraction=0, gain_error=0, seed=seed
        )
        nights = season.calibrated()
        for index in range(2):
            groups = estimate(nights, p_diff="none", **options)["band0/groups"]
            totals[index] += float(groups.power.where(abs(groups.delay) > 1000).mean())
            for night in nights:
                crosses = night.ant_1_array != night.ant_2_array
                early = night.time_array < np.median(night.time_array)
                night.flag_array[np.ix_(crosses & early, np.arange(1, 255, 3))] = True
    assert totals[1] / totals[0] == pytest.approx(1, abs=0.02)
