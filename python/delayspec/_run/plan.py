"""How a run is cut into the pieces that are saved. docs/development.md has a picture of it.

A *batch* is some groups that share their files and times. A *task* is a range of a batch's slots,
and the unit that is saved and shared among ranks. Where times are mixed, each segment is a task.
Batches and tasks follow from the inputs alone, so a run can resume with other resources.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from delayspec._base.types import Integers
from delayspec._instrument.baseline_groups import antennas_by_baseline, antennas_used_by
from delayspec._run.accumulators.base import Memory
from delayspec._run.group_job import JobMaker
from delayspec._run.layout import Layout
from delayspec._selection.streams import cells
from delayspec._selection.streams.cells import cut
from delayspec._selection.timeline import Timeline

#: A batch takes groups until its sums and one noise cell of its data reach this size.
_BATCH_BYTES = 250e6
#: Where filled spectra are mixed, most of a batch is room for fills, which few runs use up.
_MIXED_BATCH_BYTES = 750e6
#: A task has about this many visibilities. That is some seconds of work, which a kill may lose.
_TASK_SAMPLES = 200e6
#: Small runs are cut into this many tasks all the same, so that ranks can share them.
_FEWEST_TASKS = 8
#: A batch is not cut for that purpose into tasks whose sums exceed both this share of its data ...
_SAVED_SHARE = 0.03
#: ... and this many bytes, since saving them would then take longer than the work.
_SAVED_BYTES = 30e6
#: Noise cells are shortened until one cell of all baselines that share their files is this small.
_CELL_BYTES = 600e6
_FEWEST_CELL_SLOTS = 4
#: Groups whose sizes are within this factor may share one estimate of their memory.
_LIKE_SIZES = 1.1


@dataclass(frozen=True)
class Batch:
    groups: tuple[int, ...]
    timeline: Timeline
    #: These are the baselines of all its groups in order, as (baseline, antenna).
    baselines: Integers
    #: Batches with the same number share their files and times, and can be read together.
    file_set: int
    #: This is the size of one slot of its raw rows, autos included.
    slot_bytes: int
    memory: Memory


@dataclass(frozen=True)
class Task:
    batch: int
    slots: slice


class Plan:
    def __init__(self, layout: Layout) -> None:
        self.layout, self.selection, self.options = layout, layout.selection, layout.options
        file_sets = self._groups_by_file_set()
        visibility_bytes, self._sample_bytes = self._bytes_per_sample()
        #: This share of a batch's `slot_bytes` is visibilities, and the rest flags and nsamples.
        self.visibility_share = visibility_bytes / self._sample_bytes
        self.cell_slots = self._cell_slots(file_sets)
        self.job_maker = JobMaker(layout, self.cell_slots)
        self._memories = self._memory_of_each_group()
        self.batches: list[Batch] = []
        self.tasks: list[Task] = []
        for number, groups in enumerate(file_sets):
            batches = [self._batch(members, number) for members in self._split_into_batches(groups)]
            ranges = self._task_ranges(batches, len(file_sets))
            for batch in batches:
                self.tasks += [Task(len(self.batches), slots) for slots in ranges]
                self.batches.append(batch)

    def work(self, task: Task) -> int:
        """Return the number of spectra in each split of the task."""
        return len(self.batches[task.batch].baselines) * int(task.slots.stop - task.slots.start)

    def is_whole(self, task: Task) -> bool:
        """Return whether the task is all of its batch."""
        return bool(task.slots == slice(0, self.batches[task.batch].timeline.slots))

    def disk_bytes(self) -> int:
        """Return the size of the result, of its parts, and of the sums that tasks save."""
        saved = (self.batches[t.batch].memory.sums for t in self.tasks if not self.is_whole(t))
        return 2 * self.layout.result_bytes() + sum(saved)

    def _groups_by_file_set(self) -> list[list[int]]:
        alike: dict[object, list[int]] = {}
        for index, timeline in enumerate(self.selection.timelines):
            baselines = self.selection.groups[index].baselines
            sources = tuple(catalog.sources_of(baselines) for catalog in timeline.catalogs)
            alike.setdefault((timeline, sources), []).append(index)
        return list(alike.values())

    def _bytes_per_sample(self) -> tuple[int, int]:
        """Return the size of a visibility in the first file: alone, and with flag and nsamples."""
        first = np.zeros(1, np.int64)
        raw = self.selection.timelines[0].catalogs[0].sources[0].read(first, first, first)
        return raw.stored.itemsize, raw.stored.itemsize + raw.flags.itemsize + raw.nsamples.itemsize

    def slot_bytes(self, groups: Sequence[int], *, with_autos: bool = True) -> int:
        """Return the size of one slot of these groups' raw rows."""
        selection, auto_antenna_of = self.selection, self.selection.autos.auto_antenna_of
        members = [selection.groups[index] for index in groups]
        rows = sum(len(group.baselines) for group in members) * len(selection.cross_pols)
        if with_autos:
            antennas = antennas_used_by(members).tolist()
            autos = {auto_antenna_of[a] for a in antennas if a in auto_antenna_of}
            # Autos count twice, since their amplitudes are held as well.
            rows += 2 * len(autos) * len(selection.auto_pols)
        return self.options.times_per_slot * rows * len(selection.freqs) * self._sample_bytes

    def _cell_slots(self, file_sets: Sequence[Sequence[int]]) -> int:
        """Return the length of the noise cells, which is the least that a block can hold.

        A correlator's files hold every baseline at a few times. Shorter cells let a run take all
        baselines at once, and so read each file once. They are used only where the autos give the
        noise, since the cells then matter for nothing but samples whose autos are missing.
        """
        selection, autos, slots = self.selection, self.selection.autos, cells.USUAL_CELL_SLOTS
        antennas = set(antennas_used_by(selection.groups).tolist())
        has_autos = antennas <= autos.auto_antenna_of.keys() and len(autos.pols) == len(
            selection.pols
        )
        if not has_autos or self.options.noise == "differences" or self.options.mixes_times:
            return slots
        slot_bytes = max(map(self.slot_bytes, file_sets))
        while slots > _FEWEST_CELL_SLOTS and slots * slot_bytes > _CELL_BYTES:
            slots //= 2
        return slots

    def _memory_of_each_group(self) -> list[Memory]:
        """Groups of a like size and length differ little, so the largest stands for all."""
        groups, timelines = self.selection.groups, self.selection.timelines
        sizes = [len(group.baselines) for group in groups]
        kinds = [
            (int(math.log(size, _LIKE_SIZES)), timeline.slots, round(group.length / 50))
            for size, group, timeline in zip(sizes, groups, timelines, strict=True)
        ]
        ascending = sorted(range(len(groups)), key=sizes.__getitem__)
        largest = {kinds[index]: index for index in ascending}
        memories = {
            kind: Memory.of_many(job.memory() for job in self.job_maker.jobs([index]))
            for kind, index in largest.items()
        }
        return [memories[kind] for kind in kinds]

    def _split_into_batches(self, groups: Sequence[int]) -> list[list[int]]:
        fills_segments = self.options.mixes_times and self.options.fills_flags
        batches: list[list[int]] = []
        room = 0.0
        for index in groups:
            memory = self._memories[index]
            size = memory.sums + memory.while_running
            size += self.cell_slots * self.slot_bytes([index], with_autos=False)
            if size > room:
                batches.append([])
                room = _MIXED_BATCH_BYTES if fills_segments else _BATCH_BYTES
            batches[-1].append(index)
            room -= size
        return batches

    def _batch(self, groups: Sequence[int], file_set: int) -> Batch:
        return Batch(
            tuple(groups),
            self.selection.timelines[groups[0]],
            antennas_by_baseline(self.selection.groups[index] for index in groups),
            file_set,
            self.slot_bytes(groups),
            Memory.of_many(self._memories[index] for index in groups),
        )

    def _task_ranges(self, batches: Sequence[Batch], file_sets: int) -> list[slice]:
        """Return the slots of each task. They are the same for batches that share their files."""
        slots = batches[0].timeline.slots
        if self.options.mixes_times:
            return self.layout.segments(batches[0].groups[0])
        if self.options.out is None:  # Nothing is saved or shared.
            return [slice(0, slots)]
        baselines = max(len(batch.baselines) for batch in batches)
        samples = slots * self.options.times_per_slot * baselines * self.layout.delays
        data_bytes = slots * sum(batch.slot_bytes for batch in batches)
        sum_bytes = sum(batch.memory.sums for batch in batches)
        affordable = int(max(_SAVED_BYTES, _SAVED_SHARE * data_bytes) / sum_bytes)
        for_ranks = min(math.ceil(_FEWEST_TASKS / (file_sets * len(batches))), affordable)
        # A power of two is shared evenly among the usual numbers of ranks and of workers.
        for_ranks = 2 ** int(math.log2(max(for_ranks, 1)))
        count = max(for_ranks, math.ceil(samples / _TASK_SAMPLES))
        step = math.ceil(slots / count / self.cell_slots) * self.cell_slots
        return list(cut(slice(0, slots), step, self.cell_slots))
