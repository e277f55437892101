"""The power of a group whose times are mixed before they are squared. Each task is one segment."""

import functools
from dataclasses import dataclass, replace

import numpy as np

from delayspec import _core
from delayspec._base.constants import SIDEREAL_DAY, SPEED_OF_LIGHT
from delayspec._base.types import Array, Arrays, Floats
from delayspec._estimator.groups.estimator import GroupEstimator
from delayspec._estimator.merging import Sums
from delayspec._estimator.time import fringe_spectrum
from delayspec._estimator.time.fringe_spectrum import FringeSums, Waterfall
from delayspec._estimator.time.time_operator import TimeModes, TimeOperator
from delayspec._instrument.drift import zenith_rate
from delayspec._run.accumulators.base import (
    Accumulator,
    GroupBlock,
    GroupOutput,
    Memory,
    PowerTarget,
)
from delayspec._run.accumulators.power import PowerSums
from delayspec._run.group_band_pol import GroupBandPol
from delayspec._run.segments import segments_of, sidereal_seconds


@dataclass(frozen=True)
class MixedSums(Sums):
    power: PowerSums
    fringes: FringeSums
    #: This is the response to the sky, without the weights of the segments.
    response: Floats
    #: This is what the response would be if the operators passed the whole sky.
    full_response: Floats


@dataclass(frozen=True)
class _OpenSegment:
    slots: slice
    #: These are (split, slot), in sidereal seconds.
    times: Floats
    modes: TimeModes
    data: "_core.Segment"
    differences: "_core.Segment | None"
    waterfall: Waterfall


class SegmentPower(Accumulator[MixedSums]):
    """What mixing the times of one night shares with stacking those of many."""

    #: After `stop`, this is the segment's Hermitian part of Σ_ab G_a† G_b.
    sky_matrix: Array

    def __init__(
        self,
        target: GroupBandPol,
        estimator: GroupEstimator,
        operator: TimeOperator,
        *,
        latitude: float,
        least_signal_kept: float,
    ) -> None:
        self._target, self._estimator, self._operator = target, estimator, operator
        self._latitude = latitude
        self._least_signal_kept = least_signal_kept

    def zeros(self) -> MixedSums:
        power = PowerSums.zeros(self._estimator, self._target.timeline.slots)
        return MixedSums(power, FringeSums.zeros(self._target.band), np.zeros(1), np.zeros(1))

    def _expected_modes(self, slots: int) -> tuple[int, int]:
        target = self._target
        fastest = zenith_rate(np.array([target.group.length]), target.band.freqs[-1], 0)
        return self._operator.expected_modes(slots, abs(fastest))

    def _close(
        self,
        sums: MixedSums,
        responses: tuple[float, float],
        waterfall: Waterfall,
        modes: TimeModes,
        times: Floats,
    ) -> None:
        """Add what a finished segment has kept of the sky, and its spectrum by fringe rate."""
        band, inner = self._target.band, self._target.scaled_band.inner
        sums.response[:] = responses[0] / modes.segment_weight
        sums.full_response[:] = responses[1]
        waterfall.add_to(sums.fringes, band, inner, self._operator.profile, modes, times)

    def finish(self, sums: MixedSums, out: GroupOutput, threads: int) -> None:
        target, power = self._target, sums.power
        signal_kept = np.nan
        if sums.full_response[0] > 0:
            signal_kept = sums.response[0] / sums.full_response[0]
        out.power_sums, out.difference_sums = power.data, power.differences
        if signal_kept < self._least_signal_kept:
            out.power_sums = self._estimator.zero_sums(target.timeline.slots)
            out.part.run_sums.counts["signal_lost"] += 1
        out.of_group["signal_kept"] = np.asarray(signal_kept)
        out.fringe_transfer = functools.partial(self._fringe_transfer, sums.fringes)
        drift = self._drift_level(sums.fringes)
        out.part.fragments.append(target.group_fragment("drift", drift))
        out.part.run_sums.conjugation_votes += sums.fringes.conjugation_votes

    def _fringe_transfer(self, sums: FringeSums, wavelengths: Floats) -> Floats:
        """Return the relative share that is kept of modes with these eastward `wavelengths`."""
        per_wavelength = zenith_rate(np.ones(1), SPEED_OF_LIGHT, self._latitude)
        shares = sums.sky_transfer / (sums.sky_transfer.max() or 1)
        rates = fringe_spectrum.sky_rates(self._operator.profile)
        return np.asarray(np.interp(per_wavelength * wavelengths, rates, shares))

    def _drift_level(self, sums: FringeSums) -> Arrays:
        profile = self._operator.profile
        rates, slots = fringe_spectrum.rate_axis(profile), sums.slots[0] or np.nan
        edges = np.append(rates, 2 * rates[-1] - rates[-2]) - (rates[1] - rates[0]) / 2
        sky_below = np.interp(
            edges * SIDEREAL_DAY - 0.5, profile.rates * SIDEREAL_DAY, np.cumsum(profile.power), 0
        )
        return {
            "fringe_rate": 1e3 * rates,
            "sky_profile": np.diff(sky_below),
            "fringe_weight": sums.transfer / slots,
            "fringe_power": sums.power / slots,
        }


