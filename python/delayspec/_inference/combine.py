"""One result from several independent ones."""

import json
import logging
import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from delayspec._averages.bins import default_buffer
from delayspec._averages.of_results import k_bins_of
from delayspec._base.angles import mean_angle
from delayspec._base.atomic import check_not_input, check_writable, written_atomically
from delayspec._base.errors import InputError
from delayspec._base.machine import thread_count
from delayspec._base.notes import Notes
from delayspec._base.notes.verdict import graded_attributes, verdict_lines
from delayspec._base.settings import values
from delayspec._base.statistics import known_median
from delayspec._inference import alignment, group_weights, retesting
from delayspec._inference.combined_band import CombinedBand
from delayspec._inference.sources import as_result, options_of, refuse_shared_data, summary_of
from delayspec._instrument.pairing import pair_count
from delayspec._result.format import FORMAT_VERSION
from delayspec._result.reading import open_result
from delayspec._result.sinks import FileSink, MemorySink, Sink
from delayspec._verdict.spectrum_tests import SpectrumTests
from delayspec._version import __version__

#: These options add variables on which limits or likelihoods rest. Each is known by one of them.
_OPTION_BY_VARIABLE = {
    "covariance_noise": "--covariance",
    "window_theory": "--windows",
    "sigma_cosmic": "--cosmic-variance",
}
#: A combined result lists the values of these options from all of its parts.
_JOINED_OPTIONS = ("files", "cross", "autos", "calibration", "flags", "lst")


def combine(
    results: Iterable[xr.DataTree | str | os.PathLike[str]],
    *,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    assume_independent: bool = False,
) -> xr.DataTree:
    """Average independent results, such as fields or epochs, as one run over all of them would.

    Errors, distributions, windows and limits are carried through at every level from `groups` on.
    The tests for systematics are run again on the average, and the masks of the parts are kept.
    Groups are matched by their baseline vector, and polarisations by the direction of their feeds.

    Parameters
    ----------
    results : iterable of xarray.DataTree or paths
        Two or more whole results that share no data. They must have the same bands, beam,
        cosmology, bins, wedge cut, excluded delays and confidence.
    out : path, optional
        A file to which the average is written.
    overwrite : bool
        Replace `out` if it exists.
    assume_independent : bool
        Accept results that seem to share data, because they have the same baselines, channels and
        polarisations at the same times. This is meant for separate simulations.

    Returns
    -------
    xarray.DataTree
        A result with the dimensions and units of the parts, and a verdict of its own. It lacks the
        levels `samples`, `pairs`, `times`, `drift`, `nights` and `integration`, and any variable
        that only some of the parts have.

    Examples
    --------
    >>> import delayspec
    >>> simulate = delayspec.simulate.redundant_array
    >>> first = delayspec.estimate(simulate(side=2, times=12, night=0), beam="gaussian:10")
    >>> second = delayspec.estimate(simulate(side=2, times=12, night=1), beam="gaussian:10")
    >>> both = delayspec.combine([first, second])
    >>> ratio = first["band0/spherical"].sigma_noise / both["band0/spherical"].sigma_noise
    >>> print(f"{ratio.median():.1f}")
    1.4
    """
    given = [results] if isinstance(results, str | os.PathLike | xr.DataTree) else list(results)
    if out is None:
        _write(_checked(given, assume_independent), sink := MemorySink())
        result = sink.tree()
    else:
        path = values.path("out", out)
        write_combined(given, path, overwrite=overwrite, assume_independent=assume_independent)
        result = open_result(path)
    for level, line in verdict_lines(result.attrs):
        logging.getLogger("delayspec").log(level, "%s", line)
    return result


def write_combined(
    given: Sequence[object], out: Path, *, overwrite: bool, assume_independent: bool
) -> None:
    check_not_input(out, [Path(item) for item in given if isinstance(item, str | os.PathLike)])
    check_writable(out, overwrite=overwrite)
    results = _checked(given, assume_independent)
    with written_atomically(out, overwrite=overwrite) as path, FileSink(path) as sink:
        _write(results, sink)


def _checked(given: Sequence[object], assume_independent: bool) -> list[xr.DataTree]:
    if len(given) < 2:
        raise InputError("Give at least two results to combine.")
    results = alignment.aligned([as_result(item) for item in given])
    if not assume_independent:
        refuse_shared_data(results, "--assume-independent")
    for name in ("confidence", "windows"):
        if len({options_of(result)[name] for result in results} - {None}) > 1:
            raise InputError(f"The results differ in --{name}. Run them alike.")
    for band in range(len(results[0].children)):
        _refuse_other_cuts(results, band)
    return results


def _refuse_other_cuts(results: Sequence[xr.DataTree], band: int) -> None:
    """Refuse k bins that have the same edges but were filled from other delays."""
    levels = alignment.levels_of(results[0], band)
    if "spherical" not in levels:
        return
    bins = [k_bins_of(levels, options_of(result)) for result in results]
    default = default_buffer(levels["groups"]["delay"].values)
    cuts: dict[str, set[object]] = {
        "--wedge-buffer": {default if one.buffer is None else one.buffer for one in bins},
        "--exclude-delays": {frozenset(one.excluded) for one in bins},
    }
    for option, choices in cuts.items():
        if len(choices) > 1:
            raise InputError(
                f"The results differ in {option}, so their k bins hold different delays. "
                "Run them alike."
            )


