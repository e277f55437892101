"""The covariance in time of a white sky that drifts through a beam.

    S(Δt) ∝ ∫ dΩ A(s) A(s′) exp(2πi ν b·(s′ − s)/c) = Σ_m p_m exp(2πi m Δt / sidereal day)

where s′ is where the sky point at s has moved. Along each circle of declination, p_m is the squared
Fourier transform of the beam times the fringe.
"""

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from delayspec import _core
from delayspec._base.constants import SIDEREAL_DAY, SPEED_OF_LIGHT
from delayspec._base.types import Array, Floats
from delayspec._instrument.patterns import Pattern, directions_of, seen_by

#: The exact transform is taken up to this many directions. On longer baselines, the beam's own
#: profile is convolved with that of the local fringe rates. That keeps the mean and the width of
#: the profile, and for a Gaussian beam its whole shape.
_MOST_DIRECTIONS = 400_000
#: That convolution is done in this many zones of declination.
_ZONES = 16
#: The circles of declination that hold this share of ∫ A², at either end, are left out.
_FAINT_CIRCLES = 1e-6
#: A pattern that serves less than this share of the band's weight gives way to its neighbour.
_FAINT_NODE = 2e-3
#: The table of S has this many lags for each m, so that cubic interpolation is good to 1e-7.
_OVERSAMPLING = 32


@dataclass(frozen=True)
class Profile:
    """The sky's power by fringe rate: `power` sums to one, at the rates (first + index) / day."""

    first: int
    power: Floats

    @property
    def rates(self) -> Floats:
        """The fringe rate of each element of `power`, in Hz."""
        return np.asarray((self.first + np.arange(len(self.power))) / SIDEREAL_DAY)

    def quantiles(self, *shares: float) -> Floats:
        """Return the fringe rates in Hz below which these shares of the power lie."""
        edges = (self.first - 0.5 + np.arange(len(self.power) + 1)) / SIDEREAL_DAY
        return np.interp(shares, np.append(0, np.cumsum(self.power)), edges)

    def density(self, rates: Floats) -> Floats:
        """Return the power per Hz at these fringe rates."""
        return np.interp(rates, self.rates, self.power, 0, 0) * SIDEREAL_DAY

    @property
    def coherence_time(self) -> float:
        """The time ∫ |S|² dt in seconds, for which the baseline sees the same sky."""
        return float(self.power @ self.power) * SIDEREAL_DAY

    @functools.cached_property
    def _table(self) -> Array:
        """The `envelope` at even steps over a day."""
        padded = np.zeros(_power_of_two(_OVERSAMPLING * len(self.power)))
        padded[: len(self.power)] = self.power
        return np.fft.ifft(np.roll(padded, -np.argmax(self.power)), norm="forward")

    def fringe(self, times: Floats) -> Array:
        """Return the fringe of the strongest rate at these times in seconds."""
        return np.asarray(np.exp(2j * np.pi * self.rates[np.argmax(self.power)] * times))

    def envelope(self, lags: Floats) -> Array:
        """Return S without that `fringe`, by cubic interpolation to these lags in seconds."""
        positions = np.ravel(lags * (len(self._table) / SIDEREAL_DAY))
        values = np.empty(len(positions), complex)
        _core.interpolate_periodic(self._table, positions, values)
        return values.reshape(np.shape(lags))

    def covariance(self, lags: Floats) -> Array:
        """Return S at these lags in seconds."""
        return np.asarray(self.envelope(lags) * self.fringe(lags))


def _power_of_two(least: float) -> int:
    return 1 << max(int(np.ceil(least)) - 1, 1).bit_length()


def zenith_rate(vector: Floats, freq: float, latitude: float) -> float:
    """Return the zenith's fringe rate in Hz, which is negative on an eastward baseline."""
    turns = vector[0] * np.cos(latitude) * freq / SPEED_OF_LIGHT
    return float(-2 * np.pi * turns / SIDEREAL_DAY)


