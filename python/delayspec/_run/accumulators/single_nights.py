"""What each night of a stack looks like on its own, and how the power integrates down."""

import numpy as np

from delayspec._averages.bins import outside_wedge
from delayspec._base.types import Floats
from delayspec._run.accumulators.base import Accumulator, GroupBlock, GroupOutput
from delayspec._run.accumulators.noise import NoiseLevels, NoiseRows
from delayspec._run.accumulators.stacked_power import StackedNight, StackedPower
from delayspec._run.checks import night_spectra, noise_level
from delayspec._run.checks.night_spectra import NightCells, NightSpectra
from delayspec._run.checks.night_sums import NightSums, night_counts
from delayspec._run.group_band_pol import GroupBandPol
from delayspec._selection.stacking import StackTimeline


class SingleNights(Accumulator[NightSums]):
    """It reads the group's noise and power after each night, so it must come after them."""

    def __init__(
        self,
        target: GroupBandPol,
        noise: NoiseLevels,
        power: StackedPower,
        *,
        nights: int,
        zenith_rate: float,
        tested: bool,
    ) -> None:
        """Every group counts its flags, but only those that are `tested` look any closer."""
        self._target, self._noise, self._power = target, noise, power
        self._nights, self._zenith_rate, self._tested = nights, zenith_rate, tested

    def zeros(self) -> NightSums:
        return NightSums.zeros(self._nights, self._target.band.size if self._tested else 0)

    def start(self, slots: slice) -> None:
        super().start(slots)
        timeline = self._target.timeline
        assert isinstance(timeline, StackTimeline)
        self._step, self._cells = timeline.step, list[NightCells]()
        self._to_come = [visit.night for visit in reversed(timeline.segment_at(slots.start).visits)]
        self._noise_before = self._noise_totals()

    def _noise_totals(self) -> list[Floats]:
        """Return the flagged samples and the sums of the noise excess of all baselines so far."""
        sums = self._noise.sums
        return [
            NoiseRows(*sums.rows).flagged.sum(),
            sums.excess.sum(axis=1, keepdims=True),
            sums.excess_count.sum(axis=1, keepdims=True),
        ]

    def collect(self, block: GroupBlock) -> None:
        if (night := self._power.completed) is None:
            return
        target, index = self._target, self._to_come.pop()
        before, self._noise_before = self._noise_before, self._noise_totals()
        flagged, excess, count = map(np.subtract, self._noise_before, before)
        self.sums.flagged[index] += flagged
        self.sums.samples[index] += len(night.weights) * target.baselines * target.band.size
        if not self._tested:
            return
        if count.all():
            level = noise_level.excess(excess, count, target.band, target.group.length)
            ratio, weight = level["noise_excess"][0], level["noise_excess_error"][0] ** -2
            if np.isfinite(ratio):
                self.sums.noise[:, index] += weight * ratio, weight
        self._test_spectra(night)
        self._integrate(index)

    def _test_spectra(self, night: StackedNight) -> None:
        target, visit = self._target, night.visit
        spectra = NightSpectra.of(
            night.waterfall,
            target.band.taper,
            target.scaled_band.inner,
            visit.seconds,
            night.weights,
            night.noise,
            self._zenith_rate,
        )
        high = outside_wedge(target.band.delays, np.asarray(target.group.length), None)
        self.sums.power[:, visit.night] += spectra.power_at(high, night.waterfall, night.notch)
        self._cells.append(spectra.cells(visit.night, visit.split, self._step))

    def _integrate(self, index: int) -> None:
        """Record the power for each count of nights that this one completes in the segment."""
        counts = night_counts(self._nights)
        following = self._to_come[-1] if self._to_come else self._nights
        rows = np.flatnonzero((index < counts) & (counts <= following))
        if not len(rows):
            return
        band, length = self._target.band, np.asarray(self._target.group.length)
        power, weight, noise = self._power.power_so_far()
        high = outside_wedge(band.delays, length, None)
        self.sums.integration[rows] += np.array([power, weight * high, noise * high]) * high

    def stop(self, threads: int) -> NightSums:
        cells, self._cells = self._cells, []
        night_spectra.add_agreement(cells, self.sums.agreement)
        night_spectra.add_copies(cells, self.sums.copies)
        return super().stop(threads)

    def finish(self, sums: NightSums, out: GroupOutput, threads: int) -> None:
        target = self._target
        totals = sums if self._tested else sums.widened(target.band.size)
        out.part.run_sums.nights[target.band_index, target.pol_index] = totals
