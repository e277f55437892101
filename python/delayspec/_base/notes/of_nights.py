"""Notes on nights: those that a run stacks, and those that its files average."""

from delayspec._base.notes.kind import Kind, Severity

KINDS = {
    "stacked_nights": Kind(Severity.INFO, "Stacked {count} nights in {detail} splits."),
    "fewer_splits": Kind(
        Severity.INFO,
        "--interleave asks for more splits than there are nights, so there are {detail}.",
    ),
    "nights_in_both_splits": Kind(
        Severity.INFO,
        "Both lists of files hold {count} [night|nights], so [it counts|each counts] twice among "
        "the nights, and is crossed with itself too. That is right only if the lists' noise is "
        "independent, and a fault of one night can then bias the power.",
    ),
    "could_stack": Kind(Severity.INFO, "{detail}."),
    "precession": Kind(
        Severity.CAUTION,
        "The sky precesses against LST, and the stacked nights span {detail}. Stack each season on "
        "its own and combine the results, or leave out long baselines.",
    ),
    "night_gain": Kind(
        Severity.CAUTION,
        "{count} [night has|nights have] a wrong gain, which scales the power. [Its|Their] "
        "foregrounds are off: {detail}.",
    ),
    "night_noise": Kind(
        Severity.CAUTION,
        "{count} [night has|nights have] more noise than [its|their] autos predict, so the errors "
        "are too small: {detail}.",
    ),
    "night_interference": Kind(
        Severity.CAUTION,
        "{count} [night holds|nights hold] power that the others lack, as from interference or "
        "unfilled flags, so the errors are too small: {detail}.",
    ),
    "copied_nights": Kind(
        Severity.SERIOUS,
        "The nights {detail} hold the same noise, so they are copies of each other. Crossing them "
        "looks like a detection. Give each night once.",
    ),
    "nights_inpainted": Kind(
        Severity.CAUTION,
        "The noise falls where nsamples does, so the data average nights that were each inpainted. "
        "A fill holds no sky at high delay, and power and limits are too low by about {detail}. "
        "Add --inpainted-nights.",
    ),
    "nights_not_inpainted": Kind(
        Severity.CAUTION,
        "The noise rises where nsamples falls, so the data do not average inpainted nights. Power "
        "is then too high by about {detail}, and errors are too small. Drop --inpainted-nights.",
    ),
    "plain_average": Kind(
        Severity.INFO,
        "nsamples varies between channels, and the noise follows it as in a plain average of the "
        "measured samples. No sky is lost.",
    ),
    "unknown_average": Kind(
        Severity.CAUTION,
        "nsamples varies between channels, and there are too few data to tell why. If the data "
        "average nights that were each inpainted, power and limits are too low by about {detail}: "
        "add --inpainted-nights. If they are a plain average, nothing is lost.",
    ),
    "detection_in_plain_average": Kind(
        Severity.CAUTION,
        "The power in {count} [bin|bins] is far above the noise, but may be no detection, so [its "
        "limit is|their limits are] masked: {detail}. Channels that average different nights can "
        "leak this much unseen. Inpaint each night before averaging them, and then use "
        "--inpainted-nights.",
    ),
    "plain_average_leaks": Kind(
        Severity.SERIOUS,
        "The spectra step where nsamples does ({detail}). Each channel averages other nights, "
        "whose gains or LSTs differ, and that leaks foregrounds to every delay. Inpaint each night "
        "before averaging them, and then use --inpainted-nights.",
    ),
}
