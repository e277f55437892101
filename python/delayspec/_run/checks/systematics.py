"""Gathers what the tests of `_verdict` need as a run is written, and then masks its limits."""

import numpy as np

from delayspec._base.notes import Notes
from delayspec._base.types import Arrays, Flags, Floats
from delayspec._distributions.distribution import Distribution
from delayspec._distributions.outliers import unusable_limits
from delayspec._instrument.baseline_groups import antennas_used_by
from delayspec._run.checks import leakage
from delayspec._run.checks.reflections import AutoSpectra, foreground_spectrum
from delayspec._run.fragments import Fragment
from delayspec._run.layout import Layout
from delayspec._run.parts import RunSums
from delayspec._verdict.halves import Crossing, Halves, delay_bins
from delayspec._verdict.spectrum_tests import Spectrum, SpectrumTests


class _Gathered:
    """What is kept of the groups of one band and pol, which is far less than their spectra."""

    def __init__(self, halves: Halves) -> None:
        self.halves = halves
        self.foregrounds: dict[int, Floats] = {}
        #: These limits (group, delay) are unusable whatever the tests find.
        self.unusable: Flags = np.ones((len(halves.lengths), len(halves.delays)), bool)


class SystematicsCheck:
    def __init__(self, layout: Layout) -> None:
        self._selection = selection = layout.selection
        self._tests = SpectrumTests(
            len(selection.bands) * len(selection.pols),
            excluded_delays=selection.options.exclude_delays,
        )
        lengths = np.array([group.length for group in selection.groups])
        crossing = Crossing(selection.pairing, selection.splits, np.diff(layout.first_baseline))
        self._gathered: dict[tuple[int, int], _Gathered] = {}
        for band, binning in enumerate(layout.binnings):
            bins = binning.spherical or delay_bins(selection.bands[band].by_pol[0].delays, lengths)
            for pol in range(len(selection.pols)):
                halves = Halves(bins, crossing, in_k=binning.spherical is not None)
                self._gathered[band, pol] = _Gathered(halves)

    def see_groups(
        self, band: int, pol: int, groups: slice, variables: Arrays, sums: RunSums
    ) -> None:
        """`sums` must include those of these groups."""
        gathered = self._gathered[band, pol]
        halves = gathered.halves
        halves.add_spectra(groups, variables)
        gathered.unusable[groups] = unusable_limits(variables["p_value"], variables["upper_limit"])
        for group, power in enumerate(variables["power"], groups.start):
            filtered_power = sums.filtered_power.get((band, pol, group))
            gathered.foregrounds[group] = foreground_spectrum(
                power, halves.delays, halves.lengths[group], filtered_power
            )

    def see_distributions(self, band: int, pol: int, groups: slice, variables: Arrays) -> None:
        distributions = Distribution.from_level(variables)
        self._gathered[band, pol].halves.add_distributions(groups, distributions)

    def test(
        self,
        band: int,
        pol: int,
        sums: RunSums,
        spherical: Arrays,
        *,
        noise_excess: float | None,
        loses_power: bool,
        may_hide_leak: bool,
    ) -> list[Fragment]:
        """Test a band and pol, and return its masks and what its autos show.

        `spherical` holds the variables of that level, and is empty for a run without a beam.
        `Spectrum` describes the other arguments.
        """
        selection, gathered = self._selection, self._gathered.pop((band, pol))
        autos, reflections = self._autos(band, pol, sums), None
        if autos:
            reflections = autos.reflections(gathered.halves, selection.groups, gathered.foregrounds)
        spectrum = Spectrum(
            f"band {band} {selection.pols[pol].name}",
            gathered.halves,
            noise_excess,
            spherical.get("p_value"),
            reflections,
            leakage.harmful_leak(sums.leakage[band, pol], selection.options.fills_flags),
            loses_power,
            may_hide_leak,
        )
        suspects = self._tests.test(spectrum)
        levels: dict[str, Arrays] = {
            "groups": {"suspect": suspects.delays, "masked": gathered.unusable | suspects.delays}
        }
        if autos:
            levels["autos"] = {"auto_ripple": autos.amplitude}
        if spherical:
            unknown = np.full(len(suspects.bins), np.nan)
            levels["spherical"] = {
                "suspect": suspects.bins,
                "masked": spherical["masked"] | suspects.bins,
                "reflection_power": reflections.power if reflections else unknown,
            }
        return [Fragment(band, name, (pol,), variables) for name, variables in levels.items()]

    def add_notes(self, notes: Notes, *, has_bad_night: bool) -> None:
        self._tests.add_notes(notes, has_bad_night=has_bad_night)

    def _autos(self, band: int, pol: int, sums: RunSums) -> AutoSpectra | None:
        scaled, antennas = self._selection.bands[band], antennas_used_by(self._selection.groups)
        slopes = {
            antenna: sums.auto_slopes[band, pol, antenna]
            for antenna in antennas.tolist()
            if (band, pol, antenna) in sums.auto_slopes
        }
        return AutoSpectra.of(slopes, antennas, scaled.inner, scaled.by_pol[pol].delays)
