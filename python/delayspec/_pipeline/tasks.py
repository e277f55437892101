"""Runs one task: adds each of its blocks to the sums of every group, band and product."""

import itertools
from collections import Counter
from collections.abc import Callable, Iterator

import numpy as np

from delayspec._pipeline.blocks import Block
from delayspec._pipeline.group_job import jobs_of
from delayspec._pipeline.parts import COUNTS, Part
from delayspec._pipeline.plan import Plan, Task, cut
from delayspec._pipeline.standard_form import Standardiser
from delayspec._spectra.bootstrap import time_cells
from delayspec._spectra.streams import Scratch

#: Samples of the largest group in a chunk. Its working arrays should stay near the cache.
_CHUNK_SAMPLES = 500_000


class TaskRunner:
    def __init__(self, plan: Plan, task: Task, scratch: Scratch, threads: int) -> None:
        self._plan, self._task, self._scratch, self._threads = plan, task, scratch, threads
        cluster = self._cluster = plan.clusters[task.cluster]
        self._jobs = jobs_of(plan, cluster)
        self._cells = time_cells(cluster.timeline.slots, plan.options.seed)
        self._counts: Counter[str] = Counter()
        self._sums: Part = {}
        for job in self._jobs:
            self._sums |= job.empty_sums()

        sizes = [len(plan.selection.groups[index].baselines) for index in cluster.groups]
        edges = np.cumsum([0, *sizes]).tolist()
        self._baselines = dict(zip(cluster.groups, map(slice, edges, edges[1:]), strict=True))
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
            advance(self._plan.work(Task(self._task.cluster, slots)))
            if slots.stop == self._task.slots.stop:
                break
        return self._sums | {COUNTS: {kind: np.array(n) for kind, n in self._counts.items()}}

    def _add_block(self, block: Block) -> Iterator[Part]:
        selection = self._plan.selection
        samples = min(_CHUNK_SAMPLES, (selection.options.memory or np.inf) / 1000)
        place = {antenna: index for index, antenna in enumerate(block.auto_antennas)}
        serving, streams_at_once = selection.autos.serving, max(self._streams, len(place))
        antennas = np.array(
            [[place.get(serving.get(a, -1), -1) for a in pair] for pair in self._cluster.baselines]
        )
        by_band = itertools.groupby(self._jobs, lambda job: (job.band_index, job.product))
        for (band, product), found in by_band:
            jobs = list(found)
            for slots in cut(block.slots, int(samples / (streams_at_once * jobs[0].band.size))):
                standardiser = Standardiser(
                    selection,
                    block,
                    slice(slots.start - block.slots.start, slots.stop - block.slots.start),
                    self._cluster.timeline.follows[slots],
                    band,
                    product,
                    self._scratch,
                    self._counts,
                    self._threads,
                )
                for job in jobs:
                    baselines = self._baselines[job.group]
                    streams = standardiser.streams(
                        baselines, antennas[baselines], job.noise_sums(self._sums)
                    )
                    yield from job.add(
                        self._sums, streams, slots, self._cells[slots], self._scratch, self._threads
                    )
