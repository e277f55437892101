"""Whatever a run dropped or assumed. Each kind is counted, shown once and stored."""

import re
from dataclasses import dataclass, field

# [singular|plural] follows the count.
_TEXTS = {
    "unreadable_files": "Left out {count} [file|files] that could not be opened: {detail}.",
    "unpaired_times": "Left out {count} [time|times] with no partner in the other splits.",
    "distant_times": "Interleaved times are {detail} apart: the sky changes between the splits, "
    "which loses signal and inflates differences.",
    "overlapping_times": "Integrations ({detail}) are longer than their spacing, as after a "
    "fringe-rate filter. Noise is taken as independent between times, so the errors are too "
    "small and same-baseline power holds a noise bias.",
    "lone_baselines": "Left out {count} [baseline|baselines] with no redundant partner: {detail}. "
    "--pairs same-baseline or all uses them.",
    "unpaired_baselines": "Left out {count} [baseline|baselines] with no times in common between "
    "the splits: {detail}.",
    "same_baseline": "No two baselines are redundant, so each is crossed with itself.",
    "no_autos": "There are no autocorrelations for {detail}, so noise comes from differences.",
    "missing_autos": "{count} [antenna has|antennas have] no autocorrelation ({detail}); noise on "
    "[its|their] baselines comes from differences.",
    "shared_auto": "One autocorrelation ({detail}) serves all antennas.",
    "stokes_autos": "Noise comes from Stokes autos, taking nsamples to count both feeds.",
    "filled_autos": "Interpolated {count} flagged or missing [sample|samples] of the autos.",
    "noise_from_differences": "{count} [sample|samples] had no usable autos; [its|their] noise "
    "comes from differences.",
    "noise_from_own_time": "{count} [spectrum|spectra] had no other time to measure noise from; "
    "weights come from [its|their] own differences, which can bias same-baseline power upward.",
    "unknown_noise": "Flagged {count} [sample|samples] with no noise estimate.",
    "non_finite": "Flagged {count} [sample|samples] whose value or nsamples is NaN or infinite.",
    "inpainted": "Kept {count} unflagged [sample|samples] with nsamples = 0 (inpainted), using "
    "the band's mean nsamples at that time, so [its|their] noise is approximate.",
    "wholly_flagged": "Left out {count} wholly flagged or missing visibility [spectrum|spectra].",
    "partly_flagged": "{count} visibility [spectrum has|spectra have] flagged channels within a "
    "band. These leak foregrounds to high delay, which no error bar allows for. Choose bands "
    "between the flags, or inpaint first.",
    "shared_noise": "Differences hold only {detail} of the noise that the autos predict. Either "
    "the autos are on another scale, or the splits share noise, which looks like a detection.",
    "negative_k_bins": "{count} spherical [bin lies|bins lie] far below zero, which points to a "
    "systematic. Do not trust [its limit|their limits]: {detail}.",
    "loose_groups": "{count} [group has|groups have] baselines up to {detail} from their mean. "
    "These see different modes of the sky, so crossing them loses signal.",
    "empty_groups": "{count} [spectrum|spectra] (group, band and polarisation) [has|have] no "
    "unflagged pair: [its|their] power is NaN.",
    "empty_k_bins": "{count} spherical [bin is|bins are] NaN, with no data outside the wedge cut.",
    "no_p_diff": "p_diff is left out: {detail}.",
    "frequency_p_diff": "p_diff comes from frequency differences, which suppress it at low "
    "delays and double it at the highest.",
    "uncalibrated": "The data are uncalibrated: power is in their own units.",
    "assumed_convention": "The files state no pol_convention; Stokes I is taken as (xx + yy) / 2.",
    "sum_convention": "The files use pol_convention 'sum', so single feeds were doubled to give "
    "brightness temperature.",
    "achromatic_beam": "The beam has a single frequency ({detail}) and is used at all others.",
}


def _worded(kind: str, count: int, detail: str) -> str:
    template = re.sub(r"\[(.*?)\|(.*?)\]", r"\1" if count == 1 else r"\2", _TEXTS[kind])
    return template.format(count=count, detail=detail)


@dataclass
class Notes:
    _entries: dict[str, tuple[int, str]] = field(default_factory=dict)

    def add(self, kind: str, count: int = 1, detail: str = "") -> None:
        if count:
            self._entries[kind] = (self._entries.get(kind, (0, ""))[0] + int(count), detail)

    def copy(self) -> "Notes":
        return Notes(dict(self._entries))

    def records(self) -> list[dict[str, object]]:
        return [
            {"kind": kind, "count": count, "text": _worded(kind, count, detail)}
            for kind, (count, detail) in self._entries.items()
        ]
