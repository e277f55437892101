"""Do the bandpowers in a range of delays look like the predicted noise?"""

import math
from dataclasses import dataclass

import numpy as np
import xarray as xr
from scipy import special

from delayspec._averages.bins import outside_wedge
from delayspec._base.errors import InputError, check_number
from delayspec._base.machine import thread_count
from delayspec._base.types import Flags, Floats
from delayspec._distributions.distribution import Distribution
from delayspec._distributions.imaginary import imaginary_distribution
from delayspec._instrument.pairing import pairing_in

#: These are the edges of the histograms, in units of sigma_noise.
_EDGES = np.linspace(-6, 6, 49)
_PARTS = {"real": "power", "imaginary": "power_imag"}
_LONG_NAMES = {
    "count": "number of bandpowers tested",
    "mean": "mean of power over sigma_noise",
    "rms": "root mean square of power over sigma_noise",
    "beyond_3_sigma": "fraction of bandpowers beyond 3 sigma_noise",
    "beyond_3_sigma_predicted": "that fraction under the predicted distribution",
    "reduced_chi_square": "mean square of the bandpowers' normal scores",
    "degrees_of_freedom": "effective number of independent bandpowers",
    "chi_square_p_value": "two-sided chance of that mean square",
    "peak_delay": "delay at which the groups together stray most",
    "peak_sigma": "how far they stray there, as a normal score",
    "peak_p_value": "chance of such a peak at any delay",
    "p_value": "chance that noise does this badly on either test",
    "density": "histogram of power over sigma_noise",
    "density_predicted": "that histogram under the predicted distribution",
}


def null_test(
    band: xr.DataTree,
    *,
    delays: tuple[float, float] | None = None,
    significance: float = 0.01,
) -> xr.Dataset:
    """Test whether the bandpowers of the `groups` level look like noise alone.

    Each bandpower becomes a normal score, which is the standard normal deviate that has the same
    probability under the bandpower's exact distribution. Two tests follow. One takes the scores'
    mean square, with degrees of freedom that allow for the correlation between delays. The other
    takes the highest peak of their mean over groups, which finds narrow features such as a cable
    reflection.

    Parameters
    ----------
    band : xarray.DataTree
        One band of a result, such as `result["band0"]`.
    delays : (float, float), optional
        The lowest and highest `|delay|` to test, in ns. The default is all that lie outside a run's
        default wedge cut.
    significance : float
        The chance that clean data fail.

    Returns
    -------
    xarray.Dataset
        The dimension `part` is "real" or "imaginary". All values but `peak_delay` are without
        units.

        - Along (pol, part), `p_value` joins the two tests, and `passed` says whether it is at least
          `significance`. Where no bandpower could be tested, it is NaN and `passed` is False.
        - Along (pol, part), the first test gives `reduced_chi_square`, `degrees_of_freedom` and
          `chi_square_p_value`. The second gives `peak_delay` in ns, `peak_sigma` and
          `peak_p_value`.
        - Along (pol, part), `count`, `mean`, `rms`, `beyond_3_sigma` and `beyond_3_sigma_predicted`
          describe power over `sigma_noise`. Its histograms `density` and `density_predicted` lie
          along (pol, part, sigmas).
        - Along (pol, baseline), `noise_ratio` is the measured over the predicted noise variance.
          Along (pol, antenna), `antenna_noise_ratio` is its median.

    Examples
    --------
    >>> import delayspec
    >>> data = delayspec.simulate.redundant_array(side=2, times=12, reflection=(2000, 0.1))
    >>> result = delayspec.estimate(data, beam="gaussian:10")
    >>> test = delayspec.null_test(result["band0"]).sel(pol="xx", part="real")
    >>> print(bool(test.passed), round(abs(float(test.peak_delay)), -3))
    False 2000.0
    """
    if not isinstance(band, xr.DataTree) or not {"groups", "law", "noise"} <= band.children.keys():
        raise InputError("Pass one band of a result, as result['band0'].")
    if not 0 < check_number("significance", significance) < 1:
        raise InputError(f"significance must lie between 0 and 1; got {significance}.")
    groups = band.children["groups"].to_dataset()
    distributions = Distribution.from_level(band.children["law"].to_dataset())
    chosen = _chosen_delays(groups, delays)

    tests = [
        _test(
            groups["delay"].values,
            _series(groups.isel(pol=pol), distributions[pol], chosen, part),
        )
        for pol in range(groups.sizes["pol"])
        for part in _PARTS
    ]
    result = xr.Dataset(
        coords={
            "pol": groups["pol"],
            "part": list(_PARTS),
            "sigmas": (_EDGES[1:] + _EDGES[:-1]) / 2,
        },
        attrs={"significance": significance},
    )
    for name, long_name in _LONG_NAMES.items():
        values = np.array([test[name] for test in tests])
        values = values.reshape(-1, len(_PARTS), *values.shape[1:])
        attrs = {"long_name": long_name, "units": "ns" if name == "peak_delay" else "1"}
        result[name] = (("pol", "part", "sigmas")[: values.ndim], values, attrs)
    result["passed"] = (result["p_value"] >= significance).assign_attrs(
        long_name="whether p_value is at least the significance"
    )
    ratio = band.children["noise"].to_dataset()["noise_ratio"].drop_vars("group")
    return result.assign(noise_ratio=ratio, antenna_noise_ratio=_by_antenna(ratio))


