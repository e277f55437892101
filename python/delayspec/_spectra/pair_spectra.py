"""The public function for single pairs."""

from dataclasses import replace

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from delayspec import _core
from delayspec._errors import InputError, check_choice, check_integer
from delayspec._machine import check_fits_in_memory, thread_count
from delayspec._option_values import switch
from delayspec._options import DEBIAS, DIFFERENCES, LARGEST_SEED, MOST_RESAMPLES
from delayspec._spectra import arguments, bootstrap, pairing
from delayspec._spectra import pairs as pair_level
from delayspec._spectra.streams import Band, Scratch, Streams, check_matrix_size
from delayspec._types import Array, Arrays, Integers

_PAIR_COORDINATES = ("split_1", "baseline_1", "split_2", "baseline_2")


def pair_spectra(
    data: ArrayLike,
    freqs: ArrayLike,
    *,
    noise_variance: ArrayLike | None = None,
    flags: ArrayLike | None = None,
    taper: str | ArrayLike = "blackman-harris",
    pairs: str = "auto",
    covariance: bool = False,
    weighting: ArrayLike | None = None,
    noise_covariance: ArrayLike | None = None,
    p_diff: str = "time",
    debias: str = "gaussian",
    average: bool = False,
    resamples: int = 500,
    seed: int = 0,
    threads: int | None = None,
) -> xr.Dataset:
    """P = M conj(y_a) y_b for every pair and time, with the error bars of Tan et al. (2021).

    `data`, `freqs`, `noise_variance`, `flags`, `taper`, `pairs` and `threads` are as in
    `group_spectrum`. Use that function to average over pairs: they share baselines, so adding
    these errors in quadrature gives too little.

    Parameters
    ----------
    covariance
        Add `covariance_noise`, `covariance` and `window`, with a further axis `delay_2`.
    weighting, noise_covariance
        Dense matrices between channels, which broadcast to (split, baseline, time, N, N). The
        weighting R acts after the flags and before the taper; `noise_covariance` stands in for
        `noise_variance`. Normalisation and errors are carried through both. `p_diff` and the
        radiometer's `p_n` and `p_sn` do not apply, and are left out.
    p_diff
        "time", "frequency" or "none". Time differences need two baselines or four splits;
        without them `p_diff` is left out, and the attribute `p_diff_note` says why. Frequency
        differences suppress `p_diff` at low delays, so that it is no error bar there.
    debias
        "gaussian" or "laplacian": the law assumed for the factor of the debiased forms.
    average, resamples, seed
        Average over time, as the paper does, and add the bootstrap error `sigma_bs`.

    Returns
    -------
    `power`, `power_imag`, `p_diff`, `p_n`, `p_sn`, `p_sn_debiased`, `sigma_qe_n`, `sigma_qe_sn`
    and `sigma_qe_sn_debiased` along (pair, time, delay), in (data unit)² Hz. The coordinates
    `split_1`, `baseline_1`, `split_2` and `baseline_2` index `data`.
    """
    if (noise_variance is None) == (noise_covariance is None):
        raise InputError("Give either noise_variance or noise_covariance.")
    frequencies = arguments.checked_freqs(freqs)
    variance = 1.0 if noise_variance is None else noise_variance
    streams = arguments.checked_streams(data, frequencies, variance, flags)
    band = arguments.band_without_beam(frequencies, taper)
    splits, baselines, times, _ = streams.shape
    operator = arguments.checked_matrices("weighting", weighting, frequencies, streams.shape[:3])
    noise = arguments.checked_matrices(
        "noise_covariance", noise_covariance, frequencies, streams.shape[:3]
    )
    if noise_covariance is not None:
        arguments.check_covariance("noise_covariance", noise_covariance)
    dense = operator is not None or noise is not None
    chosen = pairing.resolve_pairing(pairs, splits, baselines)
    p_diff = check_choice("p_diff", p_diff, DIFFERENCES)
    debias = check_choice("debias", debias, DEBIAS)
    covariance, average = switch("covariance", covariance), switch("average", average)
    resamples = check_integer("resamples", resamples, 2, MOST_RESAMPLES)
    seed = check_integer("seed", seed, 0, LARGEST_SEED)
    threads = thread_count(threads)
    count, stored_times = pairing.pair_count(chosen, splits, baselines), 1 if average else times
    if covariance:
        check_matrix_size(band.size)
    squares = 3 * covariance * count * stored_times + 4 * dense * splits * baselines
    check_fits_in_memory(
        8 * band.size * (10 * count * times + squares * band.size),
        f"The spectra of {count} pairs at {times} times",
        "Pass fewer baselines or times, or use group_spectrum.",
    )

    pair_list = pairing.list_pairs(chosen, splits, baselines)
    matrices = pair_level.Matrices.zeros(count, stored_times, band.size) if covariance else None
    if dense:
        variables, rejects = _dense(
            streams, band, operator, noise, pair_list, debias, matrices, threads
        )
        reason: str | None = "it is not carried through dense matrices"
    else:
        spectra, rejects = pair_level.transform(streams, band, threads, covariance=covariance)
        variables = pair_level.cross(spectra, band, pair_list, debias, threads)
        if matrices:
            _core.pair_covariance(spectra, band, pair_list, matrices, threads)
        different = chosen != "same-baseline" and baselines > 1
        reason = pairing.why_no_time_differences(splits, different) if p_diff == "time" else None
    arguments.report_rejects(rejects)
    if p_diff != "none" and not reason:
        variables["p_diff"] = _p_diff(
            streams, band, pair_list, p_diff, variables["sigma_qe_n"], threads
        )

    counts = np.isfinite(variables["power"][..., : None if dense else 1])
    if average:
        counts = counts.sum(axis=1, keepdims=True)
        variables = _time_average(variables, band, dense, debias, resamples, seed, threads)
    if matrices:
        variables |= {name: m[:, 0] if average else m for name, m in matrices.means(counts).items()}
    dims = ("pair", *["time"] * (not average), "delay", "delay_2")
    result = arguments.dataset(
        {
            name: (dims[: values.ndim], values)
            for name, values in variables.items()
            if not (dense and name.startswith(("p_n", "p_sn")))
        },
        arguments.delay_coordinates(band, matrices=covariance)
        | {name: (("pair",), pair_list[:, k]) for k, name in enumerate(_PAIR_COORDINATES)},
    )
    if reason and p_diff != "none":
        result.attrs["p_diff_note"] = f"p_diff is left out: {reason}."
    return result


