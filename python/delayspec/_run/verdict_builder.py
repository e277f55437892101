"""What a finished run has to say about itself: its notes, and the figures that it prints."""

from collections import defaultdict

import numpy as np

from delayspec._base.errors import InputError
from delayspec._base.notes import Notes
from delayspec._base.types import Arrays
from delayspec._run.checks import leakage, night_average, time_correlation
from delayspec._run.checks.noise_level import NoiseCheck
from delayspec._run.checks.redundancy import RedundancyCheck
from delayspec._run.checks.single_nights import NightCheck
from delayspec._run.checks.systematics import SystematicsCheck
from delayspec._run.fragments import Fragment
from delayspec._run.layout import Layout
from delayspec._run.parts import RunSums
from delayspec._selection.grouping import note_if_most

#: These kinds of note can leave a run without data. The first that applies is named.
_WHY_NO_DATA = {
    "signal_lost": "the operators in time keep almost none of the sky. Use a longer run, a "
    "narrower --notch, or rates that hold the sky: an eastward baseline has negative ones",
    "too_wide": "their gaps are too wide to fill. Choose bands between the gaps, or a smaller "
    "--foreground-delay",
    "too_flagged": "their flags take more of the band than --max-flagged allows",
    **dict.fromkeys(
        ("inpainted", "refilled"),
        "their nsamples are zero or negative, which marks inpainted samples. If they were "
        "measured, set nsample_array to one",
    ),
    "zeros": "the unflagged visibilities are exactly zero",
    "non_finite": "the unflagged visibilities, or their nsamples, are NaN or infinite",
    "unknown_noise": "neither autos nor differences give their noise",
    "wholly_flagged": "they are flagged or missing, in at least one stream of every pair",
}

#: A bright source in a sidelobe can make up to this share of the groups look conjugated.
_MISLED_SHARE = 0.25


class NoData(InputError):
    pass


class VerdictBuilder:
    """Sees each piece of the result as it is written, and then tests and grades the whole."""

    def __init__(self, layout: Layout) -> None:
        self._layout, self._selection = layout, layout.selection
        self._noise = NoiseCheck(layout.selection)
        self._redundancy = RedundancyCheck(layout.selection)
        self._errors: dict[tuple[int, int], list[float]] = defaultdict(list)
        self._empty_groups = self._empty_bins = 0
        self._systematics = SystematicsCheck(layout)
        self._nights = NightCheck(layout.selection.nights, layout.options.exclude_nights)
        self._has_bad_night = False

    def see(self, fragment: Fragment, sums: RunSums) -> None:
        """Take note of a fragment of some groups. `sums` must include those of its part."""
        band, variables = fragment.band, fragment.variables
        match fragment.level, fragment.index:
            case "noise", (int(pol), slice() as baselines):
                self._noise.see(band, pol, baselines, variables)
                self._redundancy.see_baselines(band, pol, baselines, variables)
            case "law", (int(pol), slice() as groups):
                self._systematics.see_distributions(band, pol, groups, variables)
            case "groups", (int(pol), slice() as groups):
                self._redundancy.see_groups(band, pol, groups, variables)
                self._systematics.see_groups(band, pol, groups, variables, sums)
                errors = variables["sigma_noise"]
                lowest = errors.min(axis=1, where=np.isfinite(errors), initial=np.inf)
                self._errors[band, pol] += lowest[np.isfinite(lowest)].tolist()
                self._empty_groups += int(np.isinf(lowest).sum())

    def test(self, band: int, pol: int, sums: RunSums, spherical: Arrays) -> list[Fragment]:
        """Test a band and pol whose groups have all been seen, and return its masks."""
        if spherical:
            self._empty_bins += int(np.isnan(spherical["power"]).sum())
        nights = sums.night_average
        fills_lose = nights.loses_power and not self._selection.options.inpainted_nights
        fragments = self._systematics.test(
            band,
            pol,
            sums,
            spherical,
            noise_excess=self._noise.excess(band, pol),
            loses_power=fills_lose or self._redundancy.fails(band, pol),
            may_hide_leak=nights.may_hide_leak,
        )
        if self._selection.nights:
            filled = self._selection.options.fills_flags
            leaks = not filled and leakage.harmful_leak(sums.leakage[band, pol], filled) is not None
            fragments += self._nights.test(band, pol, sums.nights[band, pol], leaks=leaks)
            suspects = (np.any(part.variables.get("night_suspect", False)) for part in fragments)
            self._has_bad_night |= any(suspects)
        return fragments

    def refuse_if_empty(self, sums: RunSums) -> None:
        if any(self._errors.values()):
            return
        counts = sums.counts
        reasons = (reason for kind, reason in _WHY_NO_DATA.items() if counts.get(kind))
        why = next(reasons, "no two streams that are crossed share a time and channel")
        raise NoData(f"No data are left in the chosen bands and baselines: {why}.")

    def notes(self, sums: RunSums) -> Notes:
        selection, notes = self._selection, self._selection.notes.copy()
        notes.add("empty_k_bins", self._empty_bins)
        self._systematics.add_notes(notes, has_bad_night=self._has_bad_night)
        for kind, count in sorted((+sums.counts).items()):
            if kind != "partly_flagged":
                notes.add(kind, int(count))
        with_gaps = sums.counts["filled" if selection.options.fills_flags else "partly_flagged"]
        leakage.judge(selection, sums.leakage, int(with_gaps), notes)
        lost = int(sums.counts.get("signal_lost", 0))
        notes.add("empty_groups", self._empty_groups - lost)
        band_pols = len(selection.bands) * len(selection.pols)
        note_if_most(
            lost, band_pols * len(selection.groups), "groups, which keep almost no sky", notes
        )
        dropped = sum(int(sums.counts.get(kind, 0)) for kind in ("too_flagged", "too_wide"))
        slots = sum(
            len(g.baselines) * t.slots
            for g, t in zip(selection.groups, selection.timelines, strict=True)
        )
        note_if_most(
            dropped,
            band_pols * selection.options.times_per_slot * slots,
            "spectra, for their flags",
            notes,
        )
        right, wrong = sums.conjugation_votes
        detail = f"{wrong:.0f} of the {right + wrong:.0f} stretches of a group that tell"
        notes.add("conjugated", bool(wrong > _MISLED_SHARE * (right + wrong)), detail)
        self._redundancy.judge(notes)
        self._noise.judge(notes)
        if selection.nights:
            self._nights.judge(notes)
        ratios = [self._noise.ratio(*place) for place in self._errors]
        time_correlation.judge(selection, sums.time_correlation, ratios, notes)
        inpainted = selection.options.inpainted_nights
        night_average.judge(sums.night_average, notes, inpainted_nights=inpainted)
        return notes

    def summary(self) -> list[dict[str, object]]:
        """Return the figures that a run prints, with one row for each band and pol."""
        selection = self._selection
        return [
            {
                "band": index,
                "mhz": [band.freqs[0] / 1e6, band.freqs[-1] / 1e6],
                "channels": len(band.freqs),
                "redshift": band.geometry and band.geometry.redshift,
                "pol": name,
                "groups": len(self._errors[index, pol]),
                "pairs": self._layout.first_pair[-1],
                "times": max(timeline.slots for timeline in selection.timelines),
                "lowest_sigma_noise": min(self._errors[index, pol], default=None),
                "units": selection.units.power,
                "noise_ratio": self._noise.ratio(index, pol),
                "noise_excess": self._noise.excess(index, pol),
            }
            for index, band in enumerate(selection.bands)
            for pol, name in enumerate(item.name for item in selection.pols)
        ]
