"""The toy model of Tan et al. (2021), section 4.1."""

import numpy as np

from delayspec._base.errors import check_integer
from delayspec._base.machine import check_fits_in_memory
from delayspec._base.types import Array, Floats

#: The paper does not give its channels. These put delays at its 320, 640 and 960 ns.
FREQS = 150e6 + 97656.25 * np.arange(32)
#: This is the foreground's variance, relative to that of the noise.
_AMPLITUDE = 25.0
#: The foreground is correlated over this many Hz.
_CORRELATION_LENGTH = 5e6


def complex_normal(rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
    """Draw circular Gaussian numbers with ⟨|z|²⟩ = 1."""
    return rng.normal(scale=np.sqrt(0.5), size=(*shape, 2)).view(complex)[..., 0]


def foreground_covariance() -> Floats:
    return np.asarray(_AMPLITUDE * np.exp(-(((FREQS[:, None] - FREQS) / _CORRELATION_LENGTH) ** 2)))


def toy_foreground(seed: int) -> Array:
    # The covariance is singular to rounding. Its symmetric root, unlike its eigenvectors, is
    # the same on every platform.
    values, vectors = np.linalg.eigh(foreground_covariance())
    root = (vectors * np.sqrt(np.where(values > 1e-10, values, 0))) @ vectors.T
    return np.asarray(root @ complex_normal(np.random.default_rng([seed, 0]), FREQS.shape))


def toy_model(
    *, splits: int = 2, baselines: int = 2, times: int = 20, seed: int = 0, sky_seed: int = 0
) -> tuple[Array, Floats]:
    """Simulate the toy model of Tan et al. (2021): one smooth foreground, plus white noise.

    The foreground is the same in every split, baseline and time. It is drawn with the covariance 25
    exp(−(ν_i − ν_j)² / (5 MHz)²), and the noise has a variance of one.

    Parameters
    ----------
    splits, baselines, times : int
        The lengths of the first three axes of the data.
    seed : int
        The seed of the noise.
    sky_seed : int
        The seed of the foreground.

    Returns
    -------
    data : complex ndarray, shape (split, baseline, time, 32)
        Visibilities without a unit, as `group_spectrum` and `pair_spectra` take them.
    freqs : ndarray, shape (32,)
        Frequencies in Hz, from 150 MHz in steps of 97.66 kHz.

    Examples
    --------
    >>> import delayspec
    >>> data, freqs = delayspec.simulate.toy_model(baselines=3, times=10)
    >>> data.shape, freqs.shape
    ((2, 3, 10, 32), (32,))
    """
    sizes = {"splits": splits, "baselines": baselines, "times": times}
    shape = tuple(check_integer(name, size, 1, 10**9) for name, size in sizes.items())
    check_fits_in_memory(splits * baselines * times * 1024, "The toy model", "Simulate less.")
    noise = complex_normal(np.random.default_rng([seed, 1]), (*shape, len(FREQS)))
    return toy_foreground(sky_seed) + noise, FREQS.copy()