def _dense(
    streams: Streams,
    band: Band,
    weighting: Array | None,
    noise: Array | None,
    pairs: Integers,
    debias: str,
    matrices: pair_level.Matrices | None,
    threads: int,
) -> tuple[Arrays, tuple[int, int, int]]:
    # Without a taper, the plain transform's weights mark the samples that can be used.
    plain, rejects = pair_level.transform(streams, replace(band, taper=np.ones(band.size)), threads)
    samples = pair_level.Samples.empty((len(pairs), *streams.shape[2:]), errors=True)
    factor = pair_level.DEBIAS_FACTORS[debias]
    _core.dense_pair_spectra(
        streams, plain.weight, band, weighting, noise, pairs, factor, samples, matrices, threads
    )
    return samples.variables(), rejects


def _p_diff(
    streams: Streams, band: Band, pairs: Integers, kind: str, sigma: Array, threads: int
) -> Array:
    differences = pair_level.difference_streams(streams, kind, Scratch(), threads)
    spectra, _ = pair_level.transform(differences, band, threads)
    crossed = pair_level.difference_pairs(pairs, kind, streams.shape[0])
    return pair_level.difference_power(spectra, band, crossed, sigma, threads)


def _time_average(
    samples: Arrays, band: Band, dense: bool, debias: str, resamples: int, seed: int, threads: int
) -> Arrays:
    pairs, times, _ = samples["power"].shape
    sums = pair_level.empty_time_sums(
        pairs,
        bootstrap.cell_count(times),
        band,
        p_diff="p_diff" in samples,
        covariance=False,
        by_delay=dense,
    )
    pair_level.add_times(sums, slice(None), samples, bootstrap.time_cells(times, seed), threads)
    return pair_level.time_averages(sums, debias, resamples, seed, threads)
