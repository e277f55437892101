"""Summaries of values that may be missing."""

import numpy as np

from delayspec._base.types import Floats


def quick_median(values: Floats) -> float:
    """Return the median of a row without NaN. On short rows this is quicker than np.median."""
    ordered = np.sort(values)
    return float(ordered[(len(values) - 1) // 2] + ordered[len(values) // 2]) / 2


def known_median(values: Floats) -> float | None:
    """Return the median of the values that are not NaN, or None if none is finite."""
    return float(np.nanmedian(values)) if np.isfinite(values).any() else None
