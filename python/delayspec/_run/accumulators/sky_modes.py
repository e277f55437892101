"""The modes of the sky that a group has seen, from which its cosmic variance follows."""

import numpy as np

from delayspec._base.angles import mean_angle
from delayspec._estimator.time import sky_modes
from delayspec._estimator.time.sky_modes import SkyModeSums
from delayspec._instrument.drift import Profile
from delayspec._run.accumulators.base import Accumulator, GroupBlock, GroupOutput
from delayspec._run.accumulators.mixed_power import SegmentPower
from delayspec._run.accumulators.stacked_power import StackedPower
from delayspec._run.group_band_pol import GroupBandPol


class SkyModes(Accumulator[SkyModeSums]):
    """It takes the weights that the kernel used, so a spectrum that was dropped sees no sky."""

    def __init__(
        self, target: GroupBandPol, pairing: str, profile: Profile, mixed: SegmentPower | None
    ) -> None:
        """`mixed` is the group's power if times are mixed. It must be stopped before this."""
        self._target, self._pairing, self._profile, self._mixed = target, pairing, profile, mixed

    def zeros(self) -> SkyModeSums:
        return SkyModeSums.zeros()

    def prepare(self, block: GroupBlock) -> None:
        if isinstance(
            self._mixed, StackedPower
        ):  # Its pairs are known only once all nights are in.
            return
        shape = (self._target.splits, self._target.baselines, block.slot_count)
        block.work.weighted_responses = np.zeros(shape)

    def collect(self, block: GroupBlock) -> None:
        if block.work.weighted_responses is None:
            return
        lst = mean_angle(self._target.timeline.lst(block.slots))
        sky_modes.add_slots(self.sums, block.work.weighted_responses, lst, self._pairing)

    def stop(self, threads: int) -> SkyModeSums:
        if isinstance(self._mixed, StackedPower):
            sky_modes.add_weights(self.sums, *self._mixed.pair_weights)
        if self._mixed:
            sky_modes.add_segment(self.sums, self._mixed.sky_matrix, self._profile)
        return super().stop(threads)

    def finish(self, sums: SkyModeSums, out: GroupOutput, threads: int) -> None:
        out.sky = sky_modes.sky_distribution(sums, self._profile)
        out.of_group["coherence_time"] = np.asarray(self._profile.coherence_time)
