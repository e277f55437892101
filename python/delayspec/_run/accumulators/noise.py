"""The noise of each baseline: as the autos predict it, and as differences measure it."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from delayspec import _core
from delayspec._base.errors import InputError
from delayspec._base.types import Arrays, Floats
from delayspec._estimator.groups.estimated_noise import NoiseEstimateCorrection
from delayspec._estimator.groups.estimator import GroupRecipe
from delayspec._estimator.merging import Sums
from delayspec._input.catalog import baseline_name
from delayspec._run.accumulators.base import Accumulator, GroupBlock, GroupOutput
from delayspec._run.checks import copies, noise_level, probes
from delayspec._run.group_band_pol import GroupBandPol
from delayspec._selection.stacking import StackTimeline
from delayspec._selection.streams.cells import cell_edges


class NoiseRows(NamedTuple):
    """The rows that the kernel sums, in its order. Each is (baseline, channel)."""

    #: This is the sum of variance times exposure by the radiometer equation.
    predicted: Floats
    predicted_samples: Floats
    #: This is the same sum as differences measure it.
    measured: Floats
    differences: Floats
    #: This counts the samples that are flagged or missing.
    flagged: Floats


class _SampleCounts(NamedTuple):
    """The rows of `NoiseRows` that are counts, summed over the channels of each baseline."""

    predicted_samples: Floats
    differences: Floats
    flagged: Floats


@dataclass(frozen=True)
class NoiseSums(Sums):
    rows: Floats
    #: This sums the measured over the assumed noise, as (view, baseline, high delay).
    excess: Floats
    excess_count: Floats


@dataclass(frozen=True)
class NoiseSettings:
    always_differences: bool
    inpainted_nights: bool
    #: Whether the splits come from different files, by `--cross`.
    crossed_files: bool
    #: With a notch, the noise is also measured before rephasing, and the quieter view counts.
    notched: bool
    #: Whether the checks sample each task apart, as they do for segments, or else the whole run.
    samples_each_task: bool
    #: The checks look at this many slots.
    sampled_slots: int
    cell_slots: int


class NoiseLevels(Accumulator[NoiseSums]):
    def __init__(self, target: GroupBandPol, recipe: GroupRecipe, settings: NoiseSettings) -> None:
        self._target, self._recipe, self._settings = target, recipe, settings

    def zeros(self) -> NoiseSums:
        baselines, channels = self._target.baselines, self._target.band.size
        views = 2 if self._settings.notched else 1
        high_delays = len(range(channels)[probes.high_delays(channels)])
        return NoiseSums(
            np.zeros((len(NoiseRows._fields), baselines, channels)),
            np.zeros((views, baselines, high_delays)),
            np.zeros((views, baselines)),
        )

    def start(self, slots: slice) -> None:
        super().start(slots)
        whole_run = slice(0, self._target.timeline.slots)
        self._span = slots if self._settings.samples_each_task else whole_run

    def prepare(self, block: GroupBlock) -> None:
        work, target = block.work, self._target
        work.noise = self.sums.rows
        work.excess, work.excess_count = self.sums.excess, self.sums.excess_count
        work.check_taper = probes.taper(target.band.size)
        count = self._settings.sampled_slots
        if isinstance(target.timeline, StackTimeline):
            night = target.timeline.visit_at(block.slots.start).slots
            work.sampled_slots = probes.sampled_pairs(block.slots, night, count)
        else:
            work.sampled_slots = probes.sampled_slots(block.slots, self._span, count)
        work.suspected_copies = np.zeros(target.baselines, bool)

    def collect(self, block: GroupBlock) -> None:
        """Refuse copies. The kernel has found the few baselines that are worth a closer look."""
        assert block.work.suspected_copies is not None
        assert block.work.sampled_slots is not None
        for index in np.flatnonzero(block.work.suspected_copies).tolist():
            edges = cell_edges(block.slot_count, self._settings.cell_slots)
            streams = block.streams(slice(index, index + 1), slice(0, block.slot_count))
            streams = streams[..., self._target.scaled_band.inner]
            if copies.holds_copies(streams, np.flatnonzero(block.work.sampled_slots), edges):
                raise self._copies_error(index)

    def _copies_error(self, index: int) -> InputError:
        name = baseline_name(self._target.group.baselines[index])
        cure = "Its times are copies of each other, as after upsampling: give them as measured."
        if self._settings.crossed_files:
            cure = "Give independent data after --cross, or leave it out to interleave the times."
        return InputError(
            f"On baseline {name} two splits hold the same data, up to a gain, and their noise "
            f"would look like a detection. {cure}"
        )

    def finish(self, sums: NoiseSums, out: GroupOutput, threads: int) -> None:
        target, rows = self._target, NoiseRows(*sums.rows)
        samples = target.timeline.times.size
        summary, counts = self._summary(sums, samples)
        out.noise_correction = self._correction(rows, counts)
        if counts.flagged.any():
            out.unflagged_samples = samples - rows.flagged
        out.of_baselines |= summary
        out.of_baselines |= noise_level.excess(
            sums.excess, sums.excess_count, target.band, target.group.length
        )

    def _correction(self, rows: NoiseRows, counts: _SampleCounts) -> NoiseEstimateCorrection:
        """Return the correction of the errors for noise that differences had to estimate."""
        target, differences = self._target, rows.differences
        estimated_share = np.ones(target.baselines)
        if not self._settings.always_differences:
            samples = np.maximum(2 * counts.differences, 1)
            estimated_share = np.maximum(1 - counts.predicted_samples / samples, 0)
        if not estimated_share.any():
            return NoiseEstimateCorrection()
        # An estimate takes the other events of its cell: slots, or with one split pairs of them.
        timeline, cell_slots = target.timeline, self._settings.cell_slots
        lengths = [timeline.slots]
        shares_estimates = self._recipe.pairing == "same-baseline" or target.baselines == 1
        if isinstance(timeline, StackTimeline):
            lengths = [len(visit.seconds) for visit in timeline.visits]
            shares_estimates = False
        cells = sum(len(cell_edges(length, cell_slots)) - 1 for length in lengths)
        events = differences.max(axis=1).mean() / (cells * max(len(timeline.times) // 2, 1))
        return NoiseEstimateCorrection.of(
            differences,
            estimated_share,
            target.band.taper,
            share_of_each_estimate=max(events - 1, 1) / max(events * cells, 1),
            same_baseline=shares_estimates,
            noise_weights=self._recipe.noise_weights,
        )

    def _summary(self, sums: NoiseSums, samples: int) -> tuple[Arrays, _SampleCounts]:
        """Return T_sys by either route, their ratio, and the share of the `samples` with flags."""
        band, shape = self._target.scaled_band, sums.rows.shape[1:]
        names = ("t_sys_autos", "t_sys_differences", "flag_fraction")
        summary: Arrays = {name: np.empty(shape, np.float32) for name in names}
        summary["noise_ratio"] = np.empty(self._target.baselines)
        to_kelvin = 1e-3 if band.geometry else 1.0
        counts = np.empty((len(_SampleCounts._fields), self._target.baselines))
        _core.summarise_noise(sums.rows, samples, band.channel_width, to_kelvin, summary, counts)
        return summary, _SampleCounts(*counts)
