"""The jackknife: do two independent results agree?"""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr
from scipy import special

from delayspec._averages.bins import outside_wedge
from delayspec._averages.level_sums import LevelSums
from delayspec._base.errors import InputError, check_number
from delayspec._base.types import Arrays, Flags, Floats
from delayspec._distributions.distribution import Distribution
from delayspec._inference import alignment, union
from delayspec._inference.sky_overlap import SkyOverlap
from delayspec._inference.sources import as_result, options_of, refuse_shared_data

#: A bin this many errors from the band's common power has a power of its own.
_STANDS_OUT = 4.0
#: This many draws turn the better of two tests into one p-value.
_DRAWS = 4000
#: The draws resolve p-values down to this one.
_LEAST_RESOLVED = 0.005


@dataclass(frozen=True)
class _Spectrum:
    """One result's bins in one band and pol."""

    power: Floats
    sigma_noise: Floats
    #: This is the variance that each unit of true power adds.
    coupling: Floats
    #: This is the cosmic error per unit of true power, or zero if the run has none.
    cosmic_fraction: Floats
    #: This has one distribution for each bin, to a factor.
    distribution: Distribution
    #: This is the correlation between bins under noise alone.
    correlation: Floats


def compare(
    first: xr.DataTree | str | os.PathLike[str],
    second: xr.DataTree | str | os.PathLike[str],
    *,
    significance: float = 0.05,
    assume_independent: bool = False,
) -> xr.Dataset:
    """Test whether two results that share no data hold the same power, as in a jackknife.

    The bins are the spherical ones or, without a beam, the delays outside the wedge, averaged over
    the groups that both have. Each difference has the exact distribution of the two noises, at the
    power that the results have in common. Different fields or groups also differ by cosmic
    variance, which counts only if both runs had it.

    Parameters
    ----------
    first, second : xarray.DataTree or path
        Two whole results with the same bands, beam and bins.
    significance : float
        The chance that two results of the same power are found to be inconsistent.
    assume_independent : bool
        Accept results that seem to share data, because they have the same baselines, channels and
        polarisations at the same times. This is meant for separate simulations.

    Returns
    -------
    xarray.Dataset
        Its variables lie along `bin`, which has the coordinates `band`, `pol`, and `k` in h/Mpc or
        `delay` in ns.

        - `first` and `second` are the powers, `difference` is the first minus the second, and
          `sigma` is the error of that. The attribute `units` gives their unit.
        - `score` is the difference as a standard normal deviate of the same probability, and
          `p_value` is its two-sided chance.
        - `disagrees` is True where `p_value` is below `significance` over the number of bins.

        The attributes `p_value` and `consistent` (1 or 0) judge all bins together, by the mean
        square of the scores and by the largest.

    Examples
    --------
    >>> import delayspec
    >>> simulate = delayspec.simulate.redundant_array
    >>> first = delayspec.estimate(simulate(side=2, times=12, night=0), beam="gaussian:10")
    >>> second = delayspec.estimate(simulate(side=2, times=12, night=1), beam="gaussian:10")
    >>> comparison = delayspec.compare(first, second, significance=0.001)
    >>> bool(comparison.attrs["consistent"])
    True
    """
    results = [as_result(first), as_result(second)]
    if not 0 < check_number("significance", significance) < 1:
        raise InputError(f"significance must lie between 0 and 1; got {significance}.")
    results = alignment.aligned(results)
    if not assume_independent:
        refuse_shared_data(results, "--assume-independent")
    tolerance = options_of(results[0])["redundancy_tolerance"]
    parts: list[Arrays] = []
    correlations = []
    for band in range(len(results[0].children)):
        bands = [alignment.levels_of(result, band) for result in results]
        axis = "k" if "spherical" in bands[0] else "delay"
        centres = bands[0]["spherical" if axis == "k" else "groups"][axis].values
        pols = bands[0]["groups"]["pol"].values
        same_sky = None
        if all("cosmic_fraction" in levels["groups"] for levels in bands):
            groups, _ = union.groups_and_baselines(bands, tolerance)
            same_sky = SkyOverlap(results, bands, groups).of_k_bins()[0, 1]
        for pol, name in enumerate(pols):
            if axis == "k":
                spectra = [_spherical(levels, pol) for levels in bands]
            else:
                spectra = _over_shared_groups(bands, pol, tolerance)
            if not spectra or not (used := np.isfinite(spectra[0].power + spectra[1].power)).any():
                continue
            a, b = spectra
            cosmic = np.zeros(len(centres))
            if same_sky is not None:
                shared = 2 * same_sky[pol] * a.cosmic_fraction * b.cosmic_fraction
                cosmic = np.maximum(a.cosmic_fraction**2 + b.cosmic_fraction**2 - shared, 0)
            labels = {
                "band": np.full(used.sum(), band),
                "pol": np.full(used.sum(), str(name)),
                axis: centres[used],
            }
            parts.append(_differences(a, b, used, cosmic[used]) | labels)
            correlations.append((a.correlation + b.correlation)[np.ix_(used, used)] / 2)
    if not parts:
        raise InputError("The results have no bin outside the wedge in which both hold data.")

    result = xr.Dataset({key: ("bin", np.concatenate([p[key] for p in parts])) for key in parts[0]})
    scores = result["score"].values
    result["p_value"] = ("bin", 2 * special.ndtr(-np.abs(scores)))
    result["disagrees"] = result["p_value"] < significance / len(scores)
    chance = _overall(scores, correlations)
    units = bands[0]["groups"]["power"].attrs["units"]
    for name in ("first", "second", "difference", "sigma"):
        result[name].attrs["units"] = units
    attributes = {
        "p_value": chance,
        "consistent": int(chance >= significance),
        "significance": significance,
        "units": units,
    }
    return result.set_coords(["band", "pol", axis]).assign_attrs(attributes)


