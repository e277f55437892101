"""The response to P(k⊥, k∥) as a plain sum over modes, for a Gaussian beam."""

import numpy as np
from astropy.cosmology import Planck18

SIGMA = np.radians(10) / np.sqrt(8 * np.log(2))


def distances(freqs):
    return Planck18.comoving_distance(1420405751.768 / freqs - 1).value * Planck18.h


def modes(freqs, vector, sigma=SIGMA, centre=(0, 0)):
    """|k⊥| and the visibility (mode, channel) of each transverse mode, to a factor."""
    far, uv = distances(freqs), np.outer(freqs, vector[:2]) / 299792458
    reach = 1.2 / np.min(sigma)
    axes = [np.arange(u.min() * 0.95 - reach, u.max() * 1.05 + reach, reach / 16) for u in uv.T]
    q = 2 * np.pi * np.stack(np.meshgrid(*axes), -1).reshape(-1, 1, 2) / far.mean()
    offsets = uv - q * far[:, None] / (2 * np.pi)
    gains = np.exp(
        -2 * (np.pi * sigma) ** 2 * np.sum(offsets**2, -1) + 2j * np.pi * offsets @ centre
    )
    seen = abs(gains).max(axis=1) > 1e-4
    return np.hypot(*q[seen, 0].T), gains[seen]


def response(rows, freqs, vector, k_parallel, **beam):
    """|k| and the response of the sum of |row · x|², both as (mode, k∥)."""
    across, gains = modes(freqs, vector, **beam)
    waves = np.exp(-1j * np.outer(distances(freqs), k_parallel))
    return np.hypot(across[:, None], k_parallel), sum(abs(gains * row @ waves) ** 2 for row in rows)


def centre_and_width(k, weights):
    centre = np.average(k, weights=weights)
    return centre, np.sqrt(np.average((k - centre) ** 2, weights=weights))
