"""Names the nights of a stack that differ from the rest, and shows how the power integrates down.

No product holds a night twice, so what one night adds cannot bias the power. But it widens the true
error, and a wrong gain scales the sky.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from delayspec._base.errors import listing
from delayspec._base.notes import Notes, Severity
from delayspec._base.notes.outcomes import figure
from delayspec._base.types import Arrays, Floats
from delayspec._run.checks import probes
from delayspec._run.checks.night_sums import NightSums
from delayspec._run.fragments import Fragment
from delayspec._selection.stacking import Night

#: A fault must reach this many of its errors. That allows for a hundred nights in many bands.
_SURE = 6.0
#: A night is named if its noise variance, or its power at high delay, is this many times the usual.
_NOISY = 1.3
#: A gain is wrong if it is off by this much, and by `_SURE` times the scatter between nights ...
_WRONG_GAIN = 0.05
#: ... which takes this many nights to measure. With fewer, it must be off by twice as much.
_FEWEST_FOR_SCATTER = 5
#: Foregrounds disagree if this share of their power differs, and ten times the usual share.
_MISMATCH = 0.05
#: A night's fault is serious if it changes the power, or the variance of the power, by this share.
_SERIOUS_BIAS = 0.25
_SERIOUS_VARIANCE = 1.0
#: A night with less than this share of its assumed noise variance is taken to have none.
_NOISELESS = 0.1
#: The scatter of the power is measured only from this many delays on.
_FEWEST_DELAYS = 6


@dataclass(frozen=True)
class _Fault:
    kind: str
    words: str
    #: This is its effect on the result, where one is serious.
    harm: float


class NightCheck:
    def __init__(self, nights: Sequence[Night], excluded: Sequence[int]) -> None:
        self._nights, self._excluded = nights, excluded
        self._faults: dict[int, _Fault] = {}
        self._copies: set[int] = set()
        self._worst = {"noise": np.nan, "power": np.nan, "gain": np.nan}

    def test(self, band: int, pol: int, sums: NightSums, *, leaks: bool) -> list[Fragment]:
        """Judge a band and pol, and return its levels `nights` and `integration`.

        `leaks` says that flags leak foregrounds. No single night is then to blame for its power.
        """
        with np.errstate(invalid="ignore", divide="ignore"):
            measured = _noise(sums) | _excess_power(sums) | _agreement(sums)
            measured["night_flag_fraction"] = sums.flagged / sums.samples
            judged = measured | {"night_excess_power": np.nan * sums.samples} if leaks else measured
            faults = self._faults_in(judged, _shares(sums))
            integration = _integration(sums.integration)
        for night, fault in faults.items():
            self._faults[night] = max(fault, self._faults.get(night, fault), key=lambda f: f.harm)
        # Simulated nights without noise are alike too, and have a note of their own.
        is_noiseless = measured["night_noise_excess"] < _NOISELESS
        self._copies |= set(np.flatnonzero((sums.copies > 0) & ~is_noiseless).tolist())
        measured["night_suspect"] = np.isin(np.arange(len(self._nights)), list(faults))
        return [
            Fragment(band, "nights", (pol,), measured),
            Fragment(band, "integration", (pol,), integration),
        ]

    def _faults_in(self, measured: Arrays, shares: Floats) -> dict[int, _Fault]:
        """Return each night's fault. One fault shows in several tests, of which the last counts."""
        faults: dict[int, _Fault] = {}
        power, error = measured["night_excess_power"], measured["night_excess_power_error"]
        for night in np.flatnonzero(power - 1 > np.maximum(_NOISY - 1, _SURE * error)).tolist():
            words = f"{figure(power[night])} times its noise at some high delays"
            harm = 2 * shares[night] * (power[night] - 1) / _SERIOUS_VARIANCE
            faults[night] = _Fault("night_interference", words, harm)

        noise = measured["night_noise_excess"]
        # Where the errors of most nights are too large, one whose errors are right has no fault.
        noise = noise / max(_usual(noise), 1)
        least = np.maximum(np.log(_NOISY), _SURE * measured["night_noise_excess_error"])
        for night in np.flatnonzero(np.log(noise) > least).tolist():
            # Interference that changes from time to time raises some delays far more than the rest.
            if not power[night] - _SURE * error[night] > 2 * noise[night]:
                words = f"{figure(noise[night])} times the usual variance"
                harm = 2 * shares[night] * (noise[night] - 1) / _SERIOUS_VARIANCE
                faults[night] = _Fault("night_noise", words, harm)

        gain, mismatch = measured["night_gain"], measured["night_mismatch"]
        known, off = np.isfinite(gain), np.abs(gain - 1)
        floor = 2 * _WRONG_GAIN
        if known.sum() >= _FEWEST_FOR_SCATTER:
            floor = max(_WRONG_GAIN, _SURE * 1.48 * float(np.median(off[known])))
        unsure = _SURE * measured["night_gain_error"]
        wrong = off > np.maximum(floor, unsure)
        differs = mismatch > np.maximum(max(_MISMATCH, 10 * _usual(mismatch)), unsure)
        for night in np.flatnonzero(wrong | differs).tolist():
            # A wrong amplitude alone makes the mismatch the square of the gain's offset.
            is_scaled = wrong[night] and mismatch[night] < 2 * off[night] ** 2
            words = f"{gain[night]:.3g} times those of the others"
            if not is_scaled:
                words = f"unlike those of the others by {np.sqrt(mismatch[night]):.0%}"
            harm = 2 * shares[night] * off[night] / _SERIOUS_BIAS
            other = faults.get(night)
            harm = max(harm, other.harm if other else 0)
            if other and not is_scaled:
                faults[night] = replace(other, harm=harm)
            else:
                faults[night] = _Fault("night_gain", words, harm)

        for name, values in (("noise", noise), ("power", power), ("gain", off)):
            self._worst[name] = np.fmax.reduce(values, initial=self._worst[name])
        return faults

    def judge(self, notes: Notes) -> None:
        names = [night.name for night in self._nights]
        faulty = sorted({names[night] for night in self._faults})
        # A flag replaces the same option of a TOML file, so it must repeat those nights too.
        unwanted = ",".join(map(str, sorted({*faulty, *self._excluded})))
        cure = f"Leave out all faulty nights with --exclude-nights {unwanted}"
        left = [night for night in self._nights if night.name not in faulty]
        if not left:
            cure = "No night is left to tell which are right, so check the gains and flags of each"
        elif len({night.name for night in left}) < 2:
            cure += ", and drop --stack-nights, since only one is left"
        for kind in ("night_gain", "night_noise", "night_interference"):
            faults = {n: fault for n, fault in self._faults.items() if fault.kind == kind}
            worst_first = sorted(faults, key=lambda night: -faults[night].harm)
            named = listing([f"{names[night]} ({faults[night].words})" for night in worst_first], 5)
            is_serious = sum(fault.harm for fault in faults.values()) > 1
            detail = f"{named}. {cure}"
            notes.add(kind, len(faults), detail, Severity.SERIOUS if is_serious else None)
        notes.add(
            "copied_nights", len(self._copies), listing([names[n] for n in sorted(self._copies)])
        )

        worst, sizes = self._worst, []
        if np.isfinite(worst["gain"]):
            sizes.append(f"gains within {worst['gain']:.1%}")
        if np.isfinite(worst["noise"]):
            sizes.append(f"noise up to {worst['noise']:.2f} times the usual")
        if np.isfinite(worst["power"]):
            words = f"power at high delay up to {figure(worst['power'])} times the noise"
            by_chance = worst["power"] > _NOISY and not self._faults
            sizes.append(f"{words}, within its error" if by_chance else words)
        if sizes:
            notes.tested(
                "nights_agree", ", ".join(sizes), failed=bool(self._faults or self._copies)
            )
        else:
            notes.untested("nights_agree", "it needs bright foregrounds, or delays beyond them")


