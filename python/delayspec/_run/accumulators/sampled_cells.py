"""The checks that look closely at a few noise cells of a few of a group's baselines."""

from dataclasses import dataclass

from delayspec._estimator.merging import Sums
from delayspec._run.accumulators.base import Accumulator, GroupBlock, GroupOutput
from delayspec._run.accumulators.noise import NoiseSettings
from delayspec._run.checks import night_average, time_correlation
from delayspec._run.checks.night_average import AverageSums
from delayspec._run.checks.time_correlation import CorrelationSums
from delayspec._run.group_band_pol import GroupBandPol


@dataclass(frozen=True)
class CellSums(Sums):
    time_correlation: CorrelationSums
    night_average: AverageSums


class SampledCells(Accumulator[CellSums]):
    def __init__(self, target: GroupBandPol, settings: NoiseSettings) -> None:
        self._target, self._settings = target, settings

    def zeros(self) -> CellSums:
        return CellSums(CorrelationSums.zeros(), AverageSums.zeros())

    def collect(self, block: GroupBlock) -> None:
        target, settings = self._target, self._settings
        baselines = slice(0, min(target.baselines, time_correlation.MOST_BASELINES))
        run_slots = target.timeline.slots
        for cell in time_correlation.tested_cells(block.slots, run_slots, settings.cell_slots):
            streams = block.streams(baselines, cell, rephased=False)[..., target.scaled_band.inner]
            self.sums += CellSums(
                time_correlation.sums_of(streams, interleaved=not settings.crossed_files),
                night_average.sums_of(streams, inpainted_nights=settings.inpainted_nights),
            )

    def finish(self, sums: CellSums, out: GroupOutput, threads: int) -> None:
        out.part.run_sums.time_correlation += sums.time_correlation
        out.part.run_sums.night_average += sums.night_average
