"""A group's spectrum with its covariance between delays."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from delayspec._base.errors import InputError
from delayspec._base.types import Arrays, Flags, Floats, Integers
from delayspec._distributions.distribution import Distribution
from delayspec._instrument.band import MOST_MATRIX_CHANNELS, check_matrix_size

#: No more pairs of delays are kept than lie above the diagonal of the largest matrix allowed.
_MOST_DELAY_PAIRS = MOST_MATRIX_CHANNELS**2 // 2


@dataclass(frozen=True)
class Bandpowers:
    """The spectrum of one group, with all that an average over its delays needs.

    The signal terms of the variance are not clipped, so that they stay unbiased in an average. A
    delay without data has NaN power and an infinite noise variance.
    """

    power: Floats
    power_imag: Floats
    noise_variance: Floats
    signal_variance: Floats
    #: This is the signal variance per unit of true power.
    coupling: Floats
    #: These are the pairs of delays (pair, 2), above the diagonal, whose covariance is known. With
    #: a `window`, they are all the pairs that there are.
    delay_pairs: Integers
    #: This is the noise's covariance at those pairs.
    noise: Floats
    #: This is the covariance that the product of sky and noise adds there.
    signal: Floats
    window: Floats | None
    #: This is the relative variance of the noise's error bar, if that is measured.
    noise_scatter: float = 0.0
    #: This is the distribution at a typical delay. It is empty unless limits were asked for.
    distribution: Distribution = field(default_factory=Distribution.empty)
    #: This is the streams' mean noise covariance (real and imaginary part, lag), up to a factor.
    noise_shape: Floats = field(default_factory=lambda: np.zeros((2, 0)))
    #: This is the bandpowers' noise covariance by lag in FFT order, up to a factor and without
    #: the effect of operators.
    noise_lags: Floats = field(default_factory=lambda: np.zeros(0))
    #: This is the distribution of the patch's power over the universe's, or None for a fixed sky.
    sky: Distribution | None = None

    @property
    def cosmic_variance(self) -> Floats:
        """The cosmic variance at each delay, per squared true power."""
        assert self.sky is not None
        return np.where(self.has_data, self.sky.noise_variance, np.nan)

    @property
    def has_data(self) -> Flags:
        """Whether each delay has a measurement."""
        return np.isfinite(self.power)

    def matrices(self) -> Arrays:
        """Return the whole covariances and the window, under their names in a result."""
        assert self.window is not None
        noise, signal = np.empty((2, *self.window.shape))
        for matrix, upper, diagonal, no_data in (
            (noise, self.noise, self.noise_variance, np.inf),
            (signal, self.signal, self.signal_variance, np.nan),
        ):
            matrix[tuple(self.delay_pairs.T)] = matrix.T[tuple(self.delay_pairs.T)] = upper
            np.fill_diagonal(matrix, diagonal)
            matrix[~self.has_data] = matrix[:, ~self.has_data] = no_data
        return named_matrices(noise, signal, np.where(self.has_data[:, None], self.window, np.nan))


def cosmic_errors(power: Floats, relative_variance: Floats) -> Arrays:
    """Return the error from cosmic variance at the measured power, and its share of that power."""
    fraction = np.sqrt(relative_variance)
    error = np.where(np.isfinite(power), fraction * np.maximum(power, 0), np.inf)
    return {"sigma_cosmic": error, "cosmic_fraction": fraction}


def total_sigma(noise_variance: Floats | float, signal_variance: Floats) -> Floats:
    """Return the error of noise and signal together. A negative signal term counts as zero."""
    return np.asarray(np.sqrt(noise_variance + np.fmax(signal_variance, 0)))


def named_matrices(noise: Floats, signal: Floats, window: Floats) -> Arrays:
    """Return the matrices under their names in a result, with the total covariance.

    A variance cannot be negative, so the total leaves out the signal's rows and columns whose
    estimated diagonal is.
    """
    kept = np.diagonal(signal, axis1=-2, axis2=-1) > 0
    total = noise + np.where(kept[..., None] & kept[..., None, :], signal, 0)
    return {
        "covariance_noise": noise,
        "covariance": total,
        "covariance_signal": signal,
        "window": window,
    }


def all_delay_pairs(size: int) -> Integers:
    """Return every pair of delays above the diagonal."""
    check_matrix_size(size)
    return np.column_stack(np.triu_indices(size, 1))


def delay_pairs_within(binnings: Iterable[Integers]) -> Integers:
    """Return the pairs of delays that share a bin in any binning, where -1 is no bin."""
    delay_pairs = [np.empty((0, 2), np.int64)]
    for bins in binnings:
        members = np.flatnonzero(bins >= 0)
        members = members[np.argsort(bins[members], kind="stable")]
        sizes = np.bincount(bins[members], minlength=1)
        if sizes @ (sizes - 1) // 2 > _MOST_DELAY_PAIRS:
            raise InputError(
                f"Bins of up to {sizes.max()} delays take more than {_MOST_DELAY_PAIRS:,} "
                "covariance terms. Choose narrower bands, --k-bins or --delay-bin."
            )
        for gap in range(1, sizes.max()):
            pairs = np.column_stack([members[:-gap], members[gap:]])
            delay_pairs.append(pairs[bins[pairs[:, 0]] == bins[pairs[:, 1]]])
    # Packing each pair into one integer makes it quick to drop those that occur twice.
    keys = np.sort(np.concatenate(delay_pairs) @ [2**32, 1])
    keys = keys[np.diff(keys, prepend=-1) > 0]
    return np.column_stack(np.divmod(keys, 2**32))
