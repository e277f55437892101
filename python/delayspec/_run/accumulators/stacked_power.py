"""The power of a group whose nights are stacked. Each task is one range of LST over all nights."""

import math
from dataclasses import dataclass, replace

import numpy as np

from delayspec import _core
from delayspec._base.constants import SIDEREAL_DAY
from delayspec._base.types import Floats, Integers
from delayspec._estimator.time.fringe_spectrum import Waterfall
from delayspec._estimator.time.time_operator import TimeModes, notch_modes
from delayspec._run.accumulators.base import GroupBlock, Memory, PowerTarget
from delayspec._run.accumulators.mixed_power import MixedSums, SegmentPower
from delayspec._selection.stacking import StackSegment, StackTimeline, Visit

#: Between neighbouring times of the grid, the sky's modes turn by at most this many radians. Linear
#: interpolation then keeps their power to 0.04%.
_LARGEST_TURN = 0.05


@dataclass(frozen=True)
class StackedNight:
    """What one night has added to a segment, for the tests of single nights."""

    visit: Visit
    #: This is the night's own waterfall. Its `bins` are those of the night's slots.
    waterfall: Waterfall
    #: These are u and u² n by slot, summed over the baselines.
    weights: Floats
    noise: Floats
    #: This is (slot, mode).
    notch: Floats


@dataclass(frozen=True)
class _OpenStack:
    segment: StackSegment
    #: These are the times of the grid, as (time within a step, step).
    times: Floats
    modes: TimeModes
    data: "_core.NightStack"
    differences: "_core.NightStack | None"
    waterfall: Waterfall


class StackedPower(SegmentPower):
    #: After `collect`, this is the night that the block has completed, if any.
    completed: StackedNight | None = None
    #: After `stop`, these are the LSTs of the segment's grid and the weight of the pairs at each.
    pair_weights: tuple[Floats, Floats]

    @property
    def _timeline(self) -> StackTimeline:
        assert isinstance(self._target.timeline, StackTimeline)
        return self._target.timeline

    def memory(self) -> Memory:
        target, estimator = self._target, self._estimator
        steps = max(segment.steps for segment in self._timeline.segments)
        modes, sky_modes = self._expected_modes(steps)
        # The open night counts as one more split. Each stream also holds G, N and its intervals.
        splits, channels = target.splits + 1, len(target.scaled_band.read_freqs)
        size = (splits, target.baselines, steps, modes, sky_modes)
        of_streams = (
            16 * splits * target.baselines * modes * (modes + 2 * sky_modes + channels // 2)
        )
        held = of_streams + _core.segment_bytes(estimator.planned, *size, False)
        if second := estimator.of_differences:
            held += of_streams + _core.segment_bytes(second.planned, *size, True)
        return super().memory() + Memory(0, held, estimator.thread_bytes())

    def start(self, slots: slice) -> None:
        super().start(slots)
        estimator, operator = self._estimator, self._operator
        segment = self._timeline.segment_at(slots.start)
        times = self._grid(segment.steps)
        modes, differences = operator.modes(times), None
        rest = (operator.step, operator.zenith_rate, estimator.splits, estimator.baselines)
        if second := estimator.of_differences:
            differences = _core.NightStack(second.planned, replace(modes, only_ratio=True), *rest)
        channels = len(self._target.scaled_band.read_freqs)
        self._stack = _OpenStack(
            segment,
            times,
            modes,
            _core.NightStack(estimator.planned, modes, *rest),
            differences,
            Waterfall.empty(times, operator.step, operator.profile, channels),
        )

    def _grid(self, steps: int) -> Floats:
        operator = self._operator
        profile, step = operator.profile, operator.step
        spread = math.sqrt(profile.power @ (profile.rates - operator.zenith_rate) ** 2)
        count = max(math.ceil(2 * np.pi * spread * step / _LARGEST_TURN), 2)
        within_step = (np.arange(count) + 0.5) / count - 0.5
        return np.asarray(step * np.add.outer(within_step, np.arange(steps)))

    def prepare(self, block: GroupBlock) -> None:
        visit = self._timeline.visit_at(block.slots.start)
        if block.slots.start == visit.slots.start:
            self._begin_night(visit)
        estimator, stack, sums, work = self._estimator, self._stack, self.sums.power, block.work
        work.power = PowerTarget(estimator.planned, sums.data, stack.data)
        if (second := estimator.of_differences) and sums.differences:
            work.differences = PowerTarget(second.planned, sums.differences, stack.differences)
            work.differences_in_frequency = estimator.recipe.p_diff == "frequency"
        first = block.slots.start - visit.slots.start
        work.waterfall = self._night.waterfall
        work.waterfall_bins = self._night.waterfall.bins[first : first + block.slot_count]

    def _begin_night(self, visit: Visit) -> None:
        stack, operator, times = self._stack, self._operator, visit.seconds
        notch = np.empty((len(times), 0))
        if operator.settings.notch:
            notch = notch_modes(times, 1e-3 * operator.settings.notch)
        stack.data.begin_night(visit.split, times, notch)
        steps = self._step_of(times)
        if stack.differences:
            if operator.averages_single_times and self._estimator.recipe.p_diff == "time":
                # Only every other time has a difference, so nights meet only in pairs of steps.
                times = np.asarray(steps // 2 * 2 * operator.step, float)
            stack.differences.begin_night(visit.split, times, notch)
        whole = stack.waterfall
        own = Waterfall(
            np.zeros_like(whole.values),
            np.zeros_like(whole.weights),
            whole.bins[steps],
            whole.length,
        )
        self._night = StackedNight(visit, own, np.zeros(0), np.zeros(0), notch)

    def _step_of(self, times: Floats) -> Integers:
        steps = np.floor(times / self._operator.step + 0.5).astype(np.int64)
        return steps.clip(0, self._stack.segment.steps - 1)

    def collect(self, block: GroupBlock) -> None:
        stack, night, self.completed = self._stack, self._night, None
        if block.slots.stop < night.visit.slots.stop:
            return
        totals = np.empty((2, len(night.visit.seconds)))
        if stack.differences:
            stack.differences.end_night(totals, block.threads)
        stack.data.end_night(totals, block.threads)
        stack.waterfall.values[:] += night.waterfall.values
        stack.waterfall.weights[:] += night.waterfall.weights
        self.completed = replace(night, weights=totals[0], noise=totals[1])

    def power_so_far(self) -> tuple[Floats, float, float]:
        """Return Z P by delay, Z, and 2 Z² V_N, where the last two hold for high delays."""
        power = np.empty(self._target.band.size)
        return power, *self._stack.data.flat_power(power)

    def stop(self, threads: int) -> MixedSums:
        stack, sums = self._stack, super().stop(threads)
        del self._stack, self._night
        self.completed = None
        self.sky_matrix = np.empty((stack.modes.sky.shape[2],) * 2, complex)
        weights = np.empty(stack.segment.steps)
        if stack.differences and sums.power.differences:
            stack.differences.finish(sums.power.differences, self.sky_matrix, weights, threads)
        responses = stack.data.finish(sums.power.data, self.sky_matrix, weights, threads)
        lst = stack.segment.first_lst + stack.times.mean(axis=0) * 2 * np.pi / SIDEREAL_DAY
        self.pair_weights = lst, weights
        self._close(sums, responses, stack.waterfall, stack.modes, stack.times)
        return sums
