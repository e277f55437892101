"""The public function for single pairs."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from delayspec._base.errors import InputError, check_choice, check_integer
from delayspec._base.machine import check_fits_in_memory, thread_count
from delayspec._base.settings.options import DEBIAS, DIFFERENCES, LARGEST_SEED, MOST_RESAMPLES
from delayspec._base.settings.values import switch
from delayspec._base.types import Arrays
from delayspec._estimator import arguments, bootstrap
from delayspec._estimator.frequency_operator import Operator
from delayspec._estimator.pairs.crossing import Matrices, PairCrosser
from delayspec._estimator.pairs.time_average import TimeAverage
from delayspec._estimator.streams import Scratch
from delayspec._instrument import pairing
from delayspec._instrument.band import check_matrix_size

_PAIR_COORDINATES = ("split_1", "baseline_1", "split_2", "baseline_2")
#: These error bars rest on the radiometer equation, which does not hold with dense matrices.
_RADIOMETER_ERROR_BARS = ("p_n", "p_sn", "p_sn_debiased")


def pair_spectra(
    data: ArrayLike,
    freqs: ArrayLike,
    *,
    noise_variance: ArrayLike | None = None,
    flags: ArrayLike | None = None,
    taper: str | ArrayLike = "blackman-harris",
    pairs: str = "auto",
    covariance: bool = False,
    inpaint: float | None = None,
    delay_filter: float | None = None,
    model_covariance: ArrayLike | None = None,
    max_flagged: float | None = None,
    weighting: ArrayLike | None = None,
    noise_covariance: ArrayLike | None = None,
    p_diff: str = "time",
    debias: str = "gaussian",
    average: bool = False,
    resamples: int = 500,
    seed: int = 0,
    threads: int | None = None,
) -> xr.Dataset:
    """Estimate the power of every pair and time, with the error bars of Tan et al. (2021).

    A stream is one baseline in one split. With y its tapered delay transform and M the
    normalisation, the power of the pair (a, b) of streams is::

        P = M conj(y_a) y_b

    Use `group_spectrum` to average over pairs. They share baselines, so adding these errors in
    quadrature gives too little.

    Parameters
    ----------
    data : complex array, shape (split, baseline, time, N)
        The visibilities of one redundant group in N channels, in any unit. Splits are sets of times
        with the same sky and independent noise. NaN counts as flagged.
    freqs : array, shape (N,)
        Evenly spaced frequencies in Hz.
    noise_variance : float or array, optional
        The variance `⟨|noise|²⟩` of each sample, in (data unit)². It broadcasts against `data`.
        Give either this or `noise_covariance`.
    flags, taper, pairs, inpaint, delay_filter, model_covariance, max_flagged
        These are as in `group_spectrum`.
    covariance : bool
        Add the covariances and the window between delays.
    weighting : array, optional
        A dense matrix R between channels, which acts after the flags and before the taper. It
        broadcasts to (split, baseline, time, N, N). The normalisation and errors are carried
        through it.
    noise_covariance : array, optional
        The covariance of the noise between channels, in (data unit)². It broadcasts like
        `weighting`.
    p_diff : {"time", "frequency", "none"}
        The axis along which visibilities are differenced for `p_diff`. Time differences need two
        splits and two baselines, or four splits. Frequency differences suppress `p_diff` at low
        delays, so that it is no error bar there.
    debias : {"gaussian", "laplacian"}
        The distribution of the noise power that the debiased errors assume.
    average : bool
        Average over time, as the paper does, and add a bootstrap error.
    resamples, seed : int
        The number of the bootstrap's resamples, and the seed from which they are drawn.
    threads : int, optional
        The number of threads. The default is `OMP_NUM_THREADS`, or else all usable CPUs. The result
        does not depend on it.

    Returns
    -------
    xarray.Dataset
        Its variables lie along (pair, time, delay), in (data unit)² Hz, with `delay` in ns. The
        coordinates `split_1`, `baseline_1`, `split_2` and `baseline_2` of each pair index `data`.

        - `power` and `power_imag` are the real and imaginary parts of P.
        - `sigma_qe_n` is the quadratic estimator's error under noise alone, and `sigma_qe_sn` adds
          the signal-noise term. `sigma_qe_sn_debiased` removes the noise that this counts twice.
        - `p_n`, `p_sn` and `p_sn_debiased` are the same from the radiometer equation. They are left
          out with `weighting` or `noise_covariance`.
        - `p_diff` is the power of differenced visibilities, which is one draw of the noise. It is
          left out with too few streams, with `noise_covariance`, or unless one `weighting` serves
          all spectra. The attribute `p_diff_note` then says why.
        - `covariance=True` adds `covariance_noise` and `covariance`, in the square of the unit, and
          `window`. They have the further dimension `delay_2`.
        - `average=True` removes the dimension `time`. It adds the bootstrap error `sigma_bs`, and
          `n_samples` along `pair`.

    Examples
    --------
    >>> import delayspec
    >>> data, freqs = delayspec.simulate.toy_model()
    >>> data.shape
    (2, 2, 20, 32)
    >>> dict(delayspec.pair_spectra(data, freqs, noise_variance=1).sizes)
    {'pair': 2, 'time': 20, 'delay': 32}
    """
    if (noise_variance is None) == (noise_covariance is None):
        raise InputError("Give either noise_variance or noise_covariance.")
    frequencies = arguments.checked_freqs(freqs)
    variance = 1.0 if noise_variance is None else noise_variance
    streams = arguments.checked_streams(data, frequencies, variance, flags)
    band = arguments.band_without_beam(frequencies, taper)
    splits, baselines, times, _ = streams.shape
    operator, weightings = arguments.checked_operator(
        band,
        frequencies,
        streams.shape[:3],
        inpaint=inpaint,
        delay_filter=delay_filter,
        model_covariance=model_covariance,
        weighting=weighting,
        max_flagged=max_flagged,
    )
    noise = arguments.checked_matrices(
        "noise_covariance", noise_covariance, frequencies, streams.shape[:3]
    )
    if noise_covariance is not None:
        arguments.check_covariance("noise_covariance", noise_covariance)
        operator = operator or Operator.of(band)
    chosen = pairing.resolve_pairing(pairs, splits, baselines)
    p_diff = check_choice("p_diff", p_diff, DIFFERENCES)
    debias = check_choice("debias", debias, DEBIAS)
    covariance, average = switch("covariance", covariance), switch("average", average)
    resamples = check_integer("resamples", resamples, 2, MOST_RESAMPLES)
    seed = check_integer("seed", seed, 0, LARGEST_SEED)
    threads = thread_count(threads)
    count, stored_times = pairing.pair_count(chosen, splits, baselines), 1 if average else times
    matrix_count = 4 * splits * baselines if operator else 0
    if covariance:
        check_matrix_size(band.size)
        matrix_count += 3 * count * stored_times
    check_fits_in_memory(
        8 * band.size * (10 * count * times + matrix_count * band.size),
        f"The spectra of {count} pairs at {times} times",
        "Pass fewer baselines or times, or use group_spectrum.",
    )
    why_no_p_diff = None
    if p_diff != "none" and (weightings is not None or noise is not None):
        why_no_p_diff = "it is not carried through dense matrices of each spectrum"
    elif p_diff == "time":
        crosses_baselines = chosen != "same-baseline" and baselines > 1
        why_no_p_diff = pairing.why_no_time_differences(splits, crosses_baselines)

    pair_list = pairing.list_pairs(chosen, splits, baselines)
    matrices = Matrices.zeros(count, stored_times, band.size) if covariance else None
    variables, left_out = PairCrosser(
        streams,
        operator or Operator.of(band),
        Scratch(),
        threads,
        p_diff="none" if why_no_p_diff else p_diff,
        covariance=covariance,
        weightings=weightings,
        noise=noise,
    ).cross(pair_list, debias, matrices)
    arguments.report_counts(left_out)

    # Without an operator, a sample has data at all delays or at none.
    counts = np.isfinite(variables["power"] if operator else variables["power"][..., :1])
    dims = ["pair", "time", "delay", "delay_2"]
    if average:
        counts = counts.sum(axis=1, keepdims=True)
        dims.remove("time")
        variables = _time_average(variables, bool(operator), debias, resamples, seed, threads)
    if matrices:
        variables |= {name: m[:, 0] if average else m for name, m in matrices.means(counts).items()}
    if weighting is not None or noise is not None:
        for name in _RADIOMETER_ERROR_BARS:
            del variables[name]
    result = arguments.dataset(
        {name: (tuple(dims[: values.ndim]), values) for name, values in variables.items()},
        arguments.delay_coordinates(band, matrices=covariance)
        | {name: (("pair",), pair_list[:, k]) for k, name in enumerate(_PAIR_COORDINATES)},
    )
    if why_no_p_diff:
        result.attrs["p_diff_note"] = f"p_diff is left out: {why_no_p_diff}."
    return result


def _time_average(
    samples: Arrays, counts_by_delay: bool, debias: str, resamples: int, seed: int, threads: int
) -> Arrays:
    pairs, times, delays = samples["power"].shape
    average = TimeAverage(delays, has_p_diff="p_diff" in samples, counts_by_delay=counts_by_delay)
    sums: Arrays = {name: np.zeros(shape) for name, shape in average.shapes(pairs, times).items()}
    average.add(sums, slice(None), samples, bootstrap.bootstrap_bins(times, seed), threads)
    return average.finish(sums, debias, resamples, seed, threads)
