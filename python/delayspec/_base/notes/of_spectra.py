"""Notes on flags, spectra and limits."""

from delayspec._base.notes.kind import Kind, Severity

KINDS = {
    "wholly_flagged": Kind(
        Severity.INFO,
        "Left out {count} wholly flagged or missing visibility [spectrum|spectra].",
    ),
    "partly_flagged": Kind(
        Severity.CAUTION,
        "{count} visibility [spectrum has|spectra have] flagged channels within a band. {detail}",
    ),
    "leaking_fills": Kind(
        Severity.CAUTION,
        "Flagged channels were filled in {count} visibility [spectrum|spectra], but a fill "
        "restores only what its model holds. {detail}",
    ),
    "negative_k_bins": Kind(
        Severity.CAUTION,
        "{count} spherical [bin lies|bins lie] far below zero, so [its limit is|their limits are] "
        "masked. No sky does that. The lowest is {detail}.",
    ),
    "inconsistent_bins": Kind(
        Severity.CAUTION,
        "{count} [bin fails|bins fail] a test that any sky passes, so [its limit is|their limits "
        "are] masked: {detail}.",
    ),
    "reflections": Kind(
        Severity.CAUTION,
        "The autos predict false power in {count} [bin|bins], so [its limit is|their limits are] "
        "masked. They show {detail}.",
    ),
    "false_detection": Kind(
        Severity.CAUTION,
        "The power in {count} [bin|bins] is far above the noise, but does not behave like the "
        "sky, so it is no detection: {detail}.",
    ),
    "lowered_limits": Kind(
        Severity.CAUTION,
        "{count} [bin holds|bins hold] power, of which another note says that some is lost, so "
        "[its limit is|their limits are] masked: {detail}.",
    ),
    "stray_groups": Kind(
        Severity.INFO,
        "{count} [group strays|groups stray] from the others at some delays, but [weighs|weigh] "
        "too little to move the average. [Its|Their] own limits are masked there: {detail}.",
    ),
    "slight_nonredundancy": Kind(
        Severity.INFO,
        "Redundant baselines disagree slightly, as in any real array. Crossing them lowers power "
        "and limits by {detail}, which is not corrected. redundancy_kept has each group's share.",
    ),
    "nonredundancy": Kind(
        Severity.CAUTION,
        "Redundant baselines disagree, so crossing them loses sky, and power and limits are too "
        "low by about {detail}. The usual cause is wrong gains. If the baselines themselves "
        "differ, use a smaller --redundancy-tolerance, or --pairs same-baseline with two splits or "
        "more. If crosstalk rivals the foregrounds in a run of an hour or more, use --notch.",
    ),
    "polarised_nonredundancy": Kind(
        Severity.INFO,
        "Crossing redundant baselines loses polarised foregrounds: {detail}. Leakage that differs "
        "between antennas does that too, so judge the gains by a run on pI or a single feed.",
    ),
    "empty_groups": Kind(
        Severity.INFO,
        "{count} [spectrum|spectra] (group, band and polarisation) [has|have] no unflagged pair: "
        "[its|their] power is NaN.",
    ),
    "empty_k_bins": Kind(
        Severity.INFO,
        "{count} spherical [bin is|bins are] NaN, since the wedge cut, flags or --exclude-delays "
        "leave [it|them] no data.",
    ),
    "no_p_diff": Kind(
        Severity.INFO,
        "p_diff is left out: {detail}.",
    ),
    "frequency_p_diff": Kind(
        Severity.INFO,
        "p_diff comes from frequency differences, which suppress it at low delays and double it "
        "at the highest.",
    ),
    "filled": Kind(
        Severity.INFO,
        "Filled the flagged channels of {count} visibility [spectrum|spectra].",
    ),
    "refilled": Kind(
        Severity.INFO,
        "Took {count} [sample|samples] with nsamples ≤ 0 (inpainted) as flagged, to fill afresh.",
    ),
    "too_flagged": Kind(
        Severity.INFO,
        "Left out {count} visibility [spectrum|spectra] with more flags than --max-flagged allows.",
    ),
    "too_wide": Kind(
        Severity.INFO,
        "Left out {count} visibility [spectrum|spectra] with a gap too wide to fill. A wider band, "
        "--fit-margin or a smaller --foreground-delay fills more.",
    ),
    "signal_lost": Kind(
        Severity.INFO,
        "Left out {count} [spectrum|spectra] (group, band and polarisation) that the operators in "
        "time cost more of the sky than --max-signal-loss allows.",
    ),
    "unknown_signal_loss": Kind(
        Severity.CAUTION,
        "Without --beam the sky is taken to keep the zenith's fringe rate, so the power is too low "
        "by whatever else --time-average and --notch lose.",
    ),
    "conjugated": Kind(
        Severity.SERIOUS,
        "The data look conjugated: in {detail} their fringes run against the predicted ones. The "
        "operators in time then lose the sky, and the limits are false. Conjugate the "
        "visibilities, or mend the antenna positions.",
    ),
    "no_time_bootstrap": Kind(
        Severity.INFO,
        "sigma_bs is left out: times that are mixed cannot be resampled.",
    ),
}
