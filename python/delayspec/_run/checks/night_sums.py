"""The sums from which the nights of a stack are judged."""

from dataclasses import dataclass, replace

import numpy as np

from delayspec._base.types import Floats, Integers
from delayspec._estimator.merging import Sums

#: A bad night shows in all groups, so only this many are tested.
MOST_GROUPS = 8
#: A night's power at high delay is summed in this many bins of |delay|.
DELAY_BINS = 8
#: The power is recorded after these numbers of nights, then at each doubling, and after the last.
_FIRST_COUNTS = (2, 3, 4, 6)


def night_counts(nights: int) -> Integers:
    """Return the numbers of nights after which the power is recorded."""
    counts = np.array([*_FIRST_COUNTS, *(2**power for power in range(3, nights.bit_length()))])
    return np.append(counts[counts < nights], nights)


@dataclass(frozen=True)
class NightSums(Sums):
    #: These count the samples of each night, and those that are flagged or missing.
    samples: Floats
    flagged: Floats
    #: This is (2, night): the weighted sum of measured over assumed noise, and the weight.
    noise: Floats
    #: This is (4, night, bin of delay). `NightSpectra.power_at` describes the rows.
    power: Floats
    #: This is (2, 5, night). `add_agreement` describes the rows.
    agreement: Floats
    #: This counts how often each night repeats the noise of a night in another split.
    copies: Floats
    #: This holds Z P, Z and 2 Z² V_N, as (count of nights, 3, delay). It is zero in the wedge.
    integration: Floats

    @classmethod
    def zeros(cls, nights: int, delays: int) -> "NightSums":
        return cls(
            samples=np.zeros(nights),
            flagged=np.zeros(nights),
            noise=np.zeros((2, nights)),
            power=np.zeros((4, nights, DELAY_BINS)),
            agreement=np.zeros((2, 5, nights)),
            copies=np.zeros(nights),
            integration=np.zeros((len(night_counts(nights)), 3, delays)),
        )

    def widened(self, delays: int) -> "NightSums":
        """Return sums that were made without any delays, ready to be added to the others."""
        return replace(self, integration=np.zeros((*self.integration.shape[:2], delays)))
