"""The public averages over delay, for a finished result."""

import functools
import logging
import operator
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from delayspec._averages import binning
from delayspec._averages.bins import Assignment, DelayBins, KBins, KPerpendicularBins, Wavenumbers
from delayspec._averages.level_sums import LevelSums
from delayspec._base.errors import InputError, check_integer, check_positive
from delayspec._base.settings import values
from delayspec._base.types import Arrays
from delayspec._distributions.distribution import Distribution
from delayspec._estimator.groups.bandpowers import Bandpowers, all_delay_pairs
from delayspec._result.variables import Units, attributes

#: Any linear map along the delays needs these variables.
NEEDED = ("power", "power_imag", "covariance_noise", "covariance_signal", "window")


def fold(groups: xr.Dataset | xr.DataTree, *, width: int = 1) -> xr.Dataset:
    """Average the power at +τ with that at −τ, for each spectrum.

    The weights are `1 / sigma_noise²`, and the errors allow for the correlation between delays. A
    run stores this average as its `folded` level, with or without `covariance=True`.

    Parameters
    ----------
    groups : xarray.DataTree or xarray.Dataset
        A `groups` level, such as `result["band0/groups"]`, or what `group_spectrum` returns. It
        must be made with `covariance=True`, and hold all of its delays.
    width : int
        The number of neighbouring values of `|τ|` in each bin, counted from zero.

    Returns
    -------
    xarray.Dataset
        It has the dimensions of `groups`, with `delay` now the mean `|τ|` of each bin in ns.

        - `power`, `power_imag`, the noise error `sigma_noise` and the total error `sigma` are in
          the unit of the input's power. `signal_variance`, the signal-noise term of the variance,
          is in its square, and `weight` is the sum of the weights.
        - `covariance_noise`, `covariance_signal` and `covariance` are in the square of that unit,
          and `window` has none. They have the further dimension `delay_2`.

    Examples
    --------
    >>> import delayspec
    >>> data, freqs = delayspec.simulate.toy_model()
    >>> spectrum = delayspec.group_spectrum(data, freqs, noise_variance=1, covariance=True)
    >>> folded = delayspec.fold(spectrum)
    >>> spectrum.sizes["delay"], folded.sizes["delay"]
    (32, 17)
    """
    return _along_delay(groups, width, fold=True)


def bin_delays(groups: xr.Dataset | xr.DataTree, *, width: int) -> xr.Dataset:
    """Average the power at neighbouring delays, keeping their sign.

    The weights and errors are those of `fold`.

    Parameters
    ----------
    groups : xarray.DataTree or xarray.Dataset
        A `groups` level, such as `result["band0/groups"]`, or what `group_spectrum` returns. It
        must be made with `covariance=True`, and hold all of its delays.
    width : int
        The number of delays in each bin. If it is odd, one bin is centred on zero. If it is even,
        that bin has one more negative delay than positive. The bins at the ends may hold fewer.

    Returns
    -------
    xarray.Dataset
        The variables and units of `fold`, with the dimensions of `groups`. The coordinate `delay`
        is the mean delay of each bin in ns.

    Examples
    --------
    >>> import delayspec
    >>> data, freqs = delayspec.simulate.toy_model()
    >>> spectrum = delayspec.group_spectrum(data, freqs, noise_variance=1, covariance=True)
    >>> delayspec.bin_delays(spectrum, width=3).delay.values[4:7].round()
    array([-960.,    0.,  960.])
    """
    return _along_delay(groups, width, fold=False)


