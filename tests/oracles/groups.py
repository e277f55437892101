"""The group average as loops over every pair."""

import numpy as np

from oracles.paper import stream_pairs, window


class Time:
    """The streams of a case at one time."""

    def __init__(self, case, time, pairing, weights):
        self.kappa = 1 / (case.freqs[1] - case.freqs[0])
        # Whole turns are taken out exactly, or their rounding would leak foregrounds.
        channels = np.arange(len(case.freqs))
        turns = np.outer(channels - len(channels) // 2, channels) % len(channels) / len(channels)
        self.fourier = np.exp(-2j * np.pi * turns)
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

    def partners(self, stream, values, sign=1):
        later = sum(self.u[b] * values[b] for a, b in self.pairs if a == stream)
        return later + sign * sum(self.u[a] * values[a] for a, b in self.pairs if b == stream)

    def streams(self):
        return list(np.ndindex(self.n.shape))

    def coupling(self, sign=1):
        """Σ n u² times the variance that a white sky of unit power has in a stream's partners."""
        return sum(
            self.n[a] * self.u[a] ** 2 * np.sum(self.kappa * self.partners(a, self.r, sign) ** 2)
            for a in self.streams()
        )

    def reach(self):
        """Each stream's share of `coupling`, as an amplitude, by the rule for shared flags."""
        rough = {a: self.partners(a, self.g) for a in self.streams()}
        total = sum(self.n[a] * (self.u[a] * rough[a]) ** 2 for a in rough)
        return {a: rough[a] * np.sqrt(self.coupling() / total) if total else 0 for a in rough}

    def own_weight(self):
        """Z of this time, and what its power is divided by: more, if the pairs hardly overlap."""
        own = sum(self.weight(a, b) for a, b in self.pairs)
        return own, max(own, sum(self.u[a] * self.g[a] * r for a, r in self.reach().items()) / 4)


def times_of(case, pairing, weights):
    return [Time(case, time, pairing, weights) for time in range(case.data.shape[2])]


def group_average(case, pairing, weights):
    times = times_of(case, pairing, weights)
    z = sum(t.weight(a, b) for t in times for a, b in t.pairs)
    total = sum(t.product(a, b) for t in times for a, b in t.pairs)
    noise = sum((t.u[a] * t.u[b]) ** 2 * t.n[a] * t.n[b] for t in times for a, b in t.pairs)
    signal = {1: 0, -1: 0}
    for t in (t for t in times if t.coupling()):
        own, divisor = t.own_weight()
        power = (sum(t.product(a, b) for a, b in t.pairs) + (divisor - own) * total / z) / divisor
        for sign in signal:
            signal[sign] += power.real * t.coupling(sign)
    scale = 2 * z**2
    return {
        "power": total.real / z,
        "power_imag": total.imag / z,
        "sigma_noise": np.full(len(case.freqs), np.sqrt(noise / scale)),
        "sigma": np.sqrt((noise + np.maximum(signal[1], 0)) / scale),
        "sigma_imag": np.sqrt((noise + np.maximum(signal[-1], 0)) / scale),
        "signal_variance": signal[1] / scale,
        "signal_coupling": np.full(len(case.freqs), sum(t.coupling() for t in times) / scale),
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
    z, noise, signal, windows, borrowed = 0, 0, 0, 0, 0
    for t in times_of(case, pairing, weights):
        between = {
            a: t.fourier @ np.diag(t.r[a] ** 2 * t.v[a]) @ t.fourier.conj().T
            for a in np.ndindex(t.n.shape)
        }
        sky, (own, divisor) = 0, t.own_weight()
        for a, b in t.pairs:
            uu = t.u[a] * t.u[b]
            z += t.weight(a, b)
            noise += uu**2 * (between[a].conj() * between[b]).real
            sky += uu * (np.outer(t.y[a], t.y[b].conj()) + np.outer(t.y[b], t.y[a].conj())) / 2
            if t.weight(a, b) > 0:
                windows += t.weight(a, b) * window(case.freqs, np.diag(t.r[a]), np.diag(t.r[b]))
        for a, reach in t.reach().items() if divisor else ():
            signal += (t.u[a] * reach) ** 2 * (sky.conj() * between[a]).real / divisor
        borrowed += t.coupling() * (1 - own / divisor) if divisor else 0
    power = group_average(case, pairing, weights)["power"]
    amplitude = np.sqrt(np.maximum(power, 0))
    mean_sky = np.outer(amplitude, amplitude) * noise / noise[0, 0] + np.diag(np.minimum(power, 0))
    return noise / (2 * z**2), (signal + borrowed * mean_sky) / (2 * z**2), windows / z