def _spherical(levels: Mapping[str, xr.Dataset], pol: int) -> _Spectrum:
    level = levels["spherical"].isel(pol=pol)
    return _Spectrum(
        level["power"].values,
        level["sigma_noise"].values,
        level["signal_coupling"].values,
        np.asarray(level.get("cosmic_fraction", np.zeros(level.sizes["k"]))),
        Distribution.from_level(levels["spherical_law"].isel(pol=pol)),
        level["bin_correlation"].values,
    )


def _over_shared_groups(
    bands: Sequence[Mapping[str, xr.Dataset]], pol: int, tolerance: float
) -> list[_Spectrum]:
    """Average each result over the groups that both have, outside the wedge.

    Both get the same weights, so that whatever the groups hold in common cancels in the difference.
    If the results share no group, the list is empty.
    """
    indices = union.matched([union.baseline_vectors(x["groups"]) for x in bands], tolerance)
    shared, *rows = np.intersect1d(indices[0], indices[1], return_indices=True)
    if not len(shared):
        return []
    chosen = [{"pol": pol, "group": result_rows} for result_rows in rows]
    groups = [x["groups"].isel(where) for x, where in zip(bands, chosen, strict=True)]
    delays, lengths = groups[0]["delay"].values, groups[0]["baseline_length"].values
    variance = groups[0]["sigma_noise"].values ** 2 + groups[1]["sigma_noise"].values ** 2
    weights = np.where(outside_wedge(delays, lengths[:, None], None), 1 / variance, 0)
    lags = np.subtract.outer(np.arange(len(delays)), np.arange(len(delays)))
    spectra = []
    for levels, level, where in zip(bands, groups, chosen, strict=True):
        needed = dict(level[["power", "sigma_noise", "signal_coupling", "noise_correlation"]])
        sums = LevelSums.from_level(needed | {"weight": weights}, levels["law"].isel(where)).total()
        average = sums.finish()
        assert sums.distribution is not None
        spectra.append(
            _Spectrum(
                average["power"],
                average["sigma_noise"],
                average["signal_coupling"],
                np.zeros(len(delays)),
                sums.distribution.scaled(np.ones(len(delays))),
                np.fft.ifftshift(average["noise_correlation"])[lags],
            )
        )
    return spectra


