"""The likelihood of a model of Δ²(k, z)."""

import itertools
import logging
import os
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy.special import log_ndtr

from delayspec._base.errors import InputError, check_choice
from delayspec._base.types import Floats, Integers
from delayspec._distributions.copula import GaussianCopula
from delayspec._distributions.likelihood_tables import LikelihoodTables, MeasuredBin
from delayspec._inference import spectra, uvpspec
from delayspec._inference.sky_overlap import lst_correlation
from delayspec._inference.sources import as_result, refuse_shared_data
from delayspec._inference.union import baseline_vectors

Model = Callable[[Floats, float], ArrayLike]
_LOG = logging.getLogger("delayspec")
#: The eigenvalues of a result's correlation matrix are raised to this. Bins that are more alike
#: than that differ by little but the copula's approximation, which must not count as information.
_LEAST_EIGENVALUE = 0.01
#: A covariance whose correlation matrix has a smaller eigenvalue is singular to rounding.
_SINGULAR = 1e-10
#: Bins that correlate more than this cannot be taken as independent.
_CORRELATED = 0.25
#: Cosmic variances that correlate less than this change a joint error by under 5%.
_SAME_SKY = 0.1
#: Groups of two results see the same modes if their baselines differ by less than this, in metres.
_SAME_BASELINE = 1.0
#: A window's rounding may predict a power this far below zero, relative to the noise error.
_ROUNDED_ZERO = -1e-3


