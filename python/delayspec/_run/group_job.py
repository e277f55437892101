"""The work on one group in one band and polarisation, and how a run's options set it up."""

import functools
import threading
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from delayspec._averages.bins import Assignment
from delayspec._base.types import Integers
from delayspec._estimator.groups import redundancy_loss
from delayspec._estimator.groups.bandpowers import all_delay_pairs, delay_pairs_within
from delayspec._estimator.groups.estimator import GroupEstimator, GroupRecipe
from delayspec._estimator.merging import Sums
from delayspec._estimator.pairs.estimator import PairEstimator
from delayspec._estimator.time.time_operator import TimeOperator
from delayspec._input.recent import Recent
from delayspec._instrument.drift import zenith_rate
from delayspec._instrument.pairing import pairing_in
from delayspec._run.accumulators.base import Accumulator, GroupBlock, GroupOutput, Memory
from delayspec._run.accumulators.mixed_power import MixedPower, SegmentPower
from delayspec._run.accumulators.noise import NoiseLevels, NoiseSettings
from delayspec._run.accumulators.pairs import Pairs, PairSettings
from delayspec._run.accumulators.power import Power
from delayspec._run.accumulators.sampled_cells import SampledCells
from delayspec._run.accumulators.single_nights import SingleNights
from delayspec._run.accumulators.sky_modes import SkyModes
from delayspec._run.accumulators.stacked_power import StackedPower
from delayspec._run.checks import probes
from delayspec._run.group_band_pol import GroupBandPol
from delayspec._run.group_levels import GroupLevels
from delayspec._run.layout import Layout
from delayspec._run.parts import Part
from delayspec._run.segments import slot_step

_SumsKey = tuple[int, int, int, str]


@dataclass(frozen=True)
class GroupJob:
    target: GroupBandPol
    accumulators: Sequence[Accumulator[Any]]
    levels: GroupLevels

    def memory(self) -> Memory:
        operator = self.levels.estimator.operator
        of_operator = Memory(while_running=operator.nbytes if operator else 0)
        return sum((accumulator.memory() for accumulator in self.accumulators), of_operator)

    def start(self, slots: slice) -> None:
        for accumulator in self.accumulators:
            accumulator.start(slots)

    def prepare(self, block: GroupBlock) -> None:
        for accumulator in self.accumulators:
            accumulator.prepare(block)

    def collect(self, block: GroupBlock) -> None:
        for accumulator in self.accumulators:
            accumulator.collect(block)

    def stop(self, threads: int) -> dict[_SumsKey, Sums]:
        """Return the sums of the task, as `Part.group_sums` holds them."""
        return {self._key(each): each.stop(threads) for each in self.accumulators}

    def finish(self, sums: Mapping[_SumsKey, Sums], threads: int) -> Part:
        """Return the group's fragments and its share of the run's sums, from its sums over time."""
        out = GroupOutput()
        for accumulator in self.accumulators:
            accumulator.finish(sums[self._key(accumulator)], out, threads)
        self.levels.finish(out, threads)
        return out.part

    def _key(self, accumulator: Accumulator[Any]) -> _SumsKey:
        target = self.target
        return target.group_index, target.band_index, target.pol_index, type(accumulator).__name__


