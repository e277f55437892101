"""Runs the tests on each band and pol, and turns what they find into masks and notes."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from delayspec._base.errors import listing
from delayspec._base.notes import Notes, Severity
from delayspec._base.notes.outcomes import figure
from delayspec._base.types import Flags, Floats
from delayspec._distributions.outliers import outliers
from delayspec._verdict.agreement import Agreement, Finding, grown
from delayspec._verdict.halves import Halves
from delayspec._verdict.ripples import Ripples
from delayspec._verdict.scores import Scores

#: False power that is known from elsewhere spoils a limit from this share of the bin's error on ...
_LEAST_BIAS = 0.5
#: ... unless it is less than this share of the power, by which no calibration is right anyway.
_HARMLESS_SHARE = 0.02
#: A fault that fails this share of the bins ...
_WIDESPREAD = 0.25
#: ... in this many separate places is at all delays, and the other bins have passed by chance.
_MANY_PLACES = 3
#: A bin is a detection from this many errors on.
_DETECTION = 4.0
#: One that has this many times the median bin's power belongs to any failed bin that it adjoins.
_STANDS_OUT = 3.0
#: The test of the noise level answers for noise above the assumed one, up to this factor.
_MOST_NOISE_FACTOR = 2.0
#: If every bin is masked, this χ² per degree of freedom makes the fault serious.
_SERIOUS_SCATTER = 3.0
_NOTCH = "--notch if the fault is steady and the run spans an hour or more"
#: For each test, these are the words for its size and for its failure.
_WORDS = {
    "groups_agree": ("χ² of up to {} per degree of freedom", "the groups disagree"),
    "lengths_agree": ("short ones are up to {}σ higher", "short baselines hold more power"),
    "signs_agree": ("differences of up to {}σ", "+τ and −τ disagree"),
    "not_negative": ("the lowest group lies {}σ below zero", "groups lie far below zero"),
    "imaginary_part": ("χ² of up to {} per degree of freedom", "the imaginary part is not zero"),
    "reflections": ("false power of up to {}σ", ""),
}


@dataclass(frozen=True)
class Reflections:
    ripples: Ripples
    #: This is the false power that the ripples predict in each bin.
    power: Floats
    #: This is its size if the groups' shares had random signs, which bounds its own error.
    spread: Floats
    #: This is the error that the copied foregrounds add through their product with the noise.
    scatter: Floats


@dataclass(frozen=True)
class Spectrum:
    """All that the tests need of one band and pol."""

    #: This names it in a note, as in "band 0 xx".
    name: str
    halves: Halves
    #: This is the measured over the assumed noise variance on the median baseline, if it is known.
    noise_excess: float | None
    #: These are the p-values of the spherical level, if there is one.
    p_values: Floats | None
    reflections: Reflections | None
    #: This is the power by delay that flagged channels leak, if their own test has failed.
    leak: Floats | None = None
    #: This says whether a test has failed because power is lost.
    loses_power: bool = False
    #: This says whether nights with different flags may leak more than their own test can see.
    may_hide_leak: bool = False

    @property
    def noise_factor(self) -> float:
        """The tests widen the noise errors by this factor."""
        return float(np.clip(self.noise_excess or 1, 1, _MOST_NOISE_FACTOR))


@dataclass(frozen=True)
class Suspects:
    """The limits that a failed test touches."""

    bins: Flags
    #: This is (group, delay).
    delays: Flags


class SpectrumTests:
    """Call `test` for each of a result's `spectra` bands and pols, and then `add_notes`."""

    def __init__(
        self, spectra: int, threads: int = 1, excluded_delays: Sequence[tuple[float, float]] = ()
    ) -> None:
        self._spectra, self._threads, self._excluded_delays = spectra, threads, excluded_delays
        #: For each test, these are whether it failed, its size and the spectrum's name.
        self._outcomes: dict[str, list[tuple[bool, float, str]]] = defaultdict(list)
        #: For each kind of note, these are the bins that it counts and its words for each spectrum.
        self._details: dict[str, list[tuple[int, str]]] = defaultdict(list)
        self._cures: dict[str, str] = {}
        self._is_serious = False

    def test(self, spectrum: Spectrum) -> Suspects:
        halves, negative = spectrum.halves, _negative_bins(spectrum)
        findings = self._test_agreement(spectrum, has_negative_bins=bool(negative.any()))
        inconsistent = np.any([finding.failed for finding in findings.values()], axis=0)
        if _is_widespread(inconsistent[halves.filled_bins]):
            inconsistent = halves.filled_bins
        reflected, false_power = self._reflected_bins(spectrum, inconsistent)
        predicted = reflected | _leaked_bins(spectrum)
        heights = halves.bin_mean(halves.power) / halves.bin_sigma()
        peaks = (heights > _DETECTION) & _standing_out(halves)
        bins = grown(inconsistent | predicted | negative, peaks)
        if negative.any():
            self._describe_negative(spectrum, negative, inconsistent, bins)
        if reflected.any():
            self._describe_reflected(spectrum, reflected, false_power, bins)
        if (unexplained := bins & ~predicted & ~negative | inconsistent).any():
            self._describe_inconsistent(spectrum, findings, unexplained, predicted, bins)
        if (detected := bins & (heights > _DETECTION)).any():
            words = f"{_place(spectrum, detected)}, at up to {heights[detected].max():,.0f}σ"
            self._details["false_detection"].append((int(detected.sum()), words))
        bins = self._with_doubtful_bins(spectrum, heights, bins)
        strays = np.any([finding.strays for finding in findings.values()], axis=0)
        if (light := np.flatnonzero((strays & ~bins).any(axis=(1, 2)))).size:
            words = f"group {listing(light.tolist(), 5)} in {spectrum.name}"
            self._details["stray_groups"].append((light.size, words))
        return Suspects(bins, halves.by_delay((strays | bins) & halves.has_data))

    def add_notes(self, notes: Notes, *, has_bad_night: bool = False) -> None:
        """`has_bad_night` says that another note names a night, which is then the likely cause."""
        if has_bad_night and "inconsistent_bins" in self._cures:
            first = (
                ". First leave out the faulty night that another note names, and see what is left"
            )
            self._cures["inconsistent_bins"] = first + self._cures["inconsistent_bins"]
        for kind, details in self._details.items():
            words = [words for _, words in details[:3]]
            if len(details) > 3:
                words.append(f"and {len(details) - 3} more bands and polarisations")
            detail = "; ".join(words) + self._cures.get(kind, "")
            serious = self._is_serious and kind == "inconsistent_bins"
            count = sum(count for count, _ in details)
            notes.add(kind, count, detail, Severity.SERIOUS if serious else None)
        for name, (size_words, _) in _WORDS.items():
            possible = [outcome for outcome in self._outcomes[name] if not np.isnan(outcome[1])]
            if possible:
                failed, size, where = max(possible)
                place = f", in {where}" if self._spectra > 1 else ""
                notes.tested(name, size_words.format(figure(size)) + place, failed=failed)
            elif name == "reflections":
                notes.untested(name, "it needs autos, foregrounds and bins outside the wedge")
            elif name in ("groups_agree", "lengths_agree"):
                notes.untested(name, "it needs two groups outside the wedge")
            else:
                notes.untested(name, "too few data lie outside the wedge")

    def _test_agreement(self, spectrum: Spectrum, *, has_negative_bins: bool) -> dict[str, Finding]:
        """Return the finding of each test that compares groups, and record its outcome."""
        scores = Scores.of(spectrum.halves, spectrum.noise_factor, self._threads)
        tests = Agreement(spectrum.halves, scores, self._spectra)
        findings = {
            "groups_agree": tests.groups(),
            "lengths_agree": tests.lengths(),
            "signs_agree": tests.signs(),
            "not_negative": tests.not_negative(),
            "imaginary_part": tests.imaginary_part(),
        }
        for name, finding in findings.items():
            failed = finding.failed.any() or (name == "not_negative" and has_negative_bins)
            self._outcomes[name].append((bool(failed), finding.size, spectrum.name))
        return findings

    def _with_doubtful_bins(self, spectrum: Spectrum, heights: Floats, masked: Flags) -> Flags:
        """Add to the `masked` bins those whose power a fault of the whole run puts in doubt.

        `heights` is each bin's power over its error.
        """
        doubts: dict[str, Flags] = {}
        if spectrum.may_hide_leak:
            doubts["detection_in_plain_average"] = heights > _DETECTION
        if spectrum.loses_power:
            doubts["lowered_limits"] = _holding_power(spectrum.halves, heights)
        for kind, doubtful in doubts.items():
            if (added := doubtful & ~masked).any():
                self._details[kind].append((int(added.sum()), _place(spectrum, added)))
                masked = masked | added
        return masked

    def _reflected_bins(self, spectrum: Spectrum, inconsistent: Flags) -> tuple[Flags, float]:
        """Return the bins that the autos' ripples spoil, and the worst false power in errors."""
        halves, reflections = spectrum.halves, spectrum.reflections
        if reflections is None or not halves.has_data.any():
            return np.zeros(halves.bins.count, bool), 0.0
        biases = _biases(halves, np.fmax(np.abs(reflections.power), reflections.spread))
        # A reflection in few antennas biases nothing, but explains why the groups disagree.
        biases = np.maximum(biases, np.where(inconsistent, _biases(halves, reflections.scatter), 0))
        failed = biases > _LEAST_BIAS
        self._outcomes["reflections"].append((bool(failed.any()), biases.max(), spectrum.name))
        if failed.any() and reflections.ripples.is_rough(halves.delay_ranges(failed)):
            failed = halves.filled_bins
        return np.asarray(failed), float(biases.max())

    def _exclusion(self, halves: Halves, failed: Flags, masked: Flags) -> str:
        """Return the options that cure a note's `failed` bins, and the other `masked` ones too.

        All notes then advise the same delays, unless that would leave out most of them.
        """
        is_most = masked.sum() > halves.filled_bins.sum() / 2
        return halves.exclusion(failed if is_most else masked, self._excluded_delays)

    def _describe_negative(
        self, spectrum: Spectrum, low: Flags, inconsistent: Flags, masked: Flags
    ) -> None:
        halves = spectrum.halves
        depths = np.where(low, halves.bin_mean(halves.power) / halves.bin_sigma(), np.inf)
        words = f"−{-depths.min():.1f}σ at {_place(spectrum, depths == depths.min())}"
        if (low & ~inconsistent).any():
            cure = _likely_cause(low, halves.filled_bins, self._exclusion(halves, low, masked))
            self._cures.setdefault("negative_k_bins", f". {cure}")
        self._details["negative_k_bins"].append((int(low.sum()), words))

    def _describe_reflected(
        self, spectrum: Spectrum, failed: Flags, false_power: float, masked: Flags
    ) -> None:
        assert spectrum.reflections is not None
        halves, ripples = spectrum.halves, spectrum.reflections.ripples
        exclusion = self._exclusion(halves, failed, masked)
        what, cure = ripples.described(halves.delay_ranges(failed), exclusion)
        words = f"{what}, worth up to {figure(false_power)}σ at {_place(spectrum, failed)}"
        self._details["reflections"].append((int(failed.sum()), words))
        self._cures.setdefault("reflections", f". Use {cure}")

    def _describe_inconsistent(
        self,
        spectrum: Spectrum,
        findings: dict[str, Finding],
        failed: Flags,
        predicted: Flags,
        masked: Flags,
    ) -> None:
        reasons = [_WORDS[name][1] for name, finding in findings.items() if finding.failed.any()]
        reasons = reasons or ["the power peaks next to a masked bin"]
        joined = " and ".join(filter(None, [", ".join(reasons[:-1]), reasons[-1]]))
        words = f"at {_place(spectrum, failed)}, {joined}"
        self._details["inconsistent_bins"].append((int(failed.sum()), words))
        filled = spectrum.halves.filled_bins
        scatter = np.fmax(findings["groups_agree"].size, findings["imaginary_part"].size)
        self._is_serious |= bool(failed[filled].all() and scatter > _SERIOUS_SCATTER)
        cure = _likely_cause(failed, filled, self._exclusion(spectrum.halves, failed, masked))
        if predicted[failed].all():
            cure = "The reflections or the flags that another note names explain this"
        self._cures.setdefault("inconsistent_bins", f". {cure}")


