"""Other normalisations, as linear maps of stored bandpowers."""

import numpy as np
import xarray as xr

from delayspec._averages.derived import with_derived
from delayspec._averages.of_results import NEEDED
from delayspec._base.errors import InputError
from delayspec._base.types import Arrays, Floats
from delayspec._result.schema import Average, Units
from delayspec._result.variables import attributes, variable

#: Beyond this condition number, the map turns the covariance's own small errors into bandpowers.
_WORST_CONDITION = 1e4


def decorrelate(level: xr.Dataset | xr.DataTree, normalisation: str) -> xr.Dataset:
    """Renormalise bandpowers, so that they have narrower windows or uncorrelated noise.

    The new bandpowers are linear combinations of the old. Covariances and windows are carried
    along, and each window still sums to one. Limits are not carried, because the distributions of
    the new bandpowers are unknown. Bins that are too much alike are refused, so bin them first.

    Parameters
    ----------
    level : xarray.DataTree or xarray.Dataset
        A level from `groups` on, or what `group_spectrum` or an average over delays returns. It
        must be made with `covariance=True`, and hold all of its delays or k bins.
    normalisation : {"H^-1", "V^-1/2"}
        "H^-1" makes the window between bins the identity, at the price of larger errors. "V^-1/2"
        makes the noise covariance diagonal.

    Returns
    -------
    xarray.Dataset
        `power`, `power_imag`, `sigma_noise`, `sigma`, `signal_variance`, the three covariances and
        `window`, with the dimensions and units of `level`. It also has `window_theory` and
        `window_parallel` if `level` does, and along k it has `delta_sq` and `delta_sq_sigma` in
        mK². Bins without data stay empty.

    Examples
    --------
    >>> import numpy as np
    >>> import delayspec
    >>> data, freqs = delayspec.simulate.toy_model()
    >>> spectrum = delayspec.group_spectrum(data, freqs, noise_variance=1, covariance=True)
    >>> narrow = delayspec.decorrelate(delayspec.fold(spectrum, width=2), "H^-1")
    >>> np.allclose(narrow.window, np.eye(narrow.sizes["delay"]))
    True
    """
    data = level.to_dataset() if isinstance(level, xr.DataTree) else level
    kind = str(normalisation).replace(" ", "").upper()
    if kind not in ("H^-1", "V^-1/2"):
        raise InputError(f"The normalisation must be 'H^-1' or 'V^-1/2'; got {normalisation!r}.")
    if not isinstance(data, xr.Dataset) or any(name not in data for name in NEEDED):
        raise InputError("Pass a level from groups on, of a run with covariance=True.")
    dim = "k" if "k" in data.dims else "delay"
    if not np.array_equal(data[dim], data[f"{dim}_2"]):
        raise InputError("Pass all bins: the window needs them. Select from the result instead.")
    outer = [name for name in data["power"].dims if name != dim]
    data, shape = data.transpose(*outer, dim, ...), [data.sizes[name] for name in outer]
    names = [*NEEDED, *(name for name in ("window_theory", "window_parallel") if name in data)]
    arrays = {name: data[name].values for name in names}
    k = data["k"].values if dim == "k" else None
    spectra = [
        with_derived(_mapped({name: arrays[name][index] for name in names}, kind), k)
        for index in np.ndindex(*shape)
    ]

    units, result = Units(data["power"].attrs["units"]), xr.Dataset(attrs=data.attrs)
    for name, first in spectra[0].items():
        values = np.reshape([spectrum[name] for spectrum in spectra], (*shape, *first.shape))
        dims = variable(name).dims_in(tuple(map(str, data["power"].dims)))
        result[name] = (dims, values, attributes(name, units))
    coords = {name: c for name, c in data.coords.items() if set(c.dims) <= set(result.dims)}
    return result.assign_coords(coords).assign_attrs(normalisation=kind)


def _mapped(spectrum: Arrays, kind: str) -> Arrays:
    """Apply the matrix M: bandpowers and windows become M x, and covariances M C Mᵀ."""
    has_data = np.isfinite(spectrum["power"])
    both, matrix = np.ix_(has_data, has_data), np.zeros((0, 0))
    if has_data.any():
        matrix = _matrix(spectrum["window"][both], spectrum["covariance_noise"][both], kind)
        matrix /= (matrix @ spectrum["window"][has_data]).sum(axis=1, keepdims=True)
    mapped: Arrays = {}
    for name, values in spectrum.items():
        mapped[name] = np.full(values.shape, variable(name).fill)
        if variable(name).averages_as is Average.COVARIANCE:
            mapped[name][both] = matrix @ values[both] @ matrix.T
        else:
            mapped[name][has_data] = matrix @ values[has_data]
    mapped["sigma_noise"] = np.sqrt(np.diag(mapped["covariance_noise"]))
    mapped["signal_variance"] = np.diag(mapped["covariance_signal"])
    return mapped


def _matrix(window: Floats, noise: Floats, kind: str) -> Floats:
    """Return the matrix of this normalisation, before its rows are scaled."""
    sigma = np.sqrt(np.diag(noise))
    condition = np.linalg.cond(window if kind == "H^-1" else noise / np.outer(sigma, sigma))
    if not condition < _WORST_CONDITION:
        raise InputError(
            f"These bins are too much alike for {kind}: the condition number is {condition:.1e}. "
            "Bin first, with bin_delays, fold or wider k_bins, or use a milder taper."
        )
    if kind == "H^-1":
        return np.asarray(np.linalg.inv(window), float)
    # The unnormalised bandpowers are the stored ones over their noise variance.
    weights = sigma.min() ** 2 / sigma**2
    values, vectors = np.linalg.eigh(noise * np.outer(weights, weights))
    return np.asarray((vectors / np.sqrt(values)) @ vectors.T * weights)
