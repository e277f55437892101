"""The spherical level as theorists take it: Δ², its covariance, and windows that act on Δ²."""

import json
from pathlib import Path

import numpy as np
import xarray as xr

from delayspec._averages.binning import delta_sq_factor, with_cosmic_variance
from delayspec._inference.spectra import Spectrum, of_result
from delayspec._support.errors import InputError
from delayspec._support.types import Arrays, Floats


def _spectra(result: xr.DataTree, band: int) -> dict[str, tuple[Spectrum, Floats]]:
    """By polarisation: the spectrum, and its total error at the measured power."""
    level = result.children[f"band{band}"].children["spherical"].to_dataset()
    if "window_theory" not in level and "window" not in level:
        raise InputError("This format needs the windows. Run again with --windows beam.")
    errors = with_cosmic_variance(level) * delta_sq_factor(level["k"].values)
    pols = level["pol"].values.tolist()
    return {
        pol: (of_result(result, band, pol), error) for pol, error in zip(pols, errors, strict=True)
    }


def uvpspec_arrays(result: xr.DataTree, band: int) -> Arrays:
    """Each as (1, ..., pol). As in HERA's files, bins that must not be used are zero."""
    found: dict[str, list[Floats]] = {}
    for spectrum, error in _spectra(result, band).values():
        usable, k, fine = spectrum.usable, spectrum.k, spectrum.k_model
        both = np.outer(usable, usable)
        # A model is known only at the file's k. Its P is taken as linear between them.
        between = np.array([np.interp(fine, k, row) for row in np.eye(len(k))]).T
        between *= delta_sq_factor(fine)[:, None] / delta_sq_factor(k)
        covariance = np.where(both, spectrum.correlation * np.outer(error, error), 0)
        for name, values in {
            "data": np.where(usable, spectrum.delta_sq, 0) + 0j,
            "cov_real": covariance,
            "cov_imag": covariance,
            "window_function": np.where(usable[:, None], spectrum.window @ between, 0),
            "stats_P_N": np.where(usable, spectrum.sigma, 0) + 0j,
            "stats_P_SN": np.where(usable, error, 0) + 0j,
            "wgt": np.ones((result[f"band{band}/noise"].sizes["frequency"], 2)),
            **dict.fromkeys(("integration", "nsample"), np.ones(())),
        }.items():
            found.setdefault(name, []).append(values)
    return {name: np.stack(values, axis=-1)[None] for name, values in found.items()}


def write_arrays(result: xr.DataTree, level: str, path: Path) -> None:
    """For 21CMMC, whose k is in 1/Mpc. Bins that must not be used are left out."""
    arrays: Arrays = {}
    for band in range(len(result.children)):
        spectra = _spectra(result, band)
        h = json.loads(result.attrs["cosmology"])["H0"] / 100
        for pol, (found, error) in spectra.items():
            name = f"band{band}" + f"_{pol}" * (len(spectra) > 1)
            arrays |= {
                f"{name}_redshift": np.asarray(found.redshift),
                f"{name}_k": h * found.k[found.usable],
                f"{name}_delta_sq": found.delta_sq[found.usable],
                f"{name}_variance": error[found.usable] ** 2,
                f"{name}_k_window": h * found.k_model,
                f"{name}_window": found.window[found.usable],
            }
    with path.open("wb") as file:
        np.savez(file, allow_pickle=False, **arrays)
