"""The public class for the distribution of a group's bandpower."""

import math

import numpy as np
from numpy.typing import ArrayLike

from delayspec._base.errors import InputError, check_choice, check_number
from delayspec._base.machine import thread_count
from delayspec._base.numeric import numeric
from delayspec._base.settings.options import WEIGHTS
from delayspec._base.types import Floats
from delayspec._distributions.frozen import Frozen
from delayspec._estimator.groups.estimator import GroupEstimator, GroupRecipe
from delayspec._estimator.streams import Streams
from delayspec._instrument.band import Band
from delayspec._instrument.pairing import pairing_in, resolve_pairing


class BandpowerDistribution(Frozen):
    """The distribution of a redundant group's bandpower, averaged over its pairs and times.

    It describes `power` of `group_spectrum` at one delay, which is a generalised chi-square. It
    allows for a fixed sky and for pairs that share baselines, at a cost linear in the baselines. It
    has the methods of a frozen `scipy.stats` distribution, which are listed under
    `SumOfLaplacians`.

    Parameters
    ----------
    noise_power : array, shape (split, baseline, time)
        The mean power of the noise in each baseline and split, in any unit of power. Two of them
        with the noise power N give a pair the error `sigma_qe_n` = N / √2. Infinity marks a flag.
    power : float
        The true power, in the same unit. It is the same in every sample, and cannot be negative.
    pairs, weights : str
        These are as in `group_spectrum`.

    Examples
    --------
    >>> import numpy as np
    >>> import delayspec
    >>> noise = delayspec.BandpowerDistribution(np.ones((2, 3, 12)))  # 6 pairs at 12 times.
    >>> print(f"{noise.std():.4f}")
    0.0833
    >>> bool(noise.sf(3 * noise.std()) > 0.00135)  # The tail is heavier than a Gaussian's.
    True
    """

    def __init__(
        self,
        noise_power: ArrayLike,
        *,
        power: float = 0.0,
        pairs: str = "auto",
        weights: str = "noise",
    ) -> None:
        noise = numeric("noise_power", noise_power, "fiu", "real numbers").astype(float)
        if noise.ndim != 3 or not noise.size or not (noise > 0).all():
            raise InputError("noise_power must be positive, and shaped (split, baseline, time).")
        self._power = check_number("power", power)
        if self._power < 0:
            raise InputError(f"The true power cannot be negative; got {power}.")
        splits, baselines, times = noise.shape
        recipe = GroupRecipe(
            pairing_in(resolve_pairing(pairs, splits, baselines), baselines),
            check_choice("weights", weights, WEIGHTS) == "noise",
            confidence=0.95,
        )
        # In a band of one channel with unit response, a stream's variance is its noise power.
        variance, band = np.ascontiguousarray(noise[..., None]), Band(*np.ones((3, 1)))
        streams = Streams(np.zeros(variance.shape, complex), variance, np.isinf(variance))
        estimator = GroupEstimator(band, recipe, splits, baselines)
        sums = estimator.zero_sums(times)
        estimator.add(sums, streams, None, thread_count())
        self._distribution = estimator.finish(sums, 1).bandpowers.distribution
        if not self._distribution.noise_variance:
            raise InputError("No pair has two streams of finite noise_power.")

    def __repr__(self) -> str:
        return f"<BandpowerDistribution of mean {self.mean():.6g}, std {self.std():.6g}>"

    def _at(self, quantity: str, points: Floats, exponentiate: bool) -> Floats:
        values = self._distribution.evaluate(self._power, quantity, points, thread_count())
        return np.exp(values) if exponentiate else values

    def _moments(self) -> tuple[float, float, float, float]:
        second, third, fourth = (self._distribution.cumulant(self._power, n) for n in (2, 3, 4))
        return self._power, math.sqrt(second), third / second**1.5, fourth / second**2