class _DeclinationCircles:
    """One pattern on circles of declination, sampled as finely as each baseline needs."""

    def __init__(self, pattern: Pattern, latitude: float) -> None:
        self._pattern, self._latitude = pattern, latitude
        self._sampled: dict[tuple[int, int], tuple[Floats, Floats]] = {}
        self._span, count = (-np.pi / 2, np.pi / 2), 256
        _, values = self._sample(512, count)
        shares = np.cumsum(np.sum(values**2, axis=1))
        first, last = np.searchsorted(shares / shares[-1], [_FAINT_CIRCLES, 1 - _FAINT_CIRCLES])
        edges = np.linspace(-np.pi / 2, np.pi / 2, count + 1)
        self._span = edges[max(first - 1, 0)], edges[min(last + 2, count)]
        #: This is the width in radians of the Gaussian with the same Ω_pp.
        self._width = max(np.sqrt(shares[-1] * 2 * np.pi / (512 * count)), 2e-3)
        self._sampled.clear()

    def _sample(self, angles: int, circles: int) -> tuple[Floats, Floats]:
        """Return directions (circle, hour angle), and the pattern times the root of their area."""
        if (angles, circles) not in self._sampled:
            declination = np.linspace(*self._span, 2 * circles + 1)[1::2, None]
            hours = 2 * np.pi * np.arange(angles) / angles
            directions = directions_of(hours, declination, self._latitude)
            values = seen_by(self._pattern, directions) * np.sqrt(np.cos(declination))
            self._sampled[angles, circles] = directions, values
        return self._sampled[angles, circles]

    def power(self, wavevector: Floats, size: int) -> Floats:
        """Return p_m in FFT order for the fringe exp(i wavevector·s). `size` must hold all m."""
        length, span = float(np.linalg.norm(wavevector)), self._span[1] - self._span[0]
        # Circles must be close enough that their rates do not beat while the beam still overlaps.
        step = min(self._width / 3, 0.03, 5 / max(length * min(6 * self._width, 1.2), 1))
        angles, circles = self.size_for(length), _power_of_two(span / step)
        if angles * circles <= _MOST_DIRECTIONS:
            return _resized(self._transformed(wavevector, angles, circles), size)
        _, coarse = self._sample(self.size_for(0), 256)
        beam_power = np.abs(np.fft.fft(coarse)) ** 2
        directions, values = self._sample(max(self.size_for(0), 1024), 256)
        pole = np.array([0, np.cos(self._latitude), np.sin(self._latitude)])
        local, overlap = directions @ np.cross(pole, wavevector), np.zeros(size, complex)
        for zone in np.split(np.arange(256), _ZONES):
            fringe = _fringe_coherence(local[zone].ravel(), values[zone].ravel() ** 2, size)
            overlap += np.fft.ifft(_resized(beam_power[zone].sum(axis=0), size)) * fringe
        return np.asarray(np.fft.fft(overlap).real / beam_power.sum())

    def size_for(self, length: float) -> int:
        return _power_of_two(2 * (length + 8 / self._width + 20))

    def _transformed(self, wavevector: Floats, angles: int, circles: int) -> Floats:
        directions, values = self._sample(angles, circles)
        seen, fringed = values > 1e-7 * values.max(), np.zeros(values.shape, complex)
        fringed[seen] = values[seen] * np.exp(1j * (directions[seen] @ wavevector))
        power = np.sum(np.abs(np.fft.fft(fringed)) ** 2, axis=0)
        return np.asarray(power / power.sum())


def _fringe_coherence(rates: Floats, weights: Floats, size: int) -> Array:
    """Return the mean fringe between the two ends of a turn, for `size` turns in FFT order.

    A direction half-way along has the local `rates`, and its phase goes as the turn's chord.
    """
    if not weights.any():
        return np.zeros(size)
    centre, fine = round(np.average(rates, weights=weights)), 8 * size
    below = np.floor(rates - centre).astype(np.int64)
    upper = weights * (rates - centre - below)
    shares = np.bincount(below % fine, weights - upper, fine)
    shares += np.bincount((below + 1) % fine, upper, fine)
    chords = 2 * np.sin(np.pi * np.fft.fftfreq(size))
    table = np.fft.ifft(shares / shares.sum(), norm="forward")
    smooth = np.interp(
        chords * fine / (2 * np.pi), np.arange(fine) - fine // 2, np.fft.fftshift(table)
    )
    return np.asarray(smooth * np.exp(1j * centre * chords))


def _resized(power: Floats, size: int) -> Floats:
    return np.insert(power, len(power) // 2, np.zeros(size - len(power)))


@functools.lru_cache(1)
def _circles_of(pattern: Pattern, latitude: float) -> _DeclinationCircles:
    """Keep the last pattern's circles, since an achromatic beam serves all bands."""
    return _DeclinationCircles(pattern, latitude)


class Drift:
    """One beam in one band, whose channels have the `weights` κ T²."""

    def __init__(
        self,
        patterns: Sequence[Pattern],
        pattern_freqs: Floats,
        freqs: Floats,
        weights: Floats,
        latitude: float,
    ) -> None:
        shares = weights / weights.sum()
        node = np.abs(freqs[:, None] - pattern_freqs).argmin(axis=1)
        used = np.flatnonzero(np.bincount(node, shares) > _FAINT_NODE).tolist()
        node = np.array(used)[np.abs(freqs[:, None] - pattern_freqs[used]).argmin(axis=1)]
        self._parts = [
            (_circles_of(patterns[n], latitude), freqs[node == n], shares[node == n]) for n in used
        ]

    def profile(self, vector: Floats) -> Profile:
        """Return the sky's power by fringe rate, on a baseline (east, north, up) in metres."""
        turns = 2 * np.pi * vector / SPEED_OF_LIGHT
        longest = float(np.linalg.norm(turns)) * max(freqs[-1] for _, freqs, _ in self._parts)
        size = max(circles.size_for(longest) for circles, _, _ in self._parts)
        m, total = np.fft.fftfreq(size, 1 / size), np.zeros(size, complex)
        for circles, freqs, shares in self._parts:
            centre = float(np.average(freqs, weights=shares))
            power = circles.power(turns * centre, size)
            # Within a part of the band, the profile only moves with the frequency.
            shifts = (power @ m) * (freqs / centre - 1)
            step = np.ptp(shifts) * np.sign(power @ m) / max(len(shifts) - 1, 1)
            start, turn = (np.exp(2j * np.pi * m * shift / size) for shift in (shifts[0], step))
            total += np.fft.ifft(power) * start * np.polyval(shares[::-1], turn)
        power = np.fft.fftshift(np.fft.fft(total).real.clip(0))
        first, last = np.searchsorted(np.cumsum(power) / power.sum(), [1e-8, 1 - 1e-8])
        kept = power[first : last + 1]
        return Profile(int(first) - size // 2, kept / kept.sum())


def point_profile(rate: float) -> Profile:
    """Return the profile of a source with one fringe rate, which stands in for a missing beam."""
    below = int(np.floor(m := rate * SIDEREAL_DAY))
    return Profile(below, np.array([1 + below - m, m - below]))
