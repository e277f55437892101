"""Reads the blocks of a run's sweeps. Where memory allows, the next is read while one is used."""

from collections.abc import Sequence
from concurrent.futures import Future, ThreadPoolExecutor

from delayspec._input.chunks import READING
from delayspec._input.workspace import Workspace
from delayspec._run.plan import Plan
from delayspec._run.sweeps import USUAL_MEMORY, Sweep
from delayspec._selection.streams.blocks import AutosCache, Block, BlockReader


class BlockQueue:
    def __init__(self, plan: Plan, sweeps: Sequence[Sweep], threads: int) -> None:
        self._plan, self._threads = plan, threads
        self._due = [(sweep, slots) for sweep in sweeps for slots in sweep.blocks][::-1]
        self._executor = ThreadPoolExecutor(1, "delayspec-reader")
        reads_autos_again = len({sweep.groups for sweep in sweeps}) > 1
        budget = plan.options.memory or USUAL_MEMORY
        self._autos = AutosCache(budget / 4 if reads_autos_again else 0)
        self._reader: tuple[tuple[int, ...], BlockReader] | None = None
        self._ahead: Future[Block] | None = None

    def start_reading(self) -> Future[Block]:
        """Start on the next block, if that is still to do. The one before must be dropped."""
        if self._ahead is None:
            self._ahead = self._executor.submit(self._read, *self._due[-1], self._threads)
        return self._ahead

    def take(self) -> Block:
        """Return the next block. The caller must have dropped the one before."""
        block, self._ahead = self.start_reading().result(), None
        sweep, _ = self._due.pop()
        if self._due and sweep.reads_ahead and self._due[-1][0].reads_ahead:
            # The kernels have all threads meanwhile, so the reader takes only some more.
            threads = max(self._threads // 2, 1)
            self._ahead = self._executor.submit(self._read, *self._due[-1], threads)
        if not self._due:  # The reader's buffers make room for finishing, once the block is gone.
            Workspace.current().clear()
        return block

    def _read(self, sweep: Sweep, slots: slice, threads: int) -> Block:
        READING.threads = threads
        if self._reader is None or self._reader[0] != sweep.groups:
            plan = self._plan
            reader = BlockReader(plan.selection, sweep.groups, plan.cell_slots, self._autos)
            self._reader = sweep.groups, reader
        return self._reader[1].read(slots)

    def close(self) -> None:
        self._executor.shutdown(wait=False)
