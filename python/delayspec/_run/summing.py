"""Adds the blocks of a sweep to the sums of its groups."""

import itertools
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from delayspec import _core
from delayspec._base.errors import InputError
from delayspec._base.types import Flags
from delayspec._estimator.bootstrap import bootstrap_bins
from delayspec._estimator.streams import Scratch
from delayspec._input.row_index import distinct
from delayspec._run.accumulators.base import GroupBlock, GroupWork
from delayspec._run.checks.reflections import AutoSlopes
from delayspec._run.fragments import Fragment
from delayspec._run.group_job import GroupJob
from delayspec._run.parts import Part
from delayspec._run.plan import Plan
from delayspec._run.scheduling.store import SAMPLES, Store, part_name
from delayspec._run.scheduling.team import Team
from delayspec._run.sweeps import Sweep
from delayspec._selection.selection import SAME_DATA_TWICE
from delayspec._selection.streams.blocks import Block
from delayspec._selection.streams.recipes import StreamRecipe
from delayspec._selection.timeline import Timeline


@dataclass(frozen=True)
class ReadyBlock:
    """A block whose autos are prepared, so that any groups can take it."""

    loaded: "_core.LoadedBlock"
    slots: slice
    splits: int


class SweepSummer:
    """Passes blocks to the kernel, and keeps what each task sums apart from its groups."""

    def __init__(
        self,
        plan: Plan,
        sweep: Sweep,
        recipes: Mapping[tuple[int, int], StreamRecipe],
        scratch: Scratch,
        first_uses: Sequence[Flags],
        store: Store,
        team: Team,
    ) -> None:
        self._options, self._scratch, self._store, self._team = plan.options, scratch, store, team
        self._recipes = list(recipes.values())
        self._recipe_index = {key: index for index, key in enumerate(recipes)}
        self._autos = AutoSlopes(list(recipes))
        numbers = [plan.tasks[task].batch for task in sweep.tasks]
        self._batches = [plan.batches[number] for number in numbers]
        self._first_uses = [first_uses[number] for number in numbers]
        self._parts = [Part(sample_parts={task: 0}) for task in sweep.tasks]
        self._task_of_group = {
            group: index for index, batch in enumerate(self._batches) for group in batch.groups
        }
        sizes = [len(plan.selection.groups[group].baselines) for group in sweep.groups]
        firsts = itertools.accumulate(sizes, initial=0)
        self._first_baseline = dict(zip(sweep.groups, firsts, strict=False))
        edges = itertools.accumulate((len(batch.baselines) for batch in self._batches), initial=0)
        self._baselines_of_task = list(itertools.starmap(slice, itertools.pairwise(edges)))
        self._bin_of_slot = bootstrap_bins(self._batches[0].timeline.slots, plan.options.seed)

    def load(self, block: Block) -> ReadyBlock:
        """Prepare a block's autos, which stay valid until the next call."""
        shape = (block.splits, block.auto_antennas, len(block.follows))
        amplitudes = [
            self._scratch.array(f"autos {index}", (len(recipe.auto_pols), *shape, recipe.channels))
            for index, recipe in enumerate(self._recipes)
        ]
        loaded = _core.LoadedBlock(block, self._recipes, amplitudes, self._team.threads)
        self._autos.add(amplitudes, block.antennas, self._team.threads)
        _count_autos(loaded, block, self._parts, self._baselines_of_task, self._first_uses)
        return ReadyBlock(loaded, block.slots, block.splits)

    def add(self, block: ReadyBlock, jobs: Sequence[GroupJob]) -> list[Counter[str]]:
        """Add a block to the jobs. Return what each dropped or assumed, by kind of note."""
        views, options = [self._view(block, job) for job in jobs], self._options
        self._for_each(GroupJob.prepare, jobs, views)
        works = [view.work for view in views]
        by_job = list(map(Counter, block.loaded.add_to(works, self._team.threads)))
        for counts in by_job:
            if counts.pop("identical", 0) and options.cross and not options.stack_nights:
                raise InputError(SAME_DATA_TWICE.format(" at some times"))
            if options.fills_flags:
                counts["refilled"] = counts.pop("inpainted", 0)
                del counts["partly_flagged"]
        self._for_each(
            lambda job, view: job.collect(replace(view, threads=self._team.threads)), jobs, views
        )
        return by_job

    def count(self, jobs: Sequence[GroupJob], by_job: Sequence[Counter[str]]) -> None:
        """Give the counts that `add` returned to the tasks of those jobs."""
        for job, counts in zip(jobs, by_job, strict=True):
            self._parts[self._task_of_group[job.target.group_index]].run_sums.counts.update(counts)

    def take_parts(self) -> list[Part]:
        """Hand over the part of each task, once all blocks are loaded. It has no group's sums."""
        parts, self._parts = self._parts, []
        for part, batch, rows in zip(parts, self._batches, self._baselines_of_task, strict=True):
            part.run_sums.auto_slopes = self._autos.of_baselines(batch.baselines, rows)
        return parts

    def _view(self, block: ReadyBlock, job: GroupJob) -> GroupBlock:
        target = job.target
        recipe = self._recipe_index[target.band_index, target.pol_index]
        return GroupBlock(
            block.loaded,
            GroupWork(recipe, self._first_baseline[target.group_index], target.baselines),
            block.slots,
            block.splits,
            self._recipes[recipe].channels,
            self._bin_of_slot[block.slots],
            self._team.threads,
            partial(self._save_samples, self._task_of_group[target.group_index]),
        )

    def _for_each(
        self,
        step: Callable[[GroupJob, GroupBlock], None],
        jobs: Sequence[GroupJob],
        views: Sequence[GroupBlock],
    ) -> None:
        # Only opening and closing a night is work enough to share among the threads.
        if self._options.stack_nights:
            self._team.map(lambda at: step(jobs[at], views[at]), range(len(jobs)))
        else:
            for job, view in zip(jobs, views, strict=True):
                step(job, view)

    def _save_samples(self, task_in_sweep: int, fragments: list[Fragment]) -> None:
        saved = self._parts[task_in_sweep].sample_parts
        (task,) = saved
        # What a killed attempt left behind holds the same values, so it does no harm.
        self._store.put(part_name(SAMPLES, task, saved[task]), Part(fragments=fragments))
        saved[task] += 1


