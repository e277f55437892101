"""Bins that noise does not explain."""

import numpy as np

from delayspec._types import Flags, Floats

#: The chance of a 3σ Gaussian excess, here shared among the bins.
_CHANCE = 0.00135


def outliers(p_values: Floats) -> tuple[Flags, Flags]:
    """Which bins lie far above zero, and which far below. Those without data do neither."""
    threshold = _CHANCE / max(np.isfinite(p_values).sum(), 1)
    return p_values < threshold, p_values > 1 - threshold
