"""Sums one group's delays into bins, with their covariance.

A delay has the weight w = 1 / sigma_noise². Delays are correlated, so a bin's variance is
Σ w_α w_β C_αβ over all pairs of its delays. Groups share no baseline, so their sums then add.
"""

import numpy as np

from delayspec import _core
from delayspec._averages.bins import Assignment
from delayspec._averages.level_sums import LevelSums
from delayspec._base.types import Arrays, Floats, Integers
from delayspec._distributions.distribution import BIN_TERMS, Distribution
from delayspec._estimator.groups.bandpowers import Bandpowers

#: These name the rows that the kernel sums, in the order of C++'s `BinRow`.
_ROWS = (
    *("power", "power_imag", "sigma_noise", "signal_variance"),
    *("weight", "k_mean", "cosmic_fraction", "signal_coupling"),
)


def delay_weights(spectrum: Bandpowers) -> Floats:
    """Return 1 / sigma_noise², which is taken as one without noise and as zero without data."""
    variance = np.where(spectrum.noise_variance > 0, spectrum.noise_variance, 1.0)
    return np.where(spectrum.has_data, 1 / variance, 0.0)


def bin_weights(spectrum: Bandpowers, assignment: Assignment) -> Floats:
    """Return the weight of each delay in each bin, as (bin, delay)."""
    is_member = assignment.bins == np.arange(assignment.count)[:, None]
    return np.where(is_member, delay_weights(spectrum), 0.0)


def bin_sums(spectrum: Bandpowers, assignment: Assignment, matrices: bool) -> LevelSums:
    """Return one group's sums. Without `matrices`, its delay pairs need only cover the bins."""
    sums = _numerators(spectrum, assignment, matrices)
    del sums["signal_coupling"]
    return LevelSums(sums)


def bin_sums_with_distributions(
    spectrum: Bandpowers, assignment: Assignment, matrices: bool, threads: int
) -> LevelSums:
    """Return `bin_sums` together with all that limits need."""
    between = None if matrices else np.empty((assignment.count, assignment.count))
    sums = _numerators(spectrum, assignment, matrices, between)
    sums["noise_scatter"] = spectrum.noise_scatter * sums["sigma_noise"] ** 2
    sums["bin_correlation"] = sums["covariance_noise"] if between is None else between
    bins = np.where(spectrum.has_data, assignment.bins, -1)

    def of_bins(typical: Distribution, variances: Floats) -> Distribution:
        """Return the distribution of each bin's sum, from that at a typical delay."""
        rows = np.zeros(Distribution.array_shape((assignment.count,), BIN_TERMS))
        shape = spectrum.noise_shape
        _core.add_bin_laws(typical.to_array(), shape, bins, 1.0, variances, rows, threads)
        return Distribution.from_array(rows)

    sky = None if spectrum.sky is None else of_bins(spectrum.sky, sums["cosmic_fraction"])
    return LevelSums(sums, of_bins(spectrum.distribution, sums["sigma_noise"]), sky)


def _numerators(
    spectrum: Bandpowers, assignment: Assignment, matrices: bool, between: Floats | None = None
) -> Arrays:
    """Return the weighted sums in each bin, by the names of their variables.

    `between` receives the noise covariance of the bins' sums, from the correlation by lag.
    """
    rows = np.empty((len(_ROWS), assignment.count))
    cosmic_variance = None if spectrum.sky is None else spectrum.cosmic_variance
    _core.sum_bins(spectrum, assignment, cosmic_variance, rows, between)
    sums: Arrays = dict(zip(_ROWS, rows, strict=True))
    if assignment.k is None:
        del sums["k_mean"]
    if cosmic_variance is None:
        del sums["cosmic_fraction"]
    return sums | _matrices(spectrum, assignment, sums) if matrices else sums


def _matrices(spectrum: Bandpowers, assignment: Assignment, sums: Arrays) -> Arrays:
    """Return the covariances of the bins' `sums`, which hold their diagonals, and their window."""
    assert spectrum.window is not None
    count, weights = assignment.count, delay_weights(spectrum)
    bins = np.where(spectrum.has_data, assignment.bins, -1)

    def matrix(rows: Integers, columns: Integers, terms: Floats) -> Floats:
        """Return the (bin, bin) matrix in which each term is added at its row and column."""
        summed = np.bincount((rows * count + columns).ravel(), terms.ravel(), count**2)
        # Without any terms, bincount returns integers.
        return np.asarray(summed, float).reshape(count, count)

    first, second = spectrum.delay_pairs.T
    across = (bins[first] >= 0) & (bins[second] >= 0) & (bins[first] != bins[second])
    first, second = first[across], second[across]

    def covariance(variances: Floats, by_pair: Floats) -> Floats:
        half = matrix(bins[first], bins[second], weights[first] * weights[second] * by_pair[across])
        return np.diag(variances) + half + half.T

    used = bins >= 0
    window_rows = weights[used, None] * spectrum.window[used]
    return {
        "covariance_noise": covariance(sums["sigma_noise"], spectrum.noise),
        "covariance_signal": covariance(sums["signal_variance"], spectrum.signal),
        "window": matrix(bins[used, None], assignment.columns, window_rows),
    }
