"""Spectra with their error bars."""

import itertools
from collections import defaultdict
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from delayspec._averages.derived import delta_sq_factor, with_cosmic_variance
from delayspec._base.errors import InputError
from delayspec._base.types import Floats
from delayspec._distributions.outliers import mask_of
from delayspec._instrument.baseline_groups import horizon
from delayspec._output.plots.common import (
    MASKED_COLOUR,
    Node,
    axes_or_new,
    choose,
    legend,
    literal,
    shade_masked,
    title,
    units,
)

#: Routes that should agree share a hue; the second is dashed, to show on top of the first.
ERROR_STYLES: dict[str, dict[str, Any]] = {
    "p_diff": {"color": "0.7", "linewidth": 0.8},
    "sigma_bs": {"color": "#CC79A7", "linewidth": 1},
    "sigma": {"color": "#E69F00"},
    "sigma_qe_sn": {"color": "#E69F00"},
    "p_sn": {"color": "#8A4B00", "linestyle": "--", "linewidth": 1},
    "sigma_qe_sn_debiased": {"color": "#009E73", "linewidth": 1},
    "sigma_noise": {"color": "#56B4E9"},
    "sigma_qe_n": {"color": "#56B4E9"},
    "p_n": {"color": "#003F7F", "linestyle": "--", "linewidth": 1},
}


def spectrum(level: Node, *, ax: Axes | None = None, **selection: int | str) -> Axes:
    """Plot the size of the power against delay, with every error bar that the level holds.

    Open points are negative. Delays within the horizon are shaded, and so are those whose limits
    are masked.

    Parameters
    ----------
    level : xarray.DataTree or xarray.Dataset
        A level along `delay`, such as `result["band0/groups"]`, or what `group_spectrum` or
        `pair_spectra` returns.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. The default is a new pyplot figure.
    **selection : int or str
        The spectrum to draw, such as `pol="xx"`, `group=2`, `pair=0` or `time=3`. A string is a
        label and an integer is a position. Along any dimension that is not named, the first entry
        is drawn.

    Returns
    -------
    matplotlib.axes.Axes
        The axes, which show `|P|` in the level's unit against delay in ns.

    Examples
    --------
    >>> import delayspec
    >>> data = delayspec.simulate.redundant_array(side=2, times=12)
    >>> result = delayspec.estimate(data, beam="gaussian:10")
    >>> ax = delayspec.plot.spectrum(result["band0/groups"], pol="xx", group=2)
    >>> ax.figure.savefig("spectrum.png")
    """
    data, ax = choose(level, ("delay",), selection), axes_or_new(ax)
    delay = data["delay"].values
    for name in (name for name in ERROR_STYLES if name in data):
        label = "|p_diff|" if name == "p_diff" else name
        ax.plot(delay, np.abs(data[name]), label=label, **ERROR_STYLES[name])
    if "baseline_length" in data.coords:
        reach = float(horizon(data["baseline_length"].values))
        ax.axvspan(
            max(-reach, delay.min()),
            reach,
            color="#F0E442",
            alpha=0.5,
            lw=0,
            label="within the horizon",
        )
    if "masked" in data and len(delay) > 1:
        masked = delay[mask_of(data) & np.isfinite(data["power"].values)]
        half_step = np.diff(delay).min() / 2
        shade_masked(ax, masked - half_step, masked + half_step)
    signed_points(ax, delay, data["power"].values)
    noise = data["sigma_noise" if "sigma_noise" in data else "sigma_qe_n"]
    log_scale(ax, noise.values)
    ax.set(xlabel="delay [ns]", ylabel=f"|P| [{units(data['power'])}]", title=title(data))
    _add_wavenumbers(ax, data)
    legend(ax)
    return ax


def delta_squared(level: Node, *, ax: Axes | None = None, **selection: int | str) -> Axes:
    """Plot Δ²(k) with its 2σ errors and upper limits.

    Open points are negative. The errors hold any cosmic variance, and windows give horizontal bars.
    A bin whose limit is masked is shaded and crossed out, and its limit is not drawn.

    Parameters
    ----------
    level : xarray.DataTree or xarray.Dataset
        `result["band0/spherical"]`, or what `spherical_average` returns.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. The default is a new pyplot figure.
    **selection : int or str
        The polarisation to draw, such as `pol="xx"`. A string is a label and an integer is a
        position. Along any dimension that is not named, the first entry is drawn.

    Returns
    -------
    matplotlib.axes.Axes
        The axes, which show `|Δ²|` in mK² against k in h/Mpc.

    Examples
    --------
    >>> import delayspec
    >>> data = delayspec.simulate.redundant_array(side=2, times=12)
    >>> result = delayspec.estimate(data, beam="gaussian:10")
    >>> ax = delayspec.plot.delta_squared(result["band0/spherical"], pol="xx")
    >>> ax.figure.savefig("limits.png")
    """
    data, ax = choose(level, ("k",), selection), axes_or_new(ax)
    k, values = data["k"].values, data["delta_sq"].values
    factor, total = delta_sq_factor(k), with_cosmic_variance(data)
    noise, error = factor * data["sigma_noise"].values, 2 * factor * total
    ax.plot(k, noise, label="1σ noise", **ERROR_STYLES["sigma_noise"])
    # The axis is logarithmic, so a negative point is mirrored, and its bar with it.
    centre = np.abs(values)
    ax.vlines(k, centre - error, centre + error, color="0.45", linewidth=1, label="±2σ")
    if "window_theory" in data:
        held = data["window_theory"].clip(0).cumsum("k_theory", skipna=False).values
        edges = data["k_theory"].values + data["k_theory"].values[0]
        ends = np.array([np.interp([0.16, 0.84], row, edges) for row in held])
        ax.hlines(centre, *ends.T, color="#009E73", linewidth=1, label="68% of the window")
    signed_points(ax, k, values, "Δ²")
    if "delta_sq_upper_limit" in data:
        label = f"{100 * data.attrs['confidence']:g}% upper limit"
        limits, masked = data["delta_sq_upper_limit"].values, mask_of(data)
        ax.plot(k, np.where(masked, np.nan, limits), "v", ms=5, color="#D55E00", label=label)
        # Cross out the measured point: a marker at the masked limit would read as the best one.
        if (shown := masked & np.isfinite(values)).any():
            ax.plot(
                k[shown], centre[shown], "x", ms=9, color=MASKED_COLOUR, label="masked: no limit"
            )
            shade_masked(ax, data["k_low"].values[shown], data["k_high"].values[shown])
    log_scale(ax, noise)
    ax.set(xlabel="$k$ [$h$/Mpc]", ylabel="Δ² [mK$^2$]", title=title(data))
    legend(ax)
    return ax


