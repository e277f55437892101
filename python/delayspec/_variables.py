"""The meaning and units of every variable in a result."""

from collections.abc import Mapping
from dataclasses import dataclass

_DESCRIPTIONS = {
    "power": ("power, real part", "{power}"),
    "power_imag": ("power, imaginary part", "{power}"),
    "p_diff": ("power of differenced visibilities: one draw of the noise", "{power}"),
    "p_n": ("noise error from the radiometer equation", "{power}"),
    "p_sn": ("signal and noise error from the radiometer equation", "{power}"),
    "p_sn_debiased": ("p_sn less its double-counted noise", "{power}"),
    "sigma_qe_n": ("noise error from the quadratic estimator", "{power}"),
    "sigma_qe_sn": ("signal and noise error from the quadratic estimator", "{power}"),
    "sigma_qe_sn_debiased": ("sigma_qe_sn less its double-counted noise", "{power}"),
    "sigma_bs": ("bootstrap error", "{power}"),
    "sigma_noise": ("error under noise alone", "{power}"),
    "sigma": ("error of the real part, with the signal-noise term", "{power}"),
    "sigma_imag": ("error of the imaginary part, with the signal-noise term", "{power}"),
    "signal_variance": ("signal-noise term of the variance, not clipped", "({power})^2"),
    "n_samples": ("number of pairs and times averaged", "1"),
    "t_sys_autos": ("system temperature from autocorrelations", "{t_sys}"),
    "t_sys_differences": ("system temperature from differenced visibilities", "{t_sys}"),
    "noise_ratio": ("noise variance in differences over that predicted by the autos", "1"),
    "delay": ("delay", "ns"),
    "k_parallel": ("wavenumber along the line of sight", "h/Mpc"),
    "k_perpendicular": ("wavenumber across the line of sight", "h/Mpc"),
    "frequency": ("frequency", "Hz"),
    "pol": ("polarisation", "1"),
    "group": ("redundant group", "1"),
    "baseline": ("baseline, as first and second antenna", "1"),
    "baselines": ("baselines of the group", "1"),
    "n_baselines": ("number of baselines in the group", "1"),
    "baseline_length": ("baseline length", "m"),
    "baseline_angle": ("baseline angle, from east towards north", "deg"),
    "baseline_east": ("baseline vector, east", "m"),
    "baseline_north": ("baseline vector, north", "m"),
    "baseline_up": ("baseline vector, up", "m"),
    "baseline_1": ("baseline of the conjugated stream", "1"),
    "baseline_2": ("baseline of the other stream", "1"),
    "split_1": ("split of the conjugated stream", "1"),
    "split_2": ("split of the other stream", "1"),
    "time": ("Julian date of the first split", "d"),
    "lst": ("local sidereal time common to the splits", "rad"),
}


@dataclass(frozen=True)
class Units:
    power: str = "(data unit)^2 Hz"
    t_sys: str = "data unit"


COSMOLOGICAL_UNITS = Units("mK^2 h^-3 Mpc^3", "K")


def attributes(name: str, units: Units) -> Mapping[str, str]:
    long_name, template = _DESCRIPTIONS[name]
    return {"long_name": long_name, "units": template.format(power=units.power, t_sys=units.t_sys)}
