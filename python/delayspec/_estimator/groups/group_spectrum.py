"""The public function for one redundant group."""

import xarray as xr
from numpy.typing import ArrayLike

from delayspec._base.errors import InputError, check_choice, check_integer
from delayspec._base.machine import thread_count
from delayspec._base.settings import values
from delayspec._base.settings.options import BOOTSTRAPS, DIFFERENCES, LARGEST_SEED, MOST_RESAMPLES
from delayspec._estimator import arguments
from delayspec._estimator.bootstrap import bootstrap_bins
from delayspec._estimator.groups.bandpowers import all_delay_pairs
from delayspec._estimator.groups.estimator import GroupEstimator, GroupRecipe
from delayspec._estimator.streams import Scratch
from delayspec._instrument.pairing import pairing_in, resolve_pairing, why_no_time_differences


def group_spectrum(
    data: ArrayLike,
    freqs: ArrayLike,
    *,
    noise_variance: ArrayLike,
    flags: ArrayLike | None = None,
    taper: str | ArrayLike = "blackman-harris",
    pairs: str = "auto",
    weights: str = "noise",
    inpaint: float | None = None,
    delay_filter: float | None = None,
    model_covariance: ArrayLike | None = None,
    max_flagged: float | None = None,
    weighting: ArrayLike | None = None,
    covariance: bool = False,
    confidence: float | None = None,
    p_diff: str = "none",
    bootstrap: str = "none",
    resamples: int = 500,
    seed: int = 0,
    threads: int | None = None,
) -> xr.Dataset:
    """Estimate the delay power spectrum of one redundant group, from arrays of visibilities.

    A stream is one baseline in one split. With y its tapered delay transform, u its weight, and Z
    the normalisation, the mean over all times and pairs (a, b) of streams is::

        P = Σ u_a u_b conj(y_a) y_b / Z

    The errors allow for pairs that share baselines, at a cost linear in the baselines.

    Parameters
    ----------
    data : complex array, shape (split, baseline, time, N)
        The visibilities of one redundant group in N channels, in any unit. Splits are sets of times
        with the same sky and independent noise. NaN counts as flagged.
    freqs : array, shape (N,)
        Evenly spaced frequencies in Hz.
    noise_variance : float or array
        The variance `⟨|noise|²⟩` of each sample, in (data unit)². It broadcasts against `data`.
    flags : bool array, optional
        True where a sample is to be left out. It broadcasts against `data`.
    taper : str or array of shape (N,)
        "blackman-harris", "none", a SciPy window such as "tukey:0.2", or one value per channel.
    pairs : str
        Which streams are crossed: "cross-baseline", "same-baseline" or "all". "auto" and "best"
        take the first of these that exists. With two splits or more, only different splits are
        crossed.
    weights : {"noise", "uniform"}
        "noise" weights each stream by its inverse noise, and "uniform" gives the plain mean of Tan
        et al. (2021).
    inpaint : float, optional
        Fill each spectrum's flags with a model of foregrounds that has this half-width in delay, in
        ns.
    delay_filter : float, optional
        Fit a model of this half-width in ns, and subtract it from all channels. That leaves no data
        at its delays.
    model_covariance : real array of shape (N, N), optional
        A covariance of your own, with whose inverse the data are filled and weighted. It must not
        be estimated from these data, since that loses signal. It excludes `delay_filter`.
    max_flagged : float, optional
        Leave out a spectrum whose flags take more than this share of Σ taper². The default is 0.5
        if flags are filled. Spectra with gaps that would raise the mean noise over tenfold are left
        out too.
    weighting : array, optional
        A dense matrix R between channels, which acts after those steps and before the taper. It
        broadcasts to (split, baseline, time, N, N). All errors are carried through every step.
    covariance : bool
        Add the covariances and the window between delays, which `fold` and `bin_delays` need.
    confidence : float, optional
        Add upper limits at this confidence, such as 0.95, and p-values. Both come from the exact
        distribution.
    p_diff : {"none", "time", "frequency"}
        Add the power of visibilities that are differenced in time or in frequency, which is one
        draw of the noise. Frequency differences suppress it at low delays.
    bootstrap : {"none", "times", "baselines"}
        Add an error from resampling the times or the baselines.
    resamples, seed : int
        The number of the bootstrap's resamples, and the seed from which they are drawn.
    threads : int, optional
        The number of threads. The default is `OMP_NUM_THREADS`, or else all usable CPUs. The result
        does not depend on it.

    Returns
    -------
    xarray.Dataset
        Its variables lie along `delay`, in ns. Powers and errors are in (data unit)² Hz, and
        variances in the square of that.

        - `power` and `power_imag` are the real and imaginary parts of P.
        - `sigma_noise` is the error under noise alone. `sigma` and `sigma_imag` are the errors of
          the two parts, with the signal-noise term.
        - `signal_variance` is that term before it is clipped at zero, and `signal_coupling` is the
          same per unit of true power.
        - `n_samples` is the number of pairs and times averaged, and has no dimension.
        - `covariance=True` adds `covariance_noise`, `covariance`, the unclipped `covariance_signal`
          and `window`, along (delay, delay_2).
        - `confidence` adds `upper_limit` and `p_value`, the chance of at least this power under
          noise alone. `p_diff` adds `p_diff`, and `bootstrap` adds `sigma_bs`.

    Examples
    --------
    >>> import delayspec
    >>> data, freqs = delayspec.simulate.toy_model()
    >>> spectrum = delayspec.group_spectrum(data, freqs, noise_variance=1, confidence=0.95)
    >>> foreground = spectrum.sel(delay=0)
    >>> bool(foreground.power > 5 * foreground.sigma)
    True
    """
    frequencies = arguments.checked_freqs(freqs)
    streams = arguments.checked_streams(data, frequencies, noise_variance, flags)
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
    bootstrap = check_choice("bootstrap", bootstrap, BOOTSTRAPS)
    resamples = check_integer("resamples", resamples, 2, MOST_RESAMPLES)
    seed = check_integer("seed", seed, 0, LARGEST_SEED)
    recipe = GroupRecipe(
        pairing_in(resolve_pairing(pairs, splits, baselines), baselines),
        arguments.uses_noise_weights(weights),
        p_diff=check_choice("p_diff", p_diff, DIFFERENCES),
        bootstrap=bootstrap,
        resamples=resamples,
        seed=seed,
        entries=all_delay_pairs(band.size) if values.switch("covariance", covariance) else None,
        matrices=bool(covariance),
        confidence=None if confidence is None else values.confidence("confidence", confidence),
    )
    if recipe.p_diff == "time" and (reason := why_no_time_differences(splits, baselines > 1)):
        raise InputError(f"There is no p_diff here: {reason}.")
    if weightings is not None and recipe.p_diff != "none":
        raise InputError("There is no p_diff here: the spectra differ in their weighting.")

    threads, differences = thread_count(threads), None
    estimator = GroupEstimator(band, recipe, splits, baselines, operator)
    sums = estimator.zero_sums(times)
    bins = bootstrap_bins(times, seed) if bootstrap == "times" else None
    arguments.report_counts(estimator.add(sums, streams, bins, threads, weightings))
    if of_differences := estimator.of_differences:
        differences = of_differences.zero_sums(times)
        difference_streams = estimator.differences(streams, Scratch(), threads)
        of_differences.add(differences, difference_streams, None, threads)
    variables = estimator.finish(sums, threads, differences).variables
    result = arguments.dataset(
        {name: (("delay", "delay_2")[: array.ndim], array) for name, array in variables.items()},
        arguments.delay_coordinates(band, matrices=covariance),
    )
    if recipe.confidence is not None:
        result.attrs["confidence"] = recipe.confidence
    return result
