"""The operators in time: the notch, fringe-rate filters and coherent averages.

The times of a segment are mixed before they are squared. The delay spectra y of a stream, which has
the weight u at each time, become a few amplitudes, and those of the pairs (a, b) are crossed:

    z = F† diag(u) Π y,        P = Σ_ab z_a† z_b / Z.

Π is the notch. Crosstalk is nearly steady, whereas the sky turns through the fringes. So the notch
fits each stream with the slowly varying modes V of `notch_modes`, and subtracts that fit:

    Π = 1 − V (Vᵀ diag(u) V)⁻¹ Vᵀ diag(u).

The fit is weighted by u, so flagged times take no part in it.

F holds the filter and the averages, and two times are crossed with the weight B = F F†. The sky's
covariance between times is S = E E†. Its modes E go through the same operators as the data, and
what is left of them gives Z. The power is thus unbiased for any notch and any B.

B is built as a filter that keeps all of the rate that it favours most, which defines the share of
the sky that is kept. It is then multiplied by the segment's weight, so that segments add with the
least noise.

This file makes F, E and V. The kernels in cpp/src/time/ apply them, and `notch_fit` in
mode_algebra.cpp makes the fit.
"""

import functools
import itertools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from delayspec._base.constants import SIDEREAL_DAY
from delayspec._base.types import Array, Floats, Integers
from delayspec._instrument.drift import Profile

#: Segments are kept short enough that their weights F need at most this many modes.
MOST_MODES = 512
#: A segment lasts at most this many seconds. A few hours hold many coherence times, and the limit
#: keeps the cost linear in the number of times.
_LONGEST_SEGMENT = 4 * 3600.0
#: A gap of this many seconds ends a segment, since all but the widest beams then see a new sky.
LONG_GAP = 3600.0
#: Plain averages lose nothing where a segment ends, so a stack of nights holds only this many.
_MOST_STACKED_AVERAGES = 128
#: The modes E may leave out this share of the sky's variance. It is small because a notch may keep
#: only a hundredth of the sky.
_SKY_REST = 1e-5
#: The modes of a top-hat filter may leave out this share of its passband.
_FILTER_REST = 1e-3
#: The notch may let through this share of the power at the rates within it.
_NOTCH_REST = 1e-7
#: With B = S, a mode counts as the square of its variance. So those weaker than this, relative to
#: the strongest, are dropped from the weights.
_WEAK_WEIGHT = 3e-3
#: B = S keeps at most this many modes.
_MOST_SKY_WEIGHTS = 96
#: A segment is cut into at most this many coherence intervals, unless they are coherent averages.
_MOST_INTERVALS = 8
#: A segment that keeps less of the sky than this holds only rounding error.
_NOTHING_KEPT = 1e-12
#: Such a segment gets this weight.
_LEAST_SEGMENT_WEIGHT = 1e-9


