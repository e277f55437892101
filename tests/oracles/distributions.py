"""Distributions by their closed forms, in as many digits as those need."""

import functools

import mpmath
import numpy as np

from oracles.paper import stream_pairs


def exponential_sum(scales, points, digits=400):
    """Density and upper tail of Σ scale_j E_j at x ≥ 0, for unit exponentials: the paper's
    partial fractions. Equal scales are parted far below double precision."""
    with mpmath.workdps(digits + 20 * (len(scales) - len(set(scales)))):
        b = [mpmath.mpf(float(s)) * (1 + j * mpmath.mpf(10) ** -20) for j, s in enumerate(scales)]
        terms = [
            (bj, 1 / mpmath.fprod(1 - bi / bj for bi in b if bi is not bj)) for bj in b if bj > 0
        ]
        tails = [
            [(bj, c * mpmath.exp(-mpmath.mpf(float(x)) / bj)) for bj, c in terms] for x in points
        ]
        density = [mpmath.log(mpmath.fsum(t / bj for bj, t in tail)) for tail in tails]
        upper = [mpmath.log(mpmath.fsum(t for _, t in tail)) for tail in tails]
        return np.array(density, float), np.array(upper, float)


@functools.cache
def laplacian_sum(widths, points):
    """The logarithms of density and upper tail, from tuples."""
    scales = np.asarray(widths) / np.sqrt(2)
    return exponential_sum([*scales, *-scales], points)


def equal_laplacians(count, x):
    """The log density of the sum of `count` Laplacians of unit scale, as a finite series."""
    j = np.arange(count)
    terms = [
        mpmath.loggamma(count + k)
        - mpmath.loggamma(k + 1)
        - mpmath.loggamma(count - k)
        + (count - 1 - k) * mpmath.log(x)
        - k * mpmath.log(2)
        for k in j.tolist()
    ]
    total = mpmath.log(mpmath.fsum(map(mpmath.exp, terms)))
    return float(total - x - count * mpmath.log(2) - mpmath.loggamma(count))


def quadratic_form(noise_power, pairing, weights="noise"):
    """Eigenvalues of N^½ H N^½ at all times, and |δ|² per unit of true power."""
    splits, baselines, times = noise_power.shape
    values, offsets, z = [], [], 0
    for time in range(times):
        n = noise_power[..., time].ravel()
        u = 1 / n if weights == "noise" else np.ones_like(n)
        h = np.zeros((len(n), len(n)))
        for a, b in stream_pairs(splits, baselines, pairing):
            i, j = a[0] * baselines + a[1], b[0] * baselines + b[1]
            h[i, j] = h[j, i] = u[i] * u[j] / 2
        z += h.sum()
        eigenvalues, vectors = np.linalg.eigh(h * np.sqrt(np.outer(n, n)))
        values.append(eigenvalues)
        offsets.append((vectors.T @ n**-0.5) ** 2)
    return np.concatenate(values) / z, np.concatenate(offsets)


def by_fourier_integral(values, offsets, power, points):
    """Density and cdf from the characteristic function on the real line, by brute force."""
    sigma = np.sqrt(np.sum(values**2 * (1 + 2 * power * offsets)))
    t = (np.arange(20_000) + 0.5) * 0.05 / sigma
    z = 1j * t[:, None] * values
    characteristic = np.exp(np.sum(-np.log(1 - z) + z * power * offsets / (1 - z), axis=1))
    assert abs(characteristic[-1]) < 1e-11
    terms = characteristic * np.exp(-1j * np.outer(points, t)) * (t[1] - t[0]) / np.pi
    return terms.real.sum(axis=1), 0.5 - (terms.imag / t).sum(axis=1)