def _chosen_delays(groups: xr.Dataset, delays: tuple[float, float] | None) -> Flags:
    """Return which delays are tested, as (group, delay)."""
    size = np.abs(groups["delay"].values)
    if delays is None:
        return outside_wedge(
            groups["delay"].values, groups["baseline_length"].values[:, None], None
        )
    if np.shape(delays) != (2,) or not ((size >= delays[0]) & (size <= delays[1])).any():
        raise InputError(f"delays must be a range (low, high) within 0 to {size.max():.0f} ns.")
    return np.tile((size >= delays[0]) & (size <= delays[1]), (groups.sizes["group"], 1))


@dataclass(frozen=True)
class _Series:
    """One group's bandpowers and their distribution, in units of sigma_noise."""

    chosen: Flags
    values: Floats
    distribution: Distribution
    #: This is the correlation of two bandpowers, by lag in FFT order.
    correlation: Floats

    def scores(self) -> Floats:
        """Return the normal scores Φ⁻¹(F(x)), each taken from the nearer tail."""
        scores, upper = np.empty(len(self.values)), self.values > 0
        for side, quantity, sign in ((upper, "logsf", -1), (~upper, "logcdf", 1)):
            tails = self.distribution.evaluate(0, quantity, self.values[side], thread_count())
            scores[side] = sign * special.ndtri_exp(tails)
        return scores

    def square_variance(self) -> float:
        """Return the variance of the sum of squared scores, if they correlate as the powers do."""
        r, kurtosis = self.correlation, self.distribution.cumulant(0, 4)
        correlation = (2 * r**2 + kurtosis * (2 * r + r**2) / 3) / (2 + kurtosis)
        pairs_by_lag = np.fft.irfft(np.abs(np.fft.rfft(self.chosen)) ** 2, len(r))
        return 2 * float(pairs_by_lag @ correlation)


def _series(
    groups: xr.Dataset, distributions: Distribution, chosen: Flags, part: str
) -> list[_Series]:
    power, sigma = groups[_PARTS[part]].values, groups["sigma_noise"].values
    correlation = np.fft.ifftshift(groups["noise_correlation"].values, axes=-1)
    sizes, series = groups["n_baselines"].values, []
    chosen = chosen & np.isfinite(sigma) & (sigma > 0)
    for g in np.flatnonzero(chosen.any(axis=1)):
        distribution = distributions[g].scaled(1 / math.sqrt(distributions[g].noise_variance))
        if part == "imaginary":
            distribution = imaginary_distribution(
                distribution,
                pairing_in(groups.attrs["pairs"], sizes[g]),
                int(groups.attrs["splits"]),
                sizes[g],
            )
        values = power[g, chosen[g]] / sigma[g, chosen[g]]
        series.append(_Series(chosen[g], values, distribution, correlation[g]))
    return series


def _test(delays: Floats, series: list[_Series]) -> dict[str, Floats | float]:
    """Return the figures of `_LONG_NAMES` for one pol and one part of the power."""
    if not series:
        nothing = np.full(len(_EDGES) - 1, np.nan)
        return {name: nothing if "density" in name else math.nan for name in _LONG_NAMES} | {
            "count": 0
        }
    values = np.concatenate([group.values for group in series])
    count, width = len(values), _EDGES[1] - _EDGES[0]
    cdf = sum(
        len(group.values) / count * np.exp(group.distribution.evaluate(0, "logcdf", _EDGES, 1))
        for group in series
    )
    scores = np.zeros((len(series), len(delays)))
    for row, group in zip(scores, series, strict=True):
        row[group.chosen] = group.scores()

    chi_square = float(np.sum(scores**2)) / count
    freedom = 2 * count**2 / sum(group.square_variance() for group in series)
    tails = (
        special.chdtr(freedom, freedom * chi_square),
        special.chdtrc(freedom, freedom * chi_square),
    )
    chi_square_p = 2 * min(tails)
    contributing = np.sum([group.chosen for group in series], axis=0)
    stacked = scores.sum(axis=0) / np.sqrt(np.maximum(contributing, 1))
    peak = np.argmax(np.abs(stacked))
    peak_p = _any_of(2 * special.ndtr(-abs(stacked[peak])), int(np.count_nonzero(contributing)))
    return {
        "count": count,
        "mean": values.mean(),
        "rms": np.sqrt(np.mean(values**2)),
        "beyond_3_sigma": np.mean(np.abs(values) > 3),
        "beyond_3_sigma_predicted": 1 - np.diff(np.interp([-3, 3], _EDGES, cdf))[0],
        "reduced_chi_square": chi_square,
        "degrees_of_freedom": freedom,
        "chi_square_p_value": chi_square_p,
        "peak_delay": delays[peak],
        "peak_sigma": stacked[peak],
        "peak_p_value": peak_p,
        "p_value": _any_of(min(chi_square_p, peak_p), 2),
        "density": np.histogram(values, _EDGES)[0] / (count * width),
        "density_predicted": np.diff(cdf) / width,
    }


def _any_of(chance: float, trials: int) -> float:
    """Return the chance that at least one of several independent trials succeeds."""
    return -math.expm1(trials * math.log1p(-chance)) if chance < 1 else 1.0


def _by_antenna(ratio: xr.DataArray) -> xr.DataArray:
    ends = np.array([name.split("_") for name in ratio["baseline"].values], int)
    antennas = np.unique(ends)
    medians = np.full((ratio.sizes["pol"], len(antennas)), np.nan)
    for pol, index in np.ndindex(medians.shape):
        values = ratio.values[pol, (ends == antennas[index]).any(axis=1)]
        if np.isfinite(values).any():
            medians[pol, index] = np.nanmedian(values)
    attrs = {"long_name": "median noise_ratio of the antenna's baselines", "units": "1"}
    return xr.DataArray(medians, {"pol": ratio["pol"], "antenna": antennas}, attrs=attrs)
