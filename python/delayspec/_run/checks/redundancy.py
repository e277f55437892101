"""Grades a run by the power that it loses because the baselines of its groups disagree."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from delayspec._base.errors import listing
from delayspec._base.notes import Notes, Severity
from delayspec._base.types import Arrays, Floats
from delayspec._instrument.baseline_groups import antennas_by_baseline
from delayspec._selection.selection import Selection

#: A loss of this share of the power earns a plain note.
_NOTED = 0.01
#: This one earns a caution. Calibrated arrays lose a few per cent.
_CAUTION = 0.05
#: This one is serious.
_SERIOUS = 0.25
#: A loss counts if it is this many times its error. It is graded two errors below its value.
_SIGNIFICANT = 4.0
#: An antenna is named if its baselines' mean mismatch is this many times the median antenna's.
_STANDS_OUT = 3.0
#: Groups are named if they are no more than this share of all, and the test passes without them.
_FEW = 1 / 3


@dataclass(frozen=True)
class _Loss:
    share: float
    error: float
    #: This is the inverse noise variance of the power, with which groups are averaged.
    weight: float


class RedundancyCheck:
    """Sees each group and its baselines as they are written."""

    def __init__(self, selection: Selection) -> None:
        self._selection = selection
        self._baselines = antennas_by_baseline(selection.groups)
        sizes = [len(group.baselines) for group in selection.groups]
        self._group_of_baseline = np.repeat(np.arange(len(sizes)), sizes)
        #: These hold the loss of each group, and the mismatch of each baseline, by band and pol.
        self._losses: dict[tuple[int, int], dict[int, _Loss]] = defaultdict(dict)
        self._mismatches: dict[tuple[int, int], Floats] = defaultdict(
            lambda: np.full(len(self._baselines), np.nan)
        )

    def see_groups(self, band: int, pol: int, groups: slice, variables: Arrays) -> None:
        for row in np.flatnonzero(~np.isnan(variables["redundancy_kept"])).tolist():
            group, errors = groups.start + row, variables["sigma_noise"][row]
            if not np.isfinite(errors).any():
                continue
            crossed = 1.0
            if self._selection.pairing == "all":
                crossed -= 1 / len(self._selection.groups[group].baselines)
            self._losses[band, pol][group] = _Loss(
                crossed * (1 - float(variables["redundancy_kept"][row])),
                crossed * float(variables["redundancy_kept_error"][row]),
                float(np.median(errors[np.isfinite(errors)])) ** -2,
            )

    def see_baselines(self, band: int, pol: int, baselines: slice, variables: Arrays) -> None:
        """Take note of the baselines of whole groups."""
        mismatches, groups = variables["redundancy_mismatch"], self._group_of_baseline[baselines]
        # Of two baselines that disagree, either may be the wrong one.
        has_enough = np.bincount(groups, np.isfinite(mismatches))[groups] >= 3
        self._mismatches[band, pol][baselines] = np.where(has_enough, mismatches, np.nan)

    def fails(self, band: int, pol: int) -> bool:
        """Return whether this band and pol loses enough power for a caution."""
        if (band, pol) not in self._losses or not self._holds_intensity(pol):
            return False
        loss = _mean(list(self._losses[band, pol].values()))
        return loss.share > _SIGNIFICANT * loss.error and loss.share - 2 * loss.error >= _CAUTION

    def judge(self, notes: Notes) -> None:
        """Note the bands and pols that lose power, graded by the worst."""
        losses = {
            place: _mean(list(groups.values())) for place, groups in sorted(self._losses.items())
        }
        lossy = [
            place
            for place, loss in losses.items()
            if loss.share > max(_NOTED, _SIGNIFICANT * loss.error)
        ]
        polarised = [place for place in lossy if not self._holds_intensity(place[1])]
        graded = [place for place in lossy if place not in polarised]
        notes.add("polarised_nonredundancy", len(polarised), self._sizes(polarised, losses))
        worst = max((losses[place].share - 2 * losses[place].error for place in graded), default=0)
        if shares := [loss.share for place, loss in losses.items() if place not in polarised]:
            size = f"crossing them loses {max(*shares, 0):.1%} of the power"
            notes.tested("redundancy", size, failed=worst >= _CAUTION)
        else:
            notes.untested("redundancy", "it needs crossed baselines and bright unpolarised sky")
        if worst < _CAUTION:
            notes.add("slight_nonredundancy", len(graded), self._sizes(graded, losses))
            return
        detail = f"{self._sizes(graded, losses)}. {self._antenna_advice(graded)}"
        detail += self._group_advice(max(graded, key=lambda place: losses[place].share))
        if self._selection.options.calibration:
            detail += (
                ". Gains in the opposite conjugation or applied twice do this, so leave out "
                "--calibration if the data are calibrated already"
            )
        severity = Severity.SERIOUS if worst >= _SERIOUS else Severity.CAUTION
        notes.add("nonredundancy", len(graded), detail, severity)

    def _holds_intensity(self, pol: int) -> bool:
        """The foregrounds of other pols are mostly leakage, which differs between antennas."""
        name = self._selection.pols[pol].name
        return name == "pI" or name[0] == name[-1]

    def _sizes(self, places: list[tuple[int, int]], losses: dict[tuple[int, int], _Loss]) -> str:
        sizes = [
            f"{losses[band, pol].share:.1%} in band {band} {self._selection.pols[pol].name}"
            for band, pol in sorted(places, key=lambda place: -losses[place].share)
        ]
        return listing(sizes, 4)

    def _group_advice(self, place: tuple[int, int]) -> str:
        losses = self._losses[place]
        few = [group for group, loss in losses.items() if loss.share >= 2 * _CAUTION]
        others = [loss for group, loss in losses.items() if group not in few]
        if not 0 < len(few) <= _FEW * len(losses) or _mean(others).share >= _CAUTION:
            return ""
        named = [
            f"{group} ({self._selection.groups[group].length:.1f} m, {losses[group].share:.0%})"
            for group in sorted(few, key=lambda group: -losses[group].share)
        ]
        return (
            f". Most of the loss is in group{'s' if len(few) > 1 else ''} {listing(named, 4)}, "
            f"though faint foregrounds overstate a group's loss. "
            f"{self._advice_to_leave_out(few)}"
        )

    def _advice_to_leave_out(self, lossy: list[int]) -> str:
        """Return how to leave these groups out. The options name what is kept."""
        lengths = np.array([group.length for group in self._selection.groups])
        shortest = int(lengths[lossy].max()) + 1
        if np.mean(lengths >= shortest) < 0.5:
            return "Give the baselines of the other groups to --baselines"
        return f"Keep the longer groups with --baseline-length {shortest}:{int(lengths.max()) + 1}"

    def _antenna_advice(self, places: list[tuple[int, int]]) -> str:
        suspects: set[int] = set()
        for place in places:
            known = np.isfinite(self._mismatches[place])
            if not known.any():
                continue
            antennas, ends = np.unique(self._baselines[known].ravel(), return_inverse=True)
            means = np.bincount(ends, self._mismatches[place][known].repeat(2)) / np.bincount(ends)
            suspects.update(
                antennas[means > max(_STANDS_OUT * np.median(means), _CAUTION)].tolist()
            )
        if not suspects:
            return "No antenna stands out"
        numbers = ",".join(map(str, sorted(suspects)))
        return f"Some antennas stand out, so try --exclude-antennas {numbers} first"


def _mean(groups: list[_Loss]) -> _Loss:
    weights = np.array([loss.weight for loss in groups])
    shares = weights / weights.sum()
    error = np.linalg.norm(shares * [loss.error for loss in groups])
    return _Loss(float(shares @ [loss.share for loss in groups]), float(error), weights.sum())
