"""Monte Carlo through `estimate`. Each group of one wide simulation is a draw of the noise."""

import numpy as np

from cases import noise
from delayspec import estimate
from delayspec._simulation.telescope import CHANNEL_WIDTH, INTEGRATION, empty_uvdata

AUTO = np.sqrt(CHANNEL_WIDTH * INTEGRATION)


def freqs(channels):
    return 150e6 + CHANNEL_WIDTH * np.arange(channels)


def rows_of_antennas(groups, baselines, times, channels):
    """Groups of east-west baselines a millimetre apart, and one auto that predicts unit noise."""
    antennas = {
        g * (baselines + 1) + a: np.array([(14.6 + 1e-3 * g) * a, g, 0])
        for g in range(groups)
        for a in range(baselines + 1)
    }
    pairs = [*((a, a + 1) for a in antennas if (a + 1) % (baselines + 1)), (0, 0)]
    uvdata = empty_uvdata(antennas, pairs, times, freqs(channels), [-5])
    shape = (times * len(pairs), channels, 1)
    uvdata.data_array = np.full(shape, AUTO, complex)
    uvdata.flag_array, uvdata.nsample_array = np.zeros(shape, bool), np.ones(shape, np.float32)
    return uvdata


def draws(sky, flags, count, seed, *, names, **options):
    """`sky` (slot, channel) and `flags` (split, baseline, slot, channel) repeat in every group."""
    splits, baselines, slots, channels = flags.shape
    rng, groups = np.random.default_rng(seed), min(count, 200)
    uvdata = rows_of_antennas(groups, baselines, splits * slots, channels)

    def crosses(array):
        by_time = array.reshape(slots, splits, -1, channels)
        return by_time[:, :, :-1].reshape(slots, splits, groups, baselines, channels, copy=False)

    crosses(uvdata.flag_array)[:] = flags.transpose(2, 0, 1, 3)[:, :, None]
    plain = {"rephase": False, "bootstrap": "none", "p_diff": "none", "redundancy_tolerance": 4e-4}
    found = {name: [] for name in names}
    for _ in range(count // groups):
        data = crosses(uvdata.data_array)
        data[:] = sky[:, None, None, None] + noise(rng, data.shape)
        result = estimate(uvdata, interleave=splits, **plain | options)["band0/groups"]
        for name, values in found.items():
            values.extend(result[name].values[0])
    return {name: np.array(values) for name, values in found.items()}
