"""Whether each baseline's noise is the one that the errors assume."""

from collections import Counter, defaultdict
from dataclasses import dataclass

import numpy as np

from delayspec._averages.bins import outside_wedge
from delayspec._base.errors import listing
from delayspec._base.notes import Notes, Severity
from delayspec._base.statistics import known_median
from delayspec._base.types import Arrays, Flags, Floats
from delayspec._input.catalog import Baseline, baseline_name
from delayspec._instrument.band import Band
from delayspec._run.checks import probes
from delayspec._selection.selection import Selection

#: Below this, differences lack too much of the noise for a small error in the autos to explain.
_LEAST_NOISE_RATIO = 0.6
#: A variance that is off by this factor, either way, is a caution.
_CAUTION = 1.15
#: One that is off by this factor is serious.
_SERIOUS = 2.0
#: A run's ratio must lie this many of its own errors from one.
_SURE = 4.0
#: That of one baseline among many must lie this many errors away.
_SURE_OF_ONE = 6.0
#: Data with less than this share of their noise have been smoothed, or never had any.
_SMOOTHED = 1e-4


def excess(sums: Floats, counts: Floats, band: Band, length: float) -> Arrays:
    """Return each baseline's measured over assumed variance, and the error of its logarithm.

    It is the median over delays, so that a reflection or crosstalk does not count as noise.
    """
    is_clean = np.fft.ifftshift(outside_wedge(band.delays, np.asarray(length), None))
    # In FFT order the largest delays of either sign lie together, so a slice takes them.
    clean = np.flatnonzero(is_clean[probes.high_delays(band.size)])
    used = sums[..., clean[0] : clean[-1] + 1] if len(clean) >= 4 else sums
    count = np.where(counts[0] > 0, counts[0], np.nan)
    gamma_median = count - 1 / 3 + 0.026 / count
    # NumPy sorts several times as fast as it takes a median.
    ratios = np.sort(used)
    size = ratios.shape[-1]
    median = ratios[..., (size - 1) // 2 : size // 2 + 1].mean(axis=-1)
    return {
        "noise_excess": median.min(axis=0) / gamma_median,
        "noise_excess_error": 1.4 / np.sqrt(count * probes.independent_delays(size)),
    }


@dataclass(frozen=True)
class _Level:
    ratio: Floats
    error: Floats

    def off(self, factor: float, errors: float) -> Flags:
        size = np.abs(np.log(np.maximum(self.ratio, 1e-300)))
        return np.asarray(size > np.maximum(np.log(factor), errors * self.error))

    def typical(self) -> "_Level":
        error = 1.25 * np.median(self.error) / np.sqrt(len(self.error))
        return _Level(np.array([np.median(self.ratio)]), np.array([error]))


class NoiseCheck:
    """Gathers the `noise` level of a result as it is written, and judges it."""

    def __init__(self, selection: Selection) -> None:
        self._selection = selection
        self._baselines = [baseline for group in selection.groups for baseline in group.baselines]
        self._measured: dict[tuple[int, int], Floats] = defaultdict(
            lambda: np.full((3, len(self._baselines)), np.nan)
        )

    def see(self, band: int, pol: int, baselines: slice, variables: Arrays) -> None:
        names = ("noise_ratio", "noise_excess", "noise_excess_error")
        self._measured[band, pol][:, baselines] = [variables[name] for name in names]

    def ratio(self, band: int, pol: int) -> float | None:
        """Return the median baseline's differences at all delays over the autos' prediction."""
        return known_median(self._measured[band, pol][0])

    def excess(self, band: int, pol: int) -> float | None:
        """Return the median baseline's differences at high delay over the assumed noise."""
        return known_median(self._measured[band, pol][1])

    def judge(self, notes: Notes) -> None:
        ratios = [
            ratio for place in list(self._measured) if (ratio := self.ratio(*place)) is not None
        ]
        shared = min(ratios, default=1.0) < _LEAST_NOISE_RATIO
        notes.add("shared_noise", shared, f"{min(ratios, default=1.0):.2g}")
        typical: list[tuple[float, str]] = []
        strays: dict[Baseline, float] = {}
        dominant = False
        for (band, pol), (_, ratio, error) in self._measured.items():
            known = np.flatnonzero(np.isfinite(ratio))
            if not len(known):
                continue
            level = _Level(ratio[known], error[known])
            middle = level.typical()
            if middle.off(_CAUTION, _SURE)[0] and not (shared and middle.ratio[0] < 1):
                where = f"band {band} {self._selection.pols[pol].name}"
                typical.append((float(middle.ratio[0]), where))
            if not middle.off(_SERIOUS, _SURE)[0]:
                off = known[level.off(_SERIOUS, _SURE_OF_ONE)]
                strays |= {self._baselines[index]: float(ratio[index]) for index in off}
                dominant |= bool(len(off) and level.ratio.mean() > _SERIOUS)
        if typical:
            self._note_typical(typical, notes)
        severity = Severity.SERIOUS if dominant else None
        notes.add("noisy_baselines", len(strays), _named(strays), severity)
        excesses = [x for place in list(self._measured) if (x := self.excess(*place)) is not None]
        if excesses:
            worst = max(excesses, key=_size)
            factor = f"{worst:.2f}" if 0.1 < worst < 10 else _factor(worst)
            size = f"{factor} times the assumed variance"
            if strays:
                size += f", and far off on {len(strays)} of {len(self._baselines)} baselines"
            notes.tested("noise_level", size, failed=bool(shared or typical or strays))
        elif shared:
            size = f"differences hold {min(ratios):.2g} of the predicted variance"
            notes.tested("noise_level", size, failed=True)
        else:
            notes.untested("noise_level", "it needs two times, and eight channels")

    def _note_typical(self, ratios: list[tuple[float, str]], notes: Notes) -> None:
        ratio, where = max(ratios, key=lambda item: _size(item[0]))
        measured = (
            self._selection.options.noise == "differences"
            or not self._selection.autos.auto_antenna_of
        )
        cure = (
            "The autos may be filtered or on another scale, or nsamples or the integration time "
            "wrong. Mend that, or use --noise differences."
        )
        if ratio < _SMOOTHED:
            cure = "The data seem to be smoothed in frequency, or to have no noise."
        elif measured:
            cure = (
                "The splits also differ in their foregrounds, which noise from differences takes "
                "for noise. Give autos, or splits that are closer in time."
            )
        detail = (
            f"{_factor(ratio)} times what the errors assume in {where}, so they are too "
            f"{'small' if ratio > 1 else 'large'} by as much. {cure}"
        )
        severity = Severity.SERIOUS if _size(ratio) > _SERIOUS else Severity.CAUTION
        notes.add("noise_level", len(ratios), detail, severity)


def _size(ratio: float) -> float:
    return max(ratio, 1 / max(ratio, 1e-300))


def _factor(ratio: float) -> str:
    return f"{ratio:,.0f}" if ratio >= 100 else f"{ratio:.3g}"


def _named(strays: dict[Baseline, float]) -> str:
    worst = sorted(strays, key=lambda baseline: -_size(strays[baseline]))
    text = listing([f"{baseline_name(b)} (×{_factor(strays[b])})" for b in worst], 5)
    for antenna, count in Counter(end for b in strays for end in b).most_common(1):
        if count > max(len(strays) / 2, 1):
            text += f", {count} of them with antenna {antenna} (--exclude-antennas {antenna})"
    return text
