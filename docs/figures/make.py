"""Redraws the figures of the docs: python docs/figures/make.py hera.nc

`hera.nc` is the result of the run in the guide.
"""

import sys
from pathlib import Path

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

import delayspec
from delayspec._paper.common import draw_histogram
from delayspec._paper.reproduce import EXPERIMENTS
from delayspec._plots.checks import relative_errors
from delayspec._plots.common import detached_axes, save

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
            law = delayspec.SumOfLaplacians(np.full(times, np.sqrt(times)))
            x = draw_histogram(ax, values)
            ax.plot(x, law.pdf(x), "black")
            beyond = f"{np.mean(abs(values) > 3):.1%} beyond 3σ, {2 * law.sf(3):.1%} predicted"
            ax.set_title(f"{low}–{high} ns, mean of {times}\n{beyond}", fontsize="medium")
    figure.supxlabel("power / sigma_qe_n", fontsize="medium")
    figure.supylabel("density", fontsize="medium")
    return figure


def main() -> None:
    band = delayspec.open_result(sys.argv[1]).children["band0"]
    levels = {
        name: band.children[name].to_dataset().isel(pol=0)
        for name in ("samples", "pairs", "groups", "noise")
    }
    pairs = levels["pairs"]
    pair = np.flatnonzero((pairs.baseline_1 == "37_38") & (pairs.baseline_2 == "38_39"))[0]
    figures = {
        "hera_spectrum": delayspec.plot.spectrum(levels["groups"], ax=detached_axes()),
        "hera_t_sys": delayspec.plot.system_temperature(
            levels["noise"], baseline="37_38", ax=detached_axes((6, 3.6))
        ),
        "hera_single": error_bars(levels["samples"].isel(pair=pair, time=0)),
        "hera_average": error_bars(pairs.isel(pair=pair)),
        "hera_histograms": histograms(levels["samples"]),
    }
    for experiment in EXPERIMENTS:
        figures |= experiment().figures
    for name, figure in figures.items():
        save(figure, FOLDER / f"{name}.png")


if __name__ == "__main__":
    main()
