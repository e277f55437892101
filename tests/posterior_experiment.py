"""Posteriors over random skies. The power is drawn from the prior, so intervals must cover."""

import logging

import numpy as np

from delayspec import Likelihood
from drift import BASELINES, Scan, groups_of

CHANNELS, BLOCK = 4096, 20
#: The prior is flat in the logarithm of the power over one delay's noise error.
LEVELS = np.geomspace(0.2, 300, 160)


def ranks(seed, copies, **options):
    """For each block of four correlated bins: its level, the posterior mass below the truth, and
    whether the limit of one bin covers."""
    rng = np.random.default_rng(seed)
    scan = Scan([BASELINES["east"]], 40, 270.0, CHANNELS, copies)
    scan.roughen(rng)
    options = options | {"taper": "blackman-harris", "bootstrap": "none"}
    quiet, unit = groups_of(scan.run(scan.noise(rng), **options))
    block = np.abs(np.fft.fftfreq(CHANNELS, 1 / CHANNELS)).astype(int) // BLOCK
    levels = np.exp(rng.uniform(*np.log(LEVELS[[0, -1]]), block.max() + 1))
    error, step = float(quiet.sigma_noise.mean()), float(quiet.k_parallel.diff("delay")[0])
    spectra = scan.sky(scan.sky_roots(), rng) * np.sqrt(levels[block] * error / unit)
    result = scan.run(
        np.fft.ifft(spectra, norm="ortho") + scan.noise(rng),
        k_bins=step * np.arange(1.5, CHANNELS / 2, 2),
        cosmic_variance=True,
        **options,
    )
    logging.disable(logging.WARNING)  # These bins do see only their own power.
    found, middles = [], np.sqrt(LEVELS[1:] * LEVELS[:-1])
    limits = result["band0/spherical"].upper_limit.values[0] / error
    for index, level in enumerate(levels[:-1]):
        bins = index * BLOCK // 2 + np.arange(2, 6)
        likelihood = Likelihood(result, bins=bins)
        logs = [
            likelihood.log_likelihood(lambda k, z, p=p: p * error * k**3 / (2 * np.pi**2))
            for p in middles
        ]
        mass = np.append(0, np.cumsum(np.exp(logs - np.max(logs))))
        found.append(
            [level, np.interp(level, LEVELS, mass / mass[-1]), np.mean(limits[bins] >= level)]
        )
    logging.disable(logging.NOTSET)
    return np.array(found)


def coverage(found):
    """Of 68% and 95% intervals, and of 95% limits where the power is above the noise."""
    level, rank, covered = found.T
    return *(np.mean(abs(rank - 0.5) < share / 2) for share in (0.68, 0.95)), covered[
        level > 2
    ].mean()
