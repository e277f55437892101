"""The tests' view of a finished result, for `combine` and for figures."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from delayspec._averages.of_results import k_bins_of
from delayspec._base.statistics import known_median
from delayspec._distributions.distribution import Distribution
from delayspec._verdict.halves import Crossing, Halves, delay_bins
from delayspec._verdict.ripples import Ripples
from delayspec._verdict.spectrum_tests import Reflections, Spectrum

#: `Halves` needs these variables of the level `groups`. Files of format 1 lack some.
_NEEDED = (
    *("power", "power_imag", "sigma_noise"),
    *("signal_coupling", "noise_correlation", "noise_scatter"),
)


def spectrum_of(
    name: str, levels: Mapping[str, xr.Dataset], options: Mapping[str, Any]
) -> Spectrum | None:
    """Return what the tests need from the levels of one band and pol, if the result holds it."""
    groups, spherical = levels["groups"], levels.get("spherical")
    if any(variable not in groups for variable in _NEEDED):
        return None
    if spherical is None:
        bins = delay_bins(groups["delay"].values, groups["baseline_length"].values)
    else:
        bins = k_bins_of(levels, options)
    attrs = groups.attrs
    crossing = Crossing(attrs["pairs"], int(attrs["splits"]), groups["n_baselines"].values)
    halves = Halves(bins, crossing, in_k=spherical is not None)
    halves.add_spectra(slice(None), {variable: groups[variable].values for variable in _NEEDED})
    halves.add_distributions(slice(None), Distribution.from_level(levels["law"]))
    return Spectrum(
        name,
        halves,
        known_median(np.asarray(levels["noise"].get("noise_excess", np.nan))),
        None if spherical is None else spherical["p_value"].values,
        _reflections(levels),
    )


def _reflections(levels: Mapping[str, xr.Dataset]) -> Reflections | None:
    if "reflection_power" not in levels.get("spherical", {}):
        return None
    power = levels["spherical"]["reflection_power"].values
    if "auto_ripple" not in levels.get("autos", {}) or np.isnan(power).all():
        return None
    autos = levels["autos"]
    ripples = Ripples(autos["antenna"].values, autos["delay"].values, autos["auto_ripple"].values)
    return Reflections(ripples, power, *np.zeros((2, len(power))))
