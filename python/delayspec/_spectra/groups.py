"""The average over all pairs and times of a redundant group, from mergeable sums."""

import math
from dataclasses import dataclass, replace

import numpy as np

from delayspec import _core
from delayspec._distributions import laws
from delayspec._spectra import bootstrap
from delayspec._spectra.bandpowers import Bandpowers, circulant, total_sigma
from delayspec._spectra.estimated_noise import NoiseDoubt
from delayspec._spectra.pairing import why_no_time_differences
from delayspec._spectra.streams import Band, Scratch, Streams, frequency_differences, subtract
from delayspec._types import Arrays, Floats, Integers

_TOTALS = _SPECTRA = _LAGS = 4
_COUPLINGS = 3


@dataclass(frozen=True)
class GroupRecipe:
    """What to sum for one group."""

    pairing: str
    noise_weights: bool
    radiometer: bool = False
    p_diff: str = "none"
    bootstrap: str = "none"
    resamples: int = 0
    seed: int = 0
    baseline_draws: Floats | None = None
    #: (entry, 2): the pairs of delays whose covariance is wanted. None for no sums between delays.
    entries: Integers | None = None
    #: Whether to give whole matrices, which takes all entries.
    matrices: bool = False
    #: Of the upper limits. None for no law, and so no limits.
    confidence: float | None = None

    def for_baselines(self, baselines: int) -> "GroupRecipe":
        """With the draws that a bootstrap over this many baselines needs."""
        if self.bootstrap != "baselines":
            return self
        draws = bootstrap.draw_resamples(baselines, self.resamples, self.seed)
        return replace(self, baseline_draws=draws)


def empty_sums(recipe: GroupRecipe, band: Band, times: int) -> Arrays:
    """Sums for a group that will see `times` times in all."""
    sums: Arrays = {"totals": np.zeros(_TOTALS), "spectra": np.zeros((_SPECTRA, band.size))}
    if recipe.p_diff != "none":
        sums |= {f"difference_{name}": np.zeros_like(array) for name, array in sums.items()}
    sums["couplings"] = np.zeros(_COUPLINGS)
    if recipe.bootstrap != "none":
        rows = bootstrap.cell_count(times) if recipe.bootstrap == "times" else recipe.resamples
        sums["bootstrap_power"] = np.zeros((rows, band.size))
        sums["bootstrap_weight"] = np.zeros(rows)
    if recipe.entries is not None:
        sums["lags"] = np.zeros((_LAGS, band.size))
        sums["signal_entries"] = np.zeros(len(recipe.entries))
    if recipe.confidence is not None:
        sums["law"] = laws.empty()
    return sums


def add_streams(
    sums: Arrays,
    streams: Streams,
    band: Band,
    recipe: GroupRecipe,
    cells: Integers | None,
    scratch: Scratch,
    threads: int,
) -> tuple[int, int, int]:
    """Add a block whose times fall in the bootstrap `cells`; return the counts left out."""
    time_cells = cells if recipe.bootstrap == "times" else None
    rejects = _core.add_group_sums(streams, band, recipe, time_cells, sums, threads)
    if differences := _differences(streams, recipe, scratch, threads):
        _core.add_group_sums(
            differences[0],
            band,
            GroupRecipe(differences[1], recipe.noise_weights),
            None,
            {name: sums[f"difference_{name}"] for name in ("totals", "spectra")},
            threads,
        )
    return rejects


