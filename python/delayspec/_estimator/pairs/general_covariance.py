"""The paper's covariance method in full generality."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from delayspec import _core
from delayspec._base.errors import InputError
from delayspec._base.machine import thread_count
from delayspec._estimator import arguments


def bandpower_covariance(
    freqs: ArrayLike,
    *,
    c_11: ArrayLike,
    c_22: ArrayLike,
    c_12: ArrayLike | None = None,
    u_11: ArrayLike | None = None,
    u_22: ArrayLike | None = None,
    u_12: ArrayLike | None = None,
    g_11: ArrayLike | None = None,
    g_22: ArrayLike | None = None,
    g_12: ArrayLike | None = None,
    weighting_1: ArrayLike | None = None,
    weighting_2: ArrayLike | None = None,
    taper: str | ArrayLike = "blackman-harris",
    threads: int | None = None,
) -> xr.Dataset:
    """Compute the covariance of bandpowers from the covariances of two streams of visibilities.

    This is the covariance method of Tan et al. (2021) in full generality, at a cost of O(N³) for N
    channels. With F the delay transform, T the taper, R a weighting and M the normalisation, the
    bandpower at the delay α is::

        P_α = M_α conj(F T R_1 x_1)_α (F T R_2 x_2)_α

    The streams x_1 and x_2 must be Gaussian with zero mean. A fixed sky is a mean and not a
    covariance, and `pair_spectra` treats it so.

    Parameters
    ----------
    freqs : array, shape (N,)
        Evenly spaced frequencies in Hz.
    c_11, c_22 : array, shape (N, N)
        The covariance `⟨x_p x_p†⟩` of each stream p, in (data unit)².
    c_12 : array of shape (N, N), optional
        The covariance `⟨x_1 x_2†⟩` between the streams. The default is zero.
    u_11, u_22, u_12 : array of shape (N, N), optional
        The matrices `U_pq = ⟨x_p x_qᵀ⟩`, in (data unit)². The default is zero.
    g_11, g_22, g_12 : array of shape (N, N), optional
        The matrices `G_pq = ⟨conj(x_p) x_q†⟩`, in (data unit)². The default is conj(U).
    weighting_1, weighting_2 : array of shape (N, N), optional
        The matrices R. The default is the identity.
    taper : str or array of shape (N,)
        The taper T, as in `group_spectrum`.
    threads : int, optional
        The number of threads. The default is `OMP_NUM_THREADS`, or else all usable CPUs. The result
        does not depend on it.

    Returns
    -------
    xarray.Dataset
        `covariance` of the real parts and `covariance_imag` of the imaginary parts, in ((data
        unit)² Hz)². They lie along (delay, delay_2), in ns, and are NaN at a delay with no response
        to power.

    Examples
    --------
    >>> import numpy as np
    >>> import delayspec
    >>> freqs, white = 150e6 + 1e5 * np.arange(16), np.eye(16)
    >>> matrices = delayspec.bandpower_covariance(freqs, c_11=white, c_22=white)
    >>> print(f"{np.sqrt(matrices.covariance[0, 0]):.0f}")  # The channel width over √2.
    70711
    """
    frequencies = arguments.checked_freqs(freqs)
    band = arguments.band_without_beam(frequencies, taper)
    if c_11 is None or c_22 is None:
        raise InputError("Give both c_11 and c_22.")
    given = {"c_11": c_11, "c_22": c_22, "c_12": c_12, "u_11": u_11, "u_22": u_22, "u_12": u_12}
    given |= {"g_11": g_11, "g_22": g_22, "g_12": g_12}
    given |= {"weighting_1": weighting_1, "weighting_2": weighting_2}
    matrices = {
        name: arguments.checked_matrices(name, value, frequencies) for name, value in given.items()
    }
    for streams in ("11", "22", "12"):
        if matrices[f"g_{streams}"] is None and (u := matrices[f"u_{streams}"]) is not None:
            matrices[f"g_{streams}"] = u.conj()
    real, imag = np.empty((2, band.size, band.size))
    _core.general_covariance(matrices, band, real, imag, thread_count(threads))
    dims = ("delay", "delay_2")
    return arguments.dataset(
        {"covariance": (dims, real), "covariance_imag": (dims, imag)},
        arguments.delay_coordinates(band, matrices=True),
    )
