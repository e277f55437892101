"""The processes that share a run: one, or all those of an MPI launcher."""

import os
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

from delayspec._support.errors import InputError
from delayspec._support.machine import thread_count, usable_cpus

_Result = TypeVar("_Result")
#: What Open MPI, MPICH and its relatives tell the processes that they start.
_SIZE_VARIABLES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "MV2_COMM_WORLD_SIZE")
_SLURM_SIZE = "SLURM_STEP_NUM_TASKS"
#: Cray's PALS (mpiexec) and ALPS (aprun) tell a process its rank, but not how many there are.
_CRAY_RANKS = ("PALS_RANKID", "ALPS_APP_PE")
_RANK_VARIABLES = (*_CRAY_RANKS, "PMIX_RANK", "PMI_RANK")
_WAY_OUT = "If this is one process, as in a shell from srun --pty, add --alone."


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

    def gather(self, value: _Result) -> list[_Result]:
        """The value of each rank."""
        return [value]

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

    def gather(self, value: _Result) -> list[_Result]:
        with self.aborting_on_failure():
            self.wait_for_all()
            return list(self._world.allgather(value))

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
    size, rank = _number(*_SIZE_VARIABLES), _number(*_RANK_VARIABLES)
    if size is None and _number(*_CRAY_RANKS) is None:  # Slurm's may be an outer shell's.
        size = _number(_SLURM_SIZE)
    if size == 1 or (size is None and rank is None):
        return Ranks()
    fewest = size or max((rank or 0) + 1, _number("PALS_LOCAL_SIZE") or 1)
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        if fewest == 1:  # It may be the only one. Any others refuse.
            return Ranks()
        raise InputError(
            "This was started by an MPI launcher, but mpi4py cannot be loaded, so every copy "
            f"would write the same file. Install the extra [mpi]. {_WAY_OUT} ({error})"
        ) from None
    joined = MPI.COMM_WORLD.size
    if joined < fewest or size not in (None, joined):
        raise InputError(
            f"The launcher started {size or f'at least {fewest}'} processes, but MPI joins "
            f"{joined}: mpi4py uses another MPI library than the launcher. Load the matching one. "
            f"{_WAY_OUT}"
        )
    return MpiRanks(MPI, report)


def _number(*variables: str) -> int | None:
    """From the first of these environment variables that holds one."""
    texts = (os.environ.get(name, "") for name in variables)
    return next((int(text) for text in texts if text.isdecimal()), None)