def first_uses_of_autos(plan: Plan) -> list[Flags]:
    """Return, for each batch as (baseline, antenna), where no earlier batch uses the same auto.

    Batches share their autos, but the notes should count each faulty sample of them once.
    """
    auto_antenna_of = plan.selection.autos.auto_antenna_of
    used: dict[Timeline, set[int]] = {}
    first_uses = []
    for batch in plan.batches:
        earlier = used.setdefault(batch.timeline, set())
        antennas = distinct(batch.baselines)
        autos = [auto_antenna_of.get(antenna, -1) for antenna in antennas.tolist()]
        is_first = np.array([auto not in earlier for auto in autos])
        first_uses.append(is_first[antennas.searchsorted(batch.baselines)])
        earlier.update(autos)
    return first_uses


def _count_autos(
    loaded: "_core.LoadedBlock",
    block: Block,
    parts: Sequence[Part],
    baselines: Sequence[slice],
    first_uses: Sequence[Flags],
) -> None:
    """Give each task the counts of the autos that its batch is the first to use."""
    if not block.auto_antennas:
        return
    by_antenna = np.reshape(loaded.auto_counts(), (-1, block.auto_antennas, 2)).sum(axis=0)
    if not by_antenna.any():
        return
    for part, of_task, is_first in zip(parts, baselines, first_uses, strict=True):
        antennas = np.unique(block.antennas[of_task][is_first])
        filled, negative = by_antenna[antennas[antennas >= 0]].sum(axis=0).tolist()
        part.run_sums.counts.update(filled_autos=filled, negative_autos=negative)