def _negative_bins(spectrum: Spectrum) -> Flags:
    """Return the bins whose average itself lies far below zero."""
    if spectrum.p_values is None:
        return np.zeros(spectrum.halves.bins.count, bool)
    return outliers(spectrum.p_values)[1]


def _leaked_bins(spectrum: Spectrum) -> Flags:
    """Return the bins that are spoiled by what flagged channels leak."""
    halves = spectrum.halves
    if spectrum.leak is None:
        return np.zeros(halves.bins.count, bool)
    return _biases(halves, halves.bins_of_spectrum(spectrum.leak)) > _LEAST_BIAS


def _biases(halves: Halves, false_power: Floats) -> Floats:
    """Return false power in units of each bin's error."""
    floor = _HARMLESS_SHARE / _LEAST_BIAS * halves.bin_mean(halves.power)
    return np.asarray(np.nan_to_num(false_power) / np.maximum(halves.bin_sigma(), floor))


def _standing_out(halves: Halves) -> Flags:
    power, filled = halves.bin_mean(halves.power), halves.filled_bins
    typical = np.median(power[filled]) if filled.any() else 0
    return np.asarray(power > _STANDS_OUT * typical)


def _is_widespread(failed: Flags) -> bool:
    places = np.count_nonzero(np.diff(failed.astype(int), prepend=0) > 0)
    return bool(places >= _MANY_PLACES and failed.mean() >= _WIDESPREAD)


