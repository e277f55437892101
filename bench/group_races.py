"""`group_spectrum` against the same factorised sums in NumPy."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy.fft
import xarray as xr
from scipy.signal.windows import blackmanharris

import delayspec
from timing import THREADS, Row, best_times

WIDTH = 97656.25


@dataclass(frozen=True)
class Workload:
    data: np.ndarray
    freqs: np.ndarray
    variance: np.ndarray
    flags: np.ndarray

    @classmethod
    def random(cls, baselines: int, times: int, channels: int) -> "Workload":
        rng, shape = np.random.default_rng(0), (2, baselines, times, channels)
        variance = 1 + rng.random(shape, np.float32)
        data = rng.standard_normal((*shape, 2), np.float32).view(np.complex64)[..., 0]
        data = data * np.sqrt(variance / 2) + np.float32(3)
        freqs = 150e6 + WIDTH * np.arange(channels)
        return cls(data, freqs, variance, rng.random(shape, np.float32) < 0.02)

    def ours(self, threads: int = THREADS) -> xr.Dataset:
        return delayspec.group_spectrum(
            self.data, self.freqs, noise_variance=self.variance, flags=self.flags, threads=threads
        )

    def in_numpy(self) -> dict[str, np.ndarray]:
        """Cross-baseline pairs of two splits, in blocks of times that stay in the cache."""
        taper = blackmanharris(len(self.freqs))
        z = noise = 0.0
        total, signal = np.zeros(len(taper), complex), np.zeros(len(taper))
        step = max(1, 2**18 // self.data[:, :, 0].size)
        for first in range(0, self.data.shape[2], step):
            block = np.s_[:, :, first : first + step]
            r = taper * ~self.flags[block]
            squares = r * r
            n = np.einsum("sbtc,sbtc->sbt", squares, self.variance[block])
            u = np.sqrt(squares.sum(axis=-1) / WIDTH) / n
            r *= u[..., None]
            y = scipy.fft.fft(r * self.data[block], overwrite_x=True, workers=THREADS)
            products = _cross_sum(y[0].conj(), y[1])
            total += products.sum(axis=0)
            z += _cross_sum(*r).sum() / WIDTH
            noise += _cross_sum(*(u * u * n)).sum()
            partners = (u.sum(axis=1, keepdims=True) - u)[::-1]
            signal += (n * (u * partners) ** 2).sum(axis=(0, 1)) / _cross_sum(*u) @ products.real
        sigma = np.sqrt((noise + np.maximum(signal, 0)) / 2) / z
        return {"power": np.fft.fftshift(total.real / z), "sigma": np.fft.fftshift(sigma)}

    def check(self) -> None:
        ours = self.ours()
        for name, values in self.in_numpy().items():
            np.testing.assert_allclose(ours[name], values, rtol=0, atol=1e-10 * values.max())


def _cross_sum(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Σ a_p b_q over p ≠ q along the first axis."""
    return a.sum(axis=0) * b.sum(axis=0) - np.einsum("b...,b...->...", a, b)


def against_numpy() -> Iterator[Row]:
    work = Workload.random(128, 400, 180)
    work.check()
    yield Row(
        "`group_spectrum`, 2 × 128 × 400 × 180", "NumPy", *best_times(work.ours, work.in_numpy)
    )