def _write(results: Sequence[xr.DataTree], sink: Sink) -> None:
    weight_unit = group_weights.common_unit(results)
    summary: list[dict[str, Any]] = []
    dropped: set[str] = set()
    tests = SpectrumTests(len(summary_of(results[0])), thread_count())
    for index in range(len(results[0].children)):
        path = f"band{index}"
        sink.describe(path, {str(name): value for name, value in results[0][path].attrs.items()})
        band = CombinedBand(
            results, index, by_inverse_variance=weight_unit == group_weights.INVERSE_VARIANCE
        )
        tested: dict[str, xr.Dataset] = {}
        for level in band.levels():
            sink.add_level(f"{path}/{level.name}", level.layout)
            sink.write(f"{path}/{level.name}", (), level.variables)
            if level.name in retesting.TESTED_LEVELS:
                tested[level.name] = level.to_dataset()
        masks = retesting.masks_of_band(tests, index, tested, options_of(results[0]))
        for name, variables in masks.items():
            sink.write(f"{path}/{name}", (), variables)
        summary += _summary(results[0], index, band, tested)
        dropped |= band.dropped
    tests.add_notes(of_tests := Notes())
    notes = of_tests.records() + _notes(results, dropped)
    described = {
        "weight_unit": weight_unit,
        "tests": json.dumps(retesting.combined_outcomes(of_tests.outcomes(), results)),
        **graded_attributes({"notes": json.dumps(notes)}),
    }
    sink.describe("/", _root_attributes(results, summary) | described)


def _summary(
    first: xr.DataTree, index: int, band: CombinedBand, levels: Mapping[str, xr.Dataset]
) -> list[dict[str, Any]]:
    """Return the summary's rows for one band, which are those of the first result, updated."""
    rows = [row for row in summary_of(first) if row["band"] == index]
    splits = int(first[f"band{index}/groups"].attrs["splits"])
    sizes = band.groups.coordinates["n_baselines"].tolist()
    for pol, row in enumerate(rows):
        errors = levels["groups"]["sigma_noise"].values[pol]
        row["groups"] = int(np.isfinite(errors).any(axis=1).sum())
        row["pairs"] = sum(pair_count(first.attrs["pairs"], splits, size) for size in sizes)
        row["times"] = int(band.times_by_baseline().sum(axis=0).max())
        row["lowest_sigma_noise"] = float(errors.min()) if row["groups"] else None
        row["noise_ratio"] = known_median(levels["noise"]["noise_ratio"].values[pol])
        row.pop("noise_excess", None)  # It would be the first result's alone.
    return rows


def _notes(results: Sequence[xr.DataTree], dropped: set[str]) -> list[dict[str, Any]]:
    """Return the notes of all results, and say which of their variables were left out."""
    notes = [
        note | {"text": f"In result {number}: {note['text']}"}
        for number, result in enumerate(results, 1)
        for note in json.loads(result.attrs["notes"])
    ]
    about_variables = {"kind": "not_in_all", "count": 1}
    for name, option in _OPTION_BY_VARIABLE.items():
        if name in dropped:
            text = f"Only some results were run with {option}, so this one is without it."
            notes.append(about_variables | {"severity": "caution", "text": text})
    if dropped:
        names = ", ".join(sorted(dropped))
        text = f"These variables are left out, because some results lack them: {names}."
        notes.append(about_variables | {"severity": "info", "text": text})
    if any("nights" in result["band0"].children for result in results):
        text = (
            "The levels nights and integration describe one stack, and are left out. Nights of "
            "different results are not crossed, so those that share LSTs go deeper in one run."
        )
        notes.append({"kind": "stacks_combined", "count": 1, "severity": "info", "text": text})
    return notes


def _root_attributes(
    results: Sequence[xr.DataTree], summary: list[dict[str, Any]]
) -> dict[str, object]:
    def joined(name: str) -> list[object]:
        return [item for result in results for item in json.loads(result.attrs[name])]

    options = options_of(results[0]) | {"keep": "groups", "out": None}
    for name in _JOINED_OPTIONS:
        items = (json.dumps(item) for result in results for item in options_of(result)[name])
        options[name] = [json.loads(item) for item in dict.fromkeys(items)]
    first = results[0].attrs
    # The mean times are those of each split, so only results with as many splits can add to them.
    alike = [r.attrs for r in results if np.size(r.attrs["mean_lst"]) == np.size(first["mean_lst"])]
    return {str(name): value for name, value in first.items()} | {
        "format_version": FORMAT_VERSION,
        "delayspec_version": __version__,
        "options": json.dumps(options),
        "inputs": json.dumps(list(dict.fromkeys(joined("inputs")))),
        "observed": json.dumps(joined("observed")),
        "mean_julian_date": np.mean([attrs["mean_julian_date"] for attrs in alike], axis=0),
        "mean_lst": mean_angle(np.array([attrs["mean_lst"] for attrs in alike])),
        "fingerprint": "",
        "summary": json.dumps(summary),
    }
