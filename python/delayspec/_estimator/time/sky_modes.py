"""How many modes of the sky a group's bandpower averages.

For a Gaussian sky the bandpower holds P Σ h |g|², where g are independent complex normal numbers,
and h are the eigenvalues of the Hermitian part of Σ_ab G_a† G_b / (M Z).
"""

from dataclasses import dataclass, field

import numpy as np

from delayspec._base.constants import SIDEREAL_DAY
from delayspec._base.types import Array, Floats
from delayspec._distributions.distribution import Distribution
from delayspec._estimator.merging import AS_DISTRIBUTION, Sums
from delayspec._estimator.time.time_operator import factorised
from delayspec._instrument.drift import Profile

#: The bins of LST are half a minute long.
_LST_BINS = 2880
#: With a smaller Σ h², the modes are so many that their differences do not show.
_MANY_MODES = 0.02


@dataclass(frozen=True)
class SkyModeSums(Sums):
    #: This is the weight of all pairs in each bin of LST.
    weight_by_lst: Floats
    #: Where times are mixed, this is the distribution of all segments' modes before it is scaled.
    segment_modes: Floats = field(metadata=AS_DISTRIBUTION)
    #: This is the sum of their eigenvalues.
    trace: Floats
    #: This is what `_overlap` would be if each segment saw a sky of its own.
    overlap_if_independent: Floats

    @classmethod
    def zeros(cls) -> "SkyModeSums":
        modes = np.zeros(Distribution.array_shape())
        return cls(np.zeros(_LST_BINS), modes, np.zeros(1), np.zeros(1))


def add_slots(sums: SkyModeSums, responses: Floats, lst: Floats, pairing: str) -> None:
    """Add some slots, given each stream's weighted response u g as (split, baseline, slot)."""

    def over_pairs(values: Floats) -> Floats:
        """Sum the products of all pairs along the first axis."""
        return np.asarray((values.sum(axis=0) ** 2 - (values**2).sum(axis=0)) / 2)

    if len(responses) == 1:
        weights = over_pairs(responses[0])
    else:
        same, every = over_pairs(responses).sum(axis=0), over_pairs(responses.sum(axis=1))
        by_pairing = {"same-baseline": same, "all": every, "cross-baseline": every - same}
        weights = by_pairing[pairing].clip(0)
    add_weights(sums, lst, weights)


def add_weights(sums: SkyModeSums, lst: Floats, weights: Floats) -> None:
    """Add the weight of all pairs at these LSTs."""
    bins = (lst * _LST_BINS / (2 * np.pi)).astype(int) % _LST_BINS
    sums.weight_by_lst[:] += np.bincount(bins, weights, _LST_BINS)


def add_segment(sums: SkyModeSums, sky_matrix: Array, profile: Profile) -> None:
    """Add a segment to sums that hold its slots and no others."""
    values = np.linalg.eigvalsh(sky_matrix)
    if values.sum() > 0:
        sums.segment_modes[:] = Distribution.of_eigenvalues(values.clip(0)).to_array()
        sums.trace[:] = values.sum()
        sums.overlap_if_independent[:] = _overlap(sums.weight_by_lst, profile)


def _overlap(weights: Floats, profile: Profile) -> float:
    """Return Σ w_t w_t′ |S(t − t′)|², which measures how much of the same sky the times see."""
    weight_by_lag = np.fft.irfft(np.abs(np.fft.rfft(weights)) ** 2)
    lags = np.arange(_LST_BINS) * SIDEREAL_DAY / _LST_BINS
    return float(weight_by_lag @ np.abs(profile.covariance(lags)) ** 2)


def sky_distribution(sums: SkyModeSums, profile: Profile) -> Distribution:
    """Return the distribution of Σ h |g|², with Σ h = 1."""
    weights = sums.weight_by_lst
    if not weights.any():
        return Distribution.empty()
    overlap = _overlap(weights, profile)
    if sums.trace[0] > 0:
        sky = Distribution.from_array(sums.segment_modes).scaled(1 / sums.trace[0])
        # Segments that are neighbours, or come from other nights, see some of the same sky.
        variance = float(sky.noise_variance) * overlap / sums.overlap_if_independent[0]
    elif (variance := overlap / weights.sum() ** 2) > _MANY_MODES:
        used = np.flatnonzero(weights)
        modes = factorised(profile.covariance, used * SIDEREAL_DAY / _LST_BINS, 1e-3, most=128)
        values = np.linalg.eigvalsh(modes.conj().T * weights[used] @ modes).clip(0)
        sky = Distribution.of_eigenvalues(values / weights.sum())
    else:
        # There are 1 / variance equal modes.
        equal = np.array([variance])
        sky = Distribution.empty() + Distribution.of_noise_terms(equal, equal)
    return sky.with_fewer_modes(min(variance, 1))
