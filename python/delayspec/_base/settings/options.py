"""The options of the main job. The command line, the TOML file and `estimate` all fill these."""

import dataclasses
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, Literal

from delayspec._base.atomic import check_not_input
from delayspec._base.errors import (
    InputError,
    check_choice,
    check_integer,
    check_positive,
    suggestion,
)
from delayspec._base.machine import MOST_THREADS
from delayspec._base.settings import values

PAIRINGS = ("auto", "cross-baseline", "same-baseline", "all", "best")
WEIGHTS = ("noise", "uniform")
DEBIAS = ("gaussian", "laplacian")
BOOTSTRAPS = ("times", "baselines", "none")
DIFFERENCES = ("time", "frequency", "none")
MOST_SPLITS = 64
#: By default, stacked nights are dealt into at most this many splits.
USUAL_STACK_SPLITS = 8
MOST_RESAMPLES = 100_000
LARGEST_SEED = 2**63 - 1


def _option(
    default: object,
    parse: Callable[[str, Any], object],
    metavar: str,
    text: str,
    *,
    repeatable: bool = False,
    path: Literal["input", "output"] | None = None,
) -> Any:
    """A field that knows how to check its value and describe itself.

    In a TOML file, a `path` starts at that file's folder. An input is also never written over, must
    be unchanged for a run to resume and, if repeatable, takes all the files that follow its flag.
    """
    details = {"parse": parse, "metavar": metavar, "help": text, "path": path}
    return dataclasses.field(default=default, metadata={**details, "repeatable": repeatable})


def _choice(default: str | None, choices: tuple[str, ...], text: str) -> Any:
    return _option(default, partial(check_choice, choices=choices), "|".join(choices), text)


def _switch(default: bool, text: str) -> Any:
    return _option(default, values.switch, "", text)


def _whole(default: int | None, low: int, high: int, text: str) -> Any:
    return _option(default, partial(check_integer, low=low, high=high), "N", text)


