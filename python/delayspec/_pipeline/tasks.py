"""Runs one task: adds each of its blocks to the sums of every group, band and product."""

import itertools
from collections import Counter
from collections.abc import Callable, Iterator

import numpy as np

from delayspec._pipeline.group_job import GroupJob, jobs_of
from delayspec._pipeline.inspection import inspect
from delayspec._pipeline.plan import Plan, Task
from delayspec._pipeline.time_job import OpenSegment
from delayspec._scheduling.parts import COUNTS
from delayspec._spectra.bootstrap import time_lots
from delayspec._streams.blocks import Block
from delayspec._streams.cells import cut
from delayspec._streams.gathering import Chunk
from delayspec._streams.noise import AutoNoise
from delayspec._streams.standard_form import standard_form
from delayspec._streams.streams import Scratch
from delayspec._sums.merging import merge_sums
from delayspec._support.types import Integers, Part

#: Samples of the largest group in a chunk. Its working arrays should stay near the cache.
_CHUNK_SAMPLES = 500_000


class TaskRunner:
    def __init__(self, plan: Plan, task: Task, scratch: Scratch, threads: int) -> None:
        self._plan, self._task, self._scratch, self._threads = plan, task, scratch, threads
        batch = self._batch = plan.batches[task.batch]
        self._jobs = jobs_of(plan.layout, batch.groups)
        self._lots = time_lots(batch.timeline.slots, plan.options.seed)
        self._counts: Counter[str] = Counter()
        self._sums: Part = {}
        for job in self._jobs:
            self._sums |= job.zeros()
        self._segments = {
            job.place: OpenSegment(job.time_job, task.slots) for job in self._jobs if job.time_job
        }
        #: The slots among which the checks choose theirs.
        self._span = task.slots if self._segments else slice(0, batch.timeline.slots)

        sizes = [len(plan.selection.groups[index].baselines) for index in batch.groups]
        edges = np.cumsum([0, *sizes]).tolist()
        self._baselines = dict(zip(batch.groups, map(slice, edges, edges[1:]), strict=True))
        self._streams = plan.options.splits * max(sizes)

    def run(
        self, blocks: Iterator[Block], keep: Callable[[Part], None], advance: Callable[[int], None]
    ) -> Part:
        """The sums of this task's share of `blocks`. Samples go to `keep` as they are made."""
        for block in blocks:
            for fragments in self._add_block(block):
                keep(fragments)
            slots = block.slots
            del block  # Before the reader starts on the block after next.
            advance(self._plan.work(Task(self._task.batch, slots)))
            if slots.stop == self._task.slots.stop:
                break
        for job in self._jobs:
            if segment := self._segments.pop(job.place, None):
                job.close(job.sums_in(self._sums), segment, self._threads)
        return self._sums | {COUNTS: {kind: np.array(n) for kind, n in self._counts.items()}}

    def _add_block(self, block: Block) -> Iterator[Part]:
        selection = self._plan.selection
        samples = min(_CHUNK_SAMPLES, (selection.options.memory or np.inf) / 1000)
        place = {antenna: index for index, antenna in enumerate(block.auto_antennas)}
        serving, streams_at_once = selection.autos.serving, max(self._streams, len(place))
        antennas = np.array(
            [[place.get(serving.get(a, -1), -1) for a in pair] for pair in self._batch.baselines]
        )
        by_band = itertools.groupby(
            self._jobs, lambda job: (job.place.band_index, job.place.product)
        )
        for (band, product), found in by_band:
            jobs = list(found)
            for slots in cut(
                block.slots,
                int(samples / (streams_at_once * len(selection.bands[band].read_freqs))),
            ):
                chunk = Chunk(
                    selection,
                    block,
                    slice(slots.start - block.slots.start, slots.stop - block.slots.start),
                    self._batch.timeline.follows[slots],
                    band,
                    product,
                    self._scratch,
                    self._threads,
                )
                yield from self._add_chunk(chunk, jobs, antennas, slots)

    def _add_chunk(
        self, chunk: Chunk, jobs: list[GroupJob], antennas: Integers, slots: slice
    ) -> Iterator[Part]:
        autos, lots = AutoNoise(chunk), self._lots[slots]
        for job in jobs:
            baselines, sums = self._baselines[job.place.group], job.sums_in(self._sums)
            form = standard_form(chunk, autos, baselines, antennas[baselines])
            merge_sums(self._sums, inspect(job.place, form.streams, slots, self._span, sums.level))
            into = self._segments.get(job.place, lots)
            self._counts += job.add(sums, form, slots, into, self._scratch, self._threads)
            if job.pair_job:
                yield from job.pair_job.add(
                    sums.pairs, form.streams, slots, lots, self._scratch, self._threads
                )
