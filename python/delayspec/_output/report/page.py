"""Builds the report's page."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from delayspec._averages.null_test import null_test
from delayspec._base.atomic import check_writable
from delayspec._base.errors import InputError
from delayspec._base.machine import thread_count
from delayspec._base.notes.outcomes import stored_outcomes
from delayspec._base.notes.verdict import BEYOND_THE_TESTS, MEANINGS, UNTESTED
from delayspec._base.progress import progress_bar
from delayspec._base.settings import values
from delayspec._base.statistics import known_median
from delayspec._base.types import Flags
from delayspec._distributions.outliers import mask_of
from delayspec._output.plots import checks, images, nights, spectra, systematics
from delayspec._output.plots.common import detached_axes
from delayspec._output.report import findings
from delayspec._output.report.html import png, write_page
from delayspec._result.reading import open_result
from delayspec._verdict.halves import Halves
from delayspec._verdict.of_results import spectrum_of
from delayspec._verdict.scores import Scores

_HALF = (5.6, 3.8)
#: These are the levels of one band in one polarisation, by name.
Levels = dict[str, xr.Dataset]


@dataclass(frozen=True)
class Section:
    """One band in one polarisation."""

    title: str
    #: The lowest usable limit, or why there is none.
    headline: str
    findings: list[findings.Finding]
    #: PNG files in base 64, by name.
    figures: dict[str, str]
    tests: list[dict[str, object]]
    limits: list[dict[str, object]]
    #: Results of format 1, and short runs, have no measure of the noise at high delay.
    noise_at_high_delay: bool = False
    #: A stack has a row for each night.
    nights: Sequence[dict[str, object]] = ()


def write_report(result_path: Path, out: Path, delays: str | None, *, overwrite: bool) -> str:
    """Returns the verdict."""
    ranges = values.ranges("delays", delays or ())
    if len(ranges) > 1:
        raise InputError("Give one range of delays, as in 1000:5000.")
    with open_result(result_path) as result:
        check_writable(out, overwrite=overwrite, source=result_path)
        options = json.loads(result.attrs["options"])
        sections = _sections(result, ranges[0] if ranges else None, options)
        verdict, outcomes = result.attrs["verdict"], stored_outcomes(result.attrs)
        # A result without tests must not be said to have passed them.
        meaning = MEANINGS[verdict] if outcomes else UNTESTED
        if not outcomes and verdict != "sound":
            meaning = f"{MEANINGS[verdict]} {meaning}"
        with_limits = [band for band in result.children.values() if "spherical" in band.children]
        overview = len(with_limits) > 2 and png(
            spectra.limits_by_redshift(result, ax=detached_axes((9, 4)))
        )
        write_page(
            "report.html",
            out,
            overwrite=overwrite,
            overview=overview,
            name=result_path.name,
            attrs=result.attrs,
            verdict=verdict,
            meaning=meaning,
            outcomes=outcomes,
            beyond_the_tests=BEYOND_THE_TESTS,
            sections=sections,
            delays=ranges[0] if ranges else None,
            options=options,
            notes=json.loads(result.attrs["notes"]),
            inputs=json.loads(result.attrs["inputs"]),
        )
    return f"Verdict: {verdict}. {meaning}"


def _sections(
    result: xr.DataTree, delays: tuple[float, float] | None, options: Mapping[str, Any]
) -> list[Section]:
    sections, verdict = [], result.attrs["verdict"]
    with progress_bar("Drawing", len(result.children)) as advance:
        for index in range(len(result.children)):
            band = result.children[f"band{index}"]
            tests = null_test(band, delays=delays).assign_attrs(chosen_delays=bool(delays))
            for pol in range(tests.sizes["pol"]):
                levels = {
                    name: node.to_dataset().isel(pol=pol, missing_dims="ignore")
                    for name, node in band.children.items()
                }
                sections.append(_section(levels, tests.isel(pol=pol), options, verdict))
            advance(1)
    return sections


def _section(
    levels: Levels, tests: xr.Dataset, options: Mapping[str, Any], verdict: str
) -> Section:
    groups = levels["groups"]
    title = "{:.1f}–{:.1f} MHz".format(*levels["noise"]["frequency"].values[[0, -1]] / 1e6)
    title += f" (z = {groups.attrs['redshift']:.2f})" if "redshift" in groups.attrs else ""
    title += f", {groups['pol'].item()}"
    if not np.isfinite(groups["sigma_noise"]).any():
        return Section(title, "All data are flagged.", [], {}, [], [])

    from_differences = options["noise"] == "differences"
    high = known_median(np.asarray(levels["noise"].get("noise_excess", np.nan)))
    found = findings.noise_findings(tests, from_differences, high)
    figures = _figures_of_spectra(levels) | _figures_of_noise(levels, from_differences)

    masked_delays, imaginary_scores = [], None
    spectrum = spectrum_of(title, levels, options)
    if spectrum and spectrum.halves.has_data.any():
        scores = Scores.of(spectrum.halves, spectrum.noise_factor, thread_count())
        masked = _masked_bins(levels, spectrum.halves)
        figures["groups_by_bin"] = png(systematics.groups_by_bin(spectrum.halves, scores, masked))
        masked_delays = spectrum.halves.delay_ranges(masked)
        # Power in the real part widens the imaginary one, which then cannot be noise alone.
        if findings.holds_power(tests) and not tests.attrs["chosen_delays"]:
            tests, imaginary_scores = tests.sel(part=["real"]), scores.imaginary
    if "autos" in levels and np.isfinite(levels["autos"]["auto_ripple"]).any():
        ax = detached_axes((8, 4))
        figures["autos"] = png(systematics.autos_by_delay(levels["autos"], masked_delays, ax))

    found += findings.null_findings(tests)
    if imaginary_scores is not None:
        found.append(findings.imaginary_finding(imaginary_scores))
    rows = []
    for part in tests["part"].values[tests["count"].values > 0]:
        figures[part] = png(checks.null_histogram(tests, part=str(part), ax=detached_axes(_HALF)))
        rows.append(_scalars(tests.sel(part=part)))
    limits, headline = [], "No limit on Δ²: the run had no beam."
    if "spherical" in levels:
        spherical = levels["spherical"]
        headline = findings.headline_limit(spherical, verdict)
        found += findings.limit_findings(spherical)
        figures["wedge"] = png(images.wedge(levels["cylindrical"], ax=detached_axes((7.5, 4.4))))
        figures["delta_sq"] = png(spectra.delta_squared(spherical, ax=detached_axes((9, 4.4))))
        limits = [
            _scalars(spherical.isel(k=k))
            for k in np.flatnonzero(np.isfinite(spherical["power"].values))
        ]
    by_night = []
    if "nights" in levels:
        figures |= _figures_of_nights(levels)
        stacked = levels["nights"]
        by_night = [_scalars(stacked.isel(night=n)) for n in range(stacked.sizes["night"])]
    return Section(title, headline, found, figures, rows, limits, high is not None, by_night)


def _figures_of_nights(levels: Levels) -> dict[str, str]:
    figures = {"nights": png(nights.by_night(levels["nights"]))}
    if np.isfinite(levels["integration"]["sigma_high_delay"]).sum() > 1:
        figures["integration"] = png(nights.integration(levels["integration"], detached_axes()))
    return figures


def _figures_of_spectra(levels: Levels) -> dict[str, str]:
    """Return the figures of the most sensitive group, pair and sample."""
    best = _most_sensitive(levels["groups"]["sigma_noise"])
    figures = {"group": _error_bars(levels["groups"].isel(group=best))}
    if "drift" in levels:
        figures["drift"] = png(images.fringe_rates(levels["drift"], ax=detached_axes(), group=best))
    if "pairs" in levels:
        pair = _most_sensitive(levels["pairs"]["sigma_qe_n"])
        figures["pair"] = _error_bars(levels["pairs"].isel(pair=pair))
    if "samples" in levels:
        samples = levels["samples"].isel(pair=pair)
        figures["sample"] = _error_bars(samples.isel(time=_most_sensitive(samples["sigma_qe_n"])))
    return figures


def _figures_of_noise(levels: Levels, from_differences: bool) -> dict[str, str]:
    noise = _at_high_delay(levels["noise"], from_differences)
    figures = {
        "noise_by_delay": png(checks.noise_by_delay(levels["groups"], detached_axes(_HALF))),
        "t_sys": png(checks.system_temperature(noise, ax=detached_axes(_HALF))),
    }
    if "flag_fraction" in noise:
        figures["flags"] = png(checks.flags(noise, detached_axes(_HALF)))
    if np.isfinite(noise["noise_ratio"]).any():
        ax = detached_axes(_HALF)
        figures["antennas"] = png(checks.noise_by_antenna(noise["noise_ratio"], ax))
    return figures


def _at_high_delay(noise: xr.Dataset, from_differences: bool) -> xr.Dataset:
    """Return the level with each baseline's differences scaled to their variance at high delay.

    Foregrounds and crosstalk that change between the splits raise the differences at low delays,
    and are no noise. A baseline without a measure at high delay stays as it is.
    """
    if "noise_excess" not in noise:
        return noise
    # The excess is relative to the assumed noise, which comes from the autos wherever it can.
    all_delays = 1.0 if from_differences else noise["noise_ratio"].fillna(1)
    share = (noise["noise_excess"] / all_delays).fillna(1)
    return noise.assign(
        t_sys_differences=noise["t_sys_differences"] * np.sqrt(share),
        noise_ratio=noise["noise_ratio"] * share,
    )


def _masked_bins(levels: Levels, halves: Halves) -> Flags:
    """Return the bins with data but no limit. Without a beam, they are masked in every group."""
    filled = np.asarray(halves.has_data.any(axis=(0, 1)))
    if "spherical" in levels:
        return filled & mask_of(levels["spherical"])
    bins = halves.bins.assignment(slice(None)).bins
    return filled & ~np.isin(np.arange(len(filled)), bins[~mask_of(levels["groups"])])


def _most_sensitive(errors: xr.DataArray) -> int:
    """Which spectrum has the lowest error at any delay."""
    return int(np.argmin(errors.fillna(np.inf).min("delay").values))


def _scalars(data: xr.Dataset) -> dict[str, object]:
    return {
        str(name): array.values.item() for name, array in data.variables.items() if array.ndim == 0
    }


def _error_bars(spectrum: xr.Dataset) -> str:
    figure = Figure(figsize=(9, 6), layout="constrained")
    top, bottom = figure.subplots(2, sharex=True, height_ratios=(2, 1))
    spectra.spectrum(spectrum, ax=top).set_xlabel("")
    checks.relative_errors(spectrum, bottom)
    return png(figure)