class MixedPower(SegmentPower):
    def memory(self) -> Memory:
        target, estimator = self._target, self._estimator
        segments = segments_of(target.timeline, self._operator.settings)
        slots = max(segment.stop - segment.start for segment in segments)
        size = (target.baselines, slots, *self._expected_modes(slots))
        held = _core.segment_bytes(estimator.planned, estimator.splits, *size, False)
        if second := estimator.of_differences:
            held += _core.segment_bytes(second.planned, second.splits, *size, True)
        return super().memory() + Memory(0, held, estimator.thread_bytes())

    def start(self, slots: slice) -> None:
        super().start(slots)
        estimator, operator = self._estimator, self._operator
        times = sidereal_seconds(self._target.timeline, slots)
        modes, differences = operator.modes(times), None
        if second := estimator.of_differences:
            # Differences hold no sky, so the modes of either of their splits serve.
            own = slice(None, 2 * second.splits, 2) if second.splits < estimator.splits else ...
            halved = replace(
                modes,
                weights=modes.weights[own],
                sky=modes.sky[own],
                notch=modes.notch[own],
                only_ratio=True,
            )
            differences = _core.Segment(second.planned, halved, estimator.baselines)
        channels = len(self._target.scaled_band.read_freqs)
        self._segment = _OpenSegment(
            slots,
            times,
            modes,
            _core.Segment(estimator.planned, modes, estimator.baselines),
            differences,
            Waterfall.empty(times, operator.step, operator.profile, channels),
        )

    def prepare(self, block: GroupBlock) -> None:
        estimator, segment, sums, work = self._estimator, self._segment, self.sums.power, block.work
        work.power = PowerTarget(estimator.planned, sums.data, segment.data)
        if (second := estimator.of_differences) and sums.differences:
            work.differences = PowerTarget(second.planned, sums.differences, segment.differences)
            work.differences_in_frequency = estimator.recipe.p_diff == "frequency"
        first = block.slots.start - segment.slots.start
        work.waterfall = segment.waterfall
        work.waterfall_bins = segment.waterfall.bins[first : first + block.slot_count]

    def stop(self, threads: int) -> MixedSums:
        segment, sums = self._segment, super().stop(threads)
        del self._segment
        self.sky_matrix = np.empty((segment.modes.sky.shape[2],) * 2, complex)
        if segment.differences and sums.power.differences:
            segment.differences.finish(sums.power.differences, self.sky_matrix, threads)
        responses = segment.data.finish(sums.power.data, self.sky_matrix, threads)
        self._close(sums, responses, segment.waterfall, segment.modes, segment.times)
        return sums
