"""Brings a block to standard form: streams of one product in common units, with their noise.

Every quirk of a file ends here. Nothing downstream knows how the data were stored.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from delayspec import _core
from delayspec._errors import InputError
from delayspec._input import polarisation
from delayspec._pipeline.blocks import Block, Share
from delayspec._pipeline.plan import cell_edges
from delayspec._pipeline.selection import SAME_DATA_TWICE, Selection
from delayspec._spectra.streams import Scratch, Streams, spacing
from delayspec._types import Flags, Floats, Integers


@dataclass
class Standardiser:
    """For one band and product, over the `slots` of a block (counted from the block's start)."""

    selection: Selection
    block: Block
    slots: slice
    follows: Flags
    band: int
    product: int
    scratch: Scratch
    #: Gains what was dropped or assumed, by kind of note.
    counts: Counter[str]
    threads: int
    _amplitudes: dict[int, Floats] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self._cells = cell_edges(len(self.follows))

    def streams(self, baselines: slice, antennas: Integers, noise_sums: Floats) -> Streams:
        """Valid until the next call. `antennas` (baseline, 2) indexes the block's autos."""
        terms = self.selection.products[self.product].terms
        feeds = [
            self._with_variance(f"feed {index}", code, baselines, antennas)
            for index, (_, code) in enumerate(terms)
        ]
        streams = feeds[0]
        if len(terms) == 2:
            _core.combine(streams, terms[0][0], feeds[1], terms[1][0], streams, self.threads)

        options = self.selection.options
        replace = options.noise == "differences"
        estimated, own_time, unknown, identical, partly, wholly = _core.compare_noise(
            streams, self._cells, self.follows, replace, noise_sums, self.threads
        )
        if identical and options.cross:
            raise InputError(SAME_DATA_TWICE.format(" at some times"))
        self.counts.update(noise_from_own_time=own_time, unknown_noise=unknown)
        self.counts.update(partly_flagged=partly, wholly_flagged=wholly)
        if self._has_autos and not replace:
            self.counts.update(noise_from_differences=estimated)
        return streams

    @property
    def _has_autos(self) -> bool:
        return self.selection.products[self.product].name in self.selection.autos.products

    def _with_variance(self, name: str, code: int, baselines: slice, antennas: Integers) -> Streams:
        streams, non_finite, inpainted = self._gather(name, self.block.crosses, code, baselines)
        self.counts.update(non_finite=non_finite, inpainted=inpainted)
        if self._has_autos and self.block.autos:
            first, second = map(self._auto_amplitudes, polarisation.feed_autos(code))
            width = self.selection.bands[self.band].channel_width
            _core.variance_from_autos(first, second, antennas, width, streams, self.threads)
        else:
            streams.variance.fill(np.nan)
        return streams

    def _auto_amplitudes(self, code: int) -> Floats:
        if code not in self._amplitudes:
            antennas = slice(0, len(self.block.auto_antennas))
            autos, _, _ = self._gather("autos", self.block.autos, code, antennas)
            amplitudes = self._amplitudes[code] = self.scratch.array(f"autos {code}", autos.shape)
            filled = _core.auto_amplitudes(autos, self._cells, amplitudes, self.threads)
            self.counts.update(filled_autos=filled)
        return self._amplitudes[code]

    def _gather(
        self, name: str, shares: Sequence[Share], code: int, baselines: slice
    ) -> tuple[Streams, int, int]:
        """Streams of one stored polarisation, and how many samples are non-finite or inpainted."""
        band = self.selection.bands[self.band]
        splits = self.selection.options.splits
        shape = (splits, baselines.stop - baselines.start, len(self.follows), len(band.freqs))
        streams = self.scratch.streams(name, shape, exposure=True)
        streams.flags.fill(True)  # What no source holds is missing.
        totals = np.zeros(2, int)
        for share in shares:
            totals += _core.gather(
                share.raw,
                share.placement[:, baselines, self.slots],
                _columns(share, self.band, code),
                band.scales[self.product][share.source.header.units],
                band.freqs[0],
                spacing(band.freqs),
                streams,
                self.threads,
            )
        return streams, int(totals[0]), int(totals[1])


def _columns(share: Share, band: int, code: int) -> Integers:
    """(2, channel): the raw columns of `code` in direct rows and in reversed ones, or -1."""
    held = [share.source.header.pols[index] for index in share.raw.pols]
    channels = share.channels[band]
    columns = np.full((2, len(channels)), -1)
    for row, stored in zip(columns, (code, polarisation.reverse(code)), strict=True):
        if stored in held:
            np.copyto(row, channels * len(held) + held.index(stored), where=channels >= 0)
    return columns
