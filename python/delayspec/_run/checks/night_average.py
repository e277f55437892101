"""Which kind of average over nights the data are, where nsamples varies between channels.

Let a share ρ of the nights have measured a channel. If only those were averaged, the noise variance
goes as 1 / ρ, as nsamples suggests, but foregrounds leak wherever the nights differ. If each night
was inpainted first, the variance goes as ρ, and the channel holds only the share ρ of the sky.

Both tests take the second difference in frequency, which removes smooth foregrounds.
"""

from dataclasses import dataclass

import numpy as np

from delayspec._base.notes import Notes, Severity
from delayspec._base.types import Array, Flags, Floats
from delayspec._estimator.merging import Sums
from delayspec._estimator.streams import Streams

#: A kind of average is ruled out, or a leak is found, at this many errors.
_SURE = 4.0
#: Neighbouring second differences share channels, which raises the variance of their sums so much.
_SHARED_CHANNELS = 2.0
#: A loss of this share of the power earns a plain note.
_NOTED = 0.005
#: This one earns a caution.
_CAUTION = 0.02
#: This one is serious.
_SERIOUS = 0.25


@dataclass(frozen=True)
class Regression(Sums):
    """The sums for the slope of y against x, with each spectrum's own means taken out."""

    xx: Floats
    xy: Floats
    #: This is Σ x² y², from which the slope's error follows whatever the distribution of y.
    xxyy: Floats

    @classmethod
    def of(cls, x: Floats, y: Floats, used: Flags) -> "Regression":
        count = np.maximum(used.sum(axis=-1, keepdims=True), 1)
        x, y = (np.where(used, v, 0) for v in (x, y))
        x, y = (np.where(used, v - v.sum(axis=-1, keepdims=True) / count, 0) for v in (x, y))
        return cls(*(np.array([terms.sum()]) for terms in (x * x, x * y, (x * y) ** 2)))

    @classmethod
    def zeros(cls) -> "Regression":
        return cls(np.zeros(1), np.zeros(1), np.zeros(1))

    @property
    def slope(self) -> float:
        return float(self.xy[0] / self.xx[0]) if self.xx[0] > 0 else np.nan

    @property
    def error(self) -> float:
        if not self.xx[0] > 0:
            return np.inf
        return float(np.sqrt(_SHARED_CHANNELS * self.xxyy[0]) / self.xx[0])


@dataclass(frozen=True)
class AverageSums(Sums):
    #: This slope is zero for a plain average, and one for inpainted nights.
    noise: Regression
    #: This slope is positive if the splits share steps where nights are missing.
    steps: Regression
    #: This sums ρ², which is the share of the power that inpainted nights keep, over `samples`.
    power_kept: Floats
    samples: Floats
    #: These are the plain sums of the x and the y of `steps`.
    step_totals: Floats

    @classmethod
    def zeros(cls) -> "AverageSums":
        return cls(Regression.zeros(), Regression.zeros(), np.zeros(1), np.zeros(1), np.zeros(2))

    @property
    def loss(self) -> float:
        """The share of the power that is lost if the nights were inpainted."""
        return 1 - float(self.power_kept[0] / self.samples[0]) if self.samples[0] else 0.0

    @property
    def is_inpainted(self) -> bool:
        return self.noise.slope > max(0.5, _SURE * self.noise.error)

    @property
    def loses_power(self) -> bool:
        """Whether a run without `--inpainted-nights` loses enough power for a caution."""
        return self.is_inpainted and self.loss >= _CAUTION

    @property
    def may_hide_leak(self) -> bool:
        """Whether `steps` could pass even if all the power that the splits share were a leak.

        It looks at few spectra, so the whole run can detect a leak that it misses.
        """
        missing, shared = self.step_totals
        if self.is_inpainted or self.loss < _NOTED or not missing > 0:
            return False
        return bool(shared / missing < 2 * _SURE * self.steps.error)