def cylindrical_average(
    groups: xr.Dataset | xr.DataTree, *, width: int = 1, tolerance: float = 1.0
) -> xr.Dataset:
    """Average the power in bins of (k⊥, k∥), by folding delays and joining groups of one length.

    The weights are `1 / sigma_noise²`. A run with a beam stores such an average as its
    `cylindrical` level.

    Parameters
    ----------
    groups : xarray.DataTree or xarray.Dataset
        A `groups` level, such as `result["band0/groups"]`, of a run with a beam and
        `covariance=True`. It must hold all of its delays, but you may select groups from it first.
    width : int
        The number of neighbouring values of `|τ|` in each bin.
    tolerance : float
        A bin takes the groups that are at most this many metres longer than its shortest.

    Returns
    -------
    xarray.Dataset
        The variables of `fold` along (pol, k_perpendicular, delay), with power in mK² h⁻³ Mpc³. The
        coordinates `k_perpendicular` and `k_parallel` are in h/Mpc, `delay` is in ns, and
        `baseline_length` is in metres.

    Examples
    --------
    >>> import delayspec
    >>> data = delayspec.simulate.redundant_array(side=2, times=12, channels=48)
    >>> result = delayspec.estimate(data, beam="gaussian:10", covariance=True)
    >>> average = delayspec.cylindrical_average(result["band0/groups"], width=2)
    >>> average.baseline_length.values.round(1)
    array([14.6, 25.3])
    """
    data = _checked(groups)
    by_length = KPerpendicularBins.of(_wavenumbers(data), check_positive("tolerance", tolerance))
    bins = _delay_bins(data, width, fold=True)

    def average(part: xr.Dataset) -> Arrays:
        members = (np.flatnonzero(by_length.bin_of_group == i) for i in range(by_length.count))
        rows = [_sums(part, indices, lambda _: bins.assignment).finish() for indices in members]
        return {name: np.array([row[name] for row in rows]) for name in rows[0]}

    axes = {"k_perpendicular": by_length.coordinates, "delay": _delay_axis(data, bins)}
    return _apply(data, ("group",), average, axes)


def spherical_average(
    groups: xr.Dataset | xr.DataTree,
    *,
    k_bins: str | Iterable[float] | None = None,
    wedge_buffer: float | str | None = None,
) -> xr.Dataset:
    """Average the power outside the foreground wedge in bins of `|k|`.

    The weights are `1 / sigma_noise²`. Use this to try other bins or groups without a new run. It
    gives no upper limits or masks, and ignores the run's `exclude_delays`: only a run's own
    `spherical` level has those.

    Parameters
    ----------
    groups : xarray.DataTree or xarray.Dataset
        A `groups` level, such as `result["band0/groups"]`, of a run with a beam and
        `covariance=True`. It must hold all of its delays, but you may select groups from it first.
    k_bins : sequence of float or str, optional
        The edges of the bins in h/Mpc, as in the option `k_bins` of a run. By default the bins are
        two delays wide, or wider if there would be more than 64.
    wedge_buffer : float or "none", optional
        Delays within a group's horizon plus this many ns are left out, and "none" keeps them all.
        The default is 500 ns, or four delays if that is more, whatever the run used.

    Returns
    -------
    xarray.Dataset
        The variables of `fold` along (pol, k), with power in mK² h⁻³ Mpc³ and matrices along (pol,
        k, k_2). It adds `delta_sq`, which is k³ P / (2π²), and its error `delta_sq_sigma`, in mK².
        The bin's centre `k`, its edges `k_low` and `k_high`, and the weighted mean `k_mean` are in
        h/Mpc.

    Examples
    --------
    >>> import delayspec
    >>> data = delayspec.simulate.redundant_array(side=2, times=12, channels=48)
    >>> result = delayspec.estimate(data, beam="gaussian:10", covariance=True)
    >>> average = delayspec.spherical_average(result["band0/groups"], k_bins=[0.5, 1, 2])
    >>> average.k.values
    array([0.75, 1.5 ])
    """
    data = _checked(groups)
    edges = () if k_bins is None else values.k_bins("k_bins", k_bins)
    buffer = None if wedge_buffer is None else values.wedge_buffer("wedge_buffer", wedge_buffer)
    bins = KBins.of(_wavenumbers(data), edges, buffer)
    if "exclude_delays" in data.attrs:
        logging.getLogger("delayspec").warning(
            "spherical_average includes the delays that the run left out with --exclude-delays. "
            "For other bins without them, run again with --k-bins."
        )

    def average(part: xr.Dataset) -> Arrays:
        sums = _sums(part, range(part.sizes["group"]), bins.assignment)
        return sums.finish(bins.coordinates["k"])

    return _apply(data, ("group",), average, {"k": bins.coordinates})


def k_bins_of(levels: Mapping[str, xr.Dataset], options: Mapping[str, Any]) -> KBins:
    """Return the k bins of a band of a result, from its levels and its recorded options."""
    spherical = levels["spherical"]
    edges = np.append(spherical["k_low"].values, spherical["k_high"].values[-1])
    excluded = tuple((low, high) for low, high in options.get("exclude_delays") or ())
    return KBins(_wavenumbers(levels["groups"]), edges, options["wedge_buffer"], excluded)


