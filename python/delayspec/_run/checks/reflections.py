"""The false power that the ripples of the autos predict in each bin.

A reflection multiplies an antenna's gain by 1 + ε exp(2πi ν τ). The logarithm of its auto then has
a peak of the amplitude ε at the delay τ, and its baselines copy ε times the foregrounds to ±τ. Two
baselines that are crossed copy Re conj(ε_a) ε_b times the foregrounds' power, with either sign.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from delayspec import _core
from delayspec._base.types import Array, Floats, Integers
from delayspec._instrument.baseline_groups import Group, antennas_by_baseline, horizon
from delayspec._instrument.pairing import pairing_in
from delayspec._instrument.tapers import taper_values
from delayspec._verdict.halves import Halves
from delayspec._verdict.ripples import SMOOTH_DELAYS, Ripples, ripple_delays
from delayspec._verdict.spectrum_tests import Reflections

#: A band with fewer channels has no delays between the smooth bandpass and the highest.
_FEWEST_CHANNELS = 12
#: The sum over delays of a tapered tone's power is this many times its peak.
_TAPER_BANDWIDTH = 2.0
#: An auto's smooth slope is a polynomial of this degree.
_SMOOTH_DEGREE = 2
#: Single precision can make ripples this faint, which would copy 1e-13 of the foregrounds' power.
_FAINTEST = 3e-7
#: The false power is predicted for this many groups at once.
_GROUPS_AT_ONCE = 128


class AutoSlopes:
    """Sums the autos of one sweep. cpp/src/run/auto_spectra.hpp describes the rows."""

    def __init__(self, band_pols: Sequence[tuple[int, int]]) -> None:
        self._band_pols = band_pols
        self._sums: dict[tuple[int, int], Floats] = {}
        self._rows = np.zeros((0, 2), np.int64)

    def add(self, amplitudes: Sequence[Floats], rows: Integers, threads: int) -> None:
        """Add a block's amplitudes (auto pol, split, auto, slot, channel) of each band and pol.

        `rows` gives the autos of the two antennas of each of the sweep's baselines, or -1.
        """
        self._rows = rows
        for key, of_band in zip(self._band_pols, amplitudes, strict=True):
            _, _, antennas, _, channels = of_band.shape
            if of_band.size and channels >= _FEWEST_CHANNELS:
                if key not in self._sums:
                    self._sums[key] = np.zeros((antennas, 2, channels - 1))
                _core.add_auto_slopes(of_band, self._sums[key], threads)

    def of_baselines(
        self, antennas: Integers, baselines: slice
    ) -> dict[tuple[int, int, int], Floats]:
        """Return the sums by band, pol and antenna, for some `baselines` with these `antennas`.

        An auto counts once for each baseline that uses it, so the total over a run does not depend
        on how the baselines are dealt into batches.
        """
        rows = self._rows[baselines]
        numbers, first, uses = np.unique(antennas, return_index=True, return_counts=True)
        used = zip(numbers.tolist(), rows.ravel()[first].tolist(), uses.tolist(), strict=True)
        return {
            (*key, antenna): count * sums[row]
            for antenna, row, count in used
            for key, sums in self._sums.items()
            if row >= 0
        }


def delay_spectra(sums: Floats) -> Array:
    """Return the complex ε (antenna, delay from zero up), from `AutoSlopes`' sums in a band.

    An antenna without any auto gets NaN.
    """
    rises, levels = sums[:, 0], sums[:, 1]
    steps = rises.shape[1]
    slopes = rises / np.where(levels > 0, levels, 1)
    weights = np.where(levels > 0, taper_values("blackman-harris", steps), 0)
    # Without the smooth slope, a gap has nothing to leak but the ripples themselves.
    basis = np.vander(np.linspace(-1, 1, steps), _SMOOTH_DEGREE + 1)
    normal = np.einsum("ac,ci,cj->aij", weights, basis, basis, optimize=True)
    fit = np.einsum("aij,aj->ai", np.linalg.pinv(normal), (weights * slopes) @ basis)
    spectra = np.fft.rfft(weights * (slopes - fit @ basis.T), steps + 1)
    # The difference between neighbouring channels has multiplied each tone by this factor.
    response = 2 * np.sin(np.pi * np.arange(1, spectra.shape[1]) / (steps + 1))
    total = weights.sum(axis=1, keepdims=True)
    spectra[:, 1:] /= response * np.where(total > 0, total, 1)
    spectra[:, 0] = 0
    return np.where(total > 0, spectra, np.nan)


def foreground_spectrum(
    power: Floats, delays: Floats, length: float, total: float | None
) -> Floats:
    """Return a group's foregrounds on the delays within its horizon, without the taper's spread.

    The autos' spectra have that spread already. `total` is the foregrounds' power summed over
    delays, if a filter has taken it out of `power`.
    """
    step, size = float(delays[1] - delays[0]), np.abs(np.nan_to_num(power))
    edge, centre = float(horizon(np.asarray(length))), len(delays) // 2
    reach = min(round(edge / step), (len(delays) - 1) // 2)
    shape = np.ones(2 * reach + 1)
    if total is None:
        total = float(size[np.abs(delays) < edge + SMOOTH_DELAYS * step].sum())
        shape = size[centre - reach : centre + reach + 1]
    return np.asarray(max(total, 0) / _TAPER_BANDWIDTH * shape / (shape.sum() or 1))


@dataclass(frozen=True)
class AutoSpectra:
    """The autos of one band and pol."""

    antennas: Integers
    delays: Floats
    #: This is the complex ε, as (antenna, delay).
    spectra: Array

    @classmethod
    def of(
        cls, sums: Mapping[int, Floats], antennas: Integers, inner: slice, delays: Floats
    ) -> "AutoSpectra | None":
        """`sums` are by antenna, and `inner` is the band, with these `delays`, without margin."""
        steps = slice(inner.start, inner.stop - 1)
        if not sums or inner.stop - inner.start < _FEWEST_CHANNELS:
            return None
        absent = np.zeros_like(next(iter(sums.values())))
        stacked = np.array([sums.get(antenna, absent) for antenna in antennas.tolist()])
        spectra = delay_spectra(stacked[..., steps])
        if not np.isfinite(spectra).any():
            return None
        return cls(antennas, ripple_delays(delays), spectra)

    @property
    def amplitude(self) -> Floats:
        return np.asarray(np.maximum(np.abs(self.spectra), _FAINTEST))

    def reflections(
        self, halves: Halves, groups: Sequence[Group], foregrounds: Mapping[int, Floats]
    ) -> Reflections | None:
        """Return the false power, given each group's `foreground_spectrum`."""
        if not any(spectrum.any() for spectrum in foregrounds.values()):
            return None
        ripples = np.where(self.amplitude > _FAINTEST, self.spectra, 0)
        ripples[:, :SMOOTH_DELAYS] = 0
        ripples = np.ascontiguousarray(ripples, complex)
        steps = np.arange(len(halves.delays)) - len(halves.delays) // 2
        predicted, copied = np.zeros((2, *halves.power.shape))
        for first in range(0, len(groups), _GROUPS_AT_ONCE):
            some = slice(first, first + _GROUPS_AT_ONCE)
            means = self._mean_products(ripples, groups[some], halves.crossing.pairing)
            for out, products in zip((predicted, copied), means, strict=True):
                # A baseline's first antenna copies the foregrounds to one sign of τ, and its second
                # to the other. A bin holds both signs, so it does not matter which.
                by_delay = products[:, np.where(steps > 0, 0, 1), np.abs(steps)]
                for index, row in enumerate(by_delay, first):
                    row[:] = np.convolve(row, foregrounds[index], "same")
                out[some] = halves.of_spectra(some, by_delay)
        predicted *= _share_in_the_data(halves, predicted)
        return Reflections(
            Ripples(self.antennas, self.delays, self.amplitude),
            halves.bin_mean(predicted),
            halves.bin_error(predicted),
            halves.bin_error(np.sqrt(copied * halves.coupling)),
        )

    def _mean_products(
        self, ripples: Array, groups: Sequence[Group], pairing: str
    ) -> tuple[Floats, Floats]:
        """Return the means of Re conj(ε_a) ε_b over each group's pairs, and over its baselines.

        Both are (group, first or second antenna, delay).
        """
        counts = [len(group.baselines) for group in groups]
        rows = 2 * np.repeat(np.arange(len(groups)), counts)[:, None] + [0, 1]
        places = rows * len(ripples) + np.searchsorted(self.antennas, antennas_by_baseline(groups))
        uses = np.bincount(places.ravel(), minlength=2 * len(groups) * len(ripples))
        uses = uses.reshape(-1, len(ripples)).astype(float)
        shape = (len(groups), 2, ripples.shape[1])
        same = np.reshape(uses @ np.abs(ripples) ** 2, shape)
        every = np.reshape(np.abs((uses @ ripples.view(float)).view(complex)) ** 2, shape)
        over_pairs = [
            _mean_over_pairs(same[row], every[row], count, pairing_in(pairing, count))
            for row, count in enumerate(counts)
        ]
        return np.array(over_pairs), same / np.reshape(counts, (-1, 1, 1))


def _mean_over_pairs(same: Floats, every: Floats, count: int, pairing: str) -> Floats:
    """Return the mean of Re conj(ε_a) ε_b over the pairs of `count` baselines.

    `same` is Σ |ε|² over those baselines, and `every` is |Σ ε|².
    """
    if pairing == "same-baseline" or count == 1:
        return np.asarray(same / count)
    if pairing == "all":
        return np.asarray(every / count**2)
    return np.asarray((every - same) / (count * (count - 1)))


def _share_in_the_data(halves: Halves, predicted: Floats) -> float:
    """Return the largest share of the prediction that the measured power leaves room for.

    Autos also ripple with the receivers' own noise and with interference, which the visibilities
    do not share. The sky can only add power, so the bins with a positive prediction bound it.
    """
    sigma = halves.bin_sigma()
    expected = np.maximum(halves.bin_mean(predicted), 0) / sigma
    if not (information := float(expected @ expected)):
        return 1.0
    fitted = expected @ np.abs(halves.bin_mean(halves.power) / sigma) / information
    return float(min(fitted + 3 / np.sqrt(information), 1))
