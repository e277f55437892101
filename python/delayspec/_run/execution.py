"""A run from its options to its result: plan it, share out its tasks, and assemble the parts."""

import heapq
import itertools
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from functools import partial
from typing import TYPE_CHECKING

from threadpoolctl import threadpool_limits

from delayspec import _core
from delayspec._base.atomic import check_disk_space, written_atomically
from delayspec._base.errors import InputError, listing
from delayspec._base.progress import progress_bar
from delayspec._base.settings.options import Options
from delayspec._result.sinks import FileSink, MemorySink
from delayspec._run import identity
from delayspec._run.assembly import Assembly, assemble
from delayspec._run.completeness import check_complete, discard_incomplete
from delayspec._run.finishing import finish_batch
from delayspec._run.layout import Layout
from delayspec._run.packing import Packer
from delayspec._run.parts import Part
from delayspec._run.plan import Plan
from delayspec._run.reading import ReadingThread
from delayspec._run.scheduling.checkpoint import Checkpoint
from delayspec._run.scheduling.fingerprint import Identity, differences, fingerprint
from delayspec._run.scheduling.ranks import Ranks
from delayspec._run.scheduling.store import BATCH, TASK, MemoryStore, Store, part_name
from delayspec._run.scheduling.team import Team
from delayspec._run.scheduling.write_behind import WriteBehind
from delayspec._run.sweeps import (
    fit_side_by_side,
    plan_sweeps,
    tasks_that_share_a_read,
    threads_that_fit,
)
from delayspec._run.tasks import TaskRunner
from delayspec._run.verdict_builder import NoData
from delayspec._selection.selection import select

if TYPE_CHECKING:
    import xarray as xr

#: Without a budget, saved parts of this many bytes also stay in memory until they are merged.
_KEPT_PART_BYTES = 100e6
_WAYS_TO_SHRINK = "Use --keep groups, no --covariance, or fewer bands or --baselines."


def _plan(options: Options) -> Plan:
    plan = Plan(Layout(select(options)))
    threads_that_fit(plan, 1)  # This refuses a run that is too large before any work is done.
    return plan


def run_in_memory(options: Options) -> "xr.DataTree":
    plan, store, sink = _plan(options), MemoryStore(), MemorySink()
    _compute(plan, store, store.put, [], Ranks())
    assemble(Assembly(plan.layout, sink), store)
    return sink.tree()


def run_to_file(options: Options, ranks: Ranks | None = None) -> None:
    """Ranks meet only in the checkpoint's folder, so they need a file system in common."""
    assert options.out is not None
    out, ranks, checkpoint = options.out, ranks or Ranks(), Checkpoint(options)
    with ranks.together():
        request = identity.of_request(options)
    requests = ranks.gather(request)
    threads = ranks.threads(options.threads)  # All ranks must ask this together.

    def prepare() -> tuple[Plan, list[str], str] | None:
        _check_agreement(requests)
        checkpoint.check_destination()
        plan = _plan(options)
        work = identity.of_work(plan)
        if checkpoint.is_finished(work):
            return None
        check_disk_space(out, plan.disk_bytes() - checkpoint.size(), _WAYS_TO_SHRINK)
        cleanup.enter_context(checkpoint.opened(work))
        discard_incomplete(plan, checkpoint.store)
        return plan, checkpoint.store.names(), fingerprint(work)

    def open_result(plan: Plan) -> Assembly:
        writing = written_atomically(
            out, overwrite=options.overwrite, folder=checkpoint.store.folder
        )
        sink = result.enter_context(FileSink(result.enter_context(writing), threads))
        return Assembly(plan.layout, sink)

    def write(plan: Plan, store: Store, mark: str, assembly: Assembly | None) -> None:
        with result:
            check_complete(plan, checkpoint.store)
            try:
                assemble(assembly or open_result(plan), store, mark)
            except NoData:  # There is nothing to resume.
                for name in checkpoint.store.names():
                    checkpoint.store.discard(name)
                raise

    with ExitStack() as cleanup:
        if prepared := ranks.on_first(prepare):
            plan, done, mark = prepared
            has_room = not options.memory and ranks.size == 1
            room = _KEPT_PART_BYTES if has_room else 0
            store = cleanup.enter_context(closing(WriteBehind(checkpoint.store, room)))
            result = cleanup.enter_context(ExitStack())
            assembly = open_result(plan) if has_room else None
            with closing(Packer(plan.layout, threads)) as packer:
                _compute(plan, store, partial(_save, packer, store, assembly), done, ranks)
            ranks.on_first(lambda: write(plan, store, mark, assembly))


