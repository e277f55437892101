"""Errors, limits and posteriors over random skies. Each delay or bin is a sky of its own."""

import numpy as np
import pytest

from delayspec import Likelihood, estimate, fold, simulate
from drift import BASELINES, Scan, groups_of
from results import BEAM

CASES = {
    "3 hours": ((120, 90.0, 1), {}),
    "a minute": ((6, 10.0, 4), {}),
    "sky weights": ((120, 90.0, 1), {"fringe_rate": "sky", "interleave": 4}),
    "9 hours, notched": ((160, 200.0, 2), {"fringe_rate": "tophat", "notch": 0.01}),
}


def skies(case, channels, seed, levels=(3, 10, 300), **options):
    """For each level of the true power over the noise's error: a result, and that power."""
    (times, step, copies), own = CASES[case]
    rng, options = np.random.default_rng(seed), own | options | {"cosmic_variance": True}
    scan = Scan([BASELINES["east"]], times, step, channels, copies)
    if times > 10:
        scan.roughen(rng)
    roots = scan.sky_roots()
    quiet, unit = groups_of(scan.run(scan.noise(rng), **own))
    for level in levels:
        power = level * float(quiet.sigma_noise.mean())
        yield (
            scan.run(np.sqrt(power / unit) * scan.sky(roots, rng) + scan.noise(rng), **options),
            power,
        )


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_total_errors_and_limits_of_groups(case):
    ratios = []
    for result, power in skies(case, 6000, 1):
        found, _ = groups_of(result)
        variance = (
            found.sigma_noise**2
            + power * found.signal_coupling
            + (power * found.cosmic_fraction) ** 2
        )
        ratios.append(float(np.sqrt(variance.mean()) / found.power.std()))
        covered = float((found.upper_limit >= power).mean())
        print(
            case,
            ratios[-1],
            covered,
            float(found.sigma_cosmic.mean() / power / found.cosmic_fraction.mean()),
        )
        assert covered > 0.93
        assert covered < 0.97 or power < 4 * found.sigma_noise.mean()
    assert np.mean(ratios) == pytest.approx(1, abs=0.03)


@pytest.mark.slow
@pytest.mark.parametrize("case", ["a minute", "sky weights"])
def test_spherical_limits_and_posteriors_cover(case):
    # Two delays each: +τ and −τ. Bins are then independent.
    step = float(next(skies(case, 1000, 0, [1]))[0]["band0/groups"].k_parallel.diff("delay")[0])
    bins = {"k_bins": step * np.arange(2.5, 493), "windows": "delay"}
    inside = {0.68: [], 0.95: []}
    for result, power in skies(case, 1000, 2, (1, 3, 3, 10, 300), **bins):
        spherical = result["band0/spherical"].isel(pol=0)
        assert (spherical.upper_limit >= power).mean() > 0.92
        likelihood = Likelihood(result)
        grid = power * np.geomspace(0.01, 30, 400)
        densities = np.array(
            [
                likelihood._tables(p * likelihood.k**3 / (2 * np.pi**2) / likelihood.sigma)[0]
                for p in grid
            ]
        )
        # Ten bins make an experiment. The prior is Jeffreys', which goes as one over the error.
        joint = densities[:, :480].reshape(len(grid), -1, 10).sum(axis=-1)
        first = spherical.isel(k=0)
        error = np.sqrt(
            float(first.sigma_noise**2)
            + grid * float(first.signal_coupling)
            + (grid * float(first.cosmic_fraction)) ** 2
        )
        posterior = np.cumsum(np.exp(joint - joint.max(axis=0)) * (grid / error)[:, None], axis=0)
        below = np.array(
            [np.interp(power, grid * (grid[1] / grid[0]) ** 0.5, c / c[-1]) for c in posterior.T]
        )
        for level, found in inside.items():
            found.extend(abs(below - 0.5) < level / 2)
    print(case, {level: np.mean(found) for level, found in inside.items()})
    for level, found in inside.items():
        assert np.mean(found) == pytest.approx(
            level, abs=3 * np.sqrt(level * (1 - level) / len(found))
        )


def test_nights_that_repeat_their_lsts_see_one_sky():
    nights = [
        simulate.redundant_array(side=2, times=40, integration_time=200, channels=16, night=n)
        for n in (0, 1)
    ]
    for options in ({}, {"fringe_rate": "sky"}):
        one, both = (
            estimate(files, beam=BEAM, cosmic_variance=True, **options)["band0/groups"]
            for files in (nights[0], nights)
        )
        np.testing.assert_allclose(both.cosmic_fraction, one.cosmic_fraction, 0.01)
        np.testing.assert_allclose(both.sigma_noise * 2**0.5, one.sigma_noise, 1e-3)


def test_every_level_gains_it_and_limits_only_widen(uvdata):
    fixed, band = (
        estimate(uvdata, beam=BEAM, covariance=True, cosmic_variance=c)["band0"]
        for c in (False, True)
    )
    for name in ("groups", "folded", "cylindrical", "spherical"):
        np.testing.assert_array_equal(band[name].sigma, fixed[name].sigma)
        assert (band[name].sigma_cosmic <= band[name].power.clip(0)).all()
    assert (band["spherical"].upper_limit > fixed["spherical"].upper_limit).all()
    np.testing.assert_allclose(fold(band["groups"]).sigma_cosmic, band["folded"].sigma_cosmic, 1e-9)
