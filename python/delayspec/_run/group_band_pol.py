"""One redundant group in one band and polarisation, which is the unit that the estimator takes."""

from dataclasses import dataclass

from delayspec._base.types import Arrays
from delayspec._instrument.band import Band
from delayspec._instrument.baseline_groups import Group
from delayspec._run.fragments import Fragment
from delayspec._selection.timeline import Timeline
from delayspec._selection.units import ScaledBand


@dataclass(frozen=True)
class GroupBandPol:
    group_index: int
    band_index: int
    pol_index: int
    group: Group
    scaled_band: ScaledBand
    timeline: Timeline
    #: This is where the group lies along the result's axis of baselines.
    baseline_range: slice
    #: This is where it lies along the axis of pairs.
    pair_range: slice

    @property
    def band(self) -> Band:
        return self.scaled_band.by_pol[self.pol_index]

    @property
    def splits(self) -> int:
        return self.timeline.splits

    @property
    def baselines(self) -> int:
        return len(self.group.baselines)

    def group_fragment(self, level: str, variables: Arrays) -> Fragment:
        """Place variables in a level of the result that has one row for each group."""
        row = {name: values[None] for name, values in variables.items()}
        return self.fragment(level, row, slice(self.group_index, self.group_index + 1))

    def fragment(self, level: str, variables: Arrays, *index: slice) -> Fragment:
        """Place variables in a level of the result, at this index after the polarisation."""
        return Fragment(self.band_index, level, (self.pol_index, *index), variables)