@dataclass(frozen=True)
class Options:
    """Checked options. Build them with `from_values`."""

    # fmt: off
    files: tuple[object, ...] = _option(
        (), values.inputs, "FILE", "The files of visibilities.", repeatable=True, path="input")
    autos: tuple[object, ...] = _option(
        (), values.inputs, "FILE", "Autocorrelations that lie in files of their own.",
        repeatable=True, path="input")
    calibration: tuple[object, ...] = _option(
        (), values.inputs, "FILE", "Gains to apply, as pyuvdata's calibration files.",
        repeatable=True, path="input")
    flags: tuple[object, ...] = _option(
        (), values.inputs, "FILE", "Flags to add, as pyuvdata's flag files.",
        repeatable=True, path="input")
    data_column: str | None = _option(
        None, values.column_name, "NAME",
        "The column of a measurement set to read; DATA by default.")
    vis_units: str | None = _option(
        None, values.text, "UNIT",
        "The data's true units, if the files state them wrongly: Jy, K str, K, mK or uncalib.")
    inpainted_nights: bool = _switch(
        False, "The files average nights that were each inpainted, as HERA's season files do.")
    skip_unreadable: bool = _switch(False, "Go on without files that cannot be opened.")

    band: tuple[tuple[float, float], ...] = _option(
        (), values.bands, "LOW:HIGH",
        "A band in MHz, which gets a spectrum of its own. By default all channels are one band.",
        repeatable=True)
    channels: tuple[tuple[int, int], ...] = _option(
        (), values.channel_ranges, "START:STOP",
        "A band by channel number, without the channel STOP.", repeatable=True)
    pol: tuple[str, ...] = _option(
        (), values.words, "POL",
        "A polarisation such as xx, ee or pI; by default the files' co-polar or Stokes ones.",
        repeatable=True)
    baselines: tuple[tuple[int, int], ...] = _option(
        (), values.baselines, "37_38,38_39", "Use only these baselines.", repeatable=True)
    baseline_length: tuple[tuple[float, float], ...] = _option(
        (), values.ranges, "LOW:HIGH", "Use only baselines of these lengths in metres.",
        repeatable=True)
    exclude_antennas: tuple[int, ...] = _option(
        (), values.whole_numbers, "67,68", "Leave out all baselines of these antennas.",
        repeatable=True)
    lst: tuple[tuple[float, float], ...] = _option(
        (), values.hours, "LOW:HIGH", "Use only these LSTs in hours. The range may pass 0 h.",
        repeatable=True)
    exclude_nights: tuple[int, ...] = _option(
        (), values.whole_numbers, "2459861,...",
        "Leave out these nights, named by the whole Julian date at their start.", repeatable=True)

    beam: object = _option(
        None, values.beam, "BEAM",
        "A beam file, a CSV table of its integrals, gaussian:FWHM_DEG or airy:DIAMETER_M. "
        "Cosmological units and spherical limits need it.", path="input")
    beam_delays: tuple[int, ...] = _option(
        (), values.whole_numbers, "0,1,2,...", "An MWA beam's pointing, as its 16 dipole delays.")
    cosmology: object = _option(
        "Planck18", values.cosmology, "NAME",
        "A cosmology by its name in astropy, or as in H0=67.27,Om0=0.31353,Ode0=0.6844.")

    stack_nights: bool = _switch(
        False, "Cross different nights at the same LST, so that errors fall as 1 / nights.")
    interleave: int | None = _whole(
        None, 1, MOST_SPLITS,
        "Deal the times in turn into N sets, or splits, which are crossed with each other "
        "(default 2). With --stack-nights, deal the nights (by default into up to 8).")
    cross: tuple[object, ...] = _option(
        (), values.inputs, "FILE",
        "Cross the data with these files at the same LST, in place of --interleave.",
        repeatable=True, path="input")
    rephase: bool = _switch(True, "Rephase the splits to their common LST.")
    redundancy_tolerance: float = _option(
        1.0, check_positive, "METRES", "Baselines that agree this closely form a redundant group.")
    pairs: str = _choice(
        "auto", PAIRINGS,
        "Which baselines of a group are crossed. auto crosses different ones if any group has two; "
        "best does too, and also crosses each lone baseline with itself.")
    weights: str = _choice("noise", WEIGHTS, "The weights of the spectra in a group's average.")

    taper: str | tuple[float, ...] = _option(
        "blackman-harris", values.taper, "NAME",
        "The taper over each band: none, or a SciPy window such as hann or tukey:0.2.")
    inpaint: bool = _switch(False, "Fill flagged channels with a smooth model of the foregrounds.")
    delay_filter: bool = _switch(False, "Subtract that model from all channels.")
    foreground_delay: float = _option(
        500.0, check_positive, "NS",
        "The model holds delays up to this, or up to a group's horizon if that is more.")
    fit_margin: float = _option(
        0.0, values.not_negative, "MHZ",
        "Fit the model on this much more on either side of a band.")
    max_flagged: float | None = _option(
        None, values.fraction, "FRACTION",
        "Drop a spectrum if its flags take more than this share of the squared taper. "
        "The default is 0.5 if flags are filled.")
    model_covariance: tuple[object, ...] = _option(
        (), values.matrices, "FILE",
        "Fill and weight with the inverse of this matrix (.npy): one for all bands, or one each.",
        repeatable=True, path="input")
    weighting: tuple[object, ...] = _option(
        (), values.matrices, "FILE",
        "A matrix between channels (.npy) to apply before the taper: one, or one for each band.",
        repeatable=True, path="input")

    fringe_rate: str | tuple[float, float] | None = _option(
        None, values.fringe_rate, "sky|tophat|LOW:HIGH",
        "Cross different times, weighted by the sky's own fringe rates, by a top hat over them, "
        "or by a top hat between these rates in mHz.")
    time_average: float | None = _option(
        None, check_positive, "SECONDS",
        "Average this long before squaring, alone or after --fringe-rate.")
    notch: float | None = _option(
        None, check_positive, "MILLIHERTZ",
        "Remove fringe rates this near zero, and with them steady crosstalk.")
    max_signal_loss: float = _option(
        0.99, values.fraction, "FRACTION",
        "Leave out a group that loses more than this share of the sky to these three options.")

    delay_bin: int = _whole(
        1, 1, 2**20, "The number of delays in a bin of the folded and cylindrical averages.")
    k_bins: tuple[float, ...] = _option(
        (), values.k_bins, "EDGES",
        "The edges of the spherical bins in h/Mpc, as 0.2,0.4,0.8 or START:STOP:STEP.")
    wedge_buffer: float | str | None = _option(
        None, values.wedge_buffer, "NS",
        "Spherical bins drop delays within the horizon plus this: by default 500, or four "
        "times the spacing of the delays if that is more. none keeps all.")
    exclude_delays: tuple[tuple[float, float], ...] = _option(
        (), values.delay_ranges, "LOW:HIGH",
        "Spherical bins also drop these delays in ns, at both signs.", repeatable=True)

    noise: str | None = _choice(
        None, ("autos", "differences"),
        "Whether autocorrelations or differences in time give the noise. By default the "
        "autocorrelations do, where there are any.")
    confidence: float = _option(
        0.95, values.confidence, "LEVEL", "The confidence of the upper limits.")
    cosmic_variance: bool = _switch(False, "Add sigma_cosmic, and allow for it in the limits.")
    covariance: bool = _switch(False, "Store covariances and window functions between delays.")
    windows: str | None = _choice(
        None, ("delay", "beam"),
        "Store each bin's response to P(k) on a fine axis, in delay alone or with the beam too.")
    p_diff: str = _choice(
        "time", DIFFERENCES, "The axis along which p_diff, a draw of the noise, takes differences.")
    debias: str = _choice(
        "gaussian", DEBIAS, "The distribution that the debiased error bars of single pairs assume.")
    bootstrap: str = _choice(
        "times", BOOTSTRAPS, "What is resampled for sigma_bs, a group's bootstrap error.")
    resamples: int = _whole(500, 2, MOST_RESAMPLES, "The number of the bootstrap's resamples.")
    seed: int = _whole(0, 0, LARGEST_SEED, "The seed of the bootstrap.")

    out: Path | None = _option(None, values.path, "FILE", "The result file.", path="output")
    keep: str = _choice(
        "groups", ("groups", "pairs", "samples"),
        "The finest spectra to store: of groups, of pairs of baselines, or of each pair and time.")
    overwrite: bool = _switch(False, "Replace an existing result, or an unfinished run.")
    resume: bool = _switch(False, "Go on with an unfinished run, if there is one.")
    threads: int | None = _whole(
        None, 1, MOST_THREADS,
        "The threads of each process; by default OMP_NUM_THREADS, or else the job's CPUs.")
    memory: int | None = _option(
        None, values.memory, "SIZE", "The memory that each process may use, as in 4GB.")
    # fmt: on

    @classmethod
    def from_values(cls, given: Mapping[str, object]) -> "Options":
        """Check `given`, in which None stands for the default."""
        options = cls(**parse_values(given))
        if not options.files:
            raise InputError("No visibility files were given.")
        if options.cross and options.interleave is not None:
            raise InputError("Give either --cross or --interleave: each of them makes the splits.")
        if options.beam is None and (options.k_bins or options.wedge_buffer is not None):
            raise InputError(
                "--k-bins and --wedge-buffer shape the spherical level, which needs --beam."
            )
        for name in ("windows", "cosmic_variance", "beam_delays", "exclude_delays"):
            if getattr(options, name) and options.beam is None:
                raise InputError(f"{flag(name)} needs --beam.")
        options._check_filters()
        options._check_time_operators()
        if options.resume and options.out is None:
            raise InputError("--resume needs --out, beside which the finished work is kept.")
        if options.out:
            items = (item for found in options.inputs().values() for item in found)
            check_not_input(options.out, [item for item in items if isinstance(item, Path)])
        return options

    def _check_filters(self) -> None:
        if self.delay_filter and self.model_covariance:
            raise InputError(
                "Give either --delay-filter or --model-covariance: the first is such a model."
            )
        modelled = self.inpaint or self.delay_filter
        uses_half_width = modelled or self.inpainted_nights
        if self.foreground_delay != Options.foreground_delay and not uses_half_width:
            raise InputError(
                "--foreground-delay needs --inpaint, --delay-filter or --inpainted-nights."
            )
        if self.fit_margin and not (self.fills_flags or self.weighting):
            raise InputError("--fit-margin needs --inpaint, --delay-filter or a matrix.")

    def _check_time_operators(self) -> None:
        if self.fringe_rate is not None and self.beam is None:
            raise InputError("--fringe-rate needs --beam, which tells how the sky drifts.")
        if self.stack_nights and self.interleave == 1:
            raise InputError(
                "--stack-nights crosses different splits, so it needs --interleave 2 or more."
            )
        if self.stack_nights and self.keep != "groups":
            raise InputError(
                f"--keep {self.keep} has no meaning with --stack-nights, which sums the nights "
                "before it crosses them. Use --keep groups."
            )
        if self.mixes_times and self.keep != "groups":
            raise InputError(
                f"--keep {self.keep} has no meaning with --fringe-rate, --time-average or --notch: "
                "they cross all times of a group at once. Use --keep groups."
            )
        if self.max_signal_loss != Options.max_signal_loss and not self.has_time_operator:
            raise InputError("--max-signal-loss needs --fringe-rate, --time-average or --notch.")

    @property
    def has_time_operator(self) -> bool:
        return any(x is not None for x in (self.fringe_rate, self.time_average, self.notch))

    @property
    def mixes_times(self) -> bool:
        return self.has_time_operator or self.stack_nights

    @property
    def needs_beam_pattern(self) -> bool:
        return self.mixes_times or self.cosmic_variance or self.windows == "beam"

    @property
    def fills_flags(self) -> bool:
        return self.inpaint or self.delay_filter or bool(self.model_covariance)

    def inputs(self) -> dict[str, tuple[object, ...]]:
        """By option, all that the run reads: paths, objects, and formulae in their place."""
        held = {name: getattr(self, name) for name in INPUTS}
        return {n: v if isinstance(v, tuple) else (v,) for n, v in held.items() if v is not None}

    @property
    def times_per_slot(self) -> int:
        """A slot holds one time of each split, unless nights are stacked."""
        return 1 if self.stack_nights else self.interleave or 2

    def record(self) -> dict[str, object]:
        """The options as plain values, for JSON."""
        return {name: _plain(getattr(self, name)) for name in FIELDS}


