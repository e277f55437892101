"""The paper's general linear average."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from delayspec._averages.derived import with_derived
from delayspec._base.errors import InputError, check_choice
from delayspec._base.numeric import numeric
from delayspec._base.types import Floats
from delayspec._estimator.arguments import check_covariance
from delayspec._result.variables import VARIABLES, Units, attributes


def linear_average(
    level: xr.Dataset | xr.DataTree,
    dim: str,
    *,
    weights: str | ArrayLike = "uniform",
    covariance: ArrayLike | None = None,
) -> xr.Dataset:
    """Average the power along one dimension with weights of your choice, and carry its errors.

    This is the general linear average of Tan et al. (2021). For powers P with the covariance ε, a
    matrix Γ that sets the weights, and a column of ones D, it is::

        mean = K P,   variance = K ε Kᵀ,   K = [Dᵀ Γ⁻¹ D]⁻¹ Dᵀ Γ⁻¹

    Parameters
    ----------
    level : xarray.DataTree or xarray.Dataset
        A level that holds `power`, or what `pair_spectra` or `group_spectrum` returns. Entries
        without data are left out.
    dim : str
        The dimension to average, of length N. Entries along one such as "time" or "group" are taken
        as independent. For "delay" or "k", `level` must be made with `covariance=True`. Pairs and
        Stokes polarisations share noise, so for those you must give `covariance`.
    weights : "uniform", "inverse-covariance", or array of shape (N,) or (N, N)
        "uniform" gives the plain mean, and "inverse-covariance" takes the *noise* covariance as Γ.
        An array is Γ itself or its diagonal, so a larger value gives less weight. Γ must not depend
        on the measured power, since that loses signal. A variable that does, such as `p_sn` or
        `sigma`, is refused by its name.
    covariance : array of shape (N,) or (N, N), optional
        Your own ε or its diagonal, in the square of the power's unit. It replaces both of the
        level's errors.

    Returns
    -------
    xarray.Dataset
        It has the dimensions of `power` other than `dim`. `power`, `power_imag`, the noise error
        `sigma_noise` and the total error `sigma` are in the unit of the input's power.
        `signal_variance`, the unclipped signal-noise term of the variance, is in its square.

    Examples
    --------
    >>> import delayspec
    >>> data, freqs = delayspec.simulate.toy_model()
    >>> spectra = delayspec.pair_spectra(data, freqs, noise_variance=1)
    >>> average = delayspec.linear_average(spectra, "time", weights="inverse-covariance")
    >>> average.power.dims
    ('pair', 'delay')
    """
    data = level.to_dataset() if isinstance(level, xr.DataTree) else level
    if not isinstance(data, xr.Dataset) or "power" not in data or dim not in data["power"].dims:
        raise InputError(f"Pass a level whose power lies along {dim!r}.")
    _refuse_signal_loss(weights)
    power = data["power"].transpose(..., dim)
    has_data = np.isfinite(power.values)
    noise, signal = _errors(data, power, dim, covariance)
    dense = noise.ndim > power.ndim

    if not isinstance(weights, str):
        gamma = _along("weights", weights, power.shape[-1])
        dense_gamma = gamma.ndim == 2
    elif check_choice("weights", weights, ("uniform", "inverse-covariance")) == "uniform":
        gamma, dense_gamma = np.ones(power.shape[-1]), False
    else:
        _refuse_signal_loss(covariance)
        gamma, dense_gamma = noise, dense
    k = _dense_kernel(gamma, has_data) if dense_gamma else _diagonal_kernel(gamma, has_data)

    def propagated(errors: Floats) -> Floats:
        known = np.where(np.isfinite(errors), errors, 0)
        return np.asarray(np.einsum("...i,...ij,...j" if dense else "...i,...i,...i", k, known, k))

    empty = ~has_data.any(axis=-1)
    average = {
        name: np.where(empty, np.nan, np.nansum(k * data[name].transpose(*power.dims).values, -1))
        for name in ("power", "power_imag")
    }
    noise_variance = np.where(empty, np.inf, propagated(noise))
    average["sigma_noise"] = np.sqrt(noise_variance)
    average["signal_variance"] = propagated(signal)
    average = with_derived(average)
    units = Units(power.attrs.get("units", ""))
    return xr.Dataset(
        {name: (power.dims[:-1], average[name], attributes(name, units)) for name in average},
        {name: coord for name, coord in power.coords.items() if dim not in coord.dims},
        data.attrs,
    )


def _refuse_signal_loss(weights: object) -> None:
    name = weights if isinstance(weights, str) else getattr(weights, "name", None)
    if name in VARIABLES and VARIABLES[name].follows_power:
        raise InputError(
            f"Weights made from {name} cause signal loss: they depend on the measured power, so "
            "high values get less weight and the average comes out low. Use "
            "weights='inverse-covariance', or weights made from sigma_noise, sigma_qe_n or p_n."
        )


def _along(name: str, value: ArrayLike, size: int) -> Floats:
    array = numeric(name, value, "fiu", "real numbers").astype(float)
    if array.shape not in ((size,), (size, size)) or np.isnan(array).any():
        raise InputError(
            f"{name} must be ({size},) or ({size}, {size}) without NaN; got {array.shape}."
        )
    return array


def _errors(
    data: xr.Dataset, power: xr.DataArray, dim: str, covariance: ArrayLike | None
) -> tuple[Floats, Floats]:
    """Return the noise and signal variances, with a further axis if the entries correlate."""
    if covariance is not None:
        matrix = _along("covariance", covariance, power.shape[-1])
        if matrix.ndim == 1:
            matrix = np.diag(matrix)
        check_covariance("covariance", matrix)
        return matrix.reshape((1,) * (power.ndim - 1) + matrix.shape), np.zeros_like(matrix)
    if dim == "pair":
        raise InputError(
            "Pairs share baselines, so their errors are not independent. Use the groups level or "
            "group_spectrum, or give the covariance between the pairs."
        )
    if dim == "pol" and data.sizes[dim] > 1 and any(p.startswith("p") for p in data[dim].values):
        raise InputError(
            "Stokes products share noise with each other and with their feeds, so their errors "
            "are not independent. Average single feeds, or give the covariance between them."
        )
    if dim in ("delay", "k"):
        other = f"{dim}_2"
        if "covariance_noise" not in data:
            raise InputError(f"Averaging along {dim} needs a level made with covariance=True.")
        data = data.sel({other: data[dim].values}).transpose(*power.dims, other, ...)
        noise, total = data["covariance_noise"], data["covariance"]
        signal = data.get("covariance_signal")
    else:
        names = ("sigma_noise", "sigma") if "sigma" in data else ("sigma_qe_n", "sigma_qe_sn")
        data = data.transpose(*power.dims, ...)
        noise, total, signal = data[names[0]] ** 2, data[names[1]] ** 2, data.get("signal_variance")
    with np.errstate(invalid="ignore"):
        return noise.values, (total.values - noise.values if signal is None else signal.values)


def _diagonal_kernel(gamma: Floats, has_data: np.ndarray) -> Floats:
    """Return K for the diagonal `gamma` of Γ."""
    if (has_data & (gamma <= 0)).any():
        raise InputError("The diagonal of Γ must be positive.")
    inverse = np.where(has_data, 1 / np.where(has_data, gamma, 1), 0)
    return np.asarray(inverse / np.maximum(inverse.sum(axis=-1, keepdims=True), 1e-300))


def _dense_kernel(gamma: Floats, has_data: np.ndarray) -> Floats:
    """Return K for a whole Γ. If spectra share Γ, each pattern of gaps is solved only once."""
    shared = gamma.size == has_data.shape[-1] ** 2
    gammas = np.broadcast_to(gamma, (*has_data.shape, has_data.shape[-1]))
    kernel, solved = np.zeros(has_data.shape), {}
    for index in np.ndindex(has_data.shape[:-1]):
        used = has_data[index]
        key = used.tobytes() if shared else index
        if key not in solved:
            try:
                row = np.linalg.solve(gammas[index][np.ix_(used, used)].T, np.ones(used.sum()))
            except np.linalg.LinAlgError:
                row = np.zeros(1)
            if used.any() and not abs(row.sum()) > 0:
                raise InputError("Γ is singular, or its inverse sums to zero.")
            solved[key] = row / row.sum()
        kernel[index][used] = solved[key]
    return kernel