def _check_agreement(requests: Sequence[Identity]) -> None:
    for rank, request in enumerate(requests):
        if different := differences(requests[0], request):
            raise InputError(
                f"Ranks 0 and {rank} differ in {listing(different)}. The ranks of a launcher share "
                "one run, so give all the same options, or give each a run of its own with --alone."
            )


def _save(
    packer: Packer, store: WriteBehind, assembly: Assembly | None, name: str, part: Part
) -> None:
    """Save a part. An `assembly` takes finished batches at once, which overlaps other work."""
    packer.pack(part)
    if assembly and assembly.takes_next(name):
        store.put_for_resuming(name, part)
        assembly.take(name, part)
    else:
        store.put(name, part)


def _compute(
    plan: Plan, store: Store, save: Callable[[str, Part], None], done: Sequence[str], ranks: Ranks
) -> None:
    """Finish each batch, and pass its part to `save`, which must put it in `store`.

    `done` names the parts that are in the store already.
    """
    stored = set(done)
    unfinished = [
        i for i, task in enumerate(plan.tasks) if part_name(BATCH, task.batch) not in stored
    ]
    to_run = [index for index in unfinished if part_name(TASK, index) not in stored]
    threads = threads_that_fit(plan, ranks.threads(plan.options.threads))
    # NumPy's matrices are small, and its idle threads would spin against the kernels' own.
    with threadpool_limits(1, "blas"), closing(Team(threads)) as team:
        runner = TaskRunner(plan, store, team)
        with ranks.together():
            _run_tasks(plan, _share(plan, to_run, ranks), runner, save, team, ranks)
            store.flush()
        cut_up = [index for index in unfinished if not plan.is_whole(plan.tasks[index])]
        by_batch = itertools.groupby(cut_up, lambda index: plan.tasks[index].batch)
        with ranks.together():
            for batch, indices in itertools.islice(by_batch, ranks.rank, None, ranks.size):
                names = [part_name(TASK, index) for index in indices]
                total = Part()
                for name in names:
                    total.add(store.get(name))
                (jobs,) = runner.jobs_of([batch])
                save(part_name(BATCH, batch), finish_batch(jobs, total, team))
                for name in names:
                    store.discard(name)
            store.flush()


def _run_tasks(
    plan: Plan,
    tasks: Sequence[int],
    runner: TaskRunner,
    save: Callable[[str, Part], None],
    team: Team,
    ranks: Ranks,
) -> None:
    sweeps = plan_sweeps(plan, tasks, team.threads, alone=ranks.size == 1)
    work = sum(plan.work(plan.tasks[index]) for index in tasks)
    with (
        progress_bar("Estimating", work, shown=ranks.is_first) as advance,
        closing(ReadingThread(plan, sweeps)) as reading,
        _keeping_buffers(),
    ):
        side_by_side = ranks.size == 1 and fit_side_by_side(plan, sweeps, team.workers)
        run = runner.run_side_by_side if side_by_side else runner.run_in_turn
        with closing(run(sweeps, reading, advance)) as parts:
            for name, part in parts:
                save(name, part)
                del part  # Dropping it makes room for finishing the next.


@contextmanager
def _keeping_buffers() -> Iterator[None]:
    """Let the kernels reuse their large buffers, since fresh pages take long to clear."""
    _core.start_keeping_buffers()
    try:
        yield
    finally:
        _core.stop_keeping_buffers()


def _share(plan: Plan, tasks: Sequence[int], ranks: Ranks) -> list[int]:
    """Return this rank's tasks, when each in order of size goes to the rank with the least work."""
    task_lists = tasks_that_share_a_read(plan, tasks)
    if len(task_lists) < ranks.size:
        # Reading the same files twice is better than standing idle.
        task_lists = [[task] for task in tasks]
    sizes = [sum(plan.work(plan.tasks[task]) for task in task_list) for task_list in task_lists]
    loads, mine = [(0, rank) for rank in range(ranks.size)], []
    for size, task_list in sorted(zip(sizes, task_lists, strict=True), key=lambda item: -item[0]):
        load, rank = loads[0]
        heapq.heapreplace(loads, (load + size, rank))
        if rank == ranks.rank:
            mine += task_list
    return sorted(mine)
