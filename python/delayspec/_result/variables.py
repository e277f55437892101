"""The table of all variables and coordinates that a result can hold.

A new variable takes one entry here, and the code that computes it. The entry decides how it is
saved, combined and exported; `schema.py` explains the fields.
"""

from collections.abc import Mapping

import numpy as np

from delayspec._result.schema import (
    MATRIX,
    PER_BIN,
    PER_SPECTRUM,
    Average,
    Axis,
    Export,
    Storage,
    Units,
    Variable,
)

__all__ = [
    "COSMOLOGICAL_UNITS",
    "LEVEL_DIMS",
    "SECTIONS",
    "VARIABLES",
    "Units",
    "attributes",
    "variable",
]

COSMOLOGICAL_UNITS = Units("mK^2 h^-3 Mpc^3", "K", "h^3 Mpc^-3")

#: These are the dimensions of each level's spectra. Matrices and windows have further ones.
LEVEL_DIMS = {
    "samples": ("pol", "pair", "time", "delay"),
    "pairs": ("pol", "pair", "delay"),
    "groups": ("pol", "group", "delay"),
    "folded": ("pol", "group", "delay"),
    "cylindrical": ("pol", "k_perpendicular", "delay"),
    "spherical": ("pol", "k"),
    "law": ("pol", "group", "term"),
    "spherical_law": ("pol", "k", "term"),
    "noise": ("pol", "baseline", "frequency"),
    "autos": ("pol", "antenna", "delay"),
    "drift": ("pol", "group", "rate", "delay"),
    "nights": ("pol", "night"),
    "integration": ("pol", "n_nights"),
    "response": ("pol", "frequency"),
    "times": ("split", "time"),
}


def _coordinate(name: str, long_name: str, units: str) -> Variable:
    return Variable(name, long_name, units, (), Average.NEVER)