class Likelihood:
    """The likelihood of a model of Δ²(k, z), given spherical power spectra.

    Each bin has its exact distribution at the power that the *model* predicts for it, with cosmic
    variance if the run had that. A UVPSpec file, which is hera_pspec's format, has only a fixed
    covariance, so its bins are Gaussian. Bins that are empty or masked are left out. Bands and
    sources count as independent, so `combine` results that saw the same sky. The object can be
    pickled, so a sampler such as emcee can share it among processes.

    Parameters
    ----------
    source : xarray.DataTree, path, or a list of them
        A result of a run with a beam, its path, or a spherical UVPSpec file; or a list of
        independent ones. Run with `windows="beam"`. Otherwise the windows between k bins of
        `covariance=True` serve, and without those each bin is taken to see its own k alone. A
        PSpecContainer serves if it holds one spherical spectrum. Among several, name one as
        "file.h5/group/name".
    bands : int, slice or list of int, optional
        The indices of the bands to use from each source. The default is all.
    pol : str, optional
        The polarisation, such as "xx". It is needed if a source has several.
    bins : int, slice or list of int, optional
        The indices along the k axis to use, counting empty and masked bins too. The default is all.
    systematics : {"none", "positive"}
        With "none", correlated bins are joined by a Gaussian copula of their noise correlation,
        which for Gaussian bins is the multivariate normal. "positive" allows any added power in
        each bin, which gives the product of the cumulative distributions at the measured values.
        That takes bins as independent, so choose ones that nearly are, such as every other.
    assume_independent : bool
        Accept results that have data or a patch of sky in common, as separate simulations may.
    window_acts_on : {"power", "delta_sq"}, optional
        What the window of a UVPSpec file is applied to. By default it is what the window was made
        for: P in a file from hera_pspec, whatever its units, and Δ² in our own export. "delta_sq"
        reproduces HERA's published likelihood. Results are unaffected.

    Attributes
    ----------
    k : ndarray, shape (bin,)
        The wavenumber of each bin in use, in h/Mpc. Bins are in the order of source, band and k.
    redshift : ndarray, shape (bin,)
        The redshift of each bin.
    delta_sq : ndarray, shape (bin,)
        The measured Δ² in mK².
    sigma : ndarray, shape (bin,)
        The error of Δ² in mK². It is that of noise alone for a result, and the file's own for a
        UVPSpec file.

    Examples
    --------
    >>> import delayspec
    >>> data = delayspec.simulate.redundant_array(side=2, times=12, signal_power=1e9)
    >>> result = delayspec.estimate(data, beam="gaussian:10", windows="beam")
    >>> likelihood = delayspec.Likelihood(result)
    >>> import numpy as np
    >>> def flat(power):
    ...     return lambda k, z: power * k**3 / (2 * np.pi**2)
    >>> powers = [1e8, 1e9, 1e10]
    >>> best = max(powers, key=lambda power: likelihood.log_likelihood(flat(power)))
    >>> print(f"{best:.0e}")
    1e+09
    """

    def __init__(
        self,
        source: Any,
        *,
        bands: int | slice | Iterable[int] | None = None,
        pol: str | None = None,
        bins: int | slice | Iterable[int] | None = None,
        systematics: str = "none",
        assume_independent: bool = False,
        window_acts_on: str | None = None,
    ) -> None:
        positive = check_choice("systematics", systematics, ("none", "positive")) == "positive"
        if window_acts_on not in (None, "power", "delta_sq"):
            raise InputError(
                f"window_acts_on must be None or one of power, delta_sq; got {window_acts_on!r}."
            )
        used: list[spectra.Spectrum] = []
        for spectrum in _spectra_of(source, bands, pol, assume_independent, window_acts_on):
            chosen = _chosen("bins", bins, len(spectrum.k))
            usable = chosen[spectrum.usable[chosen]]
            if len(usable):
                used.append(spectrum.with_bins(usable))
        if not used:
            raise InputError("No bin is left: all that were chosen are empty or masked.")
        self.k = np.concatenate([spectrum.k for spectrum in used])
        self.delta_sq = np.concatenate([spectrum.delta_sq for spectrum in used])
        self.sigma = np.concatenate([spectrum.sigma for spectrum in used])
        sizes = [len(spectrum.k) for spectrum in used]
        self.redshift = np.repeat([spectrum.redshift for spectrum in used], sizes)
        self._windows = [(each.k_model.copy(), each.redshift, each.window) for each in used]

        self._is_exact = np.repeat([each.distributions is not None for each in used], sizes)
        exact_bins = [measured for spectrum in used for measured in _exact_bins(spectrum)]
        self._tables = LikelihoodTables(exact_bins) if exact_bins else None
        # The densities are computed in units of each bin's error, and this returns them to mK².
        self._log_units = -float(np.log(self.sigma).sum())
        self._copula = None if positive else _copula_of(used)
        if positive:
            _warn_of_correlation(used)

    def predict(self, model: Model) -> Floats:
        """Return the Δ² that each bin expects, which is the model seen through its window.

        Parameters
        ----------
        model : callable
            `model(k, z)` takes an array of k in h/Mpc and one redshift. It returns Δ² for each k,
            or one value for all, in mK² or as an astropy quantity in any unit of temperature
            squared.

        Returns
        -------
        ndarray, shape (bin,)
            Δ² in mK², in the order of the attribute `k`.

        Examples
        --------
        >>> import delayspec
        >>> data = delayspec.simulate.redundant_array(side=2, times=12, signal_power=1e9)
        >>> result = delayspec.estimate(data, beam="gaussian:10", windows="beam")
        >>> likelihood = delayspec.Likelihood(result)
        >>> predicted = likelihood.predict(lambda k, z: 100 * k**3)
        >>> print(f"{(predicted / likelihood.k**3).mean():.0f}")
        100
        """
        predicted = []
        for k, redshift, window in self._windows:
            k.flags.writeable = False
            values = _in_millikelvin_squared(model(k, redshift))
            if values.shape not in ((), k.shape):
                raise InputError(f"The model must give one value for each k; got {values.shape}.")
            predicted.append(window @ (values if values.ndim else np.full(len(k), values)))
        return np.concatenate(predicted)

    def log_likelihood(self, model: Model) -> float:
        """Return the natural logarithm of the likelihood of a model.

        Parameters
        ----------
        model : callable
            The model of Δ²(k, z), as in `predict`. If it gives NaN, an `InputError` is raised.

        Returns
        -------
        float
            The logarithm of the density of the measured Δ², each in mK². With
            `systematics="positive"` it is that of a probability instead. It is minus infinity if
            the predicted power is infinite, or negative in a bin of a result.

        Examples
        --------
        >>> import delayspec
        >>> data = delayspec.simulate.redundant_array(side=2, times=12, signal_power=1e9)
        >>> result = delayspec.estimate(data, beam="gaussian:10", windows="beam")
        >>> likelihood = delayspec.Likelihood(result)
        >>> likelihood.log_likelihood(lambda k, z: -1e9 * k**3)
        -inf
        >>> signal = likelihood.log_likelihood(lambda k, z: 5e7 * k**3)
        >>> signal > likelihood.log_likelihood(lambda k, z: 0)
        True
        """
        powers = self.predict(model) / self.sigma
        if np.isnan(powers).any():
            raise InputError("The model is NaN or infinite at some of the k that the windows span.")
        if np.isinf(powers).any() or (powers[self._is_exact] < _ROUNDED_ZERO).any():
            return -np.inf
        scores = self.delta_sq / self.sigma - powers
        log_densities = -(scores**2 + np.log(2 * np.pi)) / 2
        if self._tables is not None:
            exact = self._is_exact
            log_densities[exact], scores[exact] = self._tables(powers[exact].clip(0))
        if self._copula is None:
            # Under positive systematics, each bin gives the chance of measuring less than it did.
            return float(log_ndtr(scores).sum())
        joined = self._copula.log_factor(scores[:, None])[0]
        return float(log_densities.sum() + joined + self._log_units)


