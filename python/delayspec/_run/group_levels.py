"""Turns a group's finished sums into its levels of the result, and its share of the averages."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from delayspec._averages import binning
from delayspec._averages.bins import Assignment, BandBinning, outside_ranges, outside_wedge
from delayspec._averages.theory_windows import TheoryWindows
from delayspec._estimator.groups import redundancy_loss
from delayspec._estimator.groups.bandpowers import Bandpowers
from delayspec._estimator.groups.estimator import GroupEstimator
from delayspec._estimator.groups.redundancy_sums import RedundancySums
from delayspec._run.accumulators.base import GroupOutput
from delayspec._run.checks import leakage
from delayspec._run.group_band_pol import GroupBandPol


@dataclass(frozen=True)
class GroupLevels:
    target: GroupBandPol
    estimator: GroupEstimator
    bins: BandBinning
    #: This puts the group's delays into the spherical bins, if there are any.
    k_bins: Assignment | None
    #: This makes the windows on the axis of theory, if they are wanted.
    windows: Callable[[], TheoryWindows] | None
    notched: bool
    wedge_buffer: float | str | None
    excluded_delays: tuple[tuple[float, float], ...]

    def finish(self, out: GroupOutput, threads: int) -> None:
        """Complete `out.part`, once all of the group's accumulators have finished."""
        target, sums = self.target, out.power_sums
        assert sums is not None
        group = self.estimator.finish(
            sums, threads, out.difference_sums, out.noise_correction, out.sky
        )
        bandpowers = group.bandpowers
        distribution = bandpowers.distribution.to_level()
        if out.sky is not None:
            distribution |= out.sky.sky_to_level()
        loss_of_group, loss_of_baselines = redundancy_loss.measure(
            sums,
            self.estimator.recipe.redundancy,
            target.band,
            target.baselines,
            notched=self.notched,
        )
        variables = out.of_group | group.variables | group.for_averaging | loss_of_group
        out.part.fragments += [
            target.group_fragment("groups", variables),
            target.group_fragment("law", distribution),
            target.fragment("noise", out.of_baselines | loss_of_baselines, target.baseline_range),
        ]
        operator, run_sums = self.estimator.operator, out.part.run_sums
        band, pol, length = target.band_index, target.pol_index, target.group.length
        averaged = outside_wedge(target.band.delays, np.asarray(length), self.wedge_buffer)
        run_sums.leakage[band, pol] = leakage.group_sums(
            target.band,
            length,
            averaged & outside_ranges(target.band.delays, self.excluded_delays),
            group.variables,
            out.unflagged_samples,
            None if operator is None else operator.fill,
        )
        if operator and operator.weighting is not None and len(sums.redundancy):
            # The test of redundancy has measured the foregrounds before the filter.
            columns = RedundancySums(*sums.redundancy.T)
            if weight := columns.pair_weight.sum():
                power = float(columns.foreground_own.sum() / weight)
                run_sums.filtered_power[band, pol, target.group_index] = power
        self._add_to_averages(bandpowers, out, threads)

    def _add_to_averages(self, bandpowers: Bandpowers, out: GroupOutput, threads: int) -> None:
        target, bins, matrices = self.target, self.bins, self.estimator.recipe.matrices
        folded = binning.bin_sums(bandpowers, bins.folded.assignment, matrices)
        out.part.fragments.append(target.group_fragment("folded", folded.finish()))
        if not (bins.cylindrical and (k_bins := self.k_bins)):
            return
        spherical = binning.bin_sums_with_distributions(bandpowers, k_bins, matrices, threads)
        if self.windows:
            assert out.power_sums is not None
            folded_weights = binning.bin_weights(bandpowers, bins.folded.assignment)
            weights = np.concatenate([folded_weights, binning.bin_weights(bandpowers, k_bins)])
            windows = self.windows().of_group(
                target.group.vector, out.power_sums.tones, weights, out.fringe_transfer
            )
            count = len(folded_weights)
            spherical = spherical.with_numerators(
                {"window_theory": windows["window_theory"][count:]}
            )
            folded = folded.with_numerators(
                {
                    "window_theory": windows["window_theory"][:count],
                    "window_parallel": windows["window_parallel"][:count],
                    "window_perpendicular": folded_weights.sum() * windows["window_perpendicular"],
                }
            )
        band, pol = target.band_index, target.pol_index
        k_perpendicular_bin = int(bins.cylindrical.bin_of_group[target.group_index])
        out.part.run_sums.cylindrical[band, pol, k_perpendicular_bin] = folded
        out.part.run_sums.spherical[band, pol] = spherical