def _holding_power(halves: Halves, heights: Floats) -> Flags:
    """Return the bins whose true power exceeds their error, so that a loss can spoil their limits.

    The bins that came out low by chance are those whose limits are wrong, so a bin is judged by the
    median of all as well as by its own power. A higher threshold would likewise keep just the runs
    that came out low.
    """
    filled = halves.filled_bins
    typical = np.median(heights[filled]) if filled.any() else 0
    return np.asarray(filled & (np.maximum(heights - 2, typical) > 1))


def _place(spectrum: Spectrum, bins: Flags) -> str:
    return f"{spectrum.halves.named(bins)} in {spectrum.name}"


def _likely_cause(failed: Flags, filled: Flags, exclusion: str) -> str:
    """Return the usual causes of a failure in these bins, with their cures."""
    if failed.sum() > filled.sum() / 2:
        return (
            "Faults at most delays come from steady crosstalk (use --notch, if the run spans an "
            "hour or more), from gains that are rough between channels (give smoother ones to "
            "--calibration), from interference (add --flags, with --inpaint), or from nights that "
            "were averaged with different flags"
        )
    if failed[np.argmax(filled)]:
        return (
            "Next to the wedge, the usual causes are coupling between antennas and crosstalk. Use "
            f"a larger --wedge-buffer, or {exclusion}, or {_NOTCH}"
        )
    return (
        "At a few delays, the usual causes are crosstalk and cable reflections. "
        f"Use {exclusion}, or {_NOTCH}"
    )
