"""The operator that takes each spectrum x to its delay spectrum, y = F T R O x.

O fills the flags or sets them to zero, R filters or weights, T tapers and F transforms.
"""

import functools
from dataclasses import dataclass

import numpy as np

from delayspec import _core
from delayspec._base.errors import InputError
from delayspec._base.types import Array, Floats
from delayspec._instrument.band import MOST_MATRIX_CHANNELS, Band, spacing

#: A spectrum whose flags take more than this share of Σ taper² is mostly model once it is filled.
USUAL_MOST_FLAGGED = 0.5
#: A delay has no data if its response, relative to the largest, is less than this. A bare weighting
#: empties only what it nulls, to rounding. Where the delay filter passes under 1%, what remains
#: comes from other delays.
_LEAST_RESPONSE = {"weighting": 1e-24, "model": 1e-12, "filter": 1e-2}


@dataclass(frozen=True, eq=False)
class Operator:
    """The steps for one band.

    `taper` and `kappa` span the fitted channels, which are the band and its margin. The band has
    `delays` channels, and starts at `first` among them.
    """

    taper: Floats
    kappa: Floats
    first: int
    delays: int
    #: The inverse covariance Q with which flags are filled. Without it they are zeroed.
    fill: Floats | None
    #: The matrix R, which includes any filter.
    weighting: Array | None
    most_flagged: float
    least_response: float
    #: Whether the data average inpainted nights; see cpp/src/streams/inpainted_nights.hpp.
    response_from_exposure: bool = False

    @classmethod
    def of(
        cls,
        band: Band,
        *,
        fitted: Band | None = None,
        inpaint: float | None = None,
        delay_filter: float | None = None,
        inverse_covariance: Floats | None = None,
        weighting: Array | None = None,
        max_flagged: float | None = None,
        inpainted_nights: bool = False,
    ) -> "Operator":
        """Return the operator that fills, then filters, and then applies the `weighting`.

        Half-widths are in ns. `fitted` is the band with its margin, where the taper is zero.
        """
        fitted = fitted or band
        filter_, kind = inverse_covariance, "weighting" if inverse_covariance is None else "model"
        if delay_filter is not None:
            filter_, kind = foreground_filter(fitted.freqs, delay_filter), "filter"
        fill = filter_ if inpaint is None else foreground_filter(fitted.freqs, inpaint)
        if filter_ is not None:
            weighting = filter_ if weighting is None else weighting @ filter_
        if max_flagged is None:
            max_flagged = 1.0 if fill is None else USUAL_MOST_FLAGGED
        return cls(
            fitted.taper,
            fitted.kappa,
            int(np.argmin(np.abs(fitted.freqs - band.freqs[0]))),
            band.size,
            fill,
            None if weighting is None else np.ascontiguousarray(weighting, complex),
            max_flagged,
            _LEAST_RESPONSE[kind],
            inpainted_nights,
        )

    @property
    def channels(self) -> int:
        return len(self.taper)

    @property
    def nbytes(self) -> int:
        """The memory that the matrices take, with the kernels' copies and tables."""
        total = 0
        if self.fill is not None:
            total += 2 * self.fill.nbytes
        if self.weighting is not None:
            # A delay filter's tables take up to as much as one more complex matrix.
            total += 3 * self.weighting.nbytes
        return total

    @functools.cached_property
    def planned(self) -> "_core.FrequencyOperator":
        return _core.FrequencyOperator(self, self.first, self.delays)


def highest_delay(freqs: Floats) -> float:
    """Return the Nyquist delay in ns."""
    return 0.5e9 / abs(spacing(freqs))


def check_half_width(name: str, half_width: float, freqs: Floats) -> None:
    if len(freqs) > MOST_MATRIX_CHANNELS:
        raise InputError(
            f"Filling and filtering are limited to {MOST_MATRIX_CHANNELS} channels, margins "
            f"included; got {len(freqs)}. Choose narrower bands."
        )
    if half_width >= highest_delay(freqs):
        cure = "Frequencies are in Hz, and half-widths in ns."
        if name.startswith("--"):
            cure = "Lower it, or choose bands between the flags and fill nothing."
        raise InputError(
            f"{name} is {half_width:g} ns, but channels this wide reach only "
            f"{highest_delay(freqs):.0f} ns: the foreground model would fit anything. {cure}"
        )


def foreground_filter(freqs: Floats, half_width: float) -> Floats:
    """Return the read-only Q = (I + sinc(2W(ν_i − ν_j)) / 1e-9)⁻¹, for the half-width W in ns."""
    return _filter(len(freqs), min(half_width / (2 * highest_delay(freqs)), 0.5))


@functools.lru_cache(maxsize=16)
def _filter(channels: int, turns_per_channel: float) -> Floats:
    matrix = np.empty((channels, channels))
    _core.foreground_filter(turns_per_channel, matrix)
    matrix.flags.writeable = False
    return matrix


def inverse_of_model(name: str, covariance: Array) -> Floats:
    """Return the inverse of a real covariance, scaled so that its largest eigenvalue is one."""
    scale = np.abs(covariance).max()
    if np.abs(covariance.imag).max() > 1e-12 * scale:
        raise InputError(
            f"{name} must be real, as any model that is symmetric in delay is. For another, "
            "inpaint and pass its inverse as the weighting."
        )
    if np.abs(covariance - covariance.T).max() > 1e-6 * scale:
        raise InputError(f"{name} is not a covariance: it is not symmetric.")
    values, vectors = np.linalg.eigh(covariance.real)
    if not values[0] > 1e-13 * values[-1]:
        raise InputError(
            f"{name} cannot be inverted: its eigenvalues run from {values[0]:.2g} to "
            f"{values[-1]:.2g}. Add the noise to its diagonal."
        )
    return np.ascontiguousarray((vectors * (values[0] / values)) @ vectors.T)
