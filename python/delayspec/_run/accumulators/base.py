"""An *accumulator* sums one thing over the times of one group, band and polarisation.

A task calls `start`, then `prepare` and `collect` around the kernel for each block, then `stop`.
The sums of different tasks are added, and `finish` turns their total into variables of the result.
To sum something new, write an accumulator and list it in `_run/group_job.py`.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from typing import Generic, TypeVar

import numpy as np

from delayspec import _core
from delayspec._base.types import Arrays, Flags, Floats, Integers
from delayspec._distributions.distribution import Distribution
from delayspec._estimator.groups.estimated_noise import NoiseEstimateCorrection
from delayspec._estimator.groups.sums import GroupSums
from delayspec._estimator.merging import Sums
from delayspec._estimator.streams import Streams
from delayspec._estimator.time.fringe_spectrum import Waterfall
from delayspec._run.fragments import Fragment
from delayspec._run.parts import Part

SumsT = TypeVar("SumsT", bound=Sums)


@dataclass(frozen=True)
class Memory:
    """The memory that an accumulator needs, in bytes."""

    #: The sums are what a task saves.
    sums: int = 0
    #: This much more is held while a task runs.
    while_running: int = 0
    #: Each thread needs this much while it works on the group.
    for_each_thread: int = 0

    def __add__(self, other: "Memory") -> "Memory":
        return Memory(
            self.sums + other.sums,
            self.while_running + other.while_running,
            self.for_each_thread + other.for_each_thread,
        )

    @classmethod
    def of_many(cls, groups: Iterable["Memory"]) -> "Memory":
        """Return the memory of several groups, of which a thread works on one at a time."""
        each = list(groups)
        return replace(sum(each, cls()), for_each_thread=max(one.for_each_thread for one in each))


@dataclass(frozen=True)
class PowerTarget:
    """Where the kernel sums spectra: in the segment if there is one, and else in the sums."""

    estimator: "_core.GroupEstimator"
    sums: GroupSums
    segment: "_core.Segment | _core.NightStack | None" = None


@dataclass
class GroupWork:
    """What the kernel does for one group in one block, as its accumulators have asked.

    cpp/src/run/add_block.hpp describes the fields.
    """

    recipe: int
    first_baseline: int
    baselines: int
    power: PowerTarget | None = None
    differences: PowerTarget | None = None
    differences_in_frequency: bool = False
    bootstrap_bins: Integers | None = None
    waterfall: Waterfall | None = None
    waterfall_bins: Integers | None = None
    noise: Floats | None = None
    excess: Floats | None = None
    excess_count: Floats | None = None
    check_taper: Floats | None = None
    sampled_slots: Flags | None = None
    suspected_copies: Flags | None = None
    weighted_responses: Floats | None = None


@dataclass(frozen=True)
class GroupBlock:
    """One group's view of a block."""

    loaded: "_core.LoadedBlock"
    work: GroupWork
    #: These count from the start of the run.
    slots: slice
    splits: int
    #: This includes the band's margin.
    channels: int
    #: This is the bootstrap bin of each slot.
    bootstrap_bins: Integers
    threads: int
    #: This saves fragments at once, for those that are too large to wait until the end.
    save: Callable[[list[Fragment]], None]

    @property
    def slot_count(self) -> int:
        return int(self.slots.stop - self.slots.start)

    def streams(self, baselines: slice, slots: slice, *, rephased: bool = True) -> Streams:
        """Return a copy of some of the group's streams. `slots` count from the block's start."""
        sizes = (baselines.stop - baselines.start, slots.stop - slots.start)
        shape = (self.splits, *sizes, self.channels)
        out = Streams(
            np.empty(shape, complex), np.empty(shape), np.empty(shape, bool), np.empty(shape)
        )
        first = self.work.first_baseline + baselines.start
        self.loaded.load_streams(self.work.recipe, first, slots.start, rephased, out, self.threads)
        return out


@dataclass
class GroupOutput:
    """What a group's accumulators finish with. `_run/group_levels.py` completes it."""

    #: This takes finished fragments, and the group's share of the sums over all groups.
    part: Part = field(default_factory=Part)
    #: These are variables of the level `groups`.
    of_group: Arrays = field(default_factory=dict)
    #: These are variables of the level `noise`.
    of_baselines: Arrays = field(default_factory=dict)

    power_sums: GroupSums | None = None
    difference_sums: GroupSums | None = None
    noise_correction: NoiseEstimateCorrection = field(default_factory=NoiseEstimateCorrection)
    #: This counts the unflagged samples by baseline and channel. It is None if none is flagged.
    unflagged_samples: Floats | None = None
    #: With cosmic variance, this is the distribution of the patch's power over the universe's.
    sky: Distribution | None = None
    #: With operators in time, this gives their transfer for modes of given eastward wavelengths.
    fringe_transfer: Callable[[Floats], Floats] | None = None


class Accumulator(ABC, Generic[SumsT]):
    #: These exist from `start` to `stop`.
    sums: SumsT

    @abstractmethod
    def zeros(self) -> SumsT: ...

    def memory(self) -> Memory:
        # Pages of zeros cost nothing until they are written.
        return Memory(self.zeros().nbytes)

    def start(self, slots: slice) -> None:
        """Begin a task over these slots."""
        self.sums = self.zeros()
        self.sums.claim_pages()

    def prepare(self, block: GroupBlock) -> None:
        """Ask the kernel for work, in `block.work`."""

    def collect(self, block: GroupBlock) -> None:
        """Do what is left for a block once the kernel has run."""

    def stop(self, threads: int) -> SumsT:
        """End the task, and hand over its sums."""
        sums = self.sums
        del self.sums
        return sums

    @abstractmethod
    def finish(self, sums: SumsT, out: GroupOutput, threads: int) -> None:
        """Turn the sums over all times into output."""