def sums_of(streams: Streams, *, inpainted_nights: bool) -> AverageSums:
    """Return the sums of some streams, which a run made with or without `--inpainted-nights`."""
    assert streams.exposure is not None
    measured = ~streams.flags & (streams.exposure > 0)
    exposure = np.where(measured, streams.exposure, 1)
    # With the option, the exposure is inversely proportional to the channel's share of the sky.
    # cpp/src/streams/inpainted_nights.hpp explains why.
    nights = np.where(measured, 1 / exposure if inpainted_nights else exposure, 0)
    share = nights / np.maximum(nights.max(axis=-1, keepdims=True), np.finfo(float).tiny)
    measured &= share > 1e-6
    kept = (np.array([np.sum(share**2, where=measured)]), np.array([float(measured.sum())]))
    if np.all(share > 0.999, where=measured) or streams.shape[-1] < 8:
        return AverageSums(Regression.zeros(), Regression.zeros(), *kept, np.zeros(2))

    share = np.where(measured, share, 1)
    variance = np.where(measured, streams.variance, 1)
    if inpainted_nights:
        variance = variance / share**2
    curvature = np.diff(np.where(measured, streams.data, 0), 2)
    usable = measured[..., :-2] & measured[..., 1:-1] & measured[..., 2:]
    used = np.logical_and(*_independent_halves(usable))
    plain = np.add(*_independent_halves(_curvature_variance(variance)))
    inpainted = np.add(*_independent_halves(_curvature_variance(variance * share**2)))
    first, second = _independent_halves(curvature)
    difference = _over_mean(np.abs(first - second) ** 2 / plain, used)
    # Steps are compared with the spectrum's mean noise, which does not know where they lie.
    total = np.sum(np.abs(first) ** 2 + np.abs(second) ** 2, axis=-1, where=used, keepdims=True)
    shared = (first * second.conj()).real * used.sum(axis=-1, keepdims=True)
    shared = np.divide(shared, total, out=np.zeros_like(shared), where=total > 0)
    return AverageSums(
        Regression.of(_over_mean(inpainted / plain, used), difference, used),
        Regression.of(1 - inpainted / plain, shared, used),
        *kept,
        np.array([np.sum(values, where=used) for values in (1 - inpainted / plain, shared)]),
    )


def _curvature_variance(variance: Floats) -> Floats:
    return variance[..., :-2] + 4 * variance[..., 1:-1] + variance[..., 2:]


def _independent_halves(values: Array) -> tuple[Array, Array]:
    """Return two sets that see the same sky: the first two splits, or else alternate times."""
    if len(values) > 1:
        return values[0], values[1]
    pairs = values.shape[2] // 2
    return values[0, :, : 2 * pairs : 2], values[0, :, 1 : 2 * pairs : 2]


def _over_mean(values: Floats, used: Flags) -> Floats:
    total = np.sum(values, axis=-1, where=used, keepdims=True)
    scaled = values * used.sum(axis=-1, keepdims=True)
    return np.asarray(np.divide(scaled, total, out=np.zeros_like(scaled), where=total > 0))


def judge(sums: AverageSums, notes: Notes, *, inpainted_nights: bool) -> None:
    """Say which kind of average the data are, if it matters, and what to do."""
    loss, is_inpainted = sums.loss, sums.is_inpainted
    slope, error = sums.noise.slope, sums.noise.error
    # A simulation may be noisier or quieter than either kind, so the nearer one must also be sure.
    is_plain = 1 - slope > max(0.5, _SURE * error)
    if not is_inpainted and sums.steps.slope > _SURE * sums.steps.error:
        notes.add("plain_average_leaks", detail=f"{sums.steps.slope / sums.steps.error:.0f}σ")
        notes.tested("night_average", "the spectra step where nsamples does", failed=True)
    if loss < _NOTED:
        notes.tested("night_average", "nsamples hardly varies between channels", failed=False)
        return
    if is_inpainted or is_plain:
        kind = "inpainted nights" if is_inpainted else "a plain average"
        failed = is_inpainted != inpainted_nights and loss >= _CAUTION
        size = f"{kind}; taking it for the other kind would move the power by {loss:.1%}"
        notes.tested("night_average", size, failed=failed)
    else:
        notes.untested("night_average", "too few data tell the kinds of average apart")
    severity = Severity.CAUTION if loss >= _CAUTION else Severity.INFO
    if inpainted_nights:
        notes.add("nights_not_inpainted", is_plain, f"{loss / (1 - loss):.1%}", severity)
    elif is_inpainted:
        severity = Severity.SERIOUS if loss >= _SERIOUS else severity
        notes.add("nights_inpainted", detail=f"{loss:.1%}", severity=severity)
    elif is_plain:
        notes.add("plain_average")
    else:
        notes.add("unknown_average", detail=f"{loss:.1%}", severity=severity)