def _checked(groups: object) -> xr.Dataset:
    data = groups.to_dataset() if isinstance(groups, xr.DataTree) else groups
    if not isinstance(data, xr.Dataset) or "sigma_imag" not in data or "delay" not in data.dims:
        raise InputError("Pass a groups level, as result['band0/groups'], or a group_spectrum.")
    if any(name not in data for name in NEEDED):
        raise InputError(
            "Averaging delays needs their covariance. Run with covariance=True, or let the run "
            "average: see its levels folded, cylindrical and spherical, and the options "
            "delay_bin, k_bins and wedge_buffer."
        )
    if not np.array_equal(data["delay"], data["delay_2"]):
        raise InputError("Pass all delays: the window needs them. Select from the result instead.")
    return data


def _wavenumbers(data: xr.Dataset) -> Wavenumbers:
    if "k_perpendicular" not in data.coords or "group" not in data.dims:
        raise InputError("Averaging in k needs a groups level made with a beam, along group.")
    names = ("delay", "k_parallel", "baseline_length", "k_perpendicular")
    return Wavenumbers(*(data[name].values for name in names))


def _delay_bins(data: xr.Dataset, width: int, *, fold: bool) -> DelayBins:
    return DelayBins.of(data["delay"].values, check_integer("width", width, 1, 2**20), fold=fold)


def _delay_axis(data: xr.Dataset, bins: DelayBins) -> Arrays:
    if "k_parallel" not in data.coords:
        return {"delay": bins.centres}
    slope = float(data["k_parallel"][0] / data["delay"][0])
    return {"delay": bins.centres, "k_parallel": slope * bins.centres}


def _along_delay(groups: object, width: int, *, fold: bool) -> xr.Dataset:
    data = _checked(groups)
    bins = _delay_bins(data, width, fold=fold)

    def average(part: xr.Dataset) -> Arrays:
        return binning.bin_sums(_bandpowers(part), bins.assignment, matrices=True).finish()

    return _apply(data, (), average, {"delay": _delay_axis(data, bins)})


def _bandpowers(spectrum: xr.Dataset) -> Bandpowers:
    arrays = (np.ascontiguousarray(spectrum[name].values, float) for name in NEEDED)
    power, power_imag, noise, signal, window = arrays
    delay_pairs = all_delay_pairs(len(power))
    upper, sky = tuple(delay_pairs.T), None
    if "cosmic_fraction" in spectrum:  # Only limits need more of it than its variance.
        variance = np.nan_to_num(spectrum["cosmic_fraction"].values).max() ** 2
        sky = Distribution.of_noise_terms(np.zeros(1), np.array([variance]))
    return Bandpowers(
        power,
        power_imag,
        noise.diagonal().copy(),
        signal.diagonal().copy(),
        np.zeros(len(power)),  # Only limits need the coupling.
        delay_pairs,
        noise[upper],
        signal[upper],
        window,
        sky=sky,
    )


def _sums(
    part: xr.Dataset, groups: Iterable[Any], assign: Callable[[int], Assignment]
) -> LevelSums:
    by_group = (
        binning.bin_sums(_bandpowers(part.isel(group=group)), assign(group), matrices=True)
        for group in groups
    )
    return functools.reduce(operator.add, by_group)


def _apply(
    data: xr.Dataset,
    consumed: tuple[str, ...],
    average: Callable[[xr.Dataset], Arrays],
    axes: dict[str, Arrays],
) -> xr.Dataset:
    """Run `average` for each index of the other dimensions; its arrays lie along `axes`."""
    outer = [dim for dim in data["power"].dims if dim not in (*consumed, "delay")]
    shape = tuple(data.sizes[dim] for dim in outer)
    needed = data[[name for name in (*NEEDED, "cosmic_fraction") if name in data]]
    averages = [average(needed.isel(dict(zip(outer, i, strict=True)))) for i in np.ndindex(shape)]
    last, units = list(axes)[-1], Units(data["power"].attrs["units"])
    axes = axes | {f"{last}_2": {f"{last}_2": axes[last][last]}}
    variables = {
        name: (
            (*outer, *list(axes)[: first.ndim]),
            np.reshape([result[name] for result in averages], shape + first.shape),
            attributes(name, units),
        )
        for name, first in averages[0].items()
    }
    coords: dict[Any, Any] = {n: c for n, c in data.coords.items() if set(c.dims) <= set(outer)}
    for dim, labels in axes.items():
        coords |= {name: (dim, along, attributes(name, units)) for name, along in labels.items()}
    return xr.Dataset(variables, coords, data.attrs)
