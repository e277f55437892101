"""Laws as arrays (row, node). cpp/include/delayspec/law.hpp defines what they mean."""

import math

import numpy as np

from delayspec import _core
from delayspec._types import Arrays, Floats

ROWS = ("noise_eigenvalue", "noise_weight", "signal_eigenvalue", "signal_weight")
#: A law of n nodes keeps its first 2n + 1 cumulants. Bins average much more, and need fewer.
GROUP_NODES, _BIN_NODES = 24, 12


def empty() -> Floats:
    return np.zeros((len(ROWS), GROUP_NODES))


def empty_bins(count: int) -> Floats:
    return np.zeros((count, len(ROWS), _BIN_NODES))


def scaled(law: Floats, factor: float) -> Floats:
    """The law of `factor` times the bandpower."""
    return np.asarray(law * np.array([[factor], [factor**2], [factor], [factor**2]]))


def add(first: Floats, second: Floats) -> Floats:
    """The laws of the sums of independent bandpowers."""
    total = first.copy()
    for index in np.ndindex(total.shape[:-2]):
        if second[index].any():
            _core.add_law(total[index], np.ascontiguousarray(second[index]))
    return total


def cumulant(law: Floats, power: float, order: int) -> float:
    """From the second on."""
    nodes, weights, signal_nodes, signal_weights = law
    noise = weights @ nodes ** (order - 2) / order
    return math.factorial(order) * float(
        noise + power * signal_weights @ signal_nodes ** (order - 2)
    )


def evaluate(law: Floats, power: float, quantity: str, points: Floats, threads: int) -> Floats:
    """`quantity` is "logpdf", "logcdf", "logsf", "ppf" or "isf"."""
    out = np.empty(len(points))
    _core.evaluate_law(law, power, quantity, np.ascontiguousarray(points), out, threads)
    return out


def limits(law: Floats, measured: Floats, confidence: float, threads: int) -> Arrays:
    if not law[1].any():  # No data, or no noise.
        return {
            "p_value": np.full(len(measured), np.nan),
            "upper_limit": np.full(len(measured), np.inf),
        }
    upper = np.empty(len(measured))
    _core.upper_limits(law, confidence, np.ascontiguousarray(measured), upper, threads)
    return {"p_value": np.exp(evaluate(law, 0, "logsf", measured, threads)), "upper_limit": upper}
