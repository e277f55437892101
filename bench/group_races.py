"""`group_spectrum` against NumPy, a bare FFT, and itself on one thread."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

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

    def in_numpy(self, step: int | None = None) -> dict[str, np.ndarray]:
        """The same sums, by default in blocks of times that stay in the cache."""
        taper = blackmanharris(len(self.freqs))
        z = noise = 0.0
        total, signal = np.zeros(len(taper), complex), np.zeros(len(taper))
        step = step or max(1, 2**18 // self.data[:, :, 0].size)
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
            overlap = _cross_sum(*r).sum(axis=-1)
            z += overlap.sum() / WIDTH
            noise += _cross_sum(*(u * u * n)).sum()
            partners = (r.sum(axis=1, keepdims=True) - r if r.shape[1] > 1 else r)[::-1]
            reach = np.einsum("sbtc,sbtc->sbt", partners, partners)
            signal += (n * u * u * reach).sum(axis=(0, 1)) / overlap @ products.real
        sigma = np.sqrt((noise + np.maximum(signal, 0)) / 2) / z
        return {"power": np.fft.fftshift(total.real / z), "sigma": np.fft.fftshift(sigma)}

    def in_numpy_at_once(self) -> dict[str, np.ndarray]:
        return self.in_numpy(self.data.shape[2])

    def check(self) -> None:
        ours = self.ours()
        for name, values in self.in_numpy().items():
            np.testing.assert_allclose(ours[name], values, rtol=0, atol=1e-10 * values.max())


def _cross_sum(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Σ a_p b_q over p ≠ q along the first axis, or a b for a single baseline."""
    if len(a) == 1:
        return a[0] * b[0]
    return a.sum(axis=0) * b.sum(axis=0) - np.einsum("b...,b...->...", a, b)


def _name(work: Workload) -> str:
    return "`group_spectrum`, " + " × ".join(map(str, work.data.shape))


def _against_fft(work: Workload) -> Row:
    import ducc0

    data = work.data.astype(complex)
    transform = partial(ducc0.fft.c2c, data, axes=(3,), out=data.copy(), nthreads=THREADS)
    return Row(_name(work), "ducc0's bare complex128 FFT", *best_times(work.ours, transform))


def _against_one_thread(work: Workload) -> Row:
    return Row(_name(work), "one thread", *best_times(work.ours, partial(work.ours, 1), rounds=15))


def headline() -> Iterator[Row]:
    work = Workload.random(128, 400, 180)
    work.check()
    for name, theirs in (
        ("whole arrays", work.in_numpy_at_once),
        ("cache-sized blocks", work.in_numpy),
    ):
        yield Row(_name(work), f"the same sums in NumPy, on {name}", *best_times(work.ours, theirs))
    yield _against_fft(work)
    yield _against_one_thread(work)


def other_shapes() -> Iterator[Row]:
    for shape in ((128, 400, 181), (16, 64, 8192), (1, 40_000, 180)):
        work = Workload.random(*shape)
        work.check()
        yield _against_one_thread(work) if shape[0] == 1 else _against_fft(work)


def papers_workload() -> Iterator[Row]:
    """23 baselines make 253 unordered pairs."""
    work = Workload.random(23, 30, 180)
    arrays = {"noise_variance": work.variance[:1], "threads": THREADS}
    pairs = partial(delayspec.pair_spectra, work.data[:1], work.freqs, **arrays)
    group = partial(
        delayspec.group_spectrum, work.data[:1], work.freqs, weights="uniform", **arrays
    )
    mean = pairs().power.mean(("pair", "time"))
    np.testing.assert_allclose(group().power, mean, rtol=0, atol=1e-10 * float(mean.max()))
    for name, function in (("pair_spectra", pairs), ("group_spectrum", group)):
        yield Row(f"`{name}`, 253 pairs × 30 times × 180 channels", "", *best_times(function), None)
