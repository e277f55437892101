"""Plots that check the noise model."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from delayspec._base.errors import InputError
from delayspec._output.plots.common import Node, axes_or_new, choose, legend, literal, title, units
from delayspec._output.plots.spectra import ERROR_STYLES


def system_temperature(level: Node, *, ax: Axes | None = None, **selection: int | str) -> Axes:
    """Plot the system temperature from the autocorrelations and from differenced visibilities.

    The two agree if the autocorrelations predict the noise well.

    Parameters
    ----------
    level : xarray.DataTree or xarray.Dataset
        `result["band0/noise"]`.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. The default is a new pyplot figure.
    **selection : int or str
        The data to draw, such as `pol="xx"` or `baseline="0_1"`. A string is a label and an integer
        is a position. The default is the first polarisation, and the RMS over all baselines.

    Returns
    -------
    matplotlib.axes.Axes
        The axes, which show the temperature against frequency in MHz. It is in K if the run had a
        beam.

    Examples
    --------
    >>> import delayspec
    >>> data = delayspec.simulate.redundant_array(side=2, times=12)
    >>> result = delayspec.estimate(data, beam="gaussian:10")
    >>> ax = delayspec.plot.system_temperature(result["band0/noise"], baseline="0_1")
    >>> ax.figure.savefig("t_sys.png")
    """
    kept = ("frequency",) if "baseline" in selection else ("baseline", "frequency")
    data, ax = choose(level, kept, selection), axes_or_new(ax)
    for name, colour in (("differences", "#E69F00"), ("autos", "#003F7F")):
        squares = data[f"t_sys_{name}"] ** 2
        values = np.sqrt(squares.mean("baseline") if "baseline" in kept else squares)
        if np.isfinite(values).any():
            label = f"from {name}: {np.nanmean(values):.4g}"
            ax.plot(data["frequency"] / 1e6, values, color=colour, label=label)
    ax.set(
        xlabel="frequency [MHz]",
        ylabel=f"$T_{{sys}}$ [{units(data['t_sys_autos'])}]",
        title=title(data),
    )
    if ax.lines:
        ax.legend(fontsize="small")
    return ax


def null_histogram(tests: xr.Dataset, *, ax: Axes | None = None, **selection: int | str) -> Axes:
    """Plot the histogram of a null test, with the exact distribution of noise and a Gaussian.

    Parameters
    ----------
    tests : xarray.Dataset
        What `null_test` returns.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. The default is a new pyplot figure.
    **selection : int or str
        The histogram to draw, such as `pol="xx"` or `part="imaginary"`. A string is a label and an
        integer is a position. Along any dimension that is not named, the first entry is drawn.

    Returns
    -------
    matplotlib.axes.Axes
        The axes, which show the density of power over its noise error.

    Examples
    --------
    >>> import delayspec
    >>> data = delayspec.simulate.redundant_array(side=2, times=12)
    >>> result = delayspec.estimate(data, beam="gaussian:10")
    >>> ax = delayspec.plot.null_histogram(delayspec.null_test(result["band0"]), part="real")
    >>> ax.figure.savefig("null_test.png")
    """
    if "density" not in tests:
        raise InputError("Pass what null_test returns.")
    data, ax = choose(tests, ("sigmas",), selection), axes_or_new(ax)
    x, gaussian = (
        data["sigmas"].values,
        np.exp(-(data["sigmas"].values ** 2) / 2) / np.sqrt(2 * np.pi),
    )
    width = x[1] - x[0]
    ax.bar(x, data["density"], width, color="#9FCBE8", label="measured")
    ax.plot(x, data["density_predicted"], color="black", label="exact distribution")
    ax.plot(x, gaussian, color="#D55E00", linestyle=":", label="Gaussian")
    outside = np.nan_to_num(float(data["count"] * (1 - data["density"].sum(skipna=False) * width)))
    if round(outside):
        text = f"{outside:.0f} beyond ±{x[-1] + width / 2:g}σ"
        ax.text(0.98, 0.96, text, transform=ax.transAxes, ha="right", va="top", color="#D55E00")
    floor = 0.5 / max(int(data["count"]), 10)
    ax.set(yscale="log", ylim=(floor, 1), xlabel="power / noise error", ylabel="density")
    ax.set_title(f"{literal(data['pol'].item())}, {data['part'].item()} part")
    ax.legend(fontsize="small", loc="upper left")
    return ax


def relative_errors(data: xr.Dataset, ax: Axes) -> Axes:
    """Each error bar of one spectrum against the noise-only one."""
    reference = "sigma_noise" if "sigma_noise" in data else "sigma_qe_n"
    for name in (name for name in ERROR_STYLES if name in data and name != reference):
        with np.errstate(invalid="ignore"):
            difference = np.abs(np.abs(data[name].values) / data[reference].values - 1)
        ax.plot(data["delay"], np.maximum(difference, 1e-5), label=name, **ERROR_STYLES[name])
    ax.set(yscale="log", ylim=(7e-6, None), xlabel="delay [ns]", ylabel="|error / noise error − 1|")
    legend(ax)
    return ax


def noise_by_antenna(ratio: xr.DataArray, ax: Axes) -> Axes:
    """Draw each baseline's measured over predicted noise variance under both of its antennas."""
    ratio = ratio.dropna("baseline")
    ends = np.array([name.split("_") for name in ratio["baseline"].values], int)
    antennas, places = np.unique(ends.ravel(), return_inverse=True)
    values = np.repeat(ratio.values, 2)
    medians = [np.median(values[places == place]) for place in range(len(antennas))]
    ax.plot(places, values, ".", color="0.7", label="baselines")
    ax.plot(medians, "o", color="#003F7F", ms=5, label="median")
    ax.axhline(1, color="black", linewidth=0.8)
    step = -(-len(antennas) // 20)
    ax.set_xticks(range(0, len(antennas), step), antennas[::step], fontsize="small")
    ax.set(xlabel="antenna", ylabel="measured / predicted noise variance")
    ax.legend(fontsize="small")
    return ax


def flags(noise: xr.Dataset, ax: Axes) -> Axes:
    """For one polarisation: the share of flagged samples by frequency."""
    mhz, shares = noise["frequency"] / 1e6, 100 * noise["flag_fraction"]
    ax.fill_between(
        mhz, shares.mean("baseline"), step="mid", color="#003F7F", label="all baselines"
    )
    ax.step(
        mhz, shares.max("baseline"), where="mid", color="#D55E00", lw=0.8, label="worst baseline"
    )
    ax.set(xlabel="frequency [MHz]", ylabel="flagged [%]", ylim=(0, 103))
    ax.legend(fontsize="small")
    return ax


def noise_by_delay(groups: xr.Dataset, ax: Axes) -> Axes:
    """For one polarisation: each group's noise error, over its own median."""
    errors = (
        groups["sigma_noise"].where(np.isfinite(groups["sigma_noise"])).dropna("group", how="all")
    )
    shapes = (errors / errors.median("delay")).dropna("delay", how="all").reindex_like(errors)
    shown = shapes.isel(group=slice(None, None, -(-shapes.sizes["group"] // 40)))
    ax.plot(groups["delay"], shown.values.T, color="0.75", linewidth=0.6)
    ax.plot(groups["delay"], shapes.to_pandas().median(), color="#003F7F", label="median group")
    low, high = float(shapes.min()), float(shapes.max())
    ax.set(
        yscale="log" if high > 5 * low else "linear",
        ylim=(min(low, 0.95) / 1.03, max(high, 1.05) * 1.03),
    )
    ax.set(xlabel="delay [ns]", ylabel="noise error / its median")
    ax.legend(fontsize="small")
    return ax
