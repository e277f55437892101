"""Whole runs of the command that stack 10 and 100 nights. These need 3.5 GB in TMPDIR."""

import itertools
import os
import tempfile
from collections.abc import Iterator
from pathlib import Path

import h5py
import numpy as np

import delayspec
from delayspec._base.constants import SIDEREAL_DAY
from delayspec._input.offline import quiet_and_offline
from delayspec._simulation.telescope import (
    CHANNEL_WIDTH,
    channel_frequencies,
    empty_uvdata,
    hexagon,
)
from night_races import PLAIN_READ, plain_read
from survey_races import BEAM, CHANNELS, FILTERS, run
from timing import Row

FEW, SOME, MANY = 10, 55, 100
#: A night lasts three hours, so that the notch leaves most of the sky.
FILES_PER_NIGHT, TIMES_PER_FILE, SECONDS = 3, 30, 120.0
FLAGGED_SHARE = 0.09


def many_nights(antennas: int = 12, channels: int = CHANNELS, rounds: int = 2) -> Iterator[Row]:
    """The aims are peaks within 20%, and speed-ups of 0.9 against nights and 1/3 against h5py."""
    with tempfile.TemporaryDirectory() as folder:
        files = [
            path for night in range(MANY) for path in _write(folder, night, antennas, channels)
        ]
        size = sum(path.stat().st_size for path in files) / 1e9

        def measure(nights: int, *options: str) -> tuple[float, float, np.ndarray]:
            chosen = files[: nights * FILES_PER_NIGHT]
            measured = run(folder, *chosen, *BEAM, "--stack-nights", *options, rounds=rounds)
            result = delayspec.open_result(Path(folder, "result.nc"))
            return *measured, result["band0/spherical"]["sigma_noise"].values

        def rows(name: str, *options: str) -> Iterator[Row]:
            os.sync()
            few, few_peak, few_error = measure(FEW, *options)
            some, _, _ = measure(SOME, *options)
            many, peak, error = measure(MANY, *options)
            # The error of a stack falls as the number of nights, and not as its root.
            np.testing.assert_allclose(np.median(few_error / error), MANY / FEW, rtol=0.1)
            work = f"{MANY} nights in {len(files)} files of {size:.1f} GB in all, {name}"
            yield Row(f"{work} ({peak:.0f} MB peak)", PLAIN_READ, many, plain_read(files))
            against = f"each of {FEW} nights ({few_peak:.0f} MB peak)"
            yield Row("each of those nights", against, many / MANY, few / FEW)
            # Differences between runs leave out the costs of starting and finishing.
            later, earlier = (many - some) / (MANY - SOME), (some - few) / (SOME - FEW)
            yield Row(f"each night beyond {SOME}", f"each from {FEW} to {SOME}", later, earlier)

        yield from rows("default options")
        yield from rows(f"`{' '.join(FILTERS)}`", *FILTERS)
        for shared, name in ((True, "alike in all baselines"), (False, "at random")):
            _flag(files, shared=shared)
            yield from rows(f"those options and {FLAGGED_SHARE:.0%} of flags, {name}", *FILTERS)


def _write(folder: str, night: int, antennas: int, channels: int) -> Iterator[Path]:
    """Write noise of the variance that the autos predict, on this night's own grid of LST."""
    positions = dict(itertools.islice(hexagon(4).items(), antennas))
    pairs = list(itertools.combinations_with_replacement(positions, 2))
    rng, freqs = np.random.default_rng(night), channel_frequencies(130e6, channels)
    offset = rng.uniform(0, 30)
    for part in range(FILES_PER_NIGHT):
        day = night + (offset + part * TIMES_PER_FILE * SECONDS) / SIDEREAL_DAY
        uvdata = empty_uvdata(positions, pairs, TIMES_PER_FILE, freqs, [-5], day, SECONDS)
        shape, is_auto = (uvdata.Nblts, channels, 1), uvdata.ant_1_array == uvdata.ant_2_array
        uvdata.data_array = rng.standard_normal((*shape, 2), np.float32).view(np.complex64)[..., 0]
        uvdata.data_array[is_auto] = np.sqrt(2 * CHANNEL_WIDTH * SECONDS)
        uvdata.flag_array, uvdata.nsample_array = np.zeros(shape, bool), np.ones(shape, np.float32)
        path = Path(folder, f"night{night:03}.{part}.uvh5")
        with quiet_and_offline():
            uvdata.write_uvh5(path, run_check=False)
        yield path


def _flag(files: list[Path], *, shared: bool) -> None:
    """Flag other channels at each time. HERA's flags are `shared` by all baselines."""
    rng = np.random.default_rng(0)
    for path in files:
        with h5py.File(path, "r+") as file:
            rows, channels, _ = file["Data/flags"].shape
            distinct = TIMES_PER_FILE if shared else rows
            flags = rng.random((distinct, channels, 1), np.float32) < FLAGGED_SHARE
            file["Data/flags"][...] = flags.repeat(rows // distinct, axis=0)
