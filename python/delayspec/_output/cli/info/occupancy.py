"""Flags and depth of a visibility file, from a sample of its rows."""

import itertools
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from delayspec._base.types import Floats, Integers
from delayspec._input.source import Source

#: About this many samples are read.
_BUDGET = 4_000_000
#: They come from at most this many runs of consecutive rows.
_MOST_RUNS = 24
_BARS = " ▁▂▃▄▅▆▇█"


@dataclass(frozen=True)
class Occupancy:
    #: The frequencies are in ascending order.
    freqs: Floats
    #: This is each channel's share of flagged or inpainted samples, in spectra that have others
    #: too.
    flagged: Floats
    wholly_flagged: float
    nsamples: tuple[float, float] | None
    share_read: float

    @classmethod
    def of(cls, source: Source, rows: Integers | None = None, share: float = 1) -> "Occupancy":
        """Sample all rows or those given, with a `share` of the reading that one file may take."""
        header, order = source.header, np.argsort(source.header.freqs)
        rows = np.arange(header.shape[0]) if rows is None else rows
        crosses = rows[header.antenna_1[rows] != header.antenna_2[rows]]
        crosses = crosses if len(crosses) else rows
        counts, spectra, empty, depths = np.zeros(len(order)), 0, 0, []
        sampled_rows = _sampled(
            crosses, len(order) * len(header.pols), source.chunk_rows, int(share * _BUDGET)
        )
        for run in sampled_rows:
            raw = source.read(run, np.arange(len(order)), np.arange(len(header.pols)))
            missing = raw.flags | (raw.nsamples <= 0) | ~np.isfinite(raw.data) | (raw.data == 0)
            by_spectrum = raw.as_cube(missing).transpose(0, 2, 1).reshape(-1, len(order))
            whole = np.asarray(by_spectrum.all(axis=1))
            counts += by_spectrum[~whole].sum(axis=0)
            spectra, empty = spectra + len(whole), empty + int(whole.sum())
            if (kept := raw.nsamples[~raw.flags & np.isfinite(raw.nsamples)]).size:
                depths += [float(kept.min()), float(kept.max())]
        return cls(
            header.freqs[order],
            counts[order] / (spectra - empty) if spectra > empty else np.ones(len(order)),
            empty / spectra,
            (min(depths), max(depths)) if depths else None,
            sum(map(len, sampled_rows)) / len(crosses),
        )

    @property
    def flagged_share(self) -> float:
        """The share of all samples that are flagged or inpainted."""
        return self.wholly_flagged + (1 - self.wholly_flagged) * float(self.flagged.mean())

    def bars(self, width: int = 64) -> str:
        """Draw the worst channel of each part of the band as a bar. Any flag at all shows."""
        worst = [part.max() for part in np.array_split(self.flagged, min(width, len(self.flagged)))]
        return bars(worst)

    def runs(self, low: float, high: float) -> list[tuple[int, int]]:
        """Return the ranges of evenly spaced channels whose flagged share lies in [low, high]."""
        inside, steps = (self.flagged >= low) & (self.flagged <= high), np.diff(self.freqs)
        jumps = steps > 1.01 * steps.min(initial=np.inf)
        edges = [0, *(np.flatnonzero(np.diff(inside) | jumps) + 1).tolist(), len(inside)]
        return [(first, end) for first, end in itertools.pairwise(edges) if inside[first]]


def bars(shares: Iterable[float]) -> str:
    """Draw each share from 0 to 1 as a bar. Only zero is left blank."""
    return "".join(_BARS[int(np.ceil(8 * share))] for share in shares)


def _sampled(rows: Integers, per_row: int, chunk_rows: int, budget: int) -> list[Integers]:
    """Return the rows to read. They come in runs, since a row costs as much as its whole chunk."""
    if len(rows) * per_row <= budget:
        return [rows]
    run_count = int(np.clip(3 * budget / (chunk_rows * per_row), 3, _MOST_RUNS))
    length = max(budget // (run_count * per_row), 1)
    firsts = np.unique(np.linspace(0, len(rows) - length, run_count).astype(int))
    return [rows[first : first + length] for first in firsts]
