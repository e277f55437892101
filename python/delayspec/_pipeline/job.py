"""The main job from plan to result."""

import itertools
import shutil
from collections.abc import Callable
from typing import TYPE_CHECKING

from delayspec._machine import thread_count
from delayspec._options import Options
from delayspec._pipeline.assembly import assemble
from delayspec._pipeline.directory_store import DirectoryStore
from delayspec._pipeline.group_job import jobs_of
from delayspec._pipeline.parts import COUNTS, MemoryStore, Part, Store, merge_sums
from delayspec._pipeline.plan import Plan
from delayspec._pipeline.selection import select
from delayspec._pipeline.tasks import TaskRunner
from delayspec._progress import progress_bar
from delayspec._result.atomic import check_disk_space, check_writable, written_atomically
from delayspec._result.sinks import FileSink, MemorySink
from delayspec._spectra.streams import Scratch

if TYPE_CHECKING:
    import xarray as xr


_WAYS_TO_SHRINK = "Use --keep groups, no --covariance, or fewer bands or --baselines."


def run_in_memory(options: Options) -> "xr.DataTree":
    plan, store, sink = Plan(select(options)), MemoryStore(), MemorySink()
    _compute(plan, store)
    assemble(plan, store, sink)
    return sink.tree()


def run_to_file(options: Options) -> None:
    assert options.out is not None
    check_writable(options.out, overwrite=options.overwrite)
    plan = Plan(select(options))
    check_disk_space(options.out, 2 * plan.result_bytes(), _WAYS_TO_SHRINK)
    store = DirectoryStore(options.out.with_name(options.out.name + ".partial"))
    store.folder.mkdir()
    try:
        _compute(plan, store)
        with (
            written_atomically(options.out, overwrite=options.overwrite) as path,
            FileSink(path) as sink,
        ):
            assemble(plan, store, sink)
    finally:
        shutil.rmtree(store.folder)


def _compute(plan: Plan, store: Store) -> None:
    threads, scratch = thread_count(plan.options.threads), Scratch()
    with progress_bar("Estimating", sum(map(plan.work, plan.tasks))) as advance:
        for cluster, tasks in itertools.groupby(enumerate(plan.tasks), lambda t: t[1].cluster):
            sums: Part = {}
            for index, task in tasks:
                runner = TaskRunner(plan, task, scratch, threads)
                merge_sums(sums, runner.run(_sample_keeper(store, index), advance))
            finished = {COUNTS: sums.get(COUNTS, {})}
            for job in jobs_of(plan, plan.clusters[cluster]):
                merge_sums(finished, job.finish(sums, threads))
            store.put(f"cluster-{cluster:06d}", finished)


def _sample_keeper(store: Store, task: int) -> Callable[[Part], None]:
    numbers = itertools.count()
    return lambda part: store.put(f"samples-{task:06d}-{next(numbers):06d}", part)
