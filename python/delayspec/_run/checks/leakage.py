"""Whether flagged channels leak foregrounds above the noise outside the wedge.

Power out there may be signal, and flags may have nothing to leak. So the leak is taken as the
lesser of two sizes: the power that is found there, and what the flags can have put there.

A gap that is set to zero leaks the foregrounds. One that is filled leaks what the model does not
hold, such as a reflection.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from delayspec._averages.bins import outside_wedge
from delayspec._base.errors import listing
from delayspec._base.notes import Notes, Severity
from delayspec._base.notes.outcomes import figure
from delayspec._base.types import Arrays, Flags, Floats
from delayspec._estimator.frequency_operator import highest_delay
from delayspec._estimator.merging import Sums
from delayspec._instrument.band import Band, spacing
from delayspec._instrument.baseline_groups import horizon
from delayspec._selection.selection import Selection

#: A leak of this size is a caution, in units of the noise of all groups together at one delay.
_CAUTION = 1.0
#: One of this size is serious.
_SERIOUS = 3.0
#: The estimator allows for what a flat signal loses to gaps. So only power above this many times
#: the median, which the sky's own scatter does not reach, counts as outside the model.
_ABOVE_THE_SIGNAL = 30.0
#: What fills leak is harmless if it is less than this share of the power that is there.
_HARMLESS_SHARE = 0.03
_CURE = "Fill them with --inpaint, or choose bands between the flags (--band, --channels)."
_CURE_FOR_WIDE_CHANNELS = (
    "These channels are too wide to fill, so choose bands between the flags (--band, --channels)."
)
_CURE_FOR_FILLS = (
    "Widen the model to hold that power (--foreground-delay, or another --model-covariance), or "
    "choose bands between the flags (--band, --channels)."
)


@dataclass(frozen=True)
class LeakageSums(Sums):
    """Sums over groups by delay, with the inverse noise variance as their weight."""

    weight: Floats
    power: Floats
    #: This is the power that the flags can have put there.
    leak: Floats


def group_sums(
    used: Band,
    baseline_length: float,
    averaged: Flags,
    spectrum: Arrays,
    samples: Floats | None,
    fill: Floats | None,
) -> LeakageSums:
    """Return one group's sums over the delays that are `averaged` into k bins.

    `samples` counts the unflagged ones by baseline and channel, and is None if there are no gaps.
    `fill` is the inverse covariance with which the gaps were filled, if they were.
    """
    length = np.asarray(baseline_length)
    beyond = outside_wedge(used.delays, length, None)
    has_data = np.isfinite(spectrum["power"]) & (spectrum["sigma_noise"] > 0)
    power = np.where(has_data, spectrum["power"], 0)
    judged, source = has_data & beyond & averaged, np.where(beyond, 0, np.abs(power))
    if fill is not None and judged.any():
        level = _ABOVE_THE_SIGNAL * np.median(np.abs(power[has_data & beyond]))
        is_source = beyond & (np.abs(power) > level)
        source *= _share_not_restored(fill, used, float(horizon(length)))
        source[is_source] = np.abs(power[is_source])
        judged &= ~is_source
    weight = np.where(judged, spectrum["sigma_noise"], np.inf) ** -2
    leak = 0.0 if samples is None else expected_leak(source, samples, used.taper)
    return LeakageSums(weight, weight * power, weight * leak)


def _share_not_restored(fill: Floats, used: Band, horizon_delay: float) -> float:
    """Return the share of the power within the horizon that the fill of one channel gets wrong.

    The fill of channel f is wrong by (Q x)_f / Q_ff, for the inverse covariance Q.
    """
    row = fill[len(fill) // 2]
    turns = used.delays[np.abs(used.delays) <= horizon_delay] * 1e-9 * spacing(used.freqs)
    errors = np.exp(2j * np.pi * np.outer(turns, np.arange(len(row)))) @ row / row[len(row) // 2]
    return float(np.mean(np.abs(errors) ** 2))


def expected_leak(wedge: Floats, samples: Floats, taper: Floats) -> Floats:
    """Return the power that gaps spread over all delays, from the power in the `wedge`."""
    kept = samples.sum(axis=0) @ taper**2
    if not kept:
        return np.zeros(len(wedge))
    # Wholly flagged spectra leak nothing, so a baseline's fullest channel counts as whole.
    spectra = samples.max(axis=1)
    with_gaps = samples.min(axis=1) < spectra
    spectra = spectra[with_gaps]
    gaps = 1 - samples[with_gaps] / spectra[:, None]
    # Lasting gaps leak to delays of their own, as periodic ones do. Of those that come and go,
    # only the mean over delays is known, by Parseval's theorem.
    lasting = spectra @ np.abs(np.fft.fft(gaps * taper)) ** 2
    passing = spectra @ (gaps * (1 - gaps)) @ taper**2
    spread = (lasting + passing) / (kept * len(wedge))
    return np.fft.irfft(np.fft.rfft(wedge) * np.fft.rfft(spread), len(wedge))


def _size(sums: LeakageSums, filled: bool) -> float | None:
    """Return the RMS over delays in units of the noise, or None with no data outside the wedge."""
    judged = sums.weight > 0
    if not judged.any():
        return None
    measured, leak = (
        np.mean(values[judged] ** 2 / sums.weight[judged]) for values in (sums.power, sums.leak)
    )
    if filled and leak < _HARMLESS_SHARE**2 * (measured - 1):
        return float(np.sqrt(leak / measured))
    return float(np.sqrt(min(max(measured - 1, 0), leak)))


def harmful_leak(sums: LeakageSums, filled: bool) -> Floats | None:
    """Return the leaked power by delay if the test fails in this band and pol, and else None."""
    if (_size(sums, filled) or 0) < _CAUTION:
        return None
    judged = sums.weight > 0
    delays = np.arange(len(judged))
    return np.asarray(np.interp(delays, delays[judged], sums.leak[judged] / sums.weight[judged]))


def judge(
    selection: Selection, sums: Mapping[tuple[int, int], LeakageSums], spectra: int, notes: Notes
) -> None:
    """Note the `spectra` that have flagged channels, graded by the worst band and pol."""
    if not spectra:
        notes.tested("leakage", "no spectrum has a gap", failed=False)
        return
    filled, sizes = selection.options.fills_flags, []
    reach = min(highest_delay(band.read_freqs) for band in selection.bands)
    cure = _CURE if selection.options.foreground_delay < reach else _CURE_FOR_WIDE_CHANNELS
    for (band, pol), of_band in sums.items():
        if (size := _size(of_band, filled)) is not None:
            sizes.append((size, f"band {band} {selection.pols[pol].name}"))
    if not sizes:
        notes.untested("leakage", "no delay outside the wedge holds data")
        if not filled:
            detail = (
                "These may leak foregrounds by an unknown amount: no delay outside the wedge holds "
                f"data to measure it. {cure}"
            )
            notes.add("partly_flagged", spectra, detail, Severity.CAUTION)
        return
    worst = max(size for size, _ in sizes)
    notes.tested("leakage", f"a leak of {figure(worst)}σ", failed=worst >= _CAUTION)
    if worst < _CAUTION:
        if not filled:
            detail = "What they leak stays below the noise."
            notes.add("partly_flagged", spectra, detail, Severity.INFO)
        return
    places = [
        f"{figure(size)}σ in {where}"
        for size, where in sorted(sizes, reverse=True)
        if size >= _CAUTION
    ]
    kind, what = "partly_flagged", "foregrounds outside the wedge"
    if filled:
        kind, what, cure = "leaking_fills", "other power to all delays", _CURE_FOR_FILLS
    detail = (
        f"The gaps leak {what}, at about {listing(places, 4)}, which no error bar allows for. "
        f"{cure}"
    )
    notes.add(kind, spectra, detail, Severity.SERIOUS if worst >= _SERIOUS else Severity.CAUTION)