@dataclass(frozen=True)
class TimeSettings:
    """The operators in time that a run asks for."""

    #: This is "sky", "tophat", the edges of a passband in mHz, or None.
    fringe_rate: str | tuple[float, float] | None
    #: This is the length of a coherent average in seconds.
    time_average: float | None
    #: This is the half-width of the notch in mHz.
    notch: float | None

    def slots_per_average(self, step: float) -> int:
        """Return the length of a coherent average, for slots that lie `step` seconds apart."""
        return max(round((self.time_average or 0) / step), 1)

    def longest_segment(self, step: float) -> float:
        """Return the longest segment in seconds, for slots that lie `step` seconds apart."""
        if self.fringe_rate is None:
            return min(_LONGEST_SEGMENT, MOST_MODES * self.slots_per_average(step) * step)
        if isinstance(self.fringe_rate, tuple):
            width = min(1e-3 * float(np.ptp(self.fringe_rate)), 1 / step)
            return min(_LONGEST_SEGMENT, 0.8 * MOST_MODES / width)
        return _LONGEST_SEGMENT

    def longest_stacked_segment(self, step: float) -> int:
        """Return the most steps that a segment of stacked nights may have."""
        steps, size = (
            max(int(1.02 * self.longest_segment(step) / step), 1),
            self.slots_per_average(step),
        )
        if self.fringe_rate is None and not self.notch:
            return size * min(max(steps // size, 1), _MOST_STACKED_AVERAGES)
        return steps


@dataclass(frozen=True)
class TimeModes:
    """The modes of one segment as (split, slot, mode), for C++'s `Segment`."""

    #: This is F.
    weights: Array
    #: This is E.
    sky: Array
    #: These are the modes that the notch fits and subtracts.
    notch: Floats
    #: This holds the first slot of each coherence interval, and then the number of slots.
    cells: Integers
    #: This is set if only the power over its noise error is wanted, as for p_diff.
    only_ratio: bool = False
    #: This factor in B weights the segment against others. `signal_kept` leaves it out.
    segment_weight: float = 1.0


@dataclass(frozen=True)
class TimeOperator:
    """The operators in time of one group in one band. Rates are in Hz, and times in seconds."""

    settings: TimeSettings
    profile: Profile
    zenith_rate: float
    #: This is the time from one slot to the next.
    step: float

    @property
    def passband(self) -> Floats | None:
        """The lowest and highest rate of a top-hat filter, or None if there is no such filter."""
        asked = self.settings.fringe_rate
        if asked == "tophat":
            return self.profile.quantiles(0.05, 0.95)
        return 1e-3 * np.array(asked) if isinstance(asked, tuple) else None

    @property
    def averages_single_times(self) -> bool:
        """Whether each mode of F holds a single slot."""
        return self.settings.fringe_rate is None and self.settings.slots_per_average(self.step) == 1

    def expected_modes(self, slots: int, fastest_rate: float) -> tuple[int, int]:
        """Return about how many modes F and the notch have together, and how many E has."""
        settings, seconds = self.settings, slots * self.step
        sky = 16 + min(fastest_rate * seconds / 2, MOST_MODES)
        weights = sky if settings.fringe_rate else slots / settings.slots_per_average(self.step)
        if isinstance(settings.fringe_rate, tuple):
            weights = 16 + min(1e-3 * np.ptp(settings.fringe_rate) * seconds, slots)
        notch = 4 + 2e-3 * settings.notch * seconds if settings.notch else 0
        return int(min(weights, 2 * slots) + min(notch, slots)), int(sky)

    def modes(self, times: Floats) -> TimeModes:
        """Return the modes of a segment whose `times` are (split, slot)."""
        sky = sky_covariance_modes(self.profile, times.ravel())
        weights, intervals = self._filter(times, sky), self._coherence_intervals(times)
        if weights is None or self.settings.time_average:
            averages, edges = self._coherent_averages(times)
            if weights is None or len(edges) < len(intervals):
                intervals = edges
            weights = averages if weights is None else _averaged(weights, averages, len(times))
        notch = np.empty((times.size, 0))
        if self.settings.notch:
            notch = notch_modes(times.ravel(), 1e-3 * self.settings.notch)
        weights, sky, notch = (
            np.ascontiguousarray(modes).reshape(*times.shape, modes.shape[1])
            for modes in (weights, sky, notch)
        )
        scale = self._segment_weight(weights, sky, notch)
        return TimeModes(weights * np.sqrt(scale), sky, notch, intervals, segment_weight=scale)

    def _segment_weight(self, weights: Array, sky: Array, notch: Floats) -> float:
        """Return the segment's response over its noise variance, for data of even depth.

        With this factor in B, the response is the inverse variance of the segment's bandpower, in
        a unit that all segments share. Weights for the sky become S itself, whatever the length.
        """
        if notch.size:
            bases = [np.linalg.svd(modes, full_matrices=False)[:2] for modes in notch]
            spans = [basis[:, values > 1e-8 * values[0]] for basis, values in bases]
            weights = np.array([f - v @ (v.T @ f) for f, v in zip(weights, spans, strict=True)])
        response = _mean_over_split_pairs(weights, sky)
        if response <= _NOTHING_KEPT * weights.shape[1]:
            return _LEAST_SEGMENT_WEIGHT
        # This is the largest eigenvalue of S in an endless run, for which the weight is then one.
        unit = float(self.profile.power.max()) * SIDEREAL_DAY / self.step
        return response / _mean_over_split_pairs(weights, weights) / unit

    def _filter(self, times: Floats, sky: Array) -> Array | None:
        """Return F for --fringe-rate, or None without that option."""
        if self.settings.fringe_rate == "sky":
            modes, variances = _principal(sky)
            kept = min(int(np.sum(variances > _WEAK_WEIGHT * variances[0])), _MOST_SKY_WEIGHTS)
            peak = min(self.profile.power.max() * SIDEREAL_DAY, np.ptp(times[0]) + self.step)
            return np.asarray(modes[:, :kept] * np.sqrt(self.step / peak))
        if (passband := self.passband) is None:
            return None
        times = times.ravel()
        # A passband wider than one split can sample passes everything.
        width = min(np.ptp(passband), 1 / self.step)
        centre = np.clip(self.zenith_rate, passband[0] + width / 2, passband[1] - width / 2)
        smooth = factorised(lambda lags: np.sinc(width * lags), times, _FILTER_REST)
        fringe = np.exp(2j * np.pi * centre * times)[:, None]
        return np.asarray(smooth * fringe * np.sqrt(width * self.step))

    def _coherent_averages(self, times: Floats) -> tuple[Array, Integers]:
        """Return a mode with the zenith's fringe for each coherent average, and the edges of all.

        All share one scale, so that an average of few slots counts for no more than it holds.
        """
        size = self.settings.slots_per_average(self.step)
        number = np.floor((times[0] / self.step + 0.5) / size)
        _, firsts, average_of_slot, lengths = np.unique(
            number, return_index=True, return_inverse=True, return_counts=True
        )
        modes = np.zeros((*times.shape, len(firsts)), complex)
        fringe = np.exp(2j * np.pi * self.zenith_rate * times)
        modes[:, np.arange(len(average_of_slot)), average_of_slot] = fringe / np.sqrt(lengths.max())
        return modes.reshape(times.size, -1), np.append(firsts, len(average_of_slot))

    def _coherence_intervals(self, times: Floats) -> Integers:
        """Return edges that cut the slots into parts of about one coherence time."""
        count = np.clip(round(np.ptp(times) / self.profile.coherence_time), 1, _MOST_INTERVALS)
        return np.unique(np.linspace(0, times.shape[1], count + 1).round().astype(np.int64))


def _mean_over_split_pairs(left: Array, right: Array) -> float:
    """Return the mean of Re tr(X_a† X_b) over different splits, where X = left† right.

    A lone split is crossed with itself, on other baselines.
    """
    splits, squares = len(left), 0.0
    total = np.zeros((left.shape[2], right.shape[2]), complex)
    for one, other in zip(left, right, strict=True):
        product = one.conj().T @ other
        total += product
        squares += float(np.vdot(product, product).real)
    if splits == 1:
        return squares
    return (float(np.vdot(total, total).real) - squares) / (splits * (splits - 1))


def sky_covariance_modes(profile: Profile, times: Floats) -> Array:
    """Return E as (time, mode), where E E† is the sky's covariance between these times."""
    modes = factorised(profile.envelope, times, _SKY_REST, most=4 * MOST_MODES)
    return np.asarray(modes * profile.fringe(times)[:, None])


def factorised(
    kernel: Callable[[Floats], Array], times: Floats, rest: float, most: int = 2 * MOST_MODES
) -> Array:
    """Return L (time, mode) with L L† ≈ kernel(t − t′), for a kernel that is one at zero lag.

    This is a pivoted Cholesky factorisation, which stops when the share `rest` of the variance is
    left. LAPACK's would need the whole matrix, and this costs only times × modes².
    """
    unexplained = np.ones(len(times))
    rows = np.empty((16, len(times)), kernel(np.zeros(1)).dtype)
    for count in itertools.count():
        if count == most or unexplained.sum() < rest * len(times):
            break
        if count == len(rows):
            rows = np.concatenate([rows, np.empty_like(rows)])
        pivot = unexplained.argmax()
        column = kernel(times - times[pivot]) - rows[:count, pivot].conj() @ rows[:count]
        rows[count] = row = column * unexplained[pivot] ** -0.5
        unexplained = np.maximum(unexplained - (row * row.conj()).real, 0)
        unexplained[pivot] = 0
    return rows[:count].T


def _principal(modes: Array) -> tuple[Array, Floats]:
    """Return orthogonal modes with the same L L†, and their squared norms, the strongest first."""
    variances, rotation = np.linalg.eigh(modes.conj().T @ modes)
    return modes @ rotation[:, ::-1], variances[::-1]


def _averaged(filter_: Array, averages: Array, splits: int) -> Array:
    """Return the weights F that first filter and then average."""
    modes, variances = _principal(filter_)
    strong = variances > 1e-8 * variances[0]
    modes, variances = modes[:, strong], variances[strong]
    mixing = (modes.conj().T @ averages) / np.sqrt(variances * splits)[:, None]
    left, values, _ = np.linalg.svd(mixing, full_matrices=False)
    return np.asarray(modes @ (left * values))


def notch_modes(times: Floats, half_width: float) -> Floats:
    """Return orthonormal modes (time, mode) that span the fringe rates within ±`half_width` Hz.

    A signal with equal power at all those rates has the covariance sinc(2 W Δt). Its eigenvectors
    are the discrete prolate spheroidal sequences, of which about 2 W T matter in a time T. Enough
    are taken to hold all but `_NOTCH_REST` of such a signal. The one nearest to a constant is made
    exactly constant, so that steady crosstalk is removed down to rounding error.
    """
    return _notch_modes(np.asarray(times, float).tobytes(), half_width)


@functools.lru_cache(2)
def _notch_modes(packed_times: bytes, half_width: float) -> Floats:
    """All groups and bands ask for the same modes in turn, so they share one read-only array."""
    times = np.frombuffer(packed_times)
    modes, variances = _principal(factorised(lambda t: np.sinc(2 * half_width * t), times, 1e-12))
    count = max(int(np.sum(np.cumsum(variances[::-1]) > _NOTCH_REST * len(times))), 1)
    modes = modes[:, :count]
    modes[:, np.argmax(np.abs(modes.sum(axis=0)))] = 1
    basis = np.ascontiguousarray(np.linalg.qr(modes)[0])
    basis.flags.writeable = False
    return basis
