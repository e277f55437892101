"""What a run computes: its operators, the bins of its averages and the axes of its result."""

from functools import cached_property

import numpy as np

from delayspec._averages.bins import BandBinning, DelayBins, KBins, KPerpendicularBins, Wavenumbers
from delayspec._base.types import Floats
from delayspec._estimator.time.time_operator import TimeSettings
from delayspec._input.catalog import merge_close
from delayspec._instrument.band import check_matrix_size
from delayspec._instrument.pairing import pair_count
from delayspec._run.checks import night_sums, time_correlation
from delayspec._run.frequency_operators import RunOperators
from delayspec._run.group_band_pol import GroupBandPol
from delayspec._run.segments import segments_of
from delayspec._run.sky_response import SkyResponse
from delayspec._selection.selection import Selection
from delayspec._selection.timeline import Timeline
from delayspec._selection.units import ScaledBand


class Layout:
    def __init__(self, selection: Selection) -> None:
        self.selection, self.options = selection, selection.options
        sizes = [len(group.baselines) for group in selection.groups]
        pairs = [pair_count(selection.pairing, selection.splits, size) for size in sizes]
        #: These say where each group starts along the result's `baseline` and `pair` axes.
        self.first_baseline = np.cumsum([0, *sizes]).tolist()
        self.first_pair = np.cumsum([0, *pairs]).tolist()
        #: This counts the delays of all bands and polarisations together.
        self.delays = len(selection.pols) * sum(len(band.freqs) for band in selection.bands)
        if self.options.covariance or self.options.windows:
            check_matrix_size(max(len(band.read_freqs) for band in selection.bands))
        self.operators = RunOperators(selection)
        options = self.options
        self.time_settings = TimeSettings(options.fringe_rate, options.time_average, options.notch)
        self._segments: dict[Timeline, list[slice]] = {}
        self.sky = SkyResponse(
            selection.bands,
            selection.latitude,
            max(group.length for group in selection.groups),
            windows_with_beam=self.options.windows == "beam",
        )
        largest_first = sorted(range(len(sizes)), key=lambda index: -sizes[index])
        #: The correlation between times is the same for all groups, so a few of them tell it.
        self.groups_tested_in_time = frozenset(largest_first[: time_correlation.MOST_GROUPS])
        self.groups_tested_by_night = frozenset(largest_first[: night_sums.MOST_GROUPS])
        self.binnings = [self._binning(band) for band in selection.bands]

    @cached_property
    def sample_dates(self) -> Floats:
        """The result's `time` axis: the first split's dates, of all groups together."""
        timelines = set(self.selection.timelines)
        return merge_close((timeline.julian_date()[0] for timeline in timelines), 0.0)

    def _binning(self, band: ScaledBand) -> BandBinning:
        options, delays = self.options, band.by_pol[0].delays
        folded = DelayBins.of(delays, options.delay_bin, fold=True)
        if not band.geometry:
            return BandBinning(folded, None, None)
        lengths = np.array([group.length for group in self.selection.groups])
        modes = Wavenumbers(delays, band.k_parallel(delays), lengths, band.k_perpendicular(lengths))
        return BandBinning(
            folded,
            KPerpendicularBins.of(modes, options.redundancy_tolerance),
            KBins.of(modes, options.k_bins, options.wedge_buffer, options.exclude_delays),
        )

    def segments(self, group: int) -> list[slice]:
        timeline = self.selection.timelines[group]
        if timeline not in self._segments:
            self._segments[timeline] = segments_of(timeline, self.time_settings)
        return self._segments[timeline]

    def group_band_pol(self, group: int, band: int, pol: int) -> GroupBandPol:
        selection = self.selection
        return GroupBandPol(
            group,
            band,
            pol,
            selection.groups[group],
            selection.bands[band],
            selection.timelines[group],
            slice(self.first_baseline[group], self.first_baseline[group + 1]),
            slice(self.first_pair[group], self.first_pair[group + 1]),
        )

    def result_bytes(self) -> int:
        """Return the rough size of the result in memory."""
        selection, options = self.selection, self.options
        groups = len(selection.groups)
        baselines, pairs = self.first_baseline[-1], self.first_pair[-1]
        # These count the arrays with one value for each delay, and those between two delays.
        spectra, matrices = 30 * groups + 2 * baselines, 0.0
        if options.mixes_times:
            spectra += 50 * groups
        if options.keep != "groups":
            spectra += 10 * pairs
        if options.keep == "samples":
            spectra += 9 * pairs * len(self.sample_dates)
        if options.covariance:
            matrices += 6 * groups if options.keep == "groups" else 6 * groups + 3 * pairs
        if options.windows and (cylindrical := self.binnings[0].cylindrical):
            matrices += 2.5 * cylindrical.count / options.delay_bin
        squares = len(selection.pols) * sum(len(band.freqs) ** 2 for band in selection.bands)
        return int(8 * (spectra * self.delays + matrices * squares))
