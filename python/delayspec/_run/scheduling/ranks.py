"""The processes that share a run: one, or all those of an MPI launcher."""

import os
import pickle
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

from delayspec._base.errors import InputError
from delayspec._base.machine import thread_count, usable_cpus

_Result = TypeVar("_Result")
#: In these variables, Open MPI, MPICH and its relatives say how many processes they started.
_SIZE_VARIABLES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "MV2_COMM_WORLD_SIZE")
_SLURM_SIZE = "SLURM_STEP_NUM_TASKS"
#: Cray's PALS (mpiexec) and ALPS (aprun), and MPICH's `mpiexec -pmi-port`, tell a process its
#: rank, but not how many there are.
_RANKS_WITHOUT_SIZE = ("PALS_RANKID", "ALPS_APP_PE", "PMI_ID")
_RANK_VARIABLES = (*_RANKS_WITHOUT_SIZE, "PMIX_RANK", "PMI_RANK")
#: In these, PALS and MPICH say how many of the processes are on this node.
_NODE_SIZES = ("PALS_LOCAL_SIZE", "MPI_LOCALNRANKS")
_WAY_OUT = "If this is one process, as in a shell from srun --pty, add --alone."


class Ranks:
    """A process on its own."""

    rank, size = 0, 1

    @property
    def is_first(self) -> bool:
        return self.rank == 0

    def threads(self, requested: int | None) -> int:
        return thread_count(requested)

    def gather(self, value: _Result) -> list[_Result]:
        """Return the value that each rank gave, in the order of the ranks."""
        return [value]

    def on_first(self, function: Callable[[], _Result]) -> _Result:
        """Call `function` on the first rank, and return its result on all."""
        return function()

    @contextmanager
    def together(self) -> Iterator[None]:
        """Enclose work that ranks do apart. They leave it together, and if one fails, all do."""
        yield


class MpiRanks(Ranks):
    """The ranks of a communicator. A failure is raised on all, once all have done their share."""

    def __init__(self, communicator: Any) -> None:
        if not hasattr(communicator, "Ibarrier"):
            raise InputError(f"comm must be a communicator of mpi4py; got {communicator!r}.")
        self._world = communicator
        self.rank, self.size = self._world.rank, self._world.size

    def threads(self, requested: int | None) -> int:
        from mpi4py import MPI

        node = self._world.Split_type(MPI.COMM_TYPE_SHARED)
        cpus = node.allgather(usable_cpus())
        node.Free()
        return thread_count(requested, cpus)

    def _wait_for_all(self) -> None:
        # A blocking call would spin on a core that a working rank could use, and miss signals.
        request = self._world.Ibarrier()
        while not request.Test():
            time.sleep(0.01)

    def gather(self, value: _Result) -> list[_Result]:
        return list(self._world.allgather(value))

    def on_first(self, function: Callable[[], _Result]) -> _Result:
        with self.together():  # If pickling failed in the broadcast, the others would wait forever.
            result = pickle.dumps(function(), pickle.HIGHEST_PROTOCOL) if self.is_first else None
        shared: _Result = pickle.loads(self._world.bcast(result))
        return shared

    @contextmanager
    def together(self) -> Iterator[None]:
        failure = None
        try:
            yield
        except Exception as error:
            failure = error
        self._wait_for_all()
        # Not every exception can be pickled, so the ranks exchange a plain one with its message.
        report: Exception | None = None
        if failure:
            kind = InputError if isinstance(failure, InputError) else RuntimeError
            report = kind(f"On rank {self.rank}: {str(failure) or repr(failure)}")
        reports = self._world.allgather(report)
        if failure:
            raise failure
        if first_report := next(filter(None, reports), None):
            raise first_report


class LaunchedRanks(MpiRanks):
    """All processes of a launcher. A failure ends them at once."""

    def __init__(self, communicator: Any, report: Callable[[BaseException], int]) -> None:
        super().__init__(communicator)
        self._report = report

    @contextmanager
    def together(self) -> Iterator[None]:
        try:
            yield
            self._wait_for_all()
        except BaseException as error:
            status = self._report(error)
            time.sleep(0.2)  # The launcher may drop output that it has not yet passed on.
            self._world.Abort(status)


def launched_ranks(report: Callable[[BaseException], int]) -> Ranks:
    """Return the ranks that an MPI launcher started, or a lone process if there is no launcher.

    `report` prints a failure, and returns the exit status with which to end all ranks.
    """
    size, rank = _number(*_SIZE_VARIABLES), _number(*_RANK_VARIABLES)
    if size is None and _number(*_RANKS_WITHOUT_SIZE) is None:  # Slurm's may be an outer shell's.
        size = _number(_SLURM_SIZE)
    if size == 1 or (size is None and rank is None):
        return Ranks()
    fewest = size or max((rank or 0) + 1, _number(*_NODE_SIZES) or 1)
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
    return LaunchedRanks(MPI.COMM_WORLD, report)


def _number(*variables: str) -> int | None:
    """Return the number in the first of these environment variables that holds one."""
    texts = (os.environ.get(name, "") for name in variables)
    return next((int(text) for text in texts if text.isdecimal()), None)
