"""A HERA-like redundant array."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from delayspec._base.errors import InputError, check_integer, check_number, check_positive
from delayspec._base.machine import check_fits_in_memory
from delayspec._base.numeric import numeric
from delayspec._base.settings.values import not_negative
from delayspec._input import polarisation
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


def redundant_array(
    *,
    side: int = 3,
    positions: ArrayLike | None = None,
    times: int = 48,
    channels: int = 96,
    first_frequency: float = 150e6,
    pols: Sequence[str] = ("xx",),
    signal_power: float = 0.0,
    drifting: bool = False,
    foregrounds: bool = True,
    crosstalk: float = 0.0,
    reflection: tuple[float, float] | None = None,
    flag_fraction: float = 0.0,
    flagged_channels: Sequence[int] = (),
    nsamples: float = 100.0,
    integration_time: float = INTEGRATION,
    night: int = 0,
    seed: int = 0,
) -> Any:
    """Simulate calibrated visibilities of a HERA-like hexagon of dishes that are 14.6 m apart.

    The data hold autocorrelations and thermal noise. Analyse them with `beam="gaussian:10"` and the
    default cosmology.

    Parameters
    ----------
    side : int
        The number of antennas along each side of the hexagon, from 2 to 11. A side of 2 gives 7
        antennas, and 3 gives 19.
    positions : array of shape (antenna, 3), optional
        East, north and up in metres, in place of the hexagon.
    times, channels : int
        The numbers of integrations and of channels. Channels are 97.66 kHz wide.
    first_frequency : float
        The frequency of the first channel in Hz.
    pols : sequence of str
        The polarisations, such as `("xx", "yy")`. The sky is unpolarised.
    signal_power : float
        A flat 21 cm power spectrum in mK² h⁻³ Mpc³. Each group sees a new draw every 12 times.
    drifting : bool
        Make that signal of faint sources that drift through the beam instead, as `fringe_rate`,
        `time_average` and `notch` take it to do.
    foregrounds : bool
        Whether point sources with power-law spectra drift through the beam.
    crosstalk : float
        The power of a steady term in each visibility, over that of its noise. It differs between
        baselines and channels.
    reflection : (float, float), optional
        The delay in ns and the relative amplitude of a cable reflection common to all antennas.
    flag_fraction : float
        The share of whole spectra to corrupt with interference and flag.
    flagged_channels : sequence of int
        The indices of channels to corrupt and flag at all times.
    nsamples : float
        The number of nights averaged into each visibility, which divides the noise variance.
    integration_time : float
        The length of an integration in seconds, which is also the step between times.
    night : int
        Each night has the same sky and LSTs but new noise, and so can serve as `cross` for another.
    seed : int
        The seed of the sky and the noise.

    Returns
    -------
    pyuvdata.UVData
        Visibilities in Jy for every baseline and autocorrelation. Its `data_array` has the shape
        (time × baseline, channel, pol).

    Examples
    --------
    >>> import delayspec
    >>> data = delayspec.simulate.redundant_array(side=2, times=4, channels=32)
    >>> data.Nants_data, data.data_array.shape
    (7, (112, 32, 1))
    """
    antennas = hexagon(check_integer("side", side, 2, 11))
    if positions is not None:
        given_positions = numeric("positions", positions, "fiu", "numbers").astype(float)
        if given_positions.ndim != 2 or given_positions.shape[1] != 3 or len(given_positions) < 2:
            raise InputError("positions must be shaped (antenna, 3), with at least two antennas.")
        antennas = dict(enumerate(given_positions))
    times = check_integer("times", times, 1, 10**5)
    freqs = channel_frequencies(first_frequency, channels)
    codes = [
        polarisation.parse(name, "east") for name in ([pols] if isinstance(pols, str) else pols)
    ]
    if not (0 <= check_number("flag_fraction", flag_fraction) <= 1 and signal_power >= 0):
        raise InputError("flag_fraction must lie from 0 to 1, and signal_power not be negative.")
    if any(not 0 <= channel < channels for channel in flagged_channels):
        raise InputError(f"flagged_channels must lie in 0:{channels}.")
    exposure = CHANNEL_WIDTH * check_positive("nsamples", nsamples)
    exposure *= check_positive("integration_time", integration_time)
    steady = np.sqrt(not_negative("crosstalk", crosstalk))
    pairs = list(itertools.combinations_with_replacement(antennas, 2))
    shape = (times, len(pairs), len(freqs), len(codes))
    check_fits_in_memory(40 * int(np.prod(shape)), "The simulation", "Simulate less.")

    uvdata = empty_uvdata(antennas, pairs, times, freqs, codes, night, integration_time)
    lst = uvdata.lst_array[:: len(pairs)]
    sky = Sky(freqs, lst, signal_power, foregrounds, reflection, seed, drifting)
    rng = np.random.default_rng([seed, 1, night])
    # Receivers differ by some per cent between antennas, so noise weights have work to do.
    autos = {number: sky.autocorrelation(1 + 0.1 * np.sin(number)) for number in antennas}
    co_polar = np.isin(codes, (*polarisation.CO_POLAR, polarisation.STOKES_I))
    column_of = {pair: index for index, pair in enumerate(pairs)}
    data = np.zeros(shape, complex)
    for number, auto in autos.items():
        data[:, column_of[number, number]] = auto[:, None] * co_polar
    groups = redundant_groups([(a, b) for a, b in pairs if a != b], antennas, 1.0)
    for index, group in enumerate(groups):
        common = sky.visibilities(group.vector, index)[..., None] * co_polar
        for a, b in group.baselines:
            rms = np.sqrt(autos[a] * autos[b] / exposure)[:, None]
            values = common + rms * complex_normal(rng, common.shape)
            if steady:
                crosstalk_rng = np.random.default_rng([seed, 5, a, b])
                values += steady * rms * complex_normal(crosstalk_rng, common.shape[1:])
            data[:, column_of[min(a, b), max(a, b)]] = values if a < b else values.conj()

    flags = np.zeros(shape, bool)
    flags[rng.random(shape[:2]) < flag_fraction] = True
    flags[:, :, list(flagged_channels)] = True
    data[flags] += 1e6
    uvdata.data_array = data.reshape(-1, *shape[2:])
    uvdata.flag_array = flags.reshape(uvdata.data_array.shape)
    uvdata.nsample_array = np.full(uvdata.data_array.shape, nsamples, np.float32)
    return uvdata