FIELDS = {field.name: field for field in dataclasses.fields(Options)}
INPUTS = tuple(name for name, field in FIELDS.items() if field.metadata["path"] == "input")
#: The fields are ordered by stage. These are the first option and the title of each stage.
_STAGE_TITLES = {
    "files": "Inputs",
    "band": "Choosing the data",
    "beam": "Beam and cosmology",
    "stack_nights": "What is crossed",
    "taper": "Flags and filters in frequency",
    "fringe_rate": "Filters and averages in time",
    "delay_bin": "Bins",
    "noise": "Errors and limits",
    "out": "The result and the machine",
}


def stages() -> dict[str, list[str]]:
    """Return the names of the options, by the title of the stage that they steer."""
    by_title: dict[str, list[str]] = {}
    for name in FIELDS:
        if name in _STAGE_TITLES:
            members = by_title[_STAGE_TITLES[name]] = []
        members.append(name)
    return by_title


def help_text(name: str) -> str:
    """Return what the command line and the manual say of an option, but for its default."""
    about = FIELDS[name].metadata
    takes_list = about["repeatable"] and about["path"] is None
    return str(about["help"]) + (" Repeatable." if takes_list else "")


def flag(name: str) -> str:
    """An option as the command line names it."""
    return "the files" if name == "files" else f"--{name.replace('_', '-')}"


def parse_values(given: Mapping[str, object]) -> dict[str, Any]:
    for name in given.keys() - FIELDS.keys():
        raise InputError(f"Unknown option {name!r}.{suggestion(name, FIELDS)}")
    return {
        name: FIELDS[name].metadata["parse"](name.replace("_", "-"), value)
        for name, value in given.items()
        if value is not None
    }


def _plain(value: object) -> object:
    if isinstance(value, tuple):
        return [_plain(item) for item in value]
    if value is None or isinstance(value, str | int | float):
        return value
    if shape := getattr(value, "shape", None):
        return f"<array of shape {shape}>"
    # An address would make two equal runs look different.
    return re.sub(r" at 0x[0-9a-f]+", "", str(value))
