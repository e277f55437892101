"""A season of nights as an observatory leaves them: raw files, gains and flags."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from delayspec._base.atomic import prepare_folder, written_atomically
from delayspec._base.errors import check_integer
from delayspec._input.offline import quiet_and_offline
from delayspec._simulation.nights import Night, SimulatedNights
from delayspec._simulation.raw import gains_of
from delayspec._simulation.telescope import INTEGRATION


def write_nights(
    folder: str | os.PathLike[str],
    *,
    nights: int = 8,
    side: int = 2,
    times: int = 360,
    channels: int = 96,
    integration_time: float = INTEGRATION,
    files: int = 3,
    signal_power: float = 0.0,
    flag_fraction: float = 0.09,
    crosstalk: float = 0.0,
    spoiled: Mapping[int, str] | None = None,
    seed: int = 0,
    overwrite: bool = False,
) -> tuple[list[Path], list[Path], list[Path]]:
    """Write uncalibrated nights of one field, with their gains and flags, for `stack_nights`.

    The array, channels and beam are those of `redundant_array`. Every night sees the same drifting
    signal and bright foregrounds, at its own LSTs: the nights' grids differ by up to 30 s. The
    gains leave errors of 1% that are smooth in frequency, and new each night. A night starts late
    and ends early by up to 5% of `times`. Every third night has a gap, and every fourth lacks an
    antenna.

    Parameters
    ----------
    folder : str or path
        The folder to write in. It is made if need be.
    nights : int
        The number of consecutive nights, up to 150.
    side : int
        The number of antennas along each side of the hexagon, from 2 to 11. A side of 2 gives 7
        antennas, and 3 gives 19.
    times : int
        The number of integrations in a full night, which must not exceed half a day.
    channels : int
        The number of channels, which start at 150 MHz.
    integration_time : float
        The length of an integration in seconds.
    files : int
        The number of visibility files for each night.
    signal_power : float
        A flat 21 cm power spectrum in mK² h⁻³ Mpc³.
    flag_fraction : float
        The share of samples that hold interference, which only the files of flags mark. It lies in
        channels that come and go, in channels that are lost all night, and in whole times.
    crosstalk : float
        The power of a term that is steady for one night, over that of a sample's noise. It differs
        between baselines, channels and nights.
    spoiled : dict, optional
        Faults by night, counted from 0, as in `{3: "noise"}`. With "gain", the night is 20% too
        bright once calibrated. With "noise", it has three times the variance that its autos
        predict. With "interference", three channels hold ten times the RMS of the noise for half
        the night, unflagged.
    seed : int
        The seed of all that is random.
    overwrite : bool
        Replace files that exist.

    Returns
    -------
    visibilities : list of Path
        The files `zen.2458101.0.uvh5`, `zen.2458101.1.uvh5` and so on, each with all baselines and
        autocorrelations.
    gains : list of Path
        One file for each night, such as `zen.2458101.calfits`, for the option `calibration`.
    flags : list of Path
        One file for each night, such as `zen.2458101.flags.h5`, for the option `flags`.

    Examples
    --------
    >>> import delayspec
    >>> visibilities, gains, flags = delayspec.simulate.write_nights(
    ...     "nights", nights=2, times=20, channels=32, files=1
    ... )
    >>> [path.name for path in visibilities]
    ['zen.2458101.0.uvh5', 'zen.2458102.0.uvh5']
    """
    season = SimulatedNights(
        nights=nights,
        side=side,
        times=times,
        channels=channels,
        integration_time=integration_time,
        signal_power=signal_power,
        flag_fraction=flag_fraction,
        crosstalk=crosstalk,
        spoiled=spoiled,
        seed=seed,
    )
    return write_simulated(season, Path(folder), files=files, overwrite=overwrite)


def write_simulated(
    season: SimulatedNights, folder: Path, *, files: int = 3, overwrite: bool = False
) -> tuple[list[Path], list[Path], list[Path]]:
    """Write any simulated season as `write_nights` does."""
    files = check_integer("files", files, 1, season.fewest_times)
    digits = len(str(files - 1))
    endings = [*(f"{part:0{digits}}.uvh5" for part in range(files)), "calfits", "flags.h5"]
    names = [f"zen.{night}.{ending}" for night in season.names for ending in endings]
    paths = prepare_folder(folder, names, overwrite=overwrite)
    visibilities, gains, flags = [], [], []
    for index in range(season.nights):
        *parts, gains_path, flags_path = paths[index * len(endings) : (index + 1) * len(endings)]
        night = season.night(index)
        with quiet_and_offline():
            solution = _decalibrate(night.uvdata, np.random.default_rng([season.seed, 9, index]))
            with written_atomically(gains_path, overwrite=overwrite) as path:
                solution.write_calfits(str(path), run_check=False)
            with written_atomically(flags_path, overwrite=overwrite) as path:
                _waterfall(night).write(str(path))
            _write_parts(night.uvdata, parts, overwrite)
        visibilities += parts
        gains.append(gains_path)
        flags.append(flags_path)
    return visibilities, gains, flags


def _decalibrate(uvdata: Any, rng: np.random.Generator) -> Any:
    """Multiply the data by new gains in place, and return the `UVCal` that undoes it."""
    solution = gains_of(uvdata)
    shape = (solution.Nants_data, 1, 1, solution.Njones)
    phases = 2 * np.pi * rng.uniform(-50e-9, 50e-9, shape) * uvdata.freq_array[:, None, None]
    solution.gain_array[:] = rng.uniform(0.01, 0.03, shape) * np.exp(1j * phases)
    gains = solution.gain_array[:, :, 0]
    first, second = (
        gains[np.searchsorted(solution.ant_array, antennas[: uvdata.Nbls])]
        for antennas in (uvdata.ant_1_array, uvdata.ant_2_array)
    )
    raw = uvdata.data_array.reshape(-1, *first.shape) * (first * second.conj())
    uvdata.data_array = raw.reshape(uvdata.data_array.shape).astype(np.complex64)
    autos = uvdata.ant_1_array == uvdata.ant_2_array
    uvdata.data_array[autos] = uvdata.data_array[autos].real
    uvdata.vis_units, uvdata.pol_convention = "uncalib", None
    return solution


def _waterfall(night: Night) -> Any:
    from pyuvdata import UVFlag

    waterfall = UVFlag(night.uvdata, mode="flag", waterfall=True, run_check=False)
    waterfall.flag_array[:] = night.flags[..., None]
    return waterfall


def _write_parts(uvdata: Any, paths: list[Path], overwrite: bool) -> None:
    rows = np.arange(uvdata.Nblts).reshape(uvdata.Ntimes, uvdata.Nbls)
    for chosen, destination in zip(np.array_split(rows, len(paths)), paths, strict=True):
        part = uvdata.select(blt_inds=chosen.ravel(), inplace=False, run_check=False)
        with written_atomically(destination, overwrite=overwrite) as path:
            part.write_uvh5(path, run_check=False)
