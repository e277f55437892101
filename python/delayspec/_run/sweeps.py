"""Fits a run's tasks into its memory.

A *sweep* is one pass through the files. It serves as many tasks with the same files and slots as
the memory allows, and is read in *blocks*. Unlike tasks, sweeps and blocks depend on the resources.
"""

import heapq
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from delayspec._base.errors import InputError
from delayspec._base.machine import size_text, total_memory
from delayspec._run.accumulators.base import Memory
from delayspec._run.plan import Batch, Plan
from delayspec._run.scheduling.team import cut_into
from delayspec._selection.streams.cells import cell_edges, cut

#: Buffers and caches are sized for this many bytes if no budget is given.
USUAL_MEMORY = 10**9
#: A lone process without a budget takes up to this much, to save passes through the files.
_GENEROUS_MEMORY = 4 * 10**9
#: A stack of nights takes up to this much, and sizes its buffers for it too.
_STACK_MEMORY = 3 * 10**9
#: A block holds about this many bytes. Smaller ones are slower, since the kernels of every group
#: are set up again for each block.
_BLOCK_BYTES = 100e6
#: Mapping also loads unused samples, so a sweep must use at least this share of the files.
_LEAST_MAPPED_SHARE = 0.6
#: The fused kernel takes up to this many slots at once, for the same cost as fewer.
_TILE_SLOTS = 8
#: Sweeps run side by side only if the busiest worker then has at most this many fair shares.
_MOST_UNEVEN = 1.1


@dataclass(frozen=True)
class Sweep:
    #: These index the plan's tasks.
    tasks: tuple[int, ...]
    groups: tuple[int, ...]
    slots: slice
    #: These are the slots of each block.
    blocks: tuple[slice, ...]
    #: Whether there is room to read the next block while one is computed.
    reads_ahead: bool
    #: This is the memory that it takes, at most.
    bytes: int
    #: Whether its visibilities stay in the page cache; see cpp/src/input/mapped_rows.hpp.
    maps: bool = False