def _exact_bins(spectrum: spectra.Spectrum) -> list[MeasuredBin]:
    """Return the bins of a spectrum that has exact distributions, and none of any other."""
    exact = spectrum.distributions
    if exact is None:
        return []
    return [
        MeasuredBin(
            power,
            exact.for_fixed_sky[index],
            None if exact.sky is None else exact.sky[index],
            exact.noise_scatter[index],
        )
        for index, power in enumerate(spectrum.delta_sq / spectrum.sigma)
    ]


def _copula_of(used: Sequence[spectra.Spectrum]) -> GaussianCopula:
    least_eigenvalues = []
    for spectrum in used:
        if spectrum.distributions is not None:
            least_eigenvalues.append(_LEAST_EIGENVALUE)
        elif np.linalg.eigvalsh(spectrum.correlation)[0] > _SINGULAR:
            least_eigenvalues.append(_SINGULAR)
        else:
            raise InputError("The file's covariance cannot be inverted. Choose fewer bins.")
    return GaussianCopula([spectrum.correlation for spectrum in used], least_eigenvalues)


def _warn_of_correlation(used: Sequence[spectra.Spectrum]) -> None:
    strongest = max(np.abs(np.triu(spectrum.correlation, 1)).max() for spectrum in used)
    if strongest > _CORRELATED:
        _LOG.warning(
            "Positive systematics take bins as independent, but these are correlated by up to "
            "%.2f, so the bound is too tight. Use every other bin: bins=slice(0, None, 2).",
            strongest,
        )


def _in_millikelvin_squared(values: Any) -> Floats:
    """Return a model's values as plain numbers. NumPy alone would drop a quantity's unit."""
    items = values if isinstance(values, list | tuple) else [values]
    if all(getattr(item, "unit", None) is None for item in items):
        return np.asarray(values, float)
    from astropy import units

    try:
        return np.asarray(units.Quantity(values).to_value(units.mK**2), float)
    except (units.UnitsError, TypeError):
        given = dict.fromkeys(str(getattr(item, "unit", "")) or "no unit" for item in items)
        raise InputError(
            "The model must give Δ² = k³ P / (2π²) as a temperature squared, such as mK²; "
            f"got {', '.join(given)}."
        ) from None


def _chosen(name: str, choice: Any, count: int) -> Integers:
    """Return the sorted indices that a user's choice names, where None names all."""
    choice = slice(None) if choice is None else choice
    try:
        return np.unique(
            np.arange(count)[choice if isinstance(choice, slice) else np.asarray(choice)]
        )
    except (IndexError, TypeError):
        raise InputError(
            f"{name} must be indices below {count}, or a slice; got {choice!r}."
        ) from None


