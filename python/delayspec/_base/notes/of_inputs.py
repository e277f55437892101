"""Notes on files, selection, units and beams."""

from delayspec._base.notes.kind import Kind, Severity

KINDS = {
    "unreadable_files": Kind(
        Severity.CAUTION,
        "Left out {count} [file|files] that could not be opened: {detail}.",
    ),
    "unpaired_times": Kind(
        Severity.INFO,
        "Left out {count} [time|times] with no partner in the other splits.",
    ),
    "empty_lst_range": Kind(
        Severity.CAUTION,
        "No times were used from {count} [range|ranges] of --lst: {detail}.",
    ),
    "distant_times": Kind(
        Severity.CAUTION,
        "Interleaved times are {detail} apart: the sky changes between the splits, which loses "
        "signal and inflates differences.",
    ),
    "overlapping_times": Kind(
        Severity.SERIOUS,
        "Integrations ({detail}) are longer than their spacing, as after a fringe-rate filter. "
        "Noise is taken as independent between times, so the errors are too small and "
        "same-baseline power holds a noise bias.",
    ),
    "lone_baselines": Kind(
        Severity.INFO,
        "Left out {count} [baseline|baselines] with no redundant partner: {detail}. --pairs "
        "best uses them.",
    ),
    "unpaired_baselines": Kind(
        Severity.INFO,
        "Left out {count} [baseline|baselines] with no times in common between the splits: "
        "{detail}.",
    ),
    "same_baseline": Kind(
        Severity.INFO,
        "No two baselines are redundant, so each is crossed with itself.",
    ),
    "loose_groups": Kind(
        Severity.CAUTION,
        "{count} [group has|groups have] baselines up to {detail} from their mean. These see "
        "different modes of the sky, so crossing them loses signal.",
    ),
    "uncalibrated": Kind(
        Severity.INFO,
        "The data are uncalibrated: power is in their own units.",
    ),
    "assumed_convention": Kind(
        Severity.INFO,
        "The files state no pol_convention; Stokes I is taken as (xx + yy) / 2.",
    ),
    "sum_convention": Kind(
        Severity.INFO,
        "The files use pol_convention 'sum', so single feeds were doubled to give brightness "
        "temperature.",
    ),
    "achromatic_beam": Kind(
        Severity.INFO,
        "The beam has a single frequency ({detail}) and is used at all others.",
    ),
    "partial_beam": Kind(
        Severity.CAUTION,
        "The beam's map stops short of the horizon. If the beam stays as strong as at that edge, "
        "its area is larger by {detail}, and the power changes as much. Give a whole map.",
    ),
    "opposite_uvw": Kind(
        Severity.INFO,
        "Conjugated the data of {detail}, as pyuvdata does: [its|their] uvw run from the second "
        "antenna to the first.",
    ),
    "mwa_feeds": Kind(
        Severity.INFO,
        "Took x as east in {detail}, though [its|their] feed angles do not say so: the MWA's X is "
        "the east-west dipole, and Birli and cotter write the angles of x north.",
    ),
    "default_column": Kind(
        Severity.INFO,
        "Read the column DATA of {count} measurement [set|sets]. {detail}.",
    ),
    "averaged_windows": Kind(
        Severity.INFO,
        "Left out {count} spectral [window|windows] of one broad channel: {detail}.",
    ),
    "uvw_mismatch": Kind(
        Severity.CAUTION,
        "On {count} [baseline|baselines] the uvw differ from the antenna positions, by up to "
        "{detail}. Groups and wavenumbers come from the positions: check them and the site.",
    ),
    "blank_uvw": Kind(
        Severity.CAUTION,
        "The uvw are all zero, so neither the antenna positions nor the sign of the delays could "
        "be checked.",
    ),
    "doubtful_site": Kind(
        Severity.CAUTION,
        "The telescope's site may be wrong: {detail}. Groups and lengths stand, but directions, "
        "rephasing and fringe rates may not.",
    ),
    "renamed_baselines": Kind(
        Severity.INFO,
        "The splits name {count} redundant [group|groups] by different pairs; took {detail}.",
    ),
    "gaussian_for_table": Kind(
        Severity.INFO,
        "A table of beam integrals does not give the beam's shape, so that is taken as a Gaussian "
        "with the same Ω_pp.",
    ),
    "most_left_out": Kind(
        Severity.SERIOUS,
        "Most of the data are not in the result: left out {detail}.",
    ),
    "zenith_pointing": Kind(
        Severity.CAUTION,
        "The MWA beam is taken to point at the zenith. Give its pointing as --beam-delays.",
    ),
}
