"""Whatever a run dropped or assumed. Each kind is counted, shown once and stored."""

from dataclasses import dataclass, field

_TEXTS = {
    "unreadable_files": "{count} files could not be opened and were left out: {detail}.",
    "unpaired_times": "{count} times had no partner in the other splits and were left out.",
    "distant_times": "Interleaved times are {detail} apart: the sky changes between the splits, "
    "which loses signal and inflates differences.",
    "overlapping_times": "Integrations ({detail}) are longer than their spacing, as after a "
    "fringe-rate filter. Noise is taken as independent between times, so the errors are too "
    "small and same-baseline power holds a noise bias.",
    "lone_baselines": "{count} baselines have no redundant partner and were left out: {detail}. "
    "--pairs same-baseline or all uses them.",
    "unpaired_baselines": "{count} baselines have no times in common between the splits and were "
    "left out: {detail}.",
    "same_baseline": "No two baselines are redundant, so each is crossed with itself.",
    "no_autos": "There are no autocorrelations for {detail}, so noise comes from differences.",
    "missing_autos": "{count} antennas have no autocorrelation ({detail}); noise on their "
    "baselines comes from differences.",
    "shared_auto": "One autocorrelation ({detail}) serves all antennas.",
    "stokes_autos": "Noise comes from Stokes autos, taking nsamples to count both feeds.",
    "filled_autos": "{count} flagged or missing samples of the autos were interpolated.",
    "noise_from_differences": "{count} samples had no usable autos; their noise comes from "
    "differences.",
    "noise_from_own_time": "{count} spectra had no other time to measure noise from; their "
    "weights come from their own differences, which can bias same-baseline power upward.",
    "unknown_noise": "{count} samples had no noise estimate and were flagged.",
    "non_finite": "{count} unflagged samples were NaN or infinite, or had such an nsamples, and "
    "were flagged.",
    "inpainted": "{count} unflagged samples have nsamples = 0 (inpainted). They are kept, with "
    "the band's mean nsamples at their time, so their noise is approximate.",
    "wholly_flagged": "{count} visibility spectra are wholly flagged or missing: left out.",
    "partly_flagged": "{count} visibility spectra have flagged channels within a band. These leak "
    "foregrounds to high delay, which no error bar allows for. Choose bands between the flags, "
    "or inpaint first.",
    "shared_noise": "Differences hold only {detail} of the noise that the autos predict. Either "
    "the autos are on another scale, or the splits share noise, which looks like a detection.",
    "negative_k_bins": "{count} spherical bins lie far below zero, which points to a systematic. "
    "Do not trust their limits: {detail}.",
    "loose_groups": "{count} groups have baselines up to {detail} from their mean. These see "
    "different modes of the sky, so crossing them loses signal.",
    "empty_groups": "{count} spectra (group, band and polarisation) have no unflagged pair: their "
    "power is NaN.",
    "empty_k_bins": "{count} spherical bins hold no data outside the wedge cut, and are NaN.",
    "no_p_diff": "p_diff is left out: {detail}.",
    "frequency_p_diff": "p_diff comes from frequency differences, which suppress it at low "
    "delays and double it at the highest.",
    "uncalibrated": "The data are uncalibrated: power is in their own units.",
    "assumed_convention": "The files state no pol_convention; Stokes I is taken as (xx + yy) / 2.",
    "sum_convention": "The files use pol_convention 'sum', so single feeds were doubled to give "
    "brightness temperature.",
    "achromatic_beam": "The beam has a single frequency ({detail}) and is used at all others.",
}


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
            {"kind": kind, "count": count, "text": _TEXTS[kind].format(count=count, detail=detail)}
            for kind, (count, detail) in self._entries.items()
        ]
