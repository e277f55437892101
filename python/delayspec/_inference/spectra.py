"""Spherical spectra as a likelihood needs them, from our results or from UVPSpec files."""

import ast
import logging
import os
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from delayspec._averages.binning import delta_sq_factor
from delayspec._distributions import laws
from delayspec._distributions.outliers import mask_of
from delayspec._input import polarisation
from delayspec._input.hdf5 import is_hdf5, open_hdf5
from delayspec._support.constants import HI_FREQUENCY, SPEED_OF_LIGHT
from delayspec._support.errors import InputError, listing
from delayspec._support.types import Flags, Floats

SPHERICAL_MARK = "Spherically averaged with hera_pspec"
DELTA_SQ_UNITS = "k^3 / (2pi^2)"
_LOG = logging.getLogger("delayspec")


@dataclass(frozen=True)
class BinLaws:
    """In units of each bin's noise error: its law (bin, row, node) and any law of the sky."""

    noise: Floats
    sky: Floats | None
    noise_scatter: Floats


@dataclass(frozen=True)
class Spectrum:
    """One band, in mK² and h/Mpc. `window` (k, k_model) takes a model's Δ² to the expected one."""

    redshift: float
    k: Floats
    delta_sq: Floats
    #: Under noise alone or, if there are no laws, whatever the file holds.
    sigma: Floats
    correlation: Floats
    k_model: Floats
    window: Floats
    usable: Flags
    laws: BinLaws | None = None


def choose_pol(names: list[str], pol: str | None, orientation: str | None = None) -> int:
    if pol is None and len(names) == 1:
        return 0
    codes = [polarisation.parse(name, orientation) for name in names]
    if pol is None or (code := polarisation.parse(pol, orientation)) not in codes:
        raise InputError(f"Choose one of {listing(names)} as pol: they see the same sky.")
    return codes.index(code)


def of_result(result: xr.DataTree, band: int, pol: str | None) -> Spectrum:
    levels = result.children[f"band{band}"].children
    if "spherical" not in levels:
        raise InputError("This result has no spherical level, which needs a run with --beam.")
    names = levels["spherical"].coords["pol"].values.tolist()
    index = choose_pol(names, pol, result.attrs.get("x_orientation") or None)
    data = levels["spherical"].to_dataset().isel(pol=index)
    k, factor = data["k"].values, delta_sq_factor(data["k"].values)
    if "window_theory" in data:
        k_model, window = data["k_theory"].values, data["window_theory"].values
    elif "window" in data:
        k_model, window = k, data["window"].values
    else:
        _LOG.warning("The result has no windows, so each bin is taken to see only its mean k.")
        k_model, window = np.where(np.isnan(data["k_mean"]), k, data["k_mean"]), np.eye(len(k))
    sigma, found = data["sigma_noise"].values, None
    if "spherical_law" in levels:
        correlation = data["bin_correlation"].values
        found = _laws(data, levels["spherical_law"].to_dataset().isel(pol=index))
    elif "covariance_noise" in data:
        _LOG.warning("The result is of format 1, so its law is taken as Gaussian noise alone.")
        with np.errstate(invalid="ignore"):
            correlation = data["covariance_noise"].values / np.outer(sigma, sigma)
    else:
        raise InputError("This result is of format 1 and has no covariance. Run it again.")
    return Spectrum(
        float(data.attrs["redshift"]),
        k,
        data["delta_sq"].values,
        factor * sigma,
        correlation,
        k_model,
        factor[:, None] * window / delta_sq_factor(k_model),
        ~mask_of(data),
        found,
    )


def _laws(data: xr.Dataset, law: xr.Dataset) -> BinLaws:
    rows = np.stack([law[name].values for name in laws.ROWS], axis=1)
    for row, coupling in zip(
        rows, (data["signal_coupling"] / data["sigma_noise"]).values, strict=True
    ):
        if row[1].any():
            row[...] = laws.with_variances(row, 1.0, coupling)
    sky = None
    if laws.SKY_ROWS[0] in law:
        sky = np.stack([law[name].values for name in laws.SKY_ROWS], axis=1)
        sky = np.concatenate([sky, 0 * sky], axis=1)
    return BinLaws(rows, sky, data["noise_scatter"].values)


def k_per_second(model: dict[str, float], freqs: Floats) -> tuple[float, float]:
    """The redshift of a band, and the h/Mpc of one second of delay, in hera_pspec's cosmology."""
    scale = HI_FREQUENCY / float(freqs.mean())
    rate = np.sqrt(model["Om_M"] * scale**3 + model["Om_k"] * scale**2 + model["Om_L"])
    return scale - 1, float(2 * np.pi * HI_FREQUENCY * rate / (SPEED_OF_LIGHT / 1e5 * scale**2))


def is_uvpspec(path: str | os.PathLike[str]) -> bool:
    if not (Path(path).is_file() and is_hdf5(Path(path))):
        return False
    with open_hdf5(Path(path)) as file:
        return "spw_dly_array" in file or "spw_dly_array" in file.attrs


def of_uvpspec(path: Path, pol: str | None) -> list[Spectrum]:
    try:
        with open_hdf5(path) as file:
            return list(_uvpspec_bands(file, path, pol))
    except (KeyError, OSError, SyntaxError) as error:
        raise InputError(f"{path} lacks what a likelihood needs, or is damaged: {error}") from None


def _uvpspec_bands(file: Any, path: Path, pol: str | None) -> Iterator[Spectrum]:
    def held(name: str) -> Any:
        value = file[name][()] if name in file else file.attrs[name]
        return value.decode() if isinstance(value, bytes) else value

    if SPHERICAL_MARK not in held("history") or len(held("blpair_array")) != 1:
        raise InputError(f"{path} is not one spherically averaged spectrum at one time.")
    if "cov_real_spw0" not in file or "window_function_spw0" not in file:
        raise InputError(f"{path} lacks the covariance or the windows that a likelihood needs.")
    units = held("norm_units")
    if "h^-3" not in units or held("vis_units") != "mK":
        raise InputError(f"{path} must be in mK and h/Mpc; it has {held('vis_units')} and {units}.")
    codes = held("polpair_array") // 100 - 20
    index = choose_pol([polarisation.NAMES[code] for code in codes], pol)
    for band in held("spw_array"):
        freqs = held("freq_array")[held("spw_freq_array") == band]
        redshift, slope = k_per_second(ast.literal_eval(held("cosmo")), freqs)
        k = slope * held("dly_array")[held("spw_dly_array") == band]
        values, covariance, window = (
            held(f"{name}_spw{band}")[0, ..., index].real
            for name in ("data", "cov_real", "window_function")
        )
        sigma, seen = np.sqrt(np.diag(covariance).clip(0)), k > 0
        usable = (sigma > 0) & np.isfinite(sigma + values) & seen
        with np.errstate(invalid="ignore", divide="ignore"):
            correlation = covariance / np.outer(sigma, sigma)
        factor, window = delta_sq_factor(k), window[:, seen]
        if DELTA_SQ_UNITS not in units:
            values, sigma, window = (
                factor * values,
                factor * sigma,
                factor[:, None] * window / factor[seen],
            )
        yield Spectrum(redshift, k, values, sigma, correlation, k[seen], window, usable)
