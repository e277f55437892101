"""The keywords of `estimate`, for editors and type checkers.

These are the types that a caller may give; `Options` has those that checking leaves. A type checker
cannot derive one from the other, so a test holds the two lists of names together.
"""

from collections.abc import Iterable
from os import PathLike
from typing import Any, TypeAlias, TypedDict

File: TypeAlias = str | PathLike[str]
#: A path, a pattern, an object of pyuvdata (which has no types), or several of them.
Data: TypeAlias = File | Iterable[File] | Any
#: The command line's text, or the numbers, names or couples that it stands for.
Several: TypeAlias = str | Iterable[Any]
Number: TypeAlias = float | str
Whole: TypeAlias = int | str


class Keywords(TypedDict, total=False):
    autos: Data
    calibration: Data
    flags: Data
    data_column: str | None
    vis_units: str | None
    inpainted_nights: bool | None
    skip_unreadable: bool | None

    band: Several | None
    channels: Several | None
    pol: str | Iterable[str] | None
    baselines: Several | None
    baseline_length: Several | None
    exclude_antennas: Several | int | None
    lst: Several | None
    exclude_nights: Several | int | None

    beam: File | Any
    beam_delays: Several | None
    cosmology: str | Any

    stack_nights: bool | None
    interleave: Whole | None
    cross: Data
    rephase: bool | None
    redundancy_tolerance: Number | None
    pairs: str | None
    weights: str | None

    taper: Several
    inpaint: bool | None
    delay_filter: bool | None
    foreground_delay: Number | None
    fit_margin: Number | None
    max_flagged: Number | None
    model_covariance: Data
    weighting: Data

    fringe_rate: Several | None
    time_average: Number | None
    notch: Number | None
    max_signal_loss: Number | None

    delay_bin: Whole | None
    k_bins: Several | None
    wedge_buffer: Number | None
    exclude_delays: Several | None

    noise: str | None
    confidence: Number | None
    cosmic_variance: bool | None
    covariance: bool | None
    windows: str | None
    p_diff: str
    debias: str | None
    bootstrap: str
    resamples: Whole | None
    seed: Whole | None

    out: File | None
    keep: str | None
    overwrite: bool | None
    resume: bool | None
    threads: Whole | None
    memory: Whole | None
