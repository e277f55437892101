"""`SumOfLaplacians` against the paper's closed form."""

import os
from collections.abc import Iterator

import numpy as np

import delayspec
from timing import THREADS, Row, best_times


def closed_form(widths: np.ndarray, x: np.ndarray) -> np.ndarray:
    scales = widths / np.sqrt(2)
    gaps = 1 - (scales / scales[:, None]) ** 2 + np.eye(len(scales))
    total, size, term = np.zeros_like(x), np.abs(x), np.empty_like(x)
    for scale, product in zip(scales, gaps.prod(axis=1), strict=True):
        np.exp(np.multiply(size, -1 / scale, out=term), out=term)
        total += np.multiply(term, 1 / (2 * scale * product), out=term)
    return total


def against_closed_form() -> Iterator[Row]:
    os.environ["OMP_NUM_THREADS"] = str(THREADS)
    # Far enough apart that the closed form still works, and can check the answer.
    sigmas = np.geomspace(1, 30, 30)
    x = np.random.default_rng(0).uniform(-6, 6, 10**6) * np.linalg.norm(sigmas / 30)

    def ours() -> np.ndarray:
        return np.asarray(delayspec.SumOfLaplacians(sigmas).pdf(x))

    def theirs() -> np.ndarray:
        return closed_form(sigmas / 30, x)

    np.testing.assert_allclose(ours(), theirs(), rtol=1e-9)
    work = "`SumOfLaplacians.pdf`, 30 widths, 10⁶ points, with construction"
    yield Row(work, "the closed form in NumPy", *best_times(ours, theirs))
