"""The distribution of one baseline pair's noise power, averaged over times."""

import math

import numpy as np
from numpy.typing import ArrayLike

from delayspec import _core
from delayspec._base.errors import InputError
from delayspec._base.machine import thread_count
from delayspec._base.numeric import numeric
from delayspec._base.types import Floats
from delayspec._distributions.frozen import Frozen

_MOST_TERMS = 1_000_000


class SumOfLaplacians(Frozen):
    """The distribution of one baseline pair's noise power, averaged over times.

    It is that of Σ w_i u_i, for independent Laplacians u_i of standard deviation σ_i. Pairs that
    share baselines are not independent, so use `BandpowerDistribution` for those. The methods are
    those of a frozen `scipy.stats` distribution, accurate to 1e-9 relative out to 40σ for any
    widths.

    Parameters
    ----------
    sigmas : array, shape (n,)
        Up to a million standard deviations, such as `sigma_qe_n` at each time, in any unit of
        power. Zero is allowed.
    weights : array of shape (n,), optional
        The weights w, which cannot be negative and are not normalised. The default is 1/n, which
        gives the mean.

    Examples
    --------
    >>> import delayspec
    >>> noise = delayspec.SumOfLaplacians([2.0, 2.0, 2.0, 2.0])
    >>> noise.std()
    1.0
    """

    def __init__(self, sigmas: ArrayLike, weights: ArrayLike | None = None) -> None:
        widths = _checked("sigmas", sigmas)
        factors = (
            np.full(len(widths), 1 / len(widths))
            if weights is None
            else _checked("weights", weights)
        )
        if len(factors) != len(widths):
            raise InputError(f"There are {len(widths)} sigmas but {len(factors)} weights.")
        with np.errstate(over="ignore"):
            self._widths = _checked("sigmas times weights", widths * factors)
        self._compiled = _core.SumOfLaplacians(self._widths) if self._widths.any() else None

    def __reduce__(self) -> tuple[type, tuple[Floats, Floats]]:
        return type(self), (self._widths, np.ones_like(self._widths))

    def __repr__(self) -> str:
        return f"<SumOfLaplacians of {len(self._widths)} terms, std {self.std():.6g}>"

    def _at(self, quantity: str, points: Floats, exponentiate: bool) -> Floats:
        if self._compiled is None:
            return _point_mass(quantity, points, exponentiate)
        out = np.empty_like(points)
        self._compiled.evaluate(quantity, exponentiate, points, out, thread_count())
        return out

    def _moments(self) -> tuple[float, float, float, float]:
        if not (widest := float(self._widths.max())):
            return 0.0, 0.0, math.nan, math.nan
        squares = (self._widths / widest) ** 2
        total = float(squares.sum())
        return 0.0, widest * math.sqrt(total), 0.0, 3 * float(squares @ squares) / total**2


def _checked(name: str, values: ArrayLike) -> Floats:
    """Return the values as an array of floats, or refuse them if they cannot be widths."""
    array = np.atleast_1d(numeric(name, values, "fiu", "real numbers"))
    if array.ndim != 1 or not 1 <= len(array) <= _MOST_TERMS:
        raise InputError(f"{name} must be 1 to {_MOST_TERMS:,} numbers; got shape {array.shape}.")
    if not (np.isfinite(array) & (array >= 0)).all():
        raise InputError(f"{name} must be finite and not negative.")
    return array.astype(float)


def _point_mass(quantity: str, points: Floats, exponentiate: bool) -> Floats:
    """Evaluate the distribution of a sum whose widths are all zero, so that it is always zero."""
    if quantity in ("ppf", "isf"):
        return np.where((points >= 0) & (points <= 1), 0.0, np.nan)
    inside = {"logpdf": points == 0, "logcdf": points >= 0, "logsf": points < 0}[quantity]
    values = np.where(inside, np.inf if quantity == "logpdf" else 0.0, -np.inf)
    return np.where(np.isnan(points), np.nan, np.exp(values) if exponentiate else values)
