"""Measures the depth, errors, signal and coverage of stacked nights on a sky from fftvis.

It needs the extra `validation`. Nothing here uses delayspec's simulator or its model of the sky.
"""

import argparse
import itertools
import logging
import time
import warnings
from collections import defaultdict
from pathlib import Path

import numpy as np
import xarray as xr
from astropy import constants, units
from astropy.cosmology import Planck18
from astropy.utils import iers
from hera_sim import antpos
from pyuvdata import UVData
from threadpoolctl import threadpool_limits

import delayspec
from faulty_array import (
    AUTO,
    BEAM,
    FREQS,
    NSAMPLES,
    SITE,
    WIDTH,
    Sources,
    bright_sources,
    empty_uvdata,
    observed,
)

NIGHTS, TIMES, SECONDS = 8, 90, 120.0
SIDEREAL_DAY = 86164.0905
#: Each night's grid of LST starts up to this many seconds late.
GREATEST_OFFSET = 30.0
#: Flags take these shares of whole channels and of single samples, which makes 9% together.
FLAGGED_CHANNELS, FLAGGED_SAMPLES = 0.06, 0.032
GAIN_ERROR = 0.01
OPTIONS: dict[str, dict[str, object]] = {
    "`--inpaint`": {"inpaint": True},
    "with `--fringe-rate sky --notch 0.01`": {"inpaint": True, "fringe_rate": "sky", "notch": 0.01},
}
#: These signals are in units of a k bin's noise error. A fainter one than the first would lie
#: below every limit, wrong or not.
WEAK, STRONG = 3.0, 1000.0
#: There are this many realisations of the signal, which share their sources.
SKIES = 8
#: One draw in so many also has the runs whose figures need few draws.
FULL_EVERY = 5
#: The white sources lie this many radians apart, which no baseline resolves.
SPACING = 0.025


def white_sources(lst: np.ndarray, rng: np.random.Generator) -> Sources:
    """Return a grid of sources whose brightness has a flat power of 1 mK² h⁻³ Mpc³.

    Independent temperatures of variance σ² in cells of volume X² Ω Y Δν have P = σ² X² Ω Y Δν.
    """
    ra = np.arange(lst.min() - 0.4, lst.max() + 0.4, SPACING)
    sines = np.arange(np.sin(SITE.lat.rad - 0.33), np.sin(SITE.lat.rad + 0.33), SPACING)
    ra, sines = (axis.ravel() for axis in np.meshgrid(ra, sines))
    redshift = 1420.405751768e6 / FREQS - 1
    across = Planck18.comoving_transverse_distance(redshift).to_value("Mpc") * Planck18.h
    hubble_distance = (constants.c / Planck18.H(redshift)).to_value("Mpc") * Planck18.h
    along = hubble_distance * (1 + redshift) / FREQS
    millikelvin = 1 / np.sqrt(across**2 * SPACING**2 * along * WIDTH)
    per_steradian = 2 * constants.k_B * units.mK * (FREQS * units.Hz / constants.c) ** 2
    jansky = millikelvin * per_steradian.to_value("Jy") * SPACING**2
    return jansky * rng.standard_normal((len(ra), len(FREQS))), ra % (2 * np.pi), np.arcsin(sines)


