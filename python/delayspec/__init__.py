"""21 cm delay power spectra with error bars that can be trusted."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

from delayspec._support.errors import InputError
from delayspec._version import __version__

if _TYPE_CHECKING:
    from delayspec import plot, simulate
    from delayspec._averages.linear import linear_average
    from delayspec._averages.of_results import (
        bin_delays,
        cylindrical_average,
        fold,
        spherical_average,
    )
    from delayspec._bandpowers.distribution import BandpowerDistribution
    from delayspec._bandpowers.group_spectrum import group_spectrum
    from delayspec._checks.null_test import null_test
    from delayspec._distributions.laplacians import SumOfLaplacians
    from delayspec._inference.combine import combine
    from delayspec._inference.compare import compare
    from delayspec._inference.decorrelate import decorrelate
    from delayspec._inference.likelihood import Likelihood
    from delayspec._pipeline.estimate import estimate
    from delayspec._result.reading import open_result
    from delayspec._spectra.general_covariance import bandpower_covariance
    from delayspec._spectra.inpaint import inpaint
    from delayspec._spectra.pair_spectra import pair_spectra

__all__ = [
    "BandpowerDistribution",
    "InputError",
    "Likelihood",
    "SumOfLaplacians",
    "__version__",
    "bandpower_covariance",
    "bin_delays",
    "combine",
    "compare",
    "cylindrical_average",
    "decorrelate",
    "estimate",
    "fold",
    "group_spectrum",
    "inpaint",
    "linear_average",
    "null_test",
    "open_result",
    "pair_spectra",
    "plot",
    "simulate",
    "spherical_average",
]

# Loaded on first use, since xarray, astropy and pyuvdata take seconds to import.
_HOMES = {
    "BandpowerDistribution": "_bandpowers.distribution",
    "SumOfLaplacians": "_distributions.laplacians",
    "null_test": "_checks.null_test",
    "bandpower_covariance": "_spectra.general_covariance",
    "linear_average": "_averages.linear",
    **dict.fromkeys(
        ("bin_delays", "cylindrical_average", "fold", "spherical_average"), "_averages.of_results"
    ),
    "Likelihood": "_inference.likelihood",
    "combine": "_inference.combine",
    "compare": "_inference.compare",
    "decorrelate": "_inference.decorrelate",
    "estimate": "_pipeline.estimate",
    "group_spectrum": "_bandpowers.group_spectrum",
    "inpaint": "_spectra.inpaint",
    "open_result": "_result.reading",
    "pair_spectra": "_spectra.pair_spectra",
}


def __getattr__(name: str) -> object:
    if name not in __all__:
        raise AttributeError(f"module 'delayspec' has no attribute {name!r}")
    module = _import_module(f"delayspec.{_HOMES.get(name, name)}")
    return getattr(module, name) if name in _HOMES else module


def __dir__() -> list[str]:
    return list(__all__)