def _spectra_of(
    source: Any, bands: Any, pol: str | None, independent: bool, window_acts_on: str | None
) -> list[spectra.Spectrum]:
    """Read the chosen bands of every source, and check that they are independent."""
    chosen_spectra: list[spectra.Spectrum] = []
    results: list[xr.DataTree] = []
    bands_of_results: list[list[int]] = []
    items = source if isinstance(source, list | tuple) else [source]
    for item in items:
        if isinstance(item, str | os.PathLike) and uvpspec.is_uvpspec(item):
            in_file = uvpspec.read_spectra(Path(item), pol, window_acts_on)
            chosen_spectra += [in_file[band] for band in _chosen("bands", bands, len(in_file))]
            continue
        result = as_result(item)
        results.append(result)
        if result.attrs["verdict"] == "do not use":
            _LOG.error("The verdict of this result is 'do not use'; see its notes.")
        chosen = _chosen("bands", bands, len(result.children)).tolist()
        chosen_spectra += [spectra.of_result(result, band, pol) for band in chosen]
        bands_of_results.append(chosen)
        _warn_of_overlap([result[f"band{band}"].attrs for band in chosen])
    if window_acts_on == "delta_sq" and len(results) == len(items):
        _LOG.warning("window_acts_on applies to UVPSpec files only. A result's windows act on P.")
    if not independent:
        refuse_shared_data(results, "assume_independent=True")
        _warn_of_shared_sky(results, bands_of_results)
    return chosen_spectra


def _warn_of_shared_sky(results: Sequence[xr.DataTree], bands: Sequence[Sequence[int]]) -> None:
    """Warn if two results would each count the cosmic variance of one and the same sky."""
    for first, second in itertools.combinations(range(len(results)), 2):
        pair = (results[first], results[second])
        correlation = max(
            (_sky_correlation(pair, of) for of in itertools.product(bands[first], bands[second])),
            default=0.0,
        )
        if correlation > _SAME_SKY:
            _LOG.warning(
                "Results %d and %d see the same sky: their cosmic variances correlate by up to "
                "%.2f. They count as independent, so the posterior is too narrow. Pass "
                "delayspec.combine(results) instead, or assume_independent=True if they are "
                "separate simulations.",
                first + 1,
                second + 1,
                correlation,
            )


def _sky_correlation(pair: Sequence[xr.DataTree], bands: Sequence[int]) -> float:
    """Return the strongest correlation between the cosmic variances of a band of each result."""
    nodes = [result[f"band{band}"] for result, band in zip(pair, bands, strict=True)]
    groups = [node["groups"].to_dataset() for node in nodes]
    if not all("coherence_time" in level for level in groups):
        return 0.0
    if pair[0].attrs["telescope"] != pair[1].attrs["telescope"]:
        return 0.0
    if not _overlap_by_over_half([node.attrs for node in nodes]):
        return 0.0
    one, other = (baseline_vectors(level) for level in groups)
    in_both = (np.linalg.norm(one[:, None] - other, axis=-1) < _SAME_BASELINE).any(axis=1)
    times = np.nan_to_num(groups[0]["coherence_time"].values)[:, in_both]
    return float(lst_correlation(pair, times[times > 0])[0, 1].max(initial=0))


def _overlap_by_over_half(bands: Sequence[Any]) -> bool:
    """Return whether any bands overlap by over half. Up to that, tapers leave little in common."""
    ends = np.array(sorted([band["first_frequency"], band["last_frequency"]] for band in bands))
    first, last = ends.reshape(-1, 2).T
    widths = last - first
    return bool(np.any(last[:-1] - first[1:] > 0.55 * np.minimum(widths[:-1], widths[1:])))


def _warn_of_overlap(bands: Sequence[Any]) -> None:
    if _overlap_by_over_half(bands):
        _LOG.warning(
            "Some bands overlap by over half, but count as independent. Choose with bands=."
        )
