"""The public function that only fills flags."""

import warnings
from types import SimpleNamespace

import numpy as np
from numpy.typing import ArrayLike

from delayspec import _core
from delayspec._base.errors import InputError, check_positive
from delayspec._base.machine import thread_count
from delayspec._base.numeric import numeric
from delayspec._base.types import Array
from delayspec._estimator.arguments import checked_freqs
from delayspec._estimator.frequency_operator import check_half_width, foreground_filter


def inpaint(
    data: ArrayLike,
    freqs: ArrayLike,
    *,
    flags: ArrayLike,
    half_width: float,
    threads: int | None = None,
) -> Array:
    """Fill flagged channels with a model of foregrounds that is confined to low delays.

    With Q the inverse of the model's covariance, the flagged channels f follow from the others o
    as::

        x_f = −Q_ff⁻¹ Q_fo x_o

    The filled values hold the noise of their neighbours. To carry that through to the errors, pass
    the flagged data to `group_spectrum(inpaint=...)` instead.

    Parameters
    ----------
    data : complex array, shape (..., N)
        Visibilities in any unit, with frequency last. NaN counts as flagged.
    freqs : array, shape (N,)
        Up to 2048 evenly spaced frequencies in Hz.
    flags : bool array
        True where a sample is to be filled. It broadcasts against `data`, so each spectrum may have
        its own.
    half_width : float
        The largest `|delay|` of the model, in ns.
    threads : int, optional
        The number of threads. The default is `OMP_NUM_THREADS`, or else all usable CPUs. The result
        does not depend on it.

    Returns
    -------
    complex ndarray, shape (..., N)
        A filled copy of `data`, in double precision. It is NaN, with a warning, where a fill would
        have over ten times the noise of a measurement, and in the flags of a spectrum that is over
        half flagged.

    Examples
    --------
    >>> import numpy as np
    >>> import delayspec
    >>> freqs = 150e6 + 1e5 * np.arange(64)
    >>> source = np.exp(2j * np.pi * 50e-9 * freqs)
    >>> flags = np.arange(64) == 30
    >>> filled = delayspec.inpaint(np.where(flags, 0, source), freqs, flags=flags, half_width=200)
    >>> np.allclose(filled, source, atol=1e-3)
    True
    """
    frequencies = checked_freqs(freqs)
    width = check_positive("half_width", half_width)
    check_half_width("half_width", width, frequencies)
    values = numeric("data", data, "cfiu", "numbers")
    if values.shape[-1:] != frequencies.shape:
        raise InputError(f"data must end in {len(frequencies)} frequencies; got {values.shape}.")
    mask = numeric("flags", flags, "biu", "booleans").astype(bool, copy=False)
    try:
        mask = np.broadcast_to(mask, values.shape)
    except ValueError:
        raise InputError(
            f"flags of shape {mask.shape} does not broadcast against data {values.shape}."
        ) from None
    if isinstance(data, np.ma.MaskedArray):
        mask = mask | data.mask

    out, shape = np.empty(values.shape, complex), (-1, len(frequencies))
    precision = np.complex64 if values.dtype == np.complex64 else np.complex128
    rows = SimpleNamespace(
        data=np.require(values, precision, ["C", "A"]).reshape(shape),
        flags=np.ascontiguousarray(mask).reshape(shape),
    )
    model = foreground_filter(frequencies, width)
    if out.size == 0:
        return out
    if unfilled := _core.inpaint(rows, model, out.reshape(shape), thread_count(threads)):
        message = f"{unfilled} flagged samples lie in gaps too wide to fill; they are NaN."
        warnings.warn(message, RuntimeWarning, stacklevel=2)
    return out
