"""Builds the report's page."""

import base64
import io
import json
from dataclasses import dataclass
from importlib import resources
from pathlib import Path

import jinja2
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from delayspec import _option_values as values
from delayspec._distributions.null_test import null_test
from delayspec._errors import InputError
from delayspec._plots import checks, images, spectra
from delayspec._plots.common import detached_axes, save
from delayspec._progress import progress_bar
from delayspec._report import findings
from delayspec._result.atomic import check_writable, written_atomically
from delayspec._result.reading import open_result

_HALF = (5.6, 3.8)


@dataclass(frozen=True)
class Section:
    """One band in one polarisation."""

    title: str
    findings: list[findings.Finding]
    #: PNG files in base 64, by name.
    figures: dict[str, str]
    tests: list[dict[str, object]]
    limits: list[dict[str, object]]


def write_report(result_path: Path, out: Path, delays: str | None, *, overwrite: bool) -> str:
    """Returns the verdict."""
    ranges = values.ranges("delays", delays or ())
    if len(ranges) > 1:
        raise InputError("Give one range of delays, as in 1000:5000.")
    with open_result(result_path) as result:
        check_writable(out, overwrite=overwrite, source=result_path)
        options = json.loads(result.attrs["options"])
        sections = _sections(
            result, ranges[0] if ranges else None, options["noise"] == "differences"
        )
        troubled = sum(any(f.kind == "warning" for f in section.findings) for section in sections)
        verdict = "The data are consistent with the noise model."
        if troubled:
            where = f" in {troubled} of {len(sections)} bands and polarisations" * (
                len(sections) > 1
            )
            verdict = f"The data hold more than the noise model explains{where}."
        if result.attrs["verdict"] != "sound":
            # Passing the null tests does not lift a note.
            verdict = f"Verdict: {result.attrs['verdict']}." + f" {verdict}" * bool(troubled)
            troubled = troubled or 1
        elif not troubled:
            verdict = f"Verdict: sound. {verdict}"
        else:
            verdict = f"Verdict of the run: sound. {verdict}"
        environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
        environment.filters["chance"] = findings.chance_text
        template = resources.files(__package__).joinpath("report.html").read_text("utf-8")
        page = environment.from_string(template).render(
            name=result_path.name,
            attrs=result.attrs,
            verdict=verdict,
            troubled=troubled,
            sections=sections,
            delays=ranges[0] if ranges else None,
            options=options,
            notes=json.loads(result.attrs["notes"]),
            inputs=json.loads(result.attrs["inputs"]),
        )
    with written_atomically(out, overwrite=overwrite) as path:
        path.write_text(page, "utf-8", "replace")
    return verdict


def _sections(
    result: xr.DataTree, delays: tuple[float, float] | None, from_differences: bool
) -> list[Section]:
    sections = []
    with progress_bar("Drawing", len(result.children)) as advance:
        for index in range(len(result.children)):
            band = result.children[f"band{index}"]
            tests = null_test(band, delays=delays)
            for pol in range(tests.sizes["pol"]):
                levels = {
                    name: node.to_dataset().isel(pol=pol, missing_dims="ignore")
                    for name, node in band.children.items()
                }
                sections.append(_section(levels, tests.isel(pol=pol), from_differences))
            advance(1)
    return sections


def _section(levels: dict[str, xr.Dataset], tests: xr.Dataset, from_differences: bool) -> Section:
    groups = levels["groups"]
    title = "{:.1f}–{:.1f} MHz".format(*levels["noise"]["frequency"].values[[0, -1]] / 1e6)
    title += f" (z = {groups.attrs['redshift']:.2f})" if "redshift" in groups.attrs else ""
    title += f", {groups['pol'].item()}"
    errors = groups["sigma_noise"].values[:, 0]
    if np.isinf(errors).all():
        return Section(title, [findings.Finding("warning", "All data are flagged.")], {}, [], [])

    found = findings.noise_findings(tests, from_differences) + findings.null_findings(tests)
    figures = {"group": _error_bars(groups.isel(group=int(np.argmin(errors))))}
    if "pairs" in levels:
        pair = int(np.argmin(levels["pairs"]["sigma_qe_n"][:, 0].values))
        figures["pair"] = _error_bars(levels["pairs"].isel(pair=pair))
    if "samples" in levels:
        samples = levels["samples"].isel(pair=pair)
        figures["sample"] = _error_bars(
            samples.isel(time=int(np.argmin(samples["sigma_qe_n"][:, 0].values)))
        )
    figures["t_sys"] = _png(checks.system_temperature(levels["noise"], ax=detached_axes(_HALF)))
    if np.isfinite(tests["noise_ratio"]).any():
        figures["antennas"] = _png(checks.noise_by_antenna(tests, detached_axes(_HALF)))
    rows = []
    for part in tests["part"].values[tests["count"].values > 0]:
        figures[part] = _png(checks.null_histogram(tests, part=str(part), ax=detached_axes(_HALF)))
        rows.append(_scalars(tests.sel(part=part)))
    limits = []
    if "spherical" in levels:
        spherical = levels["spherical"]
        found += findings.limit_findings(spherical)
        figures["wedge"] = _png(images.wedge(levels["cylindrical"], ax=detached_axes(_HALF)))
        figures["delta_sq"] = _png(spectra.delta_squared(spherical, ax=detached_axes((7, 3.8))))
        limits = [
            _scalars(spherical.isel(k=k))
            for k in np.flatnonzero(np.isfinite(spherical["power"].values))
        ]
    return Section(title, found, figures, rows, limits)


def _scalars(data: xr.Dataset) -> dict[str, object]:
    return {
        str(name): array.values.item() for name, array in data.variables.items() if array.ndim == 0
    }


def _error_bars(spectrum: xr.Dataset) -> str:
    figure = Figure(figsize=(9, 6), layout="constrained")
    top, bottom = figure.subplots(2, sharex=True, height_ratios=(2, 1))
    spectra.spectrum(spectrum, ax=top).set_xlabel("")
    checks.relative_errors(spectrum, bottom)
    return _png(figure)


def _png(figure: Axes | Figure) -> str:
    buffer = io.BytesIO()
    save(figure, buffer)
    return base64.b64encode(buffer.getvalue()).decode()
