"""The group average as loops over every pair."""

import numpy as np

from oracles.paper import delays, stream_pairs, window


class Time:
    """The streams of a case at one time."""

    def __init__(self, case, time, pairing, weights):
        self.kappa = 1 / (case.freqs[1] - case.freqs[0])
        self.fourier = np.exp(
            -2j * np.pi * np.outer(delays(case.freqs), case.freqs - case.freqs[0])
        )
        self.r = case.taper * ~case.flags[:, :, time]
        self.v = case.variance[:, :, time].astype(float)
        self.y = (self.r * case.data[:, :, time]) @ self.fourier.T
        self.n = np.sum(self.r**2 * self.v, axis=-1)
        self.g = np.sqrt(np.sum(self.kappa * self.r**2, axis=-1))
        with np.errstate(divide="ignore", invalid="ignore"):
            self.u = np.where(self.g > 0, self.g / self.n if weights == "noise" else 1 / self.g, 0)
        self.pairs = list(stream_pairs(*self.n.shape, pairing))

    def weight(self, a, b):
        return self.u[a] * self.u[b] * self.kappa * (self.r[a] @ self.r[b])

    def product(self, a, b):
        return self.u[a] * self.u[b] * self.y[a].conj() * self.y[b]

    def partner_weight(self, stream, sign=1):
        later = sum(self.u[b] for a, b in self.pairs if a == stream)
        return later + sign * sum(self.u[a] for a, b in self.pairs if b == stream)


def times_of(case, pairing, weights):
    return [Time(case, time, pairing, weights) for time in range(case.data.shape[2])]


def group_average(case, pairing, weights):
    z, total, noise, signal = 0, 0, 0, {1: 0, -1: 0}
    for t in times_of(case, pairing, weights):
        z += sum(t.weight(a, b) for a, b in t.pairs)
        products = sum(t.product(a, b) for a, b in t.pairs)
        total += products
        noise += sum((t.u[a] * t.u[b]) ** 2 * t.n[a] * t.n[b] for a, b in t.pairs)
        if norm := sum(t.u[a] * t.u[b] for a, b in t.pairs):
            for sign in signal:
                coupling = sum(
                    t.n[a] * (t.u[a] * t.partner_weight(a, sign)) ** 2
                    for a in np.ndindex(t.n.shape)
                )
                signal[sign] += products.real / norm * coupling
    scale = 2 * z**2
    return {
        "power": total.real / z,
        "power_imag": total.imag / z,
        "sigma_noise": np.full(len(case.freqs), np.sqrt(noise / scale)),
        "sigma": np.sqrt((noise + np.maximum(signal[1], 0)) / scale),
        "sigma_imag": np.sqrt((noise + np.maximum(signal[-1], 0)) / scale),
        "signal_variance": signal[1] / scale,
    }


def bootstrap_times(case, pairing, weights, draws):
    times = times_of(case, pairing, weights)
    power = np.array([sum(t.product(a, b).real for a, b in t.pairs) for t in times])
    weight = np.array([sum(t.weight(a, b) for a, b in t.pairs) for t in times])
    return np.std([counts @ power / (counts @ weight) for counts in draws], axis=0)


def bootstrap_baselines(case, pairing, weights, draws):
    times, means = times_of(case, pairing, weights), []
    for counts in draws:
        terms = [
            (counts[a[1]] * (counts[b[1]] if a[1] != b[1] else 1), t, a, b)
            for t in times
            for a, b in t.pairs
        ]
        if weight := sum(copies * t.weight(a, b) for copies, t, a, b in terms):
            means.append(sum(copies * t.product(a, b).real for copies, t, a, b in terms) / weight)
    return np.std(means, axis=0)


def group_matrices(case, pairing, weights):
    """Noise and unclipped signal covariance, and the window."""
    z, noise, signal, windows = 0, 0, 0, 0
    for t in times_of(case, pairing, weights):
        between = {
            a: t.fourier @ np.diag(t.r[a] ** 2 * t.v[a]) @ t.fourier.conj().T
            for a in np.ndindex(t.n.shape)
        }
        sky, norm = 0, 0
        for a, b in (pair for pair in t.pairs if t.weight(*pair) > 0):
            uu = t.u[a] * t.u[b]
            z, norm = z + t.weight(a, b), norm + uu
            noise += uu**2 * (between[a].conj() * between[b]).real
            sky += uu * (np.outer(t.y[a], t.y[b].conj()) + np.outer(t.y[b], t.y[a].conj())) / 2
            windows += t.weight(a, b) * window(case.freqs, np.diag(t.r[a]), np.diag(t.r[b]))
        for a in between if norm else ():
            signal += (t.u[a] * t.partner_weight(a)) ** 2 * (sky.conj() * between[a]).real / norm
    return noise / (2 * z**2), signal / (2 * z**2), windows / z
