"""Nightly files to limits, here and by HERA's inpainting, LST stacking and recipe.

`python bench/stack_races.py` compares their power, errors and depth, and measures what makes the
depths differ.
"""

import contextlib
import dataclasses
import io
import logging
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

import delayspec
import hera_recipe
from delayspec._base.constants import SIDEREAL_DAY
from delayspec._input.offline import quiet_and_offline
from delayspec._simulation.sky import Sky
from delayspec._simulation.telescope import (
    CHANNEL_WIDTH,
    channel_frequencies,
    empty_uvdata,
    hexagon,
)
from recipe_races import SIGNAL, our_spectra, recipe_for, their_spectra
from timing import THREADS, Row, best_times

NIGHTS, NSAMPLES = 8, 100.0
#: Flags take these shares of whole channels and of single samples, which makes 9% together.
FLAGGED_CHANNELS, FLAGGED_SAMPLES = 0.06, 0.032
COMMON = {
    "pol": "pI",
    "beam": "gaussian:10",
    "stack_nights": True,
    "inpaint": True,
    "notch": 0.01,
    "wedge_buffer": 500,
    "threads": THREADS,
}
RECIPE = COMMON | {"interleave": 4, "fringe_rate": "tophat", "time_average": 300}
BEST = COMMON | {"fringe_rate": "sky"}
#: At this cutoff hera_cal's notch takes three modes in three hours, as ours does, and not four.
NARROW_NOTCH = 1e-9
#: At this cutoff its top hat passes the three or four modes between its ends, and not eleven.
SHARP_TOP_HAT = 0.1
_ANTENNAS = hexagon(2)
#: This baseline points 29 m east.
_PAIR = (2, 4)
_POLS = (-5, -6, -7, -8)


class Nights:
    """A redundantly averaged baseline and the averaged autos, each in one file for a night.

    The nights differ in their flags, by up to 30 s in their LSTs, and by 1% in their gains.
    """

    def __init__(self, folder: str, times: int, channels: int, seconds: float) -> None:
        self.bands = [(first, first + 96) for first in range(4, channels - 95, 108)]
        self.files = [Path(folder, f"{night}.baseline.uvh5") for night in range(NIGHTS)]
        self.autos = [Path(folder, f"{night}.autos.uvh5") for night in range(NIGHTS)]
        self._times, self._seconds = times, seconds
        self._freqs = channel_frequencies(100e6, channels)
        offsets = np.random.default_rng(0).uniform(0, 30, NIGHTS)
        self._days = np.arange(NIGHTS) + offsets / SIDEREAL_DAY

        # One sky serves all nights, and it takes its LSTs in ascending order.
        lst = np.concatenate([self._empty(_PAIR, night).lst_array for night in range(NIGHTS)])
        order = np.argsort(lst)
        sky = Sky(self._freqs, lst[order], SIGNAL, True, None, 0, drifting=True)
        visibilities = sky.visibilities(_ANTENNAS[_PAIR[1]] - _ANTENNAS[_PAIR[0]], 0)
        self._sky = visibilities[np.argsort(order)].reshape(NIGHTS, times, channels, 1)
        self._auto = sky.autocorrelation(1)[:, None]

    def write(self, seed: int, *, with_sky: bool = True, with_flags: bool = True) -> None:
        co_polar, shape = np.array([1, 1, 0, 0]), (self._times, len(self._freqs), len(_POLS))
        rms = self._auto / np.sqrt(2 * CHANNEL_WIDTH * self._seconds * NSAMPLES)
        for night in range(NIGHTS):
            rng = np.random.default_rng([seed, night])
            data = rms * rng.standard_normal((*shape, 2)).view(complex)[..., 0]
            if with_sky:
                data += self._sky[night] * co_polar
            gain = 1 + 0.01 * rng.standard_normal()
            flags = rng.random((*shape[:2], 1)) < FLAGGED_SAMPLES
            flags |= rng.random((shape[1], 1)) < FLAGGED_CHANNELS
            for path, pair, values, flagged in (
                (self.files[night], _PAIR, data, flags & with_flags),
                (self.autos[night], (0, 0), self._auto * co_polar, False),
            ):
                uvdata = self._empty(pair, night)
                uvdata.data_array = np.broadcast_to(gain * values, shape).astype("c8", order="C")
                uvdata.flag_array = np.broadcast_to(flagged, shape).copy()
                uvdata.nsample_array = np.full(shape, NSAMPLES, np.float32)
                path.unlink(missing_ok=True)
                with quiet_and_offline():
                    uvdata.write_uvh5(path, run_check=False)

    def _empty(self, pair: tuple[int, int], night: int) -> Any:
        day = self._days[night]
        return empty_uvdata(_ANTENNAS, [pair], self._times, self._freqs, _POLS, day, self._seconds)

    def ours(self, options: dict[str, Any]) -> xr.DataTree:
        return delayspec.estimate(self.files, autos=self.autos, channels=self.bands, **options)

    def theirs(self, *recipes: hera_recipe.Recipe) -> list[np.ndarray]:
        """Stack the nights once, and return the spectra by each recipe."""
        with warnings.catch_warnings(action="ignore"), contextlib.redirect_stdout(io.StringIO()):
            stacked = hera_recipe.stack(recipes[0], self.files, self.autos)
            return [their_spectra(hera_recipe.spectra_of(recipe, *stacked)) for recipe in recipes]