# The formatter would give each field a line of its own, which hides the table.
# fmt: off
_BANDPOWERS = (
    Variable("power", "power, real part",
             "{power}", PER_BIN, Average.MEAN, exports=Export.CSV, follows_power=True),
    Variable("power_imag", "power, imaginary part",
             "{power}", PER_BIN, Average.MEAN, exports=Export.NONE),
    Variable("p_diff", "power of differenced visibilities: one draw of the noise",
             "{power}", PER_BIN, Average.MEAN, exports=Export.UVPSPEC),
    Variable("weight", "weight of this value among those of other times or fields",
             "arbitrary", PER_BIN, Average.TOTAL, storage=Storage.DOUBLE_COMPRESSED,
             exports=Export.NONE),
    Variable("n_samples", "number of pairs and times averaged",
             "1", PER_SPECTRUM, Average.TOTAL, exports=Export.NONE),
    Variable("sigma_noise", "error under noise alone",
             "{power}", PER_BIN, Average.ERROR, fill=np.inf, storage=Storage.DOUBLE_COMPRESSED),
    Variable("p_n", "noise error from the radiometer equation",
             "{power}", PER_BIN, Average.ERROR, fill=np.inf, storage=Storage.DOUBLE_COMPRESSED,
             exports=Export.UVPSPEC),
    Variable("sigma_bs", "bootstrap error",
             "{power}", PER_BIN, Average.ERROR, fill=np.inf, exports=Export.UVPSPEC,
             follows_power=True),
    Variable("sigma", "error of the real part, with the signal-noise term",
             "{power}", PER_BIN, Average.DERIVED, fill=np.inf, follows_power=True),
    Variable("sigma_imag", "error of the imaginary part, with the signal-noise term",
             "{power}", PER_BIN, Average.DERIVED, fill=np.inf, exports=Export.UVPSPEC,
             follows_power=True),
    Variable("signal_variance", "signal-noise term of the variance, not clipped",
             "({power})^2", PER_BIN, Average.VARIANCE, exports=Export.NONE, follows_power=True),
    Variable("signal_variance_imag", "signal_variance of the imaginary part",
             "({power})^2", PER_BIN, Average.VARIANCE, exports=Export.NONE, follows_power=True),
    Variable("signal_coupling", "signal-noise term of the variance, per unit of true power",
             "{power}", PER_BIN, Average.VARIANCE, storage=Storage.DOUBLE_COMPRESSED,
             exports=Export.NONE),
    Variable("noise_scatter", "relative variance of sigma_noise, where noise is measured",
             "1", (Axis.DISTRIBUTION,), Average.NOISE_VARIANCE, fill=0.0, exports=Export.NONE),
    Variable("cosmic_fraction", "cosmic variance, as an error per unit of true power",
             "1", PER_BIN, Average.ERROR, storage=Storage.DOUBLE_COMPRESSED, exports=Export.NONE),
    Variable("sigma_cosmic", "cosmic variance, as an error at the measured power",
             "{power}", PER_BIN, Average.DERIVED, fill=np.inf, follows_power=True),
    Variable("k_mean", "weighted mean wavenumber of the modes in the bin",
             "h/Mpc", PER_BIN, Average.MEAN, exports=Export.CSV),
    Variable("delta_sq", "dimensionless power k^3 P / (2 pi^2)",
             "mK^2", PER_BIN, Average.DERIVED, exports=Export.CSV, follows_power=True),
    Variable("delta_sq_sigma", "error of delta_sq, with the signal-noise term",
             "mK^2", PER_BIN, Average.DERIVED, exports=Export.CSV, follows_power=True),
)
_PAIR_ERRORS = (
    Variable("p_sn", "signal and noise error from the radiometer equation",
             "{power}", PER_BIN, Average.NEVER, fill=np.inf, exports=Export.UVPSPEC,
             follows_power=True),
    Variable("p_sn_debiased", "p_sn less its double-counted noise",
             "{power}", PER_BIN, Average.NEVER, fill=np.inf, exports=Export.UVPSPEC,
             follows_power=True),
    Variable("sigma_qe_n", "noise error from the quadratic estimator",
             "{power}", PER_BIN, Average.NEVER, fill=np.inf, exports=Export.UVPSPEC),
    Variable("sigma_qe_sn", "signal and noise error from the quadratic estimator",
             "{power}", PER_BIN, Average.NEVER, fill=np.inf, exports=Export.UVPSPEC,
             follows_power=True),
    Variable("sigma_qe_sn_debiased", "sigma_qe_sn less its double-counted noise",
             "{power}", PER_BIN, Average.NEVER, fill=np.inf, exports=Export.UVPSPEC,
             follows_power=True),
)
_LIMITS = (
    Variable("p_value", "chance of at least this power under noise alone",
             "1", PER_BIN, Average.DERIVED, follows_power=True),
    Variable("upper_limit", "upper limit on the true power",
             "{power}", PER_BIN, Average.DERIVED, fill=np.inf, follows_power=True),
    Variable("delta_sq_upper_limit", "upper limit on delta_sq",
             "mK^2", PER_BIN, Average.DERIVED, exports=Export.CSV, follows_power=True),
    Variable("masked", "the upper limit must not be used",
             "1", PER_BIN, Average.DERIVED, fill=True, storage=Storage.BOOLEAN),
)
_TESTS = (
    Variable("suspect", "a test of the data failed here",
             "1", PER_BIN, Average.ANY, fill=False, storage=Storage.BOOLEAN, exports=Export.NONE,
             may_be_unknown=True),
    Variable("reflection_power", "false power that the ripples of the autos predict",
             "{power}", PER_BIN, Average.MEAN, exports=Export.NONE, may_be_unknown=True),
    Variable("auto_ripple", "amplitude of the reflection that would ripple the auto so",
             "1", PER_BIN, Average.ROOT_MEAN_SQUARE, storage=Storage.SINGLE_COMPRESSED,
             may_be_unknown=True),
)
_DISTRIBUTIONS = (
    Variable("noise_eigenvalue", "eigenvalue of the whitened quadratic form",
             "{power}", PER_BIN, Average.DISTRIBUTION),
    Variable("noise_weight", "share of the noise variance at noise_eigenvalue",
             "({power})^2", PER_BIN, Average.DISTRIBUTION),
    Variable("signal_eigenvalue", "eigenvalue of a mode that holds signal",
             "{power}", PER_BIN, Average.DISTRIBUTION),
    Variable("signal_weight", "half the variance, per true power, at signal_eigenvalue",
             "{power}", PER_BIN, Average.DISTRIBUTION),
    Variable("sky_eigenvalue", "share of the power in a mode of the sky",
             "1", PER_BIN, Average.DISTRIBUTION),
    Variable("sky_weight", "share of the relative cosmic variance at sky_eigenvalue",
             "1", PER_BIN, Average.DISTRIBUTION),
)
_MATRICES = (
    Variable("covariance_noise", "covariance of power under noise alone",
             "({power})^2", MATRIX, Average.COVARIANCE, fill=np.inf),
    Variable("covariance_signal", "signal-noise term of the covariance, not clipped",
             "({power})^2", MATRIX, Average.COVARIANCE, follows_power=True),
    Variable("covariance", "covariance of the real part, with the signal-noise term",
             "({power})^2", MATRIX, Average.DERIVED, fill=np.inf, follows_power=True),
    Variable("covariance_imag", "covariance of the imaginary part",
             "({power})^2", MATRIX, Average.NEVER, fill=np.inf, follows_power=True),
    Variable("noise_correlation", "correlation under noise of two bandpowers this delay apart",
             "1", (Axis.SPECTRUM, Axis.LAG), Average.NOISE_MEAN, exports=Export.NONE),
    Variable("bin_correlation", "correlation between bins under noise alone",
             "1", MATRIX, Average.NOISE_CORRELATION),
    Variable("window", "window function: response of each row to the true power in each column",
             "1", MATRIX, Average.MEAN),
    Variable("window_theory", "response to P(k) at each k_theory",
             "1", (*PER_BIN, "k_theory"), Average.MEAN),
    Variable("window_parallel", "response to the power at |k_parallel| = k_theory",
             "1", (*PER_BIN, "k_theory"), Average.MEAN),
    Variable("window_perpendicular", "response to the power at each k_perpendicular_theory",
             "1", (Axis.SPECTRUM, "k_perpendicular_theory"), Average.MEAN),
)
_SKY = (
    Variable("signal_kept", "share of the sky's power that the operators in time pass",
             "1", PER_SPECTRUM, Average.MEAN, exports=Export.NONE),
    Variable("coherence_time", "time over which the sky stays coherent",
             "s", PER_SPECTRUM, Average.MEAN, exports=Export.NONE),
    Variable("redundancy_kept", "cross-baseline over same-baseline power of the sky",
             "1", PER_SPECTRUM, Average.MEAN, exports=Export.NONE, may_be_unknown=True),
    Variable("redundancy_kept_error", "error of redundancy_kept",
             "1", PER_SPECTRUM, Average.ERROR, exports=Export.NONE, may_be_unknown=True),
)
_NOISE = (
    Variable("t_sys_autos", "system temperature from autocorrelations",
             "{t_sys}", PER_BIN, Average.ROOT_MEAN_SQUARE, storage=Storage.SINGLE_COMPRESSED,
             may_be_unknown=True),
    Variable("t_sys_differences", "system temperature from differenced visibilities",
             "{t_sys}", PER_BIN, Average.ROOT_MEAN_SQUARE, storage=Storage.SINGLE_COMPRESSED,
             may_be_unknown=True),
    Variable("flag_fraction", "share of the samples that are flagged or missing",
             "1", PER_BIN, Average.MEAN, storage=Storage.SINGLE_COMPRESSED, may_be_unknown=True),
    Variable("noise_ratio", "noise variance in differences over that predicted by the autos",
             "1", PER_SPECTRUM, Average.MEAN, may_be_unknown=True),
    Variable("noise_excess", "noise variance at delays free of foregrounds, over that assumed",
             "1", PER_SPECTRUM, Average.MEAN, may_be_unknown=True),
    Variable("noise_excess_error", "relative error of noise_excess",
             "1", PER_SPECTRUM, Average.ERROR, may_be_unknown=True),
    Variable("redundancy_mismatch", "share of the power lost in this baseline's pairs",
             "1", PER_SPECTRUM, Average.MEAN, may_be_unknown=True),
)
_RUN = (
    Variable("taper", "spectral taper",
             "1", PER_BIN, Average.NEVER),
    Variable("response", "variance of a visibility in a channel, per unit of flat power",
             "{response}", PER_BIN, Average.NEVER),
    Variable("julian_date", "Julian date of each split",
             "d", PER_BIN, Average.NEVER),
    Variable("split_lst", "local sidereal time of each split",
             "rad", PER_BIN, Average.NEVER),
    Variable("fringe_rate", "fringe rate",
             "mHz", PER_SPECTRUM, Average.NEVER),
    Variable("sky_profile", "share of the sky's power that the beam predicts at this rate",
             "1", PER_SPECTRUM, Average.NEVER),
    Variable("fringe_weight", "share of the power at this rate that the operators pass",
             "1", PER_SPECTRUM, Average.NEVER),
    Variable("fringe_power", "power of the group's mean, noise included, per fringe rate",
             "{power} / mHz", PER_BIN, Average.NEVER),
)
_NIGHTS = (
    Variable("night_flag_fraction", "share of the night's samples that are flagged or missing",
             "1", PER_BIN, Average.NEVER),
    Variable("night_noise_excess", "noise variance in the night's differences, over that assumed",
             "1", PER_BIN, Average.NEVER),
    Variable("night_noise_excess_error", "relative error of night_noise_excess",
             "1", PER_BIN, Average.NEVER),
    Variable("night_excess_power",
             "the night's own power over its noise at its worst high delays, less what all share",
             "1", PER_BIN, Average.NEVER),
    Variable("night_excess_power_error", "error of night_excess_power",
             "1", PER_BIN, Average.NEVER),
    Variable("night_gain", "amplitude of the night's foregrounds over that of the median night",
             "1", PER_BIN, Average.NEVER),
    Variable("night_gain_error", "error of night_gain",
             "1", PER_BIN, Average.NEVER),
    Variable("night_mismatch", "share of the foregrounds' power that differs from the median night",
             "1", PER_BIN, Average.NEVER),
    Variable("night_suspect", "whether a test names this night",
             "1", PER_BIN, Average.NEVER, fill=False, storage=Storage.BOOLEAN),
    Variable("sigma_high_delay", "noise error at one high delay, from the first nights",
             "{power}", PER_BIN, Average.NEVER),
    Variable("scatter_high_delay", "scatter of the power over high delays, from the first nights",
             "{power}", PER_BIN, Average.NEVER),
)
_COORDINATES = (
    _coordinate("night", "night, as the whole Julian date at its start", "d"),
    _coordinate("n_nights", "number of nights that are stacked", "1"),
    _coordinate("term", "term of the distribution", "1"),
    _coordinate("split", "split", "1"),
    _coordinate("pair", "pair of streams", "1"),
    _coordinate("k", "wavenumber at the centre of the bin", "h/Mpc"),
    _coordinate("k_2", "wavenumber of a matrix's columns", "h/Mpc"),
    _coordinate("k_low", "lower edge of the bin", "h/Mpc"),
    _coordinate("k_high", "upper edge of the bin", "h/Mpc"),
    _coordinate("delay_2", "delay of a matrix's columns", "ns"),
    _coordinate("rate", "bin of fringe rate", "1"),
    _coordinate("k_theory", "wavenumber of the true power", "h/Mpc"),
    _coordinate("k_perpendicular_theory",
                "wavenumber of the true power, across the line of sight", "h/Mpc"),
    _coordinate("delay", "delay", "ns"),
    _coordinate("k_parallel", "wavenumber along the line of sight", "h/Mpc"),
    _coordinate("k_perpendicular", "wavenumber across the line of sight", "h/Mpc"),
    _coordinate("frequency", "frequency", "Hz"),
    _coordinate("pol", "polarisation", "1"),
    _coordinate("group", "redundant group", "1"),
    _coordinate("baseline", "baseline, as first and second antenna", "1"),
    _coordinate("antenna", "antenna number", "1"),
    _coordinate("baselines", "baselines of the group", "1"),
    _coordinate("n_baselines", "number of baselines in the group", "1"),
    _coordinate("baseline_length", "baseline length", "m"),
    _coordinate("baseline_angle", "baseline angle, from east towards north", "deg"),
    _coordinate("baseline_east", "baseline vector, east", "m"),
    _coordinate("baseline_north", "baseline vector, north", "m"),
    _coordinate("baseline_up", "baseline vector, up", "m"),
    _coordinate("baseline_1", "baseline of the conjugated stream", "1"),
    _coordinate("baseline_2", "baseline of the other stream", "1"),
    _coordinate("split_1", "split of the conjugated stream", "1"),
    _coordinate("split_2", "split of the other stream", "1"),
    _coordinate("time", "Julian date of the first split", "d"),
    _coordinate("lst", "local sidereal time common to the splits", "rad"),
)
# fmt: on

#: This is the whole table, by the titles under which the manual lists it.
SECTIONS = {
    "Bandpowers and their errors": _BANDPOWERS,
    "Errors of single pairs": _PAIR_ERRORS,
    "Limits": _LIMITS,
    "Tests of the data": _TESTS,
    "Distributions": _DISTRIBUTIONS,
    "Covariances and windows": _MATRICES,
    "What a group sees and keeps of the sky": _SKY,
    "The level `noise`": _NOISE,
    "The levels `response`, `times` and `drift`": _RUN,
    "The levels `nights` and `integration`": _NIGHTS,
    "Coordinates": _COORDINATES,
}
VARIABLES = {entry.name: entry for entries in SECTIONS.values() for entry in entries}


def variable(name: str) -> Variable:
    """Return the table's entry for this name."""
    if name not in VARIABLES:
        raise LookupError(f"The variable {name!r} needs an entry in the table in {__name__}.")
    return VARIABLES[name]


def attributes(name: str, units: Units) -> Mapping[str, str]:
    """Return the NetCDF attributes of a variable in a run with these units."""
    entry = variable(name)
    return {
        "long_name": entry.long_name,
        "units": entry.units.format(power=units.power, t_sys=units.t_sys, response=units.response),
    }
