"""How a run is cut up.

A *cluster* is some groups that share their files and times. A *task* is a run of a cluster's
slots, and the unit that is saved and shared out. Both follow from the inputs alone, so a job can
resume on other resources. A task is read in *blocks*, and a block is computed in *chunks*.
Every cut falls between two noise cells.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from delayspec._averages.bins import BandBinning, DelayBins, Modes, Rings, Shells
from delayspec._errors import InputError
from delayspec._input import polarisation
from delayspec._input.catalog import Baseline, merge_close
from delayspec._input.timeline import Timeline
from delayspec._machine import size_text, total_memory
from delayspec._pipeline.calibration import CalibratedBand
from delayspec._pipeline.selection import Selection
from delayspec._spectra import bootstrap
from delayspec._spectra.pairing import pair_count
from delayspec._spectra.streams import check_matrix_size
from delayspec._types import Floats, Integers

#: Slots in a noise cell. Fewer make noise from differences noisy, and more miss its drift.
NOISE_CELL = 16
#: A cluster takes groups until its sums and one cell of its data reach this size.
_CLUSTER_BYTES = 250e6
#: Visibilities in a task: some tens of seconds of work, which is the most that a kill loses.
_TASK_SAMPLES = 100e6
#: Small runs are cut this often all the same, so that ranks can share them.
_FEWEST_TASKS = 8
#: What buffers and caches are sized for if no budget is given.
USUAL_MEMORY = 10**9
#: Larger blocks read no faster.
_BLOCK_BYTES = 48e6
#: Bytes of working arrays for each sample of the group at hand.
_WORKING_BYTES = 130


def cut(slots: slice, step: int) -> Iterator[slice]:
    """Runs of about `step` slots in whole noise cells. The last cell takes any remainder."""
    step = max(step // NOISE_CELL, 1) * NOISE_CELL
    starts = list(range(slots.start, max(slots.stop - NOISE_CELL, slots.start) + 1, step))
    return map(slice, starts, [*starts[1:], slots.stop])


def cell_edges(slots: int) -> Integers:
    return np.array([0, *(cell.stop for cell in cut(slice(0, slots), NOISE_CELL))])


@dataclass(frozen=True)
class Cluster:
    groups: tuple[int, ...]
    timeline: Timeline
    #: Those of all its groups, in order.
    baselines: tuple[Baseline, ...]


@dataclass(frozen=True)
class Task:
    cluster: int
    slots: slice


class Plan:
    def __init__(self, selection: Selection) -> None:
        self.selection, self.options = selection, selection.options
        self.freqs = np.unique(np.concatenate([band.freqs for band in selection.bands]))
        codes = {code for product in selection.products for _, code in product.terms}
        self.cross_pols = codes | {polarisation.reverse(code) for code in codes}
        self.auto_pols = {auto for code in codes for auto in polarisation.feed_autos(code)}
        sizes = [len(group.baselines) for group in selection.groups]
        pairs = [pair_count(selection.pairing, self.options.splits, size) for size in sizes]
        #: Where each group starts along the result's `baseline` and `pair` axes.
        self.first_baseline = np.cumsum([0, *sizes]).tolist()
        self.first_pair = np.cumsum([0, *pairs]).tolist()
        self._delays = len(selection.products) * sum(len(band.freqs) for band in selection.bands)
        #: Of the matrices between delays, for one group or pair.
        self._squares = len(selection.products) * sum(len(b.freqs) ** 2 for b in selection.bands)
        self._squares *= self.options.covariance
        if self.options.covariance:
            check_matrix_size(max(len(band.freqs) for band in selection.bands))
        self.binnings = [self._binning(band) for band in selection.bands]
        self.clusters = self._clusters()
        self.tasks = self._tasks()
        self._check_memory()

    @cached_property
    def sample_dates(self) -> Floats:
        """The result's `time` axis: the first split's dates, of all groups together."""
        timelines = set(self.selection.timelines)
        return merge_close((timeline.julian_date()[0] for timeline in timelines), 0.0)

    def _binning(self, band: CalibratedBand) -> BandBinning:
        options, delays = self.options, band.bands[0].delays
        folded = DelayBins.of(delays, options.delay_bin, fold=True)
        if not band.geometry:
            return BandBinning(folded, None, None)
        lengths = np.array([group.length for group in self.selection.groups])
        modes = Modes(delays, band.k_parallel(delays), lengths, band.k_perpendicular(lengths))
        return BandBinning(
            folded,
            Rings.of(modes, options.redundancy_tolerance),
            Shells.of(modes, options.k_bins, options.wedge_buffer),
        )

    def pairs_in(self, group: int) -> int:
        return int(self.first_pair[group + 1] - self.first_pair[group])

    def block_slots(self, cluster: Cluster) -> int:
        per_slot, budget = self._raw_bytes(cluster.baselines), self.options.memory or USUAL_MEMORY
        slots = min(_BLOCK_BYTES, budget / 10) / per_slot
        # In a file ordered by baseline, a chunk spans many times. Short blocks would each read it.
        piece = cluster.timeline.catalogs[0].pieces_of(cluster.baselines[:1])[0]
        if (
            len(piece.source.header.lst) > len(piece.rows) > 1
            and piece.rows[1] == piece.rows[0] + 1
        ):
            slots = max(slots, min(piece.source.chunk_rows, budget / 4 / per_slot))
        return int(slots)

    def work(self, task: Task) -> int:
        """Spectra in the task, for the progress bar."""
        return len(self.clusters[task.cluster].baselines) * int(task.slots.stop - task.slots.start)

    def result_bytes(self) -> int:
        rows = 30 * len(self.selection.groups) + 2 * self.first_baseline[-1]
        if self.options.keep != "groups":
            rows += 10 * self.first_pair[-1]
        if self.options.keep == "samples":
            rows += 9 * self.first_pair[-1] * len(self.sample_dates)
        matrices = 6 * len(self.selection.groups)
        matrices += 3 * self.first_pair[-1] * (self.options.keep != "groups")
        return int(8 * (rows * self._delays + matrices * self._squares))

    def disk_bytes(self) -> int:
        """The result, its parts, and the sums of all tasks that are not a whole cluster."""
        cut_up = (self.clusters[task.cluster] for task in self.tasks if not self.is_whole(task))
        return 2 * self.result_bytes() + sum(self._sum_bytes(g) for c in cut_up for g in c.groups)

    def is_whole(self, task: Task) -> bool:
        return bool(task.slots == slice(0, self.clusters[task.cluster].timeline.slots))

    def _raw_bytes(self, baselines: Sequence[Baseline]) -> int:
        """Of one slot of these baselines and their autos."""
        serving = self.selection.autos.serving
        autos = {serving[a] for baseline in baselines for a in baseline if a in serving}
        rows = len(baselines) * len(self.cross_pols) + len(autos) * len(self.auto_pols)
        return self.options.splits * rows * len(self.freqs) * 16

    def _sum_bytes(self, group: int) -> int:
        cells = bootstrap.cell_count(self.selection.timelines[group].slots)
        rows = 30 + 4 * len(self.selection.groups[group].baselines)
        rows += self.options.resamples if self.options.bootstrap == "baselines" else cells
        if self.options.keep != "groups":
            rows += self.pairs_in(group) * (cells + 6)
        matrices = 4 + 3 * self.pairs_in(group) * (self.options.keep != "groups")
        return 8 * (rows * self._delays + matrices * self._squares)

    def _clusters(self) -> list[Cluster]:
        alike: dict[object, list[int]] = {}
        for index, timeline in enumerate(self.selection.timelines):
            baselines = self.selection.groups[index].baselines
            pieces = (p for catalog in set(timeline.catalogs) for p in catalog.pieces_of(baselines))
            alike.setdefault((timeline, frozenset(p.source for p in pieces)), []).append(index)
        batches: list[list[int]] = []
        for indices in alike.values():
            room = 0.0
            for index in indices:
                size = self._sum_bytes(index)
                size += NOISE_CELL * self._raw_bytes(self.selection.groups[index].baselines)
                if size > room:
                    batches.append([])
                    room = _CLUSTER_BYTES
                batches[-1].append(index)
                room -= size
        return [
            Cluster(
                tuple(batch),
                self.selection.timelines[batch[0]],
                tuple(b for index in batch for b in self.selection.groups[index].baselines),
            )
            for batch in batches
        ]

    def _tasks(self) -> list[Task]:
        if self.options.out is None:  # Nothing is saved or shared.
            return [
                Task(index, slice(0, c.timeline.slots)) for index, c in enumerate(self.clusters)
            ]
        tasks = []
        for index, cluster in enumerate(self.clusters):
            slots = cluster.timeline.slots
            samples = slots * self.options.splits * len(cluster.baselines) * self._delays
            count = max(-(-_FEWEST_TASKS // len(self.clusters)), np.ceil(samples / _TASK_SAMPLES))
            step = int(np.ceil(slots / count / NOISE_CELL)) * NOISE_CELL
            tasks += [Task(index, part) for part in cut(slice(0, slots), step)]
        return tasks

    def working_bytes(self, cluster: Cluster) -> int:
        """The least memory that the cluster needs: its sums, and the longest cell in flight."""
        widest = max(len(band.freqs) for band in self.selection.bands)
        largest = max(len(self.selection.groups[index].baselines) for index in cluster.groups)
        per_slot = 2 * self._raw_bytes(cluster.baselines)
        per_slot += _WORKING_BYTES * self.options.splits * largest * widest
        longest = int(np.diff(cell_edges(cluster.timeline.slots)).max())
        return 2 * sum(map(self._sum_bytes, cluster.groups)) + longest * per_slot

    def _check_memory(self) -> None:
        needed = max(map(self.working_bytes, self.clusters))
        if self.options.out is None:
            needed += 2 * self.result_bytes()
        limit = min(self.options.memory or np.inf, total_memory())
        if needed > limit:
            ways = ["fewer bands, polarisations or --baselines at a time"]
            ways += ["--keep groups"] * (self.options.keep != "groups")
            ways += ["no --covariance"] * self.options.covariance
            ways += ["a larger --memory"] * (needed < total_memory())
            ways += ["out=FILE to keep the result on disk"] * (self.options.out is None)
            raise InputError(
                f"This run needs {size_text(needed)} of memory, but may use {size_text(limit)}. "
                f"Try {'; or '.join(ways)}."
            )