def speed(times: int = 2000, channels: int = 1536) -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        nights, found = Nights(folder, times, channels, 10.0), {}
        nights.write(0)
        recipe = recipe_for(nights.files[0], nights.bands)
        with_recipe, with_best = best_times(
            lambda: found.update(recipe=nights.ours(RECIPE)),
            lambda: found.update(best=nights.ours(BEST)),
            rounds=3,
        )
        (theirs,) = best_times(lambda: found.update(theirs=nights.theirs(recipe)), rounds=1)
    # Each band holds about 100 modes of the sky, so this is four times its cosmic variance.
    tolerance = 0.4 / np.sqrt(len(nights.bands))
    for name in ("recipe", "best"):
        np.testing.assert_allclose(our_spectra(found[name])[0].mean(), SIGNAL, rtol=tolerance)
    # Their fills hold no signal, and nothing corrects for that (docs/filters.md).
    measured, in_model = (1 - FLAGGED_CHANNELS) * (1 - FLAGGED_SAMPLES), 2 * 500e-9 * CHANNEL_WIDTH
    expected = ((measured - in_model) / (1 - in_model)) ** 2 * our_spectra(found["recipe"])[
        0
    ].mean()
    np.testing.assert_allclose(found["theirs"][0][0].mean(), expected, rtol=tolerance)
    work = f"{NIGHTS} nights of {times} times and {len(nights.bands)} bands, from files to limits"
    against = "hera_filters, hera_cal and hera_pspec"
    yield Row(f"{work}, with HERA's recipe", against, with_recipe, theirs)
    yield Row("the same with the best settings", "the same", with_best, theirs)


def accuracy(draws: int = 4, channels: int = 1536) -> None:
    """Print a table that goes from HERA's packages to the best settings, one change a row.

    The scatter of a row is divided by the share of the signal that it recovers, since losing
    signal makes nothing deeper. All rows share their draws.
    """
    with tempfile.TemporaryDirectory() as folder:
        nights = Nights(folder, 432, channels, 25.0)
        nights.write(0)
        recipe = dataclasses.replace(recipe_for(nights.files[0], nights.bands), matrices={})
        narrow = dataclasses.replace(recipe, notch_cutoff=NARROW_NOTCH)
        theirs = {
            "HERA's packages": recipe,
            "with a notch of three modes": narrow,
            "and a sharp top hat": dataclasses.replace(narrow, top_hat_cutoff=SHARP_TOP_HAT),
        }
        ours = {
            "its recipe here": RECIPE,
            "with 8 splits in place of 4": RECIPE | {"interleave": 8},
            "and the sky's weights: the best settings": BEST,
        }

        def all_rows(seed: int, **contents: bool) -> np.ndarray:
            nights.write(seed, **contents)
            found = nights.theirs(*theirs.values())
            return np.array([*found, *(our_spectra(nights.ours(x)) for x in ours.values())])

        power, unflagged = (
            all_rows(0, with_flags=flagged)[:, 0].mean(axis=-1) / SIGNAL
            for flagged in (True, False)
        )
        noise = np.array([all_rows(1 + seed, with_sky=False) for seed in range(draws)])

    # These are shaped (draw, row, band), and bands are independent of each other.
    in_errors = np.mean((noise[:, :, 0] / noise[:, :, 1]) ** 2, axis=-1)
    variance = np.mean((noise[:, :, 0] / noise[:, -1:, 1]) ** 2, axis=-1)
    kept = power.mean(axis=1) / unflagged.mean(axis=1)
    variance /= kept[:, None] ** 2
    print("| | power over the simulated one | over that without flags ", end="")
    print("| error bar over the scatter | depth |\n|---|--:|--:|--:|--:|")
    for row, name in enumerate([*theirs, *ours]):
        cells = (
            _ratio(power[row], np.ones_like(power[row])),
            _ratio(power[row], unflagged[row]),
            _ratio(np.ones_like(in_errors[:, row]), in_errors[:, row], 0.5),
            _ratio(variance[:, 0], variance[:, row], 0.5),
        )
        print(f"| {name} | {' | '.join(cells)} |")


def _ratio(above: np.ndarray, below: np.ndarray, exponent: float = 1.0) -> str:
    """Return a power of the ratio of the means of paired samples, with its standard error."""
    value = (above.mean() / below.mean()) ** exponent
    scatter = np.std(above / above.mean() - below / below.mean(), ddof=1)
    return f"{value:.3f} ± {exponent * value * scatter / np.sqrt(above.size):.3f}"


if __name__ == "__main__":
    logging.getLogger("delayspec").setLevel(logging.CRITICAL)
    accuracy()
