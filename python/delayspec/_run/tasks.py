"""Runs the tasks of a sweep: decides which groups take each block when, and on which threads."""

import itertools
import threading
from collections import Counter
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import CancelledError

from delayspec._estimator.streams import Scratch
from delayspec._run.finishing import MERGED_BY_A_THREAD, finish_batch, finish_groups
from delayspec._run.fragments import joined
from delayspec._run.group_job import GroupJob
from delayspec._run.parts import Part
from delayspec._run.plan import Plan, Task
from delayspec._run.reading import BlockQueue, ReadingThread
from delayspec._run.scheduling.store import BATCH, TASK, Store, part_name
from delayspec._run.scheduling.team import Team, cut_into
from delayspec._run.summing import SweepSummer, first_uses_of_autos
from delayspec._run.sweeps import Sweep
from delayspec._selection.streams.blocks import Block
from delayspec._selection.streams.recipes import stream_recipes

#: The last block is taken a few groups at a time if a sweep has this many jobs for each thread.
_JOBS_FOR_EACH_THREAD = 16


class TaskRunner:
    """Runs sweeps, one at a time."""

    def __init__(self, plan: Plan, store: Store, team: Team) -> None:
        self._plan, self._store, self._team = plan, store, team
        self._recipes = stream_recipes(plan.selection)
        self._scratch = Scratch()
        self._first_uses = first_uses_of_autos(plan)
        self._jobs: dict[int, list[GroupJob]] = {}

    def jobs_of(self, batches: Sequence[int]) -> list[list[GroupJob]]:
        """Return the jobs of each batch. They are kept until other batches are asked for."""
        plan = self._plan
        self._jobs = {batch: self._jobs[batch] for batch in batches if batch in self._jobs}
        for batch in set(batches) - self._jobs.keys():
            self._jobs[batch] = plan.job_maker.jobs(plan.batches[batch].groups)
        return [self._jobs[batch] for batch in batches]

    def run_in_turn(
        self, sweeps: Sequence[Sweep], reading: ReadingThread, advance: Callable[[int], None]
    ) -> Generator[tuple[str, Part], None, None]:
        blocks = BlockQueue(reading, sweeps, self._team.threads)
        for sweep in sweeps:
            yield from self.run(sweep, blocks, advance)

    def run_side_by_side(
        self, sweeps: Sequence[Sweep], reading: ReadingThread, advance: Callable[[int], None]
    ) -> Generator[tuple[str, Part], None, None]:
        """Give each worker whole sweeps, so that no thread waits for another after each block."""
        of_worker, abandoned = threading.local(), threading.Event()

        def advance_or_stop(work: int) -> None:
            if abandoned.is_set():
                raise CancelledError
            advance(work)

        def run(sweep: Sweep) -> list[tuple[str, Part]]:
            if not hasattr(of_worker, "runner"):
                of_worker.runner = TaskRunner(self._plan, self._store, self._team)
            return list(of_worker.runner.run_in_turn([sweep], reading, advance_or_stop))

        try:
            for parts in self._team.stream(run, sweeps, most_ahead=self._team.workers):
                yield from parts
        finally:
            abandoned.set()

    def run(
        self, sweep: Sweep, blocks: BlockQueue, advance: Callable[[int], None]
    ) -> Iterator[tuple[str, Part]]:
        """Yield the part of each of the sweep's tasks, with the name under which to save it.

        A task that is all of its batch is finished too. Single samples are saved as they come.
        """
        plan, team = self._plan, self._team
        blocks.start_reading()  # The files are read while the jobs are set up.
        tasks = [plan.tasks[index] for index in sweep.tasks]
        jobs_by_task = self.jobs_of([task.batch for task in tasks])
        jobs = [job for of_task in jobs_by_task for job in of_task]
        summer = SweepSummer(
            plan, sweep, self._recipes, self._scratch, self._first_uses, self._store, team
        )
        bundles = self._bundles(sweep, jobs_by_task)
        for_all_jobs = sweep.blocks[:-1] if bundles else sweep.blocks
        if for_all_jobs:
            team.map(lambda job: job.start(sweep.slots), jobs)
        for slots in for_all_jobs:
            summer.count(jobs, summer.add(summer.load(blocks.take()), jobs))
            advance(sum(plan.work(Task(task.batch, slots)) for task in tasks))
        if bundles:
            yield from self._finish_by_bundle(sweep, summer, blocks.take(), bundles, advance)
            return

        parts = summer.take_parts()
        for part, of_task in zip(parts, jobs_by_task, strict=True):
            for sums in team.map(lambda job: job.stop(team.threads), of_task, _costs(of_task)):
                part.group_sums |= sums
        del part, sums
        for index, task, of_task in zip(sweep.tasks, tasks, jobs_by_task, strict=True):
            if plan.is_whole(task):
                yield part_name(BATCH, task.batch), finish_batch(of_task, parts.pop(0), team)
            else:
                yield part_name(TASK, index), parts.pop(0)

    def _bundles(
        self, sweep: Sweep, jobs_by_task: Sequence[Sequence[GroupJob]]
    ) -> list[list[Sequence[GroupJob]]]:
        """Return each task's jobs in bundles for one worker, or nothing if that would not pay."""
        plan, team = self._plan, self._team
        # Single samples must be saved in order, from one thread.
        if not plan.is_whole(plan.tasks[sweep.tasks[0]]) or plan.options.keep == "samples":
            return []
        if sum(map(len, jobs_by_task)) < _JOBS_FOR_EACH_THREAD * team.threads:
            return []
        size = MERGED_BY_A_THREAD * (team.threads // team.workers)
        bundles = [cut_into(size, jobs) for jobs in jobs_by_task]
        costs = [sum(_costs(bundle)) for of_task in bundles for bundle in of_task]
        return bundles if 2 * team.workers * max(costs) <= sum(costs) else []

    def _finish_by_bundle(
        self,
        sweep: Sweep,
        summer: SweepSummer,
        last_block: Block,
        bundles: Sequence[Sequence[Sequence[GroupJob]]],
        advance: Callable[[int], None],
    ) -> Iterator[tuple[str, Part]]:
        """Let each worker add the last block to a few groups, and finish them straight away.

        One worker's Python then runs beside another's kernels. If the sweep has no other block,
        the sums of each bundle also reuse the memory of the one before.
        """
        plan, team, loaded = self._plan, self._team, summer.load(last_block)

        def finish(jobs: Sequence[GroupJob]) -> tuple[list[Counter[str]], list[Part]]:
            for job in jobs if len(sweep.blocks) == 1 else ():
                job.start(sweep.slots)
            counts, sums = summer.add(loaded, jobs), Part()
            for job in jobs:
                sums.group_sums |= job.stop(team.threads)
            merged = cut_into(MERGED_BY_A_THREAD, jobs)
            return counts, [finish_groups(some, sums, team) for some in merged]

        results, parts = team.stream(finish, itertools.chain(*bundles)), summer.take_parts()
        for index, of_task in zip(sweep.tasks, bundles, strict=True):
            batch, part = plan.tasks[index].batch, parts.pop(0)
            for counts, finished in itertools.islice(results, len(of_task)):
                for of_job in counts:
                    part.run_sums.counts.update(of_job)
                for of_groups in finished:
                    part.add(of_groups)
            part.fragments = joined(part.fragments)
            advance(plan.work(Task(batch, last_block.slots)))
            yield part_name(BATCH, batch), part


def _costs(jobs: Sequence[GroupJob]) -> list[int]:
    return [job.target.baselines * job.target.band.size for job in jobs]
