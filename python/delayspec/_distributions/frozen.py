"""The methods of a frozen scipy.stats distribution, on top of two primitives."""

import math
from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from delayspec._base.errors import InputError
from delayspec._base.numeric import numeric
from delayspec._base.types import Floats


class Frozen(ABC):
    """A subclass gives `_at` and `_moments`, and gets all the other methods."""

    @abstractmethod
    def _at(self, quantity: str, points: Floats, exponentiate: bool) -> Floats:
        """Return the "logpdf", "logcdf", "logsf", "ppf" or "isf" at flat, contiguous points."""

    @abstractmethod
    def _moments(self) -> tuple[float, float, float, float]:
        """Return the mean, standard deviation, skewness and excess kurtosis."""

    def _call(self, quantity: str, points: ArrayLike, exponentiate: bool = False) -> Any:
        values = numeric("The argument", points, "fiub", "real numbers")
        flat = np.require(values.ravel(), float, ["C", "A"])
        return self._at(quantity, flat, exponentiate).reshape(values.shape)[()]

    def pdf(self, x: ArrayLike) -> Any:
        """Return the probability density.

        Parameters
        ----------
        x : float or array
            Values of the power, in the distribution's unit.

        Returns
        -------
        float or ndarray
            The density per unit of power, in the shape of `x`.

        Examples
        --------
        >>> import delayspec
        >>> noise = delayspec.SumOfLaplacians([1.0])
        >>> print(f"{noise.pdf(0):.4f}")
        0.7071
        """
        return self._call("logpdf", x, True)

    def logpdf(self, x: ArrayLike) -> Any:
        """Return the logarithm of the density, which stays finite where that underflows.

        Parameters
        ----------
        x : float or array
            Values of the power, in the distribution's unit.

        Returns
        -------
        float or ndarray
            The natural logarithm of `pdf`, in the shape of `x`.

        Examples
        --------
        >>> import delayspec
        >>> noise = delayspec.SumOfLaplacians([1.0])
        >>> print(f"{noise.logpdf(30):.4f}")
        -42.7730
        """
        return self._call("logpdf", x)

    def cdf(self, x: ArrayLike) -> Any:
        """Return the probability of a power of at most `x`.

        Parameters
        ----------
        x : float or array
            Values of the power, in the distribution's unit.

        Returns
        -------
        float or ndarray
            The probability, in the shape of `x`.

        Examples
        --------
        >>> import delayspec
        >>> noise = delayspec.SumOfLaplacians([1.0])
        >>> print(f"{noise.cdf(0):.4f}")
        0.5000
        """
        return self._call("logcdf", x, True)

    def logcdf(self, x: ArrayLike) -> Any:
        """Return the logarithm of the probability of a power of at most `x`.

        Parameters
        ----------
        x : float or array
            Values of the power, in the distribution's unit.

        Returns
        -------
        float or ndarray
            The natural logarithm of `cdf`, in the shape of `x`.

        Examples
        --------
        >>> import delayspec
        >>> noise = delayspec.SumOfLaplacians([1.0])
        >>> print(f"{noise.logcdf(-30):.4f}")
        -43.1196
        """
        return self._call("logcdf", x)

    def sf(self, x: ArrayLike) -> Any:
        """Return the probability of a power above `x`, which is the p-value of a measured `x`.

        Parameters
        ----------
        x : float or array
            Values of the power, in the distribution's unit.

        Returns
        -------
        float or ndarray
            The probability, in the shape of `x`.

        Examples
        --------
        >>> import delayspec
        >>> noise = delayspec.SumOfLaplacians([1.0])
        >>> print(f"{noise.sf(3):.4f}")
        0.0072
        """
        return self._call("logsf", x, True)

    def logsf(self, x: ArrayLike) -> Any:
        """Return the logarithm of the probability of a power above `x`.

        Parameters
        ----------
        x : float or array
            Values of the power, in the distribution's unit.

        Returns
        -------
        float or ndarray
            The natural logarithm of `sf`, in the shape of `x`.

        Examples
        --------
        >>> import delayspec
        >>> noise = delayspec.SumOfLaplacians([1.0])
        >>> print(f"{noise.logsf(30):.4f}")
        -43.1196
        """
        return self._call("logsf", x)

    def ppf(self, q: ArrayLike) -> Any:
        """Return the power below which the probability is `q`, which inverts `cdf`.

        Parameters
        ----------
        q : float or array
            Probabilities from 0 to 1.

        Returns
        -------
        float or ndarray
            The power, in the shape of `q`.

        Examples
        --------
        >>> import delayspec
        >>> noise = delayspec.SumOfLaplacians([1.0])
        >>> print(f"{noise.ppf(0.05):.4f}")
        -1.6282
        """
        return self._call("ppf", q)

    def isf(self, q: ArrayLike) -> Any:
        """Return the power above which the probability is `q`, which inverts `sf`.

        Parameters
        ----------
        q : float or array
            Probabilities from 0 to 1.

        Returns
        -------
        float or ndarray
            The power, in the shape of `q`.

        Examples
        --------
        >>> import delayspec
        >>> noise = delayspec.SumOfLaplacians([1.0])
        >>> print(f"{noise.isf(0.05):.4f}")
        1.6282
        """
        return self._call("isf", q)

    def rvs(self, size: int | tuple[int, ...] | None = None, random_state: Any = None) -> Any:
        """Draw random powers.

        Parameters
        ----------
        size : int or tuple of int, optional
            The shape of the draws. The default is a single one.
        random_state : int or numpy.random.Generator, optional
            A seed or a generator. By default the draws differ at each call.

        Returns
        -------
        float or ndarray
            The powers, in the shape `size`.

        Examples
        --------
        >>> import delayspec
        >>> noise = delayspec.SumOfLaplacians([1.0])
        >>> noise.rvs((2, 3), random_state=0).shape
        (2, 3)
        """
        uniform = np.random.default_rng(random_state).random(size)
        # The generator can give exactly zero, whose quantile is infinite.
        return self.ppf(np.maximum(uniform, 2.0**-54))

    def interval(self, confidence: ArrayLike) -> tuple[Any, Any]:
        """Return the range of power that holds a given probability, with equal tails.

        Parameters
        ----------
        confidence : float or array
            The probability, from 0 to 1.

        Returns
        -------
        tuple
            The lower and the upper end, each in the shape of `confidence`.

        Examples
        --------
        >>> import delayspec
        >>> noise = delayspec.SumOfLaplacians([1.0])
        >>> print("{:.4f} to {:.4f}".format(*noise.interval(0.9)))
        -1.6282 to 1.6282
        """
        tail = (1 - numeric("confidence", confidence, "fiu", "real numbers")) / 2
        if not ((tail >= 0) & (tail <= 0.5)).all():
            raise InputError("confidence must lie from 0 to 1.")
        return self.ppf(tail), self.isf(tail)

    def mean(self) -> float:
        """Return the mean, which is the true power.

        Returns
        -------
        float
            The mean, in the unit of power.

        Examples
        --------
        >>> import delayspec
        >>> noise = delayspec.SumOfLaplacians([1.0])
        >>> noise.mean()
        0.0
        """
        return self._moments()[0]

    def median(self) -> float:
        """Return the median.

        Returns
        -------
        float
            The power at which `cdf` is one half.

        Examples
        --------
        >>> import delayspec
        >>> noise = delayspec.SumOfLaplacians([1.0])
        >>> abs(noise.median()) < 1e-9
        True
        """
        return float(self.ppf(0.5))

    def std(self) -> float:
        """Return the standard deviation, which is the error bar.

        Returns
        -------
        float
            The standard deviation, in the unit of power.

        Examples
        --------
        >>> import delayspec
        >>> noise = delayspec.SumOfLaplacians([1.0])
        >>> noise.std()
        1.0
        """
        return self._moments()[1]

    def var(self) -> float:
        """Return the variance.

        Returns
        -------
        float
            The variance, in the square of the unit of power.

        Examples
        --------
        >>> import delayspec
        >>> noise = delayspec.SumOfLaplacians([1.0])
        >>> noise.var()
        1.0
        """
        return self.std() * self.std()

    def support(self) -> tuple[float, float]:
        """Return the range of possible values, which is the whole real line.

        Returns
        -------
        tuple of float
            Minus and plus infinity.

        Examples
        --------
        >>> import delayspec
        >>> noise = delayspec.SumOfLaplacians([1.0])
        >>> noise.support()
        (-inf, inf)
        """
        return -math.inf, math.inf

    def stats(self, moments: str = "mv") -> Any:
        """Return moments of the distribution.

        Parameters
        ----------
        moments : str
            Any of the letters "m" (mean), "v" (variance), "s" (skewness) and "k" (excess kurtosis).

        Returns
        -------
        float or tuple of float
            The moments that were named, always in the order "mvsk". A single one comes without a
            tuple.

        Examples
        --------
        >>> import delayspec
        >>> noise = delayspec.SumOfLaplacians([1.0])
        >>> noise.stats("vk")
        (1.0, 3.0)
        """
        if not moments or set(moments) - set("mvsk"):
            raise InputError(f"moments must be letters from 'mvsk'; got {moments!r}.")
        mean, _, skewness, kurtosis = self._moments()
        known = zip("mvsk", (mean, self.var(), skewness, kurtosis), strict=True)
        wanted = tuple(value for letter, value in known if letter in moments)
        return wanted if len(wanted) > 1 else wanted[0]
