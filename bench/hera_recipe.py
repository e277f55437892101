"""HERA's recipe for one season file or its nights, by HERA's own packages from the extra [peers].

The filters in time are applied as matrices, which is their fastest route.
"""

import copy
import functools
import itertools
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np

SPLITS, AVERAGE, NOTCH = 4, 300.0, 0.01e-3
_STEPS = 100


@dataclass(frozen=True)
class Recipe:
    #: Ranges of channels.
    bands: list[tuple[int, int]]
    #: For each band: the top hat's ends in Hz, and the sky's rates with their shares. HERA keeps
    #: these in a cache, so they are not timed.
    passbands: list[np.ndarray]
    profiles: list[tuple[np.ndarray, np.ndarray]]
    #: Each filter takes the prolate modes with eigenvalues above this. These are HERA's values.
    notch_cutoff: float = 1e-12
    top_hat_cutoff: float = 1e-12
    #: If given, this keeps hera_pspec's matrices G and H, which take most of its time and are the
    #: same for all unflagged bands of one width. It is no option of theirs, so races do without.
    matrices: dict[tuple[str, int], np.ndarray] | None = None


def run(recipe: Recipe, file: Path, autos_file: Path) -> list[tuple[Any, Any]]:
    """For each band, the time-averaged and the spherical UVPSpec."""
    data, autos = read(file), read(autos_file)
    inpaint(data, recipe.bands)
    return spectra_of(recipe, data, autos)


def read(file: Path) -> Any:
    from pyuvdata import UVData

    return UVData.from_file(file, polarizations=["xx", "yy"], run_check=False)


def inpaint(data: Any, bands: list[tuple[int, int]]) -> None:
    """Fill the flagged channels of these bands in place, and leave the flags as they are."""
    from hera_filters import dspec

    for first, end in bands:
        # Spectra with the same flags share their factorised matrix through this.
        cache = {}
        for pol in range(2):
            values, flags = data.data_array[:, first:end, pol], data.flag_array[:, first:end, pol]
            model, _, _ = dspec.fourier_filter(
                data.freq_array[first:end],
                values,
                1.0 * ~flags,
                [0],
                [500e-9],
                mode="dpss_solve",
                eigenval_cutoff=[1e-12],
                max_contiguous_edge_flags=end - first,
                cache=cache,
            )
            values[flags] = model[flags]


def stack(recipe: Recipe, files: list[Path], autos_files: list[Path]) -> tuple[Any, Any]:
    """Inpaint each night, and return the data and the autos averaged in bins of LST.

    The inpainted nights stay in memory, which is faster than HERA's own way through files.
    """
    nights = [read(file) for file in files]
    for night in nights:
        inpaint(night, recipe.bands)
    autos = [read(file) for file in autos_files]
    return _lst_average(nights, rephase=True), _lst_average(autos, rephase=False)


def _lst_average(nights: list[Any], *, rephase: bool) -> Any:
    """The bins are the first night's integrations, and that night is overwritten."""
    from hera_cal.lst_stack import binning

    def joined(name: str) -> np.ndarray:
        return np.concatenate([getattr(night, name) for night in nights])

    first, filled = nights[0], joined("flag_array")[:, None]
    step = np.ptp(first.lst_array) / (first.Ntimes - 1)
    positions = first.telescope.get_enu_antpos()
    centres, *binned = binning.lst_align(
        joined("data_array")[:, None],
        joined("lst_array"),
        first.get_antpairs(),
        first.lst_array[0] + step * (np.arange(first.Ntimes + 1) - 0.5),
        first.freq_array,
        nsamples=joined("nsample_array")[:, None],
        where_inpainted=filled,
        rephase=rephase,
        antpos=dict(zip(first.telescope.antenna_numbers, positions, strict=True)),
    )
    data, flags, nsamples, filled = ([one[:, 0] for one in bins] for bins in binned)
    stacker = binning.SingleBaselineStacker(
        bin_lst=centres,
        data=data,
        flags=flags,
        nsamples=nsamples,
        where_inpainted=filled,
        times_in_bins=[],
        lsts_in_bins=[],
        hd=SimpleNamespace(freqs=first.freq_array, pols=first.get_pols()),
    )
    first.data_array, first.flag_array, first.nsample_array = stacker.average_over_nights()
    return first


def spectra_of(recipe: Recipe, data: Any, autos: Any) -> list[tuple[Any, Any]]:
    """Take data without gaps through the filters in time, to the results of `run`."""
    from hera_pspec import PSpecBeamGauss, conversions

    beam = PSpecBeamGauss(np.radians(10), data.freq_array, conversions.Cosmo_Conversions())
    return [_band(recipe, index, data, autos, beam) for index in range(len(recipe.bands))]