def limits_by_redshift(result: xr.DataTree, *, ax: Axes | None = None) -> Axes:
    """Plot the lowest unmasked limit on Δ² of each band and polarisation against redshift.

    A cross on the upper edge marks a band in which every limit of some polarisation is masked.

    Parameters
    ----------
    result : xarray.DataTree
        A whole result, of a run with a beam.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. The default is a new pyplot figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes, which show the limits and their bins' noise errors in mK².

    Examples
    --------
    >>> import delayspec
    >>> data = delayspec.simulate.redundant_array(side=2, times=12)
    >>> result = delayspec.estimate(data, beam="gaussian:10", channels=["0:48", "48:96"])
    >>> ax = delayspec.plot.limits_by_redshift(result)
    >>> ax.figure.savefig("redshifts.png")
    """
    ax, rows, all_masked = axes_or_new(ax), defaultdict(list), []
    for band in result.children.values():
        if "spherical" not in band.children:
            raise InputError("Pass a whole result, of a run with a beam.")
        level = band.children["spherical"].to_dataset()
        for pol in level["pol"].values:
            data = level.sel(pol=pol)
            if (usable := data.isel(k=~mask_of(data))).sizes["k"]:
                best = usable.isel(k=int(np.argmin(usable["delta_sq_upper_limit"].values)))
                k, limit = float(best["k"]), float(best["delta_sq_upper_limit"])
                noise = float(delta_sq_factor(best["k"].values) * best["sigma_noise"])
                rows[literal(pol)].append((level.attrs["redshift"], limit, noise, k))
            elif np.isfinite(data["power"]).any():
                all_masked.append(level.attrs["redshift"])
    for (pol, found), colour in zip(
        rows.items(), itertools.cycle(("#D55E00", "#003F7F", "#009E73", "#CC79A7"))
    ):
        z, limits, noises, wavenumbers = np.array(sorted(found)).T
        ax.plot(
            z,
            limits,
            "v",
            color=colour,
            label=f"{100 * level.attrs['confidence']:g}% upper limit, {pol}",
        )
        ax.plot(z, noises, color=colour, alpha=0.5, linestyle="--", label=f"1σ noise, {pol}")
        for point, k in (
            zip(zip(z, limits, strict=True), wavenumbers, strict=True) if len(rows) == 1 else ()
        ):
            ax.annotate(f"{k:.2f}", point, (0, 7), textcoords="offset points", ha="center", size=7)
    if all_masked:
        ax.plot(
            all_masked,
            np.full(len(all_masked), 0.97),
            "x",
            color=MASKED_COLOUR,
            transform=ax.get_xaxis_transform(),
            label="every limit is masked",
        )
    ax.set(xlabel="redshift", ylabel="Δ² [mK$^2$]", yscale="log")
    ax.margins(y=0.1)
    if rows or all_masked:
        ax.set_title("Labels give k in $h$/Mpc" * (len(rows) == 1), fontsize="small", loc="right")
        legend(ax)
    return ax


def signed_points(ax: Axes, x: Floats, values: Floats, label: str = "power") -> None:
    for sign, face, name in ((1, "black", label), (-1, "white", f"negative {label}")):
        shown = sign * values > 0
        if shown.any():
            ax.plot(x[shown], sign * values[shown], "ko", ms=3.5, mfc=face, mew=0.7, label=name)


def log_scale(ax: Axes, noise: Floats) -> None:
    """Stop a little below the noise, where points near zero would only stretch the axis."""
    usable = noise[np.isfinite(noise) & (noise > 0)]
    if usable.size:
        ax.set_yscale("log")
        ax.set_ylim(bottom=usable.min() / 30)
    else:
        ax.text(0.5, 0.5, "no noise level", transform=ax.transAxes, ha="center")


def _add_wavenumbers(ax: Axes, data: xr.Dataset) -> None:
    if "k_parallel" in data.coords and data["delay"].any():
        slope = float(abs(data["k_parallel"]).max() / abs(data["delay"]).max())
        top = ax.secondary_xaxis(
            "top", functions=(lambda x: np.multiply(x, slope), lambda k: np.divide(k, slope))
        )
        top.set_xlabel(r"$k_\parallel$ [$h$/Mpc]")
