"""Writes a night as an observatory leaves it: short files of every baseline, each with its tables.

pyuvdata writes the first file of each kind. The others are copies with new times and values, which
is far quicker and keeps its layout.
"""

import itertools
import shutil
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from astropy.io import fits
from pyuvdata import UVCal, UVFlag

from delayspec._input.offline import quiet_and_offline
from delayspec._input.source import INTEGER_PAIR
from delayspec._instrument.baseline_groups import redundant_groups
from delayspec._simulation.telescope import (
    CHANNEL_WIDTH,
    INTEGRATION,
    channel_frequencies,
    empty_uvdata,
    hexagon,
)

TIMES_PER_FILE = 2
#: Autos of this many Jy predict a noise variance of one in the real and in the imaginary part.
AUTO = np.sqrt(2 * CHANNEL_WIDTH * INTEGRATION)
#: This share of the waterfall is flagged.
FLAGGED = 0.02
#: Gains are this much larger for integers, so that rounding adds little noise.
_INTEGER_GAIN = 32
_ENDINGS = ("uvh5", "calfits", "flags.h5")


@dataclass(frozen=True)
class Night:
    files: list[Path]
    gains: list[Path]
    flags: list[Path]
    #: This `UVData` holds one small redundant group and its autos, as they were before the gains.
    truth: Any
    #: These (time, channel) are the flags that the waterfalls hold.
    waterfall: np.ndarray


def write_night(
    folder: Path, dishes: int, channels: int, files: int, *, integers: bool = False
) -> Night:
    """Write noise of the variance that the autos predict, times a gain for each dish and file.

    With `integers`, the visibilities are stored as HERA's correlator stores them.
    """
    side = next(side for side in itertools.count(1) if len(hexagon(side)) >= dishes)
    positions = dict(itertools.islice(hexagon(side).items(), dishes))
    pairs = list(itertools.combinations_with_replacement(positions, 2))
    first, second = np.array(pairs).T
    freqs = channel_frequencies(130e6, channels)

    groups = redundant_groups([(a, b) for a, b in pairs if a != b], positions, 1.0)
    checked = next(group for group in groups if len(group.baselines) == 3).baselines
    ends = {antenna for baseline in checked for antenna in baseline}
    kept = sorted({*(tuple(sorted(baseline)) for baseline in checked), *((a, a) for a in ends)})
    truth = empty_uvdata(positions, kept, files * TIMES_PER_FILE, freqs, [-5])
    dates = truth.time_array[:: len(kept)].reshape(files, -1)
    lsts = truth.lst_array[:: len(kept)].reshape(files, -1)
    kept_rows, kept_data = [pairs.index(pair) for pair in kept], []

    random = np.random.default_rng(0)
    waterfall = random.random((files, TIMES_PER_FILE, channels)) < FLAGGED
    names = [[folder / f"{i:04}.{ending}" for i in range(files)] for ending in _ENDINGS]
    _write_templates(empty_uvdata(positions, pairs, TIMES_PER_FILE, freqs, [-5]), folder, integers)
    for index, (data_path, gains_path, flags_path) in enumerate(zip(*names, strict=True)):
        data = _noise(random, (TIMES_PER_FILE, len(pairs), channels))
        data[:, first == second] = AUTO
        gains = (2 + 0.3 * _noise(random, (dishes, channels))) * (_INTEGER_GAIN if integers else 1)
        products = gains[first] * gains[second].conj()
        kept_data.append(data[:, kept_rows])
        data *= products
        if integers:
            data = data.round()
            kept_data[-1] = data[:, kept_rows] / products[kept_rows]
            data = data.view(np.float32).astype(np.int32).view(INTEGER_PAIR)
        with h5py.File(shutil.copy(folder / "template.uvh5", data_path), "r+") as file:
            file["Header/time_array"][:] = dates[index].repeat(len(pairs))
            for name in ("lst_array", "phase_center_app_ra"):
                file["Header"][name][:] = lsts[index].repeat(len(pairs))
            file["Data/visdata"][:] = data.reshape(-1, channels, 1)
        with fits.open(shutil.copy(folder / "template.calfits", gains_path), "update") as file:
            file[0].header["CRVAL3"] = dates[index, 0]
            file[0].data[..., 0] = gains.real[:, None, :, None, None]
            file[0].data[..., 1] = gains.imag[:, None, :, None, None]
        with h5py.File(shutil.copy(folder / "template.flags.h5", flags_path), "r+") as file:
            file["Header/time_array"][:], file["Header/lst_array"][:] = dates[index], lsts[index]
            file["Data/flag_array"][:] = waterfall[index, :, :, None]
    for ending in _ENDINGS:
        (folder / f"template.{ending}").unlink()

    truth.data_array = np.reshape(kept_data, (-1, channels, 1))
    truth.flag_array = np.zeros(truth.data_array.shape, bool)
    truth.nsample_array = np.ones(truth.data_array.shape, np.float32)
    return Night(*names, truth, waterfall.reshape(-1, channels))


def _noise(random: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
    return random.standard_normal((*shape, 2), np.float32).view(np.complex64)[..., 0]


def _write_templates(uvdata: Any, folder: Path, integers: bool) -> None:
    shape = (uvdata.Nblts, uvdata.Nfreqs, 1)
    uvdata.data_array = np.zeros(shape, np.complex64)
    uvdata.flag_array, uvdata.nsample_array = np.zeros(shape, bool), np.ones(shape, np.float32)
    uvdata.vis_units, uvdata.pol_convention = "uncalib", None
    with quiet_and_offline():
        stored_type = INTEGER_PAIR if integers else None
        uvdata.write_uvh5(
            str(folder / "template.uvh5"), data_write_dtype=stored_type, run_check=False
        )
        gains = UVCal.initialize_from_uvdata(
            uvdata,
            gain_convention="divide",
            cal_style="redundant",
            metadata_only=False,
            gain_scale="Jy",
            pol_convention="avg",
        )
        gains.write_calfits(str(folder / "template.calfits"), run_check=False)
        flags = UVFlag(uvdata, mode="flag", waterfall=True, run_check=False)
        flags.write(str(folder / "template.flags.h5"))
