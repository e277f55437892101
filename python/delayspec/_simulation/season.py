"""Files in the layout of a HERA season."""

import itertools
import os
from pathlib import Path

import numpy as np

from delayspec._base.atomic import prepare_folder, written_atomically
from delayspec._base.errors import InputError, check_integer, check_positive
from delayspec._base.machine import check_fits_in_memory
from delayspec._input import polarisation
from delayspec._input.offline import quiet_and_offline
from delayspec._instrument.baseline_groups import redundant_groups
from delayspec._simulation.sky import Sky
from delayspec._simulation.telescope import (
    CHANNEL_WIDTH,
    INTEGRATION,
    channel_frequencies,
    empty_uvdata,
    hexagon,
)
from delayspec._simulation.toy import complex_normal

_POLS = (polarisation.XX, polarisation.YY, polarisation.XY, polarisation.YX)


def write_season(
    folder: str | os.PathLike[str],
    *,
    side: int = 2,
    times: int = 48,
    channels: int = 1024,
    first_frequency: float = 100e6,
    signal_power: float = 0.0,
    drifting: bool = False,
    foregrounds: bool = True,
    nsamples: float = 100.0,
    seed: int = 0,
    overwrite: bool = False,
) -> tuple[list[Path], Path]:
    """Write calibrated files in the layout of a HERA season, one for each redundant group.

    Each file holds the mean of a group's baselines in Jy, in four polarisations, with integrations
    of 10 s. The sky and the beam are those of `redundant_array`.

    Parameters
    ----------
    folder : str or path
        The folder to write in. It is made if need be.
    side, times, channels, first_frequency, signal_power, drifting, foregrounds, seed
        These are as in `redundant_array`.
    nsamples : float
        The number of nights averaged into each baseline. A file's own count is this times the
        baselines of its group.
    overwrite : bool
        Replace files that exist.

    Returns
    -------
    baselines : list of Path
        The files `baseline.A_B.uvh5`, where A and B are the antennas of a group's first baseline.
    autos : Path
        The file `autos.0_0.uvh5` of the averaged autocorrelations, for the option `autos`.

    Examples
    --------
    >>> import delayspec
    >>> baselines, autos = delayspec.simulate.write_season("season", times=4, channels=32)
    >>> len(baselines), autos.name
    (9, 'autos.0_0.uvh5')
    """
    antennas = hexagon(check_integer("side", side, 2, 11))
    freqs = channel_frequencies(first_frequency, channels)
    shape = (check_integer("times", times, 1, 10**5), len(freqs), len(_POLS))
    check_positive("nsamples", nsamples)
    if not signal_power >= 0:
        raise InputError("signal_power must not be negative.")
    check_fits_in_memory(60 * int(np.prod(shape)), "Each file", "Simulate less.")
    groups = redundant_groups(itertools.combinations(antennas, 2), antennas, 1.0)
    pairs = [(0, 0), *(group.baselines[0] for group in groups)]
    names = ["autos.0_0.uvh5", *(f"baseline.{a}_{b}.uvh5" for a, b in pairs[1:])]
    paths = prepare_folder(Path(folder), names, overwrite=overwrite)

    lst = empty_uvdata(antennas, pairs[:1], times, freqs, _POLS).lst_array
    sky = Sky(freqs, lst, signal_power, foregrounds, None, seed, drifting)
    auto, co_polar = sky.autocorrelation(1)[:, None], np.isin(_POLS, polarisation.CO_POLAR)
    for index, (pair, path) in enumerate(zip(pairs, paths, strict=True)):
        data, count = np.broadcast_to(auto * co_polar, shape), nsamples * len(antennas)
        if pair != (0, 0):
            group = groups[index - 1]
            count = nsamples * len(group.baselines)
            data = complex_normal(np.random.default_rng([seed, 3, index]), shape)
            data *= auto / np.sqrt(CHANNEL_WIDTH * INTEGRATION * count)
            data += sky.visibilities(group.vector, index)[..., None] * co_polar
        uvdata = empty_uvdata(antennas, [pair], times, freqs, _POLS)
        uvdata.data_array = data.astype(np.complex64)
        uvdata.flag_array = np.zeros(shape, bool)
        uvdata.nsample_array = np.full(shape, count, np.float32)
        with written_atomically(path, overwrite=overwrite) as temporary, quiet_and_offline():
            uvdata.write_uvh5(temporary, run_check=False)
    return paths[1:], paths[0]
