"""The options that suit a set of data, each with its reason."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from delayspec._base.constants import HI_FREQUENCY
from delayspec._base.settings.options import Options
from delayspec._estimator.frequency_operator import highest_delay
from delayspec._output.cli.init.bands import ChosenBand
from delayspec._output.cli.init.survey import Survey

#: Nights are stacked if at least this share of the times is repeated by another night.
_REPEATED = 0.5
#: In fewer seconds than this, a notch takes most of the sky on short baselines.
_SHORTEST_FOR_NOTCH = 2 * 3600.0
#: More splits waste fewer products, but the times of one turn should lie within so many seconds ...
_LONGEST_TURN = 120.0
#: ... and each split should keep this many times.
_FEWEST_TIMES = 8
#: Memory grows with the splits, so an array of more baselines than this gets only four.
_MANY_BASELINES = 500
#: Channels are too wide for a model of the foregrounds if it would take this share of all delays.
_MOST_MODEL_SHARE = 0.7


@dataclass(frozen=True)
class Advice:
    name: str
    value: object
    reason: str
    #: If this is false, the line is written as a comment, for the user to switch on.
    is_set: bool = True


def advise(survey: Survey, bands: Sequence[ChosenBand], given: Options) -> list[Advice]:
    advice = [_bands(bands), *_flags(bands, given)]
    if survey.repeated_share >= _REPEATED:
        reason = (
            f"The {survey.nights} nights see the same LSTs. Crossing them makes the errors fall as "
            "the number of nights, and not as its root."
        )
        advice.append(Advice("stack_nights", True, reason))
    elif not given.cross:
        advice.append(_interleave(survey))
    advice += _in_time(survey, given)
    reason = "Cross different baselines of each redundant group, and lone ones with themselves."
    if given.cross or survey.times * survey.nights > 1:
        advice.append(Advice("pairs", "best", reason))
    if {"xx", "yy"} <= set(survey.pols):
        reason = "Each of xx and yy gets a spectrum. Pseudo-Stokes I is twice as deep as either."
        advice.append(Advice("pol", ["pI"], reason, is_set=False))
    if given.beam is not None:
        reason = "To fit a model to the result, also store its windows and its cosmic variance."
        advice.append(Advice("windows", "beam", reason, is_set=False))
        advice.append(Advice("cosmic_variance", True, "", is_set=False))
    return advice


def _bands(bands: Sequence[ChosenBand]) -> Advice:
    lines = [
        f"  {band.text()}: z = {HI_FREQUENCY / band.freqs.mean() - 1:.1f}, {len(band.freqs)} "
        f"channels, {band.flagged_share:.0%} flagged"
        for band in bands
    ]
    reason = "Each band, in MHz, gets a spectrum of its own. These avoid wide gaps in the flags."
    return Advice("band", [band.text() for band in bands], "\n".join([reason, *lines]))


def _flags(bands: Sequence[ChosenBand], given: Options) -> list[Advice]:
    reach = min(highest_delay(band.freqs) for band in bands)
    if given.foreground_delay < _MOST_MODEL_SHARE * reach:
        reason = "Fill flagged channels with a smooth model, or their gaps leak the foregrounds."
        return [Advice("inpaint", True, reason)]
    too_wide = f"These channels are so wide that the delays end at {reach:.0f} ns."
    advice = [Advice("inpaint", True, f"{too_wide} That is too few to fill flags.", is_set=False)]
    if given.beam is not None:
        reason = "The usual margin of 500 ns beyond the horizon would leave hardly any delay."
        advice.append(Advice("wedge_buffer", round(reach / 3), reason))
    return advice


def _interleave(survey: Survey) -> Advice:
    if survey.times * survey.nights == 1:
        return Advice("interleave", 1, "With one time, only different baselines can be crossed.")
    most = 4 if survey.baselines > _MANY_BASELINES else 8
    splits = int(
        np.clip(min(_LONGEST_TURN / survey.cadence, survey.times / _FEWEST_TIMES), 2, most)
    )
    reason = (
        "Deal the times in turn into this many sets, and cross only different ones, so that noise "
        "adds no bias. More sets use more of the products."
    )
    return Advice("interleave", splits, reason)


def _in_time(survey: Survey, given: Options) -> list[Advice]:
    has_beam, hours = given.beam is not None, survey.duration / 3600
    reason = (
        "Weight by the sky's fringe rates, which is several times deeper than squaring each time."
    )
    if not has_beam:
        reason += " It needs a beam."
    is_long = survey.duration >= _SHORTEST_FOR_NOTCH
    of_notch = "Remove fringe rates within 0.01 mHz of zero, and with them steady crosstalk."
    if not is_long:
        of_notch += f" In a night of {hours:.2g} h that would also take much of the sky."
    elif not has_beam:
        of_notch += " Only a beam tells how much of the sky that takes."
    return [
        Advice("fringe_rate", "sky", reason, has_beam),
        Advice("notch", 0.01, of_notch, has_beam and is_long),
    ]