def _differences(a: _Spectrum, b: _Spectrum, used: Flags, cosmic: Floats) -> Arrays:
    """Score the `used` bins. `cosmic` is the variance of a difference per squared true power."""
    noise = (a.sigma_noise**2 + b.sigma_noise**2)[used]
    coupling = (a.coupling + b.coupling)[used]
    power, difference = _common_power(a, b, used), (a.power - b.power)[used]
    true_power = power.clip(0)
    variance = np.maximum(noise + power * coupling, noise / 2) + cosmic * true_power**2
    # The distribution gives the shape of the tails. This stretches it to the whole variance.
    points = true_power + difference * np.sqrt((noise + true_power * coupling) / variance)
    first, second = (
        x.distribution[used].with_variances(x.sigma_noise[used] ** 2, x.coupling[used])
        for x in (a, b)
    )
    scores = np.empty(len(power))
    for index, distribution in enumerate(first.minus(second)):
        sign, quantity = (-1, "logsf") if difference[index] > 0 else (1, "logcdf")
        tail = distribution.evaluate(true_power[index], quantity, points[[index]], 1)
        scores[index] = sign * special.ndtri_exp(tail[0])
    return {
        "first": a.power[used],
        "second": b.power[used],
        "difference": difference,
        "sigma": np.sqrt(variance),
        "score": scores,
    }


def _common_power(a: _Spectrum, b: _Spectrum, used: Flags) -> Floats:
    """Estimate the true power in each bin, on which the error of its difference depends.

    A single bin is too noisy to set its own error, so the band's mean serves wherever a bin agrees
    with it. That is not clipped at zero, which would make the errors too large on average.
    """
    parts = [
        LevelSums.from_level(
            {
                "weight": x.sigma_noise[used] ** -2.0,
                "power": x.power[used],
                "sigma_noise": x.sigma_noise[used],
                "signal_coupling": x.coupling[used],
            }
        )
        for x in (a, b)
    ]
    both = (parts[0] + parts[1]).finish()
    power, noise = both["power"], both["sigma_noise"] ** 2
    typical = float(np.median(power))
    error = np.sqrt(noise + max(typical, 0.0) * both["signal_coupling"])
    is_usual = np.abs(power - typical) < _STANDS_OUT * error
    if is_usual.any():
        typical = np.average(power[is_usual], weights=1 / noise[is_usual])
    return np.where(is_usual, typical, power)


def _overall(scores: Floats, correlations: list[Floats]) -> float:
    """Return the chance that noise does as badly in either the mean square or the largest score."""
    freedom = len(scores) ** 2 / sum(np.sum(matrix**2) for matrix in correlations)

    def better(squares: Floats, largest: Floats) -> Floats:
        peak = -np.expm1(len(scores) * np.log1p(-np.minimum(2 * special.ndtr(-largest), 1 - 1e-16)))
        return np.asarray(
            np.minimum(special.chdtrc(freedom, freedom * squares / len(scores)), peak)
        )

    observed = float(better(np.array(scores @ scores), np.abs(scores).max()))
    if observed < _LEAST_RESOLVED:
        return 2 * observed
    rng = np.random.default_rng(0)
    squares, largest = np.zeros(_DRAWS), np.zeros(_DRAWS)
    for matrix in correlations:
        values, vectors = np.linalg.eigh(matrix)
        draws = (vectors * np.sqrt(values.clip(0))) @ rng.normal(size=(len(matrix), _DRAWS))
        squares += np.sum(draws**2, axis=0)
        largest = np.maximum(largest, np.abs(draws).max(axis=0))
    return float(np.mean(better(squares, largest) <= observed))
