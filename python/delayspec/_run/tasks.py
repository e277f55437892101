"""Runs the tasks of a sweep: adds each of its blocks to the sums of all its groups."""

import itertools
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from delayspec import _core
from delayspec._base.errors import InputError
from delayspec._base.types import Flags
from delayspec._estimator.bootstrap import bootstrap_bins
from delayspec._estimator.streams import Scratch
from delayspec._run.accumulators.base import GroupBlock, GroupWork
from delayspec._run.checks.reflections import AutoSlopes
from delayspec._run.group_job import GroupJob
from delayspec._run.parts import Fragment, Part
from delayspec._run.plan import Plan
from delayspec._run.reading import BlockQueue
from delayspec._run.scheduling.store import SAMPLES, Store, part_name
from delayspec._run.scheduling.team import Team
from delayspec._run.sweeps import Sweep
from delayspec._selection.selection import SAME_DATA_TWICE
from delayspec._selection.streams.blocks import Block
from delayspec._selection.streams.recipes import stream_recipes
from delayspec._selection.timeline import Timeline


class TaskRunner:
    """One rank's means of running sweeps."""

    def __init__(self, plan: Plan, store: Store, team: Team) -> None:
        self._plan, self._store, self._team = plan, store, team
        recipes = stream_recipes(plan.selection)
        self._recipes = list(recipes.values())
        self._recipe_index = {key: index for index, key in enumerate(recipes)}
        self._scratch = Scratch()
        self._first_uses = _first_uses_of_autos(plan)
        self._jobs: dict[int, list[GroupJob]] = {}

    def jobs_of(self, batches: Sequence[int]) -> list[list[GroupJob]]:
        """Return the jobs of each batch. They are kept until other batches are asked for."""
        plan = self._plan
        self._jobs = {batch: self._jobs[batch] for batch in batches if batch in self._jobs}
        for batch in set(batches) - self._jobs.keys():
            self._jobs[batch] = plan.job_maker.jobs(plan.batches[batch].groups)
        return [self._jobs[batch] for batch in batches]

    def run(self, sweep: Sweep, blocks: BlockQueue, advance: Callable[[int], None]) -> list[Part]:
        """Return the sums of each of the sweep's tasks. Single samples are saved as they come."""
        plan, team = self._plan, self._team
        jobs_by_task = self.jobs_of([plan.tasks[task].batch for task in sweep.tasks])
        parts = [Part(sample_parts={task: 0}) for task in sweep.tasks]
        jobs = [job for of_task in jobs_by_task for job in of_task]
        owners = [part for part, of_task in zip(parts, jobs_by_task, strict=True) for _ in of_task]
        team.map(lambda job: job.start(sweep.slots), jobs)

        sizes = [len(plan.selection.groups[group].baselines) for group in sweep.groups]
        first_baseline = dict(zip(sweep.groups, np.cumsum([0, *sizes]).tolist(), strict=False))
        edges = np.cumsum(
            [0, *(len(plan.batches[plan.tasks[t].batch].baselines) for t in sweep.tasks)]
        )
        baseline_ranges = list(itertools.starmap(slice, itertools.pairwise(edges.tolist())))
        first_uses = [self._first_uses[plan.tasks[task].batch] for task in sweep.tasks]
        bin_of_slot = bootstrap_bins(jobs[0].target.timeline.slots, plan.options.seed)
        autos = AutoSlopes(list(self._recipe_index))

        def add(block: Block) -> None:
            loaded, views = self._load(block, autos), []
            for job, part in zip(jobs, owners, strict=True):
                target = job.target
                recipe = self._recipe_index[target.band_index, target.pol_index]
                work = GroupWork(recipe, first_baseline[target.group_index], target.baselines)
                shape = (block.slots, block.splits, self._recipes[recipe].channels)
                bins, save = bin_of_slot[block.slots], partial(self._save_samples, part)
                views.append(GroupBlock(loaded, work, *shape, bins, team.threads, save))
            for counts, part in zip(self._add(loaded, jobs, views), owners, strict=True):
                part.run_sums.counts.update(counts)
            _count_autos(loaded, block, parts, baseline_ranges, first_uses)

        for slots in sweep.blocks:
            add(blocks.take())
            advance(sum(sizes) * (slots.stop - slots.start))
        for task, part, baselines in zip(sweep.tasks, parts, baseline_ranges, strict=True):
            antennas = np.array(plan.batches[plan.tasks[task].batch].baselines)
            part.run_sums.auto_slopes = autos.of_baselines(antennas, baselines)
        for part, of_task in zip(parts, jobs_by_task, strict=True):
            costs = [job.target.baselines * job.target.band.size for job in of_task]
            for sums in team.map(lambda job: job.stop(team.threads), of_task, costs):
                part.group_sums |= sums
        return parts

    def _load(self, block: Block, autos: AutoSlopes) -> "_core.LoadedBlock":
        shape = (block.splits, block.auto_antennas, len(block.follows))
        amplitudes = [
            self._scratch.array(f"autos {index}", (len(recipe.auto_pols), *shape, recipe.channels))
            for index, recipe in enumerate(self._recipes)
        ]
        loaded = _core.LoadedBlock(block, self._recipes, amplitudes, self._team.threads)
        autos.add(amplitudes, block.antennas, self._team.threads)
        return loaded

    def _add(
        self, loaded: "_core.LoadedBlock", jobs: Sequence[GroupJob], views: Sequence[GroupBlock]
    ) -> list[Counter[str]]:
        """Add a block to the jobs. Return what each dropped or assumed, by kind of note."""
        self._for_each(GroupJob.prepare, jobs, views)
        by_job = list(
            map(Counter, loaded.add_to([view.work for view in views], self._team.threads))
        )
        options = self._plan.options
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

    def _for_each(
        self,
        step: Callable[[GroupJob, GroupBlock], None],
        jobs: Sequence[GroupJob],
        views: Sequence[GroupBlock],
    ) -> None:
        # Only opening and closing a night is work enough to share among the threads.
        if self._plan.options.stack_nights:
            self._team.map(lambda at: step(jobs[at], views[at]), range(len(jobs)))
        else:
            for job, view in zip(jobs, views, strict=True):
                step(job, view)

    def _save_samples(self, sums: Part, fragments: list[Fragment]) -> None:
        (task,) = sums.sample_parts
        # What a killed attempt left behind holds the same values, so it does no harm.
        name = part_name(SAMPLES, task, sums.sample_parts[task])
        self._store.put(name, Part(fragments=fragments))
        sums.sample_parts[task] += 1


def _first_uses_of_autos(plan: Plan) -> list[Flags]:
    """Return, for each batch as (baseline, antenna), where no earlier batch uses the same auto.

    Batches share their autos, but the notes should count each faulty sample of them once.
    """
    auto_antenna_of = plan.selection.autos.auto_antenna_of
    used: dict[Timeline, set[int]] = {}
    first_uses = []
    for batch in plan.batches:
        earlier = used.setdefault(batch.timeline, set())
        autos = [auto_antenna_of.get(a, -1) for baseline in batch.baselines for a in baseline]
        first_uses.append(np.array([auto not in earlier for auto in autos]).reshape(-1, 2))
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
