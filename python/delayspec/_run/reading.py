"""Reads the blocks of a run's sweeps. Where memory allows, the next is read while one is used."""

from collections.abc import Sequence
from concurrent.futures import Future, ThreadPoolExecutor

from delayspec._input.chunks import READING
from delayspec._input.recent import Recent
from delayspec._input.workspace import Workspace
from delayspec._run.plan import Plan
from delayspec._run.sweeps import USUAL_MEMORY, Sweep
from delayspec._selection.streams.blocks import AutosCache, Block, BlockReader


class ReadingThread:
    """Does all of a rank's reading, since the readers of some formats allow only one thread."""

    def __init__(self, plan: Plan, sweeps: Sequence[Sweep]) -> None:
        self._plan = plan
        self._executor = ThreadPoolExecutor(1, "delayspec-reader")
        reads_autos_again = len({sweep.groups for sweep in sweeps}) > 1
        budget = plan.options.memory or USUAL_MEMORY
        self._autos = AutosCache(budget / 4 if reads_autos_again else 0)
        self._readers: Recent[BlockReader] = Recent(2)
        self._blocks_left = sum(len(sweep.blocks) for sweep in sweeps)

    def submit(self, sweep: Sweep, slots: slice, threads: int) -> Future[Block]:
        return self._executor.submit(self._read, sweep, slots, threads)

    def _read(self, sweep: Sweep, slots: slice, threads: int) -> Block:
        plan, READING.threads = self._plan, threads
        reader = self._readers.get(
            sweep.groups,
            lambda: BlockReader(plan.selection, sweep.groups, plan.cell_slots, self._autos),
        )
        block = reader.read(slots, maps=sweep.maps)
        self._blocks_left -= 1
        return block

    def release_if_done(self) -> None:
        """After the last block, let the reader's buffers make room for finishing."""
        if not self._blocks_left:
            Workspace.current().clear()

    def close(self) -> None:
        self._executor.shutdown(wait=False)


class BlockQueue:
    """Hands out the blocks of some sweeps in order, for kernels that have this many `threads`."""

    def __init__(self, reading: ReadingThread, sweeps: Sequence[Sweep], threads: int) -> None:
        self._reading, self._threads = reading, threads
        self._due = [(sweep, slots) for sweep in sweeps for slots in sweep.blocks][::-1]
        self._ahead: Future[Block] | None = None

    def start_reading(self) -> Future[Block]:
        """Start on the next block, if that is still to do. The one before must be dropped."""
        if self._ahead is None:
            self._ahead = self._reading.submit(*self._due[-1], self._threads)
        return self._ahead

    def take(self) -> Block:
        """Return the next block. The caller must have dropped the one before."""
        block, self._ahead = self.start_reading().result(), None
        sweep, _ = self._due.pop()
        if not self._due:
            self._reading.release_if_done()
        elif sweep.reads_ahead and self._due[-1][0].reads_ahead:
            # The kernels have all threads meanwhile, so the reader takes only some more.
            self._ahead = self._reading.submit(*self._due[-1], max(self._threads // 2, 1))
        return block
