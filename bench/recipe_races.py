"""One season file through HERA's recipe, here and by HERA's packages: speed, power and errors."""

import contextlib
import io
import tempfile
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import xarray as xr

import delayspec
import hera_recipe
from delayspec._base.settings.options import Options
from delayspec._run.layout import Layout
from delayspec._selection.selection import select
from timing import THREADS, Row, best_times

SIGNAL = 1e9
COMMON = {
    "pol": "pI",
    "beam": "gaussian:10",
    "inpaint": True,
    "inpainted_nights": True,
    "notch": 0.01,
    "wedge_buffer": 500,
    "threads": THREADS,
}
RECIPE = COMMON | {"interleave": 4, "fringe_rate": "tophat", "time_average": 300}
BEST = COMMON | {"interleave": 16, "fringe_rate": "sky"}


@dataclass(frozen=True)
class Season:
    """The file of the eastward 29 m baseline, with 1% of its channels and 0.3% more flagged."""

    file: Path
    autos: Path
    bands: list[tuple[int, int]]

    @classmethod
    def write(cls, folder: str, times: int, channels: int) -> "Season":
        files, autos = delayspec.simulate.write_season(
            folder, times=times, channels=channels, signal_power=SIGNAL, drifting=True
        )
        bands = [(first, first + 96) for first in range(4, channels - 95, 108)]
        season, rng = cls(files[-2], autos, bands), np.random.default_rng(0)
        flags = (rng.random((times, channels, 1)) < 0.003) | (rng.random((channels, 1)) < 0.01)
        with h5py.File(season.file, "r+") as file:
            file["Data/flags"][...] = np.repeat(flags, 4, axis=-1)
        return season

    def replace_by_noise(self, seed: int) -> None:
        with h5py.File(self.autos) as autos, h5py.File(self.file, "r+") as file:
            exposure = 10 * 97656.25 * file["Data/nsamples"][0, 0, 0]
            rms = np.abs(autos["Data/visdata"][:, :, :1]) / np.sqrt(2 * exposure)
            draws = np.random.default_rng(seed).normal(size=(*rms.shape[:2], 8)).view(complex)
            file["Data/visdata"][...] = rms * draws

    def ours(self, options: dict[str, Any]) -> xr.DataTree:
        return delayspec.estimate(self.file, autos=self.autos, channels=self.bands, **options)

    def recipe(self) -> hera_recipe.Recipe:
        return recipe_for(self.file, self.bands)

    def theirs(self, recipe: hera_recipe.Recipe) -> list[tuple[Any, Any]]:
        with warnings.catch_warnings(action="ignore"), contextlib.redirect_stdout(io.StringIO()):
            return hera_recipe.run(recipe, self.file, self.autos)


def recipe_for(file: Path, bands: list[tuple[int, int]]) -> hera_recipe.Recipe:
    layout = Layout(select(Options.from_values(RECIPE | {"files": file, "channels": bands})))
    profiles = [layout.sky.profile(layout.group_band_pol(0, band, 0)) for band in range(len(bands))]
    return hera_recipe.Recipe(
        bands,
        [p.quantiles(0.05, 0.95) for p in profiles],
        [(p.rates, p.power) for p in profiles],
    )


def our_spectra(result: xr.DataTree) -> np.ndarray:
    """Power and error as (2, band, delay), beyond 1000 ns."""
    levels = [band["groups"] for band in result.children.values()]
    found = np.array([[x[name].values[0, 0] for x in levels] for name in ("power", "sigma_noise")])
    return found[..., np.abs(levels[0]["delay"].values) > 1000]


def their_spectra(found: list[tuple[Any, Any]]) -> np.ndarray:
    rows = [[x.data_array[0][0, :, 0], x.stats_array["P_N"][0][0, :, 0]] for x, _ in found]
    return np.real(np.moveaxis(rows, 0, 1))[..., np.abs(found[0][0].get_dlys(0)) > 1e-6]


def speed() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        season, found = Season.write(folder, 4000, 1536), {}
        recipe = season.recipe()
        (ours,) = best_times(lambda: found.update(ours=season.ours(RECIPE)), rounds=3)
        (theirs,) = best_times(lambda: found.update(theirs=season.theirs(recipe)), rounds=1)
    ratio = our_spectra(found["ours"])[0].mean() / their_spectra(found["theirs"])[0].mean()
    assert abs(ratio - 1) < 0.1, f"the powers differ by a factor of {ratio}"
    work = f"HERA's recipe, from a file of 4000 times and {len(season.bands)} bands to limits"
    yield Row(work, "hera_filters, hera_cal and hera_pspec", ours, theirs)


def accuracy(draws: int = 8) -> None:
    """Print the table of docs/methods_time.md."""
    with tempfile.TemporaryDirectory() as folder:
        season = Season.write(folder, 1120, 1000)
        recipe = season.recipe()

        def all_three() -> np.ndarray:
            theirs = their_spectra(season.theirs(recipe))
            return np.array([theirs, *(our_spectra(season.ours(x)) for x in (RECIPE, BEST))])

        power = all_three()[:, 0].mean(axis=(1, 2)) / SIGNAL
        noise = np.array([season.replace_by_noise(seed) or all_three() for seed in range(draws)])
    errors = 1 / np.std(noise[:, :, 0] / noise[:, :, 1], axis=(0, 2, 3))
    scatter = np.std(noise[:, :, 0] / noise[:, :1, 1], axis=(0, 2, 3))
    print("| | HERA's packages | its recipe here | the best settings |\n|---|--:|--:|--:|")
    for name, row in {
        "power over the simulated one": power,
        "error bar over the scatter": errors,
        "depth": scatter[0] / scatter,
    }.items():
        print(f"| {name} | " + " | ".join(f"{value:.3f}" for value in row) + " |")


if __name__ == "__main__":
    accuracy()