def _operator(recipe: Recipe, seconds: np.ndarray, passband: np.ndarray, rate: float) -> np.ndarray:
    """Notch, top hat and coherent average, as (average, time)."""
    from hera_cal import frf

    notch = frf.construct_filter(seconds, 0.0, NOTCH, recipe.notch_cutoff)
    # Its rates have the opposite sign.
    top_hat = frf.construct_filter(
        seconds, -passband.mean(), np.ptp(passband) / 2, recipe.top_hat_cutoff
    )
    size = round(AVERAGE / (seconds[1] - seconds[0]) + 0.01)
    blocks = np.kron(np.eye(len(seconds) // size), np.ones(size) / size)
    mean = np.pad(blocks, ((0, 0), (0, len(seconds) % size)))
    return (mean * np.exp(-2j * np.pi * rate * seconds)) @ top_hat @ (np.eye(len(seconds)) - notch)


def _kept(compute: Callable[..., np.ndarray], store: dict, key: tuple) -> Callable[..., np.ndarray]:
    def matrix(*arguments: Any, **options: Any) -> np.ndarray:
        if key not in store:
            store[key] = compute(*arguments, **options)
        return store[key].copy()

    return matrix


def _band(recipe: Recipe, index: int, data: Any, autos: Any, beam: Any) -> tuple[Any, Any]:
    import hera_pspec
    from hera_cal import frf

    channels, (rates, shares) = np.arange(*recipe.bands[index]), recipe.profiles[index]
    seconds = (data.time_array - data.time_array[0]) * 86400
    splits = [slice(first, None, SPLITS) for first in range(SPLITS)]
    operators = [
        _operator(recipe, seconds[s], recipe.passbands[index], rates @ shares) for s in splits
    ]
    count = len(operators[0])
    rows = np.arange(count) * (len(seconds) // count)

    def reduced(source: Any, values: np.ndarray, nsamples: float) -> Any:
        found = source.select(
            blt_inds=rows, freq_chans=channels, polarizations=["xx"], inplace=False, run_check=False
        )
        found.polarization_array = np.array([1])
        found.data_array = np.broadcast_to(values, found.data_array.shape[:2])[..., None] + 0j
        found.flag_array[:], found.nsample_array[:] = False, nsamples
        return found

    stokes, auto = (x.data_array[:, channels].mean(axis=-1) for x in (data, autos))
    size = round(AVERAGE / (SPLITS * (seconds[1] - seconds[0])) + 0.01)
    depth = 2 * size * data.nsample_array[:, channels].mean()
    sets = [reduced(data, m @ stokes[s], depth) for m, s in zip(operators, splits, strict=True)]
    spectra = hera_pspec.PSpecData(dsets=sets, wgts=[None] * SPLITS, beam=beam)
    spectra.Jy_to_mK()
    baseline, found = [data.get_antpairs()[0]], []
    kelvin = auto[0] * beam.Jy_to_mK(data.freq_array[channels], "pI") / 1e3
    ends = [reduced(autos, kelvin, 1) for _ in range(2)]
    for end, antenna in zip(ends, baseline[0], strict=True):
        end.ant_1_array, end.ant_2_array = np.full((2, count), antenna)
        end.baseline_array = end.antnums_to_baseline(end.ant_1_array, end.ant_2_array)
    both = ends[0].fast_concat(ends[1], "blt", run_check=False)
    # By default this integral takes 2000 steps, which is most of the time.
    spectra.scalar = functools.partial(spectra.scalar, num_steps=_STEPS)
    if recipe.matrices is not None:
        spectra.get_G = _kept(spectra.get_G, recipe.matrices, ("G", len(channels)))
        spectra.get_H = _kept(spectra.get_H, recipe.matrices, ("H", len(channels)))
    for pair in itertools.combinations(range(SPLITS), 2):
        found.append(
            spectra.pspec(
                baseline,
                baseline,
                pair,
                ("pI", "pI"),
                taper="blackman-harris",
                store_window=False,
                allow_fft=True,
                verbose=False,
            )
        )
    result = found[0]
    hera_pspec.utils.uvp_noise_error(result, both, err_type="P_N", num_steps_scalar=_STEPS)

    # One scalar for the noise, and one for the signal.
    covariance = operators[0] @ operators[0].conj().T
    factor = float(np.real(frf.get_correction_factor_from_cov(covariance[None])))
    noise = np.sqrt(factor / len(found)) * size * np.trace(covariance).real / count
    tones = np.exp(2j * np.pi * np.outer(seconds[splits[0]], rates))
    kept = np.mean(np.abs(operators[0] @ tones) ** 2 @ shares)
    result.data_array[0] = np.mean([one.data_array[0] for one in found], axis=0) / kept
    result.stats_array["P_N"][0] *= noise / kept
    averaged = result.average_spectra(time_avg=True, error_weights="P_N", inplace=False)

    outside = copy.deepcopy(averaged)
    outside.set_stats_slice("P_N", 1 / 299792458 * 1e9, 500, above=False, val=np.inf)
    k = outside.get_kparas(0)
    width = 4 * (k[1] - k[0])
    centres = np.arange(0.5, k.max() / width) * width
    return averaged, hera_pspec.grouping.spherical_average(
        outside, centres, width, error_weights="P_N"
    )
