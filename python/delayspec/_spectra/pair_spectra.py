"""The public function for single pairs."""

import xarray as xr
from numpy.typing import ArrayLike

from delayspec._errors import check_choice, check_integer
from delayspec._machine import check_fits_in_memory, thread_count
from delayspec._options import DEBIAS, DIFFERENCES, LARGEST_SEED, MOST_RESAMPLES
from delayspec._spectra import arguments, bootstrap, pairing
from delayspec._spectra import pairs as pair_level
from delayspec._spectra.streams import Scratch

_PAIR_COORDINATES = ("split_1", "baseline_1", "split_2", "baseline_2")


def pair_spectra(
    data: ArrayLike,
    freqs: ArrayLike,
    *,
    noise_variance: ArrayLike,
    flags: ArrayLike | None = None,
    taper: str | ArrayLike = "blackman-harris",
    pairs: str = "auto",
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
    frequencies = arguments.checked_freqs(freqs)
    streams = arguments.checked_streams(data, frequencies, noise_variance, flags)
    band = arguments.band_without_beam(frequencies, taper)
    splits, baselines, times, _ = streams.shape
    chosen = pairing.resolve_pairing(pairs, splits, baselines)
    p_diff = check_choice("p_diff", p_diff, DIFFERENCES)
    debias = check_choice("debias", debias, DEBIAS)
    resamples = check_integer("resamples", resamples, 2, MOST_RESAMPLES)
    seed = check_integer("seed", seed, 0, LARGEST_SEED)
    threads = thread_count(threads)
    count = pairing.pair_count(chosen, splits, baselines)
    check_fits_in_memory(
        count * times * band.size * 80,
        f"The spectra of {count} pairs at {times} times",
        "Pass fewer baselines or times, or use group_spectrum.",
    )

    pair_list = pairing.list_pairs(chosen, splits, baselines)
    spectra, rejects = pair_level.transform(streams, band, threads)
    arguments.report_rejects(rejects)
    variables = pair_level.cross(spectra, band, pair_list, debias, threads)
    reason = None
    if p_diff == "time":
        reason = pairing.why_no_time_differences(
            splits, chosen != "same-baseline" and baselines > 1
        )
    if p_diff != "none" and not reason:
        differences = pair_level.difference_streams(streams, p_diff, Scratch(), threads)
        variables["p_diff"] = pair_level.difference_power(
            pair_level.transform(differences, band, threads)[0],
            band,
            pair_level.difference_pairs(pair_list, p_diff, splits),
            threads,
        )

    dims: tuple[str, ...] = ("pair", "time", "delay")
    if average:
        dims = ("pair", "delay")
        sums = pair_level.empty_time_sums(
            count, bootstrap.cell_count(times), band, p_diff="p_diff" in variables
        )
        cells = bootstrap.time_cells(times, seed)
        pair_level.add_times(sums, slice(None), variables, cells, threads)
        variables = pair_level.time_averages(sums, debias, resamples, seed, threads)
    result = arguments.dataset(
        {name: (dims[: values.ndim], values) for name, values in variables.items()},
        {"delay": (("delay",), band.delays)}
        | {name: (("pair",), pair_list[:, k]) for k, name in enumerate(_PAIR_COORDINATES)},
    )
    if reason:
        result.attrs["p_diff_note"] = f"p_diff is left out: {reason}."
    return result
