"""The average over all pairs and times of a redundant group, from mergeable sums.

docs/methods.md, under "Group averages", has the equations. The kernels take the sums:
cpp/src/sums/fused/worker.cpp without an operator in frequency, and cpp/src/sums/operated/ with one.
cpp/src/bandpowers/finish.cpp turns them into the power and its variances V_N and V_S.
"""

from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from delayspec import _core
from delayspec._base.statistics import quick_median
from delayspec._base.types import Array, Arrays, Floats, Integers
from delayspec._distributions.distribution import GROUP_TERMS, Distribution
from delayspec._distributions.limits import p_values_and_limits
from delayspec._estimator import bootstrap
from delayspec._estimator.frequency_operator import Operator
from delayspec._estimator.groups.bandpowers import Bandpowers, cosmic_errors
from delayspec._estimator.groups.estimated_noise import NoiseEstimateCorrection
from delayspec._estimator.groups.redundancy_sums import RedundancyDelays, RedundancySums
from delayspec._estimator.groups.sums import DelayPairRow, GroupSums, LagRow, SumRow
from delayspec._estimator.streams import Counts, Scratch, Streams, frequency_differences, subtract
from delayspec._instrument.band import Band
from delayspec._instrument.pairing import why_no_time_differences

#: These name the rows that the kernel finishes, in the order of C++'s `Bandpowers::Row`.
_VARIABLES = (
    *("power", "power_imag", "sigma_noise", "sigma", "sigma_imag"),
    *("p_n", "signal_variance", "signal_coupling"),
)
_NO_CORRECTION = NoiseEstimateCorrection()


@dataclass(frozen=True)
class GroupRecipe:
    """What to sum for one group."""

    pairing: str
    noise_weights: bool
    radiometer: bool = False
    p_diff: str = "none"
    bootstrap: str = "none"
    resamples: int = 0
    seed: int = 0
    #: These are the pairs of delays (pair, 2) whose covariance is wanted. With None, nothing is
    #: summed between delays.
    entries: Integers | None = None
    #: This asks for whole matrices between delays, for which `entries` must hold all pairs.
    matrices: bool = False
    #: This is the confidence of the upper limits. With None, neither they nor the distribution that
    #: they need are computed.
    confidence: float | None = None
    #: This asks for the sums of the window function even without matrices.
    windows: bool = False
    #: These are the delays at which to test that the baselines agree, or None for no such test.
    redundancy: RedundancyDelays | None = None

    @property
    def tones(self) -> bool:
        """Whether the kernel sums the window by lag, which is the response to a pure delay."""
        return self.matrices or self.windows


@dataclass(frozen=True)
class FinishedGroup:
    variables: Arrays
    #: A run stores these further variables, so that its groups can be averaged later.
    for_averaging: Arrays
    bandpowers: Bandpowers


