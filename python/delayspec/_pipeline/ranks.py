"""The processes that share a run: one, or all those of an MPI launcher."""

import os
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

from delayspec._errors import InputError
from delayspec._machine import thread_count, usable_cpus

_Result = TypeVar("_Result")
#: What Open MPI, MPICH and its relatives, and srun tell the processes that they start.
_SIZE_VARIABLES = (
    "OMPI_COMM_WORLD_SIZE",
    "PMI_SIZE",
    "MV2_COMM_WORLD_SIZE",
    "SLURM_STEP_NUM_TASKS",
)


class Ranks:
    """A process on its own."""

    rank, size = 0, 1

    @property
    def is_first(self) -> bool:
        return self.rank == 0

    def threads(self, requested: int | None) -> int:
        return thread_count(requested)

    def wait_for_all(self) -> None:
        pass

    def on_first(self, function: Callable[[], _Result]) -> _Result:
        """Once all ranks are here, the first calls `function`. All get its result."""
        return function()

    @contextmanager
    def aborting_on_failure(self) -> Iterator[None]:
        """For work that ranks do apart, in which the others would wait for a failed one."""
        yield


class MpiRanks(Ranks):
    def __init__(self, mpi: Any, report: Callable[[BaseException], int]) -> None:
        self._mpi, self._world, self._report = mpi, mpi.COMM_WORLD, report
        self.rank, self.size = self._world.rank, self._world.size

    def threads(self, requested: int | None) -> int:
        node = self._world.Split_type(self._mpi.COMM_TYPE_SHARED)
        return thread_count(requested, node.allgather(usable_cpus()))

    def wait_for_all(self) -> None:
        # A blocking call would spin on a core that a working rank could use, and miss signals.
        request = self._world.Ibarrier()
        while not request.Test():
            time.sleep(0.01)

    def on_first(self, function: Callable[[], _Result]) -> _Result:
        with self.aborting_on_failure():
            self.wait_for_all()
            result = function() if self.is_first else None
            self.wait_for_all()
            shared: _Result = self._world.bcast(result)
        return shared

    @contextmanager
    def aborting_on_failure(self) -> Iterator[None]:
        try:
            yield
        except BaseException as error:
            status = self._report(error)
            time.sleep(0.2)  # The launcher may drop output that it has not yet passed on.
            self._world.Abort(status)


def launched_ranks(report: Callable[[BaseException], int]) -> Ranks:
    """`report` prints a failure, and gives the status with which to end all ranks."""
    sizes = (os.environ.get(name, "") for name in _SIZE_VARIABLES)
    expected = next((int(size) for size in sizes if size.isdecimal()), None)
    if expected == 1 or (expected is None and "PMIX_RANK" not in os.environ):
        return Ranks()
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        raise InputError(
            "This was started by an MPI launcher, but mpi4py cannot be loaded, so every copy "
            f"would write the same file. Install the extra [mpi], or start one process. ({error})"
        ) from None
    if expected not in (None, MPI.COMM_WORLD.size):
        raise InputError(
            f"The launcher started {expected} processes, but MPI joins {MPI.COMM_WORLD.size}: "
            "mpi4py uses another MPI library than the launcher. Load the matching one."
        )
    return MpiRanks(MPI, report)
