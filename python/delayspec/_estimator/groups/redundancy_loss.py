"""The share of the sky's power that survives the crossing of a group's baselines.

Baselines that disagree lose signal and foregrounds alike when they are crossed. A baseline's own
splits lose neither, so cross-baseline over same-baseline power measures the loss.
"""

from dataclasses import dataclass

import numpy as np

from delayspec._base.types import Arrays, Floats
from delayspec._estimator.groups.redundancy_sums import RedundancyDelays, RedundancySums
from delayspec._estimator.groups.sums import GroupSums
from delayspec._instrument.band import Band
from delayspec._instrument.baseline_groups import horizon

#: A Blackman-Harris taper spreads the foregrounds over this many delays on either side.
_TAPER_WIDTH = 4
#: The floor is measured at this many delays, or at no fewer than two in a narrow band.
_FLOOR_DELAYS = 6
#: Same-baseline power must be this many times its error under noise for a ratio to be taken.
_LEAST_SIGNIFICANCE = 10.0
#: Foregrounds must be this many times the floor.
_LEAST_CONTRAST = 3.0
#: White crosstalk scatters more in a small group, which needs this contrast over its number of
#: baselines. By the F distribution, under one group in a thousand then passes by chance.
_SMALL_GROUP_CONTRAST = 30.0
#: This share of the floor must vary in time, since steady crosstalk is only removed approximately.
_LEAST_VARYING = 0.5


def tested_delays(band: Band, length: float) -> RedundancyDelays | None:
    """Return the delays for a baseline of `length` metres, or None if the wedge fills the band."""
    distance = np.abs(band.delays)
    step = band.delays[1] - band.delays[0]
    in_wedge = distance < horizon(np.asarray(length)) + _TAPER_WIDTH * step
    farthest = np.argsort(-distance, kind="stable")[:_FLOOR_DELAYS]
    floor = np.sort(farthest[~in_wedge[farthest]])
    return RedundancyDelays(np.flatnonzero(in_wedge), floor) if len(floor) >= 2 else None


@dataclass(frozen=True)
class _Powers:
    """Each baseline's weighted cross-baseline and same-baseline power, per delay."""

    cross: Floats
    same: Floats
    #: This is the variance of the sum of `same` under noise alone.
    noise_variance: float
    #: This is the term that the product of sky and noise adds to that variance.
    signal_variance: float

    @property
    def significant(self) -> bool:
        return bool(self.same.sum() > _LEAST_SIGNIFICANCE * np.sqrt(self.noise_variance))

    def less(self, other: "_Powers") -> "_Powers":
        return _Powers(
            self.cross - other.cross,
            self.same - other.same,
            self.noise_variance + other.noise_variance,
            self.signal_variance + other.signal_variance,
        )


def measure(
    sums: GroupSums, delays: RedundancyDelays | None, band: Band, baselines: int, *, notched: bool
) -> tuple[Arrays, Arrays]:
    """Return the variables of the group and those of its baselines, NaN where they are unknown.

    `notched` says that a notch has taken steady crosstalk out of the sums.
    """
    unknown = _group_variables(np.nan, np.nan), {"redundancy_mismatch": np.full(baselines, np.nan)}
    if delays is None:
        return unknown
    columns = RedundancySums(*sums.redundancy.T)
    partners = int(np.count_nonzero(columns.pair_weight > 0)) - 1
    if partners < 1:
        return unknown

    # The taper correlates this many neighbouring delays.
    squared_taper = band.taper**2
    correlated = band.size * (squared_taper @ squared_taper) / squared_taper.sum() ** 2

    def per_delay(cross: Floats, same: Floats, signal: Floats, count: int) -> _Powers:
        share = min(correlated / count, 1)
        noise_variance = share * columns.own_noise.sum()
        signal_variance = share * max(signal.sum(), 0) / count
        return _Powers(cross / count, same / count, noise_variance, signal_variance)

    def sample_variance(removed: _Powers) -> float:
        """Return the variance from removing only a sample of the mismatch that is there."""
        modes = partners * max(len(delays.floor) / correlated, 1)
        # A sample of few modes may also come out too small, for which the last factor allows.
        return float(2 * np.sum(removed.same - removed.cross) ** 2 / modes * (1 + 4 / modes))

    wedge = per_delay(
        columns.foreground_cross,
        columns.foreground_own,
        columns.foreground_signal,
        len(delays.foreground),
    )
    floor = per_delay(
        columns.floor_cross, columns.floor_own, columns.floor_signal, len(delays.floor)
    )
    # Crosstalk, the leak of narrow gaps and a misjudged noise lie under the foregrounds as well.
    sky = wedge.less(floor)
    contrast = max(_LEAST_CONTRAST, _SMALL_GROUP_CONTRAST / (partners + 1))
    if sky.significant and wedge.same.sum() > contrast * floor.same.sum():
        return _ratio(sky, columns.pair_weight, partners, sample_variance(floor))

    # A strong signal serves instead, if neither noise nor crosstalk can pass for it.
    splits = len(sums.steady) // baselines
    if splits == 1 or not (notched or sums.steady.any()):
        return unknown
    # The steady sums are zero after a notch.
    steady = _steady(sums.steady, splits, columns.pair_weight)
    sky = floor.less(steady)
    if sky.significant and sky.same.sum() > _LEAST_VARYING * floor.same.sum():
        return _ratio(sky, columns.pair_weight, partners, sample_variance(steady))
    return unknown


def _steady(steady: Floats, splits: int, pair_weight: Floats) -> _Powers:
    """Return the part of the floor's powers that is in each stream's mean over time."""
    streams = steady.reshape(splits, len(pair_weight), -1)

    def crossed(values: Floats) -> tuple[Floats, Floats]:
        """Sum the products between different splits, of other baselines and of the same one."""
        other_splits = np.tensordot(1 - np.eye(splits), values, 1)
        other_baselines = np.einsum("sbk->sk", other_splits)[:, None] - other_splits
        cross, same = (np.einsum("sbk,sbk->b", values, x) for x in (other_baselines, other_splits))
        return cross, same

    delays = streams.shape[2] // 2
    cross, same = (
        pair_weight * np.divide(power, weight, out=np.zeros_like(power), where=weight > 0) / delays
        for power, weight in zip(crossed(streams[..., 1:]), crossed(streams[..., :1]), strict=True)
    )
    return _Powers(cross, same, 0.0, 0.0)


def _ratio(
    sky: _Powers, pair_weight: Floats, partners: int, sample_variance: float
) -> tuple[Arrays, Arrays]:
    same = sky.same.sum()
    kept = sky.cross.sum() / same
    # Where the baselines agree, the signal-noise term is the same in both powers and cancels.
    share = min(max(kept, 0.0), 1.0)
    variance = (
        (share**2 + 1 / partners) * sky.noise_variance
        + (1 - share) * (share + 1 / partners) * sky.signal_variance
        + sample_variance
    )
    # This is half the mean square of a baseline's difference from the others, over the mean power.
    mean_power = np.where(pair_weight > 0, pair_weight, np.nan) * same / pair_weight.sum()
    mismatch = (sky.same + mean_power - 2 * sky.cross) / (2 * mean_power)
    return _group_variables(kept, np.sqrt(variance) / same), {"redundancy_mismatch": mismatch}


def _group_variables(kept: float, error: float) -> Arrays:
    return {"redundancy_kept": np.asarray(kept), "redundancy_kept_error": np.asarray(error)}
