"""Redraws the figures of the docs: python docs/figures/make.py FOLDER

The folder is one in which the commands of guide.md, hera_data.md and likelihood.md have been run.
The code in hera_data.md draws hera_posterior.png there, and this script copies it.
"""

import json
import shutil
import sys
from pathlib import Path

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from run_diagram import run_diagram

import delayspec
from delayspec._output.paper.common import draw_histogram
from delayspec._output.paper.reproduce import EXPERIMENTS
from delayspec._output.plots.checks import relative_errors
from delayspec._output.plots.common import detached_axes, save
from delayspec._output.plots.nights import integration
from delayspec._output.plots.systematics import autos_by_delay, groups_by_bin
from delayspec._verdict.of_results import spectrum_of
from delayspec._verdict.scores import Scores

FOLDER = Path(__file__).parent


def error_bars(pair: xr.Dataset) -> Figure:
    figure = Figure(figsize=(9, 6), layout="constrained")
    top, bottom = figure.subplots(2, sharex=True, height_ratios=(2, 1))
    delayspec.plot.spectrum(pair, ax=top).set_xlabel("")
    relative_errors(pair, bottom)
    return figure


def histograms(samples: xr.Dataset) -> Figure:
    figure = Figure(figsize=(11, 6), layout="constrained")
    rows = figure.subplots(2, 3, sharex=True, sharey=True)
    for row, (low, high) in zip(rows, ((2000, 5200), (500, 1500)), strict=True):
        chosen = samples.isel(delay=(abs(samples.delay) > low) & (abs(samples.delay) < high))
        for ax, times in zip(row, (1, 5, 10), strict=True):
            scaled = (chosen.power / chosen.sigma_qe_n).isel(time=slice(times))
            values = scaled.mean("time").values * np.sqrt(times)
            distribution = delayspec.SumOfLaplacians(np.full(times, np.sqrt(times)))
            x = draw_histogram(ax, values)
            ax.plot(x, distribution.pdf(x), "black")
            beyond = (
                f"{np.mean(abs(values) > 3):.1%} beyond 3σ, {2 * distribution.sf(3):.1%} predicted"
            )
            ax.set_title(f"{low}–{high} ns, mean of {times}\n{beyond}", fontsize="medium")
    figure.supxlabel("power / sigma_qe_n", fontsize="medium")
    figure.supylabel("density", fontsize="medium")
    return figure


def level_of(name: str, level: str) -> xr.Dataset:
    return delayspec.open_result(Path(sys.argv[1], name))[f"band0/{level}"].to_dataset()


def inpainting() -> Figure:
    figure = Figure(figsize=(10, 4), layout="constrained")
    left, right = figure.subplots(1, 2, sharey=True)
    for ax, name in ((left, "before"), (right, "after")):
        groups = level_of(f"{name}.nc", "groups")[["power", "sigma_noise", "sigma"]]
        delayspec.plot.spectrum(groups, ax=ax).set_title(f"{name} inpainting")
    left.get_legend().remove()
    right.set_ylabel("")
    return figure


def systematics() -> dict[str, object]:
    result = delayspec.open_result(Path(sys.argv[1], "after.nc"))
    levels = {name: node.dataset.isel(pol=0) for name, node in result["band0"].children.items()}
    spectrum = spectrum_of("", levels, json.loads(result.attrs["options"]))
    halves, masked = spectrum.halves, levels["spherical"].masked.values
    delays = halves.delay_ranges(masked)
    return {
        "hera_groups": groups_by_bin(halves, Scores.of(halves, spectrum.noise_factor, 1), masked),
        "hera_autos": autos_by_delay(levels["autos"], delays, detached_axes((8, 3.6))),
    }


def posterior() -> Figure:
    ours = delayspec.Likelihood(Path(sys.argv[1], "theory.nc"))
    hera = delayspec.Likelihood(
        Path(sys.argv[1], "pspec_h1c_idr2_field1.h5"),
        bands=1,
        bins=slice(3, None, 2),
        systematics="positive",
        window_acts_on="delta_sq",
    )
    figure = Figure(figsize=(10, 4), layout="constrained")
    left, right = figure.subplots(1, 2)
    amplitudes, truth = np.geomspace(1e2, 1e6, 301), 3e6 / (2 * np.pi**2)
    for likelihood, name, colour in (
        (ours, "simulated", "#D55E00"),
        (hera, "HERA Phase I", "#003F7F"),
    ):
        label = f"{name}, z = {likelihood.redshift[0]:.1f}"
        left.semilogy(
            likelihood.k,
            likelihood.delta_sq.clip(0) + 2 * likelihood.sigma,
            "v",
            c=colour,
            label=label,
        )
        logs = np.array([likelihood.log_likelihood(lambda k, z, a=a: a * k**3) for a in amplitudes])
        right.plot(amplitudes, np.exp(logs - logs.max()), c=colour, label=label)
    left.plot(ours.k, truth * ours.k**3, "k--", lw=1, label="the simulated sky")
    right.axvline(truth, c="k", ls="--", lw=1)
    left.set(xlabel="$k$ [$h$/Mpc]", ylabel="Δ² + 2σ [mK$^2$]")
    right.set(xlabel="amplitude at $k$ = 1 [mK$^2$]", ylabel="posterior, over its peak")
    right.set_xscale("log")
    left.legend(frameon=False)
    return figure


def main() -> None:
    band = delayspec.open_result(Path(sys.argv[1], "hera.nc")).children["band0"]
    levels = {
        name: band.children[name].to_dataset().isel(pol=0)
        for name in ("samples", "pairs", "groups", "noise")
    }
    pairs = levels["pairs"]
    pair = np.flatnonzero((pairs.baseline_1 == "37_38") & (pairs.baseline_2 == "38_39"))[0]
    figures = {
        "limit": delayspec.plot.delta_squared(level_of("all.nc", "spherical"), ax=detached_axes()),
        "integration": integration(
            level_of("all.nc", "integration").isel(pol=0), detached_axes((6.5, 4))
        ),
        "hera_inpainted": inpainting(),
        "posterior": posterior(),
        "run_diagram": run_diagram(),
        "hera_t_sys": delayspec.plot.system_temperature(
            levels["noise"], baseline="37_38", ax=detached_axes((6, 3.6))
        ),
        "hera_single": error_bars(levels["samples"].isel(pair=pair, time=0)),
        "hera_average": error_bars(pairs.isel(pair=pair)),
        "hera_histograms": histograms(levels["samples"]),
    }
    figures |= systematics()
    for experiment in EXPERIMENTS:
        figures |= experiment().figures
    for name, figure in figures.items():
        save(figure, FOLDER / f"{name}.png")
    shutil.copyfile(Path(sys.argv[1], "hera_posterior.png"), FOLDER / "hera_posterior.png")


if __name__ == "__main__":
    main()
