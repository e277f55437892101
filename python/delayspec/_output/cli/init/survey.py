"""The facts about a set of data from which options are recommended."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from delayspec._base.constants import SECONDS_PER_DAY
from delayspec._base.errors import InputError
from delayspec._base.settings.options import Options
from delayspec._base.types import Floats
from delayspec._input import polarisation
from delayspec._input.catalog import Catalog, place_among
from delayspec._input.opening import open_sources
from delayspec._input.source import UNCALIBRATED, Source
from delayspec._output.cli.info.nights import has_crosses, spread
from delayspec._output.cli.info.occupancy import Occupancy
from delayspec._selection.channels import frequency_axis
from delayspec._selection.corrections import Corrections
from delayspec._selection.nights import night_of_each_time
from delayspec._selection.timeline import cadence

#: Flags are sampled from this many files ...
_SAMPLED_FILES = 24
#: ... which together may take this many times the reading of `info` on one file.
_READING = 4
#: Nights are compared in bins of LST of at least this many seconds.
_LST_BIN = 20.0


@dataclass(frozen=True)
class Survey:
    freqs: Floats
    #: This is each channel's share of flags, in the spectra that are not wholly flagged.
    flagged: Floats
    nights: int
    #: This is the share of the times at whose LST another night has data too.
    repeated_share: float
    #: These three describe a typical night. The last two are in seconds.
    times: int
    cadence: float
    duration: float
    baselines: int
    pols: list[str]
    is_calibrated: bool

    @classmethod
    def of(cls, options: Options) -> "Survey":
        corrections = Corrections(options)
        opened = open_sources(options.files, None, options.data_column)
        catalog = Catalog([corrections.applied(source) for source in opened])
        crosses = [source for source in catalog.sources if has_crosses(source.header)]
        if not crosses:
            raise InputError("There is no cross-correlation in the files.")
        freqs = frequency_axis([source.header for source in crosses])
        _, night, counts = np.unique(
            night_of_each_time(catalog), return_inverse=True, return_counts=True
        )
        times = int(np.median(counts))
        step = cadence(catalog.julian_date[night == np.argmax(counts)])
        step = step or float(crosses[0].header.integration_time.max())
        coarse_lst = catalog.lst / (2 * np.pi) * SECONDS_PER_DAY // max(2 * step, _LST_BIN)
        bins = np.unique(coarse_lst, return_inverse=True)[1]
        nights_in_bin = np.bincount(np.unique(bins * len(counts) + night) // len(counts))
        codes = dict.fromkeys(code for source in crosses for code in source.header.pols)
        return cls(
            freqs,
            _flagged_shares(crosses, freqs),
            len(counts),
            float(np.mean(nights_in_bin[bins] > 1)),
            times,
            step,
            times * step,
            sum(a != b for a, b in catalog.baselines),
            [polarisation.NAMES[code] for code in codes],
            all(source.header.units != UNCALIBRATED for source in crosses),
        )


def _flagged_shares(sources: Sequence[Source], freqs: Floats) -> Floats:
    by_channels: dict[float, list[Source]] = {}
    for source in sources:
        by_channels.setdefault(float(source.header.freqs.min()), []).append(source)
    each = max(_SAMPLED_FILES // len(by_channels), 1)
    sampled = [source for alike in by_channels.values() for source in spread(alike, each)]
    flagged, weight = np.zeros((2, len(freqs)))
    for source in sampled:
        sample = Occupancy.of(source, share=min(_READING / len(sampled), 1))
        channels = place_among(freqs, sample.freqs)
        flagged[channels] += (1 - sample.wholly_flagged) * sample.flagged
        weight[channels] += 1 - sample.wholly_flagged
    return np.divide(flagged, weight, out=np.ones_like(flagged), where=weight > 0)
