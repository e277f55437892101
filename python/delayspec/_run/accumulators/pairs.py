"""The levels `pairs` and `samples`: the spectra of a group's pairs of baselines, one by one."""

from dataclasses import dataclass

import numpy as np

from delayspec._base.types import Arrays, Floats
from delayspec._estimator.merging import Sums, zeros
from delayspec._estimator.pairs.estimator import PairEstimator
from delayspec._estimator.streams import Scratch
from delayspec._input.catalog import place_among
from delayspec._run.accumulators.base import Accumulator, GroupBlock, GroupOutput, Memory
from delayspec._run.fragments import Fragment
from delayspec._run.group_band_pol import GroupBandPol
from delayspec._selection.streams.cells import cut

#: About this many samples of the group's streams are held at once.
_STREAM_SAMPLES = 500_000
#: Each of those samples takes this many bytes, with its differences and delay spectra.
_BYTES_PER_SAMPLE = 130


@dataclass(frozen=True)
class PairSettings:
    #: This is None without a bootstrap.
    resamples: int | None
    seed: int
    cell_slots: int
    #: If single times are kept, this is the result's axis of time.
    sample_dates: Floats | None


@dataclass(frozen=True)
class PairSums(Sums):
    arrays: Arrays

    def __add__(self, other: "PairSums") -> "PairSums":
        return PairSums({name: x + other.arrays[name] for name, x in self.arrays.items()})

    @property
    def nbytes(self) -> int:
        return sum(x.nbytes for x in self.arrays.values())


class Pairs(Accumulator[PairSums]):
    def __init__(
        self, target: GroupBandPol, estimator: PairEstimator, settings: PairSettings
    ) -> None:
        self._target, self._estimator, self._settings = target, estimator, settings
        channels = len(target.scaled_band.read_freqs)
        self._samples_per_slot = target.splits * target.baselines * channels

    def zeros(self) -> PairSums:
        pairs = self._target.pair_range.stop - self._target.pair_range.start
        return PairSums(zeros(self._estimator.average.shapes(pairs, self._target.timeline.slots)))

    def memory(self) -> Memory:
        slots = min(2 * self._settings.cell_slots, self._target.timeline.slots)
        working = _BYTES_PER_SAMPLE * slots * self._samples_per_slot
        return super().memory() + Memory(for_each_thread=working)

    def collect(self, block: GroupBlock) -> None:
        step, settings = _STREAM_SAMPLES // self._samples_per_slot, self._settings
        for slots in cut(slice(0, block.slot_count), step, settings.cell_slots):
            streams = block.streams(slice(0, self._target.baselines), slots)
            in_run = slice(block.slots.start + slots.start, block.slots.start + slots.stop)
            for rows, samples in self._estimator.add(
                self.sums.arrays, streams, block.bootstrap_bins[slots], Scratch(), block.threads
            ):
                if settings.sample_dates is not None:
                    block.save(self._sample_fragments(rows, in_run, samples, settings.sample_dates))

    def _sample_fragments(
        self, rows: slice, slots: slice, samples: Arrays, sample_dates: Floats
    ) -> list[Fragment]:
        target, offset = self._target, self._target.pair_range.start
        times = place_among(sample_dates, target.timeline.julian_date(slots)[0])
        # Other groups may have times in between.
        runs = np.split(np.arange(len(times)), np.flatnonzero(np.diff(times) != 1) + 1)
        return [
            target.fragment(
                "samples",
                {name: values[:, run[0] : run[-1] + 1] for name, values in samples.items()},
                slice(offset + rows.start, offset + rows.stop),
                slice(int(times[run[0]]), int(times[run[-1]]) + 1),
            )
            for run in runs
        ]

    def finish(self, sums: PairSums, out: GroupOutput, threads: int) -> None:
        settings, target = self._settings, self._target
        averages = self._estimator.average.finish(
            sums.arrays, self._estimator.debias, settings.resamples, settings.seed, threads
        )
        out.part.fragments.append(target.fragment("pairs", averages, target.pair_range))
