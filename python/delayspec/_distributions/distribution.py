"""The exact distribution of a bandpower, in the compact form in which it is summed and stored.

A bandpower is a quadratic form in Gaussian data, so it is a generalised chi-square. At the true
power P, its cumulant generating function is

    K(t) = Σ_noise w [−log(1 − tλ) − tλ] / λ²  +  P t  +  P t² Σ_signal w / (1 − tλ).

The noise terms are the eigenvalues λ of the quadratic form, with the weights w = λ². The signal
terms describe the product of the sky with the noise. Each list is compressed to a fixed length by
Gauss quadrature, and padded with terms of zero weight.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from delayspec import _core
from delayspec._base.types import Arrays, Floats

#: These are the names of the rows in a result, in the order that C++ expects.
ROWS = ("noise_eigenvalue", "noise_weight", "signal_eigenvalue", "signal_weight")
#: The power of a patch of sky has only the first two rows, which a result stores under these names.
SKY_ROWS = ("sky_eigenvalue", "sky_weight")
#: A distribution of n terms keeps its first 2n + 1 cumulants exactly.
GROUP_TERMS = 24
#: A k bin averages many groups and delays, so it is nearer to a Gaussian and needs fewer terms.
BIN_TERMS = 12


@dataclass(frozen=True, eq=False)
class Distribution:
    """One distribution or an array of them. Each field has the shape (*shape, term)."""

    noise_eigenvalues: Floats
    noise_weights: Floats
    signal_eigenvalues: Floats
    signal_weights: Floats

    @classmethod
    def empty(cls, shape: tuple[int, ...] = (), terms: int = GROUP_TERMS) -> "Distribution":
        """Return the distribution of a bandpower without noise, from which a sum can start."""
        return cls.from_array(np.zeros(cls.array_shape(shape, terms)))

    @classmethod
    def of_noise_terms(cls, eigenvalues: Floats, weights: Floats) -> "Distribution":
        """Return the distribution with exactly these noise terms, and no signal terms."""
        return cls(eigenvalues, weights, np.zeros_like(weights), np.zeros_like(weights))

    @classmethod
    def of_eigenvalues(cls, eigenvalues: Floats) -> "Distribution":
        """Return the distribution of Σ λ |g|², for independent complex normal g."""
        return cls.empty() + cls.of_noise_terms(eigenvalues, eigenvalues**2)

    @staticmethod
    def array_shape(shape: tuple[int, ...] = (), terms: int = GROUP_TERMS) -> tuple[int, ...]:
        """Return the shape of the array that `to_array` gives."""
        return (*shape, len(ROWS), terms)

    @classmethod
    def from_array(cls, rows: Floats) -> "Distribution":
        """View an array (*shape, row, term), such as C++ fills and a saved task holds."""
        return cls(*(rows[..., row, :] for row in range(len(ROWS))))

    def to_array(self) -> Floats:
        """Return a new contiguous array (*shape, row, term)."""
        rows = np.empty(self.array_shape(self.shape, self.noise_weights.shape[-1]))
        for row, values in enumerate(self.to_level().values()):
            rows[..., row, :] = values
        return rows

    @classmethod
    def from_level(cls, level: Mapping[Any, Any]) -> "Distribution":
        """Read the level `law` or `spherical_law` of a result. Missing data become empty."""
        return cls(*(np.nan_to_num(np.asarray(level[name])) for name in ROWS))

    def to_level(self) -> Arrays:
        """Return the variables that a result stores."""
        return {
            "noise_eigenvalue": self.noise_eigenvalues,
            "noise_weight": self.noise_weights,
            "signal_eigenvalue": self.signal_eigenvalues,
            "signal_weight": self.signal_weights,
        }

    @classmethod
    def sky_from_level(cls, level: Mapping[Any, Any]) -> "Distribution | None":
        """Read the distribution of the patch's power, which only runs with cosmic variance have."""
        if "sky_weight" not in level:
            return None
        return cls.of_noise_terms(*(np.nan_to_num(np.asarray(level[name])) for name in SKY_ROWS))

    def sky_to_level(self) -> Arrays:
        """Return the variables that a result stores for the distribution of the patch's power."""
        return {"sky_eigenvalue": self.noise_eigenvalues, "sky_weight": self.noise_weights}

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the array of distributions, which is () for a single one."""
        return tuple(self.noise_weights.shape[:-1])

    def __getitem__(self, index: Any) -> "Distribution":
        return Distribution(*(row[index] for row in self.to_level().values()))

    def __iter__(self) -> Iterator["Distribution"]:
        return (self[index] for index in range(self.shape[0]))

    @property
    def noise_variance(self) -> Floats:
        """The variance if the true power is zero."""
        return np.asarray(self.noise_weights.sum(axis=-1))

    @property
    def coupling(self) -> Floats:
        """The variance that each unit of true power adds."""
        return np.asarray(2 * self.signal_weights.sum(axis=-1))

    def scaled(self, factor: Floats | float) -> "Distribution":
        """Return what `factor` times the bandpower adds to a weighted mean.

        The true power keeps its unit, so `coupling` scales as a variance does. An array of factors
        broadcasts against `shape`.
        """
        by_term = np.asarray(factor)[..., None]
        return Distribution(
            self.noise_eigenvalues * by_term,
            self.noise_weights * by_term**2,
            self.signal_eigenvalues * by_term,
            self.signal_weights * by_term**2,
        )

    def with_variances(
        self, noise_variance: Floats | float, coupling: Floats | float
    ) -> "Distribution":
        """Return this shape, scaled to the variance noise_variance + P coupling at the power P."""
        scaled = self.scaled(np.sqrt(_ratio(noise_variance, self.noise_variance)))
        return Distribution(
            scaled.noise_eigenvalues,
            scaled.noise_weights,
            scaled.signal_eigenvalues,
            scaled.signal_weights * _ratio(coupling, scaled.coupling)[..., None],
        )

    def with_fewer_modes(self, noise_variance: Floats | float) -> "Distribution":
        """Return the distribution of a patch's power, with its variance changed to this one.

        Each mode grows stronger and rarer by one factor, so the mean Σ w / λ stays as it is. That
        describes a patch whose parts are not independent.
        """
        factor = _ratio(noise_variance, self.noise_variance)[..., None]
        return self.of_noise_terms(self.noise_eigenvalues * factor, self.noise_weights * factor)

    def __add__(self, other: "Distribution") -> "Distribution":
        """Return the distribution of the sum of independent bandpowers, with as many terms as
        the left one has."""
        total, added = self.to_array(), other.to_array()
        if added.size:
            _core.add_distributions(*(x.reshape(-1, *x.shape[-2:]) for x in (total, added)))
        return self.from_array(total)

    def minus(self, other: "Distribution") -> "Distribution":
        """Return the distribution of the difference of independent bandpowers, uncompressed."""
        rows = [self.to_array(), other.scaled(-1).to_array()]
        return self.from_array(np.concatenate(rows, axis=-1))

    def cumulant(self, power: float, order: int) -> float:
        """Return a cumulant of a single distribution at this true power, from the second on."""
        noise = self.noise_weights @ self.noise_eigenvalues ** (order - 2) / order
        signal = self.signal_weights @ self.signal_eigenvalues ** (order - 2)
        return math.factorial(order) * float(noise + power * signal)

    def evaluate(self, power: float, quantity: str, points: Floats, threads: int) -> Floats:
        """Return the "logpdf", "logcdf", "logsf", "ppf" or "isf" of a single distribution."""
        out = np.empty(len(points))
        points = np.ascontiguousarray(points, float)
        _core.evaluate_law(self.to_array(), power, quantity, points, out, threads)
        return out


def _ratio(wanted: Floats | float, present: Floats) -> Floats:
    """Divide, but give zero for an empty distribution, which no factor can change."""
    return np.asarray(np.where(present > 0, wanted, 0) / np.where(present > 0, present, 1))