def plan_sweeps(plan: Plan, tasks: Sequence[int], threads: int, *, alone: bool) -> list[Sweep]:
    """Return sweeps that do these tasks. `alone` says that no other rank shares the machine."""
    budget = plan.options.memory or USUAL_MEMORY
    room, is_unlimited = budget, alone and not plan.options.memory
    if is_unlimited:
        affordable = max(budget, total_memory() // 4)
        # A stack's many splits make further passes likely, and each would read a whole season.
        if plan.options.stack_nights:
            budget = room = min(_STACK_MEMORY, affordable)
        elif not plan.options.mixes_times:
            room = min(_GENEROUS_MEMORY, affordable)
    sweeps = []
    for alike in tasks_that_share_a_read(plan, tasks):
        if is_unlimited and _should_map(plan, alike, threads, room):
            sweeps.append(replace(_sweep(plan, alike, threads, budget, room), maps=True))
            continue
        for members in _tasks_by_sweep(plan, alike, threads, room):
            sweeps.append(_sweep(plan, members, threads, budget, room))
    # Sweeps of the same groups follow each other, since they can use the same jobs.
    return sorted(sweeps, key=lambda sweep: sweep.tasks)


def _should_map(plan: Plan, tasks: Sequence[int], threads: int, room: int) -> bool:
    """Return whether one sweep can do all the tasks, and should map their files.

    That pays where even the shortest block is large. Mapped visibilities take none of the `room`,
    since the system caches the files anyway, and can drop them at any time.
    """
    batches, slots = _batches(plan, tasks), plan.tasks[tasks[0]].slots
    groups = [group for batch in batches for group in batch.groups]
    block = _longest_cell(plan, batches[0], slots) * plan.slot_bytes(groups)
    if block <= _BLOCK_BYTES:
        return False
    copied = (1 - plan.visibility_share) * block
    fits = _bytes_with_block(batches, threads, int(copied)) <= room
    return fits and _files_suit_mapping(plan, batches)


def _files_suit_mapping(plan: Plan, batches: Sequence[Batch]) -> bool:
    """Return whether all the files of these batches allow it, and hold little else."""
    selection = plan.selection
    rows = sum(len(batch.baselines) for batch in batches)
    used_per_time = rows * len(selection.freqs) * len(selection.cross_pols)
    baselines = selection.groups[batches[0].groups[0]].baselines
    for catalog in set(batches[0].timeline.catalogs):
        # Several files may share out the channels, polarisations or baselines of one time.
        headers = [source.header for source in catalog.sources_of(baselines)]
        stored = sum(math.prod(header.shape) for header in headers)
        used = used_per_time * len(catalog.times_of(baselines))
        if used < _LEAST_MAPPED_SHARE * stored or not all(h.is_mappable for h in headers):
            return False
    return True


def _tasks_by_sweep(
    plan: Plan, tasks: Sequence[int], threads: int, room: int
) -> list[Sequence[int]]:
    """Divide tasks with the same slots among the fewest sweeps that each fit in `room` bytes.

    Equal numbers of tasks are preferred, since the largest sweep sets the peak of memory.
    """

    def fit(members: Sequence[int]) -> bool:
        slots = plan.tasks[members[0]].slots
        return _least_bytes(plan, _batches(plan, members), slots, threads) <= room

    filled: list[Sequence[int]] = [tasks[:1]]
    for task in tasks[1:]:
        if fit([*filled[-1], task]):
            filled[-1] = [*filled[-1], task]
        else:
            filled.append([task])
    equal = cut_into(math.ceil(len(tasks) / len(filled)), tasks)
    return equal if all(map(fit, equal)) else filled


def fit_side_by_side(plan: Plan, sweeps: Sequence[Sweep], workers: int) -> bool:
    """Return whether each of several workers should take whole sweeps of its own."""
    # Single samples must be saved in order, and a whole batch has its groups to share out.
    if workers == 1 or not sweeps or plan.options.memory or plan.options.keep == "samples":
        return False
    if any(plan.is_whole(plan.tasks[sweep.tasks[0]]) for sweep in sweeps):
        return False
    loads = [0] * workers
    for sweep in sweeps:
        work = sum(plan.work(plan.tasks[task]) for task in sweep.tasks)
        heapq.heapreplace(loads, loads[0] + work)
    is_even = workers * max(loads) <= _MOST_UNEVEN * sum(loads)
    return is_even and workers * max(sweep.bytes for sweep in sweeps) <= USUAL_MEMORY


def tasks_that_share_a_read(plan: Plan, tasks: Sequence[int]) -> list[list[int]]:
    """Sort tasks into lists with the same files and slots."""
    alike: dict[tuple[int, int], list[int]] = {}
    for index in tasks:
        task = plan.tasks[index]
        alike.setdefault((plan.batches[task.batch].file_set, task.slots.start), []).append(index)
    return list(alike.values())


def _batches(plan: Plan, tasks: Sequence[int]) -> list[Batch]:
    return [plan.batches[plan.tasks[index].batch] for index in tasks]


def _longest_cell(plan: Plan, batch: Batch, slots: slice) -> int:
    lengths = (part.stop - part.start for part in batch.timeline.unbroken(slots))
    return max(int(np.diff(cell_edges(length, plan.cell_slots))[-1]) for length in lengths)


def _least_bytes(plan: Plan, batches: Sequence[Batch], slots: slice, threads: int) -> int:
    """Return the memory of a sweep whose blocks are one noise cell long."""
    block = _longest_cell(plan, batches[0], slots) * sum(batch.slot_bytes for batch in batches)
    return _bytes_with_block(batches, threads, block)


def _bytes_with_block(batches: Sequence[Batch], threads: int, block: int) -> int:
    """Return the memory of the batches' sums, their threads, and a `block` of this many bytes."""
    memory = Memory.of_many(batch.memory for batch in batches)
    # Merging and finishing hold a batch's sums twice, but by then the block is gone.
    second_copy = max(batch.memory.sums for batch in batches)
    held = memory.sums + memory.while_running + threads * memory.for_each_thread
    return held + max(block, second_copy)


def _sweep(plan: Plan, tasks: Sequence[int], threads: int, budget: int, room: int) -> Sweep:
    """`room` exceeds the `budget` where that saves much time, and none was given."""
    batches, slots = _batches(plan, tasks), plan.tasks[tasks[0]].slots
    slot_bytes = sum(batch.slot_bytes for batch in batches)
    least = _least_bytes(plan, batches, slots, threads)
    spare = budget - least
    block_bytes = min(_BLOCK_BYTES, budget / 10)
    # In a file ordered by baseline, a chunk spans many times. Short blocks would each read it.
    chunk_slots = batches[0].timeline.catalogs[0].slots_per_chunk(batches[0].baselines[0].tolist())
    block_bytes = max(block_bytes, min(chunk_slots * slot_bytes, budget / 4))
    block_slots = int(min(block_bytes, spare / 2) / slot_bytes)
    if plan.cell_slots < _TILE_SLOTS and room - least >= _TILE_SLOTS * slot_bytes:
        block_slots = max(block_slots, _TILE_SLOTS)
    parts = batches[0].timeline.unbroken(slots)
    blocks = tuple(block for part in parts for block in cut(part, block_slots, plan.cell_slots))
    longest = max(block.stop - block.start for block in blocks)
    return Sweep(
        tuple(tasks),
        tuple(group for batch in batches for group in batch.groups),
        slots,
        blocks,
        reads_ahead=spare >= (2 * longest - _longest_cell(plan, batches[0], slots)) * slot_bytes,
        bytes=least + 2 * longest * slot_bytes,
    )


def threads_that_fit(plan: Plan, threads: int) -> int:
    """Return how many of the threads the memory allows. Raise if it does not even allow one."""
    options = plan.options
    limit = min(options.memory or total_memory(), total_memory())
    for_result = 2 * plan.layout.result_bytes() if options.out is None else 0
    last_tasks = {task.batch: task for task in plan.tasks}.values()
    needed = for_result + max(
        _least_bytes(plan, [plan.batches[task.batch]], task.slots, 1) for task in last_tasks
    )
    if needed <= limit:
        for_each_thread = max(batch.memory.for_each_thread for batch in plan.batches)
        return min(threads, 1 + (limit - needed) // for_each_thread)
    ways = ["fewer bands, polarisations or --baselines at a time"]
    if options.keep != "groups":
        ways.append("--keep groups")
    if options.covariance:
        ways.append("no --covariance")
    if needed < total_memory():
        ways.append("a larger --memory")
    if options.out is None:
        ways.append("out=FILE to keep the result on disk")
    raise InputError(
        f"This run needs {size_text(needed)} of memory, but may use {size_text(limit)}. "
        f"Try {'; or '.join(ways)}."
    )