def _differences(
    streams: Streams, recipe: GroupRecipe, scratch: Scratch, threads: int
) -> tuple[Streams, str] | None:
    """Streams of independent differences, and the pairing that crosses them."""
    splits, baselines = streams.shape[:2]
    if recipe.p_diff == "frequency":
        return frequency_differences(streams, scratch, threads), recipe.pairing
    if recipe.p_diff == "none" or why_no_time_differences(splits, baselines > 1):
        return None
    out = scratch.streams("difference", (splits // 2, *streams.shape[1:]))
    subtract(streams[0 : splits - 1 : 2], streams[1::2], out, threads)
    return out, recipe.pairing if splits >= 4 else "cross-baseline"


def with_noise_doubt(sums: Arrays, doubt: NoiseDoubt) -> Arrays:
    """The sums as if every noise variance had been larger by the doubt's factor."""
    factor = doubt.factor
    factors = {
        "totals": np.array([1, factor**2, factor**2, 1]),
        "difference_totals": np.array([1, factor**2, factor**2, 1]),
        "spectra": np.array([[1], [1], [factor], [factor]]),
        "couplings": factor,
        "lags": np.array([[factor**2], [1], [1], [1]]),
        "signal_entries": factor,
        "law": np.array([[factor], [factor**2], [factor], [factor]]),
    }
    scaled = {name: values * factors.get(name, 1) for name, values in sums.items()}
    return scaled | {"noise_scatter": np.array(doubt.scatter)}


def bandpowers(sums: Arrays, recipe: GroupRecipe) -> Bandpowers:
    """The spectrum with its covariance between delays."""
    weight, noise = sums["totals"][:2]
    scale = 1 / weight if weight > 0 else math.nan
    power, power_imag, signal, _ = sums["spectra"] * scale
    coupling, borrowed, _ = sums["couplings"] * scale**2 / 2
    entries = np.empty((0, 2), np.int64) if recipe.entries is None else recipe.entries
    noise_lags, _, _, window_lags = sums.get("lags", np.zeros((_LAGS, 0)))
    found = Bandpowers(
        power,
        power_imag,
        np.full(len(power), noise * scale**2 / 2 if weight > 0 else math.inf),
        signal * scale / 2 + borrowed * power,
        np.full(len(power), coupling),
        entries,
        noise_lags[entries[:, 1] - entries[:, 0]] * scale**2 / 2,
        sums.get("signal_entries", np.zeros(0)) * scale**2 / 2,
        circulant(window_lags / (window_lags.sum() or 1)) if recipe.matrices else None,
        float(sums.get("noise_scatter", 0)),
    )
    return replace(found, signal=found.signal + found.correlated_like_noise(borrowed * power))


def law_of(sums: Arrays) -> Floats:
    """The law of the group's average, the same at every delay."""
    weight = sums["totals"][0]
    return laws.scaled(sums["law"], 1 / weight if weight > 0 else 0)


def noise_shape(sums: Arrays) -> Floats:
    """The streams' mean noise covariance by lag, as real and imaginary part, to a factor."""
    return sums["lags"][1:3]


def finish(sums: Arrays, recipe: GroupRecipe, threads: int) -> Arrays:
    """Power and errors along delay."""
    weight, noise, radiometer_noise, samples = sums["totals"]
    has_data = weight > 0
    scale = 1 / weight if has_data else math.nan
    found = bandpowers(sums, recipe)
    signal_imag = (sums["spectra"][3] + sums["couplings"][2] * found.power) * scale**2 / 2

    def noise_error(total: float) -> Floats:
        return np.full(len(found.power), math.sqrt(total / 2) * scale if has_data else math.inf)

    sigma_noise = noise_error(noise)
    result = {
        "power": found.power,
        "power_imag": found.power_imag,
        "sigma_noise": sigma_noise,
        "sigma": total_sigma(found.noise_variance, found.signal_variance),
        "sigma_imag": total_sigma(found.noise_variance, signal_imag),
        "signal_variance": found.signal_variance,
        "signal_coupling": found.coupling,
        "n_samples": np.asarray(samples),
    }
    if recipe.radiometer:
        result["p_n"] = noise_error(radiometer_noise)
    if recipe.p_diff != "none":
        # Differences form fewer independent pairs than the data. The ratio of the two predicted
        # errors corrects that, and leaves the amplitude to the measurement.
        predicted = sums["difference_totals"][1]
        ratio = math.sqrt(noise / predicted) if predicted > 0 else math.nan
        result["p_diff"] = sums["difference_spectra"][0] * ratio * scale
    if recipe.bootstrap != "none":
        result["sigma_bs"] = _bootstrap(sums, recipe, threads) if has_data else sigma_noise.copy()
    if recipe.entries is not None:
        with np.errstate(invalid="ignore"):
            result["noise_correlation"] = np.fft.fftshift(sums["lags"][0] / sums["lags"][0, 0])
    if recipe.matrices:
        result |= found.matrices()
    if "noise_scatter" in sums:
        result["noise_scatter"] = sums["noise_scatter"]
    if recipe.confidence is not None:
        result |= laws.limits(
            law_of(sums),
            found.power,
            recipe.confidence,
            threads,
            sigma_noise=sigma_noise,
            coupling=found.coupling,
            noise_scatter=found.noise_scatter,
        )
    return result


def _bootstrap(sums: Arrays, recipe: GroupRecipe, threads: int) -> Floats:
    power, weight = sums["bootstrap_power"], sums["bootstrap_weight"]
    if recipe.bootstrap == "times":
        sigma = bootstrap.sigma_over_cells(
            power[None], weight[None], recipe.resamples, recipe.seed, threads
        )
        return np.asarray(sigma[0])
    # Two baselines make one cross pair, so every resample that holds a pair is the same.
    assert recipe.baseline_draws is not None
    too_few = recipe.baseline_draws.shape[1] < (3 if recipe.pairing == "cross-baseline" else 2)
    paired = weight > 0
    if too_few or paired.sum() < 2:
        return np.full(power.shape[1], np.nan)
    return np.asarray(np.std(power[paired] / weight[paired, None], axis=0))
