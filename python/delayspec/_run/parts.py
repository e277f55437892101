"""What a run saves as it goes. A *part* holds sums to be merged, and fragments of the result."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from delayspec._averages.level_sums import LevelSums
from delayspec._base.types import Floats
from delayspec._estimator.merging import Sums, add_by_key
from delayspec._run.checks.leakage import LeakageSums
from delayspec._run.checks.night_average import AverageSums
from delayspec._run.checks.night_sums import NightSums
from delayspec._run.checks.time_correlation import CorrelationSums
from delayspec._run.fragments import Fragment


@dataclass
class RunSums:
    """The sums over all groups. Their keys start with the index of the band and polarisation."""

    #: These count what was dropped or assumed, by kind of note.
    counts: Counter[str] = field(default_factory=Counter)
    #: The third part of the key is the k_perpendicular bin.
    cylindrical: dict[tuple[int, int, int], LevelSums] = field(default_factory=dict)
    spherical: dict[tuple[int, int], LevelSums] = field(default_factory=dict)
    leakage: dict[tuple[int, int], LeakageSums] = field(default_factory=dict)
    #: These are the sums of `AutoSlopes`. The third part of the key is the antenna.
    auto_slopes: dict[tuple[int, int, int], Floats] = field(default_factory=dict)
    #: Where a filter removes the foregrounds, this is their power summed over delays, by group.
    filtered_power: dict[tuple[int, int, int], float] = field(default_factory=dict)
    #: These count the segments whose fringes clearly run as predicted, and clearly the other way.
    conjugation_votes: Floats = field(default_factory=lambda: np.zeros(2))
    time_correlation: CorrelationSums = field(default_factory=CorrelationSums.zeros)
    night_average: AverageSums = field(default_factory=AverageSums.zeros)
    nights: dict[tuple[int, int], NightSums] = field(default_factory=dict)

    def add(self, other: "RunSums") -> None:
        self.counts.update(other.counts)
        add_by_key(self.cylindrical, other.cylindrical)
        add_by_key(self.spherical, other.spherical)
        add_by_key(self.leakage, other.leakage)
        add_by_key(self.auto_slopes, other.auto_slopes)
        self.filtered_power |= other.filtered_power
        self.conjugation_votes = self.conjugation_votes + other.conjugation_votes
        self.time_correlation += other.time_correlation
        self.night_average += other.night_average
        add_by_key(self.nights, other.nights)


@dataclass
class Part:
    run_sums: RunSums = field(default_factory=RunSums)
    #: An unfinished batch has these. The key is the group, band, polarisation and accumulator.
    group_sums: dict[tuple[int, int, int, str], Sums] = field(default_factory=dict)
    fragments: list[Fragment] = field(default_factory=list)
    #: This says, by task, how many parts of single samples it has saved.
    sample_parts: dict[int, int] = field(default_factory=dict)

    def add(self, other: "Part") -> None:
        self.run_sums.add(other.run_sums)
        add_by_key(self.group_sums, other.group_sums)
        self.fragments += other.fragments
        self.sample_parts |= other.sample_parts