class JobMaker:
    """Turns the options into accumulators. Nothing after this point sees the options as a whole."""

    def __init__(self, layout: Layout, cell_slots: int) -> None:
        self._layout, self._selection, self._options = layout, layout.selection, layout.options
        self._cell_slots = cell_slots
        #: Groups come in order of length, and those of one length have the same bins.
        self._delay_pairs: Recent[Integers] = Recent(4)
        #: Workers ask for jobs at the same time, but beams and filters are prepared by one alone.
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        """Leave out the lock, which cannot be pickled, when a plan is sent to other ranks."""
        return JobMaker, (self._layout, self._cell_slots)

    def jobs(self, groups: Sequence[int]) -> list[GroupJob]:
        """Return the jobs of these groups, ordered by band, then polarisation, then group."""
        with self._lock:
            return self._jobs(groups)

    def _jobs(self, groups: Sequence[int]) -> list[GroupJob]:
        selection, operators = self._selection, self._layout.operators
        jobs, make_operator = [], functools.cache(operators.make)
        for band in range(len(selection.bands)):
            spherical = self._layout.binnings[band].spherical
            k_bins = {group: spherical.assignment(group) if spherical else None for group in groups}
            recipes = {group: self._recipe(band, group, k_bins[group]) for group in groups}
            for pol in range(len(selection.pols)):
                for group, recipe in recipes.items():
                    target, operator = self._layout.group_band_pol(group, band, pol), None
                    if operators.wanted:
                        operator = make_operator(band, pol, operators.half_width(group))
                    estimator = GroupEstimator(
                        target.band,
                        recipe,
                        target.splits,
                        target.baselines,
                        operator,
                        self._options.stack_nights,
                    )
                    accumulators = self._accumulators(target, estimator)
                    levels = self._levels(target, estimator, k_bins[group])
                    jobs.append(GroupJob(target, accumulators, levels))
        return jobs

    def _recipe(self, band: int, group_index: int, k_bins: Assignment | None) -> GroupRecipe:
        selection, options, bins = self._selection, self._options, self._layout.binnings[band]
        group = selection.groups[group_index]
        pairing, tested_delays = pairing_in(selection.pairing, len(group.baselines)), None
        if len(group.baselines) > 1 and pairing != "same-baseline":
            tested_delays = redundancy_loss.tested_delays(
                selection.bands[band].by_pol[0], group.length
            )
        if options.covariance:
            delay_pairs = all_delay_pairs(len(bins.folded.assignment.bins))
        else:
            binnings = [each.bins for each in (bins.folded.assignment, k_bins) if each]
            key = b"".join(each.tobytes() for each in binnings)
            delay_pairs = self._delay_pairs.get(
                key, functools.partial(delay_pairs_within, binnings)
            )
        # Times that are mixed cannot be resampled.
        no_bootstrap = options.mixes_times and options.bootstrap == "times"
        return GroupRecipe(
            pairing,
            noise_weights=options.weights == "noise",
            radiometer=True,
            p_diff=selection.group_p_diff,
            bootstrap="none" if no_bootstrap else options.bootstrap,
            resamples=options.resamples,
            seed=options.seed,
            entries=delay_pairs,
            matrices=options.covariance,
            confidence=options.confidence,
            windows=options.windows is not None,
            redundancy=tested_delays,
        )

    def _accumulators(
        self, target: GroupBandPol, estimator: GroupEstimator
    ) -> list[Accumulator[Any]]:
        options, layout = self._options, self._layout
        noise = NoiseSettings(
            always_differences=options.noise == "differences",
            inpainted_nights=options.inpainted_nights,
            crossed_files=bool(options.cross) and not options.stack_nights,
            notched=bool(options.notch),
            samples_each_task=options.mixes_times,
            sampled_slots=probes.slots_to_sample(layout.first_baseline[-1], options.times_per_slot),
            cell_slots=self._cell_slots,
        )
        mixed = self._mixed_power(target, estimator) if options.mixes_times else None
        levels = NoiseLevels(target, estimator.recipe, noise)
        accumulators: list[Accumulator[Any]] = [
            levels,
            mixed or Power(estimator, target.timeline.slots),
        ]
        if isinstance(mixed, StackedPower):
            nights, rate = len(self._selection.nights), self._zenith_rate(target)
            tested = target.group_index in layout.groups_tested_by_night
            accumulators.append(
                SingleNights(target, levels, mixed, nights=nights, zenith_rate=rate, tested=tested)
            )
        if target.group_index in layout.groups_tested_in_time:
            accumulators.append(SampledCells(target, noise))
        if options.cosmic_variance:
            profile = layout.sky.profile(target)
            accumulators.append(SkyModes(target, estimator.recipe.pairing, profile, mixed))
        if options.keep != "groups":
            accumulators.append(self._pairs(target, estimator))
        return accumulators

    def _zenith_rate(self, target: GroupBandPol) -> float:
        centre = float(target.band.freqs.mean())
        return zenith_rate(target.group.vector, centre, self._selection.latitude)

    def _mixed_power(self, target: GroupBandPol, estimator: GroupEstimator) -> SegmentPower:
        options, latitude = self._options, self._selection.latitude
        operator = TimeOperator(
            self._layout.time_settings,
            self._layout.sky.profile(target),
            self._zenith_rate(target),
            slot_step(target.timeline),
        )
        kind = StackedPower if options.stack_nights else MixedPower
        least_signal_kept = 1 - options.max_signal_loss
        return kind(
            target, estimator, operator, latitude=latitude, least_signal_kept=least_signal_kept
        )

    def _pairs(self, target: GroupBandPol, of_group: GroupEstimator) -> Pairs:
        options, selection = self._options, self._selection
        estimator = PairEstimator(
            target.band,
            of_group.operator,
            selection.pairing,
            selection.pair_p_diff,
            options.debias,
            options.covariance,
        )
        settings = PairSettings(
            resamples=None if options.bootstrap == "none" else options.resamples,
            seed=options.seed,
            cell_slots=self._cell_slots,
            sample_dates=self._layout.sample_dates if options.keep == "samples" else None,
        )
        return Pairs(target, estimator, settings)

    def _levels(
        self, target: GroupBandPol, estimator: GroupEstimator, k_bins: Assignment | None
    ) -> GroupLevels:
        options, layout = self._options, self._layout
        windows = functools.partial(layout.sky.windows, target.band_index, target.pol_index)
        return GroupLevels(
            target,
            estimator,
            layout.binnings[target.band_index],
            k_bins,
            windows if options.windows else None,
            notched=bool(options.notch),
            wedge_buffer=options.wedge_buffer,
            excluded_delays=options.exclude_delays,
        )
