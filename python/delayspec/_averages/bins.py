"""Which delays and groups go into which bin."""

from dataclasses import dataclass

import numpy as np

from delayspec._base.types import Arrays, Flags, Floats, Integers
from delayspec._instrument.baseline_groups import horizon

#: Default k bins are two delays wide, the resolution of a Blackman-Harris taper, or wider if there
#: would be more than this many.
_MOST_DEFAULT_K_BINS = 64


def default_buffer(delays: Floats) -> float:
    """Return the default distance from the horizon to the first delay that is averaged, in ns.

    It is 500 ns, or in a narrow band the four delays over which a Blackman-Harris taper spreads
    the foregrounds.
    """
    return max(500.0, 4 * float(np.diff(delays).min()))


def outside_wedge(delays: Floats, length: Floats, buffer: float | str | None) -> Flags:
    """Return which delays lie beyond the horizon plus `buffer` ns. With "none", all of them do."""
    if buffer is None:
        buffer = default_buffer(delays)
    return np.asarray(
        np.abs(delays) > horizon(length) + (-np.inf if isinstance(buffer, str) else buffer)
    )


def outside_ranges(delays: Floats, ranges: tuple[tuple[float, float], ...]) -> Flags:
    """Return which delays have a size that lies in none of these closed `ranges`."""
    outside = np.ones(len(delays), bool)
    for low, high in ranges:
        outside &= (np.abs(delays) < low) | (np.abs(delays) > high)
    return outside


@dataclass(frozen=True)
class Assignment:
    """Where each delay of one group goes, among `count` bins."""

    count: int
    #: This is each delay's bin, or -1 if it is left out.
    bins: Integers
    #: This is the column of the binned window that takes the true power at each delay.
    columns: Integers
    #: This is each delay's |k| in h/Mpc, if the bins are in k.
    k: Floats | None = None


@dataclass(frozen=True)
class DelayBins:
    """Bins of neighbouring delays, whose `centres` are in ns."""

    assignment: Assignment
    centres: Floats

    @classmethod
    def of(cls, delays: Floats, width: int, *, fold: bool) -> "DelayBins":
        """Bin runs of `width` delays from zero on. Folded, the Nyquist delay has no partner."""
        steps = np.rint(delays / np.diff(delays).min()).astype(np.int64)
        _, bins = np.unique(
            (np.abs(steps) if fold else steps + width // 2) // width, return_inverse=True
        )
        centres = np.bincount(bins, np.abs(delays) if fold else delays) / np.bincount(bins)
        return cls(Assignment(len(centres), bins, bins), centres)


@dataclass(frozen=True)
class Wavenumbers:
    """Delays in ns with their k∥, and group lengths in metres with their k⊥, both in h/Mpc."""

    delays: Floats
    k_parallel: Floats
    lengths: Floats
    k_perpendicular: Floats

    def k(self, groups: int | slice) -> Floats:
        """Return |k| as (delay,) for one group, or as (group, delay)."""
        return np.asarray(np.hypot(self.k_parallel, self.k_perpendicular[groups, None]))


@dataclass(frozen=True)
class KPerpendicularBins:
    """Bins of the groups of one length, whatever their direction."""

    bin_of_group: Integers
    coordinates: Arrays

    @property
    def count(self) -> int:
        return int(self.bin_of_group.max()) + 1

    @classmethod
    def of(cls, wavenumbers: Wavenumbers, tolerance: float) -> "KPerpendicularBins":
        """Bin the groups that are at most `tolerance` metres longer than the shortest of them."""
        starts: list[float] = []
        for length in np.sort(wavenumbers.lengths):
            if not starts or length > starts[-1] + tolerance:
                starts.append(length)
        bins = np.searchsorted(starts, wavenumbers.lengths, side="right") - 1
        sizes = np.bincount(bins)
        coordinates: Arrays = {
            "k_perpendicular": np.bincount(bins, wavenumbers.k_perpendicular) / sizes,
            "baseline_length": np.bincount(bins, wavenumbers.lengths) / sizes,
        }
        return cls(bins, coordinates)


@dataclass(frozen=True)
class KBins:
    """Spherical bins, closed below and open above."""

    wavenumbers: Wavenumbers
    edges: Floats
    #: This is the wedge cut, as `outside_wedge` takes it.
    buffer: float | str | None
    #: Delays whose size lies in one of these closed ranges, in ns, are left out as well.
    excluded: tuple[tuple[float, float], ...] = ()

    @classmethod
    def of(
        cls,
        wavenumbers: Wavenumbers,
        edges: tuple[float, ...],
        buffer: float | str | None,
        excluded: tuple[tuple[float, float], ...] = (),
    ) -> "KBins":
        """Use these `edges`, or without any the default ones, which `excluded` does not move."""
        chosen = np.array(edges) if edges else _default_edges(wavenumbers, buffer)
        return cls(wavenumbers, chosen, buffer, excluded)

    @property
    def count(self) -> int:
        return len(self.edges) - 1

    @property
    def coordinates(self) -> Arrays:
        low, high = self.edges[:-1], self.edges[1:]
        return {"k": (low + high) / 2, "k_low": low, "k_high": high}

    def assignment(self, groups: int | slice) -> Assignment:
        """Return the assignment of one group. For a slice, its arrays are (group, delay).

        The window's columns ignore all cuts, and the end bins take what lies beyond them.
        """
        delays, k = self.wavenumbers.delays, self.wavenumbers.k(groups)
        bins = np.searchsorted(self.edges, k, side="right") - 1
        used = outside_wedge(delays, self.wavenumbers.lengths[groups, None], self.buffer)
        used &= (bins < self.count) & outside_ranges(delays, self.excluded)
        return Assignment(self.count, np.where(used, bins, -1), bins.clip(0, self.count - 1), k)


def _default_edges(wavenumbers: Wavenumbers, buffer: float | str | None) -> Floats:
    outside = outside_wedge(wavenumbers.delays, wavenumbers.lengths[:, None], buffer)
    k = wavenumbers.k(slice(None))[outside] if outside.any() else wavenumbers.k(0)
    step = np.diff(wavenumbers.k_parallel).min()
    # Edges fall halfway between delays, where no short baseline has a mode.
    first, last = int(k.min() / step + 0.5), int(k.max() / step + 0.5) + 1
    width = max(2, -(-(last - first) // _MOST_DEFAULT_K_BINS))
    # A short last bin joins the one before it.
    steps = np.append(first + width * np.arange(max((last - first) // width, 1)), last)
    return np.asarray(np.maximum(steps - 0.5, 0) * step)


@dataclass(frozen=True)
class BandBinning:
    """The bins of a run in one band. Those in k⊥ and in k need a beam."""

    folded: DelayBins
    cylindrical: KPerpendicularBins | None
    spherical: KBins | None
