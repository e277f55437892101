"""Chooses bands that lie between the wide gaps of the flags."""

import itertools
from dataclasses import dataclass

import numpy as np

from delayspec._base.types import Flags, Floats
from delayspec._instrument.band import MOST_MATRIX_CHANNELS

#: The universe changes little across a band of this many Hz.
_WIDTH = 10e6
#: With fewer channels, a band has hardly any delays beyond the foregrounds.
_FEWEST_CHANNELS = 32
#: A channel that is flagged more often than this counts as lost.
_LOST = 0.5
#: A band ends at a gap of lost channels that is this many Hz wide, since a fill would be noisy.
_WIDE_GAP = 0.9e6
#: A band is left out if more than this share of it is flagged, unless no other is better.
_MOST_FLAGGED = 0.25
#: FM radio fills these frequencies in Hz, whether or not the data flag it.
_FM_RADIO = (87.5e6, 108e6)


@dataclass(frozen=True)
class ChosenBand:
    freqs: Floats
    flagged_share: float

    @property
    def spacing(self) -> float:
        return float(self.freqs[1] - self.freqs[0])

    def text(self) -> str:
        """Return the band as LOW:HIGH in MHz, with just enough digits to hold these channels."""
        digits = max(int(np.ceil(-np.log10(self.spacing / 2e6))), 0)
        edges = (self.freqs[0] - self.spacing / 2, self.freqs[-1] + self.spacing / 2)
        return ":".join(f"{edge / 1e6:.{digits}f}" for edge in edges)


def choose(freqs: Floats, flagged: Floats) -> list[ChosenBand]:
    """Return bands on the ascending `freqs`, given each channel's `flagged` share."""
    is_fm = (freqs > _FM_RADIO[0]) & (freqs < _FM_RADIO[1])
    usable = flagged <= _LOST
    stretches = _stretches(freqs, usable & ~is_fm) or _stretches(freqs, usable)
    if not stretches:
        return []
    longest = max(map(len, stretches))
    bands = []
    for channels in stretches:
        spacing = freqs[channels[1]] - freqs[channels[0]]
        size = np.clip(_WIDTH / spacing, _FEWEST_CHANNELS, MOST_MATRIX_CHANNELS / 2)
        if len(channels) >= min(0.6 * size, longest):
            parts = np.array_split(channels, max(round(len(channels) / size), 1))
            bands += [ChosenBand(freqs[part], float(flagged[part].mean())) for part in parts]
    allowed = max(_MOST_FLAGGED, min(band.flagged_share for band in bands))
    return [band for band in bands if band.flagged_share <= allowed]


def _stretches(freqs: Floats, usable: Flags) -> list[np.ndarray]:
    """Return the channels of each evenly spaced stretch that no wide gap breaks."""
    steps, kept = np.diff(freqs), np.flatnonzero(usable)
    if len(kept) < 2:
        return []
    spacing = float(np.median(steps))
    uneven_before = np.append(0, np.cumsum(~np.isclose(steps, spacing, rtol=1e-3)))
    gaps = np.diff(kept) - 1
    breaks = (gaps * spacing >= _WIDE_GAP) | (np.diff(uneven_before[kept]) > 0)
    edges = itertools.pairwise([0, *(np.flatnonzero(breaks) + 1).tolist(), len(kept)])
    return [np.arange(kept[first], kept[end - 1] + 1) for first, end in edges if end - first > 1]
