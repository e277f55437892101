"""`pair_spectra` against hera_pspec, from the extra [peers]."""

import contextlib
import io
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

import delayspec
from delayspec._input.uvdata import read_with_pyuvdata
from group_races import Workload
from timing import THREADS, Row, best_times

Baseline = tuple[int, int]


@dataclass
class Contest:
    """Two nights, with all ordered pairs of some redundant baselines in the first channels."""

    nights: Sequence[Any]
    baselines: Sequence[Baseline]
    channels: int
    pairs: str
    covariance: bool

    def __post_init__(self) -> None:
        def stacked(getter: Any) -> np.ndarray:
            rows = [[getter(night, *pair) for pair in self.baselines] for night in self.nights]
            return np.ascontiguousarray(np.array(rows)[..., : self.channels])

        def variance(night: Any, a: int, b: int) -> np.ndarray:
            autos = np.abs(night.get_data(a, a, "xx") * night.get_data(b, b, "xx"))
            exposure = night.integration_time[0] * np.maximum(night.get_nsamples(a, b, "xx"), 1e-9)
            return np.asarray(autos / (night.channel_width * exposure))

        self._data = stacked(lambda night, a, b: night.get_data(a, b, "xx"))
        self._flags = stacked(lambda night, a, b: night.get_flags(a, b, "xx"))
        self._variance = stacked(variance)

    def ours(self) -> xr.Dataset:
        return delayspec.pair_spectra(
            self._data,
            self.nights[0].freq_array[: self.channels],
            noise_variance=self._variance,
            flags=self._flags,
            pairs=self.pairs,
            covariance=self.covariance,
            threads=THREADS,
        )

    def race(self, work: str) -> Row:
        import hera_pspec

        ours = self.ours()
        first, second = ([self.baselines[i] for i in ours[f"baseline_{n}"].values] for n in (1, 2))
        results = []

        def theirs() -> None:
            spectra = data.pspec(
                first,
                second,
                (0, 1),
                ("xx", "xx"),
                spw_ranges=(0, self.channels),
                taper="blackman-harris",
                cov_model="foreground_dependent",
                store_cov=self.covariance,
                store_cov_diag=not self.covariance,
                store_window=False,
                allow_fft=True,
                verbose=False,
            )
            results.append(spectra)

        with warnings.catch_warnings(action="ignore"), contextlib.redirect_stdout(io.StringIO()):
            data = hera_pspec.PSpecData(dsets=[n.copy() for n in self.nights], wgts=[None, None])
            row = Row(
                work,
                "hera_pspec",
                *best_times(self.ours, rounds=200),
                *best_times(theirs, rounds=1),
            )
        self._check(ours, results[0])
        return row

    def _check(self, ours: xr.Dataset, theirs: Any) -> None:
        """Without a beam the two differ by one constant factor."""
        power = theirs.data_array[0][..., 0].real.reshape(ours.power.shape)
        scale = np.median(ours.power / power)
        np.testing.assert_allclose(
            power * scale / ours.sigma_qe_sn, ours.power / ours.sigma_qe_sn, 1e-4, 1e-4
        )
        if self.covariance:
            norm = np.outer(ours.sigma_qe_sn, ours.sigma_qe_sn)
            found = theirs.cov_array_real[0][0, ..., 0] * scale**2
            np.testing.assert_allclose(found / norm, ours.covariance[0, 0] / norm, 0, 1e-4)
        else:
            found = theirs.stats_array["foreground_dependent_diag"][0].real.reshape(power.shape)
            np.testing.assert_allclose(found * scale, ours.sigma_qe_sn, 1e-3)


def real_spectra() -> Iterator[Row]:
    from hera_pspec.data import DATA_PATH

    names = (f"zen.{night}.xx.LST.1.28828.uvOCRSA" for night in ("even", "odd"))
    nights = [read_with_pyuvdata(Path(DATA_PATH, name), "miriad") for name in names]
    baselines = [(37, 38), (38, 39), (51, 52), (52, 53), (53, 54)]
    contest = Contest(nights, baselines, 95, "cross-baseline", covariance=False)
    yield contest.race("`pair_spectra`, 200 HERA spectra of 95 channels")


def covariance() -> Iterator[Row]:
    nights = [
        delayspec.simulate.redundant_array(side=2, times=1, channels=180, night=n) for n in (0, 1)
    ]
    contest = Contest(nights, [(0, 1)], 180, "same-baseline", covariance=True)
    yield contest.race("one covariance of 180 channels")


def covariance_growth() -> Iterator[Row]:
    """A speed-up of one or more means growth no faster than N²."""

    def one(work: Workload) -> None:
        result = delayspec.pair_spectra(
            work.data, work.freqs, noise_variance=work.variance, covariance=True, threads=THREADS
        )
        diagonal = np.diag(result.covariance.values[0, 0])
        np.testing.assert_allclose(diagonal, result.sigma_qe_sn.values[0, 0] ** 2, 1e-9)

    small, large = best_times(
        *(partial(one, Workload.random(1, 1, n)) for n in (100, 1000)), rounds=30
    )
    yield Row("one covariance of 1000 channels", "100 × that of 100 channels", large, 100 * small)
