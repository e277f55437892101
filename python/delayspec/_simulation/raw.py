"""Files as a correlator and a calibration pipeline leave them."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from delayspec._base.atomic import prepare_folder, written_atomically
from delayspec._base.errors import InputError, check_integer
from delayspec._input.offline import quiet_and_offline
from delayspec._simulation.toy import complex_normal


def write_raw(
    uvdata: Any,
    folder: str | os.PathLike[str],
    *,
    files: int = 2,
    noisy_antenna: int | None = None,
    seed: int = 0,
    overwrite: bool = False,
) -> tuple[list[Path], list[Path]]:
    """Write simulated visibilities as uncalibrated files, with the gains that calibrate them.

    Parameters
    ----------
    uvdata : pyuvdata.UVData
        What `redundant_array` returns. It is not changed.
    folder : str or path
        The folder to write in. It is made if need be.
    files : int
        The number of parts into which the times are cut.
    noisy_antenna : int, optional
        The baselines of this antenna get five times the noise variance that the autocorrelations
        predict.
    seed : int
        The seed of the gains and of that added noise.
    overwrite : bool
        Replace files that exist.

    Returns
    -------
    visibilities : list of Path
        The files `part0.uvh5`, `part1.uvh5` and so on.
    gains : list of Path
        The files `part0.calfits` and so on, for the option `calibration`.

    Examples
    --------
    >>> import delayspec
    >>> data = delayspec.simulate.redundant_array(side=2, times=4, channels=32)
    >>> visibilities, gains = delayspec.simulate.write_raw(data, "raw")
    >>> [path.name for path in gains]
    ['part0.calfits', 'part1.calfits']
    """
    from pyuvdata import utils

    dates, rng = np.unique(uvdata.time_array), np.random.default_rng([seed, 6])
    parts = np.array_split(dates, check_integer("files", files, 1, len(dates)))
    names = [f"part{index}.{ending}" for ending in ("uvh5", "calfits") for index in range(files)]
    paths = prepare_folder(Path(folder), names, overwrite=overwrite)
    if noisy_antenna is not None:
        uvdata = _with_more_noise(uvdata, noisy_antenna, rng)
    antennas = uvdata.Nants_data
    delays = rng.uniform(-50e-9, 50e-9, (antennas, 1, 1, 1))
    steady = rng.uniform(0.01, 0.03, delays.shape) * np.exp(
        2j * np.pi * delays * uvdata.freq_array[:, None, None]
    )
    for times, raw_path, gains_path in zip(parts, paths, paths[files:], strict=False):
        with quiet_and_offline():
            part = uvdata.select(times=times, inplace=False, run_check=False)
            gains = gains_of(part)
            gains.gain_array[:] = steady * (1 + 0.05 * complex_normal(rng, delays.shape))
            utils.uvcalibrate(part, gains, undo=True, uvd_pol_convention="avg")
            part.data_array = part.data_array.astype(np.complex64)
            with written_atomically(raw_path, overwrite=overwrite) as path:
                part.write_uvh5(path, run_check=False)
            with written_atomically(gains_path, overwrite=overwrite) as path:
                gains.write_calfits(str(path), run_check=False)
    return paths[:files], paths[files:]


def gains_of(uvdata: Any) -> Any:
    """Return a `UVCal` of unit gains, with one solution that covers all times of the data."""
    from pyuvdata import UVCal

    times = np.unique(uvdata.time_array)
    return UVCal.initialize_from_uvdata(
        uvdata,
        gain_convention="divide",
        cal_style="redundant",
        metadata_only=False,
        gain_scale="Jy",
        pol_convention="avg",
        time_range=np.array([[times[0] - 1e-6, times[-1] + 1e-6]]),
        integration_time=np.array([len(times) * uvdata.integration_time[0]]),
    )


def _with_more_noise(uvdata: Any, antenna: int, rng: np.random.Generator) -> Any:
    if antenna not in uvdata.get_ants():
        raise InputError(f"There is no antenna {antenna}.")
    uvdata = uvdata.copy()
    for a, b in (pair for pair in uvdata.get_antpairs() if pair.count(antenna) == 1):
        rows = uvdata.antpair2ind(a, b)
        autos = [np.median(uvdata.get_data(n, n, squeeze="none").real, axis=0) for n in (a, b)]
        exposure = uvdata.channel_width[0] * uvdata.integration_time[0] * uvdata.nsample_array[rows]
        rms = np.sqrt(4 * autos[0] * autos[1] / exposure)
        uvdata.data_array[rows] += rms * complex_normal(rng, rms.shape)
    return uvdata