def _usual(values: Floats) -> float:
    """Return the median of the known values. Of two in the middle it is the lower."""
    known = values[np.isfinite(values)]
    return float(np.quantile(known, 0.5, method="lower")) if len(known) else np.nan


def _shares(sums: NightSums) -> Floats:
    """Return each night's share of the stack's weight, or else of its unflagged samples."""
    weights = sums.power[1].sum(axis=1)
    weights = weights if weights.any() else sums.samples - sums.flagged
    return np.asarray(weights / weights.sum())


def _noise(sums: NightSums) -> Arrays:
    total, weight = sums.noise
    return {
        "night_noise_excess": total / weight,
        "night_noise_excess_error": np.where(weight > 0, weight**-0.5, np.nan),
    }


def _excess_power(sums: NightSums) -> Arrays:
    """Return each night's power over its noise, less what all nights share, in its worst bin."""
    excess, by_noise, weight, by_squares = sums.power
    power, noise = excess / weight, by_noise / weight
    # Less than none is no sky, but noise that was overrated. It would dwarf that of a deep night.
    shared = np.array([_usual(column) for column in power.T]).clip(0)
    # A value's power scatters by as much as its noise and the sky together.
    sky = shared * np.sqrt(by_squares / weight)
    error = (1 + sky) * np.sqrt(probes.DELAYS_PER_MODE / weight)
    error = np.hypot(error, 1.25 * np.array([_usual(c) for c in error.T]) / np.sqrt(len(error)))
    ratio, error = 1 + (power - shared) / noise, error / noise
    worst = np.argmax(np.nan_to_num(ratio - _SURE * error, nan=-np.inf), axis=1)[:, None]
    return {
        "night_excess_power": np.take_along_axis(ratio, worst, 1)[:, 0],
        "night_excess_power_error": np.take_along_axis(error, worst, 1)[:, 0],
    }


def _agreement(sums: NightSums) -> Arrays:
    of_many, of_two = sums.agreement
    # Two nights cannot tell which of them is off, so they count only if there are never more.
    product, strength, by_noise, differences, noise = np.where(of_many[1] > 0, of_many, of_two)
    return {
        "night_gain": product / strength,
        # Neighbouring delays share their noise, which makes up for its being complex.
        "night_gain_error": np.sqrt(by_noise) / strength,
        "night_mismatch": (differences - noise).clip(0) / strength,
    }


def _integration(sums: Floats) -> Arrays:
    """Return the error at a typical high delay and the scatter over them, by count of nights."""
    sigma, scatter = np.full((2, len(sums)), np.nan)
    for row, (power, weight, noise) in enumerate(sums):
        used = (weight > 0) & (noise > 0)
        if not used.any():
            continue
        errors = np.sqrt(noise[used] / 2)
        sigma[row] = np.median(errors / weight[used])
        if used.sum() >= _FEWEST_DELAYS:
            # A white signal is the same at all delays, and adds no scatter but its own.
            response = weight[used] / errors
            scores = power[used] / errors
            scores -= response * (scores @ response) / (response @ response)
            lost = 1 / probes.independent_delays(int(used.sum()))
            scatter[row] = sigma[row] * np.sqrt(np.mean(scores**2) / (1 - lost))
    return {"sigma_high_delay": sigma, "scatter_high_delay": scatter}
