"""Averages over bins of delay and over groups, as mergeable sums.

A mode has the weight 1 / sigma_noise², which is the same at all delays of its group. Groups share
no baseline, so their covariances add.
"""

import numpy as np

from delayspec import _core
from delayspec._averages.bins import Assignment
from delayspec._distributions import laws
from delayspec._spectra import groups
from delayspec._spectra.bandpowers import Bandpowers, named_matrices, total_sigma
from delayspec._types import Arrays, Floats


def mode_weight(found: Bandpowers) -> float:
    return 1 / found.noise_variance if found.noise_variance > 0 else 1.0


def bin_sums(found: Bandpowers | None, assignment: Assignment, matrices: bool) -> Arrays:
    """One group's share. Without `matrices`, its entries need only cover the bins."""
    count, bins = assignment.count, assignment.bins
    shape = (count, count) if matrices else (count,)
    vectors = ("weight", "power", "power_imag", *["k_mean"] * (assignment.k is not None))
    sums: Arrays = {name: np.zeros(count) for name in vectors}
    sums |= {name: np.zeros(shape) for name in ("noise", "signal", *["window"] * matrices)}
    if found is None:
        return sums
    weight, used = mode_weight(found), bins >= 0

    def binned(values: Floats | float | None) -> Floats:
        assert values is not None
        return np.bincount(bins[used], np.broadcast_to(values, bins.shape)[used], count).astype(
            float
        )

    for name, values in zip(
        vectors, (1.0, found.power, found.power_imag, assignment.k), strict=False
    ):
        sums[name] += weight * binned(values)
    first, second = bins[found.entries.T]
    wanted = (first >= 0) & (second >= 0) if matrices else (first >= 0) & (first == second)
    cells = (first * count + second if matrices else first)[wanted]
    for name, diagonal, upper in (
        ("noise", found.noise_variance, found.noise),
        ("signal", found.signal_variance, found.signal),
    ):
        half = np.bincount(cells, upper[wanted], sums[name].size).reshape(shape)
        own = np.diag(binned(diagonal)) if matrices else binned(diagonal)
        sums[name] += weight**2 * (own + half + half.T)
    if matrices:
        assert found.window is not None
        cells = (bins[used, None] * count + assignment.columns).ravel()
        sums["window"] += weight * np.bincount(cells, found.window[used].ravel(), count**2).reshape(
            shape
        )
    return sums


def bin_sums_with_laws(
    group_sums: Arrays,
    found: Bandpowers | None,
    assignment: Assignment,
    matrices: bool,
    threads: int,
) -> Arrays:
    """`bin_sums`, and the law of each bin's sum."""
    sums = bin_sums(found, assignment, matrices)
    sums["law"] = laws.empty_bins(assignment.count)
    if found:
        variances = np.diag(sums["noise"]).copy() if matrices else sums["noise"]
        law, shape = groups.law_of(group_sums), groups.noise_shape(group_sums)
        _core.add_bin_laws(
            law, shape, assignment.bins, mode_weight(found), variances, sums["law"], threads
        )
    return sums


def finish(sums: Arrays) -> Arrays:
    """The averages. This is where the signal term is clipped."""
    empty = sums["weight"] == 0
    scale = 1 / np.where(empty, np.nan, sums["weight"])
    result: Arrays = {
        name: sums[name] * scale for name in ("power", "power_imag", "k_mean") if name in sums
    }
    scales = np.outer(scale, scale) if "window" in sums else scale**2
    noise, signal = np.nan_to_num(sums["noise"] * scales, nan=np.inf), sums["signal"] * scales
    if "window" in sums:
        result |= named_matrices(noise, signal, sums["window"] * scale[:, None])
        filled = np.ix_(~empty, ~empty)
        result["covariance"][filled] = _positive(result["covariance"][filled], noise[filled])
        noise, signal = np.diag(noise), np.diag(signal).copy()
    errors = {"sigma_noise": np.sqrt(noise), "sigma": total_sigma(noise, signal)}
    return result | errors | {"signal_variance": signal}


def delta_sq_factor(k: Floats) -> Floats:
    return k**3 / (2 * np.pi**2)


def finish_spherical(sums: Arrays, k: Floats) -> Arrays:
    result, factor = finish(sums), delta_sq_factor(k)
    return result | {
        "delta_sq": factor * result["power"],
        "delta_sq_sigma": factor * result["sigma"],
    }


def spherical_limits(sums: Arrays, k: Floats, confidence: float) -> Arrays:
    found = []
    for law, power, weight in zip(sums["law"], sums["power"], sums["weight"], strict=True):
        scale = 1 / weight if weight > 0 else 0
        found.append(laws.limits(laws.scaled(law, scale), np.array([power * scale]), confidence, 1))
    result = {name: np.concatenate([limits[name] for limits in found]) for name in found[0]}
    return result | {"delta_sq_upper_limit": delta_sq_factor(k) * result["upper_limit"]}


def _positive(covariance: Floats, noise: Floats) -> Floats:
    """A covariance that a likelihood can invert, with the same diagonal.

    The signal term is itself a noisy estimate. If it spoils the sum, drop its negative modes.
    """
    sigma = np.sqrt(np.diag(covariance))
    if not len(sigma) or not sigma.all():
        return covariance
    scales = np.outer(sigma, sigma)
    if np.linalg.eigvalsh(covariance / scales)[0] > 0:
        return covariance
    signal = (covariance - noise) / scales
    values, vectors = np.linalg.eigh(signal)
    clipped = (vectors * np.maximum(values, 0)) @ vectors.T
    shrink = np.sqrt(np.maximum(np.diag(signal), 0) / np.maximum(np.diag(clipped), 1e-300))
    return np.asarray(noise + clipped * np.outer(shrink, shrink) * scales)