class Season:
    """Seven dishes that drift for three hours a night.

    Arrays are shaped (night, time, baseline, channel).
    """

    def __init__(self, cache: Path | None) -> None:
        positions = antpos.hex_array(2, split_core=False, outriggers=0)
        pairs = list(itertools.combinations_with_replacement(positions, 2))
        self._first, self._second = np.array(pairs).T
        self._is_cross = (self._first != self._second)[:, None]
        rng = np.random.default_rng(0)
        starts = SIDEREAL_DAY * np.arange(NIGHTS) + rng.uniform(0, GREATEST_OFFSET, NIGHTS)
        dates = 2458101.4 + (starts[:, None] + SECONDS * np.arange(TIMES)).ravel() / 86400
        self._uvdata = empty_uvdata(positions, pairs, dates, SECONDS)
        if cache and cache.exists():
            skies = np.load(cache)
        else:
            sources = bright_sources(rng), white_sources(self._uvdata.lst_array, rng)
            skies = np.array([observed(positions, pairs, dates, sky) for sky in sources])
            if cache:
                np.save(cache, skies)
        smooth, self._signal = skies.reshape(2, NIGHTS, TIMES, len(pairs), len(FREQS))
        self._foregrounds = np.where(self._is_cross, smooth, AUTO + smooth.real)
        autos = self._foregrounds[:, :, self._first == self._second].real
        variance = autos[:, :, self._first] * autos[:, :, self._second]
        self._noise_rms = self._is_cross * np.sqrt(variance / (2 * WIDTH * SECONDS * NSAMPLES))

    def signal(self, sky: int, power: float) -> np.ndarray:
        """Return a white sky. Turning each channel's phase gives it another delay spectrum."""
        phases = np.random.default_rng([1, sky]).random(len(FREQS))
        return self._signal * (self._is_cross * np.sqrt(power) * np.exp(2j * np.pi * phases))

    def draw(self, number: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return foregrounds with noise, each baseline's gain, and flags that baselines share."""
        rng = np.random.default_rng([2, number])
        noise = rng.standard_normal((*self._noise_rms.shape, 2)).view(complex)[..., 0]
        errors = rng.standard_normal((NIGHTS, 1, self._second.max() + 1, 2)).view(complex)
        gains = 1 + GAIN_ERROR * errors
        flags = rng.random((NIGHTS, TIMES, 1, len(FREQS))) < FLAGGED_SAMPLES
        flags |= rng.random((NIGHTS, 1, 1, len(FREQS))) < FLAGGED_CHANNELS
        products = gains[:, :, self._first] * gains[:, :, self._second].conj()
        return self._foregrounds + self._noise_rms * noise, products, flags

    def alone(self, signal: np.ndarray) -> UVData:
        """Return the signal without foregrounds, noise, gains or flags."""
        return self.as_uvdata(np.where(self._is_cross, signal, self._foregrounds), np.False_)

    def as_uvdata(self, data: np.ndarray, flags: np.ndarray) -> UVData:
        shape, flags = (-1, len(FREQS), 1), np.broadcast_to(flags, data.shape)
        # Flagged samples hold interference, so that any use of them shows.
        self._uvdata.data_array = np.where(flags, 1e6, data).reshape(shape)
        self._uvdata.flag_array = flags.reshape(shape).copy()
        self._uvdata.nsample_array = np.full(self._uvdata.flag_array.shape, NSAMPLES, np.float32)
        return self._uvdata


def run(data: UVData, options: dict[str, object], *, stack: bool = True) -> xr.DataTree:
    fixed = {"beam": BEAM, "threads": 1, "bootstrap": "none", "p_diff": "none"}
    return delayspec.estimate(data, stack_nights=stack, **fixed, **options)["band0"]


def in_bins(result: xr.DataTree, name: str) -> np.ndarray:
    return result["spherical"][name].values[0]


def measure(season: Season, options: dict[str, object], draws: int) -> dict[str, str]:
    """Return each figure with its error, from the scatter between draws."""
    base, gains, flags = season.draw(0)
    first = run(season.as_uvdata(base * gains, flags), options)
    error = float(np.median(in_bins(first, "sigma_noise")))
    # Cosmic variance would hide an error of 1%, so the truth is each realisation's own power.
    truths = [
        in_bins(run(season.alone(season.signal(sky, error)), options), "power")
        for sky in range(SKIES)
    ]
    unstacked = [
        in_bins(run(season.alone(season.signal(sky, error)), options, stack=False), "power")
        for sky in range(SKIES)
    ]
    found = defaultdict(list)
    for number in range(draws):
        base, gains, flags = season.draw(number)
        sky, truth = number % SKIES, truths[number % SKIES]
        data = season.as_uvdata(base * gains, flags)
        empty = run(data, options)
        groups = empty["groups"].to_dataset()
        groups = groups.sel(delay=np.abs(groups.delay) > 1000)
        found["groups"].append(float(((groups.power / groups.sigma_noise) ** 2).mean()))
        in_errors = in_bins(empty, "power") / in_bins(empty, "sigma_noise")
        found["bins"].append(np.mean(in_errors**2))
        found["bias"].append(np.mean(in_errors))
        found["limit"].append(in_bins(empty, "upper_limit").mean())
        if number % FULL_EVERY == 0:
            separate = run(data, options, stack=False)
            found["separate limit"].append(in_bins(separate, "upper_limit").mean())
            found["depth"].append(
                np.mean(in_bins(separate, "sigma_noise") / in_bins(empty, "sigma_noise"))
            )
            data = season.as_uvdata((base + season.signal(sky, STRONG * error)) * gains, flags)
            found["kept"].append(in_bins(run(data, options), "power").sum() / truth.sum() / STRONG)
        data = season.as_uvdata((base + season.signal(sky, WEAK * error)) * gains, flags)
        weak = run(data, options)
        found["covered"].append(np.mean(in_bins(weak, "upper_limit") >= WEAK * truth))
        found["masked"].append(np.mean(in_bins(weak, "masked")))

    mean = {name: np.mean(values) for name, values in found.items()}
    doubt = {name: np.std(values, ddof=1) / np.sqrt(len(values)) for name, values in found.items()}

    def plain(name: str) -> str:
        return f"{mean[name]:.4f} ± {doubt[name]:.4f}"

    def inverse_root(name: str) -> str:
        return f"{mean[name] ** -0.5:.4f} ± {doubt[name] * mean[name] ** -1.5 / 2:.4f}"

    depth = mean["separate limit"] / mean["limit"]
    depth_error = depth * np.hypot(*(doubt[x] / mean[x] for x in ("separate limit", "limit")))
    return {
        "foregrounds over a bin's error": f"{float(first['groups']['power'].max()) / error:.1e}",
        "mean limit of separate nights over the stack's": f"{depth:.2f} ± {depth_error:.2f}",
        "the same for `sigma_noise`": plain("depth"),
        "`sigma_noise` over the scatter, groups beyond 1000 ns": inverse_root("groups"),
        "`sigma_noise` over the scatter, k bins": inverse_root("bins"),
        "mean power without a signal, in errors": plain("bias"),
        "signal over its power without noise, gains or flags": plain("kept"),
        "that power over the one from separate nights": f"{np.sum(truths) / np.sum(unstacked):.4f}",
        "that power over the simulated one, with cosmic variance": f"{np.mean(truths) / error:.4f}",
        "coverage of 95% limits": plain("covered"),
        "share of bins masked": plain("masked"),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=120)
    parser.add_argument("--cache", type=Path, help="a .npy file that keeps the simulated sky")
    given = parser.parse_args()
    if given.draws <= FULL_EVERY:
        parser.error(f"The errors need more than {FULL_EVERY} draws.")
    logging.getLogger("delayspec").setLevel(logging.CRITICAL)
    warnings.simplefilter("ignore")
    iers.conf.auto_download, iers.conf.auto_max_age = False, None
    with threadpool_limits(1):
        season = Season(given.cache)
        columns = [measure(season, options, given.draws) for options in OPTIONS.values()]
    print("| |", *(f"{name} |" for name in OPTIONS))
    print("|---|--:|--:|")
    for name in columns[0]:
        print(f"| {name} |", *(f"{column[name]} |" for column in columns))
    print(f"\n{given.draws} draws, {time.process_time():.0f} CPU-seconds")


if __name__ == "__main__":
    main()
