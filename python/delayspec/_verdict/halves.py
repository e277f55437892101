"""Each group's share of each bin, which is what the tests compare.

A *half* is the average of one group over its negative, or its positive, delays in one bin. The
halves of a bin have independent noise, and the sky gives all of them the same expected power.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from delayspec._averages.bins import KBins, Wavenumbers
from delayspec._base.types import Array, Flags, Floats, Integers
from delayspec._distributions.distribution import Distribution
from delayspec._distributions.imaginary import imaginary_distribution
from delayspec._instrument.pairing import pairing_in

#: A taper correlates delays that are up to this many apart.
_MOST_LAGS = 8
#: A delay is said to belong to a bin if it has this share of the weight of the bin's main delay.
_LEAST_SHARE = 0.05


def delay_bins(delays: Floats, lengths: Floats) -> KBins:
    """Return bins of |delay| outside the wedge, which stand in for k bins if there is no beam."""
    return KBins.of(Wavenumbers(delays, delays, lengths, np.zeros(len(lengths))), (), None)


@dataclass(frozen=True)
class Crossing:
    """How the streams were crossed, which shapes the distribution of the imaginary part."""

    pairing: str
    splits: int
    #: This is the number of baselines in each group.
    baselines: Integers


class Halves:
    """The halves of one band and pol, gathered some groups at a time.

    The arrays are (group, sign, bin). A half without data has NaN power and no weight.
    """

    def __init__(self, bins: KBins, crossing: Crossing, *, in_k: bool) -> None:
        """With `in_k` the bins are in k, and otherwise they are `delay_bins`."""
        self.bins, self.crossing, self.in_k = bins, crossing, in_k
        self.delays, self.lengths = bins.wavenumbers.delays, bins.wavenumbers.lengths
        shape = (len(self.lengths), 2, bins.count)
        self.power, self.power_imag, self.sigma_noise = np.full((3, *shape), np.nan)
        self.weight, self.coupling, self.independent_delays = np.zeros((3, *shape))
        self.noise_scatter = np.zeros(len(self.lengths))
        self._distributions = np.zeros(Distribution.array_shape(shape[:1]))
        #: This is each delay's half (group, delay) along the flattened (sign, bin), or -1 for none.
        self._half_of_delay = np.full((len(self.lengths), len(self.delays)), -1, np.int32)
        #: This is the weight of all groups together, as (delay, bin).
        self._weight_by_delay = np.zeros((len(self.delays), bins.count))

    def add_spectra(self, groups: slice, spectra: Mapping[Any, Any]) -> None:
        """Add some groups' variables from the level `groups`."""
        sigma, bins = spectra["sigma_noise"], self.bins.assignment(groups).bins
        used = (bins >= 0) & np.isfinite(spectra["power"]) & (sigma > 0)
        halves = np.where(used, bins + self.bins.count * (self.delays > 0), -1)
        self._half_of_delay[groups] = halves
        roots = 1 / np.where(used, sigma, np.inf)
        weights = roots**2
        np.add.at(self._weight_by_delay, (used.nonzero()[1], bins[used]), weights[used])
        self.weight[groups] = self._summed(halves, weights)
        total = np.where(self.weight[groups] > 0, self.weight[groups], np.nan)

        def mean(values: Floats) -> Floats:
            return np.asarray(self._summed(halves, weights * np.where(used, values, 0)) / total)

        # A delay's error times its weight is the root of that weight.
        correlation = spectra["noise_correlation"][:, len(self.delays) // 2 :]
        terms, in_one_half = weights.copy(), used
        for lag in range(1, min(_MOST_LAGS + 1, correlation.shape[1])):
            in_one_half = in_one_half[:, :-1] & (halves[:, lag:] == halves[:, :-lag])
            if not in_one_half.any():
                break
            products = 2 * correlation[:, lag, None] * roots[:, lag:] * roots[:, :-lag]
            terms[:, lag:] += np.where(in_one_half, products, 0)
        variance = np.where(np.isnan(total), np.nan, self._summed(halves, terms))
        independent = np.maximum(self._summed(halves, roots) ** 2 / variance, 1)

        self.power[groups] = mean(spectra["power"])
        self.power_imag[groups] = mean(spectra["power_imag"])
        self.sigma_noise[groups] = np.sqrt(variance) / total
        has_data = used.any(axis=1)
        self.independent_delays[groups][has_data] = independent[has_data]
        self.coupling[groups][has_data] = (mean(spectra["signal_coupling"]) / independent)[has_data]
        self.noise_scatter[groups] = np.where(has_data, spectra["noise_scatter"], 0)

    def add_distributions(self, groups: slice, distributions: Distribution) -> None:
        """Add some groups' distributions from the level `law`."""
        self._distributions[groups] = distributions.to_array()

    @property
    def has_data(self) -> Flags:
        return self.weight > 0

    @property
    def filled_bins(self) -> Flags:
        return np.asarray(self.has_data.any(axis=(0, 1)))

    @property
    def real_distributions(self) -> Distribution:
        return Distribution.from_array(self._distributions)

    def imaginary_distributions(self) -> Distribution:
        """Return those of the imaginary parts, whose signal terms are symmetric about zero."""
        real, crossing = self.real_distributions, self.crossing
        nodes, weights = real.noise_eigenvalues.copy(), real.noise_weights.copy()
        if crossing.splits != 2:
            for group, size in enumerate(crossing.baselines.tolist()):
                pairing = pairing_in(crossing.pairing, size)
                imaginary = imaginary_distribution(real[group], pairing, crossing.splits, size)
                nodes[group], weights[group] = imaginary.noise_eigenvalues, imaginary.noise_weights
        return Distribution(
            np.hstack([nodes, nodes]),
            np.hstack([weights, np.zeros_like(weights)]),
            np.hstack([real.signal_eigenvalues, -real.signal_eigenvalues]),
            np.hstack([real.signal_weights, real.signal_weights]) / 2,
        )

    @property
    def shares(self) -> Floats:
        """Each half's share of the weight of its bin."""
        total = self.weight.sum(axis=(0, 1))
        return np.asarray(self.weight / np.where(total > 0, total, np.inf))

    def bin_mean(self, values: Floats) -> Floats:
        """Return the average over the halves of each bin, with the weights of a run."""
        return np.asarray(np.nansum(self.shares * values, axis=(0, 1)))

    def bin_error(self, errors: Floats) -> Floats:
        """Return the error of `bin_mean`, for independent errors of the halves."""
        return np.asarray(np.sqrt(np.nansum((self.shares * errors) ** 2, axis=(0, 1))))

    def bin_sigma(self) -> Floats:
        """Return the error of each bin with the signal-noise term, or infinity without data."""
        signal = np.maximum(self.bin_mean(self.power), 0) * self.coupling
        sigma = self.bin_error(np.sqrt(self.sigma_noise**2 + signal))
        return np.where(sigma > 0, sigma, np.inf)

    def of_spectra(self, groups: slice, values: Floats) -> Floats:
        """Return the plain mean in each half of some groups' `values` by delay."""
        halves = self._half_of_delay[groups]
        counts = self._summed(halves, np.ones(values.shape))
        return np.asarray(self._summed(halves, values) / np.maximum(counts, 1))

    def bins_of_spectrum(self, values: Floats) -> Floats:
        """Return the average in each bin of `values` by delay that all groups share."""
        total = self._weight_by_delay.sum(axis=0)
        return np.asarray(values @ self._weight_by_delay / np.where(total > 0, total, np.inf))

    def by_delay(self, chosen: Flags) -> Flags:
        """Return which delays (group, delay) belong to the `chosen` halves."""
        flattened = chosen.reshape(len(chosen), -1)
        of_delays = np.take_along_axis(flattened, self._half_of_delay, axis=1)
        return np.asarray(of_delays & (self._half_of_delay >= 0))

    def delay_ranges(self, chosen: Flags) -> list[tuple[int, int]]:
        """Return the ranges of |delay|, in ns, from which the `chosen` bins are made."""
        weights = self._weight_by_delay[:, chosen]
        belongs = (weights > _LEAST_SHARE * weights.max(axis=0, initial=0)).any(axis=1)
        step = float(self.delays[1] - self.delays[0])
        steps = np.unique(np.rint(np.abs(self.delays[belongs]) / step))
        runs = np.split(steps, np.flatnonzero(np.diff(steps) > 1) + 1)
        return [
            (max(round((run[0] - 0.5) * step), 0), round((run[-1] + 0.5) * step))
            for run in runs
            if len(run)
        ]

    def named(self, chosen: Flags) -> str:
        """Return the `chosen` bins in words, as in "k = 0.52 to 0.74, 1.30 h/Mpc"."""
        centres, indices = self.bins.coordinates["k"], np.flatnonzero(chosen)
        form = ".2f" if self.in_k else ".0f"
        unit = "h/Mpc" if self.in_k else "ns"
        spans = [
            " to ".join(format(centres[index], form) for index in sorted({run[0], run[-1]}))
            for run in np.split(indices, np.flatnonzero(np.diff(indices) > 1) + 1)
        ]
        words = f"{', '.join(spans[:4])} {unit}{' and above' if len(spans) > 4 else ''}"
        return f"k = {words}" if self.in_k else words

    def exclusion(self, chosen: Flags, excluded: Sequence[tuple[float, float]]) -> str:
        """Return the options that leave the delays of the `chosen` bins out of the k bins.

        They repeat the ranges that are `excluded` already, since flags replace a TOML file's.
        """
        wanted: list[tuple[float, float]] = [*self.delay_ranges(chosen)]
        if len(wanted) > 3:
            wanted = [*wanted[:2], (wanted[2][0], wanted[-1][1])]
        step = float(self.delays[1] - self.delays[0])
        ranges: list[tuple[float, float]] = []
        for low, high in sorted([*wanted, *excluded]):
            if ranges and low - ranges[-1][1] < step / 2:
                ranges[-1] = (ranges[-1][0], max(high, ranges[-1][1]))
            else:
                ranges.append((low, high))
        options = " ".join(f"--exclude-delays {low:g}:{high:g}" for low, high in ranges)
        return options if self.in_k else f"--beam with {options}"

    def _summed(self, halves: Array, values: Floats) -> Floats:
        """Return the sums of `values` (group, delay) over their `halves`, as (group, sign, bin)."""
        # Each group has one more place at its start, for the delays that are in no half.
        groups, places = len(halves), 2 * self.bins.count + 1
        indices = halves + 1 + places * np.arange(groups)[:, None]
        sums = np.bincount(indices.ravel(), values.ravel(), groups * places)
        return np.asarray(sums.reshape(groups, places)[:, 1:].reshape(groups, 2, -1), float)