@dataclass(frozen=True, eq=False)
class GroupEstimator:
    """The estimator of one group in one band. It is planned once, and adds any number of blocks."""

    band: Band
    recipe: GroupRecipe
    splits: int
    baselines: int
    operator: Operator | None = None
    #: If the splits are sets of nights, time differences are taken within each night.
    stacks_nights: bool = False

    @cached_property
    def planned(self) -> "_core.GroupEstimator":
        recipe, draws = self.recipe, None
        if recipe.bootstrap == "baselines":
            draws = bootstrap.draw_resamples(self.baselines, recipe.resamples, recipe.seed)
        frequency_operator = self.operator.planned if self.operator else None
        return _core.GroupEstimator(self.band, recipe, draws, frequency_operator)

    def zero_sums(self, times: int) -> GroupSums:
        """Return the sums from which a group starts that will see this many times in all."""
        recipe, delays, operator = self.recipe, self.band.size, self.operator
        # Without an operator, the response is the same at every delay.
        channels, responses = (operator.channels, delays) if operator else (delays, 1)
        resampled = {"times": bootstrap.bin_count(times), "baselines": recipe.resamples, "none": 0}
        terms = 0 if recipe.confidence is None else GROUP_TERMS
        tested = self.baselines if recipe.redundancy else 0
        floor_delays = len(recipe.redundancy.floor) if recipe.redundancy else 0
        return GroupSums(
            spectra=np.zeros((len(SumRow), delays)),
            samples=np.zeros(1),
            entries=np.zeros(
                (len(DelayPairRow), 0 if recipe.entries is None else len(recipe.entries))
            ),
            lags=np.zeros((0 if recipe.entries is None else len(LagRow), delays)),
            tones=np.zeros((responses if recipe.tones else 0, 2 * channels)),
            bootstrap_power=np.zeros((resampled[recipe.bootstrap], delays)),
            bootstrap_weight=np.zeros((resampled[recipe.bootstrap], responses)),
            law=np.zeros(Distribution.array_shape(terms=terms)),
            redundancy=np.zeros((tested, len(fields(RedundancySums)))),
            steady=np.zeros((self.splits * tested, 1 + 2 * floor_delays)),
        )

    def thread_bytes(self) -> int:
        """Return the memory that a thread needs for this group and its differences."""
        size = self.planned.thread_bytes(self.splits, self.baselines)
        if self.of_differences:
            size += self.of_differences.thread_bytes()
        return size

    def add(
        self,
        sums: GroupSums,
        streams: Streams,
        bootstrap_bins: Integers | None,
        threads: int,
        weightings: Array | None = None,
    ) -> Counts:
        """Add a block to `sums`. `bootstrap_bins` gives the bin of each of its times."""
        bootstrap_bins = bootstrap_bins if self.recipe.bootstrap == "times" else None
        return Counts(*self.planned.add(streams, bootstrap_bins, weightings, sums, threads))

    @cached_property
    def of_differences(self) -> "GroupEstimator | None":
        """The estimator that crosses `differences`, if p_diff is wanted and exists."""
        kind, pairing, splits = self.recipe.p_diff, self.recipe.pairing, self.splits
        if kind == "none":
            return None
        if kind == "time" and not self.stacks_nights:
            if why_no_time_differences(splits, self.baselines > 1):
                return None
            pairing, splits = pairing if splits >= 4 else "cross-baseline", splits // 2
        return replace(self, recipe=GroupRecipe(pairing, self.recipe.noise_weights), splits=splits)

    def differences(self, streams: Streams, scratch: Scratch, threads: int) -> Streams:
        """Return differences of the streams, which hold independent draws of noise and no sky."""
        if self.recipe.p_diff == "frequency":
            return frequency_differences(streams, scratch, threads)
        out = scratch.streams("difference", (self.splits // 2, *streams.shape[1:]))
        subtract(streams[0 : self.splits - 1 : 2], streams[1::2], out, threads)
        return out

    def finish(
        self,
        sums: GroupSums,
        threads: int,
        differences: GroupSums | None = None,
        noise_correction: NoiseEstimateCorrection = _NO_CORRECTION,
        sky: Distribution | None = None,
    ) -> FinishedGroup:
        """Turn the sums over all times into bandpowers, errors and limits.

        `sky` adds cosmic variance. It is the distribution of the patch's power over the universe's.
        """
        recipe = self.recipe
        result, bandpowers = self._finished(
            sums.with_noise_times(noise_correction.factor), noise_correction.scatter
        )
        bandpowers = replace(bandpowers, sky=sky)
        for_averaging = {
            "noise_scatter": np.asarray(bandpowers.noise_scatter),
            "signal_variance_imag": result.pop("signal_variance_imag"),
            "weight": np.where(bandpowers.has_data, sums.spectra[SumRow.WEIGHT], 0),
        }
        if sky is not None:
            result |= cosmic_errors(bandpowers.power, bandpowers.cosmic_variance)
        result["n_samples"] = np.asarray(sums.samples[0])
        if not recipe.radiometer:
            del result["p_n"]
        if recipe.p_diff != "none":
            result["p_diff"] = self._p_diff(
                differences, result["sigma_noise"] / noise_correction.factor
            )
        if recipe.bootstrap != "none":
            result["sigma_bs"] = np.where(
                bandpowers.has_data, self._bootstrap(sums, threads), np.inf
            )
        if recipe.entries is not None:
            with np.errstate(invalid="ignore"):
                result["noise_correlation"] = np.fft.fftshift(
                    sums.lags[LagRow.NOISE] / sums.lags[LagRow.NOISE, 0]
                )
        if recipe.matrices:
            result |= bandpowers.matrices()
        if recipe.confidence is not None:
            result |= p_values_and_limits(
                bandpowers.distribution,
                bandpowers.power,
                recipe.confidence,
                threads,
                sigma_noise=result["sigma_noise"],
                coupling=bandpowers.coupling,
                noise_scatter=bandpowers.noise_scatter,
                sky=sky,
            )
        return FinishedGroup(result, for_averaging, bandpowers)

    def _finished(self, sums: GroupSums, noise_scatter: float = 0.0) -> tuple[Arrays, Bandpowers]:
        size, recipe = self.band.size, self.recipe
        spectra = np.empty((len(_VARIABLES), size))
        covariances = np.empty((2, sums.entries.shape[1]))
        window = np.empty((size, size)) if recipe.matrices else None
        signal_variance_imag = np.empty(size)
        self.planned.finish(sums, spectra, covariances, window, signal_variance_imag)
        noise_covariance, signal_covariance = covariances
        result: Arrays = dict(zip(_VARIABLES, spectra, strict=True))
        result["signal_variance_imag"] = signal_variance_imag
        noise, coupling = result["sigma_noise"] ** 2, result["signal_coupling"]
        distribution, has_data = Distribution.empty(), np.isfinite(noise)
        if sums.law.any() and has_data.any():
            typical = (quick_median(values[has_data]) for values in (noise, coupling))
            distribution = Distribution.from_array(sums.law).with_variances(*typical)
        return result, Bandpowers(
            result["power"],
            result["power_imag"],
            noise,
            result["signal_variance"],
            coupling,
            np.empty((0, 2), np.int64) if recipe.entries is None else recipe.entries,
            noise_covariance,
            signal_covariance,
            window,
            noise_scatter,
            distribution,
            sums.lags[LagRow.SHAPE_REAL :],
            sums.lags[LagRow.NOISE] if len(sums.lags) else np.zeros(0),
        )

    def _p_diff(self, differences: GroupSums | None, sigma: Floats) -> Floats:
        """Return the power of the differences, scaled so that noise gives it the RMS `sigma`.

        Differences form fewer independent pairs than the data. The ratio of the two predicted
        errors corrects that, and leaves the amplitude to the measurement.
        """
        if differences is None or self.of_differences is None:
            return np.full(len(sigma), np.nan)
        of_differences, _ = self.of_differences._finished(differences)
        with np.errstate(invalid="ignore"):
            scaled = of_differences["power"] * sigma / of_differences["sigma_noise"]
        return np.where(np.isfinite(sigma), scaled, np.nan)

    def _bootstrap(self, sums: GroupSums, threads: int) -> Floats:
        """Return `sigma_bs`, the scatter of the power over resamples of the times or baselines."""
        power, weight, recipe = sums.bootstrap_power, sums.bootstrap_weight, self.recipe
        if recipe.bootstrap == "times":
            sigma = bootstrap.sigma_over_bins(
                power[None], weight[None], recipe.resamples, recipe.seed, threads
            )
            return np.asarray(sigma[0])
        # Two baselines make one cross pair, so every resample that holds a pair is the same.
        too_few = self.baselines < (3 if recipe.pairing == "cross-baseline" else 2)
        paired = weight.max(axis=1) > 0
        if too_few or paired.sum() < 2:
            return np.full(power.shape[1], np.nan)
        with np.errstate(invalid="ignore", divide="ignore"):
            return np.asarray(np.std(power[paired] / weight[paired], axis=0))
